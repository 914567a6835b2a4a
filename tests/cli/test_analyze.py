import json

import numpy as np
import pandas as pd
import pytest

from benchmarks.statistics import walks
from tests.helpers import run_cli

RESULTS = ["links.csv", "nodes.csv", "orders.csv", "summary.json"]
TABLES = ["anomalies.csv", "communities.csv", "flows.csv", "memory.csv"]


@pytest.fixture
def crossing(tmp_path):
    file = tmp_path / "trips.csv"
    file.write_text("path,weight\na c d,400\nb c e,400\n")
    return file


def analyze(capsys, out, *arguments):
    status, printed, errors = run_cli(capsys, "analyze", *arguments, "--out", out, "--no-report")
    assert status == 0, errors
    assert set(RESULTS) <= {file.name for file in out.iterdir()} <= {*RESULTS, *TABLES}
    return json.loads((out / "summary.json").read_text()), printed


def test_the_results_of_a_small_case(crossing, tmp_path, capsys):
    pytest.importorskip("infomap")
    summary, printed = analyze(capsys, tmp_path / "out", crossing, "--max-order", 3, "--device", "cpu")
    assert (summary["trips"], summary["optimal_order"], summary["device"]) == (800, 2, "cpu")
    assert summary["order_by_method"] == {"paper": 2, "calibrated": 2, "permutation": 2, "holdout": 2}
    assert "The next step depends on the last 2 nodes" in printed

    orders = pd.read_csv(tmp_path / "out/orders.csv", index_col="order")
    assert orders.loc[2, ["states", "added_dof", "accuracy", "loss"]].tolist() == [4, 2, 1, 0]
    nodes = pd.read_csv(tmp_path / "out/nodes.csv", index_col="node")
    columns = ["visits", "through", "betweenness_attributed_1", "betweenness_attributed_2", "pagerank_attributed_2"]
    assert nodes.loc["c", columns].tolist() == pytest.approx([800, 800, 4, 2, 0.350877], abs=1e-6)
    assert not [name for name in nodes if name.endswith("_3")]
    links = pd.read_csv(tmp_path / "out/links.csv", index_col=["source", "target"])
    assert links.loc[("a", "c"), ["traversals", "betweenness_attributed_2"]].tolist() == [400, 2]

    memory, anomalies, communities, flows = (
        pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("memory", "anomalies", "communities", "flows")
    )
    assert memory["node"].tolist() == ["c"]
    assert nodes.loc["c", "memory_beyond_chance"] == memory["memory_beyond_chance"][0] == pytest.approx(0.486, abs=1e-3)
    assert anomalies.set_index("path").loc["a > c > e", ["order", "observed", "expected"]].tolist() == [2, 0, 200]
    assert communities["module"].max() == summary["communities"]["modules"]
    assert flows["method"].tolist() == [row["method"] for row in summary["flows"]["methods"]]


@pytest.fixture
def sparse(tmp_path):
    trips = walks(np.random.default_rng(0), 60, 30, 1500, memory=0.8)
    (tmp_path / "sparse.csv").write_text("\n".join(["path", *(" ".join(map(str, trip)) for trip in trips)]))
    return tmp_path / "sparse.csv", "--max-order", 3, "--no-flows", "--no-communities"


def test_sparse_memory_sets_the_order_though_the_paper_is_blind_to_it(sparse, tmp_path, capsys):
    summary, printed = analyze(capsys, tmp_path / "out", *sparse)
    assert summary["order_by_method"] == {"paper": 1, "calibrated": 1, "permutation": 2, "holdout": 2}
    assert (summary["optimal_order"], summary["order"], summary["favoured_order"]) == (1, 2, None)
    assert "\nThe next step depends on the last 2 nodes\n" in printed
    assert "The paper's test gives order 1." in printed
    for name in ("nodes", "links"):
        assert "betweenness_attributed_2" in pd.read_csv(tmp_path / f"out/{name}.csv")


@pytest.mark.parametrize(("options", "order"), [(["--order-method", "permutation"], 2), (["--order", 3], 3)])
def test_the_order_shown_can_be_chosen(options, order, sparse, tmp_path, capsys):
    summary, printed = analyze(capsys, tmp_path / "out", *sparse, *options)
    assert (summary["optimal_order"], summary["order"], summary["favoured_order"]) == (1, order, None)
    assert f"At order {order}, " in printed
    assert f"pagerank_attributed_{order}" in pd.read_csv(tmp_path / "out/nodes.csv")


def test_a_bootstrap_gives_ranks_their_intervals(crossing, tmp_path, capsys):
    summary, printed = analyze(capsys, tmp_path / "out", crossing, "--max-order", 2, "--bootstrap", 20, "--no-flows")
    assert summary["bootstrap"] == {"replicates": 20, "by": None}
    nodes, links = (pd.read_csv(tmp_path / f"out/{name}.csv", index_col=0) for name in ("nodes", "links"))
    assert nodes.loc["c"].filter(regex="betweenness_(rank_)?(low|high)").tolist() == [2, 2, 1, 1]
    assert links[["betweenness_rank_low", "betweenness_rank_high"]].values.tolist() == [[1, 4]] * 4
    assert "The leader ranks 1st in 95% of 20 resamples" in printed


def test_a_scale_goes_on_volumes_and_not_on_the_test(crossing, tmp_path, capsys):
    for scale in (1, 10):
        assert analyze(capsys, tmp_path / str(scale), crossing, "--scale", scale)[0]["trips"] == 800
    assert (tmp_path / "1/orders.csv").read_text() == (tmp_path / "10/orders.csv").read_text()
    plain, scaled = (pd.read_csv(tmp_path / f"{scale}/links.csv")[["traversals", "held_out_flow"]] for scale in (1, 10))
    pd.testing.assert_frame_equal(10 * plain, scaled, check_dtype=False)


def test_parallel_links_are_listed_with_all_of_their_ids(crossing, tmp_path, capsys):
    network = tmp_path / "links.csv"
    network.write_text("link_id,source,target\nL1,a,c\nL2,a,c\nL3,b,c\nL4,c,d\nL5,c,e\n")
    analyze(capsys, tmp_path / "out", crossing, "--network", network)
    assert pd.read_csv(tmp_path / "out/links.csv")["link_ids"].tolist() == ["L1 L2", "L3", "L4", "L5"]


def test_a_very_large_network_is_not_described(crossing, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("hon_gpu.workflows.run._MOST_NODES_DESCRIBED", 4)
    (tmp_path / "links.csv").write_text("source,target\na,c\nb,c\nc,d\nc,e\n")
    summary, printed = analyze(capsys, tmp_path / "out", crossing, "--network", tmp_path / "links.csv")
    assert summary["network"] is None
    assert "too large to describe" in printed


def test_a_single_trip_is_analysed_without_prediction(tmp_path, capsys):
    (tmp_path / "one.csv").write_text("path\n[bold]a \x1bb c\n")
    summary, printed = analyze(capsys, tmp_path / "out", tmp_path / "one.csv")
    assert "holdout" not in summary["order_by_method"]
    assert "too few trips" in printed
    assert "[bold]a" in printed
    assert "\x1b" not in printed


def test_the_demo_finds_order_3_and_says_that_it_is_simulated(tmp_path, capsys):
    status, printed, _ = run_cli(capsys, "demo", "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (status, summary["trips"], summary["optimal_order"]) == (0, 105_101, 3)
    assert "simulated" in printed and "Millbrook is made up" in printed and "hours lost" in printed
    assert all((tmp_path / name / "report.html").is_file() for name in ("town", "closure"))
    assert summary["memory"]["given"] == "destination"
    assert summary["accuracy"]["without_u_turns"] == pytest.approx(0.833, abs=0.003)
    assert pd.read_csv(tmp_path / "memory.csv")["neighbours"].min() > 2
    assert "simulated" in (tmp_path / "report.html").read_text(encoding="utf-8")
    orders = pd.read_csv(tmp_path / "orders.csv")
    assert orders["betweenness_tau_non_attributed"].tolist() == pytest.approx([0.32, 0.35, 0.38, 0.42, 0.46], abs=0.006)
    assert orders["betweenness_tau_attributed"].tolist() == pytest.approx([0.46, 0.56, 0.56, 0.57, 0.57], abs=0.006)


def test_the_flights_have_order_2(data, tmp_path, capsys):
    summary, _ = analyze(capsys, tmp_path, data / "us_flights/train.ngram.gz", "--max-order", 3, "--no-flows")
    assert (summary["trips"], summary["optimal_order"]) == (143_405, 2)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", [], "empty"),
        ("path,weight\n", [], "no trips"),
        ("path,weight\na b,-1\n", [], "line 2"),
        ("path\na\nb\n", [], "single node"),
        ("path\na b\n", ["--max-order", 0], "max_order"),
        ("path\na b\n", ["--max-order", "five"], "--max-order"),
        ("path\na b\n", ["--order", 6], "max_order is 5"),
        ("path\na b\n", ["--order", 2, "--order-method", "paper"], "one of them"),
        ("path\na b\n", ["--order-method", "aic"], "'permutation'"),
        ("path\na b\n", ["--order-method", "holdout"], "too few trips"),
        ("path,weight\na b,0.5\n", ["--order-method", "permutation"], "fractional"),
        ("path\na b\n", ["--bootstrap", 1], "bootstrap"),
        ("path\na b\n", ["--given", "origin"], "'destination'"),
        ("path\na b\n", ["--samples", 1, "--exact"], "one of them"),
        ("path\na b\n", ["--colour"], "--colour"),
        ("path\na b\n", ["--pairs", "links"], "'links'"),
        ("path\na b\n", ["--device", "abacus"], "abacus"),
        ("path\na b\n", ["--scale", 0], "scale"),
        ("path\na b\n", ["--gis", "kml"], "'kml'"),
        ("path\na b\n", ["--gis", "gpkg"], "network"),
    ],
)
def test_bad_input_is_a_short_message_and_writes_nothing(content, options, cause, tmp_path, capsys):
    (tmp_path / "trips.csv").write_text(content)
    status, _, errors = run_cli(capsys, "analyze", tmp_path / "trips.csv", "--out", tmp_path / "out", *options)
    assert status == 2
    assert cause in errors
    assert len(errors.splitlines()) <= 2
    assert not (tmp_path / "out").exists()


def test_an_unwritable_folder_fails_before_the_trips_are_read(crossing, capsys):
    status, _, errors = run_cli(capsys, "analyze", crossing, "--out", crossing / "out")
    assert (status, errors.splitlines()) == (2, [f"error: cannot write {crossing / 'out'}: Not a directory"])
