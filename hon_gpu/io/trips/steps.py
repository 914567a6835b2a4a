"""Look up trips' ids and steps in a network, as nodes or as links."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hon_gpu.core.ids import texts
from hon_gpu.core.network import Network, graph_of
from hon_gpu.io.trips.routes import firsts
from hon_gpu.io.trips.trip_batch import TripBatch
from hon_gpu.support.arrays import Flags, Ints, distinct, offsets
from hon_gpu.support.jit import kernel

_SCANNED = 8


class Located(NamedTuple):
    """One entry for each visit."""

    places: NDArray[np.integer]
    """The network's node or link, or -1."""
    first: Flags
    joined: Flags
    """Whether the network has the step from the visit before."""


class NodeSteps:
    def __init__(self, network: Network) -> None:
        roads = graph_of(network)
        self.names = roads.node_texts
        tail, self._head = np.divmod(distinct(roads.tail * len(self.names) + roads.head), max(len(self.names), 1))
        self._first_out = offsets(tail, len(self.names))
        self._last_names, self._last_places = np.zeros(0, object), np.zeros(0, np.int32)

    def locate(self, batch: TripBatch) -> Located:
        # The batches of a Parquet row group have the same ids, which are quicker to compare than to look up.
        if not np.array_equal(names := texts(batch.ids).to_numpy(), self._last_names):
            self._last_names = names
            self._last_places = self.names.get_indexer(pd.Index(names, object)).astype(np.int32)
        places, first = self._last_places.take(batch.codes), firsts(batch.lengths)
        joined = ~first
        _keep_links(self._first_out, self._head, places, joined)
        return Located(places, first, joined)


@kernel
def _keep_links(first_out: Ints, head: Ints, places: NDArray[np.int32], joined: Flags) -> None:
    """Unmark each visit that no link leads to from the one before. A node's heads are sorted."""
    for visit in range(1, len(places)):
        tail, found = places[visit - 1], False
        if joined[visit] and tail >= 0:
            low, high = first_out[tail], first_out[tail + 1]
            while high - low > _SCANNED:
                middle = (low + high) >> 1
                low, high = (middle, high) if head[middle] <= places[visit] else (low, middle)
            for link in range(low, high):
                found |= head[link] == places[visit]
        joined[visit] = found


class LinkSteps:
    """An id may name one link, or the two directions of one. An id that other links share names none.

    Where the network has no link `-3`, that is the two-way link `3` backwards, and `3` is then its stated direction.
    """

    def __init__(self, network: Network, ids: pd.Series) -> None:
        # The last entries serve the place -1, and match nothing.
        self.tail, self.head = np.append(graph_of(network).tail, -1), np.append(graph_of(network).head, -2)
        rows = np.flatnonzero(ids.notna().to_numpy())
        codes, names = pd.factorize(texts(ids.iloc[rows]))
        self.names = pd.Index(names, dtype=object)
        counts = np.bincount(codes)
        rows = rows[np.argsort(codes, kind="stable")]
        one, other = rows[counts.cumsum() - counts], rows[counts.cumsum() - 1]
        two_way = (counts == 2) & (self.tail[one] == self.head[other]) & (self.head[one] == self.tail[other])
        usable = (counts == 1) | two_way
        self.shared = int((~usable).sum())
        self._one, self._other = (np.append(np.where(usable, links, -1), -1) for links in (one, other))
        self._two_way = np.append(two_way, False)
        self._signed = False

    def locate(self, batch: TripBatch) -> Located:
        (found, backwards), first = self._find(batch.ids), firsts(batch.lengths)
        self._signed |= bool(backwards.any())
        places = np.where(backwards, self._other[found], self._one[found])[batch.codes]
        if not self._signed and (self._one[found] != self._other[found]).any():
            places = self._oriented(places, self._other[found][batch.codes], first)
        joined = ~first
        joined[1:] &= self.head[places[:-1]] == self.tail[places[1:]]
        return Located(places, first, joined)

    def unsigned(self, ids: NDArray[Any]) -> NDArray[Any]:
        """The ids as the network has them."""
        if not self._signed:
            return ids
        found = self._find(ids)[0]
        return np.where(found >= 0, self.names.to_numpy()[found], ids)

    def _find(self, ids: NDArray[Any]) -> tuple[Ints, Flags]:
        """Each id's place among the names, and whether a sign turns it round."""
        names = texts(ids)
        found, backwards = self.names.get_indexer(names), np.zeros(len(names), dtype=bool)
        if len(unknown := np.flatnonzero(found < 0)):
            plain = self.names.get_indexer(texts(name[1:] if name[:1] == "-" else name for name in names[unknown]))
            backwards[unknown] = self._two_way[plain]
            found[backwards] = plain[self._two_way[plain]]
        return found, backwards

    def repeats(self, batch: TripBatch) -> Flags:
        """Marks the visits to the same link as before, where that cannot be a step: it is no loop, and one-way."""
        found = self.names.get_indexer(texts(batch.ids))
        one, other = self._one[found], self._other[found]
        return repeated(batch) & ((one >= 0) & (self.head[one] != self.tail[other]))[batch.codes]

    def _oriented(self, one: Ints, other: Ints, first: Flags) -> Ints:
        """Take the direction that meets more of its neighbours, as far as their own directions are known."""
        step = ~first[1:]
        while (one != other).any():
            votes = []
            for link in (one, other):
                tail, head = self.tail[link], self.head[link]
                vote = np.zeros(len(link), dtype=np.int8)
                vote[1:] += step & ((tail[1:] == self.head[one[:-1]]) | (tail[1:] == self.head[other[:-1]]))
                vote[:-1] += step & ((head[:-1] == self.tail[one[1:]]) | (head[:-1] == self.tail[other[1:]]))
                votes.append(vote)
            if (votes[0] == votes[1]).all():
                break
            one, other = np.where(votes[1] > votes[0], other, one), np.where(votes[0] > votes[1], one, other)
        return np.where((one == other) | (self.tail[one] == self.head[one]), one, -1)


def repeated(batch: TripBatch) -> Flags:
    """Marks the visits with the same id as the one before."""
    again = ~firsts(batch.lengths)
    again[1:] &= batch.codes[1:] == batch.codes[:-1]
    return again
