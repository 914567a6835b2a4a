"""A GTFS feed, whose trips are in `stop_times.txt`."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hon_gpu.core.attributes import plain_name
from hon_gpu.core.filters import conditions
from hon_gpu.errors import InputError, LimitError
from hon_gpu.io.text.lines import flags
from hon_gpu.io.text.rows import Rows
from hon_gpu.io.text.source import Source, open_source
from hon_gpu.io.text.table import Table, open_table
from hon_gpu.io.text.typed_tables import Wanted
from hon_gpu.io.trips.options import ReadOptions
from hon_gpu.io.trips.trip_batch import TripBatch, TripInput
from hon_gpu.support.arrays import Flags, Ints, ranges
from hon_gpu.support.times import parse_times

STOP_TIMES = "stop_times.txt"
FEED_FILES = frozenset(
    f"{name}.txt" for name in ("agency", "stops", "routes", "trips", "calendar", "calendar_dates", "frequencies")
)
MAX_DEPARTURES = 1_000_000

_OF_TRIPS = ("route_id", "service_id", "direction_id")
_WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def with_feed(source: Source, table: Table, options: ReadOptions, as_trips: Callable[..., TripInput]) -> TripInput:
    """A feed's stop times on one day, with what its other files say of each trip. Any other table is read as it is."""
    if (source.member or source.path.name).rpartition("/")[2] != STOP_TIMES or "trip_id" not in table.columns:
        return as_trips(table, options)
    trips, headways = (_beside(source, name, "trip_id") for name in ("trips.txt", "frequencies.txt"))
    added = [name for name in _OF_TRIPS if trips and name in trips.header.columns and name not in table.columns]
    chosen = any(plain_name(str(test.name)) == "serviceid" for test in conditions(options.where))
    day = options.service_day or ("all" if chosen else None)
    idle = None if trips is None or day == "all" else _idle(source, trips, day, table.notes)
    if idle is None and day not in (None, "all"):
        raise InputError(f"{source.name} has no calendar beside it, so service_day= does not apply")
    if idle is None:
        table.notes.append("each trip of the GTFS feed counts once, on however many days it runs")

    def parts(loud: bool, wanted: Wanted | None) -> Iterator[tuple[pa.Table, Ints]]:
        for data, lines in table.parts(loud, wanted):
            if trips is not None:
                rows = pc.index_in(data["trip_id"].combine_chunks(), trips.column("trip_id"))
                for name in added:
                    data = data.append_column(name, trips.column(name).take(rows))
                if idle is not None:
                    runs = ~flags(pa.array(idle).take(rows))
                    data, lines = data.filter(runs), lines[runs]
            yield data, lines

    joined = replace(table, columns=[*table.columns, *added], parts=parts, decimal=".")
    found = as_trips(joined, replace(options, service_day=None))
    if headways is None:
        return found
    starts = _departures(headways)
    table.notes.append("each departure in frequencies.txt is a trip")
    return replace(found, read=lambda _: ((_repeated(batch, starts), account) for batch, account in found.read(None)))


def _beside(source: Source, name: str, key: str) -> Rows | None:
    """Another file of the feed, if it has rows."""
    if source.member is None:
        file = source.path.with_name(name)
        other = open_source(file) if file.is_file() and file.stat().st_size > 3 else None
    else:
        there = source.members().get(source.member.removesuffix(STOP_TIMES) + name, 0) > 3
        other = open_source(source.path, member=name) if there else None
    if other is None:
        return None
    table = open_table(other, known=[key], decimal=".")
    return rows if key in table.columns and len(rows := table.read()) else None


def _idle(source: Source, trips: Rows, day: str | None, notes: list[str]) -> Flags | None:
    """Marks the trips that do not run on the day, or else on a typical weekday. None if there is no calendar."""
    weekly, single = (_beside(source, name, "service_id") for name in ("calendar.txt", "calendar_dates.txt"))
    if not (weekly or single) or "service_id" not in trips.header.columns:
        return None
    service, names = pd.factorize(trips.column("service_id").fill_null("").to_pandas())
    if day is None:
        starts = np.hstack([_dates(rows, name) for rows, name in ((weekly, "start_date"), (single, "date")) if rows])
        days = np.sort(starts)[(len(starts) - 1) // 2] + np.arange(-366, 366)
    elif pd.isna(date := pd.to_datetime(day, format="ISO8601", errors="coerce")):
        raise InputError(f"service_day must be a date such as '2024-05-14', or 'all', not {day!r:.60}")
    else:
        days = np.array([date.date()], "datetime64[D]")
    # The last row takes the services that no trip has.
    runs, weekday = np.zeros((len(names) + 1, len(days)), dtype=bool), (days.astype(np.int64) + 3) % 7
    if weekly:
        week = np.column_stack([weekly.numbers(weekly.header.require("weekdays", [name])) == 1 for name in _WEEK])
        valid = (days >= _dates(weekly, "start_date")[:, None]) & (days <= _dates(weekly, "end_date")[:, None])
        runs[names.get_indexer(weekly.texts("service_id"))] = week[:, weekday] & valid
    if single:
        place = pd.Index(days).get_indexer(_dates(single, "date"))
        added = single.numbers(single.header.require("exceptions", ["exception_type"])) == 1
        runs[names.get_indexer(single.texts("service_id"))[place >= 0], place[place >= 0]] = added[place >= 0]
    counts = np.einsum("s,sd->d", np.bincount(service), runs[:-1])
    if not counts.any():
        raise InputError(f"no trip of {source.name} runs on {day or 'any day'}; set service_day= to another, or 'all'")
    # Typical is the number of trips that most weekdays have, apart from holidays and the calendar's thin ends.
    usual = counts * (weekday < 5) if counts[weekday < 5].any() else counts
    best = int(np.argmax(usual == pd.Series(usual[2 * usual > usual.max()]).mode().max()))
    notes.append(
        f"the GTFS feed is read for {_WEEK[weekday[best]].title()}, {days[best]}{'' if day else ', a typical day'} "
        f"(service_day=), on which {counts[best]:,} of its {len(trips):,} trips run"
    )
    return np.asarray(~runs[service, best])


def _dates(rows: Rows, name: str) -> np.ndarray:
    dates = pc.strptime(rows.column(rows.header.require("dates", [name])), "%Y%m%d", "s", error_is_null=True)
    rows.refuse(flags(dates.is_null()), lambda _: f"{name} must be a date such as 20240514")
    return np.asarray(dates.to_numpy(), "datetime64[D]")


def _departures(headways: Rows) -> pd.DataFrame:
    """Those of frequencies.txt: one at `start_time`, and none at `end_time`."""
    names = [headways.header.require("headways", [name]) for name in ("start_time", "end_time", "headway_secs")]
    start, end = (parse_times(headways.column(name)).clock for name in names[:2])
    headway = headways.numbers(names[2])
    rule = "a headway needs a start_time, an end_time after it, and headway_secs above 0; correct the row"
    headways.refuse(~((headway >= 1) & (end >= start)), lambda _: rule)
    counts = np.maximum(np.ceil((end - start) / headway), 1)
    if counts.sum() > MAX_DEPARTURES:
        raise LimitError(f"{headways.header.name} has more departures than the limit of {MAX_DEPARTURES:,}")
    row, number = ranges(np.zeros(len(counts), np.int64), counts.astype(np.int64))
    trips = headways.required_ids("trip_id").take(row).to_pandas()
    return pd.DataFrame({"trip_id": trips, "start": start[row] + number * headway[row]})


def _repeated(batch: TripBatch, departures: pd.DataFrame) -> TripBatch:
    """The stop times of a trip with headways say only how long after its start it reaches each stop."""
    if not len(batch):
        return batch
    own = np.full(len(batch), np.nan) if batch.times is None else batch.times[batch.lengths.cumsum() - batch.lengths]
    runs = batch.attributes[["trip_id"]].assign(row=np.arange(len(batch)), own=own).merge(departures, "left", "trip_id")
    shift = (runs["start"] - runs.groupby("trip_id")["own"].transform("min")).fillna(0).to_numpy()
    batch = batch.take(runs["row"].to_numpy())
    starts = (runs["own"] + shift).fillna(runs["start"])[runs["start"].notna()].astype(int)
    attributes = batch.attributes.reset_index(drop=True)
    attributes.loc[starts.index, "departure"] = [f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}" for s in starts]
    times = None if batch.times is None else batch.times + np.repeat(shift, batch.lengths)
    return replace(batch, attributes=attributes, times=times, ends=None)
