"""Harmonic closeness in the multi-order graph, from the distances that the kernels of betweenness find."""

import logging
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.analytics.betweenness.cpu import workspace
from hon_gpu.analytics.betweenness.cpu.batches import split_sources, sum_on_threads
from hon_gpu.analytics.betweenness.cpu.brandes import Searches, plan_searches
from hon_gpu.analytics.betweenness.cpu.sweep import is_reached, label_block, rows_of, search_upward
from hon_gpu.analytics.betweenness.distances import Graph, Search, find_distances, forget, new_search
from hon_gpu.analytics.betweenness.engines import is_sparse, try_hierarchy
from hon_gpu.analytics.betweenness.folding import Demand, plain_demand
from hon_gpu.analytics.betweenness.graph import RouteGraph
from hon_gpu.analytics.betweenness.hierarchy import ShortcutHierarchy
from hon_gpu.analytics.betweenness.problem import FAR
from hon_gpu.analytics.betweenness.scores import without_noise
from hon_gpu.model.fitted import fitted
from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.support.arrays import Floats
from hon_gpu.support.checks import check_choice
from hon_gpu.support.device import CPU, stamp
from hon_gpu.support.jit import inline, kernel
from hon_gpu.support.lanes import LANES, store
from hon_gpu.support.progress import task

_DIRECTIONS = ("in", "out")


def closeness(model: MultiOrderModel, *, order: int | None = None, direction: str = "in") -> pd.Series:
    """The harmonic closeness of every node: C(v) = Σ 1 / d(s, v), over all other nodes s.

    d(s, v) is the fewest steps from s to a state that ends in v, through the layers 1 to `order`, and a node that
    cannot reach v adds nothing. `direction="out"` sums 1 / d(v, t) over the targets t instead. It runs on the CPU.

    At order 1, d is two steps from both a and b. Order 2 knows that no trip went from b to d.

    >>> import hon_gpu as hon
    >>> model = hon.fit(hon.Paths.from_sequences([["a", "c", "d"], ["b", "c", "e"]]), max_order=2)
    >>> [float(closeness(model, order=order)["d"]) for order in (1, 2)]
    [2.0, 1.5]
    """
    order, counts = fitted(model).order(order), fitted(model).counts
    check_choice("direction", direction, _DIRECTIONS)
    if model.device != CPU:
        level = logging.INFO if fitted(model).automatic else logging.WARNING
        fitted(model).placement.leave("Closeness", "it has no GPU engine", level)

    graph, size = RouteGraph(counts, order, "nodes"), counts.num_nodes
    problem = graph.problem(np.arange(size), weighted=False)
    # Every pair counts once. So the weights are free to carry each node's number, plus 1, through any renumbering.
    demand = plain_demand(problem)
    demand.source_weight[:] = demand.target_weight[problem.targets] = np.arange(1, size + 1)
    searches = plan_searches(problem, demand)
    contracted = try_hierarchy(problem, searches, hurry=True) if is_sparse(problem) else None
    shared = contracted[0] if contracted else searches

    # The step into a sink is none of the route's.
    add_up = partial(_add_batch, size=size, extra_steps=int(graph.has_sinks))
    with task("Closeness", size, "sources") as advance:
        sums = sum_on_threads(add_up, shared, split_sources(range(size), shared.seconds_each, workspace.LANES), advance)
    scores = pd.Series(without_noise(sums[_DIRECTIONS.index(direction), 1:]), counts.state_index(1), name="closeness")
    return stamp(scores, "sweep" if contracted else "search", CPU)


def _add_batch(shared: ShortcutHierarchy | Searches, batch: range, size: int, extra_steps: int) -> Floats:
    """A row for each direction, and a column for each weight."""
    sums = np.zeros((2, size + 1))
    if isinstance(shared, ShortcutHierarchy):
        _by_sweeps(shared, batch.start, batch.stop, workspace.new_work(shared), extra_steps, sums)
    else:
        search = new_search(len(shared.graph.first) - 1)
        _by_searches(shared.graph, shared.demand, batch.start, batch.stop, search, extra_steps, sums)
    return sums


@kernel
def _by_sweeps(
    hierarchy: ShortcutHierarchy, start: int, stop: int, work: workspace.Work, extra_steps: int, sums: Floats
) -> None:
    demand = hierarchy.demand
    for group in range(start, stop, workspace.LANES):
        end = min(group + workspace.LANES, stop)
        num_met, _ = search_upward(hierarchy, demand.source[group:end], work)
        reaches_top = work.last_twin[0] != 0
        for block in range(len(hierarchy.first_vertex) - 1):
            if is_reached(hierarchy, block, reaches_top, work):
                label_block(hierarchy, block, True, work)
                work.last_twin[block] = 0
                first_row, end_row = rows_of(hierarchy, block, True)
                for row in range(first_row, end_row):
                    target = demand.target_weight[hierarchy.first_vertex[block] + row - first_row]
                    _add_pairs(
                        demand.source_weight[group:end], target, work.dist[row], hierarchy.far, extra_steps, sums
                    )
        for place in range(num_met):
            store(work.dist, work.met[place], workspace.splat(hierarchy.far))


@kernel
def _by_searches(
    graph: Graph, demand: Demand, start: int, stop: int, search: Search, extra_steps: int, sums: Floats
) -> None:
    for group in range(start, stop, LANES):
        end = min(group + LANES, stop)
        num_found = find_distances(graph, demand.source[group:end], search)
        for v in search.found[:num_found]:
            _add_pairs(demand.source_weight[group:end], demand.target_weight[v], search.dist[v], FAR, extra_steps, sums)
        forget(search, num_found)


@inline
def _add_pairs(sources: Floats, target: float, dist: Any, far: Any, extra_steps: int, sums: Floats) -> None:
    if target:
        for lane in range(len(sources)):
            if extra_steps < dist[lane] < far:
                nearness = 1 / (dist[lane] - extra_steps)
                sums[0, int(target)] += nearness
                sums[1, int(sources[lane])] += nearness
