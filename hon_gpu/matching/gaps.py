"""Fill the gaps in sightings of nodes or links with the quickest legal route."""

from typing import NamedTuple

import numpy as np

from hon_gpu.core.moves import Moves, allowed_moves
from hon_gpu.core.road_graph import Modes, RoadGraph
from hon_gpu.support.arrays import Flags, Ints, first_of_each, stable_order
from hon_gpu.support.heap import empty_heap, pop, push
from hon_gpu.support.jit import inline, kernel


class _GapGraph(NamedTuple):
    moves: Moves
    cost: Ints
    shows: Ints
    """The sighting that each link gives: its head, or its id."""
    first_start: Ints
    starts: Ints
    """By sighting, the links from which a trip that starts there goes on: those out of a node, or the link itself."""
    on_nodes: bool


class _GapSearch(NamedTuple):
    """By state."""

    seen: Ints
    """The number of the last search that reached it."""
    cost: Ints
    before: Ints
    hops: Ints
    heap: Ints
    here: Ints
    there: Ints


class GapFiller:
    """`names` numbers the links' ids, or is None for sightings of nodes. A link with no id has -1."""

    def __init__(self, roads: RoadGraph, modes: Modes, names: Ints | None, most: int) -> None:
        usable = roads.open_to(modes) & (True if names is None else names >= 0)
        moves, rows = allowed_moves(roads, modes, usable), np.flatnonzero(usable)
        cost = np.ones(len(usable)) if roads.cost_name == "steps" else roads.links[roads.cost_name].to_numpy()
        # Whole numbers for the heap, and never 0, so that of two equal routes the one with fewer links wins.
        whole = 1 + (np.nan_to_num(cost / cost[np.isfinite(cost)].max(), posinf=1) * 2**40).astype(np.int64)
        keys = (roads.tail if names is None else names)[rows]
        first = first_of_each(keys, max(len(roads.nodes), len(usable))).astype(np.int64)
        shows = roads.head if names is None else names
        self._graph = _GapGraph(moves, whole, shows, first, rows[stable_order(keys)], names is None)
        self._most = most

    def fill(self, sightings: Ints, first: Flags, gap: Flags) -> tuple[Ints, Ints]:
        """The sightings that were missed, and how many of them come before each given one.

        `first` marks where trips start, and `gap` the sightings that do not follow from the one before. A gap is filled
        only if the quickest route across it misses at most `most` sightings.
        """
        size, counts = len(self._graph.moves.link), np.zeros(len(sightings), np.int64)
        seen, cost, before, hops, here, there = np.full((6, size), -1)
        search = _GapSearch(seen, cost, before, hops, empty_heap(size + len(self._graph.moves.target)), here, there)
        missed = np.empty(int(gap.sum()) * min(self._most, 8), np.int64)
        while (found := _fill(self._graph, search, sightings, first, gap, self._most, missed, counts)) < 0:
            missed, seen[:] = np.empty(4 * len(missed), np.int64), -1
        return missed[:found], counts


@kernel
def _fill(
    graph: _GapGraph,
    search: _GapSearch,
    sightings: Ints,
    first: Flags,
    gap: Flags,
    most: int,
    missed: Ints,
    counts: Ints,
) -> int:
    """Follow the states in which the traveller may be, so that a filled route also obeys the turns at both its ends."""
    size = count = 0
    for visit in range(len(sightings)):
        if first[visit]:
            count = 0
            continue
        last, sighting = sightings[visit - 1], sightings[visit]
        onward = _onward(graph, search, count, last)
        count = 0
        if not gap[visit]:
            for index in range(onward):
                if graph.shows[graph.moves.link[search.there[index]]] == sighting:
                    search.here[count] = search.there[index]
                    count += 1
            continue
        joined = visit + 1 < len(sightings) and not first[visit + 1] and not gap[visit + 1]
        state = _quickest(graph, search, visit, onward, sighting, sightings[visit + 1] if joined else -1, most)
        if state < 0:
            continue
        search.here[0], count, counts[visit] = state, 1, search.hops[state]
        size += counts[visit]
        if size > len(missed):
            return -1
        for index in range(counts[visit]):
            state = search.before[state]
            missed[size - 1 - index] = graph.shows[graph.moves.link[state]]
    return size


@inline
def _onward(graph: _GapGraph, search: _GapSearch, count: int, last: int) -> int:
    """List in `there` the states that follow those in `here`, or if there are none the sighting `last`."""
    onward = 0
    if count == 0 and last >= 0:
        for index in range(graph.first_start[last], graph.first_start[last + 1]):
            (search.there if graph.on_nodes else search.here)[count] = graph.starts[index]
            count += 1
        if graph.on_nodes:
            return count
    for index in range(count):
        state = search.here[index]
        for move in range(graph.moves.first[state], graph.moves.first[state + 1]):
            known = False
            for other in range(onward):
                known |= search.there[other] == graph.moves.target[move]
            if not known:
                search.there[onward] = graph.moves.target[move]
                onward += 1
    return onward


@inline
def _quickest(graph: _GapGraph, search: _GapSearch, number: int, starts: int, goal: int, then: int, most: int) -> int:
    """Dijkstra's search from `there` for a state that shows `goal` and, if one can, leads on to `then`. Or -1."""
    heaped, near, second_best = starts, starts, -1
    for index in range(starts):
        state = search.there[index]
        search.seen[state], search.hops[state], search.cost[state] = number, 0, graph.cost[graph.moves.link[state]]
        push(search.heap, index, search.cost[state], state)
    # A state's cost does not depend on the move into it, so the first way to reach it is the best.
    while near:
        cost, state = pop(search.heap, heaped)
        heaped, near = heaped - 1, near - (search.hops[state] <= most)
        leads_on = then < 0
        for move in range(graph.moves.first[state], graph.moves.first[state + 1]):
            target = graph.moves.target[move]
            leads_on |= graph.shows[graph.moves.link[target]] == then
            if search.seen[target] != number:
                search.seen[target], search.before[target], search.hops[target] = number, state, search.hops[state] + 1
                search.cost[target] = cost + graph.cost[graph.moves.link[target]]
                push(search.heap, heaped, search.cost[target], target)
                heaped, near = heaped + 1, near + (search.hops[target] <= most)
        if graph.shows[graph.moves.link[state]] == goal:
            if search.hops[state] > most:
                break
            if leads_on:
                return state
            second_best = state if second_best < 0 else second_best
    return second_best
