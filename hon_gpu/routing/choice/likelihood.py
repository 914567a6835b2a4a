"""The probability of given routes, and the search for the likeliest."""

import heapq
from collections.abc import Iterator
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from hon_gpu.core.ids import texts
from hon_gpu.core.paths import Paths, has_given_links, visited_nodes
from hon_gpu.core.placing import check_trips
from hon_gpu.errors import LimitError
from hon_gpu.routing.choice.facts import Facts
from hon_gpu.routing.choice.observed import given_links
from hon_gpu.routing.choice.utility import Routes
from hon_gpu.support.arrays import Floats, Ints

MOST_ROUTES, MOST_LISTED_LINKS = 10_000, 1_000_000

_TIE = 1e-9


class PlacedTrips(NamedTuple):
    """The trips that take a link, and whose ends the network has."""

    rows: Ints
    sources: Ints
    sinks: Ints
    visits: Ints
    """End to end, as rows of `Facts.ids` or -1."""
    lengths: Ints


def placed_trips(facts: Facts, paths: Paths) -> PlacedTrips:
    """Where trips came as links, their first and last link are given, as in the fit."""
    visits = facts.names.get_indexer(texts(paths.node_ids))[visited_nodes(paths).cpu().numpy()]
    lengths, graph = paths.lengths.cpu().numpy(), facts.routes.graph
    stop = lengths.cumsum()
    kept = (lengths > (facts.level == "nodes")) & (visits[stop - lengths] >= 0) & (visits[stop - 1] >= 0)
    first, last = (stop - lengths)[kept], stop[kept] - 1
    sources, sinks = facts.ends(visits[first], visits[last])
    if has_given_links(paths) and facts.level == "nodes":
        start, end = (given_links(facts.roads, facts.modes, visits[at], visits[at + 1]) for at in (first, last - 1))
        sources = np.where(start >= 0, graph.from_link(start), sources)
        sinks = np.where(end >= 0, graph.to_link(end), sinks)
    return PlacedTrips(np.flatnonzero(kept), sources, sinks, visits[np.repeat(kept, lengths)], lengths[kept])


def log_probabilities(facts: Facts, paths: Paths) -> Floats:
    """ln P(route | its ends) of each trip: −inf if it breaks the network's rules, and 0 if it takes no link."""
    check_trips(paths, facts.level, facts.roads, facts.ids, "the route choice")
    rows, sources, sinks, visits, lengths = placed_trips(facts, paths)
    logs = np.where(paths.lengths.cpu().numpy() > (facts.level == "nodes"), -np.inf, 0.0)
    if facts.level == "nodes":
        visits, lengths = np.delete(visits, lengths.cumsum() - lengths), lengths - 1
    utility = route_utilities(facts.routes, sources, sinks, _entered(facts), visits, lengths)
    possible = np.isfinite(utility)
    logs[rows[possible]] = (utility[possible] - facts.sums().log_sums(sources[possible], sinks[possible])).clip(max=0)
    return logs


def likeliest_routes(facts: Facts, source: int, sink: int, top: int) -> tuple[list[list[int]], Floats]:
    """The `top` routes in rows of `Facts.ids`, and their ln P. From a state, they list only what comes after it."""
    if top > MOST_ROUTES:
        raise LimitError(f"top is {top:,}, but at most {MOST_ROUTES:,} routes are listed; draw more with random_walks")
    log_sums, entered, on_nodes = facts.sums().towards(np.array([sink]))[:, 0], _entered(facts), facts.level == "nodes"
    # Walks over parallel links are one route of nodes, so such a route may be likelier than its best walk suggests.
    wanted = top * (4 if on_nodes and len(facts.roads.steps) < len(facts.roads.links) else 1)
    found, listed = dict[tuple[int, ...], list[int]](), 0
    for links in likeliest_walks(facts.routes, log_sums, source, sink):
        origin = facts.roads.tail[links[:1]].tolist() if on_nodes and source >= len(facts.routes.graph.last) else []
        found[tuple(entered[links].tolist())], listed = origin, listed + len(links)
        if len(found) == wanted:
            break
        if listed > MOST_LISTED_LINKS:
            if len(found) < top:
                raise LimitError(f"the {top:,} likeliest routes have over {MOST_LISTED_LINKS:,} links; lower top")
            break
    steps, lengths = (np.array(values, np.int64) for values in ([*chain(*found)], [*map(len, found)]))
    sources, sinks = np.full(len(found), source), np.full(len(found), sink)
    utility = route_utilities(facts.routes, sources, sinks, entered, steps, lengths)
    best, routes = np.argsort(-utility.round(9), kind="stable")[:top], [[*a, *b] for b, a in found.items()]
    return [routes[place] for place in best], (utility[best] - log_sums[source]).clip(max=0)


def _entered(facts: Facts) -> Ints:
    """The row of `Facts.ids` that a route lists for each link."""
    return facts.roads.head if facts.level == "nodes" else np.arange(len(facts.ids))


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
