import networkx as nx
import numpy as np
import pytest

from hon_gpu.routing import screening


@pytest.mark.parametrize("backwards", [1, 5, 500])
@pytest.mark.parametrize("seed", range(4))
def test_bypasses_are_the_cheapest_ways_without_the_link(seed, backwards, monkeypatch):
    monkeypatch.setattr(screening, "_SETTLED_BACKWARDS", backwards)
    monkeypatch.setattr(screening, "_SEARCHES_A_CALL", 7)
    rng = np.random.default_rng(seed)
    (tail, head), cost = rng.integers(25, size=(2, 60)), rng.integers(1, 9, 60)
    found = screening.bypass_costs(25, tail, head, cost, np.column_stack([tail, head, tail, head]))
    for start, end, ours in zip(tail, head, found, strict=True):
        graph = nx.MultiDiGraph()
        graph.add_nodes_from(range(25))
        graph.add_weighted_edges_from(link for link in zip(tail, head, cost, strict=True) if link[:2] != (start, end))
        assert max(ours, -1) == nx.single_source_dijkstra_path_length(graph, start).get(end, -1)
