"""The types of NumPy array, and grouping by whole-number keys."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Indices = NDArray[np.uint32]
"""Unsigned, which spares kernels Numba's test for a negative index."""


def first_of_each(keys: Ints, num_keys: int) -> Indices:
    """Once `keys` is sorted, key k fills the places from `first[k]` up to `first[k + 1]`."""
    first = np.zeros(num_keys + 1, np.uint32)
    first[1:] = np.bincount(keys, minlength=num_keys).cumsum()
    return first


def sum_by(keys: Ints | Indices, values: Floats, num_keys: int) -> Floats:
    """The sum of the values with each key. Unlike `np.bincount`, it gives floats for no values too."""
    return np.bincount(keys, values, num_keys).astype(np.float64, copy=False)


def stable_order(keys: Ints) -> Ints:
    """Like a stable `argsort`, which is several times slower than sorting keys that carry their position."""
    bits = len(keys).bit_length()
    return np.sort((keys << bits) + np.arange(len(keys))) & ((1 << bits) - 1)


def offsets(keys: Ints, num_keys: int) -> Ints:
    """`first_of_each`, as signed numbers to compute with."""
    return first_of_each(keys, num_keys).astype(np.int64)


def ranges(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """The members of the ranges, as (range, member)."""
    width = stop - first
    owner = np.repeat(np.arange(len(first)), width)
    return owner, np.arange(len(owner)) + (first - (width.cumsum() - width))[owner]


def distinct(keys: NDArray[np.integer]) -> Ints:
    """Like `np.unique`, whose hash table takes many times longer over whole numbers than sorting them does."""
    keys = np.sort(keys, axis=None)
    return np.asarray(keys[np.append(True, keys[1:] != keys[:-1])[: len(keys)]], np.int64)


def among(keys: Ints, known: Ints) -> Flags:
    """Like `np.isin`, which is as slow for keys of a wide range."""
    return np.asarray(pd.Index(keys, copy=False).isin(known))


def runs_of(starts: Ints | Indices, size: int) -> Iterator[tuple[int, int]]:
    """Group items that lie end to end, from `starts[i]` up to `starts[i + 1]`, into runs of about that size.

    >>> list(runs_of(np.array([0, 2, 3, 9, 10]), 3))
    [(0, 2), (2, 3), (3, 4)]
    """
    return pairwise(np.unique(starts.searchsorted([*range(0, starts[-1], size), starts[-1]])).tolist())


def changes(values: np.ndarray) -> Flags:
    """Marks the first value, and each that differs from the one before."""
    marks = np.ones(len(values), dtype=bool)
    marks[1:] = values[1:] != values[:-1]
    return marks
