"""How a delay grows with its volume: by the curve that a network states, or as a queue does."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hon_gpu.support.arrays import Floats, Ints

CYCLE = 90.0
"""Of the light that a queue is likened to, in seconds."""
_BISECTIONS = 24


class Delays(Protocol):
    """A rising curve for each of some places. Volumes and capacities are for a whole period."""

    @property
    def capacity(self) -> Floats: ...

    def delay(self, volume: Floats) -> Floats: ...

    def slope(self, volume: Floats) -> Floats: ...

    def area(self, volume: Floats) -> Floats:
        """volume · delay − ∫ delay."""

    def between(self, start: Floats, end: Floats, share: float) -> Floats:
        """The volumes whose delays lie that share of the way. The equilibrium is convex in delays, not in volumes."""


@dataclass(frozen=True, eq=False)
class Bpr:
    """The Bureau of Public Roads' delay of each link: t0 · b · (volume / capacity)^power."""

    at_capacity: Floats
    capacity: Floats
    power: Floats

    def delay(self, volume: Floats) -> Floats:
        return self.at_capacity * (volume / self.capacity) ** self.power

    def slope(self, volume: Floats) -> Floats:
        return self.at_capacity * self.power / self.capacity * (volume / self.capacity).clip(1e-12) ** (self.power - 1)

    def area(self, volume: Floats) -> Floats:
        return volume * self.delay(volume) * self.power / (self.power + 1)

    def between(self, start: Floats, end: Floats, share: float) -> Floats:
        scale = np.maximum(start, end).clip(1e-300)
        mixed = (1 - share) * (start / scale) ** self.power + share * (end / scale) ** self.power
        return np.asarray(scale * mixed ** (1 / self.power))


@dataclass(frozen=True, eq=False)
class Queues:
    """Webster's wait at a light that is `green` for a share of its cycle, plus Akçelik's overflow.

    >>> queue = Queues(np.array([400.0]), np.array([0.5]), seconds=1800)
    >>> queue.delay(np.array([0.0, 200, 400, 600])).round(3).tolist()
    [11.25, 19.456, 86.14, 485.618]
    """

    capacity: Floats
    green: Floats
    """At most 1, which is no wait."""
    seconds: float
    """The length of the period."""
    days: int = 1
    """Volumes and capacities are the totals of the period over so many days."""
    unit: float = 1.0
    """The seconds in a unit of the delays."""

    def delay(self, volume: Floats) -> Floats:
        load = volume / self.capacity
        wait = self._red / (1 - self.green * load.clip(max=1)).clip(1e-300)
        return np.asarray((wait + self.seconds / 4 * (load - 1 + self._root(load))) / self.unit)

    def slope(self, volume: Floats) -> Floats:
        load = volume / self.capacity
        wait = np.where(load < 1, self._red * self.green / (1 - self.green * load).clip(1e-100) ** 2, 0.0)
        overflow = self.seconds / 4 * (1 + (load - 1 + self._noise / 2) / self._root(load))
        return np.asarray((wait + overflow) / (self.capacity * self.unit))

    def area(self, volume: Floats) -> Floats:
        load, below = volume / self.capacity, (volume / self.capacity).clip(max=1)
        wait = -self._red / self.green * np.log1p(-(self.green * below).clip(max=1 - 1e-16))
        wait += (load - below) * self._red / (1 - self.green).clip(1e-300)
        # With u the overflow in units of T / 4, the load is u (u + 2) / (2u + k), whose integral over u is plain.
        over, noise = load - 1 + self._root(load), self._noise
        overflow = over**2 / 4 + (1 - noise / 4) * (over - noise / 2 * np.log1p(2 * over / noise))
        waiting = load * self._red / (1 - self.green * below).clip(1e-300)
        return np.asarray(self.capacity * (waiting - wait + self.seconds / 4 * overflow) / self.unit)

    def between(self, start: Floats, end: Floats, share: float) -> Floats:
        if share == 1:
            return end
        volumes, rows = start + share * (end - start), np.flatnonzero(np.abs(end - start) > 1e-4 * self.capacity)
        own, low, high = self._take(rows), np.minimum(start, end)[rows], np.maximum(start, end)[rows]
        wanted = (1 - share) * own.delay(start[rows]) + share * own.delay(end[rows])
        for _ in range(_BISECTIONS):
            above = own.delay(middle := (low + high) / 2) > wanted
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        volumes[rows] = (low + high) / 2
        return volumes

    def _take(self, rows: Ints) -> "Queues":
        return replace(self, capacity=self.capacity[rows], green=self.green[rows])

    @property
    def _red(self) -> Floats:
        return CYCLE / 2 * (1 - self.green) ** 2

    @property
    def _noise(self) -> Floats:
        return 8 * self.days / self.capacity

    def _root(self, load: Floats) -> Floats:
        return np.asarray(np.sqrt((load - 1) ** 2 + self._noise * load))
