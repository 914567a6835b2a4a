"""Trips as journeys: where they start and end, and by which mode, whatever their route."""

from typing import TYPE_CHECKING

import pandas as pd
import torch
from torch import Tensor

from hon_gpu.core.attributes import ARRIVED, find_attribute
from hon_gpu.core.demand import END_NODES, LINK_ENDS, pack_link_ends
from hon_gpu.core.ids import texts
from hon_gpu.errors import InputError

if TYPE_CHECKING:
    from hon_gpu.core.paths import Paths


def demand_of(paths: "Paths") -> pd.DataFrame:
    journeys = journeys_of(paths)
    table = journeys.groupby(["origin", "destination"], as_index=False)["trips"].sum()
    for end in ("origin", "destination"):
        table[end] = pd.Series(paths.node_ids[table[end]], dtype=paths.node_ids.dtype)
    table.attrs["left_out"] = float(paths.weights[~_completed(paths)].sum())
    if (ends := link_journeys_of(paths)) is not None:
        table.attrs[LINK_ENDS] = pack_link_ends(ends.groupby(list(END_NODES), as_index=False).sum(), paths.node_ids)
    return table


def journeys_of(paths: "Paths") -> pd.DataFrame:
    """A row for each completed trip: origin and destination (node indices), trips and their steps."""
    moving = _completed(paths)
    stop, lengths, trips = paths.lengths.cumsum(0)[moving], paths.lengths[moving], paths.weights[moving]
    columns = {
        "origin": paths.node_sequence[stop - lengths, 0],
        "destination": paths.node_sequence[stop - 1, 0],
        "trips": trips,
        "steps": trips * (lengths - 1),
    }
    return pd.DataFrame({name: column.cpu().numpy() for name, column in columns.items()}, copy=False)


def link_journeys_of(paths: "Paths") -> pd.DataFrame | None:
    """As `journeys_of`, with both nodes of the first and the last link. None unless links were turned into nodes."""
    if paths.level != "nodes" or not paths._came_as_links:  # noqa: SLF001
        return None
    moving = _completed(paths)
    stop = paths.lengths.cumsum(0)[moving]
    start = stop - paths.lengths[moving]
    places = {"origin": start, "second": start + 1, "penultimate": stop - 2, "destination": stop - 1}
    columns = {name: paths.node_sequence[place, 0] for name, place in places.items()} | {"trips": paths.weights[moving]}
    return pd.DataFrame({name: column.cpu().numpy() for name, column in columns.items()}, copy=False)


def modes_of(paths: "Paths") -> frozenset[str] | None:
    """The modes that the observed trips state, or None where they have no such attribute."""
    try:
        modes = paths.attributes[find_attribute(paths.attributes, "mode")][(paths.weights > 0).cpu().numpy()].dropna()
        return frozenset(mode for stated in texts(modes.unique()) for mode in stated.split("+"))
    except (InputError, TypeError):
        return None


def _completed(paths: "Paths") -> Tensor:
    """The observed trips with a step. Where a simulation ended, a vehicle that had not arrived has no destination."""
    completed = (paths.lengths > 1) & (paths.weights > 0)
    if ARRIVED in paths.attributes and pd.api.types.infer_dtype(paths.attributes[ARRIVED]) == "boolean":
        completed &= torch.from_numpy(~paths.attributes[ARRIVED].isin([False]).to_numpy(dtype=bool)).to(paths.device)
    return completed
