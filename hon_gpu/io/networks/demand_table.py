"""Demand as a table: a row for each pair or trip, or a square matrix."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.attributes import plain_name
from hon_gpu.core.ids import examples, texts, to_index
from hon_gpu.core.journeys import LINK_ENDS
from hon_gpu.errors import InputError, LimitError
from hon_gpu.io.text import headings
from hon_gpu.io.text.layout import NUMBER
from hon_gpu.io.text.lines import flags
from hon_gpu.io.text.rows import Rows, objects
from hon_gpu.support.arrays import Flags, Floats
from hon_gpu.support.log import log
from hon_gpu.support.times import parse_times

_DESCRIPTIONS = ("id", "trip_id", "trip", "person", "person_id", "agent_id", "mode", "until", "time", "purpose")
_DEPARTURES = ("departure", "departure_time", "depart", "dep_time")
_MATSIM_COLUMNS = {"person", "dep_time", "start_link", "end_link"}
_TRAVELLERS = ("trip_id", "agent_id", "person_id", "vehicle_id", "trip", "agent", "person")
_NO_COUNT = re.compile(
    r"(?i)(^|[\W_])(id|x|y|lon|lat|km|min|year|day|hour|type|mode|purpose)($|[\W_])"
    r"|time|date|depart|arriv|durat|dist|length|cost|speed|sequence|route|path|period|^unnamed|^column 1$"
)

MAX_PAIRS = 25_000_000
"""Of a matrix's cells that hold trips: all those of 5,000 zones."""

DEMAND_ROLES = ("origin", "destination", "trips")
DEMAND_NAMES = (*(name for pair in headings.TRIP_ENDS for name in pair), *headings.AMOUNTS)


def demand_frame(origins: Any, destinations: Any, trips: Any, ids: str | None = None) -> pd.DataFrame:
    """`ids` is "links" or "zones" where the input says that it names those."""
    demand = pd.DataFrame()
    for name, end in (("origin", origins), ("destination", destinations)):
        demand[name] = pd.Series(end, dtype=end.dtype, copy=False) if isinstance(end, np.ndarray) else objects(end)
    demand["trips"] = np.asarray(trips, dtype=np.float64)
    demand.attrs = {"ids": ids} if ids else {}
    return demand


def matrix_demand(name: str, zones: Sequence[Any], blocks: Iterable[Floats], ids: str | None) -> pd.DataFrame:
    """The cells above 0 of a matrix that comes in blocks of rows. `zones` are its origins and its destinations."""
    parts = [(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int32), np.zeros(0))]
    for trips in blocks:
        parts.append(((used := trips > 0).sum(axis=1), np.nonzero(used)[1].astype(np.int32), trips[used]))
        if sum(len(part[2]) for part in parts) > MAX_PAIRS:
            raise LimitError(f"{name} has more pairs with trips than the limit of {MAX_PAIRS:,}; join some zones")
    counts, columns, amounts = map(np.concatenate, zip(*parts, strict=True))
    origins, destinations = (to_index(side).to_numpy() for side in zones)
    return demand_frame(np.repeat(origins, counts), destinations[columns], amounts, ids)


def with_period(demand: pd.DataFrame, departure: Any, until: Any = np.nan) -> pd.DataFrame:
    """Add each row's seconds where rows differ in them, and the `hours` that they cover. A single trip has no `until`.

    Where all rows share one period that starts after midnight, that is the demand's `begin`.

    >>> peaks = with_period(demand_frame("aa", "bb", [5, 5]), [25_200, 57_600], [28_800, 59_400])
    >>> peaks.attrs
    {'hours': 1.5}
    """
    start, stop = np.broadcast_arrays(np.array(departure, dtype=np.float64, ndmin=1), np.array(until, dtype=np.float64))
    lasting = stop > start
    if any(len(pd.unique(times)) > 1 for times in (start, stop)):
        demand = demand.assign(departure=start, **({"until": stop} if lasting.any() else {}))
    spans, moments = np.column_stack([start, stop])[lasting], np.unique(start[~lasting & ~np.isnan(start)])
    if len(moments) > 1:
        # The last departure also stands for the usual gap after it.
        spans = np.vstack([spans, [moments[0], moments[-1] + np.median(np.diff(moments))]])
    begin, end = np.sort(spans, axis=0).T
    if seconds := float((np.minimum(end, np.append(begin[1:], np.inf)) - begin).sum()):
        demand.attrs["hours"] = seconds / 3600
        if "departure" not in demand and begin[0]:
            demand.attrs["begin"] = float(begin[0])
    return demand


def by_car(name: str, modes: np.ndarray) -> Flags:
    """A MATSim run lists the trips of all modes, and only the cars' load the roads. One with no car keeps all."""
    cars = modes == "car"
    if cars.any() and not cars.all():
        log.warning("%s: only trips by car are read, and not those by %s", name, examples(np.unique(modes[~cars])))
    return np.asarray(cars | ~cars.any())


def read_demand_table(table: Rows, named: Mapping[str, str], form: str | None, *, file: bool) -> pd.DataFrame:
    ends = None if form == "matrix" else table.header.ends(DEMAND_ROLES, headings.TRIP_ENDS, named)
    if ends is None and form != "table" and (matrix := _from_matrix(table, must=form == "matrix")) is not None:
        return matrix
    ends = ends or _unnamed_ends(table)
    if set(table.header.columns) >= _MATSIM_COLUMNS and (mode := table.header.find("main_mode", "mode")) is not None:
        table = table.filter(by_car(table.header.name, table.words(mode)))
    origins, destinations = table.ends(*ends)
    column = _trips_column(table, named, ends)
    blank = flags(table.column(column).is_null()) if column and file else np.zeros(1, dtype=bool)
    trips = 1.0 if column is None else table.amounts(column, required=~blank)
    kinds = (kind for kind, word in (("zones", "zone|taz"), ("links", "link|edge")) if re.search(word, ends[0].lower()))
    demand = demand_frame(origins, destinations, trips, next(kinds, None))
    demand = demand.assign(**{name: table.labels(name) for name in LINK_ENDS.values() if name in table.header.columns})
    if (departure := table.header.find(*_DEPARTURES)) is not None:
        until = table.header.find("until")
        demand = with_period(demand, _clock(table, departure), _clock(table, until) if until else np.nan)
    if blank.any():
        log.warning("%s: %d rows are skipped, since their %r is blank", table.header.name, blank.sum(), column)
        demand.attrs["skipped"] = int(blank.sum())
    return demand


def _clock(table: Rows, column: str) -> Floats:
    """Seconds from midnight, or NaN. Small numbers may be hours, or in others' columns minutes or 0730."""
    numbers, doubtful = table.numbers(column, strict=False), 24 if column in ("departure", "until") else 3000
    if 0 < np.nan_to_num(numbers).max(initial=0) <= doubtful:
        return numbers * np.nan
    return parse_times(table.column(column)).clock


def _unnamed_ends(table: Rows) -> tuple[str, str]:
    """The first two of three columns, if they hold the same places."""
    names = table.header.columns
    if len(names) == 3 and not any(map(NUMBER.fullmatch, names)) and not re.match(r"(?i)d|to|ziel|nach", names[0]):
        one, other = (set(table.texts(name)) for name in names[:2])
        if len(one & other) >= max(len(one), len(other)) / 2:
            log.warning(
                "%s: trips are read as going from %r to %r; columns='origin=A,destination=B' names others",
                *(table.header.name, *names[:2]),
            )
            return names[0], names[1]
    raise InputError(
        f"{table.header.name} has no columns for origin and destination; it has {table.header.listing}. Name "
        "them with columns='origin=A,destination=B,trips=C', or with 'origin=column 1,destination=column 2,trips="
        "column 3' if it has no header"
    )


def _trips_column(table: Rows, named: Mapping[str, str], ends: tuple[str, str]) -> str | None:
    """None if each row is one trip."""
    if named.get("trips") == "1" and "1" not in table.header.columns:
        return None
    if (column := table.header.role("trips", headings.AMOUNTS, named)) is not None:
        return column
    described = {*ends, *LINK_ENDS.values(), *(table.header.find(name) for name in (*_DESCRIPTIONS, *_DEPARTURES))}
    others = [name for name in table.header.columns if name not in described]
    numeric = [name for name in others if np.isfinite(table.numbers(name, strict=False)).any()]
    counts = [name for name in numeric if not _NO_COUNT.search(name)]
    of_travellers = table.header.find(*_TRAVELLERS) is not None
    if not numeric or (not counts and of_travellers) or set(table.header.columns) >= _MATSIM_COLUMNS:
        return None
    if len(table.header.columns) == 3 and counts and len(set(zip(*map(table.texts, ends), strict=True))) == len(table):
        log.warning(
            "%s: %r is read as the number of trips; columns='trips=1' counts rows", table.header.name, counts[0]
        )
        return counts[0]
    likely = (counts or numeric)[0]
    raise InputError(
        f"{table.header.name} has no column of trips; it has {table.header.listing}. If {likely!r:.40} counts "
        f"them, give columns='trips={likely:.40}'; if each row is one trip, give columns='trips=1'"
    )


def _from_matrix(table: Rows, *, must: bool) -> pd.DataFrame | None:
    """None unless the ids down the side are those of the header, or it `must` be a matrix."""
    side, headings = table.header.columns[0], table.header.columns[1:]
    origins = table.labels(side, required=must)
    labels = texts(origins)
    if not must and len(set(labels) & set(headings)) < max(len(set(labels)) - 1, len(headings) - 1, 1):
        return None
    if not headings:
        raise InputError(f"{table.header.name} has one column, but a matrix needs one more for each destination")
    trips = np.nan_to_num(np.column_stack([table.amounts(heading) for heading in headings]))
    rows, columns = _without_totals(list(labels), headings, trips)
    if not must and set(labels[rows]) != {headings[place] for place in columns}:
        return None
    if len(rows) < len(labels) or len(columns) < len(headings):
        log.warning("%s: the matrix's totals are left out", table.header.name)
    by_text = dict(zip(labels, origins, strict=True))
    destinations = objects(by_text.get(headings[place], headings[place]) for place in columns).to_numpy()
    kind = "zones" if re.search("zone|taz", plain_name(side)) else None
    return matrix_demand(table.header.name, (origins.iloc[rows], destinations), [trips[np.ix_(rows, columns)]], kind)


def _without_totals(origins: list[str], destinations: Sequence[str], trips: Floats) -> tuple[list[int], list[int]]:
    """The rows and columns that are places. Totals go by their name, or are last and add up the others."""
    sums = _ends_in_sums(trips), _ends_in_sums(trips.T)
    kept = []
    for own, opposite, summed in zip((origins, destinations), (destinations, origins), sums, strict=True):
        # One line that adds up by chance, in a matrix of few places, has its like on the other side.
        last = summed and (all(sums) or (own[-1] not in opposite and set(own[:-1]) <= set(opposite)))
        kept.append([place for place, name in enumerate(own[: len(own) - last]) if not _is_total(name, opposite)])
    return kept[0], kept[1]


def _is_total(name: str, opposite: Sequence[str]) -> bool:
    """ALL and SUM are airports too, if both sides have them."""
    return bool(re.fullmatch(f"{headings.TOTAL}|(?i:all):?", name)) and not (
        len(name) == 3 and name.isupper() and name in opposite
    )


def _ends_in_sums(trips: Floats) -> bool:
    with np.errstate(over="ignore"):
        return len(trips) > 2 and bool(trips[-1].any()) and np.allclose(trips[-1], trips[:-1].sum(axis=0), rtol=0.005)
