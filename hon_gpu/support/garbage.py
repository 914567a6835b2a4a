"""Spare the work of cleaning up memory that is about to be used again."""

import ctypes
import gc
import platform
from collections.abc import Iterator
from contextlib import contextmanager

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


def reuse_freed_memory() -> None:
    """For a process of our own, before it has threads.

    glibc hands each large array back to the kernel, which then clears its pages for the next: a tenth of a city's time.
    """
    if platform.libc_ver()[0] == "glibc":
        for option, value in _GLIBC_OPTIONS.values():
            ctypes.CDLL(None).mallopt(option, value)
