"""MATSim networks, versions 1 and 2."""

import json
import math
import re
import sys
from itertools import compress
from typing import Any

import pandas as pd

from hon_gpu.core.turns import every_turn
from hon_gpu.errors import InputError
from hon_gpu.io.networks.network_records import NetworkRecords, attribute_frame, links_frame, nodes_frame, with_others
from hon_gpu.io.text.xml_stream import Attributes, XmlStream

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
    def __init__(self, xml: XmlStream) -> None:
        self.xml = xml
        self.points: dict[str, tuple[float, float]] = {}
        self.links: list[tuple[Any, ...]] = []
        self.others: dict[str, list[Attributes]] = {"network": [{}], "node": [], "link": []}
        self.hours = 1.0
        """The period of the capacities."""
        self._filling: tuple[Attributes, str] | None = None

    def start(self, name: str, attributes: Attributes) -> None:
        xml = self.xml
        if name == "link":
            self.links.append(_link(xml, attributes))
            self.others[name].append(attributes)
        elif name == "node":
            node = attributes["id"]
            if node in self.points:
                raise xml.error(f"the node {node!r:.40} is listed twice")
            self.points[node] = xml.number(attributes, "x"), xml.number(attributes, "y")
            self.others[name].append(attributes)
        elif name == "attribute" and len(xml.open) > 2 and xml.open[-3] in self.others and "name" in attributes:
            self._filling = self.others[xml.open[-3]][-1], attributes["name"]
            xml.begin_text()
        elif name == "links" and "capperiod" in attributes:
            self.hours = _hours(xml, attributes["capperiod"])

    def end(self, name: str) -> None:
        if self._filling is not None:
            (owner, key), self._filling = self._filling, None
            owner.setdefault(key, self.xml.take_text().strip())


def read_matsim_network(xml: XmlStream) -> NetworkRecords:
    reader = _Reader(xml)
    for _ in xml.parse(reader.start, reader.end):
        pass
    for link, source, target, _, _, _, _ in reader.links:
        if (node := target if source in reader.points else source) not in reader.points:
            raise InputError(f"{xml.name}: the link {link!r:.40} joins {node!r:.40}, which is not among the nodes")
    links = links_frame(reader.links)
    turns, banned = _restrictions(
        xml.name, links, [row.pop("disallowedNextLinks", "") for row in reader.others["link"]]
    )
    others = attribute_frame(xml.name, reader.others["link"], ("id", "from", "to", "length", "modes"))
    for name in {"capacity", "permlanes", "freespeed"} & set(others):
        others[name] = pd.to_numeric(others[name], errors="coerce").astype(float)
    if "capacity" in others:
        links["capacity"] = others.pop("capacity") / reader.hours
    for standard, names in _STANDARD.items():
        if standard not in others and (found := next((name for name in names if name in others), None)):
            links[standard] = others[found]
    nodes = nodes_frame(reader.points, list(reader.points.values()))
    nodes = with_others(nodes, attribute_frame(xml.name, reader.others["node"], ("id", "x", "y")), ["through"])
    crs = _standard_name(reader.others["network"][0].get("coordinateReferenceSystem", ""))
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


def _hours(xml: XmlStream, period: str) -> float:
    """MATSim writes a time as hh:mm:ss, hh:mm or seconds."""
    parts = [xml.number({"capperiod": part}, "capperiod", least=0) for part in period.split(":")]
    hours = parts[0] / 3600 if len(parts) == 1 else sum(part / 60**place for place, part in enumerate(parts[:3]))
    if not hours:
        raise xml.error("capperiod must be longer than 0, such as 01:00:00")
    return hours


def _link(xml: XmlStream, attributes: Attributes) -> tuple[Any, ...]:
    try:
        length, speed = float(attributes["length"]), float(attributes["freespeed"])
    except (KeyError, ValueError):
        length = speed = math.nan
    if not (0 <= length < math.inf and 0 <= speed < math.inf):
        length, speed = _measure(xml, attributes, "length"), _measure(xml, attributes, "freespeed")
        length = length if math.isfinite(length) else math.nan
    modes = sys.intern(attributes.get("modes", "car").replace(" ", ""))
    time = length / speed if speed else math.nan
    return attributes.get("id"), attributes["from"], attributes["to"], length, time, modes, None


def _measure(xml: XmlStream, attributes: Attributes, key: str) -> float:
    """MATSim writes Java's names for these values, and gives transit links an infinite speed."""
    text = attributes.get(key)
    return float(text) if text in ("NaN", "Infinity") else xml.number(attributes, key, least=0)


def _standard_name(system: str) -> str | None:
    if zone := re.fullmatch(r"WGS84_UTM(\d\d?)([NS])", system):
        return f"EPSG:{(32600 if zone[2] == 'N' else 32700) + int(zone[1])}"
    return _SYSTEMS.get(system, system or None)
