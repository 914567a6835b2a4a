"""Trips as other programs take them: SUMO's routes, MATSim's plans, and CSV."""

import gzip
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd

from hon_gpu.core.attributes import LINK_IDS, attribute, departure_seconds
from hon_gpu.core.ids import examples, match, texts
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.errors import InputError, LimitError
from hon_gpu.support.arrays import Floats, Ints, distinct
from hon_gpu.support.csv_output import write_csv
from hon_gpu.support.files import PathLike, atomic_file
from hon_gpu.support.log import log
from hon_gpu.support.times import DAY

MAX_VEHICLES = 50_000_000

_SUMO_CLASSES = {"car": "passenger", "bike": "bicycle", "walk": "pedestrian", "pt": "bus"} | {
    name: name
    for name in [
        "passenger",
        "bicycle",
        "pedestrian",
        "bus",
        "coach",
        "taxi",
        "truck",
        "delivery",
        "motorcycle",
        "tram",
        "rail",
    ]
}
_UNWRITABLE = re.compile(r"^$|[\s\x00-\x1f\ud800-\udfff\ufffe\uffff]")


class Trips(NamedTuple):
    """The arrays of `Paths`."""

    nodes: Ints
    lengths: Ints
    weights: Floats
    node_ids: pd.Index
    attributes: pd.DataFrame
    level: str
    times: Floats | None


class _Vehicle(NamedTuple):
    departure: float
    mode: str
    links: str
    """Escaped ids, with spaces between them."""


def is_exchange_file(path: PathLike) -> bool:
    return isinstance(path, str | Path) and bool(re.search(r"(?i)\.(csv|xml(\.gz)?)$", Path(path).name))


def write_exchange_file(path: PathLike, trips: Trips, roads: RoadGraph | None) -> None:
    name = Path(path).name.lower()
    if name.endswith(".csv"):
        write_csv(_visits(trips), path)
        return
    if ".rou." not in name and not re.search("plans|population", name):
        raise InputError(f"{name!r} could be for SUMO or for MATSim; name it as in 'routes.rou.xml' or 'plans.xml'")
    lines: Callable[[list[_Vehicle]], Iterable[str]] = _sumo_routes if ".rou." in name else _matsim_plans
    vehicles, opener = _vehicles(trips, roads), gzip.open if name.endswith(".gz") else open
    with atomic_file(path) as partial, opener(partial, "wt", encoding="utf-8") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n')
        file.writelines(lines(vehicles))


def _visits(trips: Trips) -> pd.DataFrame:
    trip = np.repeat(np.arange(len(trips.lengths)), trips.lengths)
    own = pd.DataFrame({"trip_id": trip, trips.level[:-1]: trips.node_ids[trips.nodes], "weight": trips.weights[trip]})
    if trips.times is not None:
        own["sequence"] = np.arange(len(trip)) - (trips.lengths.cumsum() - trips.lengths)[trip]
        own["time"] = trips.times
    attributes = trips.attributes.rename(columns=lambda name: f"own_{name}" if name in own else name)
    return pd.concat([own, attributes.iloc[trip].reset_index(drop=True)], axis=1)


def _sumo_routes(vehicles: list[_Vehicle]) -> Iterator[str]:
    yield "<routes>\n"
    for mode in sorted({vehicle.mode for vehicle in vehicles}):
        if mode not in _SUMO_CLASSES:
            raise InputError(f"SUMO has no class of vehicle for the mode {mode!r:.40}; filter the trips by mode")
        yield f'    <vType id="{mode}" vClass="{_SUMO_CLASSES[mode]}"/>\n'
    for number, (departure, mode, links) in enumerate(vehicles):
        yield (
            f'    <vehicle id="{number}" type="{mode}" depart="{departure:.2f}" departLane="best" departSpeed="max">'
            f'<route edges="{links}"/></vehicle>\n'
        )
    yield "</routes>\n"


def _matsim_plans(vehicles: list[_Vehicle]) -> Iterator[str]:
    yield '<!DOCTYPE population SYSTEM "http://www.matsim.org/files/dtd/population_v6.dtd">\n<population>\n'
    for number, (departure, mode, links) in enumerate(vehicles):
        first, last, second = links.partition(" ")[0], links.rpartition(" ")[2], int(departure)
        clock = f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}"
        yield (
            f'    <person id="{number}"><plan selected="yes">\n'
            f'        <activity type="origin" link="{first}" end_time="{clock}"/>\n'
            f'        <leg mode="{mode}" dep_time="{clock}">'
            f'<route type="links" start_link="{first}" end_link="{last}">{links}</route></leg>\n'
            f'        <activity type="destination" link="{last}"/>\n'
            "    </plan></person>\n"
        )
    yield "</population>\n"


def _vehicles(trips: Trips, roads: RoadGraph | None) -> list[_Vehicle]:
    """In the order of their departures, as SUMO needs. Dates count from the first day's midnight."""
    if (trips.weights % 1).any():
        raise InputError("a simulator takes whole vehicles, but some trips have a fraction as their weight")
    if trips.weights.sum() > MAX_VEHICLES:
        raise LimitError(f"the trips are {trips.weights.sum():,.0f} vehicles, past the limit of {MAX_VEHICLES:,}")
    given = attribute(trips.attributes, "mode")
    modes = ["car"] * len(trips.lengths) if given is None else texts(given.astype(object).fillna("car")).tolist()
    routes = _link_lists(trips, roads, modes)
    seconds = departure_seconds(trips.attributes, trips.lengths, trips.times)
    seconds = np.full(len(routes), np.nan) if seconds is None else seconds
    if unknown := trips.weights[np.isnan(seconds)].sum():
        log.warning("%s trips have no departure, and leave at time 0", f"{unknown:,.0f}")
    seconds = np.nan_to_num(seconds - np.nan_to_num(np.fmin.reduce(seconds, initial=np.nan)) // DAY * DAY)
    if empty := sum(not route for route in routes):
        log.warning("%d trips of one node drive no link, and are left out", empty)
    return [
        vehicle
        for row in np.argsort(seconds, kind="stable").tolist()
        if routes[row]
        for vehicle in [_Vehicle(seconds[row], _escaped(modes[row]), routes[row])] * int(trips.weights[row])
    ]


def _escaped(text: str) -> str:
    return escape(text, {'"': "&quot;"})


def _link_lists(trips: Trips, roads: RoadGraph | None, modes: list[str]) -> list[str]:
    ids, rows, sizes = trips.node_ids, trips.nodes, trips.lengths
    if trips.level == "nodes":
        if roads is None:
            raise InputError("a simulator's routes list links, and these trips list nodes; give network=")
        if (drawn := attribute(trips.attributes, LINK_IDS)) is not None and drawn.notna().all():
            return [_escaped(route) for route in drawn]
        ids, rows, sizes = pd.Index(roads.links["id"], dtype=object), _link_rows(trips, roads, modes), sizes - 1
    used = ids[distinct(rows)]
    if used.isna().any():
        raise InputError("a simulator's routes list the ids of links, and the network has none")
    if wrong := [name for name in texts(used) if _UNWRITABLE.search(name)]:
        raise InputError(f"a simulator's routes cannot list ids with spaces or control codes: {examples(wrong)}")
    names = np.array([_escaped(name) for name in texts(ids)], dtype=object)[rows].tolist()
    return [" ".join(names[stop - size : stop]) for stop, size in zip(sizes.cumsum().tolist(), sizes, strict=True)]


def _link_rows(trips: Trips, roads: RoadGraph, modes: list[str]) -> Ints:
    """The link of each step. Among parallel links, the run that breaks the fewest rules, and then the shortest."""
    places, size = match(trips.node_ids, roads.node_ids, "the trips", "the network")[trips.nodes], len(roads.nodes)
    step = np.delete(np.arange(len(places)), trips.lengths.cumsum() - 1)
    order = np.lexsort([roads.links.get(roads.cost_name, roads.tail), roads.head, roads.tail])
    keys, wanted = (roads.tail * size + roads.head)[order], places[step] * size + places[step + 1]
    low, high = keys.searchsorted(wanted), keys.searchsorted(wanted, "right")
    if len(lacking := step[(low == high) | (np.minimum(places[step], places[step + 1]) < 0)]):
        ends = trips.node_ids[trips.nodes[lacking[0] : lacking[0] + 2]]
        raise InputError(f"the network has no link for {len(lacking):,} of the trips' steps, such as {tuple(ends)}")
    rows, stops, rules = order[low], (trips.lengths - 1).cumsum(), {}
    for trip in np.unique(stops.searchsorted(np.flatnonzero(high - low > 1), "right")):
        if (mode := modes[trip]) not in rules:
            rules[mode] = roads.open_to([mode]), set(zip(*roads.allowed_turns([mode]), strict=True))
        (usable, turns), steps = rules[mode], slice(stops[trip] - trips.lengths[trip] + 1, stops[trip])
        runs: list[tuple[int, list[int]]] = [(0, [])]
        for first, last in zip(low[steps], high[steps], strict=True):
            runs = [
                min(
                    (
                        (broken + int(not usable[link]) + bool(run and (run[-1], link) not in turns), [*run, link])
                        for broken, run in runs
                    ),
                    key=lambda option: option[0],
                )
                for link in order[first:last]
            ]
        rows[steps] = min(runs, key=lambda option: option[0])[1]
    return np.asarray(rows)
