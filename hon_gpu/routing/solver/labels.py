"""The sums over the walks of many pairs, and the trips on each entry of the factors, on the CPU.

Every walk rises to its latest vertex, and falls from there. An origin's label has the weight of the walks that rise to
each of its ancestors, and a destination's that of the walks that fall from each. So a pair's sum is the dot product of
two labels, over their common ancestors: if 0.5 and 0.1 rise to the root and to its child, and 0.2 and 0.3 fall from
them, it is 0.5 × 0.2 + 0.1 × 0.3.

A label is a weighted sum of those of the vertex's later neighbours. A sweep goes through the tree depth first, with the
labels of the current path as the rows of one array. On its way back it hands each row's pull (the derivative of
Σ trips × ln sum) to the rows that it was made of, which gives the trips on each entry.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hon_gpu.routing.solver import meeting
from hon_gpu.routing.solver.factors import Factors
from hon_gpu.routing.solver.pairs import WIDE_COST, Block, Ends, Pairs
from hon_gpu.routing.solver.wide import NOTHING, Numbers, normalised, power, without_denormals
from hon_gpu.support.arrays import Floats, Indices, Ints
from hon_gpu.support.jit import THREADS, inline, kernel, summing
from hon_gpu.support.lanes import LANES, empty_rows, prefetch

_KEEP, _MEET, _RETURN = 0, 1, 2
_THREAD_WORK = 1e7
_STEP_WORK = 5e8
_SPARE_BYTES = 1.5e9


class Pass(NamedTuple):
    sums: Numbers
    exponents: Ints | None
    flows: Floats
    """The trips on each entry, as [side, slot]. Empty where none were loaded."""


def run_pass(
    factors: Factors, pairs: Pairs, trips: Floats | None, smallest: float, advance: Callable[[float], None]
) -> Pass:
    """A sum below `smallest` loads no trips. `advance` is told of each share of the pass that gets done."""
    sums = np.zeros(len(pairs), factors.values.dtype)
    exponents = None if factors.exponents is None else np.zeros(len(pairs), np.int64)
    result = Pass(sums, exponents, np.zeros((2, 0 if trips is None else len(factors.plan.above))))
    total = pairs.work(loading=trips is not None)
    for block in pairs.blocks:
        _BlockPass(factors, block, trips, smallest, result, lambda work: advance(work / total)).run()
    return result


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a forked one inherits no threads."""
    return ThreadPoolExecutor(THREADS, "hon_gpu")


class _BlockPass:
    def __init__(
        self,
        factors: Factors,
        block: Block,
        trips: Floats | None,
        smallest: float,
        result: Pass,
        advance: Callable[[float], None],
    ) -> None:
        self.factors, self.block, self.result, self.advance = factors, block, result, advance
        self.loading, self.stopped, self.smallest = trips is not None, False, smallest
        self.trips = np.empty(0) if trips is None else trips[block.rows]
        self.sums = np.empty(len(block.rows), factors.values.dtype)
        self.sum_exponents = None if factors.exponents is None else np.empty(len(block.rows), np.int64)
        self.store = _zeros(block.offset[-1], factors.values.dtype)
        self.store_exponents = None if factors.exponents is None else _zeros(len(self.store), np.int64)

    def run(self) -> None:
        kept, met = self.block.kept, self.block.met
        self._spread(_KEEP, kept, np.empty(0))
        pulls = self._spread(_MEET, met, None if self.loading else np.empty(0))
        self.result.sums[self.block.rows] = self.sums
        if self.result.exponents is not None and self.sum_exponents is not None:
            self.result.exponents[self.block.rows] = self.sum_exponents
        if self.loading:
            for other in pulls[1:]:
                pulls[0] += other
            self._spread(_RETURN, kept, pulls[0])

    def _spread(self, job: int, ends: Ends, pulls: Floats | None) -> list[Floats]:
        """Give each thread a range of the ends, and `pulls` for the kept labels, or else fresh ones of its own."""
        own_bytes = 24 * self.factors.plan.height**2 + self.result.flows.nbytes / 2
        own_bytes += self.store.nbytes if pulls is None else 0
        work = ends.work[-1] * (1 if self.factors.exponents is None else WIDE_COST) * (3 if self.loading else 1)
        threads = max(1, int(min(THREADS, work / _THREAD_WORK, _SPARE_BYTES / own_bytes)))
        ranges = _split(ends.work, 0, len(ends.vertices), threads)
        given = [_zeros(len(self.store), np.float64) if pulls is None else pulls for _ in ranges]
        sweeps = [partial(self._sweep, job, ends, *part, own) for part, own in zip(ranges, given, strict=True)]
        others = [_pool(os.getpid()).submit(sweep) for sweep in sweeps[1:]]
        try:
            for flow in [sweeps[0](), *(other.result() for other in others)]:
                if len(flow):
                    self.result.flows[ends.side] += flow
        except BaseException:
            # After Ctrl-C, the threads should not finish their ranges.
            self.stopped = True
            raise
        return given

    @without_denormals()
    def _sweep(self, job: int, ends: Ends, low: int, high: int, store_pulls: Floats) -> Floats:
        plan, values, exponents = self.factors[:3]
        block, back, side, height = self.block, self.loading and job != _KEEP, ends.side, plan.height
        flow, path, width = np.zeros(len(plan.above) * back), np.full(height + 1, -1), -(-height // LANES) * LANES
        pulls = _zeros(height * back * width, np.float64).reshape(-1, width)
        labels = _zeros((height + 1) * width, values.dtype).reshape(-1, width)
        scales = None if exponents is None else _zeros(height * width, np.int64).reshape(-1, width)
        for first, stop in _split(ends.work, low, high, int((ends.work[high] - ends.work[low]) / _STEP_WORK) + 1):
            if self.stopped:
                break
            _sweep(
                job, first, stop, stop == high, ends.vertices,
                (plan.parent, plan.first, plan.depth, plan.start, plan.level),
                (block.offset, block.first_pair, block.partner, block.common),
                values[side], None if exponents is None else exponents[side], path, labels, scales,
                self.store, self.store_exponents, self.sums, self.sum_exponents,
                None if np.iscomplexobj(values) else (self.trips, self.smallest, pulls, store_pulls, flow),
            )  # fmt: skip
            self.advance((ends.work[stop] - ends.work[first]) * (3 if back else 1))
        return flow


def _zeros(size: int, dtype: DTypeLike) -> Numbers:
    """In line with the vectors. The size is a multiple of theirs."""
    numbers = empty_rows(size // LANES, dtype).ravel()
    numbers.fill(0)
    return numbers


def _split(work: Floats, low: int, high: int, parts: int) -> list[tuple[int, int]]:
    """Up to that many ranges from `low` to `high`, of equal work."""
    inner = np.searchsorted(work, np.linspace(work[low], work[high], parts + 1)[1:-1])
    return list(pairwise(sorted({low, high, *inner.tolist()})))


@kernel
def _sweep(
    job: int,
    low: int,
    high: int,
    last: bool,
    ends: Ints,
    tree: tuple[Ints, Ints, Ints, Ints, Indices],
    block: tuple[Ints, Ints, Ints, Ints],
    values: Numbers,
    exponents: Any,
    path: Ints,
    labels: Numbers,
    scales: Any,
    store: Numbers,
    store_scales: Any,
    sums: Numbers,
    sum_scales: Any,
    loading: Any,
) -> None:
    """Go on from the vertices in `path`, which -1 ends. A wide pull has the opposite of its label's exponent."""
    parent, first, depth, start, level = tree
    offset, first_pair, partner, common = block
    if loading is not None:
        trips, smallest, pulls, store_pulls, flow = loading
    height = 0
    while path[height] >= 0:
        height += 1
    for end in range(low, high + last):
        vertex = ends[end] if end < high else -1
        while height and vertex < first[path[height - 1]]:
            height -= 1
            if loading is not None:  # noqa: SIM102
                if len(pulls):
                    own, stop = start[path[height]], start[path[height] + 1]
                    _hand_up(own, stop, level, values, exponents, labels, scales, pulls, flow)
            path[height] = -1
        if end == high:
            return
        length = depth[vertex] + 1
        for place in range(length - 1, height - 1, -1):
            path[place], vertex = vertex, parent[vertex]
        for place in range(height, length):
            _label(start[path[place]], start[path[place] + 1], level, values, exponents, labels, scales)
        height, label = length, labels[length - 1]

        if job == _KEEP:
            _copy(label[:length], store[offset[end] :])
            if exponents is not None:
                _copy(scales[length - 1, :length], store_scales[offset[end] :])
        elif job == _RETURN:
            if loading is not None:
                _copy(store_pulls[offset[end] : offset[end] + length], pulls[length - 1])
        else:
            # The spare last row holds the powers of 2 that align a wide pair's terms.
            shifts = labels[len(labels) - 1]
            for pair in range(first_pair[end], first_pair[end + 1]):
                at, count, soon = partner[pair], common[pair], min(pair + 2, len(partner) - 1)
                # A city's store is far larger than the cache.
                for hub in range(0, common[soon], LANES):
                    prefetch(store, partner[soon] + hub)
                    if loading is not None:
                        prefetch(store_pulls, partner[soon] + hub)
                if exponents is not None:
                    both = store_scales[at:], scales[length - 1]
                if loading is None:
                    if exponents is None:
                        sums[pair] = meeting.complex_dot(store[at:], label, count)
                    else:
                        sums[pair], sum_scales[pair] = meeting.complex_wide_dot(store[at:], label, count, both)
                else:
                    if exponents is None:
                        sums[pair] = meeting.dot(store[at:], label, count)
                    else:
                        sums[pair], sum_scales[pair] = meeting.wide_dot(store[at:], label, count, both, shifts)
                    if len(pulls) and sums[pair] >= smallest:
                        share, pulled = trips[pair] / sums[pair], (store_pulls[at:], pulls[length - 1])
                        if exponents is None:
                            meeting.pull(share, store[at:], label, count, pulled, None)
                        else:
                            meeting.pull(share, store[at:], label, count, pulled, shifts)


@summing
def _label(own: int, stop: int, level: Indices, values: Numbers, exponents: Any, labels: Numbers, scales: Any) -> None:
    depth = np.int64(level[own])
    label = labels[depth]
    for hub in range(depth):
        label[hub] = 0
    label[depth] = values[own]
    if exponents is None:
        for slot in range(own + 1, stop):
            weight, other = values[slot], labels[level[slot]]
            if weight.real > 0:
                for hub in range(np.int64(level[slot]) + 1):
                    label[hub] += weight * other[hub]
    else:
        scale = scales[depth]
        for hub in range(depth):
            scale[hub] = NOTHING
        scale[depth] = 0
        for slot in range(own + 1, stop):
            exponent, other_scale = exponents[slot], scales[level[slot]]
            if values[slot].real > 0:
                for hub in range(np.int64(level[slot]) + 1):
                    scale[hub] = max(scale[hub], exponent + other_scale[hub])
        for slot in range(own + 1, stop):
            weight, other = values[slot], labels[level[slot]]
            exponent, other_scale = exponents[slot], scales[level[slot]]
            if weight.real > 0:
                for hub in range(np.int64(level[slot]) + 1):
                    label[hub] += weight * (other[hub] * power(exponent + other_scale[hub] - scale[hub]))
        for hub in range(depth + 1):
            label[hub], scale[hub] = normalised(label[hub], scale[hub])


@summing
def _hand_up(
    own: int,
    stop: int,
    level: Indices,
    values: Floats,
    exponents: Any,
    labels: Floats,
    scales: Any,
    pulls: Floats,
    flow: Floats,
) -> None:
    depth = np.int64(level[own])
    pull = pulls[depth]
    flow[own] += pull[depth] * labels[depth, depth]
    for slot in range(own + 1, stop):
        weight, other, other_pull, total = values[slot], labels[level[slot]], pulls[level[slot]], 0.0
        if weight > 0:
            if exponents is not None:
                exponent, scale, other_scale = exponents[slot], scales[depth], scales[level[slot]]
            for hub in range(np.int64(level[slot]) + 1):
                part = weight * pull[hub]
                if exponents is not None:
                    part *= power(exponent + other_scale[hub] - scale[hub])
                other_pull[hub] += part
                total += part * other[hub]
            flow[slot] += total
    for hub in range(depth + 1):
        pull[hub] = 0


@inline
def _copy(source: Numbers, target: Numbers) -> None:
    for hub in range(len(source)):
        target[hub] = source[hub]
