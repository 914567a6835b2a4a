"""SUMO's .net.xml files."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import lru_cache, partial
from statistics import fmean

import numpy as np
import pandas as pd

from hon_gpu.core.road_graph import LINK_COLUMNS
from hon_gpu.io.networks.network_records import (
    NetworkRecords,
    attribute_frame,
    attribute_table,
    nodes_frame,
    with_others,
)
from hon_gpu.io.text.xml_stream import Attributes, XmlStream
from hon_gpu.support.numbers import checked_number

_VEHICLE_CLASSES = frozenset(
    "private emergency authority army vip passenger hov taxi bus coach delivery truck trailer tram rail_urban rail "  # noqa: SIM905
    "rail_electric rail_fast motorcycle moped bicycle pedestrian evehicle ship container cable_car subway aircraft "
    "wheelchair scooter drone custom1 custom2".split()
)
_BESIDE_THE_ROAD = frozenset({"pedestrian", "bicycle", "wheelchair", "scooter"})
_INSIDE_JUNCTIONS = ("internal", "crossing", "walkingarea")
_NO_PROJECTION = ("!", "-", ".", "")
_UNUSED = re.compile(rb'<(?:request |phase |junction id=":|connection from=":[^<>\nv]++(?!v))[^<>\n]*+(?<=/)>')
"""Rights of way, signals, the waiting places inside junctions, and the ways out of these, which have no `via`."""
# A network has few different sets of classes.
_shared, _joined = lru_cache(256)(frozenset.intersection), lru_cache(256)(frozenset().union)


@dataclass
class _Edge:
    ends: tuple[str, str, str]
    geometry: str | None
    others: Attributes
    length: float = math.nan
    speed: float = 0.0
    lanes: list[frozenset[str]] = field(default_factory=list)
    """The classes that each lane allows."""

    def link(self) -> tuple[object, ...]:
        time = self.length / self.speed if self.speed else math.nan
        return *self.ends, self.length, time, _modes(_joined(*self.lanes)), self.geometry

    def attributes(self) -> Attributes:
        return self.others | {"lanes": str(_traffic_lanes(self.lanes)), "speed": repr(float(self.speed))}


class _Reader:
    def __init__(self, xml: XmlStream) -> None:
        self.xml = xml
        self.crs: str | None = None
        self.offset = (0.0, 0.0)
        self.points: dict[str, tuple[float, float]] = {}
        self.edge: _Edge | None = None
        self.edges: list[_Edge] = []
        self.junctions: dict[str, Attributes] = {}
        self.connections: list[tuple[str, str, int, int, frozenset[str], str | None]] = []
        self.inner_lengths: dict[str | None, float] = {}
        self.next_inner: dict[str | None, str | None] = {}
        self.passages: dict[tuple[str, str], list[float]] = {}
        """The lengths of each turn's ways through its junction."""

    def start(self, name: str, attributes: Attributes) -> None:
        if name == "lane" and self.edge is not None:
            self.edge.length = self.xml.number(attributes, "length", self.edge.length, least=0)
            self.edge.speed = max(self.edge.speed, self.xml.number(attributes, "speed", 0))
            self.edge.lanes.append(_allowed(attributes.get("allow"), attributes.get("disallow")))
        elif name == "lane" and "id" in attributes:
            self.inner_lengths[attributes["id"]] = self.xml.number(attributes, "length", 0, least=0)
        elif name == "connection" and attributes["from"][:1] == ":":
            self.next_inner[f"{attributes['from']}_{attributes.get('fromLane')}"] = attributes.get("via")
        elif name == "connection":
            number = self.xml.number
            lanes = int(number(attributes, "fromLane", -1, least=0)), int(number(attributes, "toLane", -1, least=0))
            classes = _allowed(attributes.get("allow"), attributes.get("disallow"))
            via = attributes.get("via")
            self.connections.append((attributes["from"], attributes["to"], lanes[0], lanes[1], classes, via))
        elif name == "param" and self.edge is not None and self.xml.open[-2] == "edge":
            self.edge.others.setdefault(attributes["key"], attributes.get("value", ""))
        elif name == "edge" and attributes.get("function") in _INSIDE_JUNCTIONS:
            self.edge = None
        elif name == "edge":
            shape = [self._point(text) for text in attributes.get("shape", "").split()]
            line = ", ".join(f"{x - self.offset[0]:.12g} {y - self.offset[1]:.12g}" for x, y in shape)
            ends = attributes["id"], attributes["from"], attributes["to"]
            others = {
                key: text for key, text in attributes.items() if key not in ("id", "from", "to", "shape", "length")
            }
            self.edge = _Edge(ends, f"LINESTRING ({line})" if len(shape) > 1 else None, others)
            self.edges.append(self.edge)
        elif name == "junction" and attributes.get("type") != "internal" and not attributes["id"].startswith(":"):
            x, y = self.xml.number(attributes, "x"), self.xml.number(attributes, "y")
            self.points[attributes["id"]] = x - self.offset[0], y - self.offset[1]
            self.junctions[attributes["id"]] = {key: attributes[key] for key in ("type", "name") if key in attributes}
        elif name == "location" and attributes.get("projParameter", "") not in _NO_PROJECTION:
            # SUMO moves a projected network to the origin. Only moved back is it in its coordinate system.
            self.crs, self.offset = attributes["projParameter"], self._point(attributes.get("netOffset", "0,0"))

    def turns(self) -> pd.DataFrame | None:
        """A class may turn where some connection allows it, and so do the two lanes that this joins."""
        by_lane: dict[tuple[str, str], dict[int, frozenset[str]]] = {}
        lanes_of = {edge.ends[0]: edge.lanes for edge in self.edges}
        for before, after, from_lane, to_lane, classes, via in self.connections:
            if before in lanes_of and after in lanes_of:
                for lanes, lane in ((lanes_of[before], from_lane), (lanes_of[after], to_lane)):
                    classes = _shared(classes, lanes[lane] if 0 <= lane < len(lanes) else _VEHICLE_CLASSES)
                serving = by_lane.setdefault((before, after), {})
                serving[from_lane] = _joined(serving.get(from_lane, classes), classes)
                if via is not None:
                    # A turn that waits within its junction has a second lane there.
                    length = self.inner_lengths.get(via, 0) + self.inner_lengths.get(self.next_inner.get(via), 0)
                    self.passages.setdefault((before, after), []).append(length)
        turns = [
            (*turn, _modes(classes), math.nan if -1 in serving else _traffic_lanes(serving.values()))
            for turn, serving in by_lane.items()
            if (classes := _joined(*serving.values()))
        ]
        table = pd.DataFrame([turn[:3] for turn in turns], columns=["from_link", "to_link", "modes"], dtype=object)
        table["lanes"] = np.array([turn[3] for turn in turns], dtype=np.float64)
        return table if by_lane else None

    def _point(self, text: str) -> tuple[float, float]:
        x, y = [*text.split(","), ""][:2]
        return checked_number(x, "x", self.xml), checked_number(y, "y", self.xml)


def read_sumo_network(xml: XmlStream) -> NetworkRecords:
    reader = _Reader(xml)
    xml.read(reader.start, cut=partial(_UNUSED.sub, b""))
    nodes = nodes_frame(reader.points, list(reader.points.values()))
    nodes = with_others(nodes, attribute_frame(attribute_table(xml.name, list(reader.junctions.values()))), ())
    links = pd.DataFrame([edge.link() for edge in reader.edges], columns=LINK_COLUMNS, dtype=object)
    others = attribute_frame(attribute_table(xml.name, [edge.attributes() for edge in reader.edges]))
    if "type" in others and "road_class" not in others:
        links["road_class"] = others["type"]
    units, turns = {"length": "m", "time": "s"}, reader.turns()
    if turns is not None and reader.passages:
        # SUMO's lanes stop short of the junctions. A link gets the mean passage through the one at its end.
        usual: dict[str, list[float]] = {}
        for (link, _), lengths in reader.passages.items():
            usual.setdefault(link, []).extend(lengths)
        within = np.array([fmean(usual.get(link, [0])) for link in links["id"].tolist()])
        links["length"] = links["length"].to_numpy(np.float64) + within
        links["free_flow_time"], links["junction_length"] = links["length"] / others["speed"].replace(0, np.nan), within
        ends = zip(turns["from_link"].tolist(), turns["to_link"].tolist(), strict=True)
        turns["length"] = [reader.passages.get(turn, [0.0])[0] for turn in ends]
    return NetworkRecords(with_others(links, others), nodes, reader.crs, turns=turns, units=units)


def _traffic_lanes(lanes: Collection[frozenset[str]]) -> int:
    """The lanes of cars. Where cars have none, those of other vehicles, or else the pavements and cycle lanes."""
    cars = sum("passenger" in classes for classes in lanes)
    return cars or sum(not classes <= _BESIDE_THE_ROAD for classes in lanes) or len(lanes)


@lru_cache(maxsize=256)
def _allowed(allow: str | None, disallow: str | None) -> frozenset[str]:
    if allow and allow != "all":
        return frozenset(allow.split())
    return frozenset() if disallow == "all" else _VEHICLE_CLASSES - set((disallow or "").split())


@lru_cache(maxsize=256)
def _modes(classes: frozenset[str]) -> str | None:
    """None where there is no restriction."""
    return None if classes >= _VEHICLE_CLASSES else ",".join(sorted(classes))
