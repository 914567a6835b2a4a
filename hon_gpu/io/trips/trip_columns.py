"""The names that tables of trips give their columns, the likeliest first."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from hon_gpu.core.attributes import DEPARTURES, PEOPLE, plain_name
from hon_gpu.errors import InputError
from hon_gpu.io.text import headings
from hon_gpu.io.text.header import listed
from hon_gpu.io.text.source import Doubt
from hon_gpu.io.text.table import Table
from hon_gpu.io.trips.options import ReadOptions

POINT = "(point)"
"""The column in which the visits of raw GPS have their coordinates and times, as a struct."""
_FLAGS = {"0", "1", "0.0", "1.0", "true", "false", "yes", "no", "y", "n", "t", "f", "none"}
_COUNT_NAME = re.compile(r"cnt|count(?!r|y)|freq|share|prob|weight|anzahl|occurr|trips|^(num|number|total|pax|w|f)$")
_MEASURE_NAME = re.compile(
    r"id$|^column|unnamed|index|len|dist|time|dur|cost|speed|age|year|month|day|hour|date|step|hop|size|no$|nr$"
    r"|^(km|m|s|min|minutes|miles)$|^(n|num)(nodes|links|edges|stops)|(node|link|edge|stop|point)s?count"
)


def visit_column(table: Table) -> str | None:
    """Beside coordinates, `stop` may only say whether the vehicle stands."""
    located = table.find(*headings.LATITUDES) and table.find(*headings.LONGITUDES)
    for column in table.find_all(*headings.VISITS):
        if not (located and column in table.find_all(*headings.PLACES)):
            return column
        if not {str(cell).lower() for cell in table.sample.column(column)[:5000].to_pylist()} <= _FLAGS:
            return column
    return None


def likely_ids(table: Table, column: str) -> str | None:
    if column in table.find_all("cpath", *headings.LINK_ROUTES, *headings.LINKS):
        return "links"
    return "nodes" if column in table.find_all(*headings.NODE_ROUTES, *headings.NODES) else None


def weight_column(table: Table, options: ReadOptions, taken: list[str]) -> str | None:
    if options.weight is False:
        return None
    if isinstance(options.weight, str):
        column: str | None = table.named("weight=", options.weight)
    else:
        column = next((name for name in table.find_all(*headings.WEIGHTS) if name not in taken), None)
    if column is None and options.weight:
        column = table.columns[-1]
    if column in taken:
        raise InputError(
            f"{table.name}: {column!r} cannot hold the weights too; its columns are {listed(table.columns)}"
        )
    if column is not None:
        table.notes.append(f"the weights are in {column!r} (weight=)")
        # The decimal mark is settled on the first rows, whichever row groups are then read.
        table.sample.numbers(column, strict=False)
    elif (volume := table.find(*headings.VOLUMES)) and volume not in taken:
        table.notes.append(f"each trip counts once; if {volume!r} holds the weights, name it (weight=)")
    return column


def doubt_unread_counts(table: Table, taken: list[str]) -> None:
    """Where no route is listed twice, a column of numbers may say how often each was taken."""
    rows, known = table.sample, table.find_all(*headings.KNOWN, *DEPARTURES)
    others = [
        name for name in table.columns if name not in (*taken, *known) and not _MEASURE_NAME.search(plain_name(name))
    ]
    named_so = [
        name for name in others if _COUNT_NAME.search(plain_name(name)) or name in table.find_all(*headings.VOLUMES)
    ]
    summed = (
        len(table.columns) <= len(taken) + 2
        or table.find(*headings.TRIPS, *PEOPLE, *headings.VEHICLES, *DEPARTURES) is None
    )
    for column in named_so or (others if summed and len(others) == 1 else []):
        head = rows.head(1000)
        values = replace(head, header=replace(table, notes=[], decimals={})).numbers(column, strict=False)
        routes = set(zip(*(map(str, head.column(name).to_pylist()) for name in taken), strict=True))
        counting = len(values) > 1 and (np.diff(values) == 1).all()
        if (
            (values >= 0).all()
            and (values != 1).any()
            and (named_so or (len(routes) == len(values) > 1 and not counting))
        ):
            table.notes.append(
                Doubt(
                    f"each trip counts once; if {column!r} says how often it was made, set weight={column!r}, or "
                    "else weight=False"
                )
            )
            return


def raw_points(name: str, shown_by: str) -> InputError:
    return InputError(
        f"{name} holds raw GPS points ({shown_by}), which need map matching first: give the roads as network= "
        "(--network), such as an OpenStreetMap extract"
    )


def in_one_type(columns: list[pa.Array]) -> pa.Array:
    """Columns of ids, end to end."""
    kinds = {column.type for column in columns if column.null_count < len(column)} or {pa.string()}
    kind = kinds.pop() if len(kinds) == 1 else pa.int64() if all(map(pa.types.is_integer, kinds)) else pa.string()
    return pa.concat_arrays([column.cast(kind) for column in columns])


def to_attributes(data: pa.Table, name: str) -> pd.DataFrame | None:
    """Integers stay integers where some are missing."""
    if not data.num_columns:
        return None
    gaps = {column.type for column in data.columns if column.null_count and pa.types.is_integer(column.type)}
    nullable = {kind: pd.api.types.pandas_dtype(str(kind).title().replace("Ui", "UI")) for kind in gaps}
    try:
        return data.to_pandas(types_mapper=nullable.get, use_threads=False, ignore_metadata=True)
    except (pa.ArrowException, ValueError, OverflowError, KeyError) as error:
        raise InputError(f"{name}: a column cannot be held in pandas ({error}); leave it out") from error
