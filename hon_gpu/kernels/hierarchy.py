"""A contracted graph, laid out for sweeps. Every best route is one climb and then one descent."""

from typing import NamedTuple

import numpy as np

from hon_gpu.kernels.contraction import Contraction, Records
from hon_gpu.kernels.demand import Demand, Flows
from hon_gpu.kernels.forest import forest_of
from hon_gpu.kernels.jit import kernel
from hon_gpu.kernels.problem import Floats, Indices, Ints, Problem, check_route_counts, first_of_each


class Arcs(NamedTuple):
    """Edges and shortcuts by vertex: those of v run from `first[v]` up to `first[v + 1]`, and join it to `other`."""

    first: Indices
    other: Indices
    cost: Ints
    routes: Floats
    """How many best routes of the problem's graph each stands for."""


class Hierarchy(NamedTuple):
    """All that a batch of sweeps needs.

    Its vertices are those that a source climbs to or that descend to a target. The latter, the *swept* vertices,
    come first, each after all that descend to it. `down.first` and `demand.target_weight` cover only those.
    """

    up: Arcs
    """The arcs that climb from each vertex."""
    down: Arcs
    """The arcs that descend to each swept vertex."""
    rank: Ints
    """Grows along every climbing arc."""
    demand: Demand
    """Its sources are ordered so that neighbours share most of their climb."""

    @property
    def seconds_each(self) -> float:
        """A rough time for one source, to choose the size of batches."""
        return 1e-9 * (len(self.down.first) + len(self.down.other) + 200)


class Unpacking(NamedTuple):
    """All that turns the sum of the batches into the flows of the problem."""

    problem: Problem
    contraction: Contraction
    arc_edges: Ints
    sources: Ints

    def unpack(self, sums: Floats) -> Flows:
        """`sums` has the flow on each *route* of each up arc and then each down arc, and then what each source sent."""
        edges, num_edges = self.contraction.edges, len(self.problem.cost)
        per_route, sent = np.zeros(len(edges)), np.zeros(self.problem.num_vertices)
        per_route[self.arc_edges], sent[self.sources] = np.split(sums, [len(self.arc_edges)])
        _hand_down(edges, self.contraction.joins, per_route)
        undercut = edges["cost"][1 : num_edges + 1] < self.problem.cost
        return Flows(check_route_counts(np.where(undercut, 0.0, per_route[1 : num_edges + 1])), sent)


def build_hierarchy(problem: Problem, demand: Demand, contraction: Contraction) -> tuple[Hierarchy, Unpacking]:
    vertices, edges = contraction.vertices, contraction.edges
    rank, swept, climbed = vertices["rank"].astype(np.int64), vertices["swept"] > 0, vertices["climbed"] > 0
    tail, head = edges["tail"][1:].astype(np.int64), edges["head"][1:].astype(np.int64)
    rises = rank[tail] < rank[head]
    up, down = np.flatnonzero(rises & climbed[tail]), np.flatnonzero(~rises & swept[head])

    # Runs of vertices with equally many arcs make the end of the loop over arcs predictable.
    targets = np.flatnonzero(swept)
    depth, num_in = vertices["depth"][targets].astype(np.int64), vertices["num_in"][targets]
    targets = targets[_stable_order(num_in - (depth << 20))]
    kept = np.concatenate([targets, np.flatnonzero(climbed & ~swept)])
    renumber = np.zeros(len(rank), np.int64)
    renumber[kept] = np.arange(len(kept))

    def arcs(chosen: Ints, own: Ints, other: Ints, size: int) -> tuple[Arcs, Ints]:
        owner = renumber[own[chosen]]
        chosen = chosen[_stable_order(owner)]
        others, numbers = renumber[other[chosen]].astype(np.uint32), chosen + 1
        return Arcs(first_of_each(owner, size), others, edges["cost"][numbers], edges["routes"][numbers]), numbers

    up_arcs, up_edges = arcs(up, tail, head, len(kept))
    down_arcs, down_edges = arcs(down, head, tail, len(targets))

    parent = np.arange(len(rank))
    falling = up[_stable_order(-rank[head[up]])]
    parent[tail[falling]] = head[falling]
    order = _stable_order(forest_of(parent).place[demand.source])
    demand_order = _reorder(demand, order)
    moved = demand_order._replace(
        source=renumber[demand_order.source].astype(np.uint32),
        target_weight=demand.target_weight[targets],
        cut_target=renumber[demand_order.cut_target].astype(np.uint32),
    )
    return (
        Hierarchy(up_arcs, down_arcs, rank[kept], moved),
        Unpacking(problem, contraction, np.concatenate([up_edges, down_edges]), demand_order.source.astype(np.int64)),
    )


def _stable_order(keys: Ints) -> Ints:
    """Like a stable `argsort`, which is several times slower than sorting keys that carry their position."""
    bits = len(keys).bit_length()
    return np.sort((keys << bits) + np.arange(len(keys))) & ((1 << bits) - 1)


def _reorder(demand: Demand, order: Ints) -> Demand:
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    owner = np.repeat(place, np.diff(demand.first_cut))
    cuts = _stable_order(owner)
    return Demand(
        demand.source[order],
        demand.source_weight[order],
        demand.target_weight,
        first_of_each(owner, len(order)),
        demand.cut_target[cuts],
        demand.cut_amount[cuts],
    )


@kernel
def _hand_down(edges: Records, joins: Indices, per_route: Floats) -> None:
    for join in range(len(joins) - 1, -1, -1):
        shortcut, first, second = joins[join, 0], joins[join, 1], joins[join, 2]
        if edges[first].cost + edges[second].cost == edges[shortcut].cost:
            per_route[first] += per_route[shortcut] * edges[second].routes
            per_route[second] += per_route[shortcut] * edges[first].routes
