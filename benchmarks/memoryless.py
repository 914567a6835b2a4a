"""Trips that head for a destination, and remember nothing: there is no memory in them to find."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import hon_gpu as hon
from hon_gpu.core.paths import Paths, paths_from_codes, visited_nodes
from hon_gpu.support.arrays import Ints


def logit_trips(
    links: csr_array, origins: Ints, ends: Ints, scale: float, rng: np.random.Generator, planted: Sequence[int] = ()
) -> Paths:
    """Each step goes by its cost plus the least cost from there on, with Gumbel noise of that scale.

    With no noise these are shortest routes. `planted` is a turn of three nodes, which costs 1 less.
    """
    goals, goal = np.unique(ends, return_inverse=True)
    left, degree = dijkstra(links.T, indices=goals), np.diff(links.indptr)
    ways = links.indptr[:-1, None] + np.arange(degree.max())
    is_way = ways < links.indptr[1:, None]
    heads, costs = links.indices[ways * is_way], np.where(is_way, links.data[ways * is_way], np.inf)
    visits = [np.asarray(origins)]
    while len(going := np.flatnonzero((visits[-1] != ends) & (visits[-1] >= 0))):
        here = visits[-1][going]
        cost = costs[here] + left[goal[going, None], heads[here]] - scale * rng.gumbel(size=heads[here].shape)
        if planted and len(visits) > 1:
            cost -= ((visits[-2][going] == planted[0]) & (here == planted[1]))[:, None] & (heads[here] == planted[2])
        visits.append(np.full(len(ends), -1))
        visits[-1][going] = heads[here, cost.argmin(axis=1)]
    table = np.stack(visits, axis=1)
    return paths_from_codes(table[table >= 0], (table >= 0).sum(axis=1), range(links.shape[0]))


def without_memory(paths: Paths, scale: float, rng: np.random.Generator) -> Paths:
    """Trips between the same ends, over the same links, each of which costs about 1."""
    links = hon.fit(paths, max_order=1).layer(1).to_scipy()
    links.data = rng.uniform(0.5, 1.5, links.nnz)
    nodes, stops = visited_nodes(paths).numpy(), paths.lengths.cumsum(0).numpy()
    return logit_trips(links, nodes[stops - paths.lengths.numpy()], nodes[stops - 1], scale, rng)


def grid_trips(
    rng: np.random.Generator,
    trips: int,
    destinations: int,
    scale: float = 0.5,
    side: int = 8,
    planted: Sequence[int] = (),
) -> Paths:
    """On a square grid of two-way roads, whose junction in row r and column c is r × side + c."""
    row, column = np.divmod(np.arange(side * side), side)
    adjacent = np.abs(row[:, None] - row) + np.abs(column[:, None] - column) == 1
    links = csr_array(adjacent * rng.uniform(0.8, 1.2, adjacent.shape))
    ends = rng.choice(rng.choice(side * side, destinations, replace=False), trips)
    return logit_trips(links, rng.integers(side * side, size=trips), ends, scale, rng, planted)
