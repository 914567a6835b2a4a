"""The pass of labels.py, as batched products of tensors. Nothing returns to the host before it ends.

Labels are the rows of one matrix for each side. Its columns, or lanes, do not depend on each other, so a device with
little memory takes a few at a time.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hon_gpu.routing.solver.elimination_tree import IN, OUT
from hon_gpu.routing.solver.labels import SMALLEST
from hon_gpu.routing.solver.pairs import Pairs
from hon_gpu.routing.solver.tensor_factors import DeviceFronts, Panels, TensorFactors
from hon_gpu.support.arrays import Floats, Ints, offsets

HOST_BYTES = 2**29
"""The memory for a pass on a device that is not a GPU."""


class _Step(NamedTuple):
    """Those fronts of a batch that lie above some end."""

    batch: int
    fronts: Tensor
    rows: slice
    lanes: Tensor
    """The lane of each vertex of the chains, as [fronts, chain, 1]."""
    boundary: Tensor
    """The rows of the boundaries, as [fronts, boundary]."""
    lane_end: int


class _PairEnds:
    """Row 0 stays zero, for the padding."""

    def __init__(self, layout: DeviceFronts, ends: Ints) -> None:
        fronts = layout.fronts
        before = offsets(ends, len(fronts.chain))
        needed = before[fronts.tops + 1] > before[fronts.plan.first[fronts.tops]]
        row = np.zeros(len(fronts.chain) + 1, np.int64)
        self.steps: list[_Step] = []
        self.size = 1
        for number, batch in reversed(list(enumerate(fronts.batches))):
            if len(chosen := np.flatnonzero(needed[batch.chains])):
                chain, boundary = np.hsplit(batch.vertices[chosen], [batch.length])
                rows = slice(self.size, self.size + chain.size)
                row[chain.ravel()], row[-1], self.size = np.arange(rows.start, rows.stop), 0, rows.stop
                lanes = fronts.lane[chain][:, :, None]
                tensors = layout.put(lanes), layout.put(row[boundary])
                self.steps.append(_Step(number, layout.put(chosen), rows, *tensors, int(lanes.max()) + 1))
        self.ends = layout.put(row[ends])


class TensorPairs:
    """Pairs on the device, those with the most lanes in common first."""

    def __init__(self, layout: DeviceFronts, pairs: Pairs) -> None:
        common = layout.fronts.common_lanes(pairs.origins, pairs.destinations)
        self.order = np.argsort(-common, kind="stable")
        self.common = common[self.order]
        self.common_lanes = layout.put(self.common[:, None])
        self.sides = _PairEnds(layout, pairs.origins[self.order]), _PairEnds(layout, pairs.destinations[self.order])


def run_pass(
    factors: TensorFactors, pairs: TensorPairs, trips: Floats | None, advance: Callable[[float], None]
) -> tuple[np.ndarray, Floats]:
    """The pairs' sums, and the edges' volumes. `advance` is told of shares of the pass as they are queued."""
    layout, count = factors.layout, len(pairs.common)
    numbers = _free_bytes(layout.device) // factors.weights.element_size()
    largest = max(step.boundary.numel() + step.lanes.numel() for side in pairs.sides for step in side.steps)
    width = max(1, numbers // (3 * sum(side.size for side in pairs.sides) + 4 * largest))
    lanes = max(1, int(pairs.common[0]))
    blocks = [_Lanes(factors, pairs, low, min(low + width, lanes), numbers // 12) for low in range(0, lanes, width)]
    share = 1 / len(blocks) / (1 if trips is None else 4)
    sums, volumes = factors.zeros(count), factors.zeros(0)
    for block in blocks:
        labels = None  # Lets go of the last block's before the next are made.
        labels = block.labels()
        block.add_sums(labels, sums)
        advance(share)
    if trips is not None:
        shares = (layout.put(trips[pairs.order]) / sums).masked_fill(sums < SMALLEST, 0)
        pulls = [
            Panels(torch.zeros_like(inverse), (torch.zeros_like(outward), torch.zeros_like(inward)))
            for inverse, (outward, inward) in factors.panels
        ]
        for block in reversed(blocks):
            block.add_pulls(labels or block.labels(), shares, pulls)
            labels = None
            advance(3 * share)
        volumes = factors.edge_volumes(pulls)
    found = torch.cat([sums, volumes]).cpu().numpy()
    in_order = np.empty_like(found[:count])
    in_order[pairs.order] = found[:count]
    return in_order, found[count:].real


def _free_bytes(device: torch.device) -> int:
    if device.type != "cuda":
        return HOST_BYTES
    unused = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return int(torch.cuda.mem_get_info(device)[0] + unused) // 2


class _Lanes:
    """The lanes from `low` up to `high`. Pairs go through them in chunks of about `numbers` numbers."""

    def __init__(self, factors: TensorFactors, pairs: TensorPairs, low: int, high: int, numbers: int) -> None:
        self.factors, self.pairs, self.low, self.width = factors, pairs, low, high - low
        self.chunk = max(1, numbers // self.width)
        self.lanes = torch.arange(low, high, device=factors.layout.device)

    def labels(self) -> list[Tensor]:
        both = [self.factors.zeros(side.size, self.width) for side in self.pairs.sides]
        for side, labels in enumerate(both):
            for step in self._steps(side):
                inverse, sides = self.factors.panels[step.batch]
                own = inverse[step.fronts] @ self._units(step) if side == OUT else self._units(step)
                labels[step.rows] = torch.baddbmm(own, sides[side][step.fronts], labels[step.boundary]).flatten(0, 1)
        return both

    def add_sums(self, labels: list[Tensor], sums: Tensor) -> None:
        for rows, ends, common in self._chunks():
            sums[rows] += (_rows(labels[OUT], ends[OUT], common) * labels[IN][ends[IN], : common.shape[1]]).sum(1)

    def add_pulls(self, labels: list[Tensor], shares: Tensor, on_panels: list[Panels]) -> None:
        for side in (OUT, IN):
            pulls = torch.zeros_like(labels[side])
            for rows, ends, common in self._chunks():
                others = _rows(labels[1 - side], ends[1 - side], common).mul_(shares[rows, None])
                pulls[:, : common.shape[1]].index_add_(0, ends[side], others)
            for step in reversed(self._steps(side)):
                pull, on_panel = pulls[step.rows].view(len(step.fronts), -1, self.width), on_panels[step.batch]
                if side == OUT:
                    on_panel.inverse.index_add_(0, step.fronts, pull @ self._units(step).mT)
                on_panel.sides[side].index_add_(0, step.fronts, pull @ labels[side][step.boundary].mT)
                panel = self.factors.panels[step.batch].sides[side][step.fronts]
                pulls.index_add_(0, step.boundary.flatten(), (panel.mT @ pull).flatten(0, 1))

    def _steps(self, side: int) -> list[_Step]:
        return [step for step in self.pairs.sides[side].steps if step.lane_end > self.low]

    def _units(self, step: _Step) -> Tensor:
        return (step.lanes == self.lanes).to(self.factors.weights.dtype)

    def _chunks(self) -> Iterator[tuple[slice, list[Tensor], Tensor]]:
        count = int(np.count_nonzero(self.pairs.common > self.low))
        for first in range(0, count, self.chunk):
            rows = slice(first, min(first + self.chunk, count))
            lanes = self.lanes[: self.pairs.common[first] - self.low]
            yield rows, [side.ends[rows] for side in self.pairs.sides], lanes < self.pairs.common_lanes[rows]


def _rows(labels: Tensor, ends: Tensor, common: Tensor) -> Tensor:
    return labels[ends, : common.shape[1]].mul_(common)
