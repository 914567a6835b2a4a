"""The roads, barriers and turn restrictions in an .osm or .osm.pbf file, through osmium.

osmium writes what is wanted as OPL, its format of one object a line, since whole columns of that are read many times
faster than its objects one by one.
"""

import ctypes
import mmap
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from hon_gpu.errors import InputError, LimitError
from hon_gpu.io.formats import osm_tags
from hon_gpu.io.text.lines import flags
from hon_gpu.io.text.source import Source
from hon_gpu.support.arrays import Floats, Ints, changes, offsets, ranges
from hon_gpu.support.checks import import_extra

MAX_BYTES = 1 << 30
"""Of a file, once it is out of its archive. All its roads are held in memory."""

_DELETED = re.compile(rb"action=.delete"), re.compile(rb"visible=.false")
_OBJECT = re.compile(rb"""<([nwr])[a-z]+\s[^>]*?\bid=["'](-?\d{1,19})""")
_ESCAPE = re.compile("%([0-9a-f]+)%")
_AS_CSV = bytes.maketrans(b",xy", b"\n,,")


class Side(NamedTuple):
    """One direction of a way."""

    modes: tuple[str, ...]
    speed: float
    lanes: float | None


class Kind(NamedTuple):
    """Apart from their names, most ways have the same few tags."""

    road_class: str
    along: Side
    against: Side


class Restriction(NamedTuple):
    kinds: dict[str, str]
    """By mode, such as "no_left_turn"."""
    from_ways: list[int]
    via_nodes: list[int]
    via_ways: list[int]
    to_ways: list[int]


class Extract(NamedTuple):
    ways: pd.DataFrame
    """By `id`, with `name`, `ref`, its `kind`, and the place of its `first` node if it is listed in parts."""
    way: Ints
    """The row of the way that each of `nodes` is in."""
    nodes: Ints
    """The ids of each way's nodes in turn."""
    points: Floats
    """Their longitudes and latitudes, or NaN outside the extract."""
    kinds: list[Kind]
    barriers: dict[int, list[str]]
    """The modes that a node stops."""
    restrictions: list[Restriction]


def is_osm_pbf(source: Source) -> bool:
    return source.head[4:15] == b"\n\tOSMHeader"


def read_extract(source: Source, modes: tuple[str, ...]) -> Extract:
    osmium = import_extra("osmium", "geo", f"{source.name} is OpenStreetMap data, which")
    with _unpacked(source) as path:
        file = osmium.io.File(str(path), "pbf" if is_osm_pbf(source) else "osm")
        try:
            fields = pc.split_pattern(_opl_lines(osmium, file), " ")
            names = pc.list_element(fields, 0)
            if not is_osm_pbf(source):
                fields = fields.filter(pc.invert(pc.is_in(names, pa.array(_deleted(path), names.type))))
            is_way = pc.starts_with(pc.list_element(fields, 0), "w")
            extract = _ways(fields.filter(is_way), modes)
            # osmium does not place nodes that follow their ways or lie within them, as from Overpass, nor those that
            # an editor numbered below 0.
            if (missing := np.isnan(extract.points[:, 0])).any():
                wanted = extract.nodes[missing].tolist()
                places = _places(set(wanted), osmium.FileProcessor(file, osmium.osm.NODE | osmium.osm.WAY))
                extract.points[missing] = [places.get(node, (np.nan, np.nan)) for node in wanted]
        except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
            if "Write failed" in str(error):
                raise InputError(f"cannot unpack {source.name}; set TMPDIR to a folder with more room") from error
            raise InputError(f"{source.name} is cut off or damaged ({error!s:.200}); copy it again") from error
    for name, _, _, listed, members, *_ in fields.filter(pc.invert(is_way)).to_pylist():
        tags = _tags(listed[1:])
        if name[0] == "r":
            extract.restrictions.extend(_restriction(tags, members[1:], modes))
        elif stopped := [mode for mode in modes if osm_tags.stops(tags, mode)]:
            extract.barriers[int(name[1:])] = stopped
    return extract


def _opl_lines(osmium: Any, file: Any) -> pa.Array:
    """Such as `w7 v2 dV Thighway=primary,name=High%20%Street Nn1x8.5y47.3,n2x8.6y47.3`."""
    kinds, filters = osmium.osm, osmium.filter
    handlers = [osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))]
    handlers[0].ignore_errors()
    for key, kind in (("barrier", kinds.NODE), ("highway", kinds.WAY), ("type", kinds.RELATION)):
        handlers.append(filters.KeyFilter(key))
        handlers[-1].enable_for(kind)
    with tempfile.TemporaryDirectory(prefix="hon-osm-") as folder:
        path = Path(folder, "roads").absolute()
        target = osmium.io.File(str(path), "opl,locations_on_ways=true,add_metadata=version")
        with osmium.io.Reader(file, kinds.NODE | kinds.WAY | kinds.RELATION) as reader:
            writer = osmium.SimpleWriter(target)
            try:
                with writer:
                    osmium.apply(reader, *handlers, writer)
            except BaseException:
                # A writer that has failed aborts the process when it is freed, so it never is.
                ctypes.pythonapi.Py_IncRef(ctypes.py_object(writer))
                raise
        return pc.split_pattern(pa.array([path.read_bytes()], pa.large_string()), "\n").values[:-1]


def _ways(fields: pa.Array, modes: tuple[str, ...]) -> Extract:
    """Those that some mode may use. Of a way that is listed again, the latest version counts."""
    number, version, tags, listed = (
        pc.binary_replace_slice(pc.list_element(fields, place), 0, 1, "") for place in (0, 1, 3, 4)
    )
    ways, kinds = _described(tags, modes)
    ways = ways.assign(id=number.cast(pa.int64()).to_numpy(), version=version.cast(pa.int64()).to_numpy(), first=0)
    usable = np.array([bool(kind.along.modes or kind.against.modes) for kind in kinds], dtype=bool)[ways["kind"]]
    ways = ways[usable & (ways["version"] == ways.groupby("id")["version"].transform("max"))]
    ways = ways.sort_values("id", kind="stable")
    listed = listed.take(ways.index.to_numpy())

    # The first row keeps the table from being empty.
    text = b"\n".join([b"0xy", *listed.cast(pa.large_binary()).to_pylist(), b""]).translate(_AS_CSV, b"n")
    types = {"node": pa.int64(), "x": pa.float64(), "y": pa.float64()}
    table = csv.read_csv(
        pa.BufferReader(text), csv.ReadOptions(column_names=list(types)), None, csv.ConvertOptions(column_types=types)
    )
    nodes, x, y = (column.to_numpy()[1:] for column in table.columns)
    way = np.repeat(np.arange(len(ways)), pc.count_substring(listed, "n").to_numpy())
    kept = np.flatnonzero(changes(way) | changes(nodes))
    ways, way, among_kept = _new_steps(ways.reset_index(drop=True), way[kept], nodes[kept])
    kept = kept[among_kept]
    return Extract(ways, way, nodes[kept], np.column_stack([x[kept], y[kept]]), kinds, {}, [])


def _described(tags: pa.Array, modes: tuple[str, ...]) -> tuple[pd.DataFrame, list[Kind]]:
    lists = pc.split_pattern(tags, ",")
    way, each = pc.list_parent_indices(lists).to_numpy(), lists.flatten().dictionary_encode()
    codes, columns = each.indices.to_numpy(), {}
    for key in ("name", "ref"):
        stated = np.flatnonzero(flags(pc.starts_with(each.dictionary, f"{key}=")))
        values = np.full(len(each.dictionary), None)
        values[stated] = [_unescaped(tag[len(key) + 1 :]) or None for tag in each.dictionary.take(stated).to_pylist()]
        rows, columns[key] = np.flatnonzero(np.isin(codes, stated)), np.full(len(tags), None)
        columns[key][way[rows]] = values[codes[rows]]
    read = flags(pc.match_substring_regex(each.dictionary, osm_tags.WAY_KEYS))[codes]
    lists = pa.LargeListArray.from_arrays(offsets(way[read], len(tags)), lists.flatten().filter(read))
    kinds = pc.binary_join(lists, pa.scalar(",", tags.type)).dictionary_encode()
    ways = pd.DataFrame(columns, dtype=object).assign(kind=kinds.indices.to_numpy())
    return ways, [_kind(listed, modes) for listed in kinds.dictionary.to_pylist()]


@lru_cache(maxsize=4096)
def _kind(listed: str, modes: tuple[str, ...]) -> Kind:
    tags = _tags(listed)
    allowed = {mode: osm_tags.directions(tags, mode) for mode in modes}
    each_way = (tuple(mode for mode in modes if allowed[mode][backward]) for backward in (0, 1))
    sides = (
        Side(some, osm_tags.speed(tags, (*some, "walk")[0], backward), osm_tags.lanes(tags, backward) if some else None)
        for some, backward in zip(each_way, (False, True), strict=True)
    )
    return Kind(tags["highway"], *sides)


def _new_steps(ways: pd.DataFrame, way: Ints, nodes: Ints) -> tuple[pd.DataFrame, Ints, Ints]:
    """A way that is listed again adds its new steps, as parts. Gives the parts, and each node's part and old place."""
    starts, ids = offsets(way, len(ways)).tolist(), ways["id"].tolist()
    again = ways["id"].duplicated().to_numpy()
    parts, known, first = [], set[frozenset[int]](), 0
    for row in np.flatnonzero(ways["id"].duplicated(keep=False)).tolist():
        steps = list(map(frozenset, pairwise(nodes[starts[row] : starts[row + 1]].tolist())))
        if not row or ids[row] != ids[row - 1]:
            known, first = set(steps), starts[row + 1] - starts[row]
            continue
        for seen, places in groupby(range(len(steps)), lambda place: steps[place] in known):  # noqa: B023
            if not seen:
                run = list(places)
                parts.append((row, first, starts[row] + run[0], starts[row] + run[-1] + 2))
                first += len(run) + 1
        known.update(steps)
    whole = np.column_stack([np.arange(len(ways)), np.zeros(len(ways), np.int64), starts[:-1], starts[1:]])[~again]
    table = np.vstack([whole, np.reshape(parts, (-1, 4))]).astype(np.int64)
    row, place, start, stop = table[np.argsort(table[:, 0], kind="stable")].T
    return ways.iloc[row].assign(first=place).reset_index(drop=True), *ranges(start, stop)


def _tags(listed: str) -> dict[str, str]:
    return {key: _unescaped(value) for key, _, value in (tag.partition("=") for tag in listed.split(","))}


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text)


def _restriction(tags: dict[str, str], listed: str, modes: tuple[str, ...]) -> Iterator[Restriction]:
    if tags["type"].startswith("restriction") and (
        kinds := {mode: kind for mode in modes if (kind := osm_tags.restriction(tags, mode))}
    ):
        roles = (("w", "from"), ("n", "via"), ("w", "via"), ("w", "to"))
        yield Restriction(
            kinds, *(list(map(int, re.findall(rf"\b{kind}(-?\d+)@{role}(?:,|$)", listed))) for kind, role in roles)
        )


def _places(missing: set[int], objects: Any) -> dict[int, tuple[float, float]]:
    places, within_ways = {}, True
    for item in objects:
        if item.is_node():
            if item.id in missing and item.location.valid():
                places[item.id] = item.lon, item.lat
        elif within_ways:
            placed = {node.ref: (node.lon, node.lat) for node in item.nodes if node.location.valid()}
            places |= placed
            within_ways = bool(placed)
    return places


def _deleted(path: Path) -> list[str]:
    """An editor saves what it deleted with a mark that osmium does not read."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        marks = (mark.start() for pattern in _DELETED for mark in pattern.finditer(text))
        found = [_OBJECT.match(text, text.rfind(b"<", max(mark - 2000, 0), mark), mark + 2000) for mark in marks]
        return [f"{one[1].decode()}{int(one[2])}" for one in found if one]


@contextmanager
def _unpacked(source: Source) -> Iterator[Path]:
    """An absolute path, since osmium would download a name that starts like an address."""

    def check(size: int) -> None:
        if size > MAX_BYTES:
            raise LimitError(
                f"{source.name} is larger than the limit of {MAX_BYTES / 2**30:g} GiB for OpenStreetMap data; cut out "
                "the area with `osmium extract`, or keep the roads with `osmium tags-filter`, and save it as .osm.pbf"
            )

    check(source.size)
    if source.compression is None:
        yield source.path.absolute()
        return
    with tempfile.TemporaryDirectory(prefix="hon-osm-") as folder:
        path = Path(folder, "unpacked").absolute()
        try:
            with path.open("wb") as file:
                for block in source.blocks():
                    check(file.tell() + len(block))
                    file.write(block)
        except OSError as error:
            raise InputError(f"cannot unpack {source.name} ({error}); set TMPDIR to a folder with more room") from error
        yield path
