"""What a model keeps of whole trips: their lengths, and a sample of their origins and destinations."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hon_gpu.data.ids import texts
from hon_gpu.data.paths import Paths
from hon_gpu.data.split import hash_texts

SAMPLED_DESTINATIONS = 128


@dataclass(frozen=True, eq=False)
class TripSummary:
    lengths: pd.Series
    """The weight of the trips with each number of nodes, sorted by that number."""
    journeys: pd.DataFrame
    """`origin`, `destination` (node indices), `trips` and their `steps`, for the sampled destinations."""


def summarise(observed: Paths) -> TripSummary:
    totals = np.bincount(observed._lengths.cpu().numpy(), observed.weights.cpu().numpy())
    seen = np.flatnonzero(totals)
    lengths = pd.Series(totals[seen], index=pd.Index(seen, name="nodes"), name="trips")
    return TripSummary(lengths, sample_journeys(observed._journeys(), observed.node_ids))


def sample_journeys(journeys: pd.DataFrame, node_ids: pd.Index) -> pd.DataFrame:
    """Total the journeys to the destinations of smallest hash, a choice that splitting and merging cannot change."""
    destination = journeys["destination"].to_numpy()
    candidates = np.flatnonzero(np.bincount(destination))
    sampled = np.zeros(len(node_ids), dtype=bool)
    sampled[candidates[np.argsort(hash_texts(texts(node_ids[candidates])), kind="stable")[:SAMPLED_DESTINATIONS]]] = (
        True
    )
    return journeys[sampled[destination]].groupby(["origin", "destination"], as_index=False).sum()
