"""Printing results. Users' text is never read as markup or as terminal codes."""

import math
import re
import shutil
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:
    import pandas as pd

    from hon_gpu.report.page import Page
    from hon_gpu.report.words import Finding

Format = str | Callable[[Any], str]

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_ROWS_SHOWN = 10
_UNLIMITED_WIDTH = 10_000


def say(text: str, *, error: bool = False, style: str | None = None) -> None:
    console = _console(error)
    console.print(_printable(text, console), style=style, soft_wrap=True)


def print_page(page: "Page") -> None:
    """The tables, findings and notes of a report, with what matters most at the end, where a terminal shows it."""
    import pandas as pd

    for table in page.tables:
        if rows := [[_plain(text) for text, _ in row] for row in table.rows[:_ROWS_SHOWN]]:
            titles = [column.title for column in table.columns]
            numbers = {column.title: "" for column in table.columns if column.show is not None}
            print_table(_plain(table.title), pd.DataFrame(rows, columns=titles), numbers)
    say(f"\n{page.title}", style="bold")
    for line in (page.subtitle, *page.facts.get("Network", ())):
        say(line)
    print_findings(page.findings)
    for note in page.notes:
        say(f"\n{note.text}")


def print_findings(findings: Iterable["Finding"]) -> None:
    for finding in findings:
        say(f"\n{_plain(finding.headline)}", style="bold")
        say(_plain(finding.body))


def _plain(text: Any) -> str:
    return str(text.striptags() if hasattr(text, "striptags") else text)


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
