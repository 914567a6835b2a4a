"""Ids in text, which pandas, R or a spreadsheet may have taken for numbers and changed."""

from collections.abc import Callable
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hon_gpu.errors import InputError
from hon_gpu.io.text.headings import MISSING
from hon_gpu.io.text.lines import flags
from hon_gpu.support.arrow import contains, text_bytes

_GROUPING = "[\xa0\u202f]"
_WHOLE = rf"^-?(?:\d+|(?:0|[1-9]\d*)[.,]00?|[1-9]e\+(?:0[5-9]|1[0-5])|[1-9]\d?\d?(?:{_GROUPING}\d\d\d)+)$"
"""With pandas's `3.0`, R's `1e+05`, and a spreadsheet's thousands between no-break spaces."""
_SCIENTIFIC = r"^-?\d(?:[.,](?P<digits>\d+))?(?P<mark>[eE])\+(?P<power>\d\d)$"
_EXACT_DIGITS = 16


class IdText:
    """Cleans one input's ids, a batch at a time. The first batch decides whether they are whole numbers.

    >>> IdText("trips.csv").clean(pa.array(["3", "3.0", "NA", "007"])).to_pylist()
    ['3', '3', None, '007']
    >>> IdText("trips.csv").clean(pa.array(["3.0", "1.10", "NA"])).to_pylist()
    ['3.0', '1.10', 'NA']
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.whole: bool | None = None

    def clean(self, ids: pa.Array, where: Callable[[int], str] | None = None) -> pa.Array:
        """`where` names the place of an entry, for a message."""
        if not pa.types.is_string(ids.type) or ids.null_count == len(ids):
            return ids
        self.refuse_rounded(ids, where)
        if self.whole is False or (self.whole is None and not _are_whole(ids[:100])):
            self.whole = False
            return ids
        characters = np.frombuffer(text_bytes(ids), dtype=np.uint8)
        if not len(characters) or (characters.min() >= ord("0") and characters.max() <= ord("9")):
            self.whole = True
            return ids
        encoded = ids.dictionary_encode()
        names = encoded.dictionary
        missing = pc.is_in(names, pa.array(MISSING))
        if self.whole is None:
            self.whole = _are_whole(names) and missing.false_count > 0
        if not self.whole:
            return ids
        plain = pc.replace_substring_regex(names, r"^(-?(?:0|[1-9]\d*))[.,]00?$", r"\1")
        plain = pc.replace_substring_regex(plain, rf"{_GROUPING}(\d\d\d)", r"\1")
        if contains(names, "+"):
            powers = pc.and_(pc.match_substring_regex(names, _WHOLE), pc.match_substring(names, "+"))
            spelled = pc.if_else(powers, names, None).cast(pa.float64()).cast(pa.int64()).cast(pa.string())
            plain = pc.coalesce(spelled, plain)
        return pc.if_else(missing, None, plain).take(encoded.indices)

    def refuse_rounded(self, ids: pa.Array, where: Callable[[int], str] | None = None) -> None:
        """`2.45366E+09` has lost digits. NumPy's `3.000000000000000000e+00` and R's `1e+05` have not."""
        if not (pa.types.is_string(ids.type) and contains(ids, "+")):
            return
        digits, mark, power = pc.extract_regex(ids, _SCIENTIFIC).flatten()
        shown, power = pc.binary_length(digits), power.cast(pa.int32())
        short = pc.and_(pc.less(shown, power), pc.or_(pc.greater(shown, 0), pc.equal(mark, "E")))
        if (rounded := flags(pc.or_(short, pc.greater_equal(power, _EXACT_DIGITS)))).any():
            place = int(np.argmax(rounded))
            raise InputError(
                f"{where(place) if where else self.name}: the id {ids[place].as_py()!r} was rounded by a spreadsheet, "
                "so ids that differ may have become one; use the file as it was before, or import the column as text"
            )


def doubt_spelling(ids: pa.Array) -> str | None:
    """Point out two ids that are probably one place, typed in two ways.

    >>> doubt_spelling(pa.array(["Bern", "a", "A", "BERN."]))[:41]
    "the ids 'Bern' and 'BERN.' look alike but"
    """
    if not pa.types.is_string(ids.type):
        return None
    characters = np.frombuffer(text_bytes(ids), dtype=np.uint8)
    if characters.max(initial=0) <= ord("9"):
        return None
    ids = ids.unique().drop_null()
    folded = ids if characters.max() < 128 else pc.utf8_normalize(ids, "NFKD")
    # Among short names and codes, case often tells ids apart.
    words = pc.match_substring_regex(folded, r"^\pL[^\d]{2,}$")
    folded = pc.if_else(words, pc.utf8_rtrim(pc.utf8_lower(folded), "."), folded)
    codes = folded.dictionary_encode().indices.to_numpy()
    shared = np.flatnonzero(np.bincount(codes) > 1)
    if not len(shared):
        return None
    one, other = ids.filter(codes == shared[0])[:2].to_pylist()
    # An accent may be a character of its own, which only its code shows.
    shown = ascii if normalize("NFC", one) == normalize("NFC", other) else repr
    more = f", and so are {len(shared) - 1:,} more such pairs" * (len(shared) > 1)
    return (
        f"the ids {shown(one):.40} and {shown(other):.40} look alike but are kept apart{more}; "
        "if they are one, spell them in one way"
    )


def _are_whole(ids: pa.Array) -> bool:
    return not pc.or_(pc.match_substring_regex(ids, _WHOLE), pc.is_in(ids, pa.array(MISSING))).false_count
