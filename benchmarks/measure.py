"""Clocks and memory gauges."""

import contextlib
import ctypes
import gc
import importlib
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from benchmarks.results import Failed, NotRun, Quantity, Timing, WrongAnswer

LONG_RUN = 2.0
"""A first run of more seconds than this gains nothing from a warm-up, unless it compiles."""

PATIENCE = 6.0
"""Once three runs have taken this many seconds in all, no more are made."""

VERY_LONG_RUN = 10.0
"""A run of more seconds than this is not repeated."""


def time_runs(
    run: Callable[..., Any],
    *,
    repeats: int,
    setup: Callable[[], Any] | None = None,
    check: Callable[[Any], None] | None = None,
    compiles: bool = True,
) -> Timing:
    """Time `run()`, or `run(setup())`, once to warm up and then `repeats` times.

    `setup` and `check(result)` are called for every run, off the clock. `check` raises WrongAnswer. With
    `compiles=False`, a long first run counts as one of the timed ones.
    """

    def once() -> float:
        arguments = () if setup is None else (setup(),)
        gc.collect(1)
        _wait_for_gpu()
        # The collector would walk torch's and the suite's objects again and again, which doubles NetworkX's times.
        gc.disable()
        try:
            start = time.perf_counter()
            result = run(*arguments)
            _wait_for_gpu()
            seconds = time.perf_counter() - start
        finally:
            gc.enable()
        if check is not None:
            check(result)
        return seconds

    first = once()
    counts = not compiles and first > LONG_RUN
    runs = [first] if counts else []
    while len(runs) < repeats and (len(runs) < 3 or sum(runs) < PATIENCE) and max(runs, default=0) < VERY_LONG_RUN:
        runs.append(once())
    return Timing(tuple(runs), warm_up=None if counts else first)


def require(module: str, name: str | None = None) -> ModuleType:
    """Import another tool, or raise NotRun."""
    try:
        return importlib.import_module(module)
    except Exception as error:
        missing = isinstance(error, ModuleNotFoundError) and error.name == module.partition(".")[0]
        problem = "is not installed" if missing else f"cannot be imported ({type(error).__name__}: {error})"
        raise NotRun(f"{name or module} {problem}") from None


@dataclass(frozen=True)
class ChildRun:
    value: Any
    seconds: float
    """Of the whole process, with Python's start and the imports."""
    peak_bytes: int
    """The most memory that the process held, with Python and the libraries."""


def in_child(function: Callable[..., Any], *args: Any, env: Mapping[str, str] | None = None) -> ChildRun:
    """Call a module-level function in a new Python process. Its arguments and result must pickle."""
    with tempfile.TemporaryDirectory(prefix="hon-benchmark-") as folder:
        letter = Path(folder) / "call.pickle"
        letter.write_bytes(pickle.dumps((function, args)))
        search_path = os.pathsep.join(filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")]))
        start = time.perf_counter()
        process = subprocess.run(
            [sys.executable, "-m", "benchmarks.measure", str(letter)],
            env={**os.environ, **(env or {}), "PYTHONPATH": search_path},
            capture_output=True,
            text=True,
            errors="replace",
        )
        seconds = time.perf_counter() - start
        if process.returncode:
            last_words = process.stderr.strip().rpartition("\n")[2]
            raise Failed(f"the process ended with status {process.returncode}: {last_words}")
        value, peak = pickle.loads(letter.read_bytes())
    if isinstance(value, NotRun | WrongAnswer):
        raise value
    return ChildRun(value, seconds, peak)


@dataclass(frozen=True)
class Footprint:
    timing: Timing
    added_bytes: int
    """The peak during the job, less what the process held before it."""
    peak_bytes: int
    gpu_bytes: int | None
    """The peak of torch's own allocations."""

    def cells(self) -> dict[str, Any]:
        sizes = {"Peak memory": self.peak_bytes, "Added memory": self.added_bytes, "GPU memory": self.gpu_bytes}
        return {"Time": self.timing} | {name: Quantity(size, "B") for name, size in sizes.items() if size is not None}


def footprint(
    run: Callable[..., Any], *, repeats: int, check: Callable[[Any], None], setup: Callable[[], Any] | None = None
) -> Footprint:
    """The time of a job, and the memory of its first run. Call it in a child process, once kernels are compiled."""
    torch = sys.modules.get("torch")
    gpu = torch.cuda if torch is not None and torch.cuda.is_initialized() else None
    sizes: list[int] = []
    gpu_peaks: list[int | None] = []

    def prepare() -> tuple[Any, ...]:
        arguments = () if setup is None else (setup(),)
        if not sizes:
            sizes.append(reset_peak_memory())
            if gpu:
                gpu.reset_peak_memory_stats()
        return arguments

    def note_and_check(result: Any) -> None:
        sizes.append(peak_memory())
        gpu_peaks.append(gpu.max_memory_allocated() if gpu else None)
        check(result)

    timing = time_runs(lambda given: run(*given), repeats=repeats, setup=prepare, check=note_and_check, compiles=False)
    before, peak = sizes[:2]
    return Footprint(timing, peak - before, peak, gpu_peaks[0])


def count_cores() -> int:
    """The cores on which this process may run."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def peak_memory() -> int:
    """The most bytes that this process has held, since its start or `reset_peak_memory`."""
    if sys.platform == "linux":
        # getrusage would report the parent's peak, which Linux hands down through exec.
        return _linux_memory("VmHWM")
    if sys.platform == "win32":
        return int(require("psutil").Process().memory_info().peak_wset)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def reset_peak_memory() -> int:
    """Forget the peak so far, where the system allows it. Returns the bytes from which a new peak is counted."""
    gc.collect()
    if sys.platform == "linux":
        # Memory that is freed but not handed back would hide the next allocations.
        with contextlib.suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
        with contextlib.suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")
    return peak_memory()


def _linux_memory(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(field))


def _wait_for_gpu() -> None:
    torch = sys.modules.get("torch")
    if torch is not None and torch.cuda.is_initialized():
        for index in range(torch.cuda.device_count()):
            if torch.cuda.memory_reserved(index):
                torch.cuda.synchronize(index)


def _answer(letter: Path) -> None:
    function, args = pickle.loads(letter.read_bytes())
    try:
        value = function(*args)
    except (NotRun, WrongAnswer) as reason:
        value = reason
    letter.write_bytes(pickle.dumps((value, peak_memory())))


if __name__ == "__main__":
    _answer(Path(sys.argv[1]))
