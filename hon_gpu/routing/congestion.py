"""Where on a network delays arise, and how large its capacities are. docs/times.md defines the queues."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from hon_gpu.core.ids import examples, find
from hon_gpu.core.road_graph import RoadGraph, link_column
from hon_gpu.errors import InputError
from hon_gpu.routing.choice.link_times import LEAST_LINKS
from hon_gpu.routing.delays import Bpr, Delays, Queues
from hon_gpu.routing.loading import Side
from hon_gpu.routing.periods import Periods
from hon_gpu.support.arrays import Flags, Floats, Ints, sum_by

LANE_CAPACITY = 1600.0
"""Cars an hour of green, in a lane."""
DEFAULT_B, DEFAULT_POWER = 0.15, 4.0
_LEAST_GREEN = 0.05
_BISECTIONS = 20
_TOWNS_PASSAGES, _NO_LIGHTS_PASSAGES = 1.0, 5.0
"""What the prior of a green share counts for: the town's mean or, with few links timed, that there is no light."""
_FULLEST = 0.95
"""What was seen to pass can pass."""


def hourly_capacity(roads: RoadGraph, lane_capacity: float | None) -> Floats:
    """As stated, or else by the lanes. Where the network knows some lanes, a link that states none has one."""
    stated, lanes = link_column(roads, "capacity"), link_column(roads, "lanes")
    if lane_capacity is None and not (lanes > 0).any():
        return stated
    return np.where(stated > 0, stated, np.where(lanes > 0, lanes, 1.0) * (lane_capacity or LANE_CAPACITY))


def states_bpr(roads: RoadGraph) -> bool:
    return any(np.isfinite(link_column(roads, name)).any() for name in ("b", "power"))


class Curves:
    """The delays of one network, in the rows of the scenario's whole one. Here each link has a BPR curve."""

    name = "BPR"

    def __init__(self, side: Side, periods: Periods, lane_capacity: float | None) -> None:
        self.side, self.periods, roads = side, periods, side.routes.graph.roads
        fill = "fill in the network's column"
        self._free = self._checked(
            link_column(roads, "free_flow_time"), np.isfinite, "a free_flow_time", f"{fill}, or its lengths and speeds"
        )
        capacity = hourly_capacity(roads, lane_capacity)
        self._capacity = self._checked(
            capacity, lambda x: x > 0, "a capacity above 0", f"{fill}, or give lane_capacity="
        )

    @cached_property
    def meter(self) -> csr_array:
        """[places, edges]: the edges whose volume makes each delay, and which that delay slows."""
        return meter_of(len(self._capacity), self.side.link)

    def delays(self, period: int) -> Delays:
        roads, fill = self.side.routes.graph.roads, "fill in the network's column"
        b, power = (
            np.nan_to_num(link_column(roads, name), nan=usual)
            for name, usual in (("b", DEFAULT_B), ("power", DEFAULT_POWER))
        )
        power = self._checked(np.where(b > 0, power, 1.0), lambda x: x > 0, "a power above 0", fill)
        b = self._checked(b, lambda x: x >= 0, "a b of at least 0", fill)
        return Bpr(self._free * b * self.side.usable, self._capacity * self._hours(period), power)

    def _hours(self, period: int) -> float:
        return float(self.periods.seconds[period] * self.periods.days / 3600)

    def _checked(self, values: Floats, valid: Callable[[Floats], Flags], rule: str, cure: str) -> Floats:
        graph = self.side.routes.graph
        if len(wrong := np.flatnonzero(graph.open & ~valid(values))):
            raise InputError(
                f"congestion needs {rule} on every usable link, but {len(wrong):,} have none "
                f"({link_examples(graph.roads, wrong)}); {cure}"
            )
        return self.side.spread(np.where(graph.open, values, 1.0), 1.0)


@dataclass(frozen=True, eq=False)
class NarrowTurns:
    """The turns that only some of their link's lanes serve. Each has a second queue, with no wait of its own."""

    link: Ints
    onto: Ints
    share: Floats
    """Of its link's lanes."""

    @classmethod
    def of(cls, roads: RoadGraph) -> "NarrowTurns":
        if roads.turns is None or "lanes" not in roads.turns or not roads.link_texts.is_unique:
            return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
        ends = {end: find(roads.turns[f"{end}_link"], roads.links["id"]) for end in ("from", "to")}
        turns = pd.DataFrame({**ends, "lanes": roads.turns["lanes"].astype(float).to_numpy()})
        turns = turns[(turns["from"] >= 0) & (turns["to"] >= 0)].groupby(["from", "to"], as_index=False).max()
        share = turns["lanes"].to_numpy() / link_column(roads, "lanes")[turns["from"]].clip(1)
        narrow = (share > 0) & (share < 1)
        return cls(turns["from"].to_numpy()[narrow], turns["to"].to_numpy()[narrow], share[narrow])


class QueueCurves(Curves):
    """Each link ends in a queue, which the cars that leave it by a turn join. The narrow turns follow the links."""

    name = "queues"

    def __init__(self, side: Side, periods: Periods, lane_capacity: float | None, turns: NarrowTurns) -> None:
        super().__init__(side, periods, lane_capacity)
        self.turns, self._links = turns, len(self._capacity)
        self._capacity = np.append(self._capacity, self._capacity[turns.link] * turns.share)
        self.green = np.ones(len(self._capacity))
        """The share of its full capacity that each queue has."""

    @cached_property
    def meter(self) -> csr_array:
        side, size = self.side, self._links + 1
        link = np.where(side.link >= 0, side.previous, -1)
        turn = pd.Index(self.turns.link * size + self.turns.onto).get_indexer(
            np.where(link >= 0, link * size + side.link, -1)
        )
        return meter_of(len(self._capacity), link, np.where(turn >= 0, self._links + turn, -1))

    def delays(self, period: int) -> Queues:
        return self._queues(self.green, period)

    def reveal(self, volumes: list[Floats], passages: Floats, delay: Floats) -> None:
        """Set `green` so that the `volumes` of the periods meet the mean observed `delay` of each queue."""
        links, timed = self._links, np.count_nonzero(passages[: self._links]) >= LEAST_LINKS
        trust = passages / (passages + (_TOWNS_PASSAGES if timed else _NO_LIGHTS_PASSAGES))
        link, total = np.append(np.arange(links), self.turns.link), np.sum(volumes, axis=0)
        # A queue that the demand leaves empty is judged by its first period alone.
        weights = [np.where(total > 0, one, not period) for period, one in enumerate(volumes)]
        low, high = np.full(len(link), _LEAST_GREEN), np.ones(len(link))
        for _ in range(_BISECTIONS if passages.any() else 0):
            green = (low + high) / 2
            # A link's delay has its share of its narrow turns' overflow in it. A turn's is that of a queue of its own.
            whole, own = np.zeros((2, len(link)))
            for period, (volume, weight) in enumerate(zip(volumes, weights, strict=True)):
                whole += np.where(link == np.arange(len(link)), weight, volume) * self._queues(
                    green[link], period
                ).delay(volume)
                own += weight * replace(self._queues(green, period), green=green).delay(volume)
            own[:links] = sum_by(link, whole, links)
            too_long = own > delay * np.sum(weights, axis=0)
            low, high = np.where(too_long, green, low), np.where(too_long, high, green)
        # A detour is seldom timed, but it meets the same kind of junctions as the town's other links do.
        green = trust * high + (1 - trust) * (np.average(high[:links], weights=trust[:links]) if timed else 1.0)
        green[links:] = (trust * high + (1 - trust) * green[link])[links:]
        self.green = np.maximum(green, self.fullness(volumes) / _FULLEST)

    def _queues(self, green: Floats, period: int) -> Queues:
        waiting = np.where(np.arange(len(green)) < self._links, green.clip(max=1), 1.0)
        capacity, unit = self._capacity * green * self._hours(period), self.side.whole.seconds or 1.0
        return Queues(capacity, waiting, float(self.periods.seconds[period]), self.periods.days, unit)

    def fullness(self, volumes: list[Floats]) -> Floats:
        """Each queue's volume over its full capacity, in its busiest period."""
        return np.asarray(
            np.max([one / self._hours(period) for period, one in enumerate(volumes)], axis=0) / self._capacity
        )


def meter_of(places: int, *members: Ints) -> csr_array:
    """Each of the `members` gives every edge a place, or -1."""
    kind, edge = np.nonzero(np.array(members) >= 0)
    return csr_array((np.ones(len(edge)), (np.array(members)[kind, edge], edge)), (places, len(members[0])))


def link_examples(roads: RoadGraph, rows: np.ndarray, count: int = 3) -> str:
    links = roads.links.iloc[rows[: count + 1]]
    ids = list(links["id"] if links["id"].notna().all() else zip(links["source"], links["target"], strict=True))
    if "name" not in links or links["name"].isna().all():
        return examples(ids, count)
    named = (
        examples([own]) if pd.isna(road) else f"{road!s:.60} ({own})"
        for road, own in zip(links["name"], ids, strict=True)
    )
    return ", ".join([*list(named)[:count], *["..."] * (len(ids) > count)])
