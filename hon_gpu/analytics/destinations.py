"""Where a trip in progress is going: P(d | the trip so far) ∝ P(d | its origin o) · Z(its state, d) / Z(o, d).

Z is the weight of all ways on to d. So a destination keeps its chance only while the trip goes its way.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.sparse import csr_array

from hon_gpu.analytics.guided import choice_of, model_on_cpu
from hon_gpu.analytics.predict import best_first, coded_histories, ranked_table
from hon_gpu.core.paths import Paths
from hon_gpu.model.contexts import contexts_at
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.routing.choice.evidence import weight_of_one
from hon_gpu.routing.choice.facts import Facts
from hon_gpu.routing.choice.next_step import next_steps
from hon_gpu.routing.choice.route_choice import RouteChoice, facts_of
from hon_gpu.routing.walker.weights import WalkerWeights
from hon_gpu.support.arrays import Floats, Ints
from hon_gpu.support.checks import check_whole
from hon_gpu.support.progress import task

PRIOR_TRIPS = 50
"""An origin's own trips are joined by so many that go where all trips go."""
CONTEXT_TRIPS = 10
"""Without a network, a context's own trips are joined by so many that go where those of the next shorter one go."""

_CELLS = 2**22


@dataclass(frozen=True)
class _Ways:
    """For histories whose last node is known."""

    origins: Ints
    """Their first known nodes."""
    starts: Ints
    states: Ints
    log_sums: Callable[[Ints], Floats]
    """ln Z from some of the `starts` or `states` to every node."""


def destinations(
    model: MultiOrderModel | RouteChoice, histories: Paths | Iterable[Iterable[Any]], *, top: int = 3
) -> pd.DataFrame:
    """List the `top` likeliest places for each history to end, given where it began and the way that it has come.

    The columns are those of `predict`: `history` (its position), `rank` (from 1), `node` and `probability`. A history
    is a trip so far, from its origin on. One that ends at an unknown node has no row. The ways on are those of the
    route choice, or without a network those that the model's trips took.

    >>> import hon_gpu as hon
    >>> model = hon.fit(hon.Paths.from_sequences([list("sacd"), list("sbce")], weights=[400, 600]), max_order=2)
    >>> destinations(model, [["s"], ["s", "a", "c"]], top=1).round(2).values.tolist()
    [[0, 1, 'e', 0.6], [1, 1, 'd', 0.99]]
    """
    top, choice = check_whole("top", top), choice_of(model)
    if choice is not None:
        facts = facts_of(choice)
        ids, trips = facts.ids, _trips_of_choice(facts)
        visits, lengths = coded_histories(histories, ids, facts.names, facts.level, facts.roads)
    else:
        assert isinstance(model, MultiOrderModel)
        ids, trips = model.node_ids, fitted(model).cached("trips by their ends", lambda: _trips_of_model(model))
        visits, lengths = coded_histories(histories, ids, None, model.level, fitted(model).roads)
    history = np.flatnonzero(visits[lengths.cumsum() - 1] >= 0)
    # A history begins at its first known node.
    owner, seen = np.repeat(np.arange(len(lengths)), lengths), (visits >= 0).cumsum()
    kept = np.isin(owner, history) & (seen > np.append(0, seen)[lengths.cumsum() - lengths][owner])
    visits, lengths = visits[kept], np.bincount(owner[kept], minlength=len(lengths))[history]
    everywhere = trips.sum(axis=0) + 0.5
    everywhere /= everywhere.sum()
    if choice is not None:
        ways = _by_choice(facts, visits, lengths)
    else:
        assert isinstance(model, MultiOrderModel)
        ways = _by_model(model_on_cpu(model), visits, lengths, everywhere)

    by_origin, batches = np.lexsort((ways.states, ways.starts)), []
    with task("Finding destinations", len(history), "histories") as advance:
        for batch in np.array_split(by_origin, len(history) * len(ids) // _CELLS + 1):
            vertices, place = np.unique(np.append(ways.starts[batch], ways.states[batch]), return_inverse=True)
            before, after = np.split(ways.log_sums(vertices)[place], 2)
            logs = np.subtract(after, before, out=np.full_like(after, -np.inf), where=np.isfinite(before))
            weight = np.exp(logs - np.nan_to_num(logs.max(axis=1, keepdims=True), neginf=0))
            weight *= trips[ways.origins[batch]].toarray() + PRIOR_TRIPS * everywhere
            least = np.partition(weight, -min(top, len(ids)), axis=1)[:, -min(top, len(ids)), None]
            row, node = np.nonzero((weight >= least * (1 - 1e-6)) & (weight > 0))
            shares = torch.from_numpy(weight[row, node] / weight.sum(axis=1)[row])
            batches.append(best_first(torch.from_numpy(history[batch][row]), torch.from_numpy(node), shares, top))
            advance(len(batch))
    return ranked_table(batches, ids, by_history=True)


def _trips_of_choice(facts: Facts) -> csr_array:
    """[origins, destinations], in observations."""
    size, journeys = len(facts.ids), facts.journeys
    if journeys is None:
        return csr_array((size, size))
    ends = ("origin", "destination") if facts.level == "nodes" else ("first_link", "last_link")
    cells = tuple(journeys[end].to_numpy() for end in ends)
    return csr_array((journeys["trips"].to_numpy() / facts.unit, cells), (size, size))


def _trips_of_model(model: MultiOrderModel) -> csr_array:
    size, journeys = len(model.node_ids), fitted(model).require_trips("destinations").journeys
    cells = journeys["origin"].to_numpy(), journeys["destination"].to_numpy()
    return csr_array((journeys["trips"].to_numpy() / _unit(model), cells), (size, size))


def _unit(model: MultiOrderModel) -> float:
    if (sample := fitted(model).tallies.sample) is None or not len(sample.routes):
        return 1.0
    return fitted(model).cached("weight of one", lambda: weight_of_one(sample.routes)[0])


def _by_choice(facts: Facts, visits: Ints, lengths: Ints) -> _Ways:
    guide, first, every = next_steps(facts), lengths.cumsum() - lengths, np.arange(len(facts.ids))
    states, sinks = guide.states(visits, lengths, facts.memory), facts.ends(every, every)[1]
    # Where trips came as links, the first link is no choice, and so says nothing of the destination.
    given = facts.level == "nodes" and facts.journeys is not None and (facts.journeys["first_link"] >= 0).any()
    starts = states[first + (given & (lengths > 1) & (visits[(first + 1).clip(max=len(visits) - 1)] >= 0))]
    return _Ways(visits[first], starts, states[first + lengths - 1], lambda some: facts.sums().between(some, sinks))


def _by_model(model: MultiOrderModel, visits: Ints, lengths: Ints, everywhere: Floats) -> _Ways:
    """Z is the chance that a walk by the model's counts stops at d, mixed over the contexts that end the history."""
    counts, order, first = fitted(model).counts, model.max_order, lengths.cumsum() - lengths
    walker = fitted(model).cached("plain walker", lambda: WalkerWeights(model, order, 1.0).walker(order))
    graph, unit = walker.graph, _unit(model)
    contexts = contexts_at(counts, torch.from_numpy(visits), torch.from_numpy(lengths), order).states.numpy()
    # A history of one node is at a start, from where a trip takes at least one step.
    contexts = np.concatenate([contexts[:, first], contexts[:, first + lengths - 1]], axis=1)
    moved = np.append(np.zeros(len(first), dtype=bool), lengths > 1)
    cases, case = np.unique(np.vstack([contexts, moved]), axis=1, return_inverse=True)
    stops = csr_array((graph.stop(anywhere=False), (graph.last, np.arange(len(graph)))), (counts.num_nodes, len(graph)))

    def chances(some: Ints) -> Floats:
        *windows, moved = cases[:, some]
        lanes, left = np.zeros((len(graph), len(some))), np.ones(len(some))
        for size, window in reversed(list(enumerate(windows, 1))):
            lane, seen = np.flatnonzero(window >= 0), counts.windows(size).count.numpy()[window[window >= 0]] / unit
            share = left[lane] * seen / (seen + CONTEXT_TRIPS)
            lanes[graph.state_at[graph.offset[size] * ((size > 1) | moved[lane]) + window[lane]], lane] = share
            left[lane] -= share
        found = (stops @ walker.factors.solve(lanes, transposed=True)).T + left[:, None] * everywhere
        return np.asarray(np.log(found))

    def log_sums(some: Ints) -> Floats:
        return np.concatenate([chances(part) for part in np.array_split(some, len(some) // walker.lanes + 1)])

    starts, states = np.split(case.ravel(), 2)
    return _Ways(visits[first], starts, states, log_sums)
