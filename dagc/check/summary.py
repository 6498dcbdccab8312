"""What `dagc inspect` reports."""

from typing import Any

import numpy as np

from dagc.backends.tiles import find_tiles
from dagc.files import PathLike
from dagc.frontends.cycles import ALL_LOOPS
from dagc.ir import Graph
from dagc.ir.codec import read_header
from dagc.ir.graph import load
from dagc.ir.header import Header
from dagc.ir.parts import TAYLOR

Summary = dict[str, Any]
"""With the keys of `dagc inspect --json`."""
HEADER_ONLY_ABOVE = 500_000  # edges

OPTIONS = ("order", "flavors", "types", "loops", "min_cycle", "taylor", "opt")
_MEANINGS = {
    "det": "det g, without division",
    "cos2": "the sum over connected permutations p of (-N_f)^cycles * prod g[e, p(e)]",
    "cos1": "the sum of cos2, by states that are set partitions",
    "wick": "the connected part of det(-g), where interaction i owns the rows i and i + n",
    "gw": "the skeleton diagrams among the terms of cos2",
    "cos": "the sum of connected diagrams of contact interactions, with -N_f for each cycle",
    "su2": "the connected part of det(-g[0]) * det(-g[1])",
    "sbcos": "the sum of connected diagrams, with a matrix and a shift for each flavor",
    "sigma": "the irreducible self-energy: output j is that part of the derivative of cos by g[0, j]",
}


def summarise(header: Header) -> Summary:
    """All that follows from a header alone."""
    budget = header["shared_memory"]
    levels = []
    for depth, level in enumerate(header["levels"]):
        cut = budget and level["partitions"]
        levels.append(
            {
                "level": depth,
                "nodes": level["nodes"],
                "edges": level["edges"],
                "mean_fan_in": level["edges"] / max(level["nodes"], 1),
                "max_fan_in": level["max_fan_in"],
                "partitions": level["partitions"],
                "partition_fill": level["partition_bytes"] / (cut * budget) if cut else None,
            }
        )
    meaning = _MEANINGS.get(header["algo"], "a polynomial from a user's own front end")
    meaning += ", by the number of cycles" * (header["options"].get("loops") == ALL_LOOPS)
    meaning += ", as a power series" * (TAYLOR in header["options"])
    steps = header["passes"]
    passes = [
        {key: after[key] for key in ("name", "nodes", "edges")}
        | {"nodes_saved": before["nodes"] - after["nodes"], "edges_saved": before["edges"] - after["edges"]}
        for before, after in zip(steps[:1] + steps, steps)
    ]
    return {
        "algo": header["algo"],
        **{name: header["options"].get(name) for name in OPTIONS},
        "computes": meaning,
        "inputs": [{key: spec[key] for key in ("name", "shape", "optional")} for spec in header["inputs"]],
        **{
            key: header[key]
            for key in ("output_shape", "nodes", "edges", "operands", "shared_memory", "hash")
        },
        "flops": 2 * header["edges"],
        "passes": passes,
        "levels": levels,
        "header_only": True,
    }


def _add_lowering(summary: Summary, graph: Graph) -> None:
    from dagc.backends.cpu import kernel, program

    _, tiles = find_tiles(graph)
    for level, count in zip(summary["levels"], [0, *np.diff(tiles.level_start).tolist()]):
        level["tiles"] = count
    dtype = np.dtype(np.float64)
    lowered = program.lower(program.schedule(graph, dtype))
    summary["tiles"] = int(tiles.level_start[-1])
    summary["working_memory"] = {
        name: kernel.working_size(lowered, dtype, gradient) * dtype.itemsize
        for name, gradient in (("value", False), ("gradient", True))
    }
    summary["header_only"] = False


def inspect_file(path: PathLike, full: bool = False) -> Summary:
    """The summary of a file. Tiles and working memory need its arrays, read if it is small or ``full``."""
    summary = summarise(read_header(path))
    if full or summary["edges"] <= HEADER_ONLY_ABOVE:
        _add_lowering(summary, load(path))
    return summary
