"""Brandes's algorithm for graphs that do not contract, on a group of sources at once, one source to a vector lane.

Once the distances are known, only the *tight* edges matter, which lie on a best route in some lane. Forward along
them, each vertex gets its number σ of best `routes`. Backward, it gets its `dependency`. That is Brandes's δ with the
vertex's own demand, for each of its routes, so that no edge needs a division:

    σ(w) = Σ σ(v)        dependency(v) = demand(v) / σ(v) + Σ dependency(w)        flow(v, w) = σ(v) dependency(w)
"""

from typing import NamedTuple

import numpy as np

from hon_gpu.analytics.betweenness.distances import Graph, Search, find_distances, forget, new_search
from hon_gpu.analytics.betweenness.folding import Demand, EdgeFlows
from hon_gpu.analytics.betweenness.problem import Problem, check_route_counts
from hon_gpu.support.arrays import Bytes, Floats, Indices, first_of_each
from hon_gpu.support.jit import inline, kernel
from hon_gpu.support.lanes import (
    LANES,
    add,
    divide,
    empty_rows,
    equal,
    less,
    load,
    multiply,
    splat,
    store,
    to_bits,
    to_mask,
    total,
    where,
)


class Searches(NamedTuple):
    """All that a batch of searches needs."""

    graph: Graph
    tail: Indices
    demand: Demand
    """Sources with the same next vertex are neighbours, since their searches run alike."""

    @property
    def seconds_each(self) -> float:
        """A rough time for one source, to choose the engine and the size of batches."""
        return 1e-9 * (16 * len(self.graph.first) + 0.5 * len(self.tail))

    def unpack(self, sums: Floats) -> EdgeFlows:
        """Turn the sum of all batches into flows."""
        return EdgeFlows(sums[: len(self.tail)], sums[len(self.tail) :])


class _EdgeList(NamedTuple):
    edge: Indices
    lanes: Bytes


class _Work(NamedTuple):
    first_tight: Indices
    end_tight: Indices
    tight: _EdgeList
    taken: _EdgeList
    """The tight edges in the order in which routes were counted. An edge comes once for each of its lanes at most."""
    routes: Floats
    dependency: Floats
    weight: Floats


def plan_searches(problem: Problem, demand: Demand) -> Searches:
    graph = Graph(first_of_each(problem.tail, problem.num_vertices), problem.head.astype(np.uint32), problem.cost)
    next_vertex = np.append(problem.head, 0)[graph.first[demand.source]]
    return Searches(graph, problem.tail.astype(np.uint32), demand.sorted_by(next_vertex))


def brandes_batch(searches: Searches, batch: range) -> Floats:
    """The flows of these sources of the demand: on each edge, and then what each vertex sent."""
    size, num_edges = len(searches.graph.first) - 1, len(searches.tail)
    sums = np.zeros(num_edges + size)
    tight, taken = (
        _EdgeList(np.empty(n + 1, np.uint32), np.empty(n + 1, np.uint8)) for n in (num_edges, LANES * num_edges)
    )
    first_tight, end_tight = np.empty((2, size), np.uint32)
    routes, dependency, weight = (empty_rows(rows, np.float64) for rows in (size, size, 1))
    work = _Work(first_tight, end_tight, tight, taken, routes, dependency, weight)
    _route(*searches, batch.start, batch.stop, new_search(size), work, sums)
    return check_route_counts(sums)


@kernel
def _route(
    graph: Graph, tail: Indices, demand: Demand, start: int, stop: int, search: Search, work: _Work, sums: Floats
) -> None:
    for group in range(start, stop, LANES):
        sources = demand.source[group : min(group + LANES, stop)]
        num_found = find_distances(graph, sources, search)
        _find_tight_edges(graph, search, num_found, work)
        num_taken = _count_routes(graph, sources, search, work)
        overflow = _share_demand(demand, group, len(sources), search, num_found, work)
        for place in range(num_taken - 1, -1, -1):
            edge = work.taken.edge[place]
            share = where(to_mask(work.taken.lanes[place]), load(work.dependency, graph.head[edge]), splat(0.0))
            store(work.dependency, tail[edge], add(load(work.dependency, tail[edge]), share))
            sums[edge] += total(multiply(share, load(work.routes, tail[edge])))
        for lane in range(len(sources)):
            sums[len(tail) + sources[lane]] = work.dependency[sources[lane], lane] + overflow
        forget(search, num_found)


@inline
def _find_tight_edges(graph: Graph, search: Search, num_found: int, work: _Work) -> None:
    """The distances are not needed after this, so `search.dist` then counts the tight edges into each vertex."""
    num_tight = np.uint64(0)
    for vertex in search.found[:num_found]:
        work.first_tight[vertex], here = num_tight, load(search.dist, vertex)
        for edge in range(np.uint64(graph.first[vertex]), np.uint64(graph.first[vertex + np.uint64(1)])):
            lanes = to_bits(equal(add(here, splat(graph.cost[edge])), load(search.dist, graph.head[edge])))
            work.tight.edge[num_tight], work.tight.lanes[num_tight] = edge, lanes
            num_tight += np.uint64(lanes != 0)
        work.end_tight[vertex] = num_tight
    for vertex in search.found[:num_found]:
        store(search.dist, vertex, splat(0))
        store(work.routes, vertex, splat(0.0))
        store(work.dependency, vertex, splat(0.0))
    for place in range(num_tight):
        after, one_more = (
            graph.head[work.tight.edge[place]],
            where(to_mask(work.tight.lanes[place]), splat(1), splat(0)),
        )
        store(search.dist, after, add(load(search.dist, after), one_more))


@inline
def _count_routes(graph: Graph, sources: Indices, search: Search, work: _Work) -> int:
    """A vertex passes on the counts of its `ready` lanes, in which no tight edge into it is `pending`."""
    pending, queue, ready = search.dist, search.queue, search.waiting
    front = back = num_taken = np.uint64(0)
    ring, one = np.uint64(len(queue) - 1), np.uint64(1)
    for lane in range(len(sources)):
        work.routes[sources[lane], lane], queue[back] = 1.0, sources[lane]
        ready[sources[lane]] = to_bits(less(splat(0.0), load(work.routes, sources[lane])))
        back += one
    while front < back:
        vertex = queue[front & ring]
        front += one
        passing, routes, first_taken = ready[vertex], load(work.routes, vertex), num_taken
        ready[vertex] = 0
        for place in range(np.uint64(work.first_tight[vertex]), np.uint64(work.end_tight[vertex])):
            lanes = work.tight.lanes[place] & passing
            work.taken.edge[num_taken], work.taken.lanes[num_taken] = work.tight.edge[place], lanes
            num_taken += np.uint64(lanes != 0)
        for place in range(first_taken, num_taken):
            after, lanes = graph.head[work.taken.edge[place]], work.taken.lanes[place]
            store(work.routes, after, add(load(work.routes, after), where(to_mask(lanes), routes, splat(0.0))))
            left = add(load(pending, after), where(to_mask(lanes), splat(-1), splat(0)))
            store(pending, after, left)
            done = to_bits(equal(left, splat(0))) & lanes
            queue[back & ring] = after
            back += np.uint64((done != 0) & (ready[after] == 0))
            ready[after] |= done
    return int(num_taken)


@inline
def _share_demand(demand: Demand, group: int, lanes: int, search: Search, num_found: int, work: _Work) -> float:
    """Start each dependency at the vertex's demand for each route. Return 0, or NaN if a count has overflowed."""
    overflow = none = splat(0.0)
    store(work.weight, 0, none)
    for lane in range(lanes):
        work.weight[0, lane] = demand.source_weight[group + lane]
        for exclusion in range(demand.first_exclusion[group + lane], demand.first_exclusion[group + lane + 1]):
            work.dependency[demand.excluded_target[exclusion], lane] -= demand.excluded_amount[exclusion]
    weight, one = load(work.weight, 0), splat(1.0)
    for vertex in search.found[:num_found]:
        routes = load(work.routes, vertex)
        wanted = add(multiply(weight, splat(demand.target_weight[vertex])), load(work.dependency, vertex))
        store(work.dependency, vertex, divide(wanted, where(less(routes, one), one, routes)))
        overflow = add(overflow, multiply(routes, none))
    return float(total(overflow))
