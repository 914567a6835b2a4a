"""How well each order predicts steps that it has not seen: those of other people, where the trips name any.

Nothing is fitted twice. What is left out is taken off the counts, and each order leans on the one below:

    P(v | context) = (count(context, v) + α P(v | shorter context)) / (count(context) + α)
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hon_gpu.core.windows import WindowCounts, Windows
from hon_gpu.model.fitted import Fitted
from hon_gpu.model.observations import Strata, independent_counts, is_sampled, sampled_routes
from hon_gpu.model.route_sample import NOBODY, Routes
from hon_gpu.support.arrays import Floats, distinct

_PRIORS = [2.0**power for power in range(-6, 16, 2)]
_FEWEST_GROUPS = 5
"""With fewer people than this, there are hardly any others to learn from."""
_MOST_VISITS = 500_000
"""Groups of people are left out in turn until their routes have this many visits."""


class _Seen(NamedTuple):
    """For each window that is judged: how often the others took it, and how often they left its context."""

    window: Tensor
    context: Tensor


class LeftOut(NamedTuple):
    loss: Floats
    """The mean of -ln p at each order, with the α that serves it best."""
    std_error: Floats
    """Of the gain over order 1, between groups of people. 0 where steps are left out one by one."""
    steps: float


def left_out_losses(model: Fitted) -> LeftOut:
    routes = sampled_routes(model)
    if routes is not None and len(distinct(routes.person)) >= _FEWEST_GROUPS:
        groups, seen = _without_each_group(model, routes)
        judged, group = groups.counts, groups.label
    else:
        judged = independent_counts(model)
        group = torch.full_like(judged.windows(1).last, NOBODY)
        totals = [_totals(judged, size) for size in range(2, judged.longest + 1)]
        seen = [_Seen((count - 1).clamp_min(0), (context - 1).clamp_min(0)) for count, context in totals]

    def by_group(windows: Windows, values: Tensor) -> Floats:
        return values.new_zeros(NOBODY + 1).index_add_(0, group[windows.last], values).cpu().numpy()

    shorter = torch.full_like(judged.windows(1).count, 1 / model.counts.num_nodes)
    by_order, at_starts = [], np.zeros(NOBODY + 1)
    for windows, (count, context) in zip(judged.by_size[1:], seen, strict=True):
        shorter = below = shorter[windows.suffix]
        best = float((windows.count * below.log()).sum())
        for prior in _PRIORS:
            probability = (count + prior * below) / (context + prior)
            if (likelihood := float((windows.count * probability.log()).sum())) > best:
                best, shorter = likelihood, probability
        by_order.append(at_starts - by_group(windows, windows.count * shorter.log()))
        # The first steps of a trip have no longer context.
        at_starts = at_starts - by_group(windows, windows.starts * shorter.log())
    losses, steps = np.array(by_order), by_group(judged.windows(2), judged.windows(2).count)
    total = float(steps.sum()) or 1.0
    loss = losses.sum(axis=1) / total
    spread = (losses[0] - losses - np.outer(loss[0] - loss, steps))[:, :NOBODY]
    return LeftOut(loss, np.sqrt(np.square(spread).sum(axis=1)) / total, total)


def _totals(counts: WindowCounts, size: int) -> _Seen:
    windows = counts.windows(size)
    return _Seen(windows.count, counts.sum_by_prefix(size, windows.count)[windows.prefix])


def _without_each_group(model: Fitted, routes: Routes) -> tuple[Strata, list[_Seen]]:
    visits = np.bincount(routes.person, routes.lengths)
    routes = routes.take(np.flatnonzero((visits.cumsum() - visits < _MOST_VISITS)[routes.person]))
    # A sample has too few destinations to predict from, so there all trips serve, with their repeats.
    sampled = is_sampled(model)
    counts, weights = (model.counts, routes.weights) if sampled else (independent_counts(model), routes.observations)
    groups = Strata.of(model, routes, routes.person, weights, counts.longest)
    found, seen = counts.locate(groups.counts, groups.node, counts.longest), []
    for size in range(2, counts.longest + 1):
        alone = groups.label[groups.counts.windows(size).last] == NOBODY
        parts = zip(_totals(counts, size), _totals(groups.counts, size), strict=True)
        seen.append(_Seen(*((all_[found[size - 1]] - own.masked_fill(alone, 1)).clamp_min(0) for all_, own in parts)))
    return groups, seen
