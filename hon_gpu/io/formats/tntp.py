"""The TNTP text format of Transportation Networks for Research: a net, a node and a trips file."""

import math
import re
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hon_gpu.core.attributes import plain_name
from hon_gpu.core.units import unit_named
from hon_gpu.errors import InputError
from hon_gpu.io.networks.demand_table import demand_frame
from hon_gpu.io.networks.network_records import NetworkRecords, nodes_frame
from hon_gpu.io.text.lines import flags, read_text
from hon_gpu.io.text.rows import objects
from hon_gpu.io.text.source import Source
from hon_gpu.support.arrays import Floats, Ints
from hon_gpu.support.numbers import checked_number, plain_numbers

_METADATA = re.compile(r"<([A-Za-z ]{3,40})>(.*)")
_SIGNATURE = re.compile(r"^\s*<(NUMBER OF [A-Z]+|END OF METADATA|TOTAL OD FLOW)>", re.IGNORECASE | re.MULTILINE)
_ORIGIN = re.compile(r"origin\s+(\S+)", re.IGNORECASE)
# The usual columns after the two nodes, in their order, each with its headings. Only a heading tells of lanes.
_COLUMNS = {"capacity": "cap(acity.*)?", "length": "len(gth)?|dist(ance)?", "time": "fftt?|(freeflow|ff)?(travel)?time"}
_COLUMNS |= {"b": "b|(bpr)?alpha", "power": "power|(bpr)?beta", "speed": "(ff|free|freeflow)?speed(limit)?"}
_COLUMNS |= {"toll": "toll", "link_type": "(link)?type", "lanes": "(n|num|numberof)?lanes"}
# Only the heading of the columns states units, as "Length (ft)" or "fftt(min)".
_UNITS = {"length": r"(?i)length ?\((\w+)\)", "time": r"(?i)(?:time|fftt) ?\((\w+)\)"}
_TOTAL_TOLERANCE = 0.01


def is_tntp(source: Source) -> bool:
    return bool(_SIGNATURE.search(source.head_text[:4096]))


def node_file_beside(source: Source) -> Path | None:
    """`City_node.tntp` for `City_net.tntp`, if there is one."""
    city, found, _ = source.path.name.lower().rpartition("_net.")
    if not found:
        return None
    try:
        names = sorted(source.path.parent.iterdir())
    except OSError:
        return None
    return next((path for path in names if re.match(rf"{re.escape(city)}_nodes?\.(tntp|txt)", path.name.lower())), None)


def read_tntp_network(source: Source) -> NetworkRecords:
    """Unless a heading says otherwise: init node, term node, capacity, length, time, B, power, speed, toll and type."""
    metadata: dict[str, str] = {}
    rows = _TntpRows(
        source, metadata, is_heading=lambda cells: not (cells[0].isdecimal() or cells[0].lower() == "origin")
    )
    if pc.equal(pc.utf8_lower(rows.column(0)), "origin").true_count:
        raise InputError(f"{source.name} is a TNTP trips file, not a network; read it with read_demand")
    rows.require(5, "a TNTP link needs its two nodes, capacity, length and free-flow time")
    places = _places(source, rows)
    length = rows.numbers(places.pop("length"), partial(checked_number, what="the length", least=0))
    time = rows.numbers(places.pop("time"), _time)
    promised = _stated(source, metadata, "NUMBER OF LINKS")
    if len(rows) < promised:
        raise InputError(
            f"{source.name} has {len(rows):,} of the {promised:,.0f} links that its header states, so it is cut off; "
            "copy it again, or correct <NUMBER OF LINKS>"
        )
    first_through = _stated(source, metadata, "FIRST THRU NODE")
    ends = {"source": rows.column(0), "target": rows.column(1)}
    nodes = pa.concat_arrays(list(ends.values())).unique().to_pylist()
    zones = [node for node in nodes if node.isdecimal() and 0 < float(node) < first_through]
    table = {"id": objects(map(str, range(1, len(rows) + 1))), **{end: _ids(cells) for end, cells in ends.items()}}
    table |= {"length": length, "free_flow_time": time}
    for name, place in places.items():
        if (cells := rows.column(place)).null_count < len(rows):
            if name == "link_type":
                table["road_class"] = _ids(cells)
            values = plain_numbers(cells)
            table[name] = pd.to_numeric(_ids(cells), errors="coerce").astype(float) if values is None else values
    if "lanes" in table and re.search(r"(?i)capacity[^\t\n]{0,20}(per.?|/)(lane|ln)", source.head_text[:4096]):
        table |= {"capacity_per_lane": table["capacity"], "capacity": table["capacity"] * np.fmax(table["lanes"], 1)}
    stated = {measure: re.search(pattern, source.head_text[:4096]) for measure, pattern in _UNITS.items()}
    units = {measure: unit for measure, found in stated.items() if found and (unit := unit_named(measure, found[1]))}
    return NetworkRecords(pd.DataFrame(table), zones=zones, units=units)


def _places(source: Source, rows: "_TntpRows") -> dict[str, int]:
    """The place of each column after the two nodes, by the last heading that names all cells of a row."""
    for line, gap in product(source.head_text.split("\n")[: rows.first_line - 1][::-1], ("\t", None)):
        names = [name for cell in line.rpartition("~")[2].split(gap) if (name := cell.strip("; \t\r"))][2:]
        roles = [
            next((role for role, heading in _COLUMNS.items() if re.fullmatch(heading, plain_name(name))), name)
            for name in names
        ]
        if len(roles) + 2 == rows.width and {"capacity", "length", "time"} <= set(roles):
            return {role: roles.index(role) + 2 for role in roles if role not in ("id", "source", "target")}
    return {role: place for place, role in enumerate(_COLUMNS, 2) if role != "lanes"}


def is_tntp_nodes(source: Source) -> bool:
    """Rows of an id and two numbers, apart by spaces, with or without a header."""
    rows = [line.rstrip("; \t").split() for line in source.head_text.splitlines()[:20]]
    rows = [row for row in rows if row and row[0][0] not in "~<"]
    header = [cell.lower() for cell in rows[0]] if rows else []
    if len(header) != 3 or any(mark in cell for row in rows for cell in row[:3] for mark in ",;|"):
        return False
    return header[0].isdecimal() or (header[1][0], header[2][0]) == ("x", "y")


def read_tntp_nodes(source: Source) -> pd.DataFrame:
    rows = _TntpRows(source, {}, is_heading=lambda cells: len(cells) > 1 and cells[1][0] in "xX")
    rows.require(3, "a TNTP node needs its id, x and y")
    points = [rows.numbers(place, partial(checked_number, what=what)) for place, what in ((1, "x"), (2, "y"))]
    return nodes_frame(_ids(rows.column(0)), np.column_stack(points))


def read_tntp_demand(source: Source) -> pd.DataFrame:
    """Blocks of `Origin 1`, each followed by `destination : trips;` entries."""
    metadata: dict[str, str] = {}
    origin = None
    rows = []
    numbers, lines = _lines(source, metadata)
    for number, line in zip(numbers.tolist(), lines.to_pylist(), strict=True):
        where = _where(source, number)
        if heading := _ORIGIN.match(line):
            origin, line = heading[1], line[heading.end() :]
        elif origin is None:
            raise InputError(f"{where}: a TNTP trips file has `Origin` here; is this the network's file?")
        for entry in filter(str.strip, line.split(";")):
            destination, colon, trips = entry.partition(":")
            if not colon or len(destination.split()) != 1:
                raise InputError(f"{where}: expected `destination : trips;`, not {entry.strip()!r:.40}")
            rows.append((origin, destination.strip(), checked_number(trips, "the number of trips", where, 0)))
    total, promised = sum(row[2] for row in rows), _stated(source, metadata, "TOTAL OD FLOW")
    if total < promised * (1 - _TOTAL_TOLERANCE):
        raise InputError(
            f"{source.name} has {total:,.0f} of the {promised:,.0f} trips that its header states, so it is cut off; "
            "copy it again, or correct <TOTAL OD FLOW>"
        )
    origins, destinations, amounts = ([row[place] for row in rows] for place in range(3))
    return demand_frame(origins, destinations, amounts)


class _TntpRows:
    """The lines of data below the headings, as cells."""

    def __init__(self, source: Source, metadata: dict[str, str], is_heading: Callable[[list[str]], bool]) -> None:
        self._source, (numbers, lines) = source, _lines(source, metadata)
        cells = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(pc.replace_substring(lines, ";", " ")))
        first = next((row for row in range(len(cells)) if not is_heading(cells[row].as_py())), len(cells))
        self._line_numbers, self._cells, self._starts = numbers[first:], cells.values, cells.offsets[first:].to_numpy()
        self.first_line, self.width = (int(numbers[first]), len(cells[first])) if first < len(cells) else (1, 0)

    def __len__(self) -> int:
        return len(self._line_numbers)

    def column(self, place: int) -> pa.Array:
        """Null in the rows that are shorter."""
        return self._cells.take(pa.array(self._starts[:-1] + place, mask=np.diff(self._starts) <= place))

    def require(self, width: int, rule: str) -> None:
        if len(short := self._line_numbers[np.diff(self._starts) < width]):
            raise InputError(f"{_where(self._source, short[0])}: {rule}")

    def numbers(self, place: int, parse: Callable[..., float]) -> Floats:
        """`parse` decides on each cell that is no plain number of at least 0."""
        cells = self.column(place)
        values = plain_numbers(cells)
        values = np.full(len(cells), np.nan) if values is None else values
        for row in np.flatnonzero(~((values >= 0) & (values < np.inf))):
            values[row] = parse(cells[row].as_py(), where=_where(self._source, self._line_numbers[row]))
        return values


def _lines(source: Source, metadata: dict[str, str]) -> tuple[Ints, pa.Array]:
    """The number and text of each line of data. `metadata` is filled in. `~` starts a comment."""
    lines = pc.split_pattern(pa.array([read_text(source)], pa.large_string()), "\n").values
    lines = pc.utf8_trim_whitespace(pc.list_element(pc.split_pattern(lines, "~", max_splits=1), 0))
    is_data = flags(pc.not_equal(pc.utf8_trim(lines, "; \t"), "")).copy()
    for row in np.flatnonzero(flags(pc.starts_with(lines, "<"))):
        if tag := _METADATA.match(lines[row].as_py()):
            metadata[tag[1].upper()], is_data[row] = tag[2].strip(), False
    return np.flatnonzero(is_data) + 1, lines.filter(is_data)


def _where(source: Source, line: int) -> str:
    return f"{source.name}, line {line:,}"


def _ids(cells: pa.Array) -> pd.Series:
    return objects(cells.to_numpy(zero_copy_only=False))


def _stated(source: Source, metadata: dict[str, str], key: str) -> float:
    return checked_number(metadata.get(key) or "0", f"<{key}>", source.name)


def _time(text: str, where: str) -> float:
    return math.nan if text.lower() == "inf" else checked_number(text, "the free-flow time", where, 0)
