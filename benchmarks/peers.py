"""Other tools, each set up at its best.

Each function converts the graph, which is not timed, and yields the job to time. A job returns a score per state.
"""

import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np

from benchmarks.layer_graph import EXACT_BITS, IGRAPH_BITS, Floats, LayerGraph
from benchmarks.measure import count_cores, require

ALPHA = 0.85
_MOST_ITERATIONS = 1000
_SHARES_PER_CORE = 2

_in_worker: dict[str, Any] = {}


@contextmanager
def networkx_betweenness(graph: LayerGraph, weighted: bool) -> Iterator[Callable[[], Any]]:
    networkx = require("networkx", "NetworkX")
    converted = _to_networkx(graph, graph.costs(EXACT_BITS) if weighted else None)
    weight = "weight" if weighted else None
    yield lambda: list(networkx.betweenness_centrality(converted, normalized=False, weight=weight).values())


@contextmanager
def networkit_betweenness(graph: LayerGraph, weighted: bool) -> Iterator[Callable[[], Any]]:
    with _networkit_on_all_cores() as networkit:
        converted = _to_networkit(graph, graph.costs(EXACT_BITS) if weighted else None)
        yield lambda: networkit.centrality.Betweenness(converted).run().scores()


@contextmanager
def igraph_betweenness_alone(graph: LayerGraph, weighted: bool) -> Iterator[Callable[[], Any]]:
    """The plain call, which uses one core."""
    converted, costs = to_igraph(graph), graph.costs(IGRAPH_BITS).tolist() if weighted else None
    yield lambda: converted.betweenness(weights=costs)


@contextmanager
def igraph_betweenness(graph: LayerGraph, weighted: bool) -> Iterator[Callable[[], Any]]:
    """igraph has no threads for this, so a process on each core takes a share of the sources."""
    require("igraph")
    cores, context = count_cores(), multiprocessing.get_context("spawn")
    shares = min(_SHARES_PER_CORE * cores, graph.size)
    sources = [range(first, graph.size, shares) for first in range(shares)]
    start = (graph, graph.costs(IGRAPH_BITS) if weighted else None, context.Barrier(cores))
    with ProcessPoolExecutor(cores, context, _start_igraph_worker, start) as pool:
        list(pool.map(_wait_for_other_workers, range(cores)))
        yield lambda: sum(pool.map(_igraph_share, sources))


@contextmanager
def networkx_pagerank(graph: LayerGraph, weighted: bool) -> Iterator[Callable[[float], Any]]:
    """The job takes the L1 change between iterations at which to stop."""
    networkx = require("networkx", "NetworkX")
    converted = _to_networkx(graph, graph.count if weighted else None)
    options = {"alpha": ALPHA, "max_iter": _MOST_ITERATIONS, "weight": "weight" if weighted else None}
    yield lambda change: list(networkx.pagerank(converted, tol=change / graph.size, **options).values())


@contextmanager
def networkit_pagerank(graph: LayerGraph, weighted: bool) -> Iterator[Callable[[float], Any]]:
    with _networkit_on_all_cores() as networkit:
        converted, centrality = _to_networkit(graph, graph.count if weighted else None), networkit.centrality

        def job(change: float) -> Any:
            ranking = centrality.PageRank(converted, ALPHA, change, False, centrality.SinkHandling.DistributeSinks)
            ranking.norm, ranking.maxIterations = centrality.Norm.L1_NORM, _MOST_ITERATIONS
            return ranking.run().scores()

        yield job


@contextmanager
def igraph_pagerank(graph: LayerGraph, weighted: bool) -> Iterator[Callable[[float], Any]]:
    """Its solver, PRPACK, takes no tolerance."""
    converted, counts = to_igraph(graph), graph.count.tolist() if weighted else None
    yield lambda _: converted.pagerank(damping=ALPHA, weights=counts)


def _to_networkx(graph: LayerGraph, weights: Floats | None) -> Any:
    converted = require("networkx", "NetworkX").DiGraph()
    converted.add_nodes_from(range(graph.size))
    ends = graph.tail.tolist(), graph.head.tolist()
    if weights is None:
        converted.add_edges_from(zip(*ends, strict=True))
    else:
        converted.add_weighted_edges_from(zip(*ends, weights.tolist(), strict=True))
    return converted


def _to_networkit(graph: LayerGraph, weights: Floats | None) -> Any:
    converted = require("networkit", "NetworKit").Graph(graph.size, weighted=weights is not None, directed=True)
    given = np.ones(len(graph.tail)) if weights is None else weights
    for edge in zip(graph.tail.tolist(), graph.head.tolist(), given.tolist(), strict=True):
        converted.addEdge(*edge)
    return converted


def to_igraph(graph: LayerGraph) -> Any:
    edges = np.column_stack([graph.tail, graph.head]).tolist()
    return require("igraph").Graph(n=graph.size, edges=edges, directed=True)


@contextmanager
def _networkit_on_all_cores() -> Iterator[Any]:
    networkit = require("networkit", "NetworKit")
    # It may share its OpenMP runtime with torch, whose setting must survive.
    before = networkit.getMaxNumberOfThreads()
    networkit.setNumberOfThreads(count_cores())
    try:
        yield networkit
    finally:
        networkit.setNumberOfThreads(before)


def _start_igraph_worker(graph: LayerGraph, costs: Floats | None, barrier: Any) -> None:
    _in_worker.update(graph=to_igraph(graph), costs=None if costs is None else costs.tolist(), barrier=barrier)


def _wait_for_other_workers(_: int) -> None:
    _in_worker["barrier"].wait()


def _igraph_share(sources: range) -> Floats:
    return np.array(_in_worker["graph"].betweenness(weights=_in_worker["costs"], sources=sources))
