import json

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from benchmarks.towns import town
from hon_gpu.analytics.betweenness import engines
from hon_gpu.routing.choice.route_choice import shortest_choice
from hon_gpu.support.log import log
from hon_gpu.workflows import centralities, flow_comparison, run
from tests.helpers import network_of, run_cli, trips

CROSSING = "acd×400 bce×400"
QUICK = {"max_order": 2, "flows": False, "communities": False}


def test_it_writes_what_the_command_writes(tmp_path, capsys):
    (tmp_path / "trips.csv").write_text("path,weight\na c d,400\nb c e,400\n")
    (tmp_path / "roads.csv").write_text("source,target\na,c\nb,c\nc,d\nc,e\n")
    hon.analyze(str(tmp_path / "trips.csv"), network=str(tmp_path / "roads.csv")).write(tmp_path / "python")
    run_cli(
        capsys, "analyze", tmp_path / "trips.csv", "--network", tmp_path / "roads.csv", "--out", tmp_path / "command"
    )
    ours, theirs = ({f.name: f.read_bytes() for f in (tmp_path / name).iterdir()} for name in ("python", "command"))
    assert "report.html" in ours
    assert ours == theirs


@pytest.mark.parametrize("bootstrap", [None, 3])
def test_trips_in_memory(bootstrap, tmp_path):
    table = pd.DataFrame({"path": ["a c d", "b c e"], "weight": [400, 400]})
    sources = trips(CROSSING), table, (trips(part) for part in CROSSING.split())
    first, *others = (hon.analyze(source, bootstrap=bootstrap, **QUICK) for source in sources)
    for other in others:
        pd.testing.assert_frame_equal(first.nodes, other.nodes)
    first.write(tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["files"] == []
    assert "order 2" in repr(first)


def test_on_every_device(device):
    result = hon.analyze(trips(CROSSING), max_order=2, bootstrap=2, scale=10, device=device)
    assert result.memory.loc["c", ["departures", "misdirected"]].tolist() == [8000, 4000]
    assert result.anomalies["expected"].tolist() == [2000] * 4


def test_fractional_weights_leave_out_the_tests_of_chance_and_say_so():
    result = hon.analyze(hon.Paths.from_sequences([list("acd"), list("bce")] * 9, weights=[0.5] * 18), **QUICK)
    assert "permutation" not in result.summary["order_by_method"]
    assert result.anomalies is None
    assert set(result.summary["notes_by_layer"]) == {"Memory", "Anomalies"}
    assert sum("fractional" in note for note in result.summary["notes"]) == 3


@pytest.mark.parametrize("threads", [1, 2])
def test_a_warning_becomes_a_note_of_its_own_run_and_layer(threads, monkeypatch):
    monkeypatch.setattr(run, "THREADS", threads)

    def warning_twice(*arguments):
        for _ in range(2):
            log.warning("%d bridges are out", 3)
        return flow_comparison.compare_flows(*arguments)

    monkeypatch.setattr(run, "compare_flows", warning_twice)
    summary = hon.analyze(trips(CROSSING), max_order=3).summary
    assert (summary["notes"], summary["notes_by_layer"]) == (["3 bridges are out"], {"Flows": ["3 bridges are out"]})
    assert hon.analyze(trips(CROSSING), max_order=3, flows=False).summary["notes"] == []


def test_with_a_network_the_route_choice_stands_beside_shortest_routes():
    # Every trip goes the long way round.
    table = hon.analyze(trips("sabt×100"), max_order=2, network=network_of(["sa", "ab", "bt", "at"])).flows.table
    assert table["method"].tolist() == ["shortest routes", "route choice"]
    assert table["volume_error"][0] == pytest.approx(0.5)
    assert table["volume_error"][1] < 0.05


def test_at_link_level_flows_are_judged_between_the_first_link_and_the_last():
    roads = pd.DataFrame({"id": list("PQR"), "source": list("sab"), "target": list("abt")})
    table = pd.DataFrame({"path": ["P Q R"], "weight": [100]})
    result = hon.analyze(table, max_order=2, network=roads, read_options={"level": "links"})
    assert result.flows.table["volume_error"].tolist() == pytest.approx([0, 0])


def test_large_layers_get_communities_only_on_request(monkeypatch):
    pytest.importorskip("infomap")
    monkeypatch.setattr(run, "_MOST_EDGES_CLUSTERED", 1)
    plain, asked = (hon.analyze(trips(CROSSING), **QUICK | {"communities": wanted}) for wanted in (None, True))
    assert plain.communities is None
    assert "--communities" in plain.summary["notes_by_layer"]["Communities"][0]
    assert asked.communities.attrs["order"] == 2


def test_betweenness_is_sampled_where_it_would_take_too_long(monkeypatch):
    monkeypatch.setattr(centralities, "_SURELY_QUICK", 0)
    monkeypatch.setattr(engines.Solver, "estimate_seconds", lambda solver, enough: 3600.0)
    line = hon.Paths.from_sequences([range(100)])
    sampled, exact = (hon.analyze(line, exact=exact, **QUICK).summary for exact in (False, True))
    assert (sampled["samples"], exact["samples"]) == (64, None)
    (note,) = sampled["notes_by_layer"]["Betweenness"]
    assert f"{sampled['betweenness_relative_error']:.1%}" in note
    assert "about 4 h; --exact" in note


@pytest.mark.parametrize(("most_kept", "contractions"), [(10**6, 4), (0, 8)])
def test_what_the_estimate_prepared_is_run_unless_it_is_too_large_to_keep(monkeypatch, most_kept, contractions):
    line, contracted, contract = hon.Paths.from_sequences([range(100)]), [], engines.try_hierarchy
    expected = hon.analyze(line, **QUICK)
    monkeypatch.setattr(centralities, "_SURELY_QUICK", 0)
    monkeypatch.setattr(centralities, "_MOST_WINDOWS_KEPT", most_kept)
    monkeypatch.setattr(engines.Solver, "estimate_seconds", lambda solver, enough: solver.prepare() or 1.0)
    monkeypatch.setattr(
        engines, "try_hierarchy", lambda *args, **options: contracted.append(1) or contract(*args, **options)
    )
    result = hon.analyze(line, **QUICK)
    assert result.nodes.equals(expected.nodes) and result.links.equals(expected.links)
    assert (len(contracted), result.summary["samples"]) == (contractions, None)


def test_flows_that_would_take_too_long_are_left_out_with_the_reason(monkeypatch):
    monkeypatch.setattr(flow_comparison, "estimate_seconds", lambda model: 25_000.0)
    flows = hon.analyze(trips("sat×100"), max_order=2, network=network_of(["sa", "at"])).flows
    assert flows.table.empty
    assert "would take about 7 h" in flows.note


@pytest.mark.parametrize("seed", range(3))
def test_the_baseline_takes_the_routes_that_a_search_finds(seed, tmp_path):
    dataset = town(8 + seed, 500, tmp_path)
    dataset.network.links["free_flow_time"] *= np.random.default_rng(seed).uniform(0.5, 2, len(dataset.network.links))
    model = hon.fit(dataset.paths, max_order=3, network=dataset.network)
    found = hon.flows(shortest_choice(hon.fit_route_choice(model)), model).nodes
    searched = flow_comparison.shortest_route_volumes(model, dataset.paths.demand())
    assert found.to_numpy() == pytest.approx(searched[found.index].to_numpy(), abs=1e-6)
