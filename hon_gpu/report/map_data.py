"""Pack a scene, its values and the junctions' histories for the page's script."""

import base64
import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.report.junctions import history_levels
from hon_gpu.report.scene import Scene
from hon_gpu.report.words import Words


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


@dataclass(frozen=True, eq=False)
class MapContent:
    layers: Sequence[MapLayer]
    """The page opens on the first one's measure, and its view holds that layer's values."""
    order: int
    """The order that is shown first."""
    history: int
    """How many nodes the junction view looks back, the junction included."""
    scale: float = 1.0
    opened: pd.Index | None = None
    """The node or link whose details are open at first."""
    closed: Sequence[pd.Index] = field(default_factory=tuple)


def pack_map(scene: Scene, model: MultiOrderModel, words: Words, content: MapContent) -> str:
    """Return base64 of the deflated bytes: the header's length, the header as JSON, then the arrays that it names."""
    arrays = _Arrays()
    header = {
        "words": {"point": words.point, "line": words.line, "node": words.node},
        "ids": {"points": scene.point_ids.tolist(), "lines": scene.line_ids.tolist()},
        "nodeKind": scene.kind(model.node_ids),
        "order": content.order,
        "shape": {name: arrays.add(array) for name, array in _shape(scene).items()},
        "layers": [_layer(scene, layer, arrays) for layer in content.layers if _is_drawn(scene, layer)],
        "histories": _histories(scene, model, content, arrays),
        "opened": next(iter(_places(scene, content.opened)), None),
        "closed": [place for index in content.closed for place in _closed_places(scene, index)],
    }
    text = json.dumps(header, separators=(",", ":"), allow_nan=False).encode()
    text += b" " * (-len(text) % 8)
    return base64.b64encode(zlib.compress(len(text).to_bytes(8, "little") + text + arrays.data, 6)).decode()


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
    two_way = np.isin(scene.head * len(x) + scene.tail, scene.tail * len(x) + scene.head)
    lines = {"tail": scene.tail, "head": scene.head, "twoWay": two_way.astype(np.int64)}
    return {"x": x, "y": y, **lines, "firstBend": num_bends.cumsum(), "bendX": bend_x, "bendY": bend_y}


def _is_drawn(scene: Scene, layer: MapLayer) -> bool:
    return scene.kind(layer.values.index) is not None and bool(layer.values.notna().any())


def _layer(scene: Scene, layer: MapLayer, arrays: _Arrays) -> dict[str, Any]:
    described = {name: getattr(layer, name) for name in ("measure", "title", "order", "weighted", "signs", "top")}
    described["label"] = layer.label or layer.measure
    return described | {"kind": scene.kind(layer.values.index), "values": arrays.add(scene.spread(layer.values))}


def _histories(scene: Scene, model: MultiOrderModel, content: MapContent, arrays: _Arrays) -> list[dict[str, Any]]:
    place, levels = scene.find(model.node_ids), history_levels(model, content.history)
    levels[0]["rest"] = place[levels[0]["rest"]]
    for level in levels:
        level.update(first=place[level["first"]], **{name: level[name] * content.scale for name in ("count", "starts")})
    return [{name: arrays.add(column) for name, column in level.items()} for level in levels]


def _places(scene: Scene, index: pd.Index | None) -> list[dict[str, Any]]:
    if index is None:
        return []
    return [{"kind": scene.kind(index) or "lines", "index": int(place)} for place in scene.find(index) if place >= 0]


def _closed_places(scene: Scene, index: pd.Index) -> list[dict[str, Any]]:
    places = _places(scene, index)
    if scene.kind(index) is None:  # A closed turn is marked at its junction.
        return [{"kind": "points", "index": int(scene.head[place["index"]])} for place in places]
    return places
