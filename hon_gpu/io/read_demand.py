"""Read travel demand: the trips between origins and destinations."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from hon_gpu.core.ids import to_index
from hon_gpu.errors import InputError
from hon_gpu.io.formats.matrices import is_omx, is_visum, read_omx, read_visum
from hon_gpu.io.formats.matsim_plans import read_matsim_demand
from hon_gpu.io.formats.sumo_demand import read_sumo_demand
from hon_gpu.io.formats.tntp import is_tntp, read_tntp_demand
from hon_gpu.io.networks.column_roles import column_roles
from hon_gpu.io.networks.demand_table import DEMAND_NAMES, DEMAND_ROLES, read_demand_table
from hon_gpu.io.networks.headerless import bare_layout, names_places
from hon_gpu.io.text.source import Source, open_source
from hon_gpu.io.text.table import read_table
from hon_gpu.io.text.xml_stream import XmlStream
from hon_gpu.support.checks import check_choice

_FILE_FORMATS: dict[str, Callable[[Source, Mapping[str, str]], pd.DataFrame]] = {
    "tntp": lambda file, _: read_tntp_demand(file),
    "sumo": lambda file, _: read_sumo_demand(XmlStream(file)),
    "matsim": lambda file, _: read_matsim_demand(XmlStream(file)),
    "visum": lambda file, _: read_visum(file),
    "omx": read_omx,
}


def read_demand(
    source: Any,
    *,
    columns: str | Mapping[str, str] | None = None,
    format: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read `origin`, `destination` and `trips` from a table, or a TNTP, SUMO, MATSim, Visum or OMX file.

    A table has a row for each pair, a row for each trip, or is a square matrix with the origins down its side. Rows
    of 0 trips are dropped, and the others keep their order. Where the input says that its ids are "links" or
    "zones", so does the result's `attrs["ids"]`. Where it tells when the trips leave, `attrs["hours"]` is the length
    of that period, and if rows differ in it, they have `departure` in seconds, with `until` for an interval's end.

    columns: the columns for origin, destination or trips, as a dict or as "origin=A,destination=B,trips=C".
        "trips=1" counts each row as one trip. For OMX, trips names the matrix, and the others its lookups.
    format, encoding, delimiter, decimal: override what is told from the content. The formats are "table", "matrix",
        "tntp", "sumo", "matsim", "visum" and "omx".

    >>> read_demand(pd.DataFrame({"from": ["s"], "to": ["t"], "flow": [100]})).to_dict("records")
    [{'origin': 's', 'destination': 't', 'trips': 100.0}]
    """
    check_choice("format", format, (None, "table", "matrix", *_FILE_FORMATS))
    named = column_roles(columns, DEMAND_ROLES)
    file = open_source(source, encoding=encoding) if isinstance(source, str | os.PathLike) else None
    is_table = hasattr(source, "columns") or hasattr(source, "__arrow_c_stream__")
    if file is None and (format in _FILE_FORMATS or not is_table):
        raise InputError(f"demand is a table or the path of a file, not a {type(source).__name__}")
    form = format or (file and _format_of(file))
    if file is not None and form in _FILE_FORMATS:
        name, demand = file.name, _FILE_FORMATS[form](file, named)
    else:
        bare = file is not None and file.kind == "text" and names_places(named, ("origin", "destination"))
        layout = bare_layout(file, delimiter) if file and bare else None
        known = (*named.values(), *DEMAND_NAMES)
        table = read_table(file or source, known, layout=layout, delimiter=delimiter, decimal=decimal)
        name, demand = table.header.name, read_demand_table(table, named, format, file=file is not None)
    if not (used := demand["trips"] > 0).all():
        demand = demand[used].reset_index(drop=True)
    if demand.empty:
        raise InputError(f"{name} has no trips")
    for end in ("origin", "destination"):
        if demand[end].dtype == object and pd.api.types.infer_dtype(demand[end]) != "string":
            ids = to_index(demand[end])
            demand[end] = pd.Series(ids, dtype=ids.dtype)
    return demand


def _format_of(file: Source) -> str | None:
    """None for a table."""
    if is_omx(file):
        return "omx"
    if file.kind == "xml":
        return "matsim" if XmlStream(file).root in ("population", "plans") else "sumo"
    return "visum" if is_visum(file) else "tntp" if file.kind == "text" and is_tntp(file) else None
