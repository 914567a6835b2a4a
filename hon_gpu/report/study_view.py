"""A study of flows, with its links and places named as its page shows them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from hon_gpu.core.ids import texts, to_index
from hon_gpu.core.network import graph_of
from hon_gpu.report.map_data import MapZone
from hon_gpu.report.page import Column, name_columns
from hon_gpu.report.scene import Scene, texts_or_blank
from hon_gpu.report.words import (
    Words,
    arrowed,
    listing,
    named_places,
    number,
    on_map,
    places,
    road_names,
    say,
)
from hon_gpu.routing.result import FlowResult, is_comparison
from hon_gpu.routing.router import FlowStudy
from hon_gpu.routing.scenario_changes import COLUMNS


@dataclass(frozen=True, eq=False)
class StudyView:
    """A study as its page sees it, so that a link has one name wherever it stands."""

    study: FlowStudy
    scene: Scene
    words: Words

    @property
    def result(self) -> FlowResult:
        return self.study.result

    @property
    def change(self) -> str:
        """What is compared with today: "scenario", "closure", or nothing."""
        return "scenario" if self.result.scenario else "closure" * is_comparison(self.result)

    @cached_property
    def lines(self) -> pd.DataFrame:
        """The columns of `by_link` and the `id`, indexed as the map finds a line. Parallel links repeat an index."""
        result, scene = self.result, self.scene
        if result.by_link is not None and result.network is not None:
            ids = texts_or_blank(graph_of(result.network).links["id"])
            table = self._without_traces(result.by_link).assign(id=ids.to_numpy())
            if "state" in table:  # A link has no time or load while it is closed, or before it is built.
                for state, when in (("closed", ""), ("new", "_before")):
                    absent = table.columns.intersection([f"time{when}", f"volume_over_capacity{when}"])
                    table.loc[(table["state"] == state).to_numpy(), absent] = np.nan
            return table.set_axis(ids if scene.nodes_are_lines else _pairs(table["source"], table["target"]))
        table = self.volumes(nodes=scene.nodes_are_lines)
        closed = to_index(result.closed_nodes) if scene.nodes_are_lines else self.closed_steps
        found = scene.find(table.index)
        states = np.where(np.isin(found, scene.find(closed)), "closed", "")
        return table.assign(id=np.append(scene.line_ids, "")[found], state=states)

    @cached_property
    def closed_steps(self) -> pd.MultiIndex:
        return _pairs(*([link[end] for link in self.result.closed] for end in (0, 1)))

    def _without_traces(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(**self.shown(table.filter(regex="^(volume|change)(_before)?$")))

    def volumes(self, nodes: bool) -> pd.DataFrame:
        """Of the model's nodes, or of its links."""
        result = self.result
        after, before = (result.nodes, result.nodes_before) if nodes else (result.links, result.links_before)
        return self._without_traces(pd.DataFrame({"volume": after, "volume_before": before, "change": after - before}))

    @cached_property
    def counts(self) -> pd.DataFrame | None:
        """The traffic counts, indexed like `lines`."""
        if (counts := self.result.counts) is None:
            return None
        ids = texts_or_blank(counts["link"])
        index = ids if self.scene.nodes_are_lines else _pairs(counts["source"], counts["target"])
        return counts.assign(id=ids.to_numpy()).set_axis(index)

    @cached_property
    def selected_name(self) -> Markup:
        return listing([self._name_of(link) for link in self.study.selected_links])

    def _name_of(self, link: Any) -> Markup:
        lines = self.lines
        if isinstance(link, tuple) and self.scene.nodes_are_lines:
            return say("turn {}", places(self.scene, _pairs(link[:1], link[1:]))[0])
        if isinstance(link, tuple):
            rows = lines[self.scene.find(lines.index) == self.scene.find(_pairs(link[:1], link[1:]))[0]]
        else:
            rows = lines[(lines["id"] == link).to_numpy()][:1]
        if len(rows):
            if any(self.roads_of(rows)):
                return listing(self.names(rows))
            names = places(self.scene, rows.index, rows["id"].tolist(), bare=not isinstance(link, tuple))
            return say("{} {}", self.words.line, listing(names))
        return say("link {}", arrowed(link)) if isinstance(link, tuple) else arrowed([str(link)])

    @cached_property
    def changes(self) -> pd.DataFrame:
        return pd.DataFrame(columns=COLUMNS) if self.result.changes is None else self.result.changes

    def changed_lines(self, changes: pd.DataFrame, *, onto: bool = False) -> pd.DataFrame:
        """The link of each change, or the one that its turn leads onto, indexed like `lines`."""
        link, *ends = (changes[name] for name in (("to_link", "target", "to_target") if onto else COLUMNS[1:4]))
        ids = texts_or_blank(link)
        return pd.DataFrame({"id": ids.to_numpy()}, ids if self.scene.nodes_are_lines else _pairs(*ends))

    def changed_names(self, changes: pd.DataFrame) -> list[Markup]:
        names, turns = self.names(self.changed_lines(changes)), changes["to_target"].notna().to_numpy()
        for row, onto in zip(
            np.flatnonzero(turns), self.names(self.changed_lines(changes[turns], onto=True)), strict=True
        ):
            names[row] = say("from {} onto {}", names[row], onto)
        return names

    def names(self, rows: pd.DataFrame, amounts: Sequence[str] = ()) -> list[Markup]:
        return named_places(self.scene, rows.index, _ids(rows), amounts, self.roads_of(rows))

    def first(self, rows: pd.DataFrame, noun: str = "") -> Markup:
        """The noun stands before an id, and not before a road's name."""
        name = self.names(rows[:1])[0]
        return say("{} {}", noun, name) if noun and not self.roads_of(rows[:1])[0] else name

    def name_columns(self, noun: str, rows: pd.DataFrame) -> list[Column]:
        return name_columns(self.scene, noun, rows.index, _ids(rows), self.roads_of(rows))

    def roads_of(self, rows: pd.DataFrame) -> list[str]:
        """Parallel links share a line on the map, but each keeps its own road's name, or none."""
        shared = road_names(self.scene, rows.index)
        return list(map(self._road_of.get, rows["id"], shared)) if "id" in rows else shared

    @cached_property
    def _road_of(self) -> dict[str, str]:
        if self.study.roads is None or "name" not in (links := self.study.roads.links):
            return {}
        links = links[links["id"].notna() & ~self.study.roads.link_texts.duplicated(keep=False)]
        return dict(zip(texts(links["id"]), texts_or_blank(links["name"]), strict=True))

    @cached_property
    def trace(self) -> float:
        """A route choice puts a trace of traffic on every road. An amount below this reads as none."""
        return min(0.005, 1e-4 * self.result.trips)

    def shown(self, amounts: Any) -> Any:
        return amounts * (np.abs(amounts) >= self.trace) + 0.0

    @cached_property
    def zones(self) -> list[MapZone]:
        """Each with its nodes and the ends of its links."""
        if (members := self.study.zones) is None or (roads := self.study.roads) is None:
            return []
        pairs, zones = self.result.pairs, []
        trips = [pairs["trips"].groupby(texts(pairs[end]).to_numpy()).sum() for end in ("origin", "destination")]
        for name, own in members.groupby(texts(members["zone"]).to_numpy(), sort=False):
            nodes, links = (own[kind].to_numpy()[own[kind] >= 0] for kind in ("node", "link"))
            starting, ending = (number(end.get(name, 0.0)) for end in trips)
            points = np.unique(np.concatenate([nodes, roads.tail[links], roads.head[links]])).tolist()
            zones.append(MapZone(str(name), points, f"{starting} trips start here, and {ending} end here."))
        return zones

    def ends(self, ids: pd.Series) -> list[Markup]:
        """Origins or destinations."""
        if self.study.zones is None:
            return named_places(self.scene, to_index(ids))
        place = {zone.name: place for place, zone in enumerate(self.zones)}
        return [on_map("zones", place[name], arrowed([name])) for name in texts(ids)]


def _ids(rows: pd.DataFrame) -> list[str] | None:
    return rows["id"].tolist() if "id" in rows else None


def _pairs(sources: Iterable[Any], targets: Iterable[Any]) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([texts(sources), texts(targets)])
