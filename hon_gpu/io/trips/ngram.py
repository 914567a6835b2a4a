"""Text with one trip a line and no header, such as pathpy's `.ngram` files, BuildHON's and Infomap's."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise, takewhile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hon_gpu.errors import InputError
from hon_gpu.io.text.header import Header
from hon_gpu.io.text.ids import IdText
from hon_gpu.io.text.layout import (
    MAX_TITLE_ROWS,
    NUMBER,
    SampleRow,
    declared_delimiter,
    sample_rows,
    spoken,
    without_comments,
)
from hon_gpu.io.text.lines import Lines, flags, line_batches, without_footer
from hon_gpu.io.text.rows import Rows
from hon_gpu.io.text.source import Doubt, Source
from hon_gpu.io.trips.options import ReadOptions
from hon_gpu.io.trips.routes import UNIT, Ragged, guess_joining, split_line, whole_routes
from hon_gpu.io.trips.trip_batch import Parsed, TripBatch, account_of
from hon_gpu.support.arrays import Ints

PAJEK_START = re.compile(r"(?:\s|#.*\n)*+\*(?:vertices|paths)\b", re.IGNORECASE)
FIRST_CELL = (("first",), ("none",))
"""The values of `trip_column` for lines with no header."""

_COUNT = re.compile(r"-?(0|[1-9]\d*)([.,]\d+)?([eE][-+]\d+)?|nan|NaN|-?inf", re.ASCII)
_QUOTED_LINE = r'^"[^"]*"$'
_SAMPLED_LINES = 5000


def ngram_delimiter(text: str, options: ReadOptions) -> str:
    chosen = options.delimiter or options.separator or declared_delimiter(text)
    if chosen:
        return chosen
    lines = [line.strip() for line in without_comments(text).split("\n", _SAMPLED_LINES)[:_SAMPLED_LINES]]
    if '"' in text and not _all_quoted(lines):
        lines = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    counts = {
        mark: mark in text and sum(mark in line for line in lines)
        for mark in ("\t", ";", ",", "|", "-->", "->", "=>", "→", " > ", " – ", " — ", " - ")
    }
    most, spaced = max(counts.values()), sum(" " in line for line in lines)
    if most and most >= spaced / 2:
        return next(mark for mark, count in counts.items() if count >= most / 2)
    # With no space either, each line would be a trip of one id.
    joiner = UNIT if spaced else guess_joining(pa.array(filter(None, lines), pa.string())).separator
    return " " if joiner == UNIT else joiner


def read_ngram(source: Source, text: str, options: ReadOptions) -> Iterator[Parsed]:
    """`text` is the start of the file."""
    delimiter = ngram_delimiter(text, options)
    notes = [f"one trip a line (format=), with the delimiter {spoken(delimiter)} (delimiter=)", *source.notes]
    if delimiter == " " and " " in text and not options.given("delimiter", "separator"):
        _refuse_cut_names(source.name, without_comments(text))
    separator = None
    if len(delimiter) > 1 or not delimiter.isascii():
        separator, delimiter, text = delimiter, UNIT, text.replace(delimiter, UNIT)
    # A spreadsheet that holds each trip in one cell quotes whole lines.
    in_one_cell = '"' in text and _all_quoted([line.strip() for line in text.split("\n")[:_SAMPLED_LINES]])
    if isinstance(options.weight, str) and options.weight.lower() not in ("weight", "count", "frequency"):
        raise InputError(
            f"{source.name} has no header, so no column {options.weight!r}; weight=True reads its last column"
        )
    rows = sample_rows(without_comments(text.replace('"', "") if in_one_cell else text), delimiter, _SAMPLED_LINES)
    titles = _title_rows(rows, delimiter)
    first_line = rows[titles].line if titles else 2 if declared_delimiter(text) else 1
    if titles:
        notes.append(f"what is above line {first_line:,} is a title, and is left out")
    cells = [row.cells for row in rows[titles:]]
    named = options.trip_column == ("first",)
    if options.trip_column is None:
        _check_first_cells(source.name, cells, notes)
    weighted = bool(options.weight)
    if options.weight is None:
        # pandas pads short rows, and writes whole numbers as floats in the columns that it has padded.
        padded = f"{delimiter}\n" in text and any(row[-1].endswith(".0") for row in cells)
        weighted = _ends_with_counts(source.name, [row[named:] for row in cells if row[named:]], notes, padded)
    notes += ["the first cell names the trip (trip_column=)"] * named + [
        "the last column holds the weights (weight=)"
    ] * weighted
    cutter = _Cutter(Header(source.name, ["the last column"], delimiter, options.decimal, notes))
    for lines in without_footer(line_batches(source, notes), notes):
        comments = flags(pc.match_substring_regex(lines.text, r"^(?:#\s|```\w*\s*$)"))
        blank = flags(pc.match_substring_regex(lines.text, rf'^(?:[\s\xa0\x{ord(delimiter):02x}]|"")*$'))
        lines = lines.where(~(comments | blank) & (lines.numbers >= first_line))
        bare = pc.utf8_trim(lines.text, '" \n') if in_one_cell else lines.text
        routes = split_line(pc.replace_substring(bare, separator, delimiter) if separator else bare, delimiter)
        batch, account = cutter.trips(lines, routes, named=named, weighted=weighted)
        yield batch, account + account_of(notes, {"comment lines": int(comments.sum())})


def read_infomap_paths(source: Source, options: ReadOptions) -> Iterator[Parsed]:
    """Each line below `*Paths` has the numbers of a path's nodes and then, unless `weight` is False, its weight."""
    weighted = options.weight is not False
    notes = ["the format is Infomap's paths" + ", each of which ends with its weight (weight=)" * weighted]
    cutter = _Cutter(Header(source.name, ["the last column"], " ", ".", notes))
    in_paths = found = False
    for lines in line_batches(source, notes):
        text = pc.utf8_trim_whitespace(lines.text)
        headings = flags(pc.starts_with(text, "*"))
        sections = [in_paths, *flags(pc.starts_with(text.filter(headings), "*paths", ignore_case=True))]
        rows = np.array(sections)[headings.cumsum()] & ~headings & flags(pc.match_substring_regex(text, "^[^#]"))
        in_paths, found, lines = sections[-1], found or any(sections), lines.where(rows)
        batch, account = cutter.trips(lines, split_line(lines.text, " "), named=False, weighted=weighted)
        yield batch, account + account_of(notes)
    if not found:
        raise InputError(f"{source.name} is a Pajek or Infomap network with no *Paths section, so it has no trips")


class _Cutter:
    """Takes a trip's name and its weight from the ends of its line."""

    def __init__(self, counts: Header) -> None:
        self.counts, self.ids = counts, IdText(counts.name)

    def trips(self, lines: Lines, routes: Ragged, *, named: bool, weighted: bool) -> Parsed:
        weights = names = None
        if weighted:
            routes, last = _without(routes, routes.lengths.cumsum() - 1)
            column = pa.table([last], names=self.counts.columns)
            weights = Rows(self.counts, column, lines.numbers).weights(self.counts.columns[0])
        if named:
            routes, names = _without(routes, routes.lengths.cumsum() - routes.lengths)
        flat, lengths = routes
        flat = self.ids.clean(
            flat, lambda place: self.counts.where(lines.numbers[np.searchsorted(lengths.cumsum(), place, "right")])
        )
        routes, owners, account = whole_routes(listed := Ragged(flat, lengths))
        attributes = None if names is None else pd.DataFrame({"trip_id": names.take(owners).to_pandas()})
        return TripBatch.of(routes, None if weights is None else weights[owners], attributes).cut_from(listed), account


def _without(routes: Ragged, places: Ints) -> tuple[Ragged, pa.Array]:
    """Take one cell out of each row that has any."""
    filled = routes.lengths > 0
    keep = np.ones(len(routes.flat), dtype=bool)
    keep[places[filled]] = False
    return Ragged(routes.flat.filter(keep), routes.lengths - filled), routes.flat.take(pa.array(places, mask=~filled))


def _refuse_cut_names(name: str, text: str) -> None:
    """Spaces would cut `New York-Los Angeles` in the wrong places."""
    lines = [line for line in map(str.strip, text.split("\n", 500)[:500]) if line]
    joining = guess_joining(pa.array(lines, pa.string()))
    if (mark := joining.rival or joining.separator) in ("_", "-", "–", "—", "/"):
        raise InputError(
            f"{name}: the ids, as in {lines[0]!r:.60}, could be joined by spaces or by {mark!r}; set "
            f"separator='space' or separator={mark!r}"
        )


def _all_quoted(lines: list[str]) -> bool:
    """Whether every line with a comma is one quoted cell."""
    joined = [line for line in lines if "," in line or ";" in line]
    return bool(joined) and all(re.match(_QUOTED_LINE, line) for line in joined)


def _title_rows(rows: list[SampleRow], delimiter: str) -> int:
    """How many of the first rows are a title: one cell of prose each, which no trip below has as an id."""
    titles = len(list(takewhile(lambda row: len(row.cells) == 1 and re.search(r"^#| ", row.cells[0]), rows)))
    if delimiter == " " or titles == len(rows) or titles > MAX_TITLE_ROWS:
        return 0
    ids = {cell for row in rows[titles:] for cell in row.cells}
    apart = titles > 0 and rows[titles].line > rows[titles - 1].next_line
    named = any(" " in cell for cell in ids)
    return titles if (apart or not named) and ids.isdisjoint(row.cells[0] for row in rows[:titles]) else 0


def _check_first_cells(name: str, rows: list[list[str]], notes: list[str]) -> None:
    """BuildHON's lines start with a ship's id. Such ids count up, or occur nowhere else while the others recur."""
    rows = [row for row in rows if len(row) > 2]
    firsts, others = [row[0] for row in rows], Counter(cell for row in rows for cell in row[1:])
    if len(rows) < 3:
        return
    counting = _counts_up(firsts[:3]) and _counts_up(firsts) and not _counts_up([row[1] for row in rows])
    foreign = sum(cell in others for cell in firsts) <= len(rows) / 20
    if counting and not foreign:
        # One walk from each node counts up too, but other walks then take its first step.
        inner = {step for row in rows for step in pairwise(row[1:])}
        taken = sum((row[0], row[1]) in inner for row in rows)
        counting = len(rows) >= 6 and (taken < min(len(rows), len(inner)) / 4 or len(rows) > 2 * len(others))
    foreign = foreign and len(others) <= 0.7 * others.total()
    cure = "set trip_column='first' if it names the trip, as in BuildHON's files, or trip_column='none' if it is a node"
    cause = "counts up" if counting else "occurs nowhere else"
    if len(rows) >= 5 and (counting or (foreign and len(set(firsts)) >= 0.9 * len(rows))):
        raise InputError(f"{name}: the first cell of each line, such as {firsts[0]!r:.40}, {cause}; {cure}")
    # A road into the network leads to few places, and a ship to many.
    roaming = len(set(firsts)) >= 3 and len({(row[0], row[1]) for row in rows}) > 2.5 * len(set(firsts))
    if counting or (foreign and roaming):
        notes.append(Doubt(f"the first cell of each line {cause}, but is read as a node; {cure}"))


def _counts_up(cells: list[str]) -> bool:
    numbers = [int(found[0]) for cell in cells if (found := re.search(r"[0-9]{1,18}$", cell))]
    return len(numbers) == len(cells) and all(after == before + 1 for before, after in pairwise(numbers))


def _ends_with_counts(name: str, rows: list[list[str]], notes: list[str], padded: bool) -> bool:
    """Counts show by being numbers where the ids are not. Among numeric ids, they could be either."""
    ends = [row[-1] for row in rows]
    ids = {cell for row in rows for cell in row[:-1]}
    counted = sum(len(row) > 1 and bool(_COUNT.fullmatch(row[-1])) for row in rows)
    named = not any(NUMBER.fullmatch(cell) for cell in ids)
    if all(len(row) == 3 for row in rows):
        first = _could_be_times([row[0] for row in rows], {cell for row in rows for cell in row[1:]})
        if (last := _could_be_times(ends, ids)) or (first and len({row[0] for row in rows}) < len(rows)):
            notes.append(
                Doubt(
                    f"the {'last' if last else 'first'} column rises from line to line, so it may hold the times of "
                    "contacts, which from_contacts reads; if the lines are trips, set weight=True or weight=False"
                )
            )
    if counted < len(rows) or not rows:
        # One damaged count must not turn all the others into nodes.
        return named and counted > max(len(rows) / 2, 1)
    if named:
        return True
    fractions = any("." in end and not end.endswith(".0") for end in ends)
    if (fractions or all("." in end for end in ends)) and not any("." in cell for cell in ids):
        return True
    if padded:
        return False
    if len(rows) >= 20 and _last_steps_are_foreign(rows):
        raise InputError(
            f"{name}: the last column could be counts or ids: it holds numbers, to which trips step nowhere else; "
            "set weight=True if they are counts, or weight=False if they are ids"
        )
    note = "the last column could be counts, but is read as ids; weight=True reads it as counts"
    inner = {step for row in rows for step in pairwise(row[:-1])}
    borne_out = sum(tuple(row[-2:]) in inner for row in rows) > len(rows) / 2
    notes.append(note if borne_out else Doubt(f"{note}, and weight=False as ids"))
    return False


def _could_be_times(ends: list[str], ids: set[str]) -> bool:
    if not all(re.fullmatch(r"\d{1,19}(\.\d{1,9})?", end, re.ASCII) for end in ends) or ids.issuperset(ends):
        return False
    return len(set(ends)) >= 3 and all(float(before) <= float(after) for before, after in pairwise(ends))


def _last_steps_are_foreign(rows: list[list[str]]) -> bool:
    """Whether the lines' last steps recur inside other lines far less often than the steps before them do."""
    inner = Counter(step for row in rows for step in pairwise(row[:-1]))
    long = [row for row in rows if len(row) > 2]
    last = sum((row[-2], row[-1]) in inner for row in long)
    before = sum(inner[row[-3], row[-2]] > 1 for row in long)
    # A real last step may be one that only ever ends trips, but then it leads to few places.
    ends = Counter(row[-2] for row in {(row[-2], row[-1]): row for row in long}.values())
    small = sum(row[-1] in ("1", "2", "3") for row in rows) > len(rows) / 2
    return before >= len(rows) / 2 and last < before / 4 and (small or sum(ends.values()) > 1.5 * len(ends))
