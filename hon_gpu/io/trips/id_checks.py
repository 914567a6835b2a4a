"""Check the ids of trips that have no network to be checked against."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from hon_gpu.core.account import ReadAccount
from hon_gpu.core.ids import examples, texts
from hon_gpu.io.text.ids import doubt_spelling
from hon_gpu.io.trips.trip_batch import NO_TRIPS, Parsed, TripBatch

_MEASUREMENT = re.compile(r"-?\d+\.\d{3,}|-?\d\.\d+e[-+]\d\d")


def doubt_ids(batch: TripBatch) -> str | None:
    """A warning, if the ids are unlike those of places."""
    # A Parquet file's dictionary also has the ids of later batches.
    used = np.bincount(batch.codes, minlength=len(batch.ids)) > 0
    batch = batch if used.all() else replace(batch, codes=(used.cumsum() - 1)[batch.codes], ids=batch.ids[used])
    if cause := _no_trips(batch):
        return f"{cause}, so these may be no trips; check the form and the columns in the account's first note"
    names = texts(batch.ids).tolist()
    if "-1" in names and sum(name.startswith("-") for name in names) == 1:
        return (
            "the only negative id, -1, is read as a place; if it marks a point that was not matched, leave it empty or "
            "give network=, which both cut the trip there"
        )
    return doubt_spelling(pa.array([name.encode(errors="replace") for name in names], pa.string()))


def without_total(parsed: Iterator[Parsed]) -> Iterator[Parsed]:
    """Leave out a last row, whatever it is called, that has the sum of the weights and visits no id of the others."""
    trips, total, (batch, account) = 0, 0.0, (NO_TRIPS, ReadAccount())
    for following in parsed:
        yield batch, account
        batch, account = following
        trips, total = trips + len(batch), total + batch.weights.sum()
    if trips > 2 and len(batch) and abs(2 * batch.weights[-1] - total) < total * (1e-3 if total % 1 else 1e-12):
        others, last = batch.divide(len(batch) - 1)
        if not np.isin(last.codes, others.codes).any():
            label, names = (texts(batch.ids[np.unique(part.codes)]) for part in (last, others))
            # Among a few rows, such a sum may be chance, unless the label also stands out by its length.
            sure = trips > 5 or min(map(len, label)) > 2 * max(map(len, names), default=0)
            verdict = "it is left out as a total; if it is a trip, move it up" if sure else "remove it if it is a total"
            doubt = f"the last row, {' '.join(label)!r:.60}, has the sum of all other weights, so {verdict}"
            batch, account = others if sure else batch, account + ReadAccount(warnings=(doubt,))
    yield batch, account


def _no_trips(batch: TripBatch) -> str | None:
    """What shows that a table of something else was read as trips."""
    visits, ids = len(batch.codes), len(batch.ids)
    sample = texts(batch.ids[:200])
    if len(measured := [name for name in sample if _MEASUREMENT.fullmatch(name)]) > len(sample) / 3:
        return f"ids such as {examples(measured)} look like coordinates or measurements"
    if ids == 1 and visits > 3:
        return f"every visit is to {examples(sample)}"
    if visits > 3 and {name.lower() for name in sample} in ({"0", "1"}, {"true", "false"}):
        return f"the only ids are {examples(sample)}"
    if len(batch) >= 10 and visits == len(batch):
        return "no trip has a second visit"
    if len(batch) >= 10 and visits >= 50 and ids > 0.95 * visits:
        return "nearly every id is visited only once"
    return None
