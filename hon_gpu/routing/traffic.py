"""What times an assignment goes by: observed or free flow, with queues or without, and what they leave out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.road_graph import RoadGraph, link_column, with_synonyms
from hon_gpu.errors import InputError
from hon_gpu.routing.choice.clock import Clock
from hon_gpu.routing.choice.facts import Facts
from hon_gpu.routing.congestion import Curves, NarrowTurns, QueueCurves, hourly_capacity, link_examples, states_bpr
from hon_gpu.routing.loading import Loading, Part, Side
from hon_gpu.routing.periods import Periods
from hon_gpu.support.arrays import Floats
from hon_gpu.support.checks import check_flag, check_positive
from hon_gpu.support.cluster import check_client

KEENEST = 0.2
"""The most that a second of delay can deter. Past it, volumes hardly change, and an equilibrium is slow to find."""
_SAMPLE_FULLNESS, _SAMPLE_DELAY = 0.15, 0.2
"""Trips are a sample if they leave even the fullest links this empty, and yet are delayed by this share."""


@dataclass(frozen=True)
class Conditions:
    """The options of `flows` that only a route choice on a network can serve."""

    scenario: Any = None
    zones: Any = None
    congestion: bool | None = None
    hours: float | None = None
    value_of_time: float | None = None
    client: Any = None
    counts: Any = None
    lane_capacity: float | None = None

    def __post_init__(self) -> None:
        check_client(self.client)
        checks = {"congestion": check_flag} | dict.fromkeys(("hours", "value_of_time", "lane_capacity"), check_positive)
        for name, check in checks.items():
            if getattr(self, name) is not None:
                check(name, getattr(self, name))


class Traffic:
    """Times are in the network's own unit. `curves` is empty where nobody is delayed by others."""

    def __init__(
        self,
        facts: Facts,
        clock: Clock,
        conditions: Conditions,
        before: Side,
        after: Side,
        periods: Periods | None,
        pairs: int,
    ) -> None:
        self._facts, self._clock, self._side, roads = facts, clock, before, facts.roads
        self.periods = periods or Periods.one(1, pairs)
        self.observed = clock.times is not None and roads.seconds is not None
        self._lacking = "congestion is off (congestion=)" if conditions.congestion is False else None
        if conditions.congestion is None:
            self._lacking = self._obstacle(periods, conditions.lane_capacity, before, after)
        self.curves: dict[Side, Curves] = {}
        self._baselines: list[tuple[Floats, Floats]] = []
        self._is_sample = False
        if self._lacking:
            return
        has_capacity = (link_column(roads, "capacity") > 0).any() or conditions.lane_capacity is not None
        by_bpr = states_bpr(roads) or roads.seconds is None or (has_capacity and not facts.fitted)
        turns, of_all = NarrowTurns.of(roads), (self.periods, conditions.lane_capacity)
        self.curves = {
            side: Curves(side, *of_all) if by_bpr else QueueCurves(side, *of_all, turns) for side in (before, after)
        }
        if conditions.congestion:
            _ = self.felt

    @property
    def name(self) -> str | None:
        return self.curves[self._side].name if self.curves else None

    @property
    def numbers(self) -> range:
        """Of the periods that are loaded one by one."""
        return range(len(self.periods.seconds) if self.curves else 1)

    @cached_property
    def dislike(self) -> float:
        """The utility that a unit of time costs, or NaN. Observed times have a fit of their own."""
        seconds, own = self._facts.roads.seconds, self._facts.routes.time_coefficient
        if seconds is not None and self.observed and self._clock.weight < 0:
            return min(-self._clock.weight, KEENEST) * seconds
        return -own if own is not None and own < 0 else np.nan

    @cached_property
    def felt(self) -> float:
        """As `dislike`, for delays."""
        dislike = self.dislike if self.dislike > 0 else avoiding_time(self._facts.routes.time_coefficient, "congestion")
        capped = self.name == "queues" and self._facts.fitted
        return min(dislike, KEENEST * (self._facts.roads.seconds or 1.0)) if capped else dislike

    def usual_times(self, side: Side) -> tuple[Floats, Floats]:
        """Of each link, as the trips found it. A scenario changes its free-flow time, and leaves its usual delay."""
        return side.column("free_flow_time") + self._usual_delay, self._spared(side, self._usual_delay)

    def settle(self, parts: list[Part]) -> list[Part]:
        """Take the loadings of the unchanged network as the baseline, from which the queues' capacities follow."""
        if not self.curves:
            return parts
        curves = self.curves[self._side]
        volumes = [curves.meter @ part.edge_volumes for part in parts]
        if isinstance(curves, QueueCurves) and self._facts.fitted:
            curves.reveal(volumes, *self._observed_delays(curves.turns))
            for other in self.curves.values():
                assert isinstance(other, QueueCurves)
                other.green = curves.green
            driven = np.sum(volumes, axis=0)[: len(self._usual_delay)]
            delayed = driven @ self._usual_delay > _SAMPLE_DELAY * (
                driven @ np.nan_to_num(self._side.column("free_flow_time"))
            )
            self._is_sample = delayed and curves.fullness(volumes).max() < _SAMPLE_FULLNESS
        self._baselines = [
            (one, curves.delays(period).delay(one) * self._facts.fitted) for period, one in enumerate(volumes)
        ]
        return [self.timed(self._side, part, period) for period, part in enumerate(parts)]

    def baseline(self, side: Side, period: int) -> tuple[Floats, Floats]:
        """The volumes on the unchanged network, and the delays that the route choice knows of already."""
        nothing = np.zeros(self.curves[side].meter.shape[0])
        return self._baselines[period] if self._baselines else (nothing, nothing)

    def timed(self, side: Side, part: Part, period: int) -> Part:
        """With the times and loads that its volumes cause."""
        if not self.curves:
            return part
        curves, links = self.curves[side], len(side.usable)
        delays, volumes = curves.delays(period), curves.meter @ part.edge_volumes
        # Without observed times, a stated curve is all that is known of the delays as they are.
        known = self.baseline(side, period)[1] * (self.observed or curves.name == "queues")
        more, loads = delays.delay(volumes) - known, volumes / delays.capacity
        free, turn_delays = side.column("free_flow_time"), self._spared(side, self._usual_delay)
        spare = np.fmax(self._usual_delay + more[:links], 0)
        if isinstance(curves, QueueCurves):
            np.maximum.at(loads, curves.turns.link, loads[links:])
            turn_delays = (
                self._spared(side, spare)
                + np.append(np.zeros(links), np.maximum(more[links:], -spare[curves.turns.link])) @ curves.meter
            )
        return replace(part, times=free + spare, turn_delays=turn_delays, loads=loads[:links])

    def shortfalls(self, before: Loading, after: Loading) -> list[str]:
        """Why the true loss is likely greater, each with what to give."""
        reasons = [] if self._lacking is None else [f"no queues are counted, since {self._lacking}"]
        if self._facts.fitted and not self.observed and self.name != "BPR":
            reasons.append("the trips have no times, which would show how much each road can take")
        if self._is_sample:
            reasons.append(
                "the trips are delayed on roads that they leave nearly empty, so they are only a sample of the "
                "traffic; scale the demand up to all of it, as by traffic counts"
            )
        if self.name == "queues" and len(over := self.overflowing(before, after)):
            named = link_examples(after.side.whole, over)
            reasons.append(f"the detour overflows at {named}, and a queue that backs up also blocks other roads")
        return reasons

    def overflowing(self, before: Loading, after: Loading) -> np.ndarray:
        """The links that the change takes over their capacity, the fullest first."""
        over = np.flatnonzero((after.loads > 1) & ~(after.loads <= before.loads + 1e-3))
        return over[np.argsort(-after.loads[over], kind="stable")]

    def _spared(self, side: Side, delays: Floats) -> Floats:
        """For each edge that ends a route, less the part of its last link's delay that it does not wait for."""
        met = self._clock.times.ending if self._clock.times else 0.0
        return np.where(side.link < 0, (met - 1) * np.append(delays, 0.0)[side.previous], 0.0)

    def _obstacle(self, periods: Periods | None, lane_capacity: float | None, *sides: Side) -> str | None:
        facts = self._facts
        if facts.modes is not None and "car" not in with_synonyms(facts.modes):
            return "the trips are not by car (congestion=True counts them all the same)"
        for graph in (side.routes.graph for side in sides):
            if not (hourly_capacity(graph.roads, lane_capacity)[graph.open] > 0).all():
                return "the network lacks lanes or capacities (lane_capacity=)"
            if facts.roads.seconds is None or np.isnan(link_column(graph.roads, "free_flow_time")[graph.open]).any():
                return "the network lacks free-flow times, or their unit (units=)"
        if periods is None:
            return "the length of the demand's period is not known (hours=)"
        avoids_time = (facts.routes.time_coefficient or 0) < 0 or (self.observed and self._clock.weight < 0)
        return None if avoids_time else "the route choice does not avoid time"

    @cached_property
    def _window(self) -> np.ndarray | None:
        """The demand's time of day, where the timed trips cover much more than that."""
        window, times = self.periods.window, self._clock.times
        return (
            window
            if window is not None and times and 0 < 2 * times.sums(window)[0].sum() < times.passages.sum()
            else None
        )

    @cached_property
    def _usual_delay(self) -> Floats:
        if (times := self._clock.times) is None or not self.observed:
            return np.zeros(len(self._side.usable))
        return self._side.spread(np.nan_to_num(times.times(self._window) - times.free), 0.0) / (
            self._facts.roads.seconds or 1.0
        )

    def _observed_delays(self, turns: NarrowTurns) -> tuple[Floats, Floats]:
        """The timed passages of each link and then of each of those turns, and their mean delay."""
        if (times := self._clock.times) is None or not self.observed:
            return np.zeros(len(self._side.usable) + len(turns.link)), np.zeros(1)
        of_turns = times.turns.set_index(["link", "onto"]).reindex(
            pd.MultiIndex.from_arrays([turns.link, turns.onto]), fill_value=0.0
        )
        passages, seconds = (
            np.append(self._side.spread(one, 0.0), of_turns[name])
            for name, one in zip(("passages", "seconds"), times.sums(self._window), strict=True)
        )
        free = np.append(self._side.spread(times.free), times.free[turns.link])
        return passages, np.nan_to_num(seconds / passages.clip(1e-300) - free) / (self._facts.roads.seconds or 1.0)


def avoiding_time(coefficient: float | None, option: str) -> float:
    if coefficient is None or coefficient >= 0:
        found = "has no time" if coefficient is None else f"gives time {coefficient:.3g}"
        raise InputError(
            f"{option} needs a route choice that avoids time, but this one {found}; the network needs a "
            "free_flow_time for each link, and features=['time', ...] or --features picks the features"
        )
    return -coefficient


def seconds_per_unit(roads: RoadGraph, job: str) -> float:
    if roads.seconds is None:
        raise InputError(
            f"{job} needs the unit of the network's times, which it does not state; give it as in "
            "read_network(..., units='time=min') or --units time=min"
        )
    return roads.seconds
