"""Count what each job would ask of a GPU, on the simulated device: launches, waits of the host, and bytes.

    python -m tests.gpu.traffic jobs [TRIPS [NETWORK]]
    python -m tests.gpu.traffic sweep MODEL.hon
    python -m tests.gpu.traffic route CHOICE.hon

A torch operation counts as one launch that moves each of its tensors once, or the rows that it fills. Our own kernels
run on the host, where every load and store of every thread is counted. No cache is credited. The card has 26
multiprocessors and 5.5 GiB free, like an RTX A2000. The sweep runs a few groups of sources from all over, and its
counts are scaled up to all.
"""

import ctypes
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import contextmanager
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import torch

import hon_gpu as hon
from benchmarks.gpu import jobs_on
from hon_gpu.analytics.betweenness.cuda.sweep import SOURCE, CudaSweep, lay_out
from hon_gpu.analytics.betweenness.scores import BetweennessJob
from hon_gpu.demo import DEMO_TRIPS
from hon_gpu.routing.choice.route_choice import facts_of
from hon_gpu.routing.solver.cuda.passes import cupy_obstacle
from hon_gpu.support.cuda_kernels import LANES, launcher
from tests.gpu import cupy_stand_in, simulated_device
from tests.gpu.conftest import install_stand_in

GROUPS = 4


@cache
def counting_library(source):
    with tempfile.TemporaryDirectory() as folder:
        flags = ("-O2", "-fPIC", "-c", "-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0")
        kernels = cupy_stand_in.compile_for_host(source, Path(folder) / "kernels.o", *flags)
        hooks, target = Path(__file__).with_name("count_bytes.cpp"), Path(folder) / "counting.so"
        subprocess.run(["g++", "-O2", "-shared", "-fPIC", "-w", kernels, hooks, "-o", target], check=True)
        library = ctypes.CDLL(target)
    library.parameters.restype = ctypes.c_char_p
    return library


@contextmanager
def counted(gpu, monkeypatch):
    """Yield a Counter of "launches", "bytes" and "waits", which is complete once the block ends."""
    totals, compute, synchronisations = Counter(), simulated_device._compute, gpu.synchronisations

    def operation(function, name, args, kwargs):
        result = compute(function, name, args, kwargs)
        if name == "index_fill_":
            totals.update(launches=1, bytes=args[2].nbytes + len(args[2]) * args[0][:1].nbytes)
        elif not function.is_view and name not in ("empty", "new_empty", "empty_like", "_local_scalar_dense"):
            tensors = {id(part): part for part in simulated_device._tensors([args, list(kwargs.values()), result])}
            totals.update(launches=1, bytes=sum(map(_bytes_of, tensors.values())))
        return result

    def run(library, name, blocks, threads, values):
        tensors = [value for value in values if isinstance(value, torch.Tensor)]
        rows = np.int64([[tensor.data_ptr(), tensor.data_ptr() + tensor.nbytes, 0] for tensor in tensors])
        library.watch(ctypes.c_void_p(rows.ctypes.data), ctypes.c_int64(len(rows)))
        real_run(library, name, blocks, threads, values)
        library.watch(None, ctypes.c_int64(0))
        totals.update(launches=1, bytes=int(rows[:, 2].sum()))

    real_run = gpu.run
    with monkeypatch.context() as patch, simulated_device.count_waits() as waits:
        patch.setattr(simulated_device, "_compute", operation)
        patch.setattr(gpu, "run", run)
        yield totals
    totals.update(waits=waits["waits"] + gpu.synchronisations - synchronisations)


def _bytes_of(tensor):
    if tensor.layout == torch.sparse_csr:
        return tensor.values().nbytes + tensor.col_indices().nbytes + tensor.crow_indices().nbytes
    return tensor.nbytes if tensor.layout == torch.strided else tensor._values().nbytes + tensor._indices().nbytes


def stand_in_card():
    monkeypatch, device = pytest.MonkeyPatch(), simulated_device.simulated_device()
    monkeypatch.setattr(cupy_stand_in, "host_library", counting_library)
    gpu = install_stand_in(cupy_stand_in.StandInGpu(device).install(monkeypatch), monkeypatch)
    gpu.free_bytes, gpu.multiprocessors = 11 * 2**29, 26
    print(f"{'Job':50}{'Launches':>10}{'Waits':>8}{'MB':>14}")
    return gpu, monkeypatch


def show(name, launches, waits, moved):
    print(f"{name:50}{launches:10,}{waits:8,}{moved / 1e6:14,.1f}", flush=True)


def jobs(trips=DEMO_TRIPS, network=None):
    gpu, monkeypatch = stand_in_card()
    paths = hon.read_paths(trips, network=network and hon.read_network(network))
    model = hon.fit(paths, max_order=5, device="cpu")
    for name, job in jobs_on(paths, routes=network is not None).items():
        if not name.startswith("Betweenness"):
            on_device = model.to(gpu.device)
            with counted(gpu, monkeypatch) as totals:
                job(on_device)
            show(name, totals["launches"], totals["waits"], totals["bytes"])


def sweep(*files):
    gpu, monkeypatch = stand_in_card()
    for file, (weighted, pairs) in product(files, [(True, "nodes"), (False, "states")]):
        model = hon.load(file, device="cpu")
        solver = BetweennessJob(model, weighted=weighted, pairs=pairs, engine="sweep").solver
        solver.prepare()
        hierarchy, _ = solver._contracted
        on_device, count = CudaSweep(lay_out(hierarchy), gpu.device), len(hierarchy.demand.source)
        batches, moved = -(-count // on_device.batch_size()), 0
        sums = torch.zeros(on_device.arcs + count, dtype=torch.float64, device=gpu.device)
        for place in (np.arange(GROUPS) + 0.5) / GROUPS:
            start = int(place * count) // LANES * LANES
            with launcher(SOURCE, gpu.device) as launch, counted(gpu, monkeypatch) as totals:
                on_device._queue(range(count)[start : start + LANES], [range(count)], sums, launch)
            moved += totals["bytes"] * count / LANES / GROUPS
        # The sums are cleared once, and read once.
        show(
            f"{Path(file).name}, {weighted=}, {pairs=}",
            batches * totals["launches"] + 2,
            batches * totals["waits"] + 1,
            moved,
        )


def route(file):
    """One pass of a fitted route choice over its own demand, once the pairs are arranged."""
    gpu, monkeypatch = stand_in_card()
    facts = facts_of(hon.load(file, device="cpu"))
    graph, utility, journeys = facts.routes.graph, facts.routes.utility, facts.journeys
    ends, trips = facts.ends(*journeys[["origin", "destination"]].to_numpy().T), journeys["trips"].to_numpy()
    assert cupy_obstacle(gpu.device) is None
    graph.walks.resident(gpu.device).pairs(graph.walks.pairs(*ends))
    with counted(gpu, monkeypatch) as weighing:
        sums = graph.walks.weigh(utility, device=gpu.device)
    with counted(gpu, monkeypatch) as loading:
        volumes = sums.load(*ends, trips)[1]
    np.testing.assert_allclose(volumes, facts.sums().load(*ends, trips)[1], rtol=1e-9, atol=1e-12)
    for name, totals in {
        "Factorising": weighing,
        "Loading": loading,
        f"Both, by {sums.engine}": weighing + loading,
    }.items():
        show(name, totals["launches"], totals["waits"], totals["bytes"])


if __name__ == "__main__":
    {"jobs": jobs, "sweep": sweep, "route": route}[sys.argv[1]](*sys.argv[2:])
