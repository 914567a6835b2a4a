"""Progress of long work.

Library code reports with `task`. A terminal or notebook gets a bar on stderr once a task has lasted a while. A pipe or
log file gets nothing, unless `announce_tasks` (which the command uses) asks for a line per task.

A task with a total also shows the time left, so its units should each take about as long. One whose end cannot be
foreseen gives no total.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

QUIET_SECONDS = 1.0
"""Work shorter than this draws no bar."""

_LINE_SECONDS = 10.0
_PACE_SECONDS = 30.0
"""The time left goes by the pace of at least this last stretch, which forgets a slow or an easy start."""


class _Display:
    """The bars of all tasks that are under way. Rich allows only one live display at a time."""

    def __init__(self) -> None:
        self.announce: Callable[[str], None] | None = None
        self.depth = 0
        self.bars: Any = None
        self.lock = threading.RLock()
        self._console: Any = None

    @property
    def console(self) -> Any:
        if self._console is None:
            from rich.console import Console

            self._console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        return self._console

    @property
    def interactive(self) -> bool:
        return bool(self.console.is_terminal or self.console.is_jupyter)

    def add_bar(self, description: str, total: float | None) -> int:
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        if self.bars is None:
            label, amount = (TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[amount]}"))
            self.bars = Progress(label, BarColumn(), amount, TimeElapsedColumn(), console=self.console, transient=True)
            self.bars.start()
        return int(self.bars.add_task(description, total=total, amount=""))

    def remove_bar(self, bar: int) -> None:
        self.bars.remove_task(bar)
        if not self.bars.tasks:
            self.bars.stop()
            self.bars = None


_display = _Display()
_muted = ContextVar("muted", default=False)


class _Task:
    def __init__(self, description: str, total: float | None, unit: str) -> None:
        self.description, self.total, self.unit = description, total, unit
        self.done = 0.0
        self.bar: int | None = None
        self.started = self.shown_at = time.monotonic()
        self.pace: Any = None
        if total is not None:
            from rich.progress import Progress

            self.pace = Progress(disable=True, get_time=time.monotonic)
            # Rich times the stretches between advances, so the start has to be one.
            self.pace.advance(self.pace.add_task("", total=total), 1e-9)

    def seconds_left(self, amount: float) -> float | None:
        if self.pace is None:
            return None
        self.pace.speed_estimate_period = max(_PACE_SECONDS, (time.monotonic() - self.started) / 2)
        self.pace.advance(self.pace.task_ids[0], amount)
        return self.pace.tasks[0].time_remaining or None

    def advance(self, amount: float = 1) -> None:
        with _display.lock:
            self.done += amount
            now = time.monotonic()
            waited, left = now - self.shown_at, self.seconds_left(amount)
            if self.bar is None and waited < QUIET_SECONDS:
                return
            of_total = "" if self.total is None else f" of {self.total:,.0f}"
            text = f"{self.done:,.0f}{of_total} {self.unit}".rstrip()
            if left is not None:
                text += f", about {rough_duration(left)} left"
            if _display.interactive:
                if self.bar is None:
                    self.bar = _display.add_bar(self.description, self.total)
                _display.bars.update(self.bar, completed=self.done, amount=text)
            elif _display.announce and waited >= _LINE_SECONDS:
                _display.announce(f"  {self.description}: {text}")
                self.shown_at = time.monotonic()


@contextmanager
def task(description: str, total: float | None = None, unit: str = "") -> Iterator[Callable[[float], None]]:
    """Yield `advance(amount)`, which any thread may call as the work goes on."""
    if _muted.get():
        yield lambda amount: None
        return
    current = _Task(description, total, unit)
    with _display.lock:
        if _display.announce and _display.depth == 0:
            _display.announce(f"{description} ...")
        _display.depth += 1
    try:
        yield current.advance
    finally:
        with _display.lock:
            _display.depth -= 1
            if current.bar is not None:
                _display.remove_bar(current.bar)


def rough_duration(seconds: float) -> str:
    """No more digits than an estimate deserves.

    >>> [rough_duration(seconds) for seconds in (0.2, 42.4, 200, 25_000)]
    ['1 s', '42 s', '3 min', '7 h']
    """
    for unit, length in (("s", 1), ("min", 60)):
        if seconds < 100 * length:
            return f"{max(seconds / length, 1):.0f} {unit}"
    return f"{seconds / 3600:,.0f} h"


def notify(message: str) -> None:
    """Tell a person who is watching, such as that kernels are being compiled."""
    if _display.interactive:
        _display.console.print(message)
    elif _display.announce:
        _display.announce(message)


@contextmanager
def announce_tasks(announce: Callable[[str], None]) -> Iterator[None]:
    """Give `announce` a line as each outermost task starts, and now and then where no bar can be drawn."""
    before, _display.announce = _display.announce, announce
    try:
        yield
    finally:
        _display.announce = before


@contextmanager
def silenced() -> Iterator[None]:
    """Show no task that this thread starts, since its caller reports the progress of the whole."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)
