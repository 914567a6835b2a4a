"""How many pairs of vertices lie each number of steps apart, in memory linear in the graph.

One breadth-first search serves 64 sources, a bit each. Sources that lie close together reach a vertex within a few
levels of each other, so on a road network each vertex is handled a few times instead of 64.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numba import get_num_threads, njit
from numpy.typing import NDArray

Indices = NDArray[np.int64]

_WORD = 64
_SOURCES_PER_JOB = 16 * _WORD


def count_hops(start: Indices, neighbour: Indices, advance: Callable[[float], None]) -> Indices:
    """Entry d is the number of ordered pairs at distance d >= 1, in a graph given as compressed rows."""
    start, neighbour = start.astype(np.int64), neighbour.astype(np.int64)
    sources = _in_clusters(start, neighbour)
    total = np.zeros(len(start), dtype=np.int64)
    jobs = [sources[first : first + _SOURCES_PER_JOB] for first in range(0, len(sources), _SOURCES_PER_JOB)]
    with ThreadPoolExecutor(get_num_threads()) as pool:
        for job, counts in zip(jobs, pool.map(lambda job: _search(start, neighbour, job), jobs), strict=True):
            total[: len(counts)] += counts
            advance(len(job))
    return np.trim_zeros(total, "b")


@njit(cache=True, nogil=True)
def _in_clusters(start: Indices, neighbour: Indices) -> Indices:
    """All vertices, ordered so that each run of 64 is a ball, as far as the vertices that are left allow."""
    size = len(start) - 1
    order, taken = np.empty(size, np.int64), np.zeros(size, np.bool_)
    queue, seen_from = np.empty(size, np.int64), np.full(size, -1, np.int64)
    placed = 0
    for seed in range(size):
        if taken[seed]:
            continue
        queue[0], seen_from[seed] = seed, seed
        front, back = 0, 1
        while front < back:
            vertex = queue[front]
            front += 1
            if not taken[vertex]:
                taken[vertex], order[placed] = True, vertex
                placed += 1
                if placed % _WORD == 0:
                    break
            for edge in range(start[vertex], start[vertex + 1]):
                other = neighbour[edge]
                if seen_from[other] != seed:
                    seen_from[other], queue[back] = seed, other
                    back += 1
    return order


@njit(cache=True, nogil=True)
def _search(start: Indices, neighbour: Indices, sources: Indices) -> Indices:
    size = len(start) - 1
    counts = np.zeros(size + 1, np.int64)
    seen, arrived, arriving = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, np.int64)
    frontier, following = np.empty(size, np.int64), np.empty(size, np.int64)
    deepest = 0
    for first in range(0, len(sources), _WORD):
        seen[:] = 0
        active = min(_WORD, len(sources) - first)
        for bit in range(active):
            vertex = frontier[bit] = sources[first + bit]
            seen[vertex] = arrived[vertex] = 1 << bit
        distance = 0
        while active:
            distance += 1
            reached = 0
            for place in range(active):
                vertex = frontier[place]
                for edge in range(start[vertex], start[vertex + 1]):
                    other = neighbour[edge]
                    new = arrived[vertex] & ~seen[other]
                    if new:
                        if not arriving[other]:
                            following[reached] = other
                            reached += 1
                        arriving[other] |= new
                        seen[other] |= new
            pairs = 0
            for place in range(reached):
                vertex = frontier[place] = following[place]
                bits = arrived[vertex] = arriving[vertex]
                arriving[vertex] = 0
                while bits:
                    bits &= bits - 1
                    pairs += 1
            counts[distance] += pairs
            active = reached
        deepest = max(deepest, distance)
    return counts[:deepest].copy()
