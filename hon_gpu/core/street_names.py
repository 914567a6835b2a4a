"""The names and classes of streets as networks write them."""

import re
import unicodedata
from typing import Any

_QUOTED = re.compile(r"'([^']*)'|" + r'"([^"]*)"')
_SPACES = str.maketrans(dict.fromkeys(".,-_/()", " "))


def listed_names(cell: Any) -> list[str]:
    """OSMnx lists the values of a merged street, and OpenStreetMap puts `;` between several.

    >>> listed_names(str(["Mill Lane", "King's Road"])), listed_names("A1; E15"), listed_names("(unnamed)")
    (['Mill Lane', "King's Road"], ['A1', 'E15'], ['(unnamed)'])
    """
    text = str(cell)
    quoted = _QUOTED.findall(text) if text.startswith(("[", "(", "{", "frozenset(")) else []
    return [one or other for one, other in quoted] or [name.strip() for name in text.split(";") if name.strip()]


def plain_words(name: str) -> str:
    """Without case, accents and punctuation.

    >>> plain_words("Rua de S. João"), plain_words("Karl-Marx-Straße")
    ('rua de s joao', 'karl marx strasse')
    """
    letters = unicodedata.normalize("NFKD", name.casefold())
    return " ".join(re.sub(r"[\u0300-\u036f'\u2019]", "", letters).translate(_SPACES).split())
