"""When a demand travels. A queue grows with its period, so a day is cut into periods of about even traffic."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import canonical, find
from hon_gpu.core.paths import Paths, observed_trips
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.model.time_sums import CUTS, SLOT, SLOTS, TimeSums
from hon_gpu.routing.choice.clock import timetable_of
from hon_gpu.support.arrays import Flags, Floats, Ints, sum_by
from hon_gpu.support.times import DAY

MOST_PERIODS = 8
_SHORTEST_SPAN, _SHORTEST_PERIOD = 300.0, 1700.0
_LONGEST_DAY = 1.5 * DAY
_ONE_PEAK = 2 * 3600.0
_UNEVEN = 1.3
"""Two stretches of time are periods of their own once one has this many times the other's trips an hour."""
_LEAST_DEVIANCE = 10.0


@dataclass(frozen=True, eq=False)
class Periods:
    seconds: Floats
    """The length of each."""
    shares: Floats
    """[pairs, periods]: how each pair's trips are shared among them."""
    days: int = 1
    """The days on which the trips were made, each of which has its own queues."""
    window: Flags | None = None
    """The slots of the day that they cover, where that is known."""
    limits: Floats | None = None
    """[periods, 2]: likewise, when each begins and ends."""

    @classmethod
    def one(cls, hours: float, pairs: int) -> "Periods":
        return cls(np.array([3600.0 * hours]), np.ones((pairs, 1)))

    @property
    def hours(self) -> float:
        return float(self.seconds.sum() * self.days / 3600)


@dataclass(frozen=True, eq=False)
class Timetable:
    """Rows as of `timetable_of`, each with its `pair` of the demand, or -1."""

    rows: pd.DataFrame
    pair: Ints
    pairs: int

    @classmethod
    def of(
        cls, demand: Any, table: pd.DataFrame, pairs: pd.DataFrame, fitted_on: pd.DataFrame | None
    ) -> "Timetable | None":
        """The demand's own, or else that of the trips that the choice was `fitted_on`, where those can stand for it."""
        rows = None
        if isinstance(demand, Paths):
            trips = observed_trips(demand)
            rows = timetable_of(TimeSums.of(trips, with_passages=False), trips.node_ids)
        elif isinstance(demand, MultiOrderModel):
            rows = timetable_of(fitted(demand).tallies.times, demand.node_ids)
        elif "departure" in table:
            rows = table.reindex(columns=["origin", "destination", "trips", "departure", "until", *CUTS])
        if rows is not None:
            return cls(rows, pair_of(rows, pairs), len(pairs))
        if fitted_on is None or "hours" in table.attrs:
            return None
        own, trips = cls(fitted_on, pair_of(fitted_on, pairs), len(pairs)), pairs["trips"].to_numpy()
        if np.allclose(own._by_pair(fitted_on["trips"]) * trips.sum(), trips * fitted_on["trips"].sum(), rtol=1e-3):
            return own
        one_peak = fitted_on["until"].max() - fitted_on["departure"].min() <= _ONE_PEAK
        return cls(fitted_on, np.full(len(fitted_on), -1), len(pairs)) if one_peak else None

    def cut_shares(self) -> tuple[Floats, Floats]:
        """Of each pair's trips, those whose start, and whose end, is only where a longer trip was cut."""
        before, after = (
            self._by_pair(self.rows[name].fillna(0)) / self._by_pair(self.rows["trips"]).clip(1e-300) for name in CUTS
        )
        return before, after

    def periods(self) -> Periods | None:
        """None where most departures are unknown, or all are at about one moment."""
        start, stop, trips = (self.rows[name].to_numpy(np.float64) for name in ("departure", "until", "trips"))
        known = np.isfinite(start)
        if 2 * trips[known].sum() <= trips.sum():
            return None
        start, stop, trips, pair = start[known], np.fmax(stop, start)[known], trips[known], self.pair[known]
        days, day = 1, start // DAY
        if stop.max() - start.min() > _LONGEST_DAY:
            start, stop, days = start - day * DAY, np.minimum(stop - day * DAY, _LONGEST_DAY), len(np.unique(day))
        first, last = start.min(), stop.max()
        if last - first < _SHORTEST_SPAN:
            return None
        edges = np.unique(np.r_[first, np.arange(first // SLOT + 1, np.ceil(last / SLOT)) * SLOT, last])
        # Each row is spread evenly over the slots that it touches.
        low = (edges.searchsorted(start, "right") - 1).clip(max=len(edges) - 2)
        spans, span = np.unique(low * len(edges) + np.maximum(edges.searchsorted(stop), low + 1), return_inverse=True)
        begin, end = (edges[place][:, None] for place in np.divmod(spans, len(edges)))
        reached = ((edges - begin) / (end - begin)).clip(0, 1)
        borders = _borders(edges, begun := sum_by(span, trips, len(spans)) @ reached)
        of_rows = np.diff(reached[:, borders], axis=1)[span] * trips[:, None]
        used = np.flatnonzero(of_rows.sum(axis=0) > 0)
        shares = np.column_stack([sum_by(pair + 1, of_rows[:, period], self.pairs + 1)[1:] for period in used])
        shares[shares.sum(axis=1) == 0] = of_rows.sum(axis=0)[used]
        limits = np.column_stack([edges[borders[:-1]], edges[borders[1:]]])[used]
        window = np.isin(np.arange(SLOTS), edges[:-1][np.diff(reached, axis=1).any(axis=0)] // SLOT % SLOTS)
        return Periods(
            _lengths(edges, begun, borders)[used], shares / shares.sum(axis=1, keepdims=True), days, window, limits
        )

    def _by_pair(self, values: pd.Series) -> Floats:
        return sum_by(self.pair + 1, values.to_numpy(np.float64), self.pairs + 1)[1:]


def pair_of(rows: pd.DataFrame, pairs: pd.DataFrame) -> Ints:
    ends = [pd.factorize(table[end]) for table in (pairs, rows) for end in ("origin", "destination")]
    ids = canonical([*ends[0][1], *ends[1][1]])[1]
    origin, destination, row_origin, row_destination = (find(listed, ids)[codes] for codes, listed in ends)
    wanted = np.where((row_origin >= 0) & (row_destination >= 0), row_origin * len(ids) + row_destination, -1)
    return np.asarray(pd.Index(origin * len(ids) + destination).get_indexer(wanted))


def _lengths(edges: Floats, begun: Floats, borders: list[int]) -> Floats:
    """Of the periods. One whose trips crowd into a part of it lasts as long as they would take at that pace."""
    trips, spans = np.diff(begun), np.diff(edges[borders])
    crowding = np.add.reduceat(trips * (trips - 1).clip(0) / np.diff(edges).clip(_SHORTEST_SPAN), borders[:-1])
    felt = np.diff(begun[borders]) ** 2 / crowding.clip(1e-100)
    return np.where((felt < 0.97 * spans) & (felt > 0), felt, spans)


def _borders(edges: Floats, begun: Floats) -> list[int]:
    """Cut where the rate of departures changes most, again and again. `begun` are the trips up to each edge."""

    def best_cut(low: int, high: int) -> tuple[float, int]:
        cuts = np.arange(low + 1, high)
        spans = np.array([edges[cuts] - edges[low], edges[high] - edges[cuts]])
        trips = np.array([begun[cuts] - begun[low], begun[high] - begun[cuts]]).clip(1e-9)
        rates = trips / spans
        deviance = (trips * np.log(rates * spans.sum(axis=0) / trips.sum(axis=0))).sum(axis=0)
        deviance *= (spans.min(axis=0) >= _SHORTEST_PERIOD) & (rates.max(axis=0) > _UNEVEN * rates.min(axis=0))
        return (deviance.max(), int(cuts[deviance.argmax()])) if len(cuts) else (0.0, low)

    borders = [0, len(edges) - 1]
    while len(borders) <= MOST_PERIODS:
        deviance, cut = max(map(best_cut, borders, borders[1:]))
        if deviance < _LEAST_DEVIANCE:
            break
        borders = sorted([*borders, cut])
    return borders
