"""What a route choice holds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch

from hon_gpu.core.ids import examples, texts
from hon_gpu.core.journeys import LINK_ENDS, as_demand
from hon_gpu.core.road_graph import Modes, RoadGraph
from hon_gpu.errors import InputError
from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.routing.choice.graph import ChoiceGraph
from hon_gpu.routing.choice.utility import Routes, Utility
from hon_gpu.routing.solver.walk_sums import WalkSums
from hon_gpu.support.arrays import Floats, Ints
from hon_gpu.support.device import Placement
from hon_gpu.support.progress import silenced, task


@dataclass(frozen=True, eq=False, repr=False)
class Facts:
    """What a route choice holds, for the package's own use. Get it with `facts_of`."""

    utility: Utility
    level: str
    placement: Placement
    find_errors: Callable[[], Floats]
    """Standard errors cost passes of the solver, which routing has no need of."""
    order: int = 0
    converged: bool = True
    notes: tuple[str, ...] = ()
    made_by: dict[str, str] = field(default_factory=dict)
    """The engine and the device of the fit."""
    model: MultiOrderModel | None = None
    """None if the choice was stated or loaded."""
    journeys: pd.DataFrame | None = None
    """The demand that it was fitted on, as `Observed.journeys`."""
    graph: ChoiceGraph | None = None
    """The one that the fit has planned already."""
    clock: dict[str, Floats] | None = None
    """What a loaded choice knows of its trips' times. A fitted one has that in its `model`."""
    unit: float = 1.0
    """The `journeys`' trips that count as one observation."""
    find_time_weight: Callable[[Floats, Any], float | None] | None = None
    """`time_weight` on the `model`, for the modules that the fit itself imports."""
    habit_or_test: bool | Callable[["Facts"], bool] = False
    """The test costs solves, which only a change to the network has need of."""
    derived: dict[str, Any] = field(default_factory=dict, init=False)
    """What other modules work out from the rest, and keep."""

    @property
    def roads(self) -> RoadGraph:
        return self.utility.roads

    @property
    def modes(self) -> Modes:
        return self.utility.modes

    @property
    def device(self) -> torch.device:
        return self.placement.device

    @property
    def fitted(self) -> bool:
        return self.journeys is not None

    @property
    def features(self) -> list[str]:
        return [feature.name for feature in self.utility.features]

    @cached_property
    def errors(self) -> Floats:
        with task("Finding the standard errors"), silenced():
            return self.find_errors()

    @cached_property
    def habit(self) -> bool:
        return self.habit_or_test(self) if callable(self.habit_or_test) else self.habit_or_test

    @cached_property
    def routes(self) -> Routes:
        return self.utility.routes(graph=self.graph)

    @cached_property
    def ids(self) -> pd.Index:
        """What a route lists: the network's nodes, or its links."""
        return self.roads.node_ids if self.level == "nodes" else pd.Index(self.roads.links["id"], tupleize_cols=False)

    @cached_property
    def names(self) -> pd.Index:
        return texts(self.ids)

    @cached_property
    def memory(self) -> int:
        """How many of a history's last visits the next step can depend on."""
        return max(self.order, 2, *map(len, self.roads.banned_windows(self.modes)))

    @cached_property
    def _own_sums(self) -> WalkSums:
        return self.sums(self.routes.utility)

    def sums(self, utility: Floats | None = None) -> WalkSums:
        if utility is None:
            return self._own_sums
        sums = self.routes.graph.walks.weigh(utility, device=self.placement)
        if sums is None:
            raise InputError(
                "the sum over routes diverges: cycles cost so little that routes could loop for ever. "
                "Make the coefficients more negative, or add a negative one for 'step' or 'u_turn'"
            )
        return sums

    def demand(self) -> pd.DataFrame:
        """The trips that the choice was fitted on."""
        if (journeys := self.journeys) is None:
            raise InputError("a route choice from stated coefficients has no demand of its own; give one with demand=")
        first, last = journeys["first_link"].to_numpy(), journeys["last_link"].to_numpy()
        if self.level == "links":
            table = as_demand(journeys.assign(origin=first, destination=last), self.ids)
            table.attrs["ids"] = "links"
            return table
        table = as_demand(journeys, self.ids)
        for name, link, ends in zip(LINK_ENDS.values(), (first, last), (self.roads.head, self.roads.tail), strict=True):
            table[name] = pd.Series(self.ids[ends[link]], dtype=object).where(link >= 0, None)
        return table

    def place(self, name: Any, role: str) -> int:
        """The row of a node, or at level "links" of a link."""
        if (row := int(self.names.get_indexer(texts([name]))[0])) < 0:
            raise InputError(f"there is no {self.level[:-1]} {examples([name])} in the network, to be the {role}")
        return row

    def ends(self, origins: Ints, destinations: Ints) -> tuple[Ints, Ints]:
        """The sources and sinks of rows of `ids`."""
        graph = self.routes.graph
        if self.level == "nodes":
            return graph.from_node(origins), graph.to_node(destinations)
        return graph.from_link(origins), graph.to_link(destinations)

    def listed(self, links: Ints) -> Ints:
        """[runs, links] as a user lists them, in rows of `ids`."""
        if self.level == "links":
            return links
        return np.column_stack([self.roads.tail[links[:, 0]], self.roads.head[links]])
