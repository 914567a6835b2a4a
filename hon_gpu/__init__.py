"""Higher-order network analytics on mobility trajectories.

The names in `__all__` are the public interface. Every subpackage is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hon_gpu.errors import HonError, InputError, LimitError

if TYPE_CHECKING:
    from hon_gpu import plot as plot
    from hon_gpu.analytics.betweenness import betweenness as betweenness
    from hon_gpu.analytics.betweenness import link_betweenness as link_betweenness
    from hon_gpu.analytics.compare import compare as compare
    from hon_gpu.analytics.flows.assign import flows as flows
    from hon_gpu.analytics.flows.assign import select_link as select_link
    from hon_gpu.analytics.flows.ranking import rank_closures as rank_closures
    from hon_gpu.analytics.pagerank import pagerank as pagerank
    from hon_gpu.analytics.predict import predict as predict
    from hon_gpu.analytics.score import score as score
    from hon_gpu.analytics.walks import random_walks as random_walks
    from hon_gpu.data.network import Network as Network
    from hon_gpu.data.paths import Paths as Paths
    from hon_gpu.data.read_demand import read_demand as read_demand
    from hon_gpu.data.read_network import read_network as read_network
    from hon_gpu.data.read_paths import read_paths as read_paths
    from hon_gpu.model.fit import fit as fit
    from hon_gpu.model.likelihood import posterior as posterior
    from hon_gpu.model.multi_order import MultiOrderModel as MultiOrderModel
    from hon_gpu.model.order import select_order as select_order
    from hon_gpu.model.storage import load as load
    from hon_gpu.model.topology import from_topology as from_topology
    from hon_gpu.report.gis import write_gis as write_gis

__version__ = "0.1.0"

# Each name is imported on first use, so that `hon-gpu --help` need not load torch.
_HOMES = {
    "Network": "data.network",
    "Paths": "data.paths",
    "read_demand": "data.read_demand",
    "read_network": "data.read_network",
    "read_paths": "data.read_paths",
    "MultiOrderModel": "model.multi_order",
    "fit": "model.fit",
    "from_topology": "model.topology",
    "load": "model.storage",
    "posterior": "model.likelihood",
    "select_order": "model.order",
    "betweenness": "analytics.betweenness",
    "link_betweenness": "analytics.betweenness",
    "pagerank": "analytics.pagerank",
    "compare": "analytics.compare",
    "predict": "analytics.predict",
    "score": "analytics.score",
    "flows": "analytics.flows.assign",
    "select_link": "analytics.flows.assign",
    "rank_closures": "analytics.flows.ranking",
    "random_walks": "analytics.walks",
    "write_gis": "report.gis",
}

__all__ = ["HonError", "InputError", "LimitError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("hon_gpu.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'hon_gpu' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"hon_gpu.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "plot", "__version__"]
