"""One network's routes, and the volumes that a demand puts on them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hon_gpu.core.road_graph import RoadGraph, link_column
from hon_gpu.routing.choice.graph import sum_by_link
from hon_gpu.routing.choice.habit import Group
from hon_gpu.routing.choice.utility import Routes
from hon_gpu.routing.legs import Legs
from hon_gpu.routing.maximise import dot
from hon_gpu.routing.solver.walk_sums import WalkGraph, WalkSums
from hon_gpu.support.arrays import Flags, Floats, Ints, among
from hon_gpu.support.progress import task


class Walks(NamedTuple):
    """A graph on which to load some legs."""

    graph: WalkGraph
    link: Ints
    """The link of the whole network that each edge enters, or -1."""
    utility: Floats
    origin: Ints
    destination: Ints


class Ends(NamedTuple):
    """Each leg's source and sink in the graph of a `Side`, and whether it is to be routed."""

    origin: Ints
    destination: Ints
    wanted: Flags


class Side:
    """The routes of one network, with its links in the rows of the scenario's whole network."""

    def __init__(self, routes: Routes, whole: RoadGraph, link_at: Ints) -> None:
        self.routes, self.whole, self.link_at, graph = routes, whole, link_at, routes.graph
        self.link, self.previous = (np.append(link_at, -1)[rows] for rows in (graph.link, graph.previous))
        self.usable = self.spread(graph.open, False)
        nodes, links = np.arange(len(graph.roads.nodes)), np.arange(len(link_at))
        node_at = nodes if graph.roads is whole else whole.find_nodes(graph.roads.node_ids)
        places = np.concatenate([node_at, len(whole.nodes) + link_at])
        sources, sinks = np.full((2, len(whole.nodes) + len(whole.tail) + 1), -1)
        sources[places] = np.concatenate([graph.from_node(nodes), graph.from_link(links)])
        sinks[places] = np.concatenate([graph.to_node(nodes), graph.to_link(links)])
        self._sources, self._sinks = sources, sinks

    def ends(self, origin: Ints, destination: Ints, wanted: Flags) -> Ends:
        """Of legs between these places."""
        source, sink = self._sources[origin], self._sinks[destination]
        return Ends(source, sink, wanted & (source >= 0) & (sink >= 0))

    def spread(self, values: np.ndarray, missing: Any = np.nan) -> np.ndarray:
        """Values of this network's links, in the rows of the whole."""
        spread = np.full(len(self.whole.tail), missing, dtype=values.dtype)
        spread[self.link_at] = values
        return spread

    def column(self, name: str) -> Floats:
        return self.spread(link_column(self.routes.graph.roads, name))

    def on_edges(self, link_values: Floats) -> Floats:
        return np.asarray(np.append(link_values, 0.0)[self.link])

    def smallest_walks(self, utility: Floats, legs: Legs, ends: Ends, rows: Ints) -> Walks:
        """Where no turn is banned or costs anything, the nodes will do as states, and a loading takes far less time."""
        graph, whole, size = self.routes.graph, self.whole, len(self.whole.nodes)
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
            and np.array_equal(ends.origin[rows], self._sources[legs.origin[rows]])
            and np.array_equal(ends.destination[rows], self._sinks[legs.destination[rows]])
        ):
            return Walks(graph.walks, self.link, utility, ends.origin[rows], ends.destination[rows])
        # Routes leave from a copy of their origin, so that they take at least one link, and may start in a zone.
        tail, link = np.append(whole.tail[links] + size, whole.tail[onward]), np.append(links, onward)
        between_nodes = WalkGraph(2 * size, tail, whole.head[link])
        return Walks(between_nodes, link, of_link[link], legs.origin[rows] + size, legs.destination[rows])

    @cached_property
    def driven(self) -> Floats:
        """The share of its link that each edge drives. A simulator may let a car set off at its first link's end."""
        graph = self.routes.graph
        starts_on_link = (graph.tail >= graph.from_link(np.zeros(1, np.int64))[0]) & (self.link >= 0)
        return 1 - self.on_edges(np.nan_to_num(self.column("enter_at"))) * starts_on_link

    def turns_missing_from(self, other: "Side") -> Flags:
        """The edges whose step from link to link the other network lacks."""
        if np.array_equal(self.turn_keys, other.turn_keys):
            return np.zeros(len(self.link), dtype=bool)
        return ~among(self.turn_keys, other.turn_keys)

    def losses_in(self, other: "Side", changed: Flags) -> Floats:
        """How much less each edge is worth in the other network, which has changed those links. inf if it is gone."""
        worth = np.zeros((2, len(changed)))
        for row, side in enumerate((self, other)):
            starting = (side.previous < 0) & changed[side.link]
            worth[row, side.link[starting]] = side.routes.utility[starting]
        # As in a closure, a link is lost where it is entered.
        usable = np.append(other.usable, True)
        gone = ~usable[self.link] | (self.turns_missing_from(other) & usable[self.previous])
        return np.where(gone, np.inf, self.on_edges((worth[0] - worth[1]).clip(0)))

    @cached_property
    def turn_keys(self) -> Ints:
        return (self.previous + 1) * (len(self.whole.tail) + 1) + self.link + 1


class Displaced(NamedTuple):
    """The trips that must find another route, and that have a habit."""

    shares: Floats
    """Of each leg."""
    liking: Floats
    """What each link of the whole network is worth to them, beyond its utility."""


def load_groups(
    groups: list[Group], origins: Ints, destinations: Ints, trips: Floats, legs: Ints
) -> tuple[Floats, float, Floats]:
    """Of some `legs`, which have those ends: the first group's ln h, Σ trips · ln h, and the edges' volumes."""
    loads, total = list[tuple[Floats, Floats]](), 0.0
    for shares, sums in groups:
        own = trips[legs] * shares[legs]
        rows = np.flatnonzero(shares[legs]) if loads else slice(None)
        loads.append(sums.load(origins[rows], destinations[rows], own[rows]))
        total += float(dot(own[rows], np.where(np.isfinite(loads[-1][0]), loads[-1][0], 0.0)))
    return loads[0][0], total, np.sum([volumes for _, volumes in loads], axis=0)


@dataclass(frozen=True, eq=False)
class Part:
    """The legs of one period, loaded. Times are in the network's unit."""

    rows: Ints
    utility: Floats
    groups: list[Group]
    """First the trips that go by that utility, and then any that are displaced."""
    log_sums: Floats
    edge_volumes: Floats
    times: Floats
    """Of each link of the whole network."""
    turn_delays: Floats
    """What each edge takes besides. A trip joins no queue on its last link, so there it gets that delay back."""
    loads: Floats | None = None
    """Each link's volume over its capacity, or that of its fullest turn."""
    gap: float = 0.0

    @property
    def sums(self) -> WalkSums:
        return self.groups[0].sums


@dataclass(frozen=True, eq=False)
class Loading:
    side: Side
    ends: Ends
    parts: list[Part]
    relocated: Floats
    """For each leg that now starts or ends elsewhere, the share of its trips for which that is a real end. Else NaN."""

    @cached_property
    def log_sums(self) -> Floats:
        """ln h of each leg, or −inf where it has no route."""
        log_sums = np.where(np.isnan(self.relocated) | self.ends.wanted, -np.inf, 0.0)
        for part in self.parts:
            log_sums[part.rows] = part.log_sums
        return log_sums

    @cached_property
    def routed(self) -> Flags:
        return np.isfinite(self.log_sums)

    @property
    def congested(self) -> bool:
        return self.parts[0].loads is not None

    @property
    def gap(self) -> float:
        return max(part.gap for part in self.parts)

    @cached_property
    def edge_volumes(self) -> Floats:
        return np.asarray(np.sum([part.edge_volumes for part in self.parts], axis=0))

    @cached_property
    def volumes(self) -> Floats:
        """Of each link of the whole network."""
        return self._by_link(self.side.link, self.edge_volumes)

    @cached_property
    def entering(self) -> Floats:
        """The part of each link's volume that comes from another link."""
        return self._by_link(self.side.link, self.edge_volumes * (self.side.previous >= 0))

    @cached_property
    def times(self) -> Floats:
        """The mean over all that use a link, in any period and by any turn."""
        weights = [self._by_link(self.side.link, part.edge_volumes) + 1e-100 for part in self.parts]
        on_turns = sum(self._by_link(self.side.previous, part.edge_volumes * part.turn_delays) for part in self.parts)
        return np.asarray(
            np.average([part.times for part in self.parts], 0, weights) + on_turns / np.sum(weights, axis=0)
        )

    @cached_property
    def loads(self) -> Floats:
        """In each link's fullest period."""
        return np.where(
            self.side.usable, np.max([part.loads for part in self.parts if part.loads is not None], axis=0), np.nan
        )

    def total(self, values: Callable[[Part], Floats]) -> Floats:
        """The total over all trips of each column of the edges' values."""
        return np.asarray(np.sum([part.edge_volumes @ values(part) for part in self.parts], axis=0))

    def expected(self, values: Callable[[Part], Floats], legs: Flags) -> Floats:
        """The total of each column of the edges' values along one trip of those legs, and 0 for the others."""
        totals = np.zeros((len(legs), values(self.parts[0]).shape[1]))
        for part in self.parts:
            for shares, sums in part.groups:
                if len(rows := part.rows[(legs & self.routed & (shares > 0))[part.rows]]):
                    with task("Measuring the routes"):
                        own = sums.expected(self.ends.origin[rows], self.ends.destination[rows], values(part))[1]
                    totals[rows] += shares[rows, None] * own
        return totals

    def _by_link(self, link: Ints, values: Floats) -> Floats:
        return sum_by_link(link, values, len(self.side.whole.tail))
