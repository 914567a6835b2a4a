"""`hon-gpu predict`."""

import csv
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hon_gpu.cli.console import print_table, say
from hon_gpu.cli.options import Device, named_inputs
from hon_gpu.cli.reading import Reading, with_optional_files, with_reading
from hon_gpu.errors import InputError
from hon_gpu.support.files import is_stream, reserved_file

if TYPE_CHECKING:
    import pandas as pd

    from hon_gpu.core.network import Network
    from hon_gpu.core.paths import Paths
    from hon_gpu.model.multi_order import MultiOrderModel
    from hon_gpu.routing.choice.route_choice import RouteChoice

    Source = MultiOrderModel | RouteChoice


@with_optional_files("HISTORIES", "Files of trips so far, in any form.")
@with_reading
def predict(
    model_file: Annotated[Path, typer.Argument(metavar="MODEL", help="A saved model or route choice.")],
    reading: Reading,
    history: Annotated[
        list[str] | None, typer.Option(metavar="IDS", help="A history such as a,c, in place of files. May be repeated.")
    ] = None,
    destinations: Annotated[
        bool, typer.Option("--destinations", help="List where each history will end, not its next nodes.")
    ] = False,
    routes: Annotated[bool, typer.Option("--routes", help="List its likeliest routes on to its destination.")] = False,
    top: Annotated[int, typer.Option(metavar="N", help="How many rows to list for each history.")] = 3,
    order: Annotated[int | None, typer.Option(metavar="K", help="By default the model's highest.")] = None,
    smoothing: Annotated[str, typer.Option(metavar="NAME", help="interpolated, or none.")] = "interpolated",
    destination: Annotated[str | None, typer.Option(metavar="ID", help="Where all histories are heading.")] = None,
    destination_column: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column that says where each one is heading.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write CSV here, and not to stdout.")] = None,
    device: Device = "auto",
) -> None:
    """List the most probable next nodes, destinations or routes after each history."""
    _check_sources(reading, history or [], destination, destination_column)
    heading = destination is not None or destination_column is not None
    _check_question(destinations, routes, heading, shaped=order is not None or smoothing != "interpolated")
    with nullcontext() if out is None else reserved_file(out, named_inputs(reading, model_file)):
        import hon_gpu as hon
        from hon_gpu.support.csv_output import write_csv

        model = hon.load(model_file, device=device)
        histories = _typed_histories(history, model) if history else _read_histories(reading, model)
    ends = _destinations(histories, destination, destination_column)
    if destinations:
        title, table = "Destinations", hon.destinations(model, histories, top=top)
    elif routes:
        title, table = "Routes", _routes(model, histories, ends or [], top)
    else:
        title, table = (
            "Next nodes",
            hon.predict(model, histories, top=top, order=order, smoothing=smoothing, destinations=ends),
        )
    attributes = histories.attributes.drop(columns=table.columns, errors="ignore")
    table = table.join(attributes, on="history")
    if out is None:
        _print(title, table)
    else:
        write_csv(table, out)
        say(f"Written to {out}: {len(table):,} rows for {len(histories):,} histories", error=is_stream(out))


def _check_sources(reading: Reading, typed: list[str], destination: str | None, column: str | None) -> None:
    if bool(typed) == bool(reading.files):
        raise InputError("give the histories either as files after the model, or as --history a,c")
    if destination is not None and column is not None:
        raise InputError("give --destination or --destination-column, not both")
    if typed:
        given = {"network": reading.network, "destination_column": column} | reading.network_options | reading.options
        for name in (name for name, value in given.items() if value is not None):
            raise InputError(f"--{name.replace('_', '-')} is for files of histories, not for --history")


def _check_question(destinations: bool, routes: bool, heading: bool, shaped: bool) -> None:
    if destinations and (routes or heading):
        raise InputError("--destinations asks where histories end; leave out --routes and any given destination")
    if routes and not heading:
        raise InputError("--routes needs --destination or --destination-column; --destinations lists the likely ones")
    if (destinations or routes) and shaped:
        raise InputError("--order and --smoothing are for next nodes, not for --destinations or --routes")


def _routes(model: "Source", histories: "Paths", ends: list[Any], top: int) -> "pd.DataFrame":
    import pandas as pd

    from hon_gpu.analytics.guided import choice_of
    from hon_gpu.core.ids import find
    from hon_gpu.routing.choice.route_choice import facts_of

    if (choice := choice_of(model)) is None:
        raise InputError("--routes needs a route choice; fit the model on trips with --network")
    known, rows = facts_of(choice).names, []
    unknown = set(histories.node_ids[find(histories.node_ids, known) < 0].tolist())
    for number, (history, end, place) in enumerate(zip(histories, ends, find(ends, known), strict=True)):
        # One history alone is refused by name, and one of many only goes without a row.
        if len(ends) == 1 or (place >= 0 and unknown.isdisjoint(history)):
            found = enumerate(choice.routes(list(history), end, top).values, 1)
            rows += [(number, rank, " ".join(map(_quoted, route)), share) for rank, (route, share) in found]
    if missing := len(ends) - len({row[0] for row in rows}):
        say(f"{missing:,} histories have no route: an id is not in the network, or there is no way on", error=True)
    return pd.DataFrame(rows, columns=["history", "rank", "route", "probability"])


def _quoted(name: Any) -> str:
    text = str(name)
    return '"{}"'.format(text.replace('"', '""')) if " " in text or '"' in text else text


def _known(model: "Source") -> tuple["pd.Index", str, "Network | None"]:
    """Its ids, level and network."""
    from hon_gpu.core.network import lend
    from hon_gpu.model.multi_order import MultiOrderModel

    if isinstance(model, MultiOrderModel):
        return model.node_ids, model.level, model.network
    from hon_gpu.routing.choice.route_choice import facts_of

    facts = facts_of(model)
    return facts.ids, facts.level, lend(facts.roads)


def _typed_histories(typed: list[str], model: "Source") -> "Paths":
    from hon_gpu.core.ids import texts
    from hon_gpu.core.paths import Paths

    known, histories = texts(_known(model)[0]), []
    for text in typed:
        try:
            ids = next(csv.reader([text], skipinitialspace=True, strict=True)) if "," in text else text.split()
        except csv.Error as error:
            raise InputError(f"cannot read --history {text!r:.60}: {error}") from error
        if text not in known and not (ids and all(ids)):
            raise InputError(f"--history {text!r:.60} has an empty id; write it as a,c")
        histories.append([text] if text in known else ids)
    return Paths.from_sequences(histories)


def _read_histories(reading: Reading, model: "Source") -> "Paths":
    from hon_gpu.io.read_paths import read_paths

    _, level, own = _known(model)
    network, options = reading.load_network() or own, dict[str, Any]({"level": level} if level == "links" else {})
    histories = read_paths(reading.files, network=network, **(options | reading.options))
    if histories.level != level and network is not None:
        raise InputError(f"the histories are read as {histories.level}, but the model is over {level}")
    if histories.account is not None and (histories.account.skipped or histories.account.split):
        # The histories' numbers are then no longer those of the files' rows.
        say(str(histories.account), error=True)
    return histories


def _destinations(histories: "Paths", destination: str | None, column: str | None) -> list[Any] | None:
    from hon_gpu.core.ids import examples

    if column is None:
        return None if destination is None else [destination] * len(histories)
    if column not in histories.attributes:
        found = examples(histories.attributes.columns, 20) or "no other"
        raise InputError(f"the histories have no column {column!r} (they have {found})")
    # A column of whole numbers with gaps may be held as floats, and 7.0 would not find "7".
    return list(histories.attributes[column].convert_dtypes())


def _print(title: str, table: "pd.DataFrame") -> None:
    """A person gets a table, and a pipe gets CSV."""
    from hon_gpu.support.csv_output import write_csv

    if sys.stdout.isatty():
        print_table(title, table, {"probability": ".4f"})
        return
    with tempfile.TemporaryDirectory() as folder:
        write_csv(table, file := Path(folder, "next.csv"))
        typer.echo(file.read_bytes(), nl=False)
