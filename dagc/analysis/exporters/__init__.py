"""A graph as text for other tools. Each exporter yields the pieces of one file."""

import importlib

from dagc.ir import Graph
from dagc.support.checks import one_of
from dagc.support.files import PathLike, writing

FORMATS = ("c", "bdag", "dot", "graphml", "json")


def export(graph: Graph, format: str, path: PathLike, **options: str) -> None:
    exporter = importlib.import_module(f"{__name__}.to_{one_of('format', format, FORMATS)}")
    with writing(path) as file:
        for piece in exporter.pieces(graph, **options):
            file.write(piece.encode())
