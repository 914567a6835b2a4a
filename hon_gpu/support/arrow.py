"""Arrow columns in their plain types, also from DataFrames."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hon_gpu.errors import InputError


def text_bytes(text: pa.StringArray) -> pa.Buffer:
    """The strings end to end, without a copy."""
    offsets = _offsets(text)
    return text.buffers()[2][int(offsets[0]) : int(offsets[-1])]


def contains(text: pa.StringArray, mark: str) -> bool:
    """Whether any string has this byte, such as an ASCII character. Far faster than asking each string."""
    return len(text) > 0 and bool((np.frombuffer(text_bytes(text), dtype=np.uint8) == ord(mark)).any())


def first_bytes(text: pa.StringArray) -> np.ndarray:
    """The first byte of each string. None may be empty."""
    return np.frombuffer(text.buffers()[2], np.uint8)[_offsets(text)[:-1]] if len(text) else np.zeros(0, np.uint8)


def _offsets(text: pa.StringArray) -> np.ndarray:
    return np.frombuffer(text.buffers()[1], dtype=np.int32, count=len(text) + 1, offset=4 * text.offset)


def trimmed(cells: pa.Array) -> pa.Array:
    """Without stray spaces, and with empty text as null."""
    # As signed bytes, all that could be part of a space are at most 32.
    plain = isinstance(cells, pa.StringArray) and len(cells) > 0
    if not (plain and np.frombuffer(text_bytes(cells), dtype=np.int8).min(initial=127) > ord(" ")):
        cells = pc.utf8_trim_whitespace(cells)
    empty = pc.equal(pc.binary_length(cells), 0)
    return pc.if_else(empty, None, cells) if empty.true_count else cells


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind))


def is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType | pa.ListViewType)


def is_frame(value: Any) -> bool:
    return isinstance(value, pd.DataFrame | pd.Series | pa.Table | pa.RecordBatch) or hasattr(
        value, "__arrow_c_stream__"
    )


def plain_type(column: pa.Array) -> pa.Array:
    """Without dictionaries and views, for which Arrow lacks many functions."""
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if pa.types.is_dictionary(column.type):
        column = plain_type(column.dictionary).take(column.indices)
    if pa.types.is_null(column.type) or is_text(column.type):
        return column.cast(pa.string())
    return column


def frame_to_arrow(frame: Any, originals: dict[str, Any]) -> pa.Table:
    """Python objects that Arrow cannot hold become their text, and `originals` takes that text back to them."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("path" if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        try:
            return pa.table(frame)
        except (pa.ArrowException, TypeError, ValueError) as error:
            raise InputError(f"cannot read a {type(frame).__name__} as a table: {error}") from error
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("timestamp")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    columns = [frame.index.get_level_values(name).to_series() for name in levels]
    columns += [frame.iloc[:, place] for place in range(frame.shape[1])]
    names = [str(name) for name in (*levels, *frame.columns)]
    return pa.table([_to_arrow(column, originals) for column in columns], names=names)


def _to_arrow(column: pd.Series, originals: dict[str, Any]) -> pa.Array:
    try:
        array = pa.array(column, from_pandas=True)
        if not (column.dtype == object and is_list(array.type) and pa.types.is_nested(array.type.value_type)):
            return array
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        pass

    def text(value: Any) -> str | None:
        if value is None or value is pd.NA or (isinstance(value, float) and np.isnan(value)):
            return None
        value = _hashable(value)
        name = str(value).encode(errors="replace").decode()
        originals.setdefault(name, value)
        return name

    cells = column.tolist()
    lists = [isinstance(cell, list | tuple | np.ndarray) for cell in cells]
    if not any(lists):
        return pa.array(map(text, cells), pa.string())
    rows = (cell if many else [cell] for cell, many in zip(cells, lists, strict=True))
    return pa.array([list(map(text, row)) for row in rows], pa.list_(pa.string()))


def _hashable(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(map(_hashable, value))
    return str(value) if isinstance(value, dict | set) else value


def any_match(cells: pa.Array, pattern: str) -> bool:
    return bool(pc.match_substring_regex(cells, pattern).true_count)


def all_match(cells: pa.Array, pattern: str) -> bool:
    """Of those that are not null."""
    return not pc.match_substring_regex(cells, pattern).false_count
