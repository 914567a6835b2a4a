"""Whole routes, and how many people took each: all of them, or those to a hashed sample of the destinations.

A person is told from another by a hash of the id, which is never saved: guessing ids would undo it. A file keeps only
which of `GROUPS` groups the hash falls in.
"""

# ruff: noqa: SLF001

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hon_gpu.core.attributes import ARRIVED, attribute
from hon_gpu.core.ids import texts
from hon_gpu.core.paths import Paths, visited_nodes
from hon_gpu.core.split import hash_texts
from hon_gpu.model.shuffles import Shuffles
from hon_gpu.model.storage_file import Arrays, entry, indices, numbers, require
from hon_gpu.support.arrays import Flags, Floats, Ints, runs_of, sum_by

MAX_VISITS = 4_000_000
GROUPS = 64
NOBODY = GROUPS
"""The group of the trips that name no person."""

_BLOCK = 2**16
_HASHED = 2**62
_NO_LIMIT = 2**62
_COLUMNS = ("lengths", "person", "arrived", "people", "rows", "weights")


@dataclass(frozen=True, eq=False)
class Routes:
    """Routes laid end to end. Every field but `nodes` has an entry for each route."""

    nodes: NDArray[np.int32]
    lengths: Ints
    person: Ints
    """A group, or `NOBODY`. Only inside a `RouteSample` may it be a hash, from `_HASHED` up."""
    arrived: Flags
    """Whether the last node is where the trip was heading."""
    people: Floats
    """How many different people took the route. 0 for `NOBODY`, and for those who may be counted in another entry."""
    rows: Floats
    """How many trips of the input it stands for, whatever their weights."""
    weights: Floats

    @classmethod
    def of_one_visit(cls) -> "Routes":
        """What stands for no routes, since it has no step and can still be counted."""
        one = np.ones(1)
        return cls(np.zeros(1, np.int32), np.ones(1, np.int64), np.full(1, NOBODY), one > 0, 0 * one, one, one)

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def starts(self) -> Ints:
        return self.lengths.cumsum() - self.lengths

    @property
    def destinations(self) -> Ints:
        return self.nodes[self.starts + self.lengths - 1].astype(np.int64)

    @property
    def group(self) -> Ints:
        """All of one person's routes are in one group, so groups are independent of each other."""
        return np.where(self.person >= _HASHED, self.person % GROUPS, self.person)

    @property
    def observations(self) -> Floats:
        """How often the route was chosen: once by each person, and by its weight where no person is named."""
        return np.where(self.person == NOBODY, self.weights, self.people)

    def take(self, which: Ints) -> "Routes":
        starts, lengths = self.starts[which], self.lengths[which]
        nodes = np.empty(lengths.sum(), np.int32)
        for routes, visits, place in _blocks(lengths):
            self.nodes.take(starts[routes].repeat(lengths[routes]) + place, out=nodes[visits])
        return Routes(nodes, *(getattr(self, name)[which] for name in _COLUMNS))

    def keys(self) -> NDArray[np.uint64]:
        """A hash of each route's node indices."""
        if not len(self):
            return np.zeros(0, np.uint64)
        of_node, keys = _mixed(np.arange(int(self.nodes.max()) + 1)), np.empty(len(self), np.uint64)
        of_place = _mixed(-1 - np.arange(self.lengths.max())) | np.uint64(1)
        for routes, visits, place in _blocks(self.lengths):
            terms = of_node.take(self.nodes[visits]) * of_place.take(place)
            keys[routes] = np.add.reduceat(terms, self.starts[routes] - visits.start)
        return keys


@dataclass(frozen=True, eq=False)
class RouteSample:
    """A `Tally`. Read `routes`. For a quick fit, repeats are added up only then, or when room runs out."""

    _given: Routes
    _limit: int = _NO_LIMIT
    """Every trip whose ends have a rank below this is held, and no other."""
    _node_ids: pd.Index | None = None
    """None once the routes are distinct and within bounds."""
    shuffles: Shuffles | None = None
    """Contacts have no whole routes. Their tests of chance go by this."""
    _persons: pd.Series | None = None
    """Of the given routes, where they are still to be hashed."""

    def __reduce__(self) -> tuple[Any, ...]:
        """No id travels with a pickle."""
        return RouteSample, (self._held, self._limit, self._node_ids, self.shuffles)

    @cached_property
    def _held(self) -> Routes:
        return _with_people(self._given, self._persons)

    def _below(self, limit: int, hashes: NDArray[np.uint64]) -> Routes:
        kept = np.flatnonzero(_ranks(self._given, hashes) < limit)
        return _with_people(self._given.take(kept), None if self._persons is None else self._persons.iloc[kept])

    @cached_property
    def routes(self) -> Routes:
        """An entry for each route and group, in an order that tells nothing of the people or of the input."""
        held = self._settled._held
        return _distinct(replace(held, person=held.group)) if (held.person >= _HASHED).any() else held

    @property
    def visits_held(self) -> int:
        return len(self._given.nodes)

    @property
    def whole(self) -> bool:
        """Whether every trip is in `routes`."""
        return self._settled._limit == _NO_LIMIT

    @cached_property
    def _settled(self) -> "RouteSample":
        if self._node_ids is None:
            return self
        if len(self._given.nodes) <= MAX_VISITS:
            return RouteSample(_distinct(self._held), self._limit)
        hashes = hash_texts(texts(self._node_ids))
        # The lowest ranks fill the sample, and the others need no look. Where routes repeat, it takes more of them.
        visits = MAX_VISITS * 9 // 8
        while True:
            limit = min(_rank_past(self._given, hashes, visits) + 1, self._limit)
            routes = _distinct(self._held if limit == self._limit else self._below(limit, hashes))
            if len(routes.nodes) > MAX_VISITS:
                limit = _rank_past(routes, hashes, MAX_VISITS)
                return RouteSample(RouteSample(routes)._below(limit, hashes), limit)
            if limit == self._limit:
                return RouteSample(routes, limit)
            visits = visits * (MAX_VISITS * 5 // 4) // len(routes.nodes) + 1

    @classmethod
    def of(cls, observed: Paths) -> Self:
        routes = Routes(
            visited_nodes(observed).int().cpu().numpy(),
            observed.lengths.cpu().numpy().copy(),
            np.full(len(observed), NOBODY),
            ~(_marked(observed, ARRIVED, False) | _marked(observed, "cut_after", True)),
            np.zeros(len(observed)),
            np.ones(len(observed)),
            observed.weights.cpu().numpy().copy(),
        )
        persons = persons_of(observed)
        return cls(routes, _NO_LIMIT, observed.node_ids, None, None if persons is None else persons.copy())

    @classmethod
    def merged(
        cls, parts: Sequence["RouteSample | None"], node_maps: Sequence[Ints], node_ids: pd.Index
    ) -> "RouteSample | None":
        samples = [part for part in parts if part is not None]
        if len(samples) < len(parts):
            return None
        saved = any((sample._given.person < GROUPS).any() for sample in samples)
        if saved:
            samples = [RouteSample(one.routes, one._settled._limit) for one in samples]
        limit = min(sample._limit for sample in samples)
        hashes = hash_texts(texts(node_ids)) if any(sample._limit > limit for sample in samples) else None
        held = []
        for sample, node_map in zip(samples, node_maps, strict=True):
            routes = (
                sample._held if hashes is None or sample._limit == limit else sample._below(limit, hashes[node_map])
            )
            held.append(replace(routes, nodes=node_map.astype(np.int32)[routes.nodes]))
        routes = Routes(*(np.concatenate([getattr(one, name) for one in held]) for name in ("nodes", *_COLUMNS)))
        if saved:
            routes = _nobody_twice(routes, np.repeat(np.arange(len(held)), [len(one) for one in held]))
        total = cls(routes, limit, node_ids)
        if len(routes.nodes) <= 2 * MAX_VISITS:
            return total
        return replace(total._settled, _node_ids=node_ids)

    def pack(self, arrays: Arrays) -> dict[str, Any]:
        if self.shuffles is not None:
            return {"shuffles": self.shuffles.pack(arrays)}
        arrays |= {f"sample.{name}": getattr(self.routes, name) for name in ("nodes", *_COLUMNS)}
        return {"limit": self._settled._limit}

    @classmethod
    def unpack(cls, record: dict[str, Any], arrays: Arrays, num_nodes: int) -> Self:
        if "shuffles" in record:
            return cls(Routes.of_one_visit(), shuffles=Shuffles.unpack(entry(record, "shuffles", dict), arrays))
        nodes, limit = indices(arrays, "sample.nodes", num_nodes), entry(record, "limit", int)
        lengths = indices(arrays, "sample.lengths", len(nodes) + 1)
        require(0 <= limit <= _NO_LIMIT and lengths.all() and lengths.sum() == len(nodes), "its routes do not add up")
        person = indices(arrays, "sample.person", NOBODY + 1, len(lengths))
        arrived = indices(arrays, "sample.arrived", 2, len(lengths)).astype(bool)
        people, rows = (
            indices(arrays, f"sample.{name}", 2**53, len(lengths)).astype(float) for name in ("people", "rows")
        )
        weights = numbers(arrays, "sample.weights", len(lengths))
        possible = (weights > 0) & (weights <= 2**53) & (rows >= np.maximum(people, 1))
        require(possible.all(), "a route has an impossible count")
        return cls(Routes(nodes.astype(np.int32), lengths, person, arrived, people, rows, weights), limit)


def persons_of(paths: Paths) -> pd.Series | None:
    """Each trip's person, if the trips have that attribute."""
    if (persons := attribute(paths.attributes, "person")) is None:
        return None
    # Whole numbers turn into floats in just those chunks where one is missing, and 7.0 has another hash than 7.
    return persons.convert_dtypes() if persons.dtype.kind == "f" else persons


def _blocks(lengths: Ints) -> Iterator[tuple[slice, slice, Ints]]:
    """Some routes at a time, their visits, and each one's place in its route. All at once take far more memory."""
    starts = np.append(0, lengths.cumsum())
    for first, stop in runs_of(starts, _BLOCK):
        place = np.arange(starts[first], starts[stop]) - starts[first:stop].repeat(lengths[first:stop])
        yield slice(first, stop), slice(starts[first], starts[stop]), place


def _with_people(routes: Routes, persons: pd.Series | None) -> Routes:
    if persons is None:
        return routes
    codes, ids = pd.factorize(persons)
    hashes = (hash_texts(texts(ids)) % np.uint64(_HASHED)).astype(np.int64) + _HASHED
    return replace(routes, person=np.append(hashes, NOBODY)[codes], people=(codes >= 0).astype(np.float64))


def _marked(paths: Paths, name: str, value: bool) -> Flags:
    if name not in paths.attributes or pd.api.types.infer_dtype(paths.attributes[name]) != "boolean":
        return np.zeros(len(paths), dtype=bool)
    return paths.attributes[name].isin([value]).to_numpy(dtype=bool)


def _mixed(values: NDArray[Any]) -> NDArray[np.uint64]:
    return pd.util.hash_array(values.astype(np.uint64) * np.uint64(2) + np.uint64(1))


def _ranks(routes: Routes, hashes: NDArray[np.uint64]) -> Ints:
    """By destination, and then by origin. The route between them has no say, or the sample would show false memory."""
    high = (hashes >> np.uint64(33)).astype(np.int64)
    return high[routes.destinations] << 31 | high[routes.nodes[routes.starts]]


def _rank_past(routes: Routes, hashes: NDArray[np.uint64], visits: int) -> int:
    """The lowest rank up to which the routes have more than that many visits."""
    if len(routes.nodes) <= visits:
        return _NO_LIMIT
    ranks = _ranks(routes, hashes)
    by_rank = np.argsort(ranks)
    place = routes.lengths[by_rank].cumsum().searchsorted(visits, "right")
    return int(ranks[by_rank[place]])


def _distinct(routes: Routes) -> Routes:
    keys = routes.keys() + _mixed(routes.person * 2 + routes.arrived)
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    people, rows, weights = (sum_by(same, getattr(routes, name), len(first)) for name in _COLUMNS[3:])
    found = routes.take(first)
    return replace(found, people=np.where(found.person >= _HASHED, 1.0, people), rows=rows, weights=weights)


def _nobody_twice(routes: Routes, part: Ints) -> Routes:
    """A saved part cannot tell who its people are. So of a group's trips to one destination, one part's are counted."""
    table = pd.DataFrame({"key": routes.destinations * (NOBODY + 1) + routes.person, "part": part, "n": routes.people})
    sizes = table.groupby(["key", "part"])["n"].transform("sum")
    largest = table["part"].to_numpy()[sizes.groupby(table["key"]).transform("idxmax").to_numpy(dtype=np.int64)]
    return replace(routes, people=np.where(part == largest, routes.people, 0.0))
