"""Tables with one visit or one step a row, in any order of the rows."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hon_gpu.core.attributes import CUT_AFTER, CUT_BEFORE, MODES, with_cuts
from hon_gpu.errors import InputError
from hon_gpu.io.text.lines import flags
from hon_gpu.io.text.source import Doubt
from hon_gpu.io.text.table import Table
from hon_gpu.io.text.typed_tables import sliced
from hon_gpu.io.trips import trip_columns as names
from hon_gpu.io.trips.options import ReadOptions
from hon_gpu.io.trips.routes import Pieces, cut, cut_ends, from_lists, to_lists
from hon_gpu.io.trips.runs import codes_of
from hon_gpu.io.trips.spill import BUCKETS, by_bucket
from hon_gpu.io.trips.trip_batch import NO_TRIPS, Parsed, TripBatch, account_of
from hon_gpu.io.trips.trip_rows import TripRows
from hon_gpu.io.trips.unused_columns import missing_key
from hon_gpu.io.trips.visit_columns import ATTRIBUTE, VisitColumns
from hon_gpu.io.trips.visit_times import LONGEST_DWELL, VisitTimes
from hon_gpu.matching.matcher import LONGEST_PAUSE, pause_cause
from hon_gpu.matching.motion import Motion
from hon_gpu.support.arrays import Flags, Floats, Ints, changes

_UNJOINED = "a step that does not start where the one before ended"


def read_visit_table(
    table: Table, node: str, options: ReadOptions, head: str | None = None, guessed: bool = False
) -> Iterator[Parsed]:
    """The trips, in the order in which they first appear. With `head`, each row is a step from `node` to there."""
    columns = VisitColumns(table, node, options, head)
    guessed = bool(columns.trip) and (guessed or not options.trip_column)
    grouper = _Grouper(columns)
    grouped = map(grouper.trips, by_bucket(_checked(columns, guessed), _hashed))

    def by_place(trips: pa.Table) -> Ints:
        return np.asarray(trips["place"].to_numpy() * BUCKETS // (columns.last_place + 1))

    for trips in by_bucket((trips for trips in grouped if len(trips)), by_place):
        for part, _ in sliced(trips.take(np.argsort(trips["place"].to_numpy(), kind="stable"))):
            kept = [name for name in part.column_names if name.startswith(ATTRIBUTE)]
            attributes = part.select(kept).rename_columns([name.removeprefix(ATTRIBUTE) for name in kept])
            routes = from_lists(part["route"].combine_chunks())
            weights = part["weight"].to_numpy() if columns.weight else None
            batch = TripBatch.of(routes, weights, names.to_attributes(attributes, table.name), table.originals)
            marks = (part[name].to_numpy() for name in (CUT_BEFORE, CUT_AFTER))
            batch = replace(batch, attributes=with_cuts(batch.attributes, *marks))
            if "times" in part.column_names:
                batch = replace(
                    batch, times=part["times"].combine_chunks().flatten().to_numpy(), ends=part["end"].to_numpy()
                )
            yield batch, account_of(())
    if not columns.trip and not options.trip_column and grouper.split[_UNJOINED]:
        table.notes.append(Doubt("no column names the trips, so steps that join are one trip (trip_column=)"))
    yield NO_TRIPS, account_of(table.notes, grouper.rows.skipped, grouper.split)


def _checked(columns: VisitColumns, guessed: bool) -> Iterator[pa.Table]:
    for number, rows in enumerate(columns.table.batches()):
        visits = columns.arranged(rows)
        if not number and (key := missing_key(columns, visits, guessed)):
            columns.trip.append(key)
            columns.table.notes[0] = columns.table.notes[0].replace(" (trip_column=)", f", {key!r} (trip_column=)")
            visits = columns.arranged(rows)
        yield visits


def _hashed(visits: pa.Table) -> Ints:
    encoded = visits["trip"].combine_chunks().dictionary_encode()
    keys = encoded.dictionary.cast(pa.string()).to_numpy(zero_copy_only=False)
    return (pd.util.hash_array(keys, categorize=False) % BUCKETS).astype(np.int64)[encoded.indices.to_numpy()]


class _Grouper:
    """Turns tables that hold all the rows of their trips into tables with one trip a row."""

    def __init__(self, columns: VisitColumns) -> None:
        self.columns, self.rows = columns, TripRows(columns)
        self.times, self.mixed = VisitTimes(columns), ""
        self.split: Counter[str] = Counter()
        mode = columns.table.find(*MODES)
        self.mode = None if mode is None else ATTRIBUTE + mode

    def trips(self, visits: pa.Table) -> pa.Table:
        order, first, pauses, _ = in_order = self.rows.sort(visits)
        times, ends = self.times.of(visits, in_order) or (None, None)
        starts = np.flatnonzero(first)
        places = np.minimum.reduceat(visits["place"].to_numpy()[order], starts)
        weights = self._weights(visits, order, starts) if self.columns.weight else None
        cuts = {"a pause longer than max_gap": pauses}
        if self.columns.node == names.POINT and times is not None and self.columns.options.max_gap is None:
            # Cut here, each part has its own departure.
            cuts[pause_cause(LONGEST_PAUSE)] = ~first & (np.diff(times, prepend=0.0) > LONGEST_PAUSE)
        modes = self._modes(visits, order, first)
        if modes is not None and self.columns.options.modes not in (None, ("all",)):
            cuts["a change of mode (modes=)"] = ~first & changes(modes.indices.fill_null(-1).to_numpy())
        if self.columns.head is None:
            nodes, rows = visits["node"].combine_chunks().take(order), None
        else:
            nodes, rows, cuts, starts = _as_visits(visits, order, first, cuts)
            order = order[rows]
            if times is not None and ends is not None:
                times, ends = _at_nodes(times, ends, rows), None
        if self.columns.node == names.POINT and times is not None and not self.mixed:
            self.mixed = Motion(np.column_stack(nodes.flatten()), times, first.cumsum()).doubt()
            self.columns.table.notes += [Doubt(self.mixed)] if self.mixed else []
        lengths, keep = np.diff(starts, append=len(order)), flags(nodes.is_valid())
        pieces = cut(lengths, keep) if nodes.null_count else Pieces(lengths, np.arange(len(lengths)), 0, 0)
        marks = np.zeros(len(keep), dtype=bool)
        self.rows.skipped["visits with no id"] += nodes.null_count
        self.split["a missing id"] += pieces.cuts
        for reason, more in cuts.items():
            if more.any():
                marks |= more
                before, pieces = pieces.cuts, cut(lengths, keep, marks)
                self.split[reason] += pieces.cuts - before
        first_visits = (order[keep] if nodes.null_count else order)[pieces.lengths.cumsum() - pieces.lengths]
        trips = {name: visits[name].take(first_visits) for name in visits.column_names if name.startswith(ATTRIBUTE)}
        if modes is not None and self.mode is not None:
            trips[self.mode] = _all_modes((modes if rows is None else modes.take(rows)).filter(keep), pieces.lengths)
        # With no column of trips, a step that does not join starts the next trip.
        real = {reason: marks for reason, marks in cuts.items() if reason != _UNJOINED or not self.columns.trip}
        trips[CUT_BEFORE], trips[CUT_AFTER] = _lost_ends(lengths, keep, pieces, [*real.values()])
        if times is not None:
            trips["times"] = to_lists(pa.array(times[keep]), pieces.lengths)
            trips["end"] = (
                np.full(len(first_visits), np.nan) if ends is None else ends[keep][pieces.lengths.cumsum() - 1]
            )
        trips |= {"route": to_lists(nodes.drop_null(), pieces.lengths), "place": places[pieces.owners]}
        return pa.table(trips if weights is None else trips | {"weight": weights[pieces.owners]})

    def _modes(self, visits: pa.Table, order: Ints, first: Flags) -> pa.DictionaryArray | None:
        """Each sorted row's mode, or that of the row before. None unless some trip changes its mode."""
        if self.mode not in visits.column_names or pa.types.is_nested(visits[self.mode].type):
            return None
        modes = visits[self.mode].combine_chunks().dictionary_encode()
        codes = modes.indices.fill_null(-1).to_numpy()[order]
        if not (~first & changes(codes)).any():
            return None
        codes = codes[np.maximum.accumulate(np.where(first | (codes >= 0), np.arange(len(codes)), 0))]
        if not (~first & changes(codes)).any():
            return None
        self.columns.table.notes.append(
            "a trip that changes its mode has all of them, as in 'walk+bus'; modes= takes its stages"
        )
        return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), modes.dictionary.cast(pa.string()))

    def _weights(self, visits: pa.Table, order: Ints, starts: Ints) -> Floats:
        weights = visits["weight"].to_numpy()[order]
        least, most = np.fmin.reduceat(weights, starts), np.fmax.reduceat(weights, starts)
        if (least != most).any():
            wrong = int(np.argmax(least != most))
            problem = "no weight (empty or NaN)" if np.isnan(least[wrong]) else "more than one weight"
            raise InputError(
                f"{self.rows.where(visits, order[starts[wrong]])} has {problem} in {self.columns.weight!r}; give each "
                "trip one, or set weight=False"
            )
        return np.asarray(least)


def _as_visits(
    steps: pa.Table, order: Ints, first: Flags, cuts: dict[str, Flags]
) -> tuple[pa.Array, Ints, dict[str, Flags], Ints]:
    """Each step gives its end, and also its start unless the trip is there already: a→c, c→d, e→f is `a c d | e f`.

    Returns the visits' ids, their sorted steps, the cuts among the visits, and each trip's first visit.
    """
    count = len(order)
    ends = pa.concat_arrays([steps[name].combine_chunks().take(order) for name in ("node", "head")])
    tails, heads = np.split(codes_of(ends), 2)
    unjoined = ~first
    unjoined[1:] &= tails[1:] != heads[:-1]
    cuts = {_UNJOINED: unjoined, **cuts}
    begins = np.logical_or.reduce([first, *cuts.values()])
    rows, is_end = np.nonzero(np.column_stack([begins, np.ones(count, dtype=bool)]))
    marks = {reason: marked[rows] & (is_end == 0) for reason, marked in cuts.items()}
    return ends.take(rows + count * is_end), rows, marks, np.flatnonzero(first[rows] & (is_end == 0))


def _at_nodes(starts: Floats, ends: Floats, rows: Ints) -> Floats:
    """The times of the visits of `_as_visits`. A node is passed when the step to it ends, or else the next starts."""
    opens = np.append(rows[1:] == rows[:-1], False)
    goes_on = np.append(~opens[1:], False)
    then = np.where(goes_on, np.append(starts, np.nan)[rows + 1], np.nan)
    times = np.where(opens, starts[rows], np.where(np.isnan(ends[rows]), then, ends[rows]))
    return np.where(~opens & (then - times > LONGEST_DWELL), np.nan, times)


def _lost_ends(lengths: Ints, keep: Flags, pieces: Pieces, real_cuts: list[Flags]) -> tuple[Flags, Flags]:
    """The ends at which a piece only loses sight of its trip. A pause or a change of mode is a real end."""
    if keep.all() and not pieces.cuts:
        return (np.zeros(len(pieces.lengths), dtype=bool),) * 2
    real = np.append(np.logical_or.reduce(real_cuts), False)
    kept, stops = np.flatnonzero(keep), pieces.lengths.cumsum()
    before, after = cut_ends(lengths, keep, pieces)
    return before & ~real[kept[stops - pieces.lengths]], after & ~real[kept[stops - 1] + 1]


def _all_modes(modes: pa.DictionaryArray, lengths: Ints) -> pa.Array:
    """For each trip, its modes in the order of their first use."""
    used = pd.DataFrame(
        {"trip": np.repeat(np.arange(len(lengths)), lengths), "mode": modes.indices.fill_null(-1).to_numpy()}
    )
    used = used[used["mode"] >= 0].drop_duplicates()
    counts = np.bincount(used["trip"], minlength=len(lengths))
    joined = pc.binary_join(to_lists(modes.dictionary.take(used["mode"].to_numpy()), counts), "+")
    return pc.if_else(counts > 0, joined, None)
