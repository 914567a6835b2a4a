"""The probability of given routes, and the search for the likeliest."""

import heapq
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from hon_gpu.routing.choice.utility import Routes
from hon_gpu.support.arrays import Floats, Ints

_TIE = 1e-9


def route_utilities(routes: Routes, sources: Ints, sinks: Ints, name: Ints, steps: Ints, lengths: Ints) -> Floats:
    """ln of the total weight of the walks from each source to its sink that spell a route; −inf if there is none.

    `steps` are the routes end to end, and `name` gives each link as they list it. Where parallel links share a name,
    a route is several walks, so this is the forward algorithm.
    """
    graph, total, first = routes.graph, np.full(len(lengths), -np.inf), lengths.cumsum() - lengths
    spelt = np.append(name, -2)[graph.link]
    route, at, weight, done = np.arange(len(lengths)), sources, np.zeros(len(lengths)), 0
    while len(route):
        owner, edge = graph.edges_from(at)
        route, at, weight = route[owner], graph.head[edge], weight[owner] + routes.utility[edge]
        arrived = lengths[route] == done
        stops = arrived & (at == sinks[route])
        np.logaddexp.at(total, route[stops], weight[stops])
        onward = np.flatnonzero(~arrived)
        onward = onward[spelt[edge[onward]] == steps[first[route[onward]] + done]]
        route, at, weight, done = route[onward], at[onward], weight[onward], done + 1
        if (route[1:] == route[:-1]).any():
            keys, same = np.unique(route * graph.size + at, return_inverse=True)
            merged = np.full(len(keys), -np.inf)
            np.logaddexp.at(merged, same, weight)
            (route, at), weight = np.divmod(keys, graph.size), merged
    return total


def likeliest_walks(routes: Routes, log_sums: Floats, source: int, sink: int) -> Iterator[list[int]]:
    """The links of each walk from the source to the sink, the likeliest first. `log_sums` are towards the sink.

    −ln P(step | state, sink) is a cost ≥ 0, whatever the sign of its utility. With the least cost to the sink as its
    estimate, A* goes straight to each next walk.
    """
    graph = routes.graph
    live = np.flatnonzero(np.isfinite(log_sums[graph.head]))
    tail, head = graph.tail[live], graph.head[live]
    cost = (log_sums[tail] - routes.utility[live] - log_sums[head]).clip(min=1e-300)
    least = dijkstra(csr_array((cost, (head, tail)), (graph.size, graph.size)), indices=sink)
    regret = np.full(len(graph.tail), np.inf)
    regret[live] = np.round((cost + least[head] - least[tail]) / _TIE)
    # Of equal walks the newest goes on first, or a grid's many ties would all be begun before one is finished.
    newest = count(0, -1)
    queue: list[tuple[float, int, int, Any]] = [(0.0, 0, source, None)]
    while queue:
        total, _, at, trail = heapq.heappop(queue)
        if at == sink:
            links = []
            while trail := trail[1]:
                links.append(int(graph.link[trail[0]]))
            yield links[::-1]
        for edge in reversed(range(graph.first_edge[at], graph.first_edge[at + 1])):
            if regret[edge] < np.inf:
                heapq.heappush(queue, (total + regret[edge], next(newest), int(graph.head[edge]), (edge, trail)))
