"""Mazes of short links, such as car parks, in which routes would circle nearly for free.

The sum over routes diverges once any cycle costs too little. The likelihood hardly sees a maze that no trip entered, so
the search would run into that wall unwarned, and stall there with the coefficients of the whole town.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from hon_gpu.routing.choice.ascent import ascend
from hon_gpu.routing.choice.posterior import Point, Posterior
from hon_gpu.support.arrays import Flags, Floats

MARGIN = 0.02
"""A cycle is a trap if so much more utility on each link would make it diverge."""
DETERRENT = 0.25
"""What the links of a trap lose, each time that the search ends at it."""

_MOST_ROUNDS, _STEPS = 20, 100


def ascend_past_traps(
    posterior: Posterior, point: Point, elasticity: Floats | float, tolerance: float, advance: Callable[[float], None]
) -> tuple[Posterior, Point, float]:
    """As `ascend`, with a posterior in which the traps deter. No trip took their links, so each grows likelier."""

    def trapped(here: Point) -> bool:
        return bool(_traps(posterior, here).any())

    point, gain = ascend(posterior, point, elasticity, tolerance, advance, trapped)
    for _ in range(_MOST_ROUNDS):
        if not (traps := _traps(posterior, point)).any():
            break
        posterior = posterior.deterred(np.where(traps, DETERRENT, 0.0))
        start = posterior.at(point.parameters)
        assert start is not None
        point, gain = ascend(posterior, start, elasticity, tolerance, advance, trapped)
    return posterior, point, gain


def _traps(posterior: Posterior, point: Point) -> Flags:
    """The unused links in the middle of long walks that lose less than twice the margin a step."""
    if not posterior.unused.any() or posterior.weighed(point.parameters, MARGIN) is not None:
        return np.zeros(len(posterior.unused), dtype=bool)
    graph, states = posterior.graph, len(posterior.graph.last)
    turns = np.flatnonzero((graph.link >= 0) & (graph.previous >= 0))
    weights = np.exp((posterior.offset + posterior.utility(point.parameters))[turns] + 2 * MARGIN)
    step = csr_array((weights, (graph.tail[turns], graph.head[turns])), (states, states))
    back, onward, hither = step.T, np.ones(states), np.ones(states)
    for _ in range(_STEPS):
        onward, hither = step @ onward, back @ hither
    return posterior.unused & np.isin(posterior.known_as, posterior.known_as[graph.last[onward * hither > 1]])
