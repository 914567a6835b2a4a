import sys
from importlib.util import find_spec

import pytest
import torch

from hon_gpu.analytics.betweenness.cuda import dispatch as betweenness_gpu
from hon_gpu.analytics.betweenness.cuda.sweep import SOURCE
from hon_gpu.support.cuda_kernels import library_obstacle
from tests.gpu.cugraph_stand_in import pylibcugraph
from tests.gpu.cupy_stand_in import host_library

ON_BOTH = ["stand-in", pytest.param("cuda", marks=pytest.mark.gpu)]


@pytest.fixture(autouse=True)
def _forget_obstacles():
    for remembered in (library_obstacle, betweenness_gpu._placement_of_worker):
        remembered.cache_clear()
    yield
    library_obstacle.cache_clear()


@pytest.fixture
def stand_in(sim_gpu, monkeypatch):
    host_library(SOURCE)
    return install_stand_in(sim_gpu, monkeypatch)


def install_stand_in(gpu, monkeypatch):
    """Make the simulated device the machine's GPU, with a stand-in for cuGraph."""
    monkeypatch.setitem(sys.modules, "pylibcugraph", pylibcugraph(gpu))
    monkeypatch.setattr(betweenness_gpu, "is_gpu", lambda device: device.type == "sim")
    monkeypatch.setattr(betweenness_gpu, "cuda_obstacle", lambda index: None)
    monkeypatch.setattr(betweenness_gpu, "resolve_device", lambda device: gpu.device)
    return gpu


@pytest.fixture(params=ON_BOTH)
def sweep_gpu(request):
    """A device that runs the CUDA sweep: the stand-in, and the real GPU."""
    return _gpu_with(request, "cupy")


@pytest.fixture(params=ON_BOTH)
def cugraph_gpu(request):
    """A device that runs cuGraph: the stand-in, and the real GPU."""
    return _gpu_with(request, "pylibcugraph")


def _gpu_with(request, library) -> torch.device:
    if request.param == "stand-in":
        return request.getfixturevalue("stand_in").device
    device = request.getfixturevalue("cuda")
    # A library that is installed and does not work must fail the test.
    if find_spec(library) is None:
        pytest.skip(f"needs {library}")
    return device


@pytest.fixture(params=["sim", pytest.param("cuda", marks=pytest.mark.gpu)])
def other_device(request):
    """Each device but the CPU."""
    return request.getfixturevalue(request.param)
