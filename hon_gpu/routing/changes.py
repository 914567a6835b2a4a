"""A short table of changes to a network: a row for each link that is set, closed or added, or turn that is banned."""

from collections.abc import Collection
from dataclasses import replace
from difflib import get_close_matches
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.attributes import plain_name
from hon_gpu.core.ids import examples, texts
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.core.units import METRES, SECONDS, split_unit
from hon_gpu.errors import InputError
from hon_gpu.io.networks.link_measures import MEASURES, Measures, mode_lists
from hon_gpu.io.text import headings
from hon_gpu.io.text.rows import NO, YES, Rows, objects
from hon_gpu.io.text.source import Source
from hon_gpu.io.text.table import read_table
from hon_gpu.routing.closure import LinkNames
from hon_gpu.support.arrays import Ints
from hon_gpu.support.log import log

_CHANGES = ("set", "close", "add", "ban")
_LINKS = ("link", "link_id", "id", "edge", "edge_id", "link_no", "segment_id")
_STREETS = ("street", "street_name", "road", "road_name", "name")
_ROLES = {"change": ("change", "action"), "to_link": ("to_link", "to_link_id", "to_edge")}
_AMOUNTS = ("length", "free_flow_time", "capacity", "lanes", "toll", "b", "power")
_FACTORS = {"length": METRES, "time": SECONDS}


def with_changes(roads: RoadGraph, source: Any) -> RoadGraph:
    """`source` is a table or its file. An empty cell leaves a value as it is."""
    table = link_table(source, "the scenario", "a Network or a table of changes", (*_ROLES, *_AMOUNTS))
    roles = _naming(table) | {role: table.header.find(*names) for role, names in _ROLES.items()}
    values = _values(table, roads, [name for name in table.header.columns if name not in roles.values()])
    names, closed, added, banned = LinkNames(roads), np.zeros(len(roads.links), dtype=bool), [], []
    columns = {name: np.array(roads.links.get(name, [np.nan] * len(closed)), dtype=object) for name in values}
    for row, cell in enumerate(_cells(table, roles)):
        given = {name: column[row] for name, column in values.items() if pd.notna(column[row])}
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
                for name, value in given.items():
                    columns[name][rows] = objects([value]).to_numpy()
                if (each := given.keys() & {"length", "free_flow_time", "toll"}) and _in_a_row(roads, rows):
                    log.warning("%s: each of the %d links gets that %s", table.where(row), len(rows), min(each))
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error}") from error
    columns = {name: column for name, column in columns.items() if name in roads.links or pd.notna(column).any()}
    links = roads.links.assign(**columns).astype(object)
    links = pd.concat([links[~closed], pd.DataFrame(added, dtype=object)], ignore_index=True)
    numbers = {name: np.float64 for name in links if name in _AMOUNTS or _is_number(roads, name)}
    turns = _without_turns(roads, np.vstack(banned)) if banned else roads.turns
    return RoadGraph.build(links.astype(numbers), roads.nodes, roads.crs, turns, roads.banned, roads.units)


def link_table(source: Any, name: str, expected: str, known: tuple[str, ...]) -> Rows:
    """A table whose rows each name a link, by `link`, by `street`, or by `source` and `target`."""
    if not (isinstance(source, str | pd.DataFrame | Source) or hasattr(source, "__fspath__")):
        raise InputError(f"{name} must be {expected}, not a {type(source).__name__}")
    known = (*known, *_LINKS, "street", "source", "target")
    table = read_table(source, known, name=name * isinstance(source, pd.DataFrame))
    if not any(_naming(table).values()):
        raise InputError(
            f"{table.header.name} needs a column link, or source and target, or street; it has {table.header.listing}"
        )
    return table


def _naming(table: Rows) -> dict[str, str | None]:
    """The columns that name the links. Beside others, `name` is a value like any other."""
    pairs = ([table.header.find(name) for name in pair] for pair in headings.LINK_ENDS if "b" not in pair)
    source, target = next((pair for pair in pairs if all(pair)), [None, None])
    link = table.header.find(*_LINKS)
    street = table.header.find(*(_STREETS[:1] if link or source else _STREETS))
    return {"link": link, "street": street, "source": source, "target": target}


def _cells(table: Rows, roles: dict[str, str | None]) -> list[dict[Any, Any]]:
    cells = pd.DataFrame({role: None if name is None else table.labels(name) for role, name in roles.items()})
    # Beside an id or two ends, a street is only a remark.
    unnamed = cells["link"].isna() & cells["source"].isna()
    return cells.assign(link=cells["link"].mask(unnamed, cells["street"])).to_dict("records")


def named_links(
    table: Rows,
    roads: RoadGraph,
) -> list[Ints]:
    """The network's rows that each row of the table names. A stretch of a street gives one cross-section."""
    names, found = LinkNames(roads), []
    for row, cell in enumerate(_cells(table, _naming(table))):
        try:
            found.append(_cross_section(roads, names, cell))
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error}") from error
    return found


def _cross_section(roads: RoadGraph, names: LinkNames, cell: dict[Any, Any]) -> Ints:
    """Of a stretch, the longest link in each direction. Adding up all of them would count a car many times."""
    rows = named_link(names, cell)
    if not _in_a_row(roads, rows) or (street := names.street(cell["link"])) is None:
        return rows
    if street.forward is None:
        raise InputError(
            f"{cell['link']!r:.60} has {len(rows)} links; say where the count is, as in 'Main Street between First "
            "Avenue and Second Avenue', or add its source and target"
        )
    # Ties go to the same pair of nodes in both directions.
    ends = np.sort([roads.tail[rows], roads.head[rows]], axis=0)
    order = np.lexsort((*ends, -np.nan_to_num(roads.links["length"].to_numpy()[rows]).round(6)))
    longest = rows[order[np.unique(street.forward[order], return_index=True)[1]]]
    return np.intersect1d(
        rows, np.concatenate([roads.links_between(roads.tail[row], roads.head[row]) for row in longest])
    )


def _in_a_row(roads: RoadGraph, rows: Ints) -> bool:
    """Whether the links join more than one pair of nodes."""
    return len(rows) > 1 and len(np.union1d(roads.tail[rows], roads.head[rows])) > 2


def named_link(names: LinkNames, cell: dict[Any, Any]) -> Ints:
    """Both an id and two ends pick one direction of a two-way link."""
    ways = [cell["link"]] * pd.notna(cell["link"])
    ways += [(cell["source"], cell["target"])] * (pd.notna(cell["source"]) and pd.notna(cell["target"]))
    if not ways:
        raise InputError("it names no link; give its id, or its source and target")
    if not len(rows := reduce(np.intersect1d, map(names.link, ways))):
        raise InputError(
            f"link {examples(ways[:1])} does not run from {examples(ways[1][:1])} to {examples(ways[1][1:])}"
        )
    return rows


def _is_number(roads: RoadGraph, name: Any) -> bool:
    return name in roads.links and name not in ("id", "source", "target") and roads.links[name].dtype.kind in "fiu"


def _values(table: Rows, roads: RoadGraph, columns: list[str]) -> dict[str, np.ndarray]:
    """The new values by the network's columns, in its units. Headings are read as in a table of links."""
    rest = replace(table, header=replace(table.header, columns=columns))
    measures = {Measures(rest, {}, {}, ("", "")).find(role): role for role in MEASURES if role != "speed"}
    own = {plain_name(str(name)): name for name in (*roads.links.columns, *_AMOUNTS)}
    values: dict[str, np.ndarray] = {}
    for column in columns:
        role, exact = measures.get(column, ""), column if column in roads.links else own.get(plain_name(column))
        standard = {"time": "free_flow_time"}.get(role, role)
        # The network may keep the input's column beside the standard one, or use that name for something else.
        if role and exact in roads.links and exact != standard and not _repeats(roads.links, str(exact), standard):
            role = standard = ""
        if not (standard or exact):
            _check_remark(table, roads, column, own)
        for name in filter(None, dict.fromkeys([standard, exact])):
            if name in values:
                raise InputError(f"{table.header.name} has two columns for {name}; remove one")
            if name in _AMOUNTS:
                values[name] = table.amounts(column) * _factor(table, roads, role, column)
            elif name == "modes":
                values[name] = mode_lists(table, column).to_numpy()
            else:
                values[name] = table.finite(column) if _is_number(roads, name) else table.labels(column).to_numpy()
    return values


def _repeats(links: pd.DataFrame, column: str, standard: str) -> bool:
    if standard not in links or standard not in _AMOUNTS:
        return standard in links
    return bool(((links[column] == links[standard]) | links[column].isna()).all())


def _check_remark(table: Rows, roads: RoadGraph, column: str, own: Collection[str]) -> None:
    """A column of words is a remark. One of numbers, or with nearly a known name, was meant to change something."""
    words = set(table.words(column)) - {""}
    meant = get_close_matches(plain_name(column), [*own, *_ROLES], 1, 0.8) or words <= {*_CHANGES, *YES, *NO}
    if words and (meant or np.isfinite(table.numbers(column, strict=False)).sum() >= len(words)):
        raise InputError(
            f"{table.header.name} sets {examples([column])}, which the network's links lack; they have "
            f"{examples(roads.links.columns, 20)}"
        )


def _factor(table: Rows, roads: RoadGraph, measure: str, column: str) -> float:
    """From the unit in a heading to the network's."""
    if measure not in _FACTORS or (unit := split_unit(measure, column)[1]) is None:
        return 1.0
    if measure not in roads.units:
        log.warning(
            "%s: the network states no unit of %s, so it is taken to be that of %r", table.header.name, measure, column
        )
    return _FACTORS[measure][unit] / _FACTORS[measure][roads.units.get(measure, unit)]


def _new_link(roads: RoadGraph, names: LinkNames, cell: dict[Any, Any]) -> dict[str, Any]:
    if pd.isna(cell["source"]) or pd.isna(cell["target"]):
        raise InputError("a new link needs its source and target")
    if pd.notna(cell["link"]) and len(names.with_id(cell["link"])):
        raise InputError(f"the network already has a link {examples([cell['link']])}; give the new one its own id")
    if pd.isna(cell["link"]) and roads.links["id"].notna().all():
        raise InputError("a new link needs an id in the column link, as the network's links have")
    ends = [cell["source"], cell["target"]]
    if ((rows := roads.find_nodes(ends)) < 0).any():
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
