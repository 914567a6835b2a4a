"""Spare the work of cleaning up memory that is about to be used again."""

import ctypes
import gc
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

_Batch = TypeVar("_Batch")
_GLIBC_OPTIONS = {"trim_threshold": -1, "mmap_threshold": -3, "mmap_max": -4, "arena_max": -8}
_NEVER = 2**31 - 1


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
        _set_malloc(trim_threshold=_NEVER, mmap_max=0, arena_max=1)


@contextmanager
def freed_memory_kept() -> Iterator[None]:
    """For one task of a Dask worker, whose nanny has glibc hand back all that is freed: half of the time to count."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not trim.isdecimal() or "MALLOC_MMAP_THRESHOLD_" in os.environ or platform.libc_ver()[0] != "glibc":
        yield
        return
    # From glibc's default to its greatest.
    _set_malloc(trim_threshold=_NEVER, mmap_threshold=2**25)
    try:
        yield
    finally:
        _set_malloc(trim_threshold=min(int(trim), _NEVER), mmap_threshold=2**17)
        ctypes.CDLL(None).malloc_trim(0)


def _set_malloc(**options: int) -> None:
    for name, value in options.items():
        ctypes.CDLL(None).mallopt(_GLIBC_OPTIONS[name], value)
