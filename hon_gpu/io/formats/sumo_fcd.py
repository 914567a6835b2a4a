"""Trips from SUMO's floating car data (FCD), which says where each vehicle is at each step of time."""

import math
from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from hon_gpu.io.formats.sumo_vehicles import BUILT_IN_TYPES, VehicleTypes, edge_of, halted_note, is_wanted
from hon_gpu.io.formats.trip_queue import Trip, TripQueue, seconds
from hon_gpu.io.text.lines import flags
from hon_gpu.io.text.table import Table
from hon_gpu.io.text.typed_tables import Wanted
from hon_gpu.io.text.xml_stream import Attributes, XmlStream
from hon_gpu.io.trips.trip_batch import Parsed
from hon_gpu.support.arrays import Ints
from hon_gpu.support.arrow import trimmed

_NOTE = (
    "the format is SUMO's FCD output, which misses an edge that is crossed between two steps; network= cuts a trip "
    "there, and fill_gaps= fills it in"
)
_LONGEST_ABSENCE = 600.0
"""Seconds after which a vehicle that is no longer listed is forgotten."""


class _Reader:
    def __init__(self, xml: XmlStream, queue: TripQueue) -> None:
        self.xml, self.queue, self.types = xml, queue, VehicleTypes(xml)
        self.now = self.swept = 0.0
        self.trips: dict[str, Trip | None] = {}
        """None for those that are not read."""
        self.seen: dict[str, float] = {}

    def start(self, name: str, attributes: Attributes) -> None:
        if name == "timestep":
            if self.now > self.swept + _LONGEST_ABSENCE:
                self.forget(self.now - _LONGEST_ABSENCE)
            self.now = seconds(self.xml, attributes, "time", self.now)
        elif name in ("vehicle", "person", "container"):
            key, edge = f"{name[0]}{attributes['id']}", edge_of(attributes)
            if edge and edge[0] != ":":
                if key not in self.trips:
                    self.trips[key] = self.begin(name, attributes)
                self.seen[key] = self.now
                if (trip := self.trips[key]) is not None and trip.route[-1:] != [edge]:
                    trip.route.append(edge)
                    trip.times.append(self.now)

    def begin(self, name: str, attributes: Attributes) -> Trip | None:
        if name != "vehicle":
            # The file does not tell those who walk from those who ride.
            self.queue.skipped["person or container"] += 1
            return None
        kind, mode = self.types.of(attributes)
        if not is_wanted(self.queue, kind, mode):
            return None
        self.queue.trips.append(Trip([], attributes["id"], mode, self.now, ended=False))
        return self.queue.trips[-1]

    def forget(self, before: float) -> None:
        self.swept = self.now
        for key in [key for key, time in self.seen.items() if time < before]:
            seen, trip = self.seen.pop(key), self.trips.pop(key)
            if trip is not None:
                trip.ended = True
                trip.times.extend([seen] * (trip.arrived and seen > trip.times[-1]))


def read_sumo_fcd(xml: XmlStream, queue: TripQueue) -> Iterator[Parsed]:
    queue.notes.append(_NOTE)
    reader = _Reader(xml, queue)
    for _ in xml.parse(reader.start):
        yield from queue.full_batches()
    # A run that ends because all have arrived closes with an empty step.
    driving = [trip for key, trip in reader.trips.items() if trip is not None and reader.seen[key] == reader.now]
    for trip in driving:
        trip.arrived = False
    reader.forget(math.inf)
    queue.notes += [halted_note(xml, len(driving))] * bool(driving)
    yield from queue.last_batches("its vehicles need a lane or an edge, so add these to --fcd-output.attributes")


def fcd_visits(table: Table) -> Table | None:
    """FCD output as CSV or Parquet, with each vehicle's edge in `vehicle_edge`. None for any other table."""
    places = [name for name in ("vehicle_lane", "vehicle_edge") if name in table.columns]
    if not (places and {"timestep_time", "vehicle_id"} <= {*table.columns}):
        return None
    # Beside vehicles on lanes, those on edges are persons.
    on_lanes = places[0] == "vehicle_lane" and any(
        trimmed(data["vehicle_lane"].cast(pa.string()).combine_chunks()).null_count < len(data)
        for data, _ in table.parts(False, None)
    )
    typed = "vehicle_type" in table.columns and "mode" not in table.columns
    columns = [*(name for name in table.columns if name not in places), "vehicle_edge", *["mode"] * typed]

    def parts(loud: bool, wanted: Wanted | None) -> Iterator[tuple[pa.Table, Ints]]:
        for data, numbers in table.parts(loud, wanted):
            edges = trimmed(data[places[0 if on_lanes else -1]].cast(pa.string()).combine_chunks())
            edges = pc.replace_substring_regex(edges, r"_\d+$", "") if on_lanes else edges
            data = data.drop_columns(places).append_column("vehicle_edge", edges)
            if typed:
                kinds = data["vehicle_type"].cast(pa.string()).combine_chunks()
                built_in = pa.array(BUILT_IN_TYPES.values()).take(pc.index_in(kinds, pa.array(BUILT_IN_TYPES)))
                data = data.append_column("mode", pc.coalesce(built_in, kinds))
            driven = flags(pc.invert(pc.starts_with(edges, ":")))
            yield data.filter(driven), numbers[driven]

    table.notes.append(_NOTE)
    return replace(table, columns=columns, parts=parts)
