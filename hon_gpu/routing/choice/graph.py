"""The graph whose walks are the routes: a state for each link and remembered context, and an edge for each turn."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hon_gpu.core.moves import Rules, moves_of
from hon_gpu.core.road_graph import Modes, RoadGraph
from hon_gpu.core.window_tree import WindowTree
from hon_gpu.routing.solver.walk_sums import WalkGraph
from hon_gpu.support.arrays import Flags, Floats, Ints, offsets, ranges, sum_by


@dataclass(frozen=True, eq=False)
class ChoiceGraph:
    """The states, of which the first are the links, and after them a source and a sink for each node and link.

    A link is its row in `roads`. A route is a walk from a source to a sink. Edges are sorted by their tail.
    """

    roads: RoadGraph
    open: Flags
    """The links that routes may use."""
    last: Ints
    """The link with which each state ends."""
    tail: Ints
    head: Ints
    link: Ints
    """The link that each edge enters; -1 for an edge into a sink."""
    previous: Ints
    """The link that each edge leaves; -1 for an edge out of a source."""
    ending_edge: Ints
    ending_context: Ints
    """Each edge between states, once with each remembered context that ends its tail."""

    @property
    def size(self) -> int:
        return len(self.last) + 2 * (len(self.roads.nodes) + len(self.open))

    def from_node(self, nodes: Ints) -> Ints:
        return nodes + len(self.last)

    def from_link(self, links: Ints) -> Ints:
        return self.from_node(links) + len(self.roads.nodes)

    def to_node(self, nodes: Ints) -> Ints:
        return self.from_link(nodes) + len(self.open)

    def to_link(self, links: Ints) -> Ints:
        return self.to_node(links) + len(self.roads.nodes)

    def ends_of(self, journeys: pd.DataFrame) -> tuple[Ints, Ints]:
        """Each journey's source and sink: those of its first and last link, or of its nodes where they are -1."""
        first, last = journeys["first_link"].to_numpy(), journeys["last_link"].to_numpy()
        return (
            np.where(first >= 0, self.from_link(first), self.from_node(journeys["origin"].to_numpy())),
            np.where(last >= 0, self.to_link(last), self.to_node(journeys["destination"].to_numpy())),
        )

    @cached_property
    def first_edge(self) -> Ints:
        """Vertex v has the edges from `first_edge[v]` up to `first_edge[v + 1]`."""
        return offsets(self.tail, self.size)

    def edges_from(self, vertices: Ints) -> tuple[Ints, Ints]:
        """Each edge out of each vertex, as (position in `vertices`, edge)."""
        return ranges(self.first_edge[vertices], self.first_edge[vertices + 1])

    def follow(self, sources: Ints, links: NDArray[np.integer], lengths: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Step by step, the routes that go on and their edges. One that is not allowed ends with the edge -1."""
        entering = np.flatnonzero(self.link >= 0)
        known, edges = pd.Index(self.tail[entering] * len(self.open) + self.link[entering]), np.append(entering, -1)
        route, at, stop = np.arange(len(lengths)), sources, lengths.cumsum()
        place = stop - lengths
        while len(route):
            edge = edges[known.get_indexer(at * len(self.open) + links[place])]
            yield route, edge
            onward = (edge >= 0) & (place + 1 < stop[route])
            route, at, place = route[onward], self.head[edge[onward]], place[onward] + 1

    def link_costs(self) -> Floats:
        """Each link's time, else its length, else 1, in typical links."""
        for name in ("free_flow_time", "length"):
            values = np.where(self.open, self.roads.links[name], 0)
            if np.isfinite(values).all() and (values >= 0).all() and values.any():
                return np.asarray(values / values[values > 0].clip(max=np.quantile(values[values > 0], 0.99)).mean())
        return np.ones(len(self.open))

    @cached_property
    def walks(self) -> WalkGraph:
        return WalkGraph(self.size, self.tail, self.head)

    def on(self, roads: RoadGraph) -> "ChoiceGraph":
        """The same routes over links with other attributes, which share the solver's plan."""
        if roads is self.roads:
            return self
        other = replace(self, roads=roads)
        vars(other)["walks"] = self.walks
        return other


def plain_graph(roads: RoadGraph, modes: Modes) -> ChoiceGraph:
    """The routes that the network allows, with no memory but what its bans need."""
    links = len(roads.links)
    return build_graph(roads, Rules.of(roads, modes), WindowTree(links), np.arange(links))


def build_graph(roads: RoadGraph, rules: Rules, windows: WindowTree, known_as: Ints) -> ChoiceGraph:
    """The arguments are those of `moves_of`."""
    last, context, shorter, tail, head, _ = moves_of(rules, windows, known_as)
    usable, states = np.flatnonzero(rules.open), np.flatnonzero(rules.open[last])
    graph = ChoiceGraph(roads, rules.open, last, *[tail] * 6)
    groups: list[tuple[Ints | int, ...]] = [
        (tail, head, last[head], last[tail]),
        (graph.from_node(roads.tail[usable]), usable, usable, -1),
        (graph.from_link(usable), usable, usable, -1),
        (states, graph.to_node(roads.head[last[states]]), -1, last[states]),
        (states, graph.to_link(last[states]), -1, last[states]),
    ]
    columns = np.concatenate([np.stack(np.broadcast_arrays(*group)) for group in groups], axis=1)
    tail, head, link, previous = np.ascontiguousarray(columns[:, np.argsort(columns[0], kind="stable")])
    edge, ending = _endings(np.flatnonzero((link >= 0) & (previous >= 0)), tail, shorter)
    known = (context[ending] >= 0) & (known_as[link[edge]] >= 0)
    edges = {"tail": tail, "head": head, "link": link, "previous": previous}
    return replace(graph, **edges, ending_edge=edge[known], ending_context=context[ending[known]])


def _endings(edge: Ints, tail: Ints, shorter: Ints) -> tuple[Ints, Ints]:
    """Each edge with each state that ends its tail."""
    edges, states = [edge], [tail[edge]]
    while (more := shorter[states[-1]] >= 0).any():
        edges.append(edges[-1][more])
        states.append(shorter[states[-1][more]])
    return np.concatenate(edges), np.concatenate(states)


def sum_by_link(link: Ints, values: Floats, links: int) -> Floats:
    """Each link's total of the edges' values, without those of the edges whose `link` is -1."""
    return sum_by(link + 1, values, links + 1)[1:]
