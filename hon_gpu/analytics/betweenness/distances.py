"""Least costs from a group of sources at once, one source to a vector lane.

A vertex waits in a plain queue whenever a lane's distance to it falls (the method of Bellman, Ford and Moore). That
scans it a few times for a whole group, with no unpredictable branch, where Dijkstra's method takes a heap for each.
"""

from typing import NamedTuple

import numpy as np

from hon_gpu.analytics.betweenness.problem import FAR
from hon_gpu.support.arrays import Bytes, Indices, Ints
from hon_gpu.support.jit import inline, kernel
from hon_gpu.support.lanes import LANES, add, empty_rows, less, load, splat, store, to_bits, where


class Graph(NamedTuple):
    """The edges of vertex v run from `first[v]` up to `first[v + 1]`."""

    first: Indices
    head: Indices
    cost: Ints


class Search(NamedTuple):
    """Working memory. Between searches, `dist` is FAR and the flags are 0."""

    dist: Ints
    queue: Indices
    """A ring, whose size is a power of 2."""
    waiting: Bytes
    seen: Bytes
    found: Indices


def new_search(size: int) -> Search:
    dist = empty_rows(size, np.int64)
    dist.fill(FAR)
    waiting, seen = np.zeros((2, size), np.uint8)
    return Search(dist, np.empty(1 << size.bit_length(), np.uint32), waiting, seen, np.empty(size + 1, np.uint32))


def distance_table(graph: Graph) -> Ints:
    """The least cost from each vertex, by row, to each vertex."""
    size = len(graph.first) - 1
    table = np.full((size, size), FAR)
    _fill_table(graph, np.arange(size, dtype=np.uint32), new_search(size), table)
    return table


@inline
def find_distances(graph: Graph, sources: Indices, search: Search) -> int:
    """Fill `search.dist` for up to LANES different sources. Return how many vertices `search.found` lists."""
    dist, queue, waiting = search.dist, search.queue, search.waiting
    front = back = num_found = np.uint64(0)
    ring, one = np.uint64(len(queue) - 1), np.uint64(1)
    for lane in range(len(sources)):
        dist[sources[lane], lane], waiting[sources[lane]], queue[back] = 0, 1, sources[lane]
        back += one
    while front < back:
        vertex = queue[front & ring]
        front += one
        search.found[num_found] = vertex
        num_found += np.uint64(search.seen[vertex] == 0)
        waiting[vertex], search.seen[vertex], here = 0, 1, load(dist, vertex)
        for edge in range(np.uint64(graph.first[vertex]), np.uint64(graph.first[vertex + one])):
            after = graph.head[edge]
            via, known = add(here, splat(graph.cost[edge])), load(dist, after)
            better = less(via, known)
            store(dist, after, where(better, via, known))
            joins = (to_bits(better) != 0) & (waiting[after] == 0)
            waiting[after] |= joins
            queue[back & ring] = after
            back += np.uint64(joins)
    return int(num_found)


@inline
def forget(search: Search, num_found: int) -> None:
    for place in range(num_found):
        search.seen[search.found[place]] = 0
        store(search.dist, search.found[place], splat(FAR))


@kernel
def _fill_table(graph: Graph, vertices: Indices, search: Search, table: Ints) -> None:
    for group in range(0, len(vertices), LANES):
        sources = vertices[group : group + LANES]
        num_found = find_distances(graph, sources, search)
        for lane in range(len(sources)):
            for vertex in range(len(vertices)):
                table[group + lane, vertex] = search.dist[vertex, lane]
        forget(search, num_found)
