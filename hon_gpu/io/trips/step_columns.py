"""Find the two columns of a table with one step a row, by whether the steps of a trip join."""

import re
from itertools import pairwise
from typing import Any

import pyarrow as pa

from hon_gpu.core.attributes import plain_name
from hon_gpu.io.text.headings import STEP_ENDS, TRIPS
from hon_gpu.io.text.table import Table

_MEASURE = re.compile(r"time|date|latitude|longitude|dist|offset|(lat|lon|lng|km|pos|idx|index|seq)$")
_NO_ID = re.compile(r"\d:\d\d|^-?\d+\.\d*[1-9]\d*$")
_SAMPLED_ROWS = 5000
_MOST_COLUMNS = 200


def step_columns(table: Table, keys: list[str], node: str | None, *, chosen: bool) -> tuple[str, str] | None:
    """The columns of a step's start and end. `node` must be one of them, and if the user has `chosen` it, the
    other may have any name. `keys` tell trips apart."""
    pairs = [pair for pair in named_pairs(table) if node is None or node in pair]
    others = [name for name in table.columns[:_MOST_COLUMNS] if name not in (node, *keys)] if chosen else []
    if not (pairs or others):
        return None
    trips = list(zip(*(_cells(table, key) for key in keys), strict=True)) or [()] * len(_cells(table, table.columns[0]))
    joining = []
    for pair in pairs:
        tails, heads = (_cells(table, name) for name in pair)
        joins = (_chained if keys else _consecutive)(trips, tails, heads) >= 0.5
        if keys and (chosen or (node is None and _lists_steps(table, keys, trips))):
            # With many gaps, these are still steps. But a trip's origin and destination repeat in its rows.
            joins = joins or len(set(zip(trips, tails, heads, strict=True))) > 0.9 * len(trips)
        # Beside a column of visits, `next_stop` may end each trip with a mark such as -1.
        marked = node is not None and not chosen and _ends_with_mark(trips, tails, heads)
        if joins and not marked and not any(_NO_ID.search(cell) for cell in tails[:100] if cell):
            joining.append((len({*tails}), pair))
    if joining:
        # An airport says more than its state.
        return max(joining, key=lambda found: found[0])[1]
    for other in others:
        assert node is not None
        for pair in ((node, other), (other, node)):
            tails, heads = (_cells(table, name) for name in pair)
            if _consecutive(trips, tails, heads) >= 0.9 and not _counts_rows(_cells(table, other)):
                return None if _ends_with_mark(trips, tails, heads) else pair
    return None


def chaining_column(table: Table, pair: tuple[str, str]) -> str | None:
    """The column that would group these steps into trips in which they join."""
    tails, heads = (_cells(table, name) for name in pair)
    others = {name: _cells(table, name) for name in table.columns[:_MOST_COLUMNS] if name not in pair}
    found = [name for name, trips in others.items() if _chained(trips, tails, heads) >= 0.9]
    return max(found, key=lambda name: len(set(others[name])), default=None)


def _lists_steps(table: Table, keys: list[str], trips: list[Any]) -> bool:
    """Whether the key is a trip's, and has several rows. Legs are numbered within a trip."""
    of_trips = set(table.find_all(*TRIPS)) - set(table.find_all("leg", "leg_id"))
    return keys[-1] in of_trips and len(set(trips)) <= len(trips) / 2


def named_pairs(table: Table) -> list[tuple[str, str]]:
    """Columns such as `from_stop` and `to_stop`, or `node` and `next_node`."""
    columns = {plain_name(name): name for name in reversed(table.columns[:_MOST_COLUMNS])}
    found = [
        (columns[name], columns[other])
        for start, end in STEP_ENDS
        for name in reversed(columns)
        if not _MEASURE.search(name)
        for other, fits in (
            (end + name.removeprefix(start), name.startswith(start)),
            (name.removesuffix(start) + end, name.endswith(start)),
        )
        if fits and other in columns and not (end == "2" and f"{other[:-1]}3" in columns)
    ]
    return list(dict.fromkeys(found))


def _cells(table: Table, column: str) -> list[Any]:
    cells = table.sample.column(column)[:_SAMPLED_ROWS]
    if pa.types.is_nested(cells.type) or pa.types.is_temporal(cells.type):
        return [None] * len(cells)
    return [None if cell is None else str(cell).removesuffix(".0") for cell in cells.to_pylist()]


def _consecutive(trips: list[Any], tails: list[Any], heads: list[Any]) -> float:
    """The share of steps that start where the row before ended."""
    rows = [row for row in range(1, len(trips)) if trips[row] == trips[row - 1]]
    return sum(heads[row - 1] == tails[row] not in (None, tails[row - 1]) for row in rows) / max(len(rows), 1)


def _chained(trips: list[Any], tails: list[Any], heads: list[Any]) -> float:
    """The same for rows in any order. A trip's origin and destination, given in each of its rows, do not chain."""
    steps = {(trip, tail, head) for trip, tail, head in zip(trips, tails, heads, strict=True) if tail != head}
    starts = {(trip, tail) for trip, tail, _ in steps if tail is not None}
    joins = sum((trip, head) in starts for trip, _, head in steps)
    return joins / max(len(steps) - len({trip for trip, _, _ in steps}), 1)


def _ends_with_mark(trips: list[Any], tails: list[Any], heads: list[Any]) -> bool:
    odd = ({*tails} ^ {*heads}) - {None}
    return any(
        re.fullmatch(r"-1|0|-+|end|start|none|null|n/?a", mark, re.IGNORECASE)
        and max(tails.count(mark), heads.count(mark)) >= len({*trips})
        for mark in odd
    )


def _counts_rows(cells: list[Any]) -> bool:
    """A sequence number may run one ahead of numbered nodes."""
    numbers = [int(cell) for cell in cells if cell and re.fullmatch(r"[0-9]{1,9}", cell)]
    return len(numbers) == len(cells) and all(after in (before + 1, numbers[0]) for before, after in pairwise(numbers))
