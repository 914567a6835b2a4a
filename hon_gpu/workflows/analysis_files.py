"""The result files of `analyze`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from hon_gpu.analytics.analysis import AnalysisResult
from hon_gpu.core.ids import texts
from hon_gpu.model.multi_order import fitted
from hon_gpu.report.analysis_page import analysis_page
from hon_gpu.report.gis import write_gis
from hon_gpu.report.page import Page
from hon_gpu.support.checks import check_flag
from hon_gpu.support.files import PathLike
from hon_gpu.workflows.output import gis_formats, with_link_ids, write_results


def result_names(*, report: bool, gis: Sequence[str], flows: bool, communities: bool | None) -> list[str]:
    """The files that a run may write, as far as its options tell."""
    tables = ["orders", "nodes", "links", "memory", "anomalies"]
    tables += ["flows", "odd_trips"] * flows + ["communities"] * (communities is not False)
    return [*(f"{name}.csv" for name in tables), *(f"results.{ending}" for ending in gis), *["report.html"] * report]


def write_analysis(
    analysis: AnalysisResult, folder: PathLike, *, report: bool, gis: str | Sequence[str], page: Page | None = None
) -> list[str]:
    check_flag("report", report)
    page = page or analysis_page(analysis) if report else None
    layers = [node_table(analysis), link_table(analysis)]
    maps = {f"results.{ending}": partial(write_gis, layers, network=analysis.model) for ending in gis_formats(gis)}
    return write_results(folder, analysis.summary, _tables(analysis), maps, page, analysis.inputs)


def _tables(analysis: AnalysisResult) -> dict[str, pd.DataFrame]:
    tables = {
        "orders": analysis.orders.reset_index(),
        "nodes": node_table(analysis).reset_index(),
        "links": with_link_ids(fitted(analysis.model).roads, analysis.model.level, link_table(analysis)).reset_index(),
    }
    if analysis.memory_ranking is not None:
        tables["memory"] = analysis.memory_ranking.reset_index()
    if analysis.anomalies is not None:
        tables["anomalies"] = analysis.anomalies.assign(path=[path_text(path) for path in analysis.anomalies["path"]])
    if analysis.communities is not None:
        tables["communities"] = analysis.communities
    if analysis.flows is not None and len(analysis.flows.table):
        tables["flows"] = analysis.flows.table
    if (odd := analysis.odd_trips) is not None:
        tables["odd_trips"] = odd.assign(
            **{name: [path_text(one or ()) for one in odd[name]] for name in ("route", "likeliest")}
        )
    return tables


def path_text(path: Sequence[Any]) -> str:
    return " > ".join(texts(path))


def node_table(analysis: AnalysisResult) -> pd.DataFrame:
    table = _shown(analysis, analysis.nodes, None if analysis.flows is None else analysis.flows.nodes)
    if analysis.memory is None:
        return table
    return table.join(analysis.memory[["misdirected", "misdirected_beyond_chance", "memory_beyond_chance"]])


def link_table(analysis: AnalysisResult) -> pd.DataFrame:
    return _shown(analysis, analysis.links, None if analysis.flows is None else analysis.flows.links)


def _shown(analysis: AnalysisResult, table: pd.DataFrame, flows: pd.Series | None) -> pd.DataFrame:
    """The observed counts, each score at the orders shown, and the routed volume."""
    hidden = tuple(f"_{order}" for order in analysis.orders.index if order not in analysis.shown_orders)
    shown = table[[name for name in table.columns if not name.endswith(hidden)]].copy()
    if flows is not None:
        shown["held_out_flow"] = flows.reindex(table.index, fill_value=0.0)
    return shown
