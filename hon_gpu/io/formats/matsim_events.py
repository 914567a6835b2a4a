"""Trips from MATSim's events."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from hon_gpu.io.formats.trip_queue import Trip, TripQueue
from hon_gpu.io.text.xml_stream import Attributes, XmlStream
from hon_gpu.io.trips.trip_batch import Parsed

TELEPORTED = "teleported or transit leg"

_TRANSIT = "pt"
_ID = "[ !#-%'-;=?-~]*+"
"""Printable ASCII that needs no decoding."""
_MARK = "\x7f"


class _Reader:
    """Remembers only those who are on their way, the transit drivers and the links' ids."""

    def __init__(self, xml: XmlStream, queue: TripQueue) -> None:
        self.xml, self.queue = xml, queue
        self.by_vehicle: dict[str | None, Trip] = {}
        self.by_driver: dict[str | None, tuple[Trip, str | None]] = {}
        self.leg_modes: dict[str | None, str] = {}
        """The mode of those who have departed, until they drive or arrive."""
        self.transit_drivers: set[str] = set()
        self.links: dict[str, str] = {}
        """One text for each link, however often it is visited."""
        self.unwanted = Trip([], None, "", 0.0, stopped=True)
        self.aborted = 0
        self.handlers: dict[str, Callable[[Attributes], object]] = {
            "departure": self.depart,
            "vehicle enters traffic": self.begin,
            "wait2link": self.begin,
            "vehicle leaves traffic": self.park,
            "VehicleArrivesAtFacility": self.stop,
            "arrival": self.arrive,
            "vehicle aborts": self.abort,
            "stuckAndAbort": self.abort,
            "TransitDriverStarts": lambda event: self.transit_drivers.add(event["driverId"]),
        }
        self.frequent, self.plain = _frequent(self.handlers), True
        self.taken: Iterator[tuple[str, ...]] = iter(())

    def start(self, name: str, event: Attributes) -> None:
        kind = event.get("type")
        if kind == "entered link":
            self.enter(event["link"], event.get("vehicle"), _person(event), self.xml.number(event, "time"))
        elif kind in self.handlers:
            self.handlers[kind](event)

    def cut(self, block: bytes) -> bytes:
        """Take out the frequent events, and leave a mark for each, which the parser hands to `text` in its turn."""
        # Within a comment or the like, an event is none.
        self.plain = self.plain and not any(sign in block for sign in (b"!", b"?", _MARK.encode()))
        if not self.plain:
            return block
        parts, width = self.frequent.split(block.decode("latin-1")), self.frequent.groups + 1
        self.taken = zip(*(parts[group::width] for group in range(1, width)), strict=True)
        return f"{_MARK}\n".join(parts[::width]).encode("latin-1")

    def text(self, marks: str) -> None:
        if _MARK not in marks:
            return
        of_vehicle, shared, unwanted = self.by_vehicle.get, self.links.setdefault, self.unwanted
        # The usual cases of `stop` and `enter`, which a call for each event would slow down.
        for time, person, vehicle_before, link, vehicle_after, at_stop in islice(self.taken, marks.count(_MARK)):
            if link is None:
                if at_stop:
                    of_vehicle(at_stop, unwanted).stopped = True
            elif (trip := of_vehicle(vehicle_before or vehicle_after)) is None:
                self.enter(link, vehicle_before or vehicle_after, person, float(time))
            elif trip is not unwanted:
                trip.route.append(shared(link, link))
                trip.times.append(math.nan if trip.stopped else float(time))
                trip.stopped = False

    def enter(self, link: str, vehicle: str | None, person: str | None, time: float) -> None:
        # Early versions name the person instead of the vehicle.
        trip = self.by_vehicle.get(vehicle) or self.by_driver.get(person, (None,))[0]
        if trip is None:
            self.queue.skipped["link event of a vehicle that is not in traffic"] += 1
        elif trip is not self.unwanted:
            trip.route.append(self.links.setdefault(link, link))
            trip.times.append(math.nan if trip.stopped else time)
            trip.stopped = False

    def stop(self, event: Attributes) -> None:
        self.by_vehicle.get(event.get("vehicle"), self.unwanted).stopped = True

    def park(self, event: Attributes) -> None:
        self.leave(event, self.xml.number(event, "time"))

    def depart(self, event: Attributes) -> None:
        self.leg_modes[_person(event)] = event.get("legMode", "car")

    def begin(self, event: Attributes) -> None:
        person, vehicle = _person(event), event.get("vehicle")
        if vehicle in self.by_vehicle or person in self.by_driver:
            self.leave(event)
        leg_mode = self.leg_modes.pop(person, "car")
        mode = event.get("networkMode", leg_mode)
        if person in self.transit_drivers:
            # MATSim has buses and trains depart as cars.
            mode = _TRANSIT if mode == "car" else mode
            wanted = self.queue.wants(mode, _TRANSIT, reason=f"transit vehicle (modes={_TRANSIT!r})")
        else:
            wanted = self.queue.wants(mode)
        trip = self.unwanted
        if wanted:
            link, time = event["link"], self.xml.number(event, "time")
            trip = Trip([self.links.setdefault(link, link)], person, mode, time, ended=False)
            trip.times.append(time)
            self.queue.trips.append(trip)
        if vehicle in (None, "null"):
            vehicle = person
        if vehicle is None:
            raise self.xml.error("the event names neither a person nor a vehicle")
        self.by_vehicle[vehicle] = trip
        if person is not None:
            self.by_driver[person] = trip, vehicle

    def leave(self, event: Attributes, time: float = math.nan) -> Trip | None:
        """End the trip of the event's vehicle and of its driver, and return it."""
        trip = self.by_vehicle.pop(event.get("vehicle"), None)
        if trip is not None:
            trip.ended = True
        driven, vehicle = self.by_driver.pop(_person(event), (None, None))
        if driven is not None and self.by_vehicle.get(vehicle) is driven:
            trip = self.by_vehicle.pop(vehicle)
            trip.ended = True
        if trip is not None and trip is not self.unwanted:
            trip.times.append(math.nan if trip.stopped else time)
        return trip

    def arrive(self, event: Attributes) -> None:
        person = _person(event)
        if person in self.by_driver:
            self.park(event)
        if self.leg_modes.pop(person, None) is not None:
            self.queue.skipped[TELEPORTED] += 1

    def abort(self, event: Attributes) -> None:
        trip = self.leave(event)
        if trip is not None and trip is not self.unwanted:
            trip.arrived, self.aborted = False, self.aborted + 1
        if self.leg_modes.pop(_person(event), None) is not None:
            self.queue.skipped["leg that was aborted outside traffic"] += 1


def _person(event: Attributes) -> str | None:
    return event.get("person") or event.get("agent")


def _frequent(handled: Iterable[str]) -> re.Pattern[str]:
    """Link entries, stops and the events that do not matter, as MATSim writes them. Any other is parsed in full.

    A match has one line's end in it. Every second event does not matter, so it takes such a one along.
    """
    time, rest = r"[0-9]{1,12}+\.?+[0-9]{0,12}+", "[ -;=?-~]*+(?<=/)>"
    entry = f'entered link" (?:person="({_ID})" )?+(?:vehicle="({_ID})" )?+link="({_ID})"(?: vehicle="({_ID})")?+ *+/>'
    stop = f'VehicleArrivesAtFacility" vehicle="({_ID})"{rest}'
    unneeded = f'(?!(?:entered link|{"|".join(handled)})")[A-Za-z _]++"{rest}'
    following = f'[\t ]*+<event time="[0-9.]++" type="{unneeded}'
    return re.compile(f'<event time="({time})" type="(?:{entry}|{stop}|{unneeded})\r?+\n(?:{following})?+')


def read_matsim_events(xml: XmlStream, queue: TripQueue) -> Iterator[Parsed]:
    """A trip is the link on which a vehicle enters traffic, and each link that it enters until it leaves traffic."""
    reader = _Reader(xml, queue)
    queue.notes.append("the format is MATSim events")
    for _ in xml.parse(reader.start, cut=reader.cut, text=reader.text):
        yield from queue.full_batches()
    for trip in queue.trips:
        trip.arrived &= trip.ended
    if unfinished := reader.aborted + sum(not trip.ended for trip in queue.trips):
        queue.notes.append(
            f"{xml.name}: {unfinished:,} trips did not arrive, and end on the last link that they reached"
        )
    yield from queue.last_batches("it needs `vehicle enters traffic` and `entered link` events, so give it unfiltered")
