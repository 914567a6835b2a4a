"""Arrange pairs of origin and destination for passes over a hierarchy. None of this depends on the weights."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hon_gpu.routing.solver.elimination_tree import IN, OUT, EliminationTree
from hon_gpu.support.arrays import Flags, Floats, Ints, stable_order
from hon_gpu.support.jit import THREADS, kernel
from hon_gpu.support.lanes import LANES

KEPT_NUMBERS = 30_000_000
"""The most numbers in the labels of one block."""

_PAIR_COST = 2.0
"""A pair's labels come from main memory, and the others from the cache."""
_SLOT_SECONDS, _TRIANGLE_SECONDS, _LABEL_SECONDS = 8e-8, 1e-9, 5e-10
_USEFUL_THREADS = 4
WIDE_COST = 2.5


class Ends(NamedTuple):
    """The distinct origins (side OUT) or destinations (IN) of some pairs, by falling rank."""

    side: int
    vertices: Ints
    work: Floats
    """The multiplications that it takes to get through the ends before each, and through all."""


class Block(NamedTuple):
    """The labels of the `kept` ends are stored, and each of the `met` ends goes through its pairs."""

    kept: Ends
    offset: Ints
    """Where each kept end's label starts in the store, on the boundary of a vector."""
    met: Ends
    first_pair: Ints
    """Where each met end's pairs start in the three arrays below."""
    rows: Ints
    partner: Ints
    """Where the label of each pair's kept end starts."""
    common: Ints


class Pairs:
    """Origins and destinations, by rank."""

    def __init__(self, plan: EliminationTree, origins: Ints, destinations: Ints, steep: float = 0.0) -> None:
        self.plan, self.origins, self.destinations = plan, origins, destinations
        self.steep = steep
        """The share of them whose sums were last beyond the range of float64."""
        self._cut_off: list[tuple[Ints, Ints]] = []
        """Closed edges, and the rows that they leave no walk: the first and the last time that there were any."""

    def __len__(self) -> int:
        return len(self.origins)

    def take(self, rows: Ints) -> "Pairs":
        return Pairs(self.plan, self.origins[rows], self.destinations[rows], self.steep)

    def cut_off_by(self, closed: Flags) -> Flags:
        """The pairs that are known to have no walk without those edges. Their sum of 0 is then no underflow."""
        known = np.zeros(len(self), dtype=bool)
        for edges, rows in self._cut_off:
            known[rows] |= closed[edges].all()
        return known

    def note_cut_off(self, closed: Flags, cut_off: Flags) -> None:
        self._cut_off = [*self._cut_off[:1], (np.flatnonzero(closed), np.flatnonzero(cut_off))]

    def by_destination(self, count: int) -> list[Ints]:
        """The rows, in up to that many batches of nearby destinations."""
        return np.array_split(stable_order(self.destinations), min(count, len(self)))

    def seconds(self, *, loading: bool) -> float:
        """Roughly how long this machine's CPU takes to factorise and to make one pass."""
        labelling = _LABEL_SECONDS * self.work(loading=loading) / min(THREADS, _USEFUL_THREADS)
        return float(self._factorising * (2 if loading else 1) + labelling) * (WIDE_COST if self.steep else 1)

    @cached_property
    def _factorising(self) -> float:
        slots = np.diff(self.plan.start).astype(np.float64)
        return float(_SLOT_SECONDS * slots.sum() + _TRIANGLE_SECONDS * (slots**2).sum())

    def work(self, *, loading: bool) -> float:
        """The multiplications of one pass."""
        return float(
            sum(b.kept.work[-1] * (4 if loading else 1) + b.met.work[-1] * (3 if loading else 1) for b in self.blocks)
        )

    @property
    def common(self) -> Ints:
        """How many ancestors each pair's ends share, themselves included."""
        common = np.empty(len(self), np.int64)
        for block in self.blocks:
            common[block.rows] = block.common
        return common

    @cached_property
    def blocks(self) -> list[Block]:
        plan, sides = self.plan, (self.origins, self.destinations)
        lengths = [(np.bincount(ends, minlength=len(plan.depth)) > 0) * (plan.depth + 1) for ends in sides]
        side = OUT if lengths[OUT].sum() <= lengths[IN].sum() else IN
        block = (lengths[side].cumsum() // KEPT_NUMBERS)[sides[side]]
        order = stable_order(sides[side])
        order = order[stable_order((block * len(plan.depth) + len(plan.depth) - 1 - sides[1 - side])[order])]
        bounds = np.append(np.flatnonzero(np.diff(block[order], prepend=-1)), len(order))
        return [self._block(side, order[low:high]) for low, high in pairwise(bounds)]

    def _block(self, side: int, rows: Ints) -> Block:
        depth, sides = self.plan.depth, (self.origins[rows], self.destinations[rows])
        counts = [np.bincount(ends, minlength=len(depth)) for ends in sides]
        kept, met = (np.flatnonzero(counts[one])[::-1].copy() for one in (side, 1 - side))
        offset, place = _starts((depth[kept] // LANES + 1) * LANES), np.empty(len(depth), np.int64)
        place[kept] = offset[:-1]
        first_pair, common = _starts(counts[1 - side][met]), np.empty(len(rows), np.int64)
        path = np.full(self.plan.height, -1)
        _count_common(self.plan.parent, self.plan.first, depth, sides[1 - side], sides[side], path, common)
        pair_work = _PAIR_COST * _starts(common)[first_pair]
        return Block(
            Ends(side, kept, self._work(counts[side], kept)),
            offset,
            Ends(1 - side, met, self._work(counts[1 - side], met) + pair_work),
            first_pair,
            rows,
            place[sides[side]],
            common,
        )

    def _work(self, counts: Ints, ends: Ints) -> Floats:
        """A vertex is labelled if an end lies in its subtree, and vertices are labelled by falling rank."""
        before = _starts(counts)
        needed = before[1:] > before[self.plan.first]
        return np.append(0.0, (self.plan.label_work * needed)[::-1].cumsum()[::-1][ends])


def _starts(sizes: Ints) -> Ints:
    return np.append(0, sizes.cumsum())


@kernel
def _count_common(parent: Ints, first: Ints, depth: Ints, ends: Ints, others: Ints, path: Ints, common: Ints) -> None:
    """`path` follows the ancestors of `ends`, which fall. The first of them hold the other end in their subtrees."""
    for pair in range(len(ends)):
        vertex, low, high = ends[pair], 0, depth[ends[pair]] + 1
        while vertex >= 0 and path[depth[vertex]] != vertex:
            path[depth[vertex]], vertex = vertex, parent[vertex]
        while low < high:
            middle = (low + high) >> 1
            if first[path[middle]] <= others[pair] <= path[middle]:
                low = middle + 1
            else:
                high = middle
        common[pair] = low
