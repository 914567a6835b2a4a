"""Tell a text table with a header from lines of trips, which have none."""

import re
import statistics
from collections import Counter

from hon_gpu.core.attributes import plain_name
from hon_gpu.errors import InputError
from hon_gpu.io.text import headings
from hon_gpu.io.text.header import listed
from hon_gpu.io.text.layout import NUMBER, Layout, sample_rows, without_comments

_KNOWN = {plain_name(name) for name in headings.KNOWN}
_ROUTES = {plain_name(name) for name in headings.ROUTES}
_TIME = re.compile(r"^[0-2]\d:[0-5]\d$|\d{1,2}:\d\d:\d\d|\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}")
_NUMBERED = re.compile(r"(node|stop|step|link|edge|station|visit|column|col|unnamed|v)\d+")
_JOINERS = (" ", ",", ";", "_", "|", ">")


def has_header(layout: Layout) -> bool:
    """An id may be called `path` or `node` too, but then its line looks like the others, and shares their ids."""
    header, below = [cell for cell in layout.header.cells if cell], [row.cells for row in layout.below]
    below = [row for row in below if row != layout.header.cells]
    top = {cell for row in (*layout.above, layout.header) for cell in row.cells if cell}
    values = {cell for row in below for cell in row}
    known = {plain_name(cell) for cell in header} & _KNOWN
    # Single letters are the ids of many a small example.
    words = {name for name in known if len(name) > 1} | ({"u"} if {"u", "v"} <= known and len(header) > 2 else set())
    if len(top & values) >= len(top) / 2 or len(set(header) & values) >= len(header) / 2:
        return False
    if len(words) >= 2 or (words - {"u"} and len(known) == len(header) > 2) or (words and len(header) == 1):
        return len(words) > len(header) / 2 or not any(map(NUMBER.fullmatch, header)) or _is_even(layout)
    numbered = [cell for cell in header if _NUMBERED.fullmatch(plain_name(cell))]
    if len(numbered) > 1 and words and not any(_NUMBERED.fullmatch(plain_name(cell)) for cell in values):
        return True
    if not below or any(map(NUMBER.fullmatch, header)):
        return False
    if all(_NUMBERED.fullmatch(plain_name(cell)) for cell in header) and len(header) > 1:
        return not any(_NUMBERED.fullmatch(plain_name(cell)) for cell in values)
    if not _is_even(layout):
        return False
    columns = [[row[place] for row in below if len(row) > place and row[place]] for place in range(len(header) + 1)]
    signs = sum(_is_data(cells) for cells in columns)
    if words & _ROUTES:
        signs += sum(any(mark in cell for mark in _JOINERS for cell in cells) for cells in columns)
    timed = any(cells and all(map(_TIME.search, cells)) for cells in columns) and not any(map(_TIME.search, header))
    return signs > 0 if words or timed else signs * len(below) >= 3


def refuse_headless_table(name: str, text: str, delimiter: str) -> None:
    """Lines such as `17,08:30:00,a b c` are no trips of three ids."""
    rows = [row.cells for row in sample_rows(without_comments(text), delimiter)]
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    even = [row for row in rows if len(row) == width]
    if width < 2 or len(even) < max(2, 0.9 * len(rows)):
        return
    columns = list(zip(*even, strict=True))
    if sum(all(re.fullmatch(r"-?\d{1,3}\.\d{4,}", cell) for cell in cells) for cells in columns) >= 2:
        raise InputError(f"{name} holds raw GPS points; name their columns, as in point_columns='column 1,column 3'")
    timed = [all(map(_TIME.search, cells)) for cells in columns]
    plain = any(all(re.fullmatch(r"[\w.-]*\d", cell) for cell in cells) for cells in columns)
    joined = any(_is_joined(cells, " ,;|>") for cells in columns)
    if (any(timed) and not all(timed)) or (plain and joined) or _lists_visits(columns):
        raise InputError(
            f"{name} looks like a table whose header is missing or unknown: its first row is {listed(rows[0], 8)}. "
            "Add a header such as `trip_id,path,weight` or `trip_id,time,node`, name the columns by their position, as "
            "in path_column='column 2', or set format='ngram' if each line is a trip and each cell one id"
        )


def numbers_its_columns(name: str, text: str, delimiter: str) -> bool:
    """Whether the first line is the `0,1,2` that pandas writes above unnamed columns. It could also be a trip."""
    first, *others = [row.cells for row in sample_rows(without_comments(text), delimiter)] or [[""]]
    indexed = not first[0]
    if not others or len(first) < 2 or first[indexed:] != [str(number) for number in range(len(first) - indexed)]:
        return False
    if max(map(len, others)) != len(first):
        return False
    cells = {cell for row in others for cell in row}
    if indexed or not any(map(NUMBER.fullmatch, cells)) or any(cell.endswith(".0") for cell in cells):
        return True
    if f"{delimiter}\n" in text or (len(others) >= 10 and cells.isdisjoint(first)):
        raise InputError(
            f"{name} starts with the numbers of its columns, as pandas writes them; set header_line=1 if it does, or "
            "format='ngram' if the first line is a trip"
        )
    return False


def _lists_visits(columns: list[tuple[str, ...]]) -> bool:
    """Whether the first column runs in groups, in which another one rises through numbers that are no ids."""
    within = [row for row in range(1, len(columns[0])) if columns[0][row] == columns[0][row - 1]]
    if len(columns) < 3 or len(within) < max(10, len(columns[0]) / 2) or any(len(set(cells)) < 2 for cells in columns):
        return False
    for place, cells in enumerate(columns[1:], start=1):
        if all(re.fullmatch(r"\d+(\.\d+)?", cell, re.ASCII) for cell in cells):
            steps = {float(cells[row]) - float(cells[row - 1]) for row in within}
            ids = {cell for other in columns[:place] + columns[place + 1 :] for cell in other}
            if steps == {1} or (min(steps) > 0 and ids.isdisjoint(cells)):
                return True
    return False


def _is_even(layout: Layout) -> bool:
    width = len(layout.header.cells)
    widths = [len(row.cells) for row in layout.below]
    fitting = sum(other <= width for other in widths) >= 0.9 * len(widths)
    return fitting and widths.count(width) >= len(widths) / 2


def _is_data(cells: list[str]) -> bool:
    """Whether these are numbers, times or routes, which a name above them is not."""
    if not cells:
        return False
    return all(NUMBER.fullmatch(cell) or _TIME.search(cell) for cell in cells) or _is_joined(cells, " ,;|>")


def _is_joined(cells: list[str] | tuple[str, ...], marks: str) -> bool:
    return any(statistics.mean(cell.count(mark) for cell in cells) >= 1.5 for mark in marks)
