"""What a map draws: points, the lines between them, and the ids of both."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import texts
from hon_gpu.core.network import Network, graph_of
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.report.geometry import is_geographic, link_bends
from hon_gpu.report.layout import compute_layout
from hon_gpu.support.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Scene:
    point_ids: pd.Index
    """As text, like `line_ids`."""
    xy: Floats
    """NaN where a point's place is unknown."""
    tail: Ints
    head: Ints
    line_ids: pd.Index
    """Empty where a line has no id. Parallel links are one line, unless the model keeps them apart."""
    bends: dict[int, Floats]
    """The points between the ends of each line that is not straight."""
    nodes_are_lines: bool
    """Whether the model's nodes are the lines. Its links are then turns, which have no line of their own."""
    computed: bool
    """Whether the positions are a layout, for want of coordinates."""
    crs: str | None
    line_names: pd.Index
    """The roads' names, or empty text."""
    credit: str = ""
    """Whose map it is, where its licence asks for that."""

    @cached_property
    def point_names(self) -> pd.Index:
        """A junction is called after the first two roads that meet there."""
        names = np.full(len(self.xy), "", dtype=object)
        roads = pd.DataFrame({"point": np.append(self.tail, self.head), "name": np.tile(self.line_names, 2)})
        roads = roads[roads["name"] != ""].drop_duplicates()
        rank = roads.groupby("point").cumcount()
        for place, joint in enumerate(("", " / ")):
            chosen = roads[rank == place]
            names[chosen["point"].to_numpy()] += joint + chosen["name"].to_numpy(dtype=object)
        return pd.Index(names, dtype=object)

    @cached_property
    def shares_id(self) -> Flags:
        """The lines whose id does not tell which they are, as with the two directions of a two-way link."""
        return np.asarray(self.line_ids.duplicated(keep=False) & (self.line_ids != ""))

    @cached_property
    def aspect(self) -> float:
        """How much longer a unit of y is than a unit of x: 1, unless the coordinate system is in degrees."""
        if self.computed or not is_geographic(self.crs):
            return 1.0
        latitude = (np.nanmin(self.xy[:, 1]) + np.nanmax(self.xy[:, 1])) / 2
        return float(1 / np.cos(np.radians(np.clip(latitude, -85, 85))))

    @property
    def may_be_degrees(self) -> bool:
        """Whether the system is unknown, and the coordinates are small enough to be longitude and latitude."""
        return not self.crs and bool((np.nanmax(np.abs(self.xy), axis=0) <= [180, 90]).all())

    def kind(self, index: pd.Index) -> str | None:
        """Whether the model's nodes or links in `index` are drawn as "points", as "lines" or not at all."""
        if index.nlevels == 1:
            return "lines" if self.nodes_are_lines else "points"
        return None if self.nodes_are_lines else "lines"

    def find(self, index: pd.Index) -> Ints:
        """The point or line of each node or link, or -1. A turn has the line that it leaves."""
        # The columns of a table are looked up one after another.
        if not (self._last_found and self._last_found[0].is_(index)):
            ends = [self._places_at(index, level) for level in range(index.nlevels)]
            self._last_found[:] = index, ends[0] if len(ends) == 1 or self.nodes_are_lines else self._between(*ends)
        return np.array(self._last_found[1])

    def _between(self, tail: Ints, head: Ints) -> Ints:
        keys = np.where((tail < 0) | (head < 0), -1, tail * len(self.xy) + head)
        return np.asarray(self._line_keys.get_indexer(keys), dtype=np.int64)

    def spread(self, values: pd.Series) -> Floats:
        """The values for every point, or every line. The others have NaN."""
        places = self.find(values.index)
        spread = np.full(len(self.xy if self.kind(values.index) == "points" else self.tail), np.nan)
        spread[places[places >= 0]] = values.to_numpy(dtype=np.float64)[places >= 0]
        return spread

    def lines_along(self, route: Sequence[Any]) -> Ints:
        places = self._places(route)
        return places if self.nodes_are_lines else self._between(places[:-1], places[1:])

    def route_shape(self, route: Sequence[Any]) -> Floats:
        """The corners of a route whose ids are all known. A step that is no link is straight."""
        lines = self.lines_along(route).tolist()
        if self.nodes_are_lines:
            return np.vstack([self.shape(line) for line in lines])
        first, *onward = self.xy[self._places(route)]
        parts = [[*self.bends.get(line, ()), point] for line, point in zip(lines, onward, strict=True)]
        return np.vstack([first, *(point for part in parts for point in part)])

    def shape(self, line: int) -> Floats:
        return np.vstack([self.xy[self.tail[line]], *self.bends.get(line, ()), self.xy[self.head[line]]])

    def _places_at(self, index: pd.Index, level: int) -> Ints:
        if isinstance(index, pd.MultiIndex) and len(index.levels[level]) < len(index):
            return np.asarray(self._places(index.levels[level])[index.codes[level]])
        return self._places(index.get_level_values(level))

    def _places(self, ids: Any) -> Ints:
        return np.array([self._place_of.get(name, -1) for name in texts(ids).tolist()], dtype=np.int64)

    @cached_property
    def _last_found(self) -> list[Any]:
        return []

    @cached_property
    def _place_of(self) -> dict[str, int]:
        ids = self.line_ids if self.nodes_are_lines else self.point_ids
        return {name: place for place, name in enumerate(ids.tolist())}

    @cached_property
    def _line_keys(self) -> pd.Index:
        return pd.Index(self.tail * len(self.xy) + self.head)


def scene_of_model(model: MultiOrderModel) -> Scene:
    return fitted(model).cached(
        "scene", lambda: _build_scene(fitted(model).roads, model.node_ids, *_steps(model), model.level)
    )


def scene_of_network(network: Network | RoadGraph, level: str = "nodes") -> Scene:
    no_steps = np.empty(0, dtype=np.int64)
    roads = graph_of(network) if isinstance(network, Network) else network
    return _build_scene(roads, pd.Index([]), no_steps, no_steps, level)


def _build_scene(network: RoadGraph | None, node_ids: pd.Index, tail: Ints, head: Ints, level: str) -> Scene:
    """The whole network, and what the trips use beyond it. `tail` and `head` are their steps, in `node_ids`."""
    names = texts(node_ids)
    if network is None:
        xy, blank = compute_layout(len(names), tail, head), texts([""] * len(tail))
        return Scene(names, xy, tail, head, blank, {}, False, True, None, blank)

    lines = pd.DataFrame({"tail": network.tail, "head": network.head, "geometry": network.links["geometry"]})
    lines["id"] = texts_or_blank(network.links["id"])
    lines["name"] = texts_or_blank(network.links["name"]) if "name" in network.links else ""
    point_ids = texts(network.node_ids)
    if level == "links":
        unknown = names.difference(lines["id"])
        nowhere = len(point_ids)
        point_ids = point_ids.append(texts([""] * bool(len(unknown))))
        lines = pd.concat([lines, pd.DataFrame({"tail": nowhere, "head": nowhere, "id": unknown})])
        lines = lines.drop_duplicates("id")
    else:
        point_ids = point_ids.append(names.difference(point_ids))
        place = point_ids.get_indexer(names)
        lines = _join_parallel(pd.concat([lines, pd.DataFrame({"tail": place[tail], "head": place[head], "id": ""})]))

    xy = np.full((len(point_ids), 2), np.nan)
    xy[: len(network.nodes)] = network.nodes[["x", "y"]].to_numpy()
    xy[~np.isfinite(xy).all(axis=1)] = np.nan
    tail, head = (lines[end].to_numpy(dtype=np.int64) for end in ("tail", "head"))
    computed = not _can_draw(xy[: len(network.nodes)])
    bends = {} if computed else link_bends(lines["geometry"], xy[tail], xy[head])
    xy = compute_layout(len(xy), tail, head) if computed else xy
    ids, road_names = texts(lines["id"]), texts_or_blank(lines["name"])
    credit = "© OpenStreetMap contributors" * ("osm_way" in network.links)
    return Scene(point_ids, xy, tail, head, ids, bends, level == "links", computed, network.crs, road_names, credit)


def texts_or_blank(values: pd.Series) -> pd.Index:
    return texts(values).where(values.notna().to_numpy(), "")


def _steps(model: MultiOrderModel) -> tuple[Ints, Ints]:
    tail, head = model.layer(1).edge_index.cpu().numpy()
    return tail, head


def _join_parallel(lines: pd.DataFrame) -> pd.DataFrame:
    ends = ["tail", "head"]
    named = lines[lines["id"] != ""].drop_duplicates([*ends, "id"])
    parallel = named.duplicated(ends, keep=False).to_numpy()
    joined = named[parallel].groupby(ends, as_index=False).agg({"id": ", ".join, "geometry": "first", "name": "max"})
    return pd.concat([joined, named[~parallel], lines]).drop_duplicates(ends).sort_values(ends)


def _can_draw(xy: Floats) -> bool:
    """Whether at least half of the nodes have coordinates, and not all the same placeholder."""
    known = xy[~np.isnan(xy[:, 0])]
    return 2 * len(known) >= len(xy) > 0 and bool(np.ptp(known, axis=0).any())
