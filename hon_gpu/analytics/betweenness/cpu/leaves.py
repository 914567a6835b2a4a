"""The leaves of a block, which are most of a road network's targets, in one pass that keeps no labels for them.

Where a leaf has one best arc, all its demand takes that arc, however many routes lead there. So the arc only counts the
sources that chose it, and gets its flow at the end of the batch. The lanes in which arcs tie are done afterwards.
"""

from typing import Any

import numpy as np

from hon_gpu.analytics.betweenness.cpu.workspace import LANES, ONE, Work, load, load_arc, splat, via
from hon_gpu.analytics.betweenness.hierarchy import LEAF_KINDS, ShortcutHierarchy
from hon_gpu.support.arrays import Floats
from hon_gpu.support.jit import inline
from hon_gpu.support.lanes import add, divide, equal, greatest, least, less, multiply, store, to_bits, total, where

_HALF = np.uint64(32)


@inline
def weigh_lanes(work: Work) -> None:
    for lane in range(LANES):
        first, bit = 256 * (lane // 8), 1 << lane % 8
        for others in range(first, first + bit):
            work.weight_of[others + bit] = work.weight_of[others] + work.weight[0, lane]


@inline
def serve_leaves(hierarchy: ShortcutHierarchy, block: int, work: Work, sums: Floats) -> float:
    """Add their demand to the dependencies of the labelled rows. Return 0, or NaN if a count has overflowed."""
    # With a constant number of arcs, a leaf's distances stay in registers. Numba would compile each literal anew.
    num_tied = _serve_kind(hierarchy, block, np.int64(1), np.uint64(0), work)
    num_tied = _serve_kind(hierarchy, block, np.int64(2), num_tied, work)
    num_tied = _serve_kind(hierarchy, block, np.int64(3), num_tied, work)
    num_tied = _serve_kind(hierarchy, block, np.int64(4), num_tied, work)
    num_tied = _serve_kind(hierarchy, block, np.int64(LEAF_KINDS), num_tied, work)
    overflow = splat(0.0)
    for place in range(num_tied):
        first, leaf = work.tied[place] >> _HALF, np.uint32(work.tied[place])
        overflow = add(overflow, multiply(_serve_ties(hierarchy, leaf, first, work, sums), splat(0.0)))
    return float(total(overflow))


@inline
def settle_senders(hierarchy: ShortcutHierarchy, work: Work, sums: Floats) -> None:
    for block in range(1, len(hierarchy.first_leaf)):
        number = np.uint64(hierarchy.first_leaf_arc[block, 0])
        for leaf in range(np.uint64(hierarchy.first_leaf[block, 0]), np.uint64(hierarchy.first_vertex[block + 1])):
            for _ in range(hierarchy.num_in[leaf]):
                flow, routes = work.senders[number] * hierarchy.demand.target_weight[leaf], hierarchy.routes[number]
                # The second term is NaN if the arc's own count has overflowed.
                sums[number] += flow / routes + (0.0 * routes if flow else 0.0)
                work.senders[number] = 0
                number += ONE


@inline
def _two_best(hierarchy: ShortcutHierarchy, first: Any, count: Any, work: Work) -> tuple[Any, Any]:
    """Of the distances by way of these arcs. The second is `far` at most, so only a reached lane has a lesser first."""
    best, second = via(hierarchy.arcs[first], work), splat(hierarchy.far)
    for place in range(ONE, count):
        other = via(hierarchy.arcs[first + place], work)
        best, second = least(best, other), least(second, greatest(best, other))
    return best, second


@inline
def _serve_kind(hierarchy: ShortcutHierarchy, block: int, kind: Any, num_tied: Any, work: Work) -> Any:
    """Serve the lanes with one best arc, and list the leaves that have others. Return the length of that list."""
    first, none = np.uint64(hierarchy.first_leaf_arc[block, kind - 1]), splat(work.dist.dtype.type(-1))
    for leaf in range(np.uint64(hierarchy.first_leaf[block, kind - 1]), np.uint64(hierarchy.first_leaf[block, kind])):
        count = np.uint64(kind if kind < LEAF_KINDS else hierarchy.num_in[leaf])
        best, second = _two_best(hierarchy, first, count, work)
        alone = less(best, second)
        if kind > 1:
            work.tied[num_tied] = (first << _HALF) + leaf
            num_tied += np.uint64(to_bits(less(best, splat(hierarchy.far))) != to_bits(alone))
        best, target = where(alone, best, none), splat(hierarchy.demand.target_weight[leaf])
        for place in range(count):
            arc = hierarchy.arcs[first + place]
            tail, lanes, known = arc.tail, equal(via(arc, work), best), load(work.dependency, arc.tail)
            store(work.dependency, tail, where(lanes, add(known, multiply(target, load(work.unit, tail))), known))
            bits = np.uint32(to_bits(lanes))
            work.senders[first + place] += work.weight_of[bits & 255] + work.weight_of[256 + (bits >> 8)]
        first += count
    return num_tied


@inline
def _serve_ties(hierarchy: ShortcutHierarchy, leaf: Any, first: Any, work: Work, sums: Floats) -> Any:
    """Return the leaf's routes, in the lanes in which its arcs tie."""
    count, routes = np.uint64(hierarchy.num_in[leaf]), splat(0.0)
    best, second = _two_best(hierarchy, first, count, work)
    best = where(equal(best, second), best, splat(work.dist.dtype.type(-1)))
    for number in range(first, first + count):
        arc = hierarchy.arcs[number]
        arriving = multiply(load(work.routes, arc.tail), splat(hierarchy.routes[number]))
        routes = where(equal(via(arc, work), best), add(routes, arriving), routes)
    wanted = divide(multiply(load(work.weight, 0), splat(hierarchy.demand.target_weight[leaf])), routes)
    for number in range(first, first + count):
        load_arc(
            hierarchy, number, where(equal(via(hierarchy.arcs[number], work), best), wanted, splat(0.0)), work, sums
        )
    return routes
