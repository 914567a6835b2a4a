"""The next step of a traveller whose destination is known: P(v | x, t) ∝ P(v | x) · h(the state after the step, t)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hon_gpu.core.ids import match
from hon_gpu.core.paths import Paths, observed_trips, visited_nodes
from hon_gpu.core.placing import check_trips
from hon_gpu.core.windows import WindowCounts, expand_ranges
from hon_gpu.errors import InputError
from hon_gpu.model.contexts import Contexts, Steps, contexts_at
from hon_gpu.model.multi_order import MultiOrderModel, check_model, fitted
from hon_gpu.model.smoothing import SMOOTHINGS, StepModel, charged_log, is_tie, step_model, with_prior
from hon_gpu.routing.choice.fit import default_choice
from hon_gpu.routing.choice.next_step import NextSteps, next_steps
from hon_gpu.routing.choice.route_choice import RouteChoice, facts_of
from hon_gpu.routing.walker.walker import Walker
from hon_gpu.routing.walker.weights import check_route_options, walker_weights
from hon_gpu.support.arrays import Floats
from hon_gpu.support.checks import check_choice

PLAIN_SHARE = 0.01
"""The share of P(v | x) that is mixed in for the loss, since travellers also take steps that seem to lead nowhere."""

_BATCH = 2**21


def model_for_destinations(
    model: MultiOrderModel, order: int | None, smoothing: str, discount: float | None
) -> tuple[MultiOrderModel, NextSteps | None]:
    """Check the options. Return the model on the CPU, where the look-ups run, and its route choice if that guides.

    The walker guides instead where there is no network, or where its `discount` or plain counts are asked for.
    """
    check_route_options(model, order, discount, None)
    check_choice("smoothing", smoothing, SMOOTHINGS)
    choice = default_choice(model) if discount is None and smoothing != "none" else None
    on_cpu = model_on_cpu(model)
    if choice is None:
        return on_cpu, None
    whole = with_prior(on_cpu, smoothing)
    return whole, fitted(model).cached("next steps", lambda: NextSteps(facts_of(choice), whole.node_ids))


def model_on_cpu(model: MultiOrderModel) -> MultiOrderModel:
    return model if model.device.type == "cpu" else fitted(model).cached("on cpu", lambda: model.to("cpu"))


def choice_of(source: MultiOrderModel | RouteChoice) -> RouteChoice | None:
    if isinstance(source, RouteChoice):
        return source
    return None if fitted(source).roads is None else default_choice(source)


def chosen_steps(guide: NextSteps, states: Tensor, destinations: Tensor) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """As `guided_steps`, by a route choice, for histories that end in its `states`."""
    for batch in torch.argsort(destinations, stable=True).split(_BATCH):
        history, node, probability = guide.probabilities(states[batch].numpy(), destinations[batch].numpy())
        yield batch[history], torch.from_numpy(node), torch.from_numpy(probability)


def guided_steps(
    model: MultiOrderModel, distribution: StepModel, contexts: Contexts, destinations: Tensor, discount: float | None
) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """Yield (history, node, probability), in batches of whole histories, for a model on the CPU.

    A history is left out if its destination is unknown (-1), or if no step from it leads there.
    """
    counts, order = fitted(model).counts, len(contexts.states)
    walker = walker_weights(model, order, discount, link_factors=False).walker(order)
    first_link = counts.windows(2).first_child(counts.num_nodes)
    known = ((contexts.states[0] >= 0) & (destinations >= 0)).nonzero().view(-1)
    # A batch holds few destinations, so that each is solved about once.
    known = known[torch.argsort(destinations[known], stable=True)]
    for batch in _split(known, first_link.diff()[contexts.states[0][known]]):
        last = contexts.states[0][batch]
        owner, link = expand_ranges(first_link[last], first_link.diff()[last])
        node, before = counts.windows(2).last[link], contexts.take(batch[owner])
        state, target = _state_after(counts, walker, before, node), destinations[batch[owner]].numpy()
        log_step = distribution.probability(before, node).log()
        log_weight = torch.full_like(log_step, -torch.inf)
        best = torch.full((len(batch),), -torch.inf, dtype=torch.float64)
        for anywhere in (False, True):
            rows = np.flatnonzero((best[owner].isinf() & log_step.isfinite()).numpy())
            log_weight[rows] = log_step[rows] + torch.from_numpy(walker.log_h(anywhere, state[rows], target[rows]))
            best.scatter_reduce_(0, owner, log_weight, "amax")
        possible = log_weight.isfinite()
        owner, weight = owner[possible], (log_weight - best[owner])[possible].exp()
        yield batch[owner], node[possible], weight / torch.zeros_like(best).index_add_(0, owner, weight)[owner]


def judge_steps(
    model: MultiOrderModel,
    distribution: StepModel,
    paths: Paths,
    order: int,
    discount: float | None,
    guide: NextSteps | None,
) -> tuple[Tensor, Tensor, Tensor]:
    """The weight, the probability and the share of a right answer of the trips' distinct steps, knowing their ends."""
    columns = [judged[:3] for judged in _judged(model, distribution, paths, order, discount, guide)]
    weights, probability, hits = (torch.cat(column) for column in zip(*columns, strict=True))
    return weights, probability, hits


def trip_losses(model: MultiOrderModel, paths: Paths) -> Floats:
    """The sum of −ln p over each trip's steps, where the walker guides them to the trip's end."""
    fitted(model).require_trips("scoring trips")
    check_trips(paths, model.level, fitted(model).roads, model.node_ids)
    model, losses = model_on_cpu(model), torch.zeros(len(paths), dtype=torch.float64)
    judged = _judged(model, step_model(model, "interpolated"), paths.to("cpu"), model.max_order, None, None)
    for _, probability, _, trip, step in judged:
        losses.index_add_(0, trip, -charged_log(probability)[step])
    return losses.numpy()


def _judged(
    model: MultiOrderModel,
    distribution: StepModel,
    paths: Paths,
    order: int,
    discount: float | None,
    guide: NextSteps | None,
) -> Iterator[tuple[Tensor, ...]]:
    """`judge_steps` in batches, and after that each single step's trip and its place among the distinct ones."""
    for steps, destinations, states, *places in _steps_with_destinations(fitted(model).counts, paths, order, guide):
        plain = distribution.probability(steps.contexts, steps.targets)
        best, ties = distribution.best(steps.contexts)
        probability, hits = plain.clone(), torch.where((plain > 0) & is_tie(plain, best), 1 / ties, 0)
        if guide is None:
            batches: Iterator[tuple[Tensor, ...]] = guided_steps(
                model, distribution, steps.contexts, destinations, discount
            )
        else:
            batches = chosen_steps(guide, states, destinations)
        for step, node, guided in batches:
            probability[step], hits[step] = PLAIN_SHARE * plain[step], 0.0
            credit(probability, hits, steps.targets, step, node, guided)
        yield steps.weights, probability, hits, *places


def credit(probability: Tensor, hits: Tensor, targets: Tensor, step: Tensor, node: Tensor, guided: Tensor) -> None:
    """Add what the `guided` probability of each (step, node) gives the steps' true `targets`."""
    taken = node == targets[step]
    leads = is_tie(guided, torch.zeros_like(hits).scatter_reduce_(0, step, guided, "amax")[step])
    probability[step[taken]] += (1 - PLAIN_SHARE) * guided[taken]
    hits[step[taken & leads]] = 1 / torch.bincount(step[leads])[step[taken & leads]].double()


def _steps_with_destinations(
    counts: WindowCounts, paths: Paths, order: int, guide: NextSteps | None
) -> Iterator[tuple[Steps, Tensor, Tensor, Tensor, Tensor]]:
    nodes = torch.from_numpy(match(paths.node_ids, counts.node_ids, "the trips", "the model"))[visited_nodes(paths)]
    stop = paths.lengths.cumsum(0)
    trips = torch.argsort(nodes[stop - 1], stable=True)
    for batch in _split(trips, paths.lengths[trips]):
        lengths = paths.lengths[batch]
        trip, visit = expand_ranges(stop[batch] - lengths, lengths)
        leaving = (visit + 1 < stop[batch][trip]).nonzero().view(-1)
        contexts = contexts_at(counts, nodes[visit], lengths, order).take(leaving)
        states = torch.zeros_like(leaving)
        if guide is not None:
            states = torch.from_numpy(guide.states(nodes[visit].numpy(), lengths.numpy(), order))[leaving]
        trip, targets = batch[trip[leaving]], nodes[visit[leaving] + 1]
        destinations = nodes[stop[trip] - 1]
        # A context's longest known state fixes all its shorter ones.
        known = (contexts.states >= 0).sum(dim=0)
        longest = contexts.states.gather(0, (known - 1).clamp_min(0)[None])[0]
        key = ((longest + 1) * (order + 1) + known) * (order + 1) + contexts.depth
        for column in (destinations, targets, states):
            key = torch.from_numpy(
                pd.factorize((key * (int(column.numpy().max(initial=0)) + 2) + column + 1).numpy())[0]
            )
        weights = torch.bincount(key, paths.weights[trip]).double()
        example = torch.zeros(len(weights), dtype=torch.int64).scatter_(0, key, torch.arange(len(key)))
        yield (
            Steps(contexts.take(example), targets[example], weights),
            destinations[example],
            states[example],
            trip,
            key,
        )


def _split(items: Tensor, sizes: Tensor) -> tuple[Tensor, ...]:
    """Cut `items` into runs whose sizes add up to about one batch."""
    runs = torch.unique_consecutive(sizes.cumsum(0) // _BATCH, return_counts=True)[1]
    return tuple(items.split(runs.tolist())) if len(items) else ()


def _state_after(counts: WindowCounts, walker: Walker, before: Contexts, node: Tensor) -> np.ndarray:
    """The longest state that the model knows once `node` follows each context. Their link is known."""
    offset = walker.graph.offset.tolist()
    state = offset[1] + node
    for size in range(2, len(before.states) + 1):
        window = counts.extend(size, before.states[size - 2], node)
        state = torch.where(window >= 0, offset[size] + window, state)
    return np.asarray(walker.graph.state_at[state.numpy()])


def guide_of(choice: RouteChoice, order: int | None, smoothing: str, discount: float | None) -> tuple[NextSteps, int]:
    """The choice's next steps, and how many visits of a history they can depend on."""
    if not isinstance(choice, RouteChoice):
        check_model(choice)
    if order not in (None, choice.order) or smoothing != "interpolated" or discount is not None:
        raise InputError("order, smoothing and discount are for a model; a RouteChoice is already fitted")
    return next_steps(facts_of(choice)), facts_of(choice).memory


def judge_choice(choice: RouteChoice, paths: Any, guide: NextSteps, memory: int) -> tuple[Tensor, Tensor, Tensor]:
    """As `judge_steps`. The plain prediction that the loss mixes in takes all of the network's ids to be as likely."""
    facts = facts_of(choice)
    check_trips(paths, facts.level, facts.roads, facts.ids, "the route choice")
    trips = observed_trips(paths.to("cpu"))
    visits = match(trips.node_ids, facts.ids, "the trips", "the route choice")[visited_nodes(trips).numpy()]
    lengths, leaving = trips.lengths.numpy(), trips.edge_index[0].numpy()
    states, ends = guide.states(visits, lengths, memory)[leaving], np.repeat(visits[lengths.cumsum() - 1], lengths - 1)
    targets, weights = torch.from_numpy(visits[leaving + 1]), trips.weights.repeat_interleave(trips.lengths - 1)
    probability, hits = torch.full_like(weights, PLAIN_SHARE / len(facts.ids)), torch.zeros_like(weights)
    for step, node, guided in chosen_steps(guide, torch.from_numpy(states), torch.from_numpy(ends)):
        credit(probability, hits, targets, step, node, guided)
    return weights, probability, hits
