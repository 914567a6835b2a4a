"""Draw walks by their weight.

An edge is taken with probability weight × h(head) / h(tail), where h sums the walks on to the destination. A vertex's h
follows from those of its ancestors, so only the few that a walk comes near are solved for.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hon_gpu.routing.solver.elimination_tree import IN, OUT
from hon_gpu.routing.solver.factors import Factors
from hon_gpu.routing.solver.wide import NOTHING, normalised, plus
from hon_gpu.support.arrays import Floats, Ints, offsets, stable_order
from hon_gpu.support.jit import inline, kernel

_FIRST_STEPS, _MOST_STEPS = 2**10, 2**20
_LN2 = np.log(2)


def draw_walks(
    factors: Factors,
    tail: Ints,
    head: Ints,
    log_weights: Floats,
    origins: Ints,
    destinations: Ints,
    rng: np.random.Generator,
) -> Iterator[tuple[Ints, Ints]]:
    """Some walks at a time, once for each of their edges, and those edges in order. `factors` are of wide numbers.

    Each pair must have a walk, and no edge may leave a destination.
    """
    plan, by_tail = factors.plan, stable_order(factors.plan.rank[tail])
    size, order = len(plan.rank), stable_order(plan.rank[destinations])
    graph = offsets(plan.rank[tail], size), plan.rank[head[by_tail]], log_weights[by_tail]
    tree = plan.parent, plan.depth, plan.start, plan.above, factors.values, factors.exponents
    known = np.full(size, -1), np.empty(size), np.empty(size, np.int64)
    rising = np.empty((2, plan.height), np.int64), np.empty(plan.height), np.empty(plan.height, np.int64)
    at, to, done, steps = plan.rank[origins[order]], plan.rank[destinations[order]], 0, _FIRST_STEPS
    while done < len(at):
        taken = np.empty((2, steps), np.int64)
        done, count = _walk(tree, graph, known, rising, at, to, done, rng.random(steps), taken)
        yield order[taken[0, :count]], by_tail[taken[1, :count]]
        steps = min(4 * steps, _MOST_STEPS)


@kernel
def _walk(
    tree: Any, graph: Any, known: Any, rising: Any, at: Ints, to: Ints, walk: int, chances: Floats, taken: Ints
) -> tuple[int, int]:
    """Move the walks on from `at`, a step for each of the `chances`. Return the walks ended, and the steps taken."""
    first_edge, head, log_weights = graph
    destination = -1
    for step in range(len(chances)):
        if to[walk] != destination:
            destination = to[walk]
            _rise(tree, rising, destination)
        vertex, left = at[walk], chances[step]
        whole = _log_sum(tree, known, rising, vertex, destination)
        for edge in range(first_edge[vertex], first_edge[vertex + 1]):
            share = np.exp(log_weights[edge] + _log_sum(tree, known, rising, head[edge], destination) - whole)
            # Rounding may leave the shares short of 1. The last edge that has any then gets the rest.
            if share > 0:
                taken[0, step], taken[1, step], at[walk], left = walk, edge, head[edge], left - share
                if left < 0:
                    break
        walk += at[walk] == destination
        if walk == len(at):
            return walk, step + 1
    return walk, len(chances)


@inline
def _rise(tree: Any, rising: Any, vertex: int) -> None:
    """The weight of the walks that fall to the vertex from each of its ancestors, by depth."""
    (parent, depth, start, above, values, exponents), (paths, sums, scales) = tree, rising
    for level in range(len(sums)):
        paths[0, level], sums[level], scales[level] = -1, 0.0, NOTHING
    sums[depth[vertex]], scales[depth[vertex]] = 1.0, 0
    while vertex >= 0:
        own, exponent = normalised(sums[depth[vertex]], scales[depth[vertex]])
        paths[0, depth[vertex]], sums[depth[vertex]], scales[depth[vertex]] = vertex, own, exponent
        for slot in range(start[vertex] + 1, start[vertex + 1] if own > 0 else 0):
            to = depth[above[slot]]
            sums[to], scales[to] = plus(sums[to], scales[to], values[IN, slot] * own, exponents[IN, slot] + exponent)
        vertex = parent[vertex]


@inline
def _log_sum(tree: Any, known: Any, rising: Any, vertex: int, destination: int) -> float:
    (parent, depth, start, above, values, exponents), (paths, own_sums, own_scales) = tree, rising
    solved_for, sums, scales = known
    waiting, upper = 0, vertex
    while upper >= 0 and solved_for[upper] != destination:
        paths[1, waiting], waiting, upper = upper, waiting + 1, parent[upper]
    for place in range(waiting - 1, -1, -1):
        upper, total, exponent = paths[1, place], 0.0, NOTHING
        if paths[0, depth[upper]] == upper:
            total, exponent = values[OUT, start[upper]] * own_sums[depth[upper]], own_scales[depth[upper]]
        for slot in range(start[upper] + 1, start[upper + 1]):
            part = values[OUT, slot] * sums[above[slot]]
            total, exponent = plus(total, exponent, part, exponents[OUT, slot] + scales[above[slot]])
        solved_for[upper] = destination
        sums[upper], scales[upper] = normalised(total, exponent)
    return float(np.log(sums[vertex]) + scales[vertex] * _LN2)
