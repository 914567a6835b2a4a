"""The likeliest route of a GPS track, by Viterbi's algorithm on a hidden Markov model.

The hidden state is a place on a link. Costs are negative log-probabilities:

- A point at distance d from the place costs as in Student's t with the scale `error`, and at most OUTLIER.
- A move costs its turns and links, and its detour (its length less the distance that it gains) over a scale that grows
  with the step.

The cost of a move is a sum along its route. So one A* search from all the hypotheses at once makes a whole step of
Viterbi's algorithm, where a search from each would be usual. A hypothesis may also stay where it is, which explains
standing still and outliers, or start anew at the cost CUT.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hon_gpu.matching.points import (
    CLOSE,
    REACH,
    SPACING,
    UNMATCHED,
    Candidates,
    Tracks,
    find_candidates,
    measure,
    miss_cost,
    norm,
)
from hon_gpu.matching.road_map import Segments
from hon_gpu.support.arrays import Flags, Ints
from hon_gpu.support.heap import empty_heap, pop, push
from hon_gpu.support.jit import inline, kernel
from hon_gpu.support.lanes import prefetch

OUTLIER = 12.0
CUT = 30.0
BEAM = 24.0
"""A hypothesis that costs this much more than the best one is dropped."""
MOVE_BEAM = 12.0
"""The same for one that explains its point without a cut. The others are the rarer, and need longer to pay off."""
DETOUR_PER_METRE = 0.1
DETOUR_PER_SECOND = 0.5
TOP_SPEED = 70.0
LONGEST_STEP = 20_000.0
MOST_MISSED, LONGEST_MISSED = 3, 30.0
"""After more unmatched points in a row, over more seconds, the traveller was off the network."""


_MOST_CANDIDATES, _MOST_HYPOTHESES = 48, 256
_KEY = float(1 << 24)


def _record(floats: str, ints: str) -> np.dtype[Any]:
    return np.dtype([(name, "f8") for name in floats.split()] + [(name, "i8") for name in ints.split()])


_CANDIDATE = _record("x y offset distance cost", "piece link next")
_HYPOTHESIS = _record("x y offset cost elapsed", "state piece trail missed entered")
"""`entered` says how a new one came about: by the search's label of its state, or else along the link of `trail`."""
_LABEL = _record("cost room", "search settled before trail hops")
"""The best way to a state's start. `room` is the metres left at TOP_SPEED, and `trail` that of the way's source."""
_STEP = np.dtype([("offset", "f4"), *((name, "i4") for name in ("before", "link", "point", "piece", "begins"))])
"""The hypotheses share their past as a tree of steps: a link that was entered (point -1), or a point's place."""


class Workspace(NamedTuple):
    """One thread's memory."""

    candidates: NDArray[Any]
    old: NDArray[Any]
    new: NDArray[Any]
    labels: NDArray[Any]
    first_candidate: Ints
    heap: Ints
    trail: NDArray[Any]
    counts: Ints
    """The searches made, the steps in the trail, the items in the heap, and the new hypotheses."""

    @classmethod
    def of(cls, roads: Segments, steps: int) -> "Workspace":
        return cls(
            np.zeros(_MOST_CANDIDATES, _CANDIDATE),
            np.zeros(_MOST_HYPOTHESES, _HYPOTHESIS),
            np.zeros(_MOST_HYPOTHESES, _HYPOTHESIS),
            np.zeros(len(roads.moves.link), _LABEL),
            np.full(len(roads.links), -1),
            empty_heap(len(roads.turns) + 2 * _MOST_HYPOTHESES * int(np.diff(roads.moves.first).max())),
            np.empty(steps, _STEP),
            np.zeros(4, np.int64),
        )

    @property
    def trail_is_full(self) -> bool:
        return bool(self.counts[_STEPS] == len(self.trail))


_SEARCHES, _STEPS, _HEAPED, _NEW = range(4)


class _Aim(NamedTuple):
    """The point to be explained."""

    x: float
    y: float
    error: float
    per_metre: float
    """The cost of a metre of detour."""
    candidates: int


@kernel
def match_tracks(
    roads: Segments, tracks: Tracks, work: Workspace, places: Candidates, route: Ints, begins: Flags
) -> int:
    """Fill `places` and the links of the routes, and return their number, or -1 if `route` or the trail is too short.

    `begins` marks the first link of each route. A track that is cut has several.
    """
    size = 0
    for track in range(len(tracks.start)):
        start, stop, error = tracks.start[track], tracks.stop[track], tracks.error[track]
        last = _decode(roads, tracks, work, places, start, stop, error)
        size = _write_route(work.trail, last, places, route, begins, size)
        if size < 0 or work.counts[_STEPS] == len(work.trail):
            return -1
        measure(roads, tracks, places, route, begins, size, start, stop, error)
    return size


@kernel
def _decode(
    roads: Segments, tracks: Tracks, work: Workspace, places: Candidates, start: int, stop: int, error: float
) -> int:
    """Return the last step of the best hypothesis."""
    nowhere = work.old[0]
    nowhere.state, nowhere.trail, nowhere.cost, nowhere.missed, nowhere.elapsed = -1, -1, 0.0, 0, 0.0
    work.counts[_STEPS], count, last, seconds = 0, 1, start, 0.0
    for point in range(start, stop):
        x, y = tracks.x[point], tracks.y[point]
        step = norm(x - tracks.x[last], y - tracks.y[last])
        seconds += tracks.seconds[point]
        if start < point < stop - 1 and step < SPACING * error:
            places.piece[point] = CLOSE
            continue
        places.visit[point], places.piece[point] = UNMATCHED, 0
        pause = min(tracks.seconds[point], 120.0) if tracks.seconds[point] > 0 else 0.0
        scale = error + DETOUR_PER_METRE * step + DETOUR_PER_SECOND * pause
        aim = _Aim(x, y, error, 1 / scale, find_candidates(roads, work.candidates, x, y, error))
        for index in range(count):
            work.old[index].elapsed += seconds
        count = _advance(roads, work, aim, count, point)
        last, seconds = point, 0.0
        if work.counts[_STEPS] == len(work.trail):
            return -1
    return int(work.old[_best(work.old, count)].trail)


@inline
def _advance(roads: Segments, work: Workspace, aim: _Aim, count: int, point: int) -> int:
    """One step of Viterbi's algorithm, from `count` old hypotheses. Return the number of those that replace them."""
    old, new = work.old, work.new
    work.counts[_SEARCHES] += 1
    work.counts[_HEAPED], work.counts[_NEW] = 0, aim.candidates
    for slot in range(aim.candidates):
        candidate = work.candidates[slot]
        candidate.next, work.first_candidate[candidate.link] = work.first_candidate[candidate.link], slot
        new[slot].cost = np.inf
    # The best hypothesis costs 0, so calling the point an outlier gives a first bound.
    _search(roads, work, aim, count, OUTLIER + BEAM)
    for slot in range(aim.candidates):
        work.first_candidate[work.candidates[slot].link] = -1

    origin, fare = _best(old, count), CUT
    for index in range(count):
        if old[index].state < 0:
            origin, fare = index, old[index].cost
    best = OUTLIER
    for slot in range(work.counts[_NEW]):
        best = min(best, new[slot].cost)
    for slot in range(aim.candidates):
        if fare + work.candidates[slot].cost < new[slot].cost:
            _settle(new[slot], work.candidates[slot], work.candidates[slot].link, fare, old[origin].trail, -1)
            best = min(best, new[slot].cost)
    moved = work.counts[_NEW]
    best = min(best, _stay(work, aim, count, best + BEAM))

    count = 0
    for slot in range(work.counts[_NEW]):
        hypothesis = new[slot]
        if hypothesis.cost > best + (MOVE_BEAM if hypothesis.missed == 0 <= hypothesis.entered else BEAM):
            continue
        if slot < moved and hypothesis.entered > 0:
            hypothesis.trail = _record_way(roads, work, hypothesis.state)
        if hypothesis.missed == 0:
            link = roads.moves.link[hypothesis.state]
            hypothesis.trail = _record_step(work, hypothesis.trail, link)
            step = work.trail[hypothesis.trail]
            step.point, step.piece, step.offset = point, hypothesis.piece, hypothesis.offset
            step.begins = hypothesis.entered < 0
        hypothesis.cost -= best
        old[count] = hypothesis
        count += 1
    return count


@inline
def _stay(work: Workspace, aim: _Aim, count: int, limit: float) -> float:
    """Add the hypotheses that the traveller has not moved, or that the point is wrong. Return their least cost."""
    best = np.inf
    for index in range(count):
        before = work.old[index]
        distance = norm(aim.x - before.x, aim.y - before.y)
        near = before.state >= 0 and distance <= REACH * aim.error
        cost = before.cost + (miss_cost(distance, aim.error) if near else OUTLIER)
        # The last slot is kept for the best, so that one always goes on.
        if cost <= limit and work.counts[_NEW] < len(work.new) - (before.cost > 0):
            work.new[work.counts[_NEW]] = before
            after = work.new[work.counts[_NEW]]
            after.cost, after.entered = cost, 0
            after.missed, after.elapsed = (0, 0.0) if near else (before.missed + 1, before.elapsed)
            work.counts[_NEW] += 1
            best = min(best, cost)
    return best


@kernel
def _search(roads: Segments, work: Workspace, aim: _Aim, count: int, limit: float) -> None:
    """Find the cheapest way to each candidate. A label's cost has the detour so far, which never falls along a way."""
    if aim.candidates == 0:
        return
    for index in range(count):
        source = work.old[index]
        straight = norm(aim.x - source.x, aim.y - source.y)
        if source.state < 0 or straight > LONGEST_STEP:
            continue
        was_off = source.missed > MOST_MISSED and not source.elapsed <= LONGEST_MISSED
        room = 2 * REACH * aim.error + (0.0 if was_off else TOP_SPEED * source.elapsed)
        room = np.inf if math.isnan(room) else room
        # Less the usual cost of such a distance, or else a long step would lose against calling its point an outlier.
        cost = source.cost - straight * (aim.per_metre + roads.usual_rate)
        limit = _follow(roads, work, aim, source.state, source.offset, cost, room, source.trail, 0, limit, limit)
        back, piece = roads.turn_back[source.state], roads.pieces[source.piece]
        if back >= 0 and (aim.x - source.x) * piece.east + (aim.y - source.y) * piece.north < 0:
            state, cost = roads.moves.target[back], cost + roads.turns[back].cost
            link = roads.moves.link[state]
            offset = max(roads.links[link].length - source.offset, 0.0)
            limit = _follow(
                roads, work, aim, state, offset, cost, room, _record_step(work, source.trail, link), 0, limit, limit
            )
    worth = _worth_searching(work, aim, limit)
    while work.counts[_HEAPED]:
        key, state = pop(work.heap, work.counts[_HEAPED])
        work.counts[_HEAPED] -= 1
        label = work.labels[state]
        if key > worth * _KEY:
            break
        if not label.settled:
            label.settled = 1
            limit = _follow(roads, work, aim, state, 0.0, label.cost, label.room, label.trail, label.hops, limit, worth)
            if work.first_candidate[roads.moves.link[state]] >= 0:
                worth = _worth_searching(work, aim, limit)


@inline
def _follow(
    roads: Segments,
    work: Workspace,
    aim: _Aim,
    state: int,
    offset: float,
    cost: float,
    room: float,
    trail: int,
    hops: int,
    limit: float,
    worth: float,
) -> float:
    """Go along a link from `offset`: reach its candidates, and label the next states. Return the new bound on costs."""
    link = roads.moves.link[state]
    rate = aim.per_metre + roads.links[link].rate
    slot = work.first_candidate[link]
    while slot >= 0:
        candidate = work.candidates[slot]
        ahead = candidate.offset - offset
        arrival = cost + ahead * rate + candidate.distance * aim.per_metre
        if 0 <= ahead <= room and arrival + candidate.cost <= limit:
            # Within a banned window, the same place is another hypothesis.
            if state != link and work.counts[_NEW] < len(work.new) // 2:
                slot = work.counts[_NEW]
                work.new[slot].cost = np.inf
                work.counts[_NEW] += 1
            if arrival + candidate.cost < work.new[slot].cost:
                _settle(work.new[slot], candidate, state, arrival, trail, hops)
                limit = min(limit, arrival + candidate.cost + MOVE_BEAM)
        slot = candidate.next
    ahead = max(roads.links[link].length - offset, 0.0)
    if ahead > room:
        return limit
    for move in range(roads.moves.first[state], roads.moves.first[state + 1]):
        turn = roads.turns[move]
        onward, left = cost + ahead * rate + turn.cost, norm(aim.x - turn.x, aim.y - turn.y)
        key = onward + left * aim.per_metre + max(left - REACH * aim.error, 0.0) * roads.least_rate
        if key > min(limit, worth):
            continue
        target = roads.moves.target[move]
        label = work.labels[target]
        if label.search != work.counts[_SEARCHES] or not (label.settled or label.cost <= onward):
            label.cost, label.room, label.search, label.settled = onward, room - ahead, work.counts[_SEARCHES], 0
            label.before, label.trail, label.hops = state, trail, hops + 1
            push(work.heap, work.counts[_HEAPED], int(key * _KEY), target)
            work.counts[_HEAPED] += 1
            # A search mostly waits for memory. Nearly every state has the number of its link.
            prefetch(roads.links, target)
            prefetch(work.first_candidate, target)
            prefetch(roads.turns, roads.moves.first[target])
            prefetch(roads.moves.target, roads.moves.first[target])
            prefetch(roads.moves.link, target)
    return limit


@inline
def _worth_searching(work: Workspace, aim: _Aim, limit: float) -> float:
    """The highest cost of a way that could still improve on some candidate."""
    worth = -np.inf
    for slot in range(aim.candidates):
        worth = max(worth, min(work.new[slot].cost, limit) - work.candidates[slot].cost)
    return worth


@inline
def _settle(hypothesis: Any, candidate: Any, state: int, cost: float, trail: int, entered: int) -> None:
    hypothesis.x, hypothesis.y, hypothesis.offset = candidate.x, candidate.y, candidate.offset
    hypothesis.state, hypothesis.piece, hypothesis.cost = state, candidate.piece, cost + candidate.cost
    hypothesis.trail, hypothesis.entered, hypothesis.missed, hypothesis.elapsed = trail, entered, 0, 0.0


@inline
def _record_step(work: Workspace, before: int, link: int) -> int:
    """A full trail is written over at its end, and the caller starts again with a longer one."""
    index = min(work.counts[_STEPS], len(work.trail) - 1)
    step = work.trail[index]
    step.before, step.link, step.point, step.begins = before, link, -1, 0
    work.counts[_STEPS] = index + 1
    return int(index)


@inline
def _record_way(roads: Segments, work: Workspace, state: int) -> int:
    """Copy the way to a state from the labels to the trail, and return its last step."""
    last = work.labels[state].trail
    hops = work.labels[state].hops
    for _ in range(hops):
        last = _record_step(work, last, -1)
    for index in range(last, max(last - hops, -1), -1):
        work.trail[index].link, state = roads.moves.link[state], work.labels[state].before
    return int(last)


@inline
def _write_route(trail: NDArray[Any], last: int, places: Candidates, route: Ints, begins: Flags, size: int) -> int:
    first = -1
    while last >= 0:
        before = trail[last].before
        trail[last].before, first, last = first, last, before
    while first >= 0:
        step = trail[first]
        if step.point < 0 or step.begins:
            if size == len(route):
                return -1
            route[size], begins[size] = step.link, step.begins
            size += 1
        if step.point >= 0:
            places.visit[step.point], places.offset[step.point] = size - 1, step.offset
            places.piece[step.point] = step.piece
        first = step.before
    return size


@inline
def _best(hypotheses: NDArray[Any], count: int) -> int:
    best = 0
    for index in range(count):
        best = index if hypotheses[index].cost < hypotheses[best].cost else best
    return best
