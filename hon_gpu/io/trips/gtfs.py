"""A GTFS feed, whose trips are in `stop_times.txt`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hon_gpu.errors import InputError
from hon_gpu.io.text.rows import Rows
from hon_gpu.io.text.source import Source, open_source
from hon_gpu.io.text.table import Table, open_table
from hon_gpu.support.arrays import Floats, Ints
from hon_gpu.support.times import parse_times

STOP_TIMES = "stop_times.txt"
FEED_FILES = frozenset(
    f"{name}.txt" for name in ("agency", "stops", "routes", "trips", "calendar", "calendar_dates", "frequencies")
)

_OF_TRIPS = ("route_id", "service_id", "direction_id")


def with_feed(source: Source, table: Table) -> Table:
    """A feed's stop times, with what its other files say of each trip. Any other table is returned as it is."""
    if (source.member or source.path.name).rpartition("/")[2] != STOP_TIMES or "trip_id" not in table.columns:
        return table
    trips, headways = (_beside(source, name) for name in ("trips.txt", "frequencies.txt"))
    added = [name for name in _OF_TRIPS if trips and name in trips.header.columns and name not in table.columns]
    runs = None if headways is None or "weight" in table.columns else _runs(headways)
    table.notes.append(
        "each trip of the GTFS feed counts once, on however many days it runs"
        + ", or once for each departure in frequencies.txt" * (runs is not None)
        + "; where='service_id=...' chooses days" * ("service_id" in added)
    )

    def parts(loud: bool, row_groups: Sequence[int] | None) -> Iterator[tuple[pa.Table, Ints]]:
        for data, lines in table.parts(loud, row_groups):
            ids = data["trip_id"].combine_chunks()
            if trips is not None:
                rows = pc.index_in(ids, trips.column("trip_id"))
                for name in added:
                    data = data.append_column(name, trips.column(name).take(rows))
            if runs is not None:
                data = data.append_column("weight", pa.array(runs[1]).take(pc.index_in(ids, runs[0])).fill_null(1))
            yield data, lines

    return replace(table, columns=[*table.columns, *added, *["weight"] * (runs is not None)], parts=parts, decimal=".")


def _beside(source: Source, name: str) -> Rows | None:
    """Another file of the feed, if it has rows."""
    if source.member is None:
        file = source.path.with_name(name)
        other = open_source(file) if file.is_file() and file.stat().st_size > 3 else None
    else:
        there = source.members().get(source.member.removesuffix(STOP_TIMES) + name, 0) > 3
        other = open_source(source.path, member=name) if there else None
    if other is None:
        return None
    table = open_table(other, known=["trip_id"], decimal=".")
    return rows if "trip_id" in table.columns and len(rows := table.read()) else None


def _runs(headways: Rows) -> tuple[pa.Array, Floats]:
    """The trips of frequencies.txt, and their departures: one at `start_time`, and none at `end_time`."""
    names = [headways.header.require("headways", [name]) for name in ("start_time", "end_time", "headway_secs")]
    start, end = (parse_times(headways.column(name)).clock for name in names[:2])
    headway = headways.numbers(names[2])
    if (wrong := ~((headway >= 1) & (end >= start))).any():
        raise InputError(
            f"{headways.where(int(np.argmax(wrong)))} needs a start_time, an end_time after it, and headway_secs "
            "above 0; correct the row"
        )
    trips = headways.required_ids("trip_id").dictionary_encode()
    departures = np.maximum(np.ceil((end - start) / headway), 1)
    return trips.dictionary, np.bincount(trips.indices.to_numpy(), departures).astype(np.float64)
