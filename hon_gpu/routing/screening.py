"""Find the closures worth working out in full. The busiest links are often not the worst, since they have detours."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.routing.assignment import Assignment
from hon_gpu.routing.closure_batches import ClosureBatches
from hon_gpu.routing.loading import Loading
from hon_gpu.support.arrays import Flags, Floats, Ints, among, distinct, offsets, stable_order, sum_by
from hon_gpu.support.heap import empty_heap, pop, push
from hon_gpu.support.jit import THREADS, kernel
from hon_gpu.support.progress import silenced, task

_SAME_TRAFFIC, _NEAR_TIE = 0.98, 0.05
_MOST_SETTLED = 5_000
"""A link with no bypass among this many nodes is taken to have none."""
_SETTLED_BACKWARDS, _SEARCHES_A_CALL = 500, 500
_GIVEN_UP, _NO_WAY = -1, -2
_PENALISED_LOADINGS, _MOST_PENALTY = 3, 1e6
_AFFORDABLE_EDGES = 3_000_000
"""Edges × closures, up to which every stretch gets its loading."""


class Stretches(NamedTuple):
    """The links that may stand for a stretch of road with traffic, each with that stretch, its end nodes and cost."""

    link: Ints
    stretch: Ints
    start: Ints
    end: Ints
    cost: Floats


def stretches(before: Loading, group: Ints, usable: Ints, costs: Floats) -> Stretches:
    """Each stretch of road is closed once.

    Two links are one stretch if nearly all trips on either take the turn between them. Links of one `group` close
    together. A junction within a stretch may offer a way round only some of it, so each section between junctions
    puts a link forward: the one that most trips pass from end to end.
    """
    side, size = before.side, len(before.volumes)
    turning = (side.previous >= 0) & (side.link >= 0)
    turns = csr_array(
        (before.edge_volumes[turning], (side.previous[turning], side.link[turning])), (size, size)
    ).tocoo()
    same = turns.data > _SAME_TRAFFIC * np.maximum(before.volumes[turns.row], before.volumes[turns.col])
    first = usable[np.unique(group, return_index=True)[1]][group]

    def runs(joining: Flags) -> Ints:
        joined = np.append(turns.row[joining], usable), np.append(turns.col[joining], first)
        return np.asarray(connected_components(csr_array((np.ones(len(joined[0])), joined), (size, size)), False)[1])

    stretch, section = runs(same), runs(same & (_neighbours(side.whole, usable)[side.whole.tail[turns.col]] <= 2))
    passing = np.minimum(turns.sum(axis=0), turns.sum(axis=1)) / before.volumes.max(initial=1e-300)
    links = np.lexsort((-before.volumes.round(6), -passing.round(8)))
    links = links[before.volumes[links] > 1e-6 * before.volumes.max(initial=0)]
    links, roads = links[np.sort(np.unique(section[links], return_index=True)[1])], side.whole
    start, end = np.zeros((2, size), dtype=np.int64)
    for ends, nodes, inner in ((start, roads.tail, turns.col[same]), (end, roads.head, turns.row[same])):
        outer = np.flatnonzero(np.bincount(inner, minlength=size) == 0)
        ends[stretch], ends[stretch[outer]] = nodes, nodes[outer]
    own = stretch[links]
    return Stretches(links, own, start[own], end[own], sum_by(stretch, np.nan_to_num(costs), size)[own])


def _neighbours(roads: RoadGraph, links: Ints) -> Ints:
    size, tail, head = len(roads.nodes), roads.tail[links], roads.head[links]
    return np.bincount(distinct(np.append(tail * size + head, head * size + tail)) // size, minlength=size)


def weakest_links(before: Loading, closed: Stretches, losses: Floats) -> tuple[Ints, Floats]:
    """The link of each stretch whose closure would cost most, and that cost. Near ties go to the first."""
    side, graph = before.side, before.side.routes.graph
    # A trip that is given its first or last link moves to another if that is closed.
    links = np.arange(len(graph.open))
    pinned = among(graph.tail, graph.from_link(links)) | among(graph.head, graph.to_link(links))
    moving = sum_by(np.maximum(side.link, side.previous)[pinned], before.edge_volumes[pinned], len(before.volumes))
    felt = losses * (1 - moving[closed.link] / before.volumes[closed.link]).clip(min=0)
    felt[np.unique(closed.stretch, return_index=True)[1]] *= 1 + _NEAR_TIE
    order = np.argsort(-felt, kind="stable")
    rows = np.sort(order[np.unique(closed.stretch[order], return_index=True)[1]])
    return closed.link[rows], losses[rows]


def bypass_losses(
    before: Loading, closed: Stretches, costs: Floats, stranding: float, volumes_under: Callable[[Floats], Floats]
) -> Floats:
    """Each stretch's volume times the extra cost of the best way round it. Trips that turn off sooner lose less.

    `volumes_under(penalties)` loads the demand with so much less utility on each link.
    """
    roads, usable = before.side.whole, np.flatnonzero(before.side.usable)
    unit = costs[usable].mean() / 1000 or 1.0
    searches = np.column_stack([closed.start, closed.end, roads.tail[closed.link], roads.head[closed.link]])
    whole_costs = (costs[usable] / unit).astype(np.int64)
    found = bypass_costs(len(roads.nodes), roads.tail[usable], roads.head[usable], whole_costs, searches)
    extra, volumes = (found * unit - closed.cost).clip(0, stranding), before.volumes[closed.link]
    losses = volumes * extra
    if len(blocked := np.flatnonzero(found < 0)):
        # Most trips on a road with no way round it, such as one side of a dual carriageway, can still turn off sooner.
        usual = np.median(extra[found >= 0]) if (found >= 0).any() else stranding
        entering = before.parts[0].utility[before.side.link >= 0]
        penalty = stranding / unit / 1000 * max(float(np.median(-entering)), 1.0)
        captive = _captive_trips(before, closed.link[blocked], penalty, volumes_under)
        losses[blocked] = captive * stranding + (volumes[blocked] - captive) * usual
    return np.asarray(losses)


def _captive_trips(before: Loading, links: Ints, penalty: float, volumes_under: Callable[[Floats], Floats]) -> Floats:
    """At least as many as each link's closure would cut off, for those stay on it whatever it costs."""
    captive, count = before.volumes[links], len(links)
    for _ in range(_PENALISED_LOADINGS if count > _PENALISED_LOADINGS else 0):
        penalties = np.zeros(len(before.volumes))
        penalties[links[np.argsort(-captive, kind="stable")[:count]]] = min(penalty, _MOST_PENALTY)
        captive, count = np.minimum(captive, volumes_under(penalties)[links]), -(-count // 6)
    return np.asarray(captive)


def bypass_costs(size: int, tail: Ints, head: Ints, cost: Ints, searches: Ints) -> Ints:
    """Each search is its start and its end, and the two nodes of the link that it avoids. Below 0 if there is no way.

    A short search from the end comes first, since one from the start would comb the whole town for a dead end.
    """
    found = np.full(len(searches), _GIVEN_UP)

    def search(rows: Ints, graph: tuple[Ints, Ints, Ints], wanted: Ints, most: int) -> None:
        own = found[rows]
        _bypass(*graph, np.ascontiguousarray(wanted[rows]), most, np.full(size, -1), empty_heap(len(cost)), own)
        found[rows] = own

    for near, far, wanted, most in (
        (head, tail, searches[:, [1, 0, 3, 2]], _SETTLED_BACKWARDS),
        (tail, head, searches, _MOST_SETTLED),
    ):
        order, left = stable_order(near), np.flatnonzero(found == _GIVEN_UP)
        work = partial(search, graph=(offsets(near, size), far[order], cost[order]), wanted=wanted, most=most)
        with ThreadPoolExecutor(THREADS) as pool:
            list(pool.map(work, np.array_split(left, len(left) // _SEARCHES_A_CALL + 1)))
    return found


@kernel
def _bypass(
    first: Ints, head: Ints, cost: Ints, searches: Ints, most: int, visited: Ints, heap: Ints, found: Ints
) -> None:
    for search in range(len(searches)):
        push(heap, 0, 0, searches[search, 0])
        size, settled = 1, 0
        while size and settled < most:
            distance, node = pop(heap, size)
            size -= 1
            if node == searches[search, 1]:
                found[search] = distance
                break
            if visited[node] != search:
                visited[node], settled = search, settled + 1
                for edge in range(first[node], first[node + 1]):
                    avoided = node == searches[search, 2] and head[edge] == searches[search, 3]
                    if not avoided and visited[head[edge]] != search:
                        push(heap, size, distance + cost[edge], head[edge])
                        size += 1
            if not size:
                found[search] = _NO_WAY


def shortlist(
    links: Ints, guesses: Floats, top: int, screened: Callable[[ClosureBatches, Ints], Floats], assignment: Assignment
) -> Ints:
    """The links to work out in full. `screened` gives the harm of closing each of a batch."""
    before = assignment.before
    wanted = top + (top // 2 + 2) * before.congested
    tried = max(3 * top, _AFFORDABLE_EDGES // (len(before.side.link) * len(before.parts)))
    if len(links) <= wanted:
        return links
    # Volume counts too, since a bypass that is short may yet be too narrow.
    ranks = np.minimum(
        *(
            np.argsort(np.argsort(-one, kind="stable")) * pace
            for one, pace in ((guesses, 1), (before.volumes[links], 2))
        )
    )
    likeliest = np.argsort(ranks, kind="stable")[:tried]
    batches, harm, done = ClosureBatches(assignment, len(likeliest)), np.full(len(links), -np.inf), 0
    with task("Screening closures", len(likeliest), "links") as advance, silenced():
        waiting = likeliest
        while len(waiting):
            batch, left = np.split(waiting, [batches.size])
            harm[batch], done = screened(batches, links[batch]), done + len(batch)
            if done >= 10 * top and not before.congested:
                # Without queues, trips lose at most about what the bypass costs them.
                left = left[guesses[left] >= np.sort(harm)[-top]]
            advance(len(waiting) - len(left))
            waiting = left
    return links[likeliest[np.argsort(-harm[likeliest], kind="stable")[:wanted]]]
