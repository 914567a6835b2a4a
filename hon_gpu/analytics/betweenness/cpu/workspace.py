"""The working memory of a sweep: a row of labels for each vertex, with one lane for each source of a group."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hon_gpu.analytics.betweenness.hierarchy import ShortcutHierarchy
from hon_gpu.support.arrays import Bytes, Floats, Indices
from hon_gpu.support.jit import inline
from hon_gpu.support.lanes import add, empty_rows, multiply, store, total, vector_makers

LANES = 16
"""More would push the top's labels out of the cache."""
ONE = np.uint64(1)

load, splat, to_mask = vector_makers(LANES)


class Work(NamedTuple):
    dist: NDArray[np.int32 | np.int64]
    routes: Floats
    dependency: Floats
    unit: Floats
    """The dependency that a target of weight 1 gives its row."""
    weight: Floats
    weight_of: Indices
    """The total weight of each set of the first eight lanes, by its bits, and then of the other eight."""
    senders: Indices
    """For each arc into a leaf, the weight of the batch's sources to which it was the only best one."""
    tied: NDArray[np.uint64]
    """The leaves of a block whose arcs tie, each with its first arc in the upper 32 bits."""
    tight: Indices
    tight_lanes: NDArray[np.uint16]
    is_met: Bytes
    any_met: NDArray[np.uint64]
    """The same flags, eight at a time."""
    met: Indices
    last_twin: Indices
    earlier_twin: Indices
    """For each block, a linked list of the vertices met whose twin lies in it. Each is stored as 1 more."""


def new_work(hierarchy: ShortcutHierarchy) -> Work:
    num_arcs, num_upward = len(hierarchy.arcs), len(hierarchy.twin)
    rows = int(hierarchy.first_vertex[1] + np.diff(hierarchy.first_vertex[1:]).max(initial=0))
    any_met = np.zeros(num_upward // 8 + 1, np.uint64)
    work = Work(
        dist=empty_rows(rows, hierarchy.far.dtype, LANES),
        routes=empty_rows(rows, np.float64, LANES),
        dependency=empty_rows(rows, np.float64, LANES),
        unit=empty_rows(rows, np.float64, LANES),
        weight=empty_rows(1, np.float64, LANES),
        weight_of=np.zeros(2 * 256, np.uint32),
        senders=np.zeros(num_arcs, np.uint32),
        tied=np.empty(rows + 1, np.uint64),
        tight=np.empty(num_arcs + 1, np.uint32),
        tight_lanes=np.empty(num_arcs + 1, np.uint16),
        is_met=any_met.view(np.uint8),
        any_met=any_met,
        met=np.empty(num_upward, np.uint32),
        last_twin=np.zeros(len(hierarchy.first_vertex), np.uint32),
        earlier_twin=np.empty(num_upward, np.uint32),
    )
    work.dist[:num_upward] = hierarchy.far
    return work


@inline
def cost_of(arc: Any, work: Work) -> Any:
    return splat(work.dist.dtype.type(arc.cost))


@inline
def via(arc: Any, work: Work) -> Any:
    """The distance to an arc's head, by way of it."""
    return add(load(work.dist, arc.tail), cost_of(arc, work))


@inline
def load_arc(hierarchy: ShortcutHierarchy, number: Any, share: Any, work: Work, sums: Floats) -> None:
    """`share` is the dependency of the arc's head, in the lanes in which the arc is tight."""
    tail = hierarchy.arcs[number].tail
    store(work.dependency, tail, add(load(work.dependency, tail), multiply(share, splat(hierarchy.routes[number]))))
    sums[number] += total(multiply(share, load(work.routes, tail)))
