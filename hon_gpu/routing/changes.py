"""A short table of changes to a network: a row for each link that is set, closed or added, or turn that is banned."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import examples, find, texts
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.errors import InputError
from hon_gpu.io.text.rows import Rows
from hon_gpu.io.text.table import read_table
from hon_gpu.routing.closure import LinkNames
from hon_gpu.support.arrays import Ints

_CHANGES = ("set", "close", "add", "ban")
_NAMING = {"link": ("link", "link_id", "id"), "source": ("source",), "target": ("target",)}
_ROLES = {**_NAMING, "change": ("change",), "to_link": ("to_link",)}
_AMOUNTS = ("length", "free_flow_time", "capacity", "lanes", "toll", "b", "power")


def with_changes(roads: RoadGraph, source: Any) -> RoadGraph:
    """`source` is a table or its file. An empty cell leaves a value as it is."""
    table = link_table(source, "the scenario", "a Network or a table of changes", (*_ROLES, *_AMOUNTS))
    roles = {role: table.header.find(*names) for role, names in _ROLES.items()}
    cells = pd.DataFrame({role: None if name is None else table.labels(name) for role, name in roles.items()})
    values = _values(table, roads, [name for name in table.header.columns if name not in roles.values()])
    links, names = roads.links.astype(object), LinkNames(roads)
    closed, added, banned = np.zeros(len(links), dtype=bool), [], []
    for row, cell in enumerate(cells.to_dict("records")):
        given = {name: column.iloc[row] for name, column in values.items() if pd.notna(column.iloc[row])}
        change = "set" if pd.isna(cell["change"]) else str(cell["change"]).lower()
        try:
            if change not in _CHANGES:
                raise InputError(f"change must be one of {', '.join(_CHANGES)}, not {cell['change']!r}")
            if change == "add":
                added.append(_new_link(roads, names, cell) | given)
            elif change == "ban":
                banned.append(names.turn((cell["link"], cell["to_link"])))
            elif change == "close":
                closed[named_link(names, cell)] = True
            elif not given:
                raise InputError("it changes nothing; fill in a new value, or a change such as close")
            else:
                rows = named_link(names, cell)
                links = links.reindex(columns=links.columns.union(list(given), sort=False)).astype(object)
                links.loc[rows, list(given)] = list(given.values())
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error}") from error
    links = pd.concat([links[~closed], pd.DataFrame(added, dtype=object)], ignore_index=True)
    numbers = {name: np.float64 for name in links if name in _AMOUNTS or _is_number(roads, name)}
    turns = _without_turns(roads, np.vstack(banned)) if banned else roads.turns
    return RoadGraph.build(links.astype(numbers), roads.nodes, roads.crs, turns, roads.banned, roads.units)


def link_table(source: Any, name: str, expected: str, known: tuple[str, ...]) -> Rows:
    """A table whose rows each name a link, by `link` or by `source` and `target`."""
    if not (isinstance(source, str | pd.DataFrame) or hasattr(source, "__fspath__")):
        raise InputError(f"{name} must be {expected}, not a {type(source).__name__}")
    table = read_table(
        source, (*known, *_NAMING["link"], "source", "target"), name=name * isinstance(source, pd.DataFrame)
    )
    link, *ends = (table.header.find(*names) for role, names in _NAMING.items())
    if link is None and None in ends:
        raise InputError(
            f"{table.header.name} needs a column link, or source and target; it has {table.header.listing}"
        )
    return table


def named_links(table: Rows, roads: RoadGraph) -> list[Ints]:
    """The network's rows that each row of the table names."""
    columns = {role: table.header.find(*names) for role, names in _NAMING.items()}
    cells = pd.DataFrame({role: None if name is None else table.labels(name) for role, name in columns.items()})
    names, found = LinkNames(roads), []
    for row, cell in enumerate(cells.to_dict("records")):
        try:
            found.append(named_link(names, cell))
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error}") from error
    return found


def named_link(names: LinkNames, cell: dict[Any, Any]) -> Ints:
    """Both an id and two ends pick one direction of a two-way link."""
    ways = [cell["link"]] * pd.notna(cell["link"])
    ways += [(cell["source"], cell["target"])] * (pd.notna(cell["source"]) and pd.notna(cell["target"]))
    if not ways:
        raise InputError("it names no link; give its id, or its source and target")
    if not len(rows := np.intersect1d(names.link(ways[0]), names.link(ways[-1]))):
        raise InputError(
            f"link {examples(ways[:1])} does not run from {examples(ways[1][:1])} to {examples(ways[1][1:])}"
        )
    return rows


def _is_number(roads: RoadGraph, name: Any) -> bool:
    return name in roads.links and name not in ("id", "source", "target") and roads.links[name].dtype.kind in "fiu"


def _values(table: Rows, roads: RoadGraph, columns: list[str]) -> dict[str, pd.Series]:
    if unknown := [name for name in columns if name not in roads.links and name not in _AMOUNTS]:
        raise InputError(
            f"{table.header.name} sets {examples(unknown)}, which the network's links lack; they have "
            f"{examples(roads.links.columns, 20)}"
        )
    return {
        name: pd.Series(table.amounts(name))
        if name in _AMOUNTS
        else pd.Series(table.finite(name) if _is_number(roads, name) else table.labels(name))
        for name in columns
    }


def _new_link(roads: RoadGraph, names: LinkNames, cell: dict[Any, Any]) -> dict[str, Any]:
    if pd.isna(cell["source"]) or pd.isna(cell["target"]):
        raise InputError("a new link needs its source and target")
    if pd.notna(cell["link"]) and len(names.with_id(cell["link"])):
        raise InputError(f"the network already has a link {examples([cell['link']])}; give the new one its own id")
    if pd.isna(cell["link"]) and roads.links["id"].notna().all():
        raise InputError("a new link needs an id in the column link, as the network's links have")
    ends = [cell["source"], cell["target"]]
    if ((rows := find(ends, roads.node_ids)) < 0).any():
        raise InputError(
            f"there is no node {examples([ends[np.argmin(rows)]])} in the network; for a new node, give a whole network"
        )
    return {"id": cell["link"], "source": roads.node_ids[rows[0]], "target": roads.node_ids[rows[1]]}


def _without_turns(roads: RoadGraph, banned: Ints) -> pd.DataFrame:
    ids, turns = roads.links["id"].to_numpy(), roads.turns
    if turns is None:
        before, after = replace(roads, turns=None).allowed_turns(None)
        turns = pd.DataFrame({"from_link": ids[before], "to_link": ids[after]}).dropna()
    listed = pd.MultiIndex.from_arrays([texts(turns["from_link"]), texts(turns["to_link"])])
    return turns[~listed.isin(pd.MultiIndex.from_arrays([texts(ids[rows]) for rows in banned.T]))]
