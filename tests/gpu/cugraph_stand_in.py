"""pylibcugraph's betweenness in NumPy, with the quirks of versions 26.02 to 26.10.

It returns results in a shuffled order, ignores weights but takes their type, counts routes in the ids' type without
a check, knows isolated vertices only from `vertices_array`, and rescales sampled scores of vertices.
"""

from types import ModuleType, SimpleNamespace

import numpy as np

from tests.gpu.cupy_stand_in import DeviceArray


def pylibcugraph(gpu):
    """The module. Its `calls` lists each call as (name, keywords)."""
    module = ModuleType("pylibcugraph")
    module.__version__, module.calls = "stand-in", []

    def expose(function):
        def call(**keywords):
            gpu.check_current()
            module.calls.append((function.__name__, keywords))
            result = function(**keywords)
            if isinstance(result, tuple):
                return tuple(None if part is None else DeviceArray(part, gpu) for part in result)
            return result

        setattr(module, function.__name__, call)

    for function in (ResourceHandle, GraphProperties, SGGraph, betweenness_centrality, edge_betweenness_centrality):
        expose(function)
    return module


class ResourceHandle:
    pass


def GraphProperties(is_symmetric=False, is_multigraph=False):
    return SimpleNamespace(is_symmetric=is_symmetric)


class SGGraph:
    def __init__(
        self,
        resource_handle,
        graph_properties,
        src_or_offset_array,
        dst_or_index_array,
        weight_array=None,
        store_transposed=False,
        renumber=False,
        do_expensive_check=False,
        vertices_array=None,
    ):
        tail, head = src_or_offset_array.read(), dst_or_index_array.read()
        assert len(tail), "cuGraph is not to be trusted with a graph without edges"
        known = np.union1d(tail, head) if vertices_array is None else vertices_array.read()
        shuffler = np.random.default_rng(len(tail))
        self.ids = shuffler.permutation(known)
        self.place = np.full(known.max() + 1, -1)
        self.place[self.ids] = np.arange(len(known))
        order = shuffler.permutation(len(tail))
        self.tail, self.head = self.place[tail[order]], self.place[head[order]]
        self.score_type = np.float32 if weight_array is None else weight_array.dtype
        self.halves = 2 if graph_properties.is_symmetric else 1

    def sources(self, k):
        if k is None:
            return np.arange(len(self.ids))
        # The real library reads the bytes as if they had the ids' type.
        return self.place[k.read().view(self.ids.dtype)]

    def flows(self, sources):
        """The sums over the sources, for vertices and for edges."""
        lanes = np.arange(len(sources))
        steps = np.full((len(self.ids), len(sources)), -1)
        count, passing = np.zeros(steps.shape, self.ids.dtype), np.zeros(steps.shape, self.score_type)
        steps[sources, lanes], count[sources, lanes] = 0, 1
        rounds = []
        while len((used := np.nonzero((steps[self.tail] == len(rounds)) & (steps[self.head] < 0)))[0]):
            edge, lane = used
            rounds.append(used)
            steps[self.head[edge], lane] = len(rounds)
            np.add.at(count, (self.head[edge], lane), count[self.tail[edge], lane])
        edges = np.zeros(len(self.tail), self.score_type)
        with np.errstate(all="ignore"):
            for edge, lane in reversed(rounds):
                before, after = (self.tail[edge], lane), (self.head[edge], lane)
                share = count[before].astype(self.score_type) / count[after].astype(self.score_type)
                share *= 1 + passing[after]
                np.add.at(passing, before, share)
                np.add.at(edges, edge, share)
        passing[sources, lanes] = 0
        return passing.sum(axis=1), edges


def betweenness_centrality(resource_handle, graph, k, random_state, normalized, include_endpoints, do_expensive_check):
    assert not normalized and not include_endpoints, "the stand-in does not model that"
    sources, others = graph.sources(k), len(graph.ids) - 1
    scale = np.full(len(graph.ids), len(sources), graph.score_type)
    if len(sources) != others:
        scale[sources] -= 1
    with np.errstate(all="ignore"):
        return graph.ids, graph.flows(sources)[0] / (scale / others * graph.halves)


def edge_betweenness_centrality(resource_handle, graph, k, random_state, normalized, do_expensive_check):
    assert not normalized, "the stand-in does not model that"
    return graph.ids[graph.tail], graph.ids[graph.head], graph.flows(graph.sources(k))[1] / graph.halves, None
