"""CSV files in which users' text stays text when a spreadsheet opens them."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hon_gpu.support.files import PathLike, atomic_file

# A spreadsheet takes a cell that starts with one of = + - @ for a formula, also after spaces. A minus and digits
# cannot call anything, and neither can SUMO's "-438456377#0", so those are left alone.
_RISKY = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")
_HARMLESS = re.compile(r"-\d+(?:\.\d+)?(?:[eE][-+]?\d+)?|-\d+#\d+", re.ASCII)


def protect(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would compute."""
    return f"'{text}" if _RISKY.match(text) and not _HARMLESS.fullmatch(text) else text


def write_csv(frame: pd.DataFrame, path: PathLike) -> None:
    """Write the columns, but not the index, as UTF-8, whole or not at all."""
    safe = frame.copy(deep=False)
    for place, kind in enumerate(frame.dtypes):
        if kind == np.float64:
            safe.isetitem(place, pd.Series(_decimals(frame.iloc[:, place]), index=frame.index, dtype=object))
        elif not (pd.api.types.is_numeric_dtype(kind) or pd.api.types.is_datetime64_any_dtype(kind)):
            safe.isetitem(place, pd.Series(map(_cell, frame.iloc[:, place].tolist()), index=frame.index, dtype=object))
    with atomic_file(path) as staged:
        # With CRLF as the line break, Python quotes a cell that holds either of the two.
        header = [protect(str(name)) for name in frame.columns]
        safe.to_csv(staged, index=False, header=header, lineterminator="\r\n", errors="backslashreplace")


def _decimals(column: pd.Series) -> np.ndarray:
    """The shortest text that reads back as each float, several times faster than pandas finds it."""
    text = pa.array(column.to_numpy(), from_pandas=True).cast(pa.string())
    return np.asarray(
        pc.replace_substring_regex(text, r"^-?\d+$", r"\0.0").fill_null("").to_numpy(zero_copy_only=False)
    )


def _cell(value: Any) -> Any:
    return protect(value) if isinstance(value, str) else value
