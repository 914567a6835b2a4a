"""The page's vocabulary and numbers. Whatever comes from the user is escaped here or by the templates."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import pandas as pd
from markupsafe import Markup

from hon_gpu.core.ids import texts
from hon_gpu.report.scene import Scene

MISSING = "–"
_LONGEST = 28


@dataclass(frozen=True)
class Words:
    """What the model's nodes and links are called, and the map's points and lines."""

    node: str
    link: str
    point: str
    line: str


@dataclass(frozen=True)
class Finding:
    topic: str
    headline: str
    body: str


def words_for(level: str, has_network: bool, on_roads: bool = False) -> Words:
    """Without a network, nodes may be airports or web pages as well as junctions."""
    if level == "links":
        return Words("link", "turn", *(("junction", "link") if has_network else ("link", "turn")))
    node = "junction" if on_roads or has_network else "node"
    return Words(node, "link", node, "link")


def say(template: str, *values: Any) -> Markup:
    """Fill in a sentence of our own. The values are escaped, unless they are markup that we made."""
    return Markup(template).format(*values)


def places(scene: Scene, index: pd.Index, own_ids: Sequence[str] | None = None, *, bare: bool = False) -> list[Markup]:
    """Nodes or links by name, each as a link that shows it on the map.

    A link goes by its id wherever it has one; `own_ids` tell parallel ones apart. Unless `bare`, its ends follow where
    both directions have that id.
    """
    kind, found = scene.kind(index), scene.find(index)
    ends = zip(*(texts(index.get_level_values(level)) for level in range(index.nlevels)), strict=True)
    names = []
    for row, (place, ids) in enumerate(zip(found.tolist(), ends, strict=True)):
        is_line = kind == "lines" and place >= 0
        own_id = (scene.line_ids[place] if is_line else "") if own_ids is None else own_ids[row]
        name = arrowed([own_id] if own_id else ids)
        if own_id and is_line and not bare and scene.shares_id[place]:
            name = say("{} ({})", name, arrowed(ids))
        names.append(name if place < 0 else on_map(kind or "lines", place, name))
    return names


def road_names(scene: Scene, index: pd.Index) -> list[str]:
    names = scene.point_names if scene.kind(index) == "points" else scene.line_names
    return [names[place] if place >= 0 else "" for place in scene.find(index).tolist()]


def named_places(
    scene: Scene,
    index: pd.Index,
    own_ids: Sequence[str] | None = None,
    amounts: Sequence[str] = (),
    roads: Sequence[str] = (),
) -> list[Markup]:
    """As `places`, led by the names of their roads where they have any. Each one's amount follows in brackets."""
    names = []
    for place, road, amount in zip_longest(places(scene, index, own_ids), roads or road_names(scene, index), amounts):
        # A bare number after a junction's roads would read as a count.
        own = say("junction {}", place) if road and scene.kind(index) == "points" else place
        lead, *details = filter(None, [road and say("<bdi>{}</bdi>", road), own, amount])
        names.append(say("{} ({})", lead, Markup(": ").join(details)) if details else Markup(lead))
    return names


def roads_or_ids(scene: Scene, index: pd.Index, own_ids: Sequence[str] | None, roads: Sequence[str]) -> list[Markup]:
    """For a table's first column: each place by its road alone, as a link to the map, or else by its id."""
    rows = zip(roads, scene.find(index).tolist(), places(scene, index, own_ids, bare=True), strict=True)
    return [on_map(scene.kind(index) or "lines", place, arrowed([road])) if road else own for road, place, own in rows]


def first_place(scene: Scene, index: pd.Index, own_ids: Sequence[str] | None = None, *, noun: str = "") -> Markup:
    """The first of them for a headline. The noun stands before an id, and not before a road's name."""
    place = named_places(scene, index[:1], own_ids)[0]
    return say("{} {}", noun, place) if noun and not road_names(scene, index[:1])[0] else place


def arrowed(ids: Iterable[str]) -> Markup:
    return Markup(" → ").join(say("<bdi>{}</bdi>", text) for text in ids)


def on_map(kind: str, place: int, name: Markup) -> Markup:
    return say('<a href="#map" class="place" data-kind="{}" data-index="{}">{}</a>', kind, place, name)


def shorten(value: Any) -> str:
    """One printable line that fits in a legend."""
    text = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(value))
    return text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…"


def listing(items: Sequence[str]) -> Markup:
    return say("{} and {}", Markup(", ").join(items[:-1]), items[-1]) if len(items) > 1 else Markup().join(items)


def number(value: float) -> str:
    """Whole from 100 up, and three digits below."""
    if math.isnan(value):
        return MISSING
    size = abs(value)
    text = f"{size:,.0f}" if 99.5 <= size < 1e15 else f"{size:.3g}"
    return "−" + text if value < 0 else text


def signed(value: float) -> str:
    return f"+{number(value)}" if value > 0 else number(value)


def fixed(value: float, digits: int = 3) -> str:
    return MISSING if math.isnan(value) else f"{round(value, digits) + 0.0:,.{digits}f}".replace("-", "−")


def percent(share: float) -> str:
    """Only none reads as 0 and only all as 100."""
    if math.isnan(share):
        return MISSING
    if 1e-12 < share < 0.0005 or 0.9995 <= share < 1 - 1e-12:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{100 * share:,.1f}%"


def counted(amount: float, noun: str) -> str:
    return f"{number(amount)} {noun}{'' if number(amount) == '1' else 's'}"


def ordinal(rank: float) -> str:
    whole = int(rank)
    ending = "th" if whole % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(whole % 10, "th")
    return f"{whole:,}{ending}"


def street_on_map(name: str) -> Markup:
    return say('<a href="#map" class="place" data-street="{0}"><bdi>{0}</bdi></a>', name)


def signed_percent(share: float) -> str:
    """A change too small to show reads as none."""
    return percent(0) if abs(share) < 0.0005 else ("+" if share > 0 else "−" * (share < 0)) + percent(abs(share))
