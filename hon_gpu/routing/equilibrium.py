"""The stochastic user equilibrium: the volumes that the route choice gives back under their own delays.

With assumed volumes s, delays d(s) and θ the dislike of time, it is the one minimum of

    Z(s) = Σ trips · ln h(d(s)) / θ + Σ_links (s · d(s) − ∫₀ˢ d)

whose gradient is d′(s) · (s − y), where y are the volumes loaded under d(s). Only the first sum is costly. So each step
keeps the delays exact, models the answer of y to them by L-BFGS, and goes to the equilibrium of that model.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hon_gpu.routing.delays import Delays
from hon_gpu.support.arrays import Floats
from hon_gpu.support.progress import task

TOLERANCE = 1e-4
"""The gap Σ|y − s| / Σ y up to which volumes count as an equilibrium."""
MAX_LOADINGS = 400

_MEMORY, _FADING = 30, 0.8
_SMALLEST_GAP = 1e-10
_SHORTEST_STEP = 1e-8


class Response(NamedTuple):
    """What a demand does under some delays."""

    log_sum: float
    """Σ trips · ln h."""
    volumes: Floats


class Equilibrium(NamedTuple):
    assumed: Floats
    gap: float
    loadings: int


def find_equilibrium(
    respond: Callable[[Floats], Response | None],
    curve: Delays,
    dislike: float,
    start: Floats,
    first: Response,
    tolerance: float,
) -> Equilibrium:
    """`respond(delays)` loads the demand, or gives None where it cannot. `first` answers the delays of `start`."""

    def objective(volumes: Floats, response: Response) -> float:
        return response.log_sum / dislike + float(curve.area(volumes).sum())

    assumed, now, model = start, first, _ResponseModel(dislike)
    gaps, loadings = [np.inf, np.inf, _gap(start, first.volumes)], 1
    with task("Finding the equilibrium", unit="loadings") as advance:
        # Past the tolerance, it goes on for as long as digits come quickly.
        while gaps[-1] > _SMALLEST_GAP and (gaps[-1] > tolerance or gaps[-1] < gaps[-3] / 5):
            share, accepted = 1.0, None
            while accepted is None and share > _SHORTEST_STEP and loadings < MAX_LOADINGS:
                # A step that went too far has taught the model too, so the next is aimed anew.
                trial = curve.between(assumed, model.equilibrium(curve, assumed, now.volumes), share)
                response, loadings = respond(curve.delay(trial)), loadings + 1
                share *= 0.6 if share == 1 else 0.3
                advance(1)
                if response is not None:
                    model.learn(curve.delay(trial) - curve.delay(assumed), now.volumes - response.volumes)
                    rounding = 1e-13 * abs(now.log_sum / dislike)
                    accepted = response if objective(trial, response) <= objective(assumed, now) + rounding else None
            if accepted is None:
                break
            assumed, now = trial, accepted
            gaps.append(_gap(assumed, now.volumes))
    return Equilibrium(assumed, gaps[-1], loadings)


def _gap(assumed: Floats, loaded: Floats) -> float:
    return float(np.abs(loaded - assumed).sum() / (loaded.sum() or 1.0))


def _solve(matrix: Floats, right: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.solve(matrix, right))
    except np.linalg.LinAlgError:
        # A tiny network has fewer links than there are secants.
        return np.asarray(np.linalg.lstsq(matrix, right)[0])


class _ResponseModel:
    """Volumes fall by B · (more delay), with B = diag(B0) − Uᵀ M⁻¹ U, the compact form of L-BFGS."""

    def __init__(self, dislike: float) -> None:
        self._dislike = dislike
        self._secants: list[tuple[Floats, Floats]] = []

    def learn(self, more_delay: Floats, fall: Floats) -> None:
        size = float(np.linalg.norm(more_delay))
        if more_delay @ fall > 1e-10 * size * np.linalg.norm(fall):
            self._secants = [*self._secants[1 - _MEMORY :], (more_delay / size, fall / size)]

    def equilibrium(self, curve: Delays, assumed: Floats, loaded: Floats) -> Floats:
        """Newton's method on z = loaded − B (d(z) − d(assumed)), with the Woodbury identity for each step."""
        diagonal, rows, middle = self._compact_form((assumed + loaded) / 2)
        delay, volumes = curve.delay(assumed), assumed
        for _ in range(30):
            more = curve.delay(volumes) - delay
            residual = volumes - loaded + diagonal * more - _solve(middle, rows @ more) @ rows
            if np.abs(residual).sum() < 3e-2 * np.abs(loaded - assumed).sum():
                break
            slope = curve.slope(volumes)
            own = 1 + diagonal * slope
            coupled = _solve(middle - (rows * (slope / own)) @ rows.T, rows @ (slope * residual / own))
            step = (residual + coupled @ rows) / own
            volumes = np.clip(volumes - step, 0.3 * volumes, 1.5 * volumes + 0.3 * curve.capacity)
        return volumes

    def _compact_form(self, volumes: Floats) -> tuple[Floats, Floats, Floats]:
        # A link answers its delay by about θ times the variance of its use, which grows more slowly than its volume.
        shape = np.sqrt((volumes + 1e-9 * volumes.max()) * volumes.mean())
        if not self._secants:
            return self._dislike * shape, np.zeros((0, len(shape))), np.zeros((0, 0))
        delays, falls = (np.array(part) for part in zip(*self._secants, strict=True))
        diagonal = shape * np.sqrt((falls[-1] ** 2 / shape).sum() / (delays[-1] ** 2 * shape).sum())
        products = delays @ falls.T
        # Queues in a row rise together, and one without a detour hardly answers. Each link's own secants show that.
        weights = _FADING ** np.arange(len(delays))[::-1] / np.diag(products)
        own = np.sqrt((weights @ falls**2 + 1e-300) / (weights @ delays**2 + 1e-300))
        diagonal = own.clip(diagonal / 5, 10 * diagonal)
        lower = np.tril(products, -1)
        middle = np.block([[(delays * diagonal) @ delays.T, lower], [lower.T, -np.diag(np.diag(products))]])
        return diagonal, np.vstack([delays * diagonal, falls]), middle
