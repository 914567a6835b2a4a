"""Under "auto", a large job goes to the engine whose first batch was fastest. The clock here is made up."""

import logging
from types import SimpleNamespace

import pytest

import hon_gpu as hon
from hon_gpu.analytics.betweenness import engines
from hon_gpu.analytics.betweenness.cpu import batches
from hon_gpu.analytics.betweenness.cuda import cugraph_brandes
from hon_gpu.analytics.betweenness.scores import BetweennessJob
from hon_gpu.support import device as devices
from tests.gpu.graphs import assert_like_cpu, chosen_by_auto, grid

PLAIN = {"weighted": False, "pairs": "states"}
ALL = [("sweep", "cpu"), ("brandes", "cpu"), ("sweep", "sim:0"), ("cugraph", "sim:0")]


@pytest.fixture
def race(stand_in, monkeypatch):
    """Every job is large. The `winner` takes the least time, and `tried` lists the trials."""
    race, make = SimpleNamespace(now=0.0, winner=None, tried=[]), engines.Engine

    def engine(name, device, trial, solve):
        def timed(warm_up):
            race.tried.append((name, str(device)))
            share = trial(warm_up)
            race.now += share * (1 if race.tried[-1] == race.winner else 2)
            return share

        return make(name, device, timed, solve)

    for module in (engines, cugraph_brandes):
        monkeypatch.setattr(module, "Engine", engine)
    monkeypatch.setattr(devices, "perf_counter", lambda: race.now)
    monkeypatch.setattr(devices, "SMALL_JOB_SECONDS", 0)
    monkeypatch.setattr(engines, "_HOPELESS", float("inf"))
    return race


@pytest.mark.parametrize("winner", ALL)
def test_the_fastest_goes_on_and_leaving_the_gpu_is_said_once(winner, race, stand_in, caplog):
    caplog.set_level(logging.INFO, "hon_gpu")
    race.winner = winner
    assert_like_cpu(grid(5), stand_in.device, "auto", takes=winner, automatic=True, **PLAIN)
    assert set(race.tried) == set(ALL)
    said = ["Betweenness runs on the CPU: a first batch was faster there than on sim:0"]
    assert caplog.messages == (said if winner[1] == "cpu" else [])


def test_a_named_device_or_engine_is_obeyed(race, stand_in):
    race.winner = ("brandes", "cpu")
    assert hon.betweenness(grid(5).to(stand_in.device), **PLAIN).attrs["device"] == "sim:0"
    assert set(race.tried) == {("sweep", "sim:0"), ("cugraph", "sim:0")}
    race.tried.clear()
    assert hon.betweenness(chosen_by_auto(grid(5), stand_in.device), engine="sweep", **PLAIN).attrs["engine"] == "sweep"
    assert set(race.tried) == {("sweep", "sim:0"), ("sweep", "cpu")}


def test_a_small_job_stays_on_the_cpu_and_launches_nothing(stand_in):
    model = chosen_by_auto(grid(5), stand_in.device)
    assert hon.betweenness(model).attrs == {"engine": "sweep", "device": "cpu"} and not stand_in.launches
    assert hon.pagerank(model).attrs == {"engine": "gauss-seidel", "device": "cpu"}
    assert hon.pagerank(model.to(stand_in.device)).attrs == {"engine": "torch", "device": "sim:0"}


@pytest.mark.parametrize("winner", [("sweep", "cpu"), ("sweep", "sim:0")])
def test_a_trial_is_small_its_sums_are_used_and_its_choice_is_kept(winner, race, stand_in, monkeypatch):
    on_cpu, route, race.winner = [], engines.sweep_batch, winner
    monkeypatch.setattr(
        engines, "sweep_batch", lambda shared, batch, spare: on_cpu.extend(batch) or route(shared, batch, spare)
    )
    monkeypatch.setattr(engines, "split_sources", lambda sources, **pace: batches.cut_into(sources, 8))
    monkeypatch.setattr(engines, "THREADS", 2)
    expected, model = hon.betweenness(grid(12), engine="brandes"), chosen_by_auto(grid(12), stand_in.device)
    race.tried.clear()

    def routed(job):
        del on_cpu[:], stand_in.launches[:]
        assert job.run()[0].estimate.to_numpy() == pytest.approx(expected.to_numpy())
        return len(on_cpu), sum(values[2] for name, values in stand_in.launches if name == "list_rows")

    # Each engine warms up on one of the 144 sources.
    assert routed(BetweennessJob(model, engine="sweep")) == ((145, 1 + 18) if winner[1] == "cpu" else (1 + 16, 145))
    assert routed(BetweennessJob(model, engine="sweep")) == ((144, 0) if winner[1] == "cpu" else (0, 144))
    assert len(race.tried) == 4
