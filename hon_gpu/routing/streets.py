"""A network's streets by name: whole, or between two cross streets."""

import re
from difflib import get_close_matches
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary, proxy

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from hon_gpu.core.ids import examples
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.core.street_names import listed_names, plain_words
from hon_gpu.errors import InputError
from hon_gpu.matching.plane import Plane, could_be_degrees
from hon_gpu.support.arrays import Flags, Floats, Ints

GAP_METRES, GAP_LINKS = 1000.0, 3.0
"""A street goes on across a square or pedestrian zone up to this long. Links count where lengths have no unit."""
BESIDE_METRES = 60.0
"""How far apart the two carriageways of a street may lie."""

_AGAINST, _ELSEWHERE = 3.0, 10.0
"""A stretch follows its street: a link costs this much more against its direction, or in another street."""
_DETOUR = 1.5
"""How much longer the way back may be."""
_JOINING = {word: re.compile(rf"(?i)(?<=\s){word}(?=\s)") for word in ("between", "and", "near")}

_known: "WeakKeyDictionary[RoadGraph, Streets]" = WeakKeyDictionary()


class Street(NamedTuple):
    rows: Ints
    forward: Flags | None = None
    """Which of a stretch's links run from its first cross street towards its second."""


def streets_of(roads: RoadGraph) -> "Streets":
    if roads not in _known:
        _known[roads] = Streets(proxy(roads))
    return _known[roads]


class Streets:
    """Reads "Main Street", "Main Street between A and B" and "Main Street near A". A and B are streets or nodes."""

    def __init__(self, roads: RoadGraph) -> None:
        self._roads = roads
        self._rows: dict[str, Ints] = {}
        self._spelling: dict[str, str] = {}
        code, cells = pd.factorize(roads.links["name"] if "name" in roads.links else pd.Series([], dtype=object))
        for cell, rows in pd.Series(code).groupby(code).indices.items():
            for name in listed_names(cells[cell]) if cell != -1 else ():
                if key := plain_words(name):
                    self._spelling.setdefault(key, name)
                    self._rows[key] = np.union1d(self._rows[key], rows) if key in self._rows else rows

    def __bool__(self) -> bool:
        return bool(self._rows)

    def knows(self, text: str) -> bool:
        return any(plain_words(street) in self._rows for street, *_ in _readings(text))

    def find(self, text: str) -> Street | None:
        """None where the text starts with no street's name."""
        readings = [reading for reading in _readings(text) if plain_words(reading[0]) in self._rows]
        if not readings:
            return None
        # A name may itself hold "and", so the reading with the fewest unknown names counts.
        name, *crossing = min(readings, key=lambda reading: sum(not len(self._nodes_of(one)) for one in reading[1:]))
        rows = self._rows[plain_words(name)]
        ends = [self._meeting(name, rows, one) for one in crossing]
        if len(ends) == 2:
            return self._stretch(text, rows, *ends)
        part = self._parts(rows)
        if ends:
            nearest = self._spread(ends[0], self._gap)[0][[self._roads.tail[rows], self._roads.head[rows]]].min(axis=0)
            chosen = np.isin(part, part[nearest == nearest.min()])
            rows, part = rows[chosen], part[chosen]
        if len(parts := pd.Series(part).value_counts()) > 1:
            shown = (f"{name} near {self._landmark(rows[part == one], rows)}" for one in parts.index[:8])
            raise InputError(
                f"{len(parts)} separate streets are called {name!r:.60}; name each one that you mean, the largest "
                f"first: {', '.join(map(repr, shown))}{', ...' * (len(parts) > 8)}"
            )
        return Street(rows)

    def hint(self, text: str) -> str:
        """The end of a message, with the names that are like the street's in the text."""
        key = plain_words(_readings(text)[-1][0][:200])
        near = [name for name in self._rows if f" {key} " in f" {name} "] + get_close_matches(key, self._rows, 5, 0.7)
        names = [self._spelling[name] for name in dict.fromkeys(near)]
        return f"; the nearest street names are {examples(names, 5)}" if names else ""

    def _nodes_of(self, name: str) -> Ints:
        if name in self._roads.node_texts:
            return np.array([self._roads.node_texts.get_loc(name)])
        return self._ends(self._rows.get(plain_words(name), np.zeros(0, dtype=np.int64)))

    def _ends(self, rows: Ints) -> Ints:
        return np.union1d(self._roads.tail[rows], self._roads.head[rows])

    def _meeting(self, street: str, rows: Ints, crossing: str) -> Ints:
        """The cross street's nodes on the street, or else those a roundabout away from it."""
        nodes, own = self._nodes_of(crossing), self._ends(rows)
        if len(shared := np.intersect1d(nodes, own)):
            return shared
        if len(close := nodes[np.isfinite(self._spread(own, max(self._gap / 6, 1))[0][nodes])]):
            return close
        cause = f"{crossing!r:.60} does not meet" if len(nodes) else f"there is no street or node {crossing!r:.60} at"
        others = self._cross_streets(rows)
        others = [*dict.fromkeys([*get_close_matches(crossing[:200], others, 3), *others])]
        raise InputError(f"{cause} {street!r:.60}, whose cross streets are {examples(others, 12) or 'unnamed'}")

    def _cross_streets(self, rows: Ints, apart_from: Ints | None = None) -> list[str]:
        """Those that meet the links `rows`, and none of the links `apart_from`."""

        def names_at(some: Ints) -> list[str]:
            nodes = self._ends(some)
            meeting = np.isin(self._roads.tail, nodes) | np.isin(self._roads.head, nodes)
            meeting[some] = False
            return [
                name for cell in self._roads.links["name"][meeting].dropna().unique() for name in listed_names(cell)
            ]

        shunned = set() if apart_from is None else set(map(plain_words, names_at(apart_from)))
        return [name for name in dict.fromkeys(names_at(rows)) if plain_words(name) not in shunned]

    def _landmark(self, part: Ints, rows: Ints) -> str:
        node = self._roads.node_texts[self._roads.tail[part[0]]]
        return next(iter(self._cross_streets(part, np.setdiff1d(rows, part))), str(node))

    def _parts(self, rows: Ints) -> Ints:
        """Tell apart the streets of one name. Every node near one goes to its nearest, and neighbours join those."""
        tail, head = self._roads.tail, self._roads.head
        distance, nearest = self._spread(self._ends(rows), self._gap / 2)
        joining = distance[tail] + self._lengths + distance[head] <= self._gap
        joining[rows] = True
        ends = nearest[tail[joining]], nearest[head[joining]]
        joined = csr_array((np.ones(joining.sum()), ends), shape=(len(nearest),) * 2)
        return np.asarray(connected_components(joined, directed=False)[1][tail[rows]])

    def _stretch(self, text: str, rows: Ints, first: Ints, second: Ints) -> Street:
        tail, head, size = self._roads.tail, self._roads.head, len(self._roads.nodes)
        along, against = np.full((2, len(tail)), _ELSEWHERE)
        along[rows], against[rows] = 1, _AGAINST
        graph = self._graph(along, against)
        routes = [_route(graph, first, second), _route(graph, second, first)]
        steps = tail[rows] * size + head[rows]
        forward, backward = np.zeros((2, len(rows)), dtype=bool)
        for (cost, nodes), order in zip(routes, (1, -1), strict=True):
            if cost <= _DETOUR * min(cost for cost, _ in routes):
                start, end = nodes[::order][:-1], nodes[::order][1:]
                forward |= np.isin(steps, start * size + end)
                backward |= np.isin(steps, end * size + start)
        if not (found := forward | backward).any():
            raise InputError(f"{text!r:.150} holds no link; name two cross streets that meet it at different places")
        one_way = ~np.isin(head[rows] * size + tail[rows], steps)
        if (found & one_way).any() and (others := ~found & one_way).any():
            heading = self._beside(rows[others], rows[found & one_way], forward[found & one_way])
            found[others], forward[others] = heading != 0, heading > 0
        return Street(rows[found], forward[found])

    def _beside(self, others: Ints, rows: Ints, forward: Flags) -> Floats:
        """For each other link, 1 or -1 if it runs beside the stretch, with it or against it, and otherwise 0.

        A side street may meet only one carriageway, so that no route between the cross streets takes the other.
        """
        tail, head, points = self._roads.tail, self._roads.head, self._roads.nodes[["x", "y"]].to_numpy()
        own = points[self._ends(np.append(others, rows))]
        if np.isnan(own).any() or (could_be_degrees(own).all() and self._roads.crs is None):
            return np.zeros(len(others))
        points = Plane.about(own).project(points) if could_be_degrees(own).all() else points
        places = points[:, 0] + 1j * points[:, 1]
        start, span = places[tail[rows]], places[head[rows]] - places[tail[rows]]
        with np.errstate(divide="ignore", invalid="ignore"):
            # As complex numbers, in the frame in which each link of the stretch runs from 0 to 1.
            one, two = ((places[end[others]][:, None] - start) / span for end in (tail, head))
            facing = (np.cos(np.angle(two - one)) < -0.8) & (np.abs((one + two).imag / 2 * span) < BESIDE_METRES)
            shared = np.where(facing, (one.real.clip(0, 1) - two.real.clip(0, 1)) * np.abs(span), 0)
        beside = shared @ np.where(forward, -1.0, 1.0)
        whole = max(np.abs(span[forward]).sum(), np.abs(span[~forward]).sum())
        shorter = np.minimum(np.abs(places[head[others]] - places[tail[others]]), whole)
        return np.asarray(np.sign(beside) * (np.abs(beside) > shorter / 2))

    @cached_property
    def _gap(self) -> float:
        return GAP_METRES if self._roads.metres and self._roads.links["length"].notna().all() else GAP_LINKS

    @cached_property
    def _lengths(self) -> Floats:
        lengths = self._roads.links["length"].to_numpy() * (self._roads.metres or 1)
        return np.maximum(lengths, 1e-3) if self._gap == GAP_METRES else np.ones(len(lengths))

    @cached_property
    def _both_ways(self) -> csr_array:
        return self._graph(1.0, 1.0)

    def _graph(self, along: Floats | float, against: Floats | float) -> csr_array:
        tail, head, size = self._roads.tail, self._roads.head, len(self._roads.nodes)
        costs = pd.Series(np.append(self._lengths * along, self._lengths * against))
        least = costs.groupby(np.append(tail * size + head, head * size + tail)).min()
        return csr_array((least.to_numpy(), np.divmod(least.index.to_numpy(), size)), shape=(size, size))

    def _spread(self, nodes: Ints, limit: float) -> tuple[Floats, Ints]:
        """Each node's distance from the nearest of `nodes`, up to the limit, and that one."""
        distance, _, nearest = dijkstra(self._both_ways, True, nodes, True, limit=limit, min_only=True)
        return distance, nearest


def _route(graph: csr_array, starts: Ints, ends: Ints) -> tuple[float, Ints]:
    cost, before, _ = dijkstra(graph, indices=starts, return_predecessors=True, min_only=True)
    nodes = [ends[cost[ends].argmin()]]
    while before[nodes[-1]] >= 0:
        nodes.append(before[nodes[-1]])
    return cost[nodes[0]], np.array(nodes[::-1], dtype=np.int64)


def _readings(text: str) -> list[tuple[str, ...]]:
    """The ways to cut the text into a street and up to two cross streets."""

    def cuts(part: str, word: str) -> list[tuple[str, str]]:
        return [(part[: at.start()].strip(), part[at.end() :].strip()) for at in _JOINING[word].finditer(part[:500])]

    stretches = [(street, *ends) for street, rest in cuts(text, "between") for ends in cuts(rest, "and")]
    return [(text,), *cuts(text, "near"), *stretches]
