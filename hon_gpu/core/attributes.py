"""Find trips' attributes by name, and give those from text files their types."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hon_gpu.core.ids import examples
from hon_gpu.errors import InputError
from hon_gpu.support.arrays import Flags, Floats, Ints
from hon_gpu.support.arrow import all_match
from hon_gpu.support.numbers import parse_numbers, plain_numbers, shown_decimal
from hon_gpu.support.times import parse_times

PEOPLE = ("person", "person_id", "agent", "agent_id", "user", "user_id", "uid", "pid")
MODES = ("mode", "main_mode", "leg_mode", "travel_mode", "transport_mode")
DEPARTURES = (
    *("departure", "departure_time", "depart", "dep_time", "start_time", "started_at", "start"),
    *("time", "timestamp", "datetime"),
)
ARRIVED = "arrived"
"""The attribute that is False for a simulated trip which ends short of its destination."""
CUT_BEFORE, CUT_AFTER = "cut_before", "cut_after"
"""The attributes that are True where a piece starts, or ends, at a cut in a longer trip: no origin or destination."""
LINK_IDS = "link_ids"
"""The attribute in which drawn routes list their links, where their nodes would not tell parallel ones apart."""

_UNLESS_STATED = {ARRIVED: True, CUT_BEFORE: False, CUT_AFTER: False}
_ALIASES = {"person": PEOPLE, "mode": MODES, "departure": DEPARTURES}
_WHOLE = r"^(?:0|-?[1-9]\d{0,17})$"
_DECIMAL = r"^-?(?:0|[1-9]\d{0,14})(?:[.,]\d+)?(?:[eE][-+]\d+)?$"
_ID_NAME = re.compile(r"id$|^(person|agent|user|vehicle|trip|route|line)$")


def plain_name(name: str) -> str:
    """A column's name without case, spaces, punctuation or a unit in brackets."""
    return re.sub(r"[\W_]+", "", re.sub(r"(?<=\w)\s?[(\[][^()\[\]]*[)\]]$", "", name.strip())).casefold()


def find_attribute(attributes: pd.DataFrame, name: Any, job: str = "filter") -> Any:
    """The column of that name, in any letter case. `person`, `mode` and `departure` also find their usual names."""
    if name in attributes.columns:
        return name
    columns = {plain_name(str(column)): column for column in reversed(attributes.columns)}
    for alias in _ALIASES.get(name, [str(name)]):
        if plain_name(alias) in columns:
            return columns[plain_name(alias)]
    found = examples(attributes.columns, 20) or "none"
    raise InputError(f"cannot {job} by {name!r}: the trips have no such attribute (they have {found})")


def attribute(attributes: pd.DataFrame, name: str) -> pd.Series | None:
    try:
        return attributes[find_attribute(attributes, name)]
    except InputError:
        return None


def departure_seconds(attributes: pd.DataFrame, lengths: Ints, times: Floats | None) -> Floats | None:
    """When each trip began: by its first known time, or else by its attribute `departure`."""
    if times is not None and len(lengths):
        return np.asarray(np.fmin.reduceat(times, lengths.cumsum() - lengths))
    try:
        cells = pa.array(attributes[find_attribute(attributes, "departure")], from_pandas=True)
        return parse_times(cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells).day_first
    except (InputError, pa.ArrowException):
        return None


def joined_attributes(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One below the other. Readers add their own flags only where a trip needs one, so the others get the usual."""
    joined = pd.concat(tables, ignore_index=True)
    for name, usual in _UNLESS_STATED.items():
        if {str(table.dtypes.get(name)) for table in tables} == {"bool", "None"}:
            joined[name] = joined[name].ne(False) if usual else joined[name].eq(True)
    return joined


def with_cuts(attributes: pd.DataFrame, before: Flags, after: Flags) -> pd.DataFrame:
    """Mark the ends that are cuts, beside those that are marked already."""
    if not (before.any() or after.any()):
        return attributes
    marks = {CUT_BEFORE: before, CUT_AFTER: after}
    for name in marks.keys() & attributes.columns:
        marks[name] = marks[name] | attributes[name].isin([True, "True", "true"]).to_numpy(dtype=bool)
    return attributes.assign(**marks)


def typed(attributes: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """Turn those of the named columns that hold only numbers into numbers. A column with `007` stays text."""
    attributes = attributes.copy(deep=False)
    for name in names:
        if name in attributes.columns and (numbers := _as_numbers(attributes[name], name)) is not None:
            attributes[name] = numbers
    return attributes


def _as_numbers(column: pd.Series, name: str) -> Any:
    if pd.api.types.infer_dtype(column, skipna=True) != "string":
        return None
    cells = pa.array(column, from_pandas=True)
    return text_as_numbers(cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells, name)


def text_as_numbers(cells: pa.Array, name: str) -> Any:
    """The column of that name as numbers, or None if it stays text."""
    if cells.null_count == len(cells) or not all_match(cells[:100], f"{_WHOLE}|{_DECIMAL}"):
        return None
    distinct = cells.unique()
    if all_match(distinct, _WHOLE):
        whole = cells.cast(pa.int64())
        return whole.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get if whole.null_count else None).array
    if _ID_NAME.search(plain_name(name)) or not all_match(distinct, _DECIMAL):
        return None
    if not pc.match_substring(distinct, ",").true_count:
        return plain_numbers(cells)
    decimal = shown_decimal(cells)
    return None if decimal is None else parse_numbers(cells, decimal)
