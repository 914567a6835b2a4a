"""Any table, as people save it: delimited text, a workbook, Parquet, Arrow or a DataFrame."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from hon_gpu.errors import InputError, LimitError
from hon_gpu.io.text import typed_tables as typed
from hon_gpu.io.text.delimited import cell_batches
from hon_gpu.io.text.header import Header
from hon_gpu.io.text.layout import Layout, find_layout, sample_text, spoken
from hon_gpu.io.text.rows import Rows, hashable, objects
from hon_gpu.io.text.source import Doubt, Source, open_source
from hon_gpu.support.arrow import frame_to_arrow, is_frame, plain_type
from hon_gpu.support.checks import check_choice
from hon_gpu.support.log import log
from hon_gpu.support.threads import one_ahead

MAX_COLUMNS = 10_000
# Names of columns that are as likely to be cells, and so are no sign of a header.
_LIKE_CELLS = frozenset({"a", "b", "o", "d", "n", "no", "start", "end", "total"})

_Parts = Iterator[tuple[pa.Table, NDArray[np.int64]]]


@dataclass
class Table(Header):
    """A table that can be read any number of times. Make one with `open_table`."""

    parts: Callable[[bool, typed.Wanted | None], _Parts] = field(kw_only=True)
    """Takes whether to report progress, and what is wanted of a Parquet file."""

    def batches(self, row_groups: Sequence[int] | None = None, coded: str | None = None) -> Iterator[Rows]:
        """The rows, in batches whose size depends on the table alone."""
        parts = self.parts(True, typed.Wanted(row_groups, coded))
        return (Rows(self, data, places) for data, places in parts if len(places))

    @cached_property
    def sample(self) -> Rows:
        """The first batch, on which guesses are made."""
        first = next((part for part in self.parts(False, None) if len(part[1])), None)
        nothing = pa.table([pa.array([], pa.string())] * len(self.columns), names=self.columns), np.zeros(0, np.int64)
        return Rows(self, *first or nothing)

    def read(self) -> Rows:
        batches = list(self.batches()) or [self.sample]
        data = pa.concat_tables([rows.data for rows in batches])
        return Rows(self, data, np.concatenate([rows.places for rows in batches]))


def open_table(
    source: Any,
    *,
    known: Collection[str] = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
) -> Table:
    """Open a path, a Source, a DataFrame or Arrow data. The `known` column names help to find a text file's header."""
    check_choice("decimal", decimal, (None, ".", ","))
    if is_frame(source):
        originals: dict[str, Any] = {}
        data = frame_to_arrow(source, originals)
        table = typed_table("the table", data.column_names, lambda *_: typed.sliced(data), decimal)
        return replace(table, originals=originals)
    file = open_source(source)
    if file.kind == "text":
        return text_table(file, find_layout(file.name, sample_text(file), known, delimiter, header_line), decimal)
    if file.kind not in ("parquet", "arrow"):
        raise InputError(
            f"{file.name} is not a table (CSV or other text, a workbook, Parquet or Arrow): its content is {file.kind}"
        )
    with typed.naming_arrow_errors(file.name):
        if file.kind == "arrow":
            names = typed.arrow_schema(file).names
            return typed_table(file.name, names, lambda loud, _: typed.arrow_batches(_told(file, loud)), decimal)
        with typed.open_parquet(file) as parquet:
            names = parquet.schema_arrow.names
    return typed_table(file.name, names, lambda loud, some: typed.parquet_batches(_told(file, loud), some), decimal)


def read_table(
    source: Any,
    known: Sequence[str] = (),
    *,
    name: str | None = None,
    may_be_empty: bool = False,
    layout: Layout | None = None,
    **text: Any,
) -> Rows:
    """All rows of a table of links, nodes, demand or the like. `layout` is that of a file with no header."""
    held: dict[str, pd.Series] = {}
    source = _as_text(source, held) if isinstance(source, pd.DataFrame) else source
    if layout is None:
        table = open_table(source, known=set(known) - _LIKE_CELLS, **text)
    else:
        table = text_table(source, layout, text.get("decimal"))
    rows = replace(table, name=name or table.name, has_header=layout is None).read()
    for doubt in dict.fromkeys(note for note in table.notes if isinstance(note, Doubt)):
        log.warning("%s: %s", table.name, doubt)
    if not len(rows) and not may_be_empty:
        raise InputError(f"{rows.header.name} has no rows")
    return replace(rows, objects=held)


def text_table(source: Source, layout: Layout, decimal: str | None) -> Table:
    if len(layout.header.cells) > MAX_COLUMNS:
        raise LimitError(f"{source.name} has more columns than the limit of {MAX_COLUMNS:,}")
    columns = _distinct(layout.header.cells)
    notes = [f"the delimiter is {spoken(layout.delimiter)} (delimiter=)"] if len(columns) > 1 else []
    notes = notes if source.content is None else list(source.notes)
    if not layout.header.line:
        notes.append(f"there is no header, and the rows start on line {layout.header.next_line:,} (header_line=)")
    elif layout.above:
        notes.append(f"the header is on line {layout.header.line:,}, and what is above it is left out (header_line=)")

    def parts(loud: bool, _: object) -> _Parts:
        return cell_batches(_told(source, loud), layout, columns, notes)

    return Table(source.name, columns, layout.delimiter, decimal, notes, has_header=layout.header.line > 0, parts=parts)


def typed_table(
    name: str, names: list[str], batches: Callable[[bool, typed.Wanted | None], typed.Batches], decimal: str | None
) -> Table:
    columns = _distinct([column.strip() for column in names])

    def parts(loud: bool, wanted: typed.Wanted | None) -> _Parts:
        for data, before in one_ahead(batches(loud, wanted)):
            with typed.naming_arrow_errors(name):
                cells = pa.table([plain_type(column.combine_chunks()) for column in data.columns], names=columns)
            yield cells, np.arange(before + 1, before + len(cells) + 1)

    return Table(name, columns, decimal=decimal, parts=parts)


def _told(source: Source, loud: bool) -> Source:
    return source if loud else replace(source, advance=None)


def _distinct(names: list[str]) -> list[str]:
    """Name unnamed columns by their place, and number repeated ones as pandas does."""
    columns: dict[str, None] = {}
    repeats: dict[str, int] = {}
    for place, name in enumerate(names, start=1):
        column = name = name or f"column {place}"
        while column in columns:
            repeats[name] = repeats.get(name, 0) + 1
            column = f"{name}.{repeats[name]}"
        columns[column] = None
    return list(columns)


def _as_text(frame: pd.DataFrame, held: dict[str, pd.Series]) -> pd.DataFrame:
    """What Arrow can hold. Other values become their text, and are `held` to serve as ids."""
    levels = {name: frame.index.get_level_values(name) for name in frame.index.names if name is not None}
    plain = {}
    for label, values in [*levels.items(), *frame.items()]:
        name, column = str(label).strip(), pd.Series(values).reset_index(drop=True)
        if column.dtype == object or str(column.dtype) == "geometry":
            missing = column.isna().to_numpy()
            column = pd.Series(np.where(missing, None, column.to_numpy(dtype=object)), dtype=object)
            if pd.api.types.infer_dtype(column) in ("string", "integer", "empty"):
                held[name], (codes, cells) = column, pd.factorize(column)
            else:
                held[name], codes, cells = objects(map(hashable, column)), np.arange(len(column)), column
            written = pa.array([str(cell).encode(errors="replace").decode() for cell in cells], pa.string())
            column = pd.Series(written.take(pa.array(codes, mask=missing)), dtype="string")
        plain[name] = column
    return pd.DataFrame(plain)
