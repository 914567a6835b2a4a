"""The trips that a route choice cannot take at face value: those that keep coming back, and those that never arrived.

The counts of windows cannot be taken apart into trips afterwards, so these are set aside as the trips stream by.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hon_gpu.core.journeys import END_NODES, has_arrived, journey_table
from hon_gpu.core.paths import Paths, visited_nodes
from hon_gpu.model.route_sample import NOBODY, Routes
from hon_gpu.model.storage_file import Arrays, entry, indices, numbers, require
from hon_gpu.model.trip_summary import joined_journeys, total_by_link
from hon_gpu.support.arrays import Floats, Ints, sum_by

LEAST_RETURNS = 3
MAX_VISITS = 4_000_000

_BLOCK = 2**16


@dataclass(frozen=True, eq=False)
class Tours:
    """A `Tally`."""

    routes: Routes
    """The distinct routes that come back to a node at least `least` times. Only their weights are kept."""
    least: int
    """It rises where those routes would have more than `MAX_VISITS` visits."""
    unfinished: pd.DataFrame
    """The trips that have windows but no journey, as `TripSummary.link_journeys`."""

    @classmethod
    def of(cls, observed: Paths) -> Self | None:
        tensors = [part.cpu() for part in (visited_nodes(observed), observed.lengths, observed.weights)]
        (nodes, lengths, weights), arrived = (part.numpy() for part in tensors), has_arrived(observed.attributes)
        looping = np.flatnonzero(returns(nodes, lengths) >= LEAST_RETURNS)
        if not len(looping) and arrived.all():
            return None
        unfinished = total_by_link(journey_table(tensors[0], tensors[1], tensors[2], ~arrived), len(observed.node_ids))
        return cls._bounded(_routes(nodes, lengths, arrived, weights).take(looping), LEAST_RETURNS, unfinished)

    @classmethod
    def merged(cls, parts: Sequence["Tours | None"], node_maps: Sequence[Ints], node_ids: pd.Index) -> Self | None:
        known = [(part, node_map) for part, node_map in zip(parts, node_maps, strict=True) if part is not None]
        if not known:
            return None
        tours, maps = zip(*known, strict=True)
        nodes = np.concatenate([node_map[part.routes.nodes] for part, node_map in known])
        columns = (np.concatenate([getattr(part.routes, name) for part in tours]) for name in _COLUMNS)
        unfinished = total_by_link(joined_journeys([part.unfinished for part in tours], maps), len(node_ids))
        return cls._bounded(_routes(nodes, *columns), max(part.least for part in tours), unfinished)

    def pack(self, arrays: Arrays) -> dict[str, Any]:
        arrays |= {f"tours.{name}": getattr(self.routes, name) for name in ("nodes", *_COLUMNS)}
        arrays |= {f"unfinished.{name}": self.unfinished[name].to_numpy() for name in (*END_NODES, "trips")}
        return {"least": self.least}

    @classmethod
    def unpack(cls, record: dict[str, Any], arrays: Arrays, num_nodes: int) -> Self:
        nodes, least = indices(arrays, "tours.nodes", num_nodes), entry(record, "least", int)
        lengths = indices(arrays, "tours.lengths", len(nodes) + 1)
        require(0 < least < 2**53 and (lengths > 1).all() and lengths.sum() == len(nodes), "its tours do not add up")
        arrived = indices(arrays, "tours.arrived", 2, len(lengths)).astype(bool)
        weights, trips = numbers(arrays, "tours.weights", len(lengths)), numbers(arrays, "unfinished.trips")
        require(all(((part > 0) & (part <= 2**53)).all() for part in (weights, trips)), "a tour has no valid weight")
        ends = {name: indices(arrays, f"unfinished.{name}", num_nodes, len(trips)) for name in END_NODES}
        return cls(_routes(nodes, lengths, arrived, weights), least, pd.DataFrame({**ends, "trips": trips}))

    @classmethod
    def _bounded(cls, routes: Routes, least: int, unfinished: pd.DataFrame) -> Self:
        _, first, same = np.unique(routes.keys() + routes.arrived, return_index=True, return_inverse=True)
        routes = replace(routes.take(first), weights=sum_by(same, routes.weights, len(first)))
        if len(routes.nodes) > MAX_VISITS or least > LEAST_RETURNS:
            returned = returns(routes.nodes, routes.lengths)
            visits_from = sum_by(returned, routes.lengths.astype(np.float64), 1)[::-1].cumsum()[::-1]
            least = max(least, int((visits_from > MAX_VISITS).sum()))
            routes = routes.take(np.flatnonzero(returned >= least))
        return cls(routes, least, unfinished)


_COLUMNS = ("lengths", "arrived", "weights")


def returns(visits: NDArray[np.integer], lengths: Ints) -> Ints:
    """How many of each trip's visits are to where it has been before.

    >>> returns(np.array([0, 1, 0, 1, 0, 1, 2]), np.array([5, 2])).tolist()
    [3, 0]
    """
    bits, stop = int(visits.max(initial=0)).bit_length(), lengths.cumsum()
    found, first = np.zeros(len(lengths), np.int64), 0
    # Blocks that fit the cache, with keys of 32 bits, sort several times faster than all visits at once.
    kind, most_trips = (np.int32, 2 ** (31 - bits)) if bits < 24 else (np.int64, _BLOCK)
    while first < len(lengths):
        start = stop[first] - lengths[first]
        last = min(int(stop.searchsorted(start + _BLOCK)) + 1, first + most_trips, len(lengths))
        keys = np.repeat(np.left_shift(np.arange(last - first, dtype=kind), bits), lengths[first:last])
        keys += visits[start : stop[last - 1]]
        keys.sort()
        found[first:last] = np.bincount(keys[1:][keys[1:] == keys[:-1]] >> bits, minlength=last - first)
        first = last
    return found


def _routes(nodes: NDArray[np.integer], lengths: Ints, arrived: NDArray[np.bool_], weights: Floats) -> Routes:
    nobody, none = np.full(len(lengths), NOBODY), np.zeros(len(lengths))
    return Routes(nodes.astype(np.int32), lengths, nobody, arrived, none, none + 1, weights)
