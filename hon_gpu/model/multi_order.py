"""The multi-order model: layers 1 to K, and what else is known of the trips."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import pandas as pd
import torch

from hon_gpu.checks import check_whole
from hon_gpu.data.account import ReadAccount
from hon_gpu.data.network import Network
from hon_gpu.data.paths import Paths
from hon_gpu.data.windows import WindowCounts
from hon_gpu.device import DeviceLike, resolve_device
from hon_gpu.errors import InputError
from hon_gpu.files import PathLike
from hon_gpu.model.layer import Layer
from hon_gpu.model.trip_summary import TripSummary

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class MultiOrderModel:
    """De Bruijn layers of orders 1 to `max_order`. Make one with `fit`, `from_topology` or `load`."""

    _counts: WindowCounts
    _trips: TripSummary | None
    """None in a topology model."""
    network: Network | None = None
    level: str = "nodes"
    """Whether the model's nodes are a network's "nodes" or its "links"."""
    account: ReadAccount | None = None
    """What was read, skipped and split, where the trips came from files."""
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        source = "topology" if self._trips is None else f"{self.num_trips:,.12g} trips"
        states = " / ".join(f"{len(level):,}" for level in self._counts.levels[:-1])
        return f"<MultiOrderModel of {source}: orders 1-{self.max_order} with {states} states, on {self.device}>"

    @property
    def max_order(self) -> int:
        return self._counts.longest - 1

    @property
    def node_ids(self) -> pd.Index:
        """The id of each node index, in the order of the ids' text."""
        return self._counts.node_ids

    @property
    def device(self) -> torch.device:
        return self._counts.device

    @property
    def num_trips(self) -> float:
        """The sum of the trips' weights."""
        return 0.0 if self._trips is None else float(self._trips.lengths.sum())

    @property
    def trip_lengths(self) -> pd.Series:
        """How many trips have each number of nodes."""
        return self._require_trips("trip_lengths").lengths.copy()

    def layer(self, order: int | None = None) -> Layer:
        """The layer of that order, by default the highest."""
        return Layer(self._counts, self._order(order))

    def to(self, device: DeviceLike) -> "MultiOrderModel":
        return replace(self, _counts=self._counts.to(resolve_device(device)))

    def log_likelihood(
        self, paths: Paths, *, order: int | None = None, fixed_order: bool = False, smoothing: str = "none"
    ) -> float:
        """The natural logarithm of the trips' probability.

        A trip's first node has its share of all visits, and step i has P(node | the last min(i, order) nodes).
        With `fixed_order=True`, only the steps that follow a full `order` nodes count. An unseen step gives -inf,
        unless `smoothing="interpolated"`.
        """
        from hon_gpu.model.likelihood import log_likelihood

        return log_likelihood(self, paths, order, fixed_order, smoothing)

    def merge(self, other: "MultiOrderModel") -> "MultiOrderModel":
        """The model of both models' trips together. Neither is changed."""
        from hon_gpu.model.merge import merge

        return merge(self, other)

    def save(self, path: PathLike) -> None:
        """Write all that the model knows to one file, whole or not at all. `load` reads it."""
        from hon_gpu.model.storage import save

        save(self, path)

    @property
    def _graph(self) -> Network | None:
        """The network as the model sees it: at link level, its links are the nodes."""
        return None if self.network is None else self.network._at_level(self.level)

    def _order(self, order: int | None) -> int:
        if order is None:
            return self.max_order
        if check_whole("order", order) > self.max_order:
            raise InputError(f"order is {order}, but the model's highest is {self.max_order}; fit a higher max_order")
        return int(order)

    def _require_trips(self, job: str) -> TripSummary:
        if self._trips is None:
            raise InputError(f"{job} needs a model fitted on trips; a topology model has no counts")
        return self._trips

    def _cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Keep what is derived from the counts, which never change."""
        if key not in self._derived:
            self._derived[key] = compute()
        result: T = self._derived[key]
        return result


def check_model(model: Any) -> None:
    if not isinstance(model, MultiOrderModel):
        raise InputError(f"model must be a MultiOrderModel from fit, from_topology or load, not {type(model).__name__}")
