"""Tables with one trip a row, with its route in one cell or with one stop a column."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hon_gpu.core.attributes import plain_name
from hon_gpu.errors import InputError
from hon_gpu.io.text import headings
from hon_gpu.io.text.ids import IdText
from hon_gpu.io.text.layout import spoken
from hon_gpu.io.text.lines import flags
from hon_gpu.io.text.rows import Rows, as_ids
from hon_gpu.io.text.table import Table
from hon_gpu.io.trips import trip_columns as names
from hon_gpu.io.trips.coordinates import holds_coordinates
from hon_gpu.io.trips.options import ReadOptions
from hon_gpu.io.trips.routes import UNIT, Joining, Ragged, from_lists, guess_joining, split_joined, whole_routes
from hon_gpu.io.trips.trip_batch import Parsed, TripBatch, account_of
from hon_gpu.support.arrays import Floats
from hon_gpu.support.arrow import all_match, any_match, contains, is_list, is_text, trimmed
from hon_gpu.support.times import parse_times

_SAMPLED_ROWS = 200
_NO_ID = r"\d:\d\d|\d{4}-\d\d-\d\d|\d\.\d*[1-9]"
_NUMBERED = re.compile(r"(\D*)(\d{1,5})(\D*)")
_SHORTENED = r"^[\[(].*[\s,]\.\.\.[\s,\])]"


def holds_routes(table: Table, column: str) -> bool:
    """Whether some of the first cells have more than one id."""
    cells = table.sample.column(column)
    return is_list(cells.type) or (is_text(cells.type) and guess_joining(trimmed(cells)) != Joining(UNIT))


def may_hold_single_ids(table: Table, column: str) -> bool:
    """Whether the cells look more like the ids `1_2` and `7_L0` than like routes, whose lengths differ."""
    cells = trimmed(table.sample.column(column)).drop_null()
    joining = guess_joining(cells)
    if joining.bracketed or joining.separator not in "_-/:":
        return False
    marks = pc.count_substring(cells, joining.separator).to_numpy()
    return bool(marks.min() == marks.max() or np.median(marks) <= 1)


def route_column(table: Table) -> str | None:
    """`nodes` may as well hold their number, and `route` a line's name, so the longest routes win."""
    candidates = table.find_all(*headings.ROUTES)
    holding = [column for column in candidates if holds_routes(table, column)]
    # FMM's `opath` is longer than its `cpath`, but only because it repeats links.
    holding = [column for column in holding if column != table.find("opath")] or holding
    if holding:
        return holding[0] if len(holding) == 1 else max(holding, key=lambda column: _sampled_ids(table, column))
    visited = names.visit_column(table)
    if visited is not None:
        return visited if _is_aggregated(table, visited) else next(iter(candidates), None)
    lists = [field.name for field in table.sample.data.schema if is_list(field.type)]
    return lists[0] if len(lists) == 1 else next(iter(candidates), None)


def unnamed_route_column(table: Table) -> str | None:
    """The only column whose cells list ids, whatever its name. Times, measurements and prose are no ids."""
    found = []
    keys = table.find_all(*headings.GROUPS)
    for column in (name for name in table.columns[:_SAMPLED_ROWS] if name not in keys):
        cells = table.sample.column(column)[:_SAMPLED_ROWS]
        if is_list(cells.type):
            flat, lengths = from_lists(cells)
            listing = pa.types.is_integer(flat.type) or is_text(flat.type)
        elif is_text(cells.type):
            joining = guess_joining(cells := trimmed(cells))
            flat, lengths = split_joined(cells, joining)
            numeric = all_match(flat, r"^-?\d+$")
            prose = joining.separator in " ,_" and pc.match_substring(cells, " ").true_count and not numeric
            listing = joining.bracketed or not (prose or joining.separator in "-/:")
        else:
            continue
        measured = re.search("time|speed|dist|length|stamp", plain_name(column))
        if listing and not measured and lengths.max(initial=0) > 2 and not any_match(flat.cast(pa.string()), _NO_ID):
            found.append(column)
    return found[0] if len(found) == 1 else None


def stop_columns(table: Table) -> list[str]:
    """Columns such as `stop_1, stop_2, stop_3`, or `origin, via, destination`."""
    series: dict[str, dict[int, str]] = {}
    for column in table.columns:
        if found := _NUMBERED.fullmatch(plain_name(column)):
            series.setdefault(found[1] + found[3], {})[int(found[2])] = column
    vias = [name for _, name in sorted(series.get("via", {}).items())] or table.find_all("via")
    ends = table.find("origin", "from", "start", "source"), table.find("destination", "dest", "to", "end", "target")
    known = {plain_name(name) for name in (*headings.VISITS, "", "step", "port", "page", "city", "waypoint", "visit")}
    series = {stem: run for stem, run in series.items() if len(run) > 1 and max(run) - min(run) == len(run) - 1}
    stems = [stem for stem in series if stem in known] or [stem for stem in series if len(series[stem]) > 2]
    stops = [name for _, name in sorted(series[stems[0]].items())] if len(stems) == 1 else []
    stops = vias or stops
    cells = [table.sample.column(name)[:_SAMPLED_ROWS] for name in stops]
    if not stops or any(pa.types.is_nested(part.type) or any_match(part.cast(pa.string()), _NO_ID) for part in cells):
        return []
    origin, destination = ends
    if origin is None or destination is None or table.sample.column(origin)[:_SAMPLED_ROWS].equals(cells[0]):
        return stops if len(stops) > 1 else []
    return [origin, *stops, destination]


def _sampled_ids(table: Table, column: str) -> int:
    """The ids in the first rows, or 0 for coordinates."""
    cells = table.sample.column(column)[:_SAMPLED_ROWS]
    return 0 if holds_coordinates(cells, False) else len(_listed(cells).flat.drop_null())


def _listed(cells: pa.Array) -> Ragged:
    return from_lists(cells) if is_list(cells.type) else split_joined(trimmed(cells), guess_joining(trimmed(cells)))


def _is_aggregated(table: Table, column: str) -> bool:
    """Whether a column such as `node` holds whole trips, as it does after a `groupby`."""
    cells = table.sample.column(column)
    if is_list(cells.type):
        return True
    if not holds_routes(table, column):
        return False
    trip = table.find(*headings.GROUPS)
    if trip is not None and pc.count_distinct(table.sample.ids(trip)).as_py() < len(cells):
        return False
    ordered = table.find(*headings.SEQUENCES, *headings.TIMES) is not None
    return guess_joining(trimmed(cells)).bracketed or (trip is not None and not ordered and len(cells) > 1)


def read_trip_table(
    table: Table, columns: list[str], options: ReadOptions, row_groups: Sequence[int] | None
) -> Iterator[Parsed]:
    """`columns` are the one of the routes, or one for each stop."""
    joining, ids = None, IdText(table.name)
    if len(columns) == 1:
        joining = _joining(table, columns[0], options)
        how = "as lists" if joining is None else f"joined by {spoken(joining.separator)} (separator=)"
        table.notes.insert(0, f"one trip a row, with the routes in {columns[0]!r} (path_column=), {how}")
    else:
        table.notes.insert(0, f"one trip a row, with its stops in {columns[0]!r} to {columns[-1]!r} (path_column=)")
    weight = names.weight_column(table, options, columns)
    if weight is None and options.weight is None:
        names.doubt_unread_counts(table, columns)
    time = None if options.time_column in (None, "none") else table.named("time_column=", str(options.time_column))
    if time is not None and not holds_routes(table, time):
        options.refuse(["time_column"], table.name, "one trip a row")
    others = [name for name in table.columns if name not in (*columns, weight, time)]

    def routes_of(rows: Rows) -> Ragged:
        flat, lengths = _routes(rows, columns[0], joining) if len(columns) == 1 else _stops(rows, columns)
        if table.from_text or joining is not None:
            flat = ids.clean(flat, lambda place: rows.where(int(np.searchsorted(lengths.cumsum(), place, "right"))))
        if "edge" in columns[0].lower() and is_text(flat.type) and contains(flat, ":"):
            # SUMO lists its edges within junctions, such as `:B1_8`.
            inner = flags(pc.match_substring_regex(flat, r"^:.+_\d+$"))
            flat, lengths = flat.filter(~inner), np.diff(np.append(0, (~inner).cumsum())[lengths.cumsum()], prepend=0)
        return Ragged(flat, lengths)

    if row_groups is not None:
        # Every part of a file is read with the guesses that its first rows give.
        routes_of(table.sample)
    for rows in table.batches(row_groups, columns[0] if len(columns) == 1 else None):
        listed = routes_of(rows)
        routes, owners, account = whole_routes(listed)
        data = rows.data.select(others)
        if others and (len(owners) != len(rows) or account.split.get("a missing id")):
            data = data.take(owners)
        weights = None
        if weight is not None:
            # A row with no route needs no weight.
            used = np.bincount(owners, minlength=len(rows)) > 0
            weights = rows.filter(used).weights(weight)[(used.cumsum() - 1)[owners]]
        batch = TripBatch.of(routes, weights, names.to_attributes(data, table.name), table.originals)
        batch = batch.cut_from(listed)
        if time is not None:
            batch = replace(batch, times=_listed_times(rows, time, listed))
        yield batch, account + account_of(table.notes)


def _listed_times(rows: Rows, column: str, routes: Ragged) -> Floats:
    """From a column that has a time for each id of the route."""
    flat, lengths = _listed(rows.column(column))
    wrong = (lengths != routes.lengths) & (lengths > 0)
    rows.refuse(wrong, lambda row: f"{column!r} has {lengths[row]} times for {routes.lengths[row]} ids")
    times = np.full(len(routes.flat), np.nan)
    times[np.repeat(lengths > 0, routes.lengths)] = parse_times(flat).local
    return times[flags(routes.flat.is_valid())] if routes.flat.null_count else times


def _stops(rows: Rows, columns: list[str]) -> Ragged:
    """Empty cells after a row's last stop, or before a column of destinations, are only padding."""
    flat = names.in_one_type([rows.ids(column) for column in columns])
    flat = trimmed(flat) if is_text(flat.type) else flat
    given = flags(flat.is_valid()).reshape(len(columns), -1).T
    ends_apart = not _NUMBERED.fullmatch(plain_name(columns[-1]))
    inner = given[:, :-1] if ends_apart else given
    keep = np.logical_or.accumulate(inner[:, ::-1], axis=1)[:, ::-1]
    row, column = np.nonzero(np.column_stack([keep, given[:, -1]]) if ends_apart else keep)
    return Ragged(flat.take(column * len(rows) + row), np.bincount(row, minlength=len(rows)))


def _joining(table: Table, column: str, options: ReadOptions) -> Joining | None:
    cells = table.sample.column(column)
    if holds_coordinates(cells, False):
        raise names.raw_points(table.name, f"coordinates in {column!r}")
    if is_list(cells.type):
        options.refuse(["separator"], table.name, "lists")
        return None
    if not is_text(cells.type):
        raise InputError(
            f"{table.name}: the column {column!r} holds {cells.type}, not lists of ids or joined text; name the "
            "column of routes with path_column=, or for one visit a row that of the ids with node_column="
        )
    joining = guess_joining(cells := trimmed(cells), options.separator)
    if joining.rival is not None:
        raise InputError(
            f"{table.name}: the ids in {column!r}, as in {cells.drop_null()[0].as_py()!r:.60}, could be joined by "
            f"spaces or by {joining.rival!r}; set separator='space' or separator={joining.rival!r}"
        )
    if joining.bracketed and options.ids is None:
        _refuse_nested(table, column, split_joined(cells[:_SAMPLED_ROWS], joining).flat)
    if joining.separator != UNIT or options.separator is not None:
        return joining
    # The first rows may all be trips of one id.
    for data, _ in table.parts(False, None):
        joining = guess_joining(trimmed(data[column].combine_chunks()))
        if joining.separator != UNIT:
            return joining
    return Joining(" ")


def _refuse_nested(table: Table, column: str, ids: pa.Array) -> None:
    """`[1, 2]` and `[1, 2, 0]` are how NetworkX names a link. Longer lists are parts of a route."""
    inner = [name.strip("[]").split(",") for name in ids.drop_null().unique().to_pylist() if name.startswith("[")]
    keyed = (
        all(len(parts) == 3 for parts in inner) and sum(parts[-1].strip() == "0" for parts in inner) >= len(inner) / 2
    )
    if not (keyed or all(len(parts) == 2 for parts in inner)):
        raise InputError(
            f"{table.name}: {column!r} holds lists within lists; join each trip's lists into one, or set ids='nodes' "
            "or ids='links' if each inner list is one id"
        )


def _is_coded_text(ids: pa.Array) -> bool:
    return isinstance(ids, pa.DictionaryArray) and ids.dictionary.type == pa.string() and not ids.dictionary.null_count


def _routes(rows: Rows, column: str, joining: Joining | None) -> Ragged:
    cells = rows.column(column)
    if joining is None:
        flat, lengths = from_lists(cells)
        # Ids that are empty, or may be SUMO's inner edges, are looked at one by one.
        if _is_coded_text(flat) and not any_match(flat.dictionary, "^(:|$)"):
            return Ragged(flat, lengths)
        flat = as_ids(flat, f"{rows.header.name}: a list in {column!r}")
        if is_text(flat.type) and pc.min(pc.binary_length(flat)).as_py() == 0:
            flat = pc.if_else(pc.equal(flat, ""), None, flat)
        return Ragged(flat, lengths)
    cells = cells if rows.header.from_text else trimmed(cells)
    if joining.bracketed and (shortened := flags(pc.match_substring_regex(cells, f"(?s){_SHORTENED}"))).any():
        raise InputError(
            f"{rows.where(int(np.argmax(shortened)))}: the route was shortened with '...' when it was printed; "
            "save the routes again as lists, not arrays, or as Parquet"
        )
    return split_joined(cells, joining)
