"""Counted windows: runs of consecutive nodes within a trip, listed by their size."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd
import torch
from torch import Tensor


@dataclass(frozen=True, eq=False)
class Windows:
    """The distinct windows of one size, in lexicographic order. A window's id is its position.

    `prefix` and `suffix` are ids one size down: the window without its last node, and without its first.
    Below size 1 lies the empty window, with id 0. Ids are int64 and counts float64.
    """

    prefix: Tensor
    suffix: Tensor
    last: Tensor
    count: Tensor
    starts: Tensor
    """The weight of the trips that start with the window."""
    ends: Tensor
    """The weight of the trips that end with the window."""

    def __len__(self) -> int:
        return self.last.numel()

    def to(self, device: torch.device) -> "Windows":
        return Windows(*(getattr(self, field.name).to(device) for field in fields(self)))

    def first_child(self, num_prefixes: int) -> Tensor:
        """The windows with prefix p are those from `first_child[p]` up to `first_child[p + 1]`."""
        children = self.prefix.new_zeros(num_prefixes + 1).index_add_(0, self.prefix + 1, torch.ones_like(self.prefix))
        return children.cumsum(0)


@dataclass(frozen=True, eq=False)
class WindowCounts:
    """Windows of 1 to `longest` nodes. Layer k has those of size k as its states, and of size k + 1 as its edges."""

    node_ids: pd.Index
    by_size: tuple[Windows, ...]

    @property
    def longest(self) -> int:
        return len(self.by_size)

    @property
    def num_nodes(self) -> int:
        return len(self.node_ids)

    @property
    def device(self) -> torch.device:
        return self.by_size[0].last.device

    def windows(self, size: int) -> Windows:
        return self.by_size[size - 1]

    def num_windows(self, size: int) -> int:
        return len(self.windows(size)) if size else 1

    def to(self, device: torch.device) -> "WindowCounts":
        if device == self.device:
            return self
        return WindowCounts(self.node_ids, tuple(windows.to(device) for windows in self.by_size))

    def sum_by_prefix(self, size: int, values: Tensor) -> Tensor:
        """Add up one value per window of `size` nodes into one per window of one node fewer."""
        return values.new_zeros(self.num_windows(size - 1)).index_add_(0, self.windows(size).prefix, values)

    def shares(self, size: int, values: Tensor | None = None) -> Tensor:
        """Each window's share of the values (by default the counts) with its prefix: P(last node | prefix)."""
        values = self.windows(size).count if values is None else values
        totals = self.sum_by_prefix(size, values)[self.windows(size).prefix]
        return torch.where(totals > 0, values / totals, 0.0)

    def extend(self, size: int, prefix: Tensor, last: Tensor) -> Tensor:
        """The id of each window of `size` nodes with that prefix and last node. Unseen is -1, in and out."""
        keys = self._keys[size - 1]
        wanted = prefix * self.num_nodes + last
        place = torch.searchsorted(keys, wanted)
        return torch.where((keys[place] == wanted) & (prefix >= 0) & (last >= 0), place, -1)

    def locate(self, other: "WindowCounts", node_map: Tensor, longest: int) -> list[Tensor]:
        """Our id, or -1, of each of `other`'s windows, by size. `node_map` takes its nodes to ours."""
        found = [node_map]
        for size in range(2, longest + 1):
            windows = other.windows(size)
            found.append(self.extend(size, found[-1][windows.prefix], node_map[windows.last]))
        return found

    def node_sequence(self, size: int) -> Tensor:
        """The nodes of each window, as [windows, size]."""
        ids = torch.arange(len(self.windows(size)), device=self.device)
        columns = []
        for windows in reversed(self.by_size[:size]):
            columns.append(windows.last[ids])
            ids = windows.prefix[ids]
        return torch.stack(columns[::-1], dim=1)

    def state_index(self, size: int) -> pd.Index:
        """The windows in the user's ids: plain for single nodes, else a MultiIndex."""
        if size == 1:
            return self.node_ids.rename("node")
        if size == 2:
            return self.link_index()
        return self._multi_index(size, [f"node_{position + 1}" for position in range(size)])

    def link_index(self) -> pd.MultiIndex:
        return self._multi_index(2, ["source", "target"])

    def interior(self, size: int) -> Tensor:
        """How often each window is neither the first nor the last of its trip. Needs windows of `size + 1`."""
        longer = self.windows(size + 1)
        return self.sum_by_prefix(size + 1, (longer.count - longer.starts).clamp_min(0))

    def visits(self, size: int, interior: bool) -> pd.Series:
        counts = self.interior(size) if interior else self.windows(size).count
        return pd.Series(counts.cpu().numpy(), index=self.state_index(size), name="visits", copy=True)

    def _multi_index(self, size: int, names: list[str]) -> pd.MultiIndex:
        codes = np.ascontiguousarray(self.node_sequence(size).cpu().numpy().T)
        return pd.MultiIndex(levels=[self.node_ids] * size, codes=list(codes), names=names, verify_integrity=False)

    @cached_property
    def _keys(self) -> list[Tensor]:
        # A last key that matches nothing keeps every search result in range, also where a size has no window.
        end = torch.full((1,), torch.iinfo(torch.int64).max, device=self.device)
        return [torch.cat([windows.prefix * self.num_nodes + windows.last, end]) for windows in self.by_size]


def expand_ranges(first: Tensor, width: Tensor) -> tuple[Tensor, Tensor]:
    """List the members of the ranges `first[i] .. first[i] + width[i]`, as (i, member).

    >>> [part.tolist() for part in expand_ranges(torch.tensor([7, 3]), torch.tensor([2, 1]))]
    [[0, 0, 1], [7, 8, 3]]
    """
    owner = torch.repeat_interleave(width)
    offset = first - (width.cumsum(0) - width)
    return owner, torch.arange(owner.numel(), device=first.device) + offset[owner]
