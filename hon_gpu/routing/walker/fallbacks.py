"""Route each pair of a demand by the first method that can."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hon_gpu.routing.walker.shortest import shortest_steps
from hon_gpu.routing.walker.step_graph import StepGraph, WalkerDemand, step_graph
from hon_gpu.routing.walker.walker import Batch, Walker
from hon_gpu.routing.walker.weights import WalkerWeights
from hon_gpu.support.arrays import Flags, Floats, Ints, sum_by
from hon_gpu.support.progress import task


def walking_methods(order: int) -> list[tuple[int, bool]]:
    """(order, whether a walk may stop anywhere), as they are tried. The shortest route comes after them."""
    return [(lower, anywhere) for lower in range(order, 0, -1) for anywhere in (False, True)]


def method_names(order: int) -> list[str]:
    walking = [f"order {lower}" + ", any stop" * anywhere for lower, anywhere in walking_methods(order)]
    return [*walking, "shortest route", "no route", "unknown node"]


@dataclass(frozen=True, eq=False)
class Routing:
    """How each pair is routed, and what that adds up to. It is filled in as the methods are tried."""

    method: Ints
    """A position in `method_names`."""
    routed: Flags
    log_h: Floats
    """ln h under the pair's method. For a shortest route it is 0, or -inf where a closure forced a detour."""
    expected: Floats
    """The sum of the links' values along one trip, where values were given."""
    volumes: Floats
    """[2, links]: the volume of each link on later steps, and on first steps."""

    @classmethod
    def empty(cls, pairs: WalkerDemand, roads: StepGraph, order: int) -> "Routing":
        no_route = method_names(order).index("no route")
        method = no_route + ((pairs.origin < 0) | (pairs.destination < 0)).astype(np.int64)
        log_h, volumes = np.full(len(pairs), -np.inf), np.zeros((2, roads.num_links))
        return cls(method, np.zeros(len(pairs), dtype=bool), log_h, np.zeros(len(pairs)), volumes)

    def take(self, rows: Ints) -> "Routing":
        """Some of the pairs. The volumes remain those of all."""
        return Routing(self.method[rows], self.routed[rows], self.log_h[rows], self.expected[rows], self.volumes)

    @property
    def link_volumes(self) -> Floats:
        return np.asarray(self.volumes.sum(axis=0))

    def node_volumes(self, roads: StepGraph) -> Floats:
        """Interior visits: a trip passes through each node that it leaves on a later step."""
        return sum_by(roads.tail, self.volumes[0], roads.num_nodes)


def route(
    choice: WalkerWeights,
    pairs: WalkerDemand,
    *,
    closed: Flags | None = None,
    earliest: Ints | None = None,
    link_values: Floats | None = None,
    volumes: bool = True,
) -> Routing:
    """`earliest` is the first method to try for each pair: closing links never lets an earlier one succeed."""
    roads = step_graph(choice.model)
    routing = Routing.empty(pairs, roads, choice.order)
    earliest = np.zeros(len(pairs), dtype=np.int64) if earliest is None else earliest
    known = np.minimum(pairs.origin, pairs.destination) >= 0
    in_model = known & (np.maximum(pairs.origin, pairs.destination) < roads.model_nodes)
    methods = walking_methods(choice.order)
    with task("Routing the demand", len(pairs), "pairs") as advance:
        for method, (order, anywhere) in enumerate(methods):
            rows = np.flatnonzero(in_model & ~routing.routed & (earliest <= method))
            if len(rows):
                walker = choice.walker(order, closed)
                _walk(routing, walker, anywhere, pairs, rows, link_values, volumes, advance)
                routing.method[rows[routing.routed[rows]]] = method
        rows = np.flatnonzero(known & ~routing.routed & (earliest <= len(methods)))
        _take_shortest(routing, roads, pairs, rows, closed, link_values)
        routing.method[rows[routing.routed[rows]]] = len(methods)
    return routing


def route_shortest(roads: StepGraph, pairs: WalkerDemand) -> Routing:
    """Send every trip along its shortest route in the network."""
    routing = Routing.empty(pairs, roads, 0)
    _take_shortest(routing, roads, pairs, np.flatnonzero(np.minimum(pairs.origin, pairs.destination) >= 0), None, None)
    routing.method[routing.routed] = 0
    return routing


def _walk(
    routing: Routing,
    walker: Walker,
    anywhere: bool,
    pairs: WalkerDemand,
    rows: Ints,
    link_values: Floats | None,
    volumes: bool,
    advance: Callable[[float], None],
) -> None:
    graph, size = walker.graph, routing.volumes.size
    slot = graph.link + graph.first_step * (size // 2)

    def work(batch: Batch) -> Floats | None:
        # Batches have no pair in common, so threads may write these at once.
        done = rows[batch.rows]
        routing.routed[done], routing.log_h[done] = True, batch.log_h
        if link_values is not None:
            routing.expected[done] = batch.expected(link_values)
        return sum_by(slot, batch.edge_volumes(pairs.trips[done]), size) if volumes else None

    for part in walker.solve(anywhere, graph.state_at[pairs.origin[rows]], pairs.destination[rows], work, advance):
        if part is not None:
            routing.volumes[:] += part.reshape(2, -1)


def _take_shortest(
    routing: Routing,
    roads: StepGraph,
    pairs: WalkerDemand,
    rows: Ints,
    closed: Flags | None,
    link_values: Floats | None,
) -> None:
    def follow(rows: Ints, without: Flags | None, log_h: float) -> None:
        for moving, link, first_step in shortest_steps(roads, pairs.origin[rows], pairs.destination[rows], without):
            done = rows[moving]
            routing.routed[done], routing.log_h[done] = True, log_h
            np.add.at(routing.volumes[int(first_step)], link, pairs.trips[done])
            if link_values is not None:
                routing.expected[done] += link_values[link]

    # A pair keeps its open route if it can. A new search might break a tie the other way, and show a false change.
    blocked = np.zeros(len(rows), dtype=bool)
    if closed is not None:
        for moving, link, _ in shortest_steps(roads, pairs.origin[rows], pairs.destination[rows]):
            blocked[moving] |= closed[link]
    follow(rows[~blocked], None, 0.0)
    follow(rows[blocked], closed, -np.inf)


@dataclass(frozen=True, eq=False)
class Harm:
    """For each pair: the share of its trips that are affected and that are cut off, and one trip's extra length."""

    affected: Floats
    cut_off: Floats
    extra_length: Floats


def harm_between(before: Routing, after: Routing) -> Harm:
    """Compare two routings of the same pairs, whose `expected` values are lengths."""
    affected = before.routed.astype(np.float64)
    same = before.routed & (before.method == after.method)
    affected[same] = 0.0 - np.expm1(np.minimum(after.log_h[same] - before.log_h[same], 0))
    extra_length = np.where(after.routed & (affected > 0), after.expected - before.expected, 0.0)
    return Harm(affected, (before.routed & ~after.routed).astype(np.float64), extra_length)
