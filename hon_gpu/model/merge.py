"""Add up models. The result is the model of all their trips together, whatever the order of the parts."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hon_gpu.core.account import ReadAccount
from hon_gpu.core.ids import canonical
from hon_gpu.core.paths import MAX_COUNT
from hon_gpu.core.same_network import shared_graph
from hon_gpu.core.same_network import shared_network as shared_network
from hon_gpu.core.windows import WindowCounts, Windows
from hon_gpu.errors import InputError, LimitError
from hon_gpu.model.fitted import Fitted
from hon_gpu.model.tallies import Tallies
from hon_gpu.model.trip_summary import merge_summaries
from hon_gpu.support.arrays import Ints

_LEAST_WAITING, _VISITS_AS_A_WINDOW = 3_000_000, 4
"""In windows, which take 48 bytes each."""


def merge(*models: Fitted) -> Fitted:
    """The model of all the models' trips, on the first one's device."""
    summaries = [model.require_trips("merge") for model in models]
    first = models[0]
    for other in models[1:]:
        _check_alike(first, other)
    if len(models) == 1:
        return first
    roads = shared_graph(model.roads for model in models)
    if sum(int(model.counts.windows(1).count.sum()) for model in models) > MAX_COUNT:
        raise LimitError("the models add up to more than 2^53 visits, past which counts are not exact")
    node_maps, node_ids = _unite_ids([model.counts.node_ids for model in models])
    counts = first.placement.run(
        "Merging", lambda device: _merge_counts([model.counts.to(device) for model in models], node_maps, node_ids)
    )
    trips, account = merge_summaries(summaries, node_maps, node_ids), add_accounts(model.account for model in models)
    tallies = Tallies.merged([model.tallies for model in models], node_maps, node_ids)
    return replace(first, counts=counts, trips=trips, roads=roads, account=account, tallies=tallies)


def merge_present(*models: Fitted | None) -> Fitted | None:
    """As `merge`, where None stands for no trips."""
    present = [model for model in models if model is not None]
    return merge(*present) if present else None


class RunningTotal:
    """Adds up many models in time linear in their sizes, and in memory of a few times the total's size.

    A merge costs as much as the total so far, so parts wait until together they are at least as large as that.
    """

    def __init__(self) -> None:
        self._parts: list[Fitted] = []
        self._total_size = self._waiting_size = 0

    def add(self, model: Fitted | None) -> None:
        if model is None:
            return
        if self._parts:
            _check_alike(self._parts[0], model)
        self._parts.append(model)
        self._waiting_size += _size(model)
        if self._waiting_size >= max(self._total_size, _LEAST_WAITING):
            self.result()

    def result(self) -> Fitted | None:
        if not self._parts:
            return None
        self._parts = [merge(*self._parts)]
        self._total_size, self._waiting_size = _size(self._parts[0]), 0
        return self._parts[0]


def add_accounts(accounts: Iterable[ReadAccount | None]) -> ReadAccount | None:
    known = [account for account in accounts if account is not None]
    return sum(known[1:], known[0]) if known else None


def _check_alike(one: Fitted, other: Fitted) -> None:
    if one.level != other.level:
        raise InputError(
            f"cannot merge trips over {one.level} with trips over {other.level}; "
            "read them all with the same network and level"
        )
    if one.order() != other.order():
        raise InputError(
            f"cannot merge a model of max_order {one.order()} with one of max_order {other.order()}; "
            "fit both with the same max_order"
        )


def _size(model: Fitted) -> int:
    visits = 0 if model.tallies.sample is None else model.tallies.sample.visits_held
    windows = sum(map(len, model.counts.by_size))
    return windows + len(model.require_trips("merge").journeys) + visits // _VISITS_AS_A_WINDOW


def _unite_ids(id_sets: Sequence[pd.Index]) -> tuple[list[Ints], pd.Index]:
    places, node_ids = canonical(np.concatenate([ids.to_numpy(object) for ids in id_sets]))
    return np.split(places, np.cumsum([len(ids) for ids in id_sets[:-1]])), node_ids


def _merge_counts(parts: Sequence[WindowCounts], node_maps: Sequence[Ints], node_ids: pd.Index) -> WindowCounts:
    device, num_nodes = parts[0].device, len(node_ids)
    nodes = [torch.from_numpy(node_map).to(device) for node_map in node_maps]
    # The new id of each part's windows, one size down. At first that is the empty window.
    below: Sequence[Tensor] = [torch.zeros(1, dtype=torch.int64, device=device)] * len(parts)
    by_size = []
    for windows in zip(*(part.by_size for part in parts), strict=True):
        keys = [
            ids[own.prefix] * num_nodes + node[own.last] for own, ids, node in zip(windows, below, nodes, strict=True)
        ]
        distinct, inverse = torch.unique(torch.cat(keys), return_inverse=True)
        places = inverse.split([len(own) for own in windows])
        suffix = torch.zeros_like(distinct)
        count, starts, ends = (torch.zeros_like(distinct, dtype=torch.float64) for _ in range(3))
        # No place repeats within a part, so these sums come out the same on every run, also on a GPU.
        for own, ids, place in zip(windows, below, places, strict=True):
            suffix[place] = ids[own.suffix]
            count.index_add_(0, place, own.count)
            starts.index_add_(0, place, own.starts)
            ends.index_add_(0, place, own.ends)
        by_size.append(Windows(distinct // num_nodes, suffix, distinct % num_nodes, count, starts, ends))
        below = places
    return WindowCounts(node_ids, tuple(by_size))
