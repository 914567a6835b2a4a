"""`hon-gpu predict`."""

import csv
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hon_gpu.cli.console import print_table, say
from hon_gpu.cli.fit import options_at_level
from hon_gpu.cli.options import Device, named_inputs
from hon_gpu.cli.reading import Reading, with_optional_files, with_reading
from hon_gpu.errors import InputError
from hon_gpu.support.files import is_stream, reserved_file

if TYPE_CHECKING:
    import pandas as pd

    from hon_gpu.core.paths import Paths
    from hon_gpu.model.multi_order import MultiOrderModel


@with_optional_files("HISTORIES", "Files of trips so far, in any form.")
@with_reading
def predict(
    model_file: Annotated[Path, typer.Argument(metavar="MODEL", help="A model saved by fit.")],
    reading: Reading,
    history: Annotated[
        list[str] | None, typer.Option(metavar="IDS", help="A history such as a,c, in place of files. May be repeated.")
    ] = None,
    top: Annotated[int, typer.Option(metavar="N", help="How many next nodes to list for each history.")] = 3,
    order: Annotated[int | None, typer.Option(metavar="K", help="By default the model's highest.")] = None,
    smoothing: Annotated[str, typer.Option(metavar="NAME", help="interpolated, or none.")] = "interpolated",
    destination: Annotated[str | None, typer.Option(metavar="ID", help="Where all histories are heading.")] = None,
    destination_column: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column that says where each one is heading.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write CSV here, and not to stdout.")] = None,
    device: Device = "auto",
) -> None:
    """List the most probable next nodes after each history."""
    _check_sources(reading, history or [], destination, destination_column)
    with nullcontext() if out is None else reserved_file(out, named_inputs(reading, model_file)):
        from hon_gpu.analytics.predict import predict as predict_steps
        from hon_gpu.io.csv_output import write_csv
        from hon_gpu.workflows.saved import load_model

        model = load_model(model_file, device=device)
        histories = _typed_histories(history, model) if history else _read_histories(reading, model)
    destinations = _destinations(histories, destination, destination_column)
    table = predict_steps(model, histories, top=top, order=order, smoothing=smoothing, destinations=destinations)
    attributes = histories.attributes.drop(columns=table.columns, errors="ignore")
    table = table.join(attributes, on="history")
    if out is None:
        _print(table)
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


def _typed_histories(typed: list[str], model: "MultiOrderModel") -> "Paths":
    from hon_gpu.core.ids import texts
    from hon_gpu.core.paths import Paths

    known, histories = texts(model.node_ids), []
    for text in typed:
        try:
            ids = next(csv.reader([text], skipinitialspace=True, strict=True)) if "," in text else text.split()
        except csv.Error as error:
            raise InputError(f"cannot read --history {text!r:.60}: {error}") from error
        if text not in known and not (ids and all(ids)):
            raise InputError(f"--history {text!r:.60} has an empty id; write it as a,c")
        histories.append([text] if text in known else ids)
    return Paths.from_sequences(histories)


def _read_histories(reading: Reading, model: "MultiOrderModel") -> "Paths":
    from hon_gpu.io.read_paths import read_paths

    network = reading.load_network() or model.network
    histories = read_paths(reading.files, network=network, **options_at_level(model, reading))
    if histories.level != model.level and network is not None:
        raise InputError(f"the histories are read as {histories.level}, but the model is over {model.level}")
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


def _print(table: "pd.DataFrame") -> None:
    """A person gets a table, and a pipe gets CSV."""
    from hon_gpu.io.csv_output import write_csv

    if sys.stdout.isatty():
        print_table("Next nodes", table, {"probability": ".4f"})
        return
    with tempfile.TemporaryDirectory() as folder:
        write_csv(table, file := Path(folder, "next.csv"))
        typer.echo(file.read_bytes(), nl=False)
