"""What a model keeps of whole trips: their lengths, and a sample of their origins and destinations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hon_gpu.data.ids import Indices, texts
from hon_gpu.data.paths import Paths
from hon_gpu.data.split import hash_texts

SAMPLED_DESTINATIONS = 128


@dataclass(frozen=True, eq=False)
class TripSummary:
    lengths: pd.Series
    """The weight of the trips with each number of nodes, sorted by that number."""
    journeys: pd.DataFrame
    """`origin`, `destination` (node indices), `trips` and their `steps`, for the sampled destinations."""
    every_destination: bool = False
    """Set while a whole demand is gathered. No model that a user holds has it."""


def summarise(observed: Paths, every_destination: bool = False) -> TripSummary:
    totals = np.bincount(observed._lengths.cpu().numpy(), observed.weights.cpu().numpy())
    seen = np.flatnonzero(totals)
    return _summary(length_histogram(seen, totals[seen]), observed._journeys(), observed.node_ids, every_destination)


def merge_summaries(parts: Sequence[TripSummary], node_maps: Sequence[Indices], node_ids: pd.Index) -> TripSummary:
    """`node_maps` take each part's node indices to positions in `node_ids`."""
    lengths = pd.concat([part.lengths for part in parts]).groupby(level=0).sum()
    journeys = pd.concat(
        part.journeys.assign(**{end: node_map[part.journeys[end].to_numpy()] for end in ("origin", "destination")})
        for part, node_map in zip(parts, node_maps, strict=True)
    )
    return _summary(lengths, journeys, node_ids, all(part.every_destination for part in parts))


def length_histogram(nodes: np.ndarray, trips: np.ndarray) -> pd.Series:
    return pd.Series(trips, index=pd.Index(nodes, name="nodes"), name="trips")


def sample_journeys(journeys: pd.DataFrame, node_ids: pd.Index) -> pd.DataFrame:
    """Total the journeys to the destinations of smallest hash, a choice that splitting and merging cannot change."""
    destination = journeys["destination"].to_numpy()
    candidates = np.flatnonzero(np.bincount(destination))
    by_hash = np.argsort(hash_texts(texts(node_ids[candidates])), kind="stable")
    sampled = np.zeros(len(node_ids), dtype=bool)
    sampled[candidates[by_hash[:SAMPLED_DESTINATIONS]]] = True
    return _total(journeys[sampled[destination]])


def _summary(lengths: pd.Series, journeys: pd.DataFrame, node_ids: pd.Index, every_destination: bool) -> TripSummary:
    kept = _total(journeys) if every_destination else sample_journeys(journeys, node_ids)
    return TripSummary(lengths, kept, every_destination)


def _total(journeys: pd.DataFrame) -> pd.DataFrame:
    return journeys.groupby(["origin", "destination"], as_index=False).sum()
