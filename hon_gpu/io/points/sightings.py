"""Fill the gaps in trips of sighted nodes or links."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hon_gpu.core.account import ReadAccount
from hon_gpu.core.ids import texts
from hon_gpu.core.road_graph import Modes, RoadGraph
from hon_gpu.io.trips.routes import firsts
from hon_gpu.io.trips.trip_batch import TripBatch
from hon_gpu.matching.gaps import GapFiller
from hon_gpu.support.arrays import Flags, Floats, Ints, distinct


class Sightings:
    """Reads a batch's ids as nodes if `link_ids` is None, and else as those links."""

    def __init__(self, roads: RoadGraph, link_ids: pd.Series | None) -> None:
        self.roads, self.kind = roads, "nodes" if link_ids is None else "links"
        self._fillers: dict[tuple[Modes, int], GapFiller] = {}
        if link_ids is None:
            self._links, self._ids = None, roads.node_ids.to_numpy()
            before, after = roads.tail, roads.head
        else:
            self._links = pd.factorize(texts(link_ids).where(link_ids.notna().to_numpy()))[0].astype(np.int64)
            numbers, rows = np.unique(self._links, return_index=True)
            self._ids = link_ids.to_numpy()[rows[numbers >= 0]]
            ends = [pd.DataFrame({"node": end, "link": self._links}) for end in (roads.head, roads.tail)]
            before, after = ends[0].merge(ends[1], on="node")[["link_x", "link_y"]].to_numpy().T
        self._names = texts(self._ids)
        self._steps = pd.Index(distinct((before * len(self._ids) + after)[(before >= 0) & (after >= 0)]))

    def fit(self, batch: TripBatch, modes: Modes, most: int) -> float:
        """The share of steps that connect once gaps are filled, less a little for each id that this adds."""
        filled = self.fill(batch, modes, most)[0]
        places, first, gap = self._locate(filled)
        lacking = gap.sum() + ((places < 0) & ~first).sum() + 1e-3 * (len(filled.codes) - len(batch.codes))
        return float(1 - lacking / max(len(batch.codes) - len(batch), 1))

    def fill(self, batch: TripBatch, modes: Modes, most: int) -> tuple[TripBatch, ReadAccount]:
        places, first, gap = self._locate(batch)
        if not gap.any():
            return batch, ReadAccount()
        visits = np.flatnonzero((places >= 0) & (first | (places != np.roll(places, 1))))
        fresh = first | (np.roll(places, 1) < 0)
        # A trip that is seen where the modes may not go, such as on a bus lane, is of another mode.
        foreign = np.isin(places, self._closed_to(modes))
        foreign = np.repeat(np.logical_or.reduceat(foreign, np.flatnonzero(first)), batch.lengths)
        missed = before = np.zeros(0, np.int64)
        for open_to, some in ((modes, visits[~foreign[visits]]), (None, visits[foreign[visits]])):
            if gap[some].any():
                found, counts = self._filler(open_to, most).fill(places[some], fresh[some], gap[some])
                missed, before = np.append(missed, found), np.append(before, np.repeat(some, counts))
        if not len(missed):
            return batch, ReadAccount()
        distinct, missed = np.unique(missed, return_inverse=True)
        ids, codes = self._with_ids(batch.ids, distinct)
        trips = np.searchsorted(batch.lengths.cumsum(), before, side="right")
        filled = replace(
            batch,
            codes=np.insert(batch.codes.astype(np.int64), before, codes[missed]),
            lengths=batch.lengths + np.bincount(trips, minlength=len(batch)),
            ids=ids,
        )
        if batch.times is not None:
            filled = replace(filled, times=self._interpolated(batch.times, before, self._locate(filled)[0]))
        return filled, ReadAccount(inferred={f"{self.kind} filled in between sightings (fill_gaps=)": len(missed)})

    def _interpolated(self, times: Floats, before: Ints, places: Ints) -> Floats:
        """The times of all `places`, of which some were put `before` those that have `times`."""
        roads, size = self.roads, len(self._ids)
        cost = np.ones(len(roads.tail)) if roads.cost_name == "steps" else roads.links[roads.cost_name].to_numpy()
        keys = (
            (roads.tail * size + roads.head, places * size + np.roll(places, -1))
            if self._links is None
            else (self._links, places)
        )
        onward = pd.Series(cost).groupby(keys[0]).min().reindex(keys[1]).to_numpy()
        along = np.append(0, (np.nan_to_num(onward, posinf=0) + 1e-3).cumsum())
        before = np.sort(before)
        added = before + np.arange(len(before))
        low, high = (before + np.searchsorted(before, before, side) for side in ("left", "right"))
        share = (along[added] - along[low - 1]) / (along[high] - along[low - 1])
        return np.insert(times, before, times[before - 1] + share * (times[before] - times[before - 1]))

    def _filler(self, modes: Modes, most: int) -> GapFiller:
        if (modes, most) not in self._fillers:
            self._fillers[modes, most] = GapFiller(self.roads, modes, self._links, most)
        return self._fillers[modes, most]

    def _closed_to(self, modes: Modes) -> Ints:
        usable = self.roads.open_to(modes)
        ends = (self.roads.tail, self.roads.head) if self._links is None else (self._links,)
        return np.setdiff1d(np.arange(len(self._ids)), np.concatenate([end[usable] for end in ends]))

    def _locate(self, batch: TripBatch) -> tuple[Ints, Flags, Flags]:
        """Each visit's number or -1, whether it starts a trip, and whether it follows a gap between known ids."""
        places, first = self._names.get_indexer(texts(batch.ids)).astype(np.int64)[batch.codes], firsts(batch.lengths)
        before = np.roll(places, 1)
        apart = self._steps.get_indexer(before * len(self._ids) + places) < 0
        return places, first, ~first & (places >= 0) & (before >= 0) & (places != before) & apart

    def _with_ids(self, ids: NDArray[Any], wanted: Ints) -> tuple[NDArray[Any], Ints]:
        """The trips' ids with the wanted ones added, in the same type where they can be, and the places of those."""
        known = {name: place for place, name in enumerate(texts(ids))}
        codes = np.array([known.get(name, -1) for name in self._names[wanted]], dtype=np.int64)
        new = wanted[codes < 0]
        codes[codes < 0] = len(ids) + np.arange(len(new))
        names = self._names[new]
        if ids.dtype.kind == "i" and names.str.fullmatch(r"0|-?[1-9][0-9]{0,17}").all():
            return np.append(ids, names.to_numpy().astype(np.int64)), codes
        added = names.to_numpy() if isinstance(ids[0], str) else self._ids[new]
        return np.concatenate([ids, added], dtype=object), codes
