"""What the readers of simulations share: their times, and the queue that makes bounded batches of their trips."""

import math
import re
from array import array
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from hon_gpu.core.attributes import ARRIVED
from hon_gpu.core.ids import examples
from hon_gpu.errors import InputError
from hon_gpu.io.text.xml_stream import Attributes, XmlStream
from hon_gpu.io.trips.routes import from_lists
from hon_gpu.io.trips.trip_batch import Parsed, TripBatch, account_of
from hon_gpu.support.arrays import ranges

BATCH_VISITS = 500_000

_MOST_MODES = 50
_CLOCK = re.compile(r"(-?)(?:([0-9]{1,9}):(?=.*:.*:))?([0-9]{1,9}):([0-9]{1,9})(?::([0-9]{1,9}(?:\.[0-9]*)?))?")
# MATSim's word for no time, and SUMO's for departures that wait for something.
_UNKNOWN = ("undefined", "undef", "", "triggered", "containerTriggered", "split", "now", "begin")


def seconds(xml: XmlStream, attributes: Attributes, key: str, default: float = math.nan) -> float:
    """An attribute in seconds, h:m, h:m:s or d:h:m:s, where the hours may pass 24."""
    text = attributes.get(key, "")
    if text in _UNKNOWN:
        return default
    if ":" not in text:
        return xml.number(attributes, key)
    if (time := _clock(text)) is None:
        raise xml.error(f"{key} must be a time such as 07:30:00, not {text!r:.40}")
    return time


@lru_cache(maxsize=2**17)
def _clock(text: str) -> float | None:
    if (clock := _CLOCK.fullmatch(text.strip())) is None:
        return None
    sign, days, hours, minutes, rest = clock.groups(0)
    return (((int(days) * 24 + int(hours)) * 60 + int(minutes)) * 60 + float(rest)) * (-1 if sign else 1)


seconds_array: Callable[..., Any] = partial(array, "d")
"""Unlike a list, it holds no objects for the garbage collector to visit."""


@dataclass(slots=True)
class Trip:
    route: list[str]
    person: str | None
    mode: str
    departure: float
    weight: float = 1.0
    ended: bool = True
    arrived: bool = True
    stopped: bool = False
    """Whether it has served a stop on its present link. That is no delay, so the time of leaving stays unknown."""
    times: "array[float]" = field(default_factory=seconds_array)
    """When each link was entered, and then when the last one was left, if it was."""


class TripQueue:
    """Keeps trips in the order in which they were added, and counts what was left out."""

    def __init__(self, name: str, modes: Collection[str] | None) -> None:
        """`modes` is None for every mode."""
        self.trips: deque[Trip] = deque()
        self.skipped: Counter[str] = Counter()
        self.split: Counter[str] = Counter()
        self.notes: list[str] = []
        self.modes, self._name = modes, name
        self._other_modes: set[str] = set()
        self._ready: list[Trip] = []
        self._visits = 0

    def wants(self, *names: str, reason: str | None = None) -> bool:
        """Whether a trip whose mode has these names is to be read. If not, it is counted as skipped."""
        if self.modes is None or any(name in self.modes for name in names):
            return True
        if len(self._other_modes) < _MOST_MODES:
            self._other_modes.add(names[0])
        mode = f"mode {names[0]:.40}" if names[0] in self._other_modes else "another mode"
        self.skipped[reason or f"{mode} (modes=)"] += 1
        return False

    def full_batches(self) -> Iterator[Parsed]:
        """A trip that is still under way holds back those that started after it."""
        while self.trips and self.trips[0].ended:
            if self._visits >= BATCH_VISITS:
                yield self._batch()
            self._ready.append(self.trips.popleft())
            self._visits += len(self._ready[-1].route)

    def last_batches(self, cure: str) -> Iterator[Parsed]:
        """`cure` says what to do about a file with no trip in any mode."""
        for trip in self.trips:
            trip.ended = True
        yield from self.full_batches()
        if self._ready:
            yield self._batch()
        elif self._other_modes:
            raise InputError(
                f"{self._name} has no trips of mode {examples(sorted(self.modes or ()), 10)}, only of "
                f"{examples(sorted(self._other_modes), 10)}; choose with modes=, or take all with modes='all'"
            )
        else:
            raise InputError(f"{self._name} has no trips with a route; {cure}")

    def _batch(self) -> Parsed:
        trips, account = self._ready, account_of(self.notes, self.skipped, self.split)
        self._ready, self._visits = [], 0
        self.skipped.clear()
        self.split.clear()
        attributes = {
            "person": _strings([trip.person for trip in trips]),
            "mode": _strings([trip.mode for trip in trips]),
            "departure": np.array([trip.departure for trip in trips], dtype=np.float64),
        }
        if not all(arrived := [trip.arrived for trip in trips]):
            attributes[ARRIVED] = np.array(arrived)
        routes = pa.array([trip.route for trip in trips], pa.list_(pa.string()))
        weights = np.array([trip.weight for trip in trips], dtype=np.float64)
        batch = TripBatch.of(from_lists(routes), weights, pd.DataFrame(attributes))
        return _timed(batch, trips) if any(trip.times for trip in trips) else batch, account


def _timed(batch: TripBatch, trips: Sequence[Trip]) -> TripBatch:
    known = np.array([len(trip.times) for trip in trips])
    stops = (batch.lengths + 1).cumsum()
    times = np.full(stops[-1], np.nan)
    starts = stops - batch.lengths - 1
    times[ranges(starts, starts + known)[1]] = np.frombuffer(b"".join([trip.times for trip in trips]))
    return replace(batch, times=np.delete(times, stops - 1), ends=times[stops - 1])


def _strings(values: Sequence[str | None]) -> pd.Series:
    return pa.array(values, pa.string()).to_pandas()
