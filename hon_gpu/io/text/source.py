"""Open a file, with its compression and its kind told from the content."""

import codecs
import io
import lzma
import os
import re
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from hon_gpu.errors import InputError, LimitError
from hon_gpu.io.text.workbook import sheet_as_text
from hon_gpu.support.files import PathLike
from hon_gpu.support.inputs import note_read

Advance = Callable[[float], None]

MAX_UNPACKED_BYTES = 1 << 30
"""Of what must be unpacked in memory: a workbook, a JSON document, or Parquet or Arrow inside an archive."""

_HEAD_BYTES = 1 << 16
_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "lz4": rb"\x04\x22\x4d\x18",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK(\x03\x04|\x05\x06)",
}
_KINDS = {
    "parquet": rb"PAR1[\x00-\x1f]",
    "arrow": rb"ARROW1\x00|\xff\xff\xff\xff",
    "geopackage": rb"SQLite format 3\x00",
    "shapefile": rb"\x00\x00\x27\x0a",
}
_WIDE_ENCODINGS = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_WIDE = re.compile(rb"\xff\xfe|(\0\0)?\xfe\xff|(?s:.{0,200}?)([\t-~]\0){3}")
_XML_START = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|[A-Za-z_][\w.:-]*(\s+[\w.:-]+\s*=|\s*/>|\s*>\s*(<|$)))")
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19]")
# zipfile raises the last three for encrypted or odd members.
_UNPACKING_ERRORS = (
    *(OSError, EOFError, pa.ArrowException, lzma.LZMAError, zlib.error, zipfile.BadZipFile),
    *(RuntimeError, ValueError, OverflowError),
)


class Doubt(str):
    """A note on a guess that the data do not bear out. It reaches the user as a warning."""

    __slots__ = ()


@dataclass(frozen=True)
class Source:
    """A file that can be read any number of times. Make one with `open_source`."""

    path: Path
    name: str
    """The path as the user gave it, for messages."""
    size: int
    """Bytes on disk."""
    compression: str | None
    head: bytes = b""
    """The first 64 KiB, unpacked."""
    kind: str = "binary"
    """"text", "xml", "parquet", "arrow", "geopackage", "shapefile" or "binary"."""
    encoding: str | None = None
    """The codec that the user named, or that a byte-order mark or the zero bytes of UTF-16 show."""
    advance: Advance | None = None
    """Is told of the bytes on disk as they are read."""
    member: str | None = None
    """The file to read in a zip archive of several."""
    content: bytes | None = None
    """A workbook's sheet as text, which stands in for the file."""
    notes: tuple[str, ...] = ()

    @property
    def head_text(self) -> str:
        """`head` as text, good enough to tell formats apart."""
        return _peek(self.head, self.encoding)

    def blocks(self, size: int = 1 << 20) -> Iterator[bytes]:
        """The unpacked bytes. A cut-off or damaged archive is an InputError."""
        with ExitStack() as stack:
            with self._naming_errors():
                raw = stack.enter_context(self._open_raw())
                stream = self._unpack(raw, stack)
            done = 0
            while True:
                with self._naming_errors():
                    block = stream.read(size)
                if not block:
                    return
                if self.advance is not None:
                    self.advance((raw.tell() - done) * (self.size / len(self.content) if self.content else 1))
                    done = raw.tell()
                yield block

    def members(self) -> dict[str, int]:
        """The files of a zip archive, with their unpacked sizes."""
        if self.compression != "zip":
            return {}
        with self._naming_errors(), zipfile.ZipFile(self.path) as archive:
            return _members(archive)

    def _open_raw(self) -> Any:
        file = self.path.open("rb") if self.content is None else io.BytesIO(self.content)
        return file if self.compression in (None, "xz", "zip") else pa.PythonFile(file, mode="r")

    def _unpack(self, raw: Any, stack: ExitStack) -> Any:
        if self.compression is None:
            return raw
        if self.compression == "xz":
            return stack.enter_context(lzma.LZMAFile(raw))
        if self.compression != "zip":
            return pa.CompressedInputStream(raw, self.compression)
        archive = stack.enter_context(zipfile.ZipFile(raw))
        names = [self.member] if self.member else list(_members(archive))
        if len(names) != 1:
            raise InputError(
                f"{self.name} is a zip archive of {len(names):,} files; unpack it and name the one to read"
            )
        return stack.enter_context(archive.open(names[0]))

    @contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except _UNPACKING_ERRORS as error:
            if self.compression is None:
                raise InputError(f"cannot read {self.name}: {getattr(error, 'strerror', None) or error}") from error
            raise InputError(
                f"{self.name}: the {self.compression} archive is cut off or damaged ({error}); copy or write it again"
            ) from error


def open_source(
    path: PathLike | Source, *, encoding: str | None = None, sheet: str | None = None, member: str | None = None
) -> Source:
    """Look at a file's first bytes. A missing, unreadable or empty file is an InputError.

    A workbook is opened as the text of one `sheet`. Of a zip archive, the file named `member` is taken if it is there.
    """
    if isinstance(path, Source):
        return path
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not a {type(path).__name__}")
    name = str(os.fspath(path))
    location = Path(os.path.expanduser(name))  # noqa: PTH111 (Path.expanduser may raise)
    size, magic = _first_bytes(location, name)
    note_read(location)
    source = Source(location, name, size, _matching(_COMPRESSIONS, magic))
    members = source.members()
    if magic.startswith(b"\xd0\xcf\x11\xe0") or "[Content_Types].xml" in members or "mimetype" in members:
        if sum(members.values()) > MAX_UNPACKED_BYTES:
            raise LimitError(f"{name} unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB; save the sheet as CSV")
        source, encoding = _as_sheet(source, sheet), "utf-8"
    elif sheet is not None:
        raise InputError(f"{name} is no workbook, so sheet= does not apply")
    elif len(found := [entry for entry in members if entry.rpartition("/")[2] == member]) == 1 < len(members):
        source = replace(source, name=f"{name}/{found[0]}", member=found[0])
    head = next(source.blocks(_HEAD_BYTES), b"")
    if encoding is not None:
        encoding = checked_encoding(encoding)
    elif _WIDE.match(head) and not _matching(_KINDS, head):
        encoding = _detect(head[: len(head) // 4 * 4 or None], _WIDE_ENCODINGS, threshold=0.2)
    elif head.startswith(codecs.BOM_UTF8):
        encoding = "utf-8-sig"
    text = _peek(head, encoding)
    if len(head) < _HEAD_BYTES and not text.strip():
        raise InputError(f"{name} is empty; check that the program which wrote it has finished")
    if text.startswith("version https://git-lfs"):
        raise InputError(f"{name} is a Git LFS pointer, not the data; run `git lfs pull`")
    if source.compression and _matching(_COMPRESSIONS, head):
        raise InputError(f"{name} is compressed twice; unpack it once")
    if head[257:262] == b"ustar" and b"\0" in head[:100]:
        raise InputError(f"{name} is a tar archive; unpack it and name the file to read")
    kind = _matching(_KINDS, head) or (
        "xml" if _XML_START.match(text) else "binary" if _CONTROLS.search(text) else "text"
    )
    return replace(source, head=head, kind=kind, encoding=encoding)


def decoded_blocks(source: Source, size: int, notes: list[str]) -> Iterator[bytes]:
    """The text as UTF-8. Its encoding is left open until the first byte that is not ASCII, however late that comes."""
    encoding, decoder, line = source.encoding, None, 1
    for block, following in pairwise(chain(source.blocks(size), [b"", b""])):
        if encoding is None and not block.isascii():
            # With the rest of a character that the block cuts through.
            sample = block + following[: len(following[:3]) - len(following[:3].lstrip(bytes(range(0x80, 0xC0))))]
            encoding = "utf-8" if _detect(sample, ["utf_8"], threshold=np.inf) else _western(source.name, block, notes)
        if encoding is not None:
            decoder = decoder or codecs.getincrementaldecoder(encoding)()
            try:
                # Files that were joined end to end have a mark at the start of each.
                block = decoder.decode(block, final=not block).replace("\n\ufeff", "\n").encode()
            except UnicodeError as error:
                if not block:
                    kind = "XML" if source.kind == "xml" else "text"
                    raise InputError(f"{source.name}, line {line:,}: the {kind} is cut off; copy it again") from error
                line += block.count(b"\n", 0, getattr(error, "start", 0))
                raise InputError(
                    f"{source.name}, line {line:,}: the text is not valid {encoding.removesuffix('-sig')}; if the file "
                    "is whole, name its codec with encoding=, such as 'cp1252', 'latin-1' or 'gbk'"
                ) from error
        if b"\0" in block:
            line += block.count(b"\n", 0, block.index(b"\0"))
            raise InputError(f"{source.name}, line {line:,} has a zero byte, so the file is damaged or is not text")
        line += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
        yield block


def _detect(sample: bytes, encodings: list[str], threshold: float) -> str | None:
    """Left to choose among all that it knows, the detector garbles most Western text."""
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=encodings, threshold=threshold, enable_fallback=False).best()
    return None if best is None else codecs.lookup(best.encoding).name


def _western(name: str, block: bytes, notes: list[str]) -> str:
    """Refuse what Windows-1252 would garble. In Western text, accents stand alone or in pairs, which are no UTF-8."""
    runs = re.findall(rb"[\x80-\xff]+", block)
    if 2 * sum(run.startswith(run.decode(errors="ignore").encode() or b" ") for run in runs) >= len(runs):
        return "utf-8"  # Damaged or cut off, as decoding will say.
    if 2 * sum(len(run) for run in runs if len(run) >= 4) > sum(map(len, runs)):
        raise InputError(
            f"{name} is neither UTF-8 nor Western text; name its codec with encoding=, such as 'gbk', 'shift_jis' or "
            "'cp1251'"
        )
    notes.append("the text is not UTF-8, so it is read as Windows-1252 (encoding=)")
    return "cp1252"


def _members(archive: zipfile.ZipFile) -> dict[str, int]:
    files = (entry for entry in archive.infolist() if not entry.filename.endswith("/"))
    return {entry.filename: entry.file_size for entry in files if not entry.filename.startswith("__MACOSX/")}


def _as_sheet(source: Source, sheet: str | None) -> Source:
    content, title, others = sheet_as_text(source.path, source.name, sheet)
    note = f"the sheet is {title!r} (sheet=)"
    if others:
        note = Doubt(
            f"only the fullest sheet, {title!r}, is read, and not {', '.join(map(repr, others[:10]))} (sheet=)"
        )
    return replace(source, compression=None, content=content, notes=(note,))


def _first_bytes(location: Path, name: str) -> tuple[int, bytes]:
    try:
        status = location.stat()
        if stat.S_ISREG(status.st_mode):
            with location.open("rb") as file:
                return status.st_size, file.read(16)
    except FileNotFoundError as error:
        raise InputError(f"cannot read {name:.300}: there is no such file") from error
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {name:.300}: {getattr(error, 'strerror', None) or error}") from error
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"cannot read {name}: it is a folder")
    raise InputError(f"cannot read {name}: it is a pipe or device; save its content to a file")


def _matching(patterns: dict[str, bytes], start: bytes) -> str | None:
    return next((name for name, pattern in patterns.items() if re.match(pattern, start)), None)


def checked_encoding(encoding: str, what: str = "encoding") -> str:
    try:
        "".encode(encoding)
        name = codecs.lookup(encoding).name
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{what} must name a codec, such as 'utf-8', 'cp1252' or 'gbk', not {encoding!r}") from error
    return "utf-8-sig" if name == "utf-8" else name


def _peek(head: bytes, encoding: str | None) -> str:
    try:
        return head.decode(encoding or "utf-8", "replace")
    except UnicodeError:
        return head.decode("latin-1")
