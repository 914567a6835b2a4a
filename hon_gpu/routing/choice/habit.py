"""Drivers who must leave a road keep to the rest of their old route, as far as they can.

A logit gives each route a random liking of its own, so it has them choose afresh among all routes, however far off. But
if what drivers like are roads, the same roads still seem good to them, and their detour is a local one.
"""

from typing import NamedTuple

import numpy as np

from hon_gpu.routing.choice.facts import Facts
from hon_gpu.routing.choice.graph import sum_by_link
from hon_gpu.routing.solver.walk_sums import WalkSums
from hon_gpu.support.arrays import Floats

STRENGTH = 0.45
"""The utility of a typical link that all the displaced trips took, and that the logit would have them all leave."""

_NEGLIGIBLE, _FAINT = 1e-6, 1e-100
"""Shares of some trips."""
_HALVINGS = 8


class Group(NamedTuple):
    """Trips that value the links alike."""

    shares: Floats
    """Of each pair's trips."""
    sums: WalkSums


def liking_after(facts: Facts, losses: Floats, remaining: WalkSums) -> Floats | None:
    """What each link is worth to a displaced trip, beyond its utility. None if the fitted trips do not mind the change.

    `losses` are what each edge's utility falls by, and `remaining` the sums with only those.
    The fitted trips, and not the demand at hand, tell which links are liked, so that volumes still add up over pairs.
    """
    assert facts.journeys is not None
    graph, sums, worse = facts.routes.graph, facts.sums(), losses > 0
    (origins, destinations), trips = graph.ends_of(facts.journeys), facts.journeys["trips"].to_numpy()

    def by_link(volumes: Floats) -> Floats:
        return sum_by_link(graph.link, volumes, len(graph.open))

    if "own volumes" not in facts.derived:
        facts.derived["own volumes"] = sums.load(origins, destinations, trips)[1]
    # A trip counts as a share of the traffic on the worse links that it takes, so each such place has one say.
    traffic = by_link(facts.derived["own volumes"] * worse)[graph.link] * worse
    taken, among = sums.expected(origins, destinations, np.column_stack([worse, traffic]))[1].T
    shares = np.divide(trips * taken, among, out=np.zeros(len(trips)), where=among > _FAINT * trips.min())
    rows = np.flatnonzero(shares * taken > _NEGLIGIBLE)
    logs, new = remaining.load(origins[rows], destinations[rows], shares[rows])
    old = sums.load(origins[rows], destinations[rows], shares[rows] * np.isfinite(logs))[1]
    if not old[worse].sum() > 0:
        return None
    # Those who leave a road that is only a little worse were as fond of another route all along.
    forced = 1 - new[worse].sum() / old[worse].sum()
    left, costs = by_link(old - new).clip(0, 1), graph.link_costs()
    left[graph.link[worse & (graph.previous < 0)]] = 0
    return np.asarray(STRENGTH * forced * left * costs / (np.average(costs, weights=by_link(old)) or 1.0))


def bearable(sums: WalkSums, utility: Floats, liking: Floats) -> float:
    """The share of the edges' `liking` that leaves every cycle some cost to spare."""
    shares = 0.5 ** np.arange(_HALVINGS)
    return next((float(share) for share in shares if sums.with_weights(utility + 1.5 * share * liking)), 0.0)


def share_displaced(log_sums: Floats, without: Floats) -> Floats:
    """As `share_lost`, but 0 where that is not worth routing."""
    shares = share_lost(log_sums, without)
    return shares * (shares > _NEGLIGIBLE)


def share_lost(log_sums: Floats, without: Floats) -> Floats:
    """Of each pair's trips, where its ln h falls from the one to the other."""
    routed, share = np.isfinite(log_sums), np.zeros(len(log_sums))
    share[routed] = 0.0 - np.expm1(np.minimum(without[routed] - log_sums[routed], 0))
    return share
