"""What a model holds, as the rest of the package sees it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import torch

from hon_gpu.core.account import ReadAccount
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.core.windows import WindowCounts
from hon_gpu.errors import InputError
from hon_gpu.model.tallies import Tallies
from hon_gpu.model.trip_summary import TripSummary
from hon_gpu.support.checks import check_whole
from hon_gpu.support.device import Placement

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """The counts, and all else that is known of the trips. Get it with `fitted`."""

    counts: WindowCounts
    trips: TripSummary | None
    """None in a model of a topology or of contacts."""
    roads: RoadGraph | None = None
    level: str = "nodes"
    account: ReadAccount | None = None
    contacts: bool = False
    """Whether the counts are of time-respecting paths, which make up no whole trips."""
    automatic: bool = False
    """Whether "auto" chose the device, so that a job may leave it."""
    tallies: Tallies = field(default_factory=Tallies)
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @property
    def kind(self) -> str:
        """What the model was made from: "trips", "contacts" or "topology"."""
        return "contacts" if self.contacts else "topology" if self.trips is None else "trips"

    @cached_property
    def placement(self) -> Placement:
        return Placement(self.counts.device, self.automatic)

    @property
    def graph(self) -> RoadGraph | None:
        """The network as the model sees it: at link level, its links are the nodes."""
        return None if self.roads is None else self.roads.at_level(self.level)

    def order(self, order: int | None = None) -> int:
        """The checked order, by default the highest."""
        highest = self.counts.longest - 1
        if order is not None and check_whole("order", order) > highest:
            raise InputError(f"order is {order}, but the model's highest is {highest}; fit a higher max_order")
        return highest if order is None else int(order)

    def require_counts(self, job: str) -> WindowCounts:
        if self.kind == "topology":
            raise InputError(f"{job} needs a model fitted on trips; a topology model has no counts")
        return self.counts

    def require_trips(self, job: str) -> TripSummary:
        self.require_counts(job)
        if self.trips is None:
            raise InputError(f"{job} needs whole trips; a model of contacts counts their windows, and has no demand")
        return self.trips

    def to(self, device: torch.device) -> "Fitted":
        return replace(self, counts=self.counts.to(device))

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Keep what is derived from the counts, which never change."""
        if key not in self._derived:
            self._derived[key] = compute()
        result: T = self._derived[key]
        return result


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A `MultiOrderModel`, as it is known to the modules that its methods call."""

    _fitted: Fitted


def fitted(model: Model) -> Fitted:
    check_model(model)
    return model._fitted  # noqa: SLF001


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise InputError(f"model must be a MultiOrderModel from fit, from_topology or load, not {type(model).__name__}")
