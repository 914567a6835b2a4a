"""Cut the lines of a text table into cells, keeping each row's line number."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from hon_gpu.errors import InputError, LimitError
from hon_gpu.io.text.headings import TOTAL
from hon_gpu.io.text.layout import Layout, spoken
from hon_gpu.io.text.lines import MAX_LINE_BYTES, Lines, flags, line_batches, without_footer
from hon_gpu.io.text.source import Source
from hon_gpu.support.arrow import contains, first_bytes, text_bytes, trimmed
from hon_gpu.support.csv_output import protect
from hon_gpu.support.threads import one_ahead

_INSIDE_QUOTES = '(?:[^"]|"")*'
_MOST_CELLS = 1 << 22
_ALPHANUMERIC = np.array([bytes([code]).isalnum() for code in range(256)])


def literal(mark: str) -> str:
    """One ASCII character in a regular expression, also inside a class."""
    return f"\\x{ord(mark):02x}"


def cell_batches(
    source: Source, layout: Layout, columns: list[str], notes: list[str]
) -> Iterator[tuple[pa.Table, NDArray[np.int64]]]:
    """The rows below the header as columns of text, with their line numbers."""
    held = None
    for lines in one_ahead(_records(source, layout, notes)):
        # Short rows are padded, so a wide header must not multiply a block's size.
        step = max(_MOST_CELLS // len(columns), 1)
        for start in range(0, len(lines), step):
            part = Lines(lines.text[start : start + step], lines.numbers[start : start + step])
            if held is not None:
                yield held
            held = _without_headers(_cells(source.name, part, layout.delimiter, columns), part, layout, notes)
    if held is not None:
        table, numbers = held
        label = next(filter(None, (column[-1].as_py() for column in table.columns)), "") if len(numbers) > 1 else ""
        if re.fullmatch(TOTAL, label) and not any(pc.equal(column[:-1], label).true_count for column in _arrays(table)):
            notes.append(f"line {numbers[-1]:,} is a row of totals, and is left out")
            table, numbers = table[:-1], numbers[:-1]
        yield table, numbers


def _arrays(table: pa.Table) -> list[pa.Array]:
    return [column.combine_chunks() for column in table.columns]


def _records(source: Source, layout: Layout, notes: list[str]) -> Iterator[Lines]:
    """The rows below the header, less blank ones, rules and comments. A quoted cell may span lines."""
    mark = literal(layout.delimiter)
    comment = rf"#[^{mark}]*" if len(layout.header.cells) > 1 else r"#\s.*"
    blank = rf'(?:[\s\xa0{mark}{"-" * (len(layout.header.cells) > 1)}]|"")*'
    no_row = rf"^(?:{blank}|[\s{mark}|+:]*[-=_]{{3}}[-=_\s{mark}|+:]*|{comment}|```\w*\s*|#\s.*\n)$"
    unfinished: Lines | None = None
    for lines in without_footer(line_batches(source, notes), notes):
        lines = lines.where(lines.numbers >= layout.header.next_line)
        if unfinished is not None:
            lines = Lines(pa.concat_arrays([unfinished.text, lines.text]), np.append(unfinished.numbers, lines.numbers))
        if layout.delimiter == " ":
            lines = Lines(_single_spaced(lines.text), lines.numbers)
        if contains(lines.text, '"'):
            lines, unfinished = _join_quoted(lines, mark)
            _refuse_stray_quotes(source.name, lines, layout)
            if unfinished is not None and unfinished.text.nbytes > MAX_LINE_BYTES:
                raise LimitError(
                    f"{source.name}, line {unfinished.numbers[0]:,}: a quoted cell is longer than the limit of "
                    f"{MAX_LINE_BYTES >> 20} MiB; is its closing quote missing?"
                )
        # Most lines start with a letter or a digit, and so are rows.
        keep = _ALPHANUMERIC[first_bytes(lines.text)]
        keep[~keep] = ~flags(pc.match_substring_regex(lines.text.filter(~keep), no_row))
        yield lines.where(keep)
    if unfinished is not None:
        raise InputError(
            f"{source.name}, line {unfinished.numbers[0]:,}: a quote is never closed; close it, or copy the file "
            "again if it is cut off"
        )


def _single_spaced(text: pa.StringArray) -> pa.StringArray:
    """Columns that are aligned with spaces, as cells with one space between them."""
    cells = pc.utf8_trim_whitespace(text)
    if contains(cells, "\t") or pc.match_substring(cells, "  ").true_count:
        cells = pc.replace_substring_regex(cells, r"[ \t]+", " ")
    return pc.binary_join_element_wise(cells, "\n", "")


def _join_quoted(lines: Lines, mark: str) -> tuple[Lines, Lines | None]:
    """Join the lines that a quoted cell spans. Return the whole rows, and the row that is still open at the end."""
    pad = "" if mark == literal(" ") else " *"
    cell = rf'{pad}(?:"{_INSIDE_QUOTES}"(?:[^"{mark}][^{mark}]*)?|(?:[^ "{mark}][^{mark}]*)?)'
    left_open = rf'^(?:{cell}{mark})*{pad}"{_INSIDE_QUOTES}$'
    opening = np.flatnonzero(flags(pc.match_substring_regex(lines.text, left_open)))
    unfinished = None
    if len(opening):
        continued = pc.binary_join_element_wise('"', lines.text, "")
        closing = np.flatnonzero(~flags(pc.match_substring_regex(continued, left_open)))
        closers = np.append(closing, len(lines))[np.searchsorted(closing, opening, side="right")]
        starts_row, last = np.ones(len(lines), dtype=bool), -1
        for first, closer in zip(opening.tolist(), closers.tolist(), strict=True):
            if first > last:
                starts_row[first + 1 : closer + 1], last = False, closer
        offsets = pa.array(np.append(np.flatnonzero(starts_row), len(lines)), pa.int32())
        text, numbers = pc.binary_join(pa.ListArray.from_arrays(offsets, lines.text), ""), lines.numbers[starts_row]
        if last == len(lines):
            unfinished, text, numbers = Lines(text[-1:], numbers[-1:]), text[:-1], numbers[:-1]
        lines = Lines(text, numbers)
    if pad and pc.match_substring(lines.text, ' "').true_count:
        # Arrow sees a quote only as a cell's first character.
        text = pc.replace_substring_regex(lines.text, rf'(^|{mark}) *("{_INSIDE_QUOTES}")', r"\1\2")
        lines = Lines(text, lines.numbers)
    return lines, unfinished


def _refuse_stray_quotes(name: str, rows: Lines, layout: Layout) -> None:
    """A cell may span lines. But not if text follows its closing quote, or if each of its lines is a whole row."""
    if np.count_nonzero(np.frombuffer(text_bytes(rows.text), dtype=np.uint8) == ord("\n")) == len(rows):
        return
    rows = rows.where(flags(pc.greater(pc.count_substring(rows.text, "\n"), 1)))
    mark = literal(layout.delimiter)
    before = rf'^(?:(?: *"{_INSIDE_QUOTES}"[^{mark}\n]*|[^"{mark}\n][^{mark}\n]*)?{mark})* *"'
    spanning = rf"{before}{_INSIDE_QUOTES}\n{_INSIDE_QUOTES}"
    ill_closed = flags(pc.match_substring_regex(rows.text, rf'{spanning}" *[^"\s{mark}]'))
    lines = pc.split_pattern(pc.utf8_rtrim(rows.text, "\n"), "\n")
    sizes = pc.list_value_length(lines).to_numpy()
    whole = pc.count_substring(lines.flatten(), layout.delimiter).to_numpy() == len(layout.header.cells) - 1
    numbered = flags(pc.match_substring_regex(rows.text, rf"^\d+{mark}.*\n\d+{mark}"))
    swallowed = ((sizes > 2) | numbered) & (
        np.add.reduceat(whole, sizes.cumsum() - sizes, dtype=np.int64) >= 0.9 * sizes
    )
    printed_list = flags(pc.match_substring_regex(rows.text, rf"{before}(?:array\()?[\[({{][^\"]*\n"))
    if (stray := ill_closed | (swallowed & ~printed_list)).any():
        row = int(np.argmax(stray))
        raise InputError(
            f"{name}, line {rows.numbers[row]:,}: a quote is not closed until line "
            f"{rows.numbers[row] + sizes[row] - 1:,}, which would make one row of {sizes[row]:,}; remove the quote"
        )


def _cells(name: str, lines: Lines, delimiter: str, columns: list[str]) -> pa.Table:
    try:
        table = _parse(lines.text, delimiter, columns)
    except pa.ArrowInvalid:
        try:
            table = _parse(_evened(name, lines, delimiter, len(columns)), delimiter, columns)
        except pa.ArrowInvalid:
            table = None
    if table is None or len(table) != len(lines):
        raise InputError(
            f"{name}, lines {lines.numbers[0]:,} to {lines.numbers[-1]:,}: the quotes do not pair up; "
            "quote whole cells, and double any quote inside one"
        )
    return pa.table([_unprotected(trimmed(column)) for column in _arrays(table)], names=columns)


def _unprotected(cells: pa.StringArray) -> pa.StringArray:
    """Without the apostrophe that our own CSV files put before `-gneE3`."""
    if not (contains(cells, "'") and pc.starts_with(cells, "'").true_count):
        return cells
    encoded = cells.dictionary_encode()
    plain = [cell[1:] if protect(cell[1:]) == cell else cell for cell in encoded.dictionary.to_pylist()]
    return pa.array(plain, pa.string()).take(encoded.indices)


def _parse(text: pa.StringArray, delimiter: str, columns: list[str]) -> pa.Table:
    data = text_bytes(text)
    return csv.read_csv(
        pa.BufferReader(data),
        csv.ReadOptions(column_names=columns, use_threads=False, block_size=data.size + 1),
        csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
        csv.ConvertOptions(column_types=dict.fromkeys(columns, pa.string()), check_utf8=False),
    )


def _evened(name: str, lines: Lines, delimiter: str, width: int) -> pa.StringArray:
    """Give every row `width` cells: spreadsheets add empty cells at the end, and other programs leave them out."""
    mark = literal(delimiter)
    text = pc.utf8_rtrim(lines.text, f" \n{delimiter}")
    bare = text
    if contains(text, '"'):
        text = pc.replace_substring_regex(text, rf'(?:{mark}+"")+$', "")
        bare = pc.replace_substring_regex(text, rf'(^|{mark})"{_INSIDE_QUOTES}"', r"\1")
    counts = pc.count_substring(bare, delimiter).to_numpy() + 1
    if counts.max() > width:
        row = int(np.argmax(counts > width))
        raise InputError(
            f"{name}, line {lines.numbers[row]:,} has {counts[row]:,} cells, but the header has {width:,}; quote any "
            f"cell that holds the delimiter ({spoken(delimiter)}), or set delimiter= (or format='ngram' for trips "
            "with no header)"
        )
    return pc.binary_join_element_wise(text, pc.binary_repeat(delimiter, pa.array(width - counts)), "\n", "")


def _without_headers(
    table: pa.Table, lines: Lines, layout: Layout, notes: list[str]
) -> tuple[pa.Table, NDArray[np.int64]]:
    """Files that were joined end to end repeat their header."""
    repeated = np.ones(len(table), dtype=bool)
    for column, title in zip(table.columns, layout.header.cells, strict=False):
        if title:
            repeated &= flags(pc.equal(column, title))
            if not repeated.any():
                return table, lines.numbers
    notes.append("rows that repeat the header are left out")
    return table.filter(~repeated), lines.numbers[~repeated]
