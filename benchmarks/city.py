"""Exact betweenness of a city-sized model, from seeded trips on Berlin-Center."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

import hon_gpu as hon
from benchmarks.results import Failed, Table
from benchmarks.settings import Settings
from benchmarks.state_growth import betweenness_by_order
from hon_gpu.data.ids import find
from hon_gpu.data.network import Network
from hon_gpu.model.multi_order import MultiOrderModel

ORDER = 5
STATES, QUICK_STATES = 100_000, 15_000

_TRIPS_PER_DRIVER_TYPE = 100
_TASTE_SPREAD = 0.6
"""The standard deviation of the logarithm of the factor by which a type of driver misjudges a link."""
_MOST_TYPES = 20_000


def run(settings: Settings) -> list[Table]:
    network = hon.read_network(settings.data_file("tntp/berlin-center_net.tntp.gz"))
    demand = hon.read_demand(settings.data_file("tntp/berlin-center_trips.tntp.gz"))
    model = city_model(network, demand, QUICK_STATES if settings.quick else STATES)
    table = betweenness_by_order(settings, "city", f"{model.num_trips:,.0f} seeded trips on Berlin-Center", model)
    table.notes.append("The target for 100,000 states is under a minute and 2 GB.")
    return [table]


def city_model(network: Network, demand: pd.DataFrame, states: int) -> MultiOrderModel:
    """Add trips until the highest layer has that many states."""
    model, batch = None, []
    for number, routes in zip(range(1, _MOST_TYPES + 1), seeded_routes(network, demand), strict=False):
        batch += routes
        if number % (1 + states // 1000) == 0 and batch:
            part = hon.fit(hon.Paths.from_sequences(batch), max_order=ORDER, device="cpu")
            model, batch = part if model is None else model.merge(part), []
            if model.layer(ORDER).num_states >= states:
                return model
    raise Failed(f"the seeded trips do not reach {states:,} states")


def seeded_routes(network: Network, demand: pd.DataFrame, seed: int = 0) -> Iterator[list[list[int]]]:
    """For ever, the routes of one type of driver from one origin, as positions in the network's nodes.

    Origins and destinations are drawn by the demand. Each type takes the quickest route under its own random view of
    the free-flow times, and passes through no zone.
    """
    rng, steps, size = np.random.default_rng(seed), network._steps, len(network.nodes)
    tail, head = steps["tail"].to_numpy(), steps["head"].to_numpy()
    cost = steps["cost"].to_numpy() + 0.01 * steps["cost"].mean()
    passable = network.nodes["through"].to_numpy()[tail]
    origins, destinations = (find(pd.Index(demand[end]), network.node_ids) for end in ("origin", "destination"))
    trips = demand["trips"].to_numpy()
    by_origin = np.bincount(origins, trips, size)
    while True:
        origin = rng.choice(size, p=by_origin / by_origin.sum())
        usable, rows = passable | (tail == origin), np.flatnonzero(origins == origin)
        felt = (cost * rng.lognormal(0, _TASTE_SPREAD, len(cost)))[usable]
        graph = scipy.sparse.csr_matrix((felt, (tail[usable], head[usable])), shape=(size, size))
        before = dijkstra(graph, indices=origin, return_predecessors=True)[1].tolist()
        ends = rng.choice(destinations[rows], _TRIPS_PER_DRIVER_TYPE, p=trips[rows] / trips[rows].sum())
        yield [_route_to(end, before) for end in ends.tolist() if before[end] >= 0]


def _route_to(node: int, before: list[int]) -> list[int]:
    route = [node]
    while (node := before[node]) >= 0:
        route.append(node)
    return route[::-1]
