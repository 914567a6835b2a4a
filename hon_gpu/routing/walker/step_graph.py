"""The nodes and links that the walker can use: the model's, and after them those that only its network has."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import examples, find, match, pair_index, texts, to_index
from hon_gpu.core.road_graph import Modes, RoadGraph
from hon_gpu.errors import InputError
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.routing.choice.observed import trip_modes
from hon_gpu.routing.closure import Closure, LinkNames, find_closure, is_pair, listed_places
from hon_gpu.routing.demand import demand_table, total_by_pair
from hon_gpu.support.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class StepGraph:
    node_ids: pd.Index
    tail: Ints
    head: Ints
    model_nodes: int
    model_links: int
    length: Floats
    length_unit: str
    """It is "length" where the network gives that of every link, else "steps"."""
    network: RoadGraph | None
    level: str
    modes: Modes

    @property
    def num_nodes(self) -> int:
        return len(self.node_ids)

    @property
    def num_links(self) -> int:
        return len(self.tail)

    def find_links(self, tail: Ints, head: Ints) -> Ints:
        """The link between each two nodes, or -1."""
        wanted = np.where((tail >= 0) & (head >= 0), tail * self.num_nodes + head, -1)
        return np.asarray(self._keys.get_indexer(wanted), dtype=np.int64)

    def listing(self, named: Ints, links: Flags) -> tuple[Ints, pd.Index, Ints, pd.MultiIndex]:
        """The model's nodes and links and the given ones, in the order of their text, as positions and as ids."""
        links = links | (np.arange(self.num_links) < self.model_links)
        nodes = np.arange(self.num_nodes) < self.model_nodes
        nodes[named] = nodes[self.tail[links]] = nodes[self.head[links]] = True
        node_rows = np.flatnonzero(nodes)[texts(self.node_ids[nodes]).argsort()]
        place = np.zeros(self.num_nodes, dtype=np.int64)
        place[node_rows] = np.arange(len(node_rows))
        link_rows = np.flatnonzero(links)[np.lexsort((place[self.head[links]], place[self.tail[links]]))]
        ids = to_index(self.node_ids[node_rows])
        return (
            node_rows,
            ids.rename("node"),
            link_rows,
            pair_index(ids, place[self.tail[link_rows]], place[self.head[link_rows]]),
        )

    @cached_property
    def graph(self) -> RoadGraph:
        """The same rows as a network with no ids, in which closures are found. At level "links" a road is a node."""
        links, nodes = pd.DataFrame({"id": None}, index=range(self.num_links)), pd.DataFrame(index=self.node_ids)
        return RoadGraph(links, nodes, self.tail, self.head, None, None, None, {}, {})

    @cached_property
    def names(self) -> LinkNames:
        return LinkNames(self.graph, "the model" + " or its network" * (self.network is not None))

    def closure(self, closed: Any = (), closed_nodes: Any = ()) -> Closure:
        """As `find_closure`, in these rows."""
        listed, nodes = listed_places(closed, closed_nodes, self.names.between)
        pairs, ids = [link for link in listed if is_pair(link)], [link for link in listed if not is_pair(link)]
        if self.level == "links":
            ids = [link for name in ids for link in self._on_street(name)]
            return Closure.of(map(self.names.link, pairs), self.names.nodes([*ids, *nodes], "link"))
        return Closure.of(map(self.names.link, [*pairs, *self._ends_of(ids)]), self.names.nodes(nodes))

    def _on_street(self, name: Any) -> list[Any]:
        """The ids of a street's links. Any other name stands for itself."""
        if self.network is None or (street := LinkNames(self.network).street(name)) is None:
            return [name]
        return list(self.network.links["id"].iloc[street.rows])

    def _ends_of(self, link_ids: list[Any]) -> list[tuple[Any, Any]]:
        """The (source, target) of the network's links with those ids. A two-way link gives both directions."""
        if not link_ids:
            return []
        if (network := self.network) is None:
            raise InputError(
                f"{examples(link_ids[:1])} is not a link: name one by its two ends, as ('s', 'a'), since the model has "
                "no network to look up ids in" + "; it is the id of a node" * int(find(link_ids, self.node_ids)[0] >= 0)
            )
        rows, keys = find_closure(network, "nodes", link_ids).links, network.tail * len(network.nodes) + network.head
        if len(parallel := np.setdiff1d(np.flatnonzero(np.isin(keys, keys[rows])), rows)):
            ids = network.links["id"]
            raise InputError(
                f"link {examples(ids.iloc[rows[keys[rows] == keys[parallel[0]]]], 1)} runs parallel to "
                f"{examples(ids.iloc[parallel])}, and at node level they are one link. Name it by its two ends to mean "
                'them all, or read the trips with level="links" to tell them apart'
            )
        return list(zip(network.node_ids[network.tail[rows]], network.node_ids[network.head[rows]], strict=True))

    @cached_property
    def _keys(self) -> pd.Index:
        return pd.Index(self.tail * self.num_nodes + self.head)


def step_graph(model: MultiOrderModel) -> StepGraph:
    return fitted(model).cached("roads", lambda: _roads(model))


def _roads(model: MultiOrderModel) -> StepGraph:
    held = fitted(model)
    seen, graph, node_ids = held.counts.windows(2), held.graph, model.node_ids
    links = pd.DataFrame({"tail": seen.prefix.cpu().numpy(), "head": seen.last.cpu().numpy()})
    if graph is not None:
        node_ids = to_index([*node_ids.tolist(), *graph.node_ids[find(graph.node_ids, node_ids) < 0].tolist()])
        steps = graph.steps_among(node_ids)
        ends = pd.concat([links, steps[["tail", "head"]]]).drop_duplicates()
        links = ends.merge(steps, how="left", on=["tail", "head"])
    tail, head = (links[end].to_numpy(dtype=np.int64) for end in ("tail", "head"))
    length = links.reindex(columns=["length"])["length"].to_numpy(dtype=np.float64)
    measured = bool(length.any() and not np.isnan(length).any())
    length, unit = (length, "length") if measured else (np.ones(len(links)), "steps")
    modes = None if graph is None else trip_modes(model)
    return StepGraph(node_ids, tail, head, len(model.node_ids), len(seen), length, unit, held.roads, held.level, modes)


@dataclass(frozen=True, eq=False)
class WalkerDemand:
    """Distinct pairs of nodes, each with more than 0 trips. An unknown node is -1."""

    origin: Ints
    destination: Ints
    trips: Floats

    def __len__(self) -> int:
        return len(self.trips)

    def take(self, rows: Ints) -> "WalkerDemand":
        return WalkerDemand(self.origin[rows], self.destination[rows], self.trips[rows])


def match_demand(demand: Any, roads: StepGraph) -> tuple[WalkerDemand, pd.DataFrame]:
    """The pairs as the walker takes them, and the same as a table in the demand's own ids."""
    table, origin, destination, ids = total_by_pair(demand_table(demand))
    node = match(ids, roads.node_ids, "the demand", "the model")
    return WalkerDemand(node[origin], node[destination], table["trips"].to_numpy()), table
