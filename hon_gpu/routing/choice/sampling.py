"""Draw routes from a route choice."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hon_gpu.core.ids import examples
from hon_gpu.errors import InputError, LimitError
from hon_gpu.routing.choice.facts import Facts
from hon_gpu.routing.choice.graph import ChoiceGraph
from hon_gpu.routing.closure import find_closure
from hon_gpu.routing.solver.walk_sums import WalkSums
from hon_gpu.support.arrays import Floats, Ints

MAX_VISITS = 100_000_000
_MOST_SUMS = 2**23


class RouteSampler:
    """Routes between the given ends. An end that is None is drawn as in the trips that the choice was fitted on."""

    def __init__(self, facts: Facts, origin: Any, destination: Any, closed: Any, closed_nodes: Any) -> None:
        self._facts, self._graph = facts, facts.routes.graph
        blocked = find_closure(facts.roads, facts.level, closed, closed_nodes).steps(
            facts.roads, self._graph.previous, self._graph.link
        )
        self._utility = np.where(blocked, -np.inf, facts.routes.utility)
        self._sums = facts.sums(self._utility)
        for sources, sinks, trips in self._demands(origin, destination):
            if (weights := trips * np.isfinite(self._sums.log_sums(sources, sinks))).any():
                self._sources, self._sinks, self._shares = sources, sinks, weights / weights.sum()
                return
        start = "any trip's origin" if origin is None else examples([origin])
        end = "any trip's destination" if destination is None else examples([destination])
        raise InputError(
            f"there is no route from {start} to {end}" + " that avoids what is closed" * bool(blocked.any())
        )

    def visits(self, count: int, rng: np.random.Generator) -> Iterator[tuple[Ints, Ints]]:
        """Walks, and the row in `Facts.ids` of what each visits next."""
        pair = rng.choice(len(self._shares), count, p=self._shares)
        roads, between = self._facts.roads, (self._sources[pair], self._sinks[pair])
        started = np.zeros(count, dtype=bool)
        for walks, links in drawn_links(self._graph, self._utility, self._sums, *between, rng):
            if self._facts.level == "links":
                yield walks, links
                continue
            yield walks[~started[walks]], roads.tail[links[~started[walks]]]
            yield walks, roads.head[links]
            started[walks] = True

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


def drawn_links(
    graph: ChoiceGraph, utility: Floats, sums: WalkSums, sources: Ints, sinks: Ints, rng: np.random.Generator
) -> Iterator[tuple[Ints, Ints]]:
    """Walks, and the link that each takes next.

    An edge has the probability exp(utility) × h(head) / h(tail), where h is the sum over walks to the sink.
    """
    (sinks, lanes), most = np.unique(sinks, return_inverse=True), max(1, _MOST_SUMS // graph.size)
    for first in range(0, len(sinks), most):
        log_sums, walks = sums.towards(sinks[first : first + most]), np.flatnonzero(lanes // most == first // most)
        at, lane = sources[walks], lanes[walks] - first
        while len(walks):
            owner, edge = graph.edges_from(at)
            # The largest log weight plus Gumbel noise is a draw by weight.
            score = utility[edge] + log_sums[graph.head[edge], lane[owner]] + rng.gumbel(size=len(edge))
            highest = np.maximum.reduceat(score, np.searchsorted(owner, np.arange(len(at))))
            best = np.flatnonzero(score == highest[owner])
            edge = edge[best[np.diff(owner[best], prepend=-1) > 0]]
            onward = graph.link[edge] >= 0
            walks, at, lane = walks[onward], graph.head[edge[onward]], lane[onward]
            yield walks, graph.link[edge[onward]]


def check_visits(visits: float) -> None:
    if visits > MAX_VISITS:
        raise LimitError(f"the walks have more than {MAX_VISITS:,} visits; ask for fewer, or for shorter ones")
