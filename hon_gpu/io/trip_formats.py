"""Tell the form in which an input holds its trips, and call that form's parser."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hon_gpu.errors import InputError
from hon_gpu.io.formats.sumo_fcd import fcd_visits
from hon_gpu.io.formats.xml_trips import open_xml_trips
from hon_gpu.io.networks.headerless import bare_layout
from hon_gpu.io.points.read import holds_points, is_track_source, read_point_table, read_tracks
from hon_gpu.io.text import headings
from hon_gpu.io.text.header import POSITION, listed
from hon_gpu.io.text.layout import MAX_TITLE_ROWS, SampleRow, find_layout, sample_text
from hon_gpu.io.text.source import Source
from hon_gpu.io.text.table import Table, open_table, text_table
from hon_gpu.io.trips import trip_columns as names
from hon_gpu.io.trips.coordinates import degree_columns
from hon_gpu.io.trips.gtfs import with_feed
from hon_gpu.io.trips.header_guess import has_header, numbers_its_columns, refuse_headless_table
from hon_gpu.io.trips.id_checks import without_total
from hon_gpu.io.trips.json_trips import JSON_START, json_table
from hon_gpu.io.trips.ngram import FIRST_CELL, PAJEK_START, ngram_delimiter, read_infomap_paths, read_ngram
from hon_gpu.io.trips.options import ReadOptions
from hon_gpu.io.trips.step_columns import chaining_column, named_pairs, step_columns
from hon_gpu.io.trips.trip_batch import Parsed, TripInput
from hon_gpu.io.trips.trip_table import (
    holds_routes,
    may_hold_single_ids,
    read_trip_table,
    route_column,
    stop_columns,
    unnamed_route_column,
)
from hon_gpu.io.trips.visit_columns import trip_columns
from hon_gpu.io.trips.visit_table import read_visit_table
from hon_gpu.support.arrow import is_list

_VISIT_OPTIONS = ("trip_column", "node_column", "time_column", "sequence_column", "max_gap")
_TABLE_OPTIONS = (*_VISIT_OPTIONS[:-1], "path_column", "header_line", "point_columns")
_TNTP = re.compile(r"\s*<[A-Z ]+>")


def open_trips(source: Any, options: ReadOptions, originals: dict[str, Any] | None = None) -> TripInput:
    """`source` is a Source, a DataFrame or Arrow data. `originals` are the ids that a saved table's texts stand for."""
    if is_track_source(source, options):
        name, from_file = (source.name, True) if isinstance(source, Source) else ("the table", False)
        return TripInput(name, "points", lambda _: read_tracks(source, options), text_attributes=from_file)
    if not isinstance(source, Source) or source.kind in ("parquet", "arrow"):
        if options.format == "ngram":
            raise InputError("format='ngram' is for text files, but this input is a typed table")
        table = open_table(source, decimal=options.decimal)
        table.originals.update(originals or {})
        return _from_table(table, options)
    if source.kind == "xml":
        return _from_xml(source, options)
    if source.kind != "text":
        raise _not_trips(source)
    return _from_text(source, sample_text(source), options)


def _from_text(source: Source, text: str, options: ReadOptions) -> TripInput:
    name = source.name
    if PAJEK_START.match(text):
        options.refuse([*_TABLE_OPTIONS, "max_gap", "delimiter", "separator"], name, "Infomap's paths")
        return TripInput(name, "ngram", lambda _: read_infomap_paths(source, options))
    headless = [option for option in _TABLE_OPTIONS if option != "trip_column" or options.trip_column not in FIRST_CELL]
    if options.format != "ngram":
        if JSON_START.match(text):
            return _from_table(json_table(source, text, options.decimal), options)
        if _TNTP.match(text):
            raise InputError(
                f"{name} is a TNTP network or demand file, which has no routes; see read_network, read_demand"
            )
        given = [options.path_column, options.node_column, options.time_column, options.sequence_column, options.weight]
        chosen = [part for entry in given if isinstance(entry, str) for part in (entry, *entry.split(","))]
        chosen += [*(options.trip_column or ()), *(options.point_columns or ())]
        layout = find_layout(name, text, [*headings.KNOWN, *chosen], options.delimiter, options.header_line)
        headed = options.header_line or has_header(layout)
        if not headed and (bare := _bare_table(source, text, chosen, options)):
            return _from_table(bare, options)
        if options.format or options.given(*headless) or headed:
            return with_feed(source, text_table(source, layout, options.decimal), options, _from_table)
        if len(delimiter := ngram_delimiter(text, options)) == 1 and options.trip_column is None:
            if numbers_its_columns(name, text, delimiter):
                return _from_table(text_table(source, find_layout(name, text, (), delimiter), options.decimal), options)
            refuse_headless_table(name, text, delimiter)
    options.refuse([*headless, "max_gap"], name, "one trip a line, with no header")
    return TripInput(name, "ngram", lambda _: without_total(read_ngram(source, text, options)), text_attributes=True)


def _bare_table(source: Source, text: str, chosen: list[str], options: ReadOptions) -> Table | None:
    """A file with no header is a table if the user names its columns by their position, or if it has GPS points."""
    by_position = any(POSITION.fullmatch(name.strip()) for name in chosen)
    likely = by_position or (not chosen and re.search(r"\d\.\d{4}", text[:5000]))
    if not likely or (layout := bare_layout(source, options.delimiter)) is None:
        return None
    # Loggers write some lines about themselves first, of which the last has one cell.
    start = max([0, *(row for row, line in enumerate(layout.below[:-1][:MAX_TITLE_ROWS], 1) if len(line.cells) == 1)])
    rows = layout.below[start:]
    if len(widths := {len(row.cells) for row in rows}) == 1 and (width := widths.pop()) > 2:
        layout = replace(layout, header=SampleRow(0, layout.header.cells[:width], rows[0].line))
    elif start and not by_position:
        return None
    table = text_table(source, layout, options.decimal)
    return table if by_position or degree_columns(table.sample) else None


def _from_xml(source: Source, options: ReadOptions) -> TripInput:
    if re.search(r"<(kml|TrainingCenterDatabase)\b", source.head_text[:2000]):
        raise InputError(f"{source.name} holds GPS tracks as KML or TCX; for map matching, save them as GPX or CSV")
    options.refuse([*_TABLE_OPTIONS, "max_gap", "format", "delimiter", "separator"], source.name, "XML")
    if options.weight:
        options.refuse(["weight"], source.name, "XML")
    trips = open_xml_trips(source, modes=options.modes)

    def unweighted(_: object) -> Iterator[Parsed]:
        for batch, account in trips.read(None):
            yield replace(batch, weights=np.ones(len(batch))), account

    return replace(trips, read=unweighted) if options.weight is False else trips


def _from_table(table: Table, options: ReadOptions) -> TripInput:
    options.refuse(["service_day"], table.name, "a table, and no GTFS feed")
    chosen = options.given("path_column", "node_column", "point_columns") or options.format == "points"
    if not chosen and (fcd := fcd_visits(table)) is not None:
        return replace(_of_visits(fcd, ["vehicle_edge"], options), ids="links", repeats=True)
    if not chosen and len(table.find_all("start_link", "end_link", "trav_time")) == 3 and not route_column(table):
        raise InputError(
            f"{table.name} is MATSim's table of trips or legs, which holds their ends and no routes; read it with "
            "read_demand, and the routes from the run's events or plans"
        )
    if options.path_column and len(stops := _named(table, "path_column", options.path_column)) > 1:
        return _of_trips(table, stops, options)
    if (form := holds_points(table, options)) and not _has_steps(table, options):
        read = partial(read_point_table, table, options)
        return TripInput(table.name, form, read, text_attributes=table.from_text)
    if options.path_column and options.format in (None, "trips"):
        return _of_trips(table, _named(table, "path_column", options.path_column), options)
    route = route_column(table)
    nodes = _named(table, "node_column", options.node_column) if options.node_column else []
    if len(nodes) > 2:
        raise InputError("node_column= takes one column, or the two of a step; for one stop a column, use path_column=")
    node = nodes[0] if nodes else names.visit_column(table)
    if steps := nodes if len(nodes) == 2 else _steps(table, route, node, options):
        return _of_visits(table, list(steps), options)
    if route is None and node is None and options.format != "visits":
        if stops := stop_columns(table):
            return _of_trips(table, stops, options)
        route = unnamed_route_column(table)
    if (options.format or _table_form(table, route, node, options)) == "trips":
        column = route or table.require("the route", ("path", "route", "nodes", "edges"), "path_column")
        return _of_trips(table, [column], options)
    column = node or route or table.require("the visited node or link", ("node", "link"), "node_column")
    return _of_visits(table, [column], options)


def _of_trips(table: Table, columns: list[str], options: ReadOptions) -> TripInput:
    options.refuse([name for name in _VISIT_OPTIONS if name != "time_column"], table.name, "one trip a row")
    return TripInput(
        table.name,
        "trips",
        lambda groups: (without_total if table.from_text else iter)(read_trip_table(table, columns, options, groups)),
        likely_ids=names.likely_ids(table, columns[0]),
        repeats=columns[0] == table.find("opath"),
        text_attributes=table.from_text,
    )


def _of_visits(table: Table, columns: list[str], options: ReadOptions) -> TripInput:
    node, head = [*columns, None][:2]
    assert node is not None
    options.refuse(["path_column", "separator"], table.name, f"one {'step' if head else 'visit'} a row")
    return TripInput(
        table.name,
        "visits",
        lambda _: read_visit_table(table, node, options, head),
        likely_ids=names.likely_ids(table, node) or ("nodes" if head else None),
        text_attributes=table.from_text,
    )


def _named(table: Table, option: str, value: str) -> list[str]:
    """One column, or several with commas between them."""
    whole = "," not in value or value in table.columns
    return [table.named(f"{option}=", name.strip()) for name in ([value] if whole else value.split(","))]


def _steps(table: Table, route: str | None, node: str | None, options: ReadOptions) -> tuple[str, str] | None:
    """The two columns of a step, unless the table lists whole routes or the ids of links."""
    chosen = options.node_column is not None
    if options.format not in (None, "steps"):
        return None
    # Among OSMnx's steps, `osmid` holds the road's ids, and not those of nodes.
    listing = (
        route not in (None, table.find("osmid"))
        and route is not None
        and (holds_routes(table, route) or names.likely_ids(table, route) == "links")
    )
    if listing and not (chosen or options.format):
        return None
    among = None if not chosen and (options.format or node == table.find("osmid")) else node
    if not (chosen or named_pairs(table) or options.format):
        return None
    keys = trip_columns(table, node or "", options)
    if not (keys or node or options.format) and (stop_columns(table) or unnamed_route_column(table)):
        return None
    found = step_columns(table, keys, among, chosen=chosen)
    if found is None and options.format:
        found = next((pair for pair in named_pairs(table) if among in (None, *pair)), None)
        if found is None:
            raise InputError(
                f"{table.name} has no columns for a step's start and end, such as 'u' and 'v'; name both, as in "
                f"node_column='u,v', among {listed(table.columns)}"
            )
    return found


def _has_steps(table: Table, options: ReadOptions) -> bool:
    """Steps may come with their geometry, which then need not be matched."""
    asked = options.given("format", "point_columns", "path_column")
    return not asked and _steps(table, None, None, options) is not None


def _table_form(table: Table, route: str | None, node: str | None, options: ReadOptions) -> str:
    if options.node_column:
        return "visits"
    if route is None and node is None:
        raise _no_route(table)
    if route is None:
        return "visits"
    if route == node or is_list(table.sample.column(route).type) or options.separator:
        return "trips"
    # In `trip_id,time,route,stop` the route is a bus line, and in `trip_id,time,edges` each cell may be one link.
    keys = trip_columns(table, node or route, options)
    if not keys or any(is_list(table.sample.column(key).type) for key in keys):
        return "trips"
    repeated = table.sample.data.group_by(keys, use_threads=False).aggregate([]).num_rows < len(table.sample)
    if not holds_routes(table, route):
        return "visits" if repeated or node else "trips"
    by_trip = repeated and keys[-1] in table.find_all(*headings.TRIPS)
    return "visits" if by_trip and (node or may_hold_single_ids(table, route)) else "trips"


def _no_route(table: Table) -> InputError:
    latitude, longitude = table.find(*headings.LATITUDES), table.find(*headings.LONGITUDES)
    found = f"its columns are {listed(table.columns)}"
    if (latitude and longitude) or table.find(*headings.GEOMETRIES):
        error = names.raw_points(table.name, found)
        return InputError(f"{error}; if a column holds matched ids, name it with path_column= or node_column=")
    cure = " For trips with no header, set format='ngram'" if table.from_text else ""
    if pairs := named_pairs(table):
        key = chaining_column(table, pairs[0])
        cure = (
            f" If each row is a step of a trip, set node_column={','.join(pairs[0])!r} and "
            f"trip_column={repr(key) if key else ''}; origins and destinations alone are read by read_demand"
        )
    return InputError(
        f"{table.name} has no column of routes (such as 'path', 'route', 'nodes' or 'edges') or of visits (such as "
        f"'node' or 'link'); {found}. Name one with path_column= or node_column=.{cure}".rstrip(".")
    )


def _not_trips(source: Source) -> InputError:
    if re.search(r"event|\.pb\b", source.path.name.lower()):
        return InputError(
            f"{source.name} looks like MATSim's binary events (protocol buffers), which cannot be read; run MATSim "
            "with eventsFileFormat set to xml, or read its output plans"
        )
    return InputError(
        f"{source.name} is binary, and neither Parquet nor Arrow; save the trips as text, Parquet or XML (MATSim's "
        "binary events: set eventsFileFormat to xml). If it is UTF-16 text, set encoding="
    )
