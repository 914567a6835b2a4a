"""Load many closures in one pass of the solver, each on its own copy of the network.

Nobody answers to the delays, which overstates them. Nobody keeps a habit either. Without both, the result is exact.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hon_gpu.routing.assignment import Assignment
from hon_gpu.routing.closure import Closure
from hon_gpu.routing.loading import Part
from hon_gpu.support.arrays import Floats

_MOST_CLOSURES, _MOST_ENTRIES = 64, 2_000_000
"""Of a batch. Entries are those of the factors, and the legs."""


class ClosureBatches:
    """Of up to `size` closures, which is such that `count` of them fill their batches evenly."""

    def __init__(self, assignment: Assignment, count: int) -> None:
        self._assignment, walks = assignment, assignment.before.side.routes.graph.walks
        most = min(_MOST_CLOSURES, _MOST_ENTRIES // (len(walks.plan.above) + len(assignment.legs.pair))) or 1
        self.size = -(-count // -(-count // most))
        self._copies, self._shift = walks.copies(self.size), walks.size * np.arange(self.size)[:, None]

    def harms(self, closures: Sequence[Closure], values: Callable[[Part], Floats]) -> tuple[Floats, Floats]:
        """The trips that each closure cuts off, and the extra total of the edges' `values` for those that stay put."""
        assignment, before, count = self._assignment, self._assignment.before, len(closures)
        side, trips = before.side, assignment.legs.trips
        # Spare copies stay open, so that every batch has the same pairs, which are then arranged only once.
        utility, moved = np.tile(side.routes.utility, (self.size, 1)), np.zeros((self.size, len(trips)), bool)
        origin, destination, wanted = (np.tile(column, (self.size, 1)) for column in before.ends)
        for copy, closure in enumerate(closures):
            utility[copy, closure.steps(side.whole, side.previous, side.link)] = -np.inf
            (origin[copy], destination[copy], wanted[copy]), relocated = assignment.ends_after(side, closure)
            moved[copy] = ~np.isnan(relocated)
        sums = assignment.weigh(self._copies, utility.ravel())
        assert sums is not None, "a closure only takes walks away"

        lost, totals = np.zeros_like(moved), []
        for period, part in enumerate(before.parts):
            rows = part.rows
            source, sink = (np.ravel(column[rows] + self._shift) for column in before.ends[:2])
            logs, staying = sums.load(source, sink, np.ravel(trips[rows] * ~moved[:, rows]))
            lost[:, rows] = np.isinf(logs).reshape(self.size, -1) & ~moved[:, rows]
            copies, legs = np.nonzero(moved & wanted & (assignment.legs.period == period))
            source, sink = (end[copies, legs] + self._shift[copies, 0] for end in (origin, destination))
            logs, others = sums.load(source, sink, trips[legs])
            lost[copies, legs] = np.isinf(logs)
            staying, volumes = (one.reshape(self.size, -1)[:count] for one in (staying, staying + others))
            timed = (assignment.traffic.timed(side, replace(part, edge_volumes=one), period) for one in volumes)
            totals.append([own @ values(one) for own, one in zip(staying, timed, strict=True)])
        lost = lost[:count] & before.routed
        apart = lost | moved[:count]
        of_apart = apart @ (trips[:, None] * before.expected(values, np.asarray(apart.any(axis=0))))
        return lost @ trips, np.sum(totals, axis=0) - before.total(values) + of_apart
