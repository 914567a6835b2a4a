"""Users' ids. They keep their type, are ordered by their text, and match by their text."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hon_gpu.errors import InputError
from hon_gpu.support.arrays import Ints

_INT64 = range(-(2**63), 2**63)


def to_index(ids: Iterable[Any]) -> pd.Index:
    """Hold ids unchanged: pandas would otherwise turn tuples into levels and mixed numbers into floats."""
    values, kinds = _plain_values(ids)
    if kinds == {int} and min(values) in _INT64 and max(values) in _INT64:
        return pd.Index(values, dtype=np.int64)
    return pd.Index(np.fromiter(values, dtype=object, count=len(values)), dtype=object, tupleize_cols=False)


def texts(ids: Iterable[Any]) -> pd.Index:
    values, kinds = _plain_values(ids)
    names = values if kinds == {str} else map(str, values)
    return pd.Index(np.fromiter(names, dtype=object, count=len(values)), dtype=object, copy=False)


def canonical(ids: Iterable[Any]) -> tuple[Ints, pd.Index]:
    """Return each id's place among the distinct ids, and those ids in the order of their text.

    Ids of different types with one text, such as 7 and "7", become that text.
    """
    values, kinds = _plain_values(ids)
    if kinds in ({str}, {int}):
        # Arrow sorts text in the same order, several times faster, while other threads run. It cannot hold every id.
        with suppress(UnicodeEncodeError, OverflowError):
            held = pa.array(values, pa.large_string() if kinds == {str} else pa.int64())
            coded = held.cast(pa.large_string()).dictionary_encode()
            places = pc.rank(coded.dictionary).to_numpy().astype(np.int64)[coded.indices.to_numpy()] - 1
            own = np.fromiter(values, object, len(values)) if kinds == {str} else held.to_numpy()
            ordered = np.empty(len(coded.dictionary), own.dtype)
            ordered[places] = own
            return places, pd.Index(ordered, dtype=own.dtype, copy=False)
    names = list(map(str, values))
    distinct = dict(zip(names[::-1], values[::-1], strict=True))
    for name, value in zip(names, values, strict=True) if len(kinds) > 1 else ():
        if type(distinct[name]) is not type(value):
            distinct[name] = name
    place = dict(zip(sorted(distinct), range(len(distinct)), strict=True))
    return np.fromiter(map(place.get, names), np.int64, len(names)), to_index(map(distinct.get, place))


def find(wanted: Iterable[Any], known: Iterable[Any]) -> Ints:
    """Return the place of each wanted id among the distinct `known` ones, or -1."""
    return np.asarray(texts(known).get_indexer(texts(wanted)), dtype=np.int64)


def match(wanted: Iterable[Any], known: Iterable[Any], wanted_name: str, known_name: str) -> Ints:
    """As `find`, but two inputs with no id in common are an error. The names read like "the trips"."""
    wanted, known = _as_list(wanted), _as_list(known)
    places = find(wanted, known)
    if len(places) and places.max() < 0:
        raise nothing_in_common(wanted, known, wanted_name, known_name)
    return places


def nothing_in_common(wanted: Iterable[Any], known: Iterable[Any], wanted_name: str, known_name: str) -> InputError:
    return InputError(
        f"no id of {wanted_name} ({examples(wanted)}) is in {known_name} ({examples(known)}); "
        "do they belong together, and are both nodes or both links?"
    )


def pair_index(ids: pd.Index, source: Ints, target: Ints) -> pd.MultiIndex:
    """Links by their two ends, which are places in `ids`."""
    return pd.MultiIndex([ids, ids], [source, target], names=["source", "target"], verify_integrity=False)


def examples(ids: Iterable[Any], count: int = 3) -> str:
    """A few ids, for a message."""
    values = _as_list(ids)
    return ", ".join([*(repr(_plain(value))[:40] for value in values[:count]), *["..."] * (len(values) > count)])


def _as_list(ids: Iterable[Any]) -> list[Any]:
    return list(ids.tolist() if hasattr(ids, "tolist") else ids)


def _plain_values(ids: Iterable[Any]) -> tuple[list[Any], set[type]]:
    """The ids as Python's own values, and their types."""
    values = _as_list(ids)
    if not (kinds := set(map(type, values))) <= {str, int}:
        values = list(map(_plain, values))
        kinds = set(map(type, values))
    return values, kinds


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return tuple(map(_plain, value)) if isinstance(value, tuple) else value
