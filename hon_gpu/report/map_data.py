"""Pack a scene, its values and the junctions' histories for the page's script."""

import base64
import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import torch

from hon_gpu.core.ids import texts
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.report.scene import Scene
from hon_gpu.report.words import Words
from hon_gpu.support.arrays import among

MAX_WINDOWS = 300_000
"""The most histories in one page. Past it, the rarest are summed up as "others"."""
_MOST_ROADS = 4
_SPEEDS = (10, 20, 30, 50, 80)


@dataclass(frozen=True, eq=False)
class MapLayer:
    """One thing that the map can show. Layers of one `measure` differ by order, weighting, and nodes or links."""

    measure: str
    title: str
    values: pd.Series
    order: int | None = None
    weighted: bool | None = None
    label: str | None = None
    """What one value is called, where the measure's name would not say it."""
    signs: tuple[str, str] | None = None
    """What values below and above 0 mean, where both occur."""
    top: float | None = None
    """The end of the colour scale, for layers that share one."""
    limits: Sequence[float] | None = None
    """Where the classes of colour start, for a measure that has customary ones."""
    is_rank: bool = False
    modules: pd.Series | None = None
    """A place may lie in several. The values are then the share that each has of it."""
    missing: str = "not used"
    """What it means that a place has no value."""


def speed_layers(roads: pd.DataFrame | None) -> list[MapLayer]:
    if roads is None or "speed" not in roads:
        return []
    title = "Mean speed of the timed trips, in km/h, with their waits"
    return [MapLayer("Speed", title, roads["speed"], label="Speed, km/h", limits=_SPEEDS, missing="not timed")]


@dataclass(frozen=True)
class MapPath:
    """A run of nodes that a table names, and that the map draws when it is chosen."""

    ids: Sequence[Any]
    text: str
    beside: Sequence[Any] = ()
    """Another run, which is drawn dotted. Such a path is a whole trip, and goes by its ends."""


@dataclass(frozen=True)
class MapZone:
    name: str
    points: list[int]
    text: str


@dataclass(frozen=True, eq=False)
class Histories:
    """What the junction view shows."""

    model: MultiOrderModel
    order: int
    """How many nodes it looks back, the junction included."""
    title: str = "Where travellers go next"
    scale: float = 1.0


@dataclass(frozen=True, eq=False)
class MapContent:
    layers: Sequence[MapLayer]
    """The page opens on the first one's measure, and its view holds that layer's values."""
    order: int
    """The order that is shown first."""
    histories: Histories | None
    opened: pd.Index | None = None
    """The node or link whose details are open at first."""
    marked: Sequence[tuple[str, pd.Index]] = field(default_factory=tuple)
    """What is "closed", "new" or "changed"."""
    paths: Sequence[MapPath] = field(default_factory=tuple)
    zones: Sequence[MapZone] = field(default_factory=tuple)


def pack_map(scene: Scene, words: Words, content: MapContent, notes: Mapping[str, list[str]]) -> str:
    """Return base64 of the deflated bytes: the header's length, the header as JSON, then the arrays that it names."""
    arrays, histories = _Arrays(), content.histories
    header = {
        "words": {"point": words.point, "line": words.line, "node": words.node, "next": histories and histories.title},
        "ids": {"points": scene.point_ids.tolist(), "lines": scene.line_ids.tolist()},
        "roads": {"points": _coded(scene.point_names, arrays), "lines": _coded(scene.line_names, arrays)},
        "nodeKind": "lines" if scene.nodes_are_lines else "points",
        "order": content.order,
        "shape": {name: arrays.add(array) for name, array in _shape(scene).items()},
        "layers": [_layer(scene, layer, arrays) for layer in content.layers if _is_drawn(scene, layer)],
        "notes": notes,
        "histories": [] if histories is None else _histories(scene, histories, arrays),
        "opened": next(iter(_places(scene, content.opened)), None),
        "marked": [{**place, "state": state} for state, index in content.marked for place in _marks(scene, index)],
        "paths": [_path(scene, path) for path in content.paths],
        "zones": [vars(zone) for zone in content.zones],
    }
    text = json.dumps(header, separators=(",", ":"), allow_nan=False).encode()
    text += b" " * (-len(text) % 8)
    return base64.b64encode(zlib.compress(len(text).to_bytes(8, "little") + text + arrays.data, 4)).decode()


class _Arrays:
    def __init__(self) -> None:
        self.data = bytearray()

    def add(self, values: np.ndarray) -> dict[str, Any]:
        """Store the values, and return where. Scores keep seven digits, and counts all of theirs."""
        known = values[~np.isnan(values)]
        large_counts = (known % 1 == 0).all() and np.abs(known).max(initial=0) > 2**24
        name, code = ("Float64", "<f8") if large_counts else ("Float32", "<f4")
        name, code = ("Int32", "<i4") if values.dtype.kind == "i" else (name, code)
        place = {"array": name, "offset": len(self.data), "length": values.size}
        self.data += values.astype(code).tobytes()
        self.data += bytes(-len(self.data) % 8)
        return place


def _shape(scene: Scene) -> dict[str, np.ndarray]:
    """Positions in a square of side 1, with y downwards as on a screen."""
    corner, stretch = np.nanmin(scene.xy, axis=0), np.array([1.0, -scene.aspect])
    stretch /= np.abs((np.nanmax(scene.xy, axis=0) - corner) * stretch).max() or 1.0
    num_bends = np.zeros(len(scene.tail) + 1, dtype=np.int64)
    num_bends[[line + 1 for line in scene.bends]] = [len(points) for points in scene.bends.values()]
    x, y = ((scene.xy - corner) * stretch).T
    bend_x, bend_y = ((np.vstack([np.empty((0, 2)), *scene.bends.values()]) - corner) * stretch).T
    two_way = among(scene.head * len(x) + scene.tail, scene.tail * len(x) + scene.head)
    lines = {"tail": scene.tail, "head": scene.head, "twoWay": two_way.astype(np.int64)}
    return {"x": x, "y": y, **lines, "firstBend": num_bends.cumsum(), "bendX": bend_x, "bendY": bend_y}


def _is_drawn(scene: Scene, layer: MapLayer) -> bool:
    return scene.kind(layer.values.index) is not None and bool(layer.values.notna().any())


def _coded(names: pd.Index, arrays: _Arrays) -> dict[str, Any]:
    codes, distinct = names.factorize()
    return {"codes": arrays.add(codes), "names": distinct.tolist()}


def _layer(scene: Scene, layer: MapLayer, arrays: _Arrays) -> dict[str, Any]:
    names = ("measure", "title", "order", "weighted", "signs", "top", "limits", "is_rank", "missing")
    described = {name: getattr(layer, name) for name in names}
    described |= {"label": layer.label or layer.measure, "kind": scene.kind(layer.values.index)}
    if layer.modules is None:
        return described | {"values": arrays.add(scene.spread(layer.values))}
    # A place's value is the module that has most of it.
    by_share = np.argsort(-layer.values.to_numpy(), kind="stable")
    modules, shares = layer.modules.iloc[by_share], layer.values.iloc[by_share]
    parts = {"place": scene.find(modules.index), "module": modules.to_numpy(), "share": shares.to_numpy()}
    return described | {
        "values": arrays.add(scene.spread(modules[~modules.index.duplicated()])),
        "parts": {name: arrays.add(column) for name, column in parts.items()},
    }


def _path(scene: Scene, path: MapPath) -> dict[str, Any]:
    lines, beside = ([line for line in scene.lines_along(ids).tolist() if line >= 0] for ids in (path.ids, path.beside))
    shown = [path.ids[0], "…", path.ids[-1]] if path.beside else path.ids
    roads = [name for name, _ in groupby(filter(None, scene.line_names[lines]))]
    road = " → ".join([roads[0], "…", roads[-1]] if len(roads) > _MOST_ROADS else roads)
    return {"lines": lines, "beside": beside, "name": " → ".join(texts(shown)), "road": road, "text": path.text}


def _histories(scene: Scene, histories: Histories, arrays: _Arrays) -> list[dict[str, Any]]:
    place, levels = scene.find(histories.model.node_ids), history_levels(histories.model, histories.order)
    levels[0]["rest"] = place[levels[0]["rest"]]
    for level in levels:
        scaled = {name: level[name] * histories.scale for name in ("count", "starts")}
        level.update(first=place[level["first"]], **scaled)
    return [{name: arrays.add(column) for name, column in level.items()} for level in levels]


def history_levels(model: MultiOrderModel, order: int) -> list[dict[str, np.ndarray]]:
    """The windows of 2 to `order` + 1 nodes, as a tree that grows backwards in time.

    A window is its `first` node and the `rest`: a place in the level before, or in the first level a node.
    """
    counts = fitted(model).counts.to(torch.device("cpu"))
    levels = counts.by_size[1 : order + 1]
    longer = np.concatenate([np.empty(0), *(level.count.numpy() for level in levels[1:])])
    too_rare = np.partition(longer, -MAX_WINDOWS - 1)[-MAX_WINDOWS - 1] if len(longer) > MAX_WINDOWS else 0.0
    first = place = np.arange(counts.num_nodes)
    tree: list[dict[str, np.ndarray]] = []
    for level in levels:
        first, rest, count = first[level.prefix.numpy()], place[level.suffix.numpy()], level.count.numpy()
        kept = (count > (too_rare if tree else 0.0)) & (rest >= 0)
        place = np.where(kept, kept.cumsum() - 1, -1)
        columns = {"first": first, "rest": rest, "count": count, "starts": level.starts.numpy()}
        tree.append({name: column[kept] for name, column in columns.items()})
    return tree


def _places(scene: Scene, index: pd.Index | None) -> list[dict[str, Any]]:
    if index is None:
        return []
    return [{"kind": scene.kind(index) or "lines", "index": int(place)} for place in scene.find(index) if place >= 0]


def _marks(scene: Scene, index: pd.Index) -> list[dict[str, Any]]:
    places = _places(scene, index)
    if scene.kind(index) is None:  # A closed turn is marked at its junction.
        return [{"kind": "points", "index": int(scene.head[place["index"]])} for place in places]
    return places
