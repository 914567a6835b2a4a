"""Choose the columns of a table with one visit or one step a row, and bring its rows into one form."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hon_gpu.core.attributes import MODES, PEOPLE, plain_name
from hon_gpu.errors import InputError
from hon_gpu.io.text import headings
from hon_gpu.io.text.header import listed
from hon_gpu.io.text.ids import IdText
from hon_gpu.io.text.lines import flags
from hon_gpu.io.text.rows import Rows
from hon_gpu.io.text.table import Table
from hon_gpu.io.trips import trip_columns as names
from hon_gpu.io.trips.options import ReadOptions
from hon_gpu.io.trips.routes import UNIT
from hon_gpu.io.trips.runs import NIGHT_GAP
from hon_gpu.support.arrays import Floats
from hon_gpu.support.arrow import is_text
from hon_gpu.support.times import DAY, Times, as_numbers, counts_days, number_unit, numeric_times, parse_times

ATTRIBUTE = "."
"""Goes before the name of each of the user's columns, so that none clashes with ours."""

_SEQUENCE_NAME = re.compile(r"(seq|sequence|(?<![bc])order)$|^(seq|step|visit|point)(idx|index|no|nr|num|number)$")
_TIME_NAME = re.compile(r"timestamp|epoch|^(t|time)(ms|sec|secs|seconds|utc|unix)$")
_SPAN_NAME = re.compile(r"duration|travel|dwell|wait|delay")
_SAMPLED_ROWS = 200
_DAY_NAME = re.compile(r"(date|day|datum|tag|jour|fecha)(of(week|month|year)|name|no|nr|index|id)?$|^dow$")
_DAY = (
    r"^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|20\d\d[01]\d[0-3]\d"
    r"|(mon|tue|wed|thu|fri|sat|sun)([a-z]*day)?)$"
)
_OWNER_NAME = re.compile(
    r"(bus|veh(icle)?|car|truck|taxi|train|ship|vessel|mmsi|imo|plate|driver|device|card|user|person|agent|passenger|run)"
    r"(id|no|nr|number|name)?"
)
_SPANS = (
    ("arrival_time", "arrival", "enter_time", "entry_time", "start_time", "started_at"),
    ("departure_time", "departure", "exit_time", "leave_time", "end_time", "finished_at"),
)
_EXCEL_EPOCH = 25_569
"""1970-01-01, as a spreadsheet counts days."""


def trip_columns(table: Table, node: str, options: ReadOptions) -> list[str]:
    """Trips are often numbered anew for each day, person or vehicle, so those columns are a part of the key."""
    if options.trip_column and is_unset(table, options.trip_column[0]):
        return []
    if options.trip_column:
        return [table.named("trip_column=", name) for name in options.trip_column]
    trip = next((column for column in table.find_all(*headings.GROUPS) if column != node), None)
    if trip is None:
        return []
    if trip in table.find_all(*headings.TRIPS):
        wider = [table.find(*headings.SERVICE_DAYS), table.find(*PEOPLE, *headings.VEHICLES)]
    else:
        wider = [table.find(*headings.SERVICE_DAYS, "day")]
    return [*(column for column in wider if column and not table.sample.column(column).null_count), trip]


def is_unset(table: Table, name: str | None) -> bool:
    """Whether an option says that there is no such column."""
    return name == "none" and table.find(name) is None


class VisitColumns:
    """Reads the rows as `trip`, `node`, `place` and, where the table has them, a step's `head`, `sequence`,
    `weight` and the time: its two readings, `day_first` and `month_first`, its `zone`, and the `span` from it to the
    row's other time."""

    def __init__(self, table: Table, node: str, options: ReadOptions, head: str | None = None) -> None:
        self.table, self.node, self.head, self.options = table, node, head, options
        self.ids = IdText(table.name)
        self.trip = trip_columns(table, node, options)
        # OSMnx gives the steps of one route.
        if not (self.trip or options.trip_column or (head and (len(table.columns) == 2 or table.find("osmid")))):
            table.require("the trip", headings.GROUPS, "trip_column")
        in_rows = is_unset(table, options.time_column)
        self.time = None if in_rows else self._choose("time_column", headings.TIMES)
        self.sequence = self._choose(
            "sequence_column", headings.SEQUENCES + (() if self.time else headings.WEAK_SEQUENCES)
        )
        if self.time is None and self.sequence is None and not in_rows:
            self.time, self.sequence = self._unusual_order()
        if options.time_column and not options.sequence_column:
            self.sequence = None
        if options.max_gap is not None and self.time is None:
            self.time = table.require("the time, which max_gap= needs", headings.TIMES, "time_column")
        self.weight = names.weight_column(table, options, [node, head or node, *self.trip])
        self.timed = self.time is not None and (self.sequence in (None, self.time) or options.max_gap is not None)
        both = [table.find(*usual) for usual in _SPANS]
        self.other_time = both[both[0] == self.time] if self.time and self.time in both else None
        """Where rows have a start and an end, the one that is not `time`."""
        self.days = [name for name in self._attributes() if name != self.time and self._holds_days(name)]
        """The columns that may tell the runs of one id apart."""
        self.owners = [name for name in self.unexplained() if _OWNER_NAME.fullmatch(plain_name(name))]
        self.in_days = False
        """Whether the times are a spreadsheet's numbers of days."""
        self.date: str | None = None
        self.per_second: float | None = None
        self.dated: bool | None = None
        self.clock_only = False
        self.ruled_out: dict[str, str] = {}
        """For each reading of the dates that some cell does not fit, where that cell is."""
        self.last_place = 0
        self._describe()

    def arranged(self, rows: Rows) -> pa.Table:
        columns = {"trip": self._key(rows), **self._visited(rows), "place": rows.places}
        if self.time is not None:
            times = self._times(rows)
            columns |= {"day_first": times[0], "month_first": times[1], "zone": times.zone.astype(np.int32)}
        if self.time is not None and self.other_time is not None:
            columns["span"] = self._span(rows.column(self.time), rows.column(self.other_time))
        if self.sequence not in (None, self.time):
            columns["sequence"] = self._sequence(rows)
        if self.weight is not None:
            given = flags(rows.column(self.weight).is_valid())
            columns["weight"] = np.full(len(rows), np.nan)
            columns["weight"][given] = rows.filter(given).weights(self.weight)
        columns |= {ATTRIBUTE + name: rows.column(name) for name in self._attributes()}
        if self.in_days:
            columns[f"{ATTRIBUTE}{self.time}"] = pa.array(np.round(times.day_first).astype("datetime64[s]"))
        if self.time is not None and self.table.find("departure") is None:
            columns[f"{ATTRIBUTE}departure"] = columns.pop(ATTRIBUTE + self.time, rows.column(self.time))
        self.last_place = int(rows.places[-1])
        return pa.table(columns)

    def readings(self) -> list[str]:
        """The readings of the dates that fit all the rows so far."""
        wanted = {None: ["day_first", "month_first"], True: ["day_first"], False: ["month_first"]}
        return [reading for reading in wanted[self.options.day_first] if reading not in self.ruled_out]

    def instants(self, visits: pa.Table) -> Floats | None:
        """The times of rows that are sorted by their sequence numbers, with NaN for any that cannot be read."""
        if self.timed:
            return np.asarray(visits[self.readings()[0]].to_numpy())
        if self.time is None:
            return None
        both = [visits[reading].to_numpy() for reading in self.readings()]
        return np.asarray(min(both, key=lambda times: (np.isnan(times).sum(), np.ptp(np.nan_to_num(times)))))

    def unexplained(self) -> list[str]:
        """The columns that the reading does not use, and that have no reason to change within a trip."""
        used = (self.time, *self.trip, *self.days, *self.table.find_all(*MODES, "departure"))
        return [name for name in self._attributes() if name not in used]

    def _attributes(self) -> list[str]:
        return [name for name in self.table.columns if name not in (self.node, self.head, self.weight, self.sequence)]

    def _visited(self, rows: Rows) -> dict[str, pa.Array]:
        if self.node == names.POINT:
            return {"node": rows.column(self.node)}
        ids = rows.ids(self.node)
        ids = ids if self.head is None else names.in_one_type([ids, rows.ids(self.head)])
        if self.table.from_text:
            ids = self.ids.clean(ids, lambda place: rows.where(place % len(rows)))
        return {"node": ids} if self.head is None else {"node": ids[: len(rows)], "head": ids[len(rows) :]}

    def _holds_days(self, column: str) -> bool:
        cells = self.table.sample.column(column)[:_SAMPLED_ROWS]
        if column in self.trip or cells.null_count or pa.types.is_nested(cells.type):
            return False
        if is_text(cells.type) and not pc.match_substring_regex(cells, _DAY, ignore_case=True).false_count:
            return True
        name = plain_name(column)
        return pa.types.is_date(cells.type) or bool(_DAY_NAME.search(name) and not re.search("ofday|holiday", name))

    def _choose(self, option: str, usual: tuple[str, ...]) -> str | None:
        if name := getattr(self.options, option):
            return self.table.named(f"{option}=", name)
        return next((column for column in self.table.find_all(*usual) if column not in (self.node, *self.trip)), None)

    def _unusual_order(self) -> tuple[str | None, str | None]:
        """The columns of time and of sequence, by a part of their names, or by holding times."""
        others = [column for column in self.table.columns if column not in (self.node, *self.trip)]
        full = [column for column in others if not self.table.sample.column(column).null_count]
        # A trip's start is a time too, but has fewer values.
        timed = filter(self._holds_instants, full)
        time = max(timed, key=lambda column: len(self.table.sample.column(column).unique()), default=None)
        numeric = (column for column in full if as_numbers(self.table.sample.column(column)) is not None)
        return time, next((column for column in numeric if _SEQUENCE_NAME.search(plain_name(column))), None)

    def _holds_instants(self, column: str) -> bool:
        cells, name = self.table.sample.column(column)[:_SAMPLED_ROWS], plain_name(column)
        if _SPAN_NAME.search(name) or not len(cells):
            return False
        if (numbers := as_numbers(cells)) is not None:
            # A point has few other numbers that, in seconds or their thousandths, could be dates from 2001 to 2039.
            seconds = numbers / number_unit(numbers)[1]
            recent = self.node == names.POINT and ((seconds > 1e9) & (seconds < 2.2e9)).all()
            return bool(_TIME_NAME.search(name) or (recent and 0 < np.ptp(seconds) < 400 * DAY))
        if is_text(cells.type):
            return not pc.match_substring(cells, ":").false_count and not np.isnan(parse_times(cells).clock).any()
        return bool(pa.types.is_timestamp(cells.type) or pa.types.is_time(cells.type))

    def _describe(self) -> None:
        table, by = self.table, self.sequence or self.time
        order = f"in the order of {by!r}" if by else "in the order of the rows"
        form = f"one visit a row, with the ids in {self.node!r}"
        form = form if self.head is None else f"one step a row (format=), from {self.node!r} to {self.head!r}"
        table.notes.insert(
            0,
            f"{form} (node_column=), grouped by {listed(self.trip)} (trip_column=), {order} (time_column=, "
            "sequence_column=)",
        )
        if self.time is None:
            return
        cells = table.sample.column(self.time)
        numbers = numeric_times(cells)
        unit, self.per_second = number_unit(np.zeros(0) if numbers is None else numbers)
        spans = self.options.max_gap is not None and self.options.max_gap > 1.25
        if numbers is not None and counts_days(numbers, lambda: self._key(table.sample), clock_too=spans):
            unit, self.per_second, self.in_days = "days, as a spreadsheet counts them", 1 / DAY, True
        if numbers is not None and (self.in_days or self.options.max_gap is not None):
            table.notes.append(f"the numbers in {self.time!r} are {unit}")
        date, dated = table.find("date"), parse_times(cells, self.per_second).dated.any()
        if date is None and self.node == names.POINT:
            date = next((day for day in self.days if parse_times(table.sample.column(day)[:1]).dated.any()), None)
        self.clock_only = numbers is None and not dated and date is None and not pa.types.is_duration(cells.type)
        if date not in (None, self.time, *self.trip) and not dated:
            self.date = date
            table.notes.append(f"the times are on the days in {date!r}")

    def _key(self, rows: Rows) -> pa.Array:
        for column in self.trip if self.table.from_text else ():
            self.ids.refuse_rounded(rows.column(column), rows.where)
        parts = [rows.required_ids(column) for column in self.trip] or [pa.array(np.zeros(len(rows), dtype=np.int8))]
        return pc.binary_join_element_wise(*(one.cast(pa.string()) for one in parts), UNIT) if parts[1:] else parts[0]

    def _sequence(self, rows: Rows) -> np.ndarray:
        assert self.sequence is not None
        values = rows.numbers(self.sequence)
        fault = f"{self.sequence!r} has no number, so the visit has no place in its trip"
        rows.refuse(~np.isfinite(values), lambda _: f"{fault}; fill it in, or sort by another column with time_column=")
        return values

    def _times(self, rows: Rows) -> Times:
        assert self.time is not None
        times = self._parse(rows, self.time, rows.column(self.time))
        if self.in_days:
            shift = np.where(times.dated, _EXCEL_EPOCH * DAY, 0)
            times = times._replace(day_first=times.day_first - shift, month_first=times.month_first - shift)
        if self.date is not None:
            days = self._parse(rows, self.date, _as_dates(rows.column(self.date)))
            later = times.day_first - days.clock
            times = Times(days.day_first + later, days.month_first + later, times.clock, days.dated)
        if not self.timed:
            return times
        self.dated = bool(times.dated[0]) if self.dated is None else self.dated
        if (odd := times.dated != self.dated).any() and as_numbers(rows.column(self.time)) is None:
            rows.refuse(odd, lambda _: f"{self.time!r} mixes times with and without a date; write them all in one way")
        return times

    def _span(self, cells: pa.Array, others: pa.Array) -> Floats:
        alike = cells.type == others.type and not pa.types.is_null(cells.type)
        differ = flags(pc.not_equal(cells, others)) if alike else np.ones(len(cells), bool)
        one, other = (parse_times(part.filter(differ), self.per_second).clock for part in (cells, others))
        span = np.where(flags(others.is_valid()), 0, np.nan)
        span[differ] = np.where(np.abs(other - one) > NIGHT_GAP, (other - one + DAY / 2) % DAY - DAY / 2, other - one)
        return span

    def _parse(self, rows: Rows, column: str, cells: pa.Array) -> Times:
        times = parse_times(cells, self.per_second if column == self.time else None)
        if not self.timed:
            return times
        if np.isnan(times.clock).any():
            row = int(np.argmax(np.isnan(times.clock)))
            value = f"{cells[row].as_py()!r:.60}" if cells[row].is_valid else "empty"
            raise InputError(
                f"{rows.where(row)}: {column!r} is {value}, which is no time; write seconds, 08:30:00 or "
                "2024-01-31 08:30:00, or name another column with time_column= or sequence_column="
            )
        for reading in self.readings():
            unfit = np.isnan(getattr(times, reading))
            if unfit.any():
                row = int(np.argmax(unfit))
                self.ruled_out[reading] = f"{rows.where(row)}: {cells[row].as_py()!r:.60}"
        if not self.readings():
            reasons = (f"{where} is not {name.replace('_', ' ')}" for name, where in self.ruled_out.items())
            raise InputError(f"{', and '.join(reasons)}; write all dates in one way, or check day_first=")
        return times


def _as_dates(cells: pa.Array) -> pa.Array:
    """As numbers, 20240131 and a spreadsheet's 45322 would be seconds."""
    numbers = as_numbers(cells)
    if numbers is not None and ((numbers >= 0) & (numbers < 100_000)).all():
        days = np.floor(numbers).astype(np.int32)
        return pa.array(np.where(days > _EXCEL_EPOCH, days - _EXCEL_EPOCH, days), pa.date32())
    cells = cells.cast(pa.string()) if pa.types.is_integer(cells.type) else cells
    return pc.replace_substring_regex(cells, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3") if is_text(cells.type) else cells
