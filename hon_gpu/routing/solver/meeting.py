"""Where a pair's two labels meet: their dot product over the common ancestors, and the pull of its trips on each.

A pass has very many of these short loops, so they take whole vectors, of which the last is masked. Labels start on a
vector's boundary. Only complex numbers go one by one.
"""

from typing import Any

import numpy as np

from hon_gpu.routing.solver.wide import NOTHING, Numbers, power
from hon_gpu.support.arrays import Floats, Ints
from hon_gpu.support.jit import inline, summing
from hon_gpu.support.lanes import (
    LANES,
    add,
    as_floats,
    greatest,
    highest,
    load,
    multiply,
    shift_left,
    splat,
    store,
    to_mask,
    total,
    where,
)


@inline
def _vectors(count: int) -> tuple[int, Any]:
    """The last vector of that many numbers, and its lanes that hold one. Ends in different trees share none."""
    last = max(count - 1, 0) // LANES
    return last, to_mask(np.uint8((1 << (count - last * LANES)) - 1))


@inline
def dot(first: Floats, second: Floats, count: int) -> float:
    last, inside = _vectors(count)
    sums = where(inside, multiply(load(first, last), load(second, last)), splat(0.0))
    for place in range(last):
        sums = add(sums, multiply(load(first, place), load(second, place)))
    return float(total(sums))


@inline
def wide_dot(first: Floats, second: Floats, count: int, scales: tuple[Ints, Ints], shifts: Floats) -> tuple[float, int]:
    """The exponent is the largest of the terms'. `shifts` gets each term's power of 2 beside it."""
    last, inside = _vectors(count)
    most = of_last = where(inside, add(load(scales[0], last), load(scales[1], last)), splat(2 * NOTHING))
    for place in range(last):
        most = greatest(most, add(load(scales[0], place), load(scales[1], place)))
    exponent = max(highest(most), NOTHING)
    sums = where(inside, _shifted_term(first, second, last, of_last, exponent, shifts), splat(0.0))
    for place in range(last):
        own = add(load(scales[0], place), load(scales[1], place))
        sums = add(sums, _shifted_term(first, second, place, own, exponent, shifts))
    return total(sums), exponent


@inline
def _shifted_term(first: Floats, second: Floats, place: int, own: Any, exponent: int, shifts: Floats) -> Any:
    shift = as_floats(shift_left(greatest(add(own, splat(1023 - exponent)), splat(0)), splat(52)))
    store(shifts, place, shift)
    return multiply(load(first, place), multiply(load(second, place), shift))


@inline
def pull(share: float, first: Floats, second: Floats, count: int, pulls: tuple[Floats, Floats], shifts: Any) -> None:
    """Add `share` of each label to the pull of the other. `shifts` are None for plain numbers."""
    last, inside = _vectors(count)
    for place in range(last, -1, -1):
        part = splat(share) if shifts is None else multiply(splat(share), load(shifts, place))
        for own, other in ((pulls[0], second), (pulls[1], first)):
            known = load(own, place)
            store(own, place, where(inside, add(known, multiply(part, load(other, place))), known))
        inside = to_mask(np.uint8(255))


@summing
def complex_dot(first: Numbers, second: Numbers, count: int) -> Any:
    sums = 0 * second[0]
    for hub in range(count):
        sums += first[hub] * second[hub]
    return sums


@summing
def complex_wide_dot(first: Numbers, second: Numbers, count: int, scales: tuple[Ints, Ints]) -> Any:
    exponent, sums = NOTHING, 0 * second[0]
    for hub in range(count):
        exponent = max(exponent, scales[0][hub] + scales[1][hub])
    for hub in range(count):
        sums += first[hub] * (second[hub] * power(scales[0][hub] + scales[1][hub] - exponent))
    return sums, exponent
