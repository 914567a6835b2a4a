"""The search for the posterior's mode. SciPy's L-BFGS takes no preconditioner, and gives up where a sum diverges."""

from collections.abc import Callable

import numpy as np

from hon_gpu.routing.choice.curvature import preconditioner
from hon_gpu.routing.choice.posterior import Point, Posterior
from hon_gpu.routing.maximise import dot, lbfgs_direction
from hon_gpu.support.arrays import Floats

MOST_STEPS = 300

_HISTORY, _UNTRIED = 30, 1e-3
_BLOCKED = 8
"""So many steps in a row that divergence cuts to a thirtieth mean that the search is pressed against it."""
_MOVED = 0.2
"""The preconditioner is made anew once this share of the volumes has moved."""


def ascend(
    posterior: Posterior,
    point: Point,
    elasticity: Floats | float,
    tolerance: float,
    advance: Callable[[float], None],
    trapped: Callable[[Point], bool],
) -> tuple[Point, float]:
    """Preconditioned L-BFGS, until it expects to gain no more than `tolerance`. Return the point, and that gain.

    Whenever divergence cuts a step short, it asks whether it is `trapped`, and if so ends there.
    """
    history: list[tuple[Floats, Floats]] = []
    solve, modelled, close, blocked, gain = preconditioner(posterior, point, elasticity), point, 0, 0, np.inf
    for _ in range(MOST_STEPS):
        if np.abs(point.volumes - modelled.volumes).sum() > _MOVED * modelled.volumes.sum():
            solve, modelled = preconditioner(posterior, point, elasticity), point
        step = lbfgs_direction(point.gradient, solve, history)
        _steady_unseen(posterior, point, step)
        gain = float(dot(point.gradient, step) / 2)
        # One short step may be chance, so the search with effects asks for two in a row.
        # Without a history, the gain is far too low where routes are nearly certain.
        close = close + 1 if gain <= tolerance * (1 if history else _UNTRIED) else 0
        if close > bool(posterior.windows.shape[1]) or gain <= 0 or blocked == _BLOCKED or (blocked and trapped(point)):
            break
        if not history:
            # The likelihood cannot pass 1, which bounds what a first step should aim for.
            step *= min(1, max(-point.log_likelihood / 4, tolerance) / gain)
        found, diverged = _line_search(posterior, point, step)
        blocked = blocked + 1 if diverged > 2 else 0
        if found is None:
            if close or not history:
                break
            history = []
            continue
        step, fall = found.parameters - point.parameters, point.gradient - found.gradient
        history, point = [*history, (step, fall)][-_HISTORY:] if dot(step, fall) > 0 else history, found
        advance(1)
    return point, gain


def _steady_unseen(posterior: Posterior, point: Point, step: Floats) -> None:
    """Give a feature that no trip had, and that routes by now hardly have, a Newton step of its own.

    Only its weak prior holds it, so the history of the other steps would fling it far off, as a U-turn to −100.
    """
    rows = np.flatnonzero(posterior.observed[: len(posterior.scale)] == 0)
    gradient, precision = point.gradient[rows], posterior.precision[rows]
    expected = -gradient - precision * (point.parameters - posterior.mean)[rows]
    rare = (precision > 0) & (np.abs(expected) < 1)
    step[rows[rare]] = (gradient[rare] / (np.abs(expected) + precision)[rare]).clip(-2, 2)


def _line_search(posterior: Posterior, point: Point, step: Floats) -> tuple[Point | None, int]:
    """Backtrack to a point that is higher. Also return how often the sum over routes diverged on the way."""
    diverged = 0
    for _ in range(15):
        trial, slope = posterior.at(point.parameters + step), dot(point.gradient, step)
        if trial is None:
            step, diverged = step * 0.3, diverged + 1
        # Concavity makes a slope that is still rising a proof of gain, where rounding hides that in the value.
        elif (end_slope := dot(trial.gradient, step)) >= 0 or trial.value >= point.value + 1e-4 * slope:
            return trial, diverged
        else:
            step = step * np.clip(slope / (slope - end_slope), 0.1, 0.5)
    return None, diverged
