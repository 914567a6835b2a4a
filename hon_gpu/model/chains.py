"""Count the windows of all maximal chains of contacts, without listing a chain.

A run of contacts lies in (the chains that lead up to its first) × (the chains that go on from its last) chains. Two
sweeps over time give those two numbers for every contact. Windows then grow a step at a time: each keeps the contacts
at which it can end, with the number of ways to get there, and a sweep along its last node's departures extends it.

    ab@1 ab@2 bc@3 bd@3, delta 2:   ⟨a,b⟩ ends at ab@1 and at ab@2, in one way each. Both are in reach of bc@3, so
                                    ⟨a,b,c⟩ ends there in two ways. One chain goes on from bc@3, so its count is 2.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from hon_gpu.core.paths import MAX_COUNT
from hon_gpu.core.windows import WindowCounts, Windows
from hon_gpu.errors import LimitError
from hon_gpu.support.arrays import Flags, Floats, Indices, Ints, first_of_each, runs_of, stable_order, sum_by
from hon_gpu.support.jit import kernel
from hon_gpu.support.progress import task

MAX_WINDOWS = 50_000_000

_BATCH = 2**18
"""The endings that are held for each size of window, unless one node has more departures."""

Codes = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Timeline:
    """Distinct contacts, sorted by time."""

    source: Codes
    target: Codes
    tick: Codes
    """The rank of each contact's time among the distinct times."""
    reach: Codes
    """For each tick, the last one at which a contact can be continued."""
    node_ids: pd.Index


class _Ways(NamedTuple):
    """For each contact, the chains that join it from one side."""

    in_all: Floats
    without_step: Floats
    """Those made only of a node's contacts with itself, if of any."""
    is_end: Flags
    """Whether no contact joins it from that side."""


class _Endings(NamedTuple):
    """The contacts at which some windows end, sorted by window and time."""

    window: Ints
    contact: Codes
    ways: Floats
    ways_from_start: Floats
    """Those in which the window is the start of the chain."""

    def take(self, rows: Ints | slice) -> "_Endings":
        return _Endings(self.window[rows], self.contact[rows], self.ways[rows], self.ways_from_start[rows])


def count_chains(timeline: Timeline, longest: int, device: torch.device) -> WindowCounts:
    """The windows of 1 to `longest` nodes."""
    counter = _Counter(timeline, longest)
    with task("Counting chains of contacts", len(timeline.tick), "contacts") as advance:
        for first, stop in counter.batches_of_nodes():
            counter.grow(2, counter.first_steps(first, stop))
            advance(stop - first)

    nodes = torch.arange(len(timeline.node_ids), device=device)
    totals = (torch.from_numpy(column).to(device) for column in counter.node_totals)
    counts = WindowCounts(
        timeline.node_ids, (Windows(torch.zeros_like(nodes), torch.zeros_like(nodes), nodes, *totals),)
    )
    for size in range(2, longest + 1):
        prefix, last, *sums = (torch.from_numpy(column).to(device) for column in counter.take(size))
        suffix = counts.extend(size - 1, counts.windows(size - 1).suffix[prefix], last)
        counts = WindowCounts(timeline.node_ids, (*counts.by_size, Windows(prefix, suffix, last, *sums)))
    return counts


class _Counter:
    """Grows batches of windows depth first, which bounds the memory and meets each size in lexicographic order."""

    def __init__(self, timeline: Timeline, longest: int) -> None:
        source, target, tick, reach = timeline.source, timeline.target, timeline.tick, timeline.reach
        num_nodes, last_tick = len(timeline.node_ids), np.int32(len(reach) - 1)
        # From here on, contacts are sorted by source and time, which puts the departures of a node side by side.
        by_source = stable_order(source.astype(np.int64)).astype(np.int32)
        self._before = _sweep(source, target, tick, reach, num_nodes, by_source)
        reach_back = last_tick - first_of_each(reach.astype(np.int64), len(reach))[-2::-1].astype(np.int32)
        backwards = target[::-1], source[::-1], last_tick - tick[::-1], reach_back
        self._after = _sweep(*backwards, num_nodes, np.int32(len(tick) - 1) - by_source)
        del backwards, reach_back
        self._source, self._target, self._tick, self._reach = (
            source[by_source],
            target[by_source],
            tick[by_source],
            reach,
        )
        self._first, self._longest = first_of_each(source.astype(np.int64), num_nodes), longest
        self._room = min(max(_BATCH, int(np.diff(self._first).max())), 2 * len(tick))
        self.node_totals = self._count_nodes(num_nodes)
        empty = (np.zeros(0, np.int64),) * 2 + (np.zeros(0),) * 3
        self._parts: dict[int, list[tuple[np.ndarray, ...]]] = {size: [empty] for size in range(2, longest + 1)}
        self._numbered = dict.fromkeys(self._parts, 0)

    def batches_of_nodes(self) -> list[tuple[int, int]]:
        """Ranges of the departures, each of whole nodes."""
        return [(int(self._first[first]), int(self._first[stop])) for first, stop in runs_of(self._first, _BATCH)]

    def first_steps(self, first: int, stop: int) -> _Endings:
        contact = np.arange(first, stop, dtype=np.int32)[self._source[first:stop] != self._target[first:stop]]
        node = self._source[contact].astype(np.int64)
        return _Endings(node, contact, self._before.in_all[contact], self._before.without_step[contact])

    def grow(self, size: int, steps: _Endings) -> None:
        """Count the windows of `size` nodes that these steps make of shorter windows, and all that start with them."""
        if not len(steps.contact):
            return
        endings = self._number(size, steps)
        done = 0 if size < self._longest else len(endings.contact)
        while done < len(endings.contact):
            room = self._room
            longer = _Endings(np.empty(room, np.int64), np.empty(room, np.int32), np.empty(room), np.empty(room))
            waiting = np.empty(room, np.int32), np.empty(room), np.empty(room)
            graph = self._target, self._tick, self._reach, self._first
            done, found = _extend(*graph, *endings, done, *longer, *waiting)
            del waiting
            self.grow(size + 1, longer.take(slice(found)))

    def take(self, size: int) -> list[np.ndarray]:
        """The windows' prefix, last node, count, starts and ends."""
        return [np.concatenate(column) for column in zip(*self._parts.pop(size), strict=True)]

    def _number(self, size: int, steps: _Endings) -> _Endings:
        last = self._target[steps.contact].astype(np.int64)
        is_new = np.append(True, steps.window[1:] != steps.window[:-1])
        by_last = stable_order(last)
        by_window = by_last[stable_order(is_new.cumsum()[by_last])]
        last, (_, contact, ways, from_start) = last[by_window], steps.take(by_window)
        is_new[1:] |= last[1:] != last[:-1]
        first, onward = np.flatnonzero(is_new), self._after.in_all[contact]
        if sum(self._numbered.values()) + len(first) > MAX_WINDOWS:
            raise LimitError(
                f"the chains of contacts have more than {MAX_WINDOWS:,} different windows; "
                "use a smaller delta or a lower max_order"
            )
        products = ways * onward, from_start * onward, ways * self._after.without_step[contact]
        self._parts[size].append((steps.window[first], last[first], *(np.add.reduceat(x, first) for x in products)))
        window = is_new.cumsum() + (self._numbered[size] - 1)
        self._numbered[size] += len(first)
        return _Endings(window, contact, ways, from_start)

    def _count_nodes(self, size: int) -> tuple[Floats, Floats, Floats]:
        source, target = self._source.view(np.uint32), self._target.view(np.uint32)
        before, after = self._before, self._after
        starts = sum_by(source[before.is_end], after.in_all[before.is_end], size)
        ends = sum_by(target[after.is_end], before.in_all[after.is_end], size)
        chains_through = before.in_all * after.in_all
        chains_through[source == target] = 0
        count = np.add(starts, sum_by(target, chains_through, size))
        if count.sum() > MAX_COUNT:
            raise _too_many()
        return count, starts, ends


def _sweep(source: Codes, target: Codes, tick: Codes, reach: Codes, num_nodes: int, order: Codes) -> _Ways:
    ways: list[np.ndarray] = [np.empty(len(tick)), np.empty(len(tick)), np.empty(len(tick), bool)]
    source, target, tick, reach = (
        np.require(column, requirements=["C", "W"]) for column in (source, target, tick, reach)
    )
    if not _count_ways(source, target, tick, reach, np.zeros(num_nodes), np.zeros(num_nodes), *ways):
        raise _too_many()
    # One at a time, so that only one is held twice.
    return _Ways(*(ways.pop(0)[order] for _ in _Ways._fields))


def _too_many() -> LimitError:
    return LimitError(
        "the chains of contacts add up to more than 2^53 visits, past which counts are not exact; "
        "chains multiply with delta, so use a smaller delta"
    )


@kernel
def _count_ways(
    source: Codes,
    target: Codes,
    tick: Codes,
    reach: Codes,
    at_node: Floats,
    still_at_node: Floats,
    ways: Floats,
    without_step: Floats,
    is_end: Flags,
) -> bool:
    """Each node holds the chains that arrived within reach. Returns False once they are too many to add exactly."""
    arrived = expired = 0
    for contact in range(len(tick)):
        while expired < arrived and reach[tick[expired]] < tick[contact]:
            at_node[target[expired]] -= ways[expired]
            if source[expired] == target[expired]:
                still_at_node[target[expired]] -= without_step[expired]
            expired += 1
        while tick[arrived] < tick[contact]:
            if reach[tick[arrived]] < tick[contact]:
                expired += 1
            else:
                at_node[target[arrived]] += ways[arrived]
                if source[arrived] == target[arrived]:
                    still_at_node[target[arrived]] += without_step[arrived]
                if at_node[target[arrived]] >= MAX_COUNT:
                    return False
            arrived += 1
        is_end[contact] = at_node[source[contact]] == 0
        ways[contact] = at_node[source[contact]] + is_end[contact]
        without_step[contact] = still_at_node[source[contact]] + is_end[contact]
    return True


@kernel
def _extend(
    target: Codes,
    tick: Codes,
    reach: Codes,
    first: Indices,
    window: Ints,
    contact: Codes,
    ways: Floats,
    from_start: Floats,
    done: int,
    out_window: Ints,
    out_contact: Codes,
    out_ways: Floats,
    out_from_start: Floats,
    wait_tick: Codes,
    wait_ways: Floats,
    wait_from_start: Floats,
) -> tuple[int, int]:
    """List the steps that go on from each window, while there is room. Returns the endings done, and the steps found.

    Two queues hold the chains at the window's last node: those that arrived by its endings, and those that waited
    there by a contact of the node with itself.
    """
    found = 0
    while done < len(window):
        node = target[contact[done]]
        place, stop = np.int64(first[node]), np.int64(first[node + 1])
        if found + stop - place > len(out_window):
            break
        end = done
        while end < len(window) and window[end] == window[done]:
            end += 1
        arrived = expired = done
        waiting = resumed = gone = 0
        here = here_from_start = 0.0
        while place < stop:
            now = tick[place]
            while expired < arrived and reach[tick[contact[expired]]] < now:
                here, here_from_start, expired = (
                    here - ways[expired],
                    here_from_start - from_start[expired],
                    expired + 1,
                )
            while gone < resumed and reach[wait_tick[gone]] < now:
                here, here_from_start, gone = here - wait_ways[gone], here_from_start - wait_from_start[gone], gone + 1
            while arrived < end and tick[contact[arrived]] < now:
                if reach[tick[contact[arrived]]] < now:
                    expired += 1
                else:
                    here, here_from_start = here + ways[arrived], here_from_start + from_start[arrived]
                arrived += 1
            while resumed < waiting and wait_tick[resumed] < now:
                if reach[wait_tick[resumed]] < now:
                    gone += 1
                else:
                    here, here_from_start = here + wait_ways[resumed], here_from_start + wait_from_start[resumed]
                resumed += 1

            if here > 0 and target[place] == node:
                wait_tick[waiting], wait_ways[waiting], wait_from_start[waiting] = now, here, here_from_start
                waiting += 1
            elif here > 0:
                out_window[found], out_contact[found] = window[done], place
                out_ways[found], out_from_start[found] = here, here_from_start
                found += 1
            elif arrived == end:
                break
            else:
                # Nobody is here, so skip to the first departure after the next arrival.
                high = stop
                while place + 1 < high:
                    middle = (place + high) // 2
                    if tick[middle] <= tick[contact[arrived]]:
                        place = middle
                    else:
                        high = middle
            place += 1
        done = end
    return done, found
