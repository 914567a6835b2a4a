"""Tell the form of a network, and hand it to its parser."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from hon_gpu.errors import InputError
from hon_gpu.interop.pyg import is_pyg
from hon_gpu.io.formats import tntp
from hon_gpu.io.formats.matsim_network import read_matsim_network
from hon_gpu.io.formats.osm import read_osm_network
from hon_gpu.io.formats.osm_extract import is_osm_pbf
from hon_gpu.io.formats.sumo_network import read_sumo_network
from hon_gpu.io.networks import gmns
from hon_gpu.io.networks.edge_table import EDGE_NAMES, read_edge_table
from hon_gpu.io.networks.gis import read_gis_network, read_gis_nodes, with_ground_lengths
from hon_gpu.io.networks.graphs import is_networkx, read_graphml, read_networkx, read_pyg
from hon_gpu.io.networks.headerless import bare_layout, edge_list_layout, names_places
from hon_gpu.io.networks.network_records import NetworkRecords
from hon_gpu.io.networks.node_table import NODE_NAMES, read_node_table
from hon_gpu.io.text import headings
from hon_gpu.io.text.layout import Layout
from hon_gpu.io.text.rows import Rows
from hon_gpu.io.text.source import Source, open_source
from hon_gpu.io.text.table import read_table
from hon_gpu.io.text.xml_stream import XmlStream

FORMATS = ("matsim", "sumo", "tntp", "graphml", "table", "gis", "osm")

_GMNS_LINKS = ("link.csv", "link.csv.gz")
_ROOTS = {"network": "matsim", "net": "sumo", "graphml": "graphml", "osm": "osm"}
_OTHER_ROOTS = {
    **dict.fromkeys(("events", "population", "plans", "routes"), "holds trips, not a network"),
    **dict.fromkeys(("edges", "nodes"), "is SUMO's plain XML; make a .net.xml of it with netconvert"),
}


@dataclass(frozen=True)
class NetworkOptions:
    columns: Mapping[str, str]
    link_id: str | None
    units: Mapping[str, str]
    modes: set[str] | None
    layer: str | None
    format: str | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    crs: str | None


def read_network_records(source: Any, nodes: Any, options: NetworkOptions) -> NetworkRecords:
    if is_pyg(source):
        records = read_pyg(source, options.columns, options.link_id, options.units)
    elif is_networkx(source):
        records = read_networkx(source, options.columns, options.link_id, options.units)
    elif isinstance(source, str | os.PathLike):
        folder = Path(os.path.expanduser(source))  # noqa: PTH111 (Path.expanduser may raise)
        inside = (path for name in _GMNS_LINKS if os.path.isfile(path := folder / name))  # noqa: PTH113
        file = open_source(next(inside, source), encoding=options.encoding)
        form = options.format or _format_of(file)
        is_gmns = form == "table" and file.path.name in _GMNS_LINKS and options.layer is None
        records = _read_gmns(file, options) if is_gmns else _read_file(file, form, options)
        if form == "tntp" and nodes is None:
            nodes = tntp.node_file_beside(file)
        elif is_gmns and nodes is None:
            nodes = gmns.beside(file, "node.csv")
    elif hasattr(source, "columns") or hasattr(source, "__arrow_c_stream__"):
        table, units = _table(source, EDGE_NAMES, options), options.units
        system = getattr(source, "crs", None) if type(source).__name__ == "GeoDataFrame" else None
        if system is not None and "geometry" in table.header.columns:
            table, units = with_ground_lengths(table, options.columns, units, options.crs or str(system))
        records = read_edge_table(table, options.columns, options.link_id, units)
        records.crs = None if system is None else str(system)
    else:
        raise InputError(f"a network is a file, a table of links or a graph, not a {type(source).__name__}")
    if nodes is not None:
        records.nodes = _read_nodes(nodes, options)
    return records


def _format_of(file: Source) -> str:
    if file.kind in ("geopackage", "shapefile"):
        return "gis"
    if is_osm_pbf(file):
        return "osm"
    if file.kind == "binary":
        raise InputError(
            f"{file.name} is no network that can be read: give MATSim or SUMO XML, OpenStreetMap, TNTP, GraphML, "
            "a table of links, a GeoPackage, or the .shp file of a shapefile"
        )
    if file.kind != "xml":
        return "tntp" if file.kind == "text" and tntp.is_tntp(file) else "table"
    root = XmlStream(file).root.rpartition(":")[2]
    if root not in _ROOTS:
        unknown = f"is XML that starts with <{root:.40}>, not a MATSim <network>, a SUMO <net>, <osm> or <graphml>"
        raise InputError(f"{file.name} {_OTHER_ROOTS.get(root, unknown)}")
    return _ROOTS[root]


def _read_file(file: Source, form: str, options: NetworkOptions) -> NetworkRecords:
    if form == "gis":
        if file.kind not in ("geopackage", "shapefile"):
            raise InputError(f"{file.name} is neither a GeoPackage nor the .shp file of a shapefile")
        return read_gis_network(file, options.columns, options.link_id, options.units, options.layer, options.crs)
    if options.layer is not None:
        raise InputError(f"layer is for a GeoPackage, and {file.name} is none")
    if form == "table":
        return read_edge_table(_link_table(file, options), options.columns, options.link_id, options.units)
    if form == "graphml":
        return read_graphml(XmlStream(file), options.columns, options.link_id, options.units)
    if options.link_id not in (None, "id"):
        raise InputError(f"link_id is {options.link_id!r}, but the links of {file.name} have one id each; leave it out")
    if form == "osm":
        return read_osm_network(file, options.modes)
    if form == "tntp":
        return tntp.read_tntp_network(file)
    return (read_matsim_network if form == "matsim" else read_sumo_network)(XmlStream(file))


def _read_nodes(source: Any, options: NetworkOptions) -> pd.DataFrame:
    if isinstance(source, str | os.PathLike):
        source = open_source(source, encoding=options.encoding)
        if source.kind in ("geopackage", "shapefile"):
            return read_gis_nodes(source, options.columns)
        if source.kind == "text" and tntp.is_tntp_nodes(source):
            return tntp.read_tntp_nodes(source)
    elif isinstance(source, pd.DataFrame) and source.index.names == [None] and len(source.columns) == 2:
        source = source.rename_axis("node")
    return read_node_table(_table(source, NODE_NAMES, options), options.columns)


def _link_table(file: Source, options: NetworkOptions) -> Rows:
    layout = None
    if file.kind == "text" and names_places(options.columns, ("source", "target")):
        layout = bare_layout(file, options.delimiter)
    elif file.kind == "text" and not {"source", "target"} & set(options.columns):
        layout = edge_list_layout(file, options.delimiter, headings.LINK_ENDS)
    return _table(file, EDGE_NAMES, options, layout)


def _table(source: Any, known: tuple[str, ...], options: NetworkOptions, layout: Layout | None = None) -> Rows:
    names = (*options.columns.values(), *known)
    return read_table(source, names, layout=layout, delimiter=options.delimiter, decimal=options.decimal)


def _read_gmns(file: Source, options: NetworkOptions) -> NetworkRecords:
    table, (system, units) = _link_table(file, options), gmns.read_config(file)
    is_gmns = table.header.find("to_node_id") is not None
    records = read_edge_table(table, options.columns, options.link_id, {**units, **options.units}, gmns=is_gmns)
    records.crs = system
    gmns.add_shapes(records, table, file)
    gmns.add_movements(records, table, file)
    gmns.expand_uses(records, file)
    return records
