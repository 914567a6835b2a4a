"""Trips as journeys: where they start and end, and by which mode, whatever their route."""

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hon_gpu.core.attributes import ARRIVED, find_attribute
from hon_gpu.core.ids import texts
from hon_gpu.errors import InputError
from hon_gpu.support.arrays import Flags

END_NODES = ("origin", "second", "penultimate", "destination")
LINK_ENDS = {"second": "after_origin", "penultimate": "before_destination"}
"""A demand's columns for the inner nodes of the first and last link, where those links are given and no choice."""


def has_arrived(attributes: pd.DataFrame) -> Flags:
    """Where a simulation ended, a vehicle on its way has no destination."""
    if ARRIVED in attributes and pd.api.types.infer_dtype(attributes[ARRIVED]) == "boolean":
        return ~attributes[ARRIVED].isin([False]).to_numpy(dtype=bool)
    return np.ones(len(attributes), dtype=bool)


def journey_table(nodes: Tensor, lengths: Tensor, weights: Tensor, attributes: pd.DataFrame | Flags) -> pd.DataFrame:
    """A row for each completed trip, by its position: `END_NODES` (node indices), `trips` and their `steps`.

    A completed trip is observed, has a step, and has arrived. Flags in place of the `attributes` pick other trips.
    """
    wanted = has_arrived(attributes) if isinstance(attributes, pd.DataFrame) else attributes
    completed = (lengths > 1) & (weights > 0)
    if not wanted.all():
        completed &= torch.from_numpy(wanted).to(lengths.device)
    stop, lengths, trips = lengths.cumsum(0)[completed], lengths[completed], weights[completed]
    places = zip(END_NODES, (stop - lengths, stop - lengths + 1, stop - 2, stop - 1), strict=True)
    columns = {name: nodes[place] for name, place in places} | {"trips": trips, "steps": trips * (lengths - 1)}
    rows = completed.cpu().numpy().nonzero()[0]
    return pd.DataFrame({name: column.cpu().numpy() for name, column in columns.items()}, rows, copy=False)


def as_demand(journeys: pd.DataFrame, node_ids: pd.Index) -> pd.DataFrame:
    """Journeys in the user's ids."""
    journeys = journeys.sort_values(["origin", "destination"], kind="stable") if "second" in journeys else journeys
    names = {"origin": "origin", "destination": "destination", **LINK_ENDS}
    ends = {names[end]: node_ids[journeys[end].to_numpy()] for end in names if end in journeys}
    table = pd.DataFrame({name: pd.Series(ids, dtype=node_ids.dtype) for name, ids in ends.items()})
    table.insert(2, "trips", journeys["trips"].to_numpy())
    return table


def stated_modes(attributes: pd.DataFrame) -> frozenset[str] | None:
    """The modes that trips state, or None where they have no such attribute."""
    try:
        modes = attributes[find_attribute(attributes, "mode")].dropna()
        return frozenset(mode for stated in texts(modes.unique()) for mode in stated.split("+"))
    except (InputError, TypeError):
        return None
