"""A graph as text for other tools. Each exporter yields the pieces of one file."""

import importlib

from dagc.arguments.scalars import one_of
from dagc.files import PathLike
from dagc.files.access import writing
from dagc.ir import Graph

FORMATS = ("c", "bdag", "dot", "graphml", "json")


def export(graph: Graph, format: str, path: PathLike, **options: object) -> None:
    exporter = importlib.import_module(f"{__name__}.to_{one_of('format', format, FORMATS)}")
    with writing(path) as file:
        for piece in exporter.pieces(graph, **options):
            file.write(piece.encode())
