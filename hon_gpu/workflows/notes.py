"""The caveats of one run: its own, and every warning that is logged on the way."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from hon_gpu.support.log import log
from hon_gpu.support.progress import silenced, task

T = TypeVar("T")


class Notes:
    def __init__(self) -> None:
        self._layer_of: dict[str, str | None] = {}

    def add(self, text: str) -> None:
        """Keep the note once, with the map layer that is being worked on."""
        self._layer_of.setdefault(text, _layer.get())

    @property
    def texts(self) -> list[str]:
        return list(self._layer_of)

    @property
    def by_layer(self) -> dict[str, list[str]]:
        layers = dict.fromkeys(layer for layer in self._layer_of.values() if layer is not None)
        return {layer: [text for text, its in self._layer_of.items() if its == layer] for layer in layers}


_notes: ContextVar[Notes | None] = ContextVar("notes", default=None)
_layer: ContextVar[str | None] = ContextVar("layer", default=None)


@contextmanager
def taking_notes() -> Iterator[Notes]:
    """Collect this thread's warnings. A block within another shares its notes."""
    notes = _notes.get() or Notes()
    token = _notes.set(notes)
    # A filter, since a handler would stop Python from printing warnings where logging is not configured.
    log.addFilter(_note_warning)
    try:
        yield notes
    finally:
        _notes.reset(token)


@contextmanager
def concerning(layer: str) -> Iterator[None]:
    token = _layer.set(layer)
    try:
        yield
    finally:
        _layer.reset(token)


def meanwhile(description: str, work: Callable[[], T]) -> Callable[[], T]:
    """Start the work on another thread, and return what waits for its result.

    Its notes are added then, so that their order does not depend on timing. The thread does not delay Ctrl-C.
    """
    outcome: Future[Callable[[], T]] = Future()

    def run() -> None:
        try:
            with silenced():
                outcome.set_result(beforehand(description, work))
        except BaseException as error:
            outcome.set_exception(error)

    def wait() -> T:
        with task(description):
            return outcome.result()()

    threading.Thread(target=run, daemon=True).start()
    return wait


def beforehand(description: str, work: Callable[[], T]) -> Callable[[], T]:
    """As `meanwhile`, but the work is done here and now."""
    own = Notes()
    token = _notes.set(own)
    try:
        with task(description):
            result = work()
    finally:
        _notes.reset(token)

    def hand_over() -> T:
        with taking_notes() as notes:
            for text in own.texts:
                notes.add(text)
        return result

    return hand_over


def _note_warning(record: logging.LogRecord) -> bool:
    if record.levelno >= logging.WARNING and (notes := _notes.get()) is not None:
        notes.add(record.getMessage())
    return True
