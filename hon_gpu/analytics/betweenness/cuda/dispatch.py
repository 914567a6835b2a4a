"""Whether the GPU engines of betweenness can run, and the CUDA sweep on Dask workers."""

import sys
from dataclasses import dataclass
from functools import cache
from typing import Any

import torch

from hon_gpu.analytics.betweenness.cpu.batches import cut_into
from hon_gpu.analytics.betweenness.cpu.sweep import sweep_batch
from hon_gpu.analytics.betweenness.cuda.cugraph_brandes import try_cugraph
from hon_gpu.analytics.betweenness.cuda.sweep import CudaSweep, SweepArrays, try_launch
from hon_gpu.analytics.betweenness.hierarchy import ShortcutHierarchy
from hon_gpu.support.arrays import Floats
from hon_gpu.support.cluster import ask_workers, sum_on_cluster
from hon_gpu.support.cuda_kernels import library_obstacle
from hon_gpu.support.device import (
    CPU,
    DeviceLike,
    Placement,
    cuda_obstacle,
    driver_cuda_version,
    resolve_device,
)

# Each task on a cluster sends the graph to its GPU anew, and needs many sources to fill it.
_MOST_TASKS, _FEWEST_SOURCES = 256, 1024


def is_gpu(device: torch.device) -> bool:
    return device.type == "cuda"


def sweeps_on_gpu(device: torch.device, client: Any) -> bool:
    """Whether the sweep goes to a GPU. A machine that has none to put its model on still uses those of its workers."""
    if client is None or is_gpu(device) or driver_cuda_version():
        return is_gpu(device)
    return any(ask_workers(client, driver_cuda_version))


def gpu_obstacle(engine: str, device: DeviceLike = "cuda") -> str | None:
    """Why the engine "sweep" or "cugraph" cannot run on that GPU, and the cure. None if it can.

    A device that is no GPU stands for the current GPU.
    """
    named = torch.device("cuda" if device == "auto" else device)
    # cuGraph crashes if it is tried with no GPU.
    if obstacle := cuda_obstacle(named.index if is_gpu(named) else None):
        return obstacle
    if engine == "sweep":
        return library_obstacle("CuPy", try_launch, gpu_for(named))
    if sys.platform != "linux":
        return "cuGraph runs only on Linux; on Windows, use WSL2 (docs/install.md)"
    return library_obstacle("cuGraph", try_cugraph, gpu_for(named))


def gpu_for(device: torch.device) -> torch.device:
    return resolve_device(device if is_gpu(device) else "cuda")


def sweep_on_workers(
    client: Any, hierarchy: ShortcutHierarchy, layout: SweepArrays, sources: range, *, automatic: bool
) -> tuple[Floats, str]:
    """The sum of `sweep_batch` over the sources, and the kinds of device on which the workers made it."""
    batches = cut_into(sources, max(_FEWEST_SOURCES, -(-len(sources) // _MOST_TASKS)))
    total = sum_on_cluster(client, _sweep_on_worker, (hierarchy, layout, automatic), batches)
    return total.sums, "+".join(sorted(total.devices))


@dataclass(frozen=True)
class _Part:
    sums: Floats
    devices: frozenset[str]

    def __add__(self, other: "_Part") -> "_Part":
        return _Part(self.sums + other.sums, self.devices | other.devices)


def _sweep_on_worker(shared: tuple[ShortcutHierarchy, SweepArrays, bool], batch: range) -> _Part:
    """A worker uses its own current GPU, whichever the client has."""
    hierarchy, layout, automatic = shared

    def add_up(device: torch.device) -> _Part:
        if device == CPU:
            return _Part(sweep_batch(hierarchy, batch), frozenset({"cpu"}))
        return _Part(CudaSweep(layout, device).add_up(batch), frozenset({"cuda"}))

    obstacle = gpu_obstacle("sweep")
    placement = _placement_of_worker(CPU if obstacle else gpu_for(CPU), automatic)
    if obstacle:
        placement.leave("Betweenness", obstacle)
    return placement.run("Betweenness", add_up)


@cache
def _placement_of_worker(device: torch.device, automatic: bool) -> Placement:
    """Kept, so that a worker gives each warning once."""
    return Placement(device, automatic)
