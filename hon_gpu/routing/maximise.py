"""L-BFGS for a concave function that is undefined in places, where SciPy's line search would give up."""

from collections.abc import Callable

import numpy as np

from hon_gpu.support.arrays import Floats
from hon_gpu.support.jit import kernel, summing

_LONGEST_STEP = 2.0
_SUFFICIENT_GAIN = 1e-4


def maximise(
    function: Callable[[Floats], tuple[float, Floats] | None], curvature: Floats, calls: int, tolerance: float
) -> Floats:
    """Climb from 0, and return the best point after that many `calls`, or once the gradient's 1-norm is `tolerance`.

    `function` gives its value and gradient, or None outside its domain. `curvature` estimates the Hessian's diagonal.
    """
    point = np.zeros(len(curvature))
    best = function(point)
    history: list[tuple[Floats, Floats]] = []
    step = None
    for _ in range(calls - 1):
        if best is None or np.abs(best[1]).sum() <= tolerance:
            break
        value, gradient = best
        if step is None:
            step = lbfgs_direction(gradient, lambda slope: slope / curvature, history)
            step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        trial = function(point + step)
        if trial is None or not trial[0] >= value + _SUFFICIENT_GAIN * dot(gradient, step):
            step = step / 4
            continue
        if dot(step, gradient - trial[1]) > 0:
            history.append((step, gradient - trial[1]))
        point, best, step = point + step, trial, None
    return point


def lbfgs_direction(
    gradient: Floats, solve: Callable[[Floats], Floats], history: list[tuple[Floats, Floats]]
) -> Floats:
    """The two-loop recursion over earlier (step, fall of the gradient) pairs."""
    direction, taken = gradient.copy(), []
    for step, fall in reversed(history):
        curvature = dot(step, fall)
        share = dot(step, direction) / curvature
        _add_scaled(direction, -float(share), fall)
        taken.append((step, fall, curvature, share))
    direction = solve(direction)
    if history:
        step, fall = history[-1]
        direction *= dot(step, fall) / dot(fall, solve(fall))
    for step, fall, curvature, share in reversed(taken):
        _add_scaled(direction, float(share - dot(fall, direction) / curvature), step)
    return direction


def dot(one: Floats, other: Floats) -> np.float64:
    """On one thread. Those of BLAS spin while they wait, which stalls a search where another process holds a core."""
    return np.float64(_dot(np.ascontiguousarray(one), np.ascontiguousarray(other)))


@kernel
def _dot(one: Floats, other: Floats) -> float:
    return _products(one, other)


@summing
def _products(one: Floats, other: Floats) -> float:
    total = 0.0
    for place in range(len(one)):
        total += one[place] * other[place]
    return total


@kernel
def _add_scaled(total: Floats, factor: float, vector: Floats) -> None:
    """In place: a temporary array would double the memory that a city's effects move."""
    for place in range(len(total)):
        total[place] += factor * vector[place]
