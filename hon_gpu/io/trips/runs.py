"""Tell apart the runs that share a trip's id, as a bus's do on each day.

Within a trip, no sequence number repeats and no day changes unexplained. All functions take each row's trip as a
number from 0, and those that find runs give such numbers back.
"""

import numpy as np
import pandas as pd
import pyarrow as pa

from hon_gpu.support.arrays import Flags, Floats, Ints, changes, stable_order
from hon_gpu.support.times import DAY

NIGHT_GAP = 20 * 3600.0
"""Clock times of one trip that lie further apart than this are taken to lie on both sides of midnight."""

_LONG_PAUSE = 3 * 3600.0
_SAMPLED_VISITS = 20_000


def ordered(trip: Ints, within: Floats | None) -> Ints:
    """The rows by trip, and by `within` in each. Rows that tie keep their order."""
    order = slice(None) if (trip[1:] >= trip[:-1]).all() else stable_order(trip.astype(np.int64))
    if within is not None and not (changes(trip[order])[1:] | (np.diff(within[order]) >= 0)).all():
        return np.lexsort((within, trip))
    return np.arange(len(trip)) if isinstance(order, slice) else order


def codes_of(column: pa.ChunkedArray | pa.Array) -> Ints:
    """Equal cells get equal numbers, also if they are empty or lists."""
    cells = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if pa.types.is_nested(cells.type):
        cells = pa.array(map(str, cells.to_pylist()), pa.string())
    return np.asarray(cells.dictionary_encode(null_encoding="encode").indices.to_numpy(), dtype=np.int64)


def combined(trip: Ints, other: Ints) -> Ints:
    return np.asarray(pd.factorize(trip.astype(np.int64) * (int(other.max()) + 1) + other)[0])


def restarting(trip: Ints, sequence: Floats, order: Ints) -> Ints:
    """A new run wherever, in this order of the rows, the sequence number does not rise.

    >>> restarting(np.zeros(5, dtype=int), np.array([1.0, 2, 3, 1, 2]), np.arange(5)).tolist()
    [0, 0, 0, 1, 1]
    """
    runs = np.empty(len(order), dtype=np.int64)
    runs[order] = (changes(trip[order]) | (np.diff(sequence[order], prepend=0) <= 0)).cumsum() - 1
    return runs


def are_runs(runs: Ints, trip: Ints, sequence: Floats, times: Floats | None, share: float) -> bool:
    """Whether in each run the numbers differ and the times rise, and this share have a step and start at the start."""
    order = ordered(runs, sequence)
    first = changes(runs[order])
    if (~first & ~changes(sequence[order])).any():
        return False
    if times is not None:
        gaps = np.diff(times[order], prepend=np.nan)
        if (~first & (gaps < -3600) & (gaps > -NIGHT_GAP)).any() or (~first & (gaps > NIGHT_GAP)).any():
            return False
    lowest = np.full(int(trip.max()) + 1, np.inf)
    np.minimum.at(lowest, trip, sequence)
    whole = (sequence[order][first] == lowest[trip[order][first]]) & (
        np.diff(np.flatnonzero(first), append=len(first)) > 1
    )
    return bool(whole.mean() >= share)


def by_day(trip: Ints, day: Ints, clock: Floats | None) -> Ints:
    """A run for each day of a trip, unless the trip has two, with one before midnight and one soon after it."""
    days = combined(trip, day)
    if clock is None or days.max() == trip.max():
        return days
    owner = np.zeros(days.max() + 1, dtype=np.int64)
    first, last = np.full(len(owner), np.inf), np.zeros(len(owner))
    owner[days] = trip
    np.minimum.at(first, days, clock)
    np.maximum.at(last, days, clock)
    one, other = np.argsort(owner, kind="stable")[:-1], np.argsort(owner, kind="stable")[1:]
    apart = np.maximum(first[one] - last[other], first[other] - last[one])
    through = (owner[one] == owner[other]) & (np.bincount(owner)[owner[one]] == 2) & (apart > NIGHT_GAP)
    return combined(trip, np.where(np.isin(trip, owner[one[through]]), 0, day))


def any_last_long(first: Flags, times: Floats) -> bool:
    starts = np.flatnonzero(first)
    return bool((times[np.append(starts[1:], len(times)) - 1] - times[starts] >= _LONG_PAUSE).any())


def overnight(first: Flags, times: Floats, period: float) -> tuple[Flags, Flags, Flags]:
    """Of sorted visits, mark those after a long pause that resume on another day; among them, those with a step on
    both sides; and among these, the ones whose pause is far longer than either side, as between a bus's runs, and
    which resume at least `period` after the start before."""
    pause = np.diff(times, prepend=0.0)
    starts = np.flatnonzero(first | (pause >= _LONG_PAUSE))
    marks = np.zeros((3, len(times)), dtype=bool)
    sizes = np.diff(starts, append=len(times))
    spans = times[starts + sizes - 1] - times[starts]
    resumed = ~first[starts[1:]] & (np.diff(times[starts] // DAY) != 0)
    moving = resumed & (np.minimum(sizes[1:], sizes[:-1]) > 1)
    apart = (pause[starts[1:]] > 3 * np.maximum(spans[1:], spans[:-1])) & (np.diff(times[starts]) >= period)
    marks[:, starts[1:]] = resumed, moving, moving & apart
    return marks[0], marks[1], marks[2]


def repeated_days(first: Flags, times: Floats, nodes: Ints) -> tuple[Flags, Flags]:
    """The same by the calendar, for runs that take all day: mark the visits that start a day after a long pause, with
    a step on both sides; and among them, those at the node where the day before started."""
    starts = np.flatnonzero(first | (changes(times // DAY) & (np.diff(times, prepend=0.0) >= _LONG_PAUSE)))
    sizes, marks = np.diff(starts, append=len(times)), np.zeros((2, len(times)), dtype=bool)
    moving = ~first[starts[1:]] & (np.minimum(sizes[1:], sizes[:-1]) > 1)
    marks[:, starts[1:]] = moving, moving & ~changes(nodes[starts])[1:]
    return marks[0], marks[1]


def against_the_rows(order: Ints, first: Flags, times: Floats) -> int | None:
    """A row that sorting by time has moved, if the rows were otherwise in order. The arguments are sorted.

    In a shuffled table, half of all steps go back. If few do, either the times or the trips are not what they seem.
    """
    back = ~first
    back[1:] &= order[1:] < order[:-1]
    if not back.any():
        return None
    few = np.count_nonzero(back) * 3 <= np.count_nonzero(~first)
    # Two runs that sorting has shuffled into each other show as one step back in the order of the rows.
    trip = first[:_SAMPLED_VISITS].cumsum()
    as_listed = np.lexsort((order[:_SAMPLED_VISITS], trip))
    falls, steps = np.diff(as_listed) < 0, len(trip) - trip[-1]
    # Clocks are put back by an hour, early on a Sunday.
    after, fall = times[as_listed][1:], -np.diff(times[as_listed])
    summer_ends = falls & (after > 1e8) & ((after // DAY + 4) % 7 == 0) & (after % DAY < 4 * 3600) & (fall < 3600)
    few = few or (falls.any() and falls.sum() * 3 <= steps) or (falls.any() and (summer_ends == falls).all())
    return int(order[np.argmax(back)]) if few else None
