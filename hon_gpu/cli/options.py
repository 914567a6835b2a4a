"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_ORDER = 5
GIS_FORMATS = ("gpkg", "geojson")

Device = Annotated[str, typer.Option(metavar="NAME", help="auto, cpu, cuda or cuda:N.")]
MaxOrder = Annotated[int, typer.Option(metavar="K", help="The most nodes that a state remembers.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Report = Annotated[bool, typer.Option("--report/--no-report", help="Write report.html.")]
Scale = Annotated[
    float,
    typer.Option(metavar="FACTOR", help="Multiply reported volumes, as by 10 for a 10 % sample. Tests never see it."),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
