"""A demand in any of its forms, totalled by pair."""

from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import canonical
from hon_gpu.core.paths import MAX_COUNT, Paths
from hon_gpu.errors import InputError, LimitError
from hon_gpu.io.read_demand import read_demand
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.routing.choice.route_choice import RouteChoice, facts_of
from hon_gpu.support.arrays import Ints, sum_by


def demand_table(demand: Any) -> pd.DataFrame:
    """`origin`, `destination` and `trips`, from a table or file, or as those of trips, a model or a route choice."""
    if isinstance(demand, Paths | MultiOrderModel):
        if isinstance(demand, Paths):
            table = demand.demand()
        elif (trips := fitted(demand).require_trips("a demand")).every_destination:
            table = trips.demand(demand.node_ids)
        else:
            raise InputError("the model was saved without its demand; give a demand of your own, or fit it again")
        table.attrs["ids"] = demand.level
        return table
    if isinstance(demand, RouteChoice):
        return facts_of(demand).demand()
    table = read_demand(demand)
    table.attrs |= getattr(demand, "attrs", {})
    return table


def total_by_pair(table: pd.DataFrame) -> tuple[pd.DataFrame, Ints, Ints, pd.Index]:
    """Add up the rows of each pair. Return that table, and its origins and destinations as places in the ids."""
    codes, listed = pd.factorize(
        pd.concat([table["origin"].astype(object), table["destination"].astype(object)]).to_numpy()
    )
    places, ids = canonical(listed)
    origin, destination = places[codes].reshape(2, -1)
    pair, keys = pd.factorize(origin * len(ids) + destination)
    trips = sum_by(pair, table["trips"].to_numpy(dtype=np.float64), len(keys))
    if trips.sum() > MAX_COUNT:
        raise LimitError(f"the demand adds up to {trips.sum():.3g} trips, past the limit of 2^53")
    origin, destination = np.divmod(keys[trips > 0], len(ids))
    ends = {"origin": origin, "destination": destination}
    totals = pd.DataFrame({name: pd.Series(ids[end], dtype=ids.dtype) for name, end in ends.items()})
    return totals.assign(trips=trips[trips > 0]), origin, destination, ids
