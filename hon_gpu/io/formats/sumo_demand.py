"""SUMO's demand and zones: trips and flows, tazRelation files, TAZ files, and edgeData as counts."""

import math
from collections import Counter, defaultdict

import pandas as pd

from hon_gpu.errors import InputError
from hon_gpu.io.formats.sumo_vehicles import PACES, VEHICLE_TAGS, VehicleTypes, vehicles_of_flow
from hon_gpu.io.formats.trip_queue import seconds
from hon_gpu.io.networks.demand_table import demand_frame, with_period
from hon_gpu.io.text.xml_stream import Attributes, XmlStream
from hon_gpu.support.log import log
from hon_gpu.support.numbers import checked_number
from hon_gpu.support.times import DAY

# SUMO too prefers edges to zones, where od2trips wrote both.
_ENDS = {"links": ("from", "to"), "nodes": ("fromJunction", "toJunction"), "zones": ("fromTaz", "toTaz")}


class _DemandReader:
    def __init__(self, xml: XmlStream) -> None:
        self.xml = xml
        self.ends: dict[str, list[tuple[str, str]]] = {kind: [] for kind in _ENDS}
        """For each kind of id that all trips so far have."""
        self.trips: list[float] = []
        self.times: list[tuple[float, float]] = []
        self.unused = Counter[str]()
        self.by_mode: dict[str, float] = defaultdict(float)
        self._types = VehicleTypes(xml)
        self._routes: dict[str, Attributes] = {}
        self._interval: Attributes = {}
        self._vehicle: Attributes | None = None

    def start(self, name: str, attributes: Attributes) -> None:
        if name == "tazRelation":
            ends = {"fromTaz": attributes["from"], "toTaz": attributes["to"]}
            self._add(ends, checked_number(attributes["count"], "count", self.xml, 0))
            self.times.append((seconds(self.xml, self._interval, "begin"), seconds(self.xml, self._interval, "end")))
        elif name in VEHICLE_TAGS:
            self._vehicle = self._routes.get(attributes.get("route", ""), {}) | self._interval | attributes
        elif name == "route" and (edges := attributes.get("edges", "").split()):
            ends = {"from": edges[0], "to": edges[-1]}
            if self._vehicle is not None:
                self._vehicle |= ends
            elif "id" in attributes:
                self._routes[attributes["id"]] = ends
        elif name in ("vType", "vTypeDistribution"):
            self._types.add(name, attributes)
        elif name == "interval":
            self._interval = {key: attributes[key] for key in ("begin", "end") if key in attributes}
        elif name in ("person", "personFlow", "container", "containerFlow", "include"):
            self.unused[f"<{name}>"] += 1

    def end(self, name: str) -> None:
        if name == "interval":
            self._interval = {}
        elif name in VEHICLE_TAGS and self._vehicle is not None:
            vehicle, self._vehicle = self._vehicle, None
            begin = seconds(self.xml, vehicle, "begin", 0) if name == "flow" else seconds(self.xml, vehicle, "depart")
            count = vehicles_of_flow(self.xml, vehicle, begin) if name == "flow" else 1
            self.times.append((begin, self._end_of(vehicle, begin, count) if name == "flow" else math.nan))
            kind, mode = self._types.of(vehicle)
            self._add(vehicle, count * self._types.scales.get(kind, 1))
            if kind in self._types.modes:
                self.by_mode[mode] += self.trips[-1]
            self.unused["via"] += "via" in vehicle or "viaJunctions" in vehicle

    def _end_of(self, flow: Attributes, begin: float, count: float) -> float:
        """With no end, a flow lasts until its number has left at its rate, or else for a day."""
        if "end" in flow or "number" not in flow or flow.keys().isdisjoint(PACES):
            return seconds(self.xml, flow, "end", begin + DAY)
        daily = vehicles_of_flow(self.xml, {key: flow[key] for key in PACES if key in flow}, begin)
        return begin + DAY * (count / daily if daily else 1)

    def _add(self, trip: Attributes, count: float) -> None:
        self.ends = {kind: ends for kind, ends in self.ends.items() if all(map(trip.get, _ENDS[kind]))}
        if not self.ends:
            raise self.xml.error(
                "all trips need their two ends in one form: from and to, fromJunction and toJunction, or fromTaz and "
                "toTaz; route the file with duarouter first"
            )
        if not math.isfinite(count):
            raise self.xml.error("the number of vehicles is too large")
        for kind, ends in self.ends.items():
            ends.append((trip[_ENDS[kind][0]], trip[_ENDS[kind][1]]))
        self.trips.append(count)


def read_sumo_demand(xml: XmlStream) -> pd.DataFrame:
    """A random flow counts as its expected number, and a vehicle with a route goes from its first edge to its last."""
    reader = _DemandReader(xml)
    xml.read(reader.start, reader.end)
    if not reader.trips:
        raise InputError(f"{xml.name} is XML with none of SUMO's <trip>, <flow>, <vehicle> and <tazRelation>")
    for what, count in (+reader.unused).items():
        log.warning("%s: %s is no part of a demand, and is left out %d times", xml.name, what, count)
    if len(reader.by_mode) > 1:
        shown = ", ".join(f"{count:,.0f} {mode:.40}" for mode, count in list(reader.by_mode.items())[:10])
        log.warning(
            "%s: all classes of vehicle are one demand (%s); give each its own file to part them", xml.name, shown
        )
    kind, ends = next(iter(reader.ends.items()))
    origins, destinations = zip(*ends, strict=True)
    demand = demand_frame(origins, destinations, reader.trips, None if kind == "nodes" else kind)
    return with_period(demand, *zip(*reader.times, strict=True))


def read_sumo_counts(xml: XmlStream) -> pd.DataFrame:
    """The `link` and `count` of edgeData or laneData, over all intervals: the vehicles that entered or departed."""
    counts: dict[str, float] = defaultdict(float)
    edge = ""

    def start(name: str, attributes: Attributes) -> None:
        nonlocal edge
        edge = attributes["id"] if name == "edge" else edge
        keys = attributes.keys() & {"entered", "departed"} or attributes.keys() & {"count"}
        for key in keys if name in ("edge", "lane") and not edge.startswith(":") else ():
            counts[edge] += xml.number(attributes, key, least=0)

    xml.read(start)
    if not counts:
        raise InputError(f"{xml.name} is XML, but not SUMO's edgeData: no <edge> has `entered` or `count`")
    return pd.DataFrame(counts.items(), columns=["link", "count"], dtype=object)


def read_sumo_zones(xml: XmlStream) -> pd.DataFrame:
    """A row for each `zone` and `link`, with the weights of sources and sinks if the zone has any."""
    zones: dict[str, dict[str, list[float]]] = {}
    weighted: set[str] = set()
    zone = ""

    def start(name: str, attributes: Attributes) -> None:
        nonlocal zone
        if name == "taz":
            zone = attributes["id"]
            zones.setdefault(zone, {}).update({edge: [1.0, 1.0] for edge in attributes.get("edges", "").split()})
        elif name in ("tazSource", "tazSink") and xml.open[-2:-1] == ["taz"]:
            weights = zones[zone].setdefault(attributes["id"], [0.0, 0.0])
            weights[name == "tazSink"] = xml.number(attributes, "weight", 1, least=0)
            weighted.add(zone)

    xml.read(start)
    if not zones:
        raise InputError(f"{xml.name} is XML with no <taz>, so it has no zones")
    if empty := [zone for zone, edges in zones.items() if not edges]:
        raise InputError(
            f"{xml.name}: the zone {empty[0]!r:.40} has no edge; SUMO's edgesInDistricts.py finds those in a shape"
        )
    rows = [
        (zone, edge, *(weights if zone in weighted else [math.nan] * 2))
        for zone, edges in zones.items()
        for edge, weights in edges.items()
    ]
    return pd.DataFrame(rows, columns=["zone", "link", "origin_share", "destination_share"], dtype=object)
