"""Share the trips between zones out over the zones' nodes and links."""

import numpy as np
import pandas as pd

from hon_gpu.core.ids import examples, find, texts
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.errors import InputError
from hon_gpu.routing.demand import total_by_pair
from hon_gpu.routing.legs import Legs
from hon_gpu.support.arrays import Flags, Floats, Ints, distinct, offsets, sum_by

MAX_LEGS = 2_000_000
"""Past this many pairs of places, the larger pairs of zones are each served by an even sample of theirs."""

_LEAST_SAMPLE = 4
_GOLDEN = (5**0.5 - 1) / 2


def place_zones(
    table: pd.DataFrame,
    members: pd.DataFrame,
    roads: RoadGraph,
    usable: Flags,
    observed: tuple[Floats, Floats],
    notes: list[str],
    *,
    strict: bool,
) -> Legs:
    """`usable` marks the links that routes may take, and `observed` has the trips that start and end at each place.

    `members` are as `read_zones` gives them. Unless `strict`, a pair gets no leg if no trip can start or end in its
    zones.
    """
    pairs, origin, destination, ids = total_by_pair(table)
    members = members.assign(zone=find(members["zone"], ids))
    if len(lacking := np.setdiff1d(distinct(np.concatenate([origin, destination])), members["zone"])):
        raise InputError(
            f"{len(lacking):,} of the demand's zones have no node or link in zones=: {examples(ids[lacking])}"
        )
    members = members[members["zone"] >= 0].sort_values("zone", kind="stable")
    zone, size = members["zone"].to_numpy(), len(roads.nodes)
    place = np.where(members["link"] >= 0, size + members["link"], members["node"])

    sides = []
    for end, used, touching, seen in zip(
        ("origin", "destination"), (origin, destination), (roads.tail, roads.head), observed, strict=True
    ):
        served = np.append(np.isin(np.arange(size), touching[usable]), usable)[place]
        share = _shares(zone, members[f"{end}_share"].to_numpy(dtype=np.float64), seen[place], served, len(ids))
        if strict and len(empty := np.setdiff1d(distinct(used), zone[share > 0])):
            verb = "start" if end == "origin" else "end"
            raise InputError(
                f"the zones {examples(texts(ids[empty]))} have no node or link at which a trip can {verb}: each has a "
                "share of 0, or lies off the links that the trips' mode may use"
            )
        sides.append(_Members(zone[share > 0], place[share > 0], share[share > 0], len(ids)))
    return _legs(pairs, (origin, destination), (sides[0], sides[1]), notes)


def _shares(zone: Ints, stated: Floats, observed: Floats, served: Flags, num_zones: int) -> Floats:
    """Within each zone: as stated, or else as the observed trips do, or else evenly."""
    is_stated = sum_by(zone, np.isfinite(stated).astype(np.float64), num_zones)[zone] > 0
    is_seen = sum_by(zone, np.where(served, observed, 0.0), num_zones)[zone] > 0
    weight = np.where(served, np.where(is_stated, np.nan_to_num(stated), np.where(is_seen, observed, 1.0)), 0.0)
    return np.asarray(weight / sum_by(zone, weight, num_zones)[zone].clip(1e-300))


class _Members:
    """The places of all zones, zone by zone."""

    def __init__(self, zone: Ints, place: Ints, share: Floats, num_zones: int) -> None:
        self.place, self.share = place, share
        self.first = offsets(zone, num_zones)
        self.count = np.diff(self.first)
        self._below = np.append(0, share.cumsum())

    def at_quantile(self, zone: Ints, quantile: Floats) -> Ints:
        found = np.searchsorted(self._below, self._below[self.first[zone]] + quantile, side="right") - 1
        return np.asarray(found.clip(self.first[zone], self.first[zone + 1] - 1))


def _legs(pairs: pd.DataFrame, zones: tuple[Ints, Ints], sides: tuple[_Members, _Members], notes: list[str]) -> Legs:
    starts, ends = sides
    count = whole = starts.count[zones[0]] * ends.count[zones[1]]
    if whole.sum() > MAX_LEGS:
        trips = pairs["trips"].to_numpy()
        count = np.minimum(whole, np.ceil(MAX_LEGS * trips / trips.sum()).astype(np.int64).clip(_LEAST_SAMPLE))
        notes.append(f"The zones have {whole.sum():,} pairs of places, of which a sample of {count.sum():,} is routed.")
    pair = np.repeat(np.arange(len(pairs)), count)
    number, origin, destination = np.arange(len(pair)) - (count.cumsum() - count)[pair], zones[0][pair], zones[1][pair]
    start = starts.first[origin] + number // ends.count[destination]
    end = ends.first[destination] + number % ends.count[destination]
    share = starts.share[start] * ends.share[end]

    # A Fibonacci lattice covers both zones evenly. Its shift differs by pair, so that no place is always passed over.
    drawn = np.flatnonzero((count < whole)[pair])
    shift = np.random.default_rng(0).random((2, len(pairs)))[:, pair[drawn]]
    share[drawn] = 1 / count[pair[drawn]]
    start[drawn] = starts.at_quantile(origin[drawn], (number[drawn] + shift[0]) * share[drawn])
    end[drawn] = ends.at_quantile(destination[drawn], (number[drawn] * _GOLDEN + shift[1]) % 1)
    return Legs(pairs, pair, share, starts.place[start], ends.place[end])
