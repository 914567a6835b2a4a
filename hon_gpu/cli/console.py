"""Printing results. Users' text is never read as markup or as terminal codes."""

import math
import re
import shutil
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:
    import pandas as pd

Format = str | Callable[[Any], str]

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_UNLIMITED_WIDTH = 10_000


def say(text: str, *, error: bool = False, style: str | None = None) -> None:
    console = _console(error)
    console.print(_printable(text, console), style=style, soft_wrap=True)


def print_table(title: str, frame: "pd.DataFrame", formats: Mapping[str, Format] | None = None) -> None:
    """Print the columns, not the index. A format is a spec such as ",.0f", or a function; a missing value is "-"."""
    console = _console(False)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    cells = []
    for name, column in frame.items():
        form = (formats or {}).get(str(name))
        numeric = form is not None or column.dtype.kind in "iuf"
        table.add_column(_printable(str(name), console), justify="right" if numeric else "left", overflow="fold")
        cells.append([_printable(_cell(value, form), console) for value in column.tolist()])
    for row in zip(*cells, strict=True):
        table.add_row(*row)
    say(f"\n{title}", style="bold")
    console.print(table)


def _console(error: bool) -> Console:
    console = Console(stderr=error, markup=False, highlight=False, emoji=False)
    console.width = shutil.get_terminal_size().columns if console.is_terminal else _UNLIMITED_WIDTH
    return console


def _cell(value: Any, form: Format | None) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if form is None:
        return f"{value:,.6g}" if isinstance(value, float) else str(value)
    return form(value) if callable(form) else format(value, form)


def _printable(text: str, console: Console) -> str:
    escaped = _CONTROL.sub(lambda found: ascii(found.group())[1:-1], text)
    return escaped.encode(console.encoding, "backslashreplace").decode(console.encoding)
