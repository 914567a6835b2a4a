import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from hon_gpu.analytics.betweenness.distances import Graph, distance_table
from hon_gpu.analytics.betweenness.problem import FAR


def test_the_table_equals_dijkstras():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        size = rng.integers(1, 40)
        costs = csr_array(rng.integers(1, 9, (size, size)) * (rng.random((size, size)) < rng.uniform(0, 0.3)))
        table = distance_table(Graph(costs.indptr.astype(np.uint32), costs.indices.astype(np.uint32), costs.data))
        np.testing.assert_array_equal(np.where(table == FAR, np.inf, table), dijkstra(costs))
