"""The argument and flags by which commands read trips: one flag for each option of `read_paths`."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hon_gpu.errors import InputError
from hon_gpu.support.flags import with_flags

if TYPE_CHECKING:
    from hon_gpu.core.network import Network


@dataclass
class Reading:
    files: list[str]
    """Files, patterns or folders, as typed."""
    network: Path | None = None
    options: dict[str, Any] = field(default_factory=dict)
    """The keywords for `read_paths` that the user set."""
    network_options: dict[str, Any] = field(default_factory=dict)

    def load_network(self, file: Path | None = None) -> "Network | None":
        """The network, or another `file` with the same flags."""
        if (file := file or self.network) is None:
            for name in self.network_options:
                raise InputError(f"--{name.replace('_', '-')} describes the network, so it needs --network")
            return None
        from hon_gpu.io.read_network import read_network

        options = {name.removeprefix("network_"): value for name, value in self.network_options.items()}
        try:
            return read_network(file, **options)
        except InputError as error:
            own = {name.removeprefix("network_"): name for name in _NETWORK_FLAGS} | {"modes": "link_modes"}
            raise InputError(with_flags(str(error), own)) from error


def _flag(kind: Any, panel: str, metavar: str, text: str) -> Any:
    option = typer.Option(metavar=metavar or None, help=text, rich_help_panel=panel, show_default=False)
    return Annotated[kind | None, option]


_NETWORK, _FILTERS, _TEXT, _COLUMNS = "The network", "Filters", "Text files (guessed if not set)", "Columns (likewise)"
_POINTS = "GPS points (matched to the network)"

# Those that the trip readers have too start with `network_`.
_NETWORK_FLAGS = {
    "nodes": _flag(Path, _NETWORK, "FILE", "The coordinates of the network's nodes."),
    "crs": _flag(str, _NETWORK, "CRS", "Its coordinate system, such as EPSG:26914."),
    "two_way": _flag(bool, _NETWORK, "", "Whether every link also runs backwards."),
    "link_id": _flag(str, _NETWORK, "COLUMN", "Its column by which the trips name links."),
    "link_modes": _flag(str, _NETWORK, "MODES", "Only the links that allow one of these modes."),
    "columns": _flag(str, _NETWORK, "ROLES", "Its columns, such as source=A,target=B."),
    "units": _flag(str, _NETWORK, "UNITS", "Its units, such as length=km,time=min."),
    "layer": _flag(str, _NETWORK, "NAME", "Its layer in a GeoPackage."),
    "network_format": _flag(str, _NETWORK, "NAME", "Its format."),
    "network_encoding": _flag(str, _NETWORK, "CODEC", "Its encoding."),
    "network_delimiter": _flag(str, _NETWORK, "MARK", "Its delimiter."),
    "network_decimal": _flag(str, _NETWORK, "MARK", "Its decimal mark."),
}
_FLAGS = {
    "ids": _flag(str, _NETWORK, "nodes|links", "What the trips list."),
    "level": _flag(str, _NETWORK, "nodes|links", "What the model's nodes are."),
    "merge_repeats": _flag(bool, _NETWORK, "", "Count consecutive visits to one id as one."),
    "fill_gaps": _flag(int, _NETWORK, "LINKS", "Join visits by the quickest route, across at most this many links."),
    "point_columns": _flag(str, _POINTS, "COLUMNS", "The coordinates, such as lon,lat."),
    "points_crs": _flag(str, _POINTS, "CRS", "Their coordinate system, such as EPSG:26914."),
    "gps_error": _flag(float, _POINTS, "METRES", "Their error. By default, it is estimated for each trip."),
    "interval": _flag(str, _POINTS, "SECONDS", "The time between the points of a line, from the row's departure."),
    "modes": _flag(str, _FILTERS, "MODES", "Such as car,bike, or all. Simulations give car trips by default."),
    "person": _flag(list[str], _FILTERS, "ID", "Only this person's trips. May be repeated."),
    "departure": _flag(str, _FILTERS, "WINDOW", "Only trips that start in a window such as 07:00-09:00."),
    "service_day": _flag(str, _FILTERS, "DATE", "The day of a GTFS feed, or all. By default, a typical weekday."),
    "where": _flag(list[str], _FILTERS, "CONDITION", "Such as purpose=work,school or 'age>=65'. May be repeated."),
    "format": _flag(str, _TEXT, "FORM", "ngram (one trip a line), or trips, visits, steps or points (one a row)."),
    "encoding": _flag(str, _TEXT, "CODEC", "Such as utf-8, cp1252 or gbk."),
    "delimiter": _flag(str, _TEXT, "MARK", "What stands between cells: a character, tab or space."),
    "separator": _flag(str, _TEXT, "MARK", "What joins the ids of a route in one cell."),
    "decimal": _flag(str, _TEXT, "MARK", "The decimal point or comma."),
    "header_line": _flag(int, _TEXT, "N", "The line of the header, counted from 1."),
    "sheet": _flag(str, _TEXT, "NAME", "The sheet of a workbook."),
    "day_first": _flag(bool, _TEXT, "", "Whether 01/02/2024 is in February."),
    "weight": _flag(str, _COLUMNS, "COLUMN", "The weights: a column, last, or none."),
    "path_column": _flag(str, _COLUMNS, "COLUMNS", "The routes, or a column for each stop."),
    "node_column": _flag(str, _COLUMNS, "COLUMNS", "The visited node or link, or the two ends of a step."),
    "trip_column": _flag(str, _COLUMNS, "COLUMNS", "What tells trips apart, such as person,trip."),
    "time_column": _flag(str, _COLUMNS, "COLUMN", "The time of a visit, or none."),
    "sequence_column": _flag(str, _COLUMNS, "COLUMN", "The number of a visit in its trip."),
    "max_gap": _flag(str, _COLUMNS, "SPAN", "Cut a trip at a longer pause, in seconds or such as 30min."),
}
_TRIPS = Annotated[list[str], typer.Argument(metavar="TRIPS...", help="Files, patterns or folders of trips.")]
_NETWORK_FILE = _flag(Path, _NETWORK, "FILE", "The road network on which the trips were made.")


def with_reading(command: Callable[..., Any]) -> Callable[..., Any]:
    """Replace the command's parameter `reading` by the argument TRIPS..., `--network` and the readers' flags."""
    signature = inspect.signature(command, eval_str=True)
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = []
    for name, parameter in signature.parameters.items():
        files = inspect.Parameter("trips", keyword, annotation=_TRIPS)
        parameters.append(files if name == "reading" else parameter.replace(kind=keyword))
    for name, annotation in {"network": _NETWORK_FILE, **_NETWORK_FLAGS, **_FLAGS}.items():
        parameters.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))

    @functools.wraps(command)
    def run(**arguments: Any) -> Any:
        options, network_options = (_taken(arguments, flags) for flags in (_FLAGS, _NETWORK_FLAGS))
        options = {name.removeprefix("points_"): value for name, value in options.items()}
        reading = Reading(list(arguments.pop("trips")), arguments.pop("network", None), options, network_options)
        return command(reading=reading, **arguments)

    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def with_optional_files(metavar: str, text: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """For a command made by `with_reading` that can do without files."""
    files = Annotated[list[str], typer.Argument(metavar=metavar, help=text, show_default=False)]

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        signature = inspect.signature(command)
        parameters = dict(signature.parameters)
        parameters["trips"] = parameters["trips"].replace(default=[], annotation=files)
        command.__signature__ = signature.replace(parameters=list(parameters.values()))  # type: ignore[attr-defined]
        command.__annotations__["trips"] = files
        return command

    return decorate


def _taken(arguments: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    values = {name: arguments.pop(name, None) for name in flags}
    return {name: value for name, value in values.items() if value is not None and value != []}
