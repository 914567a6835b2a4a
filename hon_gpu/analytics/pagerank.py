"""Higher-order PageRank: by sparse power iteration on a GPU, and by Gauss-Seidel sweeps on the CPU."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hon_gpu.analytics.gauss_seidel import gauss_seidel
from hon_gpu.core.ids import examples, find
from hon_gpu.core.windows import WindowCounts
from hon_gpu.errors import InputError, LimitError
from hon_gpu.model.fitted import fitted
from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.model.state_graph import project
from hon_gpu.support.arrays import Floats, sum_by
from hon_gpu.support.checks import check_choice, check_flag, check_share
from hon_gpu.support.device import CPU, stamp
from hon_gpu.support.log import log

TOLERANCE = 1e-10
"""The L1 distance to the exact scores, at most."""
MAX_ITERATIONS = 100_000

# Unlike a power iteration, sweeps give symmetric states unequal errors. This keeps those below what `compare` ties.
_SWEEP_TOLERANCE = 1e-12
_TRIAL_TOLERANCE = 1e-2
_TOY_EDGES, _TOY_ALPHA = 50, 0.9
"""A first try should not wait for the sweeps to compile. Up to this alpha, power iteration is soon done."""
_CPU_SECONDS_PER_EDGE = 1e-7


def pagerank(
    model: MultiOrderModel,
    *,
    order: int | None = None,
    weighted: bool = True,
    alpha: float = 0.85,
    projection: str | None = "last",
    personalization: Mapping[Any, float] | pd.Series | None = None,
) -> pd.Series:
    """Where a walker with memory spends its time: x = alpha Pᵀ x + (1 - alpha |Pᵀ x|) v.

    The walker follows an edge of layer `order` with probability `alpha`, by the counts or, with `weighted=False`,
    evenly. Otherwise, and where there is no way out, it jumps to any state. The states' scores sum to 1, and
    `projection` gives them to the "last" node of each state, to the "first", or evenly to "all"; None keeps the states.

    `personalization` gives the weights v of the jumps, by node id or by state (a tuple of `order` ids). A node's weight
    is shared evenly by the states that end in it. What is not named gets no jumps.

    >>> import hon_gpu as hon
    >>> model = hon.fit(hon.Paths.from_sequences([["a", "c", "d"], ["b", "c", "e"]]), max_order=2)
    >>> pagerank(model).round(3).to_dict()
    {'a': 0.0, 'b': 0.0, 'c': 0.351, 'd': 0.325, 'e': 0.325}
    >>> pagerank(model, order=1, alpha=0.5, personalization={"c": 1}).round(3).to_dict()
    {'a': 0.0, 'b': 0.0, 'c': 0.667, 'd': 0.167, 'e': 0.167}
    """
    order, counts, placement = fitted(model).order(order), fitted(model).counts, fitted(model).placement
    check_flag("weighted", weighted)
    alpha = check_share("alpha", alpha, allow_zero=True)
    check_choice("projection", projection, ("last", "first", "all", None))
    jump = np.ones(counts.num_windows(order)) if personalization is None else _jumps(counts, order, personalization)

    toy = counts.num_windows(order + 1) <= _TOY_EDGES and alpha <= _TOY_ALPHA

    def stationary(device: torch.device, tolerance: float) -> Tensor:
        if not len(jump):
            return torch.zeros(0, dtype=torch.float64, device=device)
        if device == CPU and not toy:
            return _by_sweeps(counts, order, weighted, alpha, jump, tolerance)
        transitions = _transitions(counts.to(device), order, weighted, alpha)
        return _by_power_iteration(transitions, alpha, torch.from_numpy(jump).to(device), tolerance)

    def trial(device: torch.device) -> float:
        return len(stationary(device, _TRIAL_TOLERANCE))

    def rank(device: torch.device) -> pd.Series:
        scores, here = stationary(device, _SWEEP_TOLERANCE if device == CPU else TOLERANCE), counts.to(device)
        if projection is not None:
            scores = project(here, {order: scores}, 1, projection)
        index = here.state_index(order if projection is None else 1)
        result = pd.Series(scores.cpu().numpy(), index=index, name="pagerank", copy=False)
        return stamp(result, "gauss-seidel" if device == CPU and not toy else "torch", device)

    cpu_seconds = _CPU_SECONDS_PER_EDGE * counts.num_windows(order + 1)
    return placement.run("PageRank", rank, placement.choose("PageRank", cpu_seconds, trial))


def _jumps(counts: WindowCounts, order: int, personalization: Any) -> Floats:
    """The weight of the jumps to each state."""
    if not isinstance(personalization, Mapping | pd.Series) or not len(personalization):
        raise InputError("personalization must be a dict or a Series that gives weights to node ids or to states")
    keys, given = zip(*personalization.items(), strict=True)
    weights = pd.to_numeric(pd.Series(given, dtype=object), errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if (wrong := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))).size:
        where = examples(keys[place] for place in wrong)
        raise InputError(f"personalization must be finite and not negative, but is not at {where}")
    places, last = find(keys, counts.node_ids), counts.windows(order).last.cpu().numpy()
    by_state = places.max() < 0 and all(isinstance(key, tuple) and len(key) == order for key in keys)
    if by_state:
        nodes = find([node for key in keys for node in key], counts.node_ids).reshape(-1, order)
        states, *later = torch.from_numpy(nodes).to(counts.device).unbind(1)
        for size, node in enumerate(later, 2):
            states = counts.extend(size, states, node)
        places = states.cpu().numpy()
    if (unknown := np.flatnonzero(places < 0)).size:
        kind = f"state of layer {order}" if by_state else "node of the model"
        raise InputError(f"personalization names what is no {kind}: {examples(keys[place] for place in unknown)}")

    jump = sum_by(places, weights / (weights.max() or 1), len(last) if by_state else counts.num_nodes)
    sharing = np.ones(len(jump)) if by_state else np.bincount(last, minlength=len(jump))
    if not jump[sharing > 0].any():
        raise InputError(
            f"personalization gives no weight to any state of layer {order}, where a node's weight goes to the states "
            "that end in it; name states or other nodes, or use a lower order"
        )
    if (lost := np.flatnonzero((jump > 0) & (sharing == 0))).size:
        log.warning(
            "No state of layer %d ends in %s, so PageRank makes no jumps there", order, examples(counts.node_ids[lost])
        )
    jump = jump if by_state else jump[last] / sharing[last]
    return np.asarray(jump / jump.max())


def _by_sweeps(
    counts: WindowCounts, order: int, weighted: bool, alpha: float, jump: Floats, tolerance: float
) -> Tensor:
    edges = counts.windows(order + 1)
    tail, head = (np.ascontiguousarray(ends.cpu().numpy()) for ends in (edges.prefix, edges.suffix))
    weight = np.ascontiguousarray(edges.count.cpu().numpy()) if weighted else np.ones(len(tail))
    scores = gauss_seidel(tail, head, weight, jump, alpha, tolerance, MAX_ITERATIONS)
    if scores is None:
        raise _no_convergence(alpha)
    return torch.from_numpy(scores)


def _transitions(counts: WindowCounts, order: int, weighted: bool, alpha: float) -> Tensor:
    """alpha × the transposed transition matrix, in CSR form."""
    edges, size = counts.windows(order + 1), counts.num_windows(order)
    probabilities = counts.shares(order + 1, None if weighted else torch.ones_like(edges.count))
    index_type = torch.int32 if max(size, len(edges)) < 2**31 else torch.int64
    by_target = torch.argsort(edges.suffix.to(index_type), stable=True)
    row_starts = torch.bincount(edges.suffix + 1, minlength=size + 1).cumsum(0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse (CSR tensor support is in beta|invariant checks are implicitly)")
        return torch.sparse_csr_tensor(
            row_starts.to(index_type),
            edges.prefix[by_target].to(index_type),
            alpha * probabilities[by_target],
            size=(size, size),
            device=counts.device,
            check_invariants=False,
        )


def _by_power_iteration(transitions: Tensor, alpha: float, jump: Tensor, tolerance: float) -> Tensor:
    """Iterate y ← jump + transitions @ y, and scale y to sum to 1.

    All jumps land alike, so they only scale the solution, and an iteration is one sparse product. y only grows, and
    what it still lacks is at most alpha / (1 - alpha) times its last growth. Scaling at most doubles that error.
    """
    if alpha == 0:
        return jump / jump.sum()
    # A GPU would have to stop and wait for each check, so it runs the number that always suffices and checks once.
    sufficient = math.ceil(math.log(tolerance / 4) / math.log(alpha))
    scores, previous = jump.clone(), jump.clone()
    for _ in range(min(sufficient, MAX_ITERATIONS)):
        scores, previous = torch.addmv(jump, transitions, scores, out=previous), scores
    total = scores.sum()
    if not bool(2 * alpha * (scores - previous).abs_().sum() <= (1 - alpha) * tolerance * total):
        raise _no_convergence(alpha)
    return scores / total


def _no_convergence(alpha: float) -> LimitError:
    return LimitError(
        f"PageRank did not converge to {TOLERANCE:g} in {MAX_ITERATIONS:,} iterations; alpha={alpha} is too near 1"
    )
