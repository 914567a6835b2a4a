"""A model and its network as a header and arrays. docs/saved-models.md defines the format.

Every later release must open what this one writes, so a change to what is written needs a new format version.
Compiled kernels index with the arrays unchecked, so unpacking trusts none of them.
"""

from dataclasses import fields
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hon_gpu.core.account import ReadAccount
from hon_gpu.core.ids import texts, to_index
from hon_gpu.core.journeys import END_NODES
from hon_gpu.core.network import Network, graph_of
from hon_gpu.core.paths import MAX_COUNT
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.core.same_network import ABRIDGED, STANDARD_COLUMNS
from hon_gpu.core.windows import WindowCounts, Windows
from hon_gpu.errors import InputError
from hon_gpu.model.fitted import Fitted
from hon_gpu.model.storage_file import (
    Arrays,
    DamageError,
    decode_ids,
    encode_ids,
    entry,
    indices,
    numbers,
    object_column,
    optional_entry,
    pack_table,
    require,
    unpack_table,
)
from hon_gpu.model.tallies import Tallies
from hon_gpu.model.trip_summary import TripSummary, length_histogram
from hon_gpu.support.checks import MAX_ORDER

_COUNTS = ("count", "starts", "ends")
_TABLES = ("links", "nodes", "turns", "banned")
_LINK_NUMBERS = ["length", "free_flow_time"]
_LONGEST_TRIP = 2**40


def pack_fitted(model: Fitted, arrays: Arrays) -> dict[str, Any]:
    header = {
        "kind": model.kind,
        "level": model.level,
        **_pack_counts(model.counts, arrays),
        **model.tallies.pack(arrays),
        "account": None if model.account is None else _pack_account(model.account),
        "network": None if model.roads is None else pack_network(model.roads, arrays),
    }
    return header if model.trips is None else header | _pack_trips(model.trips, arrays)


def unpack_fitted(header: dict[str, Any], arrays: Arrays) -> Fitted:
    kind, level = entry(header, "kind", str), entry(header, "level", str)
    require(kind in ("trips", "contacts", "topology") and level in ("nodes", "links"), "its kind or level is unknown")
    counts = _unpack_counts(header, arrays)
    _check_counts(counts, kind)
    account, network = optional_entry(header, "account", dict), optional_entry(header, "network", dict)
    return Fitted(
        counts,
        _unpack_trips(header, arrays, counts) if kind == "trips" else None,
        None if network is None else unpack_network(network, arrays),
        level,
        None if account is None else _unpack_account(account),
        contacts=kind == "contacts",
        tallies=Tallies.unpack(header, arrays, counts.num_nodes),
    )


def _check_values(roads: RoadGraph) -> None:
    require(not (roads.links[_LINK_NUMBERS].to_numpy() < 0).any(), "a link's length or time is negative")
    require(not np.isinf(roads.nodes[["x", "y"]].to_numpy()).any(), "a coordinate is infinite")


def pack_network(roads: RoadGraph, arrays: Arrays) -> dict[str, Any]:
    try:
        _check_values(roads)
    except DamageError as error:
        raise InputError(f"the network cannot be saved, since {error}; mend it, and fit again") from None
    tables = {name: getattr(roads, name) for name in _TABLES}
    return {
        "crs": roads.crs,
        "node_ids": encode_ids(roads.node_ids.tolist()),
        "abridged": ABRIDGED in roads.links.attrs,
        "units": roads.units,
        "id_columns": roads.id_columns,
        "tables": {name: pack_table(table, name, arrays) for name, table in tables.items() if table is not None},
    }


def unpack_network(record: dict[str, Any], arrays: Arrays) -> RoadGraph:
    node_ids = to_index(decode_ids(entry(record, "node_ids", list)))
    require(not node_ids.hasnans and texts(node_ids).is_unique, "its network's node ids repeat, or are missing")
    crs = optional_entry(record, "crs", str)
    try:
        roads = (_network if "tables" in record else _network_of_format_1)(record, arrays, node_ids, crs)
        links = roads.links
        for name in ("modes", "geometry"):
            require(all(type(value) is str for value in links[name].dropna().tolist()), f"a link's {name} is not text")
        require(
            len(roads.nodes) == len(node_ids) and links[["source", "target"]].notna().all(axis=None),
            "a link has no end",
        )
        _check_values(roads)
    except (InputError, ValueError, TypeError) as error:
        raise DamageError(f"its network is malformed ({error!s:.200})") from error
    if record.get("abridged", True):
        links.attrs[ABRIDGED] = True
    return roads


def _network(record: dict[str, Any], arrays: Arrays, node_ids: pd.Index, crs: str | None) -> RoadGraph:
    packed = entry(record, "tables", dict)
    require({"links", "nodes"} <= set(packed) <= set(_TABLES), "its network lacks a table, or has an unknown one")
    tables = {name: unpack_table(table, name, arrays) for name, table in packed.items()}
    units, id_columns = entry(record, "units", dict), entry(record, "id_columns", dict)
    require(all(type(name) is str for name in [*units.values(), *id_columns.values()]), "a unit or column is not text")
    nodes = tables["nodes"].set_axis(node_ids)
    return RoadGraph.build(tables["links"], nodes, crs, tables.get("turns"), tables.get("banned"), units, id_columns)


def _network_of_format_1(record: dict[str, Any], arrays: Arrays, node_ids: pd.Index, crs: str | None) -> RoadGraph:
    nodes = pd.DataFrame({name: numbers(arrays, f"nodes.{name}", len(node_ids)) for name in "xy"}, index=node_ids)
    nodes["through"] = indices(arrays, "nodes.through", 2, len(node_ids)).astype(bool)
    num_links = len(numbers(arrays, "links.length"))

    def column(table: str, name: str) -> pd.Series:
        if table == "links" and name in _LINK_NUMBERS:
            return pd.Series(numbers(arrays, f"links.{name}", num_links))
        values = decode_ids(entry(entry(record, table, dict), name, list))
        require(len(values) == num_links, "a column of its network has the wrong length")
        return object_column(values)

    links = pd.DataFrame({name: column("links", name) for name in STANDARD_COLUMNS})
    link_ids = {name: column("link_ids", name) for name in entry(record, "link_ids", dict)}
    return graph_of(Network(links, nodes, crs, pd.DataFrame(link_ids, index=links.index)))


def _pack_counts(counts: WindowCounts, arrays: Arrays) -> dict[str, Any]:
    for size, windows in enumerate(counts.by_size, 1):
        arrays |= {
            f"windows.{size}.{name}": getattr(windows, name).cpu().numpy() for name in ("prefix", "last", *_COUNTS)
        }
    return {"max_order": counts.longest - 1, "node_ids": encode_ids(counts.node_ids.tolist())}


def _unpack_counts(header: dict[str, Any], arrays: Arrays) -> WindowCounts:
    max_order = entry(header, "max_order", int)
    require(1 <= max_order <= MAX_ORDER, "its order is out of range")
    ids = decode_ids(entry(header, "node_ids", list))
    require(ids and all(value is not None and value == value for value in ids), "a node has no id")
    require(all(one < other for one, other in pairwise(texts(ids))), "its ids repeat, or are out of order")

    by_size: list[Windows] = []
    num_nodes = len(ids)
    keys_below = suffix_below = np.zeros(1, dtype=np.int64)
    for size in range(1, max_order + 2):
        prefix = indices(arrays, f"windows.{size}.prefix", len(keys_below), num_nodes if size == 1 else None)
        last = indices(arrays, f"windows.{size}.last", num_nodes, len(prefix))
        keys = prefix * num_nodes + last
        require((np.diff(keys) > 0).all(), f"its windows of {size} nodes repeat, or are out of order")
        suffix = np.zeros_like(prefix)
        if size > 1:
            # The suffix is not stored: it is the prefix's suffix, extended by the last node.
            wanted = suffix_below[prefix] * num_nodes + last
            suffix = np.searchsorted(keys_below, wanted)
            require((np.append(keys_below, -1)[suffix] == wanted).all(), f"a window of {size} nodes leads nowhere")
        weights = (numbers(arrays, f"windows.{size}.{name}", len(prefix)) for name in _COUNTS)
        by_size.append(Windows(*map(torch.from_numpy, (prefix, suffix, last, *weights))))
        keys_below, suffix_below = keys, suffix
    return WindowCounts(to_index(ids), tuple(by_size))


def _check_counts(counts: WindowCounts, kind: str) -> None:
    """Each time that a window is seen, its trip ends or goes on, and its trip started there or came from before."""
    for windows in counts.by_size:
        weights = torch.stack([windows.count, windows.starts, windows.ends])
        in_range = weights == 1 if kind == "topology" else (weights >= 0) & (weights <= MAX_COUNT)
        require(in_range.all() and (kind != "trips" or (windows.count > 0).all()), "a count is out of range")
    if kind != "trips":
        return
    for windows, longer in pairwise(counts.by_size):
        leaving = windows.ends.index_add(0, longer.prefix, longer.count)
        arriving = windows.starts.index_add(0, longer.suffix, longer.count)
        require(_close(leaving, windows.count) and _close(arriving, windows.count), "its counts do not add up")
    top = counts.by_size[-1]
    require((torch.maximum(top.starts, top.ends) <= top.count * (1 + 1e-6)).all(), "its counts do not add up")


def _close(one: Tensor, other: Tensor) -> bool:
    # Fractional weights round differently in each sum.
    return torch.allclose(one, other, rtol=1e-6, atol=0)


def _pack_trips(trips: TripSummary, arrays: Arrays) -> dict[str, Any]:
    arrays |= {"lengths.nodes": trips.lengths.index.to_numpy(), "lengths.trips": trips.lengths.to_numpy()}
    for prefix, table in (("journeys", trips.journeys), ("link_journeys", trips.link_journeys)):
        if table is not None:
            arrays |= {f"{prefix}.{name}": column.to_numpy() for name, column in table.items()}
    return {"every_destination": trips.every_destination, "modes": None if trips.modes is None else sorted(trips.modes)}


def _unpack_trips(header: dict[str, Any], arrays: Arrays, counts: WindowCounts) -> TripSummary:
    every_destination = entry(header, "every_destination", bool)
    nodes = indices(arrays, "lengths.nodes", _LONGEST_TRIP)
    trips = numbers(arrays, "lengths.trips", len(nodes))
    singles = counts.windows(1)
    require((np.diff(nodes, prepend=0) > 0).all() and (trips > 0).all(), "its trip lengths are out of order or range")
    totals = [trips.sum(), (trips * nodes).sum()], [float(singles.starts.sum()), float(singles.count.sum())]
    require(np.allclose(*totals, rtol=1e-6, atol=0), "its trip lengths disagree with its counts")

    origin = indices(arrays, "journeys.origin", counts.num_nodes)
    destination = indices(arrays, "journeys.destination", counts.num_nodes, len(origin))
    made, steps = (numbers(arrays, f"journeys.{name}", len(origin)) for name in ("trips", "steps"))
    require((np.diff(origin * counts.num_nodes + destination) > 0).all(), "its journeys are out of order")
    require(
        ((made > 0) & (steps >= made * (1 - 1e-6))).all()
        and steps.sum() <= totals[1][1] * (1 + 1e-6)
        and (singles.starts.numpy()[origin] > 0).all()
        and (singles.ends.numpy()[destination] > 0).all()
        and made.sum() <= trips[nodes > 1].sum() * (1 + 1e-6),
        "its journeys disagree with its counts",
    )
    journeys = pd.DataFrame({"origin": origin, "destination": destination, "trips": made, "steps": steps})
    modes = None if header.get("modes") is None else entry(header, "modes", list)
    require(all(type(mode) is str for mode in modes or ()), "a mode is not text")
    return TripSummary(
        length_histogram(nodes, trips),
        journeys,
        every_destination,
        _unpack_link_journeys(arrays, counts, made.sum()) if "link_journeys.trips" in arrays else None,
        None if modes is None else frozenset(modes),
    )


def _unpack_link_journeys(arrays: Arrays, counts: WindowCounts, total: float) -> pd.DataFrame:
    made = numbers(arrays, "link_journeys.trips")
    ends = {end: indices(arrays, f"link_journeys.{end}", counts.num_nodes, len(made)) for end in END_NODES}
    nodes = [torch.from_numpy(column) for column in ends.values()]
    seen = (counts.extend(2, *nodes[:2]) >= 0) & (counts.extend(2, *nodes[2:]) >= 0)
    agree = seen.all() and (made > 0).all() and np.isclose(made.sum(), total, rtol=1e-6, atol=0)
    require(agree, "its journeys between links disagree with its counts")
    return pd.DataFrame({**ends, "trips": made})


def _pack_account(account: ReadAccount) -> dict[str, Any]:
    """Each field is a count, a tally by reason, or a tuple of sentences."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {reason: plain(count) for reason, count in value.items()}
        return list(value) if isinstance(value, tuple) else np.asarray(value).item()

    return {field.name: plain(getattr(account, field.name)) for field in fields(account)}


def _unpack_account(record: dict[str, Any]) -> ReadAccount:
    """A field that an older file lacks stays empty."""
    values: dict[str, Any] = {}
    for name, empty in _pack_account(ReadAccount()).items():
        value = entry(record, name, type(empty)) if name in record else empty
        if type(value) is list:
            values[name], sound = tuple(value), all(type(line) is str for line in value)
        else:
            counts = value.values() if type(value) is dict else [value]
            values[name], sound = value, all(type(count) in (int, float) and 0 <= count < 2**63 for count in counts)
        require(sound, "its account of the reading is malformed")
    return ReadAccount(**values)
