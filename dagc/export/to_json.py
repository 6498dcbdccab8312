"""JSON with the keys of the msgpack file, arrays as plain lists, and no partitions."""

import json
from collections.abc import Iterator

from dagc.ir import Graph
from dagc.ir.codec import pack_tables
from dagc.ir.header import describe
from dagc.ir.parts import EDGE_FIELDS


def pieces(graph: Graph) -> Iterator[str]:
    header = describe(graph)
    keys = ("algo", "options", "inputs", "output_shape", "nodes", "edges")
    front = {key: header[key] for key in keys if key in header} | pack_tables(graph)
    yield json.dumps(front).removesuffix("}") + ', "levels": [\n'
    for depth, level in enumerate(graph.levels):
        arrays = {name: getattr(level, name).tolist() for name in EDGE_FIELDS}
        labels = {} if level.labels is None else {"labels": level.labels}
        yield (",\n" if depth else "") + json.dumps({"width": level.width, **arrays, **labels})
    yield "\n]}\n"
