"""Fit a demand to traffic counts.

With one common factor in the trips t⁰ already, the nearest demand by entropy is t = t⁰ · exp(Σ λ · a), where a is how
often a pair's trip passes each count. λ minimises Σ t − λ · counted + ½ Σ λ² · variance, whose gradient is the modelled
less the counted volumes. So a step costs two passes of the solver, however many counts there are.

A fitted choice carries the noise of its sample in its routes too, which the demand alone would chase on the counted
links at the cost of the others. So the counts first reweigh whole routes in the same way, which gives the likeliest
volume of every link, and the demand is then fitted to all of those.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.sparse import csr_array

from hon_gpu.errors import InputError
from hon_gpu.routing.assignment import Assignment
from hon_gpu.routing.choice.route_choice import RouteChoice, facts_of
from hon_gpu.routing.congestion import link_examples, meter_of
from hon_gpu.routing.counts import GOOD_GEH, read_counts
from hon_gpu.routing.maximise import maximise
from hon_gpu.routing.periods import pair_of
from hon_gpu.routing.traffic import Conditions
from hon_gpu.support.arrays import Flags, Floats, sum_by
from hon_gpu.support.log import log
from hon_gpu.support.progress import silenced, task

_LEAST_VARIANCE = 0.005
"""Of a count, as a share of that of the trips which pass it. So counts are met, unless they contradict."""
_LIKELY_VARIANCE = 0.1
"""The same, of a link's likeliest volume."""
_VARIANCES = (_LEAST_VARIANCE, 0.3, 3.0)
"""Those that are tried for the counts, beside a sample."""
_TOLERANCE, _LEAST_GAIN = 1e-3, 1e-4
_UNSEEN = 1e-6
"""A count whose links carry less than this share of it is on no route of the demand."""
_FOLDS, _MOST_STEPS, _EQUILIBRIA = 5, 80, 5
_LARGEST_LOG_FACTOR = 20.0


def fitted_demand(choice: RouteChoice, demand: Any, conditions: Conditions) -> pd.DataFrame:
    """The demand's rows with their new `trips`. `.attrs` has how well they do."""
    # A fitted choice has today's congestion in it, so only a stated one has to answer to the new demand.
    own = replace(conditions, scenario=None, congestion=False if facts_of(choice).fitted else conditions.congestion)
    assignment = Assignment(choice, demand, own)
    counts, roads = read_counts(conditions.counts, assignment.scenario.whole), assignment.scenario.whole
    count, links = np.repeat(np.arange(len(counts.rows)), list(map(len, counts.rows))), np.concatenate(counts.rows)
    meter, counted = (
        csr_array((np.ones(len(links)), (count, links)), (len(counts.rows), len(roads.tail))),
        counts.counted,
    )
    prior, table = assignment.legs.pairs["trips"].to_numpy(), _in_periods(assignment)
    pair, hours = pair_of(table, assignment.legs.pairs), assignment.traffic.periods.seconds.sum() / 3600
    with task("Fitting the demand to the counts", unit="fits") as advance, silenced():
        fit = _Fit(assignment, prior, meter, counted)
        if not (fit.seen & (counted > 0)).any():
            raise InputError("no trip of the demand passes a counted link, so the counts say nothing of it")
        trips = fit.trips(fit.seen)
        for step in range(_EQUILIBRIA * bool(assignment.traffic.curves)):
            rows = table.assign(trips=table["trips"] * (trips / prior)[pair])
            fit = _Fit(Assignment(choice, rows, own), prior, meter, counted)
            trips = trips + (fit.trips(fit.seen) - trips) / max(step, 1)
        held_out, common = np.full((2, len(counted)), np.nan)
        for used, left_out in fit.folds():
            held_out[left_out] = fit.volumes(fit.trips(used))[left_out]
            common[left_out] = fit.factor(used) * fit.plain[left_out]
            advance(1)
    modelled = fit.volumes(trips)
    missed = fit.seen & (2 * (modelled - counted) ** 2 > (GOOD_GEH / 2) ** 2 * hours * (modelled + counted))
    errors = {"error": modelled, "held_out_error": held_out, "common_factor_error": common}
    result = table.assign(trips=table["trips"] * (trips / prior)[pair])
    result.attrs |= {name: float(np.abs(values - counted).sum() / counted.sum()) for name, values in errors.items()}
    notes = []
    for wrong, why in ((missed, "contradict each other, or the routes"), (~fit.seen, "are on no route of the demand")):
        if wrong.any():
            named = link_examples(roads, np.array([counts.rows[place][0] for place in np.flatnonzero(wrong)]), 20)
            notes.append(f"Counts that {why}, and are not met: {named}.")
            log.warning("%s", notes[-1])
    result.attrs |= {"factor": fit.factor(fit.seen), "notes": notes}
    log.info("%s", describe_fit(result))
    return result


def describe_fit(demand: pd.DataFrame) -> str:
    found = demand.attrs
    text = f"The demand is scaled by {found['factor']:.3g} and reshaped, and misses the counts by {found['error']:.1%}."
    if np.isfinite(found["held_out_error"]):
        text += (
            f" Counts that a fit did not see are missed by {found['held_out_error']:.1%}, against "
            f"{found['common_factor_error']:.1%} with the common factor alone."
        )
    return text


class _Fit:
    """Under the routes of one assignment. `meter` is [counts, links]."""

    def __init__(self, assignment: Assignment, prior: Floats, meter: csr_array, counted: Floats) -> None:
        self._legs, self._loading, self._prior, self._counted = assignment.legs, assignment.before, prior, counted
        self._links, self._fitted = meter_of(meter.shape[1], self._loading.side.link), assignment.facts.fitted
        self._meter = meter @ self._links
        self._known: dict[tuple[bytes, float], tuple[Floats, Floats]] = {}
        self.plain = self.volumes(prior)
        self.seen = self.plain / self.plain.sum().clip(1e-300) > _UNSEEN * counted / counted.sum().clip(1e-300)

    def factor(self, used: Flags) -> float:
        return float(self._counted[used].sum() / self.plain[used].sum())

    def volumes(self, trips: Floats) -> Floats:
        return np.asarray(self._meter @ self._on_edges(trips))

    def trips(self, used: Flags) -> Floats:
        start, meter, counted = self.factor(used) * self._prior, self._meter[used], self._counted[used]
        if not self._fitted:
            return self._nearest(start, meter, counted, _LEAST_VARIANCE)
        start, volumes = self._reweighed(used, self._variance)
        return self._nearest(start, self._links, self._links @ volumes, _LIKELY_VARIANCE)

    def _on_edges(self, trips: Floats) -> Floats:
        ends, on_legs = self._loading.ends, trips[self._legs.pair] * self._legs.share
        parts = self._loading.parts
        return np.sum(
            [one.sums.load(ends.origin[one.rows], ends.destination[one.rows], on_legs[one.rows])[1] for one in parts],
            axis=0,
        )

    @cached_property
    def _variance(self) -> float:
        """Counts have errors too. They are trusted less where that predicts the others better, by a standard error."""

        def misses(variance: float) -> Floats:
            errors = (
                (self._meter @ self._reweighed(used, variance)[1] - self._counted)[left_out]
                for used, left_out in self.folds()
            )
            return np.abs(np.concatenate([[], *errors]))

        for own, larger in pairwise(_VARIANCES):
            gains = misses(own) - misses(larger)
            if not len(gains) or gains.sum() <= gains.std() * np.sqrt(len(gains)):
                return own
        return _VARIANCES[-1]

    def folds(self) -> Iterator[tuple[Flags, Flags]]:
        """The counts to fit on, and those left out."""
        fold = np.random.default_rng(0).permutation(len(self.seen)) % _FOLDS
        for left_out in (fold == number for number in np.unique(fold)):
            if self._counted[used := self.seen & ~left_out].any():
                yield used, left_out

    def _reweighed(self, used: Flags, variance: float) -> tuple[Floats, Floats]:
        if (key := (used.tobytes(), variance)) not in self._known:
            self._known[key] = self._reweigh(used, variance)
        return self._known[key]

    def _reweigh(self, used: Flags, variance: float) -> tuple[Floats, Floats]:
        """Each pair's trips and each edge's volume, once every route is multiplied by a factor for each count on it."""
        (part,), legs = self._loading.parts, self._legs
        start, meter, counted = self.factor(used) * self._prior, self._meter[used], self._counted[used]
        rows = part.rows[np.isfinite(part.log_sums)]
        ends, size = (
            (self._loading.ends.origin[rows], self._loading.ends.destination[rows]),
            (counted + self.factor(used) * self.plain[used]) / 2,
        )
        on_legs, slack = (start[legs.pair] * legs.share)[rows], variance * size

        def loaded(pulls: Floats) -> tuple[Floats, Floats] | None:
            if (sums := part.sums.with_weights(part.utility + pulls @ meter)) is None:
                return None
            trips = on_legs * np.exp(
                (sums.log_sums(*ends) - self._loading.log_sums[rows]).clip(max=_LARGEST_LOG_FACTOR)
            )
            return trips - on_legs, sums.load(*ends, trips)[1]

        def dual(pulls: Floats) -> tuple[float, Floats] | None:
            found = loaded(pulls)
            return found and (
                pulls @ (counted - slack * pulls / 2) - found[0].sum(),
                counted - slack * pulls - meter @ found[1],
            )

        found = loaded(maximise(dual, size + 1e-9, _MOST_STEPS, _TOLERANCE * size.sum()))
        assert found is not None
        return (start + sum_by(legs.pair[rows], found[0], len(start))).clip(min=0), found[1]

    def _nearest(self, start: Floats, meter: csr_array, wanted: Floats, variance: float) -> Floats:
        size = (wanted + meter @ self._on_edges(start)) / 2
        scale, total = 1 / np.sqrt(size + 1e-4 * size.mean()), size.sum()

        def trips_at(point: Floats) -> Floats:
            values = ((point * scale * np.sqrt(total)) @ meter)[:, None]
            passed = self._loading.expected(lambda _: values, self._loading.routed)[:, 0]
            return start * np.exp(self._legs.by_pair(passed * self._legs.share).clip(max=_LARGEST_LOG_FACTOR))

        def dual(point: Floats) -> tuple[float, Floats]:
            trips, pull = trips_at(point), scale / np.sqrt(total)
            value = (trips - start).sum() / total - point @ (pull * wanted) + variance * point @ point / 2
            return value, pull * (meter @ self._on_edges(trips) - wanted) + variance * point

        options = {"maxfun": _MOST_STEPS, "gtol": 1e-5, "ftol": _LEAST_GAIN * variance, "maxcor": 30}
        return trips_at(minimize(dual, np.zeros(len(wanted)), jac=True, method="L-BFGS-B", options=options).x)


def _in_periods(assignment: Assignment) -> pd.DataFrame:
    """The demand's rows, with their periods written out where it had those from its trips."""
    table, periods = assignment.table[assignment.table["trips"] > 0].reset_index(drop=True), assignment.traffic.periods
    table.attrs.pop("left_out", None)
    if periods.limits is None or "departure" in table:
        return table
    shares = periods.shares[pair_of(table, assignment.legs.pairs)]
    row, period = np.nonzero(shares)
    start, stop = periods.limits[period].T
    table = table.iloc[row].reset_index(drop=True)
    table.attrs["hours"] = float(periods.seconds.sum() / 3600)
    return table.assign(trips=table["trips"] * shares[row, period], departure=start, until=stop)
