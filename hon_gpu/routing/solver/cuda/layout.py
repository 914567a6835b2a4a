"""List the work of passes.cu on a device, by depth in the tree. None of this depends on the weights."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from hon_gpu.routing.solver.elimination_tree import EliminationTree
from hon_gpu.routing.solver.pairs import Pairs
from hon_gpu.support.arrays import Ints, offsets, ranges, stable_order
from hon_gpu.support.cuda_kernels import LANES
from hon_gpu.support.jit import kernel

TILE = 8
_MOST_TERMS = 8
"""Of one task. Near the root a row has thousands, and nothing else keeps the card busy. Tuned on an H200."""


class DeviceTree:
    """Both sides as one graph: an *entry* is side × slots + slot, and a *place* is side × vertices + vertex."""

    def __init__(self, plan: EliminationTree, device: torch.device) -> None:
        self.plan, self.device, self.size, self.slots = plan, device, len(plan.rank), len(plan.above)
        lower = np.repeat(np.arange(self.size), np.diff(plan.start))
        self.start, self.edge_entry = self.put(plan.start), self.put(plan.edge_entry)
        self.lower, self.upper = (self.put(_both(ends, self.size)) for ends in (lower, plan.above))
        self.level, self.below = self.put(_both(plan.level, 0)), self.put(_both(plan.below_slot, self.slots))
        shortcuts = np.flatnonzero(lower != plan.above)
        depth = plan.depth[lower[shortcuts]]
        self.listed = self.put(shortcuts[stable_order(depth)])
        self.depths = [(first, stop - first) for first, stop in pairwise(offsets(depth, plan.height).tolist())]
        """The first listed slot of each depth, and their number."""

    def put(self, indices: np.ndarray) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(indices, np.int32)).to(self.device)


class Tasks:
    """Ranges of terms that add up to rows, cut into pieces and sorted by depth."""

    def __init__(self, tree: DeviceTree, row: Ints, first: Ints, stop: Ints, depth: Ints, length: Ints) -> None:
        """`depth` and `length` are by row."""
        order = stable_order(depth[row])
        whole, piece = ranges(np.zeros_like(order), -(-(stop - first)[order] // _MOST_TERMS))
        row, first, stop = row[order][whole], first[order][whole] + piece * _MOST_TERMS, stop[order][whole]
        shared = np.bincount(row, minlength=len(depth)) > 1
        self.table = tree.put(np.column_stack([row, first, np.minimum(first + _MOST_TERMS, stop), shared[row]]))
        self.shared = tree.put(np.flatnonzero(shared)).long()
        self._first, self._longest = offsets(depth[row], tree.plan.height), np.zeros(tree.plan.height, np.int64)
        np.maximum.at(self._longest, depth, length)

    def by_depth(self, low: int, width: int) -> list[tuple[int, int, int, int]]:
        """The first task, their number, the teams for each, and the depth, wherever a row reaches these columns."""
        tiles = -(-np.minimum(self._longest - low, width) // (LANES * TILE))
        steps = np.column_stack([self._first[:-1], np.diff(self._first), tiles, np.arange(len(tiles))])
        return list(map(tuple, steps[tiles > 0].tolist()))


class DevicePairs:
    """A place has a row if some pair has an end in its subtree, and only as many hubs as those pairs share."""

    def __init__(self, tree: DeviceTree, pairs: Pairs) -> None:
        plan, common = tree.plan, pairs.common
        ends, length = (
            np.column_stack([pairs.origins, pairs.destinations + tree.size]),
            np.zeros(2 * tree.size, np.int64),
        )
        np.maximum.at(length, ends.ravel(), common.repeat(2))
        for side in length.reshape(2, -1):
            _needed_above(plan.parent, plan.depth, side)
        places, row_of = np.flatnonzero(length), np.where(length, (length > 0).cumsum() - 1, -1)
        side, vertex = np.divmod(places, tree.size)
        rows, own, shape = (
            np.arange(len(places)),
            plan.start[vertex] + side * tree.slots,
            (plan.depth[vertex], length[places]),
        )
        self.rows, self.hubs = len(places), int(common.max())
        self.row_of, self.length, self.own_entry = tree.put(row_of), tree.put(length[places]), tree.put(own)
        self.table = tree.put(np.column_stack([row_of[ends], common]))
        self.labelling = Tasks(tree, rows, own, own + np.diff(plan.start)[vertex], *shape)

        # An end's term names its pair and the other side.
        self.terms = torch.cat([tree.below, tree.put(stable_order(ends.ravel()) ^ 1)])
        first_pair = offsets(ends.ravel(), 2 * tree.size) + len(tree.below)
        first, stop = (
            np.append(plan.below_start[vertex + step] + side * len(plan.below), first_pair[places + step])
            for step in (0, 1)
        )
        self.pulling = Tasks(tree, np.tile(rows, 2), first, stop, *shape)


def _both(values: np.ndarray, shift: int) -> np.ndarray:
    return np.append(values, values + shift)


@kernel
def _needed_above(parent: Ints, depth: Ints, length: Ints) -> None:
    for vertex in range(len(parent)):
        if parent[vertex] >= 0:
            length[parent[vertex]] = max(length[parent[vertex]], min(length[vertex], depth[vertex]))
