"""Some rows of a table, and their cells as ids, numbers or words."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hon_gpu.core.attributes import plain_name
from hon_gpu.errors import InputError
from hon_gpu.io.text.header import Header
from hon_gpu.io.text.headings import NO_NUMBER
from hon_gpu.io.text.ids import IdText, doubt_spelling
from hon_gpu.io.text.lines import flags
from hon_gpu.support.arrow import all_match, any_match, is_text, plain_type, trimmed
from hon_gpu.support.log import log
from hon_gpu.support.numbers import first_ambiguous, parse_numbers, plain_numbers, shown_decimal, shows_thousands

NO = ("0", "0.0", "false", "f", "no", "n")
YES = ("1", "1.0", "true", "t", "yes", "y")
_CODE = r"^(0\d+|-?\d{16,})$"


@dataclass(frozen=True)
class Rows:
    """Some rows of a table. The cells of a text file are trimmed text, and null where they are empty."""

    header: Header
    data: pa.Table
    places: NDArray[np.int64]
    """Each row's line in a text file, or else its number, counted from 1."""
    objects: dict[str, pd.Series] = field(default_factory=dict)
    """The cells of a DataFrame that Arrow holds only as text, such as tuples and shapely geometries."""

    def __len__(self) -> int:
        return len(self.places)

    def where(self, row: Any) -> str:
        return self.header.where(int(self.places[int(row)]))

    def refuse(self, wrong: Any, fault: Callable[[int], str]) -> None:
        """Name the first row that is `wrong`, and its fault."""
        if wrong.any():
            raise InputError(f"{self.where(wrong.argmax())}: {fault(int(wrong.argmax()))}")

    def filter(self, keep: NDArray[np.bool_]) -> "Rows":
        return self if keep.all() else Rows(self.header, self.data.filter(keep), self.places[keep])

    def head(self, count: int) -> "Rows":
        return Rows(self.header, self.data[:count], self.places[:count])

    def column(self, name: str) -> pa.Array:
        chunks = self.data[name]
        return chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()

    def ids(self, column: str) -> pa.Array:
        """Text stays text and typed ids keep their type. Missing ones are null."""
        return as_ids(self.column(column), f"{self.header.name}: the column {column!r}")

    def required_ids(self, column: str) -> pa.Array:
        ids = self.ids(column)
        if ids.null_count:
            self.refuse(flags(ids.is_null()), lambda _: f"{column!r} is empty; fill it in or remove the row")
        return ids

    def numbers(self, column: str, strict: bool = True) -> NDArray[np.float64]:
        """NaN stands for an empty cell, and unless `strict` for one that is no number."""
        cells = self.column(column)
        if pa.types.is_nested(cells.type) or pa.types.is_temporal(cells.type) or pa.types.is_binary(cells.type):
            if strict:
                raise InputError(f"{self.header.name}: the column {column!r} holds {cells.type}, not numbers")
            return np.full(len(cells), np.nan)
        if not is_text(cells.type):
            return np.array(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        cells = cells if self.header.from_text else trimmed(cells)
        decimal = self.header.decimal or self.header.decimals.get(column)
        values = None if decimal == "," else plain_numbers(cells)
        if values is not None and (decimal or self.header.delimiter != ";"):
            return values
        values = parse_numbers(cells, decimal or self._decimal_of(column, cells, strict))
        if strict:
            junk = np.isnan(values) & flags(pc.invert(pc.match_substring_regex(cells, NO_NUMBER)))
            self.refuse(junk, lambda row: f"{column!r} is {cells[row].as_py()!r:.60}; it must be a number")
        return values

    def weights(self, column: str) -> NDArray[np.float64]:
        values = self.numbers(column)
        # Files with semicolons mostly come from countries that write 1.234 for 1234.
        unsettled = self.header.delimiter == ";" and not (self.header.decimal or column in self.header.decimals)
        if unsettled and (point := first_ambiguous(self.column(column), ".")) is not None:
            raise self._either_mark(column, point, "point")
        rule = "it must be finite and not negative, so correct or remove the row"
        wrong = ~(np.isfinite(values) & (values >= 0))
        self.refuse(wrong, lambda row: f"the weight ({column!r}) is {_shown(values[row])}; {rule}")
        return values

    def labels(self, column: str, *, required: bool = False) -> pd.Series:
        """Ids as Python values, of any type."""
        return self._labels([column], required)[0]

    def check_spelling(self, *columns: str) -> None:
        """Warn of ids that look alike, in columns of the same places."""
        if self.header.from_text and (doubt := doubt_spelling(pa.concat_arrays(list(map(self.column, columns))))):
            log.warning("%s: %s", self.header.name, doubt)

    def ends(self, first: str, second: str) -> list[pd.Series]:
        """Two columns of the same places, in which every cell is required."""
        self.check_spelling(first, second)
        return self._labels([first, second], required=True)

    def _labels(self, columns: list[str], required: bool) -> list[pd.Series]:
        if self.header.from_text:
            # Together, so that `3.0` is `3` in all of the columns or in none.
            cells = pa.concat_arrays([self.column(name) for name in columns])
            try:
                cleaned = IdText(self.header.name).clean(cells, lambda place: self.where(place % len(self)))
                # Beside codes such as `007`, which no program took for numbers, `NA` is a code too.
                cells = pc.coalesce(cleaned, cells) if any_match(cells, r"^0\d") else cleaned
            except InputError:
                # Rounded ids in a column that nothing joins on do no harm.
                if required:
                    raise
            found = [objects(cells.slice(len(self) * place, len(self)).to_pylist()) for place in range(len(columns))]
        else:
            found = [
                self.objects[one] if one in self.objects else objects(self.ids(one).to_pylist()) for one in columns
            ]
        for name, ids in zip(columns, found, strict=True) if required else ():
            if (missing := ids.isna()).any():
                raise InputError(f"{self.where(missing.argmax())}: {name} is empty; fill it in or remove the row")
        return found

    def is_empty(self, column: str) -> bool:
        cells = self.column(column)
        return bool(pc.all(pc.is_null(cells, nan_is_null=True), min_count=0).as_py())

    def others(self, used: Collection[str | None]) -> pd.DataFrame:
        """All but the `used` columns, with those that hold only numbers as numbers."""
        columns = {name: self._as_it_is(name) for name in self.header.columns if name not in used}
        return pd.DataFrame(columns, index=range(len(self)))

    def _as_it_is(self, column: str) -> pd.Series:
        cells = self.column(column)
        if column in self.objects and pd.api.types.infer_dtype(self.objects[column]) != "string":
            values = self.objects[column]
            return values if is_label(column) else values.infer_objects().pipe(_without_none)
        if not is_text(cells.type):
            return objects(map(hashable, cells.to_pylist())) if pa.types.is_nested(cells.type) else cells.to_pandas()
        if is_label(column):
            return self.labels(column)
        numbers = self.numbers(column, strict=False)
        known = ~np.isnan(numbers)
        written = pc.invert(pc.match_substring_regex(cells, NO_NUMBER)).fill_null(False)
        # `007` and numbers too long for a float are codes.
        if not known.any() or known.sum() < written.true_count or any_match(cells, _CODE):
            return objects(cells.to_pylist())
        whole = known.all() and all_match(cells, r"^-?\d+$")
        return pd.Series(numbers.astype(np.int64) if whole else numbers)

    def texts(self, column: str) -> list[str | None]:
        return [None if value is None else str(value) for value in self.data[column].to_pylist()]

    def words(self, column: str) -> NDArray[np.str_]:
        codes, cells = pd.factorize(objects(self.texts(column)))
        return np.array([*(text[:40].strip().lower() for text in cells), ""], dtype=str)[codes]

    def amounts(self, column: str, *, required: bool | NDArray[np.bool_] = False) -> NDArray[np.float64]:
        values = self.finite(column)
        wrong = (values < 0) | (np.isnan(values) & required)
        self.refuse(wrong, lambda row: f"{column} must be a number of at least 0, not {_shown(values[row])}")
        return values

    def finite(self, column: str) -> NDArray[np.float64]:
        self.refuse(np.isinf(values := self.numbers(column)), lambda row: f"{column} must be finite, not {values[row]}")
        return values

    def _decimal_of(self, column: str, cells: pa.Array, strict: bool) -> str:
        table = self.header
        decimal = shown_decimal(cells)
        if decimal is None:
            comma, point = first_ambiguous(cells, ","), first_ambiguous(cells, ".")
            if comma is None and point is None:
                return "."
            decimal = self._decimal_of_others()
            if decimal is None and (comma is None or table.delimiter != ";") and shows_thousands(cells):
                decimal = "," if comma is None else "."
            if decimal is None and comma is None:
                table.notes.append(f"{column!r} has decimal points, not points between thousands (decimal=)")
                return "."
            if decimal is None and comma is not None and table.delimiter != ";":
                if strict:
                    raise self._either_mark(column, comma, "comma")
                return ","
            decimal = decimal or ","
        if decimal == ",":
            table.notes.append(f"in {column!r}, commas mark decimals and points thousands (decimal=)")
        table.decimals[column] = decimal
        return decimal

    def _either_mark(self, column: str, row: int, mark: str) -> InputError:
        return InputError(
            f"{self.where(row)}: in {self.column(column)[row].as_py()!r} ({column!r}), the {mark} could mark decimals "
            "or thousands; set decimal=',' or decimal='.'"
        )

    def _decimal_of_others(self) -> str | None:
        """Only columns that are all numbers count: `2,5` may be a route."""
        shown = set()
        for name in self.data.column_names:
            cells = self.column(name)[:1000].drop_null()
            mark = shown_decimal(cells) if is_text(cells.type) else None
            if mark and not np.isnan(parse_numbers(cells, mark)).any():
                shown.add(mark)
        return shown.pop() if len(shown) == 1 else None


def _shown(value: float) -> str:
    return "empty or NaN" if np.isnan(value) else f"{value:g}"


def as_ids(values: pa.Array, what: str) -> pa.Array:
    """Whole floats become integers, since pandas turns integers into floats where one is missing."""
    values = plain_type(values)
    kind = values.type
    if pa.types.is_floating(kind):
        numbers = values.cast(pa.float64()).to_numpy(zero_copy_only=False)
        missing = np.isnan(numbers)
        numbers = np.where(missing, 0, numbers)
        if not (np.abs(numbers) <= 2 ** (np.finfo(kind.to_pandas_dtype()).nmant + 1)).all():
            raise InputError(f"{what} holds floats too large to be exact ids; store ids as integers or text")
        return pa.array(numbers.astype(np.int64) if (numbers == np.floor(numbers)).all() else numbers, mask=missing)
    if pa.types.is_nested(kind) or pa.types.is_temporal(kind):
        raise InputError(f"{what} holds {kind}, but an id must be text or a number")
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind) or pa.types.is_decimal(kind):
        try:
            return values.cast(pa.string())
        except pa.ArrowInvalid as error:
            raise InputError(f"{what} holds bytes that are not text") from error
    return values


def objects(values: Iterable[Any]) -> pd.Series:
    """Hold values unchanged: pandas would otherwise turn whole numbers beside a missing one into floats."""
    held = values.to_numpy(dtype=object, copy=True) if isinstance(values, pd.Series) else np.fromiter(values, object)
    return pd.Series(held, dtype=object, copy=False)


def is_label(column: str) -> bool:
    """Whether the column holds ids or names, which stay text although they look like numbers."""
    return plain_name(column).endswith(("id", "name"))


def _without_none(values: pd.Series) -> pd.Series:
    """Numbers beside None as floats beside NaN."""
    numeric = pd.api.types.infer_dtype(values) in ("integer", "floating", "mixed-integer-float")
    return pd.to_numeric(values, errors="coerce") if numeric and values.dtype == object else values


def hashable(value: Any) -> Any:
    try:
        hash(value)
    except TypeError:
        return str(value)
    return value
