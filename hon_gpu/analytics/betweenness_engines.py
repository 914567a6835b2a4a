"""Which engine solves a betweenness problem, and where it runs."""

import logging
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np
import torch

from hon_gpu.cluster import sum_on_cluster
from hon_gpu.errors import InputError
from hon_gpu.kernels.batches import split_sources, sum_on_threads
from hon_gpu.kernels.brandes import Searches, brandes_batch, plan_searches
from hon_gpu.kernels.demand import Folding
from hon_gpu.kernels.hierarchy import Hierarchy, build_hierarchy
from hon_gpu.kernels.planning import try_contraction
from hon_gpu.kernels.problem import Floats, Problem, passing_through
from hon_gpu.kernels.sweep import sweep_batch

ENGINES = ("auto", "sweep", "brandes", "cugraph")

log = logging.getLogger("hon_gpu")


class Solution(NamedTuple):
    """The flow on each edge and through each vertex. What was not asked for may be empty."""

    edges: Floats
    vertices: Floats
    engine: str
    device: str


def solve(problem: Problem, *, of: Collection[str], engine: str, device: torch.device, client: Any) -> Solution:
    """Find the flows `of` the "edges", the "vertices", or both."""
    if engine == "cugraph":
        raise InputError("engine 'cugraph' needs a model on a CUDA device")
    folding = Folding(problem)
    searches = plan_searches(problem, folding.demand)
    contraction = None if engine == "brandes" else try_contraction(problem, searches, insist=engine == "sweep")
    if contraction is None:
        if engine == "auto":
            log.info("Contraction would not pay on this graph, so betweenness uses Brandes's method")
        engine, routed = "brandes", searches.unpack(_sum_batches(brandes_batch, searches, client))
    else:
        hierarchy, unpacking = build_hierarchy(problem, folding.demand, contraction)
        engine, routed = "sweep", unpacking.unpack(_sum_batches(sweep_batch, hierarchy, client))
    edges, sent = folding.unfold(routed)
    return Solution(edges, passing_through(problem, edges, sent) if "vertices" in of else np.zeros(0), engine, "cpu")


def _sum_batches(function: Callable[[Any, range], Floats], shared: Searches | Hierarchy, client: Any) -> Floats:
    batches = split_sources(len(shared.demand.source), shared.seconds_each)
    return np.asarray(
        sum_on_threads(function, shared, batches)
        if client is None
        else sum_on_cluster(client, function, shared, batches)
    )
