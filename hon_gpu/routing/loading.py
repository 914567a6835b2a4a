"""One network's routes, and the volumes that a demand puts on them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hon_gpu.core.ids import find
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.routing.choice.utility import Routes
from hon_gpu.routing.legs import Legs
from hon_gpu.routing.solver.walk_sums import WalkGraph, WalkSums
from hon_gpu.support.arrays import Flags, Floats, Ints, sum_by
from hon_gpu.support.progress import task


class Walks(NamedTuple):
    """A graph on which to load the legs of a `Side`'s `rows`."""

    graph: WalkGraph
    link: Ints
    """The link of the whole network that each edge enters, or -1."""
    utility: Floats
    origin: Ints
    destination: Ints


class Side:
    """The routes of one network, with its links and the legs' ends in the rows of the scenario's whole network."""

    def __init__(self, routes: Routes, whole: RoadGraph, link_at: Ints, legs: Legs, wanted: Flags) -> None:
        self.routes, self.whole, self.link_at, graph = routes, whole, link_at, routes.graph
        self.link, self.previous = (np.append(link_at, -1)[rows] for rows in (graph.link, graph.previous))
        self.usable = self.spread(graph.open, False)
        nodes, links = np.arange(len(graph.roads.nodes)), np.arange(len(link_at))
        node_at = nodes if graph.roads is whole else find(graph.roads.node_ids, whole.node_ids)
        places = np.concatenate([node_at, len(whole.nodes) + link_at])
        sources, sinks = np.full((2, len(whole.nodes) + len(whole.tail) + 1), -1)
        sources[places] = np.concatenate([graph.from_node(nodes), graph.from_link(links)])
        sinks[places] = np.concatenate([graph.to_node(nodes), graph.to_link(links)])
        self.origin, self.destination = sources[legs.origin], sinks[legs.destination]
        self.rows = np.flatnonzero(wanted & (self.origin >= 0) & (self.destination >= 0))

    def spread(self, values: np.ndarray, missing: Any = np.nan) -> np.ndarray:
        """Values of this network's links, in the rows of the whole."""
        spread = np.full(len(self.whole.tail), missing, dtype=values.dtype)
        spread[self.link_at] = values
        return spread

    def column(self, name: str) -> Floats:
        values = self.routes.graph.roads.links.reindex(columns=[name])[name]
        return self.spread(values.to_numpy(dtype=np.float64, na_value=np.nan))

    def on_edges(self, link_values: Floats) -> Floats:
        return np.asarray(np.append(link_values, 0.0)[self.link])

    def smallest_walks(self, utility: Floats, legs: Legs) -> Walks:
        """Where no turn is banned or costs anything, the nodes will do as states, and a loading takes far less time."""
        graph, whole, rows, size = self.routes.graph, self.whole, self.rows, len(self.whole.nodes)
        of_link = np.zeros(len(whole.tail) + 1)
        of_link[self.link] = utility
        links = np.flatnonzero(self.usable)
        through = self.spread(graph.roads.nodes["through"].to_numpy()[graph.roads.tail], False)
        onward = np.flatnonzero(self.usable & through)
        turns = np.bincount(whole.head[links], minlength=size)[whole.tail[onward]].sum()
        if not (
            len(graph.last) == len(graph.open)
            and turns == ((self.previous >= 0) & (self.link >= 0)).sum()
            and np.array_equal(of_link[self.link], utility)
            and (np.maximum(legs.origin[rows], legs.destination[rows]) < size).all()
        ):
            return Walks(graph.walks, self.link, utility, self.origin[rows], self.destination[rows])
        # Routes leave from a copy of their origin, so that they take at least one link, and may start in a zone.
        tail, link = np.append(whole.tail[links] + size, whole.tail[onward]), np.append(links, onward)
        between_nodes = WalkGraph(2 * size, tail, whole.head[link])
        return Walks(between_nodes, link, of_link[link], legs.origin[rows] + size, legs.destination[rows])

    @cached_property
    def turn_keys(self) -> Ints:
        return (self.previous + 1) * (len(self.whole.tail) + 1) + self.link + 1


@dataclass(frozen=True, eq=False)
class Loading:
    side: Side
    utility: Floats
    sums: WalkSums
    log_sums: Floats
    """ln h of each leg, or −inf where it has no route."""
    edge_volumes: Floats
    delay: Floats | None = None
    gap: float = 0.0

    @cached_property
    def routed(self) -> Flags:
        return np.isfinite(self.log_sums)

    @cached_property
    def volumes(self) -> Floats:
        """Of each link of the whole network."""
        return sum_by(self.side.link + 1, self.edge_volumes, len(self.side.whole.tail) + 1)[1:]

    @cached_property
    def times(self) -> Floats:
        return self.side.column("free_flow_time") + (0.0 if self.delay is None else self.delay)

    def expected(self, edge_values: Floats, legs: Flags) -> Floats:
        """The total of each column of values along one trip of those legs, and 0 for the others."""
        rows, totals = np.flatnonzero(legs & self.routed), np.zeros((len(legs), edge_values.shape[1]))
        if len(rows):
            with task("Measuring the routes"):
                totals[rows] = self.sums.expected(self.side.origin[rows], self.side.destination[rows], edge_values)[1]
        return totals
