"""GraphML, through NetworkX. Coefficients are text such as ``-3`` or ``1/2``, which keeps them exact."""

from collections.abc import Iterator

import networkx

from dagc.export.text import title
from dagc.ir import Graph


def _xml(text: object) -> str:
    return "".join(c if c.isprintable() or c == "\n" else "\ufffd" for c in str(text))


def pieces(graph: Graph) -> Iterator[str]:
    source = graph.to_networkx()
    network = networkx.MultiDiGraph(name=_xml(title(graph)))
    if graph.output_shape:
        network.graph["output_shape"] = " ".join(map(str, graph.output_shape))
    for (depth, node), data in source.nodes(data=True):
        label = {"label": _xml(data["label"])} if "label" in data else {}
        network.add_node(f"n{depth}_{node}", level=depth, **label)
    for index, (parent, child, data) in enumerate(source.edges(data=True)):
        ends = (f"n{depth}_{node}" for depth, node in (parent, child))
        network.add_edge(*ends, key=f"e{index}", **{name: _xml(value) for name, value in data.items()})
    yield '<?xml version="1.0" encoding="utf-8"?>\n'
    # Lines are joined as they were split, so that a label keeps its line breaks.
    yield from (line + "\n" for line in networkx.generate_graphml(network))
