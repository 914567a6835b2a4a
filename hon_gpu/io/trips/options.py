"""The options of the trip readers, checked before any file is opened."""

import difflib
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from datetime import timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.errors import InputError
from hon_gpu.io.text.layout import checked_delimiter, unspoken
from hon_gpu.support.checks import check_choice, check_flag, check_whole

_COLUMNS = ("path_column", "node_column", "time_column", "sequence_column")


@dataclass
class ReadOptions:
    """None leaves an option to be guessed. `read_paths` says what each one means."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    sheet: str | None = None
    path_column: str | None = None
    trip_column: tuple[str, ...] | None = None
    node_column: str | None = None
    time_column: str | None = None
    sequence_column: str | None = None
    day_first: bool | None = None
    max_gap: float | None = None
    weight: str | bool | None = None
    ids: str | None = None
    level: str | None = None
    link_id: str | None = None
    merge_repeats: bool | None = None
    modes: tuple[str, ...] | None = None
    person: Any = None
    departure: Any = None
    where: Any = None
    point_columns: tuple[str, ...] | None = None
    crs: Any = None
    gps_error: float | None = None
    interval: float | None = None
    route_choice: Any = None
    fill_gaps: bool | int | None = None
    service_day: str | None = None

    @classmethod
    def from_keywords(cls, options: Mapping[str, Any]) -> "ReadOptions":
        names = [option.name for option in fields(cls)]
        for name in options:
            if name not in names:
                close = difflib.get_close_matches(str(name), names, n=1)
                hint = f"did you mean {close[0]!r}?" if close else f"the options are {', '.join(names)}"
                raise InputError(f"{name!r} is no option for reading trips; {hint}")
        return cls(**options)

    def __post_init__(self) -> None:
        check_choice("format", self.format, (None, "ngram", "trips", "visits", "steps", "points"))
        check_choice("decimal", self.decimal, (None, ".", ","))
        for name in ("ids", "level"):
            check_choice(name, getattr(self, name), (None, "nodes", "links"))
        if self.ids == "nodes" and self.level == "links":
            raise InputError("level='links' needs trips that list links, but ids is 'nodes'")
        for name in ("encoding", "separator", "sheet", "link_id", "service_day", *_COLUMNS):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, str) and value):
                raise InputError(f"{name} must be text, not {value!r:.60}")
        for name in ("day_first", "merge_repeats"):
            if getattr(self, name) is not None:
                check_flag(name, getattr(self, name))
        if self.header_line is not None:
            check_whole("header_line", self.header_line)
        if self.delimiter is not None:
            self.delimiter = checked_delimiter(self.delimiter)
        if self.separator is not None:
            self.separator = str(unspoken(self.separator))
        for name in ("trip_column", "modes", "point_columns"):
            setattr(self, name, listed_option(name, getattr(self, name)))
        self.weight = _weight(self.weight)
        self.max_gap = None if self.max_gap is None else _seconds("max_gap", self.max_gap)
        self.interval = None if self.interval is None else _seconds("interval", self.interval)

    def given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    def refuse(self, names: Iterable[str], source: str, form: str) -> None:
        """An option that would have no effect is a mistake."""
        for name in self.given(*names):
            raise InputError(f"{source} is read as {form}, to which {name}= does not apply")


def listed_option(option: str, value: Any) -> tuple[str, ...] | None:
    if value is None:
        return None
    listed = value.strip(", ").split(",") if isinstance(value, str) else value
    names = list(listed) if isinstance(listed, Iterable) else []
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(f"{option} must be a name or a list of names, not {value!r:.60}")
    return tuple(name.strip() for name in names)


def _weight(value: Any) -> str | bool | None:
    if value is None or isinstance(value, bool | np.bool_):
        return None if value is None else bool(value)
    if isinstance(value, Integral) and value == -1:
        return True
    if not isinstance(value, str) or not value:
        raise InputError(f"weight must be a column's name, True (or 'last') or False (or 'none'), not {value!r:.60}")
    return {"last": True, "true": True, "-1": True, "none": False, "false": False}.get(value.lower(), value)


def _seconds(option: str, value: Any) -> float:
    seconds = math.nan
    with suppress(ValueError, OverflowError):
        if isinstance(value, Real | str) and not isinstance(value, bool | np.timedelta64):
            seconds = float(value)
    with suppress(ValueError, OverflowError):
        if isinstance(value, timedelta | np.timedelta64 | str) and math.isnan(seconds):
            seconds = pd.Timedelta(value).total_seconds()
    if not seconds > 0 or (option, seconds) == ("interval", math.inf):
        raise InputError(f"{option} must be a number of seconds above 0 or a span such as '30min', not {value!r:.60}")
    return seconds
