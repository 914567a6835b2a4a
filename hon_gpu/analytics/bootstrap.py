"""How far a statistic of the trips, and its ranking, would move in another sample of as many."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
import torch

from hon_gpu.core.attributes import find_attribute
from hon_gpu.core.ids import examples
from hon_gpu.core.paths import Paths, observed_trips
from hon_gpu.errors import InputError, LimitError
from hon_gpu.support.arrays import Ints
from hon_gpu.support.checks import check_type, check_whole
from hon_gpu.support.progress import silenced, task

T = TypeVar("T")

MAX_REPLICATES = 100_000

_TAIL = 0.025


def bootstrap(
    paths: Paths,
    statistic: Callable[[Paths], pd.Series],
    *,
    replicates: int = 200,
    by: str | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """95 % percentile intervals for a statistic, and for its ranks.

    Each replicate draws as many trips as there are, with replacement, and so has the same trips with other weights.
    A whole-number weight counts as that many trips; with fractional weights, rows are drawn.

    Args:
        statistic: Takes `Paths`, and gives a Series of numbers. An id that a replicate lacks scores 0 there.
        replicates: From 2 to 100,000.
        by: An attribute, such as "person", whose groups are drawn whole. One person's trips resemble each other, and
            drawing them one by one would make the intervals too narrow.

    Returns:
        By the statistic's ids: its `estimate` on all trips, the interval from `low` to `high`, and that of its rank,
        `rank_low` to `rank_high`. The highest value has rank 1, and tied values span all of their ranks.

    >>> paths = Paths.from_sequences([["a", "b"], ["a", "c"]], weights=[900, 100])
    >>> bootstrap(paths, Paths.visits)[["rank_low", "rank_high"]].values.tolist()
    [[1, 1], [2, 2], [3, 3]]
    """
    check_type("paths", paths, Paths, "read them with read_paths, since a model keeps no whole trips")
    if not callable(statistic):
        raise InputError(f"statistic must be a function from Paths to a Series, not {type(statistic).__name__}")
    resampler = Resampler(paths, replicates, by, seed)
    estimate = _checked(statistic(paths), "all trips")
    results = resampler.map(lambda trips: _checked(statistic(trips), "a replicate"))
    return intervals(estimate, results)


def check_replicates(name: str, replicates: int) -> int:
    if (count := check_whole(name, replicates, least=2)) > MAX_REPLICATES:
        raise LimitError(f"{name} is {count:,}, past the limit of {MAX_REPLICATES:,}; a thousand settle the intervals")
    return count


class Resampler:
    """Draws units with replacement: single trips, rows or groups."""

    def __init__(self, paths: Paths, replicates: int, by: str | None, seed: int) -> None:
        self._replicates, self._seed = check_replicates("replicates", replicates), check_whole("seed", seed, least=0)
        self._paths = paths = replace(observed_trips(paths), account=None)
        if not len(paths):
            raise InputError("there are no trips with a weight above 0")
        weights = paths.weights.cpu().numpy()
        self._unit = np.arange(len(paths)) if by is None else _groups(paths, by)
        if by is None and not (weights % 1).any():
            self._copies, self._weight_of_copy = weights, np.ones(len(paths))
        else:
            self._copies, self._weight_of_copy = np.ones(self._unit.max() + 1), weights

    def map(self, function: Callable[[Paths], T]) -> list[T]:
        """The function's result on each replicate."""
        rng, total, results = np.random.default_rng(self._seed), self._copies.sum(), []
        with task("Resampling the trips", self._replicates, "replicates") as advance, silenced():
            for _ in range(self._replicates):
                drawn = rng.multinomial(int(total), self._copies / total)[self._unit] * self._weight_of_copy
                trips = replace(self._paths, weights=torch.from_numpy(drawn).to(self._paths.device))
                results.append(function(observed_trips(trips)))
                advance(1)
        return results


def intervals(estimate: pd.Series, replicates: Sequence[pd.Series]) -> pd.DataFrame:
    values = np.array([scores.reindex(estimate.index, fill_value=0.0).to_numpy() for scores in replicates])
    descending = np.sort(-values, axis=1)
    best, worst = (
        np.array([ranked.searchsorted(-row, side) for ranked, row in zip(descending, values, strict=True)])
        for side in ("left", "right")
    )
    # Unlike NumPy's default, this rule leaves the stated share outside also with few replicates.
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL], axis=0, method="weibull")
    columns = {
        "estimate": estimate.to_numpy(),
        "low": low,
        "high": high,
        "rank_low": np.quantile(best + 1, _TAIL, axis=0, method="lower"),
        "rank_high": np.quantile(worst, 1 - _TAIL, axis=0, method="higher"),
    }
    return pd.DataFrame(columns, index=estimate.index)


def _groups(paths: Paths, by: str) -> Ints:
    """Each trip's group. A trip with no value stands alone."""
    try:
        groups, named = pd.factorize(paths.attributes[find_attribute(paths.attributes, by)])
    except (InputError, TypeError):
        found = examples(paths.attributes.columns, 20) or "none"
        raise InputError(f"cannot resample by {by!r}: the trips have no such attribute (they have {found})") from None
    groups[groups < 0] = len(named) + np.arange((groups < 0).sum())
    if groups.max() == 0:
        raise InputError(f"all trips have the same {by}, so there are no groups to draw from; leave out by=")
    return np.asarray(groups, dtype=np.int64)


def _checked(result: pd.Series, sample: str) -> pd.Series:
    check_type("the statistic's result", result, pd.Series, "wrap a single number as pd.Series({'name': number})")
    if result.empty and sample == "all trips":
        raise InputError("the statistic's result is empty")
    if not result.index.is_unique:
        raise InputError(f"the statistic's result has {examples(result.index[result.index.duplicated()])} twice")
    numbers = pd.to_numeric(result, errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    if (wrong := ~np.isfinite(numbers)).any():
        raise InputError(
            f"on {sample}, the statistic is no finite number at {examples(result.index[wrong])}; "
            "have it fill such values, as with .fillna(0)"
        )
    return pd.Series(numbers, result.index)
