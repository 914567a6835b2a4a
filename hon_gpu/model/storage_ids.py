"""Ids as JSON, with their types."""

import datetime
import decimal
import uuid
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.errors import InputError, LimitError
from hon_gpu.model.storage_file import DamageError, require

MAX_NESTING = 16

# The tag of each type that JSON lacks, and how to write and read its text. Saved files depend on these.
_TAGGED: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "float": (float, repr, float),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "uuid": (uuid.UUID, str, uuid.UUID),
    "date": (datetime.date, str, datetime.date.fromisoformat),
    "datetime": (datetime.datetime, str, datetime.datetime.fromisoformat),
    "timestamp": (pd.Timestamp, str, pd.Timestamp),
}
_TAG_OF = {kind: tag for tag, (kind, _, _) in _TAGGED.items()}
_PLAIN = (str, int, bool, type(None))


def encode_ids(ids: Iterable[Any], depth: int = 0) -> list[Any]:
    if depth > MAX_NESTING:
        raise LimitError(f"cannot save an id of tuples nested more than {MAX_NESTING} deep")
    return [value if type(value) in _PLAIN else _encode(value, depth) for value in ids]


def decode_ids(values: list[Any], depth: int = 0) -> list[Any]:
    require(depth <= MAX_NESTING, "an id is nested too deeply")
    return [value if type(value) in _PLAIN else _decode(value, depth) for value in values]


def _encode(value: Any, depth: int) -> Any:
    if isinstance(value, np.number | np.bool_ | np.character):
        value = value.item()
    if type(value) in _PLAIN:
        return value
    if value is pd.NA:
        return None
    if isinstance(value, tuple):
        return encode_ids(value, depth + 1)
    if type(value) not in _TAG_OF:
        raise InputError(
            f"cannot save the id {value!r:.60}, a {type(value).__name__}; use text, numbers or tuples of them as ids"
        )
    tag = _TAG_OF[type(value)]
    return {tag: _TAGGED[tag][1](value)}


def _decode(value: Any, depth: int) -> Any:
    if type(value) is list:
        return tuple(decode_ids(value, depth + 1))
    require(type(value) is dict and len(value) == 1, "an id has an unknown type")
    [(tag, text)] = value.items()
    require(tag in _TAGGED and type(text) is str, "an id has an unknown type")
    try:
        decoded = _TAGGED[tag][2](text)
        hash(decoded)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise DamageError(f"an id is no {tag}") from error
    return decoded
