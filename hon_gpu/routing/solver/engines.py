"""The three ways to make a pass: plain numbers on the CPU, wide numbers on the CPU, and kernels on a GPU."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol
from weakref import WeakKeyDictionary

import numpy as np
import torch

from hon_gpu.routing.solver import labels
from hon_gpu.routing.solver.cuda import passes
from hon_gpu.routing.solver.cuda.layout import DevicePairs, DeviceTree
from hon_gpu.routing.solver.elimination_tree import EliminationTree
from hon_gpu.routing.solver.factors import Factors, edge_volumes, factorise, solve
from hon_gpu.routing.solver.pairs import Pairs
from hon_gpu.routing.solver.wide import NOTHING, Numbers, logarithm, without_denormals
from hon_gpu.support.arrays import Floats, Ints, sum_by
from hon_gpu.support.device import GPU_TURN

LARGEST = 1e20
"""Where the walks from some vertex weigh more, plain numbers will not do."""
SMALLEST = 1e-285
"""Times the square of that weight, it is the least plain sum that cannot have lost a digit to underflow on the way."""

_SLOPE = 1e-18
_MOST_SLOTS_KEPT = 3_000_000

Advance = Callable[[float], None]
"""Is told of each share of the job that gets done."""


class Query(NamedTuple):
    """Find the pairs' sums, and either the volumes of their `trips` or the expected totals of the edges' `values`."""

    pairs: Pairs
    trips: Floats | None
    values: Floats

    def take(self, rows: Ints) -> "Query":
        return Query(self.pairs.take(rows), None if self.trips is None else self.trips[rows], self.values)

    def seconds(self) -> float:
        """Roughly how long it takes this machine's CPU."""
        return self.pairs.seconds(loading=self.trips is not None) * max(1, 3 * self.values.shape[1])


class Answer(NamedTuple):
    """A pair that is beyond the engine's range has the log sum −inf, and adds no volume."""

    logs: Floats
    totals: Floats
    volumes: Floats


class Arithmetic(Protocol):
    @property
    def smallest(self) -> float:
        """The least sum that is right."""

    def run(
        self, pairs: Pairs, trips: Floats | None, slopes: Floats | None, advance: Advance
    ) -> tuple[Numbers, Ints | None, Floats]:
        """The sums' mantissas and exponents, and the volumes. Each weight is multiplied by 1 + i × its slope."""


def answer(engine: Arithmetic, job: Query, advance: Advance) -> Answer:
    """Weights times 1 + iεv give a walk the factor 1 + iε × its total of v, for an ε whose square is negligible."""
    columns = job.values.shape[1]
    totals = np.zeros((len(job.pairs), columns))
    # A slope is so much smaller than its sum, and so underflows sooner.
    smallest = engine.smallest / (_SLOPE**2 if columns else 1)
    if not columns:
        sums, exponents, volumes = engine.run(job.pairs, job.trips, None, advance)
    for column, values in enumerate(job.values.T):
        slope = _SLOPE / (np.abs(values).max(initial=0) or 1)
        sums, exponents, volumes = engine.run(job.pairs, None, values * slope, lambda share: advance(share / columns))
        totals[:, column] = sums.imag / np.where(sums.real > 0, sums.real, 1) / slope
    return Answer(np.where(sums.real >= smallest, logarithm(sums, exponents), -np.inf), totals, volumes)


class Host:
    def __init__(self, plan: EliminationTree, edges: tuple[Ints, Ints], log_weights: Floats, *, wide: bool) -> None:
        self._plan, self._edges, self._log_weights, self._wide = plan, edges, log_weights, wide
        self._sloped: list[tuple[Floats, Factors]] = []

    @cached_property
    def factors(self) -> Factors:
        return factorise(self._plan, self._log_weights, wide=self._wide)

    @property
    def holds(self) -> bool:
        """Whether the sums converge, within the range of these numbers."""
        return self.factors.loops < 1 and self._most_walks <= LARGEST

    @property
    def smallest(self) -> float:
        return SMALLEST * self._most_walks**2

    @cached_property
    def _most_walks(self) -> float:
        """The greatest weight of all walks from one vertex. Wide numbers need no such bound."""
        return 1.0 if self._wide else float(self._solved(np.ones(len(self._plan.rank))).max(initial=1))

    def run(
        self, pairs: Pairs, trips: Floats | None, slopes: Floats | None, advance: Advance
    ) -> tuple[Numbers, Ints | None, Floats]:
        factors = self.factors if slopes is None else self._with_slopes(slopes)
        if trips is not None and not self._wide and _is_star(pairs, trips):
            return self._load_star(pairs, trips)
        sums, exponents, flows = labels.run_pass(factors, pairs, trips, self.smallest, advance)
        if trips is None or not sums.any():
            return sums, exponents, np.zeros(0 if trips is None else len(self._log_weights))
        return sums, exponents, edge_volumes(factors, flows)

    @without_denormals()
    def _load_star(self, pairs: Pairs, trips: Floats) -> tuple[Floats, None, Floats]:
        """Pairs that all share one end need only two solves: the walks at that end, and those at the others."""
        leaving, size = not np.ptp(pairs.origins), len(self._plan.rank)
        hub, others = (pairs.origins, pairs.destinations)[:: 1 if leaving else -1]
        at_hub = self._solved(sum_by(hub[:1], np.ones(1), size), transposed=leaving)
        shares = np.divide(trips, at_hub[others], out=np.zeros(len(trips)), where=at_hub[others] >= self.smallest)
        at_others = self._solved(sum_by(others, shares, size), transposed=not leaving)
        near, far = self._edges[:: 1 if leaving else -1]
        rank = self._plan.rank
        return at_hub[others], None, at_hub[rank][near] * (self.factors.edge_weights * at_others[rank][far])

    def _solved(self, values: Floats, *, transposed: bool = False) -> Floats:
        solve(self.factors, values, None, transposed=transposed)
        return values

    def sums_at(self, vertex: int, *, leaving: bool) -> Floats:
        """The log sums from every vertex to this one, or `leaving` it for every vertex, by rank. For wide numbers."""
        sums, exponents = np.zeros(len(self._plan.rank)), np.full(len(self._plan.rank), NOTHING)
        sums[vertex], exponents[vertex] = 1, 0
        solve(self.factors, sums, exponents, transposed=leaving)
        return logarithm(sums, exponents)

    def _with_slopes(self, slopes: Floats) -> Factors:
        """Each demand asks for the same length and time, so their factors are kept, where they are small."""
        factors = next((known for own, known in self._sloped if np.array_equal(own, slopes)), None)
        if factors is None:
            factors = factorise(self._plan, self._log_weights, wide=self._wide, slopes=slopes)
            self._sloped = [*self._sloped[-1:], (slopes, factors)] * (len(self._plan.above) <= _MOST_SLOTS_KEPT)
        return factors


def _is_star(pairs: Pairs, trips: Floats) -> bool:
    return not (np.ptp(pairs.origins) and np.ptp(pairs.destinations)) and bool(trips.min() >= 0)


class Resident:
    """What stays on a device from one weighing to the next."""

    def __init__(self, plan: EliminationTree, device: torch.device) -> None:
        self.tree = DeviceTree(plan, device)
        self._pairs: WeakKeyDictionary[Pairs, DevicePairs] = WeakKeyDictionary()

    def pairs(self, pairs: Pairs) -> DevicePairs:
        if pairs not in self._pairs:
            self._pairs[pairs] = DevicePairs(self.tree, pairs)
        return self._pairs[pairs]


class Gpu:
    def __init__(self, resident: Resident, log_weights: Floats) -> None:
        self._resident, self._log_weights = resident, log_weights
        self._factors = passes.DeviceFactors(resident.tree, log_weights)
        all_walks = self._factors.all_walks()
        self.holds, self.smallest = all_walks <= LARGEST, SMALLEST * min(all_walks, LARGEST) ** 2

    def run(
        self, pairs: Pairs, trips: Floats | None, slopes: Floats | None, advance: Advance
    ) -> tuple[Numbers, Ints | None, Floats]:
        factors = (
            self._factors if slopes is None else passes.DeviceFactors(self._resident.tree, self._log_weights, slopes)
        )
        arranged = self._resident.pairs(pairs)
        with GPU_TURN:
            sums, volumes = passes.run_pass(factors, arranged, trips, self.smallest, advance)
        return sums, None, volumes
