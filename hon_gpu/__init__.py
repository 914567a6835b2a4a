"""Higher-order network analytics on mobility trajectories.

The names in `__all__` are the public interface. Every subpackage is private.
"""

from importlib import import_module
from typing import Any

from hon_gpu.errors import HonError, InputError, LimitError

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
