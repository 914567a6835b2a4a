"""Turn a column of joined text or of lists into routes, and cut routes into pieces."""

import ast
import re
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hon_gpu.core.account import ReadAccount
from hon_gpu.io.text.delimited import literal
from hon_gpu.io.text.lines import flags
from hon_gpu.support.arrays import Flags, Ints
from hon_gpu.support.arrow import any_match, contains, text_bytes, trimmed

UNIT = "\x1f"
"""Separates ids once their quotes are gone, and stands for "no separator"."""

_MARKS = ("-->", "->", "=>", "→", "⇒", "➔", "»", "\t", ";", "|", ",", ">", " - ", " – ", " — ", " -- ", " / ", " to ")
_RARE_MARKS = ("\xa0", "–", "—", "-", "/", ":")
_NOTHING = ("None", "nan", "NaN", "null", "NULL")
"""In a printed list, and without quotes, these stand for a missing id."""
_BRACKETED = r"(?s)^(?:\[.*\]|c?\(.*\)|\{.*\})$"
_SAMPLED_CELLS = 2000


class Ragged(NamedTuple):
    """Rows of ids, end to end. An id may be null, and a row empty."""

    flat: pa.Array
    lengths: Ints


class Pieces(NamedTuple):
    lengths: Ints
    owners: Ints
    """The trip that each piece comes from."""
    cuts: int
    lost: int
    """The number of trips of which nothing is left."""


@dataclass(frozen=True)
class Joining:
    separator: str
    bracketed: bool = False
    """As Python, JSON, NumPy, R and PostgreSQL print lists."""
    rival: str | None = None
    """A mark that could be the separator just as well."""


def firsts(lengths: Ints) -> Flags:
    """Marks the first visit of each trip."""
    first = np.zeros(int(lengths.sum()), dtype=bool)
    first[(lengths.cumsum() - lengths)[lengths > 0]] = True
    return first


def cut(lengths: Ints, keep: Flags, starts: Flags | None = None) -> Pieces:
    """Cut trips wherever a visit is not kept, and before each visit that `starts` marks."""
    begins = firsts(lengths) if starts is None else firsts(lengths) | starts
    begins[1:] |= ~keep[:-1]
    owners = np.searchsorted(lengths.cumsum(), np.flatnonzero(begins & keep), side="right")
    sizes = np.diff(np.flatnonzero(begins[keep]), append=int(keep.sum()))
    left = int(np.count_nonzero(np.diff(owners, prepend=-1)))
    return Pieces(sizes, owners, len(owners) - left, len(lengths) - left)


def cut_ends(lengths: Ints, keep: Flags, pieces: Pieces) -> tuple[Flags, Flags]:
    """Marks the pieces that start after their trip does, and those that end before it."""
    kept, stops, ends = np.flatnonzero(keep), pieces.lengths.cumsum(), lengths.cumsum()[pieces.owners]
    return kept[stops - pieces.lengths] > ends - lengths[pieces.owners], kept[stops - 1] < ends - 1


def to_lists(flat: pa.Array, lengths: Ints) -> pa.LargeListArray:
    return pa.LargeListArray.from_arrays(np.append(0, lengths.cumsum()), flat)


def from_lists(lists: pa.Array) -> Ragged:
    return Ragged(lists.flatten(), pc.list_value_length(lists).fill_null(0).to_numpy().astype(np.int64))


def whole_routes(routes: Ragged) -> tuple[Ragged, Ints, ReadAccount]:
    """Leave out empty rows, and cut at missing ids, since a step across one was never observed.

    Also return the row that each trip comes from.
    """
    flat, lengths = routes
    if not flat.null_count and lengths.all():
        return routes, np.arange(len(lengths)), ReadAccount()
    pieces = cut(lengths, flags(flat.is_valid()))
    account = ReadAccount(skipped={"trips with an empty route": pieces.lost}, split={"a missing id": pieces.cuts})
    return Ragged(flat.drop_null(), pieces.lengths), pieces.owners, account


def guess_joining(cells: pa.Array, separator: str | None = None) -> Joining:
    """How the ids in these cells are joined. The separator is UNIT if every cell is one id."""
    cells = cells.drop_null()
    cells = cells[:: max(len(cells) // _SAMPLED_CELLS, 1)] if len(cells) > _SAMPLED_CELLS else cells
    bracketed = pc.match_substring_regex(cells, _BRACKETED).true_count > len(cells) / 2
    if separator is not None:
        return Joining(separator, bracketed)
    if bracketed:
        bare = pc.replace_substring_regex(cells, r"""'[^']*'|"[^"]*\"""", "")
        shown = next((mark for mark in ",;" if contains(bare, mark)), None)
        return Joining(shown or (" " if pc.match_substring(bare, " ").true_count else ","), bracketed=True)
    text = text_bytes(cells).to_pybytes() if len(cells) else b""
    counts = {
        mark: pc.match_substring(cells, mark).true_count if mark.strip(" ").encode() in text else 0
        for mark in (*_MARKS, " ", "_")
    }
    if contains(cells, "<"):
        # Brackets that pair up are part of an id.
        counts[">"] = 0
    # Such words may also be a part of a few names.
    counts |= {mark: 0 for mark in (" / ", " to ") if counts[mark] < counts[" "]}
    most = max(counts[mark] for mark in _MARKS)
    # Where most cells have spaces but few have a comma, the comma is part of an id.
    if most and most >= counts[" "] / 2:
        return Joining(next(mark for mark in _MARKS if counts[mark] >= most / 2))
    if counts[" "]:
        sample = [cell[:2000] for cell in cells[:500].to_pylist()]
        verdicts = {mark: _joins_names(sample, mark) for mark in "_-–—/"}
        rival = next((mark for mark, joins in verdicts.items() if joins is None), None)
        return next((Joining(mark) for mark, joins in verdicts.items() if joins), Joining(" ", rival=rival))
    if counts["_"]:
        return Joining("_")
    inside = {mark: pc.match_substring_regex(cells, f"[^{mark}]{mark}[^{mark}]").true_count for mark in _RARE_MARKS}
    return Joining(next((mark for mark, count in inside.items() if count > len(cells) / 2), UNIT))


def _joins_names(cells: list[str], mark: str) -> bool | None:
    """Tell `King's Cross_Bank` from `7_L0 8_L0`. The wrong reading glues ids together, so fewer of them recur.

    None if the cells do not tell.
    """
    text = "\n".join(cells)
    if mark not in text:
        return False
    words, parts = set(text.split()), set(text.replace("\n", mark).split(mark))
    between_letters = len(re.findall(r"[^\W\d_]\.? (?=[^\W\d_])", text)) > text.count(" ") / 2
    if not between_letters or len({word.count(mark) for word in words}) == 1:
        return False
    as_words, as_parts = (sum(len(name) + 1 for name in names) for names in (words, parts))
    if as_parts < 0.9 * as_words or (as_parts <= as_words and text.count(mark) >= 3 * text.count(" ")):
        return True
    return None if as_parts <= as_words and all(mark in cell for cell in cells if " " in cell) else False


def split_joined(cells: pa.Array, joining: Joining) -> Ragged:
    """`cells` are trimmed text, and null where they are empty."""
    separator = joining.separator
    if not joining.bracketed:
        return _split(cells, separator)
    opened = pc.replace_substring_regex(cells, r"^(?:[\[{]|c?\()", "")
    cells = pc.if_else(pc.match_substring_regex(cells, _BRACKETED), pc.utf8_slice_codeunits(opened, 0, -1), cells)
    if contains(cells, "("):
        cells = pc.replace_substring_regex(cells, r"np\.\w+\(([^()]*)\)", r"\1")
    cells = trimmed(cells)
    if any_match(cells, r"^[(\[]"):
        return _split(pc.replace_substring_regex(cells, r"([)\]])\s*,?\s*([(\[])", rf"\1{UNIT}\2"), UNIT)
    if len(separator) > 1 or not separator.isascii() or not (contains(cells, "'") or contains(cells, '"')):
        flat, lengths = _split(cells, separator)
        return Ragged(pc.if_else(pc.is_in(flat, pa.array(_NOTHING)), None, flat), lengths)
    quoted = rf"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)"|(?:{"|".join(_NOTHING)})\b"""
    flat, lengths = _unquoted(cells, separator, quoted, r"\1\2\3")
    if contains(flat, "\\"):
        encoded = flat.dictionary_encode()
        flat = pa.array(map(_unescape, encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)
    return Ragged(flat, lengths)


def split_line(lines: pa.Array, delimiter: str) -> Ragged:
    """Cut lines of any number of cells, which may be quoted as in CSV. Empty cells at the end are dropped."""
    lines = pc.utf8_rtrim(pc.utf8_trim_whitespace(lines), f" {delimiter}")
    if not contains(lines, '"'):
        return _split(lines, delimiter)
    flat, lengths = _unquoted(lines, delimiter, r'"((?:[^"]|"")*)"', r"\1\2")
    return Ragged(pc.replace_substring(flat, '""', '"'), lengths)


def _unquoted(cells: pa.Array, separator: str, quoted: str, groups: str) -> Ragged:
    mark = literal(separator)
    pattern = rf"\s*(?:{quoted}|(\S+))" if separator == " " else rf" *(?:{quoted}|([^{mark}]*)) *(?:{mark}|$)"
    return _split(pc.utf8_rtrim(pc.replace_substring_regex(cells, pattern, groups + UNIT), UNIT), UNIT)


def _split(cells: pa.Array, separator: str) -> Ragged:
    if separator == " ":
        # Text that was copied from a page often has no-break spaces.
        cells = pc.replace_substring(cells, "\xa0", " ") if contains(cells, "\xa0") else cells
        flat, lengths = from_lists(pc.ascii_split_whitespace(cells))
        return Ragged(trimmed(flat) if pc.min(pc.binary_length(flat)).as_py() == 0 else flat, lengths)
    flat, lengths = from_lists(pc.split_pattern(cells, separator))
    return Ragged(trimmed(flat), lengths)


def _unescape(text: str) -> str:
    if "\\" not in text:
        return text
    # Every quote gets exactly one backslash, so that the text is a single string literal.
    body = re.sub(r'\\.|"', lambda found: {'"': '\\"', "\\/": "/"}.get(found[0], found[0]), text)
    try:
        with warnings.catch_warnings(action="ignore"):
            return str(ast.literal_eval(f'"{body}"').encode("utf-16", "surrogatepass").decode("utf-16"))
    except (SyntaxError, ValueError):
        return text
