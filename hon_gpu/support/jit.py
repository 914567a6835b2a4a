"""How kernels are compiled: by Numba, once, into its cache on disk."""

import contextlib
import hashlib
import inspect
import pickle
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from hon_gpu.support.log import log
from hon_gpu.support.progress import notify

F = TypeVar("F", bound=Callable[..., Any])

THREADS: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
"""The cores that this process may use, unless NUMBA_NUM_THREADS says otherwise."""

# Kernels get all their memory from the caller. Without reference counts (`_nrt`), they compile and run much faster.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_INLINE_OPTIONS: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL, and cannot allocate."""
    compiled = numba.njit(**_OPTIONS)(function)
    # Numba raises where it finds no folder to write to, neither beside the package nor in the user's home.
    with contextlib.suppress(RuntimeError):
        compiled._cache = _Cache(function)  # noqa: SLF001
    return cast(F, compiled)


def inline(function: F) -> F:
    """Compile a function that only kernels call."""
    return cast(F, numba.njit(**_OPTIONS, **_INLINE_OPTIONS)(function))


def summing(function: F) -> F:
    """Like `inline`, but its sums may be taken in any order, which lets them vectorise."""
    return cast(F, numba.njit(**_OPTIONS, **_INLINE_OPTIONS, fastmath={"reassoc", "contract"})(function))


class _Cache(FunctionCache):
    """Numba's cache, which here only ever saves time: no fault of the disk stops a run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import its whole compiler, which takes longer than loading all kernels. They need only this.
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except (OSError, EOFError, pickle.UnpicklingError, ImportError, AttributeError):
            # The last two come of an index that names a class which has moved since.
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            # The index is written first, and may now point at the code of an older version.
            self._forget()
            _warn_of_cache(error.strerror or type(error).__name__)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Numba's own key knows neither what a kernel inlines from other files, nor NUMBA_BOUNDSCHECK=1."""
        checked = bool(numba.config.BOUNDSCHECK)  # type: ignore[attr-defined]
        return (*super()._index_key(sig, codegen), _fingerprint(self._py_func), checked)

    def _forget(self) -> None:
        with contextlib.suppress(OSError):
            Path(self.cache_path, f"{self._impl.filename_base}.nbi").unlink()


@cache
def _fingerprint(function: Any) -> str:
    """A hash of the function's file, and of the constants and the compiled helpers that it names, with theirs."""
    digest, names = hashlib.sha256(Path(inspect.getfile(function)).read_bytes()), inspect.getclosurevars(function)
    used = {**names.globals, **names.nonlocals}
    for module in [value for value in used.values() if inspect.ismodule(value)]:
        used |= {name: vars(module)[name] for name in function.__code__.co_names if name in vars(module)}
    for _, value in sorted(used.items()):
        if isinstance(value, int | float | np.generic | np.ndarray | tuple):
            digest.update(repr(np.asarray(value, dtype=object).tolist()).encode())
        elif not inspect.ismodule(value) and inspect.isfunction(
            helper := getattr(value, "py_func", None) or getattr(value, "_defn", None)
        ):
            digest.update(_fingerprint(helper).encode() if helper is not function else b"")
    return digest.hexdigest()


@cache
def _warn_of_cache(cause: str) -> None:
    log.warning(
        "Compiled kernels cannot be kept (%s), so the next run compiles them again; "
        "free some space, or set NUMBA_CACHE_DIR to another folder",
        cause,
    )


class _CompileNotice(event.Listener):
    """Explains the wait, once. Numba sends no event for a kernel that it loads from the cache."""

    given = False

    def on_start(self, started: event.Event) -> None:
        if not self.given and str(started.data["dispatcher"].py_func.__module__).startswith("hon_gpu."):
            self.given = True
            notify("Compiling kernels for this processor; later runs reuse them ...")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
