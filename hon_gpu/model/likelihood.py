"""The likelihood of trips under a model, and the posterior over candidate routes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hon_gpu.core.ids import match
from hon_gpu.core.paths import Paths, count_paths, visited_nodes
from hon_gpu.core.placing import check_link_ids, check_trips, level_error
from hon_gpu.core.sequences import check_weights
from hon_gpu.core.windows import WindowCounts
from hon_gpu.errors import InputError
from hon_gpu.model.contexts import Contexts, contexts_at, distinct_steps, map_nodes
from hon_gpu.model.fitted import Model, fitted
from hon_gpu.model.jobs import device_job
from hon_gpu.model.smoothing import SMOOTHINGS, charged_log, step_model, with_prior
from hon_gpu.support.checks import check_choice, check_flag


@device_job("The likelihood")
def log_likelihood(model: Model, paths: Paths, order: int | None, fixed_order: bool, smoothing: str) -> float:
    order = _check_options(model, "likelihood", order, fixed_order, smoothing)
    model = with_prior(model, smoothing)
    counts, trips = fitted(model).counts, counts_for(model, paths, order)
    steps = distinct_steps(counts, trips, order)
    total = (steps.weights * _step_logs(model, steps.contexts, steps.targets, fixed_order, smoothing)).sum()
    if not fixed_order:
        starts = trips.windows(1).starts
        first_logs = _first_node_logs(model, map_nodes(counts, trips), smoothing)
        total = total + torch.where(starts > 0, starts * first_logs, 0.0).sum()
    return float(total)


@device_job("The posterior")
def posterior(
    model: Model,
    routes: Paths | Iterable[Iterable[Any]],
    *,
    prior: Any = None,
    order: int | None = None,
    fixed_order: bool = False,
    smoothing: str = "none",
) -> pd.Series:
    """The probability of each candidate route: likelihood × prior, scaled to sum to 1.

    The result is indexed by the routes' positions. `prior` has a number for each route, and is even by default.
    The other options are those of `MultiOrderModel.log_likelihood`, but steps are not smoothed by default. If no
    route is possible, that is an error.

    >>> import hon_gpu as hon
    >>> model = hon.fit(hon.Paths.from_sequences([["s", "a", "t"], ["s", "b", "t"]], weights=[3, 1]), max_order=2)
    >>> posterior(model, [["s", "a", "t"], ["s", "b", "t"]]).round(2).tolist()
    [0.75, 0.25]
    """
    order = _check_options(model, "posterior", order, fixed_order, smoothing)
    model = with_prior(model, smoothing)
    own = fitted(model)
    counts = own.counts
    candidates = (routes if isinstance(routes, Paths) else Paths.from_sequences(routes)).to(counts.device)
    priors = check_weights(prior, len(candidates), "prior", "route")
    places = match(candidates.node_ids, counts.node_ids, "the routes", "the model")
    check_trips(candidates, own.level, own.roads, counts.node_ids)
    nodes, lengths = torch.from_numpy(places).to(counts.device)[visited_nodes(candidates)], candidates.lengths

    source, target = candidates.edge_index
    contexts = contexts_at(counts, nodes, lengths, order).take(source)
    logs = torch.zeros_like(candidates.weights)
    logs.index_add_(
        0, torch.repeat_interleave(lengths - 1), _step_logs(model, contexts, nodes[target], fixed_order, smoothing)
    )
    if not fixed_order:
        logs += _first_node_logs(model, nodes[lengths.cumsum(0) - lengths], smoothing)

    with np.errstate(divide="ignore"):
        joint = logs.cpu().numpy() + np.log(priors)
    if not np.isfinite(joint).any():
        raise InputError(
            "every route has an unseen step or a prior of 0, so there is no posterior; "
            "smoothing='interpolated' or a lower order gives unseen steps a chance"
        )
    odds = np.exp(joint - joint.max())
    return pd.Series(odds / odds.sum(), name="posterior").rename_axis("route")


def counts_for(model: Model, trips: Paths | Model, order: int) -> WindowCounts:
    """The windows of other trips on the model's device. A model of them serves too, where they do not fit in memory."""
    own = fitted(model)
    if not isinstance(trips, Model):
        counts = count_paths(trips.to(own.counts.device), order + 1) if isinstance(trips, Paths) else None
        check_trips(trips, own.level, own.roads, own.counts.node_ids, counts=counts)
        assert counts is not None
        return counts
    other = fitted(trips)
    other.order(order)
    if other.level != own.level:
        raise level_error(other.level, own.level, "the model")
    if own.level == "links" and own.roads and other.roads and other.roads is not own.roads:
        check_link_ids(other.roads, own.roads, "the model")
    return other.require_counts("judging a model on another").to(own.counts.device)


def _check_options(model: Model, job: str, order: int | None, fixed_order: bool, smoothing: str) -> int:
    fitted(model).require_counts(job)
    check_flag("fixed_order", fixed_order)
    check_choice("smoothing", smoothing, SMOOTHINGS)
    return fitted(model).order(order)


def _first_node_logs(model: Model, nodes: Tensor, smoothing: str) -> Tensor:
    shares = torch.where(nodes >= 0, fitted(model).counts.shares(1)[nodes], 0.0)
    return shares.log() if smoothing == "none" else charged_log(shares)


def _step_logs(model: Model, contexts: Contexts, targets: Tensor, fixed_order: bool, smoothing: str) -> Tensor:
    probability = step_model(model, smoothing).probability(contexts, targets)
    order = len(contexts.states)
    if smoothing == "none":
        # Unlike a prediction, a likelihood does not fall back on a shorter context.
        seen = torch.zeros_like(targets, dtype=torch.bool)
        for size, states in enumerate(contexts.states, start=1):
            seen |= (contexts.depth == size) & (fitted(model).counts.extend(size + 1, states, targets) >= 0)
        logs = (probability * seen).log()
    else:
        logs = charged_log(probability)
    return torch.where(contexts.depth == order, logs, 0.0) if fixed_order else logs
