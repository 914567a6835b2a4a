import os
import re
from collections import Counter
from pathlib import Path

import pytest
import torch

import hon_gpu as hon
from hon_gpu.support.cuda_kernels import library_obstacle
from hon_gpu.support.device import cuda_obstacle, resolve_device
from tests.gpu import simulated_device
from tests.gpu.cupy_stand_in import StandInGpu

OPTIONAL = [
    "dask",
    "distributed",
    "h5py",
    "igraph",
    "infomap",
    "matsim",
    "networkit",
    "openpyxl",
    "osmium",
    "playwright",
    "pyogrio",
    "pyproj",
    "shapely",
    "websockets",
]
_OPTIONAL = re.compile(rf"ModuleNotFoundError: No module named '({'|'.join(OPTIONAL)})\b")
DEMO_TRIPS = Path(hon.__file__).parent / "demo" / "sioux_falls_simulated_trips.csv.gz"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _refuse_skip(item, (yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = yield
    # A plain GPU machine has only the core dependencies. No file with a GPU test imports another at its top.
    if report.failed and (missing := _OPTIONAL.search(str(report.longrepr))):
        report.outcome, report.longrepr = "skipped", (str(collector.path), 0, f"needs {missing[1]}, of the test extra")
    return _refuse_skip(collector, report)


def pytest_terminal_summary(terminalreporter):
    """A line for each reason, where `-rs` would print one for each test."""
    reasons = Counter(report.longrepr[2] for report in terminalreporter.stats.get("skipped", []))
    for reason, count in reasons.most_common():
        terminalreporter.write_line(f"{count} skipped: {reason.removeprefix('Skipped: ')}")


def _refuse_skip(node, report):
    """With HON_GPU_NO_SKIPS=1 a skip is a failure, unless the test needs a GPU or pathpyG."""
    excused = hasattr(report, "wasxfail") or any(map(node.get_closest_marker, ("gpu", "pathpyg")))
    if report.skipped and not excused and os.environ.get("HON_GPU_NO_SKIPS") == "1":
        report.outcome, report.longrepr = "failed", f"HON_GPU_NO_SKIPS=1 allows no skip. {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def data():
    """The folder of others' data, which is not part of the project."""
    folder = os.environ.get("HON_GPU_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs others' data: set HON_GPU_DATA to its folder")
    return Path(folder).resolve()


@pytest.fixture(params=["cpu", "sim", pytest.param("cuda", marks=pytest.mark.gpu)])
def device(request):
    """Runs a test once on every device."""
    return torch.device("cpu") if request.param == "cpu" else request.getfixturevalue(request.param)


@pytest.fixture
def sim(sim_gpu):
    """A device that computes on the CPU and keeps CUDA's rules."""
    return sim_gpu.device


@pytest.fixture
def sim_gpu(monkeypatch):
    """The state of that device, on which our own kernels run from their real source."""
    if torch.__version__ < "2.10":
        pytest.skip("the simulated device needs torch 2.10 or newer")
    simulated_device.reset()
    library_obstacle.cache_clear()
    return StandInGpu(simulated_device.simulated_device()).install(monkeypatch)


@pytest.fixture
def cuda():
    """The real GPU. Mark the test `gpu`."""
    if obstacle := cuda_obstacle():
        pytest.skip(f"needs a CUDA GPU: {obstacle}")
    return resolve_device("cuda")


@pytest.fixture(scope="session")
def sioux_trips():
    return hon.read_paths(DEMO_TRIPS)


@pytest.fixture(scope="session")
def sioux_model(sioux_trips):
    return hon.fit(sioux_trips, max_order=5, device="cpu")
