"""Shortest routes that the trips' mode may take: the walker's last fallback, and the baseline for flows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from hon_gpu.core.ids import find
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.routing.choice.graph import plain_graph
from hon_gpu.routing.walker.step_graph import StepGraph
from hon_gpu.support.arrays import Flags, Floats, Ints

_MOST_VALUES = 2**21


class _RouteGraph(NamedTuple):
    """A graph whose walks from `source[u]` to `sink[v]` are the allowed routes from node u to node v."""

    size: int
    tail: Ints
    head: Ints
    cost: Floats
    link: Ints
    """The link of `StepGraph` that each edge runs along, or -1."""
    source: Ints
    sink: Ints


def shortest_steps(
    roads: StepGraph, origin: Ints, destination: Ints, closed: Flags | None = None
) -> Iterator[tuple[Ints, Ints, bool]]:
    """Walk one shortest route of at least one step for each pair that has one, many pairs at a time.

    Yield (positions of pairs, the link that each takes next, whether that is its first step).
    """
    if roads.network is None or not len(origin):
        return
    search = _search_graph(roads, roads.network)
    kept = np.flatnonzero(
        np.ones(len(search.link), dtype=bool) if closed is None else ~np.append(closed, False)[search.link]
    )
    tail, head = search.tail[kept], search.head[kept]
    backwards = csr_array((search.cost[kept], (head.astype(np.int32), tail.astype(np.int32))), (search.size,) * 2)
    edges, link = pd.Index(tail * search.size + head), search.link[kept]
    known = np.flatnonzero((search.source[origin] >= 0) & (search.sink[destination] >= 0))
    targets, tree = np.unique(search.sink[destination[known]], return_inverse=True)
    batch = max(1, _MOST_VALUES // search.size)
    for first in range(0, len(targets), batch):
        _, onward = dijkstra(backwards, indices=targets[first : first + batch], return_predecessors=True)
        rows = np.flatnonzero((tree >= first) & (tree < first + batch))
        at, first_step = search.source[origin[known[rows]]], True
        while len(rows):
            then = onward[tree[rows] - first, at].astype(np.int64)
            rows, at, then = rows[then >= 0], at[then >= 0], then[then >= 0]
            taken = link[edges.get_indexer(at * search.size + then)]
            if (taken >= 0).any():
                yield known[rows[taken >= 0]], taken[taken >= 0], first_step
                first_step = False
            at = then


def _search_graph(roads: StepGraph, network: RoadGraph) -> _RouteGraph:
    cost = np.ones(len(network.tail)) if network.cost_name == "steps" else network.links[network.cost_name].to_numpy()
    by_link = roads.level == "links"
    node = find(network.links["id"] if by_link else network.node_ids, roads.node_ids)
    if not by_link and network.turns is None and network.banned is None:
        return _between_nodes(roads, network, node, cost)
    graph, rows = plain_graph(network, roads.modes), np.arange(len(node))
    source, sink = np.full((2, roads.num_nodes), -1)
    if by_link:
        source[node], sink[node] = graph.from_link(rows), graph.to_link(rows)
        link = roads.find_links(*(np.append(node, -1)[end] for end in (graph.previous, graph.link)))
    else:
        source[node], sink[node] = graph.from_node(rows), graph.to_node(rows)
        link = np.append(roads.find_links(node[network.tail], node[network.head]), -1)[graph.link]
    return _RouteGraph(graph.size, graph.tail, graph.head, np.append(cost, 0.0)[graph.link], link, source, sink)


def _between_nodes(roads: StepGraph, network: RoadGraph, node: Ints, cost: Floats) -> _RouteGraph:
    """Where every turn is allowed, the nodes will do as states."""
    rows = np.flatnonzero(network.open_to(roads.modes))
    rows = rows[np.argsort(cost[rows], kind="stable")]
    link, quickest = np.unique(roads.find_links(node[network.tail[rows]], node[network.head[rows]]), return_index=True)
    rows, size = rows[quickest], roads.num_nodes
    # Routes leave from a copy of their origin, so that one can return to it, and need not pass through a zone.
    onward = np.flatnonzero(network.nodes["through"].to_numpy()[network.tail[rows]])
    edges = np.concatenate([np.arange(len(link)), onward])
    tail = roads.tail[link[edges]] + size * (np.arange(len(edges)) < len(link))
    nodes = np.arange(size)
    return _RouteGraph(2 * size, tail, roads.head[link[edges]], cost[rows[edges]], link[edges], nodes + size, nodes)
