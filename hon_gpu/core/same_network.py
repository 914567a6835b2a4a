"""Whether networks are the same, whatever the order of their rows."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from hon_gpu.core.ids import texts
from hon_gpu.core.network import Network, graph_of
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.errors import InputError

ABRIDGED = "abridged"
"""In `links.attrs`, marks a network from a file of format 1, which kept the standard columns and nothing else."""
STANDARD_COLUMNS = ["id", "source", "target", "length", "free_flow_time", "modes", "geometry"]
"""Those of format 1, which must not follow a network's own columns."""


def shared_network(networks: Iterable[Network | None], job: str = "merge models") -> Network | None:
    """The one network that is given, however often."""
    known = [network for network in networks if network is not None]
    if len(set(map(id, known))) <= 1:
        return next(iter(known), None)
    graphs = [graph_of(network) for network in known]
    shared = shared_graph(graphs, job)
    return known[[graph is shared for graph in graphs].index(True)]


def shared_graph(graphs: Iterable[RoadGraph | None], job: str = "merge models") -> RoadGraph | None:
    known = sorted((graph for graph in graphs if graph is not None), key=lambda graph: ABRIDGED in graph.links.attrs)
    for other in known[1:]:
        if other is not known[0] and (difference := _difference(known[0], other)):
            raise InputError(
                f"cannot {job} with different networks: their {difference} differ; "
                "use the same network for both, or none for one of them"
            )
    return next(iter(known), None)


def _difference(one: RoadGraph, other: RoadGraph) -> str | None:
    """Only `other` can be the abridged one of the two. What it lost is not compared."""
    abridged = ABRIDGED in other.links.attrs

    def parts(graph: RoadGraph) -> Iterable[tuple[str, Any]]:
        nodes, links = graph.nodes.reset_index(drop=True), graph.links
        yield "coordinate systems", graph.crs
        yield "nodes", texts(graph.node_ids).tolist()
        yield "coordinates", _rows(nodes[["x", "y"]], in_order=True)
        yield "zones", nodes["through"].tolist()
        yield "links", _rows(links.reindex(columns=STANDARD_COLUMNS) if abridged else links)
        if not abridged:
            yield "nodes' attributes", _rows(nodes, in_order=True)
            yield "turns", _rows(graph.turns)
            yield "banned routes", _rows(graph.banned)
            yield "units", graph.units

    pairs = zip(parts(one), parts(other), strict=True)
    return next((name for (name, ours), (_, theirs) in pairs if ours != theirs), None)


def _rows(table: pd.DataFrame | None, in_order: bool = False) -> tuple[list[str], list[tuple[str, ...]]] | None:
    """The names and rows as text, sorted unless they are `in_order`. An empty column says nothing."""
    if table is None:
        return None
    known = {str(name): column for name, column in table.items() if column.notna().any()}
    columns = (texts(known[name].astype(object).where(known[name].notna(), "")) for name in sorted(known))
    rows = list(zip(*columns, strict=True))
    return sorted(known), rows if in_order else sorted(rows)
