"""Numbers beyond the range of float64, as mantissa × 2^exponent: e^−10000 is 1.035 × 2^−14427.

Kernels take the exponents as arrays of their own, or None for plain numbers. Numba compiles each case apart, when it
is first needed. Mantissas may be complex, with a tiny imaginary part that carries a derivative.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from hon_gpu.support.arrays import Floats, Ints
from hon_gpu.support.jit import inline

Numbers = NDArray[Any]

NOTHING = -(2**60)
"""The exponent of zero."""

_LN2 = np.log(2)
_FARTHEST = 1e12


@contextmanager
def without_denormals() -> Iterator[None]:
    """In this thread, numbers below 1e-308 are 0 meanwhile. Processors take a hundred times longer over those."""
    already = sys.float_info.min / 2 == 0
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(already)


def split(logs: Floats) -> tuple[Floats, Ints]:
    """The mantissas and exponents of the numbers that have these logarithms."""
    finite = np.clip(logs, -_FARTHEST, _FARTHEST)
    exponents = np.floor(finite / _LN2)
    zero = logs == -np.inf
    return np.where(zero, 0, np.exp(finite - exponents * _LN2)), np.where(zero, NOTHING, exponents.astype(np.int64))


def logarithm(mantissas: Numbers, exponents: Ints | None) -> Floats:
    with np.errstate(divide="ignore"):
        logs: Floats = np.log(mantissas.real)
    return logs if exponents is None else logs + exponents * _LN2


@inline
def power(exponent: int) -> float:
    """2^exponent, made of its bits so that loops vectorise. It is 0 below the range, and stops at the top of it."""
    return np.int64(min(max(exponent + 1023, 0), 2000) << 52).view(np.float64)


@inline
def normalised(mantissa: Any, exponent: int) -> tuple[Any, int]:
    """The same number with a mantissa from 1 to 2."""
    excess: Any = (np.float64(mantissa.real).view(np.int64) >> 52) - 1023
    return mantissa * power(-excess), exponent + excess if mantissa.real > 0 else NOTHING


@inline
def plus(first: Any, first_exponent: int, second: Any, second_exponent: int) -> tuple[Any, int]:
    exponent = max(first_exponent, second_exponent)
    return first * power(first_exponent - exponent) + second * power(second_exponent - exponent), exponent
