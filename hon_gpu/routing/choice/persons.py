"""One person's trips are not independent: how much less they say, and standard errors that allow for it.

A trip's score is how far its totals are from those that the choice expects of its pair. Where trips are independent,
the square of a person's summed scores is on average the sum of their squares. With repeats it is more.
"""

import numpy as np
import pandas as pd

from hon_gpu.model.route_sample import GROUPS, NOBODY, Routes
from hon_gpu.routing.choice.evidence import LinkRoutes
from hon_gpu.routing.choice.posterior import Point, Posterior
from hon_gpu.support.arrays import Floats, sum_by

_WORTH_NOTING = 1.2
_MEASURED_FEATURES = 3


def trips_per_choice(posterior: Posterior, point: Point, sample: LinkRoutes | None) -> float:
    """How many trips say as much as one independent choice, before there are effects: a survey's design effect."""
    if sample is None or not len(routes := sample.routes):
        return 1.0
    named, weights = routes.person != NOBODY, routes.weights
    # At most, whoever took a route several times chose it just once.
    most = np.where(named, weights**2 / routes.people / _of_one_trip(routes), weights).sum() / weights.sum()
    if most < _WORTH_NOTING:
        return 1.0
    scores = _scores(posterior, point, sample, posterior.features[:, :_MEASURED_FEATURES])
    sources, sinks = posterior.graph.ends_of(sample.journeys)
    cluster = pd.factorize(((sources * posterior.graph.size + sinks) * GROUPS + routes.person)[named])[0]
    ratios = []
    for score in scores.T:
        alone = weights * _of_one_trip(routes) * score**2
        together = (np.bincount(cluster, (weights * score)[named]) ** 2).sum() + alone[~named].sum()
        ratios.append(together / alone.sum() if alone.sum() > 1e-12 else most)
    found = min(float(np.median(ratios)), most)
    return found if found >= _WORTH_NOTING else 1.0


def score_variances(posterior: Posterior, point: Point, sample: LinkRoutes | None, directions: Floats) -> Floats | None:
    """The variance of the log-likelihood's slope in each direction, by person. None where the curvature tells it."""
    if sample is None or not len(routes := sample.routes):
        return None
    named, weights = routes.person != NOBODY, routes.weights
    if not named.any() and np.allclose(weights, routes.people):
        return None
    values = np.column_stack([posterior.utility(direction) for direction in directions.T])
    totals, groups = weights[:, None] * _scores(posterior, point, sample, values), len(np.unique(routes.person[named]))
    by_group = np.column_stack([sum_by(routes.person[named], column, GROUPS) for column in totals[named].T])
    squares = (by_group**2).sum(axis=0) * groups / max(groups - 1, 1) + (1 / routes.people[~named]) @ totals[
        ~named
    ] ** 2
    return np.asarray(squares * posterior.trips.sum() / weights.sum())


def _of_one_trip(routes: Routes) -> Floats:
    """A row that weighs more than one observation may stand for the same person several times."""
    return np.minimum(routes.weights / routes.rows, 1)


def _scores(posterior: Posterior, point: Point, sample: LinkRoutes, values: Floats) -> Floats:
    """[routes, k] for `values` of [edges, k]: each route's totals less the expected, or 0 if it is not allowed."""
    graph, routes = posterior.graph, sample.routes
    sources, sinks = graph.ends_of(sample.journeys)
    utility = posterior.offset + posterior.utility(point.parameters)
    sums = graph.walks.weigh(utility, device=posterior.placement, client=posterior.client)
    assert sums is not None
    scores = -sums.expected(sources, sinks, values)[1]
    for route, edge in graph.follow(sources, routes.nodes, routes.lengths):
        scores[route] += np.where(edge[:, None] >= 0, values[edge], np.nan)
    return np.nan_to_num(scores)
