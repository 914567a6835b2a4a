"""MATSim networks, versions 1 and 2."""

import json
import re
from itertools import compress
from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hon_gpu.core.turns import every_turn
from hon_gpu.errors import InputError
from hon_gpu.io.formats.trip_queue import seconds
from hon_gpu.io.networks.network_records import (
    NetworkRecords,
    attribute_frame,
    attribute_table,
    nodes_frame,
    shared_texts,
    with_others,
)
from hon_gpu.io.text.xml_stream import Attributes, XmlStream
from hon_gpu.support.arrays import Floats

_BANS = "disallowedNextLinks"
_OF_NODES, _OF_LINKS = ("id", "x", "y"), ("id", "from", "to", "length", "modes", _BANS)
_MEASURES = ("length", "freespeed")
# MATSim writes Java's names for these values, and gives transit links an infinite speed.
_UNBOUNDED = ("NaN", "Infinity")
_STANDARD = {"lanes": ["permlanes"], "name": ["osm:way:name"], "road_class": ["type", "osm:way:highway"]}
# MATSim's own names for coordinate systems. "Atlantis" is its name for none.
_SYSTEMS = {
    "Atlantis": None,
    "WGS84": "EPSG:4326",
    "DHDN_GK4": "EPSG:31468",
    "GK4": "EPSG:31468",
    "CH1903_LV03": "EPSG:21781",
    "CH1903_LV03_GT": "EPSG:21781",
    "CH1903_LV03_Plus": "EPSG:2056",
    "CH1903_LV03_Plus_GT": "EPSG:2056",
}


class _Reader:
    """Only gathers attributes: whole columns are converted several times faster than single values."""

    def __init__(self, xml: XmlStream) -> None:
        self.xml = xml
        self.rows: dict[str, list[Attributes]] = {"network": [{}], "node": [], "link": []}
        self.hours = 1.0
        """The period of the capacities."""
        self._filling: tuple[Attributes, str] | None = None

    def start(self, name: str, attributes: Attributes) -> None:
        xml = self.xml
        if name in ("link", "node"):
            self.rows[name].append(attributes)
        elif name == "attribute" and len(xml.open) > 2 and xml.open[-3] in self.rows and "name" in attributes:
            self._filling = self.rows[xml.open[-3]][-1], attributes["name"]
            xml.begin_text()
        elif name == "links" and "capperiod" in attributes:
            self.hours = seconds(xml, attributes, "capperiod") / 3600
            if not self.hours > 0:
                raise xml.error("capperiod must be longer than 0, such as 01:00:00")

    def end(self, name: str) -> None:
        if self._filling is not None:
            (owner, key), self._filling = self._filling, None
            owner.setdefault(key, self.xml.take_text().strip())


def read_matsim_network(xml: XmlStream) -> NetworkRecords:
    reader = _Reader(xml)
    xml.read(reader.start, reader.end)
    of_nodes = attribute_table(xml.name, reader.rows.pop("node"), _OF_NODES)
    of_links = attribute_table(xml.name, reader.rows.pop("link"), _OF_LINKS)
    try:
        nodes, links = _nodes(of_nodes), _links(of_links)
    except ValueError:
        _find_fault(xml)
    for end, key in (("source", "from"), ("target", "to")):
        if (lacking := pc.index(pc.is_in(of_links[key], of_nodes["id"]), False).as_py()) >= 0:
            link, node = links.loc[lacking, ["id", end]]
            raise InputError(f"{xml.name}: the link {link!r:.40} joins {node!r:.40}, which is not among the nodes")
    turns, banned = _restrictions(xml.name, links, shared_texts(of_links[_BANS], "").tolist())
    others = attribute_frame(of_links, _OF_LINKS)
    for name in {"capacity", "permlanes", "freespeed"} & set(others):
        others[name] = pd.to_numeric(others[name], errors="coerce").astype(float)
    if "capacity" in others:
        links["capacity"] = others.pop("capacity") / reader.hours
    for standard, names in _STANDARD.items():
        if standard not in others and (found := next((name for name in names if name in others), None)):
            links[standard] = others[found]
    # A car departs at the end of its first link.
    links["enter_at"] = 1.0
    nodes = with_others(nodes, attribute_frame(of_nodes, _OF_NODES), ["through"])
    crs = _standard_name(reader.rows["network"][0].get("coordinateReferenceSystem", ""))
    units = {"length": "m", "time": "s"}
    return NetworkRecords(with_others(links, others), nodes, crs, turns=turns, banned=banned, units=units)


def _restrictions(name: str, links: pd.DataFrame, stated: list[str]) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """The allowed turns and the longer banned runs. `{"car": [["b"], ["c", "d"]]}` on link a bans a b and a c d."""
    bans: dict[tuple[str, ...], set[str]] = {}
    for link, text in compress(zip(links["id"].tolist(), stated, strict=True), stated):
        try:
            for mode, runs in json.loads(text).items():
                for run in runs:
                    bans.setdefault((link, *map(str, [] + run)), set()).add(mode)  # noqa: RUF005 (only a list will do)
        except (ValueError, TypeError, AttributeError, RecursionError):
            raise InputError(
                f'{name}: disallowedNextLinks of the link {link!r:.40} must be like {{"car": [["next link"]]}}, '
                f"not {text!r:.60}"
            ) from None
    if not bans:
        return None, None
    ids, modes = links["id"].tolist(), links["modes"].tolist()
    turns: list[tuple[str, str, str | None]] = []
    for before, after in every_turn(links)[["before", "after"]].to_numpy().tolist():
        turn = ids[before], ids[after]
        if turn not in bans:
            turns.append((*turn, None))
        elif left := set(modes[before].split(",")) & set(modes[after].split(",")) - bans[turn]:
            turns.append((*turn, ",".join(sorted(left))))
    longer = [(run, ",".join(sorted(some))) for run, some in bans.items() if len(run) > 2]
    return (
        pd.DataFrame(turns, columns=["from_link", "to_link", "modes"], dtype=object),
        pd.DataFrame(longer, columns=["links", "modes"], dtype=object) if longer else None,
    )


def _nodes(table: pa.Table) -> pd.DataFrame:
    if pc.count_distinct(table["id"]).as_py() < len(table):
        raise ValueError("a node has no id, or is listed twice")
    return nodes_frame(table["id"].to_numpy(), np.column_stack([_numbers(table, axis) for axis in "xy"]))


def _links(table: pa.Table) -> pd.DataFrame:
    if table["from"].null_count or table["to"].null_count:
        raise ValueError("a link lacks an end")
    length, speed = (_numbers(table, key, measure=True) for key in _MEASURES)
    length[np.isinf(length)] = np.nan
    with np.errstate(over="ignore"):
        time = length / np.where(speed == 0, np.nan, speed)
    ids = {name: shared_texts(table[key]) for name, key in (("id", "id"), ("source", "from"), ("target", "to"))}
    modes = shared_texts(pc.replace_substring(table["modes"], " ", ""), "car")
    return pd.DataFrame({**ids, "length": length, "free_flow_time": time, "modes": modes}, copy=False)


def _numbers(table: pa.Table, key: str, *, measure: bool = False) -> Floats:
    """NaN where the attribute is absent. A measure is not negative, and may be one of Java's names."""
    cells = pc.utf8_trim_whitespace(table[key] if key in table.column_names else pa.nulls(len(table), pa.string()))
    values = np.asarray(cells.cast(pa.float64())).copy()
    odd = cells.filter(~np.isfinite(values) | (measure & (values < 0))).unique().to_pylist()
    if not set(odd) <= {None, *(_UNBOUNDED if measure else ())}:
        raise ValueError(f"{key} is out of range")
    return values


def _find_fault(xml: XmlStream) -> NoReturn:
    """Read the file again, value by value, to name the line."""
    seen: set[str] = set()

    def check(name: str, attributes: Attributes) -> None:
        if name == "node":
            if (node := attributes["id"]) in seen:
                raise xml.error(f"the node {node!r:.40} is listed twice")
            seen.add(node)
            for axis in "xy":
                xml.number(attributes, axis)
        elif name == "link":
            if absent := [end for end in ("from", "to") if end not in attributes]:
                raise KeyError(absent[0])
            for key in _MEASURES:
                if attributes.get(key) not in _UNBOUNDED:
                    xml.number(attributes, key, least=0)

    xml.read(check)
    raise InputError(f"{xml.name}: an <attribute> called x, y, length or freespeed holds no fitting number")


def _standard_name(system: str) -> str | None:
    if zone := re.fullmatch(r"WGS84_UTM(\d\d?)([NS])", system):
        return f"EPSG:{(32600 if zone[2] == 'N' else 32700) + int(zone[1])}"
    return _SYSTEMS.get(system, system or None)
