"""Compile and launch our own CUDA kernels. torch owns all memory; CuPy only launches."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hon_gpu.support.device import GPU_TURN, cuda_extra, first_line

LANES, THREADS = 16, 256
"""The threads of a team, whose numbers fill one cache line of a table, and those of a block."""

Launch = Callable[..., None]


def cuda_source(package: str, file: str) -> str:
    parts = files("hon_gpu.support") / "teams.cuh", files(package) / file
    return "".join(part.read_text(encoding="ascii") for part in parts)


def kernel_names(source: str) -> list[str]:
    return re.findall(r"__global__ void\s+(?:__launch_bounds__\(.*\)\s+)?(\w+)", source)


@contextmanager
def launcher(source: str, device: torch.device) -> Iterator[Launch]:
    """Yield `launch(kernel, blocks, *arguments)`, which queues a kernel on torch's stream."""
    import cupy

    # Older versions of torch lack the protocol by which CuPy takes a stream.
    stream = SimpleNamespace(__cuda_stream__=lambda: (0, torch.cuda.current_stream(device).cuda_stream))
    with GPU_TURN, torch.cuda.device(device), cupy.cuda.Device(device.index), cupy.cuda.Stream.from_external(stream):
        kernels = _kernels(cupy, source)

        def launch(name: str, blocks: int, *arguments: int | Tensor) -> None:
            values = tuple(np.uint64(a.data_ptr()) if isinstance(a, Tensor) else np.int64(a) for a in arguments)
            if blocks:
                kernels[name]((int(blocks),), (THREADS,), values)

        yield launch


@cache
def _kernels(cupy: Any, source: str) -> dict[str, Any]:
    """Each is compiled at its first launch on a GPU, and kept in CuPy's cache on disk."""
    return {name: cupy.RawKernel(source, name) for name in kernel_names(source)}


@cache
def library_obstacle(library: str, trial: Callable[[torch.device], None], device: torch.device) -> str | None:
    """Why a library cannot be used on a GPU, and the cure. It may import and yet fail, so it has to do a small job."""
    install = f"`pip install '.[{cuda_extra()}]'` in hon-gpu's folder (docs/install.md)"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            trial(device)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name in ("cupy", "pylibcugraph"):
            return f"{error.name} is not installed; run {install}"
        cause = f"{type(error).__name__}: {first_line(error)}"
        return f"{library} is installed but does not work ({cause}); in a new environment, run {install}"
    return None
