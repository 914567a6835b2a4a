"""Checks of arguments, with errors that name the argument and the value."""

import math
from collections.abc import Collection, Hashable
from importlib import import_module
from numbers import Integral, Real
from typing import Any

from hon_gpu.errors import InputError, LimitError

MAX_ORDER = 64


def check_choice(name: str, value: Any, choices: Collection[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, Hashable) or value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")


def check_whole(name: str, value: Any, *, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def check_share(name: str, value: Any, *, allow_zero: bool = False, allow_one: bool = False) -> float:
    """Return `value` as a float between 0 and 1."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < number < 1 or (allow_zero and number == 0) or (allow_one and number == 1)):
        low, high = "at least 0" if allow_zero else "above 0", "at most 1" if allow_one else "below 1"
        raise InputError(f"{name} must be a number {low} and {high}, not {value!r}")
    return number


def check_type(name: str, value: Any, expected: type, hint: str = "") -> None:
    if not isinstance(value, expected):
        raise InputError(f"{name} must be a {expected.__name__}, not {type(value).__name__}{hint and '; ' + hint}")


def check_order(name: str, value: Any) -> int:
    order = check_whole(name, value)
    if order > MAX_ORDER:
        raise LimitError(f"{name} is {order}, but the limit is {MAX_ORDER}")
    return order


def check_positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a finite number above 0, not {value!r}")
    return float(value)


def import_extra(module: str, extra: str, job: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{job} needs the {extra} extra ({error.name} is missing): run pip install '.[{extra}]' in hon-gpu's folder"
        ) from error
