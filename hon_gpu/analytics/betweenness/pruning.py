"""Trees that hang from the graph by one edge are cut off, and get their flows by counting.

A *leaf* has just one edge. If that leads out, the vertex at its other end sends for the leaf, and if it leads in, that
vertex receives for it. It may then be a leaf itself. The states at which trips only start or end make many such trees.
"""

import numpy as np

from hon_gpu.analytics.betweenness.folding import EdgeFlows, Unfolded
from hon_gpu.analytics.betweenness.problem import Problem
from hon_gpu.support.arrays import Floats, Ints
from hon_gpu.support.jit import kernel


class Pruning:
    """Turns a problem into its `trunk`, which lists a source or a target once for each that it stands for."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        size, tail, head, cost = problem[:4]
        self.is_source, self.is_target = (np.bincount(ends, minlength=size) for ends in problem[4:6])
        self.senders, self.receivers = self.is_source.copy(), self.is_target.copy()
        degree, edge_of, leaves = np.zeros((3, size), np.int64)
        self.leaves = leaves[: _cut_leaves(tail, head, degree, edge_of, self.senders, self.receivers, leaves)]
        self.stalks = edge_of[self.leaves]

        stays = degree >= 0
        self.vertices, self.edges = np.flatnonzero(stays), np.flatnonzero(stays[tail] & stays[head])
        number, trunk = stays.cumsum() - 1, np.arange(len(self.vertices))
        sources, targets = (np.repeat(trunk, count[self.vertices]) for count in (self.senders, self.receivers))
        self.trunk = Problem(
            len(trunk), number[tail[self.edges]], number[head[self.edges]], cost[self.edges], sources, targets
        )

    def graft(self, trunk: Unfolded) -> EdgeFlows:
        """The flows of the whole problem."""
        edges = np.empty(len(self.problem.tail))
        reached, reaching = self.receivers.astype(np.float64), self.senders.astype(np.float64)
        edges[self.edges], reached[self.vertices], reaching[self.vertices] = trunk
        _load_stalks(self.problem.tail, self.problem.head, self.leaves, self.stalks, reached, reaching, edges)
        return EdgeFlows(edges, (reached - self.is_target) * self.is_source)


@kernel
def _cut_leaves(
    tail: Ints, head: Ints, degree: Ints, edge_of: Ints, senders: Ints, receivers: Ints, leaves: Ints
) -> int:
    """List the leaves as they are cut, and set their `degree` to -1. Return how many they are.

    `edge_of` sums the numbers of the edges that a vertex has left, so for a leaf it is that of its one edge, its stalk.
    """
    for edge in range(len(tail)):
        for end in (tail[edge], head[edge]):
            degree[end] += 1
            edge_of[end] += edge
    num_leaves = 0
    for start in range(len(degree)):
        leaf = start
        while degree[leaf] == 1:
            stalk = edge_of[leaf]
            stem = tail[stalk] + head[stalk] - leaf
            if leaf == tail[stalk]:
                senders[stem] += senders[leaf]
            else:
                receivers[stem] += receivers[leaf]
            degree[leaf], leaves[num_leaves] = -1, leaf
            num_leaves += 1
            degree[stem] -= 1
            edge_of[stem] -= stalk
            leaf = stem
    return num_leaves


@kernel
def _load_stalks(
    tail: Ints, head: Ints, leaves: Ints, stalks: Ints, reached: Floats, reaching: Floats, edges: Floats
) -> None:
    """A stalk is the only way from the sources that reach its tail to the targets that its head reaches."""
    for place in range(len(leaves) - 1, -1, -1):
        stalk = stalks[place]
        before, after = tail[stalk], head[stalk]
        edges[stalk] = reaching[before] * reached[after]
        if leaves[place] == before:
            reached[before] += reached[after]
        else:
            reaching[after] += reaching[before]
