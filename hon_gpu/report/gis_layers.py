"""Join results to the network's nodes and links, as layers with shapes. Needs the `geo` extra."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from hon_gpu.core.ids import examples, find, texts, to_index
from hon_gpu.core.network import Network, graph_of
from hon_gpu.errors import InputError
from hon_gpu.report.geometry import link_bends
from hon_gpu.routing.result import FlowResult, is_comparison
from hon_gpu.support.arrays import Ints

_TAKEN = ("fid", "geom", "layer", "node", "link_id", "source", "target", "parallel", "from_link", "to_link")


@dataclass(frozen=True, eq=False)
class GisLayer:
    name: str
    fields: pd.DataFrame
    shapes: np.ndarray
    """None where the network has no coordinates for a row."""


def gis_layers(results: Any, network: Network, level: str | None) -> list[GisLayer]:
    by_node, by_pair = _gather(results)
    if isinstance(results, FlowResult) and results.by_link is not None:
        return _flow_layers(results, by_node, by_pair, level or _level_of(network, by_node, by_pair))
    if (level or _level_of(network, by_node, by_pair)) == "links":
        builders, tables = (_links_by_id, _turns), (by_node, by_pair)
    else:
        builders, tables = (_links_by_ends, _nodes), (by_pair, by_node)
    return [build(network, table) for build, table in zip(builders, tables, strict=True) if table is not None]


def _flow_layers(result: FlowResult, by_node: Any, by_pair: Any, level: str) -> list[GisLayer]:
    """Every link of the network and the scenario, each with its own volume."""
    network, table = result.network, result.by_link
    assert network is not None and table is not None
    rows = np.arange(len(table))
    ids = _link_fields(network, rows, *[[None] * len(rows)] * 3)
    if level == "nodes":
        ids["parallel"] = pd.Series(rows).groupby(_ends(network).factorize()[0]).transform("size").to_numpy()
    links = _layer("links", ids, table.drop(columns=["source", "target"]), _link_shapes(network, rows))
    return (
        [links, _nodes(network, by_node)]
        if level == "nodes"
        else [links, *([_turns(network, by_pair)] if len(by_pair) else [])]
    )


def _gather(results: Any) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """All columns indexed by one id, and all indexed by two. The ids become text."""
    groups: dict[int, dict[str, pd.Series]] = {1: {}, 2: {}}
    for name, column in _columns(results, None):
        if column.index.nlevels > 2 or isinstance(column.index, pd.RangeIndex):
            raise InputError(f"{name!r} must be indexed by node, or by (source, target); use set_index")
        group = groups[column.index.nlevels]
        if name.lower() in (*_TAKEN, *map(str.lower, group)):
            raise InputError(
                f"the field name {name!r} is taken; name each result in a dict, as in {{'order_3': scores}}"
            )
        ids = [texts(column.index.get_level_values(level)) for level in range(column.index.nlevels)]
        group[name] = column.set_axis(ids[0] if len(ids) == 1 else pd.MultiIndex.from_arrays(ids))
        if (repeated := group[name].index.duplicated()).any():
            raise InputError(f"{name!r} has the same id more than once: {examples(column.index[repeated])}")
    by_node, by_pair = (pd.concat(group, axis="columns", sort=False) if group else None for group in groups.values())
    if not any(table is not None and len(table) for table in (by_node, by_pair)):
        raise InputError("results is empty")
    return by_node, by_pair


def _columns(results: Any, name: str | None) -> Iterator[tuple[str, pd.Series]]:
    prefix = "" if name is None else f"{name}_"
    if isinstance(results, pd.Series):
        yield name or ("value" if results.name is None else str(results.name)), results
    elif isinstance(results, pd.DataFrame):
        yield from ((f"{prefix}{column}", values) for column, values in results.items())
    elif isinstance(results, FlowResult):
        yield from ((f"{prefix}volume", values) for values in (results.nodes, results.links))
        if is_comparison(results):
            for after, change in ((results.nodes, results.node_change), (results.links, results.link_change)):
                yield f"{prefix}volume_before", (after - change).clip(lower=0)
            yield from ((f"{prefix}change", values) for values in (results.node_change, results.link_change))
    elif isinstance(results, Mapping):
        for key, part in results.items():
            yield from _columns(part, f"{prefix}{key}")
    elif isinstance(results, list | tuple):
        for part in results:
            yield from _columns(part, name)
    else:
        kinds = "a Series, a DataFrame, Flows, or a list or dict of them"
        raise InputError(f"results must be {kinds}, not {type(results).__name__}")


def _level_of(network: Network, by_node: pd.DataFrame | None, by_pair: pd.DataFrame | None) -> str:
    """Whether the results' ids are nodes or links: whichever the network knows more of, or connects."""
    if by_pair is not None:
        as_nodes = by_pair.index.isin(_ends(network)).sum()
        first, second = (_rows_of_links(network, by_pair.index.get_level_values(end)) for end in (0, 1))
        as_links = (
            (first >= 0) & (second >= 0) & (graph_of(network).head[first] == graph_of(network).tail[second])
        ).sum()
    else:
        assert by_node is not None
        as_nodes = (find(by_node.index, network.node_ids) >= 0).sum()
        as_links = (_rows_of_links(network, by_node.index) >= 0).sum()
    if as_nodes and as_nodes == as_links:
        raise InputError(
            "the results' ids fit both the network's nodes and its links; pass level='nodes' or level='links', or the "
            "model as network="
        )
    return "links" if as_links > as_nodes else "nodes"


def _ends(network: Network) -> pd.MultiIndex:
    names = texts(network.node_ids)
    return pd.MultiIndex.from_arrays([names[graph_of(network).tail], names[graph_of(network).head]])


def _rows_of_links(network: Network, ids: pd.Index) -> Ints:
    """The first link with each id, or -1."""
    names = texts(network.links["id"])
    rows = np.flatnonzero(network.links["id"].notna().to_numpy() & ~names.duplicated())
    return np.append(rows, -1)[names[rows].get_indexer(ids)]


def _nodes(network: Network, table: pd.DataFrame) -> GisLayer:
    rows = _found(find(table.index, network.node_ids), table, "nodes")
    xy = network.nodes[["x", "y"]].to_numpy()[rows]
    shapes = _where((rows >= 0) & np.isfinite(xy).all(axis=1), shapely.points(xy))
    return _layer("nodes", {"node": _own(network.node_ids, rows, table.index)}, table, shapes)


def _links_by_ends(network: Network, table: pd.DataFrame) -> GisLayer:
    """A feature for each of the network's links. Parallel links each get the value that they have together."""
    place = table.index.get_indexer(_ends(network))
    known = np.flatnonzero(place >= 0)
    parallel = np.bincount(place[known], minlength=len(table))
    unknown = np.flatnonzero(parallel == 0)
    picked = np.append(place[known], unknown)
    by_result = np.argsort(picked, kind="stable")
    rows = _found(np.append(known, np.full(len(unknown), -1))[by_result], table, "links")
    table = table.iloc[picked[by_result]]
    ids = _link_fields(network, rows, [None] * len(rows), *(table.index.get_level_values(end) for end in (0, 1)))
    return _layer("links", ids | {"parallel": parallel[picked[by_result]]}, table, _link_shapes(network, rows))


def _links_by_id(network: Network, table: pd.DataFrame) -> GisLayer:
    rows = _found(_rows_of_links(network, table.index), table, "links")
    ids = _link_fields(network, rows, table.index, [None] * len(rows), [None] * len(rows))
    return _layer("links", ids, table, _link_shapes(network, rows))


def _turns(network: Network, table: pd.DataFrame) -> GisLayer:
    """Each turn runs from the middle of one link, through the junction, to the middle of the next."""
    names = [table.index.get_level_values(end) for end in (0, 1)]
    first, second = (_found(_rows_of_links(network, ids), table, "links") for ids in names)
    middles = [
        shapely.line_interpolate_point(_link_shapes(network, rows), 0.5, normalized=True) for rows in (first, second)
    ]
    start, end = (np.column_stack([shapely.get_x(points), shapely.get_y(points)]) for points in middles)
    corners = np.stack([start, network.nodes[["x", "y"]].to_numpy()[graph_of(network).head[first]], end], axis=1)
    ids = {
        "from_link": _own(network.links["id"], first, names[0]),
        "to_link": _own(network.links["id"], second, names[1]),
    }
    return _layer("turns", ids, table, _lines(corners))


def _found(rows: Ints, table: pd.DataFrame, what: str) -> Ints:
    if not (rows >= 0).any():
        raise InputError(f"no id of the results ({examples(table.index)}) is among the network's {what}")
    return rows


def _own(ids: Any, rows: Ints, otherwise: Any) -> np.ndarray:
    """The network's ids, which keep their type, at the rows that it has."""
    return np.where(rows >= 0, to_index(ids).to_numpy(dtype=object)[rows], np.asarray(otherwise, dtype=object))


def _link_fields(network: Network, rows: Ints, *otherwise: Any) -> dict[str, np.ndarray]:
    columns = {"link_id": "id", "source": "source", "target": "target"}.items()
    return {name: _own(network.links[own], rows, other) for (name, own), other in zip(columns, otherwise, strict=True)}


def _link_shapes(network: Network, rows: Ints) -> np.ndarray:
    """From source to target, along the link's own geometry where it has one."""
    xy = np.where((rows >= 0)[:, None, None], network.nodes[["x", "y"]].to_numpy()[_end_nodes(network)[rows]], np.nan)
    shapes = _lines(xy)
    for row, bends in link_bends(network.links["geometry"].iloc[rows], xy[:, 0], xy[:, 1]).items():
        if shapes[row] is not None:
            shapes[row] = shapely.linestrings(np.vstack([xy[row, 0], bends, xy[row, 1]]))
    return shapes


def _end_nodes(network: Network) -> Ints:
    return np.column_stack([graph_of(network).tail, graph_of(network).head])


def _lines(corners: np.ndarray) -> np.ndarray:
    return _where(np.isfinite(corners).all(axis=(1, 2)), shapely.linestrings(np.nan_to_num(corners)))


def _where(known: Any, values: Any) -> np.ndarray:
    return np.where(known, np.asarray(values, dtype=object), np.array(None))


def _layer(name: str, ids: Mapping[str, np.ndarray], table: pd.DataFrame, shapes: np.ndarray) -> GisLayer:
    fields = {key: _field(pd.Series(values)) for key, values in ids.items()}
    fields |= {str(key): _field(values.reset_index(drop=True)) for key, values in table.items()}
    return GisLayer(name, pd.DataFrame(fields), shapes)


def _field(values: pd.Series) -> pd.Series:
    """Numbers stay numbers, and so do ids that all are whole numbers. Anything else is text."""
    if values.dtype.kind in "iufb":
        return values
    missing = values.isna().to_numpy()
    if not missing.all() and to_index(values[~missing]).dtype == np.int64:
        return pd.Series(pd.array(_where(~missing, values).tolist(), dtype="Int64"))
    return pd.Series(_where(~missing, texts(values)), dtype=object)
