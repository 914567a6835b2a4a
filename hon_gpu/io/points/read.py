"""Read GPS points: a point or a line in each row of a table, GPX, and GeoDataFrames.

The batches have `points`: DEGREES where their coordinate system is known, and else PLAIN. The network settles whether
ENCODED degrees have five decimals or six, and which of two UNORDERED ones is the longitude.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from hon_gpu.core.attributes import MODES, plain_name
from hon_gpu.errors import InputError
from hon_gpu.io.formats.gpx import read_gpx
from hon_gpu.io.networks.gis import choose_layer, layer_names, read_layer
from hon_gpu.io.text import headings
from hon_gpu.io.text.header import POSITION, listed
from hon_gpu.io.text.rows import Rows
from hon_gpu.io.text.source import Source
from hon_gpu.io.text.table import Table, open_table
from hon_gpu.io.text.typed_tables import Wanted
from hon_gpu.io.text.xml_stream import XmlStream
from hon_gpu.io.trips import trip_columns as names
from hon_gpu.io.trips.coordinates import coordinates, degree_columns, holds_coordinates, is_encoded
from hon_gpu.io.trips.options import ReadOptions
from hon_gpu.io.trips.trip_batch import NO_TRIPS, Parsed, TripBatch, account_of
from hon_gpu.io.trips.trip_columns import POINT
from hon_gpu.io.trips.trip_table import holds_routes
from hon_gpu.io.trips.visit_columns import trip_columns
from hon_gpu.io.trips.visit_table import read_visit_table
from hon_gpu.matching.plane import to_degrees
from hon_gpu.support.arrays import Floats
from hon_gpu.support.times import parse_times

MAX_TRIP_POINTS = 1_000_000

DEGREES, PLAIN, ENCODED, UNORDERED = ("lon", "lat"), ("x", "y"), ("lon5", "lat5"), ("one", "other")

_PAIRS = ((headings.DEGREES_EAST, headings.DEGREES_NORTH), (headings.EASTINGS, headings.NORTHINGS))
_LINES = (*headings.GEOMETRIES, "points")
_TRACK = "(track)"


def is_track_source(source: Any, options: ReadOptions) -> bool:
    """Whether this is GPX, a GIS file, or a GeoDataFrame that has no column of ids."""
    if isinstance(source, Source):
        gpx = source.kind == "xml" and "gpx" in source.head_text and XmlStream(source).root.endswith("gpx")
        return gpx or source.kind in ("geopackage", "shapefile")
    if type(source).__name__ != "GeoDataFrame" or source.active_geometry_name is None:
        return False
    return holds_points(open_table(_plain_frame(source.iloc[:1000])), options) is not None


def read_tracks(source: Any, options: ReadOptions) -> Iterator[Parsed]:
    if not isinstance(source, Source):
        table, crs = open_table(_plain_frame(source)), source.crs and source.crs.to_string()
    elif source.kind == "xml":
        return _with_mode(_read_gpx(source, options), options)
    else:
        shape = "Point" if layer_names(source, "Point") else "LineString"
        frame, crs = read_layer(source, choose_layer(source, shape, None))
        table = replace(open_table(frame.drop(columns="fid", errors="ignore")), name=source.name)
    # Beside the geometry, columns such as x and y may be stale.
    if not options.point_columns:
        options = replace(options, path_column=options.path_column or "geometry")
    return read_point_table(table, replace(options, crs=options.crs or crs), None)


def holds_points(table: Table, options: ReadOptions) -> str | None:
    """The form of a table of coordinates: "trips" with a line in each row, or "points". None where it has ids."""
    asked = options.format == "points" or options.point_columns is not None
    if not asked and (options.node_column or options.format not in (None, "trips")):
        return None
    pair, column = _pair(table, options), _coordinate_column(table, options)
    if pair is None and column is None and asked:
        raise InputError(
            f"{table.name} has no GPS points: no columns such as 'lon' and 'lat' (point_columns=), and none of WKT or "
            f"polylines (path_column=); its columns are {listed(table.columns)}"
        )
    if (pair or column) and not (asked or options.path_column):
        # Beside coordinates, a `sequence` or `trajectory` of one value a row numbers the points or the trips.
        keys = [name for name in table.find_all(*headings.SEQUENCES, *headings.GROUPS) if not holds_routes(table, name)]
        routes = [name for name in table.find_all(*headings.ROUTES) if name not in (column, *keys)]
        if any(not holds_coordinates(table.sample.column(name), False) for name in routes):
            return None
        if names.visit_column(table) not in (None, column):
            return None
    if column is not None and _holds_lines(table, column):
        return "trips"
    return "points" if column is not None or (pair is not None and not options.path_column) else None


def read_point_table(table: Table, options: ReadOptions, row_groups: Sequence[int] | None) -> Iterator[Parsed]:
    options.refuse(["node_column", "separator", "ids", "merge_repeats"], table.name, "GPS points")
    column = _coordinate_column(table, options)
    if column is not None and _holds_lines(table, column):
        return _with_mode(_read_lines(table, column, options, row_groups), options)
    pair = None if options.path_column else _pair(table, options)
    return _with_mode(_read_points(table, pair or (str(column),), options), options)


def _plain_frame(frame: Any) -> pd.DataFrame:
    return pd.DataFrame(frame).drop(columns=frame.geometry.name).assign(geometry=frame.geometry.to_wkb().to_numpy())


def _pair(table: Table, options: ReadOptions) -> tuple[str, ...] | None:
    if options.point_columns is not None:
        if len(options.point_columns) != 2:
            raise InputError(f"point_columns must name two columns, such as 'lon,lat', not {options.point_columns}")
        return tuple(table.named("point_columns=", name) for name in options.point_columns)
    found = ((table.find(*east), table.find(*north)) for east, north in _PAIRS)
    pair = next(((east, north) for east, north in found if east and north), None)
    return pair or (degree_columns(table.sample) if options.format == "points" or not table.has_header else None)


def _coordinate_column(table: Table, options: ReadOptions) -> str | None:
    if options.point_columns is not None:
        return None
    usual = table.find_all(*_LINES)
    others = [*table.find_all(*headings.ROUTES, "track"), *(table.columns if options.format == "points" else [])]
    columns = [table.named("path_column=", options.path_column)] if options.path_column else usual + others
    for column in columns:
        cells = table.sample.column(column)
        stated = options.format == "points" and options.path_column is not None
        if holds_coordinates(cells, column in usual or stated or pa.types.is_binary(cells.type)):
            return column
    return None


def _holds_lines(table: Table, column: str) -> bool:
    return bool(coordinates(table.sample.head(200), column)[1].max(initial=0) > 1)


def _pack(places: Floats, kind: tuple[str, str], crs: Any) -> NDArray[Any]:
    points = np.empty((len(places), 2))
    points[:] = places if crs is None else to_degrees(places, crs, "the points'")
    # Infinity stands for a point that its coordinate system cannot hold, and NaN for one that is missing.
    points[np.isnan(points[:, 0]) & np.isfinite(places).all(axis=1)] = np.inf
    return points.view([(name, "f8") for name in (kind if crs is None else DEGREES)]).ravel()


def _read_lines(table: Table, column: str, options: ReadOptions, row_groups: Sequence[int] | None) -> Iterator[Parsed]:
    options.refuse(["trip_column", "time_column", "sequence_column", "max_gap"], table.name, "one line of points a row")
    table.notes.insert(0, f"one trip a row, with its GPS points in {column!r} (path_column=)")
    weight = names.weight_column(table, options, [column])
    others = [name for name in table.columns if name not in (column, weight)]
    kind = ENCODED if is_encoded(table.sample.column(column)) else PLAIN
    for rows in table.batches(row_groups):
        places, counts = coordinates(rows, column)
        rows, empty = rows.filter(counts > 0), int((counts == 0).sum())
        attributes = names.to_attributes(rows.data.select(others), table.name)
        batch = TripBatch(
            np.arange(len(places)),
            counts[counts > 0],
            NO_TRIPS.ids,
            np.ones(len(rows)) if weight is None else rows.weights(weight),
            pd.DataFrame(index=range(len(rows))) if attributes is None else attributes,
            _pack(places, kind, options.crs),
        )
        yield batch, account_of(table.notes, {"trips with no GPS point": empty})


def _read_points(table: Table, columns: tuple[str, ...], options: ReadOptions) -> Iterator[Parsed]:
    """As a table of visits, each with its point, so that they are grouped and sorted in the same way."""
    degrees = len(columns) == 2 and set(columns) <= set(table.find_all(*headings.DEGREES_EAST, *headings.DEGREES_NORTH))
    guessed = len(columns) == 2 and not options.point_columns and not table.find(*headings.EASTINGS)
    kind = DEGREES if degrees else UNORDERED if guessed else PLAIN
    # The table of visits has other columns, so any that are named by their position are looked up here.
    for name in ("time_column", "sequence_column", "weight"):
        if POSITION.fullmatch(value := str(getattr(options, name))):
            setattr(options := replace(options), name, table.named(f"{name}=", value))
    keys = trip_columns(table, POINT, options)
    if keys == [table.find("id")] and not options.trip_column and table.sample.ids(keys[0]).to_pandas().is_unique:
        keys = []
    kept = [name for name in table.columns if name not in columns]

    def packed(data: pa.Table, lines: NDArray[np.int64]) -> pa.Table:
        rows = Rows(table, data, lines)
        points = _pack(_places(rows, columns), kind, options.crs)
        cells = pa.StructArray.from_arrays([points[name] for name in points.dtype.names or ()], points.dtype.names)
        data = pa.table({POINT: cells, **{name: data[name] for name in kept}})
        return data if keys else data.append_column(_TRACK, pa.repeat("1", len(data)))

    def parts(loud: bool, wanted: Wanted | None) -> Iterator[tuple[pa.Table, NDArray[np.int64]]]:
        return ((packed(data, lines), lines) for data, lines in table.parts(loud, wanted) if len(lines))

    visits = replace(table, columns=[POINT, *kept, *([] if keys else [_TRACK])], parts=parts)
    grouped = replace(options, trip_column=tuple(keys or [_TRACK]))
    source = f"GPS points in {listed(columns)} ({'point_columns' if len(columns) == 2 else 'path_column'}=)"
    for batch, account in read_visit_table(visits, POINT, grouped, guessed=not options.trip_column):
        notes = (
            note.replace("one visit a row", "one point a row")
            .replace(f"ids in {POINT!r} (node_column=)", source)
            .replace(f"{_TRACK!r}, ", "")
            .replace(f"grouped by {_TRACK!r}", "all of one trip")
            for note in account.notes
        )
        if len(batch):
            batch = replace(batch, attributes=batch.attributes.drop(columns=_TRACK, errors="ignore"))
        yield batch, replace(account, notes=tuple(notes))


def _places(rows: Rows, columns: tuple[str, ...]) -> Floats:
    if len(columns) == 2:
        return np.column_stack([rows.numbers(column) for column in columns])
    points, counts = coordinates(rows, columns[0])
    rows.refuse(counts > 1, lambda _: f"{columns[0]!r} has a line among points; give one kind")
    places = np.full((len(counts), 2), np.nan)
    places[counts == 1] = points
    return places


def _read_gpx(source: Source, options: ReadOptions) -> Iterator[Parsed]:
    options.refuse(["crs", "point_columns", "path_column", "node_column", "trip_column"], source.name, "GPX")
    for segments in read_gpx(XmlStream(source), MAX_TRIP_POINTS):
        lengths = np.array([len(segment.places) for segment in segments])
        starts, trip = lengths.cumsum() - lengths, np.repeat(np.arange(len(lengths)), lengths)
        written = pa.array([time for segment in segments for time in segment.times], pa.string())
        parsed = parse_times(written)
        times = parsed.day_first
        # A track with a point of no time keeps the order of the file.
        order = np.lexsort((np.where(np.logical_or.reduceat(np.isnan(times), starts)[trip], 0, times), trip))
        places = np.array([place for segment in segments for place in segment.places])
        points = _pack(places, DEGREES, None)[order]
        local = None if np.isnan(times).all() else times[order] + parsed.zone[order[starts]][trip]
        attributes = pd.DataFrame(
            {"name": [segment.name for segment in segments], "departure": written.take(order[starts]).to_pandas()}
        )
        yield (
            TripBatch(np.arange(len(points)), lengths, NO_TRIPS.ids, np.ones(len(lengths)), attributes, points, local),
            account_of(["GPX"], None, {"a new segment of a track": sum(segment.continues for segment in segments)}),
        )


def _with_mode(batches: Iterator[Parsed], options: ReadOptions) -> Iterator[Parsed]:
    """Points seldom state their mode. Then `modes=` says what it is, where it would otherwise filter by it."""
    for batch, account in batches:
        stated = {plain_name(name) for name in MODES} & {plain_name(name) for name in batch.attributes.columns}
        if options.modes and len(options.modes) == 1 and options.modes != ("all",) and not stated:
            batch = replace(batch, attributes=batch.attributes.assign(mode=options.modes[0]))
        yield batch, account
