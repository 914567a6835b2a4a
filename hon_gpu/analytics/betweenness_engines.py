"""Which engine solves a betweenness problem, and where it runs."""

import logging
import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
import torch

from hon_gpu.errors import InputError, LimitError
from hon_gpu.kernels.batches import split_sources, sum_on_threads
from hon_gpu.kernels.brandes import Searches, brandes_batch, plan_searches
from hon_gpu.kernels.contraction import Contraction, contract
from hon_gpu.kernels.demand import Folding
from hon_gpu.kernels.hierarchy import Hierarchy, build_hierarchy
from hon_gpu.kernels.problem import Floats, Problem, passing_through
from hon_gpu.kernels.sweep import sweep_batch

ENGINES = ("auto", "sweep", "brandes", "cugraph")

# What contraction may make: joins of two edges into a shortcut, for each edge of the graph and in any case.
_JOINS_PER_EDGE, _JOINS_ANYWAY = 32, 2**24
# `auto` lets contraction take this share of the time that Brandes's method would, and a moment in any case.
_CONTRACTION_SHARE, _SECONDS_ANYWAY = 0.25, 1e-4
_SECONDS_PER_WORK = 1e-8

log = logging.getLogger("hon_gpu")


class Solution(NamedTuple):
    values: Floats
    engine: str
    device: str


def solve(
    problem: Problem, *, of: Literal["edges", "vertices"], engine: str, device: torch.device, client: Any
) -> Solution:
    """The flow on each edge, or through each vertex."""
    if engine == "cugraph":
        raise InputError("engine 'cugraph' needs a model on a CUDA device")
    folding = Folding(problem)
    searches = plan_searches(problem, folding.demand)
    contraction = None if engine == "brandes" else _contract(problem, searches, insist=engine == "sweep")
    if contraction is None:
        engine, routed = "brandes", searches.unpack(_sum_batches(brandes_batch, searches, client))
    else:
        hierarchy, unpacking = build_hierarchy(problem, folding.demand, contraction)
        engine, routed = "sweep", unpacking.unpack(_sum_batches(sweep_batch, hierarchy, client))
    edges, sent = folding.unfold(routed)
    return Solution(edges if of == "edges" else passing_through(problem, edges, sent), engine, "cpu")


def _contract(problem: Problem, searches: Searches, *, insist: bool) -> Contraction | None:
    most_joins = _JOINS_PER_EDGE * len(problem.tail) + _JOINS_ANYWAY
    seconds = _CONTRACTION_SHARE * searches.seconds_each * len(searches.demand.source) + _SECONDS_ANYWAY
    most_work = math.inf if insist else seconds / _SECONDS_PER_WORK
    contraction = contract(problem, searches.demand, most_work=most_work, most_joins=most_joins)
    if contraction is None:
        if insist:
            raise LimitError(
                f"engine 'sweep' needs more than {most_joins:,} shortcuts, since this graph does not contract; "
                "use engine='brandes' or 'auto'"
            )
        log.info("Contraction would not pay on this graph, so betweenness uses Brandes's method")
    return contraction


def _sum_batches(function: Callable[[Any, range], Floats], shared: Searches | Hierarchy, client: Any) -> Floats:
    batches = split_sources(len(shared.demand.source), shared.seconds_each)
    if client is None:
        return sum_on_threads(function, shared, batches)
    from hon_gpu.cluster import sum_on_cluster

    return np.asarray(sum_on_cluster(client, function, shared, batches))
