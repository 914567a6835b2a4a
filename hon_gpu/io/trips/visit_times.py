"""The times that trips keep from a table of visits or steps."""

import numpy as np
import pyarrow as pa

from hon_gpu.io.trips import trip_columns as names
from hon_gpu.io.trips.runs import NIGHT_GAP
from hon_gpu.io.trips.trip_rows import Sorted
from hon_gpu.io.trips.visit_columns import VisitColumns
from hon_gpu.support.arrays import Floats
from hon_gpu.support.times import DAY

LONGEST_DWELL = 300.0
"""A stay at a node that is stated, and longer than so many seconds, is an activity, and no part of the ride."""


class VisitTimes:
    def __init__(self, columns: VisitColumns) -> None:
        self.columns = columns
        self._kept: bool | None = None if columns.time else False
        self._on_nodes = columns.head is None and names.likely_ids(columns.table, columns.node) != "links"

    def of(self, visits: pa.Table, rows: Sorted) -> tuple[Floats, Floats] | None:
        """The local time at which each sorted row starts, and that at which it ends, if the table has both."""
        if self._kept is False:
            return None
        order, first, _, times = rows
        sizes = np.diff(starts := np.flatnonzero(first), append=len(order))
        if times is None:
            times = self.columns.instants(visits)
            assert times is not None
            times = times[order]
        if (midnights := ~first & (np.diff(times, prepend=0.0) < -NIGHT_GAP) & (times < DAY)).any():
            passed = midnights.cumsum()
            times = times + DAY * (passed - np.repeat(passed[starts], sizes))
        if self._kept is None:
            self._kept = self._are_times(times, np.diff(times, prepend=0.0)[~first])
            if not self._kept:
                return None
        # The zone in which a trip starts holds to its end, so that a change of the clocks adds no hour.
        times = times + np.repeat(visits["zone"].to_numpy()[order[starts]], sizes)
        if "span" not in visits.column_names:
            unknown = np.full(len(times), np.nan)
            arrivals = self.columns.head and self.columns.time in self.columns.table.find_all("arrival", "arrival_time")
            return (unknown, times) if arrivals else (times, unknown)
        span = visits["span"].to_numpy()[order]
        early, late = times + np.fmin(span, 0), times + np.maximum(span, 0)
        if self._on_nodes:
            stays = (late - early > LONGEST_DWELL) & ~np.append(first[1:], True)
            early = np.where(first, np.fmax(early, late), np.where(stays, np.nan, early))
        return early, late

    def _are_times(self, times: Floats, steps: Floats) -> bool:
        """A column that is called a time may hold the trip's start, a date, the visits' numbers or their durations."""
        steps, known = (one[~np.isnan(one)] if np.isnan(one.sum()) else one for one in (steps, times))
        sampled = self.columns.node in (names.POINT, "vehicle_edge")
        counts = len(steps) > 0 and (steps == 1).all() and known.max() < 1e8 and not sampled
        still = len(steps) > 0 and not steps.any()
        if (known[:10_000] % DAY).any() and not (counts or still) and 4 * (steps < 0).sum() <= len(steps):
            return True
        self.columns.table.notes.append(f"{self.columns.time!r} is not the time of each visit, so the trips keep none")
        return False
