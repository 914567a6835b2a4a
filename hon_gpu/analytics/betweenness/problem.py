"""A betweenness problem as arrays, and what an engine offers to solve it."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch

from hon_gpu.errors import LimitError
from hon_gpu.support.arrays import Floats, Ints

FAR = 2**62
"""The distance of a vertex that is not reached. Every route without a cycle costs less."""

TRIAL_PARTS = 8
"""A trial takes at most one part in so many of a job."""

Advance = Callable[[float], None]


class Problem(NamedTuple):
    """Each source sends one unit to each target that it reaches, shared equally by the cheapest routes.

    The edges are sorted by tail. None is a loop, no two join the same vertices, and each costs at least 1.
    Targets are ascending, and so are the sources of each group.
    """

    num_vertices: int
    tail: Ints
    head: Ints
    cost: Ints
    sources: Ints
    targets: Ints
    num_groups: int = 1
    """The sources are cut into this many runs of nearly equal length, whose flows are wanted apart."""

    @property
    def groups(self) -> list[range]:
        return [
            range(*ends) for ends in pairwise(len(self.sources) * np.arange(self.num_groups + 1) // self.num_groups)
        ]


class Solution(NamedTuple):
    """The flow on each edge and through each vertex. What was not asked for may be empty."""

    edges: Floats
    vertices: Floats


class Engine(NamedTuple):
    """One way to solve a problem, ready to run."""

    name: str
    device: torch.device
    trial: Callable[[bool], float]
    """Route a batch that keeps the device busy, and return its share of the whole job.

    With `warm_up`, it is the least that loads the kernels and moves the graph.
    """
    solve: Callable[[int, Advance], tuple[Solution, str]]
    """The flows of one group of sources, and the devices that found them. It reports each share of the job done."""


def check_route_counts(flows: Floats) -> Floats:
    """Engines make a flow NaN or infinite where a count of routes overflows."""
    if not np.isfinite(flows).all():
        raise LimitError(
            "betweenness cannot be computed: some pair is joined by more than 1.8e308 equally good routes, which is "
            "more than float64 can count; use a smaller part of the network, or weights that break the ties"
        )
    return flows


def passing_through(problem: Problem, edges: Floats, sent: Floats) -> Floats:
    """The flow through each vertex: what leaves it, less what it sent itself."""
    leaving = np.bincount(problem.tail, edges, problem.num_vertices)
    # Where nothing passes, the two differ only by rounding.
    return np.where(leaving - sent > leaving * 2.0**-42, leaving - sent, 0.0)
