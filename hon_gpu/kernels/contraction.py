"""Contraction: taking vertices out one by one, with shortcuts that keep every cheapest route and their number.

A shortcut may be left out only where a strictly cheaper way round, a *witness*, exists.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hon_gpu.kernels.demand import Demand
from hon_gpu.kernels.heap import empty_heap, pop, push
from hon_gpu.kernels.jit import inline, kernel
from hon_gpu.kernels.problem import FAR, Indices, Ints, Problem
from hon_gpu.progress import task

Records = NDArray[Any]

# Edge 0 ends the linked lists of edges, so the problem's edge i is edge i + 1 here.
EDGE = np.dtype(
    [("cost", "i8"), ("routes", "f8"), ("tail", "u4"), ("head", "u4"), ("next_out", "u4"), ("next_in", "u4")]
)
VERTEX = np.dtype(
    [
        ("dist", "i8"),
        ("first_out", "u4"),
        ("first_in", "u4"),
        ("num_out", "i4"),
        ("num_in", "i4"),
        ("earlier", "u4"),  # The vertices of one priority form a ring, with one extra record as its start.
        ("later", "u4"),
        ("edge_here", "u4"),  # The edge to this vertex from the one whose shortcuts are being added.
        ("depth", "i4"),
        ("rank", "i4"),
        ("climbed", "u1"),  # Whether a source climbs to it.
        ("swept", "u1"),  # Whether it descends to a target.
    ],
    align=True,
)
_TALLY = np.dtype([(name, "i8") for name in ("rank", "edges", "joins", "work", "swept_edges", "pairs")])

_PRIORITIES = 4096
_WORK_PER_CALL = 2_000_000


class Contraction(NamedTuple):
    vertices: Records
    edges: Records
    joins: Indices
    """Rows of (shortcut, first half, second half), in the order made. A later, cheaper join makes one void."""


def contract(problem: Problem, demand: Demand, *, most_work: float, most_joins: int) -> Contraction | None:
    """Contract the graph, or give up once it is clear that this takes more steps of work or joins than allowed."""
    size, num_edges = problem.num_vertices, len(problem.tail)
    vertices = np.zeros(size + _PRIORITIES, VERTEX)
    vertices["climbed"][demand.source] = 1
    vertices["swept"][:size] = demand.target_weight > 0
    edges, joins = np.empty(3 * num_edges + 1, EDGE), np.empty((2 * num_edges, 3), np.uint32)
    tallies = np.zeros(1, _TALLY)
    tally = tallies[0]
    tally["edges"] = num_edges + 1
    _set_up(problem.tail, problem.head, problem.cost, vertices, edges)

    witnesses = 60
    heap, touched = empty_heap(size + witnesses), np.empty(size + witnesses + 1, np.uint32)
    with task("Contracting the graph", size, "states") as advance:
        while (done := int(tally["rank"])) < size:
            pause = int(min(tally["work"] + _WORK_PER_CALL, most_work))
            _contract(vertices, edges, joins, tallies, heap, touched, witnesses, pause)
            advance(int(tally["rank"]) - done)
            pairs, left = int(tally["pairs"]), size - int(tally["rank"])
            if left and (tally["work"] + pairs * left >= most_work or tally["joins"] + pairs > most_joins):
                return None
            edges, joins = _with_room(edges, tally["edges"] + pairs), _with_room(joins, tally["joins"] + pairs)
    return Contraction(vertices[:size], edges[: tally["edges"]], joins[: tally["joins"]])


def _with_room(rows: Records, needed: int) -> Records:
    if needed <= len(rows):
        return rows
    larger = np.empty((2 * needed, *rows.shape[1:]), rows.dtype)
    larger[: len(rows)].view(np.uint8)[:] = rows.view(np.uint8)
    return larger


@kernel
def _set_up(tail: Ints, head: Ints, cost: Ints, vertices: Records, edges: Records) -> None:
    for edge in range(len(tail)):
        _add_edge(vertices, edges, edge + 1, np.uint32(tail[edge]), np.uint32(head[edge]), cost[edge], 1.0)
    for v in range(len(vertices)):
        vertices[v].dist, vertices[v].rank, vertices[v].earlier, vertices[v].later = FAR, -1, v, v
    for v in range(len(vertices) - _PRIORITIES):
        _requeue(vertices, np.uint32(v))


@inline
def _add_edge(vertices: Records, edges: Records, number: int, u: Any, w: Any, cost: int, routes: float) -> None:
    edge, tail, head = edges[number], vertices[u], vertices[w]
    edge.tail, edge.head, edge.cost, edge.routes = u, w, cost, routes
    edge.next_out, edge.next_in = tail.first_out, head.first_in
    tail.first_out = head.first_in = number
    tail.num_out += 1
    head.num_in += 1


@inline
def _dequeue(vertices: Records, v: Any) -> None:
    vertex = vertices[v]
    vertices[vertex.earlier].later, vertices[vertex.later].earlier = vertex.later, vertex.earlier


@inline
def _requeue(vertices: Records, v: Any) -> int:
    """Put the vertex last in the ring of its priority, and return that ring. The lowest ring is contracted first."""
    _dequeue(vertices, v)
    vertex = vertices[v]
    growth = (vertex.num_in - 1) * (vertex.num_out - 1)
    priority = 2 * growth + 2 + vertex.swept if growth >= 0 and vertex.num_in else vertex.swept
    ring = len(vertices) - _PRIORITIES + min(priority, _PRIORITIES - 1)
    vertex.earlier, vertex.later = vertices[ring].earlier, ring
    vertices[vertex.earlier].later = vertices[ring].earlier = v
    return ring


@inline
def _search(vertices: Records, edges: Records, heap: Ints, touched: Indices, u: Any, reach: int, steps: int) -> int:
    """Find upper bounds of the distances from u that are below `reach`. Return how many vertices got one."""
    push(heap, 0, 0, u)
    num_touched, waiting = 0, 1
    while waiting and steps > 0:
        here, x = pop(heap, waiting)
        waiting -= 1
        if here > vertices[x].dist:
            continue
        number = vertices[x].first_out
        while number:
            edge = edges[number]
            via = here + edge.cost
            if via < min(reach, vertices[edge.head].dist):
                vertices[edge.head].dist, touched[num_touched] = via, edge.head
                push(heap, waiting, via, edge.head)
                num_touched += 1
                waiting += 1
            number = edge.next_out
            steps -= 1
    return num_touched


@kernel
def _contract(
    vertices: Records,
    edges: Records,
    joins: Indices,
    tallies: Records,
    heap: Ints,
    touched: Indices,
    witnesses: int,
    pause: int,
) -> None:
    """Go on until all is done, the work reaches `pause`, or the next vertex's pairs of edges might not fit."""
    tally, size = tallies[0], len(vertices) - _PRIORITIES
    ring = size
    while tally.rank < size:
        while vertices[ring].later == ring:
            ring += 1
        v = vertices[ring].later
        middle = vertices[v]
        tally.pairs = middle.num_in * middle.num_out
        if tally.work >= pause or tally.edges + tally.pairs > len(edges) or tally.joins + tally.pairs > len(joins):
            return
        _dequeue(vertices, v)
        middle.rank = tally.rank
        tally.rank += 1
        tally.swept_edges += middle.num_in * middle.swept

        dearest, contested, second = 0, False, middle.first_out
        while second:
            dearest = max(dearest, edges[second].cost)
            contested |= vertices[edges[second].head].num_in > 1
            second = edges[second].next_out

        first = middle.first_in
        while first:
            into = edges[first]
            u = into.tail
            before = vertices[u]
            # Lists of in-edges keep the edges from contracted vertices. Lists of out-edges are kept clean.
            if before.rank < 0:
                before.num_out -= 1
                before.swept |= middle.swept
                before.depth = max(before.depth, middle.depth + 1)
                previous, number = np.uint32(0), before.first_out
                while number:
                    edge = edges[number]
                    if number != first:
                        vertices[edge.head].edge_here, previous = number, number
                    elif previous:
                        edges[previous].next_out = edge.next_out
                    else:
                        before.first_out = edge.next_out
                    number = edge.next_out

                num_touched = 0
                if contested and before.num_out and middle.num_in > 1 and middle.num_out > 1:
                    num_touched = _search(vertices, edges, heap, touched, u, into.cost + dearest, witnesses)
                    tally.work += witnesses
                tally.work += 4 + before.num_out + middle.num_out

                second = middle.first_out
                while second:
                    onward = edges[second]
                    w, cost = onward.head, into.cost + onward.cost
                    after = vertices[w]
                    if w != u and cost < FAR and cost <= after.dist:
                        number = after.edge_here
                        if number == 0 or edges[number].tail != u:
                            number = np.uint32(tally.edges)
                            _add_edge(vertices, edges, tally.edges, u, w, cost, 0.0)
                            tally.edges += 1
                        shortcut = edges[number]
                        if cost < shortcut.cost:
                            shortcut.cost, shortcut.routes = cost, 0.0
                        if cost == shortcut.cost:
                            shortcut.routes += into.routes * onward.routes
                            joins[tally.joins, 0], joins[tally.joins, 1], joins[tally.joins, 2] = number, first, second
                            tally.joins += 1
                    second = onward.next_out
                for position in range(num_touched):
                    vertices[touched[position]].dist = FAR
                ring = min(ring, _requeue(vertices, u))
            first = into.next_in

        second = middle.first_out
        while second:
            after = vertices[edges[second].head]
            after.num_in -= 1
            after.climbed |= middle.climbed
            ring = min(ring, _requeue(vertices, edges[second].head))
            second = edges[second].next_out
