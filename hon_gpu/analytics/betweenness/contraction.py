"""A contraction hierarchy whose shortcuts keep every cheapest route, and their number.

Vertices are taken out one by one. Taking b and c out of a → b → d and a → c → d, where each edge costs 1, leaves one
shortcut a → d of cost 2 and 2 routes, made by two *joins* of an edge in with an edge out.

A shortcut may be left out only where a strictly cheaper way round, a *witness*, exists. Short searches find
witnesses while the graph is sparse. They would miss most in the dense *core* that is left towards the end, so that
gets a table of all its distances.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hon_gpu.analytics.betweenness.distances import Graph, distance_table
from hon_gpu.analytics.betweenness.folding import Demand
from hon_gpu.analytics.betweenness.problem import FAR, Problem
from hon_gpu.support.arrays import Indices, Ints, first_of_each, stable_order
from hon_gpu.support.heap import empty_heap, pop, push
from hon_gpu.support.jit import inline, kernel
from hon_gpu.support.progress import task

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
        ("in_core", "u4"),  # Its row and column in the table of distances.
        ("rank", "i4"),
        ("searched", "u1"),  # Whether an upward search reaches it.
        ("swept", "u1"),  # Whether it descends to a target.
    ],
    align=True,
)
_TALLY = np.dtype([(name, "i8") for name in ("rank", "edges", "joins", "work", "pairs")])

_PRIORITIES, _SINK_PRIORITY = 4096, 4
_WORK_PER_CALL, _SECONDS_PER_WORK, _LEAST_SECONDS_PER_EDGE = 2_000_000, 1e-8, 2e-7
# What the edges, shortcuts and joins may take. Road layers need 50 to 100 bytes for each edge of the graph.
_BYTES_ANYWAY, _BYTES_PER_EDGE, _JOIN_BYTES = 2**29, 64, 12
# By the pairs of edges at the next vertex: when a search for witnesses pays, and when the graph counts as dense.
_WORTH_A_SEARCH, _DENSE = 16, 100
_STEPS_PER_PAIR, _MOST_STEPS = 4, 500
# The table's size grows only as the graph's does, up to 512 MiB.
_CORE_ANYWAY, _TABLE_CELLS_PER_VERTEX, _LARGEST_CORE = 1024, 64, 8192


class Contraction(NamedTuple):
    vertices: Records
    edges: Records
    """One with no routes is on no best route."""
    joins: Indices
    """Rows of (shortcut, first half, second half), in the order made. A later, cheaper join makes one void."""


class _Witnesses(NamedTuple):
    heap: Ints
    touched: Indices
    table: Ints
    """Empty until the core is reached."""


def contract(problem: Problem, demand: Demand, *, most_seconds: float) -> Contraction | None:
    """Contract the graph, or give up once it is clear that this takes too much memory, or roughly too long.

    Both are counted and not measured, so the outcome is the same on every machine.
    """
    size, num_edges = problem.num_vertices, len(problem.tail)
    if num_edges * _LEAST_SECONDS_PER_EDGE > most_seconds:
        return None
    vertices = np.zeros(size + _PRIORITIES, VERTEX)
    vertices["searched"][demand.source] = 1
    vertices["swept"][:size] = demand.target_weight > 0
    edges, joins = np.empty(3 * num_edges + 1, EDGE), np.empty((2 * num_edges, 3), np.uint32)
    tallies = np.zeros(1, _TALLY)
    tally = tallies[0]
    tally["edges"] = num_edges + 1
    _set_up(problem.tail, problem.head, problem.cost, vertices, edges)

    room = size + _MOST_STEPS + 1
    witnesses = _Witnesses(empty_heap(room), np.empty(room, np.uint32), np.empty((0, 0), np.int64))
    core = min(max(_CORE_ANYWAY, math.isqrt(_TABLE_CELLS_PER_VERTEX * size)), _LARGEST_CORE)
    most_work, most_bytes = most_seconds / _SECONDS_PER_WORK, _BYTES_ANYWAY + _BYTES_PER_EDGE * num_edges
    # The last states take the longest by far, so no share of them would tell the time left.
    with task("Contracting the graph", None, "states") as advance:
        while (done := int(tally["rank"])) < size:
            pause, held_before = int(tally["work"]) + _WORK_PER_CALL, _bytes_held(tally)
            _contract(vertices, edges, joins, tallies, witnesses, core, pause, float(most_work))
            advance(int(tally["rank"]) - done)
            pairs, left = int(tally["pairs"]), size - int(tally["rank"])
            # A vertex seldom needs less than those before it, until the table weeds the core.
            bytes_each = (_bytes_held(tally) - held_before) / max(int(tally["rank"]) - done, 1)
            foreseen = _bytes_held(tally) + max(bytes_each * (left - core), pairs * (EDGE.itemsize + _JOIN_BYTES))
            if left and (tally["work"] + pairs * left >= most_work or foreseen > most_bytes):
                return None
            if 0 < left <= core and pairs >= _DENSE and not len(witnesses.table):
                witnesses = witnesses._replace(table=_measure_core(vertices[:size], edges[: tally["edges"]]))
                _relink(vertices, edges[: tally["edges"]])
            edges, joins = _with_room(edges, tally["edges"] + pairs), _with_room(joins, tally["joins"] + pairs)
    return Contraction(vertices[:size], edges[: tally["edges"]], joins[: tally["joins"]])


def _bytes_held(tally: Any) -> int:
    return int(tally["edges"]) * EDGE.itemsize + int(tally["joins"]) * _JOIN_BYTES


def _measure_core(vertices: Records, edges: Records) -> Ints:
    """The distances between the vertices that are left. Their edges that lie on no best route lose their routes."""
    left = vertices["rank"] < 0
    vertices["in_core"] = row = left.cumsum() - 1
    core = 1 + np.flatnonzero(left[edges["tail"][1:]] & left[edges["head"][1:]])
    core = core[stable_order(row[edges["tail"][core]])]
    tail, head, cost = row[edges["tail"][core]], row[edges["head"][core]], edges["cost"][core]
    table = distance_table(Graph(first_of_each(tail, int(left.sum())), head.astype(np.uint32), cost))
    edges["routes"][core[table[tail, head] < cost]] = 0
    return table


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


@kernel
def _relink(vertices: Records, edges: Records) -> None:
    """List only the edges that have routes at the vertices that are left."""
    for v in range(len(vertices) - _PRIORITIES):
        if vertices[v].rank < 0:
            vertices[v].first_out = vertices[v].first_in = vertices[v].edge_here = 0
            vertices[v].num_out = vertices[v].num_in = 0
    for number in range(1, len(edges)):
        edge = edges[number]
        if edge.routes and vertices[edge.tail].rank < 0 and vertices[edge.head].rank < 0:
            _add_edge(vertices, edges, number, edge.tail, edge.head, edge.cost, edge.routes)
    for v in range(len(vertices) - _PRIORITIES):
        if vertices[v].rank < 0:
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
    if vertex.num_out == 0 and vertex.num_in > 1:
        # A sink waits for the chains that feed it, whose states then need not be swept.
        priority = _SINK_PRIORITY
    ring = len(vertices) - _PRIORITIES + min(priority, _PRIORITIES - 1)
    vertex.earlier, vertex.later = vertices[ring].earlier, ring
    vertices[vertex.earlier].later = vertices[ring].earlier = v
    return ring


@inline
def _search(vertices: Records, edges: Records, witnesses: _Witnesses, u: Any, reach: int, steps: int) -> int:
    """Find upper bounds of the distances from u that are below `reach`. Return how many vertices got one."""
    heap, touched = witnesses.heap, witnesses.touched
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
    witnesses: _Witnesses,
    core: int,
    pause: int,
    most_work: float,
) -> None:
    """Go on until all is done, or until `contract` has to show progress, give up, make the table or make room."""
    tally, size = tallies[0], len(vertices) - _PRIORITIES
    ring = size
    while tally.rank < size:
        while vertices[ring].later == ring:
            ring += 1
        v, left = vertices[ring].later, size - tally.rank
        middle = vertices[v]
        pairs = tally.pairs = middle.num_in * middle.num_out
        if (
            tally.work >= pause
            or tally.work + pairs * left >= most_work
            or (left <= core and pairs >= _DENSE and not len(witnesses.table))
            or tally.edges + pairs > len(edges)
            or tally.joins + pairs > len(joins)
        ):
            return
        _dequeue(vertices, v)
        middle.rank = tally.rank
        tally.rank += 1
        # Near the core, the table will soon weed out what a search would have spared.
        steps = min(_STEPS_PER_PAIR * pairs, _MOST_STEPS) if left > core and pairs >= _WORTH_A_SEARCH else 0

        first = middle.first_in
        while first:
            u = edges[first].tail
            # Lists of in-edges keep the edges from contracted vertices. Lists of out-edges are kept clean.
            if vertices[u].rank < 0:
                vertices[u].swept |= middle.swept
                _unlink(vertices, edges, first)
                _bypass(vertices, edges, joins, tally, witnesses, first, steps)
                ring = min(ring, _requeue(vertices, u))
            first = edges[first].next_in

        second = middle.first_out
        while second:
            after = vertices[edges[second].head]
            after.num_in -= 1
            after.searched |= middle.searched
            ring = min(ring, _requeue(vertices, edges[second].head))
            second = edges[second].next_out


@inline
def _unlink(vertices: Records, edges: Records, gone: Any) -> None:
    """Take an edge from its tail's list, and note each of the others at its head."""
    tail = vertices[edges[gone].tail]
    tail.num_out -= 1
    previous, number = np.uint32(0), tail.first_out
    while number:
        edge = edges[number]
        if number != gone:
            vertices[edge.head].edge_here, previous = number, number
        elif previous:
            edges[previous].next_out = edge.next_out
        else:
            tail.first_out = edge.next_out
        number = edge.next_out


@inline
def _bypass(
    vertices: Records, edges: Records, joins: Indices, tally: Any, witnesses: _Witnesses, first: Any, steps: int
) -> None:
    """Join the edge `first` to each edge that leaves its head, unless there is a witness."""
    into = edges[first]
    u, before, middle = into.tail, vertices[into.tail], vertices[into.head]
    tally.work += 4 + before.num_out + middle.num_out + steps
    num_touched = 0
    if steps:
        dearest, second = 0, middle.first_out
        while second:
            dearest, second = max(dearest, edges[second].cost), edges[second].next_out
        num_touched = _search(vertices, edges, witnesses, u, into.cost + dearest, steps)

    second = middle.first_out
    while second:
        onward = edges[second]
        w, after, cost = onward.head, vertices[onward.head], into.cost + onward.cost
        bound = witnesses.table[before.in_core, after.in_core] if len(witnesses.table) else after.dist
        if cost <= bound and cost < FAR and w != u:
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
        vertices[witnesses.touched[position]].dist = FAR
