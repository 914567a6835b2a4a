"""Fit a model on trips."""

from hon_gpu.checks import check_order, check_type
from hon_gpu.data.ids import match
from hon_gpu.data.network import Network
from hon_gpu.data.paths import Paths
from hon_gpu.device import DeviceLike, resolve_device
from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.model.trip_summary import summarise


def fit(
    paths: Paths, *, max_order: int = 5, network: Network | None = None, device: DeviceLike = "auto"
) -> MultiOrderModel:
    """Count the trips' windows into de Bruijn layers of orders 1 to `max_order`.

    The model has the nodes and links that trips visit. `network` adds no state: it serves smoothing, lengths and maps.

    >>> fit(Paths.from_sequences([["a", "c", "d"], ["b", "c", "e"]]), max_order=2).layer(2).num_states
    4
    """
    max_order = check_order("max_order", max_order)
    check_type("paths", paths, Paths, "make them with read_paths or Paths.from_sequences")
    if network is not None:
        check_type("network", network, Network, "make one with read_network")
        match(paths.node_ids, network._at_level(paths.level).node_ids, "the trips", f"the network's {paths.level}")
    on_device = paths.to(resolve_device(device))
    counts = on_device._count(max_order + 1)
    return MultiOrderModel(counts, summarise(paths._observed()), network, paths.level, paths.account)
