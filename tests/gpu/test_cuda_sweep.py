"""The CUDA sweep, through the product's own launch and batching code: on the host, and on a GPU if there is one."""

import itertools
from contextlib import nullcontext

import pytest
import torch

import hon_gpu as hon
from hon_gpu.analytics.betweenness import engines
from hon_gpu.analytics.betweenness.cuda import dispatch as betweenness_gpu
from hon_gpu.analytics.betweenness.cuda import sweep as cuda_sweep
from tests.analytics.betweenness.test_betweenness import road_rows
from tests.gpu.cupy_stand_in import assert_only_a_planted_bug_is_found
from tests.gpu.graphs import assert_like_cpu, diamonds, grid
from tests.gpu.simulated_device import count_waits
from tests.helpers import fit, random_rows, to_paths


def lanes_of_batches(stand_in):
    return [lanes for name, (_, _, lanes) in stand_in.launches if name == "accumulate"]


def limit_memory(monkeypatch, most_lanes):
    """Make every table of more lanes fail, as if another process had taken the memory."""
    empty = torch.empty

    def scarce(size, **options):
        if isinstance(size, tuple) and len(size) == 2 and size[0] * cuda_sweep.LANES > most_lanes:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return empty(size, **options)

    monkeypatch.setattr(torch, "empty", scarce)


@pytest.mark.parametrize("make_rows", [random_rows, road_rows])
@pytest.mark.parametrize(("weighted", "pairs"), list(itertools.product([True, False], ["nodes", "states"])))
def test_random_trips_equal_the_cpu(make_rows, weighted, pairs, sweep_gpu):
    for seed in range(24):
        model = hon.fit(to_paths(make_rows(seed)), max_order=1 + seed % 3, device="cpu")
        samples = None if seed % 4 else 3
        assert_like_cpu(model, sweep_gpu, "sweep", weighted=weighted, pairs=pairs, projection=None, samples=samples)


@pytest.mark.parametrize(("weighted", "pairs"), [(True, "nodes"), (False, "states")])
def test_sioux_falls_at_order_3_equals_the_cpu(sioux_model, weighted, pairs, sweep_gpu):
    options = {"order": 3, "weighted": weighted, "pairs": pairs, "samples": 250 if weighted else None}
    result = hon.link_betweenness(sioux_model.to(sweep_gpu), **options)
    assert (result.attrs["engine"], result.attrs["device"]) == ("sweep", str(sweep_gpu))
    assert result.to_numpy() == pytest.approx(hon.link_betweenness(sioux_model, **options), rel=1e-11, abs=0)


@pytest.mark.gpu
@pytest.mark.parametrize("sweep_gpu", ["cuda"], indirect=True)
@pytest.mark.parametrize("order", range(1, 6))
def test_every_job_on_sioux_falls_equals_the_cpu(sioux_model, order, sweep_gpu):
    for weighted, pairs in itertools.product([True, False], ["nodes", "states"]):
        assert_like_cpu(sioux_model, sweep_gpu, "sweep", order=order, weighted=weighted, pairs=pairs)


def test_equal_fractions_tie(sweep_gpu):
    scores = hon.betweenness(fit("sat sax×2 sbt sby×5", 1, sweep_gpu), engine="sweep")
    assert (scores["a"], scores["b"]) == (1.5, 1.5)


@pytest.mark.parametrize("text", ["a", "aa", "ab", "a b c"])
def test_layers_with_nothing_to_route(text, sweep_gpu):
    for pairs in ("nodes", "states"):
        assert_like_cpu(fit(text, 3), sweep_gpu, "sweep", pairs=pairs)


def test_route_counts_past_64_bits_are_right(sweep_gpu):
    assert_like_cpu(diamonds(100), sweep_gpu, "sweep")


def test_route_counts_past_float64_are_an_error(sweep_gpu):
    with pytest.raises(hon.LimitError, match="equally good routes"):
        hon.betweenness(diamonds(1100).to(sweep_gpu), engine="sweep", samples=200)


def test_the_size_of_batches_changes_no_bit(sweep_gpu, monkeypatch):
    sums, add_up = [], cuda_sweep.CudaSweep.add_up

    def keep(*arguments):
        sums.append(add_up(*arguments))
        return sums[-1]

    monkeypatch.setattr(cuda_sweep.CudaSweep, "add_up", keep)
    for most_lanes in (1000, 50, 16):
        limit_memory(monkeypatch, most_lanes)
        hon.betweenness(grid(11).to(sweep_gpu), engine="sweep")
    assert sums[0].tobytes() == sums[1].tobytes() == sums[2].tobytes()


def test_batches_fit_the_free_memory(stand_in):
    # The tables have two rows a vertex, and 16 bytes a cell.
    stand_in.free_bytes = 2 * 121 * 16 * 60
    hon.betweenness(grid(11).to(stand_in.device), engine="sweep")
    assert lanes_of_batches(stand_in) == [32, 32, 32, 25]


@pytest.mark.parametrize(("samples", "lanes"), [(64, [128]), (100, [6 * 16 + 2 * 16]), (3, [32])])
def test_the_groups_of_a_sample_run_side_by_side(samples, lanes, stand_in):
    found = hon.betweenness(grid(11).to(stand_in.device), engine="sweep", samples=samples)
    expected = hon.betweenness(grid(11), engine="brandes", samples=samples)
    assert found.to_numpy() == pytest.approx(expected.to_numpy())
    assert found.attrs["relative_error"] == pytest.approx(expected.attrs["relative_error"])
    assert lanes_of_batches(stand_in) == lanes


def test_a_group_of_a_sample_may_span_batches(sweep_gpu, monkeypatch):
    limit_memory(monkeypatch, 48)
    assert_like_cpu(grid(13), sweep_gpu, "sweep", samples=160)


def test_batches_fit_the_card(stand_in, monkeypatch):
    monkeypatch.setattr(cuda_sweep, "_GROUPS_PER_MULTIPROCESSOR", 2)
    stand_in.multiprocessors = 3
    hon.betweenness(grid(11).to(stand_in.device), engine="sweep")
    assert lanes_of_batches(stand_in) == [96, 25]


def test_the_batch_is_halved_until_it_fits(stand_in, monkeypatch):
    limit_memory(monkeypatch, 40)
    hon.betweenness(grid(11).to(stand_in.device), engine="sweep")
    assert lanes_of_batches(stand_in) == [32, 32, 32, 25]


def test_a_full_gpu_leaves_the_job_to_the_cpu_only_under_auto(sweep_gpu, monkeypatch, caplog):
    limit_memory(monkeypatch, 0)
    monkeypatch.setattr("hon_gpu.support.device.SMALL_JOB_SECONDS", 0)
    assert_like_cpu(grid(5), sweep_gpu, "sweep", takes=("sweep", "cpu"), automatic=True)
    assert len(caplog.messages) == 1 and "too little free memory" in caplog.text
    with pytest.raises(hon.LimitError, match="use device 'auto' or 'cpu'"):
        hon.betweenness(grid(5).to(sweep_gpu))


def test_a_batch_makes_four_launches_and_reads_back_one_number(stand_in):
    waits = []
    for stand_in.free_bytes in (2**28, 0):
        with count_waits() as counted:
            hon.betweenness(grid(11).to(stand_in.device), engine="sweep")
        waits.append(counted)
    assert len(lanes_of_batches(stand_in)) == 1 + 8
    assert len(stand_in.launches) == 1 + 4 * (1 + 8)
    assert waits[1] - waits[0] == {"waits": 7, "_local_scalar_dense": 7}


def test_progress_and_ctrl_c_between_batches(stand_in, monkeypatch):
    done = []

    def advance(amount):
        done.append(round(amount))
        if len(done) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(engines, "task", lambda *labels: nullcontext(advance))
    stand_in.free_bytes = 0
    with pytest.raises(KeyboardInterrupt):
        hon.betweenness(grid(11).to(stand_in.device), engine="sweep")
    assert done == [0, 16, 16] and lanes_of_batches(stand_in) == [16, 16, 16]
    assert_like_cpu(grid(5), stand_in.device, "sweep")


def test_dask_workers_sweep_their_batches_on_the_gpu(sweep_gpu, monkeypatch):
    monkeypatch.setattr(betweenness_gpu, "_FEWEST_SOURCES", 25)
    with local_client() as client:
        result = hon.betweenness(grid(11).to(sweep_gpu), engine="sweep", client=client)
    assert result.attrs == {"engine": "sweep", "device": "cuda"}
    assert result.to_numpy() == pytest.approx(hon.betweenness(grid(11)), rel=1e-11)


def test_dask_workers_without_a_gpu_use_the_cpu(stand_in, monkeypatch, caplog):
    monkeypatch.setattr(betweenness_gpu, "_FEWEST_SOURCES", 25)
    answers = itertools.cycle([None, "no NVIDIA driver was found"])
    monkeypatch.setattr(betweenness_gpu, "cuda_obstacle", lambda index: next(answers))
    with local_client() as client:
        result = hon.betweenness(grid(11).to(stand_in.device), engine="sweep", client=client)
    assert result.attrs == {"engine": "sweep", "device": "cpu+cuda"}
    assert result.to_numpy() == pytest.approx(hon.betweenness(grid(11)), rel=1e-11)
    assert "Some Dask workers ran betweenness on the CPU" in caplog.text


@pytest.mark.parametrize(
    ("here", "there", "used"), [(None, (13, 0), "cuda"), (None, None, "cpu"), ((13, 0), (13, 0), "cpu")]
)
def test_a_client_with_no_gpu_uses_those_of_its_workers(here, there, used, stand_in, monkeypatch):
    monkeypatch.setattr(betweenness_gpu, "driver_cuda_version", lambda: here)
    monkeypatch.setattr(betweenness_gpu, "ask_workers", lambda client, question: [None, there])
    with local_client() as client:
        result = hon.betweenness(grid(5), engine="sweep", client=client)
    assert result.attrs == {"engine": "sweep", "device": used}
    assert result.to_numpy() == pytest.approx(hon.betweenness(grid(5)), rel=1e-11)


def local_client():
    """Workers in this process, which therefore share its stand-ins."""
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return pytest.importorskip("distributed").Client(processes=False, n_workers=1, threads_per_worker=2, **loopback)


@pytest.mark.parametrize(
    ("sanitizers", "right", "wrong", "report"),
    [
        ("address,undefined", "if (before < 0) continue;", "", "heap-buffer-overflow"),
        ("thread", "__syncthreads();  // The counts of this depth are ready.", "", "data race"),
    ],
    ids=["address", "thread"],
)
def test_sanitizers_find_nothing_but_a_planted_bug(sanitizers, right, wrong, report, stand_in, tmp_path):
    assert betweenness_gpu.gpu_obstacle("sweep") is None
    stand_in.recording, stand_in.launches = [], []
    # Between them these have wide and narrow depths, a group that is not full, unreached rows and exclusions.
    hon.betweenness(grid(5).to(stand_in.device), engine="sweep")
    hon.betweenness(hon.fit(to_paths(road_rows(0)), max_order=2, device=stand_in.device), pairs="states")
    assert_only_a_planted_bug_is_found(stand_in, cuda_sweep.SOURCE, sanitizers, right, wrong, report, tmp_path)


def test_a_missing_barrier_gives_wrong_sums_on_the_host(stand_in, monkeypatch):
    pieces = cuda_sweep.SOURCE.split("__syncthreads();  //")
    assert len(pieces) == 5
    model = grid(6)
    expected = hon.link_betweenness(model)
    assert hon.link_betweenness(model.to(stand_in.device)).to_numpy() == pytest.approx(expected)
    source = "__syncthreads();  //".join(pieces[:3]) + "//" + "__syncthreads();  //".join(pieces[3:])
    monkeypatch.setattr(cuda_sweep, "SOURCE", source)
    assert hon.link_betweenness(model.to(stand_in.device)).to_numpy() != pytest.approx(expected)
