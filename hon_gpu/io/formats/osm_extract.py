"""The roads, barriers and turn restrictions in an .osm or .osm.pbf file, through osmium."""

import mmap
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby, islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from hon_gpu.errors import InputError, LimitError
from hon_gpu.io.formats import osm_tags
from hon_gpu.io.text.source import Source

MAX_BYTES = 1 << 30
"""Of a file, once it is out of its archive. All its roads are held in memory."""

_DELETED = re.compile(rb"action=.delete"), re.compile(rb"visible=.false")
_OBJECT = re.compile(rb"""<([nwr])[a-z]+\s[^>]*?\bid=["'](-?\d{1,19})""")


class Side(NamedTuple):
    """One direction of a way."""

    modes: tuple[str, ...]
    speed: float
    lanes: float | None


class Way(NamedTuple):
    id: int
    nodes: list[int]
    name: str | None
    ref: str | None
    road_class: str
    sides: tuple[Side, ...]
    """Along the way, and against it."""
    first: int = 0
    """The place of the first node, in a way that is listed in parts."""


class Restriction(NamedTuple):
    kinds: dict[str, str]
    """By mode, such as "no_left_turn"."""
    from_ways: list[int]
    via_nodes: list[int]
    via_ways: list[int]
    to_ways: list[int]


@dataclass
class Extract:
    ways: dict[int, list[Way]] = field(default_factory=dict)
    versions: dict[int, int] = field(default_factory=dict)
    places: dict[int, tuple[float, float]] = field(default_factory=dict)
    barriers: dict[int, list[str]] = field(default_factory=dict)
    """The modes that a node stops."""
    restrictions: list[Restriction] = field(default_factory=list)


def is_osm_pbf(source: Source) -> bool:
    return source.head[4:15] == b"\n\tOSMHeader"


def read_extract(source: Source, modes: tuple[str, ...]) -> Extract:
    try:
        import osmium
    except ImportError as error:
        raise InputError(
            f"{source.name} is OpenStreetMap data, which needs osmium; run pip install '.[geo]' in hon-gpu's folder"
        ) from error
    extract, kinds, adders = Extract(), osmium.osm, {"n": _add_barrier, "w": _add_way, "r": _add_restriction}
    with _unpacked(source) as path:
        file = osmium.io.File(str(path), "pbf" if is_osm_pbf(source) else "osm")
        try:
            deleted = set() if is_osm_pbf(source) else _deleted(path)
            objects: Any = osmium.FileProcessor(file).with_locations()
            for key, kind in (("barrier", kinds.NODE), ("highway", kinds.WAY), ("type", kinds.RELATION)):
                (keyed := osmium.filter.KeyFilter(key)).enable_for(kind)
                objects.with_filter(keyed)
            for item in objects.with_filter(osmium.filter.EntityFilter(kinds.NODE | kinds.WAY | kinds.RELATION)):
                if not (deleted and (item.type_str(), item.id) in deleted):
                    adders[item.type_str()](extract, item, modes)
            # osmium does not place nodes that follow their ways or lie within them, as from Overpass, nor those that
            # an editor numbered below 0.
            used = {node for parts in extract.ways.values() for way in parts for node in way.nodes}
            if missing := used - extract.places.keys():
                _place(extract, missing, osmium.FileProcessor(file, kinds.NODE | kinds.WAY))
        except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
            raise InputError(f"{source.name} is cut off or damaged ({error!s:.200}); copy it again") from error
    return extract


def _place(extract: Extract, missing: set[int], objects: Any) -> None:
    within_ways = True
    for item in objects:
        if item.is_node():
            if item.id in missing and item.location.valid():
                extract.places[item.id] = item.lon, item.lat
        elif within_ways:
            placed = {node.ref: (node.lon, node.lat) for node in item.nodes if node.location.valid()}
            extract.places |= placed
            within_ways = bool(placed)


def _deleted(path: Path) -> set[tuple[str, int]]:
    """An editor saves what it deleted with a mark that osmium does not read."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        marks = (mark.start() for pattern in _DELETED for mark in pattern.finditer(text))
        found = [_OBJECT.match(text, text.rfind(b"<", max(mark - 2000, 0), mark), mark + 2000) for mark in marks]
        return {(one[1].decode(), int(one[2])) for one in found if one}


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


@lru_cache(maxsize=4096)
def _sides(tags: tuple[tuple[str, str], ...], modes: tuple[str, ...]) -> tuple[Side, ...]:
    """Apart from their names, most ways have the same few tags."""
    values = dict(tags)
    allowed = {mode: osm_tags.directions(values, mode) for mode in modes}
    each_way = (tuple(mode for mode in modes if allowed[mode][backward]) for backward in (0, 1))
    return tuple(
        Side(some, osm_tags.speed(values, (*some, "walk")[0], backward), osm_tags.lanes(values, backward))
        for some, backward in zip(each_way, (False, True), strict=True)
    )


def _add_way(extract: Extract, item: Any, modes: tuple[str, ...]) -> None:
    """Of a way that is listed again, the latest version counts. Parts of one version add their new steps."""
    # Running past the last tag throws in C++, which takes longer than reading them all.
    number, version, tags = item.id, item.version, dict(islice(item.tags, len(item.tags)))
    if version < (latest := extract.versions.setdefault(number, version)):
        return
    if version > latest:
        extract.versions[number], extract.ways[number] = version, []
    name, ref = tags.pop("name", None), tags.pop("ref", None)
    sides = _sides(tuple(tags.items()), modes)
    if not (sides[0].modes or sides[1].modes):
        return
    nodes, places = [], extract.places
    for node in item.nodes:
        nodes.append(node.ref)
        if node.ref not in places and (location := node.location).valid():
            places[node.ref] = location.lon, location.lat
    way = Way(number, [node for node, _ in groupby(nodes)], name, ref, tags["highway"], sides)
    if not (parts := extract.ways.setdefault(number, [])):
        parts.append(way)
        return
    known = {frozenset(step) for part in parts for step in pairwise(part.nodes)}
    for seen, steps in groupby(pairwise(way.nodes), lambda step: frozenset(step) in known):
        if not seen:
            starts, ends = zip(*steps, strict=True)
            parts.append(way._replace(nodes=[*starts, ends[-1]], first=parts[-1].first + len(parts[-1].nodes)))


def _add_barrier(extract: Extract, node: Any, modes: tuple[str, ...]) -> None:
    tags = dict(node.tags)
    if stopped := [mode for mode in modes if osm_tags.stops(tags, mode)]:
        extract.barriers[node.id] = stopped


def _add_restriction(extract: Extract, relation: Any, modes: tuple[str, ...]) -> None:
    if not relation.tags.get("type", "").startswith("restriction"):
        return
    tags = dict(relation.tags)
    if kinds := {mode: kind for mode in modes if (kind := osm_tags.restriction(tags, mode))}:
        members = [(member.role, member.type, member.ref) for member in relation.members]
        roles = (("from", "w"), ("via", "n"), ("via", "w"), ("to", "w"))
        extract.restrictions.append(
            Restriction(kinds, *([member[2] for member in members if member[:2] == role] for role in roles))
        )
