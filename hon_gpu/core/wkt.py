"""Points and lines in well-known text, without the geo extra."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hon_gpu.support.arrays import Floats, Ints

_WKT_START = r"^\s*(?i:(?:SRID=\d+;)?(?:MULTI)?(?:LINESTRING|POINT)\s*[ZM]*\s*(?:EMPTY)?)"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_CORNER = rf"[\s(]*{_NUMBER}(?:\s+{_NUMBER}){{1,3}}[\s)]*"
_LINE = re.compile(r"(?i)((?:MULTI)?LINESTRING\s*(?:ZM|Z|M)?\s*)\(([-+0-9.e,()\s]*)\)")


def is_line(text: Any) -> bool:
    return isinstance(text, str) and bool(_LINE.fullmatch(text))


def reversed_line(text: Any) -> Any:
    match = _LINE.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        return text
    parts = re.findall(r"\(([^()]*)\)", text)
    turned = ", ".join(f"({', '.join(pair.strip() for pair in part.split(',')[::-1])})" for part in parts[::-1])
    return match[1] + (f"({turned})" if "(" in match[2] else turned)


def parse_lines(cells: pa.Array) -> tuple[Floats, Ints]:
    """The points of lines in WKT or in nested brackets, end to end, and their number in each cell.

    A height or measure after x and y is dropped. Anything else is a ValueError.

    >>> points, counts = parse_lines(pa.array(["LINESTRING (0 1, 2 3)", None, "[[4, 5, 99]]"]))
    >>> points.tolist(), counts.tolist()
    ([[0.0, 1.0], [2.0, 3.0], [4.0, 5.0]], [2, 0, 1])
    """
    cells = pc.ascii_trim_whitespace(cells.fill_null(""))
    if not pc.all(pc.starts_with(cells, "LINESTRING ("), min_count=0).as_py():
        bracketed = pc.match_substring_regex(cells, r"^[\[(]")
        pairs = pc.replace_substring(pc.replace_substring_regex(cells, r"[\])]\s*,", ";"), ",", " ")
        cells = pc.if_else(bracketed, pc.replace_substring(pairs, ";", ","), cells)
        cells = pc.replace_substring_regex(cells, _WKT_START, "")
    else:
        cells = pc.ascii_ltrim(cells, "LINESTRG")
    lines = pc.split_pattern(pc.ascii_trim(cells, "[]() \t\r\n"), ",")
    corners = pc.ascii_trim(lines.flatten(), "[]() \t\r\n")
    stated = pc.binary_length(corners).to_numpy() > 0
    numbers = pc.ascii_split_whitespace(corners.filter(stated))
    if (
        len(numbers)
        and not 2 <= min(sizes := pc.min_max(pc.list_value_length(numbers)).as_py().values()) <= max(sizes) <= 4
    ):
        raise ValueError("a point has two to four numbers")
    values, firsts = numbers.flatten().cast(pa.float64()).to_numpy(), numbers.offsets.to_numpy()[:-1]
    counts = np.diff(np.append(0, stated.cumsum())[lines.offsets.to_numpy()])
    return np.column_stack([values[firsts], values[firsts + 1]]), counts


def shapes(cells: Iterable[Any]) -> tuple[Floats, Ints]:
    """As `parse_lines`, where a cell that is no WKT, or is damaged, has no points."""
    text = pa.array([cell if isinstance(cell, str) else None for cell in cells], pa.string())
    sound = pc.match_substring_regex(text, rf"{_WKT_START}\({_CORNER}(?:,{_CORNER})*\)\s*$")
    return parse_lines(pc.if_else(sound, text, None))


def shape_ends(cells: Iterable[Any]) -> Floats:
    """[cells, 2, 2]: the first and the last point of each shape, or NaN."""
    points, counts = shapes(cells)
    points = np.vstack([np.where(np.isfinite(points).all(axis=1, keepdims=True), points, np.nan), [np.nan, np.nan]])
    return points[np.where(counts > 0, [counts.cumsum() - counts, counts.cumsum() - 1], -1).T]
