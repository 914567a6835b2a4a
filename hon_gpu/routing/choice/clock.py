"""What a route choice knows of time: how long links took, when its trips began, and how much a second deters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import find
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.errors import InputError
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.model.time_sums import CUTS, SLOT, SLOTS, TimeSums
from hon_gpu.routing.choice.facts import Facts
from hon_gpu.routing.choice.link_times import LinkTimes
from hon_gpu.routing.choice.observed import find_link_rows, trip_modes
from hon_gpu.support.arrays import Floats

_PASSAGES = ("link", "slot", "passages", "seconds")
_TURNS = ("link", "onto", "passages", "seconds")
_TIMETABLE = ("origin", "destination", "trips", "departure", "until", *CUTS)


def link_times(model: MultiOrderModel) -> LinkTimes | None:
    """None without a network, or where no passage of its links was timed."""

    def build() -> LinkTimes | None:
        roads, sums = fitted(model).roads, fitted(model).tallies.times
        if roads is None or sums is None or sums.passages.empty:
            return None
        tail, head, onward = (sums.passages[end].to_numpy() for end in ("tail", "head", "onward"))
        if model.level == "links":
            link, onto = find(model.node_ids, roads.links["id"])[[tail, onward]]
        else:
            node = roads.find_nodes(model.node_ids)
            link, onto = (
                find_link_rows(roads, trip_modes(model), node[a], node[b]) for a, b in ((tail, head), (head, onward))
            )
        found = LinkTimes.of(roads, link, onto, sums.passages)
        return found if len(found.link) else None

    return fitted(model).cached("link times", build)


def timetable_of(sums: TimeSums | None, node_ids: pd.Index) -> pd.DataFrame | None:
    """The `trips` between ids that began from `departure` to `until`, which are NaN where unknown, and their `CUTS`."""
    if sums is None or sums.departures.empty:
        return None
    table = sums.departures
    start = np.where(table["slot"] > 0, (table["slot"] - 1) * SLOT, np.nan)
    ends = {end: node_ids[table[end].to_numpy()] for end in ("origin", "destination")}
    return table.assign(**ends, departure=start.clip(*sums.span), until=(start + SLOT).clip(*sums.span))[
        list(_TIMETABLE)
    ]


@dataclass(frozen=True, eq=False)
class Clock:
    """Of one route choice. A stated one, or one from a file of format 2, has an empty clock."""

    times: LinkTimes | None = None
    timetable: pd.DataFrame | None = None
    find_weight: Callable[[], float] = lambda: np.nan

    @cached_property
    def weight(self) -> float:
        """The utility of one observed second, from a fit of its own. NaN without observed times, or such a fit."""
        return self.find_weight()

    def pack(self, ids: pd.Index) -> dict[str, Floats]:
        arrays = {"weight": np.array([self.weight]), "ending": np.array([self.times.ending if self.times else 0.0])}
        if self.times is not None:
            arrays |= {name: getattr(self.times, name) for name in _PASSAGES}
            arrays |= {f"turns.{name}": self.times.turns[name].to_numpy() for name in _TURNS}
        if self.timetable is not None:
            ends = {end: find(self.timetable[end], ids) for end in ("origin", "destination")}
            arrays |= {str(name): column.to_numpy() for name, column in self.timetable.assign(**ends).items()}
        return {name: values.astype(np.float64) for name, values in arrays.items()}

    @classmethod
    def unpack(cls, arrays: dict[str, Floats], roads: RoadGraph, ids: pd.Index) -> "Clock":
        def table(names: tuple[str, ...], prefix: str = "", **limits: int) -> Any:
            if not (own := {name: arrays[prefix + name] for name in names if prefix + name in arrays}):
                return None
            whole = len(own) == len(names) and len(set(map(len, own.values()))) == 1
            if not (whole and all(((own[name] >= 0) & (own[name] < top)).all() for name, top in limits.items())):
                raise InputError("the times in the saved route choice are damaged; save it again")
            return own | {name: own[name].astype(np.int64) for name in limits}

        passages = table(_PASSAGES, link=len(roads.links), slot=SLOTS)
        turns = table(_TURNS, "turns.", link=len(roads.links), onto=len(roads.links))
        rows = table(_TIMETABLE, origin=len(ids), destination=len(ids))
        timetable = None if rows is None else pd.DataFrame(rows | {end: ids[rows[end]] for end in _TIMETABLE[:2]})
        weight, ending = (float(np.append(arrays.get(name, []), np.nan)[0]) for name in ("weight", "ending"))
        times = passages and LinkTimes(
            roads,
            **passages,
            turns=pd.DataFrame(turns, columns=list(_TURNS)),
            ending=ending if 0 <= ending <= 1 else 0.0,
        )
        return cls(times, timetable, lambda: weight)


def clock_of(facts: Facts, client: Any = None) -> Clock:
    roads = facts.utility.mended_roads
    if (model := facts.model) is None:
        return Clock.unpack(facts.clock or {}, roads, facts.ids)
    times = (found := link_times(model)) and replace(found, roads=roads)

    def weight() -> float:
        if times is None or (find_weight := facts.find_time_weight) is None:
            return np.nan
        return fitted(model).cached("time weight", lambda: find_weight(times.times(), client)) or np.nan

    return Clock(times, timetable_of(fitted(model).tallies.times, model.node_ids), weight)
