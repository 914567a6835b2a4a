"""Spare the work of cleaning up memory that is about to be used again."""

import ctypes
import gc
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

_Batch = TypeVar("_Batch")
_GLIBC_OPTIONS = {"M_TRIM_THRESHOLD": (-1, 2**31 - 1), "M_MMAP_MAX": (-4, 0), "M_ARENA_MAX": (-8, 1)}


@contextmanager
def collector_paused() -> Iterator[None]:
    """Python's search for cycles would walk a parser's growing heap again and again, for half of its time."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def uncollected(batches: Iterator[_Batch]) -> Iterator[_Batch]:
    """With the search paused while each batch is made, by when most of the objects that it took are gone again."""
    while True:
        with collector_paused():
            batch = next(batches, None)
        if batch is None:
            return
        yield batch


def reuse_freed_memory() -> None:
    """For a process of our own, before it has threads.

    glibc hands each large array back to the kernel, which then clears its pages for the next: a tenth of a city's time.
    """
    if platform.libc_ver()[0] == "glibc":
        for option, value in _GLIBC_OPTIONS.values():
            ctypes.CDLL(None).mallopt(option, value)
