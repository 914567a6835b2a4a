"""What GPS points show without a network: where a logger stands, and whether one traveller could have made them."""

from collections.abc import Mapping

import numpy as np

from hon_gpu.matching.points import norm
from hon_gpu.matching.viterbi import LONGEST_MISSED, MOST_MISSED, TOP_SPEED
from hon_gpu.support.arrays import Flags, Floats, Ints
from hon_gpu.support.jit import kernel

STAY_RADIUS = 100.0
"""In metres. Noise moves a logger that stands no further than this, but for single outliers."""
_DEGREE = 80_000.0
_ARRIVED = 0.15
"""Within this share of the radius, a traveller has reached the place of the stay."""


def standing(places: Floats, times: Floats, track: Ints, radius: float, longest: float) -> Flags:
    """Marks the points between the arrival and the departure of each stay of more than `longest` seconds.

    Points with no times count as a second apart.
    """
    marks, (x, y) = np.zeros(len(places), dtype=bool), np.ascontiguousarray(places.T)
    _mark_stays(x, y, times, track, float(radius), float(longest), marks)
    return marks


@kernel
def _mark_stays(x: Floats, y: Floats, times: Floats, track: Ints, radius: float, longest: float, marks: Flags) -> None:
    start = 0
    while start < len(x):
        east, north, count, last = x[start], y[start], 1, start
        for point in range(start + 1, len(x)):
            missed = point - last - 1
            if track[point] != track[start] or missed > MOST_MISSED:
                break
            if missed > 1 and times[point] - times[last] > LONGEST_MISSED:
                break
            if norm(x[point] - east, y[point] - north) <= radius:
                count, last = count + 1, point
                east, north = east + (x[point] - east) / count, north + (y[point] - north) / count
        first, start = start, last + 1
        while first < last and norm(x[first] - east, y[first] - north) > _ARRIVED * radius:
            first += 1
        while first < last and norm(x[last] - east, y[last] - north) > _ARRIVED * radius:
            last -= 1
        seconds = times[last] - times[first]
        if (last - first if np.isnan(seconds) else seconds) > longest:
            marks[first + 1 : last] = True


class Motion:
    """GPS points in the order of their tracks, in rough metres. A point with no coordinates stays where it was."""

    def __init__(self, places: Floats, times: Floats, track: Ints) -> None:
        known = np.isfinite(places[:, 0]) & np.isfinite(places[:, 1])
        places = np.nan_to_num(places[np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))])
        small_steps = np.median(np.abs(np.diff(places, axis=0, prepend=places[:1]))) < 0.5
        degrees = small_steps and np.median(np.abs(places).max(axis=1)) <= 180
        self.places, self.times, self.track = np.clip(places, -1e9, 1e9) * (_DEGREE if degrees else 1), times, track

    def length(self, order: Ints) -> float:
        """Of all tracks, with their points in another order."""
        return float(np.hypot(*np.diff(self.places[order], axis=0).T)[np.diff(self.track) == 0].sum())

    def doubt(self) -> str:
        jumps = self._steps(self.track)[1]
        if jumps.sum() <= max(2, len(jumps) / 4):
            return ""
        return (
            f"{jumps.mean():.0%} of the points jump at impossible speeds, so a trip may mix several vehicles; check "
            "trip_column= and time_column="
        )

    def traveller(self, parts: Mapping[str, Ints]) -> str | None:
        """Of several ways to part the tracks, the best one, if the points jump between travellers without it."""
        (metres, jumps), found = self._steps(self.track), {}
        for name, part in parts.items():
            if not self.track.max() < part.max() < len(part) / 2:
                continue
            apart, left = self._steps(part)
            possible = jumps.sum() > max(1, len(part) / 1000) and left.mean() < jumps.mean() / 5
            shorter = np.median(metres) > 2 * np.median(apart) + STAY_RADIUS / 2
            # Or one traveller is listed after the other, and each starts somewhere else.
            changes = (np.diff(part) != 0)[np.diff(self.track) == 0]
            in_blocks = changes.sum() == part.max() - self.track.max()
            if (
                possible
                or shorter
                or (in_blocks and np.median(metres[changes]) > 3 * np.quantile(apart, 0.9) + STAY_RADIUS)
            ):
                # A vehicle's type or operator sorts out only some of them.
                found[name] = left.mean().round(2), np.median(apart)
        return min(found, key=found.__getitem__, default=None)

    def _steps(self, track: Ints) -> tuple[Floats, Flags]:
        """The metres between the points of each track, and whether they are too many for the time."""
        order = np.argsort(track, kind="stable")
        within = np.diff(track[order]) == 0
        metres = np.hypot(*np.diff(self.places[order], axis=0).T)[within]
        return metres, metres > STAY_RADIUS + TOP_SPEED * np.abs(np.diff(self.times[order])[within])
