"""How many pairs of vertices lie each number of steps apart, in memory linear in the graph.

One breadth-first search serves 512 sources, a bit each. Sources that lie close together reach a vertex within a few
dozen levels of each other, so on a road network each vertex is handled that often instead of 512 times.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from hon_gpu.support.arrays import Indices, Ints
from hon_gpu.support.jit import THREADS, kernel
from hon_gpu.support.lanes import (
    LANES,
    add,
    bit_count,
    either,
    empty_rows,
    equal,
    load,
    splat,
    store,
    to_bits,
    total,
    without,
)

_SOURCES_PER_JOB = 64 * LANES
_ONE = np.uint64(1)


def count_hops(starts: Ints, neighbours: Ints, advance: Callable[[float], None]) -> Ints:
    """Entry d is the number of ordered pairs at distance d >= 1, in a graph given as compressed rows."""
    start, neighbour = starts.astype(np.uint32), neighbours.astype(np.uint32)
    size = len(start) - 1
    sources = np.empty(size, dtype=np.int64)
    _order_in_clusters(start, neighbour, sources, np.zeros((3, size), dtype=np.int64))

    def run(job: Ints) -> Ints:
        counts, bits = np.zeros(size + 1, dtype=np.int64), empty_rows(2 * size, np.int64).reshape(2, size, LANES)
        _search(start, neighbour, job, counts, bits, np.zeros((3, size + 1), dtype=np.uint32))
        return np.trim_zeros(counts, "b").copy()

    pairs = np.zeros(size + 1, dtype=np.int64)
    jobs = [sources[first : first + _SOURCES_PER_JOB] for first in range(0, size, _SOURCES_PER_JOB)]
    with ThreadPoolExecutor(THREADS) as pool:
        for job, counts in zip(jobs, pool.map(run, jobs), strict=True):
            pairs[: len(counts)] += counts
            advance(len(job))
    return np.trim_zeros(pairs, "b")


@kernel
def _order_in_clusters(start: Indices, neighbour: Indices, order: Ints, work: Ints) -> None:
    """Order all vertices so that the sources of each job are a ball, as far as the vertices that are left allow."""
    size = len(order)
    taken, queue, seen_from = work[0], work[1], work[2]
    placed = 0
    for seed in range(size):
        if taken[seed]:
            continue
        queue[0], seen_from[seed] = seed, seed + 1
        front, back = 0, 1
        while front < back:
            vertex = queue[front]
            front += 1
            if not taken[vertex]:
                taken[vertex], order[placed] = 1, vertex
                placed += 1
                if placed % _SOURCES_PER_JOB == 0:
                    break
            for edge in range(start[vertex], start[vertex + 1]):
                other = neighbour[edge]
                if seen_from[other] != seed + 1:
                    seen_from[other], queue[back] = seed + 1, other
                    back += 1


@kernel
def _search(start: Indices, neighbour: Indices, sources: Ints, counts: Ints, bits: Ints, lists: Indices) -> None:
    """A vertex has a bit for each source that it has `seen`, and that it will have `after` this level."""
    seen, after, none = bits[0], bits[1], splat(0)
    frontier, following, is_following = lists[0], lists[1], lists[2]
    for vertex in range(len(seen)):
        store(seen, vertex, none)
        store(after, vertex, none)
    for bit in range(len(sources)):
        vertex = frontier[bit] = sources[bit]
        seen[vertex, bit >> 6] = after[vertex, bit >> 6] = 1 << (bit & 63)
    active, distance = np.uint64(len(sources)), 0
    while active:
        reached = np.uint64(0)
        for place in range(active):
            near = frontier[place]
            arriving = load(seen, near)
            for edge in range(np.uint64(start[near]), np.uint64(start[near + _ONE])):
                far = neighbour[edge]
                known = load(after, far)
                store(after, far, either(known, arriving))
                is_fresh = (to_bits(equal(without(arriving, known), none)) != 2**LANES - 1) & (is_following[far] == 0)
                following[reached] = far
                is_following[far] |= is_fresh
                reached += np.uint64(is_fresh)
        active, distance, pairs = reached, distance + 1, none
        for place in range(active):
            far = frontier[place] = following[place]
            pairs, is_following[far] = add(pairs, bit_count(without(load(after, far), load(seen, far)))), 0
            store(seen, far, load(after, far))
        counts[distance] = total(pairs)
