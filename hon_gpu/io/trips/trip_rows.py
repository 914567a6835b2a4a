"""Decide which rows of a table of visits or steps are one trip, and put them in order."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from hon_gpu.errors import InputError
from hon_gpu.io.text import headings
from hon_gpu.io.text.header import listed
from hon_gpu.io.text.source import Doubt
from hon_gpu.io.trips import runs
from hon_gpu.io.trips.routes import UNIT
from hon_gpu.io.trips.runs import NIGHT_GAP, codes_of, combined, ordered
from hon_gpu.io.trips.visit_columns import ATTRIBUTE, VisitColumns
from hon_gpu.support.arrays import Flags, Floats, Ints, changes
from hon_gpu.support.times import DAY

_SAMPLED_ROWS = 20_000


class Sorted(NamedTuple):
    order: Ints
    """The rows, trip by trip. The other fields are in this order."""
    first: Flags
    pauses: Flags
    """Marks the visits that follow a pause of more than `max_gap`."""
    times: Floats | None = None


class TripRows:
    """Sorts tables that hold all the rows of their trips."""

    def __init__(self, columns: VisitColumns) -> None:
        self.columns, self.options, self.table = columns, columns.options, columns.table
        self.skipped: Counter[str] = Counter()
        self._daily: str | None = None
        """Whether ids are used again each day, for "short" runs or for "long" ones."""
        self._doubted: set[str] = set()

    def sort(self, visits: pa.Table) -> Sorted:
        trip = visits["trip"].combine_chunks().dictionary_encode().indices.to_numpy()
        if trip.max() + 1 == len(trip) > 1:
            self._refuse_row_numbers()
        if "sequence" in visits.column_names:
            rows = self._sorted(visits, trip)
            repeated = ~rows.first & ~changes(visits["sequence"].to_numpy()[rows.order])
            return self._sorted_in_runs(visits, trip, rows.order[repeated]) if repeated.any() else rows
        rows = self._sorted(visits, self._by_day(visits, trip))
        times = rows.times
        if times is not None and self.columns.dated and self.options.max_gap is None:
            rows = rows._replace(first=rows.first | self._new_days(visits, rows.order, rows.first, times))
        if not self.options.trip_column:
            self._check_owners(visits, rows)
        if times is None:
            return rows
        if not self.options.time_column and (row := runs.against_the_rows(rows.order, rows.first, times)) is not None:
            self._doubt(
                "order",
                f"{self.where(visits, row)}: the times disagree with the order of the rows, and the visits are "
                f"sorted by time. If that is right, set time_column={self.columns.time!r}; if the rows are, as after a "
                "change of the clocks, time_column='none'; if trips share an id, name all that tells them apart with "
                "trip_column=",
            )
        return rows

    def where(self, visits: pa.Table, row: int | np.integer) -> str:
        trip = str(visits["trip"][int(row)].as_py()).replace(UNIT, ", ")
        return f"{self.table.where(visits['place'][int(row)].as_py())}, trip {trip!r:.60}"

    def _doubt(self, kind: str, text: str) -> None:
        if kind not in self._doubted:
            self._doubted.add(kind)
            self.table.notes.append(Doubt(text))

    def _refuse_row_numbers(self) -> None:
        """A column called `id` may number the rows, and not the trips."""
        if self.columns.trip == [self.table.find("id")] and not self.options.trip_column:
            raise InputError(
                f"{self.table.name}: {self.columns.trip[0]!r} differs in every row, so it does not tell which visits "
                f"form a trip; name the column that does with trip_column=, among {listed(self.table.columns)}"
            )

    def _sorted(self, visits: pa.Table, trip: Ints) -> Sorted:
        sequence = visits["sequence"].to_numpy() if "sequence" in visits.column_names else None
        if not self.columns.timed:
            order = ordered(trip, sequence)
            return Sorted(order, changes(trip[order]), np.zeros(len(trip), dtype=bool))
        first, *others = (visits[reading].to_numpy() for reading in self.columns.readings())
        result = self._sorted_in_time(trip, sequence, first)
        for times in others:
            if not np.array_equal(first, times):
                other = self._sorted_in_time(trip, sequence, times)
                differs = (result.order != other.order) | (result.pauses != other.pauses)
                if differs.any():
                    raise InputError(
                        f"{self.where(visits, result.order[np.argmax(differs)])}: the dates could be day first or "
                        "month first, and that changes the trip; set day_first=True or day_first=False"
                    )
                # Midnight is a short pause in the right reading, and one of a month in the other.
                result = min(result, other, key=_time_under_way)
        if not others and self.options.day_first is None:
            self.table.notes.append(f"the dates are {self.columns.readings()[0].replace('_', ' ')} (day_first=)")
        return result

    def _sorted_in_time(self, trip: Ints, sequence: Floats | None, times: Floats) -> Sorted:
        order = ordered(trip, times if sequence is None else sequence)
        same_trip = ~changes(trip[order])
        gaps = np.diff(times[order], prepend=0.0)
        if self.columns.clock_only and sequence is not None:
            gaps = np.where(gaps < -NIGHT_GAP, gaps + DAY, gaps)
        elif self.columns.clock_only and self.columns.sequence is None:
            evening = same_trip & (gaps > NIGHT_GAP) & (times[order] < DAY)
            if evening.any():
                self.table.notes.append(
                    "trips with times before and after midnight run through it; name the time column in "
                    "sequence_column= to sort by the clock alone"
                )
                dusk = np.full(len(trip), -np.inf)
                dusk[trip[order[evening]]] = times[order[evening]]
                times = np.where(times < dusk[trip], times + DAY, times)
                order = ordered(trip, times)
                gaps = np.diff(times[order], prepend=0.0)
        if sequence is None and (same_trip & (gaps == 0)).any():
            self.table.notes.append("visits of one trip at the same time keep the order of the rows")
        return Sorted(order, ~same_trip, same_trip & (gaps > (self.options.max_gap or np.inf)), times[order])

    def _by_day(self, visits: pa.Table, trip: Ints) -> Ints:
        """For days that the times do not include, such as weekdays."""
        if self.columns.dated:
            return trip
        clock = visits["day_first"].to_numpy() if self.columns.timed else None
        for column in self.columns.days:
            days = runs.by_day(trip, codes_of(visits[ATTRIBUTE + column]), clock if self.columns.clock_only else None)
            if days.max() == trip.max():
                continue
            if (np.bincount(days) > 1).mean() > 0.5:
                return days if self._parts_days(repr(column)) else trip
            if clock is not None and not self.options.trip_column:
                self._doubt(
                    "days",
                    f"{column!r} changes within trips, but their visits are sorted by {self.columns.time!r} alone; "
                    "set time_column='none' to keep the order of the rows, or add the day to trip_column=",
                )
        return trip

    def _new_days(self, visits: pa.Table, order: Ints, first: Flags, times: Floats) -> Flags:
        """Marks where a trip's id is used again on another day. The first trips that last so long decide."""
        # GPS points are packed as bytes, and are cut at long pauses when they are matched.
        if pa.types.is_struct(visits["node"].type) or not runs.any_last_long(first, times):
            return first
        # A column of dates is itself a sign of daily runs.
        resumed, moving, daily = runs.overnight(first, times, 0 if self.columns.days else NIGHT_GAP)
        if not resumed.any():
            return first
        next_day, again = runs.repeated_days(first, times, codes_of(visits["node"])[order])
        most = np.count_nonzero(resumed) / 2
        if self._daily is None:
            self._daily = ""
            shown = "short" if daily.sum() > most else "long" if again.sum() > max(next_day.sum(), most / 2) / 2 else ""
            # One vehicle's track may well go on for days.
            numbered = self.columns.days or {*self.columns.trip} & {*self.table.find_all(*headings.TRIPS, "id")}
            if shown and (numbered or self.options.trip_column):
                self._daily = shown if self._parts_days("the date") else ""
            elif not self.options.trip_column and max(moving.sum(), 2 * next_day.sum()) > most:
                self._doubt(
                    "days",
                    f"{self.where(visits, order[np.argmax(moving | next_day)])} goes on after a night's pause, and is "
                    f"read as one trip. If it is, set trip_column={','.join(self.columns.trip)!r}; if not, cut it with "
                    "max_gap='3h'",
                )
        return {"short": resumed, "long": next_day}.get(self._daily, first)

    def _parts_days(self, day: str) -> bool:
        """Whether to part the runs that the data show. The user's own choice of columns stands."""
        cause = f"trips' ids are used again when {day} changes"
        if not self.options.trip_column:
            self.table.notes.append(f"{cause}, so each day's run is a trip (trip_column=)")
        elif self.options.max_gap is None:
            self._doubt(
                "days",
                f"{cause}, but the runs are read as one trip; add the day's column to trip_column=, or cut "
                "them with max_gap=",
            )
        return not self.options.trip_column

    def _check_owners(self, visits: pa.Table, rows: Sorted) -> None:
        """Ask about a column that seems to tell apart trips with one id, as a vehicle's number does."""
        places = visits["place"].to_numpy()[rows.order]
        if not (self.columns.owners or (np.diff(places, prepend=0)[~rows.first] != 1).any()):
            return
        trip, trips = rows.first.cumsum() - 1, np.count_nonzero(rows.first)
        # A block is a stretch of the file in which one trip goes forward. A shuffled table has none.
        sample = np.argsort(places[:_SAMPLED_ROWS], kind="stable")
        blocks = changes(trip[sample]) | (np.diff(places[sample], prepend=0) != 1) | (np.diff(sample, prepend=0) < 0)
        in_blocks = trip[sample].max() + 1 < np.count_nonzero(blocks) <= len(sample) / 2
        for column in self.columns.unexplained() if in_blocks else self.columns.owners:
            owner = codes_of(visits[ATTRIBUTE + column].take(rows.order))
            parts = combined(trip, owner)
            if parts.max() + 1 == trips or (np.bincount(parts) > 1).mean() <= 0.5:
                continue
            # A traveller who changes vehicles uses one after the other.
            at_once = np.count_nonzero(changes(parts)) - trips >= 1.5 * (parts.max() + 1 - trips)
            listed_apart = in_blocks and (changes(parts[sample]) == blocks).mean() > 0.95
            named = column in self.columns.owners
            if (named and at_once) or (listed_apart and (named or at_once or rows.times is None)):
                key = ",".join(self.columns.trip)
                raise InputError(
                    f"{self.where(visits, rows.order[np.argmax(changes(owner) & ~rows.first)])} changes its "
                    f"{column!r}; set trip_column={f'{key},{column}'!r} if that tells trips apart, or else "
                    f"trip_column={key!r}"
                )

    def _sorted_in_runs(self, visits: pa.Table, trip: Ints, repeats: Ints) -> Sorted:
        """Sort trips in which a sequence number repeats. Only a row that equals another in every cell is dropped."""
        rows = np.flatnonzero(np.isin(trip, trip[repeats]))
        part, owner = visits.take(rows), trip[rows]
        cells = pd.DataFrame({name: codes_of(part[name]) for name in part.column_names if name != "place"})
        copies = cells.duplicated().to_numpy()
        clash = cells.duplicated(["trip", "sequence"]).to_numpy() & ~copies
        unsettled, run = np.isin(owner, owner[clash]), np.zeros(len(trip), dtype=np.int64)
        if clash.any():
            for among in [unsettled, unsettled & ~copies][: 1 + copies.any()]:
                if (found := self._runs(part.filter(among), owner[among])) is not None:
                    run[rows[among]], copies = found, copies & ~among
                    break
            else:
                copies = self._one_visit_each(part, owner, cells, clash)
        elif copies.sum() * 2 >= len(trip):
            self._doubt(
                "copies",
                "half of the rows or more repeat another in every cell, and are left out; if they are further runs "
                "of a trip, add a column with each run's date",
            )
        self.skipped["rows that repeat another"] += int(copies.sum())
        kept = np.delete(np.arange(len(trip)), rows[copies])
        result = self._sorted(visits.take(kept), combined(trip, run)[kept])
        return result._replace(order=kept[result.order])

    def _runs(self, visits: pa.Table, trip: Ints) -> Ints | None:
        sequence, times = visits["sequence"].to_numpy(), self.columns.instants(visits)

        def readings() -> Iterator[tuple[Ints, str]]:
            for column in self.columns.days:
                yield combined(trip, codes_of(visits[ATTRIBUTE + column])), f"on each day in {column!r}"
            if times is not None and not np.isnan(times).any():
                yield runs.restarting(trip, sequence, np.lexsort((sequence, times, trip))), "as time goes on"
            yield runs.restarting(trip, sequence, ordered(trip, None)), "in the order of the rows"

        # Logs miss stops, so not every run need start at the first.
        for share in (1.0, 0.6):
            for found, how in readings():
                if runs.are_runs(found, trip, sequence, times, share):
                    self.table.notes.append(
                        f"{self.columns.sequence!r} starts again {how}, so each run under one id is a trip "
                        "(trip_column=)"
                    )
                    return found
        return None

    def _one_visit_each(self, visits: pa.Table, trip: Ints, cells: pd.DataFrame, clash: Flags) -> Flags:
        """Marks the further rows of one visit, such as its departure after its arrival, if the user has said so."""
        again = cells.duplicated(["trip", "sequence"]).to_numpy()
        ids = [name for name in ("node", "head") if name in cells]
        same_id = (again == cells.duplicated(["trip", "sequence", *ids]).to_numpy()).all()
        if same_id and self.options.merge_repeats:
            return np.asarray(again)
        sequence = visits["sequence"].to_numpy()
        telling = (
            name.removeprefix(ATTRIBUTE)
            for name in cells
            if name.startswith(ATTRIBUTE) and name.removeprefix(ATTRIBUTE) in self.table.columns
            if runs.are_runs(combined(trip, cells[name].to_numpy()), trip, sequence, None, 0.6)
        )
        column = next(telling, None)
        cure = "name all the columns that tell trips apart with trip_column=, or sort by time with time_column="
        if column is not None:
            cure = f"if {column!r} tells trips apart, set trip_column={','.join([*self.columns.trip, column])!r}"
        if same_id:
            cure += "; if the rows are one visit, set merge_repeats=True"
        raise InputError(
            f"{self.where(visits, np.argmax(clash))} has two visits with the same {self.columns.sequence!r}; {cure}"
        )


def _time_under_way(rows: Sorted) -> float:
    assert rows.times is not None
    return float(np.diff(rows.times, prepend=0.0)[~rows.first].sum())
