"""Batches of Parquet files, Arrow files and DataFrames."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from hon_gpu.errors import InputError, LimitError
from hon_gpu.io.text.source import MAX_UNPACKED_BYTES, Source
from hon_gpu.support.arrow import plain_type

Batches = Iterator[tuple[pa.Table, int]]
"""Each batch comes with the number of rows before it."""

_BATCH_BYTES = 16 << 20
_MOST_ROWS = 1 << 18
_PROBE_ROWS = 256


class Wanted(NamedTuple):
    """Of a Parquet file."""

    row_groups: Sequence[int] | None
    coded: str | None
    """A column whose lists of text may come as stored, with a dictionary, which is several times faster."""


@contextmanager
def naming_arrow_errors(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        raise LimitError(f"{name} needs more memory than there is; if it is not damaged, write it in parts") from error
    except (pa.ArrowException, OSError, UnicodeError) as error:
        reason = str(error).strip().partition("\n")[0]
        raise InputError(f"{name} is cut off or damaged ({reason:.200}); copy or write it again") from error


def open_parquet(source: Source, coded: list[int] | None = None) -> Any:
    import pyarrow.parquet as pq

    reading = {"buffer_size": 1 << 20, "pre_buffer": False, "page_checksum_verification": True}
    with naming_arrow_errors(source.name):
        return pq.ParquetFile(_seekable(source), read_dictionary=coded, **reading)


def parquet_batches(source: Source, wanted: Wanted | None) -> Batches:
    row_groups, coded = wanted or Wanted(None, None)
    with open_parquet(source) as file, naming_arrow_errors(source.name):
        sizes = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
        chosen = range(len(sizes)) if row_groups is None else row_groups
        if any(group >= len(sizes) for group in chosen):
            raise InputError(f"{source.name} has {len(sizes):,} row groups, so it has no row group {max(chosen)}")
        starts, runs = np.cumsum([0, *sizes]), [run for run in _runs(chosen) if any(sizes[group] for group in run)]
        if not runs:
            return
        # The sizes in the metadata are those after dictionary encoding, so they say little.
        rows = _rows_per_batch(next(file.iter_batches(_PROBE_ROWS, runs[0], use_threads=False), None))
        # A batch can have only one dictionary, and so only one row group.
        leaves = _text_leaves(file, coded) if coded and 4 * starts[-1] >= rows * len(sizes) else []
        with open_parquet(source, leaves) if leaves else nullcontext(file) as reader:
            for run in [[group] for group in chosen if sizes[group]] if leaves else runs:
                before = int(starts[run[0]])
                for batch in reader.iter_batches(rows * (2 if leaves else 1), run, use_threads=False):
                    batch.validate(full=True)
                    yield pa.Table.from_batches([batch]), before
                    before += len(batch)
                    if source.advance is not None:
                        source.advance(source.size * len(batch) / int(starts[-1]))


def _text_leaves(file: Any, column: str) -> list[int]:
    paths = f"{column}.list.element", f"{column}.list.item"
    return [at for at, leaf in enumerate(file.schema) if leaf.path in paths and leaf.logical_type.type == "STRING"]


def arrow_schema(source: Source) -> pa.Schema:
    with naming_arrow_errors(source.name), _seekable(source) as file:
        return _arrow_reader(source, file).schema


def arrow_batches(source: Source) -> Batches:
    with naming_arrow_errors(source.name), _seekable(source) as file:
        reader = _arrow_reader(source, file)
        random_access = isinstance(reader, pa.ipc.RecordBatchFileReader)
        before = done = 0
        for batch in map(reader.get_batch, range(reader.num_record_batches)) if random_access else reader:
            batch.validate(full=True)
            yield from sliced(pa.Table.from_batches([batch]), before)
            before += len(batch)
            if source.advance is not None:
                share = min(batch.nbytes, source.size - done)
                source.advance(share)
                done += share


def sliced(table: pa.Table, before: int = 0) -> Batches:
    rows = _rows_per_batch(table)
    for start in range(0, len(table), rows):
        yield table[start : start + rows], before + start


def _rows_per_batch(probe: pa.Table | pa.RecordBatch | None) -> int:
    if probe is None or not len(probe):
        return _MOST_ROWS
    size = sum(_decoded_bytes(column) for column in probe.columns)
    return int(np.clip(_BATCH_BYTES * len(probe) // max(size, 1), 1, _MOST_ROWS))


def _decoded_bytes(column: pa.Array | pa.ChunkedArray) -> int:
    if pa.types.is_dictionary(column.type):
        start = column[:_PROBE_ROWS]
        start = start.combine_chunks() if isinstance(start, pa.ChunkedArray) else start
        return int(plain_type(start).nbytes * len(column) // len(start))
    return int(column.nbytes)


def _runs(groups: Sequence[int]) -> list[list[int]]:
    numbers = np.array(groups, dtype=np.int64)
    return [run.tolist() for run in np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)]


def _arrow_reader(source: Source, file: pa.NativeFile) -> Any:
    return (pa.ipc.open_file if source.head.startswith(b"ARROW1") else pa.ipc.open_stream)(file)


def unpacked(source: Source, cure: str) -> bytearray:
    content = bytearray()
    for block in replace(source, advance=None).blocks():
        content += block
        if len(content) > MAX_UNPACKED_BYTES:
            raise LimitError(f"{source.name} unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB; {cure}")
    return content


def _seekable(source: Source) -> pa.NativeFile:
    if source.compression is None:
        return pa.OSFile(str(source.path))
    return pa.BufferReader(pa.py_buffer(unpacked(source, "unpack it first")))
