"""Stream an XML file through expat, in bounded memory, and without its DTD."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NoReturn
from xml.parsers import expat

from hon_gpu.errors import InputError, LimitError
from hon_gpu.io.text.source import Source, checked_encoding, decoded_blocks
from hon_gpu.support.garbage import collector_paused
from hon_gpu.support.numbers import checked_number

MAX_DEPTH = 64
MAX_TOKEN_BYTES = 8 << 20
"""For one tag with its attributes, one comment, the text of one element, and all that precedes the root."""
MAX_NAMES = 10_000
"""Different names of elements and attributes, each of which expat remembers."""
MAX_NAME_LENGTH = 1_000

Attributes = dict[str, str]
Start = Callable[[str, Attributes], None]
End = Callable[[str], None]

_BLOCK_BYTES = 1 << 18
_UP_TO_ROOT = re.compile(rb"(?s)\s*+(?:(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>\[]*+>)\s*+)*+<\w[^<]*+<")
_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]*?encoding\s*=\s*[\"']([\w.:-]+)[\"']")


class _RootFound(Exception):
    pass


class XmlStream:
    """An XML file whose `root` is known, and whose elements `parse` hands to a handler.

    Parsing starts at the root element, so a DOCTYPE is never followed, and an entity that it might define is an
    error rather than an empty text.
    """

    def __init__(self, source: Source) -> None:
        self.name = source.name
        self.root = ""
        self.open: list[str] = []
        """The elements around the parser, outermost first. In a start handler, the last is the new one."""
        self._source = source
        self._parser: Any = None
        self._lines_before = self._prolog_bytes = self._text_size = 0
        self._text: list[str] = []
        self._find_root()

    def parse(
        self,
        start: Start,
        end: End | None = None,
        *,
        cut: Callable[[bytes], bytes] | None = None,
        text: Callable[[str], None] | None = None,
    ) -> Iterator[None]:
        """Call the handlers for each element, and pause after each block so that the caller can hand on results.

        `cut` may shorten each block before it is parsed, if it keeps the lines. `text` gets all text between tags.
        """
        elements = self.open

        def enter(name: str, attributes: Attributes) -> None:
            elements.append(name)
            if len(elements) > MAX_DEPTH:
                raise LimitError(f"{self}: elements are nested more than {MAX_DEPTH} deep, which is the limit")
            try:
                start(name, attributes)
            except KeyError as error:
                raise self.error(f"<{name:.40}> has no attribute {error}") from None

        def leave(name: str) -> None:
            elements.pop()
            assert end is not None
            end(name)

        self._parser = _new_parser()
        self._parser.StartElementHandler = enter
        self._parser.EndElementHandler = elements.remove if end is None else leave
        self._parser.buffer_text, self._parser.CharacterDataHandler = True, text
        blocks = _after(self._utf8_blocks(self._source), self._prolog_bytes)
        yield from self._feed(blocks if cut is None else map(cut, blocks))

    def read(self, start: Start, end: End | None = None, *, cut: Callable[[bytes], bytes] | None = None) -> None:
        """`parse` to the end."""
        deque(self.parse(start, end, cut=cut), maxlen=0)

    def begin_text(self) -> None:
        """Collect the text from here to `take_text`. All other text is dropped unseen."""
        self._text, self._text_size = [], 0
        self._parser.CharacterDataHandler = self._add_text

    def take_text(self) -> str:
        self._parser.CharacterDataHandler = None
        text, self._text = "".join(self._text), []
        return text

    def __str__(self) -> str:
        """Where the parser is."""
        return f"{self.name}, line {self._lines_before + self._parser.CurrentLineNumber:,}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self}: {message}")

    def number(self, attributes: Attributes, key: str, default: float = math.nan, *, least: float = -math.inf) -> float:
        """An attribute as a finite number, or `default` if it is absent."""
        text = attributes.get(key)
        return default if text is None else checked_number(text, key, self, least)

    def _add_text(self, text: str) -> None:
        self._text.append(text)
        self._text_size += len(text)
        if self._text_size > MAX_TOKEN_BYTES:
            self._too_long("the text of an element")

    def _find_root(self) -> None:
        def found(name: str, attributes: Attributes) -> None:
            self.root, self._prolog_bytes = name, self._parser.CurrentByteIndex
            self._lines_before = self._parser.CurrentLineNumber - 1
            raise _RootFound

        def refuse(*declaration: Any) -> None:
            raise self.error("the DOCTYPE declares entities or attributes, which are never expanded; remove them")

        self._parser = _new_parser()
        self._parser.StartElementHandler = found
        self._parser.EntityDeclHandler = self._parser.AttlistDeclHandler = refuse
        # The head will do if it has the root, unless the encoding has to be judged, as `parse` will judge it.
        source, head = replace(self._source, advance=None), self._source.head
        if head.isascii() and _UP_TO_ROOT.match(head):
            source = replace(source, compression=None, content=head)
        try:
            for _ in self._feed(self._utf8_blocks(source)):
                if self._parser.CurrentByteIndex > MAX_TOKEN_BYTES:
                    self._too_long("the part before the first element")
        except _RootFound:
            pass

    def _feed(self, blocks: Iterator[bytes]) -> Iterator[None]:
        parser, fed, names = self._parser, 0, 0
        try:
            for block in blocks:
                with collector_paused():
                    parser.Parse(block, False)
                fed += len(block)
                # The index is a C long, which wraps on Windows.
                if parser.CurrentByteIndex != -1 and (fed - parser.CurrentByteIndex) % 2**32 > MAX_TOKEN_BYTES:
                    self._too_long("a tag or comment")
                if len(parser.intern) != names:
                    names = len(parser.intern)
                    if names > MAX_NAMES or any(len(name or "") > MAX_NAME_LENGTH for name in parser.intern):
                        raise LimitError(
                            f"{self}: the names of elements and attributes are past the limit of "
                            f"{MAX_NAMES:,} different ones, of {MAX_NAME_LENGTH:,} characters each"
                        )
                yield
        except expat.ExpatError as error:
            raise self.error(f"the XML is damaged ({expat.ErrorString(error.code)}); mend that line") from None
        try:
            parser.Parse(b"", True)
        except expat.ExpatError:
            raise self.error("the XML is cut off; copy it again, or let the program that writes it finish") from None

    def _too_long(self, what: str) -> NoReturn:
        raise LimitError(f"{self}: {what} is longer than the limit of {MAX_TOKEN_BYTES >> 20} MiB")

    def _utf8_blocks(self, source: Source) -> Iterator[bytes]:
        """Bytes that claim to be UTF-8 and are not are Windows-1252, as an editor left them."""
        blocks = decoded_blocks(replace(source, encoding=source.encoding or self._stated_codec()), _BLOCK_BYTES, [])
        # XML allows no space before its declaration. Moving it behind keeps the line numbers.
        yield re.sub(rb"\A(\s+)(<\?xml[^>]*>)", rb"\2\1", next(blocks))
        yield from blocks

    def _stated_codec(self) -> str | None:
        match = _DECLARED_ENCODING.match(self._source.head)
        name = match[1].decode() if match else "utf-8"
        # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
        if name.lower().startswith(("utf", "us-ascii", "ascii")):
            return None
        return checked_encoding(name, f"{self.name}: unless encoding= is given, its declaration")


def _new_parser() -> Any:
    parser = expat.ParserCreate("utf-8")
    parser.SetParamEntityParsing(expat.XML_PARAM_ENTITY_PARSING_NEVER)
    if hasattr(parser, "SetReparseDeferralEnabled"):
        # Deferred bytes would look like one long token.
        parser.SetReparseDeferralEnabled(False)
    return parser


def _after(blocks: Iterator[bytes], skip: int) -> Iterator[bytes]:
    for block in blocks:
        if skip < len(block):
            yield block[skip:]
        skip = max(skip - len(block), 0)
