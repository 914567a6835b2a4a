"""Check the ids of trips that have no network to be checked against."""

import re

import pyarrow as pa

from hon_gpu.core.ids import examples, texts
from hon_gpu.io.text.ids import doubt_spelling
from hon_gpu.io.trips.trip_batch import TripBatch

_MEASUREMENT = re.compile(r"-?\d+\.\d{3,}|-?\d\.\d+e[-+]\d\d")


def doubt_ids(batch: TripBatch) -> str | None:
    """A warning, if the ids are unlike those of places."""
    if cause := _no_trips(batch):
        return f"{cause}, so these may be no trips; check the form and the columns in the account's first note"
    names = texts(batch.ids).tolist()
    if "-1" in names and sum(name.startswith("-") for name in names) == 1:
        return (
            "the only negative id, -1, is read as a place; if it marks a point that was not matched, leave it empty or "
            "give network=, which both cut the trip there"
        )
    return doubt_spelling(pa.array([name.encode(errors="replace") for name in names], pa.string()))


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
