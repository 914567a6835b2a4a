"""Coordinates in the cells of a table: WKT, WKB, nested lists, and encoded polylines."""

from bisect import bisect_left
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hon_gpu.core.wkt import parse_lines
from hon_gpu.errors import InputError
from hon_gpu.io.text.rows import Rows
from hon_gpu.io.trips.routes import from_lists
from hon_gpu.support.arrays import Floats, Ints
from hon_gpu.support.arrow import all_match, any_match, is_list, is_text
from hon_gpu.support.checks import import_extra

_NUMBER = r"\s*-?\d+(\.\d+)?(e[-+]?\d+)?\s*"
_DECIMAL_PAIR = r"[\[(]\s*-?\d+\.\d+\s*,\s*-?\d+\.\d+"
_WKT = r"^\s*(?i:(SRID=\d+;)?(MULTI)?(LINESTRING|POINT) ?[ZM]* ?\()"
_ENCODED = r"^[?-~]{3,}[?-^]$"
_DEGREES = r"^-?1?\d?\d[.,]\d{4,}$"
_SAMPLED_CELLS = 200


def holds_coordinates(cells: pa.Array, named_so: bool) -> bool:
    """Only in a column that is `named_so` do whole numbers, bytes and encoded text count: they may well be ids."""
    cells = cells[:_SAMPLED_CELLS]
    if is_list(cells.type):
        inner = cells.type.value_type
        if is_text(inner):
            return any_match(cells.flatten(), rf"^[\[(]{_NUMBER}," if named_so else f"^{_DECIMAL_PAIR}")
        return is_list(inner) and (named_so or pa.types.is_floating(inner.value_type))
    if not is_text(cells.type):
        return named_so and _is_bytes(cells)
    if all_match(cells, _ENCODED) and any_match(cells, "[?@~`].{9}"):
        return True
    nested = rf"^[\[(]\s*[\[(]{_NUMBER},|{_ENCODED}" if named_so else rf"^\[\s*{_DECIMAL_PAIR}"
    return any_match(cells, f"{_WKT}|{nested}")


def is_encoded(cells: pa.Array) -> bool:
    return is_text(cells.type) and any_match(cells[:_SAMPLED_CELLS], _ENCODED)


def degree_columns(rows: Rows) -> tuple[str, str] | None:
    """The first two columns, side by side, that are written as longitudes and latitudes are."""
    cells = {name: rows.column(name)[:_SAMPLED_CELLS] for name in rows.header.columns[:_SAMPLED_CELLS]}
    texts = {
        name: some.cast(pa.string()) for name, some in cells.items() if is_text(some.type) or some.type == "double"
    }
    fits = {
        name for name, some in texts.items() if pc.match_substring_regex(some, _DEGREES).true_count > 0.7 * len(some)
    }
    return next((pair for pair in pairwise(cells) if fits.issuperset(pair)), None)


def coordinates(rows: Rows, column: str) -> tuple[Floats, Ints]:
    """The points of all cells end to end, and their number in each."""
    cells = rows.column(column)
    try:
        return _parse(cells)
    except ValueError:
        low = bisect_left(range(len(cells) - 1), True, key=lambda last: not _parses(cells[: last + 1]))
        raise InputError(
            f"{rows.where(low)}: {column!r} is cut off or holds no coordinates ({cells[low].as_py()!r:.60}); write "
            "WKT, or pairs such as [[-8.61, 41.14], [-8.62, 41.15]]"
        ) from None


def _parse(cells: pa.Array) -> tuple[Floats, Ints]:
    if _is_bytes(cells):
        return _from_wkb(cells)
    if is_list(cells.type):
        points, counts = from_lists(cells)
        if is_text(points.type):
            pairs, sizes = parse_lines(points)
            if (sizes != 1).any():
                raise ValueError
            return pairs, counts
        numbers, sizes = from_lists(points)
        if (sizes < 2).any():
            raise ValueError
        values, firsts = numbers.cast(pa.float64()).to_numpy(zero_copy_only=False), sizes.cumsum() - sizes
        return np.column_stack([values[firsts], values[firsts + 1]]), counts
    if is_encoded(cells):
        return _decode(cells)
    for opening, closing in ("[]", "()"):
        if pc.not_equal(pc.count_substring(cells, opening), pc.count_substring(cells, closing)).true_count:
            raise ValueError
    return parse_lines(cells)


def _parses(cells: pa.Array) -> bool:
    try:
        _parse(cells)
    except ValueError:
        return False
    return True


def _from_wkb(cells: pa.Array) -> tuple[Floats, Ints]:
    shapely = import_extra("shapely", "geo", "geometry in WKB")
    try:
        shapes = shapely.from_wkb(cells.to_numpy(zero_copy_only=False))
    except shapely.errors.ShapelyError as error:
        raise ValueError from error
    return shapely.get_coordinates(shapes), shapely.get_num_coordinates(shapes).astype(np.int64)


def _decode(cells: pa.Array) -> tuple[Floats, Ints]:
    """Google's encoded polylines: steps of latitude and longitude in 1e-5 degrees, five bits to a character.

    >>> _decode(pa.array(["_p~iF~ps|U_ulLnnqC"]))[0].tolist()
    [[-120.2, 38.5], [-120.95, 40.7]]
    """
    texts = cells.fill_null("").to_pylist()
    codes = np.frombuffer("".join(texts).encode("ascii"), np.uint8).astype(np.int64) - 63
    stops, ends = np.cumsum([len(text) for text in texts]), codes < 32
    numbers = np.diff(np.append(0, ends.cumsum())[stops], prepend=0)
    if (codes < 0).any() or (numbers % 2).any() or not ends[stops[stops > 0] - 1].all():
        raise ValueError
    starts = np.flatnonzero(np.append(True, ends[:-1]))
    place = np.arange(len(codes)) - np.repeat(starts, np.diff(starts, append=len(codes)))
    values = np.add.reduceat((codes & 31) << (5 * place), starts)
    totals, counts = np.where(values & 1, ~(values >> 1), values >> 1).reshape(-1, 2).cumsum(axis=0), numbers // 2
    totals -= np.repeat(np.vstack([[0, 0], totals])[counts.cumsum() - counts], counts, axis=0)
    return totals[:, ::-1] / 1e5, counts


def _is_bytes(cells: pa.Array) -> bool:
    return bool(pa.types.is_binary(cells.type) or pa.types.is_large_binary(cells.type))
