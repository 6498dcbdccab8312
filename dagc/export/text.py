"""What exporters share."""

from collections.abc import Iterator

from dagc.ir import Graph, Level
from dagc.ir.parts import EDGE_FIELDS


def title(graph: Graph) -> str:
    return " ".join([graph.algo, *(f"{name}={value}" for name, value in graph.options.items())])


def comment(text: str) -> str:
    """Text that cannot end a comment or its line: all but plain characters are written as code points."""
    return "".join(
        c if (c.isascii() and c.isalnum()) or c in " _.,:=+-()[]" else f"<U+{ord(c):04X}>" for c in text
    )


def edges(level: Level) -> Iterator[tuple[int, ...]]:
    return zip(*(getattr(level, name).tolist() for name in EDGE_FIELDS))
