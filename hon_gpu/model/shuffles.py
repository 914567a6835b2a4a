"""Chance for contacts. Chains share their contacts, so their counts scatter more than those of independent trips."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hon_gpu.core.windows import WindowCounts
from hon_gpu.model.contingency import layer_tables
from hon_gpu.model.storage_file import Arrays, entry, numbers, require
from hon_gpu.support.arrays import Floats
from hon_gpu.support.checks import MAX_ORDER

DRAWS = 20


@dataclass(frozen=True, eq=False)
class Shuffles:
    """The `scatter` of the same contacts with their times shuffled. It is drawn when first needed, or saved."""

    draw: Callable[[], Floats]

    @cached_property
    def _drawn(self) -> Floats:
        """[DRAWS, orders from 2, 2]."""
        return self.draw()

    def dispersion(self, order: int) -> Floats:
        return self._drawn[:, order - 2, 0]

    def largest_deviance(self, order: int) -> Floats:
        return self._drawn[:, order - 2, 1]

    def pack(self, arrays: Arrays) -> dict[str, Any]:
        arrays["sample.shuffles"] = self._drawn.ravel()
        return {"orders": self._drawn.shape[1]}

    @classmethod
    def unpack(cls, record: dict[str, Any], arrays: Arrays) -> "Shuffles":
        orders = entry(record, "orders", int)
        sizes = sum(f"windows.{size}.last" in arrays for size in range(1, MAX_ORDER + 2))
        require(orders == sizes - 2, "its shuffles are of another order")
        drawn = numbers(arrays, "sample.shuffles", DRAWS * orders * 2)
        require((drawn >= 0).all(), "a shuffle has an impossible result")
        return cls(partial(np.reshape, drawn, (DRAWS, orders, 2)))


def scatter(counts: WindowCounts, order: int) -> tuple[float, float]:
    """Pearson's χ² of a layer's tables over its mean for independent steps, and the largest `deviance` of a cell."""
    tables, states, edges = layer_tables(counts, order), counts.windows(order), counts.windows(order + 1)
    totals, table = tables.totals, states.suffix[edges.prefix]
    freedom = (tables.rows.per_table - 1) * (tables.columns.per_table - 1) * totals / (totals - 1).clamp_min(1)
    if not (mean := float(freedom.sum())):
        return 1.0, 0.0
    rows = counts.sum_by_prefix(order + 1, edges.count)[edges.prefix]
    columns = torch.zeros_like(states.count).index_add_(0, edges.suffix, edges.count)[edges.suffix]
    expected = rows * columns / totals[table]
    pearson = float((edges.count.square() / expected - edges.count).sum())
    return max(pearson, 0.0) / mean, max(float(deviance(edges.count, expected).max()), 0.0)


def deviance(observed: Tensor, expected: Tensor) -> Tensor:
    return torch.xlogy(observed, observed / expected) - observed + expected
