"""Trips as a table with one trip a row, which says how it is to be read."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from hon_gpu.core.ids import texts
from hon_gpu.errors import InputError
from hon_gpu.support.arrays import Floats, Ints
from hon_gpu.support.files import PathLike, atomic_file
from hon_gpu.support.typed_json import DamageError, decode_ids, encode_ids, entry

_KEY = b"hon_gpu"
_OPTIONS = ("format", "path_column", "weight", "ids", "level", "merge_repeats")


def trips_table(
    nodes: Ints,
    lengths: Ints,
    weights: Floats,
    node_ids: pd.Index,
    attributes: pd.DataFrame,
    level: str,
    times: Floats | None = None,
) -> tuple[pa.Table, dict[str, Any]]:
    """The table, and the options of `read_paths` for it. Ids are text unless all are integers."""
    ids = pa.array(node_ids.to_numpy()) if node_ids.dtype == np.int64 else pa.array(texts(node_ids), pa.large_string())
    columns = {str(name): _cells(column) for name, column in attributes.items()}
    route, weight, time = level, "weight", "times"
    while {route, weight, time} & {name.casefold() for name in columns}:
        route, weight, time = f"trip_{route}", f"trip_{weight}", f"trip_{time}"
    starts = np.append(0, lengths.cumsum())
    routes = pa.LargeListArray.from_arrays(starts, ids.take(nodes))
    options = dict(zip(_OPTIONS, ("trips", route, weight, level, level, False), strict=True))
    if times is not None:
        columns[time], options["time_column"] = pa.LargeListArray.from_arrays(starts, times), time
    return pa.table({route: routes, weight: weights, **columns}), options


def write_trips(path: PathLike, table: pa.Table, options: dict[str, Any], node_ids: pd.Index) -> None:
    import pyarrow.parquet as pq

    if not isinstance(path, str | Path) or Path(path).suffix.lower() not in (".parquet", ".pq"):
        raise InputError(
            f"path must be a name such as 'trips.parquet', 'trips.csv', 'routes.rou.xml' or 'plans.xml', not {path!r}"
        )
    if "" in texts(node_ids):
        raise InputError("cannot save the id '': in a file, empty text is a missing id; give that node a name")
    typed = [] if node_ids.dtype == np.int64 else [name for name in node_ids.tolist() if type(name) is not str]
    reading = json.dumps({"options": options, "typed_ids": encode_ids(typed)})
    with atomic_file(path) as partial:
        pq.write_table(table.replace_schema_metadata({_KEY: reading}), partial, row_group_size=100_000)


def saved_reading(schema: pa.Schema) -> tuple[dict[str, Any], dict[str, Any]] | None:
    """For a file that `Paths.save` wrote: the options to read it with, and the id that each text stands for."""
    if _KEY not in (schema.metadata or {}):
        return None
    try:
        record = json.loads(schema.metadata[_KEY])
        options = {name: entry(record, "options", dict)[name] for name in _OPTIONS}
        time = record["options"].get("time_column")
        options["time_column"] = time if time in schema.names else None
        typed = decode_ids(entry(record, "typed_ids", list))
    except (ValueError, KeyError, RecursionError, DamageError):
        return None
    # Other programs pass metadata on, also where they rename or drop columns.
    intact = options["path_column"] in schema.names and options["weight"] in schema.names
    return (options, dict(zip(texts(typed), typed, strict=True))) if intact else None


def _cells(column: pd.Series) -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        # A column of Parquet has one type, so values of several become text.
        return pa.array(texts(column), pa.string(), mask=column.isna().to_numpy())
