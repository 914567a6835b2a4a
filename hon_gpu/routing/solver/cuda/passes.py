"""Factorise, label and load on a GPU, by the kernels of passes.cu. Nothing returns to the host before a pass ends."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from hon_gpu.routing.solver.cuda.layout import DevicePairs, DeviceTree
from hon_gpu.routing.solver.elimination_tree import IN, OUT
from hon_gpu.support.arrays import Floats
from hon_gpu.support.cuda_kernels import LANES, THREADS, Launch, cuda_source, launcher, library_obstacle

SOURCE = cuda_source("hon_gpu.routing.solver.cuda", "passes.cu")


def cupy_obstacle(device: torch.device) -> str | None:
    return library_obstacle("CuPy", _try_launch, device)


def _try_launch(device: torch.device) -> None:
    with launcher(SOURCE, device) as launch:
        numbers = torch.zeros(1, dtype=torch.float64, device=device)
        launch("meet", 1, 0, 0, 0, 0, numbers.int(), numbers, numbers)
        torch.cuda.synchronize(device)


class DeviceFactors:
    """`values` are those of `Factors`, as [side, slot, part]. With `slopes` there is a second part, the derivative."""

    def __init__(self, tree: DeviceTree, log_weights: Floats, slopes: Floats | None = None) -> None:
        self.tree, self.sloped, own = tree, slopes is not None, tree.start[:-1]
        self.weights = weights = torch.tensor(log_weights).to(tree.device).exp()
        if slopes is not None:
            weights = torch.complex(weights, weights * torch.tensor(slopes).to(tree.device))
        values = weights.new_zeros(2 * tree.slots).index_add_(0, tree.edge_entry, weights).view(2, -1)
        self.values = torch.view_as_real(values) if self.sloped else values[:, :, None]
        reach = self.weights.new_ones(2, tree.size)
        fixed = self.sloped, tree.slots, tree.size, tree.listed, tree.lower, tree.start, tree.upper, tree.level
        with launcher(SOURCE, tree.device) as launch:
            for first, count in reversed(tree.depths):
                launch("eliminate", _blocks(count), first, count, *fixed, self.values, reach)
        loops = values[OUT, own]
        self.repeats = 1 / (1 - loops)
        values *= self.repeats[tree.lower[: tree.slots]]
        values[OUT, own], values[IN, own] = self.repeats, 1
        self._converges, self._all_walks = (loops.real < 1).all(), (reach.prod(0) * self.repeats.real).sum()

    def all_walks(self) -> float:
        """What they weigh together, which is infinite where the sums diverge. Waits for the device."""
        return float(self._all_walks.masked_fill(~self._converges, np.inf))

    def edge_volumes(self, slopes: Tensor, launch: Launch) -> Tensor:
        """From the derivatives by the values, those by the edges' log weights. Overwrites `slopes`."""
        tree = self.tree
        slopes[tree.start[:-1]] *= self.repeats**2
        fixed = tree.slots, tree.listed, tree.lower, tree.start, tree.upper, tree.level, self.values, slopes
        for first, count in tree.depths:
            launch("restore", _blocks(count), first, count, *fixed)
        return slopes[tree.edge_entry] * self.weights


def run_pass(
    factors: DeviceFactors, pairs: DevicePairs, trips: Floats | None, smallest: float, advance: Callable[[float], None]
) -> tuple[np.ndarray, Floats]:
    """The pairs' sums, and the edges' volumes. `advance` is told of shares of the pass as they are queued.

    The hubs do not depend on each other, so a card with little memory takes a few at a time.
    """
    tree, new, count, parts = factors.tree, factors.weights.new_empty, len(pairs.table), factors.values.shape[2]
    tables, hubs = parts + (trips is not None), max(pairs.hubs, 1)
    fitting = _free_bytes(tree.device) // (8 * tables * max(pairs.rows, 1))
    # Whole teams keep each row in line with the cache.
    width = min(-(-hubs // LANES), fitting // LANES) * LANES or max(fitting, 1)
    lows, labels, sums = range(0, hubs, width), new(pairs.rows, width, parts), new(count, parts).zero_()
    share, volumes = 1 / len(lows) / (1 if trips is None else 4), new(0)

    with launcher(SOURCE, tree.device) as launch:

        def label(low: int) -> None:
            labels.index_fill_(0, pairs.labelling.shared, 0)
            arrays = pairs.labelling.table, pairs.length, pairs.row_of, tree.upper, tree.level, factors.values, labels
            for first, tasks, tiles, _ in pairs.labelling.by_depth(low, width):
                launch("label", _blocks(tasks * tiles), first, tasks, tiles, factors.sloped, low, width, *arrays)

        for low in lows:
            label(low)
            launch("meet", _blocks(count), count, factors.sloped, low, width, pairs.table, labels, sums)
            advance(share)
        if trips is not None:
            shares = (torch.tensor(trips).to(tree.device) / sums[:, 0]).masked_fill_(sums[:, 0] < smallest, 0)
            pulls, slopes = new(pairs.rows, width), new(2 * tree.slots).zero_()
            rows = len(tree.below), pairs.pulling.table, pairs.length, pairs.own_entry, pairs.row_of
            terms = pairs.terms, tree.lower, pairs.table, shares, factors.values, labels, pulls, slopes
            for low in reversed(lows):
                if low != lows[-1]:
                    label(low)
                pulls.index_fill_(0, pairs.pulling.shared, 0)
                for first, tasks, tiles, depth in reversed(pairs.pulling.by_depth(low, width)):
                    launch("pull", _blocks(tasks * tiles), first, tasks, tiles, depth, low, width, *rows, *terms)
                advance(3 * share)
            volumes = factors.edge_volumes(slopes, launch)
    found, on_edges = np.split(torch.cat([sums.flatten(), volumes]).cpu().numpy(), [count * parts])
    return found.view(np.complex128 if factors.sloped else np.float64), on_edges


def _blocks(teams: int) -> int:
    return -(-teams * LANES // THREADS)


def _free_bytes(device: torch.device) -> int:
    unused = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return int(torch.cuda.mem_get_info(device)[0] + unused) // 2
