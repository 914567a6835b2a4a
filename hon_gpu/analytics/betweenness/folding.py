"""Who sends how much to whom, with forced moves folded away.

A source with one way out sends along the same routes as the vertex after it, and a target with one way in receives
along the same routes as the vertex before it. Most states of a road layer are of both kinds. So the engines route only
from the ends of those chains, the *exits*, to their starts, the *entries*, and the chains get their flows by counting.

In a → b → c ⇉ d → e, with two ways from c to d, the exit c sends for a, b and c, and the entry d receives for d and e:
one search routes 3 × 2 units. A pair whose route never leaves its chains, such as (a, b), is *excluded*.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from hon_gpu.analytics.betweenness.problem import Problem
from hon_gpu.support.arrays import Flags, Floats, Indices, Ints, first_of_each, offsets, stable_order, sum_by
from hon_gpu.support.jit import kernel


class Demand(NamedTuple):
    """Source i sends `source_weight[i] * target_weight[v]` to vertex v, less its exclusions. All are whole numbers.

    Those of source i run from `first_exclusion[i]` up to `first_exclusion[i + 1]`. Each has another target.
    """

    source: Indices
    source_weight: Floats
    target_weight: Floats
    first_exclusion: Indices
    excluded_target: Indices
    excluded_amount: Floats
    first_source: Ints
    """Where each of the problem's groups starts, and where the last one ends."""

    def group(self, number: int) -> range:
        return range(*self.first_source[number : number + 2])

    def sorted_by(self, keys: Ints) -> "Demand":
        """The same demand, with the sources of each group in the order of their keys."""
        group = np.repeat(np.arange(len(self.first_source) - 1), np.diff(self.first_source))
        order = stable_order(keys + group * (keys.max(initial=0) + 1))
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        owner = np.repeat(place, np.diff(self.first_exclusion))
        exclusions = stable_order(owner)
        return Demand(
            self.source[order],
            self.source_weight[order],
            self.target_weight,
            first_of_each(owner, len(order)),
            self.excluded_target[exclusions],
            self.excluded_amount[exclusions],
            self.first_source,
        )


class EdgeFlows(NamedTuple):
    edges: Floats
    """The flow on each edge of the problem."""
    sent: Floats
    """What each vertex has sent to the targets that it reaches."""


class Unfolded(NamedTuple):
    edges: Floats
    targets_reached: Floats
    """By each vertex that is a source, itself included."""
    sources_reaching: Floats
    """Each vertex that is a target, itself included."""


class Forest(NamedTuple):
    """Forced moves: a vertex with exactly one edge hangs from that edge's other end."""

    parent: Ints
    """A root is its own parent."""
    is_root: Flags
    root: Ints
    order: Ints
    """The vertices that are not roots, each before its parent."""
    place: Ints
    """Numbers the vertices so that the subtree of v runs from `place[v]` up to `place[v] + size[v]`."""
    size: Ints

    def sum_up(self, values: Floats) -> Floats:
        """The sum over each vertex's subtree."""
        sums = values.astype(np.float64)
        _add_along(self.order, self.parent[self.order], sums)
        return sums

    def sum_down(self, values: Floats) -> Floats:
        """The sum over each vertex and its ancestors."""
        sums, downward = values.astype(np.float64), self.order[::-1].copy()
        _add_along(self.parent[downward], downward, sums)
        return sums

    def descends(self, vertex: Ints, ancestor: Ints) -> Flags:
        offset = self.place[vertex] - self.place[ancestor]
        return (offset >= 0) & (offset < self.size[ancestor])


def plain_demand(problem: Problem) -> Demand:
    """The problem's own demand, with nothing folded. A source that is a target sends itself a unit, over no edge."""
    count, none = len(problem.sources), np.zeros(0, np.uint32)
    return Demand(
        source=problem.sources.astype(np.uint32),
        source_weight=np.ones(count),
        target_weight=np.bincount(problem.targets, minlength=problem.num_vertices).astype(np.float64),
        first_exclusion=np.zeros(count + 1, np.uint32),
        excluded_target=none,
        excluded_amount=np.zeros(0),
        first_source=np.array([0, *(group.stop for group in problem.groups)]),
    )


class Folding:
    """Turns a problem into a smaller `demand`, and that demand's flows into those of the problem.

    A source or a target that is listed several times counts as often.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        size = problem.num_vertices
        self.is_source = np.bincount(problem.sources, minlength=size).astype(np.float64)
        self.is_target = np.bincount(problem.targets, minlength=size).astype(np.float64)
        self.ahead = forced_forest(size, problem.tail, problem.head)
        self.behind = forced_forest(size, problem.head, problem.tail)
        self.senders = self.ahead.sum_up(self.is_source)
        self.receivers = self.behind.sum_up(self.is_target)

        # A pair stays on its chains if the target is ahead of the source, or the source's exit is behind the target.
        exit_of, entry_of = self.ahead.root, self.behind.root
        on_the_way = self.senders * self.is_target
        behind_exit = self.behind.descends(np.arange(size), exit_of)
        whole_tree = np.where(self.ahead.is_root, self.senders * self.receivers, 0)
        self.joins_behind = whole_tree - np.bincount(exit_of, on_the_way * behind_exit, size)
        amount = np.where(behind_exit, whole_tree, on_the_way)
        chained = np.flatnonzero(amount)
        pairs, pair = np.unique(exit_of[chained] * size + entry_of[chained], return_inverse=True)
        self.excluded_source, self.excluded_target = np.divmod(pairs, size)
        self.excluded_amount = sum_by(pair, amount[chained], len(pairs))

        # An exit with no way on reaches only its own chains. It would take a lane, and route nothing.
        sends = self.ahead.is_root & (self.senders > 0) & (np.bincount(problem.tail, minlength=size) > 0)
        sources, applies = np.flatnonzero(sends), sends[self.excluded_source]
        self.demand = Demand(
            source=sources.astype(np.uint32),
            source_weight=self.senders[sources],
            target_weight=self.receivers * self.behind.is_root,
            first_exclusion=first_of_each(self.excluded_source[applies], size)[np.append(sources, size)],
            excluded_target=self.excluded_target[applies].astype(np.uint32),
            excluded_amount=self.excluded_amount[applies],
            first_source=np.array([0, len(sources)]),
        )

    def unfold(self, routed: EdgeFlows) -> Unfolded:
        """Add the flows on the chains. They are whole numbers, and follow from who reaches whom."""
        size, tail, head = self.problem[:3]
        graph = csr_array((np.ones(len(head)), head, offsets(tail, size)), shape=(size, size))
        component = connected_components(graph, connection="strong")[1]
        # An exclusion's target reaches its source, so the exclusion made a difference only if they lie on a cycle.
        spared = self.excluded_amount * (component[self.excluded_source] == component[self.excluded_target])
        sent = np.rint(routed.sent)
        received = np.rint(sent + np.bincount(head, routed.edges, size) - np.bincount(tail, routed.edges, size))
        sent += np.bincount(self.excluded_source, spared, size)
        received += np.bincount(self.excluded_target, spared, size)
        targets_reached = _reach(sent, self.senders, self.ahead, self.is_target, self.receivers, self.behind, component)
        sources_reaching = _reach(
            received, self.receivers, self.behind, self.is_source, self.senders, self.ahead, component
        )

        to_exit = self.ahead.sum_up(self.is_source * targets_reached - self.is_target * self.senders)
        from_entry = self.behind.sum_up(self.is_target * (sources_reaching - self.senders) - self.joins_behind)
        chains = np.where(self.ahead.is_root[tail], 0, to_exit[tail])
        chains += np.where(self.behind.is_root[head], 0, from_entry[head])
        return Unfolded(routed.edges + chains, targets_reached, sources_reaching)


def _reach(
    moved: Floats, weight: Floats, own: Forest, is_end: Floats, ends: Floats, other: Forest, component: Ints
) -> Floats:
    """How many ends each vertex is joined to, itself included, given what the roots of its `own` forest `moved`."""
    at_root = moved / np.maximum(weight, 1) + ends * (component != component[other.root])
    gained = is_end * (component != component[own.parent])
    return own.sum_down(np.where(own.is_root, at_root, gained))


def forced_forest(num_vertices: int, near: Ints, far: Ints) -> Forest:
    """Hang each vertex that is the `near` end of just one edge from its `far` end."""
    parent = np.arange(num_vertices)
    forced = np.flatnonzero(np.bincount(near, minlength=num_vertices)[near] == 1)
    parent[near[forced]] = far[forced]
    return forest_of(parent)


def forest_of(parent: Ints) -> Forest:
    """Index the forest, changing `parent` so that each vertex on a cycle is a root."""
    vertices = np.arange(len(parent))
    root, order, place, size = vertices.copy(), np.empty_like(parent), np.empty_like(parent), np.ones_like(parent)
    num_hanging = _index(parent, np.bincount(parent, minlength=len(parent)), root, order, place, size)
    return Forest(parent, parent == vertices, root, order[:num_hanging], place, size)


@kernel
def _index(parent: Ints, waiting: Ints, root: Ints, order: Ints, place: Ints, size: Ints) -> int:
    """`waiting` counts each vertex's children. It never falls to 0 on a cycle, nor at a root, its own child."""
    num_hanging = 0
    for start in range(len(parent)):
        vertex = start
        while waiting[vertex] == 0:
            waiting[vertex] = -1
            order[num_hanging] = vertex
            num_hanging += 1
            above = parent[vertex]
            place[vertex] = size[above]
            size[above] += size[vertex]
            waiting[above] -= 1
            vertex = above
    taken = 0
    for vertex in range(len(parent)):
        if waiting[vertex] > 0:
            parent[vertex], place[vertex] = vertex, taken
            taken += size[vertex]
    for position in range(num_hanging - 1, -1, -1):
        vertex = order[position]
        place[vertex] += place[parent[vertex]]
        root[vertex] = root[parent[vertex]]
    return num_hanging


@kernel
def _add_along(giver: Ints, taker: Ints, values: Floats) -> None:
    for step in range(len(giver)):
        values[taker[step]] += values[giver[step]]
