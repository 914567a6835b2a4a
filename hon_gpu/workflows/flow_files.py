"""The result files of `flows`."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from hon_gpu import __version__
from hon_gpu.core.network import network_of
from hon_gpu.report.flow_page import flow_page
from hon_gpu.report.gis import write_gis
from hon_gpu.report.page import Page
from hon_gpu.routing.result import is_comparison
from hon_gpu.routing.router import FlowStudy, link_text
from hon_gpu.support.checks import check_flag
from hon_gpu.support.files import PathLike
from hon_gpu.workflows.output import gis_formats, with_link_ids, write_results

_SUMMARY = (
    *("order", "discount", "link_factors", "trips", "routed", "closed", "closed_nodes", "affected", "cut_off"),
    *("extra_length", "length_unit", "method", "closed_links", "scenario", "extra_time", "time_unit", "gap"),
    *("congestion", "hours", "periods", "times", "hours_lost", "logsum_hours", "relocated", "lower_bound"),
    *("converged", "notes", "engine", "device"),
)


def write_study(
    study: FlowStudy,
    folder: PathLike,
    *,
    report: bool,
    gis: str | Sequence[str],
    files: Sequence[str] = (),
    page: Page | None = None,
    more: Mapping[str, Callable[[Path], None]] | None = None,
) -> list[str]:
    """`more` are further files, each with what writes it."""
    check_flag("report", report)
    result, compared = study.result, is_comparison(study.result)
    with_ids = partial(with_link_ids, study.roads, study.level)

    def table(after: pd.Series, before: pd.Series) -> pd.DataFrame:
        return after.to_frame().assign(volume_before=before, change=after - before) if compared else after.to_frame()

    tables = {
        "nodes": table(result.nodes, result.nodes_before).reset_index(),
        "links": with_ids(table(result.links, result.links_before)).reset_index(),
        "pairs": result.pairs if compared else result.pairs.drop(columns="affected"),
        "unrouted": result.unrouted,
        "select_link": study.selected,
        "closures": None if study.ranking is None else with_ids(study.ranking).reset_index(),
        "by_link": None if result.by_link is None else result.by_link.reset_index(drop=not result.by_link.index.name),
        "counts": result.counts,
        "scenario": result.changes,
        "coefficients": study.choice and study.choice.coefficients.reset_index(),
    }
    summary = {
        "version": __version__,
        "files": list(files),
        "level": study.level,
        "scale": study.scale,
        **{name: getattr(result, name) for name in _SUMMARY},
        "totals": None if result.totals is None else result.totals.to_dict("index"),
        "changes": None if result.changes is None else result.changes["change"].value_counts().to_dict(),
        "unrouted": float(result.unrouted["trips"].sum()),
        "account": result.account.to_dict(),
        "selected_link": ", ".join(map(link_text, study.selected_links)) or None,
        "selected_before": study.selected_before,
    }
    network = network_of(study.roads) if gis and study.roads else None
    maps = {
        f"flows.{kind}": partial(write_gis, result, network=network, level=study.level) for kind in gis_formats(gis)
    }
    return write_results(
        folder, summary, tables, {**maps, **(more or {})}, page or flow_page(study, files) if report else None
    )
