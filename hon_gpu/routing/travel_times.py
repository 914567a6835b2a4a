"""Observed travel times: of each link, and of whole trips beside what is expected of them."""

from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.filters import conditions, passing
from hon_gpu.core.ids import find, to_index
from hon_gpu.core.paths import Paths, departures_of, visited_nodes
from hon_gpu.core.road_graph import Modes, RoadGraph, link_column
from hon_gpu.errors import InputError
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.model.time_sums import LAST, SLOT, SLOTS
from hon_gpu.routing.choice.clock import clock_of, link_times
from hon_gpu.routing.choice.link_times import LinkTimes, free_flow_seconds
from hon_gpu.routing.choice.observed import find_link_rows, trip_modes
from hon_gpu.routing.choice.route_choice import RouteChoice, facts_of
from hon_gpu.support.arrays import Flags, Floats, Ints, sum_by


def travel_times(
    model: MultiOrderModel | RouteChoice, *, departure: str | tuple[Any, Any] | None = None
) -> pd.DataFrame:
    """How long each link takes, by its trips' own times. There is a row for each link of the network, by its id.

    The columns are `source`, `target`, the timed `passages`, `free_flow_time` and `time` in seconds, and `speed` in
    km/h. A link with few passages, or none, takes about as long as others of its kind. `departure` is a window of the
    day, such as "07:00-09:00", in which the links were entered; it counts to a quarter of an hour. Without a network,
    the rows are the steps that were timed.

    >>> import hon_gpu as hon
    >>> visits = pd.DataFrame({"trip": 1, "node": list("abc"), "time": [0, 50, 80]})
    >>> travel_times(hon.fit(hon.read_paths(visits)))["time"].to_dict()
    {('a', 'b'): 50.0}
    """
    times, roads, _, _ = _times_of(model)
    if times is None:
        raise InputError(
            "the trips have no times at their junctions; read them from a source that has some, such as GPS (with "
            "interval= for lines of points), MATSim's events, or SUMO's routes with exit times"
        )
    window = None if departure is None else _slots(departure)
    links, time = times.roads.links, times.times(window)
    with np.errstate(divide="ignore", invalid="ignore"):
        speed = np.where(
            time > 0, 3.6 * link_column(times.roads, "length") * (times.roads.metres or np.nan) / time, np.nan
        )
    table = links[["source", "target"]].assign(
        passages=times.sums(window)[0], free_flow_time=times.free, time=time, speed=speed
    )
    if links["id"].notna().any():
        return table.set_axis(to_index(links["id"]).rename("link"))
    return table if roads is not None else table.set_index(["source", "target"])


def timed_roads(model: MultiOrderModel) -> pd.DataFrame | None:
    """The `travel_time` and `speed` of the timed roads, by the model's ids. Of parallel ones, the busiest."""
    if _times_of(model)[0] is None:
        return None
    table = travel_times(model).reset_index().sort_values("passages", ascending=False, kind="stable")
    ids = ["source", "target"] if model.level == "nodes" else ["link"]
    table = table[table["passages"] > 0].drop_duplicates(ids).set_index(ids)
    return table[["time", "speed"]].rename(columns={"time": "travel_time"}).dropna(axis="columns", how="all")


def trip_durations(source: MultiOrderModel | RouteChoice, paths: Paths) -> tuple[Floats, Floats]:
    """Each trip's seconds from its first known time to its last, and those expected of its links at that time of day.

    A trip without times has no duration, and is expected over all its links. What cannot be known is NaN.
    """
    times, roads, modes, level = _times_of(source)
    lengths, on_nodes = paths.lengths.cpu().numpy(), level == "nodes"
    trip, starts = np.repeat(np.arange(len(paths)), lengths), lengths.cumsum() - lengths
    clock = np.full(len(trip), np.nan) if paths.times is None else paths.times.cpu().numpy()
    visit = np.arange(len(trip))
    known = np.where(np.isnan(clock), np.nan, visit)
    first, last = (pick.reduceat(known, starts) if len(trip) else known for pick in (np.fmin, np.fmax))
    timed = last > first
    first = np.where(timed, first, starts).astype(np.int64)
    last = np.where(timed, last, starts + lengths - on_nodes).astype(np.int64)
    duration = np.full(len(paths), np.nan)
    duration[timed] = clock[last[timed]] - clock[first[timed]]
    if (network := roads if times is None else times.roads) is None:
        return duration, np.full(len(paths), np.nan)
    visit = visit[(visit >= first[trip]) & (visit < last[trip])]
    link = _links_at(network, modes, paths, visit, on_nodes)
    seconds = np.append(free_flow_seconds(network) if times is None else times.usual, np.nan)[link]
    seconds *= 1 - np.nan_to_num(link_column(network, "enter_at"))[link] * (visit == starts[trip[visit]])
    expected = sum_by(trip[visit], seconds, len(paths))
    if times is not None and (began := departures_of(paths)) is not None:
        middle = (np.nan_to_num(began + expected / 2, posinf=0, neginf=0) // SLOT % SLOTS).astype(np.int64)
        expected *= np.where(np.isfinite(began), times.by_hour[middle], 1.0)
    return np.where(duration >= 0, duration, np.nan), expected


def _links_at(network: RoadGraph, modes: Modes, paths: Paths, visit: Ints, on_nodes: bool) -> Ints:
    """The network's row, or -1, of the link that each of these visits enters."""
    rows = find(paths.node_ids, network.node_ids if on_nodes else network.links["id"])[
        visited_nodes(paths).cpu().numpy()
    ]
    return find_link_rows(network, modes, rows[visit], rows[visit + 1]) if on_nodes else rows[visit]


def _times_of(source: MultiOrderModel | RouteChoice) -> tuple[LinkTimes | None, RoadGraph | None, Modes, str]:
    if isinstance(source, RouteChoice):
        facts = facts_of(source)
        return clock_of(facts).times, facts.roads, facts.modes, facts.level
    held = fitted(source)
    if (
        held.roads is not None
        or held.tallies.times is None
        or (sums := held.tallies.times.passages[lambda rows: rows["place"] != LAST]).empty
    ):
        return link_times(source), held.roads, trip_modes(source), source.level
    # Without a network, the steps that were timed make one.
    link, steps = pd.MultiIndex.from_frame(sums[["tail", "head"]]).factorize()
    source_ids, target_ids = (pd.Series(source.node_ids[steps.get_level_values(end)]) for end in (0, 1))
    links = pd.DataFrame({"source": source_ids, "target": target_ids})
    network = RoadGraph.build(links.assign(id=source_ids) if source.level == "links" else links)
    return LinkTimes.of(network, link, np.full(len(link), -1), sums), None, None, source.level


def _slots(window: Any) -> Flags:
    """The slots whose middle lies in the window, or else the one in which a shorter window starts."""
    minutes = pd.DataFrame({"departure": np.arange(0, SLOTS * SLOT, 60) + 30})
    inside = passing(conditions({"departure": window}), minutes).reshape(SLOTS, -1).mean(axis=1)
    return np.asarray(inside >= min(0.5, inside.max()) if inside.any() else inside > 0)
