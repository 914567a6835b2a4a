"""Read a network from any of the forms that users have."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import examples, match, texts
from hon_gpu.core.network import Network
from hon_gpu.core.road_graph import allows, with_synonyms
from hon_gpu.core.turns import restate_banned, restate_turns
from hon_gpu.core.units import checked_units
from hon_gpu.core.wkt import shape_ends
from hon_gpu.errors import InputError
from hon_gpu.io.network_files import FORMATS, NetworkOptions, read_network_records
from hon_gpu.io.networks.column_roles import column_roles
from hon_gpu.io.networks.edge_table import EDGE_ROLES, turn_round
from hon_gpu.io.networks.link_measures import MODE_LETTERS
from hon_gpu.io.networks.network_records import NetworkRecords, nodes_frame
from hon_gpu.io.networks.node_table import NODE_ROLES
from hon_gpu.io.trips.options import listed_option
from hon_gpu.support.arrays import Flags, Ints
from hon_gpu.support.checks import check_choice, check_flag, check_type
from hon_gpu.support.garbage import collector_paused
from hon_gpu.support.log import log


def read_network(
    source: Any,
    *,
    nodes: Any = None,
    link_id: str | None = None,
    crs: Any = None,
    two_way: bool | None = None,
    link_modes: str | Iterable[str] | None = None,
    columns: str | Mapping[str, str] | None = None,
    units: str | Mapping[str, str] | None = None,
    layer: str | None = None,
    format: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Network:
    """Read a MATSim, SUMO, OpenStreetMap, TNTP, GraphML or GIS network, a table of links, or a NetworkX or PyG graph.

    The format and the compression are told from the content. Ids from text stay text.

    nodes: a file or table of the nodes' coordinates.
    link_id: the column by which trips name the links. By default, the one on which the trips connect.
    crs: the coordinate system, such as "EPSG:26914". It is never guessed, and coordinates are not transformed.
    two_way: whether every link also runs backwards (True) or none does (False). By default, as the input says.
    link_modes: keep only the links that allow one of these modes, such as "car".
    columns: the columns for source, target, length, time, speed, modes, geometry, capacity, lanes, name, road_class,
        b, power, toll, node, x or y, as a dict or as "source=A,target=B".
    units: those of length, time or speed that the input leaves unsaid, as a dict or as "length=km,time=min".
    layer: the layer of a GeoPackage.
    format, encoding, delimiter, decimal: override what is told from the content.

    >>> read_network(pd.DataFrame({"u": ["a", "b"], "v": ["b", "c"]}), two_way=True)
    <Network: 3 nodes, 4 links, crs unknown>
    """
    check_choice("format", format, (None, *FORMATS))
    if two_way is not None:
        check_flag("two_way", two_way)
    for option, value in (("link_id", link_id), ("layer", layer)):
        if value is not None:
            check_type(option, value, str)
    wanted = _modes(link_modes)
    roles = column_roles(columns, (*EDGE_ROLES, *NODE_ROLES))
    stated = checked_units(units, ("length", "time", "speed"))
    system = None if crs is None else f"EPSG:{crs}" if str(crs).isdecimal() else str(crs)
    options = NetworkOptions(roles, link_id, stated, wanted, layer, format, encoding, delimiter, decimal, system)
    with collector_paused():
        records = read_network_records(source, nodes, options)
    name = str(source) if isinstance(source, str | os.PathLike) else "the network"
    if records.links.empty:
        raise InputError(f"{name} has no links")
    if records.nodes is not None:
        _check_nodes(records.links, records.nodes.index, name, apart=nodes is not None)
    if wanted is not None:
        _keep_modes(records, wanted, name)
    added = _add_reverse_links(records, two_way)
    links, turns, banned = records.links, records.turns, records.banned
    if records.link_ids is not None and len(records.link_ids.columns):
        links["id"] = records.link_ids.iloc[:, 0]
    names = links.get("id") if records.turn_ids is None else records.turn_ids
    as_stated = records.link_ids is None and records.turn_ids is None and wanted is None and not added.any()
    if turns is not None and not (as_stated and not records.partial_turns and links["id"].is_unique):
        turns = restate_turns(turns, links, names, free=added, partial=records.partial_turns)
    if banned is not None:
        banned = restate_banned(banned, links, names)
    system = system or records.crs
    known = _units(records.units, stated, name)
    return Network(links, _nodes(records), system, records.link_ids, turns=turns, banned=banned, units=known)


def _check_nodes(links: pd.DataFrame, listed: pd.Index, name: str, *, apart: bool) -> None:
    """`apart` says that the nodes came in a table of their own, whose ids may be spelled another way."""
    if not apart and links["source"].iloc[0] in listed:
        return
    ends = pd.unique(np.concatenate([links["source"], links["target"]], dtype=object))
    lacking = ends[match(ends, listed, f"the links of {name}", "its nodes") < 0]
    if apart and len(lacking):
        log.warning(
            "%s: the table of nodes lacks %d of the links' nodes (%s), which so have no coordinates",
            *(name, len(lacking), examples(lacking)),
        )


def _units(found: dict[str, str], stated: dict[str, str], name: str) -> dict[str, str]:
    for measure, unit in found.items():
        if stated.get(measure, unit) != unit:
            raise InputError(f"{name} gives {measure} in {unit}, not {stated[measure]}; leave it out of units=")
    return {measure: unit for measure, unit in (stated | found).items() if measure != "speed"}


def _modes(link_modes: Any) -> set[str] | None:
    if (names := listed_option("link_modes", link_modes)) is None:
        return None
    return with_synonyms([*names, *(MODE_LETTERS[name] for name in names if name in MODE_LETTERS)])


def _keep_modes(records: NetworkRecords, wanted: set[str], name: str) -> None:
    """A link whose modes are not stated allows all."""
    if "all" in wanted:
        return
    if "modes" not in records.links.columns:
        log.warning(
            "%s states no modes, so link_modes keeps every link; name their column with columns='modes=A'", name
        )
        return
    keep = allows(records.links["modes"], wanted)
    if not keep.any():
        found = sorted({mode for modes in records.links["modes"] for mode in modes.lower().split(",")})
        raise InputError(f"no link of {name} allows link_modes; its modes are {examples(found, 20)}")
    _take(records, np.flatnonzero(keep))
    if records.nodes is not None:
        ends = {str(node) for node in (*records.links["source"], *records.links["target"])}
        records.nodes = records.nodes[[str(node) in ends for node in records.nodes.index]]


def _add_reverse_links(records: NetworkRecords, two_way: bool | None) -> Flags:
    """Each reverse link follows all the links of the input, and shares the id of its forward one.

    Returns the links that only `two_way` made, of whose turns the input knows nothing.
    """
    count = len(records.links)
    stated = np.zeros(count, dtype=bool) if records.two_way is None else records.two_way
    wanted = stated if two_way is None else two_way
    both = np.flatnonzero(wanted & (records.links["source"] != records.links["target"]).to_numpy())
    if len(both):
        _take(records, np.concatenate([np.arange(count), both]))
        turn_round(records, np.arange(len(records.links)) >= count)
    return np.concatenate([np.zeros(count, dtype=bool), ~stated[both]])


def _take(records: NetworkRecords, rows: Ints) -> None:
    for name in ("links", "link_ids", "turn_ids", "backward"):
        if (table := getattr(records, name)) is not None:
            setattr(records, name, table.iloc[rows].reset_index(drop=True))
    if records.two_way is not None:
        records.two_way = records.two_way[rows]


def _nodes(records: NetworkRecords) -> pd.DataFrame | None:
    """The input's nodes, or else the ends of the links' lines, with the zones marked."""
    links, nodes = records.links, records.nodes
    if nodes is None:
        drawn = links[[isinstance(line, str) for line in links.get("geometry", [None] * len(links))]]
        ends = shape_ends(drawn.get("geometry", ())).reshape(-1, 2)
        places = dict(zip(drawn[["source", "target"]].to_numpy().ravel(), ends, strict=True))
        nodes = nodes_frame(places, list(places.values()))
    zones = texts(records.zones).unique()
    if len(zones):
        unlisted = zones[~zones.isin(texts(nodes.index))]
        unlisted = unlisted[unlisted.isin(texts(links["source"])) | unlisted.isin(texts(links["target"]))]
        nodes = pd.concat([nodes, nodes_frame(unlisted, np.full((len(unlisted), 2), np.nan))])
        nodes["through"] = ~texts(nodes.index).isin(zones)
    return nodes
