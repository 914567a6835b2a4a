"""Brandes's method, one search from each source, for graphs that do not contract."""

from typing import NamedTuple

import numpy as np

from hon_gpu.kernels.demand import Demand, Flows
from hon_gpu.kernels.heap import empty_heap, pop, push
from hon_gpu.kernels.jit import kernel
from hon_gpu.kernels.problem import FAR, Floats, Indices, Ints, Problem, check_route_counts, first_of_each


class Searches(NamedTuple):
    """All that a batch of searches needs."""

    first_out: Indices
    tail: Indices
    head: Indices
    cost: Ints
    uniform: bool
    """Whether all edges cost the same, so that a plain queue can stand in for the heap."""
    demand: Demand

    @property
    def seconds_each(self) -> float:
        """A rough time for one source, to choose the engine and the size of batches."""
        return 1e-9 * (len(self.first_out) * (15 if self.uniform else 50) + 2 * len(self.head))

    def unpack(self, sums: Floats) -> Flows:
        """Turn the sum of all batches into flows."""
        return Flows(sums[: len(self.head)], sums[len(self.head) :])


def plan_searches(problem: Problem, demand: Demand) -> Searches:
    first_out = first_of_each(problem.tail, problem.num_vertices)
    uniform = bool((problem.cost == problem.cost[:1]).all())
    return Searches(
        first_out, problem.tail.astype(np.uint32), problem.head.astype(np.uint32), problem.cost, uniform, demand
    )


def brandes_batch(searches: Searches, batch: range) -> Floats:
    """The flows of these sources of the demand: on each edge, and then what each vertex sent."""
    num_vertices, num_edges = len(searches.first_out) - 1, len(searches.head)
    sums = np.zeros(num_edges + num_vertices)
    _search(
        *searches[:-1],
        *searches.demand,
        batch.start,
        batch.stop,
        np.full(num_vertices, FAR),
        np.empty(num_vertices),
        np.zeros(num_vertices),
        empty_heap(num_edges + 1),
        np.empty(num_vertices + 1, np.uint32),
        np.empty(num_edges + 1, np.uint32),
        sums[:num_edges],
        sums[num_edges:],
    )
    return check_route_counts(sums)


@kernel
def _search(
    first_out: Indices,
    tail: Indices,
    head: Indices,
    cost: Ints,
    uniform: bool,
    source: Indices,
    source_weight: Floats,
    target_weight: Floats,
    first_cut: Indices,
    cut_target: Indices,
    cut_amount: Floats,
    start: int,
    stop: int,
    dist: Ints,
    count: Floats,
    pull: Floats,
    heap: Ints,
    found: Indices,
    used: Indices,
    flow: Floats,
    sent: Floats,
) -> None:
    """`count` is the number of best routes to a vertex, and `pull` the flow that each of them carries."""
    for i in range(start, stop):
        origin = source[i]
        dist[origin], count[origin], found[0] = 0, 1.0, origin
        push(heap, 0, 0, origin)
        num_found, num_used, waiting = 1, 0, 1
        while waiting:
            if uniform:
                vertex = found[num_found - waiting]
                here = dist[vertex]
            else:
                here, item = pop(heap, waiting)
                vertex = np.uint32(item)
            waiting -= 1
            if here > dist[vertex]:
                continue
            # Picking out the useful edges first keeps the unpredictable branches out of the long loop.
            newly_used = num_used
            for edge in range(first_out[vertex], first_out[vertex + 1]):
                used[np.uint64(num_used)] = edge
                num_used += here + cost[np.uint64(edge)] <= dist[head[np.uint64(edge)]]
            for position in range(newly_used, num_used):
                useful = used[position]
                after, via = head[useful], here + cost[useful]
                if via == dist[after]:
                    count[after] += count[vertex]
                    continue
                found[num_found] = after
                num_found += dist[after] == FAR
                dist[after], count[after] = via, count[vertex]
                if not uniform:
                    push(heap, waiting, via, after)
                waiting += 1

        for cut in range(first_cut[i], first_cut[i + 1]):
            pull[cut_target[cut]] -= cut_amount[cut]
        overflow = 0.0
        for position in range(num_found):
            vertex = found[position]
            pull[vertex] = (pull[vertex] + source_weight[i] * target_weight[vertex]) / count[vertex]
            overflow += 0.0 * count[vertex]
        for position in range(num_used - 1, -1, -1):
            useful = used[position]
            before, after = tail[useful], head[useful]
            share = pull[after] * (dist[before] + cost[useful] == dist[after])
            pull[before] += share
            flow[useful] += share * count[before]
        sent[origin] = pull[origin] + overflow

        for position in range(num_found):
            dist[found[position]], pull[found[position]] = FAR, 0.0
        for cut in range(first_cut[i], first_cut[i + 1]):
            pull[cut_target[cut]] = 0.0
