"""Test whether drivers like roads, and not whole routes as a logit has it.

At a fork, a worse way costs some utility, and stays apart from the best way for some span. To a logit only the cost
matters. But the longer the span, the more roads a driver may like or dislike on it, so the less that cost deters.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hon_gpu.routing.choice.evidence import LinkRoutes
from hon_gpu.routing.choice.facts import Facts
from hon_gpu.routing.choice.graph import ChoiceGraph
from hon_gpu.support.arrays import Floats, Ints, sum_by

CLEAR = 3.0
"""In standard errors."""

_BEYOND_DOUBT = 6.0
_MOST_ROUTES, _MOST_CELLS, _BATCH_CELLS = 5_000, 40_000_000, 2_000_000
"""A cell is one state's sum towards one destination, or on a dense network a few of its edges."""
_RAREST, _LONGEST_SPAN = 1e-4, 200


def shows_overlap(sample: LinkRoutes | None, facts: Facts) -> bool:
    return sample is not None and overlap_score(facts, sample) > CLEAR


def overlap_score(facts: Facts, sample: LinkRoutes) -> float:
    """The score test for cost × ln(span), beside the cost itself and a constant for all ways but the best."""
    scores, information, found = np.zeros((0, 3)), np.zeros((3, 3)), 0.0
    for some in _batches(facts.routes.graph, sample):
        more, expected = _fork_scores(facts, some)
        scores, information = np.vstack([scores, more]), information + expected
        own = np.append(1, -np.linalg.lstsq(information[1:, 1:], information[1:, 0])[0])
        # Many trips at a few forks that the choice fits badly are no evidence.
        variance = max(own @ information @ own, np.sum((scores @ own) ** 2))
        if (found := float(np.sum(scores @ own) / np.sqrt(variance + 1e-6))) > _BEYOND_DOUBT:
            break
    return found


def _batches(graph: ChoiceGraph, sample: LinkRoutes) -> Iterator[LinkRoutes]:
    """By destination, since each takes a solve. Those of the most routes come first."""
    _, sink, routes = np.unique(graph.ends_of(sample.journeys)[1], return_inverse=True, return_counts=True)
    order, cells = np.argsort(-routes, kind="stable"), max(graph.size, len(graph.tail) // 5)
    order = order[routes[order].cumsum() - routes[order] < _MOST_ROUTES][: _MOST_CELLS // cells + 1]
    size = min(_BATCH_CELLS // cells + 1, max(len(order) // 8, 16))
    for first in range(0, len(order), size):
        yield sample.take(np.isin(sink, order[first : first + size]))


def _fork_scores(facts: Facts, trips: LinkRoutes) -> tuple[Floats, Floats]:
    """The three terms of the ways taken less those expected, for each fork and destination; and their covariance."""
    graph, routes = facts.routes.graph, trips.routes
    sources, sinks = graph.ends_of(trips.journeys)
    sinks, goal = np.unique(sinks, return_inverse=True)
    route, taken = np.concatenate(list(graph.follow(sources, routes.nodes, routes.lengths)), axis=1)
    route, taken = route[taken >= 0], taken[taken >= 0]
    forks, at = np.unique(goal[route] * graph.size + graph.tail[taken], return_inverse=True)
    ways = _Ways(facts, sinks)
    goals, states = np.divmod(forks, graph.size)
    fork, edge, costs, best = ways.leaving(goals, states)
    # Trips over nodes do not say which of two parallel links they took.
    known_as = facts.utility.known_as
    unclear = np.isin(fork, fork[np.append(np.bincount(known_as)[known_as] > 1, False)[graph.link[edge]]])
    counts = sum_by(
        fork.searchsorted(at) + taken - graph.first_edge[graph.tail[taken]], routes.people[route], len(fork)
    )
    kept = (costs < -np.log(_RAREST)) & ~unclear
    fork, edge, costs, counts = fork[kept], edge[kept], costs[kept], counts[kept]

    def by_fork(values: Floats) -> Floats:
        return np.column_stack([sum_by(fork, column, len(forks)) for column in np.atleast_2d(values.T)])

    terms = np.column_stack([costs * np.log1p(ways.spans(goals[fork], edge, best[fork])), costs, edge != best[fork]])
    chances = np.exp(-costs)[:, None] / by_fork(np.exp(-costs))[fork]
    terms -= by_fork(chances * terms)[fork]
    return by_fork(counts[:, None] * terms), (by_fork(counts)[fork] * chances * terms).T @ terms


class _Ways:
    """Towards a few sinks. A goal is a position among those."""

    def __init__(self, facts: Facts, sinks: Ints) -> None:
        self._graph, self._utility, self._logs = facts.routes.graph, facts.routes.utility, facts.sums().towards(sinks).T

    def leaving(self, goals: Ints, states: Ints) -> tuple[Ints, Ints, Floats, Ints]:
        """Each edge out of each state, as `edges_from`; the utility that it gives up; and each state's best edge."""
        state, edge = self._graph.edges_from(states)
        worth = np.maximum(self._utility[edge] + self._logs[goals[state], self._graph.head[edge]], -1e300)
        first = state.searchsorted(np.arange(len(states)))
        costs = np.maximum.reduceat(worth, first)[state] - worth
        # Rounding must not choose among ties, or the result would depend on the device.
        return state, edge, costs, np.minimum.reduceat(np.where(costs < 1e-6, edge, len(self._utility)), first)

    def spans(self, goals: Ints, one: Ints, other: Ints) -> Floats:
        """The typical links on both ways from two edges until they meet, if each goes on by its best edges."""
        graph, spans = self._graph, np.zeros(len(goals))
        costs, rows, ways = np.append(graph.link_costs(), 0.0), np.arange(len(goals)), np.array([one, other])
        for _ in range(_LONGEST_SPAN):
            apart = graph.link[ways[0]] != graph.link[ways[1]]
            if not apart.any():
                break
            rows, ways = rows[apart], ways[:, apart]
            to_go = np.where(graph.link[ways] < 0, np.inf, self._logs[goals[rows], graph.head[ways]])
            behind = to_go.argmin(axis=0), np.arange(len(rows))
            spans[rows] += costs[graph.link[ways[behind]]]
            same, places = pd.factorize(goals[rows] * graph.size + graph.head[ways[behind]])
            ways[behind] = self.leaving(*np.divmod(places, graph.size))[3][same]
        return spans
