"""The passes on the simulated device, and on a real GPU where there is one."""

import logging
import sys

import numpy as np
import pytest
import torch

from hon_gpu.errors import LimitError
from hon_gpu.routing.solver import engines, pacing, walk_sums
from hon_gpu.routing.solver.cuda import layout, passes
from hon_gpu.routing.solver.walk_sums import WalkGraph
from hon_gpu.support.device import Placement
from tests.gpu.cupy_stand_in import assert_only_a_planted_bug_is_found
from tests.gpu.simulated_device import count_waits
from tests.routing.solver.reference import DenseSums, assert_like_dense, grid, random_case


@pytest.fixture(params=["sim", pytest.param("cuda", marks=pytest.mark.gpu)])
def device(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def every_job_is_large(monkeypatch):
    monkeypatch.setattr(pacing, "_SHORTEST_PASS", 0)
    monkeypatch.setattr(pacing, "_WORTH_MOVING", 0)
    monkeypatch.setattr(pacing, "_TRIAL_PASSES", 100)


@pytest.mark.parametrize("seed", [0, 1, 4, 9, 12])
def test_the_device_gives_the_dense_inverse(seed, device):
    edges, log_weights, ends, trips = random_case(seed)
    sums = WalkGraph(*edges).weigh(log_weights, device=device)
    assert_like_dense(sums, edges, log_weights, ends, trips)
    assert (sums.engine, sums.device) == ("cupy", str(device))


@pytest.mark.parametrize(("seed", "free"), [(8, 1), (11, 15_000), (15, 80_000)])
def test_little_memory_and_shared_rows_change_nothing(seed, free, device, monkeypatch):
    monkeypatch.setattr(passes, "_free_bytes", lambda device: free)
    monkeypatch.setattr(layout, "_MOST_TERMS", 3)
    edges, log_weights, ends, trips = random_case(seed)
    sums = WalkGraph(*edges).weigh(log_weights, device=device)
    assert_like_dense(sums, edges, log_weights, ends, trips)
    assert sums.engine == "cupy"


def test_labels_longer_than_a_tile(device):
    """In a clique, each vertex has all later ones as its hubs."""
    rng, size = np.random.default_rng(0), 140
    edges = (size, *np.nonzero(np.ones((size, size))))
    log_weights, ends = np.log(rng.random(size**2) / size), rng.integers(size, size=(2, 300))
    sums = WalkGraph(*edges).weigh(log_weights, device=device)
    assert sums.graph.pairs(*ends).common.max() > layout.LANES * layout.TILE
    assert_like_dense(sums, edges, log_weights, ends, rng.random(300))
    assert sums.engine == "cupy"


@pytest.mark.parametrize(
    ("sanitizers", "right", "wrong", "report"),
    [
        ("address,undefined", "if (row < 0) continue;", "", "heap-buffer-overflow"),
        ("thread", "{ atomicAdd(sum, x); }", "{ *sum += x; }", "data race"),
    ],
    ids=["address", "thread"],
)
def test_sanitizers_find_nothing_but_a_planted_bug(sanitizers, right, wrong, report, sim_gpu, tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "_MOST_TERMS", 3)
    edges, log_weights, ends, trips = random_case(3)
    assert passes.cupy_obstacle(sim_gpu.device) is None
    sim_gpu.recording, sim_gpu.launches = [], []
    sums = WalkGraph(*edges).weigh(log_weights, device=sim_gpu.device)
    sums.load(*ends[:, :12], trips[:12]), sums.expected(*ends[:, :12], np.ones((len(log_weights), 1)))
    assert {name for name, _ in sim_gpu.launches} == {"eliminate", "label", "meet", "pull", "restore"}
    assert_only_a_planted_bug_is_found(sim_gpu, passes.SOURCE, sanitizers, right, wrong, report, tmp_path)


def test_a_pass_takes_four_launches_a_depth(sim_gpu):
    edges, log_weights, ends, trips = random_case(13)
    graph = WalkGraph(*edges)
    graph.weigh(log_weights, device=sim_gpu.device).load(*ends, trips)
    assert 2 * graph.plan.height < len(sim_gpu.launches) <= 4 * graph.plan.height


@pytest.mark.parametrize("automatic", [False, True])
@pytest.mark.usefixtures("every_job_is_large")
def test_without_cupy_the_cpu_routes_with_one_warning(automatic, sim, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "cupy", None)
    (edges, log_weights, ends, trips), placement = random_case(4), Placement(sim, automatic)
    for _ in range(2):
        sums = WalkGraph(*edges).weigh(log_weights, device=placement)
        assert_like_dense(sums, edges, log_weights, ends, trips)
    assert sums.device == "cpu" and ["cupy is not installed" in line for line in caplog.messages] == [True]


def test_the_host_waits_once_to_weigh_and_once_to_load(sim, monkeypatch):
    monkeypatch.setattr(passes, "_free_bytes", lambda device: 20_000)
    edges, log_weights, ends, trips = random_case(13)
    with count_waits() as weighing:
        sums = WalkGraph(*edges).weigh(log_weights, device=sim)
    with count_waits() as loading:
        sums.load(*ends, trips)
    assert weighing["waits"] == loading["waits"] == 1
    assert loading["values"] == len(trips) + len(log_weights)


def test_pairs_beyond_float64_go_to_the_cpu_with_one_warning(device, caplog):
    size, tail, head = grid(12)
    ends, log_weights = (np.zeros(size, np.int64), np.arange(size)), np.full(len(tail), -40.0)
    sums, on_cpu = (WalkGraph(size, tail, head).weigh(log_weights, device=where) for where in (device, None))
    for _ in range(2):
        for found, expected in zip(sums.load(*ends, np.ones(size)), on_cpu.load(*ends, np.ones(size)), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-14)
    assert sums.engine == "cupy + numba"
    assert ["beyond the range of float64" in record.message for record in caplog.records] == [True]


def test_divergence_and_huge_sums_are_left_to_the_cpu(device):
    edges, log_weights, ends, trips = random_case(9)
    graph, critical = WalkGraph(*edges), log_weights - np.log(DenseSums(*edges, log_weights).radius)
    assert graph.weigh(critical + 1e-6, device=device) is graph.weigh(critical + 3, device=device) is None
    assert_like_dense(graph.weigh(critical - 1e-4, device=device), edges, critical - 1e-4, ends, trips)
    potential = 900 * np.random.default_rng(0).random(edges[0])
    sums = graph.weigh(log_weights + potential[edges[2]] - potential[edges[1]], device=device)
    assert_like_dense(sums, edges, log_weights, ends, trips, potential)
    assert (sums.engine, sums.device) == ("numba", "cpu")


def test_under_auto_a_small_job_never_touches_the_device(sim, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "hon_gpu")
    monkeypatch.delattr(walk_sums, "Resident")
    monkeypatch.delattr(walk_sums, "cupy_obstacle")
    edges, log_weights, ends, trips = random_case(5)
    sums = WalkGraph(*edges).weigh(log_weights, device=Placement(sim, automatic=True))
    assert_like_dense(sums, edges, log_weights, ends, trips)
    assert sums.device == "cpu" and caplog.text.count("too small to gain from a GPU") == 1


@pytest.mark.parametrize(
    ("shortest", "on_gpu", "expected"),
    [(0.5, [9, 2, 0.5, 9, 9], "ccggggg"), (0.5, [9, 2, 1.5], "ccgggcc"), (2, [], "ccccccc")],
    ids=["faster", "slower", "too short"],
)
def test_under_auto_short_passes_add_up_and_are_their_own_trials(shortest, on_gpu, expected, sim, monkeypatch):
    edges, log_weights, ends, trips = random_case(5)
    graph, placement, clock, used = WalkGraph(*edges), Placement(sim, automatic=True), [0.0], []

    def answer(engine, *arguments):
        used.append("g" if isinstance(engine, engines.Gpu) else "c")
        clock[0] += on_gpu[used.count("g") - 1] if used[-1] == "g" else 1
        return engines.answer(engine, *arguments)

    monkeypatch.setattr(walk_sums, "answer", answer)
    monkeypatch.setattr(walk_sums, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(pacing, "_SHORTEST_PASS", shortest * graph.seconds(*ends))
    monkeypatch.setattr(pacing, "_WORTH_MOVING", 2.5 * graph.seconds(*ends))
    volumes = trips @ DenseSums(*edges, log_weights).traversals(*ends)
    for _ in expected:
        np.testing.assert_allclose(graph.weigh(log_weights, device=placement).load(*ends, trips)[1], volumes)
    assert "".join(used) == expected


@pytest.mark.parametrize("step", [(engines, "DeviceTree"), (passes, "DeviceFactors"), (passes, "run_pass")])
@pytest.mark.parametrize("raced", [False, True])
@pytest.mark.usefixtures("every_job_is_large")
def test_running_out_of_memory(step, raced, sim, monkeypatch, caplog):
    def fail(*arguments):
        raise torch.OutOfMemoryError("CUDA out of memory")

    monkeypatch.setattr(*step, fail)
    edges, log_weights, ends, trips = random_case(5)
    with pytest.raises(LimitError, match="use device 'auto' or 'cpu'"):
        WalkGraph(*edges).weigh(log_weights, device=sim).load(*ends, trips)

    graph, placement = WalkGraph(*edges), Placement(sim, automatic=True)
    graph.pacing.on_gpu = raced
    for _ in range(2):
        sums = graph.weigh(log_weights, device=placement)
        assert_like_dense(sums, edges, log_weights, ends, trips)
        assert sums.device == "cpu" and not graph._residents
    warnings = [record.message for record in caplog.records if record.levelno >= logging.WARNING]
    assert len(warnings) == 1 and "too little free memory" in warnings[0]
