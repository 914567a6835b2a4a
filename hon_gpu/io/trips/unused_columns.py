"""Check a reading of visits or points against the columns that it leaves unused, on its first rows."""

import numpy as np
import pyarrow as pa

from hon_gpu.io.text.source import Doubt
from hon_gpu.io.trips.runs import codes_of, combined, ordered
from hon_gpu.io.trips.trip_columns import POINT
from hon_gpu.io.trips.visit_columns import ATTRIBUTE, VisitColumns
from hon_gpu.matching.motion import Motion
from hon_gpu.support.arrays import Floats, Ints, changes, distinct
from hon_gpu.support.times import numeric_times

_SAMPLED_ROWS, _MOST_COLUMNS = 10_000, 50
_LONGEST_TRANSFER = 1800.0


def missing_key(columns: VisitColumns, visits: pa.Table, guessed: bool) -> str | None:
    """The column that must join a `guessed` key of the trips. What is less sure is noted as a doubt."""
    visits, notes = visits if columns.node == POINT else visits[:_SAMPLED_ROWS], columns.table.notes
    trip, times = codes_of(visits["trip"]), columns.instants(visits)
    order = ordered(trip, visits["sequence"].to_numpy() if "sequence" in visits.column_names else times)
    visits, trip = visits.take(order), trip[order]
    times = np.full(len(order), np.nan) if times is None else times[order]
    cells = {name: visits[ATTRIBUTE + name].combine_chunks() for name in columns.unexplained()[:_MOST_COLUMNS]}
    cells = {name: some for name, some in cells.items() if not (some.null_count or pa.types.is_nested(some.type))}
    parts = {name: combined(trip, codes_of(some)) for name, some in cells.items() if guessed}
    motion = Motion(np.column_stack(visits["node"].flatten()), times, trip) if columns.node == POINT else None
    if key := motion.traveller(parts) if motion else _owner(columns, parts, trip, times):
        return key
    unordered = not (columns.time or columns.sequence or columns.options.time_column)
    for name in cells if unordered else ():
        if _orders(numeric_times(cells[name]), trip, trip if motion else codes_of(visits["node"]), motion):
            cure = f"If it is the time, set time_column={name!r}; if the rows are right, time_column='none'"
            notes.append(Doubt(f"the rows keep their order, but that of {name!r} looks likelier. {cure}"))
            break
    return None


def _owner(columns: VisitColumns, parts: dict[str, Ints], trip: Ints, times: Floats) -> str | None:
    """A column whose values follow each other in a trip, after a long pause and as the wider key on its left."""
    within, gaps, place = ~changes(trip), np.diff(times, prepend=np.nan), columns.table.columns.index
    for name, part in parts.items():
        turns, key = changes(part) & within, ",".join(columns.trip)
        if 0 < turns.sum() == part.max() - trip.max() and (np.bincount(part) > 1).mean() > 0.8:
            pause, usual = np.median(gaps[turns]), np.median(gaps[within & ~turns])
            paused, wider = pause > max(_LONGEST_TRANSFER, 5 * usual), place(name) < place(columns.trip[-1])
            if paused and wider:
                return name
            if paused or (wider and not pause < 2 * usual):
                cure = f"If it tells trips apart, set trip_column={f'{key},{name}'!r}; if not, trip_column={key!r}"
                columns.table.notes.append(Doubt(f"{name!r} changes within a trip. {cure}"))
    return None


def _orders(values: Floats | None, trip: Ints, nodes: Ints, motion: Motion | None) -> bool:
    """Whether the numbers fall throughout each trip, or make the trips far shorter or more alike."""
    within = ~changes(trip)[1:]
    # A node's own height or population would sort the trips alike too.
    if values is None or not within.any() or combined(nodes, codes_of(pa.array(values))).max() == nodes.max():
        return False
    order, falls = ordered(trip, values), (np.diff(values)[within] < 0).sum() == within.sum() > 2
    by_value, by_row = (
        motion.length(rows) if motion else len(distinct((nodes[rows][:-1] * len(nodes) + nodes[rows][1:])[within]))
        for rows in (order, np.arange(len(order)))
    )
    return bool((np.diff(values[order])[within] > 0).mean() > 0.9 and (falls or by_value < 0.7 * by_row))
