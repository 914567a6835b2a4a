"""Write report.html, whole or not at all."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from hon_gpu.analysis.results import Analysis
from hon_gpu.demo import DEMO_NOTE, DEMO_TRIPS
from hon_gpu.files import PathLike, atomic_file
from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.report.page import render
from hon_gpu.report.words import words_for

if TYPE_CHECKING:
    from hon_gpu.analytics.flows.result import Flows


def write_report(analysis: Analysis, path: PathLike) -> None:
    from hon_gpu.report.analysis_page import analysis_page  # It loads Matplotlib, which the page of flows does without.

    words = words_for(analysis.model, on_roads=analysis.summary["simulated"])
    with atomic_file(path) as partial:
        partial.write_bytes(render(analysis_page(analysis, words), analysis.model, words))


def write_flow_report(
    model: MultiOrderModel,
    result: "Flows",
    path: PathLike,
    *,
    selected: pd.DataFrame | None = None,
    selected_link: str | None = None,
    ranking: pd.DataFrame | None = None,
    scale: float = 1.0,
    files: Sequence[PathLike] = (),
) -> None:
    """`selected` and `ranking` are from `select_link` and `rank_closures`. All volumes are already scaled."""
    from hon_gpu.report.flow_page import FlowAnswers, flow_page

    names = [Path(file).name for file in files]
    simulated = DEMO_TRIPS.name in names
    words = words_for(model, on_roads=simulated)
    answers = FlowAnswers(result, selected, selected_link or "the chosen link", ranking, scale)
    with atomic_file(path) as partial:
        partial.write_bytes(render(flow_page(model, words, answers, names, [DEMO_NOTE] * simulated), model, words))
