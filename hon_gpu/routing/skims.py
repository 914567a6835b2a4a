"""The time, length and logsum between all zones."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import canonical, texts
from hon_gpu.errors import InputError, LimitError
from hon_gpu.io.read_zones import read_zones
from hon_gpu.routing.assignment import Assignment
from hon_gpu.routing.choice.route_choice import RouteChoice, facts_of
from hon_gpu.routing.choice_engine import Units
from hon_gpu.routing.closure import find_closure
from hon_gpu.routing.demand import demand_table
from hon_gpu.routing.periods import pair_of
from hon_gpu.routing.traffic import Conditions
from hon_gpu.support.checks import import_extra
from hon_gpu.support.csv_output import write_csv
from hon_gpu.support.files import PathLike, atomic_file

MAX_ZONES = 4_000
MEASURES = ("time", "length", "logsum")
_TRACE = 1e-12
"""A pair with no trips is routed with this share of the demand, which delays nobody."""


def zone_skims(
    choice: RouteChoice, demand: Any, conditions: Conditions, closed: Any, closed_nodes: Any
) -> pd.DataFrame:
    zones = canonical(read_zones(conditions.zones, facts_of(choice).roads)["zone"])[1]
    if len(zones) > MAX_ZONES:
        raise LimitError(f"there are {len(zones):,} zones, past the limit of {MAX_ZONES:,} for skims")
    zones = zones[np.argsort(zones.astype(np.int64))] if texts(zones).str.fullmatch(r"[0-9]{1,18}").all() else zones
    every = pd.DataFrame({"origin": zones.repeat(len(zones)), "destination": np.tile(zones, len(zones)), "trips": 1.0})
    if demand is None:
        if conditions.congestion:
            raise InputError("skims with congestion need the traffic that causes it; give it as demand=")
        table, conditions = every, replace(conditions, congestion=False)
    else:
        given = demand_table(demand)
        table = pd.concat([every.assign(trips=_TRACE * given["trips"].sum() / len(every)), given], ignore_index=True)
        table.attrs = given.attrs
    assignment = Assignment(choice, table, conditions, quiet=True)
    loading = assignment.after(find_closure(assignment.scenario.whole, assignment.facts.level, closed, closed_nodes))
    legs, units = assignment.legs, Units.of(loading)
    totals = loading.expected(units.on_edges(loading.side), loading.routed)
    measures = {
        "time": totals[:, -1] if units.time else np.nan,
        "length": totals[:, 0],
        "logsum": np.where(loading.routed, loading.log_sums, 0.0),
    }
    # A zone of one node is no distance from itself.
    shares, rows = legs.share * (loading.routed | assignment.stays), pair_of(every, legs.pairs)
    with np.errstate(invalid="ignore"):
        columns = {
            name: (legs.by_pair(shares * values) / legs.by_pair(shares))[rows] for name, values in measures.items()
        }
    skims = every.drop(columns="trips").assign(**columns)
    skims.attrs.update(length_unit=units.length, time_unit=units.time, notes=list(assignment.notes))
    return skims


def write_skims(skims: pd.DataFrame, path: PathLike) -> None:
    """As CSV, or by the file's ending in the Open Matrix format, with the zones in the lookup `zone`."""
    if Path(path).suffix.lower() != ".omx":
        write_csv(skims, Path(path))
        return
    h5py = import_extra("h5py", "omx", "writing OMX")
    zones = texts(skims["origin"].drop_duplicates())
    numbered = zones.str.fullmatch(r"0|[1-9][0-9]{0,8}").all()
    with atomic_file(path) as partial, h5py.File(partial, "w") as file:
        file.attrs.update(OMX_VERSION=np.bytes_("0.2"), SHAPE=np.array([len(zones)] * 2, dtype=np.int32))
        file["lookup/zone"] = zones.to_numpy().astype(np.int32) if numbered else np.char.encode(zones.tolist(), "utf-8")
        for name in MEASURES:
            file.create_dataset(f"data/{name}", data=skims[name].to_numpy().reshape(len(zones), -1), compression="gzip")
