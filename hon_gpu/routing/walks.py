"""Seeded random walks on a model, free or to a destination, and routes drawn from a route choice."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hon_gpu.core.ids import examples
from hon_gpu.core.paths import Paths, paths_from_codes
from hon_gpu.errors import InputError
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.routing.choice.route_choice import RouteChoice, facts_of
from hon_gpu.routing.choice.sampling import RouteSampler, check_visits
from hon_gpu.routing.router import Router, choice_for, route_rule
from hon_gpu.routing.traffic import Conditions
from hon_gpu.routing.walker.fallbacks import walking_methods
from hon_gpu.routing.walker.graph import WalkerGraph, walker_graph
from hon_gpu.routing.walker.shortest import shortest_steps
from hon_gpu.routing.walker.step_graph import step_graph
from hon_gpu.routing.walker.walker import Batch
from hon_gpu.routing.walker.weights import WalkerWeights
from hon_gpu.support.arrays import Flags, Floats, Ints, offsets
from hon_gpu.support.checks import check_whole
from hon_gpu.support.device import on_host

_CHUNK = 2**17

Visits = tuple[Ints, Ints]
"""Walks, and the node that each visits next."""
Draw = Callable[[int, np.random.Generator], Iterable[Visits]]


def random_walks(
    model: MultiOrderModel | RouteChoice,
    *,
    count: int = 100,
    seed: int = 0,
    order: int | None = None,
    origin: Any = None,
    destination: Any = None,
    closed: Iterable[Any] = (),
    closed_nodes: Iterable[Any] = (),
    max_steps: int | None = None,
    discount: float | None = None,
    link_factors: bool | None = None,
    demand: Any = None,
    scenario: Any = None,
    zones: Any = None,
    congestion: bool | None = None,
    hours: float | None = None,
    lane_capacity: float | None = None,
    value_of_time: float | None = None,
) -> Paths:
    """Draw `count` trips from a model or a route choice. One seed gives the same trips on every device.

    A free walk starts, steps and stops as the model's trips did, or is cut after `max_steps`. On a topology model,
    which has no trips, it needs `max_steps`. A walk to a `destination` is routed as by `flows`, whose `closed`,
    `closed_nodes`, `discount` and `link_factors` these are. `origin` fixes the start. A `RouteChoice` draws each end
    that is not given from the trips that it was fitted on. More than 100 million visits are a `LimitError`.

    With a `demand`, each of its trips gets a route from the loading that `flows` finds, whose other options these
    are, and an attribute `departure`, in seconds. `Paths.save` hands such trips to SUMO or MATSim.

    >>> import hon_gpu as hon
    >>> model = hon.fit(Paths.from_sequences([["a", "c", "d"], ["b", "c", "e"]]), max_order=2)
    >>> list(random_walks(model, count=2, destination="e"))
    [('b', 'c', 'e'), ('b', 'c', 'e')]
    """
    count, rng = check_whole("count", count), np.random.default_rng(check_whole("seed", seed, least=0))
    conditions = Conditions(scenario, zones, congestion, hours, value_of_time, lane_capacity=lane_capacity)
    if demand is not None:
        if count != 100 or any(one is not None for one in (origin, destination, max_steps, discount, link_factors)):
            raise InputError(
                "a demand says which trips there are; leave out count, origin, destination, max_steps, discount and "
                "link_factors"
            )
        return Router(choice_for(model, "demand=", order), demand, conditions).vehicles(closed, closed_nodes, rng)
    for name in (name for name, given in vars(conditions).items() if given is not None):
        raise InputError(f"{name}= is for the routes of a demand; give demand= too")
    check_visits(count)
    if max_steps is not None and (destination is not None or isinstance(model, RouteChoice)):
        raise InputError("max_steps cuts free walks; a walk to a destination ends there")
    rule = None
    if destination is not None or isinstance(model, RouteChoice):
        rule = route_rule(model, None, order, discount, link_factors)
    if isinstance(rule, RouteChoice):
        return _chosen_routes(rule, count, rng, origin, destination, closed, closed_nodes)
    assert not isinstance(model, RouteChoice)
    roads = step_graph(model)
    start = None if origin is None else int(roads.names.nodes([origin], "origin")[0])
    closure, walker_asked = roads.closure(closed, closed_nodes), discount is not None or link_factors is not None
    if rule is None:
        if walker_asked or closure:
            options = "discount and link_factors" if walker_asked else "closed and closed_nodes"
            raise InputError(f"{options} shape walks to a destination; give destination= too")
        draw: Draw = partial(_free_walks, model, fitted(model).order(order), start, max_steps)
    else:
        end = int(roads.names.nodes([destination], "destination")[0])
        draw = partial(_walks_to, rule, start, end, closure.link_flags(roads.graph) if closure else None)
    return paths_from_codes(*_collect(draw, count, rng), roads.node_ids, level=model.level).to(model.device)


def _chosen_routes(choice: RouteChoice, count: int, rng: np.random.Generator, *places: Any) -> Paths:
    facts = facts_of(choice)
    codes, lengths = _collect(RouteSampler(facts, *places).visits, count, rng)
    return paths_from_codes(codes, lengths, facts.ids, level=facts.level).to(facts.device)


def _collect(draw: Draw, count: int, rng: np.random.Generator) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """The walks end to end, and their lengths. The first chunk tells whether all would pass the limit."""
    codes, lengths, total = [], [], 0
    for done in range(0, count, _CHUNK):
        size, visits = min(_CHUNK, count - done), []
        for walks, nodes in draw(size, rng):
            total += len(walks)
            check_visits(max(total, 0.98 * total * count / (done + size)))
            visits.append(np.array([walks, nodes], dtype=np.int32))
        walk, node = np.concatenate(visits, axis=1)
        codes.append(node[np.argsort(walk, kind="stable")])
        lengths.append(np.bincount(walk).astype(np.int32))
    return np.concatenate(codes), np.concatenate(lengths)


def _free_walks(
    model: MultiOrderModel, order: int, start: int | None, max_steps: int | None, count: int, rng: np.random.Generator
) -> Iterable[Visits]:
    if max_steps is not None:
        max_steps = check_whole("max_steps", max_steps)
    elif fitted(model).trips is None:
        raise InputError("a topology model does not know where trips stop; give max_steps")
    if start is not None and start >= len(model.node_ids):
        raise InputError(f"no trip of the model visits the origin {examples(step_graph(model).node_ids[[start]])}")
    graph = walker_graph(model, order)
    starts = on_host(fitted(model).counts.windows(1).starts)
    origins = rng.choice(len(starts), count, p=starts / starts.sum()) if start is None else np.full(count, start)
    onward = np.bincount(graph.tail, graph.probability, minlength=len(graph))
    weights, stop = graph.probability, (onward == 0).astype(np.float64)
    if fitted(model).trips is not None:
        # A walk stays at its origin only as often as trips did, however many others ended there.
        moving = np.ones(len(graph))
        left = on_host(fitted(model).counts.sum_by_prefix(2, fitted(model).counts.windows(2).starts))
        np.divide(left, starts, out=moving[: len(starts)], where=starts > 0)
        weights = np.where(graph.first_step, weights * moving[graph.tail] / onward[graph.tail], weights)
        stop = np.maximum(stop, graph.stop(anywhere=False) + (1 - moving).clip(min=0))
    return _sample(graph, weights, stop, np.arange(count), origins, max_steps, rng)


def _walks_to(
    choice: WalkerWeights, start: int | None, end: int, closed: Flags | None, count: int, rng: np.random.Generator
) -> Iterator[Visits]:
    model, roads = choice.model, step_graph(choice.model)
    starts = on_host(fitted(model).counts.windows(1).starts)
    origins = np.flatnonzero(starts) if start is None else np.array([start])
    log_prior = np.log(starts[origins]) if start is None else np.zeros(1)
    ends = np.full(len(origins), end)

    def draw(log_weight: Floats) -> Ints:
        weight = np.exp(log_weight - log_weight.max())
        return origins[rng.choice(len(origins), count, p=weight / weight.sum())]

    def sample(drawn: Ints, batch: Batch) -> Iterator[Visits]:
        walker, walks = batch.walker, np.flatnonzero(np.isin(drawn, origins[batch.rows]))
        weights = walker.weights * batch.h[walker.graph.head, 0]
        return _sample(walker.graph, weights, batch.stop * (walker.graph.last == end), walks, drawn, None, rng)

    for order, anywhere in walking_methods(choice.order) if max(origins.max(), end) < roads.model_nodes else ():
        walker = choice.walker(order, closed)
        states = walker.graph.state_at[origins]
        log_weight = log_prior + walker.log_h(anywhere, states, ends)
        if np.isfinite(log_weight).any():
            drawn = draw(log_weight)
            batches = walker.solve(anywhere, states, ends, lambda batch: batch)
            yield from (visits for batch in batches for visits in sample(drawn, batch))
            return

    reachable = next(shortest_steps(roads, origins, ends, closed), (origins[:0],))[0]
    if not len(reachable):
        source = "any trip's origin" if start is None else examples(roads.node_ids[[start]])
        raise InputError(f"there is no route from {source} to {examples(roads.node_ids[[end]])}")
    drawn = draw(np.where(np.isin(np.arange(len(origins)), reachable), log_prior, -np.inf))
    yield np.arange(count), drawn
    for walks, link, _ in shortest_steps(roads, drawn, np.full(count, end), closed):
        yield walks, roads.head[link]


def _sample(
    graph: WalkerGraph,
    weights: Floats,
    stop: Floats,
    walks: Ints,
    origins: Ints,
    max_steps: int | None,
    rng: np.random.Generator,
) -> Iterator[Visits]:
    """Move all `walks` at once. In each state they take an edge or stop, in proportion to the weights."""
    owner = np.concatenate([graph.tail, np.arange(len(graph))])
    target = np.concatenate([graph.head, np.full(len(graph), -1)])
    weight = np.concatenate([weights, stop])
    options = np.flatnonzero(weight)[np.argsort(owner[weight > 0], kind="stable")]
    owner, target, weight = owner[options], target[options], weight[options]
    first = offsets(owner, len(graph))
    bounds = np.concatenate([[0], np.cumsum(weight / np.bincount(owner, weight)[owner])])

    state, steps = graph.state_at[origins[walks]], 0
    while len(walks):
        yield walks, graph.last[state]
        if steps == max_steps:
            return
        option = np.searchsorted(bounds, bounds[first[state]] + rng.random(len(walks)), side="right") - 1
        state = target[np.minimum(option, first[state + 1] - 1)]
        walks, state, steps = walks[state >= 0], state[state >= 0], steps + 1
