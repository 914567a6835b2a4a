"""Lay a hierarchy out for sweep.cu, and run that on batches of sources."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from hon_gpu.analytics.betweenness.hierarchy import ShortcutHierarchy
from hon_gpu.analytics.betweenness.problem import check_route_counts
from hon_gpu.support.arrays import Floats, Ints, first_of_each, stable_order
from hon_gpu.support.cuda_kernels import LANES, THREADS, Launch, cuda_source, launcher
from hon_gpu.support.jit import kernel

SOURCE = cuda_source("hon_gpu.analytics.betweenness.cuda", "sweep.cu")

_MEMORY_SHARE = 0.8
_GROUPS_PER_MULTIPROCESSOR = 16
"""A few times what one holds at once: that keeps it busy, yet a batch is soon over, so that Ctrl-C works."""
_UPWARD_ROWS = 4096
"""About the most that a group reaches of a road network's upward graph. Where it is more, the batch may be halved."""


class SweepArrays(NamedTuple):
    """A hierarchy as one acyclic graph, in which a free arc leads from each vertex of the upward graph to its twin.

    Each vertex has a row, and the rows are sorted by *depth*, the most arcs on a way to them. So no arc stays within a
    depth, and its rows can be taken all at once. For a → b, a → c and b → c, the depths are 0, 1 and 2.
    """

    arrays: dict[str, NDArray[Any]]
    """What the kernels read, by the names of their parameters. Indices have 32 bits."""
    place_of_arc: Ints
    """Where each arc of the hierarchy stands among the arcs sorted by tail."""
    num_downward: int


def lay_out(hierarchy: ShortcutHierarchy) -> SweepArrays:
    arcs, demand, size = hierarchy.arcs, hierarchy.demand, int(hierarchy.first_vertex[-1])
    turning = np.flatnonzero(hierarchy.twin)
    block = np.searchsorted(hierarchy.first_arc[1:], np.arange(len(arcs)), side="right")
    twins = hierarchy.vertex_in(hierarchy.twin, hierarchy.twin_block)
    tail = np.concatenate([hierarchy.vertex_in(arcs["tail"], block), turning])
    head = np.concatenate([hierarchy.vertex_in(arcs["head"], block), twins[turning]])
    cost, routes = np.append(arcs["cost"], np.zeros_like(turning)), np.append(hierarchy.routes, np.ones(len(turning)))

    depth = np.zeros(size, np.int64)
    _deepen(stable_order(tail), tail, head, depth)
    vertex = stable_order(depth)
    row = _inverse(vertex)
    tail, head = row[tail], row[head]
    by_head, by_tail = stable_order(head), stable_order(tail)
    indices = {
        "depth_of": depth[vertex],
        "first_row": first_of_each(depth, 0 if not size else int(depth.max()) + 1),
        "first_in": first_of_each(head, size),
        "tail": tail[by_head],
        "first_out": first_of_each(tail, size),
        "head": head[by_tail],
        "source": row[demand.source],
        "first_exclusion": demand.first_exclusion,
        "excluded_target": row[demand.excluded_target],
    }
    numbers = {
        "cost_in": cost[by_head],
        "routes_in": routes[by_head],
        "cost_out": cost[by_tail],
        "routes_out": routes[by_tail],
        "source_weight": demand.source_weight,
        "target_weight": demand.target_weight[vertex],
        "excluded_amount": demand.excluded_amount,
    }
    arrays = {name: values.astype(np.int32) for name, values in indices.items()} | numbers
    return SweepArrays(arrays, _inverse(by_tail)[: len(arcs)], size - len(hierarchy.twin))


def _inverse(order: Ints) -> Ints:
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    return place


@kernel
def _deepen(arcs_in_order: Ints, tail: Ints, head: Ints, depth: Ints) -> None:
    for arc in arcs_in_order:
        depth[head[arc]] = max(depth[head[arc]], depth[tail[arc]] + 1)


class CudaSweep:
    """A layout on a GPU. It raises `torch.OutOfMemoryError` if that, or even one group of sources, does not fit."""

    def __init__(self, layout: SweepArrays, device: torch.device, groups: Sequence[range] = ()) -> None:
        """With several `groups` of sources, each is padded to whole blocks, so that they can run side by side."""
        self.layout, self.device, self.groups, arrays = layout, device, groups, layout.arrays
        self.starts = np.cumsum([0, *(-(-len(group) // LANES) * LANES for group in groups)]).tolist()
        if len(groups) > 1:
            arrays = arrays | _padded(arrays, groups, self.starts)
        self.graph = SimpleNamespace(**{name: torch.tensor(part).to(device) for name, part in arrays.items()})
        self.depths, self.rows, self.arcs = (
            len(self.graph.first_row) - 1,
            len(self.graph.depth_of),
            len(self.graph.head),
        )

    def batch_size(self) -> int:
        """The sources that fill the GPU's multiprocessors, or else its free memory."""
        held = torch.cuda.memory_reserved(self.device) - torch.cuda.memory_allocated(self.device)
        free = int(_MEMORY_SHARE * (torch.cuda.mem_get_info(self.device)[0] + held))
        places = min(self.rows, self.layout.num_downward + _UPWARD_ROWS)
        group_bytes = 8 * (2 * LANES * places + self.rows + self.arcs + self.depths + 1)
        busy = _GROUPS_PER_MULTIPROCESSOR * torch.cuda.get_device_properties(self.device).multi_processor_count
        return LANES * max(1, min(free // group_bytes, int(busy)))

    def add_up(self, sources: range, advance: Callable[[int], None] = lambda done: None) -> Floats:
        """What `sweep_batch` gives for these sources. Its bits do not depend on the size of the batches."""
        (arcs,), sent = self._run([sources], advance)
        return check_route_counts(np.append(arcs, sent))

    def add_up_groups(self, advance: Callable[[int], None] = lambda done: None) -> list[Floats]:
        """`add_up` of each of the groups."""
        arcs, sent = self._run([range(*ends) for ends in pairwise(self.starts)], advance)
        sums = np.hstack([arcs, np.zeros((len(arcs), len(self.layout.arrays["source"])))])
        for own, group, start in zip(sums[:, arcs.shape[1] :], self.groups, self.starts, strict=False):
            own[group.start : group.stop] = sent[start : start + len(group)]
        return list(check_route_counts(sums))

    def _run(self, runs: list[range], advance: Callable[[int], None]) -> tuple[Floats, Floats]:
        """The flows on the arcs for each run of sources, which adjoin, and what each source sends."""
        with launcher(SOURCE, self.device) as launch:
            sums = torch.zeros(len(runs) * self.arcs + len(self.graph.source), dtype=torch.float64, device=self.device)
            sources, size, queued = range(runs[0].start, runs[-1].stop), self.batch_size(), 0
            while sources:
                try:
                    self._queue(sources[:size], runs, sums, launch)
                except torch.OutOfMemoryError:
                    # The rows were more than foreseen, another process has taken the memory, or it is in pieces.
                    if min(size, len(sources)) <= LANES:
                        raise
                    size = LANES * (-(-min(size, len(sources)) // LANES) // 2)
                    continue
                # Queueing a batch has waited for the one before.
                advance(queued)
                queued, sources = len(sources[:size]), sources[size:]
            arcs, sent = np.split(sums.cpu().numpy(), [len(runs) * self.arcs])
            advance(queued)
        return arcs.reshape(len(runs), self.arcs)[:, self.layout.place_of_arc], sent

    def _queue(self, batch: range, runs: list[range], sums: Tensor, launch: Launch) -> None:
        """The host waits once, to learn how many rows the tables need. `sums` changes only if all has fitted."""
        graph, groups, own = self.graph, -(-len(batch) // LANES), slice(batch.start, batch.stop)

        def table(width: int, kind: torch.dtype, make: Callable[..., Tensor] = torch.empty) -> Tensor:
            return make((groups, width), dtype=kind, device=self.device)

        shape, source = (self.depths, self.rows, len(batch)), graph.source[own]
        place, sizes = table(self.rows, torch.int32, torch.zeros), table(self.depths, torch.int32, torch.zeros)
        lists = (place, sizes, table(self.rows, torch.int32))
        launch(
            "list_rows", groups, *shape, source, graph.depth_of, graph.first_row, graph.first_out, graph.head, *lists
        )
        places = int(sizes.sum(dim=1).max())

        labels = (table(places * LANES, torch.int64), table(places * LANES, torch.float64))
        flows, rows = table(self.arcs, torch.float64, torch.zeros), (source, graph.first_row, *lists)
        arcs_in = (graph.first_in, graph.tail, graph.cost_in, graph.routes_in)
        arcs_out = (graph.first_out, graph.head, graph.cost_out, graph.routes_out)
        demand = (graph.source_weight[own], graph.target_weight, graph.first_exclusion[batch.start :])
        excluded, sent = (graph.excluded_target, graph.excluded_amount), sums[len(runs) * self.arcs :][own]
        launch("count_routes", groups, *shape, places, *rows, *arcs_in, *labels)
        launch(
            "accumulate", groups, *shape, places, self.arcs, *rows, *arcs_out, *demand, *excluded, *labels, flows, sent
        )
        for number, run in enumerate(runs):
            first, stop = (-(-max(end - batch.start, 0) // LANES) for end in (run.start, run.stop))
            if len(blocks := flows[first:stop]):
                launch(
                    "add_flows", -(-self.arcs // THREADS), self.arcs, len(blocks), blocks, sums[number * self.arcs :]
                )


def _padded(arrays: dict[str, NDArray[Any]], groups: Sequence[range], starts: list[int]) -> dict[str, NDArray[Any]]:
    """The sources, with each group at its start. Those that fill the gaps send nothing."""
    wanted = np.concatenate([one.start + np.arange(size) for one, size in zip(groups, np.diff(starts), strict=True)])
    stop = np.repeat([group.stop for group in groups], np.diff(starts))
    return {
        "source": arrays["source"][np.minimum(wanted, stop - 1)],
        "source_weight": arrays["source_weight"][np.minimum(wanted, stop - 1)] * (wanted < stop),
        "first_exclusion": arrays["first_exclusion"][np.append(np.minimum(wanted, stop), groups[-1].stop)],
    }


def try_launch(device: torch.device) -> None:
    """Compile the kernels and launch one on no work, so that whatever is amiss with CuPy raises now."""
    with launcher(SOURCE, device) as launch:
        nothing = torch.zeros(1, dtype=torch.float64, device=device)
        launch("add_flows", 1, 0, 0, nothing, nothing)
        torch.cuda.synchronize(device)
