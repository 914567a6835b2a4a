"""How long each link takes, from the sums of its timed passages. docs/times.md defines it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from hon_gpu.core.road_graph import RoadGraph, link_column
from hon_gpu.model.time_sums import FIRST, LAST, SLOTS
from hon_gpu.support.arrays import Flags, Floats, Ints, sum_by

PARKED = 240.0
"""Seconds beyond twice the free-flow time, past which a passage is believed only in company."""
_COMPANY = 3
LEAST_LINKS = 30
"""With fewer timed links, nothing is inferred from one link to another."""
_CLASS_LINKS = 10.0
_HOUR_PASSAGES = 200.0
_HOUR_WIDTH = 3.0
"""In slots."""


@dataclass(frozen=True, eq=False)
class LinkTimes:
    """A row for each link and slot of the day that has timed passages. All times are in seconds."""

    roads: RoadGraph
    link: Ints
    slot: Ints
    passages: Floats
    seconds: Floats
    turns: pd.DataFrame
    """The same sums over the whole day, for each `link` and the one that it was left `onto`."""
    ending: float = 0.0
    """The share of its last link's usual delay that a trip meets, which leaves before the junction."""

    @classmethod
    def of(cls, roads: RoadGraph, link: Ints, onto: Ints, sums: pd.DataFrame) -> "LinkTimes":
        """`sums` are those of `TimeSums.passages`, with the network's row of each link and the next, or -1."""
        # Where cars set off at a link's end, as in MATSim, their first link says nothing of its time.
        kept = (link >= 0) & ~((sums["place"].to_numpy() == FIRST) & (link_column(roads, "enter_at")[link] > 0))
        link, onto, sums = link[kept], onto[kept], sums[kept]
        free = free_flow_seconds(roads)
        kept, last = ~_parked(link, sums, np.nan_to_num(free)[link]), sums["place"].to_numpy() == LAST
        # A weight is no further timing, so the mean trip counts once.
        trips, seconds = (
            sums[name].to_numpy() * sums["seen"].sum() / (sums["trips"].sum() or 1) for name in ("trips", "seconds")
        )
        keys, row = np.unique((link * SLOTS + sums["slot"].to_numpy())[kept & ~last], return_inverse=True)
        total = [sum_by(row, one[kept & ~last], len(keys)) for one in (trips, seconds)]
        turns = pd.DataFrame({"link": link, "onto": onto, "passages": trips, "seconds": seconds})[
            kept & ~last & (onto >= 0)
        ]
        turns = turns.groupby(["link", "onto"], as_index=False).sum()
        times = cls(roads, keys // SLOTS, keys % SLOTS, total[0], total[1], turns)
        met, usual = (
            np.nansum((one - trips * free[link])[kept & last]) for one in (seconds, trips * times.times()[link])
        )
        return replace(times, ending=float(np.clip(met / usual, 0, 1))) if usual > 0 else times

    @cached_property
    def free(self) -> Floats:
        return free_flow_seconds(self.roads)

    def sums(self, window: Flags | None = None) -> tuple[Floats, Floats]:
        """The passages of each link and their seconds, in the slots that the `window` marks."""
        rows = slice(None) if window is None else window[self.slot]
        passages, seconds = (
            sum_by(self.link[rows], one[rows], len(self.free)) for one in (self.passages, self.seconds)
        )
        return passages, seconds

    def times(self, window: Flags | None = None) -> Floats:
        """The mean of a link's passages and of one more, as long as on such links. Never below free flow."""
        expected = self.usual
        if window is not None and window.any():
            expected = expected * np.average(self.by_hour[window], weights=self._passages_by_slot[window] + 1e-9)
            expected = _shrunk(*self.sums(window), expected)
        return np.fmax(expected, self.free)

    @cached_property
    def usual(self) -> Floats:
        """Over the whole day. It may be below free flow."""
        return _shrunk(*self.sums(), self._of_its_kind())

    @cached_property
    def by_hour(self) -> Floats:
        """For each slot, how much longer than usual its passages took, as a factor. Nearby slots lend it theirs."""
        expected = self.passages * self.usual[self.link]
        seen, usual = (
            gaussian_filter1d(sum_by(self.slot, one, SLOTS), _HOUR_WIDTH, mode="wrap")
            for one in (self.seconds, expected)
        )
        prior = _HOUR_PASSAGES / (2.5 * _HOUR_WIDTH) * expected.sum() / (self.passages.sum() or 1.0) + 1e-300
        return np.asarray((seen + prior) / (usual + prior))

    @cached_property
    def _passages_by_slot(self) -> Floats:
        return sum_by(self.slot, self.passages, SLOTS)

    def _of_its_kind(self) -> Floats:
        """A wait plus a multiple of the free-flow time, as in the whole town, times a factor for the road class."""
        passages, seconds = self.sums()
        timed = np.flatnonzero((passages > 0) & np.isfinite(self.free))
        if len(timed) < LEAST_LINKS:
            return self.free
        from scipy.optimize import nnls

        # A busy link counts little more than another, since this is for the links that few trips took.
        mean, weight = seconds[timed] / passages[timed], passages[timed] / (passages[timed] + 1)
        design, scale = (
            np.column_stack([np.ones(len(timed)), self.free[timed]]),
            np.sqrt(weight / (self.free[timed] + 10)),
        )
        wait, factor = nnls(design * scale[:, None], mean * scale)[0]
        expected = wait + factor * self.free
        kind = pd.factorize(self.roads.links.reindex(columns=["road_class"])["road_class"], use_na_sentinel=False)[0]
        seen, usual = (sum_by(kind[timed], weight * one, kind.max() + 1) for one in (mean, expected[timed]))
        prior = _CLASS_LINKS * mean.mean() + 1e-300
        return np.asarray(expected * ((seen + prior) / (usual + prior))[kind])


def free_flow_seconds(roads: RoadGraph) -> Floats:
    """NaN where the network does not state the unit of its times."""
    return link_column(roads, "free_flow_time") * (roads.seconds or np.nan)


def _shrunk(passages: Floats, seconds: Floats, prior: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.where(np.isnan(prior), seconds / passages, (seconds + prior) / (passages + 1))


def _parked(link: Ints, sums: pd.DataFrame, free: Floats) -> Flags:
    """A queue holds up all who come at about that time, and a car that parks holds up only itself."""
    mean, seen = (sums["seconds"] / sums["trips"]).to_numpy(), sums["seen"].to_numpy()
    long = np.flatnonzero(mean > 2 * free + PARKED)
    key, octave = link * SLOTS + sums["slot"].to_numpy(), sums["octave"].to_numpy()
    near = np.isin(link, link[long])
    others = pd.DataFrame({"key": key[near], "other": octave[near], "seen": seen[near]})
    pairs = pd.DataFrame({"row": long, "key": key[long], "octave": octave[long]}).merge(others, on="key")
    alike = pairs["seen"].where(pairs["other"] >= pairs["octave"] - 1, 0.0)
    company, everyone = (
        sum_by(pairs["row"].to_numpy(), one.to_numpy(), len(link))[long] for one in (alike, pairs["seen"])
    )
    # Where the network has no times, a link whose passages are all long is long.
    slow = (free[long] == 0) & (sum_by(link, seen * (mean < PARKED), link.max(initial=0) + 1)[link[long]] == 0)
    return np.isin(np.arange(len(link)), long[~slow & (company < np.maximum(_COMPANY, everyone / 10))])
