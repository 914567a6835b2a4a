"""Trips on their way from a parser to `Paths`."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from hon_gpu.core.account import ReadAccount
from hon_gpu.core.attributes import joined_attributes, with_cuts
from hon_gpu.core.paths import Paths, paths_from_codes
from hon_gpu.core.sequences import joined_times
from hon_gpu.io.text.lines import flags
from hon_gpu.io.text.source import Doubt
from hon_gpu.io.trips.routes import Pieces, Ragged, cut, cut_ends
from hon_gpu.support.arrays import Flags, Floats, Ints, ranges


@dataclass(frozen=True)
class TripBatch:
    """Whole trips, none of them empty, in the order of the input."""

    codes: NDArray[np.integer]
    """The trips end to end, as positions in `ids`."""
    lengths: Ints
    ids: NDArray[Any]
    weights: NDArray[np.float64]
    attributes: pd.DataFrame
    points: NDArray[Any] | None = None
    """For raw GPS, the records that `codes` refer to in place of `ids`."""
    times: Floats | None = None
    """The seconds at which each node was passed, or each link entered."""
    ends: Floats | None = None
    """For trips that list links, the seconds at which each left its last one."""

    @classmethod
    def of(
        cls,
        routes: Ragged,
        weights: NDArray[np.float64] | None = None,
        attributes: pd.DataFrame | None = None,
        originals: Mapping[Any, Any] | None = None,
    ) -> "TripBatch":
        """`originals` are the Python objects behind ids that Arrow holds as text, such as tuples."""
        flat, lengths = routes
        points = None
        ids: NDArray[Any]
        if pa.types.is_struct(flat.type):
            fields = [field.to_numpy() for field in flat.flatten()]
            codes, ids, points = np.arange(len(flat)), _NO_INDICES, np.rec.fromarrays(fields, names=flat.type.names)
        else:
            encoded = flat.dictionary_encode()
            codes, ids = encoded.indices.to_numpy(), encoded.dictionary.to_numpy(zero_copy_only=False)
        if originals and ids.dtype == object:
            ids = np.fromiter((originals.get(name, name) for name in ids), dtype=object, count=len(ids))
        weights = np.ones(len(lengths)) if weights is None else weights
        attributes = pd.DataFrame(index=range(len(lengths))) if attributes is None else attributes
        return cls(codes, lengths, ids, weights, attributes, points)

    @classmethod
    def join(cls, batches: list["TripBatch"]) -> "TripBatch":
        batches = [batch for batch in batches if len(batch)] or batches[:1]
        if len(batches) == 1:
            return batches[0]
        # Batches that were laid on a network share its ids.
        distinct = {id(batch.ids): batch.ids for batch in batches}
        mixed = len({ids.dtype for ids in distinct.values()}) > 1
        codes, ids = [batch.codes for batch in batches], batches[0].ids
        if len(distinct) > 1:
            places, ids = pd.factorize(np.concatenate(list(distinct.values()), dtype=object if mixed else None))
            stops = np.cumsum([len(part) for part in distinct.values()])
            renumbered = dict(zip(distinct, np.split(places.astype(np.int32), stops[:-1]), strict=True))
            codes = [renumbered[id(batch.ids)][batch.codes] for batch in batches]
        return cls(
            np.concatenate(codes),
            np.concatenate([batch.lengths for batch in batches]),
            ids,
            np.concatenate([batch.weights for batch in batches]),
            joined_attributes([batch.attributes for batch in batches]),
            times=joined_times([(batch.times, len(batch.codes)) for batch in batches]),
            ends=joined_times([(batch.ends, len(batch)) for batch in batches]),
        )

    def __len__(self) -> int:
        return len(self.lengths)

    def to_paths(self, level: str, account: ReadAccount) -> Paths:
        known = {"weights": self.weights, "attributes": self.attributes, "times": self.times}
        return paths_from_codes(self.codes, self.lengths, self.ids, **known, level=level, account=account)

    def select(self, keep: Flags) -> "TripBatch":
        if keep.all():
            return self
        return self._of_trips(keep, np.repeat(keep, self.lengths))

    def take(self, trips: Ints) -> "TripBatch":
        stops = self.lengths.cumsum()[trips]
        return self._of_trips(trips, ranges(stops - self.lengths[trips], stops)[1])

    def divide(self, trips: int) -> tuple["TripBatch", "TripBatch"]:
        """The first so many trips, and the others."""
        visits = int(self.lengths[:trips].sum())
        return (
            self._of_trips(slice(trips), slice(visits)),
            self._of_trips(slice(trips, None), slice(visits, None)),
        )

    def in_pieces(self, keep: Flags, pieces: Pieces) -> "TripBatch":
        """Each piece has its trip's weight and attributes, and says which of its ends are cuts."""
        batch = self._of_trips(pieces.owners, keep)
        before, after = cut_ends(self.lengths, keep, pieces)
        ends = None if batch.ends is None else np.where(after, np.nan, batch.ends)
        return replace(batch, lengths=pieces.lengths, attributes=with_cuts(batch.attributes, before, after), ends=ends)

    def cut_from(self, listed: Ragged) -> "TripBatch":
        """For what `whole_routes` left of the `listed` ones: mark the ends at a missing id."""
        if not listed.flat.null_count:
            return self
        keep = flags(listed.flat.is_valid())
        ends = cut_ends(listed.lengths, keep, cut(listed.lengths, keep))
        return replace(self, attributes=with_cuts(self.attributes, *ends))

    def over_nodes(self, tails: Ints, heads: Ints, ids: NDArray[Any]) -> "TripBatch":
        """Trips that list links, given the nodes at both ends of each visit."""
        stops, times = self.lengths.cumsum(), self.times
        nodes = np.insert(tails, stops, heads[stops - 1])
        if times is not None:
            times = np.insert(times, stops, np.nan if self.ends is None else self.ends)
        return replace(self, codes=nodes, lengths=self.lengths + 1, ids=ids, times=times, ends=None)

    def without_visits(self, drop: Flags) -> "TripBatch":
        """No trip may lose its first visit."""
        lengths = self.lengths - np.add.reduceat(drop.astype(np.int64), self.lengths.cumsum() - self.lengths)
        batch = replace(self, codes=self.codes[~drop], lengths=lengths)
        if self.times is None:
            return batch
        last = self.lengths.cumsum() - 1
        # A trip that is seen several times on its last link ends with the last of these.
        ends = np.fmax(np.where(drop[last], self.times[last], np.nan), np.nan if self.ends is None else self.ends)
        return replace(batch, times=self.times[~drop], ends=ends)

    def _of_trips(self, trips: Any, visits: Any) -> "TripBatch":
        return replace(
            self,
            codes=self.codes[visits],
            lengths=self.lengths[trips],
            weights=self.weights[trips],
            attributes=self.attributes.iloc[trips],
            times=None if self.times is None else self.times[visits],
            ends=None if self.ends is None else self.ends[trips],
        )


_NO_INDICES = np.zeros(0, dtype=np.int64)
NO_TRIPS = TripBatch(_NO_INDICES, _NO_INDICES, _NO_INDICES, np.zeros(0), pd.DataFrame())

Parsed = tuple[TripBatch, ReadAccount]
"""What parsers yield: some trips, the guesses so far, and what was skipped or split since the batch before."""


@dataclass(frozen=True)
class TripInput:
    """One file or table, whose form is known."""

    name: str
    form: str
    """"xml", "ngram", "trips" (one a row), "visits" or "points"."""
    read: Callable[[Sequence[int] | None], Iterator[Parsed]]
    """Takes the Parquet row groups to read, or None for all."""
    ids: str | None = None
    """"nodes" or "links", where the format says which."""
    likely_ids: str | None = None
    """The same, where only a column's name says which."""
    repeats: bool = False
    """Whether the format lists a link once for each position on it."""
    text_attributes: bool = False
    """Whether the attributes are the untyped cells of a text file."""
    level: str | None = None
    """The level at which the trips were saved."""


def account_of(
    notes: Iterable[str], skipped: Mapping[str, int] | None = None, split: Mapping[str, int] | None = None
) -> ReadAccount:
    notes = list(notes)
    return ReadAccount(
        skipped=dict(+Counter(skipped)),
        split=dict(+Counter(split)),
        notes=tuple(note for note in notes if not isinstance(note, Doubt)),
        warnings=tuple(str(note) for note in notes if isinstance(note, Doubt)),
    )
