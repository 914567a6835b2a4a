"""The shape of the factors of I − W, which depends on the edges alone.

Eliminating a vertex joins all its later neighbours by shortcuts. The first of those is its parent, and the others are
further ancestors, so a vertex's depth in this tree names it among the ancestors of any vertex below.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hon_gpu.errors import LimitError
from hon_gpu.routing.solver.dissection import dissection_order, undirected
from hon_gpu.support.arrays import Indices, Ints
from hon_gpu.support.jit import kernel

MAX_SLOTS = 60_000_000
"""A slot takes about 80 bytes while trips are loaded."""
MAX_DEPTH = 6_000
"""Each thread holds up to three square arrays of this side."""

OUT, IN = 0, 1
"""The two sides of a slot: the way from the vertex up to its ancestor, and the way back."""


class EliminationTree(NamedTuple):
    """Vertices are renumbered so that each subtree is a range, from `first[v]` to its root v.

    Vertex v has the slots from `start[v]` to `start[v + 1]`: one for itself, then its later neighbours, parent first.
    """

    rank: Ints
    """The new number of each vertex."""
    parent: Ints
    first: Ints
    depth: Ints
    start: Ints
    above: Indices
    """The vertex at the upper end of each slot."""
    level: Indices
    """That vertex's depth."""
    below_start: Ints
    below: Indices
    """The earlier neighbours of each vertex."""
    below_slot: Indices
    """Their slots that lead to it."""
    edge_entry: Ints
    """Each edge's place in a flattened array of [side, slot]."""
    label_work: Ints
    """The multiplications that make each vertex's label from those of its later neighbours."""
    height: int

    def copies(self, count: int) -> "EliminationTree":
        """The tree of that many copies of the graph, side by side. It is no higher, so a GPU has no more to launch."""
        size, slots, lower = len(self.rank), len(self.above), len(self.below)

        def repeated(values: NDArray[Any], step: int = 0) -> NDArray[Any]:
            return np.ravel(values + step * np.arange(count, dtype=values.dtype)[:, None])

        return EliminationTree(
            repeated(self.rank, size),
            np.where(repeated(self.parent) < 0, -1, repeated(self.parent, size)),
            repeated(self.first, size),
            repeated(self.depth),
            np.append(repeated(self.start[:-1], slots), count * slots),
            repeated(self.above, size),
            repeated(self.level),
            np.append(repeated(self.below_start[:-1], lower), count * lower),
            repeated(self.below, size),
            repeated(self.below_slot, slots),
            repeated(self.edge_entry + (self.edge_entry >= slots) * (count - 1) * slots, slots),
            repeated(self.label_work),
            self.height,
        )


def plan_elimination_tree(
    size: int, tail: Ints, head: Ints, most_slots: int = MAX_SLOTS, order: Ints | None = None
) -> EliminationTree:
    """Raises LimitError, before it takes their memory, where the factors would be too large.

    An `order` of elimination that is known to be good saves most of the time.
    """
    too_dense = LimitError(
        f"the graph of {size:,} states is too densely connected to sum over its routes: its factors would have "
        f"more than {most_slots:,} entries, or {MAX_DEPTH:,} levels; use a lower order, or a part of the network"
    )
    if order is None and (order := dissection_order(size, tail, head, MAX_DEPTH)) is None:
        raise too_dense
    graph = undirected(size, tail, head)
    neighbours = graph.indptr.astype(np.int64), graph.indices.astype(np.int64)
    rank, parent, first, depth = np.empty((4, size), np.int64)
    rank[order] = np.arange(size)
    _grow_tree(*neighbours, order, rank, parent, first, depth, np.zeros((4, size + 1), np.int64))
    order[rank] = np.arange(size)

    def fill(cursor: Ints, above: Indices, below: Indices, below_slot: Indices) -> bool:
        seen = np.full(size, -1)
        return _fill(*neighbours, order, rank, parent, seen, cursor, below_start, above, below, below_slot, most_slots)

    counts, below_start, nothing = np.zeros(size, np.int64), np.zeros(size + 1, np.int64), np.empty(0, np.uint32)
    if depth.max(initial=0) >= MAX_DEPTH or not fill(counts, nothing, nothing, nothing):
        raise too_dense
    start = np.concatenate([[0], counts.cumsum()])
    above, below, below_slot = (np.empty(count, np.uint32) for count in (start[-1], below_start[-1], below_start[-1]))
    fill(start[:-1].copy(), above, below, below_slot)
    lower, upper = np.minimum(rank[tail], rank[head]), np.maximum(rank[tail], rank[head])
    entry = np.searchsorted(slot_keys(start, above), lower * size + upper) + len(above) * (rank[tail] > rank[head])
    level = depth.astype(np.uint32)[above]
    work = np.add.reduceat(level, start[:-1], dtype=np.int64) + counts
    slots, height = (start, above, level, below_start, below, below_slot), int(depth.max(initial=0)) + 1
    return EliminationTree(rank, parent, first, depth, *slots, entry, work, height)


def slot_keys(start: Ints, above: Indices) -> Ints:
    """Each slot as lower end × vertices + upper end, which ascends."""
    size = len(start) - 1
    keys = np.repeat(np.arange(size) * size, np.diff(start))
    keys += above
    return keys


@kernel
def _grow_tree(
    start: Ints, neighbour: Ints, order: Ints, rank: Ints, parent: Ints, first: Ints, depth: Ints, work: Ints
) -> None:
    """Find the elimination tree, by Liu's algorithm, and renumber `rank` so that its subtrees are ranges."""
    size, up, shortcut, count, new = len(order), work[0], work[1], work[2], work[3]
    for vertex in range(size):
        up[vertex] = shortcut[vertex] = size
        count[vertex] = 1
        for slot in range(start[order[vertex]], start[order[vertex] + 1]):
            other = rank[neighbour[slot]]
            while other < vertex:
                onward, shortcut[other] = shortcut[other], vertex
                if onward == size:
                    up[other] = vertex
                    count[vertex] += count[other]
                other = onward
    free = shortcut
    free[size] = size
    for vertex in range(size - 1, -1, -1):
        own = new[vertex] = free[vertex] = free[up[vertex]] - 1
        free[up[vertex]] -= count[vertex]
        rank[order[vertex]], first[own] = own, own + 1 - count[vertex]
        parent[own] = new[up[vertex]] if up[vertex] < size else -1
        depth[own] = depth[parent[own]] + 1 if up[vertex] < size else 0


@kernel
def _fill(
    start: Ints,
    neighbour: Ints,
    order: Ints,
    rank: Ints,
    parent: Ints,
    seen: Ints,
    cursor: Ints,
    below_start: Ints,
    above: Indices,
    below: Indices,
    below_slot: Indices,
    limit: int,
) -> bool:
    """Write the slots, or only count them where `above` is empty. False once they pass the limit."""
    found = 0
    for vertex in range(len(order)):
        if len(above):
            above[cursor[vertex]] = vertex
        cursor[vertex] += 1
        for slot in range(start[order[vertex]], start[order[vertex] + 1]):
            other = rank[neighbour[slot]]
            while other < vertex and seen[other] != vertex:
                if len(above):
                    above[cursor[other]], below[found], below_slot[found] = vertex, other, cursor[other]
                seen[other] = vertex
                cursor[other] += 1
                found += 1
                other = parent[other]
        below_start[vertex + 1] = found
        if found + vertex >= limit:
            return False
    return True
