"""Brandes's algorithm one source at a time, as brandes.py defines it, for large sparse graphs.

Vector lanes pay only where their sources' searches run alike. Those of a sample lie far apart, and on millions of
states eight lanes also take too much memory.
"""

import numpy as np

from hon_gpu.analytics.betweenness.contraction import Records
from hon_gpu.analytics.betweenness.cpu.brandes import Searches
from hon_gpu.analytics.betweenness.distances import Graph
from hon_gpu.analytics.betweenness.folding import Demand
from hon_gpu.analytics.betweenness.problem import FAR, check_route_counts
from hon_gpu.support.arrays import Floats, Indices, Ints
from hon_gpu.support.heap import empty_heap, pop, push
from hon_gpu.support.jit import inline, kernel

# `value` is the number of routes on the way out, and the dependency on the way back.
_LABEL = np.dtype([("dist", "i8"), ("value", "f8")])


def single_batch(searches: Searches, batch: range) -> Floats:
    """What `brandes_batch` gives."""
    graph, size = searches.graph, len(searches.graph.first) - 1
    labels, sums = np.zeros(size, _LABEL), np.zeros(len(graph.head) + size)
    labels["dist"] = FAR
    # With equal costs, the order of discovery is that of distance.
    heap = empty_heap(len(graph.head) + 1) if graph.cost.max(initial=1) > 1 else np.empty((0, 2), np.int64)
    order, excluded = np.empty(size, np.uint32), np.zeros(size)
    _route(graph, searches.demand, batch.start, batch.stop, labels, heap, order, excluded, sums)
    return check_route_counts(sums)


@kernel
def _route(
    graph: Graph,
    demand: Demand,
    start: int,
    stop: int,
    labels: Records,
    heap: Ints,
    order: Indices,
    excluded: Floats,
    sums: Floats,
) -> None:
    for number in range(start, stop):
        source, own = demand.source[number], range(demand.first_exclusion[number], demand.first_exclusion[number + 1])
        num_found = _count_routes(graph, source, labels, heap, order)
        for exclusion in own:
            excluded[demand.excluded_target[exclusion]] = demand.excluded_amount[exclusion]
        for place in range(num_found - 1, -1, -1):
            v = order[place]
            here, routes = labels[v].dist, labels[v].value
            wanted = demand.source_weight[number] * demand.target_weight[v] - (excluded[v] if len(own) else 0.0)
            # A count that has overflowed turns into NaN here, and the NaN runs back to the source.
            dependency = wanted / routes + 0.0 * routes
            for edge in range(np.uint64(graph.first[v]), np.uint64(graph.first[v + np.uint64(1)])):
                after = labels[graph.head[edge]]
                if here + graph.cost[edge] == after.dist:
                    dependency += after.value
                    sums[edge] += routes * after.value
            labels[v].value = dependency
        sums[len(graph.head) + source] = labels[source].value
        for exclusion in own:
            excluded[demand.excluded_target[exclusion]] = 0.0
        for v in order[:num_found]:
            labels[v].dist = FAR


@inline
def _count_routes(graph: Graph, source: int, labels: Records, heap: Ints, order: Indices) -> int:
    """Dijkstra's search, or with no heap a breadth-first one. Return how many vertices `order` lists, nearest first."""
    labels[source].dist, labels[source].value, order[0] = 0, 1.0, source
    done, num_found, waiting = 0, 1, 0
    while done < num_found:
        v = order[done]
        done += 1
        for edge in range(np.uint64(graph.first[v]), np.uint64(graph.first[v + np.uint64(1)])):
            after, via = labels[graph.head[edge]], labels[v].dist + graph.cost[edge]
            if via < after.dist:
                after.dist, after.value = via, 0.0
                if len(heap):
                    push(heap, waiting, via, graph.head[edge])
                    waiting += 1
                else:
                    order[num_found] = graph.head[edge]
                    num_found += 1
            if via == after.dist:
                after.value += labels[v].value
        while waiting and done == num_found:
            dist, nearest = pop(heap, waiting)
            waiting -= 1
            if dist == labels[np.uint64(nearest)].dist:
                order[num_found] = nearest
                num_found += 1
    return num_found
