"""What `analyze` finds."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from hon_gpu.analytics.junction_memory import where_memory_matters
from hon_gpu.model.multi_order import MultiOrderModel

WEIGHTINGS = {"attributed": True, "non_attributed": False}


@dataclass(frozen=True, eq=False)
class FlowComparison:
    table: pd.DataFrame
    """A row for each method, with its errors. The last is what `flows` does by default."""
    nodes: pd.Series | None = None
    links: pd.Series | None = None
    """The test half's demand, routed by that last method on the training half's model."""
    note: str | None = None
    """Why flows were left out."""
    closures: pd.DataFrame | None = None
    """The first row of `rank_closures` for all trips, where that is cheap."""
    odd_trips: pd.DataFrame | None = None
    """Likewise, the `oddest_trips`."""

    def scaled(self, scale: float) -> "FlowComparison":
        if self.nodes is None or self.links is None:
            return self
        closures = None if self.closures is None else scale * self.closures
        return replace(self, nodes=scale * self.nodes, links=scale * self.links, closures=closures)


@dataclass(frozen=True, eq=False, repr=False)
class AnalysisResult:
    """The result of `analyze`. Counts and volumes are multiplied by its `scale`."""

    model: MultiOrderModel
    """Fitted on all trips. It carries the network, the level, the trip lengths and the account of what was read."""
    optimal_order: int
    """By the paper's test."""
    order: int
    """The order that is shown: that of `select_order`, unless another or another method was asked for."""
    favoured_order: int | None
    """The order of `select_order`, where a lower one was asked for."""
    orders: pd.DataFrame
    """A row for each order: its size, the tests, prediction of held-out trips, and agreement with the counts."""
    nodes: pd.DataFrame
    """A row for each node: `visits`, `through`, `{betweenness,pagerank}_{weighting}_{order}`, and any intervals."""
    links: pd.DataFrame
    """A row for each (source, target): `traversals`, `betweenness_{weighting}_{order}`, and any intervals."""
    memory_order: int
    memory: pd.DataFrame | None
    """`junction_memory` at `memory_order`. None where only order 1 was fitted."""
    anomalies: pd.DataFrame | None
    """The strongest `anomalies` of each `order`. On roads they hold no U-turn, and one path for a junction."""
    communities: pd.DataFrame | None
    """`communities`, with each module's `district`."""
    flows: FlowComparison | None
    examples: list[tuple[Any, ...]]
    """A few whole trips."""
    summary: dict[str, Any]
    """The content of summary.json."""
    inputs: tuple[Path, ...]
    """The files that were read, which no result may replace."""

    def __repr__(self) -> str:
        trips = f"{self.model.num_trips:,.12g} trips"
        headline = f"<Analysis of {trips} at order {self.order} (the paper's test gives {self.optimal_order})>"
        return "\n".join([headline, *self.summary["notes"]])

    @property
    def weightings(self) -> dict[str, bool]:
        return dict(WEIGHTINGS)

    @property
    def best_order(self) -> int:
        """That of `select_order`, whatever is shown."""
        return int(self.summary["best_order"])

    @property
    def given_destination(self) -> bool:
        return bool(self.summary["memory"] and self.summary["memory"]["given"])

    @property
    def shown_orders(self) -> list[int]:
        """The orders whose scores are written."""
        return sorted({1, self.optimal_order, self.order, self.favoured_order or 1})

    @property
    def odd_trips(self) -> pd.DataFrame | None:
        """The most surprising routes, each beside the `likeliest` between its ends. None without a route choice."""
        return None if self.flows is None else self.flows.odd_trips

    @property
    def memory_ranking(self) -> pd.DataFrame | None:
        """The junctions with memory beyond chance, most first."""
        return None if self.memory is None else where_memory_matters(self.memory)
