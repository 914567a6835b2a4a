"""A table of links, nodes or demand, held whole, whose ids may be any Python values."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hon_gpu.errors import InputError
from hon_gpu.io.networks.network_records import is_label, objects
from hon_gpu.io.text.ids import IdText, doubt_spelling
from hon_gpu.io.text.layout import Layout
from hon_gpu.io.text.source import Doubt
from hon_gpu.io.text.table import listed, open_table, text_table
from hon_gpu.support.arrow import is_text
from hon_gpu.support.log import log

NO = ("0", "0.0", "false", "f", "no", "n")
YES = ("1", "1.0", "true", "t", "yes", "y")

# Names of columns that are as likely to be cells, and so are no sign of a header.
_LIKE_CELLS = frozenset({"a", "b", "o", "d", "n", "no", "start", "end", "total"})
_NO_VALUE = r"^\s*(nan?|n/a|#n/a|null|none|\\N)?\s*$"
_CODE = r"^(0\d+|-?\d{16,})$"


class NetworkTable:
    """`source` is what `open_table` takes. A DataFrame may also hold tuples, lists and shapely geometries."""

    def __init__(
        self,
        source: Any,
        known: Sequence[str],
        *,
        name: str | None = None,
        may_be_empty: bool = False,
        layout: Layout | None = None,
        **text: Any,
    ) -> None:
        self._values: dict[str, pd.Series] = {}
        if isinstance(source, pd.DataFrame):
            source = self._plain(source)
        if layout is None:
            self._table = open_table(source, known=set(known) - _LIKE_CELLS, **text)
        else:
            self._table = text_table(source, layout, text.get("decimal"))
        self._rows = self._table.read()
        for doubt in dict.fromkeys(note for note in self._table.notes if isinstance(note, Doubt)):
            log.warning("%s: %s", self._table.name, doubt)
        self.has_header = layout is None
        self.name = name or self._table.name
        self.columns: list[str] = list(self._table.columns)
        if not len(self._rows) and not may_be_empty:
            raise InputError(f"{self.name} has no rows")

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def listing(self) -> str:
        return listed(self.columns)

    def where(self, row: Any) -> str:
        return self._rows.where(int(row)).replace(self._table.name, self.name, 1)

    def find(self, role: str, names: Iterable[str], named: Mapping[str, str]) -> str | None:
        """The column that the user named for this role, else the first of `names` that is present."""
        if role in named:
            return self.require(role, named[role])
        names = list(names)
        # A shapefile cuts names to ten letters. "free_flow_" could then be a time or a speed.
        cut = {name[:10] for name in names if len(name) > 10} - {"free_flow_"}
        return self._table.find(*names) or next((column for column in self.columns if column.lower() in cut), None)

    def require(self, role: str, name: str) -> str:
        found = name if name in self.columns else self._table.find(name)
        if found is None:
            raise InputError(f"{self.name} has no column {name!r} for {role}; it has {self.listing}")
        return found

    def ids(self, column: str, *, required: bool = False) -> pd.Series:
        return self._ids([column], required)[0]

    def check_spelling(self, *columns: str) -> None:
        """Warn of ids that look alike, in columns of the same places."""
        if self._table.from_text and (doubt := doubt_spelling(pa.concat_arrays(list(map(self._rows.column, columns))))):
            log.warning("%s: %s", self.name, doubt)

    def ends(self, first: str, second: str) -> list[pd.Series]:
        """Two columns of the same places, in which every cell is required."""
        self.check_spelling(first, second)
        return self._ids([first, second], required=True)

    def _ids(self, columns: list[str], required: bool) -> list[pd.Series]:
        if self._table.from_text:
            # Together, so that `3.0` is `3` in all of the columns or in none.
            cells = pa.concat_arrays([self._rows.column(name) for name in columns])
            try:
                cleaned = IdText(self.name).clean(cells, lambda place: self.where(place % len(self)))
                # Beside codes such as `007`, which no program took for numbers, `NA` is a code too.
                cells = pc.coalesce(cleaned, cells) if pc.match_substring_regex(cells, r"^0\d").true_count else cleaned
            except InputError:
                # Rounded ids in a column that nothing joins on do no harm.
                if required:
                    raise
            found = [objects(cells.slice(len(self) * place, len(self)).to_pylist()) for place in range(len(columns))]
        else:
            found = [self._typed_ids(name) for name in columns]
        for name, ids in zip(columns, found, strict=True) if required else ():
            if (missing := ids.isna()).any():
                raise InputError(f"{self.where(missing.argmax())}: {name} is empty; fill it in or remove the row")
        return found

    def _typed_ids(self, column: str) -> pd.Series:
        if column in self._values:
            return self._values[column]
        return objects(map(_hashable, self._rows.ids(column).to_pylist()))

    def is_empty(self, column: str) -> bool:
        cells = self._rows.column(column)
        return bool(pc.all(pc.is_null(cells, nan_is_null=True), min_count=0).as_py())

    def others(self, used: Collection[str | None]) -> pd.DataFrame:
        """All but the `used` columns, with those that hold only numbers as numbers."""
        columns = {name: self._as_it_is(name) for name in self.columns if name not in used}
        return pd.DataFrame(columns, index=range(len(self)))

    def _as_it_is(self, column: str) -> pd.Series:
        cells = self._rows.column(column)
        if column in self._values and pd.api.types.infer_dtype(self._values[column]) != "string":
            values = self._values[column]
            return values if is_label(column) else values.infer_objects().pipe(_without_none)
        if not is_text(cells.type):
            return objects(map(_hashable, cells.to_pylist())) if pa.types.is_nested(cells.type) else cells.to_pandas()
        if is_label(column):
            return self.ids(column)
        numbers = self.numbers(column, strict=False)
        known = ~np.isnan(numbers)
        written = pc.invert(pc.match_substring_regex(cells, _NO_VALUE, ignore_case=True)).fill_null(False)
        # `007` and numbers too long for a float are codes.
        if not known.any() or known.sum() < written.true_count or pc.match_substring_regex(cells, _CODE).true_count:
            return objects(cells.to_pylist())
        whole = known.all() and not pc.match_substring_regex(cells, r"^-?\d+$").false_count
        return pd.Series(numbers.astype(np.int64) if whole else numbers)

    def texts(self, column: str) -> list[str | None]:
        return [None if value is None else str(value) for value in self._rows.data[column].to_pylist()]

    def words(self, column: str) -> NDArray[np.str_]:
        return np.array([(text or "")[:40].strip().lower() for text in self.texts(column)], dtype=str)

    def numbers(self, column: str, *, strict: bool = True) -> NDArray[np.float64]:
        try:
            values = np.array(self._rows.numbers(column, strict=strict), dtype=np.float64)
        except InputError as error:
            raise InputError(str(error).replace(self._table.name, self.name, 1)) from None
        if strict:
            self._refuse(np.isinf(values), values, f"{column} must be finite")
        return values

    def amounts(self, column: str, *, required: bool | NDArray[np.bool_] = False) -> NDArray[np.float64]:
        values = self.numbers(column)
        self._refuse((values < 0) | (np.isnan(values) & required), values, f"{column} must be a number of at least 0")
        return values

    def _refuse(self, wrong: NDArray[np.bool_], values: NDArray[np.float64], rule: str) -> None:
        if wrong.any():
            value = values[wrong.argmax()]
            raise InputError(
                f"{self.where(wrong.argmax())}: {rule}, not {'empty or NaN' if np.isnan(value) else value}"
            )

    def _plain(self, frame: pd.DataFrame) -> pd.DataFrame:
        """What Arrow can hold. Other values become their text, and are kept aside to serve as ids."""
        levels = {name: frame.index.get_level_values(name) for name in frame.index.names if name is not None}
        plain = {}
        for label, values in [*levels.items(), *frame.items()]:
            name, column = str(label).strip(), pd.Series(values).reset_index(drop=True)
            if column.dtype == object or str(column.dtype) == "geometry":
                column = objects(column).where(column.notna(), None)
                self._values[name] = objects(map(_hashable, column))
                column = pd.Series(pa.array([_text(value) for value in column], pa.string()), dtype="string")
            plain[name] = column
        return pd.DataFrame(plain)


def _without_none(values: pd.Series) -> pd.Series:
    """Numbers beside None as floats beside NaN."""
    numeric = pd.api.types.infer_dtype(values) in ("integer", "floating", "mixed-integer-float")
    return pd.to_numeric(values, errors="coerce") if numeric and values.dtype == object else values


def _hashable(value: Any) -> Any:
    try:
        hash(value)
    except TypeError:
        return str(value)
    return value


def _text(value: Any) -> str | None:
    return None if value is None else str(value).encode(errors="replace").decode()
