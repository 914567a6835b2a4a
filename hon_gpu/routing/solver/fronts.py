"""Cut a hierarchy into batches of small dense matrices, which suit a GPU.

A chain is a path up the tree. Its front is the chain with the later neighbours of its top vertex, its boundary. Chains
follow Strahler's order of streams: a vertex continues its highest child's chain, and starts one of the next order where
two children tie. So a tree of n leaves has at most log₂ n + 1 orders, each of which needs only those before it, and the
last chain is the dense top. Fronts of one order and of like size form a batch.
"""

from typing import NamedTuple

import numpy as np

from hon_gpu.routing.solver.elimination_tree import EliminationTree
from hon_gpu.support.arrays import Ints

_BATCH_ENTRIES = 2**23
_SIZE_RATIO = 3
_FEW_ENTRIES = 2**17
"""Fronts of any sizes share a batch while it has no more entries than this: a launch costs more than the padding."""


class FrontBatch(NamedTuple):
    chains: Ints
    length: int
    """The first columns of `vertices` are the chain, and the others its boundary."""
    vertices: Ints
    """As [fronts, columns], padded with the number of vertices."""


class Fronts:
    """A label has a lane for each vertex of the chains on its way to the root, the root's chain first."""

    def __init__(self, plan: EliminationTree) -> None:
        self.plan = plan
        top, order = _chains(plan.parent)
        self.tops, self.chain = np.unique(top, return_inverse=True)
        self.order, self._length = order[self.tops], np.bincount(self.chain)
        self._parent = np.where(plan.parent[self.tops] < 0, -1, self.chain[plan.parent[self.tops]])
        self._place = plan.depth - plan.depth[top]
        # The extra element stands for the parent of a root.
        self.lane_end = np.zeros(len(self.tops) + 1, np.int64)
        for own in range(self.order.max(initial=0), -1, -1):
            chains = np.flatnonzero(self.order == own)
            self.lane_end[chains] = self.lane_end[self._parent[chains]] + self._length[chains]
        self.lane = np.append(self.lane_end[self._parent[self.chain]] + self._place, -1)
        self._members = np.lexsort((self._place, self.chain))
        self._first_member = self._length.cumsum() - self._length
        self._boundary = np.diff(plan.start)[self.tops] - 1
        self.batches = [self._batch(chains) for chains in self._alike()]

    def common_lanes(self, first: Ints, second: Ints) -> Ints:
        """How many lanes mean the same in the labels of each two vertices."""
        chain = self.chain[first]
        rows = np.arange(len(chain))
        while len(rows):
            top = self.tops[chain[rows]]
            rows = rows[(second[rows] > top) | (second[rows] < self.plan.first[top])]
            chain[rows] = self._parent[chain[rows]]
            rows = rows[chain[rows] >= 0]
        return self.lane_end[chain]

    def _alike(self) -> list[Ints]:
        sizes = np.ceil(np.log([self._length, self._boundary + 1]) / np.log(_SIZE_RATIO)).astype(np.int64)
        key = (self.order * 64 + sizes[0]) * 64 + sizes[1]
        by_key = np.argsort(key, kind="stable")
        groups: list[Ints] = []
        for chains in np.split(by_key, np.flatnonzero(np.diff(key[by_key])) + 1):
            same_order = groups and self.order[groups[-1][0]] == self.order[chains[0]]
            if same_order and self._entries(both := np.append(groups[-1], chains)) <= _FEW_ENTRIES:
                groups[-1] = both
            else:
                groups += np.array_split(chains, min(len(chains), self._entries(chains) // _BATCH_ENTRIES + 1))
        return groups

    def _entries(self, chains: Ints) -> int:
        return len(chains) * int(self._length[chains].max() + self._boundary[chains].max()) ** 2

    def _batch(self, chains: Ints) -> FrontBatch:
        def padded(values: np.ndarray, first: Ints, count: Ints) -> Ints:
            column = np.arange(count.max())
            return np.where(column < count[:, None], values.take(first[:, None] + column, mode="clip"), len(self.chain))

        own = padded(self._members, self._first_member[chains], self._length[chains])
        boundary = padded(self.plan.above, self.plan.start[self.tops[chains]] + 1, self._boundary[chains])
        return FrontBatch(chains, own.shape[1], np.hstack([own, boundary]))


def _chains(parents: Ints) -> tuple[Ints, Ints]:
    """The top of each vertex's chain, and its order."""
    parent = parents.tolist()
    highest, tied, order = [-1] * (len(parent) + 1), [True] * (len(parent) + 1), []
    for vertex, up in enumerate(parent):
        order.append(own := highest[vertex] + tied[vertex])
        if own >= highest[up]:
            highest[up], tied[up] = own, own == highest[up]
    top = list(range(len(parent)))
    for vertex, up in reversed(list(enumerate(parent))):
        if up >= 0 and order[up] == order[vertex]:
            top[vertex] = top[up]
    return np.array(top, np.int64), np.array(order, np.int64)
