"""How memory changes a random walk: its entropy rate, and how fast it forgets where it began."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
import torch
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, spsolve

from hon_gpu.errors import LimitError
from hon_gpu.model.jobs import device_job
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.support.arrays import Floats, sum_by
from hon_gpu.support.progress import task

_MOST_DENSE = 400
"""Up to this many states, all eigenvalues are computed."""
_MOST_DENSE_AT_NEED = 2_500
_POWERS = (1, 16, 256, 4096)
_SLOW, _STEPS, _MOST_RHYTHMS = 0.995, 2048, 3
_ROUNDING = 1e-7
"""A repeated eigenvalue of 0 comes out at about the square root of the rounding error."""


@device_job("Diffusion")
def diffusion(model: MultiOrderModel) -> pd.DataFrame:
    """Describe the random walk on each layer, in a row for each order.

    The walk keeps to the layer's largest strongly connected part, whose counts give its transition matrix T.

    Columns:
        states: The size of that part. It is 0, and the rest missing, where the layer has no cycle.
        share: The share of the layer's steps that it holds. Where that is small, the row says little about the trips.
        entropy_rate: -Σ π T log₂ T, in bits a step, with the stationary distribution π.
        second_eigenvalue: |λ₂|, by which the distance from π shrinks with each step. It is 1 for a periodic walk.
        slow_down: ln|λ₂| at order 1, over ln|λ₂| at this order. Above 1, memory slows diffusion. It is missing where
            either walk is periodic, and so never settles.

    >>> import hon_gpu as hon
    >>> model = hon.fit(hon.Paths.from_sequences([list("aabbaab")]), max_order=2)
    >>> diffusion(model)["entropy_rate"].round(3).tolist()
    [1.0, 0.0]
    """
    orders, rows = pd.RangeIndex(1, fitted(model).order(None) + 1, name="order"), []
    with task("Diffusion", len(orders), "layers") as advance:
        for order in orders:
            rows.append(_describe(model.layer(order).to_scipy(), model.device))
            advance(1)
    table = pd.DataFrame(rows, orders, ["states", "share", "entropy_rate", "second_eigenvalue"])
    with np.errstate(divide="ignore", invalid="ignore"):
        decay = np.log(table["second_eigenvalue"].where(table["second_eigenvalue"] < 1))
        return table.assign(slow_down=(decay[1] / decay).mask((decay == decay[1]), 1.0))


def _describe(counts: csr_array, device: torch.device) -> tuple[int, float, float, float]:
    if not counts.nnz or not (part := _largest_part(counts)).nnz:
        return 0, 0.0 if counts.nnz else math.nan, math.nan, math.nan
    size, source = part.shape[0], np.repeat(np.arange(part.shape[0]), np.diff(part.indptr))
    probability = part.data / sum_by(source, part.data, size)[source]
    transitions = csr_array((probability, part.indices, part.indptr), shape=part.shape)
    # The period divides the length of every cycle, and so what each edge adds to the distances from one state.
    distance = dijkstra(part, unweighted=True, indices=0).astype(np.int64)
    if np.gcd.reduce(distance[source] + 1 - distance[part.indices]) > 1:
        stationary, second = _solve_stationary(transitions), 1.0
    else:
        # A long, thin graph mixes too slowly to iterate on, and factorises cheaply.
        is_thin = size > _MOST_DENSE and int(distance.max()) ** 3 >= 10 * size
        found = _near_the_circle(transitions) if is_thin else None
        stationary, second = found or _leading_eigenvalues(transitions, device)
    entropy_rate = 0.0 - float((stationary[source] * probability * np.log2(probability)).sum())
    return size, float(part.sum() / counts.sum()), entropy_rate, second


def _largest_part(counts: csr_array) -> csr_array:
    """The strongly connected part with the most states, and among those the one with the most steps."""
    num_parts, part = connected_components(counts, connection="strong")
    edges = counts.tocoo()
    steps = sum_by(part[edges.row], edges.data * (part[edges.row] == part[edges.col]), num_parts)
    members = np.flatnonzero(part == np.lexsort((steps, np.bincount(part)))[-1])
    return counts[members][:, members]


def _solve_stationary(transitions: csr_array) -> Floats:
    """Solve π = π T with π fixed at the first state, and scale it. Unlike iterating, this serves a periodic walk."""
    rest = transitions[1:, 1:].T
    identity = csr_array((np.ones(rest.shape[0]), (np.arange(rest.shape[0]),) * 2))
    stationary = np.append(1.0, spsolve((identity - rest).tocsc(), transitions[[0], 1:].toarray().ravel()))
    return stationary / stationary.sum()


def _near_the_circle(transitions: csr_array) -> tuple[Floats, float] | None:
    """π and |λ₂| of a slow walk, by shift and invert: near 1, and at each rhythm that outlasts many steps."""
    backward, rng = transitions.T.tocsr(), np.random.default_rng(0)
    start, probe = rng.random(backward.shape[0]), rng.standard_normal(backward.shape[0])
    shares, signal = start, np.empty(_STEPS)
    for step in range(_STEPS):
        shares = backward @ shares
        signal[step] = probe @ shares
    # Its steps, late on, hold only what neither fades nor stands still.
    late = np.diff(signal[_STEPS // 2 - 1 :])
    strength = np.abs(np.fft.rfft(late * np.blackman(len(late)))) / len(late)
    peaks = np.flatnonzero((strength >= np.roll(strength, 1)) & (strength >= np.roll(strength, -1)) & (strength > 1e-6))
    if len(peaks) > _MOST_RHYTHMS and backward.shape[0] <= _MOST_DENSE_AT_NEED:
        return _first_two(*np.linalg.eig(backward.toarray()), 1)
    rhythms = np.exp(2j * np.pi * peaks[np.argsort(-strength[peaks])][:_MOST_RHYTHMS] / len(late))
    try:
        values, vectors = eigs(backward.tocsc(), k=12, sigma=1 + 1e-9, v0=start)
        stationary, second = _first_two(values, vectors, 1)
        for shift in rhythms:
            near = eigs(backward.tocsc().astype(complex), k=6, sigma=shift * (1 + 1e-9), v0=start + 0j)[0]
            second = max(second, float(np.abs(near[np.abs(near - 1) > 1e-10]).max(initial=0.0)))
    except (ArpackError, RuntimeError):
        return None
    return (stationary, second) if second > _SLOW else None


def _leading_eigenvalues(transitions: csr_array, device: torch.device) -> tuple[Floats, float]:
    """π and |λ₂| of an aperiodic walk."""
    if transitions.shape[0] <= _MOST_DENSE:
        power, (values, vectors) = 1, np.linalg.eig(transitions.T.toarray())
    else:
        power, values, vectors = _arnoldi(_stepper(transitions, device), transitions.shape[0])
    return _first_two(values, vectors, power)


def _first_two(values: Floats, vectors: Floats, power: int) -> tuple[Floats, float]:
    first = np.abs(values - 1).argmin()
    stationary, second = np.abs(vectors[:, first]), np.abs(np.delete(values, first)).max(initial=0.0) ** (1 / power)
    return stationary / stationary.sum(), float(second) if second > _ROUNDING else 0.0


def _arnoldi(step: Callable[[Floats, int], Floats], size: int) -> tuple[int, Floats, Floats]:
    """The leading eigenpairs of a power of T. On roads, many eigenvalues crowd near 1, and a power spreads them out."""
    start = np.random.default_rng(0).random(size)
    for power in _POWERS:
        operator = LinearOperator((size, size), lambda shares, power=power: step(shares, power), dtype=np.float64)
        try:
            values, vectors = eigs(operator, k=4, ncv=40, v0=start, maxiter=12, tol=1e-11)
        except ArpackError:
            continue
        if np.abs(values - 1).min() < 1e-8:
            return power, values, vectors
    raise LimitError(f"the second eigenvalue of a walk on {size:,} states did not converge; fit a lower max_order")


def _stepper(transitions: csr_array, device: torch.device) -> Callable[[Floats, int], Floats]:
    """Move a distribution on by some steps."""
    if device.type == "cpu":
        backward = transitions.T.tocsr()

        def step_on_host(shares: Floats, steps: int) -> Floats:
            for _ in range(steps):
                shares = backward @ shares
            return shares

        return step_on_host
    edges = transitions.tocoo()
    source, target = (torch.tensor(end, dtype=torch.int64).to(device) for end in (edges.row, edges.col))
    probability = torch.from_numpy(edges.data).to(device)

    def step_on_device(shares: Floats, steps: int) -> Floats:
        here = torch.tensor(shares).to(device)
        for _ in range(steps):
            here = torch.zeros_like(here).index_add_(0, target, here[source] * probability)
        return here.cpu().numpy()

    return step_on_device
