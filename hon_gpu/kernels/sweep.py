"""Sweeps over a hierarchy: best routes from a group of sources at once, one source to a vector lane.

Forward, each vertex gets its distance and its `count` of best routes: first on the climb, which meets only a few
vertices, and then on the descent, which visits all in a fixed order. Backward, each gets its `pull`, the flow that
every one of those routes carries.
"""

from typing import Any, NamedTuple

import numpy as np

from hon_gpu.kernels.demand import Demand
from hon_gpu.kernels.heap import empty_heap, pop, push
from hon_gpu.kernels.hierarchy import Arcs, Hierarchy
from hon_gpu.kernels.jit import inline, kernel
from hon_gpu.kernels.lanes import (
    LANES,
    add,
    divide,
    empty_rows,
    equal,
    less,
    load,
    multiply,
    splat,
    store,
    total,
    where,
)
from hon_gpu.kernels.problem import FAR, Floats, Indices, Ints, check_route_counts


class _Labels(NamedTuple):
    dist: Ints
    count: Floats
    pull: Floats


class _Climb(NamedTuple):
    """The vertices that a group climbs to or has cuts at. Each has a slot, and slot 0 stands for all others."""

    slot: Indices
    vertex: Indices
    in_order: Indices
    heap: Ints
    cut: Floats
    weight: Floats


def sweep_batch(hierarchy: Hierarchy, batch: range) -> Floats:
    """The flows of these sources of the demand, as `Unpacking.unpack` takes them."""
    up, down, rank, demand = hierarchy
    size = len(rank) + 1
    sums = np.zeros(len(up.other) + len(down.other) + len(demand.source))
    slot, vertex, in_order = np.zeros((3, size), np.uint32)
    climb = _Climb(slot, vertex, in_order, empty_heap(size), empty_rows(size, np.float64), empty_rows(1, np.float64))
    _sweep(up, down, rank, demand, batch.start, batch.stop, climb, _labels(size), _labels(len(down.first)), sums)
    return check_route_counts(sums)


def _labels(rows: int) -> _Labels:
    return _Labels(empty_rows(rows, np.int64), empty_rows(rows, np.float64), empty_rows(rows, np.float64))


@kernel
def _sweep(
    up: Arcs,
    down: Arcs,
    rank: Ints,
    demand: Demand,
    start: int,
    stop: int,
    climb: _Climb,
    rising: _Labels,
    final: _Labels,
    sums: Floats,
) -> None:
    num_up, num_arcs = len(up.other), len(up.other) + len(down.other)
    for group in range(start, stop, LANES):
        lanes = min(LANES, stop - group)
        num_slots = _climb(up, rank, demand, group, lanes, climb, rising)
        overflow = _descend(down, climb.slot, rising, final)
        _load_descent(down, demand.target_weight, climb, final, sums, num_up)
        _load_climb(up, len(down.first) - 1, num_slots, climb, rising, final, sums)
        for lane in range(lanes):
            sums[num_arcs + group + lane] = rising.pull[climb.slot[demand.source[group + lane]], lane] + overflow
        for slot in range(1, num_slots):
            climb.slot[climb.vertex[slot]] = 0


@inline
def _relax(dist: Any, count: Any, via: Any, arriving: Any) -> tuple[Any, Any]:
    better, none = less(via, dist), splat(0.0)
    return where(better, via, dist), add(where(better, none, count), where(less(dist, via), none, arriving))


@inline
def _meet(climb: _Climb, rising: _Labels, rank: Ints, vertex: Any, num_slots: int, num_done: int) -> int:
    """Give the vertex a slot and a place in the queue, unless it has them. Return the number of slots."""
    if climb.slot[vertex]:
        return num_slots
    climb.slot[vertex], climb.vertex[num_slots] = num_slots, vertex
    store(rising.dist, num_slots, load(rising.dist, 0))
    store(rising.count, num_slots, splat(0.0))
    store(climb.cut, num_slots, splat(0.0))
    push(climb.heap, num_slots - num_done, rank[vertex], num_slots)
    return num_slots + 1


@inline
def _climb(up: Arcs, rank: Ints, demand: Demand, group: int, lanes: int, climb: _Climb, rising: _Labels) -> int:
    store(rising.dist, 0, splat(FAR))
    store(rising.count, 0, splat(0.0))
    store(climb.cut, 0, splat(0.0))
    store(climb.weight, 0, splat(0.0))
    num_slots = num_done = np.int64(1)
    for lane in range(lanes):
        i = group + lane
        num_slots = _meet(climb, rising, rank, demand.source[i], num_slots, num_done)
        slot = climb.slot[demand.source[i]]
        rising.dist[slot, lane], rising.count[slot, lane], climb.weight[0, lane] = 0, 1.0, demand.source_weight[i]
        for cut in range(demand.first_cut[i], demand.first_cut[i + 1]):
            num_slots = _meet(climb, rising, rank, demand.cut_target[cut], num_slots, num_done)
            climb.cut[climb.slot[demand.cut_target[cut]], lane] -= demand.cut_amount[cut]

    while num_done < num_slots:
        _, own = pop(climb.heap, num_slots - num_done)
        climb.in_order[num_done] = own
        num_done += 1
        vertex, dist, count = climb.vertex[own], load(rising.dist, own), load(rising.count, own)
        for arc in range(up.first[vertex], up.first[vertex + 1]):
            num_slots = _meet(climb, rising, rank, up.other[arc], num_slots, num_done)
            slot = climb.slot[up.other[arc]]
            via, arriving = add(dist, splat(up.cost[arc])), multiply(count, splat(up.routes[arc]))
            best, number = _relax(load(rising.dist, slot), load(rising.count, slot), via, arriving)
            store(rising.dist, slot, best)
            store(rising.count, slot, number)
    return num_slots


@inline
def _descend(down: Arcs, slot: Indices, rising: _Labels, final: _Labels) -> float:
    """Return 0, or NaN if a count has overflowed."""
    overflow = none = splat(0.0)
    for vertex in range(len(down.first) - 1):
        dist, count = load(rising.dist, slot[vertex]), load(rising.count, slot[vertex])
        for arc in range(np.uint64(down.first[vertex]), np.uint64(down.first[vertex + 1])):
            via = add(load(final.dist, down.other[arc]), splat(down.cost[arc]))
            arriving = multiply(load(final.count, down.other[arc]), splat(down.routes[arc]))
            dist, count = _relax(dist, count, via, arriving)
        store(final.dist, vertex, dist)
        store(final.count, vertex, count)
        store(final.pull, vertex, none)
        overflow = add(overflow, multiply(count, none))
    return total(overflow)


@inline
def _load_descent(down: Arcs, target_weight: Floats, climb: _Climb, final: _Labels, sums: Floats, offset: int) -> None:
    weight, none, one = load(climb.weight, 0), splat(0.0), splat(1.0)
    for place in range(len(down.first) - 2, -1, -1):
        vertex = np.uint32(place)
        dist, count = load(final.dist, vertex), load(final.count, vertex)
        wanted = add(multiply(weight, splat(target_weight[vertex])), load(climb.cut, climb.slot[vertex]))
        # An unreached vertex has no routes, and no arc or climb into it will match its distance.
        pull = add(load(final.pull, vertex), divide(wanted, where(less(count, one), one, count)))
        store(final.pull, vertex, pull)
        for arc in range(np.uint64(down.first[vertex]), np.uint64(down.first[place + 1])):
            above = down.other[arc]
            share = where(equal(add(load(final.dist, above), splat(down.cost[arc])), dist), pull, none)
            store(final.pull, above, add(load(final.pull, above), multiply(share, splat(down.routes[arc]))))
            sums[np.uint64(offset) + arc] += total(multiply(share, load(final.count, above)))


@inline
def _load_climb(
    up: Arcs, num_swept: int, num_slots: int, climb: _Climb, rising: _Labels, final: _Labels, sums: Floats
) -> None:
    none = splat(0.0)
    for position in range(num_slots - 1, 0, -1):
        own = climb.in_order[position]
        vertex, dist, count, pull = climb.vertex[own], load(rising.dist, own), load(rising.count, own), none
        if vertex < num_swept:
            pull = where(equal(dist, load(final.dist, vertex)), load(final.pull, vertex), none)
        for arc in range(up.first[vertex], up.first[vertex + 1]):
            slot = climb.slot[up.other[arc]]
            share = where(equal(add(dist, splat(up.cost[arc])), load(rising.dist, slot)), load(rising.pull, slot), none)
            pull = add(pull, multiply(share, splat(up.routes[arc])))
            sums[arc] += total(multiply(share, count))
        store(rising.pull, own, pull)
