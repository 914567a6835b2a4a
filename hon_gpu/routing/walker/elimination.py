"""Plan the factorisation of I − P: the order in which to eliminate states, and the entries that this fills in.

The plan depends on the edges alone, so one plan serves every discount and closure. Each round eliminates states with
few neighbours, no two of them adjacent, by one sparse product. Road layers vanish this way. Large grids do not, and
take the nested dissection of hierarchy.py. Flight and click layers fill in under any order, so their core is left to
iteration.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from hon_gpu.errors import LimitError
from hon_gpu.routing.solver.elimination_tree import plan_elimination_tree
from hon_gpu.support.arrays import Ints, offsets

MAX_CORE_GROWTH = 4
"""A layer fills in when its remaining states have this many times its edges between them."""
MAX_OPERATIONS = 2e9
"""A layer also fills in when one factorisation would take more multiplications than this."""

_DISSECTED_SLOTS = 8_000_000
_DISSECTED_STATES = 300_000
_SMALL_CORE = 100_000
_DENSE_SHARE = 0.5
_CANDIDATE_SHARE = 0.25


class SparseRows(NamedTuple):
    """Sparse rows, whose values are `entries[slot]` of one shared array."""

    start: Ints
    column: NDArray[np.uint32]
    slot: NDArray[np.uint32]


class Triangles(NamedTuple):
    """The entries that a solve reads on its way into the core, within it, and on its way back."""

    inward: SparseRows
    core: SparseRows
    outward: SparseRows


class Elimination(NamedTuple):
    """States are numbered in the order of elimination. Those from `eliminated` on are the core."""

    rank: Ints
    """The new number of each state."""
    eliminated: int
    entries: SparseRows
    """Every entry of the factors, sorted by row and column."""
    upper_start: Ints
    """Where each row's entries in columns that were eliminated before it end."""
    edge_slot: Ints
    """The entry of each edge."""
    forward: Triangles
    transposed: Triangles


def plan_elimination(size: int, tail: Ints, head: Ints) -> Elimination:
    """Plan for `size` states and distinct edges, which may be loops."""
    sequence, eliminated, rows, columns = _eliminate(size, tail, head)
    if eliminated < size <= _DISSECTED_STATES and (dissected := _dissect(size, tail, head)):
        sequence, eliminated, rows, columns = dissected
    rank = np.empty(size, dtype=np.int64)
    rank[sequence] = np.arange(size)
    keys = np.sort(np.concatenate([rank[rows] * size + rank[columns], np.arange(size) * (size + 1)]))
    row, column = np.divmod(keys, size)
    slots = np.arange(len(keys))
    entries = _rows(size, row, column, slots)
    lower = column < np.minimum(row, eliminated)
    upper = row < np.minimum(column, eliminated)
    core = ~lower & ~upper & (row != column)
    by_column = np.argsort(column, kind="stable")
    return Elimination(
        rank,
        eliminated,
        entries,
        entries.start[:-1] + np.bincount(row[lower], minlength=size),
        np.searchsorted(keys, rank[tail] * size + rank[head]),
        Triangles(*(_rows(size, row, column, slots[part]) for part in (lower, core, upper))),
        Triangles(*(_rows(size, column, row, by_column[part[by_column]]) for part in (upper, core, lower))),
    )


def _rows(size: int, row: Ints, column: Ints, slots: Ints) -> SparseRows:
    start = offsets(row[slots], size)
    return SparseRows(start, column[slots].astype(np.uint32), slots.astype(np.uint32))


def _eliminate(size: int, tail: Ints, head: Ints) -> tuple[Ints, int, Ints, Ints]:
    """Return the states in order, how many of them are eliminated, and the off-diagonal entries of the factors."""
    states = np.arange(size)
    tie_break = np.random.default_rng(0).permutation(size) / max(size, 1)
    row, column = tail[tail != head], head[tail != head]
    most_edges = max(MAX_CORE_GROWTH * len(row), _SMALL_CORE)
    rounds: list[tuple[Ints, Ints, Ints]] = []
    smallest = (0, states, row, column)
    operations = 0.0
    while len(row) <= most_edges and operations <= MAX_OPERATIONS:
        count = len(states)
        if len(row) <= len(smallest[2]):
            smallest = (len(rounds), states, states[row], states[column])
        if len(row) >= _DENSE_SHARE * count * (count - 1):
            if operations + count**3 / 3 > MAX_OPERATIONS:
                break
            row, column = np.nonzero(~np.eye(count, dtype=bool))
            return _join([*rounds, (states, states[row], states[column])], size)
        cost = np.bincount(row, minlength=count) * np.bincount(column, minlength=count)
        chosen = _cheap_and_apart(row, column, cost, tie_break[states])
        operations += float(cost[chosen].sum())
        touched = chosen[row] | chosen[column]
        rounds.append((states[chosen], states[row[touched]], states[column[touched]]))
        states = states[~chosen]
        row, column = _bypass(row, column, chosen)
    kept, *core = smallest
    return _join([*rounds[:kept], (core[0], core[1], core[2])], size - len(core[0]))


def _dissect(size: int, tail: Ints, head: Ints) -> tuple[Ints, int, Ints, Ints] | None:
    """Like `_eliminate`, with no core. None where that takes too much memory or work."""
    try:
        plan = plan_elimination_tree(size, tail, head, _DISSECTED_SLOTS)
    except LimitError:
        return None
    if np.square(np.diff(plan.start)).sum() > MAX_OPERATIONS:
        return None
    states = np.argsort(plan.rank)
    lower, upper = states[plan.below], states[plan.above[plan.below_slot]]
    return states, size, np.concatenate([lower, upper]), np.concatenate([upper, lower])


def _join(rounds: list[tuple[Ints, Ints, Ints]], eliminated: int) -> tuple[Ints, int, Ints, Ints]:
    states, rows, columns = (np.concatenate(parts) for parts in zip(*rounds, strict=True))
    return states, eliminated, rows, columns


def _cheap_and_apart(row: Ints, column: Ints, cost: Ints, tie_break: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The states that are among the cheapest to eliminate, and cheaper than all of their neighbours."""
    place = int(_CANDIDATE_SHARE * len(cost))
    chosen: NDArray[np.bool_] = cost <= np.partition(cost, place)[place]
    key = cost + tie_break
    chosen[np.where(key[row] > key[column], row, column)] = False
    return chosen


def _bypass(row: Ints, column: Ints, chosen: NDArray[np.bool_]) -> tuple[Ints, Ints]:
    """The edges among the other states, renumbered, with one for each way through a chosen state."""
    count = len(chosen)
    kept = np.flatnonzero(~chosen)
    place = np.cumsum(~chosen) - 1
    from_kept = ~chosen[row]
    first = _matrix(place[row[from_kept]], column[from_kept], (len(kept), count))
    then = _matrix(
        np.concatenate([kept, row[~from_kept]]),
        np.concatenate([place[kept], place[column[~from_kept]]]),
        (count, len(kept)),
    )
    product = (first @ then).tocoo()
    apart = product.row != product.col
    return product.row[apart].astype(np.int64), product.col[apart].astype(np.int64)


def _matrix(row: Ints, column: Ints, shape: tuple[int, int]) -> csr_array:
    return csr_array((np.ones(len(row), dtype=bool), (row, column)), shape=shape)
