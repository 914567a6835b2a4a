"""What is known of a step beforehand: the link that it enters, and the turn into it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import examples, texts
from hon_gpu.core.road_graph import RoadGraph, link_column
from hon_gpu.errors import InputError
from hon_gpu.support.arrays import Flags, Floats, Ints

CLASS_COLUMN = "road_class"
CHANGES = {"class_change": CLASS_COLUMN, "street_change": "name"}
"""Each is 1 for a step between links that differ in that column."""
FINE_TURNS = ("sharpness", *CHANGES)
TURNS = ("u_turn", "left_turn", "right_turn", *FINE_TURNS)
BUILT_IN = ("time", "length", "step", *TURNS)
KNOWN_SHARE = 0.5
"""A measure that so many of the usable links have is used, and the others get a stand-in."""

_MOST_CLASSES = 40
_LEAST_TURN = np.radians(40)
_NO_FEATURES = ("id", "source", "target", "geometry")


@dataclass(frozen=True)
class Feature:
    column: str
    """One of `BUILT_IN`, or a column of the links."""
    value: str | None = None
    """For a column of text, the class whose links count."""
    measure: str = "step"
    """For a class, the feature that is added up over its links."""

    @property
    def name(self) -> str:
        return self.column if self.value is None else f"{self.column}={self.value}"


def default_features(roads: RoadGraph, usable: Flags, with_turns: bool) -> list[Feature]:
    """All that the network can give. Of those that the trips cannot tell apart, the fit keeps the first."""
    shares = {name: _known(roads, name)[usable].mean() for name in BUILT_IN if with_turns or name not in TURNS}
    names = [name for name, share in shares.items() if share >= (KNOWN_SHARE if name in TURNS else 1)]
    classes = _classes(roads, CLASS_COLUMN, usable) if CLASS_COLUMN in roads.links else []
    return [*map(Feature, names), *(classes if len(classes) <= _MOST_CLASSES else [])]


def named_features(roads: RoadGraph, usable: Flags, names: Any) -> list[Feature]:
    """A column of text gives a feature for each class, and "column=class" gives that one."""
    if isinstance(names, str | Mapping) or not isinstance(names, Iterable) or not (names := list(names)):
        raise InputError(f"features must be a list of names, such as ['time', 'u_turn'], not {names!r:.60}")
    features = [feature for name in names for feature in _named(roads, usable, name)]
    if len(set(features)) < len(features):
        repeated = [feature.name for feature in dict.fromkeys(features) if features.count(feature) > 1]
        raise InputError(f"the feature {examples(repeated)} is given twice")
    return features


def feature_values(
    features: list[Feature], roads: RoadGraph, previous: Ints, link: Ints, like: Ints | None = None
) -> Floats:
    """[steps, features], for steps from `previous` (-1 at the start of a route) into `link` (-1 at its end).

    Each link has the turns of the parallel one that it is `like`.
    """
    values, turning = np.zeros((len(link), len(features)), order="F"), np.flatnonzero((previous >= 0) & (link >= 0))
    before, after = (rows[turning] if like is None else like[rows[turning]] for rows in (previous, link))
    turns = _turns(roads, before, after, {feature.column for feature in features})
    for place, feature in enumerate(features):
        if feature.column in TURNS:
            values[turning, place] = turns[feature.column]
        else:
            values[:, place] = np.append(_link_values(roads, feature), 0)[link]
    return values


def check_features(features: list[Feature], roads: RoadGraph, usable: Flags, unplaced: Flags | None = None) -> None:
    """The links that are `unplaced` may lack a direction. A step into or out of one is no left or right turn."""
    for name in dict.fromkeys(feature.column if feature.value is None else feature.measure for feature in features):
        excused = unplaced if unplaced is not None and name in TURNS else False
        if (missing := usable & ~(_known(roads, name) | excused)).any():
            ends = zip(roads.node_ids[roads.tail[missing]], roads.node_ids[roads.head[missing]], strict=True)
            column = f"{'text' if name in CHANGES else 'a finite number'} in links[{_column_of(name)!r}]"
            needs = "the nodes' x and y" if name in TURNS and name not in CHANGES else column
            raise InputError(
                f"the feature {name!r} is missing or NaN for {missing.sum():,} of the network's {usable.sum():,} "
                f"usable links, such as {examples(list(ends), 2)}. It needs {needs}; fill that in, or leave it out"
            )
    for feature in features:
        if feature.value is not None and feature.column not in roads.links:
            raise InputError(f"the feature {feature.name!r} needs the column {feature.column!r}, which the links lack")


def unplaced_links(roads: RoadGraph) -> Flags:
    return ~np.isfinite(_bearings(roads))


def _named(roads: RoadGraph, usable: Flags, name: Any) -> list[Feature]:
    columns = [column for column in roads.links.columns if isinstance(column, str) and column not in _NO_FEATURES]
    if isinstance(name, str) and (name in BUILT_IN or (name in columns and _is_number(roads.links[name]))):
        return [Feature(name)]
    column = str(name) if name in columns else str(name).partition("=")[0]
    if column not in columns:
        known = examples(dict.fromkeys([*BUILT_IN, *columns]), 40)
        raise InputError(f"there is no feature {name!r:.60}; the network gives {known}")
    classes = _classes(roads, column, usable)
    if column != name:
        if not (chosen := [feature for feature in classes if feature.name == name]):
            raise InputError(f"there is no feature {name!r:.60}; that column gives {examples(f.name for f in classes)}")
        return chosen
    if (missing := usable & roads.links[column].isna().to_numpy()).any():
        raise InputError(
            f"the feature {name!r} is missing for {missing.sum():,} of the network's {usable.sum():,} usable links; "
            "give them a class, or leave the feature out"
        )
    if len(classes) > _MOST_CLASSES:
        raise InputError(
            f"the feature {name!r} is text with {len(classes):,} values, and at most {_MOST_CLASSES} can be classes; "
            "group them, or make the column numeric"
        )
    return classes


def _classes(roads: RoadGraph, column: str, usable: Flags) -> list[Feature]:
    """The commonest comes last, so that it is the one to go where the classes add up to another feature."""
    measure = next(name for name in ("length", "time", "step") if _known(roads, name)[usable].all())
    counts = texts(roads.links[column][usable].dropna()).value_counts().sort_index().sort_values(kind="stable")
    return [Feature(column, value, measure) for value in counts.index]


def _column_of(name: str) -> str:
    return {"time": "free_flow_time", **CHANGES}.get(name, name)


def _is_number(column: pd.Series) -> bool:
    """Whether all that is stated is a number, perhaps written as text."""
    return bool(pd.to_numeric(column.astype(object), errors="coerce").count() == column.count())


def _link_values(roads: RoadGraph, feature: Feature) -> Floats:
    if feature.value is not None:
        column = roads.links[feature.column]
        codes, classes = pd.factorize(column)
        member = np.append(texts(classes) == feature.value, False)[codes]
        return np.where(member, _link_values(roads, Feature(feature.measure)), 0)
    if feature.column == "step":
        return np.ones(len(roads.links))
    return link_column(roads, _column_of(feature.column))


def _known(roads: RoadGraph, name: str) -> Flags:
    if name == "u_turn" or name in CHANGES:
        return np.full(len(roads.links), name == "u_turn" or CHANGES[name] in roads.links)
    return np.isfinite(_bearings(roads) if name in TURNS else _link_values(roads, Feature(name)))


def _bearings(roads: RoadGraph) -> Floats:
    """The direction of each link from its source to its target, anticlockwise from east."""
    x, y = roads.nodes["x"].to_numpy(), roads.nodes["y"].to_numpy()
    east, north = x[roads.head] - x[roads.tail], y[roads.head] - y[roads.tail]
    # Degrees, stated or not, differ by little along a link. One of longitude shrinks away from the equator.
    if not ((np.abs(x) > 180) | (np.abs(y) > 90)).any() and (np.hypot(east, north) < 0.05).mean() > 0.5:
        east = east * np.cos(np.radians(y[roads.tail]))
    return np.asarray(np.arctan2(north, east))


def _turns(roads: RoadGraph, previous: Ints, link: Ints, wanted: set[str]) -> dict[str, Flags | Floats]:
    if wanted.isdisjoint(TURNS):
        return {}
    bearing, back = _bearings(roads), roads.head[link] == roads.tail[previous]
    angle = np.where(back, 0, np.nan_to_num((bearing[link] - bearing[previous] + np.pi) % (2 * np.pi) - np.pi))
    left, right = angle > _LEAST_TURN, angle < -_LEAST_TURN
    # It is 0 straight on and at a right angle, so the turns keep their meaning. Rounding leaves a grid with none.
    sharpness = (~(left | right) - np.cos(angle)).round(2)
    turns = {"u_turn": back, "left_turn": left, "right_turn": right, "sharpness": sharpness}
    for name in wanted.intersection(CHANGES):
        codes = pd.factorize(roads.links[CHANGES[name]])[0]
        turns[name] = (codes[previous] != codes[link]) & ~back
    return turns
