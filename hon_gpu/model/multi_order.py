"""The multi-order model: layers 1 to K, and what else is known of the trips."""

from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd
import torch

from hon_gpu.core.account import ReadAccount
from hon_gpu.core.network import Network, graph_of, lend
from hon_gpu.core.paths import Paths
from hon_gpu.model.fitted import Fitted, Model, check_model, fitted
from hon_gpu.model.layer import Layer, layers_to_pyg
from hon_gpu.model.likelihood import log_likelihood
from hon_gpu.model.merge import merge
from hon_gpu.model.packing import pack_fitted
from hon_gpu.model.storage_file import Arrays, write_file
from hon_gpu.support.device import DeviceLike, Placement, is_auto
from hon_gpu.support.files import PathLike

if TYPE_CHECKING:
    from torch_geometric.data import HeteroData

__all__ = ["Fitted", "MultiOrderModel", "check_model", "fitted", "with_network"]


class MultiOrderModel(Model):
    """De Bruijn layers of orders 1 to `max_order`. Make one with `fit`, `from_topology` or `load`.

    This is Scholtes's multi-order model. With n(w) for how often the trips hold the window w, layer k has

        P_k(v | x_1 … x_k) = n(x_1 … x_k v) / Σ_u n(x_1 … x_k u),

    and P_0(v) is v's share of all visits. A trip climbs the layers until it remembers K nodes, and then stays in K:

        P(v_0 … v_l) = P_0(v_0) · Π_{i=1…l} P_k(v_i | v_{i-k} … v_{i-1}),  where k = min(i, K).

    References:
        I. Scholtes, "When is a network a network? Multi-order graphical model selection in pathways and temporal
        networks", KDD 2017.
    """

    def __repr__(self) -> str:
        made_of = {"trips": "trips", "contacts": "chains of contacts"}.get(self._fitted.kind)
        source = f"{self.num_trips:,.12g} {made_of}" if made_of else "topology"
        states = " / ".join(f"{len(windows):,}" for windows in self._fitted.counts.by_size[:-1])
        return f"<MultiOrderModel of {source}: orders 1-{self.max_order} with {states} states, on {self.device}>"

    @property
    def network(self) -> Network | None:
        """A new copy of the network that the model was made with. Keep it to edit it: the model stays as it is."""
        return None if self._fitted.roads is None else lend(self._fitted.roads)

    @property
    def level(self) -> str:
        """Whether the model's nodes are a network's "nodes" or its "links"."""
        return self._fitted.level

    @property
    def account(self) -> ReadAccount | None:
        """What was read, skipped and split, where the trips came from files."""
        return self._fitted.account

    @property
    def max_order(self) -> int:
        return self._fitted.order()

    @property
    def node_ids(self) -> pd.Index:
        """The id of each node index, in the order of the ids' text."""
        return self._fitted.counts.node_ids

    @property
    def device(self) -> torch.device:
        return self._fitted.counts.device

    @property
    def num_trips(self) -> float:
        """The sum of the trips' weights."""
        if self._fitted.contacts:
            return float(self._fitted.counts.windows(1).starts.sum())
        return 0.0 if self._fitted.trips is None else float(self._fitted.trips.lengths.sum())

    @property
    def trip_lengths(self) -> pd.Series:
        """How many trips have each number of nodes."""
        return self._fitted.require_trips("trip_lengths").lengths.copy()

    def layer(self, order: int | None = None) -> Layer:
        """The layer of that order, by default the highest."""
        return Layer(self._fitted.counts, self._fitted.order(order))

    def to(self, device: DeviceLike) -> "MultiOrderModel":
        counts = Placement.of(device).run("Moving the model", self._fitted.counts.to)
        return MultiOrderModel(replace(self._fitted, counts=counts, automatic=is_auto(device)))

    def to_pyg(self, *, dtype: torch.dtype = torch.float64) -> "HeteroData":
        """The whole multi-order graph as PyG `HeteroData`, with the node types "order_1" to "order_K".

        Edges "to" are each layer's own. "up" leads from a state to those with one node more at the end, and "down"
        from a state to itself without its first node. All have `edge_weight` and `probabilities`.
        """
        return layers_to_pyg(self._fitted.counts, dtype)

    def log_likelihood(
        self, paths: Paths, *, order: int | None = None, fixed_order: bool = False, smoothing: str = "interpolated"
    ) -> float:
        """The natural logarithm of the trips' probability.

        A trip's first node has its share of all visits, and step i has P(node | the last min(i, order) nodes).
        With `fixed_order=True`, only the steps that follow a full `order` nodes count. The steps are smoothed, so
        the value is finite. `smoothing="none"` is the paper's, under which an unseen step gives -inf.
        """
        return log_likelihood(self, paths, order, fixed_order, smoothing)

    def merge(self, other: "MultiOrderModel") -> "MultiOrderModel":
        """The model of both models' trips together. Neither is changed."""
        return MultiOrderModel(merge(self._fitted, fitted(other)))

    def save(self, path: PathLike) -> None:
        """Write all that the model knows to one file, whole or not at all. `load` reads it."""
        arrays: Arrays = {}
        write_file(path, pack_fitted(self._fitted, arrays), arrays)


def with_network(model: MultiOrderModel, network: Network | None) -> MultiOrderModel:
    return MultiOrderModel(replace(fitted(model), roads=None if network is None else graph_of(network)))
