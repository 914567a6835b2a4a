"""Factorise I − W on a hierarchy, solve with the factors, and run the factorisation backwards.

An entry weighs the walks between its two ends that pass only earlier vertices. With a → v of weight 0.5, a loop of 0.2
at v, and v → b of 0.4, eliminating v adds 0.5 × 0.4 / (1 − 0.2) = 0.25 to the entry from a to b. Only that 1 − loops
subtracts, so the smallest sums are as accurate as the largest.
"""

from typing import Any, NamedTuple

import numpy as np

from hon_gpu.routing.solver.elimination_tree import IN, OUT, EliminationTree
from hon_gpu.routing.solver.wide import NOTHING, Numbers, normalised, plus, power, split, without_denormals
from hon_gpu.support.arrays import Floats, Indices, Ints, sum_by
from hon_gpu.support.jit import kernel


class Factors(NamedTuple):
    """Each entry of [side, slot] includes the loops at its lower end. Own slots hold those (OUT), and 1 (IN)."""

    plan: EliminationTree
    values: Numbers
    exponents: Ints | None
    edge_weights: Floats
    """Each edge's weight, over 2 to the exponent of its entry."""
    loops: float
    """The greatest weight of the walks that return to a vertex through earlier ones. From 1 on, the sum diverges."""


@without_denormals()
def factorise(plan: EliminationTree, log_weights: Floats, *, wide: bool, slopes: Floats | None = None) -> Factors:
    """With `slopes`, each weight is multiplied by 1 + i × its slope."""
    count, entry, exponents, scales = 2 * len(plan.above), plan.edge_entry, None, None
    if wide:
        mantissas, own = split(log_weights)
        exponents, scales = np.full((2, count // 2), NOTHING), np.empty((2, plan.height), np.int64)
        np.maximum.at(exponents.ravel(), entry, own)
        weights = mantissas * np.exp2(own - exponents.ravel()[entry])
    else:
        with np.errstate(over="ignore"):
            weights = np.exp(log_weights)
    values: Numbers = sum_by(entry, weights, count).reshape(2, -1)
    if slopes is not None:
        values = values.astype(np.complex128)
        values.imag = sum_by(entry, weights * slopes, count).reshape(2, -1)
    rows = np.empty((2, plan.height), values.dtype)
    loops = _factorise(*_pattern(plan), values, exponents, rows, scales)
    if exponents is not None and loops < 1:
        weights = mantissas * np.exp2(np.minimum(own - exponents.ravel()[entry], 64))
    return Factors(plan, values, exponents, weights, loops)


def solve(factors: Factors, values: Floats, exponents: Ints | None, *, transposed: bool = False) -> None:
    """Overwrite b with (I − W)⁻¹ b, or with the transpose of that matrix times b, by rank."""
    plan = factors.plan
    _solve(plan.start, plan.above, factors.values, factors.exponents, values, exponents, OUT if transposed else IN)


@without_denormals()
def edge_volumes(factors: Factors, flows: Floats) -> Floats:
    """Hand the trips on each entry, as [side, slot], down to the edges that it stands for. Overwrites `flows`."""
    plan, exponents = factors.plan, factors.exponents
    scales = None if exponents is None else np.empty((2, plan.height), np.int64)
    own = plan.start[:-1]
    flows[IN, own] = 0
    flows[OUT, own] += np.add.reduceat(flows[IN], own)
    _unfactorise(*_pattern(plan), factors.values, exponents, flows, np.empty((2, plan.height)), scales)
    return flows.ravel()[plan.edge_entry] * factors.edge_weights


def _pattern(plan: EliminationTree) -> tuple[Ints, Indices, Ints, Indices, Indices]:
    return plan.start, plan.level, plan.below_start, plan.below, plan.below_slot


@kernel
def _factorise(
    start: Ints,
    level: Indices,
    below_start: Ints,
    below: Indices,
    below_slot: Indices,
    values: Numbers,
    exponents: Any,
    rows: Numbers,
    scales: Any,
) -> float:
    """Each vertex gathers the ways through its earlier neighbours, in `rows` by depth."""
    most = 0.0
    for vertex in range(len(start) - 1):
        own, stop = start[vertex], start[vertex + 1]
        for side in range(2):
            row, value = rows[side], values[side]
            for slot in range(own, stop):
                row[level[slot]] = value[slot]
                if exponents is not None:
                    scales[side, level[slot]] = exponents[side, slot]
            for place in range(below_start[vertex], below_start[vertex + 1]):
                lower, via = below[place], below_slot[place]
                if values[1 - side, via].real > 0:
                    weight = values[1 - side, via] * (1 / values[OUT, start[lower]])
                    for onward in range(np.uint64(via + side), np.uint64(start[lower + 1])):
                        to = level[onward]
                        if exponents is None:
                            row[to] += weight * value[onward]
                        else:
                            exponent = exponents[1 - side, via] + exponents[side, onward]
                            row[to], scales[side, to] = plus(
                                row[to], scales[side, to], weight * value[onward], exponent
                            )
        loops = rows[OUT, level[own]]
        if exponents is not None:
            loops *= power(scales[OUT, level[own]])
            exponents[OUT, own] = exponents[IN, own] = 0
        if not loops.real < 1:
            return float(loops.real)
        most, repeats = max(most, loops.real), 1 / (1 - loops)
        values[OUT, own], values[IN, own] = repeats, 1
        for side in range(2):
            for slot in range(own + 1, stop):
                values[side, slot] = rows[side, level[slot]] * repeats
                if exponents is not None:
                    values[side, slot], exponents[side, slot] = normalised(
                        values[side, slot], scales[side, level[slot]]
                    )
    return most


@kernel
def _unfactorise(
    start: Ints,
    level: Indices,
    below_start: Ints,
    below: Indices,
    below_slot: Indices,
    values: Floats,
    exponents: Any,
    flows: Floats,
    rows: Floats,
    scales: Any,
) -> None:
    """Share each entry's trips among the ways that add up to it. `flows` ends as trips per unit of weight."""
    for vertex in range(len(start) - 2, -1, -1):
        own, stop = start[vertex], start[vertex + 1]
        repeats, visits = values[OUT, own], 0.0
        for slot in range(own, stop):
            visits += flows[OUT, slot]
        flows[OUT, own] = visits * repeats
        for side in range(2):
            row, value, flow = rows[side], values[side], flows[side]
            for slot in range(own, stop):
                if slot > own:
                    flow[slot] = flow[slot] * repeats / value[slot] if value[slot] > 0 else 0.0
                row[level[slot]] = flow[slot]
                if exponents is not None:
                    scales[side, level[slot]] = exponents[side, slot]
            for place in range(below_start[vertex], below_start[vertex + 1]):
                lower, via = below[place], below_slot[place]
                if values[1 - side, via] > 0:
                    weight, total = values[1 - side, via] / values[OUT, start[lower]], 0.0
                    for onward in range(np.uint64(via + side), np.uint64(start[lower + 1])):
                        trips = row[level[onward]] * weight * value[onward]
                        if exponents is not None:
                            trips *= power(
                                exponents[1 - side, via] + exponents[side, onward] - scales[side, level[onward]]
                            )
                        flow[onward] += trips
                        total += trips
                    flows[1 - side, via] += total


@kernel
def _solve(start: Ints, above: Indices, values: Floats, exponents: Any, x: Floats, scales: Any, up: int) -> None:
    for vertex in range(len(x)):
        if x[vertex] > 0:
            if exponents is not None:
                x[vertex], scales[vertex] = normalised(x[vertex], scales[vertex])
            for slot in range(start[vertex] + 1, start[vertex + 1]):
                to, part = above[slot], values[up, slot] * x[vertex]
                if exponents is None:
                    x[to] += part
                else:
                    x[to], scales[to] = plus(x[to], scales[to], part, exponents[up, slot] + scales[vertex])
    for vertex in range(len(x) - 1, -1, -1):
        total, exponent = 0.0, NOTHING
        for slot in range(start[vertex], start[vertex + 1]):
            side = OUT if slot == start[vertex] else 1 - up
            part = values[side, slot] * x[above[slot]]
            if exponents is None:
                total += part
            else:
                total, exponent = plus(total, exponent, part, exponents[side, slot] + scales[above[slot]])
        x[vertex] = total
        if exponents is not None:
            x[vertex], scales[vertex] = normalised(total, exponent)
