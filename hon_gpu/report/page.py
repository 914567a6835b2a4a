"""The parts of a page, as its templates and the terminal take them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from hon_gpu.report.map_data import MapContent
from hon_gpu.report.scene import Scene
from hon_gpu.report.words import Finding, Words, arrowed, number, on_map, places, road_names, roads_or_ids

TOP_ROWS = 50
_LEADING_NOTES = 3


@dataclass(frozen=True, eq=False)
class Column:
    title: str
    values: Any
    show: Callable[[float], str] | None = number
    """None for text."""
    sorted: str | None = None
    """ "ascending" or "descending", where the rows come in this column's order."""
    is_rank: bool = False
    aside: bool = False
    """Whether a narrow screen does without it, to have room for the values."""

    @property
    def style(self) -> str:
        style = "text" if self.show is None else "number rank" if self.is_rank else "number"
        return style + " aside" * self.aside


@dataclass(frozen=True, eq=False)
class PageTable:
    name: str
    title: str
    caption: str
    columns: Sequence[Column]
    marked: int | None = None
    """The row to stress."""

    @cached_property
    def rows(self) -> list[tuple[tuple[str, float | None], ...]]:
        """Each cell is its text, and the number to sort it by."""
        return list(zip(*map(_cells, self.columns), strict=True))


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    source: str
    wide: bool = False


@dataclass(frozen=True)
class Note:
    text: str
    layer: str | None = None
    """The measure on the map that it concerns, and stands beside."""


@dataclass(frozen=True, eq=False)
class Page:
    title: str
    subtitle: str
    scene: Scene
    words: Words
    notes: Sequence[Note]
    findings: Sequence[Finding]
    facts: dict[str, list[str]]
    map: Callable[[], MapContent]
    tables: Sequence[PageTable]
    figures: Callable[[], Sequence[Picture]]
    """The terminal shows neither the map nor these, so they are made on request."""
    terms: str
    """The template that explains the page's terms."""

    @property
    def leading_notes(self) -> list[Note]:
        """Those that concern the whole page stand above the findings, as long as they are few."""
        return [note for note in self.notes if note.layer is None][:_LEADING_NOTES]

    @property
    def further_notes(self) -> list[Note]:
        return [note for note in self.notes if note not in self.leading_notes]


def _cells(column: Column) -> list[tuple[str, float | None]]:
    if column.show is None:
        return [(text, None) for text in column.values]
    # A whole number too large for a float still sorts last.
    numbers = [np.nan if pd.isna(value) else float(min(value, 1e308)) for value in column.values]
    return [(column.show(value), value) for value in numbers]


def name_columns(
    scene: Scene, title: str, index: pd.Index, own_ids: Sequence[str] | None = None, roads: Sequence[str] = ()
) -> list[Column]:
    """The nodes or links by name, with their roads. Links that have ids of their own get their ends as well."""
    named = any(roads := roads or road_names(scene, index))
    columns = [Column(title.capitalize(), places(scene, index, own_ids, bare=True), None, aside=named)]
    if named:
        columns.insert(0, Column("Road", roads_or_ids(scene, index, own_ids, roads), None))
    if index.nlevels == 2 and not scene.nodes_are_lines and (scene.line_ids != "").any():
        for level, name in enumerate(("From", "To")):
            columns.append(Column(name, _ends(scene, index, level), None, aside=True))
    return columns


def _ends(scene: Scene, links: pd.Index, level: int) -> list[Markup]:
    """One end of each link, by its cross street where it has one."""
    ends = links.get_level_values(level)
    rows = zip(
        road_names(scene, links), road_names(scene, ends), scene.find(ends).tolist(), places(scene, ends), strict=True
    )
    names = []
    for road, junction, point, own in rows:
        crossing = next((name for name in junction.split(" / ") if name != road), "")
        names.append(on_map("points", point, arrowed([crossing])) if crossing else own)
    return names


def top_rows(table: pd.DataFrame, by: Sequence[str], also: pd.Series | None = None) -> pd.DataFrame:
    """The leading rows by any of the columns, so that sorting by each shows its true top. The first sets the order."""
    orders = [np.argsort(-table[name].to_numpy(dtype=np.float64), kind="stable") for name in by]
    leading = np.concatenate([order[:TOP_ROWS] for order in orders])
    leading = leading if also is None else np.append(leading, np.flatnonzero(also))
    return table.iloc[orders[0][np.isin(orders[0], leading)]]


def ranks(values: pd.Series) -> pd.Series:
    """1 for the largest. Values that differ by rounding alone share the better rank."""
    return values.astype(np.float32).rank(method="min", ascending=False)


def rank_ranges(table: pd.DataFrame, order: int) -> pd.DataFrame | None:
    """The `low` and `high` rank that the margins of sampled betweenness leave open. None where it is exact."""
    if f"betweenness_margin_{order}" not in table:
        return None
    scores, margin = (table[f"betweenness_{name}_{order}"].to_numpy() for name in ("attributed", "margin"))
    least, most = scores - margin, scores + margin
    surely_above = len(table) - np.sort(least).searchsorted(most, "right")
    maybe_above = len(table) - np.sort(most).searchsorted(least, "right") - (margin > 0)
    return pd.DataFrame({"low": surely_above + 1, "high": maybe_above + 1}, table.index)
