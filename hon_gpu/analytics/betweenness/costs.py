"""Whole-number costs of steps, so that equally probable routes tie exactly.

A step costs -ln p in fixed point, plus 1. Routes with equal probability have the same sum of logarithms, so the ones
with the fewest steps win. The logarithms add up to the last bit, since only those of primes are rounded: steps of 1/2
and 1/3 cost log 2 + log 3 + 2, and one step of 1/6 costs log 2 + log 3 + 1.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hon_gpu.analytics.betweenness.problem import FAR
from hon_gpu.support.arrays import Floats, Ints, sum_by
from hon_gpu.support.jit import inline, kernel

_MOST_BITS = 52
_TOLERANCES = (1e-14, 1e-10)
"""How far a sum of fractional weights may be from what it stands for: with few terms, and with millions."""
_MOST_UNITS = 2**31
_MOST_DENOMINATOR = 2**12
_KEPT_BITS = 34
LARGEST = 2**53

_TRIAL_LIMIT = 2**12


def probability_costs(tail: Ints, count: Floats, num_vertices: int) -> Ints:
    """The cost of each edge, whose probability is its share of the counts with its tail. Counts are positive."""
    if not len(tail):
        return np.zeros(0, np.int64)
    numerator, denominator, doublings, rounded = _fractions(tail, count, num_vertices)
    dearest = np.zeros(num_vertices)
    np.maximum.at(dearest, tail, np.log(denominator / numerator) + doublings * math.log(2))
    # A route without a cycle leaves each vertex at most once. The margin covers the rounding and the steps.
    bits = min(int(math.log2(0.99 * FAR / (dearest.sum() + 1))), _MOST_BITS)
    logs = _logs(np.concatenate([numerator, denominator, [2]]), 2.0**bits, rounded)
    cost = logs[len(tail) : -1] - logs[: len(tail)] + doublings * logs[-1]
    # Rounding may not make a step that is all but certain as cheap as a certain one, or cheaper.
    return np.maximum(cost, (numerator != denominator) | (doublings != 0)) + 1


def _logs(numbers: Ints, scale: float, rounded: bool) -> Ints:
    """Factor each distinct number only once."""
    if numbers.max() > 16 * len(numbers):
        distinct, place = np.unique(numbers, return_inverse=True)
        return additive_logs(distinct, scale, rounded=rounded)[place]
    table = np.bincount(numbers)
    distinct = np.flatnonzero(table)
    table[distinct] = additive_logs(distinct, scale, rounded=rounded)
    return table[numbers]


def _fractions(tail: Ints, count: Floats, num_vertices: int) -> tuple[Ints, Ints, Ints, bool]:
    """Each probability as numerator / denominator / 2**doublings, and whether some had to be rounded."""
    total = sum_by(tail, count, num_vertices)[tail]
    fractional = (count != np.rint(count)) | (total >= LARGEST)
    doublings = np.zeros(len(tail), np.int64)
    if fractional.any():
        if (units := _in_common_units(count)) is not None:
            return _fractions(tail, units, num_vertices)
        inexact = np.flatnonzero(np.bincount(tail, fractional, num_vertices)[tail])
        count = count.copy()
        count[inexact], total[inexact], doublings[inexact] = _near_fractions(count[inexact], total[inexact])
    return count.astype(np.int64), total.astype(np.int64), doublings, bool(fractional.any())


def _in_common_units(count: Floats) -> Floats | None:
    """The counts as whole multiples of one unit, such as 0.1 or 1/3, if there is one."""
    if count.max() / _MOST_UNITS > count.min():
        return None
    for tolerance in _TOLERANCES:
        units = count / count.min()
        while units.max() <= _MOST_UNITS:
            off = units[np.abs(units - np.rint(units)) > tolerance * units]
            if not len(off):
                return np.rint(units)
            _, denominator, found = _convergents(off.min(keepdims=True), tolerance, _MOST_UNITS)
            if not found[0] or denominator[0] == 1:
                break
            units = units * denominator[0]
    return None


def _near_fractions(count: Floats, total: Floats) -> tuple[Floats, Floats, Ints]:
    """A simple fraction where the share is one. Else count and total lose the last bits, which vary with row order."""
    numerator, denominator, simple = _convergents(count / total, _TOLERANCES[-1], _MOST_DENOMINATOR)
    simple &= numerator > 0
    (count_digits, count_power), (total_digits, total_power) = np.frexp(count), np.frexp(total)
    return (
        np.where(simple, numerator, np.rint(count_digits * 2.0**_KEPT_BITS)),
        np.where(simple, denominator, np.rint(total_digits * 2.0**_KEPT_BITS)),
        np.where(simple, 0, total_power - count_power),
    )


def _convergents(values: Floats, tolerance: float, most: int) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Follow each value's continued fraction until it is close, or its denominator passes `most`."""
    top, bottom = np.floor(values), np.ones_like(values)
    earlier_top, earlier_bottom, rest = np.ones_like(values), np.zeros_like(values), values - top
    while True:
        found = (np.abs(top - values * bottom) <= tolerance * values * bottom) & (bottom <= most)
        going = np.flatnonzero(~found & (bottom <= most) & (rest * (most + 1) > 1))
        if not len(going):
            return top, bottom, found
        term, rest[going] = np.divmod(1 / rest[going], 1)
        top[going], earlier_top[going] = term * top[going] + earlier_top[going], top[going]
        bottom[going], earlier_bottom[going] = term * bottom[going] + earlier_bottom[going], bottom[going]


def additive_logs(numbers: Ints, scale: float, *, rounded: bool = False) -> Ints:
    """About `scale` * ln(number), for numbers from 1 to `LARGEST`.

    `rounded` numbers share large factors only by accident, so what trial division leaves of them counts as a prime.
    """
    logs, rest = np.zeros_like(numbers), numbers.copy()
    _take_small_factors(rest, logs, scale)
    rough = np.flatnonzero(rest > 1)
    if rounded or not len(rough):
        return logs + (np.log(rest) * scale + 0.5).astype(np.int64)
    from sympy import factorint, isprime

    for place, number in zip(rough, rest[rough].tolist(), strict=True):
        factors = [number] if isprime(number) else factorint(number, use_trial=False, multiple=True)
        logs[place] += sum(int(math.log(prime) * scale + 0.5) for prime in factors)
    return logs


@inline
def _prime_log(prime: int, scale: float) -> int:
    return int(math.log(prime) * scale + 0.5)


@kernel
def _take_small_factors(rest: Ints, logs: Ints, scale: float) -> None:
    for i in range(len(rest)):
        number, factor = rest[i], 2
        while factor * factor <= number and factor < _TRIAL_LIMIT:
            if number % factor:
                factor += 1 + factor % 2
            else:
                logs[i] += _prime_log(factor, scale)
                number //= factor
        if factor * factor > number:
            logs[i] += _prime_log(number, scale)
            number = 1
        rest[i] = number
