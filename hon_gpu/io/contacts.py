"""Read time-stamped contacts: who reached whom, and when."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from hon_gpu.core.ids import canonical
from hon_gpu.errors import InputError
from hon_gpu.io.networks.column_roles import column_roles
from hon_gpu.io.networks.headerless import bare_layout
from hon_gpu.io.text.header import listed
from hon_gpu.io.text.ids import doubt_spelling
from hon_gpu.io.text.rows import Rows
from hon_gpu.io.text.source import Source, open_source
from hon_gpu.io.text.table import Table, open_table, text_table
from hon_gpu.support.arrow import is_frame, is_text, plain_type
from hon_gpu.support.log import log
from hon_gpu.support.times import as_numbers, number_unit, parse_times

_NAMES = {
    "source": ("source", "from", "src", "sender", "origin", "node1", "u", "i"),
    "target": ("target", "to", "dst", "receiver", "recipient", "destination", "node2", "v", "j"),
    "time": ("time", "timestamp", "t", "ts", "datetime", "date"),
}
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


@dataclass(frozen=True, eq=False)
class Contacts:
    """In the order of the input."""

    source: NDArray[np.int32]
    target: NDArray[np.int32]
    time: NDArray[np.int64] | NDArray[np.float64]
    node_ids: pd.Index
    per_second: float
    """The units of `time` in a second."""
    dated: bool
    """Whether the times are dates or clock times, and not bare numbers."""
    notes: tuple[str, ...]


def read_contacts(source: Any, columns: str | Mapping[str, str] | None) -> Contacts:
    named = column_roles(columns, tuple(_NAMES))
    known = [*named.values(), *(name for names in _NAMES.values() for name in names)]
    table = open_table(_as_table(source), known=known)
    if table.from_text and (bare := _without_header(open_source(source), table)):
        table, named = bare[0], bare[1] | named
    tail, head, time = (_find(table, role, named) for role in _NAMES)
    if len({tail, head, time}) < 3:
        raise InputError(f"source, target and time must be three columns, not {listed([tail, head, time])}")

    tails, heads, times = _IdColumn(), _IdColumn(), _TimeColumn(table, time)
    for rows in table.batches():
        tails.add(rows.required_ids(tail))
        heads.add(rows.required_ids(head))
        times.add(rows)
    if times.dated is None:
        raise InputError(f"{table.name} has no contacts")
    (tail_codes, tail_ids), (head_codes, head_ids) = tails.finish(), heads.finish()
    places, node_ids = canonical(table.originals.get(value, value) for value in [*tail_ids, *head_ids])
    tail_places, head_places = np.split(places.astype(np.int32), [len(tail_ids)])
    notes = [f"one contact a row, from {tail!r} to {head!r} at {time!r} (columns=)", *table.notes]
    if others := [name for name in table.columns if name not in (tail, head, time)]:
        notes.append(f"other columns are not used: {listed(others, 10)}")
    if table.from_text and (doubt := doubt_spelling(pa.array(node_ids, pa.string()))):
        log.warning("%s: %s", table.name, doubt)
    values = times.finish()
    per_second = times.per_second or number_unit(values[:1000].astype(np.float64))[1]
    return Contacts(
        tail_places[tail_codes], head_places[head_codes], values, node_ids, per_second, times.dated, tuple(notes)
    )


def _as_table(source: Any) -> Any:
    if isinstance(source, str | os.PathLike) or is_frame(source):
        return source
    if isinstance(source, Iterable) and not isinstance(source, Mapping | bytes):
        rows = source.tolist() if isinstance(source, np.ndarray) else list(source)
        if all(isinstance(row, list | tuple) and len(row) == 3 for row in rows):
            return pd.DataFrame(rows, columns=list(_NAMES))
    raise InputError(f"contacts are a file, a table or a list of (source, target, time), not {source!r:.60}")


def _find(table: Table, role: str, named: Mapping[str, str]) -> str:
    if (column := table.role(role, _NAMES[role], named)) is None:
        raise InputError(
            f"{table.name} has no column for the {role}; it has {listed(table.columns)}. "
            "Name them with columns='source=A,target=B,time=C', where the third may also be called 'column 3'"
        )
    return column


def _without_header(file: Source, table: Table) -> tuple[Table, dict[str, str]] | None:
    """If the first row has a time like the others: the table from there, and the columns' likeliest roles."""
    layout = None if table.find(*_NAMES["time"][:2]) else bare_layout(file, table.delimiter)
    if layout is None:
        return None
    bare = text_table(file, layout, None)
    cells = {name: bare.sample.column(name)[:5000] for name in bare.columns}
    times = {name: time for name in cells if not np.isnan(time := parse_times(cells[name]).local).any()}
    values = {name: {None, *column[1:].to_pylist()} for name, column in cells.items()}
    if not times or len(cells) < 3:
        return None
    first, second, third, *_ = cells
    # pandas numbers the columns that have no names.
    if layout.below[0].cells[:3] == ["0", "1", "2"] and not {"0", "1"} & (values[first] | values[second]):
        return None
    shared = [len(values[one] & values[second]) / len(values[one] | values[second]) for one in (first, third)]
    # SocioPatterns puts the time first, and KONECT a weight before it.
    later = sorted((name for name in times if name not in (first, second)), key=lambda name: -len(values[name]))
    if first in times and (not later or ((np.diff(times[first]) >= 0).all() and shared[1] > 1.5 * shared[0])):
        return bare, {"time": first, "source": second, "target": third}
    return bare, dict(zip(_NAMES, (first, second, *later), strict=False))


class _IdColumn:
    """Keeps each batch as small codes, since text would take several times the memory."""

    def __init__(self) -> None:
        self._batches: list[pa.DictionaryArray] = []

    def add(self, ids: pa.Array) -> None:
        self._batches.append(ids.dictionary_encode())

    def finish(self) -> tuple[NDArray[np.int32], list[Any]]:
        batches, self._batches = self._batches, []
        if len({batch.type for batch in batches}) > 1:
            batches = [batch.cast(pa.dictionary(pa.int32(), pa.string())) for batch in batches]
        whole = pa.chunked_array(batches).combine_chunks()
        return whole.indices.to_numpy(), whole.dictionary.to_pylist()


class _TimeColumn:
    """Whole numbers and typed times stay integers, since a float cannot tell nanoseconds apart."""

    def __init__(self, table: Table, name: str) -> None:
        self._table, self._name = table, name
        self._readings: tuple[list[np.ndarray], list[np.ndarray]] = [], []
        """The batches with the day first, and with the month first."""
        self._with_day: bool | None = None
        self.dated: bool | None = None
        """Whether they are dates or clock times, and not bare numbers. The first batch decides."""
        self.per_second: float | None = None

    def add(self, rows: Rows) -> None:
        cells = plain_type(rows.column(self._name))
        if cells.null_count:
            self._refuse(rows, cells.is_null().to_numpy(zero_copy_only=False), "is missing")
        if self.dated is None:
            self.dated = pa.types.is_temporal(cells.type) or (
                is_text(cells.type) and not _has_numbers(rows, self._name)
            )
        if pa.types.is_timestamp(cells.type) or pa.types.is_duration(cells.type):
            self.per_second, readings = _PER_SECOND[cells.type.unit], (cells.view(pa.int64()).to_numpy(),) * 2
        elif not self.dated:
            readings = (_whole_numbers(cells),) * 2
            if readings[0] is None:
                readings = (rows.numbers(self._name),) * 2
                self._refuse(rows, ~np.isfinite(readings[0]), "is no finite number")
        else:
            self.per_second, times = 1.0, parse_times(cells, 1.0)
            self._refuse(rows, np.isnan(times.clock), "is no time")
            self._with_day = bool(times.dated[0]) if self._with_day is None else self._with_day
            self._refuse(rows, times.dated != self._with_day, "mixes times with and without a date")
            readings = times.day_first, times.month_first
        for batches, values in zip(self._readings, readings, strict=True):
            batches.append(values)

    def finish(self) -> np.ndarray:
        readings, self._readings = self._readings, ([], [])
        fitting = [batches for batches in readings if not any(np.isnan(values).any() for values in batches)]
        if not fitting or not all(map(np.array_equal, fitting[0], fitting[-1])):
            raise InputError(
                f"{self._table.name}: {self._name!r} does not show whether the day or the month comes first; "
                "write dates as 2024-01-31 08:30:00"
            )
        return np.concatenate(fitting[0])

    def _refuse(self, rows: Rows, wrong: np.ndarray, fault: str) -> None:
        cure = "every contact needs one, such as 17, 08:30:00 or 2024-01-31 08:30:00"
        rows.refuse(wrong, lambda _: f"the time in {self._name!r} {fault}; {cure}")


def _has_numbers(rows: Rows, name: str) -> bool:
    first = rows.column(name).drop_null()[:100]
    return as_numbers(first) is not None or bool(np.isfinite(rows.numbers(name, strict=False)).any())


def _whole_numbers(cells: pa.Array) -> Any:
    if not (pa.types.is_integer(cells.type) or is_text(cells.type)):
        return None
    try:
        # Arrow is slow to fail on many cells.
        cells[:10].cast(pa.int64())
        return cells.cast(pa.int64()).to_numpy()
    except pa.ArrowInvalid:
        return None
