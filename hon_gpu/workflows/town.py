"""The demo's made-up town: its analysis, and what closing a bridge would do."""

from dataclasses import replace
from pathlib import Path

from hon_gpu.demo import TOWN_CLOSURE, TOWN_LINKS, TOWN_NODES, TOWN_TRIPS
from hon_gpu.io.read_network import read_network
from hon_gpu.report.analysis_page import analysis_page
from hon_gpu.report.flow_page import flow_page
from hon_gpu.report.page import Page
from hon_gpu.routing.router import Router
from hon_gpu.routing.traffic import Conditions
from hon_gpu.support.device import DeviceLike
from hon_gpu.workflows.analysis_files import write_analysis
from hon_gpu.workflows.flow_files import write_study
from hon_gpu.workflows.run import analyze


def write_town(out: Path, *, report: bool, device: DeviceLike) -> dict[Path, Page]:
    """The folders that were written, each with its page."""
    analysis = analyze([TOWN_TRIPS], network=read_network(TOWN_LINKS, nodes=TOWN_NODES), device=device)
    router = Router(analysis.model, analysis.model, Conditions())
    study = replace(router.study([TOWN_CLOSURE]), ranking=router.rank_closures(5))
    town, closure, files = out / "town", out / "closure", [TOWN_TRIPS.name]
    pages = {town: analysis_page(analysis), closure: flow_page(study, files)}
    write_analysis(analysis, town, report=report, gis=(), page=pages[town])
    write_study(study, closure, report=report, gis=(), files=files, page=pages[closure])
    return pages
