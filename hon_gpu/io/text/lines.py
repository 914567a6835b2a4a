"""Text in any encoding, as UTF-8 blocks and as numbered lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hon_gpu.errors import LimitError
from hon_gpu.io.text.headings import TOTAL
from hon_gpu.io.text.source import Doubt, Source, decoded_blocks

MAX_LINE_BYTES = 16 << 20
BLOCK_BYTES = 4 << 20

_FOOTER_LINES = 10
_LAST_LINES = 200
_BLANK = re.compile(r'[\s,;|"]*')
_LABEL = re.compile(r"[\"'(]?(?:[^\W\d_][\w .]{0,30}: +\S|©|\* )")
_TOTAL_LINE = re.compile(rf'"?({TOTAL})"?[,;\t ]+[\d.,;"\s]+')
_CREDIT = re.compile(r"\W*(?:(?:data )?sources?|notes?|quelle|fuente|fonte|bron) ?: ", re.IGNORECASE)


@dataclass(frozen=True)
class Lines:
    """Consecutive lines of a file, each with its line break."""

    text: pa.StringArray
    numbers: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.numbers)

    def where(self, keep: NDArray[np.bool_]) -> "Lines":
        return self if keep.all() else Lines(self.text.filter(keep), self.numbers[keep])


def flags(mask: pa.Array) -> NDArray[np.bool_]:
    """An Arrow mask in NumPy, with null as False."""
    return np.asarray(mask.fill_null(False).to_numpy(zero_copy_only=False))


def utf8_blocks(source: Source, notes: list[str] | None = None) -> Iterator[bytes]:
    """The text as UTF-8 with no byte-order mark, and with every kind of line break as a line feed."""
    held = b""
    for block in decoded_blocks(source, BLOCK_BYTES, [] if notes is None else notes):
        block = held + block
        held = b""
        if b"\r" in block:
            # A CRLF may straddle two blocks.
            block, held = (block[:-1], b"\r") if block.endswith(b"\r") else (block, b"")
            block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield block
    if held:
        yield b"\n"


def read_text(source: Source) -> str:
    return b"".join(utf8_blocks(source)).decode()


def line_batches(source: Source, notes: list[str] | None = None) -> Iterator[Lines]:
    """All lines, a few megabytes at a time."""
    rest, number = b"", 1
    for block in utf8_blocks(source, notes):
        data = rest + block
        ends = np.flatnonzero(np.frombuffer(data, dtype=np.uint8) == ord("\n")) + 1
        if (ends[0] if len(ends) else len(data)) > MAX_LINE_BYTES:
            raise LimitError(
                f"{source.name}, line {number:,} is longer than the limit of {MAX_LINE_BYTES >> 20} MiB; "
                "is this a text file with one row a line?"
            )
        rest = data[ends[-1] :] if len(ends) else data
        if len(ends):
            yield _lines(data, ends, number)
            number += len(ends)
    if rest := rest.rstrip(b"\x1a"):
        yield _lines(rest + b"\n", np.array([len(rest) + 1]), number)


def without_footer(batches: Iterator[Lines], notes: list[str]) -> Iterator[Lines]:
    """The lines, less a closing remark such as `Source: City of Zurich`."""
    held = None
    for lines in batches:
        if held is not None:
            lines = Lines(pa.concat_arrays([held.text, lines.text]), np.append(held.numbers, lines.numbers))
        held = lines
        if lines.text.nbytes >= BLOCK_BYTES // 2:
            # Only the end waits for the next block. Long lines leave a shorter end.
            stop = len(lines) - min(_LAST_LINES, len(lines) // 8)
            yield Lines(lines.text[:stop], lines.numbers[:stop])
            held = Lines(lines.text[stop:], lines.numbers[stop:]) if stop < len(lines) else None
    if held is not None:
        yield held.where(
            held.numbers < footer_start(held.text[-_LAST_LINES:].to_pylist(), held.numbers[-_LAST_LINES:], notes)
        )


def footer_start(last: list[str], numbers: NDArray[np.int64], notes: list[str]) -> float:
    """The number of the first line of a remark, or of totals, among a file's `last` lines, or infinity.

    A remark has a label that no row has. Other words that stand apart, and are new, are only pointed out.
    """
    quotes = np.cumsum([line.count('"') for line in last])
    last = [line[:500] for line in last]
    filled = [place for place, line in enumerate(last) if not _BLANK.fullmatch(line)]
    for count in range(max(len(filled) - _FOOTER_LINES, 2), len(filled)):
        place, above = filled[count], [last[row] for row in filled[:count]]
        line, apart = last[place], filled[count - 1] < place - 1
        if (
            not (apart or _CREDIT.match(line))
            or line.startswith("#")
            or quotes[place - 1] % 2
            or any(map(_LABEL.match, above))
        ):
            continue
        if _CREDIT.match(line) or _LABEL.match(line):
            notes.append(
                Doubt(
                    f"what follows from line {numbers[place]:,} on is a remark, and is left out: {line.strip()!r:.60}"
                )
            )
            return float(numbers[place])
        words = set(re.findall(r"\w+", line))
        only_gap = filled[count - 1] - filled[0] == count - 1
        if only_gap and line.count(" ") >= 2 and words.isdisjoint(re.findall(r"\w+", "".join(above))):
            notes.append(
                Doubt(f"line {numbers[place]:,} is read as data; if it is a remark, delete it: {line.strip()!r:.60}")
            )
    total = _TOTAL_LINE.fullmatch(last[filled[-1]]) if len(filled) > 2 else None
    if total and not any(total[1] in last[place] for place in filled[:-1]):
        notes.append(f"line {numbers[filled[-1]]:,} is a row of totals, and is left out")
        return float(numbers[filled[-1]])
    return np.inf


def _lines(data: bytes, ends: NDArray[np.integer], first: int) -> Lines:
    offsets = np.concatenate([[0], ends]).astype(np.int32)
    text = pa.StringArray.from_buffers(len(ends), pa.py_buffer(offsets), pa.py_buffer(data))
    return Lines(text, np.arange(first, first + len(ends)))
