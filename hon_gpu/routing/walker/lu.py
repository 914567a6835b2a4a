"""Solve x = b + P x, and its transpose, for many right-hand sides at once.

Nothing is pivoted and only the pivots subtract, so even the smallest entries of x have a small relative error, and an
entry with no way to b is exactly 0. Each right-hand side is a column, or lane, so the innermost loops vectorise.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hon_gpu.errors import LimitError
from hon_gpu.routing.walker.elimination import Elimination, SparseRows, Triangles
from hon_gpu.support.arrays import Floats, Ints
from hon_gpu.support.jit import kernel

TOLERANCE = 1e-13
"""Iteration ends when no entry changes by more than this share."""
MAX_SWEEPS = 100_000

_NEGLIGIBLE = 1e-300
_Valued = tuple[Ints, NDArray[np.uint32], Floats]


class SparseLU:
    """The factors of I − P, where P has `weights` on the planned edges."""

    def __init__(self, plan: Elimination, weights: Floats) -> None:
        self._plan = plan
        self._entries = np.zeros(len(plan.entries.column))
        self._entries[plan.edge_slot] = weights
        self._scale, self._ones = np.empty(len(plan.rank)), np.ones(len(plan.rank))
        pattern = plan.entries.start, plan.upper_start, plan.entries.column
        self.converges = _factorise(*pattern, self._entries, self._scale, np.zeros(len(plan.rank)))
        """False where elimination shows that the weights of ever longer walks add up to infinity."""

    def solve(self, lanes: Floats, *, transposed: bool = False) -> Floats:
        """Overwrite `lanes`, of shape [states, right-hand sides], with the solutions, and return it."""
        if self._solve(lanes, transposed, MAX_SWEEPS) < 0:
            raise LimitError(
                f"flows did not converge in {MAX_SWEEPS:,} sweeps: the layer is too dense to factorise, and its "
                "trips are too long to iterate; use a lower order or a smaller discount"
            )
        return lanes

    def work(self, most_sweeps: int) -> float:
        """The entries that one lane's solve reads, by trial. Infinite if it diverges, or takes more sweeps."""
        lane = np.ones((len(self._scale), 1))
        sweeps = self._solve(lane, False, most_sweeps) if self.converges else -1
        if sweeps < 0 or not np.isfinite(lane).all():
            return np.inf
        return len(self._entries) + sweeps * len(self._plan.forward.core.column)

    def _solve(self, lanes: Floats, transposed: bool, most_sweeps: int) -> int:
        """Return the sweeps over the core, or -1 where they were too few."""
        inward, core, outward = self._transposed if transposed else self._forward
        size, eliminated, sweeps = len(lanes), self._plan.eliminated, 0
        _substitute(*inward, self._scale, lanes, 0, eliminated, 1)
        if eliminated < size:
            _substitute(*inward, self._ones, lanes, eliminated, size, 1)
            sweeps = _iterate(
                *core, self._scale, lanes[eliminated:].copy(), lanes, np.empty(lanes.shape[1]), most_sweeps
            )
        _substitute(*outward, self._ones, lanes, eliminated - 1, -1, -1)
        return sweeps

    @cached_property
    def _forward(self) -> tuple[_Valued, _Valued, _Valued]:
        return self._with_values(self._plan.forward)

    @cached_property
    def _transposed(self) -> tuple[_Valued, _Valued, _Valued]:
        return self._with_values(self._plan.transposed)

    def _with_values(self, triangles: Triangles) -> tuple[_Valued, _Valued, _Valued]:
        def valued(rows: SparseRows) -> _Valued:
            return rows.start, rows.column, self._entries[rows.slot]

        outward = valued(triangles.outward)
        outward[2][:] *= np.repeat(self._scale, np.diff(outward[0]))
        return valued(triangles.inward), valued(triangles.core), outward


@kernel
def _factorise(
    start: Ints, upper_start: Ints, column: NDArray[np.uint32], entries: Floats, scale: Floats, row: Floats
) -> bool:
    """Add to each entry the walks through states eliminated earlier. `scale` is 1 / (1 − the walks that return)."""
    for state in range(len(scale)):
        for slot in range(start[state], start[state + 1]):
            row[column[slot]] = entries[slot]
        for slot in range(start[state], upper_start[state]):
            through = column[slot]
            weight = row[through] * scale[through]
            if weight > 0:
                for onward in range(upper_start[through], start[through + 1]):
                    if column[onward] != through and entries[onward] > 0:
                        row[column[onward]] += weight * entries[onward]
        for slot in range(start[state], start[state + 1]):
            entries[slot] = row[column[slot]]
        if not row[state] < 1:
            return False
        scale[state] = 1 / (1 - row[state])
    return True


@kernel
def _substitute(
    start: Ints,
    column: NDArray[np.uint32],
    value: Floats,
    scale: Floats,
    x: Floats,
    first: int,
    stop: int,
    step: int,
) -> None:
    for state in range(first, stop, step):
        row = x[state]
        for slot in range(start[state], start[state + 1]):
            weight, other = value[slot], x[column[slot]]
            if weight > 0:
                for lane in range(len(row)):
                    row[lane] += weight * other[lane]
        factor = scale[state]
        if factor != 1:
            for lane in range(len(row)):
                row[lane] *= factor


@kernel
def _iterate(
    start: Ints,
    column: NDArray[np.uint32],
    value: Floats,
    scale: Floats,
    given: Floats,
    x: Floats,
    total: Floats,
    most_sweeps: int,
) -> int:
    """Gauss-Seidel on the last rows of `x`, which only ever grow. Sweeps alternate in direction."""
    first = len(x) - len(given)
    for sweep in range(most_sweeps):
        changes = 0
        for place in range(len(given)):
            state = len(x) - 1 - place if sweep % 2 else first + place
            row, own = x[state], given[state - first]
            for lane in range(len(row)):
                total[lane] = own[lane]
            for slot in range(start[state], start[state + 1]):
                weight, other = value[slot], x[column[slot]]
                if weight > 0:
                    for lane in range(len(row)):
                        total[lane] += weight * other[lane]
            for lane in range(len(row)):
                new = total[lane] * scale[state]
                changes += new - row[lane] > TOLERANCE * new + _NEGLIGIBLE
                row[lane] = new
        if not changes:
            return sweep + 1
    return -1


def edge_products(tail: Ints, head: Ints, left: Floats, right: Floats) -> Floats:
    """For each edge, the sum over the lanes of left[tail] × right[head]."""
    products = np.empty(len(tail))
    _edge_products(tail, head, left, right, products)
    return products


@kernel
def _edge_products(tail: Ints, head: Ints, left: Floats, right: Floats, products: Floats) -> None:
    for edge in range(len(tail)):
        before, after, total = left[tail[edge]], right[head[edge]], 0.0
        for lane in range(len(before)):
            total += before[lane] * after[lane]
        products[edge] = total
