"""The factorisation of factors.py, and its way back, as batched products of float64 tensors on any torch device.

A front [[A, B], [C, D]] has its chain first. With K = (I − A)⁻¹, eliminating the chain adds C K B to D.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hon_gpu.routing.solver.elimination_tree import slot_keys
from hon_gpu.routing.solver.fronts import Fronts
from hon_gpu.support.arrays import Floats

_BLOCK = 128
_SQUARINGS = 14
_SETTLED = 1e-17


class DeviceFronts:
    """Where the entries of each front lie in a flat array of [side, slot], which ends in a spare zero."""

    def __init__(self, fronts: Fronts, device: torch.device) -> None:
        plan = fronts.plan
        self.fronts, self.device, self.spare = fronts, device, 2 * len(plan.above)
        self.edge_entry = self.put(plan.edge_entry)
        self.vertices = [self.put(batch.vertices) for batch in fronts.batches]
        keys = self.put(slot_keys(plan.start, plan.above))
        self.entries = [self._find(keys, each[:, :, None], each[:, None, :]) for each in self.vertices]

    def put(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(array)).to(self.device)

    def _find(self, keys: Tensor, tail: Tensor, head: Tensor) -> Tensor:
        size, upper = len(self.fronts.chain), torch.maximum(tail, head)
        key = torch.minimum(tail, head) * size + upper
        slot = torch.searchsorted(keys, key).clamp(max=len(keys) - 1)
        entry = (slot + (tail > head) * len(keys)).masked_fill((keys[slot] != key) | (upper == size), self.spare)
        return entry.to(torch.int32)


class Panels(NamedTuple):
    """K, then K B and (C K)ᵀ, which are both [fronts, chain, boundary]."""

    inverse: Tensor
    sides: tuple[Tensor, Tensor]


class TensorFactors:
    def __init__(self, layout: DeviceFronts, log_weights: Floats, slopes: Floats | None = None) -> None:
        """With `slopes`, each weight is multiplied by 1 + i × its slope."""
        self.layout, self.weights = layout, layout.put(log_weights).exp()
        if slopes is not None:
            self.weights = torch.complex(self.weights, self.weights * layout.put(slopes))
        values = self.zeros(layout.spare + 1).index_add_(0, layout.edge_entry, self.weights)
        self.panels: list[Panels] = []
        self._settled: list[Tensor] = []
        for batch, entries in zip(layout.fronts.batches, layout.entries, strict=True):
            front, own = _read(values, entries), batch.length
            inverse = self._invert(front[:, :own, :own])
            outward, inward = inverse @ front[:, :own, own:], front[:, own:, :own] @ inverse
            values.index_add_(0, entries[:, own:, own:].flatten(), (front[:, own:, :own] @ outward).flatten())
            self.panels.append(Panels(inverse, (outward, inward.mT)))

    def zeros(self, *shape: int) -> Tensor:
        return torch.zeros(shape, dtype=self.weights.dtype, device=self.layout.device)

    def holds(self, largest: float) -> bool:
        """Whether the sums converge, and all walks from each vertex weigh at most `largest`. Waits for the device."""
        sums = self.zeros(len(self.layout.fronts.chain) + 1) + 1
        steps = [
            (each[:, : panels.inverse.shape[1]], each[:, panels.inverse.shape[1] :], panels)
            for each, panels in zip(self.layout.vertices, self.panels, strict=True)
        ]
        for chain, boundary, (_, (_, inward)) in steps:
            sums.index_add_(0, boundary.flatten(), (inward.mT @ sums[chain][:, :, None]).flatten())
        for chain, boundary, (inverse, (outward, _)) in reversed(steps):
            sums[chain] = (inverse @ sums[chain][:, :, None] + outward @ sums[boundary][:, :, None])[:, :, 0]
        return bool(torch.stack([*self._settled, (sums <= largest).all()]).all())

    def edge_volumes(self, pulls: list[Panels]) -> Tensor:
        """From the derivatives by the panels, those by the edges' log weights."""
        layout = self.layout
        slopes = self.zeros(layout.spare + 1)
        for entries, panels, pull in reversed(list(zip(layout.entries, self.panels, pulls, strict=True))):
            (inverse, (outward, inward)), own = panels, panels.inverse.shape[1]
            front, entering = _read(slopes, entries), pull.sides[1].mT @ inverse.mT
            later = front[:, own:, own:]
            leaving = torch.baddbmm(inverse.mT @ pull.sides[0], inward, later)
            front[:, :own, :own] = inverse.mT @ pull.inverse @ inverse.mT + leaving @ outward.mT + inward @ entering
            front[:, :own, own:] = leaving
            front[:, own:, :own] = torch.baddbmm(entering, later, outward.mT)
            slopes[entries.flatten()] = front.flatten()
            slopes[layout.spare :].zero_()
        return slopes[layout.edge_entry] * self.weights

    def _invert(self, loops: Tensor) -> Tensor:
        """(I − A)⁻¹ as (I + A)(I + A²)(I + A⁴)…. The pivots of a library's inverse would spoil its small entries."""
        size = loops.shape[1]
        if size == 1:
            self._settled.append((loops.real < 1).all())
            return 1 / (1 - loops)
        if size > _BLOCK:
            half = size // 2
            first = self._invert(loops[:, :half, :half])
            outward, inward = first @ loops[:, :half, half:], loops[:, half:, :half] @ first
            second = self._invert(torch.baddbmm(loops[:, half:, half:], loops[:, half:, :half], outward))
            across = outward @ second
            upper = torch.cat([torch.baddbmm(first, across, inward), across], 2)
            return torch.cat([upper, torch.cat([second @ inward, second], 2)], 1)
        inverse = loops + torch.eye(size, dtype=loops.dtype, device=loops.device)
        for _ in range(_SQUARINGS):
            loops = loops @ loops
            inverse = torch.baddbmm(inverse, loops, inverse)
        self._settled.append(((loops @ inverse).real <= _SETTLED * inverse.real).all())
        return inverse


def _read(values: Tensor, entries: Tensor) -> Tensor:
    return values.index_select(0, entries.flatten()).view(entries.shape)
