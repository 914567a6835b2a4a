"""Closures on real networks, against simulated drivers who each take the route that seems quickest to them.

A driver misjudges each link's time in the same way before and after a closure, so the truth is known trip by trip. No
logit made it: routes that share links seem good or bad together.
"""

from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

import hon_gpu as hon
from benchmarks.results import NotRun, Table
from benchmarks.route_choice import CHOICE, SHORTEST, shortest_choice
from benchmarks.settings import Settings
from hon_gpu.core.network import graph_of
from hon_gpu.support.arrays import Floats

NETWORKS = {
    "Anaheim": "tntp/Anaheim_net.tntp",
    "Athens": "osm/athens.osm.pbf",
    "Berlin": "matsim/berlin/network.xml.gz",
    "Bologna": "sumo/joined_buslanes.net.xml.gz",
    "Monaco": "osm/monaco.osm.gz",
    "Moscow": "osm/moscow.osm.gz",
    "Porto": "gps/porto/porto.osm.pbf",
    "Sioux Falls": "sioux_falls/network.xml.gz",
}
_TRIPS, _CLOSURES, _MISJUDGED = 4_000, 12, 0.4
_LOGIT_DRAWS = 5

Link = tuple[int, int]


class Drivers:
    """Trips between random junctions of the largest strongly connected part, which has no bans or parallel links."""

    def __init__(self, network: hon.Network, trips: int, seed: int = 0) -> None:
        roads, self._seed, size = graph_of(network), seed, len(network.nodes)
        links = network.links.filter(["free_flow_time", "length", "road_class"]).assign(
            source=roads.tail, target=roads.head
        )
        links = links[roads.open_to(frozenset({"car"})) & (roads.tail != roads.head) & (links["free_flow_time"] > 0)]
        links = links.sort_values(["source", "target", "free_flow_time"]).drop_duplicates(["source", "target"])
        self._times = csr_array((links["free_flow_time"], (links["source"], links["target"])), (size, size))
        part = connected_components(self._times, connection="strong")[1]
        nodes, rng = np.flatnonzero(part == np.bincount(part).argmax()), np.random.default_rng(seed)
        self._links = pd.MultiIndex.from_frame(links[["source", "target"]])
        self.network = hon.Network(links, network.nodes.filter(["x", "y"]).reset_index(drop=True), crs=network.crs)
        self._ends = [rng.choice(nodes, 2, replace=False) for _ in range(trips)]
        self.routes = [self._route(driver) for driver in range(trips)]

    def seeming_times(self, driver: int) -> Floats:
        """Gamma variates, whose variance grows with the time. So it does not matter where a road is cut into links."""
        scale = _MISJUDGED**2 * self._times.data.mean()
        return np.random.default_rng([self._seed, driver]).gamma(self._times.data / scale, scale) + 1e-9

    def _route(self, driver: int, closed: Sequence[Link] = ()) -> list[int]:
        times, (origin, node) = self._times.copy(), self._ends[driver]
        times.data = self.seeming_times(driver)
        for link in closed:
            times[link] = np.inf
        before, route = dijkstra(times, indices=origin, return_predecessors=True)[1], [int(node)]
        while route[-1] != origin:
            route.append(int(before[route[-1]]))
            if route[-1] < 0:
                return []
        return route[::-1]

    def change(self, links: Sequence[Link]) -> pd.Series | None:
        """In each link's volume, if those close. None if that leaves a trip with no route."""
        users = [driver for driver, route in enumerate(self.routes) if not set(links).isdisjoint(pairwise(route))]
        after = [self._route(driver, links) for driver in users]
        if not all(after):
            return None
        return _volumes(after).sub(_volumes([self.routes[driver] for driver in users]), fill_value=0)

    def closures(self) -> Iterator[tuple[list[Link], pd.Series]]:
        """Roads drawn by their volume squared and closed both ways, with the true change. None cuts a trip off."""
        volumes = _volumes(self.routes)
        for link in (np.random.default_rng(self._seed).exponential(size=len(volumes)) / volumes**2).sort_values().index:
            links = [one for one in (link, link[::-1]) if one in self._links]
            if (change := self.change(links)) is not None:
                yield links, change


def _volumes(routes: list[list[int]]) -> pd.Series:
    steps = [step for route in routes for step in pairwise(route)]
    return pd.DataFrame(steps, columns=["source", "target"]).value_counts()


def _town_row(drivers: Drivers, device: str) -> dict[str, Any]:
    trips = hon.Paths.from_sequences(drivers.routes)
    model, cases = hon.fit(trips, network=drivers.network, device=device), list(islice(drivers.closures(), _CLOSURES))
    methods = {
        SHORTEST: shortest_choice(model),
        "Without habit": hon.fit_route_choice(model, habit=False),
        CHOICE: model,
    }

    def error(source: Any, links: list[Link], truth: pd.Series) -> float:
        change = hon.flows(source, trips, closed=links, congestion=False).link_change
        return float(change.sub(truth, fill_value=0).abs().sum() / truth.abs().sum())

    row = {name: float(np.mean([error(source, *case) for case in cases])) for name, source in methods.items()}
    plain = hon.fit_route_choice(model, effects=False)
    drawn = (hon.random_walks(plain, demand=trips, congestion=False, seed=seed) for seed in range(_LOGIT_DRAWS))
    alarms = sum(hon.fit_route_choice(hon.fit(one, device=device)).habit for one in drawn)
    return {
        **row,
        "Habit found": str(hon.fit_route_choice(model).habit),
        "In a logit's trips": f"{alarms} of {_LOGIT_DRAWS}",
    }


def run(settings: Settings) -> list[Table]:
    if settings.quick:
        raise NotRun("it is not part of a quick run")
    towns = ((name, Drivers(hon.read_network(settings.data_file(file)), _TRIPS)) for name, file in NETWORKS.items())
    rows = [{"Network": name, **_town_row(drivers, settings.device)} for name, drivers in towns]
    notes = [
        f"The mean over {_CLOSURES} closures of Σ|predicted change − true change| / Σ|true change| over links.",
        f"The {_TRIPS:,} trips are simulated. Each driver misjudges a link of mean time by {_MISJUDGED:.0%}.",
    ]
    return [Table("detours", "Closures against drivers who take the route that seems quickest", rows, notes)]
