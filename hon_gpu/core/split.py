"""Seeded training and test shares of trips, the same however the trips are cut into chunks."""

import hashlib
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hon_gpu.core.ids import texts
from hon_gpu.support.arrays import Floats

_MOST_DIGESTS = 2**17


def training_weights(weights: Floats, fraction: float, seed: int, groups: pd.Series | None, first_trip: int) -> Floats:
    """The part of each trip's weight that goes to training. `first_trip` is the number of the first one."""
    keys = np.arange(first_trip, first_trip + len(weights), dtype=np.uint64)
    if groups is not None:
        codes, values = pd.factorize(groups)
        # A trip with no group stands alone.
        keys[codes >= 0] = hash_texts(texts(values))[codes[codes >= 0]]
    draws = _uniform(keys, seed)
    training = np.where(draws < fraction, weights, 0.0)
    repeated = (weights > 1) & (weights == np.floor(weights))
    if groups is None and repeated.any():
        from scipy.stats import binom

        training[repeated] = binom.ppf(1 - draws[repeated], weights[repeated], fraction)
    return training


def hash_texts(names: pd.Index) -> NDArray[np.uint64]:
    """A fixed 64-bit hash of each text. Saved models depend on it, so it must never change."""
    hashes = np.frombuffer(b"".join(map(_digest, names.tolist())), dtype="<u8")
    if _digest.cache_info().currsize > _MOST_DIGESTS:
        _digest.cache_clear()
    return hashes


@cache  # Each chunk of trips has about the same nodes. `lru_cache` would take longer to keep its order.
def _digest(name: str) -> bytes:
    return hashlib.blake2b(name.encode("utf-8", "surrogatepass"), digest_size=8).digest()


def _uniform(keys: NDArray[np.uint64], seed: int) -> Floats:
    """Numbers strictly between 0 and 1, by the SplitMix64 mixer."""
    mixed = keys * np.uint64(0x9E3779B97F4A7C15) + hash_texts(texts([seed]))
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    mixed ^= mixed >> np.uint64(31)
    return ((mixed >> np.uint64(12)).astype(np.float64) + 0.5) / 2**52
