"""Betweenness by cuGraph. It ignores costs and cannot limit the targets, so it serves few problems.

It counts routes in int64 and never checks for overflow, so checks stand before and after it.
"""

from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np
import torch

from hon_gpu.analytics.betweenness.problem import TRIAL_PARTS, Advance, Engine, Problem, Solution
from hon_gpu.errors import LimitError
from hon_gpu.support.arrays import Floats, Ints, first_of_each
from hon_gpu.support.device import first_line, is_out_of_memory
from hon_gpu.support.jit import kernel

# A call cannot be interrupted. For vertices it takes its sources side by side, and for edges one after another.
_CELLS_PER_VERTEX_CALL, _SOURCES_PER_EDGE_CALL = 2**25, 32
MOST_ROUTES = 2.0 ** (63 - 16)
"""Far below the overflow, since only a sample of the sources is tried."""

_SAMPLES = 32
_TOTAL_TOLERANCE = 1e-11


def suits_cugraph(problem: Problem) -> bool:
    return len(problem.targets) == problem.num_vertices and bool((problem.cost == 1).all())


def cugraph_engine(problem: Problem, of: Collection[str], device: torch.device) -> Engine:
    """For the flows `of` the "edges", the "vertices", or both. It raises `LimitError` where route counts overflow."""
    import cupy

    if not suits_cugraph(problem):
        raise ValueError("cuGraph would ignore this problem's costs or targets")
    lengths = {"edges": len(problem.tail), "vertices": problem.num_vertices}
    per_call = {"edges": _SOURCES_PER_EDGE_CALL, "vertices": 1 + _CELLS_PER_VERTEX_CALL // (1 + problem.num_vertices)}

    @cache
    def graph() -> _Cugraph:
        check_routes_fit(problem)
        # cuGraph has its own allocator, which cannot use what torch holds in reserve.
        torch.cuda.empty_cache()
        return _Cugraph(problem, device)

    def add_up(kind: str, sources: Ints, advance: Advance) -> Floats:
        total = np.zeros(lengths[kind] if kind in of else 0)
        if kind not in of or not len(problem.tail):
            return total
        with torch.cuda.device(device), cupy.cuda.Device(device.index):
            for start in range(0, len(sources), per_call[kind]):
                batch = sources[start : start + per_call[kind]]
                scores = graph().on_edges(batch) if kind == "edges" else graph().through_vertices(batch)
                check_scores(scores)
                total += scores
                advance(len(batch) / len(of) / len(problem.sources))
        return total

    def route(sources: Ints, advance: Advance) -> Solution:
        try:
            return Solution(add_up("edges", sources, advance), add_up("vertices", sources, advance))
        except RuntimeError as error:
            if is_out_of_memory(error):
                raise
            raise LimitError(f"cuGraph failed on {device}: {first_line(error)}") from error

    def trial(warm_up: bool) -> float:
        step = max(-(-len(problem.sources) // min(map(per_call.__getitem__, of))), TRIAL_PARTS)
        sources = problem.sources[:1] if warm_up else problem.sources[::step]
        route(sources, lambda share: None)
        return len(sources) / len(problem.sources)

    def solve(group: int, advance: Advance) -> tuple[Solution, str]:
        return route(problem.sources[problem.groups[group].start : problem.groups[group].stop], advance), str(device)

    return Engine("cugraph", device, trial, solve)


def try_cugraph(device: torch.device) -> None:
    """Solve a problem with a known answer, so that a version that fails, or scales otherwise, raises now."""
    tail, head = np.array([[0, 0, 1, 2, 3], [1, 2, 3, 3, 4]])
    problem = Problem(6, tail, head, np.ones_like(tail), np.arange(3), np.arange(6))
    (edges, vertices), _ = cugraph_engine(problem, ("edges", "vertices"), device).solve(0, lambda share: None)
    if not (np.allclose(vertices, [0, 1, 1, 3, 0, 0]) and np.allclose(edges, [2, 2, 3, 3, 3])):
        raise RuntimeError("it gives wrong scores on a small test graph")


class _Cugraph:
    """A problem's graph inside cuGraph, which renumbers it and returns results in an order of its own."""

    def __init__(self, problem: Problem, device: torch.device) -> None:
        import cupy
        import pylibcugraph

        self.cupy, self.library, self.device, self.size = cupy, pylibcugraph, device, problem.num_vertices
        keys = problem.tail * self.size + problem.head
        self.edge_order = np.argsort(keys)
        self.edge_keys = keys[self.edge_order]
        self.handle = pylibcugraph.ResourceHandle()
        # The ids' type is also that of the route counts, and the weights' type that of the scores.
        self.arrays = [self._lend(ids.astype(np.int64)) for ids in (problem.tail, problem.head, np.arange(self.size))]
        self.arrays.append(self._lend(np.ones(len(keys))))
        tail, head, vertices, ones = self.arrays
        self.graph = pylibcugraph.SGGraph(
            resource_handle=self.handle,
            graph_properties=pylibcugraph.GraphProperties(is_symmetric=False, is_multigraph=False),
            src_or_offset_array=tail,
            dst_or_index_array=head,
            weight_array=ones,
            vertices_array=vertices,
            store_transposed=False,
            renumber=True,
            do_expensive_check=False,
        )

    def through_vertices(self, sources: Ints) -> Floats:
        ids, values = self._call(self.library.betweenness_centrality, sources, include_endpoints=False)
        scaled = np.full(self.size, np.nan)
        scaled[ids] = values
        if len(sources) == self.size - 1:
            return scaled
        # cuGraph divides by the share of the other vertices that are sources, which is 0 for a lone source.
        others = np.full(self.size, len(sources))
        others[sources] -= 1
        return np.where(others > 0, scaled, 0.0) * (others / (self.size - 1))

    def on_edges(self, sources: Ints) -> Floats:
        tail, head, values = self._call(self.library.edge_betweenness_centrality, sources)
        scores = np.full(len(self.edge_keys), np.nan)
        scores[self.edge_order[np.searchsorted(self.edge_keys, tail * self.size + head)]] = values
        return scores

    def _call(self, function: Any, sources: Ints, **options: bool) -> list[Any]:
        results = function(
            resource_handle=self.handle,
            graph=self.graph,
            k=self._lend(sources.astype(np.int64)),
            random_state=None,
            normalized=False,
            do_expensive_check=False,
            **options,
        )
        # cuGraph works on a stream of its own, and returns before its last copy is done.
        torch.cuda.synchronize(self.device)
        return [self.cupy.asnumpy(result) for result in results if result is not None]

    def _lend(self, array: Ints | Floats) -> Any:
        """Put an array on the GPU, and hand the tensor's own memory to CuPy."""
        lent = self.cupy.from_dlpack(torch.from_numpy(array).to(self.device).contiguous())
        torch.cuda.synchronize(self.device)
        return lent


def check_routes_fit(problem: Problem) -> None:
    """Look for the pair with the most shortest routes, in float64.

    From each sampled source, take the target with the most routes, and then search back from that for a worse source.
    """
    size = problem.num_vertices
    by_head = np.argsort(problem.head, kind="stable")
    forward = first_of_each(problem.tail, size).astype(np.int64), np.ascontiguousarray(problem.head)
    backward = first_of_each(problem.head, size).astype(np.int64), problem.tail[by_head]
    count, steps, queue = np.empty(size), np.empty(size, np.int64), np.empty(size, np.int64)
    for start in np.random.default_rng(0).permutation(problem.sources)[:_SAMPLES]:
        for first, other in (forward, backward):
            count[:], steps[:] = 0, -1
            _count_routes(first, other, start, count, steps, queue)
            start = count.argmax()
            if count[start] > MOST_ROUTES:
                raise LimitError(
                    f"cuGraph counts routes in 64 bits, and a pair of states has {count[start]:.2g} shortest routes"
                )


def check_scores(scores: Floats) -> None:
    """Each pair adds a whole number of steps to the scores' total. After an overflow, its shares no longer do."""
    total = scores.sum()
    if not np.isfinite(total) or (scores < 0).any() or abs(total - round(total)) > _TOTAL_TOLERANCE * (total + 1):
        raise LimitError("cuGraph's scores do not add up, as happens when its 64-bit count of routes overflows")


@kernel
def _count_routes(first: Ints, other: Ints, start: int, count: Floats, steps: Ints, queue: Ints) -> None:
    count[start], steps[start], queue[0] = 1.0, 0, start
    done, found = 0, 1
    while done < found:
        vertex = queue[done]
        done += 1
        for edge in range(first[vertex], first[vertex + 1]):
            after = other[edge]
            if steps[after] < 0:
                steps[after], queue[found] = steps[vertex] + 1, after
                found += 1
            if steps[after] == steps[vertex] + 1:
                count[after] += count[vertex]
