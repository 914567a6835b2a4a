"""Trips, or their demand, from MATSim's plans, versions 4 to 6."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from hon_gpu.errors import InputError
from hon_gpu.io.formats.matsim_events import TELEPORTED
from hon_gpu.io.formats.trip_queue import Trip, TripQueue, seconds
from hon_gpu.io.networks.demand_table import by_car, demand_frame, with_period
from hon_gpu.io.text.xml_stream import Attributes, XmlStream
from hon_gpu.io.trips.trip_batch import Parsed


@dataclass(slots=True)
class _Leg:
    mode: str
    departure: float
    route: Attributes | None = None
    text: str = ""
    start: str | None = None
    """The link of the activity before it, and `end` of that after it."""
    end: str | None = None


class _Reader:
    """Holds one plan of one person: the last that is marked as selected or else, as in MATSim, the first."""

    def __init__(self, xml: XmlStream, take: Callable[[str | None, list[_Leg], int], None]) -> None:
        """`take` gets each person, the legs of that plan, and the number of plans."""
        self.xml, self.take = xml, take
        self.link: str | None = None
        self.person: str | None = None
        self.legs: list[_Leg] = []
        self.plans = 0
        self.reading = False
        self.now = math.nan

    def start(self, name: str, attributes: Attributes) -> None:
        if name == "person":
            self.person, self.legs, self.plans = attributes["id"], [], 0
        elif name == "plan":
            self.plans += 1
            self.reading = self.plans == 1 or attributes.get("selected") == "yes"
            if self.reading:
                self.legs, self.now = [], math.nan
        elif not self.reading:
            return
        elif name in ("act", "activity"):
            self.link = attributes.get("link")
            if self.legs:
                self.legs[-1].end = self.link
            duration = seconds(self.xml, attributes, "max_dur" if "max_dur" in attributes else "dur")
            # The day starts at midnight.
            begun = seconds(self.xml, attributes, "start_time", 0) if not self.legs else self.now
            self.now = seconds(self.xml, attributes, "end_time", begun + duration)
        elif name == "leg":
            self.legs.append(_Leg(attributes["mode"], seconds(self.xml, attributes, "dep_time", self.now)))
            self.legs[-1].start = self.link
            self.now = self.legs[-1].departure + seconds(self.xml, attributes, "trav_time")
        elif name == "route" and self.legs:
            self.legs[-1].route = attributes
            if math.isnan(self.now):
                self.now = self.legs[-1].departure + seconds(self.xml, attributes, "trav_time")
            self.xml.begin_text()

    def end(self, name: str) -> None:
        if name == "route" and self.reading and self.legs:
            self.legs[-1].text = self.xml.take_text()
        elif name == "person":
            self.take(self.person, self.legs, self.plans)
            self.legs, self.plans, self.reading = [], 0, False


def _add_trips(xml: XmlStream, queue: TripQueue, person: str | None, legs: list[_Leg], plans: int) -> None:
    if plans > 1:
        queue.skipped["plan that is not selected"] += plans - 1
    for leg in legs:
        route, ids = leg.route or {}, leg.text.split()
        if not ids and "start_link" in route and route["start_link"] == route.get("end_link"):
            ids = [route["start_link"]]
        if not _follows_the_network(xml, leg):
            queue.skipped[TELEPORTED] += 1
        elif not ids:
            queue.skipped["leg with no route" if leg.route is None else "empty route"] += 1
        elif queue.wants(leg.mode):
            queue.trips.append(Trip(ids, person, leg.mode, leg.departure))


def _follows_the_network(xml: XmlStream, leg: _Leg) -> bool:
    if leg.route is not None and "type" in leg.route:
        return leg.route["type"] == "links"
    # Version 4 has no types, and describes a transit ride as PT1===stop===line===route===stop.
    return leg.mode == "car" or (listed_ids(xml) == "nodes" and bool(leg.text.strip()) and "===" not in leg.text)


def listed_ids(xml: XmlStream) -> str:
    """Version 4, whose root is <plans>, lists a route's nodes. Later ones list its links, first and last included."""
    return "nodes" if xml.root == "plans" else "links"


def read_matsim_plans(xml: XmlStream, queue: TripQueue) -> Iterator[Parsed]:
    queue.notes.append(f"the format is MATSim plans, whose routes list {listed_ids(xml)}")
    reader = _Reader(xml, partial(_add_trips, xml, queue))
    for _ in xml.parse(reader.start, reader.end):
        yield from queue.full_batches()
    yield from queue.last_batches(
        "give the output_plans or output_events of a run, in which MATSim has routed the legs"
    )


def read_matsim_demand(xml: XmlStream) -> pd.DataFrame:
    """A row for each leg, between the links of its route or else of its activities. It needs no route."""
    rows: list[tuple[str | None, str | None, str, float]] = []

    def take(person: str | None, legs: list[_Leg], plans: int) -> None:
        for leg in legs:
            route = leg.route or {}
            rows.append((route.get("start_link", leg.start), route.get("end_link", leg.end), leg.mode, leg.departure))

    reader = _Reader(xml, take)
    xml.read(reader.start, reader.end)
    legs = pd.DataFrame(rows, columns=["start", "end", "mode", "departure"], dtype=object)
    legs = legs[by_car(xml.name, legs["mode"].to_numpy())]
    if unplaced := legs[["start", "end"]].isna().any(axis=1).sum():
        raise InputError(
            f"{xml.name}: {unplaced:,} legs start or end at an activity that names no link; give the output_plans of "
            "a run, in which MATSim has placed them"
        )
    return with_period(demand_frame(legs["start"], legs["end"], np.ones(len(legs)), "links"), legs["departure"])
