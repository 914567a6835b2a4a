"""`hon-gpu analyze` and `hon-gpu demo`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from hon_gpu.cli.console import print_findings, print_page, say
from hon_gpu.cli.options import (
    DEFAULT_ORDER,
    GIS_FORMATS,
    Device,
    MaxOrder,
    Out,
    Report,
    Scale,
    Scheduler,
    named_inputs,
)
from hon_gpu.cli.reading import Reading, with_reading
from hon_gpu.demo import DEMO_TRIPS
from hon_gpu.support.checks import check_choice
from hon_gpu.support.flags import with_flags
from hon_gpu.support.result_folder import reserved_folder


@with_reading
def analyze(
    reading: Reading,
    out: Out,
    max_order: MaxOrder = DEFAULT_ORDER,
    order: Annotated[int | None, typer.Option(metavar="K", help="Show this order, whatever the tests say.")] = None,
    order_method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="What chooses the order: predictive (default), paper, calibrated, permutation or holdout.",
        ),
    ] = None,
    given: Annotated[
        str, typer.Option(metavar="WHAT", help="Judge memory given the destination, or none. auto does so on roads.")
    ] = "auto",
    bootstrap: Annotated[
        int | None, typer.Option(metavar="N", help="Give scores and ranks intervals, from N replicates such as 200.")
    ] = None,
    communities: Annotated[
        bool | None, typer.Option(help="Find modules. By default, where Infomap is installed and the layer is small.")
    ] = None,
    device: Device = "auto",
    report: Report = True,
    flows: Annotated[bool, typer.Option(help="Route the demand of half of the trips, and compare.")] = True,
    pairs: Annotated[str, typer.Option(metavar="KIND", help="Betweenness between pairs of nodes or states.")] = "nodes",
    samples: Annotated[int | None, typer.Option(metavar="N", help="Estimate betweenness from N sources.")] = None,
    exact: Annotated[bool, typer.Option("--exact", help="Never sample betweenness, however long it takes.")] = False,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the split into halves, and all that is drawn.")] = 0,
    scale: Scale = 1.0,
    gis: Annotated[
        list[str] | None, typer.Option(metavar="FORMAT", help="Also write gpkg or geojson. Needs a network.")
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Find how much memory the trips have, rank nodes and links, and judge predictions and flows."""
    for ending in gis or []:
        check_choice("--gis", ending, GIS_FORMATS)
    orders = {"max_order": max_order, "order": order, "order_method": order_method}
    scores = {"pairs": pairs, "samples": samples, "exact": exact, "bootstrap": bootstrap}
    check_choice("--given", given, ("auto", "destination", "none"))
    parts = {"flows": flows, "communities": communities, "given": None if given == "none" else given}
    _run(reading, out, report, gis or [], scheduler, device=device, seed=seed, scale=scale, **orders, **scores, **parts)


def demo(out: Out = Path("hon-demo"), device: Device = "auto", report: Report = True) -> None:
    """Repeat the paper's analysis on simulated trips. Then analyse a made-up town, and close a bridge in it."""
    from hon_gpu.workflows.town import write_town

    _run(None, out, report, [], None, device=device)
    for folder, page in write_town(out, report=report, device=device).items():
        say(f"\n{page.title}: {page.subtitle}", style="bold")
        print_findings(page.findings[:3])
        say(f"\nOpen {folder / 'report.html'}" if report else f"\nWritten to {folder}")
    say(f"\n{page.notes[0].text}")


def _run(
    reading: Reading | None, out: Path, report: bool, gis: Sequence[str], scheduler: str | None, **options: Any
) -> None:
    from hon_gpu.report.analysis_page import analysis_page
    from hon_gpu.support.cluster import connect
    from hon_gpu.workflows import analysis_files, run
    from hon_gpu.workflows.notes import taking_notes

    parts = {"flows": options.get("flows", True), "communities": options.get("communities")}
    names = analysis_files.result_names(report=report, gis=gis, **parts)
    with reserved_folder(out, names, [] if reading is None else named_inputs(reading)), taking_notes():
        network = None if reading is None else reading.load_network()
        for ending in gis:
            from hon_gpu.report.gis import check_gis

            check_gis(out / f"results.{ending}", network)
        files, read_options = ([DEMO_TRIPS], None) if reading is None else (reading.files, reading.options)
        with connect(scheduler) as client:
            analysis = run.analyze(files, network=network, read_options=read_options, client=client, **options)
    page = analysis_page(analysis)
    written = analysis_files.write_analysis(analysis, out, report=report, gis=gis, page=page)
    say(f"\n{with_flags(str(analysis.model.account))}")
    print_page(page)
    say(f"\nDevice: {analysis.summary['device']}. Betweenness: {', '.join(analysis.summary['engines'])}.")
    say(f"\nWritten to {out}: {', '.join(written)}")
