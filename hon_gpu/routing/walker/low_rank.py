"""The effect of a small closure on every pair, from the open network's factors.

Closing a link removes the edges into a few states, so it changes P by a matrix of low rank, U Eᵀ. With G = (I − P)⁻¹,
the Woodbury identity gives the weight that a pair loses: A[origin] (I + Eᵀ A)⁻¹ b[destination], where A = G U and
b = Eᵀ G stop. That takes solves for each of those states, not for each destination. A route's length is the derivative
of its log weight when each link's weight is multiplied by exp(ε × length), so lengths follow by the product rule.
"""

import numpy as np
from scipy.sparse import csc_array, csr_array

from hon_gpu.routing.walker.lu import edge_products
from hon_gpu.routing.walker.step_graph import WalkerDemand
from hon_gpu.routing.walker.walker import TINY, Walker
from hon_gpu.support.arrays import Flags, Floats

_ROUNDING, _ACCURACY = 1e-15, 1e-9
_MOST_VALUES = 2**22


def low_rank_harm(
    walker: Walker, anywhere: bool, closed: Flags, lengths: Floats, pairs: WalkerDemand, log_h: Floats, expected: Floats
) -> tuple[Flags, Floats, Floats]:
    """Return (whether the answer is sound, the share affected, one trip's extra length) for each pair.

    `log_h` and the `expected` lengths are those of the open walker. The identity subtracts, so it is not sound for a
    pair that loses nearly all of its routes. It is tried for none where routing them again would be quicker.
    """
    graph = walker.graph
    edges = np.flatnonzero(closed[graph.link])
    heads, column = np.unique(graph.head[edges], return_inverse=True)
    size, nodes, rank = len(graph), int(graph.offset[0]), len(heads)
    nothing = np.zeros(len(pairs))
    if not rank or not _is_worthwhile(rank, nodes, len(np.unique(pairs.destination))):
        return np.full(len(pairs), not rank), nothing, nothing

    removed, d_removed = (
        csc_array((walker.weights[edges] * factor, (graph.tail[edges], column)), (size, rank))
        for factor in (1.0, lengths[graph.link[edges]])
    )
    entered = csc_array((np.ones(rank), (heads, np.arange(rank))), (size, rank))
    stops = csr_array((graph.stop(anywhere), (graph.last, np.arange(size))), (nodes, size))
    d_steps, solve = walker.valued(lengths), walker.factors.solve
    kept = np.concatenate([graph.state_at[:nodes], heads])
    blocks = []
    for first in range(0, rank, walker.lanes):
        lanes = slice(first, first + walker.lanes)
        towards = solve(removed[:, lanes].toarray(order="C"))
        d_towards = solve(d_steps @ towards + d_removed[:, lanes].toarray(order="C"))
        onwards = solve(entered[:, lanes].toarray(order="C"), transposed=True)
        d_onwards = solve(d_steps.T @ onwards, transposed=True)
        blocks.append((towards[kept], d_towards[kept], stops @ onwards, stops @ d_onwards))
    a, d_a, b, d_b = (np.hstack(parts) for parts in zip(*blocks, strict=True))

    inverse = np.linalg.inv(np.eye(rank) + a[nodes:])
    onward = b @ inverse.T
    d_onward = (d_b - onward @ d_a[nodes:].T) @ inverse.T
    h = np.exp(log_h).clip(min=TINY)

    def per_pair(left: Floats, right: Floats) -> Floats:
        return edge_products(pairs.origin, pairs.destination, left, right) / h

    share, d_share = per_pair(a, onward), per_pair(d_a, onward) + per_pair(a, d_onward)
    error = _ROUNDING * (1 + a.sum(axis=1)[pairs.origin] * b.sum(axis=1)[pairs.destination] / h)
    sound = (h > TINY) & (error < _ACCURACY * (1 - share))
    share, d_share = np.where(sound, share.clip(min=0), 0), np.where(sound, d_share, 0)
    return sound, share, (expected * share - d_share) / (1 - share)


def _is_worthwhile(rank: int, nodes: int, destinations: int) -> bool:
    return 2 * rank < destinations and rank * nodes <= _MOST_VALUES
