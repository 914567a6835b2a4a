"""A contraction hierarchy, laid out for sweeps. Every best route goes up in rank, and then down."""

from typing import NamedTuple

import numpy as np

from hon_gpu.analytics.betweenness.contraction import Contraction, Records
from hon_gpu.analytics.betweenness.folding import Demand, EdgeFlows, forest_of
from hon_gpu.analytics.betweenness.problem import FAR, Problem, check_route_counts
from hon_gpu.support.arrays import Flags, Floats, Indices, Ints, first_of_each
from hon_gpu.support.jit import inline, kernel

ARC = np.dtype([("tail", "u4"), ("head", "u4"), ("cost", "i8")])
BLOCK_SIZE = 1024
"""No block but the top has more vertices."""
LEAF_KINDS = 5
"""Leaves with one arc, with two and so on, and last those with this many or more."""
_FAR_IN_32_BITS = 2**30


class ShortcutHierarchy(NamedTuple):
    """All that a batch of sweeps needs: an acyclic graph, in which every arc leads to a later vertex.

    A vertex of the problem appears once in the *upward graph*, if a source reaches it by arcs that rise in rank, and as
    its *twin* in the *downward graph*, if it reaches a target by arcs that fall. The downward graph comes in blocks,
    whose arcs come from the same block or from the first, the top. The blocks below the top take turns in the same
    *rows* of labels, which so stay in the cache. They end with their *leaves*, from which no arc leads on.
    """

    arcs: Records
    """Edges and shortcuts, between rows: the upward ones by tail, then the downward ones by block and tail.

    Those into leaves end their block, by head.
    """
    routes: Floats
    """How many best routes of the problem's graph each arc stands for."""
    first_up: Indices
    """The arcs that lead up from vertex v run from `first_up[v]` up to `first_up[v + 1]`."""
    twin: Indices
    """For each vertex of the upward graph, the row of the same one in the downward graph. 0 where there is none."""
    twin_block: Indices
    first_vertex: Indices
    first_arc: Indices
    """Where each block starts, and where the last one ends."""
    first_leaf: Indices
    first_leaf_arc: Indices
    """As [block, kind], where the leaves of each kind start, and the arcs into them. The last column has their end."""
    num_in: Indices
    """How many arcs lead into each vertex, where it is in the downward graph."""
    num_fed: int
    """No arc leads from the top to the blocks from this one on. They hold the states at which trips only start."""
    demand: Demand
    """Its sources are ordered so that neighbours share most of their upward search."""
    far: np.int32 | np.int64
    """Beyond every distance. The CPU keeps distances in its type, since 32 bits sweep up to twice as fast."""

    def vertex_in(self, row: Indices, block: Ints | Indices) -> Ints:
        """The vertex that has this row while the block is swept."""
        top_end = int(self.first_vertex[1])
        return np.where(row < top_end, row, row.astype(np.int64) - top_end + self.first_vertex[block])

    @property
    def seconds_each(self) -> float:
        """A rough time for one source, to choose the size of batches."""
        return 3.5e-10 * (float(np.ptp(self.first_vertex) + np.ptp(self.first_arc)) + 500)


class Unpacking(NamedTuple):
    """All that turns the sum of the batches into the flows of the problem."""

    problem: Problem
    edges: Records
    joins: Indices
    """As in a `Contraction`."""
    arc_edges: Ints
    sources: Ints

    def unpack(self, sums: Floats) -> EdgeFlows:
        """`sums` has the flow on each *route* of each arc, and then what each source sent."""
        edges, num_edges = self.edges, len(self.problem.cost)
        per_route, sent = np.zeros(len(edges)), np.zeros(self.problem.num_vertices)
        per_route[self.arc_edges], sent[self.sources] = np.split(sums, [len(self.arc_edges)])
        _hand_down(edges, self.joins, per_route)
        undercut = edges["cost"][1 : num_edges + 1] < self.problem.cost
        return EdgeFlows(check_route_counts(np.where(undercut, 0.0, per_route[1 : num_edges + 1])), sent)


def build_hierarchy(problem: Problem, demand: Demand, contraction: Contraction) -> tuple[ShortcutHierarchy, Unpacking]:
    vertices, edges, size = contraction.vertices, contraction.edges[1:], problem.num_vertices
    # Vertices go by their rank until they get their final numbers.
    rank, by_rank = vertices["rank"].astype(np.int64), np.empty(size, np.int64)
    by_rank[rank] = np.arange(size)
    searched, swept = vertices["searched"][by_rank] > 0, vertices["swept"][by_rank] > 0
    tail, head, useful = rank[edges["tail"]], rank[edges["head"]], edges["routes"] != 0
    up = np.flatnonzero(useful & (tail < head) & searched[tail])
    down = np.flatnonzero(useful & (tail > head) & swept[head])
    up, down = _sorted_by(up, tail[up]), _sorted_by(down, tail[down])

    block, num_fed = _find_blocks(swept, tail[down], head[down])
    num_upward, num_blocks = int(searched.sum()), int(block.max(initial=0)) + 1
    downward, down = np.flatnonzero(swept)[::-1], down[::-1]
    num_in = np.bincount(head[down], minlength=size)
    is_leaf = (np.bincount(tail[down], minlength=size) == 0) & (block > 0) & (num_in > 0)
    part = (LEAF_KINDS + 1) * block + is_leaf * num_in.clip(max=LEAF_KINDS)
    downward = _sorted_by(downward, (num_in * is_leaf)[downward])
    downward = _sorted_by(downward, part[downward])
    first_vertex, first_leaf = _starts(part[downward], num_blocks, num_upward)
    in_upward, in_downward = searched.cumsum() - 1, np.zeros(size, np.uint32)
    in_downward[downward] = num_upward + np.arange(len(downward))
    row = np.where(swept & (block > 0), in_downward - first_vertex[block] + first_vertex[1], in_downward)

    down = _sorted_by(down, (in_downward * is_leaf)[head[down]].astype(np.int64))
    down = _sorted_by(down, part[head[down]])
    first_arc, first_leaf_arc = _starts(part[head[down]], num_blocks, len(up))
    chosen = np.concatenate([up, down])
    arcs = np.empty(len(chosen), ARC)
    for name, end in (("tail", tail), ("head", head)):
        arcs[name] = np.concatenate([in_upward[end[up]], row[end[down]]])
    arcs["cost"] = edges["cost"][chosen]

    demand = demand.sorted_by(_place_in_upward(size, tail[up], head[up])[rank[demand.source]])
    hierarchy = ShortcutHierarchy(
        arcs,
        edges["routes"][chosen],
        first_of_each(in_upward[tail[up]], num_upward),
        row[searched],
        block[searched].astype(np.uint32),
        first_vertex,
        first_arc,
        first_leaf,
        first_leaf_arc,
        np.append(np.zeros(num_upward), num_in[downward]).astype(np.uint32),
        num_fed,
        demand._replace(
            source=in_upward[rank[demand.source]].astype(np.uint32),
            target_weight=np.concatenate([np.zeros(num_upward), demand.target_weight[by_rank[downward]]]),
            excluded_target=in_downward[rank[demand.excluded_target]],
        ),
        # No route takes an arc twice.
        np.int32(_FAR_IN_32_BITS) if arcs["cost"].sum(dtype=float) < _FAR_IN_32_BITS else np.int64(FAR),
    )
    return hierarchy, Unpacking(
        problem, contraction.edges, contraction.joins, chosen + 1, demand.source.astype(np.int64)
    )


def _starts(parts: Ints, num_blocks: int, before: int) -> tuple[Indices, Indices]:
    """Of the blocks, and of their kinds of leaves. A block's first part is what is no leaf."""
    first = first_of_each(parts, (LEAF_KINDS + 1) * num_blocks) + before
    return first[:: LEAF_KINDS + 1].copy(), first[1:].reshape(num_blocks, -1)


def _sorted_by(items: Ints, keys: Ints) -> Ints:
    """A stable counting sort, for keys that number vertices or blocks."""
    counts, result = np.bincount(keys), np.empty(len(items), np.int64)
    _deal_out(np.ascontiguousarray(items), keys, counts.cumsum() - counts, result)
    return result


@kernel
def _deal_out(items: Ints, keys: Ints, next_place: Ints, result: Ints) -> None:
    for number in range(len(items)):
        result[next_place[keys[number]]] = items[number]
        next_place[keys[number]] += 1


def _place_in_upward(size: int, tail: Ints, head: Ints) -> Ints:
    """Number the vertices so that those that first lead up to the same one are neighbours."""
    parent = np.full(size, size)
    np.minimum.at(parent, tail, head)
    return forest_of(np.where(parent < size, parent, np.arange(size))).place


@kernel
def _hand_down(edges: Records, joins: Indices, per_route: Floats) -> None:
    for join in range(len(joins) - 1, -1, -1):
        shortcut, first, second = joins[join, 0], joins[join, 1], joins[join, 2]
        if edges[first].cost + edges[second].cost == edges[shortcut].cost:
            per_route[first] += per_route[shortcut] * edges[second].routes
            per_route[second] += per_route[shortcut] * edges[first].routes


def _find_blocks(swept: Flags, above: Ints, below: Ints) -> tuple[Ints, int]:
    """The block of each swept vertex, such that every arc comes from its head's block or from block 0, the top.

    Vertices are numbered by rank. The arcs descend from `above`, which is sorted, to `below`. The blocks that the top
    leads to come first, and their number, with the top, is returned too.
    """
    vertices, most = np.arange(len(swept)), BLOCK_SIZE // 2
    leader, members = vertices.copy(), swept.astype(np.int64)
    _join_cells(above, below, leader, members, np.full(len(swept), -1), most)
    in_top, fed = members[leader] > most, np.zeros(len(swept), bool)
    fed[leader[below[in_top[above]]]] = True
    # The cells that end within one stretch of `most` members share a block.
    sizes = np.where((leader == vertices) & ~in_top, members, 0)
    fed_members = int(sizes[fed].sum())
    filled = np.where(fed, (sizes * fed).cumsum(), (sizes * ~fed).cumsum() + most * -(-fed_members // most))
    return np.where(in_top, 0, 1 + (filled[leader] - 1) // most), 1 + -(-fed_members // most)


@kernel
def _join_cells(above: Ints, below: Ints, leader: Ints, members: Ints, counted_by: Ints, most: int) -> None:
    """A vertex leads all the cells that it descends to, unless that makes too many members."""
    start = 0
    while start < len(above):
        vertex, stop = above[start], start
        while stop < len(above) and above[stop] == vertex:
            cell = _leader_of(leader, below[stop])
            if counted_by[cell] != vertex:
                counted_by[cell], members[vertex] = vertex, min(members[vertex] + members[cell], most + 1)
            stop += 1
        if members[vertex] <= most:
            for arc in range(start, stop):
                leader[_leader_of(leader, below[arc])] = vertex
        start = stop
    for vertex in range(len(leader)):
        leader[vertex] = _leader_of(leader, vertex)


@inline
def _leader_of(leader: Ints, vertex: int) -> int:
    while leader[vertex] != vertex:
        leader[vertex] = leader[leader[vertex]]
        vertex = leader[vertex]
    return vertex
