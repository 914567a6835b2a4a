"""Trips from SUMO's route files and its vehroute output."""

import math
import re
from array import array
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

from hon_gpu.core.ids import examples
from hon_gpu.errors import LimitError
from hon_gpu.io.formats.sumo_vehicles import (
    VEHICLE_TAGS,
    VehicleTypes,
    edge_of,
    halted_note,
    is_wanted,
    vehicles_of_flow,
)
from hon_gpu.io.formats.trip_queue import Trip, TripQueue, seconds, seconds_array
from hon_gpu.io.text.source import Doubt
from hon_gpu.io.text.xml_stream import Attributes, XmlStream
from hon_gpu.io.trips.trip_batch import Parsed
from hon_gpu.support.numbers import checked_number

MAX_REPEATED_EDGES = 1_000_000

_PEOPLE = ("person", "personFlow")
_NAMED_FLOWS = 5


class _Stop(NamedTuple):
    edge: str
    """Empty where another file defines the place."""
    jumps: bool
    started: float


@dataclass(slots=True)
class _Route:
    edges: list[str]
    probability: float = 1.0
    finished: int | None = None
    """How many of the edges have an exit time, if the file gives these."""
    stops: list[_Stop] = field(default_factory=list)
    exits: Sequence[float] = ()


@dataclass(slots=True)
class _Vehicle:
    attributes: Attributes
    departure: float
    count: float
    routes: list[_Route] = field(default_factory=list)
    rerouted: bool = False
    driven: int = -1
    stops: list[_Stop] = field(default_factory=list)


class _Reader:
    def __init__(self, xml: XmlStream, queue: TripQueue) -> None:
        self.xml, self.queue = xml, queue
        self.named: dict[str, list[_Route]] = {}
        self.types = VehicleTypes(xml)
        self.stopping_places: dict[str, str] = {}
        self.person: Attributes | None = None
        self.route: _Route | None = None
        self.interval: Attributes = {}
        self.vehicle: _Vehicle | None = None
        self.distribution: list[_Route] | None = None
        self.ended: list[tuple[_Vehicle, str]] = []
        self.unrouted = self.arrived = self.untimed = self.halted = 0
        self.random: list[str] = []

    def start(self, name: str, attributes: Attributes) -> None:
        if name == "route":
            self.add_route(attributes)
        elif name in VEHICLE_TAGS:
            timing = {**self.interval, **attributes} if name == "flow" else attributes
            departure = seconds(self.xml, timing, "begin", 0) if name == "flow" else seconds(self.xml, timing, "depart")
            count = self.count(timing, departure) if name == "flow" else 1.0
            routes = self.look_up(attributes["route"]) if "route" in attributes else []
            self.vehicle = _Vehicle(attributes, departure, count, routes)
        elif name == "stop":
            self.add_stop(attributes)
        elif name in ("busStop", "trainStop", "parkingArea", "containerStop", "chargingStation"):
            self.stopping_places[attributes.get("id", "")] = edge_of(attributes)
        elif name == "walk" and self.person is not None:
            self.add_walk(self.person, attributes)
        elif name == "routeDistribution":
            self.begin_distribution(attributes)
        elif name in ("vType", "vTypeDistribution"):
            self.types.add(name, attributes)
        elif name == "interval":
            self.interval = {key: attributes[key] for key in ("begin", "end") if key in attributes}
        elif name in _PEOPLE and (self.queue.modes is None or {"walk", "pedestrian"} & {*self.queue.modes}):
            self.person = {**self.interval, **attributes} if name == "personFlow" else attributes
        elif name in (*_PEOPLE, "container", "containerFlow"):
            self.queue.skipped["person or container"] += 1
        elif name == "include":
            self.queue.skipped["included file (give it as an input of its own)"] += 1

    def end(self, name: str) -> None:
        if name in VEHICLE_TAGS and self.vehicle is not None:
            self.end_vehicle(self.vehicle)
            self.vehicle = None
        elif name == "route":
            self.route = None
        elif name in _PEOPLE:
            self.person = None
        elif name == "routeDistribution":
            self.distribution = None
        elif name == "interval":
            self.interval = {}

    def look_up(self, name: str) -> list[_Route]:
        if name not in self.named:
            raise self.xml.error(
                f"the route {name!r:.40} is not defined above; if another file has it, join the two with duarouter"
            )
        return self.named[name]

    def add_route(self, attributes: Attributes) -> None:
        reference = attributes.get("refId")
        edges = self.edges(attributes) if reference is None else self.only_route(reference)
        self.route = route = _Route(edges, self.xml.number(attributes, "probability", 1, least=0))
        if "exitTimes" in attributes:
            times = route.exits = self.exit_times(attributes["exitTimes"].split())
            arrived = self.vehicle is not None and "arrival" in self.vehicle.attributes
            unfinished = (
                (place for place, time in enumerate(times) if time < 0) if "-" in attributes["exitTimes"] else iter(())
            )
            route.finished = next(unfinished, len(edges) if arrived else len(times))
        if self.distribution is not None:
            self.distribution.append(route)
        elif self.vehicle is not None:
            self.vehicle.routes = [route]
        if self.vehicle is not None:
            self.vehicle.rerouted |= "replacedOnEdge" in attributes or "replacedAtTime" in attributes
        elif "id" in attributes:
            self.named[attributes["id"]] = [_Route(edges, stops=route.stops)]

    def exit_times(self, times: list[str]) -> Sequence[float]:
        with suppress(ValueError):
            if math.isfinite(sum(exits := list(map(float, times)))):
                return seconds_array(exits)
        return [seconds(self.xml, {"exitTimes": time}, "exitTimes") for time in times]

    def add_stop(self, stop: Attributes) -> None:
        places = (
            self.stopping_places[value]
            for key, value in stop.items()
            if key[-4:] in ("Stop", "Area", "tion") and value in self.stopping_places
        )
        edge, jumps = edge_of(stop) or next(places, ""), seconds(self.xml, stop, "jump", -1) >= 0
        if jumps and not edge:
            self.queue.notes.append(
                Doubt("a vehicle jumps from a stop that another file defines; network= cuts its trip there")
            )
        elif owner := self.route or self.vehicle:
            owner.stops.append(_Stop(edge, jumps, seconds(self.xml, stop, "started")))

    def add_walk(self, person: Attributes, walk: Attributes) -> None:
        """Each walk of a person is a trip, which bears the time at which the person set out unless it has its own."""
        edges = self.only_route(walk["route"]) if "route" in walk else walk.get("edges", "").split()
        many = self.xml.open[-2] == "personFlow"
        departure = seconds(
            self.xml, walk, "started", seconds(self.xml, person, "begin" if many else "depart", 0 if many else math.nan)
        )
        count = self.count(person, departure) if many else 1.0
        edges = [edge for edge in edges if edge[0] != ":"]
        if edges and count:
            self.queue.trips.append(Trip(edges, person.get("id"), "walk", departure, count))
        else:
            self.queue.skipped["walk with no edges (run duarouter)"] += 1

    def only_route(self, name: str) -> list[str]:
        routes = self.look_up(name)
        if len(routes) != 1:
            raise self.xml.error(f"{name!r:.40} is a distribution, where one route is needed")
        return routes[0].edges

    def edges(self, attributes: Attributes) -> list[str]:
        edges, rounds = attributes.get("edges", "").split(), int(self.xml.number(attributes, "repeat", 0, least=0)) + 1
        if rounds > 1 and max(len(edges), 1) * rounds > MAX_REPEATED_EDGES:
            raise LimitError(f"{self.xml}: the repeated route is past the limit of {MAX_REPEATED_EDGES:,} edges")
        return edges * rounds

    def begin_distribution(self, attributes: Attributes) -> None:
        self.distribution = []
        shares = attributes.get("probabilities", "").split()
        for place, name in enumerate(attributes.get("routes", "").split()):
            share = checked_number(shares[place], "probability", self.xml, 0) if place < len(shares) else 1
            self.distribution.append(_Route(self.only_route(name), share))
        if self.vehicle is None:
            self.named[attributes["id"]] = self.distribution
        else:
            self.vehicle.routes = self.distribution
            self.vehicle.driven = int(self.xml.number(attributes, "last", -1))

    def count(self, flow: Attributes, begin: float) -> float:
        if ("probability" in flow or "exp(" in flow.get("period", "")) and ("end" in flow or "number" not in flow):
            self.random += [flow.get("id", "")] * (len(self.random) <= _NAMED_FLOWS)
        return vehicles_of_flow(self.xml, flow, begin)

    def end_vehicle(self, vehicle: _Vehicle) -> None:
        kind, mode = self.types.of(vehicle.attributes)
        if "arrival" in vehicle.attributes:
            self.arrived += 1
        else:
            vehicle.count *= self.types.scales.get(kind, 1.0)
        if "arrival" not in vehicle.attributes and vehicle.routes and vehicle.routes[-1].finished is None:
            self.untimed += 1
        if not vehicle.routes:
            self.unrouted += 1
            self.queue.skipped["trip or flow with no route (run duarouter)"] += 1
        elif not vehicle.count:
            self.queue.skipped["flow of no vehicle"] += 1
        elif is_wanted(self.queue, kind, mode):
            if len(vehicle.routes) == 1 or vehicle.rerouted or "arrival" in vehicle.attributes:
                driven = vehicle.routes[vehicle.driven if 0 <= vehicle.driven < len(vehicle.routes) else -1]
                vehicle.routes = [_Route(driven.edges, 1.0, driven.finished, driven.stops, driven.exits)]
            if not 0 < sum(route.probability for route in vehicle.routes) < math.inf:
                raise self.xml.error("the probabilities of the vehicle's routes must add up to a number above 0")
            self.ended.append((vehicle, mode))

    def batches(self) -> Iterator[Parsed]:
        """A few lines may stand for many trips, so these are made one vehicle at a time."""
        for vehicle, mode in self.ended:
            total = sum(route.probability for route in vehicle.routes)
            for route in vehicle.routes:
                if not (edges := _driven_edges(route, vehicle.attributes)):
                    reason = "empty route" if route.finished is None else "vehicle that finished no edge"
                    self.queue.skipped[reason] += 1
                elif weight := vehicle.count * (route.probability / total):
                    trip = Trip(edges, vehicle.attributes.get("id"), mode, vehicle.departure, weight)
                    self.add_trips(vehicle, route, trip)
            yield from self.queue.full_batches()
        self.ended.clear()

    def add_trips(self, vehicle: _Vehicle, route: _Route, trip: Trip) -> None:
        if route.finished is not None and (route.finished < len(route.edges) or "arrival" not in vehicle.attributes):
            trip.arrived = len(trip.route) == len(_driven_edges(_Route(route.edges), vehicle.attributes))
            self.halted += not trip.arrived
        if route.exits and vehicle.count == 1:
            trip.times = _times(route, vehicle, trip.route)
            if not trip.arrived and "arrival" in vehicle.attributes:
                # SUMO took the vehicle out, and calls that its arrival, and its exit from the edge.
                del trip.times[len(trip.route) :]
        if (route.stops or vehicle.stops) and (jumps := _jumps(trip.route, route.stops + vehicle.stops)):
            self.queue.split["a jump"] += len(jumps)
            for start, stop in pairwise([0, *jumps]):
                times = trip.times[start:stop]
                self.queue.trips.append(replace(trip, route=trip.route[start:stop], arrived=True, times=times))
            trip.route, trip.times = trip.route[jumps[-1] :], trip.times[jumps[-1] :]
        self.queue.trips.append(trip)


def _jumps(edges: list[str], stops: list[_Stop]) -> list[int]:
    """The places of the edges on which the vehicle lands. Stops come in the order of the route."""
    landings, place = set(), 0
    for edge, jumps, _ in stops if any(stop.jumps for stop in stops) else ():
        if edge in edges[place:]:
            place = edges.index(edge, place) + jumps
            landings |= {place} if jumps and place < len(edges) else set()
    return sorted(landings)


def _times(route: _Route, vehicle: _Vehicle, edges: list[str]) -> "array[float]":
    """The departure and the exit times. That of an edge with a stop is left unknown, since a stop is no delay."""
    exits = route.exits
    if len(edges) < len(route.edges):
        places = _driven_places(route, vehicle.attributes)
        exits = [exits[place - places[0]] for place in places if place - places[0] < len(exits)]
    exits = exits[: len(edges)]
    times, place = seconds_array([vehicle.departure]), 0
    times.extend(exits)
    for stop in route.stops + vehicle.stops:
        if stop.started >= 0:
            place = bisect_right(exits, stop.started)
        elif stop.edge in edges[place:]:
            place = edges.index(stop.edge, place)
        elif not stop.edge:
            return times[:1]
        else:
            continue
        if place < len(exits):
            times[place + 1] = math.nan
    return times


def _driven_edges(route: _Route, vehicle: Attributes) -> list[str]:
    if (
        "departEdge" not in vehicle
        and "arrivalEdge" not in vehicle
        and (route.finished is None or route.finished >= len(route.edges))
    ):
        return [edge for edge in route.edges if edge[0] != ":"] if ":" in "".join(route.edges) else route.edges
    return [route.edges[place] for place in _driven_places(route, vehicle)]


def _driven_places(route: _Route, vehicle: Attributes) -> list[int]:
    """departEdge and arrivalEdge do not count internal edges. Exit times do, and start at departEdge."""
    first, last = (re.fullmatch("[0-9]{1,9}", vehicle.get(key, "")) for key in ("departEdge", "arrivalEdge"))
    places = [place for place, edge in enumerate(route.edges) if edge[0] != ":"]
    places = places[int(first[0]) if first else 0 : int(last[0]) + 1 if last else None]
    return [place for place in places if route.finished is None or place - places[0] < route.finished]


def read_sumo_routes(xml: XmlStream, queue: TripQueue) -> Iterator[Parsed]:
    queue.notes.append("the format is SUMO routes")
    reader = _Reader(xml, queue)
    for _ in xml.parse(reader.start, reader.end):
        yield from reader.batches()
    yield from reader.batches()
    if reader.arrived and reader.untimed:
        queue.notes.append(
            f"{xml.name}: {reader.untimed:,} vehicles did not arrive, and are read with their whole planned route; "
            "with --vehroute-output.exit-times, SUMO tells how far they came"
        )
    queue.notes += [halted_note(xml, reader.halted)] * bool(reader.halted)
    if reader.random:
        flows = examples(reader.random, _NAMED_FLOWS)
        queue.notes.append(f"the weights of random flows ({flows}) are expected numbers of vehicles")
    if queue.skipped["person or container"]:
        queue.notes.append("modes='walk' reads the walks of persons")
    if reader.unrouted:
        cure = "its trips have only an origin and a destination, so route them with duarouter first"
    else:
        cure = "it needs a <vehicle> or <flow> that drives one, or modes='walk' for the walks of persons"
    yield from queue.last_batches(cure)
