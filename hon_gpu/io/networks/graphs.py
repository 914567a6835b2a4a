"""PyG's graphs, and NetworkX graphs and GraphML files as OSMnx makes them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.turns import rules_from_text
from hon_gpu.errors import InputError
from hon_gpu.interop.pyg import network_tables
from hon_gpu.io.networks.edge_table import keyed_ids, read_edge_table
from hon_gpu.io.networks.network_records import NetworkRecords, check_attributes
from hon_gpu.io.networks.node_table import read_node_table
from hon_gpu.io.text.rows import Rows, objects
from hon_gpu.io.text.table import read_table
from hon_gpu.io.text.xml_stream import Attributes, XmlStream

Values = dict[Any, Any]

# Names that no attribute of the user's graph has.
_SOURCE, _TARGET, _NODE = "<source>", "<target>", "<node>"


@dataclass
class _GraphMl:
    name: str
    values: Values = field(default_factory=dict)
    nodes: list[Values] = field(default_factory=list)
    edges: list[Values] = field(default_factory=list)
    two_way: list[bool] = field(default_factory=list)
    triples: pd.Series | None = None


def is_networkx(source: Any) -> bool:
    return all(hasattr(source, name) for name in ("is_multigraph", "is_directed", "nodes", "edges", "graph"))


def read_networkx(
    source: Any, named: Mapping[str, str], link_id: str | None, units: Mapping[str, str]
) -> NetworkRecords:
    graph = _GraphMl("the graph", source.graph)
    graph.nodes = [{**_position(values.get("pos")), **values, _NODE: node} for node, values in source.nodes(data=True)]
    graph.edges = [{**values, _SOURCE: u, _TARGET: v} for u, v, values in source.edges(data=True)]
    graph.two_way = [not source.is_directed()] * len(graph.edges)
    graph.triples = objects(source.edges(keys=True)) if source.is_multigraph() else None
    return _records(graph, named, link_id, units)


def read_pyg(source: Any, named: Mapping[str, str], link_id: str | None, units: Mapping[str, str]) -> NetworkRecords:
    links, nodes, crs = network_tables(source)
    ends = {**named, "source": "source", "target": "target"}
    records = read_edge_table(read_table(links, (), name="the graph"), ends, link_id, units, find_directions=False)
    table = read_table(nodes.rename_axis(_NODE), (), name="the graph")
    records.nodes, records.crs = read_node_table(table, {**named, "node": _NODE}, need_points=False), crs
    return records


def _position(pos: Any) -> Values:
    """NetworkX's generators and layouts keep a node's coordinates as `pos`."""
    return {"x": pos[0], "y": pos[1]} if isinstance(pos, tuple | list | np.ndarray) and len(pos) == 2 else {}


def read_graphml(
    xml: XmlStream, named: Mapping[str, str], link_id: str | None, units: Mapping[str, str]
) -> NetworkRecords:
    reader = _GraphmlReader(xml)
    xml.read(reader.start, reader.end)
    graph = reader.graph
    if len(set(reader.keys)) < len(reader.keys) and None not in reader.keys:
        # NetworkX writes an edge's key as its id, and keys repeat.
        sources, targets = ([edge[end] for edge in graph.edges] for end in (_SOURCE, _TARGET))
        graph.triples = keyed_ids(sources, targets, reader.keys)
    else:
        for edge, key in zip(graph.edges, reader.keys, strict=True):
            edge.setdefault("id", key)
    return _records(graph, named, link_id, units)


class _GraphmlReader:
    def __init__(self, xml: XmlStream) -> None:
        self.xml = xml
        self.graph = _GraphMl(xml.name)
        self.keys: list[str | None] = []
        self._names: dict[str, str] = {}
        self._defaults: dict[str, Values] = {"node": {}, "edge": {}}
        self._key: Attributes = {}
        self._owners = [self.graph.values]
        self._directed: bool | None = None
        self._filling: str | None = None

    def start(self, tag: str, attributes: Attributes) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "data":
            self._filling = self._names.get(attributes["key"], attributes["key"])
            self.xml.begin_text()
        elif tag == "edge":
            self._owners.append({**self._defaults[tag], _SOURCE: attributes["source"], _TARGET: attributes["target"]})
            self.graph.edges.append(self._owners[-1])
            directed = attributes["directed"] in ("true", "1") if "directed" in attributes else self._directed
            self.graph.two_way.append(not directed)
            self.keys.append(attributes.get("id"))
        elif tag == "node":
            self._owners.append({**self._defaults[tag], _NODE: attributes["id"]})
            self.graph.nodes.append(self._owners[-1])
        elif tag == "key":
            self._key = attributes
            self._names[attributes["id"]] = attributes.get("attr.name", attributes["id"])
            check_attributes(self.graph.name, len(self._names))
        elif tag == "default":
            self.xml.begin_text()
        elif tag == "graph":
            if self._directed is not None and len(self._owners) == 1:
                raise self.xml.error("the file holds several graphs; save the network alone")
            self._directed = attributes.get("edgedefault", "directed") != "undirected"
        elif tag == "hyperedge":
            raise self.xml.error("a hyperedge is no road link; save the network with plain edges")

    def end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "data" and self._filling is not None:
            self._owners[-1][self._filling] = self.xml.take_text().strip() or None
            self._filling = None
        elif tag in ("edge", "node"):
            self._owners.pop()
        elif tag == "default":
            text = self.xml.take_text().strip() or None
            for kind, defaults in self._defaults.items():
                if self._key and self._key.get("for", "all") in (kind, "all"):
                    defaults[self._names[self._key["id"]]] = text


def _records(
    graph: _GraphMl, named: Mapping[str, str], link_id: str | None, units: Mapping[str, str]
) -> NetworkRecords:
    if not graph.edges:
        raise InputError(f"{graph.name} has no links")
    ends = {**named, "source": _SOURCE, "target": _TARGET}
    stated, turns, banned = rules_from_text(graph.values, graph.name)
    table = _table(graph.name, graph.edges)
    records = read_edge_table(table, ends, link_id, {**stated, **units}, find_directions=False)
    if "id" in table.header.columns and (turns is not None or banned is not None):
        records.turns, records.banned, records.turn_ids = turns, banned, table.labels("id")
    if graph.triples is not None and link_id is None and records.link_ids is not None:
        others = records.link_ids.drop(columns="(u, v, key)", errors="ignore")
        own = [name for name in others if name != "osmid" and others[name].nunique() == len(others)]
        own = list(dict.fromkeys(["id", *own])) if turns is not None and "id" in others else own
        others.insert(len(own), "(u, v, key)", graph.triples)
        records.link_ids = others[list(dict.fromkeys([*own, "(u, v, key)", *others]))]
    if graph.nodes:
        records.nodes = read_node_table(_table(graph.name, graph.nodes), {**named, "node": _NODE}, need_points=False)
    records.two_way = np.array(graph.two_way, dtype=bool)
    records.crs = None if graph.values.get("crs") is None else str(graph.values["crs"])
    return records


def _table(name: str, rows: list[Values]) -> Rows:
    labels = list(dict.fromkeys(label for row in rows for label in row))
    check_attributes(name, len(labels))
    frame = pd.DataFrame({str(label): objects(row.get(label) for row in rows) for label in labels})
    return read_table(frame, (), name=name)
