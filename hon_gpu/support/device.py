"""The one place that chooses where a job runs, and says why a GPU cannot be used."""

import ctypes
import logging
import os
import re
import sys
import threading
import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from hon_gpu.errors import InputError, LimitError
from hon_gpu.support.log import log

DeviceLike = str | torch.device
T = TypeVar("T")

CPU = torch.device("cpu")
SMALL_JOB_SECONDS = 0.5
"""A job that the CPU ends sooner than this is not worth timing elsewhere: the trial would cost what it could save."""

GPU_TURN = threading.RLock()
"""Our kernels size their tables to the free memory, and a trial needs the GPU alone, so threads take turns."""

_FIRST_DRIVER = {12: 525, 13: 580}
"""The oldest NVIDIA driver that runs each major version of CUDA."""
_TORCH_ERRORS = (RuntimeError, AssertionError, torch.cuda.DeferredCudaCallError)
_OUT_OF_MEMORY = re.compile(r"out.of.memory|_STATUS_ALLOC_FAILED|cudaErrorMemoryAllocation", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Placement:
    """A device, and whether "auto" chose it. Only then may a job that could run there go to the CPU instead.

    >>> placement = Placement.of("cpu")
    >>> placement.run("Adding", lambda device: torch.ones(3, device=device).sum().item())
    3.0
    """

    device: torch.device
    automatic: bool = False
    winners: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)
    """Of the races between engines that have been run, so that none is run twice."""
    _said: set[str] = field(default_factory=set, init=False, repr=False)

    @classmethod
    def of(cls, device: DeviceLike) -> "Placement":
        return cls(resolve_device(device), is_auto(device))

    def run(self, job: str, work: Callable[[torch.device], T], device: torch.device | None = None) -> T:
        """`work(device)`, by default on our own. If GPU memory runs out: `work(CPU)`, or else a `LimitError`."""
        device = self.device if device is None else device
        try:
            return work(device)
        except (RuntimeError, MemoryError) as error:
            if device == CPU or not is_out_of_memory(error):
                raise
            if not self.automatic:
                raise memory_error(job, device) from error
        # Only here, past the handler, has the traceback let go of the tensors.
        torch.cuda.empty_cache()
        self.leave(job, f"{device} has too little free memory; nvidia-smi shows what holds it")
        return work(CPU)

    def choose(self, job: str, cpu_seconds: float, trial: Callable[[torch.device], float]) -> torch.device:
        """The device for a job that takes the CPU roughly `cpu_seconds`. One that was asked for by name is obeyed.

        `trial(device)` does a first batch there, with its data already in place or moved on the first call, and
        returns how much work that was, in any unit. A GPU gets one call to warm up, and a second that is timed.
        """
        if self.device == CPU or not self.automatic:
            return self.device
        if cpu_seconds < SMALL_JOB_SECONDS:
            self.leave(job, "the job is too small to gain from a GPU", logging.INFO)
            return CPU

        def finished(device: torch.device) -> float:
            amount = trial(device)
            wait_for(device)
            return amount

        def race(device: torch.device) -> torch.device:
            if device == CPU:
                return CPU
            finished(device)
            best = fastest({CPU: lambda: finished(CPU), device: lambda: finished(device)})
            if best == CPU:
                self.leave(job, f"a first batch was faster there than on {device}", logging.INFO)
            return best

        return self.run(job, race)

    def leave(self, job: str, reason: str, level: int = logging.WARNING) -> None:
        """Say that a job runs on the CPU."""
        self.warn(f"{job} runs on the CPU: {reason}", level)

    def warn(self, line: str, level: int = logging.WARNING) -> None:
        """Log a line only once, since one analysis repeats its jobs."""
        if line not in self._said:
            self._said.add(line)
            log.log(level, "%s", line)


def is_auto(device: DeviceLike) -> bool:
    return isinstance(device, str) and device == "auto"


def fastest(trials: Mapping[T, Callable[[], float]]) -> T:
    """The key of the trial that does the most work in a second. Each returns how much it did."""
    rates = {}
    with GPU_TURN:
        for key, trial in trials.items():
            start = perf_counter()
            rates[key] = trial() / max(perf_counter() - start, 1e-9)
    return max(rates, key=rates.__getitem__)


def wait_for(device: torch.device) -> None:
    """Return once the device has done all that is queued on it."""
    if device.type == "cuda":
        torch.cuda.synchronize(device)


def is_out_of_memory(error: BaseException) -> bool:
    """Whether a GPU's memory ran out. Only torch's own allocator has a class for that; other libraries have words."""
    return isinstance(error, torch.OutOfMemoryError) or bool(_OUT_OF_MEMORY.search(str(error)))


def memory_error(job: str, device: torch.device) -> LimitError:
    return LimitError(
        f"{job} needs more memory than {device} has free; free some (nvidia-smi shows what holds it), "
        "lower the order, or use device 'auto' or 'cpu'"
    )


def stamp(result: T, engine: str, device: DeviceLike) -> T:
    """Note in the `.attrs` of a Series or DataFrame which engine and device made it."""
    result.attrs.update(engine=engine, device=str(device))  # type: ignore[attr-defined]
    return result


def resolve_device(device: DeviceLike) -> torch.device:
    """Turn "auto", "cpu", "cuda", "cuda:N" or any `torch.device` into a device that works.

    The result equals the `.device` of a tensor made on it, so "cuda" comes back with its index.
    """
    if is_auto(device):
        return _best_device()
    chosen = _parse(device)
    if chosen.type == "cuda" and (obstacle := cuda_obstacle(chosen.index)):
        raise InputError(f"device '{chosen}' cannot be used: {obstacle}, or use device 'cpu'")
    try:
        # Counts are float64, which not every kind of device has.
        return torch.empty(0, dtype=torch.float64, device=chosen).device
    except (*_TORCH_ERRORS, TypeError, ImportError) as error:
        raise InputError(f"device '{chosen}' cannot be used: {first_line(error)}; use 'cpu' or 'cuda'") from error


def cuda_obstacle(index: int | None = None) -> str | None:
    """Why torch cannot compute on that GPU (by default the current one), as "cause; cure". None if it can."""
    with warnings.catch_warnings():
        # torch warns at length of the very things that are returned here.
        warnings.simplefilter("ignore")
        if not torch.cuda.is_available():
            return _why_no_gpu()
        count = torch.cuda.device_count()
        if index is not None and index >= count:
            choices = "cuda:0" if count == 1 else f"cuda:0 to cuda:{count - 1}"
            return f"torch sees {count} GPU{'' if count == 1 else 's'}; use {choices}"
        try:
            _run_a_kernel(torch.device("cuda" if index is None else f"cuda:{index}"))
        except _TORCH_ERRORS as error:
            return _why_no_kernel(index, error)
    return None


def driver_cuda_version() -> tuple[int, int] | None:
    """The newest CUDA that the NVIDIA driver runs, as (major, minor). None where there is no driver."""
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None
    version = ctypes.c_int()
    if driver.cuDriverGetVersion(ctypes.byref(version)) or not version.value:
        return None
    return version.value // 1000, version.value % 1000 // 10


def cuda_extra() -> str:
    """The extra of hon-gpu whose libraries go with the installed torch."""
    return "cuda12" if _torch_cuda_major() == 12 else "cuda"


def first_line(error: BaseException) -> str:
    """Errors of GPU libraries run to a page, and their first words give the cause."""
    lines = (line.strip() for line in str(error).splitlines())
    return next((line[:200].rstrip(".") for line in lines if re.search(r"\w", line)), type(error).__name__)


def _best_device() -> torch.device:
    obstacle = cuda_obstacle()
    if obstacle is None:
        return torch.device("cuda", torch.cuda.current_device())
    # Only a GPU that is there, and wanted, and left idle is worth a warning.
    if driver_cuda_version() is None or _hidden():
        log.info("Running on the CPU: %s", obstacle.partition(";")[0])
    else:
        log.warning("Running on the CPU: %s", obstacle)
    return CPU


def _parse(device: DeviceLike) -> torch.device:
    if isinstance(device, torch.device):
        return device
    try:
        # torch keeps the index in one byte, so it would read "cuda:256" as "cuda:0".
        if isinstance(device, str) and str(torch.device(device)) == device:
            return torch.device(device)
    except RuntimeError:
        pass
    raise InputError(f"device must be 'auto', 'cpu', 'cuda' or 'cuda:N', not {device!r}")


def _run_a_kernel(device: torch.device) -> None:
    # torch calls a GPU available even when it has no code for it, or the GPU is full or taken.
    torch.ones(1, device=device).item()


def _torch_cuda_major() -> int | None:
    return int(torch.version.cuda.split(".")[0]) if torch.version.cuda else None


def _hidden() -> bool:
    return os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")


def _why_no_gpu() -> str:
    driver, built_for = driver_cuda_version(), _torch_cuda_major()
    if driver is None:
        return (
            "no NVIDIA driver was found; on a machine with an NVIDIA GPU, install the driver and hon-gpu's "
            "cuda extra (docs/install.md), and give Docker --gpus all"
        )
    if _hidden():
        return "CUDA_VISIBLE_DEVICES hides every GPU; unset it"
    if built_for is None:
        return (
            f"torch {torch.__version__} is built without CUDA; install a build for CUDA {driver[0]} (docs/install.md)"
        )
    if driver[0] < built_for:
        needed = f"{_FIRST_DRIVER[built_for]} or newer" if built_for in _FIRST_DRIVER else "a newer one"
        return (
            f"torch is built for CUDA {built_for}, but the NVIDIA driver runs only CUDA {driver[0]}.{driver[1]}; "
            f"update the driver to {needed}, or install hon-gpu's cuda12 extra (docs/install.md)"
        )
    try:
        torch.cuda.init()
        cause = "torch finds no GPU"
    except _TORCH_ERRORS as error:
        cause = first_line(error)
    return f"{cause}; check that nvidia-smi lists the GPU, and that CUDA_VISIBLE_DEVICES allows it"


def _why_no_kernel(index: int | None, error: Exception) -> str:
    if "no kernel image" not in str(error):
        return f"{first_line(error)}; check the GPU with nvidia-smi, or choose another with 'cuda:N'"
    major, minor = torch.cuda.get_device_capability(index)
    return (
        f"torch {torch.__version__} has no code for the {torch.cuda.get_device_name(index)} (sm_{major}{minor}), "
        f"only for {', '.join(torch.cuda.get_arch_list())}; install a build of torch that has (docs/install.md)"
    )


def on_host(tensor: Tensor) -> np.ndarray:
    return tensor.cpu().numpy()
