"""A road network."""

import warnings
import weakref
from dataclasses import replace
from itertools import starmap
from typing import TYPE_CHECKING, Any

import pandas as pd

from hon_gpu.core.ids import examples
from hon_gpu.core.road_graph import LINK_COLUMNS, RoadGraph
from hon_gpu.core.turns import restate_banned, restate_turns, rules_as_text
from hon_gpu.errors import InputError

if TYPE_CHECKING:
    import networkx

_EDITABLE = ("links", "nodes", "crs", "turns", "banned", "units")


_dropped: weakref.WeakKeyDictionary[RoadGraph, list[dict[str, Any]]] = weakref.WeakKeyDictionary()
"""The parts of each graph's lent copies that are gone, until they are checked for edits."""


class Network:
    """Nodes and directed links, with what is known of them. Make one with `read_network`.

    `nodes` is indexed by id, in the order of the ids' text. It has the columns `x`, `y` and `through`, which is False
    for a zone that routes may start or end at but not pass. `links` has a row for each link, parallel ones included:
    `id`, `source`, `target`, `length`, `free_flow_time`, `modes` (joined by commas) and `geometry` (WKT). Both keep
    the input's other columns too. What is unknown is missing, and so is `crs` (None) unless the input states it.

    `turns` lists the allowed turns by the ids `from_link` and `to_link`, or is None where the input bans none. `banned`
    lists longer runs that no route may take, each a tuple of ids in the column `links`. Either may have `modes`,
    and where links share an id, the turns have their `node`. A turn's `lanes` are those that lead into it.
    `units` has those of "length" and "time" that the input states, such as "m" and "s".

    All may be edited. A model keeps the network as it was when the model was made.
    """

    links: pd.DataFrame
    nodes: pd.DataFrame
    crs: str | None
    turns: pd.DataFrame | None
    banned: pd.DataFrame | None
    units: dict[str, str]
    _graph: RoadGraph

    def __init__(
        self,
        links: pd.DataFrame,
        nodes: pd.DataFrame | None = None,
        crs: str | None = None,
        link_ids: pd.DataFrame | None = None,
        *,
        turns: pd.DataFrame | None = None,
        banned: pd.DataFrame | None = None,
        units: dict[str, str] | None = None,
    ) -> None:
        # As columns of `links`, the other ids stay with their links through any edit.
        id_columns = {}
        for name, ids in ({} if link_ids is None else link_ids).items():
            in_place = name == "id" and (name not in links or links[name].equals(ids))
            id_columns[str(name)] = f"input_{name}" if name in LINK_COLUMNS and not in_place else str(name)
            links = links.assign(**{id_columns[str(name)]: ids.set_axis(links.index)})
        self._show(RoadGraph.build(links, nodes, crs, turns, banned, units, id_columns))

    def __repr__(self) -> str:
        return f"<Network: {len(self.nodes):,} nodes, {len(self.links):,} links, crs {self.crs or 'unknown'}>"

    @property
    def node_ids(self) -> pd.Index:
        return self.nodes.index

    def statistics(self) -> pd.Series:
        """The paper's table 1, for the network taken as undirected, without loops and parallel links.

        The figures are `nodes`, `edges`, `mean_degree`, `density`, `diameter`, `mean_shortest_path`, `clustering`
        and `global_efficiency`. All are exact, and distances are in steps. Pairs with no route between them are left
        out of the diameter and the mean, and have an efficiency of 0. Time grows with nodes × links.

        >>> triangle = Network(pd.DataFrame({"source": ["a", "b", "c"], "target": ["b", "c", "a"]}))
        >>> triangle.statistics()[["edges", "diameter", "clustering"]].tolist()
        [3, 1, 1.0]
        """
        return self._frozen().statistics.copy()

    def to_networkx(self) -> "networkx.MultiDiGraph":
        """A graph with an edge for each link, and what is known as attributes. `read_network` reads it back."""
        from hon_gpu.interop.networkx import network_to_networkx

        graph = self._frozen()
        links = graph.links.drop(columns="(u, v, key)", errors="ignore")
        result = network_to_networkx(graph.nodes, links, graph.tail, graph.head, graph.crs)
        result.graph.update(rules_as_text(graph.units, graph.turns, graph.banned))
        return result

    def copy(self) -> "Network":
        """The same network, to edit on its own, as for a scenario."""
        return network_of(self._frozen())

    def _show(self, graph: RoadGraph) -> None:
        self._graph = graph
        for name in _EDITABLE:
            value = getattr(graph, name)
            setattr(self, name, value.copy() if hasattr(value, "copy") else value)

    def _frozen(self) -> RoadGraph:
        if not all(_same(getattr(self, name), getattr(self._graph, name)) for name in _EDITABLE):
            self._graph = RoadGraph.build(
                **{name: getattr(self, name) for name in _EDITABLE}, id_columns=self._graph.id_columns
            )
        return self._graph


def graph_of(network: Network) -> RoadGraph:
    """The network as it is now. Finding out whether it was edited reads all of it, so keep the result."""
    return network._frozen()  # noqa: SLF001


def network_of(graph: RoadGraph) -> Network:
    """A copy that a user may edit."""
    network = Network.__new__(Network)
    network._show(graph)  # noqa: SLF001
    return network


def lend(graph: RoadGraph) -> Network:
    """As `network_of`. An edit to a copy that nobody kept, as in `model.network.links[...] = ...`, is pointed out."""
    warn_of_lost_edits(graph)
    network, dropped = network_of(graph), _dropped.setdefault(graph, [])
    # The edit comes after the copy is gone, since the expression keeps only its table.
    weakref.finalize(network, _note_dropped, dropped, vars(network), id(graph)).atexit = False
    return network


def _note_dropped(dropped: list[dict[str, Any]], parts: dict[str, Any], lender: int) -> None:
    if id(parts["_graph"]) == lender:  # Otherwise its edits have been used.
        dropped.append({name: parts[name] for name in _EDITABLE})


def warn_of_lost_edits(graph: RoadGraph | None) -> None:
    dropped = [] if graph is None else _dropped.get(graph, [])
    while dropped:
        if edited := [name for name, value in dropped.pop().items() if not _same(value, getattr(graph, name))]:
            warnings.warn(
                f"An edit to model.network.{edited[0]} has NO effect: each model.network is a new copy, and that one "
                "is gone. Keep it, as in `changed = model.network`, edit that, and give it as scenario=changed or as "
                "the network of a new fit",
                stacklevel=4,
            )


def with_link_id_column(network: Network, name: str) -> Network:
    """The same network, with that column as `links["id"]`."""
    graph = graph_of(network)
    columns = graph.link_id_columns
    chosen = name if name in columns else next((key for key in columns if key.lower() == str(name).lower()), None)
    if chosen is None:
        raise InputError(f"link_id is {name!r}, but the network's columns of ids are {examples(columns, 20)}")
    if len(columns) == 1:
        return network
    links, names, column = graph.links.assign(id=columns[chosen]), graph.links["id"], graph.id_columns[chosen]
    if column != "id" and "id" in graph.id_columns.values():
        links["input_id"] = names
    turns = None if graph.turns is None else restate_turns(graph.turns, links, names)
    banned = None if graph.banned is None else restate_banned(graph.banned, links, names)
    return network_of(replace(graph, links=links, turns=turns, banned=banned, id_columns={chosen: column}))


def same_cells(one: pd.Series | pd.Index, other: pd.Series | pd.Index) -> bool:
    """A copy holds the very same objects, and their addresses compare far more quickly than they do."""
    if one.dtype == other.dtype == object and one.to_numpy().tobytes() == other.to_numpy().tobytes():
        return True
    return bool(one.dtype == other.dtype and one.array.equals(other.array))


def _same(one: Any, other: Any) -> bool:
    if not (isinstance(one, pd.DataFrame) and isinstance(other, pd.DataFrame)):
        return not isinstance(one, pd.DataFrame) and not isinstance(other, pd.DataFrame) and bool(one == other)
    columns = ((one.iloc[:, place], other.iloc[:, place]) for place in range(one.shape[1]))
    return one.columns.equals(other.columns) and one.index.equals(other.index) and all(starmap(same_cells, columns))
