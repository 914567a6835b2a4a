"""Count a training half and a test half of the trips in one pass, keeping no list of trips."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from hon_gpu.checks import check_order
from hon_gpu.data.account import ReadAccount
from hon_gpu.data.ids import texts
from hon_gpu.data.network import Network
from hon_gpu.data.paths import Paths
from hon_gpu.data.split import hash_texts
from hon_gpu.device import DeviceLike, resolve_device
from hon_gpu.errors import InputError
from hon_gpu.model.merge import RunningTotal, add_accounts, merge
from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.model.streaming import chunks_of
from hon_gpu.model.trip_summary import TripSummary, sample_journeys, summarise

EXAMPLES = 48

Trip = tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Halves:
    model: MultiOrderModel
    """The model of all trips, with the account of what was read."""
    train: MultiOrderModel | None
    test: MultiOrderModel | None
    """None where a half has no trip."""
    test_demand: pd.DataFrame
    """The test half's `Paths.demand()`."""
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
    """As `fit`, with the halves that `Paths.split(0.5)` gives: by `person`, where the trips have one."""
    max_order = check_order("max_order", max_order)
    tally = _tally(chunks_of(files, network, read_options), max_order, resolve_device(device), seed, 0)
    train, test = (None if half is None else replace(half, network=network) for half in (tally.train, tally.test))
    demand = _demand(test)
    if test is not None:
        trips = test._require_trips("demand")
        test = replace(test, _trips=TripSummary(trips.lengths, sample_journeys(trips.journeys, test.node_ids)))
    if train is None and test is None:
        raise InputError("there are no trips")
    model = replace(merge(*(half for half in (train, test) if half is not None)), account=tally.account)
    examples = [trip for _, trip in sorted(tally.examples.items())]
    return Halves(model, train, test, demand, "person" if tally.by_person else None, examples)


@dataclass
class _Tally:
    train: MultiOrderModel | None = None
    test: MultiOrderModel | None = None
    account: ReadAccount | None = None
    by_person: bool = False
    examples: dict[int, Trip] = field(default_factory=dict)


def _tally(chunks: Iterable[Paths], max_order: int, device: torch.device, seed: int, first_trip: int) -> _Tally:
    tally, totals = _Tally(), (RunningTotal(), RunningTotal())
    for chunk in chunks:
        by = "person" if "person" in chunk.attributes.columns else None
        for total, half, is_test in zip(totals, chunk._split(0.5, seed, by, first_trip), (False, True), strict=True):
            if len(half):
                counts = half.to(device)._count(max_order + 1)
                total.add(MultiOrderModel(counts, summarise(half, is_test), None, half.level))
        first_trip += len(chunk)
        tally.account = add_accounts([tally.account, chunk.account])
        tally.by_person |= by is not None
        tally.examples = _fewest(tally.examples, _examples(chunk._observed()))
    tally.train, tally.test = (total.result() for total in totals)
    return tally


def _examples(chunk: Paths) -> dict[int, Trip]:
    nodes, lengths = chunk._nodes.cpu().numpy(), chunk._lengths.cpu().numpy()
    stop = lengths.cumsum()
    hashes = hash_texts(texts(chunk.node_ids))
    keys = (hashes[nodes[stop - lengths]] * np.uint64(3) + hashes[nodes[stop - 1]]) * (2 * lengths + 1).astype(
        np.uint64
    )
    # Trips of one node come last: they show no route.
    keys = (keys >> np.uint64(1)) | ((lengths == 1).astype(np.uint64) << np.uint64(63))
    distinct, first = np.unique(keys, return_index=True)
    return {
        key: tuple(chunk.node_ids[nodes[stop[row] - lengths[row] : stop[row]]].tolist())
        for key, row in zip(distinct[:EXAMPLES].tolist(), first[:EXAMPLES], strict=True)
    }


def _fewest(earlier: dict[int, Trip], later: dict[int, Trip]) -> dict[int, Trip]:
    return dict(sorted((later | earlier).items())[:EXAMPLES])


def _demand(test: MultiOrderModel | None) -> pd.DataFrame:
    if test is None:
        table = pd.DataFrame({"origin": [], "destination": [], "trips": []})
        table.attrs["left_out"] = 0.0
        return table
    trips = test._require_trips("demand")
    table = trips.journeys.drop(columns="steps")
    for end in ("origin", "destination"):
        table[end] = pd.Series(test.node_ids[table[end]], dtype=test.node_ids.dtype)
    table.attrs["left_out"] = float(trips.lengths.get(1, 0.0))
    return table
