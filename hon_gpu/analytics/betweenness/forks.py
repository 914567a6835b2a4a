"""Vertices with the same ways out share one fork, so that one search serves them all.

States that differ only in their oldest node often lead to the same states. Where a and b both lead to just c and d,
a new vertex x takes over the choice: a → x, b → x and x ⇉ c, d. The moves of a and b are then forced, and fold away.
Each half of a step costs 1 and every other step 2, so the best routes are the same ones. The flow through each vertex
stays as it was, but that on a → c cannot be told from that on b → c.
"""

import numpy as np

from hon_gpu.analytics.betweenness.problem import Problem
from hon_gpu.support.arrays import Ints, offsets


def share_forks(problem: Problem) -> Problem:
    """For a problem whose edges all cost 1. The forks follow its vertices, and are neither sources nor targets."""
    size, tail, head = problem[:3]
    first = offsets(tail, size)
    leader = _first_alike(first, tail, head)
    leads = np.bincount(leader, minlength=size) > 1
    fork, shares = size + leads.cumsum() - 1, leads[leader]

    # A vertex that shares keeps one edge, which leads to its fork. The fork gets the edges of the leader.
    kept = np.flatnonzero(~shares[tail] | (np.arange(len(tail)) == first[tail]))
    handed, own = np.flatnonzero(leads[tail]), tail[kept]
    return problem._replace(
        num_vertices=size + int(leads.sum()),
        tail=np.concatenate([own, fork[tail[handed]]]),
        head=np.concatenate([np.where(shares[own], fork[leader[own]], head[kept]), head[handed]]),
        cost=np.concatenate([2 - shares[own], np.ones_like(handed)]),
    )


def _first_alike(first: Ints, tail: Ints, head: Ints) -> Ints:
    """For each vertex with a choice, the first that lists the same heads. Any other vertex gets itself."""
    degree, leader = np.diff(first), np.arange(len(first) - 1)
    choosing = np.flatnonzero(degree > 1)
    _, earliest, kind = np.unique(_fingerprints(first, head)[choosing], return_index=True, return_inverse=True)
    leader[choosing] = choosing[earliest[kind]]

    # Equal fingerprints prove nothing, so the lists are compared.
    unlike = degree != degree[leader]
    counterpart = np.arange(len(tail)) + np.where(unlike, 0, first[leader] - first[:-1])[tail]
    unlike[tail[head != head[counterpart]]] = True
    return np.where(unlike, np.arange(len(leader)), leader)


def _fingerprints(first: Ints, head: Ints) -> Ints:
    """The sum of a random number for each head. It may wrap around."""
    marks = np.random.default_rng(0).integers(2**63, size=len(first) - 1)
    return np.diff(np.append(0, marks[head].cumsum())[first])
