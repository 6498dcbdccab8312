"""Graphviz, for pictures of small graphs."""

from collections.abc import Iterator

from dagc.export.text import edges, title
from dagc.ir import Graph
from dagc.ir.readable import operand_names, output_names


def _quoted(text: str) -> str:
    for plain, escaped in (("&", "&amp;"), ("\\", "\\\\"), ('"', '\\"'), ("\n", "\\n")):
        text = text.replace(plain, escaped)
    return '"' + "".join(c if c.isprintable() else "\ufffd" for c in text) + '"'


def pieces(graph: Graph) -> Iterator[str]:
    legend = f"{title(graph)}\ndashed edges have a negative coefficient, as when a cycle closes"
    yield f"digraph dagc {{\n  label={_quoted(legend)}; labelloc=t; rankdir=LR; fontname=Helvetica;\n"
    yield "  node [shape=box, style=rounded, fontname=Helvetica, fontsize=11];\n"
    yield "  edge [fontname=Helvetica, fontsize=10];\n"
    operands = [f"({name})" if " " in name else name for name in operand_names(graph)]
    for depth, level in enumerate(graph.levels):
        names = level.labels or [f"{depth}:{node}" for node in range(level.width)]
        if graph.output_shape and level is graph.levels[-1]:
            names = output_names(graph.output_shape)
        for node, label in enumerate(names):
            yield f"  n{depth}_{node} [label={_quoted(label)}];\n"
        for parent, child, operand, index in edges(level):
            number = graph.coefficients[index]
            label = {"1": "", "-1": "-"}.get(str(number), f"{number} ") + operands[operand]
            style = ', style=dashed, color="#b2432f", fontcolor="#b2432f"' if number < 0 else ""
            yield f"  n{depth - 1}_{parent} -> n{depth}_{child} [label={_quoted(label)}{style}];\n"
    yield "}\n"
