"""A route choice in a saved file. docs/route-choice.md describes what is written."""

from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.window_tree import WindowTree
from hon_gpu.model.packing import pack_network, unpack_network
from hon_gpu.model.storage_file import Arrays, entry, indices, numbers, optional_entry, require, write_file
from hon_gpu.routing.choice.facts import Facts
from hon_gpu.routing.choice.features import Feature
from hon_gpu.routing.choice.mending import COLUMNS
from hon_gpu.routing.choice.observed import ENDS
from hon_gpu.routing.choice.utility import Utility
from hon_gpu.support.arrays import Floats
from hon_gpu.support.device import Placement
from hon_gpu.support.files import PathLike


def save_choice(facts: Facts, clock: dict[str, Floats] | None, path: PathLike) -> None:
    utility = facts.utility
    arrays: Arrays = {
        "known_as": utility.known_as,
        "coefficients": utility.coefficients,
        "errors": facts.errors,
        "windows": utility.windows.keys,
        "effects": utility.effects,
    }
    if facts.journeys is not None:
        arrays |= {f"journeys.{name}": facts.journeys[name].to_numpy() + 1 for name in ENDS}
        arrays["journeys.trips"] = facts.journeys["trips"].to_numpy()
        arrays["journeys.unit"] = np.array([facts.unit])
    arrays |= {f"mends.{column}": values for column, values in utility.mends.items()}
    arrays |= {f"clock.{name}": np.asarray(values, np.float64) for name, values in (clock or {}).items()}
    header = {
        "kind": "route_choice",
        "level": facts.level,
        "order": facts.order,
        "converged": facts.converged,
        "habit": facts.habit,
        "notes": list(facts.notes),
        "made_by": facts.made_by,
        "modes": None if utility.modes is None else sorted(utility.modes),
        "features": [list(astuple(feature)) for feature in utility.features],
        "exceptions": [list(window) for window in utility.exceptions],
        "network": pack_network(utility.roads, arrays),
    }
    write_file(path, header, arrays)


def unpack_choice(header: dict[str, Any], arrays: Arrays, placement: Placement) -> Facts:
    utility = _unpack_utility(header, arrays)
    level, order, made_by = entry(header, "level", str), entry(header, "order", int), entry(header, "made_by", dict)
    notes = entry(header, "notes", list)
    require(level in ("nodes", "links") and order >= 0, "its level or order is unknown")
    require(_are(str, [*notes, *made_by.values()]), "its notes are malformed")
    journeys = None
    if "journeys.trips" in arrays:
        trips, nodes, links = numbers(arrays, "journeys.trips"), len(utility.roads.nodes), utility.windows.links
        sizes = zip(ENDS, (nodes, nodes, links, links), strict=True)
        ends = {name: indices(arrays, f"journeys.{name}", size + 1, len(trips)) - 1 for name, size in sizes}
        known = (ends["origin"] >= 0) & (ends["destination"] >= 0) & np.isfinite(trips) & (trips > 0)
        require(known.all(), "its journeys are out of range")
        journeys = pd.DataFrame({**ends, "trips": trips})
    errors, converged = numbers(arrays, "errors", len(utility.features)), entry(header, "converged", bool)
    clock = {name.removeprefix("clock."): numbers(arrays, name) for name in arrays if name.startswith("clock.")}
    unit = float(numbers(arrays, "journeys.unit", 1)[0]) if "journeys.unit" in arrays else 1.0
    require(0 < unit < np.inf, "the weight of one trip is out of range")
    told = order, converged, tuple(notes), made_by
    habit = "habit" in header and entry(header, "habit", bool)
    require(journeys is not None or not habit, "it has a habit, but no journeys")
    of_trips: dict[str, Any] = {"journeys": journeys, "clock": clock or None, "unit": unit, "habit_or_test": habit}
    return Facts(utility, level, placement, errors.copy, *told, **of_trips)


def _unpack_utility(header: dict[str, Any], arrays: Arrays) -> Utility:
    roads = unpack_network(entry(header, "network", dict), arrays)
    links, modes = len(roads.links), optional_entry(header, "modes", list)
    features, exceptions = entry(header, "features", list), entry(header, "exceptions", list)
    require(_are(str, modes or []) and _are(list, features + exceptions), "its modes or features are malformed")
    shapes = ([str, str, str], [str, type(None), str])
    require(features and all(list(map(type, one)) in shapes for one in features), "its features are malformed")
    for window in exceptions:
        require(window and _are(int, window) and 0 <= min(window) <= max(window) < links, "a link is out of range")
        require((roads.head[window[:-1]] == roads.tail[window[1:]]).all(), "an allowed turn is not in its network")
    known_as, keys = indices(arrays, "known_as", links, links), indices(arrays, "windows", 2**62)
    require((known_as[known_as] == known_as).all(), "its parallel links are malformed")
    in_order = (np.diff(keys) > 0).all() and (keys // links < links + np.arange(len(keys))).all()
    require(in_order, "its windows are out of order")
    coefficients, effects = (
        numbers(arrays, "coefficients", len(features)),
        numbers(arrays, "effects", links + len(keys)),
    )
    require(np.isfinite(coefficients).all() and np.isfinite(effects).all(), "a coefficient or effect is no number")
    return Utility(
        roads,
        None if modes is None else frozenset(modes),
        list(map(tuple, exceptions)),
        known_as,
        [Feature(*one) for one in features],
        coefficients,
        WindowTree(links, keys),
        effects,
        {column: numbers(arrays, f"mends.{column}", links) for column in COLUMNS if f"mends.{column}" in arrays},
    )


def _are(kind: type, values: list[Any]) -> bool:
    return all(type(value) is kind for value in values)
