"""What a model keeps of its trips' times: how long links took, and when the journeys began."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hon_gpu.core.attributes import CUT_AFTER, CUT_BEFORE
from hon_gpu.core.paths import Paths, departures_of, journeys_of, visited_nodes
from hon_gpu.model.storage_file import Arrays, entry, indices, numbers, require
from hon_gpu.support.arrays import Ints, sum_by
from hon_gpu.support.times import DAY

SLOT = 900.0
"""Times of day are kept to a quarter of an hour."""
SLOTS = int(DAY // SLOT)
FIRST, LAST = 1, 2
CUTS: tuple[str, str] = (CUT_BEFORE, CUT_AFTER)
_SHORT = 64.0
_LONGEST_OCTAVE = 31
_KEYS = {
    "passages": ("tail", "head", "onward", "slot", "octave", "place"),
    "departures": ("origin", "destination", "slot"),
}
_SUMS = {"passages": ("seen", "trips", "seconds"), "departures": ("trips", *CUTS)}
_NODES = ("tail", "head", "onward", "origin", "destination")
_LATEST = 2.0**40


@dataclass(frozen=True, eq=False)
class TimeSums:
    passages: pd.DataFrame
    """The timed passages of each link, from `tail` to `head` and then to `onward`.

    At level "links", `tail` and `head` are both the link. A row has one `slot` of the day, and one `place` in the
    trips: 0, `FIRST` or `LAST`. Long passages are kept apart by their `octave`, so that a parked car can be told from
    a queue once the network is known. The sums are the passages `seen`, their weight in `trips`, and their `seconds`.
    """
    departures: pd.DataFrame
    """The `trips` by `origin`, `destination` and `slot`, which counts from 1 over all days, and is 0 where unknown.

    `CUTS` are the trips whose start, and whose end, is only where a longer trip was cut.
    """
    span: tuple[float, float]
    """The first departure and the last. It is empty, from 1 to 0, where none is known."""

    @classmethod
    def of(cls, observed: Paths, *, with_passages: bool = True) -> Self | None:
        starts = departures_of(observed)
        if starts is None and not observed.attributes.columns.isin(CUTS).any():
            return None
        journeys = journeys_of(observed)
        starts = np.full(len(journeys), np.nan) if starts is None else starts[journeys.index]
        known = (starts >= 0) & (starts < _LATEST)
        marks = observed.attributes.reindex(columns=CUTS).iloc[journeys.index]
        departures = {name: journeys[name].to_numpy() for name in ("origin", "destination", "trips")}
        departures["slot"] = np.where(known, np.nan_to_num(starts, posinf=0, neginf=0) // SLOT + 1, 0).astype(np.int64)
        departures |= {name: departures["trips"] * marks[name].isin([True]).to_numpy() for name in CUTS}
        span = (float(starts[known].min()), float(starts[known].max())) if known.any() else (1.0, 0.0)
        return cls(
            _total("passages", _passages(observed if with_passages else replace(observed, times=None))),
            _total("departures", departures),
            span,
        )

    @classmethod
    def merged(cls, parts: Sequence[Self | None], node_maps: Sequence[Ints], node_ids: pd.Index) -> Self | None:
        timed = [(part, nodes) for part, nodes in zip(parts, node_maps, strict=True) if part is not None]
        if not timed:
            return None

        def joined(table: str) -> pd.DataFrame:
            columns = {
                name: [
                    nodes[getattr(part, table)[name]] if name in _NODES else getattr(part, table)[name]
                    for part, nodes in timed
                ]
                for name in (*_KEYS[table], *_SUMS[table])
            }
            return _total(table, {name: np.concatenate(pieces) for name, pieces in columns.items()})

        firsts, lasts = zip(
            *[part.span for part, _ in timed if part.span[0] <= part.span[1]] or [(1.0, 0.0)], strict=True
        )
        return cls(joined("passages"), joined("departures"), (min(firsts), max(lasts)))

    def pack(self, arrays: Arrays) -> dict[str, Any]:
        for table in _KEYS:
            arrays |= {f"{table}.{name}": column.to_numpy() for name, column in getattr(self, table).items()}
        return {"first": self.span[0], "last": self.span[1]}

    @classmethod
    def unpack(cls, record: dict[str, Any], arrays: Arrays, num_nodes: int) -> Self:
        tables = []
        for table, keys in _KEYS.items():
            size = len(numbers(arrays, f"{table}.trips"))
            slots = SLOTS if table == "passages" else int(_LATEST // SLOT) + 2
            limits = {"slot": slots, "octave": _LONGEST_OCTAVE + 1, "place": LAST + 1}
            columns = {name: indices(arrays, f"{table}.{name}", limits.get(name, num_nodes), size) for name in keys}
            sums = {name: numbers(arrays, f"{table}.{name}", size) for name in _SUMS[table]}
            require(all(((one >= 0) & np.isfinite(one)).all() for one in sums.values()), "its times are out of range")
            tables.append(pd.DataFrame(columns | sums))
        span = entry(record, "first", float), entry(record, "last", float)
        require(all(0 <= end < _LATEST for end in span), "its departures are out of range")
        return cls(tables[0], tables[1], span)


def _passages(paths: Paths) -> dict[str, np.ndarray]:
    """From entering a link to entering the next, or to arriving."""
    if paths.times is None:
        return {name: np.zeros(0, dtype=np.int64) for name in (*_KEYS["passages"], *_SUMS["passages"])}
    nodes, times, lengths = (part.cpu().numpy() for part in (visited_nodes(paths), paths.times, paths.lengths))
    trip, on_nodes = np.repeat(np.arange(len(lengths)), lengths), int(paths.level == "nodes")
    left = (lengths.cumsum() - 1)[trip] - np.arange(len(nodes))
    seconds = np.where(left > 0, np.diff(times, append=np.nan), np.nan)
    # A wrong time shows in a step that runs backwards, and makes the one before or after it too long.
    wrong = np.convolve(seconds < 0, [1, 1, 1], "full")[1:-1] > 0
    visit = np.flatnonzero((seconds < _LATEST) & ~wrong)
    seconds, weight = seconds[visit], paths.weights.cpu().numpy()[trip[visit]]
    return {
        "tail": nodes[visit],
        "head": nodes[visit + on_nodes],
        "onward": nodes[visit + np.minimum(left[visit], on_nodes + 1)],
        "slot": (times[visit] // SLOT % SLOTS).astype(np.int64),
        "octave": np.frexp(seconds / _SHORT)[1].clip(0, _LONGEST_OCTAVE).astype(np.int64),
        "place": np.where(left[visit] == on_nodes, LAST, FIRST * (left[visit] == lengths[trip[visit]] - 1)),
        "seen": np.ones(len(visit)),
        "trips": weight,
        "seconds": weight * seconds,
    }


def _total(table: str, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """A row for each distinct key, sorted."""
    key = np.zeros(len(columns["trips"]), dtype=np.int64)
    for name in _KEYS[table]:
        size = int(columns[name].max(initial=0)) + 1
        if int(key.max(initial=0)) + 1 > 2**62 // size:
            key = pd.factorize(key, sort=True)[0]
        key = key * size + columns[name]
    row, distinct = pd.factorize(key, sort=True)
    example = np.zeros(len(distinct), dtype=np.int64)
    example[row] = np.arange(len(row))
    sums = {name: sum_by(row, columns[name].astype(np.float64), len(distinct)) for name in _SUMS[table]}
    return pd.DataFrame({name: columns[name][example] for name in _KEYS[table]} | sums, copy=False)
