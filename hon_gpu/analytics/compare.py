"""How well scores agree with observed counts."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import examples, texts
from hon_gpu.errors import InputError
from hon_gpu.support.arrays import Floats, Ints
from hon_gpu.support.checks import check_type
from hon_gpu.support.jit import kernel

KL_FLOOR = 1e-10
_TIE_TOLERANCE = 1e-12


@dataclass(frozen=True, repr=False)
class Comparison:
    tau: float
    """Kendall's τ-b. It is NaN where one side ranks nothing, because all its values are equal."""
    kl: float
    """Σ p ln(p / (q + 1e-10)), with the truth p and the scores q each scaled to sum to 1."""

    def __repr__(self) -> str:
        return f"<Comparison: tau {self.tau:.4f}, KL {self.kl:.4f}>"


def compare(scores: pd.Series, truth: pd.Series) -> Comparison:
    """Compare scores with counts, such as `paths.visits()`, over the ids of `truth`. A missing score is 0.

    >>> round(compare(pd.Series({"a": 1, "b": 5, "c": 2}), pd.Series({"a": 10, "b": 20, "c": 30})).tau, 3)
    0.333
    """
    score_values, counts = checked_values("scores", scores), checked_values("truth", truth)
    if scores.index.nlevels != truth.index.nlevels:
        raise InputError(
            f"scores are indexed by {scores.index.nlevels} ids and truth by {truth.index.nlevels}; "
            "compare nodes with visits(), and links or states with visits(order=k)"
        )
    places = text_index("scores", scores.index).get_indexer(text_index("truth", truth.index))
    if not (places >= 0).any():
        raise InputError(f"no id of the scores ({examples(scores.index)}) is in the truth ({examples(truth.index)})")
    return compare_values(np.where(places >= 0, score_values[places], 0.0), counts)


def compare_values(scores: Floats, truth: Floats) -> Comparison:
    """As `compare`, for arrays that are already aligned."""
    return Comparison(_tau(scores, truth), _divergence(scores, truth))


def _tau(scores: Floats, truth: Floats) -> float:
    """As SciPy's `kendalltau`, whose package takes longer to import than `analyze` takes to rank a town."""
    first, second = _ranks(scores), _ranks(truth)
    if not (first.any() and second.any()):
        return math.nan
    joint, pairs = np.sort(first * len(truth) + second), len(truth) * (len(truth) - 1) // 2
    tied_first, tied_second, tied_both = map(_tied_pairs, (first, second, joint))
    discordant = _inversions(joint % len(truth), np.zeros(len(truth) + 1, np.int64))
    balance = pairs - tied_first - tied_second + tied_both - 2 * discordant
    return min(max(balance / math.sqrt(pairs - tied_first) / math.sqrt(pairs - tied_second), -1.0), 1.0)


def _tied_pairs(values: Ints) -> int:
    sizes = np.unique(values, return_counts=True)[1]
    return int((sizes * (sizes - 1) // 2).sum())


@kernel
def _inversions(values: Ints, tree: Ints) -> int:
    """The pairs that are out of order: 3 in [2, 0, 3, 1]. A Fenwick tree, at first all 0, counts the values so far."""
    total = 0
    for place in range(len(values)):
        total, node = total + place, values[place] + 1
        while node:
            total, node = total - tree[node], node & (node - 1)
        node = values[place] + 1
        while node < len(tree):
            tree[node] += 1
            node += node & -node
    return total


def _ranks(values: Floats) -> Ints:
    """Dense ranks. Values that differ by rounding alone tie, so that τ is the same on every engine and device."""
    order = np.argsort(values)
    ranks = np.zeros(len(values), dtype=np.int64)
    ranks[order[1:]] = np.cumsum(np.diff(values[order]) > _TIE_TOLERANCE * values[order[1:]])
    return ranks


def _divergence(scores: Floats, truth: Floats) -> float:
    if not truth.any():
        return math.nan
    observed = truth > 0
    p, q = truth[observed] / truth.sum(), scores[observed] / (scores.sum() or 1.0)
    return float((p * np.log(p / (q + KL_FLOOR))).sum())


def checked_values(name: str, series: Any) -> Floats:
    check_type(name, series, pd.Series)
    values = pd.to_numeric(series, errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    wrong = ~(np.isfinite(values) & (values >= 0))
    if wrong.any():
        raise InputError(f"{name} must be finite and not negative, but are not at {examples(series.index[wrong])}")
    return values


def text_index(name: str, index: pd.Index) -> pd.Index:
    if isinstance(index, pd.MultiIndex):
        levels = zip(index.levels, index.codes, strict=True)
        as_text = pd.MultiIndex.from_arrays([texts(level)[codes] for level, codes in levels])
    else:
        as_text = texts(index)
    if not as_text.is_unique:
        raise InputError(f"{name} has the same id more than once: {examples(index[as_text.duplicated()])}")
    return as_text
