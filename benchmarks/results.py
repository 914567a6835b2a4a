"""What a section returns: tables, whose cells are numbers, text or one of the classes here."""

import statistics
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")


class NotRun(Exception):
    """A measurement cannot be made here. Raise it with the reason, or put it in a cell."""


class WrongAnswer(Exception):
    """An answer failed its check, so its time is withheld. Raise it with the reason, or put it in a cell."""


class Failed(Exception):
    """The code under measurement raised an error."""


Absent = NotRun | WrongAnswer | Failed


@dataclass(frozen=True)
class Timing:
    runs: tuple[float, ...]
    """Seconds of each timed run."""
    warm_up: float | None = None
    """Seconds of the run before them, which may have compiled or imported."""
    remark: str | None = None
    """A footnote to the figure."""

    @property
    def seconds(self) -> float:
        return statistics.median(self.runs)


@dataclass(frozen=True)
class Quantity:
    value: float
    unit: str
    """One of "s", "B" (bytes), "×", "%" (of 100), or any other, which is printed after the number."""


@dataclass(frozen=True)
class Pair:
    """Two numbers in one cell, as the paper prints them."""

    non_attributed: float
    attributed: float


@dataclass
class Table:
    name: str
    """Its key in the CSV and JSON files."""
    title: str
    rows: list[dict[str, Any]] = field(default_factory=list)
    """Column heading -> cell. The first column names the row. None is an empty cell."""
    notes: list[str] = field(default_factory=list)


def attempt(measure: Callable[..., T], *args: Any, **options: Any) -> T | Absent:
    """The result of `measure`, or the reason why there is none, as a cell."""
    try:
        return measure(*args, **options)
    except (NotRun, WrongAnswer, Failed) as reason:
        return reason.with_traceback(None)
