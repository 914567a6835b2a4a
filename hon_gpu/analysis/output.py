"""The result files of `analyze`."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.analysis.results import Analysis
from hon_gpu.data.ids import find, texts
from hon_gpu.io.csv_output import write_csv


def write_tables(analysis: Analysis, folder: Path) -> None:
    summary = json.dumps(_plain(analysis.summary), indent=2, allow_nan=False)
    (folder / "summary.json").write_text(summary + "\n", encoding="utf-8")
    write_csv(analysis.orders.reset_index(), folder / "orders.csv")
    write_csv(node_table(analysis).reset_index(), folder / "nodes.csv")
    links = link_table(analysis)
    if (ids := _link_ids(analysis)) is not None:
        links.insert(0, "link_ids", ids)
    write_csv(links.reset_index(), folder / "links.csv")


def node_table(analysis: Analysis) -> pd.DataFrame:
    return _shown(analysis, analysis.nodes, None if analysis.flows is None else analysis.flows.nodes)


def link_table(analysis: Analysis) -> pd.DataFrame:
    return _shown(analysis, analysis.links, None if analysis.flows is None else analysis.flows.links)


def _shown(analysis: Analysis, table: pd.DataFrame, flows: pd.Series | None) -> pd.DataFrame:
    """The observed counts, each score at order 1 and at the optimal order, and the routed volume."""
    hidden = tuple(f"_{order}" for order in analysis.orders.index if order not in (1, analysis.optimal_order))
    shown = table[[name for name in table.columns if not name.endswith(hidden)]].copy()
    if flows is not None:
        shown["held_out_flow"] = flows.reindex(table.index, fill_value=0.0)
    return shown


def _link_ids(analysis: Analysis) -> list[str] | None:
    """The network's own ids of each link, joined by spaces where links are parallel."""
    model, network = analysis.model, analysis.model.network
    if network is None or model.level != "nodes" or network.links["id"].isna().all():
        return None
    named = network.links["id"].notna().to_numpy()
    place = find(network.node_ids, model.node_ids)
    ids: dict[tuple[int, int], list[str]] = {}
    for tail, head, name in zip(
        place[network._tail[named]].tolist(),
        place[network._head[named]].tolist(),
        texts(network.links["id"][named]),
        strict=True,
    ):
        ids.setdefault((tail, head), []).append(name)
    return [" ".join(ids.get((tail, head), [])) for tail, head in model.layer(1).edge_index.T.tolist()]


def _plain(value: Any) -> Any:
    """JSON has no NaN, and a count reads better without ".0"."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return _plain(value.item())
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return int(value) if isinstance(value, float) and value.is_integer() else value
