"""Two worker processes on loopback give what this process gives alone."""

import json
import os
import socket
import sys
import time
from collections import Counter
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from benchmarks.towns import town
from hon_gpu.model import streaming
from hon_gpu.routing.solver.walk_sums import WalkGraph
from hon_gpu.support import cluster
from hon_gpu.support import device as devices
from hon_gpu.workflows.halves import count_halves
from tests.helpers import fit, run_cli, trips
from tests.model.same_model import assert_same_halves, assert_same_model
from tests.model.trip_files import random_trips, write_days
from tests.routing.solver.reference import assert_like_dense, random_case

dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")

TABLE = random_trips(150)
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def _cluster():
    # Dask would give a killed worker up for good if it were not back within 15 s.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.Client(n_workers=2, threads_per_worker=1, set_as_default=False, **LOOPBACK) as client,
    ):
        yield client


@pytest.fixture
def client(_cluster, monkeypatch):
    monkeypatch.setattr(streaming, "PIECE_ROWS", 10)
    _cluster.wait_for_workers(2, timeout=120)
    return _cluster


@pytest.fixture
def days(tmp_path):
    write_days(TABLE, tmp_path / "days")
    return tmp_path / "days"


class Assassin(distributed.WorkerPlugin):
    """Ends the first worker to finish a second piece. What it holds by then is lost."""

    name = "assassin"

    def __init__(self, death_notice):
        self.death_notice, self.finished = death_notice, 0

    def transition(self, key, start, finish, **details):
        if str(key).startswith("hon-part") and (start, finish) == ("executing", "memory"):
            self.finished += 1
            if self.finished == 2:
                try:
                    self.death_notice.touch(exist_ok=False)
                except FileExistsError:
                    return
                os._exit(1)


@pytest.fixture
def killing_a_worker(client, tmp_path):
    def run(job):
        notice = tmp_path / "death notice"
        client.register_plugin(Assassin(notice))
        try:
            result = job()
        finally:
            client.unregister_worker_plugin(Assassin.name)
        assert notice.exists()
        notice.unlink()
        return result

    return run


@pytest.fixture
def closed_port():
    """An address that is ours, and at which nothing listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved, f"tcp://127.0.0.1:{reserved.getsockname()[1]}"


def test_the_model_equals_the_local_one(client, days):
    model, local = (hon.fit(days, max_order=3, client=where) for where in (client, None))
    assert_same_model(model, local)
    assert model.account == local.account


def test_the_model_survives_a_killed_worker(client, days, killing_a_worker):
    model = killing_a_worker(lambda: hon.fit(days, max_order=3, client=client))
    assert_same_model(model, hon.fit(TABLE, max_order=3))
    assert (model.account.trips, model.num_trips) == (len(TABLE), TABLE["weight"].sum())


@pytest.mark.parametrize("persons", [False, True])
def test_the_halves_equal_the_local_ones(client, persons, tmp_path):
    files = write_days(random_trips(150, persons=persons), tmp_path)
    halves, local = (count_halves(files, max_order=2, seed=1, client=where) for where in (client, None))
    assert_same_halves(halves, local)
    assert halves.model.account == local.model.account


def test_links_are_placed_on_the_network_by_the_workers(client, tmp_path, monkeypatch):
    (tmp_path / "edges.csv").write_text("id,n_id,source,target\n1,x,a,b\n2,y,b,c\n3,z,c,a\n")
    for name, route in (("one.csv", "x y"), ("two.csv", "y z x")):
        (tmp_path / name).write_text(f"edges\n{route}\n")
    monkeypatch.chdir(tmp_path)
    model = hon.fit(["one.csv", "two.csv"], max_order=2, network=hon.read_network("edges.csv"), client=client)
    assert_same_model(model, hon.fit(["one.csv", "two.csv"], max_order=2, network=hon.read_network("edges.csv")))
    assert model.layer(2).to_networkx().edges == fit("abc bcab").layer(2).to_networkx().edges
    assert model.network.links["id"].tolist() == ["x", "y", "z"]


@pytest.mark.parametrize("engine", ["sweep", "brandes"])
def test_betweenness_equals_the_local_one(client, sioux_model, engine):
    for function in (hon.betweenness, hon.link_betweenness):
        shared, local = (function(sioux_model, order=2, engine=engine, client=where) for where in (client, None))
        pd.testing.assert_series_equal(shared, local, rtol=1e-11, atol=0)
        assert shared.attrs["engine"] == engine


def test_betweenness_survives_a_killed_worker(client, sioux_model, killing_a_worker):
    options = {"order": 3, "pairs": "states"}
    shared = killing_a_worker(lambda: hon.betweenness(sioux_model, client=client, **options))
    pd.testing.assert_series_equal(shared, hon.betweenness(sioux_model, **options), rtol=1e-11, atol=0)


@pytest.mark.parametrize("spread", [0, 5000])
def test_sums_over_walks_equal_the_dense_inverse(client, spread):
    edges, log_weights, ends, demand = random_case(13)
    potential = spread * np.random.default_rng(0).random(edges[0])
    sums = WalkGraph(*edges).weigh(log_weights + potential[edges[2]] - potential[edges[1]], client=client)
    assert_like_dense(sums, edges, log_weights, ends, demand, potential)
    assert (sums.engine, sums.device) == ("numba", "cpu")


def test_sums_over_walks_survive_a_killed_worker(client, killing_a_worker):
    edges, log_weights, ends, demand = random_case(13)
    shared, local = (WalkGraph(*edges).weigh(log_weights, client=where) for where in (client, None))
    found = killing_a_worker(lambda: shared.load(*ends, demand))
    for part, expected in zip(found, local.load(*ends, demand), strict=True):
        np.testing.assert_allclose(part, expected, rtol=1e-12)


def test_a_fit_and_a_closure_survive_a_killed_worker(client, killing_a_worker, tmp_path):
    model = town(5, 300, tmp_path).new_model(2)
    options = {"features": ["time"], "effects": False}
    choice = hon.fit_route_choice(model, **options)
    shared = killing_a_worker(lambda: hon.fit_route_choice(model, client=client, **options))
    pd.testing.assert_frame_equal(shared.coefficients, choice.coefficients, rtol=1e-5)

    closed = [hon.flows(choice, model).links.idxmax()]
    client.wait_for_workers(2, timeout=120)
    found = killing_a_worker(lambda: hon.flows(choice, model, closed=closed, client=client))
    pd.testing.assert_series_equal(found.link_change, hon.flows(choice, model, closed=closed).link_change, atol=1e-9)


def test_each_batch_is_added_once_and_in_order_and_reported(client, monkeypatch):
    reported = []
    monkeypatch.setattr(cluster, "task", lambda *labels: nullcontext(reported.append))
    batches = [list(range(start, min(start + 3, 100))) for start in range(0, 100, 3)]
    total = cluster.sum_on_cluster(client, lambda shift, batch: [shift + item for item in batch], 1, batches)
    assert total == list(range(1, 101))
    assert Counter(reported) == {3: 33, 1: 1}


def test_a_failure_clears_the_cluster_and_leaves_the_client_usable(client):
    def work(bad, batch):
        if batch == bad:
            raise hon.InputError("a bad batch")
        return batch

    batches, errors = [[number] for number in range(20)], []
    for bad in batches:
        with pytest.raises(hon.InputError, match="a bad batch") as error:
            cluster.sum_on_cluster(client, work, bad, batches)
        # A notebook keeps the traceback too, and with it every future.
        errors.append(error)
    assert cluster.sum_on_cluster(client, work, None, batches) == list(range(20))
    for _ in range(600):
        if not client.cluster.scheduler.tasks:
            break
        time.sleep(0.1)
    assert not client.cluster.scheduler.tasks


def test_workers_are_profiled_only_where_that_cannot_deadlock_them(client):
    used = cluster.sum_on_cluster(client, lambda shared, batch: [distributed.get_worker().address], None, [[1], [2]])
    profiled = client.run(lambda dask_worker: dask_worker.periodic_callbacks["profile"].is_running(), workers=used)
    assert profiled == dict.fromkeys(used, sys.version_info >= (3, 12))


def note_choices_of_device():
    best = devices._best_device

    def noting():
        noting.calls += 1
        return best()

    noting.calls, noting.best = 0, best
    devices._best_device = noting


def count_choices_of_device():
    noting, devices._best_device = devices._best_device, devices._best_device.best
    return noting.calls


def test_each_worker_chooses_its_own_device(client, days):
    for device, choices in (("auto", 9), ("cpu", 0)):
        client.run(note_choices_of_device)
        hon.fit(days, max_order=1, device=device, client=client)
        # The folder has three text files, and two Parquet files of three row groups.
        assert sum(client.run(count_choices_of_device).values()) == choices
    with pytest.raises(hon.InputError, match="'cuda:99' cannot be used"):
        hon.fit(days, device="cuda:99", client=client)


def test_trips_in_memory_are_counted_here(client):
    assert_same_model(hon.fit(trips("abc×2"), max_order=2, client=client), fit("abc×2"))


def test_a_worker_with_another_version_is_refused(client, days, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "0.0.0")
    with pytest.raises(hon.InputError, match="install the same on all"):
        hon.fit(days, client=client)


def test_a_file_that_a_worker_cannot_see_is_named(client, days):
    stream = streaming.TripStream(days, 1, None, "cpu", None, client)
    (days / "day2.csv.gz").unlink()
    with pytest.raises(hon.InputError, match=r"worker cannot see .*day2\.csv\.gz"):
        stream.sum_over(lambda job, piece: len(list(job.read_piece(piece))), stream.pieces)


def test_a_bad_file_among_many_fails_the_command_and_leaves_no_model(client, days, tmp_path, capsys):
    (days / "day3b.csv").write_text("path,weight\na b,1\nb c,-1\n")
    out = tmp_path / "models" / "city.hon"
    status, _, err = run_cli(capsys, "fit", days, "--scheduler", client.scheduler.address, "--out", out)
    assert status == 2 and "day3b.csv" in err and "Traceback" not in err
    assert not out.parent.exists()


def test_the_commands_run_on_a_scheduler(client, days, tmp_path, capsys):
    scheduler = ("--scheduler", client.scheduler.address)
    assert run_cli(capsys, "fit", days, *scheduler, "--max-order", 2, "--out", tmp_path / "city.hon")[0] == 0
    assert_same_model(hon.load(tmp_path / "city.hon"), hon.fit(TABLE, max_order=2))

    shared, local = tmp_path / "shared", tmp_path / "local"
    analyze = ("analyze", days, "--max-order", 2, "--no-report", "--no-flows", "--out")
    assert run_cli(capsys, *analyze, shared, *scheduler)[0] == run_cli(capsys, *analyze, local)[0] == 0
    assert json.loads((shared / "summary.json").read_text())["trips"] == TABLE["weight"].sum()
    for name in ("orders.csv", "nodes.csv", "links.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(shared / name), pd.read_csv(local / name), rtol=1e-9)


@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_scheduler_is_a_clear_error(listening, closed_port, days, tmp_path, capsys, monkeypatch):
    reserved, address = closed_port
    if listening:
        reserved.listen()
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    status, _, err = run_cli(capsys, "fit", days, "--scheduler", address, "--out", tmp_path / "city.hon")
    assert status == 2 and err.startswith(f"error: cannot reach a Dask scheduler at {address}") and err.count("\n") == 1
    assert not (tmp_path / "city.hon").exists()


def test_the_address_of_a_worker_or_the_dashboard_is_refused(client, monkeypatch):
    with pytest.raises(hon.InputError, match="is a Dask worker"), cluster.connect(next(iter(client.nthreads()))):
        pass
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    dashboard = f"127.0.0.1:{client.cluster.scheduler.http_server.port}"
    with pytest.raises(hon.InputError, match="cannot reach a Dask scheduler"), cluster.connect(dashboard):
        pass


@pytest.mark.parametrize("address", [" ", "tcp://127.0.0.1:port"])
def test_what_is_no_address_is_refused(address):
    with pytest.raises(hon.InputError, match="tcp://HOST:8786"), cluster.connect(address):
        pass


def test_without_dask_only_a_scheduler_is_refused(closed_port, days, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert hon.betweenness(hon.fit(days, max_order=1)).any()
    with pytest.raises(hon.InputError, match=r"pip install .*\[dask\]"), cluster.connect(closed_port[1]):
        pass


def test_a_scheduler_that_stops_is_a_clear_error(monkeypatch):
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as idle, cluster.connect(idle.scheduler_address) as client:
        # Progress starts once all is submitted.
        monkeypatch.setattr(cluster, "task", lambda *labels: nullcontext(idle.close()))
        with pytest.raises(hon.HonError, match="check that its scheduler still runs"):
            cluster.sum_on_cluster(client, max, [], [[1], [2]])


def test_a_closed_client_is_refused(client, days):
    with cluster.connect(client.scheduler.address) as second:
        pass
    with pytest.raises(hon.InputError, match="connect a new one"):
        hon.fit(days, client=second)


def test_work_that_kills_every_worker_is_given_up(client, monkeypatch):
    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 0)
    with pytest.raises(hon.HonError, match="give each worker more memory"):
        cluster.sum_on_cluster(client, lambda shared, batch: os._exit(1), None, [[1]])
