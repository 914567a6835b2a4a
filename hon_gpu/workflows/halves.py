"""Count a training half and a test half of the trips in one pass, keeping no list of trips."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
import torch

from hon_gpu.core.attributes import ARRIVED, find_attribute
from hon_gpu.core.ids import texts
from hon_gpu.core.network import Network
from hon_gpu.core.paths import Paths, observed_trips, visited_nodes
from hon_gpu.core.split import hash_texts, training_weights
from hon_gpu.errors import InputError
from hon_gpu.model.merge import merge_present
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.model.route_sample import persons_of
from hon_gpu.model.streaming import Divider, Intake, TripStream
from hon_gpu.support.checks import check_whole
from hon_gpu.support.device import DeviceLike

EXAMPLES = 48
_TALLIED = ("mode", ARRIVED, "person", "departure", "cut_before", "cut_after")

Trip = tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Halves:
    model: MultiOrderModel
    """The model of all trips, with the account of what was read."""
    train: MultiOrderModel | None
    test: MultiOrderModel | None
    """None where a half has no trip."""
    split_by: str | None
    examples: list[Trip]
    """A few whole trips, picked by a hash of their ends and length."""


def count_halves(
    files: Any,
    *,
    max_order: int = 5,
    network: Network | None = None,
    device: DeviceLike = "auto",
    read_options: Mapping[str, Any] | None = None,
    client: Any = None,
    seed: int = 0,
) -> Halves:
    """As `fit`, with the halves that `Paths.split(0.5)` gives: by person, where the trips have one.

    The halves depend neither on the size of a chunk nor on a cluster.
    """
    seed = check_whole("seed", seed, least=0)
    stream = TripStream(files, max_order, network, device, read_options, client)
    counted = stream.count(_Halver(seed, 0), _Halver(seed, None))
    runs: tuple[_Halver, ...] = counted.dividers
    # A trip with no person is split by its number, which is known only once the pieces before it are read.
    numbered = zip(stream.pieces, runs, accumulate((run.size for run in runs), initial=0), strict=False)
    if again := [(piece, _Halver(seed, first_trip)) for piece, run, first_trip in numbered if run.postponed]:
        counted += replace(stream.count_pieces(again), intake=Intake())
    model = stream.finish(merge_present(*counted.models), counted.intake)
    roads = fitted(model).roads
    train, test = (
        None if half is None else MultiOrderModel(replace(half.to(model.device), roads=roads))
        for half in counted.models
    )
    examples = list(_fewest(*(run.examples for run in runs)).values())
    return Halves(model, train, test, "person" if any(run.by_person for run in runs) else None, examples)


@dataclass
class _Halver(Divider):
    parts = 2

    seed: int
    first_trip: int | None
    """The number of the run's first trip, if it is known."""
    size: int = 0
    by_person: bool = False
    postponed: bool = False
    """Whether the run is left out, for want of its trips' numbers."""
    examples: dict[int, Trip] = field(default_factory=dict)

    def divide(self, chunk: Paths) -> tuple[Paths, Paths] | None:
        persons, first_trip = _persons(chunk), (self.first_trip or 0) + self.size
        self.size += len(chunk)
        self.by_person |= bool(persons.notna().any())
        self.postponed |= self.first_trip is None and bool(persons.isna().any())
        self.examples = _fewest(self.examples, _examples(chunk))
        return None if self.postponed else _split(chunk, persons, self.seed, first_trip)


def _fewest(*examples: dict[int, Trip]) -> dict[int, Trip]:
    """Those of the smallest keys. Of two trips with one key, the earlier stays."""
    return dict(sorted(ChainMap(*examples).items())[:EXAMPLES])


def _named(chunk: Paths, name: str) -> list[Any]:
    """The attribute's column, if there is one."""
    try:
        return [find_attribute(chunk.attributes, name)]
    except InputError:
        return []


def _persons(chunk: Paths) -> pd.Series:
    persons = persons_of(chunk)
    return pd.Series(np.full(len(chunk), np.nan)) if persons is None else persons


def _split(chunk: Paths, persons: pd.Series, seed: int, first_trip: int) -> tuple[Paths, Paths]:
    """A trip with no person is split as if none had one, so that it does not matter which trips share its chunk."""
    weights, alone = chunk.weights.cpu().numpy(), persons.isna().to_numpy()
    training = training_weights(weights, 0.5, seed, None if alone.all() else persons, first_trip)
    if alone.any() and not alone.all():
        training[alone] = training_weights(weights, 0.5, seed, None, first_trip)[alone]
    # Only these are summed up later, and selecting trips would copy every column.
    kept = dict.fromkeys(column for name in _TALLIED for column in _named(chunk, name))
    chunk = replace(chunk, attributes=chunk.attributes[list(kept)])
    train, test = (
        replace(chunk, weights=torch.from_numpy(part).to(chunk.device)) for part in (training, weights - training)
    )
    return train, test


def _examples(chunk: Paths) -> dict[int, Trip]:
    chunk = observed_trips(chunk)
    nodes, lengths = visited_nodes(chunk).cpu().numpy(), chunk.lengths.cpu().numpy()
    stop, hashes = lengths.cumsum(), hash_texts(texts(chunk.node_ids))
    ends = hashes[nodes[stop - lengths]] * np.uint64(3) + hashes[nodes[stop - 1]]
    # Trips of one node come last: they show no route.
    keys = (ends * (2 * lengths + 1).astype(np.uint64) >> 1) | ((lengths == 1).astype(np.uint64) << 63)
    distinct, first = np.unique(keys, return_index=True)
    return {
        key: tuple(chunk.node_ids[nodes[stop[row] - lengths[row] : stop[row]]].tolist())
        for key, row in zip(distinct[:EXAMPLES].tolist(), first[:EXAMPLES], strict=True)
    }
