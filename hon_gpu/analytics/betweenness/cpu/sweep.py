"""Brandes's accumulation on PHAST's sweeps, from a group of sources at once, one source to a vector lane.

PHAST (Delling, Goldberg, Nowatzyk and Werneck, 2013) finds all distances from a source by an upward search, which meets
only a few vertices, and one linear sweep of the downward graph. Here the search and each block of the sweep take the
same passes. The first finds the distances. The second lists the *tight* arcs, which lie on a best route in some lane,
and the others follow only those. Forward, each vertex gets its number of best `routes`, and backward its `dependency`
for each of them, as in brandes.py. An arc counts as often as the routes that it stands for.

A pass over a block is one loop with no branch: most vertices have too few arcs for a loop of their own to pay. A
block's leaves are swept with it only near the sources, where they may have a twin or an exclusion. Else see leaves.py.
"""

from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from hon_gpu.analytics.betweenness.cpu.leaves import serve_leaves, settle_senders, weigh_lanes
from hon_gpu.analytics.betweenness.cpu.workspace import (
    LANES,
    ONE,
    Work,
    cost_of,
    load,
    load_arc,
    new_work,
    splat,
    to_mask,
    via,
)
from hon_gpu.analytics.betweenness.hierarchy import ShortcutHierarchy
from hon_gpu.analytics.betweenness.problem import check_route_counts
from hon_gpu.support.arrays import Floats, Indices
from hon_gpu.support.jit import inline, kernel
from hon_gpu.support.lanes import add, divide, equal, least, less, multiply, store, to_bits, total, where


def sweep_batch(hierarchy: ShortcutHierarchy, batch: range, spare: SimpleQueue[Work] | None = None) -> Floats:
    """The flows of these sources of the demand, as `Unpacking.unpack` takes them.

    A sweep leaves its `Work` clean, and puts it in `spare` for the next batch: paging it in anew is slow.
    """
    sums, spare = np.zeros(len(hierarchy.arcs) + len(hierarchy.demand.source)), spare or SimpleQueue()
    try:
        work = spare.get_nowait()
    except Empty:
        work = new_work(hierarchy)
    _sweep(hierarchy, batch.start, batch.stop, work, sums)
    spare.put(work)
    return check_route_counts(sums)


@kernel
def _sweep(hierarchy: ShortcutHierarchy, start: int, stop: int, work: Work, sums: Floats) -> None:
    demand, num_blocks = hierarchy.demand, len(hierarchy.first_vertex) - 1
    for group in range(start, stop, LANES):
        sources = demand.source[group : min(group + LANES, stop)]
        num_met, num_upward_arcs = search_upward(hierarchy, sources, work)
        store(work.weight, 0, splat(0.0))
        for lane in range(len(sources)):
            work.weight[0, lane] = demand.source_weight[group + lane]
        weigh_lanes(work)

        overflow, num_kept, reaches_top = 0.0, num_upward_arcs, work.last_twin[0] != 0
        for block in range(num_blocks):
            if not is_reached(hierarchy, block, reaches_top, work):
                continue
            whole = block == 0 or work.last_twin[block] != 0 or _has_exclusion(hierarchy, block, group, len(sources))
            label_block(hierarchy, block, whole, work)
            num_tight = _count_block(hierarchy, block, whole, num_kept, work)
            overflow += _share_demand(hierarchy, block, whole, group, len(sources), work)
            if not whole:
                overflow += serve_leaves(hierarchy, block, work, sums)
            if block == 0:
                num_kept = num_tight
            else:
                _load_arcs(hierarchy, num_kept, num_tight, work, sums)
                _hand_to_upward(hierarchy, block, work)
        _load_arcs(hierarchy, num_upward_arcs, num_kept, work, sums)
        _hand_to_upward(hierarchy, 0, work)
        _load_arcs(hierarchy, np.uint64(0), num_upward_arcs, work, sums)

        for lane in range(len(sources)):
            sums[len(hierarchy.arcs) + group + lane] = work.dependency[sources[lane], lane] + overflow
        for place in range(num_met):
            store(work.dist, work.met[place], splat(hierarchy.far))
    settle_senders(hierarchy, work, sums)


@inline
def is_reached(hierarchy: ShortcutHierarchy, block: int, reaches_top: bool, work: Work) -> bool:
    """Whether a block needs its sweep. So does the top wherever a block that reads it does."""
    if block > 0 or reaches_top:
        return bool(work.last_twin[block] != 0 or (reaches_top and block < hierarchy.num_fed))
    for fed in range(1, hierarchy.num_fed):  # noqa: SIM110
        if work.last_twin[fed]:
            return True
    return False


@inline
def _has_exclusion(hierarchy: ShortcutHierarchy, block: int, group: int, lanes: int) -> bool:
    demand = hierarchy.demand
    for exclusion in range(demand.first_exclusion[group], demand.first_exclusion[group + lanes]):
        if hierarchy.first_vertex[block] <= demand.excluded_target[exclusion] < hierarchy.first_vertex[block + 1]:
            return True
    return False


@inline
def rows_of(hierarchy: ShortcutHierarchy, block: int, whole: bool) -> tuple[Any, Any]:
    """Of the `whole` block, or of all but its leaves."""
    first = np.uint64(hierarchy.first_vertex[min(block, 1)])
    end = hierarchy.first_vertex[block + 1] if whole else hierarchy.first_leaf[block, 0]
    return first, first + np.uint64(end - hierarchy.first_vertex[block])


@inline
def _arcs_of(hierarchy: ShortcutHierarchy, block: int, whole: bool) -> tuple[Any, Any]:
    end = hierarchy.first_arc[block + 1] if whole else hierarchy.first_leaf_arc[block, 0]
    return np.uint64(hierarchy.first_arc[block]), np.uint64(end)


@inline
def search_upward(hierarchy: ShortcutHierarchy, sources: Indices, work: Work) -> tuple[Any, Any]:
    """Label all that lies above the sources. Return the numbers of those vertices, and of their tight arcs."""
    for lane in range(len(sources)):
        work.dist[sources[lane], lane], work.is_met[sources[lane]] = 0, 1
    num_met = num_tried = num_tight = np.uint64(0)
    for eight in range(len(work.any_met)):
        if not work.any_met[eight]:
            continue
        for vertex in range(np.uint64(8 * eight), np.uint64(8 * eight + 8)):
            if work.is_met[vertex]:
                work.is_met[vertex], work.met[num_met] = 0, vertex
                num_met += ONE
                num_tried = _search_from(hierarchy, vertex, num_tried, work)
    for place in range(num_tried):
        num_tight = _list_if_tight(hierarchy, np.uint64(work.tight[place]), num_tight, work)
    for lane in range(len(sources)):
        work.routes[sources[lane], lane] = 1.0
    _count_routes(hierarchy, np.uint64(0), num_tight, work)
    return num_met, num_tight


@inline
def _search_from(hierarchy: ShortcutHierarchy, vertex: Any, num_tried: Any, work: Work) -> Any:
    """Also list the arcs that are tight so far, and return the length of that list."""
    store(work.routes, vertex, splat(0.0))
    store(work.dependency, vertex, splat(0.0))
    if hierarchy.twin[vertex]:
        block = hierarchy.twin_block[vertex]
        work.earlier_twin[vertex], work.last_twin[block] = work.last_twin[block], vertex + ONE
    here = load(work.dist, vertex)
    for number in range(np.uint64(hierarchy.first_up[vertex]), np.uint64(hierarchy.first_up[vertex + ONE])):
        arc = hierarchy.arcs[number]
        head, onward, known = arc.head, add(here, cost_of(arc, work)), load(work.dist, arc.head)
        worse = less(known, onward)
        store(work.dist, head, least(known, onward))
        work.is_met[head], work.tight[num_tried] = 1, number
        num_tried += np.uint64(to_bits(worse) != 2**LANES - 1)
    return num_tried


@inline
def label_block(hierarchy: ShortcutHierarchy, block: int, whole: bool, work: Work) -> None:
    first_row, end_row = rows_of(hierarchy, block, whole)
    for row in range(first_row, end_row):
        store(work.dist, row, splat(hierarchy.far))
    link = np.uint64(work.last_twin[block])
    while link:
        store(work.dist, hierarchy.twin[link - ONE], load(work.dist, link - ONE))
        link = np.uint64(work.earlier_twin[link - ONE])
    first_arc, end_arc = _arcs_of(hierarchy, block, whole)
    for number in range(first_arc, end_arc):
        arc = hierarchy.arcs[number]
        store(work.dist, arc.head, least(via(arc, work), load(work.dist, arc.head)))


@inline
def _count_block(hierarchy: ShortcutHierarchy, block: int, whole: bool, first_tight: Any, work: Work) -> Any:
    """Count the routes along the block's tight arcs, which it lists from `first_tight` on. Return where they end."""
    (first_arc, end_arc), num_tight = _arcs_of(hierarchy, block, whole), first_tight
    for number in range(first_arc, end_arc):
        num_tight = _list_if_tight(hierarchy, number, num_tight, work)
    first_row, end_row = rows_of(hierarchy, block, whole)
    for row in range(first_row, end_row):
        store(work.routes, row, splat(0.0))
    link = np.uint64(work.last_twin[block])
    while link:
        _copy_where_as_near(work.routes, link - ONE, hierarchy.twin[link - ONE], work)
        link = np.uint64(work.earlier_twin[link - ONE])
    _count_routes(hierarchy, first_tight, num_tight, work)
    return num_tight


@inline
def _hand_to_upward(hierarchy: ShortcutHierarchy, block: int, work: Work) -> None:
    link, work.last_twin[block] = np.uint64(work.last_twin[block]), 0
    while link:
        _copy_where_as_near(work.dependency, hierarchy.twin[link - ONE], link - ONE, work)
        link = np.uint64(work.earlier_twin[link - ONE])


@inline
def _copy_where_as_near(labels: Floats, giver: Any, taker: Any, work: Work) -> None:
    """A route turns from upward to downward only where that is a best way to the vertex."""
    store(labels, taker, where(equal(load(work.dist, giver), load(work.dist, taker)), load(labels, giver), splat(0.0)))


@inline
def _list_if_tight(hierarchy: ShortcutHierarchy, number: Any, num_tight: Any, work: Work) -> Any:
    arc = hierarchy.arcs[number]
    lanes = to_bits(equal(via(arc, work), load(work.dist, arc.head)))
    work.tight[num_tight], work.tight_lanes[num_tight] = number, lanes
    return num_tight + np.uint64(lanes != 0)


@inline
def _count_routes(hierarchy: ShortcutHierarchy, first: Any, end: Any, work: Work) -> None:
    for place in range(first, end):
        number = work.tight[place]
        tail, head = hierarchy.arcs[number].tail, hierarchy.arcs[number].head
        arriving = multiply(load(work.routes, tail), splat(hierarchy.routes[number]))
        arriving = where(to_mask(work.tight_lanes[place]), arriving, splat(0.0))
        store(work.routes, head, add(load(work.routes, head), arriving))


@inline
def _share_demand(hierarchy: ShortcutHierarchy, block: int, whole: bool, group: int, lanes: int, work: Work) -> float:
    """Start each dependency at the vertex's demand for each route. Return 0, or NaN if a count has overflowed."""
    demand, first, end = hierarchy.demand, hierarchy.first_vertex[block], hierarchy.first_vertex[block + 1]
    first_row, end_row = rows_of(hierarchy, block, whole)
    shift = np.uint64(first) - first_row
    overflow, weight, one = splat(0.0), load(work.weight, 0), splat(1.0)
    for row in range(first_row, end_row):
        routes, unit = load(work.routes, row), weight
        # Division is slow, and most vertices have one best route. An unreached one has none, and no tight arc either.
        if to_bits(less(one, routes)):
            unit = divide(weight, where(less(routes, one), one, routes))
            overflow = add(overflow, multiply(routes, splat(0.0)))
        store(work.unit, row, unit)
        store(work.dependency, row, multiply(unit, splat(demand.target_weight[row + shift])))
    for lane in range(lanes):
        for exclusion in range(demand.first_exclusion[group + lane], demand.first_exclusion[group + lane + 1]):
            target = demand.excluded_target[exclusion]
            if first <= target < end:
                left = work.weight[0, lane] * demand.target_weight[target] - demand.excluded_amount[exclusion]
                work.dependency[target - shift, lane] = left / max(work.routes[target - shift, lane], 1.0)
    return float(total(overflow))


@inline
def _load_arcs(hierarchy: ShortcutHierarchy, first: Any, end: Any, work: Work, sums: Floats) -> None:
    while end > first:
        end -= ONE
        number = work.tight[end]
        share = where(to_mask(work.tight_lanes[end]), load(work.dependency, hierarchy.arcs[number].head), splat(0.0))
        load_arc(hierarchy, number, share, work, sums)
