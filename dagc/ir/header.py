"""The header of a graph's file: what the graph is and how large, without its arrays."""

from typing import Any

import numpy as np

from dagc.errors import DagcError
from dagc.ir.parts import Input, Level, Structure
from dagc.ir.verify import MAX_LEVELS

Header = dict[str, Any]

_LEVEL_KEYS = ("nodes", "edges", "max_fan_in", "partitions", "partition_bytes")
_FORM = {
    "algo": str,
    "options": dict,
    "inputs": [{"name": str, "shape": [int], "optional": bool}],
    "passes": [{"name": str, "nodes": int, "edges": int}],
    "nodes": int,
    "edges": int,
    "operands": int,
    "levels": [dict.fromkeys(_LEVEL_KEYS, int)],
    "body_bytes": int,
    "hash": str,
}


def _level_sizes(level: Level) -> dict[str, int]:
    parts = level.partitions
    cut = (0, 0) if parts is None else (len(parts), int(parts.sizes.sum()))
    fan_in = int(np.bincount(level.child).max(initial=0))
    return dict(zip(_LEVEL_KEYS, (level.width, level.num_edges, fan_in, *cut)))


def describe(graph: Structure) -> Header:
    """The part of the header that does not depend on the encoding."""
    return {
        "algo": graph.algo,
        "options": dict(sorted(graph.options.items())),
        "inputs": [{"name": s.name, "shape": list(s.shape), "optional": s.optional} for s in graph.inputs],
        **({"output_shape": list(graph.output_shape)} if graph.output_shape else {}),
        "passes": [record._asdict() for record in graph.passes],
        "nodes": graph.num_nodes,
        "edges": graph.num_edges,
        "operands": len(graph.operands),
        "shared_memory": graph.shared_memory,
        "levels": [_level_sizes(level) for level in graph.levels],
    }


def _has_form(value: object, form: object) -> bool:
    if isinstance(form, dict):
        return isinstance(value, dict) and all(_has_form(value.get(key), part) for key, part in form.items())
    if isinstance(form, list):
        return isinstance(value, list) and all(_has_form(item, form[0]) for item in value)
    return type(value) is form and not (isinstance(value, int) and value < 0)


def check_header(header: object, version: int) -> None:
    """Check the types that the schemas in ir_specs/ state, so that a summary can trust them."""
    if not isinstance(header, dict):
        raise DagcError("the file is malformed: its header is not a map")
    wrong = [key for key, form in _FORM.items() if not _has_form(header.get(key), form)]
    if not wrong:
        budget = header.get("shared_memory", 0)
        holds = {
            "shared_memory": budget is None or (type(budget) is int and budget > 0),
            "options": all(
                type(key) is str and type(value) in (int, str)[:version]
                for key, value in header["options"].items()
            ),
            "output_shape": version == 1
            or (_has_form(header.get("output_shape"), [int]) and header["output_shape"]),
            "levels": 2 <= len(header["levels"]) <= MAX_LEVELS,
        }
        wrong = [key for key, good in holds.items() if not good]
    if wrong:
        raise DagcError(f"the file is malformed: {wrong[0]!r} in its header is missing or of the wrong form")
    for spec in header["inputs"]:
        Input(spec["name"], spec["shape"], spec["optional"])
