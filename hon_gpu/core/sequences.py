"""Turn Python sequences of ids, and their weights, into checked arrays."""

from collections.abc import Iterable, Mapping, Sequence, Set
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hon_gpu.errors import InputError
from hon_gpu.support.arrays import Floats, Ints


def flatten(sequences: Iterable[Iterable[Any]], what: str = "trip") -> tuple[Ints, Ints, list[Any]]:
    """Return (codes, lengths, ids): the sequences end to end, as positions in `ids`."""
    if not _is_sequence(sequences) or isinstance(sequences, pd.DataFrame):
        raise InputError(f"expected a list with one list of ids for each {what}, not a {type(sequences).__name__}")
    rows = []
    for number, sequence in enumerate(sequences):
        if type(sequence) not in (list, tuple) and not _is_sequence(sequence):
            raise InputError(f"{what} {number} must be a list of ids, such as ['a', 'b'], not {sequence!r:.60}")
        rows.append(sequence.tolist() if hasattr(sequence, "tolist") else list(sequence))
        if not isinstance(rows[-1], list) or not rows[-1]:
            raise InputError(f"{what} {number} has no nodes")
    lengths = np.array([len(row) for row in rows], dtype=np.int64)
    try:
        codes, ids = pd.factorize(np.fromiter(chain.from_iterable(rows), dtype=object, count=int(lengths.sum())))
    except TypeError as error:
        raise InputError(f"an id must be hashable, such as text or a number: {error}") from error
    if (codes < 0).any():
        number = int(np.searchsorted(lengths.cumsum(), np.argmax(codes < 0), side="right"))
        raise InputError(f"{what} {number} has a missing id (None or NaN)")
    return codes.astype(np.int64), lengths, ids.tolist()


def check_weights(weights: Any, count: int, name: str = "weight", what: str = "trip") -> NDArray[np.float64]:
    """Return one finite, non-negative number for each of `count` things. None stands for ones."""
    if weights is None:
        return np.ones(count)
    try:
        if hasattr(weights, "detach"):
            weights = weights.detach().cpu().numpy()
        values = np.array(weights if hasattr(weights, "__len__") else list(weights), dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"expected a number as the {name} of each {what}: {error}") from error
    if values.shape != (count,):
        raise InputError(f"expected one {name} for each {what}, {count:,} in all, but got the shape {values.shape}")
    wrong = np.flatnonzero(~(np.isfinite(values) & (values >= 0)))
    if len(wrong):
        value = "NaN" if np.isnan(values[wrong[0]]) else f"{values[wrong[0]]:g}"
        raise InputError(f"the {name} of {what} {wrong[0]} is {value}; it must be finite and not negative")
    return values


def check_times(times: Any, lengths: Ints) -> Floats:
    """The trips' seconds end to end. None stands for a time that is unknown."""
    try:
        rows = [np.array(row, dtype=np.float64) for row in times]
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"times must have a list of seconds for each trip: {error}") from error
    if [row.shape for row in rows] != [(length,) for length in lengths.tolist()]:
        raise InputError("times must have a list for each trip, with one number for each of its ids")
    seconds = np.concatenate(rows)
    if np.isinf(seconds).any():
        raise InputError("times must be finite, or NaN where they are unknown")
    return seconds


def joined_times(parts: Sequence[tuple[Floats | None, int]]) -> Floats | None:
    """Each part is some times, if it has any, and how many they would be."""
    if all(times is None for times, _ in parts):
        return None
    return np.concatenate([np.full(size, np.nan) if times is None else times for times, size in parts])


def positions(which: Any, count: int) -> Ints:
    """The trips that a slice, a list of positions or a mask picks out of `count`."""
    if not isinstance(which, slice):
        picked = np.asarray(which.cpu() if hasattr(which, "cpu") else which)
        if picked.ndim != 1 or (picked.size and picked.dtype.kind not in "iub"):
            raise InputError(f"pick trips by a position, a slice, a list of positions or a mask, not {which!r:.60}")
        which = picked if picked.size else picked.astype(np.int64)
    return np.arange(count)[which].copy()


def _is_sequence(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Set | Mapping)
