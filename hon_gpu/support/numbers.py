"""Numbers as people write them: with decimal commas, or with marks between thousands."""

import math

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hon_gpu.errors import InputError

_PLAIN = r"^[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?$"
_SPACED = r"^[-+]?\d{1,3}(?:[ '’\x{a0}\x{202f}\x{2009}]\d{3})+(?:[.,]\d*)?$"
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


def _written_with(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    return rf"^[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?$"


def _matches(text: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(text, pattern).fill_null(False)


def _tidy(text: pa.Array) -> pa.Array:
    text = pc.replace_substring(text, "\u2212", "-")
    spaced = _matches(text, _SPACED)
    return pc.if_else(spaced, pc.replace_substring_regex(text, r"[^-+\d.,]", ""), text) if spaced.true_count else text


def shown_decimal(text: pa.Array) -> str | None:
    """The decimal mark that these cells prove, as `1,5` and `1.234,5` do but `1,234` does not."""
    text = _tidy(text)
    point, comma = _matches(text, _written_with(".")), _matches(text, _written_with(","))
    points, commas = pc.and_not(point, comma).true_count, pc.and_not(comma, point).true_count
    return None if points == commas == 0 else "." if points >= commas else ","


def first_ambiguous(text: pa.Array, mark: str) -> int | None:
    """The first cell such as `1,234`, in which `mark` could end the units or the thousands."""
    row = pc.index(pc.and_(_matches(text, _EITHER), pc.match_substring(text, mark)), True).as_py()
    return None if row < 0 else int(row)


def shows_thousands(text: pa.Array) -> bool:
    """Whether `1,500` stands beside a bare `2`. What writes needless zeros after a decimal mark writes `2,000`."""
    padded = pc.and_(_matches(text, _EITHER), pc.ends_with(text, "0"))
    return bool(padded.true_count and _matches(text, r"^\d{1,3}$").true_count)


def plain_numbers(text: pa.Array) -> NDArray[np.float64] | None:
    """The cells as numbers, if all are written as programs write them."""
    try:
        # Arrow is slow to fail on many cells.
        text[:10].cast(pa.float64())
        return np.array(text.cast(pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None


def parse_numbers(text: pa.Array, decimal: str) -> NDArray[np.float64]:
    """NaN stands for a cell that is empty or no number."""
    text = _tidy(text)
    bare = pc.replace_substring(pc.replace_substring(text, "," if decimal == "." else ".", ""), ",", ".")
    # `1.5` among decimal commas can only mean one thing.
    other = pc.if_else(_matches(text, _PLAIN), text, None)
    written = pc.if_else(_matches(text, _written_with(decimal)), bare, other)
    return np.array(pc.utf8_ltrim(written, "+").cast(pa.float64()).to_numpy(zero_copy_only=False))


def checked_number(text: str, what: str, where: object, least: float = -math.inf) -> float:
    """A finite number. `where` is put into words only if it is none."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not (math.isfinite(value) and value >= least):
        bound = f" of at least {least:g}" if math.isfinite(least) else ""
        raise InputError(f"{where}: {what} must be a number{bound}, not {text.strip()!r:.40}")
    return value
