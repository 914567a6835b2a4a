"""Read zones: the nodes or links at which the trips of each zone start and end."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import canonical, examples, texts
from hon_gpu.core.network import Network, graph_of
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.errors import InputError
from hon_gpu.io.formats.sumo_demand import read_sumo_zones
from hon_gpu.io.networks.gis import is_geojson, nodes_in_polygons, read_polygons
from hon_gpu.io.text import headings
from hon_gpu.io.text.rows import Rows, objects
from hon_gpu.io.text.source import open_source
from hon_gpu.io.text.table import read_table
from hon_gpu.io.text.xml_stream import XmlStream

SHARES = ["origin_share", "destination_share"]

_NAMES = {
    "zone": headings.ZONES,
    "node": headings.NODE_IDS,
    "link": headings.LINKS,
    "share": ("share", "weight", "probability", "fraction"),
    "origin_share": ("origin_share", "origin_weight", "source_weight"),
    "destination_share": ("destination_share", "destination_weight", "sink_weight"),
    "geometry": (*headings.WKT, "boundary"),
}
_OF_POLYGONS = ("id", "no", "code", "geoid", "name")


def read_zones(source: Any, roads: RoadGraph) -> pd.DataFrame:
    """A row for each place of a zone: `zone`, and a row of the network as `node` or `link`, with -1 for the other.

    `origin_share` and `destination_share` add up to 1 in a zone, or are NaN where it states none. They are all 0
    where no trip may start, or end. `source` is a table, a dict, SUMO's TAZ file or polygons. True, "zone_id" and a
    Network stand for the zones that the nodes have.

    >>> roads = graph_of(Network(pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"]})))
    >>> read_zones({"west": {"a": 3, "b": 1}, "east": "c"}, roads).iloc[:, :4].to_numpy().tolist()
    [['west', 0, -1, 0.75], ['west', 1, -1, 0.25], ['east', 2, -1, nan]]
    """
    name = str(source) if isinstance(source, str | os.PathLike) else "zones"
    if source is True or isinstance(source, Network) or (isinstance(source, str) and source == "zone_id"):
        members = _of_nodes(graph_of(source) if isinstance(source, Network) else roads)
    elif isinstance(source, Mapping | pd.Series):
        members = _from_dict(source, roads)
    elif isinstance(source, str | os.PathLike):
        members = _from_file(source, roads)
    elif hasattr(source, "columns") or hasattr(source, "__arrow_c_stream__"):
        system = source.crs if type(source).__name__ == "GeoDataFrame" else None
        members = _from_table(read_table(source, (), name=name), roads, system)
    else:
        raise InputError(f"zones are a table, a dict, a file or 'zone_id', not a {type(source).__name__}")
    return _placed(members.reindex(columns=["zone", "node", "link", *SHARES]), roads, name)


def _of_nodes(roads: RoadGraph) -> pd.DataFrame:
    """A zone that has centroids starts and ends its trips there. A centroid with no `zone_id` is a zone of its own."""
    nodes = roads.nodes
    ids, centroid = objects(nodes.index), ~nodes["through"].to_numpy()
    stated = objects(nodes["zone_id"] if "zone_id" in nodes else [None] * len(nodes))
    # A column of numbers with gaps holds floats.
    zones = objects(int(zone) if isinstance(zone, float) and zone.is_integer() else zone for zone in stated)
    if zones.isna().all():
        zones = ids.where(centroid, None)
    if zones.isna().all():
        raise InputError("the network's nodes have no zone_id, and none is a centroid; give the zones as a table")
    kept = zones.notna() & (centroid | ~zones.isin(zones[centroid]))
    return pd.DataFrame({"zone": zones[kept], "node": ids[kept]})


def _from_dict(source: Any, roads: RoadGraph) -> pd.DataFrame:
    """Each zone has a node, several, or a dict from node to share. Links will do where no id is a node."""
    nodes, rows = set(texts(roads.node_ids)), []
    for zone, places in source.items():
        if not isinstance(places, Mapping):
            single = not pd.api.types.is_list_like(places) or (
                isinstance(places, tuple) and texts([places])[0] in nodes
            )
            places = dict.fromkeys([places] if single else places)
        rows += [(zone, place, share) for place, share in (places or {None: None}).items()]
    if not rows:
        raise InputError("zones is empty")
    zones, places, shares = (objects(row[place] for row in rows) for place in range(3))
    named = texts(places)
    kind = "link" if not named.isin(nodes).any() and named.isin(texts(roads.links["id"].dropna())).any() else "node"
    return _from_table(
        read_table(pd.DataFrame({"zone": zones, kind: places, "share": shares}), (), name="zones"), roads
    )


def _from_file(path: Any, roads: RoadGraph) -> pd.DataFrame:
    file = open_source(path)
    if file.kind == "xml":
        return read_sumo_zones(XmlStream(file))
    if file.kind in ("geopackage", "shapefile") or is_geojson(file):
        frame, system = read_polygons(file)
        return _from_table(read_table(frame, (), name=file.name), roads, system)
    return _from_table(read_table(file, [name for names in _NAMES.values() for name in names]), roads)


def _from_table(table: Rows, roads: RoadGraph, system: Any = None) -> pd.DataFrame:
    found = {role: table.header.find(*names) for role, names in _NAMES.items()}
    places = {role: table.labels(column) for role in ("node", "link") if (column := found[role])}
    zone = found["zone"] or (None if places else table.header.find(*_OF_POLYGONS))
    if zone is not None and not places and found["geometry"] is not None:
        return _in_polygons(table, table.labels(zone, required=True), table.texts(found["geometry"]), roads, system)
    if zone is None or not places:
        raise InputError(
            f"{table.header.name} needs a column zone, and a column node, link or geometry; "
            f"it has {table.header.listing}"
        )
    table.check_spelling(zone)
    shares = {side: table.amounts(column) for side in SHARES if (column := found[side] or found["share"])}
    members = pd.DataFrame({"zone": table.labels(zone), **places, **shares})
    # In a table of all nodes, most belong to no zone.
    return members[members["zone"].notna()]


def _in_polygons(
    table: Rows, zones: pd.Series, shapes: list[str | None], roads: RoadGraph, system: Any
) -> pd.DataFrame:
    points = roads.nodes[["x", "y"]].to_numpy()
    if np.isnan(points).any(axis=1).all():
        raise InputError(f"{table.header.name} has polygons, but the network's nodes have no coordinates; give nodes=")
    polygon, node = nodes_in_polygons(table.header.name, shapes, system, points, roads.crs)
    if len(empty := texts(zones).unique().difference(texts(zones.iloc[polygon]))):
        unknown = "; the network states no coordinate system, so give its crs=" if system and not roads.crs else ""
        raise InputError(
            f"{table.header.name}: no node of the network lies in the zones {examples(empty, 10)}{unknown}"
        )
    return pd.DataFrame({"zone": objects(zones.iloc[polygon]), "node": objects(roads.node_ids[node])}).drop_duplicates()


def _placed(members: pd.DataFrame, roads: RoadGraph, name: str) -> pd.DataFrame:
    """Ids as rows of the network, and weights as shares."""
    members = members.reset_index(drop=True).astype(dict.fromkeys(SHARES, np.float64))
    on_link, on_node = members["link"].notna().to_numpy(), members["node"].notna().to_numpy()
    code, zones = canonical(members["zone"])
    if not len(zones):
        raise InputError(f"{name} has no zones")
    if (both := on_link & on_node).any():
        raise InputError(f"{name}: a row of the zone {examples(members['zone'][both], 1)} has both a node and a link")
    if len(empty := np.setdiff1d(code, code[on_link | on_node])):
        raise InputError(f"{name}: the zones {examples(zones[empty], 10)} have no node or link")
    node = np.where(on_node, roads.find_nodes(members["node"]), -1)
    named = np.flatnonzero(roads.links["id"].notna().to_numpy() & on_link.any())
    links, link_ids = pd.DataFrame({"id": roads.link_texts[named], "link": named}), texts(members["link"])
    for kind, unknown in (("node", on_node & (node < 0)), ("link", on_link & ~link_ids.isin(links["id"]))):
        if unknown.any():
            raise InputError(
                f"{name}: the network lacks the {kind}s {examples(members[kind][unknown], 10)}, of the zones "
                f"{examples(members['zone'][unknown].drop_duplicates())}"
            )
    table = members[SHARES].assign(zone=code, node=node, id=link_ids)[on_link | on_node]
    # The two directions of a street share an id, and so its share.
    table[SHARES] = table[SHARES].div(table["id"].map(links["id"].value_counts()).fillna(1), axis=0)
    table = table.merge(links, on="id", how="left").fillna({"link": -1}).astype({"link": np.int64})
    for side in SHARES:
        stated = table[side].notna().groupby(table["zone"]).mean()
        if len(partly := stated.index[(stated > 0) & (stated < 1)]):
            raise InputError(f"{name}: the zones {examples(zones[partly], 10)} have shares for only some of their rows")
    table = table.groupby(["zone", "node", "link"], sort=False)[SHARES].sum(min_count=1).reset_index()
    totals = table.groupby("zone")[SHARES].transform("sum")
    if not np.isfinite(totals.to_numpy()).all():
        raise InputError(f"{name}: the shares are too large to add up")
    table[SHARES] /= totals.where(totals > 0, 1)
    return table.assign(zone=pd.Series(zones[table["zone"]], dtype=zones.dtype))
