"""What a model keeps of whole trips: their lengths, and how many went from each origin to each destination."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hon_gpu.core.ids import texts
from hon_gpu.core.journeys import END_NODES, as_demand, stated_modes
from hon_gpu.core.paths import Paths, has_given_links, journeys_of
from hon_gpu.core.split import hash_texts
from hon_gpu.support.arrays import Ints, sum_by

MAX_JOURNEYS = 500_000
"""Past this many pairs of origin and destination, a file of format 1 has only those to the sampled destinations."""
SAMPLED_DESTINATIONS = 128


@dataclass(frozen=True, eq=False)
class TripSummary:
    lengths: pd.Series
    """The weight of the trips with each number of nodes, sorted by that number."""
    journeys: pd.DataFrame
    """`origin`, `destination` (node indices), `trips` and their `steps`, sorted by origin and destination."""
    every_destination: bool
    """Whether `journeys` has every pair. Only a file of format 1 may lack some."""
    link_journeys: pd.DataFrame | None = None
    """The `trips` by `END_NODES` (node indices), sorted by these. None unless all trips came as links."""
    modes: frozenset[str] | None = None
    """The modes that the trips state. None unless all trips have that attribute."""

    def demand(self, node_ids: pd.Index) -> pd.DataFrame:
        """The journeys as a demand, in the user's ids."""
        return as_demand(self.journeys if self.link_journeys is None else self.link_journeys, node_ids)


def summarise(observed: Paths) -> TripSummary:
    totals = np.bincount(observed.lengths.cpu().numpy(), observed.weights.cpu().numpy())
    seen = np.flatnonzero(totals)
    num_nodes, journeys = len(observed.node_ids), journeys_of(observed)
    return TripSummary(
        length_histogram(seen, totals[seen]),
        _total(journeys, num_nodes),
        True,
        total_by_link(journeys, num_nodes) if has_given_links(observed) else None,
        stated_modes(observed.attributes),
    )


def merge_summaries(parts: Sequence[TripSummary], node_maps: Sequence[Ints], node_ids: pd.Index) -> TripSummary:
    """`node_maps` take each part's node indices to positions in `node_ids`."""
    journeys = joined_journeys([part.journeys for part in parts], node_maps)
    complete = all(part.every_destination for part in parts)
    by_link = [part.link_journeys for part in parts if part.link_journeys is not None]
    modes = [part.modes for part in parts if part.modes is not None]
    return TripSummary(
        pd.concat([part.lengths for part in parts]).groupby(level=0).sum(),
        _total(journeys if complete else sample_journeys(journeys, node_ids), len(node_ids)),
        complete,
        total_by_link(joined_journeys(by_link, node_maps), len(node_ids)) if len(by_link) == len(parts) else None,
        frozenset[str]().union(*modes) if len(modes) == len(parts) else None,
    )


def joined_journeys(tables: Sequence[pd.DataFrame], node_maps: Sequence[Ints]) -> pd.DataFrame:
    return pd.concat(
        table.assign(**{end: node_map[table[end].to_numpy()] for end in END_NODES if end in table})
        for table, node_map in zip(tables, node_maps, strict=True)
    )


def length_histogram(nodes: np.ndarray, trips: np.ndarray) -> pd.Series:
    return pd.Series(trips, index=pd.Index(nodes, name="nodes"), name="trips")


def sample_journeys(journeys: pd.DataFrame, node_ids: pd.Index) -> pd.DataFrame:
    """The journeys to the destinations of smallest hash, a choice that splitting and merging cannot change."""
    destination = journeys["destination"].to_numpy()
    candidates = np.flatnonzero(np.bincount(destination))
    by_hash = np.argsort(hash_texts(texts(node_ids[candidates])), kind="stable")
    sampled = np.zeros(len(node_ids), dtype=bool)
    sampled[candidates[by_hash[:SAMPLED_DESTINATIONS]]] = True
    return journeys[sampled[destination]].reset_index(drop=True)


def _total(journeys: pd.DataFrame, num_nodes: int) -> pd.DataFrame:
    keys = journeys["origin"].to_numpy(dtype=np.int64) * num_nodes + journeys["destination"].to_numpy()
    keys, pair = np.unique(keys, return_inverse=True)
    origin, destination = np.divmod(keys, num_nodes)
    sums = {name: sum_by(pair, journeys[name].to_numpy(), len(keys)) for name in ("trips", "steps")}
    return pd.DataFrame({"origin": origin, "destination": destination, **sums}, copy=False)


def total_by_link(journeys: pd.DataFrame, num_nodes: int) -> pd.DataFrame:
    # Four nodes would overflow one key, so the first and the last links are numbered first.
    origin, second, penultimate, destination = (journeys[end].to_numpy(dtype=np.int64) for end in END_NODES)
    first, first_links = pd.factorize(origin * num_nodes + second, sort=True)
    last, last_links = pd.factorize(penultimate * num_nodes + destination, sort=True)
    keys, pair = np.unique(first * len(last_links) + last, return_inverse=True)
    first, last = np.divmod(keys, len(last_links) or 1)
    ends = (*np.divmod(first_links[first], num_nodes), *np.divmod(last_links[last], num_nodes))
    trips = sum_by(pair, journeys["trips"].to_numpy(), len(keys))
    return pd.DataFrame({**dict(zip(END_NODES, ends, strict=True)), "trips": trips}, copy=False)
