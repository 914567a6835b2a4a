"""A walker on the multi-order graph, conditioned on where it stops.

h(x, t) is the weight of all walks from state x that stop at node t. It is solved for a few destinations at a time, so
nothing of the size states × destinations is ever held.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from hon_gpu.errors import LimitError
from hon_gpu.routing.walker.elimination import Elimination
from hon_gpu.routing.walker.graph import WalkerGraph
from hon_gpu.routing.walker.lu import SparseLU, edge_products
from hon_gpu.support.arrays import Flags, Floats, Ints, offsets
from hon_gpu.support.jit import THREADS

T = TypeVar("T")

TINY = 1e-250
"""Below this, h may have lost digits to underflow."""
LANES = 32

_MOST_VALUES = 2**23
"""The size of one array of states × lanes, 64 MB."""
_MOST_THREADS = 8
_MOST_RESCALINGS = 64
_TRIAL_SWEEPS = 2_000


@dataclass(frozen=True, eq=False)
class Batch:
    """h for some destinations, each in a lane, and those (state, destination) queries that have a way there."""

    walker: "Walker"
    stop: Floats
    h: Floats
    rows: Ints
    """The queries' positions in the whole list."""
    state: Ints
    lane: Ints
    log_h: Floats
    """ln h of each query. Unlike `h`, `stop` and the walker's weights, it is never rescaled."""

    def edge_volumes(self, trips: Floats) -> Floats:
        """The expected traversals of each edge, by that many trips for each query. The queries must be distinct."""
        graph, visits = self.walker.graph, np.zeros_like(self.h)
        visits[self.state, self.lane] = trips / self.h[self.state, self.lane]
        self.walker.factors.solve(visits, transposed=True)
        return self.walker.weights * edge_products(graph.tail, graph.head, visits, self.h)

    def expected(self, link_values: Floats) -> Floats:
        """For each query, the expected sum of a value of each link that the walk takes."""
        totals = self.walker.factors.solve(self.walker.valued(link_values) @ self.h)
        return np.asarray(totals[self.state, self.lane] / self.h[self.state, self.lane])


class Walker:
    """Steps along each edge with its weight. Nothing is normalised, and weight 0 closes an edge."""

    def __init__(self, graph: WalkerGraph, plan: Elimination, weights: Floats) -> None:
        self.graph, self.plan, self.weights = graph, plan, weights
        self.lanes = int(np.clip(_MOST_VALUES // len(graph), 1, LANES))

    @cached_property
    def factors(self) -> SparseLU:
        return SparseLU(self.plan, self.weights)

    def work(self) -> float:
        """The entries that a solve reads for each destination. It is infinite where solves diverge, or barely don't."""
        return self.factors.work(_TRIAL_SWEEPS)

    def valued(self, link_values: Floats) -> csr_array:
        """The matrix of each edge's weight times its link's value."""
        graph = self.graph
        return csr_array((self.weights * link_values[graph.link], graph.head, self._first_edge), (len(graph),) * 2)

    def solve(
        self,
        anywhere: bool,
        states: Ints,
        destinations: Ints,
        work: Callable[[Batch], T],
        advance: Callable[[float], None] = lambda _: None,
    ) -> Iterator[T]:
        """Yield `work(batch)`, in a fixed order, for batches that cover each query with a way to its destination."""
        stop = self.graph.stop(anywhere)
        can_stop = np.bincount(self.graph.last, stop, minlength=self.graph.offset[0]) > 0
        rows = np.flatnonzero(can_stop[destinations])
        if not len(rows):
            return
        rows = rows[np.argsort(destinations[rows], kind="stable")]
        _, first = np.unique(destinations[rows], return_index=True)
        groups = np.split(rows, first[self.lanes :: self.lanes])
        _ = self.factors

        def run(group: Ints) -> list[T]:
            results = []
            for batch in self._batches(stop, group, states[group], destinations[group]):
                results.append(work(batch))
                advance(len(batch.rows))
            return results

        threads = min(THREADS, _MOST_THREADS)
        pool = ThreadPoolExecutor(threads, thread_name_prefix="hon_gpu")
        try:
            for results in pool.map(run, groups) if len(groups) > 1 else map(run, groups):
                yield from results
        finally:
            pool.shutdown(cancel_futures=True)

    def log_h(self, anywhere: bool, states: Ints, destinations: Ints) -> Floats:
        """ln h of each query, which is -inf only where there is no way."""
        result = np.full(len(states), -np.inf)
        for rows, values in self.solve(anywhere, states, destinations, lambda batch: (batch.rows, batch.log_h)):
            result[rows] = values
        return result

    @cached_property
    def _first_edge(self) -> Ints:
        return offsets(self.graph.tail, len(self.graph))

    def _batches(self, stop: Floats, rows: Ints, state: Ints, destination: Ints) -> Iterator[Batch]:
        targets, lane = np.unique(destination, return_inverse=True)
        stopping = np.flatnonzero(np.isin(self.graph.last, targets, kind="table"))
        h = np.zeros((len(self.graph), len(targets)))
        h[stopping, np.searchsorted(targets, self.graph.last[stopping])] = stop[stopping]
        found = self.factors.solve(h)[state, lane]
        sound = found >= TINY
        if sound.any():
            yield Batch(self, stop, h, rows[sound], state[sound], lane[sound], np.log(found[sound]))
        if sound.all():
            return
        doubtful = ~sound & ((found > 0) | self._underflowed(h)[lane])
        for target in np.unique(destination[doubtful]):
            own = doubtful & (destination == target)
            yield from self._rescaled(np.where(self.graph.last == target, stop, 0), rows[own], state[own])

    def _underflowed(self, h: Floats) -> Flags:
        """For each lane, whether an open edge leads from h = 0 to h > 0. If none does, h = 0 proves "no way"."""
        positive = np.packbits(h > 0, axis=1)
        tail, head = (end[self.weights > 0] for end in (self.graph.tail, self.graph.head))
        missed = positive.take(head, axis=0) & ~positive.take(tail, axis=0)
        if not missed.any():
            return np.zeros(h.shape[1], dtype=bool)
        return np.unpackbits(np.bitwise_or.reduce(missed, axis=0), count=h.shape[1]).astype(bool)

    def _rescaled(self, stop: Floats, rows: Ints, state: Ints) -> Iterator[Batch]:
        """Solve one destination with h(x) scaled by exp φ(x), where φ is the least cost −ln P of stopping there."""
        graph, potential = self.graph, self._least_costs(stop)
        reachable = np.isfinite(potential[state])
        if not reachable.any():
            return
        rows, state = rows[reachable], state[reachable]
        edges = np.flatnonzero((self.weights > 0) & np.isfinite(potential[graph.head]))
        stopping = np.flatnonzero(stop)
        for _ in range(_MOST_RESCALINGS):
            weights, scaled_stop = np.zeros(len(self.weights)), np.zeros(len(graph))
            shift = potential[graph.tail[edges]] - potential[graph.head[edges]]
            weights[edges] = np.exp(np.log(self.weights[edges]) + shift)
            scaled_stop[stopping] = np.exp(np.log(stop[stopping]) + potential[stopping])
            walker = Walker(graph, self.plan, weights)
            if not walker.factors.converges:
                break
            h = walker.factors.solve(scaled_stop[:, None].copy())
            if h.max() <= 1 / TINY:
                log_h = np.log(h[state, 0]) - potential[state]
                yield Batch(walker, scaled_stop, h, rows, state, np.zeros_like(rows), log_h)
                return
            # So many routes are nearly as good as the best that their sum overflows. Take that into φ.
            potential = potential - np.log(h[:, 0].clip(1, 1 / TINY))
        raise LimitError("the number of likely routes to one destination is past the range of float64")

    def _least_costs(self, stop: Floats) -> Floats:
        graph, size = self.graph, len(self.graph)
        edges, stopping = np.flatnonzero(self.weights), np.flatnonzero(stop)
        # A fitted link factor can lift a weight above 1, but a search needs costs of at least 0.
        cost = np.maximum(-np.log(np.concatenate([self.weights[edges], stop[stopping]])), 0)
        sources = np.concatenate([graph.head[edges], np.full(len(stopping), size)])
        backwards = csr_array((cost, (sources, np.concatenate([graph.tail[edges], stopping]))), (size + 1, size + 1))
        return np.asarray(dijkstra(backwards, indices=size)[:size])
