"""Draw routes from a route choice."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hon_gpu.core.ids import examples
from hon_gpu.errors import InputError, LimitError
from hon_gpu.routing.choice.facts import Facts
from hon_gpu.routing.choice.habit import Group, bearable, liking_after, share_displaced
from hon_gpu.routing.closure import find_closure
from hon_gpu.routing.solver.walk_sums import WalkSums
from hon_gpu.support.arrays import Flags, Floats, Ints

MAX_VISITS = 100_000_000


class RouteSampler:
    """Routes between the given ends. An end that is None is drawn as in the trips that the choice was fitted on."""

    def __init__(self, facts: Facts, origin: Any, destination: Any, closed: Any, closed_nodes: Any) -> None:
        self._facts, self._graph = facts, facts.routes.graph
        blocked = find_closure(facts.roads, facts.level, closed, closed_nodes).steps(
            facts.roads, self._graph.previous, self._graph.link
        )
        sums = facts.sums(np.where(blocked, -np.inf, facts.routes.utility) if blocked.any() else None)
        for sources, sinks, trips in self._demands(origin, destination):
            log_sums = sums.log_sums(sources, sinks)
            if (weights := trips * np.isfinite(log_sums)).any():
                self._sources, self._sinks, self._shares = sources, sinks, weights / weights.sum()
                self._groups = self._grouped(blocked, sums, log_sums)
                return
        start = "any trip's origin" if origin is None else examples([origin])
        end = "any trip's destination" if destination is None else examples([destination])
        raise InputError(
            f"there is no route from {start} to {end}" + " that avoids what is closed" * bool(blocked.any())
        )

    def visits(self, count: int, rng: np.random.Generator) -> Iterator[tuple[Ints, Ints]]:
        """Walks, and the row in `Facts.ids` of what each visits next."""
        pair = rng.choice(len(self._shares), count, p=self._shares)
        roads, graph = self._facts.roads, self._graph
        for walks, edges in draw_groups(self._groups, self._sources, self._sinks, pair, rng):
            links, first = graph.link[edges], graph.previous[edges] < 0
            if self._facts.level == "nodes":
                yield walks[first], roads.tail[links[first]]
            onward = links[links >= 0]
            yield walks[links >= 0], roads.head[onward] if self._facts.level == "nodes" else onward

    def _grouped(self, blocked: Flags, sums: WalkSums, log_sums: Floats) -> list[Group]:
        """`sums` and the pairs' `log_sums` are with those edges blocked."""
        facts, losses = self._facts, np.where(blocked, np.inf, 0.0)
        if not (blocked.any() and facts.habit) or (liking := liking_after(facts, losses, sums)) is None:
            return [Group(np.ones(len(log_sums)), sums)]
        shares = share_displaced(facts.sums().log_sums(self._sources, self._sinks), log_sums)
        utility, extra = facts.routes.utility - losses, np.append(liking, 0.0)[self._graph.link]
        return [Group(1 - shares, sums), Group(shares, facts.sums(utility + bearable(sums, utility, extra) * extra))]

    def _demands(self, origin: Any, destination: Any) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Sources, sinks and trips: first of the trips that share the given end, then of all, moved to that end."""
        facts, journeys = self._facts, self._facts.journeys
        start = -1 if origin is None else facts.place(origin, "origin")
        end = -1 if destination is None else facts.place(destination, "destination")
        source, sink = facts.ends(np.array([start]), np.array([end]))
        if min(start, end) >= 0:
            yield source, sink, np.ones(1)
            return
        if journeys is None:
            raise InputError("a choice from stated coefficients has no trips to draw from; give origin and destination")
        (sources, sinks), trips = self._graph.ends_of(journeys), journeys["trips"].to_numpy()
        starts, ends = journeys[
            ["origin", "destination"] if facts.level == "nodes" else ["first_link", "last_link"]
        ].T.values
        own = ((start < 0) | (starts == start)) & ((end < 0) | (ends == end))
        yield sources[own], sinks[own], trips[own]
        if start >= 0:
            yield np.repeat(source, len(trips)), sinks, trips * (ends != start)
        elif end >= 0:
            yield sources, np.repeat(sink, len(trips)), trips * (starts != end)


def draw_groups(
    groups: list[Group], sources: Ints, sinks: Ints, pairs: Ints, rng: np.random.Generator
) -> Iterator[tuple[Ints, Ints]]:
    """As `WalkSums.draw`, for a trip of each of those `pairs`, which falls in the first or the last group by chance."""
    last = rng.random(len(pairs)) < groups[-1].shares[pairs] if groups[1:] else np.zeros(len(pairs), dtype=bool)
    for group, trips in zip(groups, map(np.flatnonzero, (~last, last)), strict=False):
        for walks, edges in group.sums.draw(sources[pairs[trips]], sinks[pairs[trips]], rng):
            yield trips[walks], edges


def check_visits(visits: float) -> None:
    if visits > MAX_VISITS:
        raise LimitError(f"the walks have more than {MAX_VISITS:,} visits; ask for fewer, or for shorter ones")
