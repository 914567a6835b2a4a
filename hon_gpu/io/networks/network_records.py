"""What the network parsers hand on: plain pandas data, with the user's own ids."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from hon_gpu.core.attributes import text_as_numbers
from hon_gpu.core.road_graph import LINK_COLUMNS
from hon_gpu.errors import LimitError
from hon_gpu.io.text.rows import is_label, objects

MAX_ATTRIBUTES = 500
"""Different attributes of a network's nodes or links, each of which becomes a column."""


@dataclass
class NetworkRecords:
    links: pd.DataFrame
    """`source`, `target`, and those other LINK_COLUMNS that are known, and the input's other columns."""
    nodes: pd.DataFrame | None = None
    """`x`, `y` and the input's other columns, indexed by id."""
    crs: str | None = None
    link_ids: pd.DataFrame | None = None
    """Where the format does not say which column names the links: those that might, the likeliest first."""
    two_way: NDArray[np.bool_] | None = None
    """The links that stand for both directions."""
    zones: Iterable[Any] = ()
    """The nodes that a route may not pass through."""
    turns: pd.DataFrame | None = None
    """As `Network.turns`."""
    banned: pd.DataFrame | None = None
    """As `Network.banned`."""
    turn_ids: pd.Series | None = None
    """What the turns call each link, if not its `id`."""
    partial_turns: bool = False
    """Whether a link with no turn listed may turn anywhere."""
    units: dict[str, str] = field(default_factory=dict)
    backward: pd.DataFrame | None = None
    """The columns of `links` that have other values against the row's direction."""


def attribute_table(name: str, rows: list[dict[str, str]], usual: Iterable[str] = ()) -> pa.Table:
    """Attributes from XML as columns of text, in one pass. The `usual` ones are there even if no row has them."""
    labels = dict.fromkeys(chain(*dict.fromkeys(map(tuple, rows)), usual))
    check_attributes(name, len(labels))
    return pa.Table.from_struct_array(pa.array(rows, pa.struct([(label, pa.string()) for label in labels])))


def attribute_frame(table: pa.Table, used: Collection[str] = ()) -> pd.DataFrame:
    """All but the `used` columns, with those that hold only numbers as numbers."""
    columns = {}
    for label in (label for label in table.column_names if label not in used):
        numbers = None if is_label(label) else text_as_numbers(table[label].combine_chunks(), label)
        columns[label] = shared_texts(table[label], np.nan) if numbers is None else numbers
    return pd.DataFrame(columns, index=range(len(table)), copy=False)


def shared_texts(cells: pa.ChunkedArray, missing: Any = None) -> pd.Series:
    """With one object for each distinct text."""
    coded = cells.combine_chunks().dictionary_encode()
    texts = np.append(coded.dictionary.to_numpy(zero_copy_only=False), missing)
    return pd.Series(texts[coded.indices.fill_null(-1).to_numpy()], dtype=object, copy=False)


def check_attributes(name: str, count: int) -> None:
    if count > MAX_ATTRIBUTES:
        raise LimitError(f"{name} has more than {MAX_ATTRIBUTES} different attributes; remove those not needed")


def with_others(standard: pd.DataFrame, others: pd.DataFrame, reserved: Iterable[str] = LINK_COLUMNS) -> pd.DataFrame:
    """Both tables' columns. One of the input that has a standard name but another meaning becomes `input_<name>`."""
    taken = {*standard.columns, *reserved}
    others = others.rename(columns=lambda name: f"input_{name}" if name in taken else name).set_axis(standard.index)
    return pd.concat([standard, others.loc[:, ~others.columns.duplicated()]], axis=1)


def nodes_frame(ids: Iterable[Any], points: Any) -> pd.DataFrame:
    index = pd.Index(objects(ids), dtype=object, tupleize_cols=False)
    return pd.DataFrame(np.array(points, dtype=np.float64).reshape(-1, 2), index=index, columns=["x", "y"])
