"""What is known of a table besides its cells: its columns, and how they are written."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

from hon_gpu.core.attributes import plain_name
from hon_gpu.core.ids import examples
from hon_gpu.errors import InputError
from hon_gpu.io.text.layout import plain

POSITION = re.compile(r"(?i)column ?([0-9]{1,9})")


@dataclass
class Header:
    name: str
    columns: list[str]
    delimiter: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    """The guesses so far. Reading adds to them."""
    originals: dict[str, Any] = field(default_factory=dict)
    """The Python objects behind the text of cells that Arrow could not hold."""
    decimals: dict[str, str] = field(default_factory=dict)
    """Each column's decimal mark, from the first batch in which it matters."""

    has_header: bool = True

    @property
    def listing(self) -> str:
        return listed(self.columns)

    @property
    def from_text(self) -> bool:
        return self.delimiter is not None

    def find_all(self, *names: str) -> list[str]:
        """The columns with these names, in the names' order, whatever their case and punctuation."""
        found = []
        for name in names:
            found += [name] if name in self.columns else []
            found += self._by_plain_name.get(plain(name), []) if plain(name) else []
        return list(dict.fromkeys(found))

    def find(self, *names: str) -> str | None:
        """A shapefile cuts names to ten letters. "free_flow_" could then be a time or a speed."""
        cut = {name[:10] for name in names if len(name) > 10} - {"free_flow_"}
        return next(chain(self.find_all(*names), (column for column in self.columns if column.lower() in cut)), None)

    def named(self, role: str, name: str) -> str:
        """The column that the user names for a role, or by an option such as "weight=". "column 3" is the third."""
        place = POSITION.fullmatch(name)
        if (column := self.find(name) or (place and dict(enumerate(self.columns, 1)).get(int(place[1])))) is None:
            purpose = f"({role})" if role.endswith("=") else f"for {role}"
            raise InputError(f"{self.name} has no column {name!r} {purpose}; its columns are {listed(self.columns)}")
        return column

    def role(self, role: str, usual: Iterable[str], named: Mapping[str, str]) -> str | None:
        return self.named(role, named[role]) if role in named else self.find(*usual)

    def ends(
        self, roles: Sequence[str], usual: Iterable[tuple[str, str]], named: Mapping[str, str]
    ) -> tuple[str, str] | None:
        """The columns of the first two `roles`: those that the user has `named`, or else a `usual` pair."""
        found = ([self.role(role, [name], named) for role, name in zip(roles, pair, strict=False)] for pair in usual)
        return next(((one, other) for one, other in found if one and other), None)

    def require(self, what: str, names: Sequence[str], option: str | None = None) -> str:
        column = self.find(*names)
        if column is None:
            cure = f"name it with {option.rstrip('=')}=" if option else "rename it"
            raise InputError(
                f"{self.name} has no column for {what}, such as {listed(names[:4])}; "
                f"its columns are {listed(self.columns)}. If one of them is meant, {cure}"
            )
        return column

    def where(self, place: int) -> str:
        return f"{self.name}, {'line' if self.from_text else 'row'} {place:,}"

    @cached_property
    def _by_plain_name(self) -> dict[str, list[str]]:
        groups: dict[str, list[str]] = {}
        for column in self.columns:
            groups.setdefault(plain_name(column), []).append(column)
        return groups


def listed(names: Collection[str], most: int = 30) -> str:
    return examples(names, most) or "none"
