from collections import Counter

import networkx as nx
import pytest

from hon_gpu.core import hop_counts

GRAPHS = {
    "no edges": nx.empty_graph(3),
    "one full word": nx.complete_graph(64),
    "one past a word": nx.path_graph(65),
    "one past a job": nx.cycle_graph(513),
    "several jobs": nx.gnm_random_graph(1100, 1300, seed=0),
    "grid": nx.grid_2d_graph(13, 17),
    "star": nx.star_graph(200),
    **{f"random {seed}": nx.gnm_random_graph(150, 60 * seed, seed=seed) for seed in range(1, 7)},
}


def plain_hop_counts(graph):
    counts = Counter()
    for source in graph:
        seen, frontier, distance = {source}, {source}, 0
        while frontier := {other for vertex in frontier for other in graph[vertex]} - seen:
            seen |= frontier
            distance += 1
            counts[distance] += len(frontier)
    return counts


@pytest.mark.parametrize("name", GRAPHS)
def test_counts_equal_one_search_for_each_source(name):
    graph, done = GRAPHS[name], []
    matrix = nx.to_scipy_sparse_array(graph)
    counts = hop_counts.count_hops(matrix.indptr, matrix.indices, done.append)
    assert Counter(dict(enumerate(counts.tolist()))) == plain_hop_counts(graph)
    assert sum(done) == len(graph)
