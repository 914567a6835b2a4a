"""How much of the gain from memory is only that travellers do not turn round, and are heading somewhere."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hon_gpu.core.ids import find
from hon_gpu.core.windows import WindowCounts, expand_ranges
from hon_gpu.model.contexts import Contexts, contexts_at
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.model.route_sample import Routes
from hon_gpu.model.smoothing import is_tie, step_model, with_prior

_MOST_VISITS, _MOST_CANDIDATES = 150_000, 1_500_000


class Gains(NamedTuple):
    """In accuracy, each on the same steps as what it is set against."""

    without_u_turns: float
    """Of order 1 that never turns round where there is another way, over plain order 1."""
    with_destination: float
    """Of the given order that also knows where the training trips to the same destination went, over that order."""


def gains(train: MultiOrderModel, test: MultiOrderModel, order: int) -> Gains | None:
    """Judged on a hashed sample of the test routes. None where a model keeps no routes, or none has a known step."""
    known, unseen = fitted(train).tallies.sample, fitted(test).tallies.sample
    if known is None or unseen is None or not len(known.routes):
        return None
    model = with_prior(train, "interpolated")
    counts, distribution = fitted(model).counts, step_model(model, "interpolated")
    ways = distribution.links or counts
    first = ways.windows(2).first_child(counts.num_nodes)
    routes, in_train = unseen.routes, find(test.node_ids, train.node_ids)
    if not known.whole:
        routes = routes.take(np.flatnonzero(np.isin(in_train[routes.destinations], known.routes.destinations)))
    most = min(_MOST_VISITS, _MOST_CANDIDATES // max(int(first.diff().max()), 1))
    routes = routes.take(np.flatnonzero(routes.starts < most))
    judged = _Steps.of(routes, test, model)
    if not len(judged.place):
        return None
    shared = np.isin(known.routes.destinations, in_train[routes.destinations])
    taught = _Steps.of(known.routes.take(np.flatnonzero(shared)), train, model)

    here = judged.nodes[judged.place]
    step, way = expand_ranges(first[here], first[here + 1] - first[here])
    candidate, place = ways.windows(2).last[way], judged.place[step]
    lengths = torch.from_numpy(routes.lengths).to(counts.device)
    contexts = contexts_at(counts, judged.nodes, lengths, max(order, min(2, model.max_order))).take(place)
    plain, full = (
        distribution.probability(Contexts(contexts.states[:size], contexts.depth.clamp_max(size)), candidate)
        for size in (1, order)
    )
    turns_round = (contexts.depth > 1) & (judged.nodes[place - 1] == candidate)
    alike = taught.weight_of(ways, judged.destination[step] * len(ways.windows(2)) + way)
    total = float((routes.weights * (routes.lengths - 1)).sum())

    def accuracy(scores: Tensor) -> float:
        best = torch.zeros_like(judged.weight).scatter_reduce_(0, step, scores, "amax")
        chosen = is_tie(scores, best[step]).double()
        ties = torch.zeros_like(best).index_add_(0, step, chosen)
        return float((chosen * (judged.nodes[place + 1] == candidate) * (judged.weight / ties)[step]).sum()) / total

    return Gains(
        accuracy(torch.where(turns_round, 1e-9 * plain, plain)) - accuracy(plain),
        accuracy(full * (1 + alike / plain)) - accuracy(full),
    )


class _Steps(NamedTuple):
    nodes: Tensor
    """Every visit, as the model's index or -1."""
    place: Tensor
    """The visits to a known node from which a trip goes on."""
    destination: Tensor
    """-1 where it is unknown."""
    weight: Tensor

    @classmethod
    def of(cls, routes: Routes, owner: MultiOrderModel, model: MultiOrderModel) -> "_Steps":
        node_map = find(owner.node_ids, model.node_ids)
        nodes, ends = node_map[routes.nodes], np.where(routes.arrived, node_map[routes.destinations], -1)
        goes_on = nodes >= 0
        goes_on[routes.starts + routes.lengths - 1] = False
        by_step = (np.repeat(values, routes.lengths)[goes_on] for values in (ends, routes.weights))
        return cls(*(torch.from_numpy(part).to(model.device) for part in (nodes, np.flatnonzero(goes_on), *by_step)))

    def weight_of(self, ways: WindowCounts, keys: Tensor) -> Tensor:
        """Of these steps, for each key: a destination times the number of ways, plus a way."""
        way = ways.extend(2, self.nodes[self.place], self.nodes[self.place + 1])
        known = (self.destination >= 0) & (way >= 0)
        ours = (self.destination * len(ways.windows(2)) + way)[known]
        distinct, place = torch.unique(torch.cat([keys, ours]), return_inverse=True)
        totals = self.weight.new_zeros(len(distinct)).index_add_(0, place[len(keys) :], self.weight[known])
        return totals[place[: len(keys)]]
