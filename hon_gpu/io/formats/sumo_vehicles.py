"""What SUMO's files of routes, demand and positions share: the types of vehicles, and how many a flow has."""

import math
import re

from hon_gpu.io.formats.trip_queue import TripQueue, seconds
from hon_gpu.io.text.xml_stream import Attributes, XmlStream
from hon_gpu.support.numbers import checked_number
from hon_gpu.support.times import DAY

VEHICLES = "vehicles"
"""The mode that stands for every class of vehicle, and is read by default."""
VEHICLE_TAGS = ("vehicle", "flow", "trip")
BUILT_IN_TYPES = {
    "DEFAULT_VEHTYPE": "car",
    "DEFAULT_BIKETYPE": "bicycle",
    "DEFAULT_TAXITYPE": "taxi",
    "DEFAULT_RAILTYPE": "rail",
    "DEFAULT_PEDTYPE": "walk",
}
_RATES = ("vehsPerHour", "personsPerHour", "perHour")
PACES = ("probability", "period", *_RATES)


class VehicleTypes:
    def __init__(self, xml: XmlStream) -> None:
        self.xml, self.modes, self.scales = xml, dict(BUILT_IN_TYPES), dict[str, float]()
        self._mix, self._members = "", set[str]()

    def add(self, tag: str, attributes: Attributes) -> None:
        """A `vType` or a `vTypeDistribution`, which has a mode if all of its types have the same."""
        if tag == "vType":
            kind, name = attributes.get("vClass", "passenger"), attributes["id"]
            self.modes[name] = {"passenger": "car", "pedestrian": "walk"}.get(kind, kind)
            self.scales[name] = self.xml.number(attributes, "scale", 1, least=0)
            self._members |= {name} if "vTypeDistribution" in self.xml.open else set()
        else:
            self._mix, self._members = attributes["id"], set(attributes.get("vTypes", "").split())
        if self._mix:
            modes = {self.modes.get(member, member) for member in self._members}
            self.modes[self._mix] = modes.pop() if len(modes) == 1 else self._mix

    def of(self, vehicle: Attributes) -> tuple[str, str]:
        """Its type and its mode. SUMO calls a type that it has changed for one vehicle `type@vehicle`."""
        kind = vehicle.get("type", "DEFAULT_VEHTYPE")
        kind = kind if kind in self.modes else kind.partition("@")[0]
        return kind, self.modes.get(kind, "car" if kind == "passenger" else kind)


def is_wanted(queue: TripQueue, kind: str, mode: str) -> bool:
    return queue.wants(mode, kind, "passenger" if mode == "car" else mode, VEHICLES)


def halted_note(xml: XmlStream, vehicles: int) -> str:
    return (
        f"{xml.name}: {vehicles:,} vehicles had not arrived, and are read as far as they came; where they stand is no "
        "destination"
    )


def vehicles_of_flow(xml: XmlStream, flow: Attributes, begin: float) -> float:
    """How many vehicles SUMO inserts, or is expected to if the flow is random."""
    number = xml.number(flow, "number", math.inf, least=0)
    if "number" in flow and not ("end" in flow and any(key in flow for key in PACES)):
        return number
    duration = seconds(xml, flow, "end", begin + DAY) - begin
    if not 0 <= duration < math.inf:
        raise xml.error("the flow ends before it begins")
    poisson = re.fullmatch(r"exp\((.*)\)", flow.get("period", ""))
    if "probability" in flow or poisson:
        chance = (poisson[1], "period") if poisson else (flow["probability"], "probability")
        return min(checked_number(*chance, xml, 0) * duration, number)
    if "period" in flow:
        period = seconds(xml, flow, "period")
    elif key := next((key for key in _RATES if key in flow), None):
        rate = xml.number(flow, key, least=0)
        period = 3600 / rate if rate else math.inf
    else:
        raise xml.error("a flow needs one of number, period, vehsPerHour and probability")
    if not (period > 0 and math.isfinite(duration / period)):
        raise xml.error("the period of a flow must be above 0")
    # One leaves at `begin`, and none at `end` unless the flow has a number.
    periods = round(duration / period, 6)
    return float(min(math.floor(periods) + 1, number) if "number" in flow else math.ceil(periods))


def edge_of(place: Attributes) -> str:
    """A lane is named for its edge, as `AB_0` is for `AB`."""
    return place.get("edge") or place.get("lane", "").rpartition("_")[0]
