import json

import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.workflows import output
from tests.helpers import run_cli
from tests.model.same_model import with_sampled_journeys

RESULTS = {"links.csv", "nodes.csv", "pairs.csv", "summary.json", "unrouted.csv"}
FILES = {
    "trips.csv": "path,weight\ns a t,9\ns b c t,1\n",
    "demand.csv": "origin,destination,trips\ns,t,100\ns,nowhere,5\nt,s,2\n",
    "network.csv": "link_id,source,target,length\nL1,s,a,10\nL2,a,t,10\nL3,s,b,10\nL4,b,c,10\nL5,c,t,30\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    hon.fit("trips.csv", max_order=2).save("model.hon")
    return tmp_path


@pytest.fixture
def flows(folder, capsys):
    """Runs the command, and returns its summary and what it printed."""

    def run(*arguments, report=False):
        status, printed, errors = run_cli(capsys, "flows", *arguments, "--out", "out", *["--no-report"] * (not report))
        assert status == 0, errors
        return json.loads((folder / "out/summary.json").read_text()), printed

    return run


def by_link(name, column):
    table = pd.read_csv(f"out/{name}.csv", dtype={"source": str, "target": str})
    return dict(zip(table["source"] + table["target"], table[column], strict=True))


@pytest.mark.parametrize("source", ["trips.csv", "model.hon"])
def test_the_trips_own_demand(source, flows, folder):
    summary, printed = flows(source)
    assert {file.name for file in (folder / "out").iterdir()} == RESULTS
    assert by_link("links", "volume") == pytest.approx({"sa": 9, "at": 9, "sb": 1, "bc": 1, "ct": 1})
    assert (summary["trips"], summary["routed"], summary["discount"]) == (10, 10, 1)
    assert "All 10 trips are routed" in printed


def test_without_a_network_it_says_what_detours_can_do(flows, folder):
    summary, printed = flows("model.hon", "--close", "s,a", report=True)
    for text in (printed, summary["notes"][0], (folder / "out/report.html").read_text()):
        assert "can only follow steps that observed trips took" in text


def test_a_demand_table_with_trips_that_cannot_be_routed(flows):
    summary, _ = flows("model.hon", "--demand", "demand.csv", "--order", 1)
    assert summary["account"] == {"order 1": 100, "no route": 2, "unknown node": 5}
    unrouted = pd.read_csv("out/unrouted.csv").to_numpy().tolist()
    assert unrouted == [["s", "nowhere", 5, "unknown node"], ["t", "s", 2, "no route"]]
    assert pd.read_csv("out/nodes.csv", index_col="node")["volume"]["a"] == pytest.approx(90)


def test_a_tntp_demand(flows, folder):
    (folder / "zones.csv").write_text("path,weight\n1 3 2,3\n1 4 2,1\n")
    (folder / "od.tntp").write_text(
        "<NUMBER OF ZONES> 2\n<TOTAL OD FLOW> 40.0\n<END OF METADATA>\n\nOrigin 1\n 1 : 0.0; 2 : 40.0;\n"
    )
    flows("zones.csv", "--demand", "od.tntp")
    assert by_link("links", "volume") == pytest.approx({"13": 30, "32": 30, "14": 10, "42": 10})


def test_named_columns_of_the_demand(flows, folder):
    (folder / "survey.csv").write_text("x,y,am,pm\ns,t,20,70\n")
    summary, _ = flows("model.hon", "--demand", "survey.csv", "--demand-columns", "origin=x,destination=y,trips=pm")
    assert summary["routed"] == 70


@pytest.mark.parametrize("source", ["trips.csv", "model.hon"])
@pytest.mark.parametrize("closure", ["--close=L1", "--close=s,a", "--close=s -> a", "--close-node=a"])
def test_a_closure(source, closure, flows):
    summary, printed = flows(source, "--network", "network.csv", "--demand", "demand.csv", closure)
    assert [summary[name] for name in ("affected", "cut_off", "extra_length")] == pytest.approx([90, 0, 2700], rel=0.02)
    assert by_link("links", "change") == pytest.approx({"sa": -90, "at": -90, "sb": 90, "bc": 90, "ct": 90}, rel=0.02)
    assert by_link("links", "volume_before")["sb"] == pytest.approx(10, abs=2)
    assert by_link("links", "link_ids")["sa"] == "L1"
    assert "No trip is left without a route" in printed
    assert pd.read_csv("out/by_link.csv", index_col="link")["state"]["L1"] == "closed"


def test_selecting_and_ranking_are_scaled_and_reported(flows, folder):
    options = ["--select-link", "s,a", "--rank-closures", 3, "--scale", 10]
    summary, printed = flows("trips.csv", *options, report=True)
    assert summary["trips"] == 100
    assert pd.read_csv("out/select_link.csv").round(9).to_numpy().tolist() == [["s", "t", 100, 90]]
    assert by_link("closures", "extra_length") == pytest.approx({"at": 90, "sa": 90, "bc": -10})
    assert "Link s → a carries 90 trips" in printed
    assert (folder / "out/report.html").stat().st_size > 0
    flows("trips.csv")
    assert {file.name for file in (folder / "out").iterdir()} == RESULTS


def test_at_link_level_a_road_is_closed_by_its_id(flows, folder):
    (folder / "roads.csv").write_text("path,weight\nL0 L1 L2 L9,9\nL0 L3 L4 L5 L9,1\n")
    (folder / "network.csv").write_text(FILES["network.csv"] + "L0,r,s,5\nL9,t,u,5\n")
    summary, _ = flows("roads.csv", "--network", "network.csv", "--level", "links", "--close", "L1")
    assert (summary["closed_nodes"], summary["affected"]) == (["L1"], pytest.approx(9, rel=0.02))
    assert summary["extra_length"] == pytest.approx(270, rel=0.02)


def test_ids_that_hold_a_comma(flows):
    paths = hon.Paths.from_sequences([["0,0", "0,1", "1,1"], ["0,0", "1,0", "1,1"]])
    hon.fit(paths, max_order=2).save("grid.hon")
    assert flows("grid.hon", "--close", "0,0,0,1")[0]["closed"] == [["0,0", "0,1"]]


def test_a_model_that_was_saved_without_its_demand_asks_for_one(capsys):
    with_sampled_journeys(hon.load("model.hon")).save("large.hon")
    status, _, errors = run_cli(capsys, "flows", "large.hon", "--out", "other")
    assert (status, "give one with --demand" in errors) == (2, True)


def test_the_users_of_a_closed_link_are_those_from_before(flows):
    summary, printed = flows("trips.csv", "--close", "s,a", "--select-link", "s,a")
    assert (summary["selected_before"], pd.read_csv("out/select_link.csv")["volume"].sum()) == (True, pytest.approx(9))
    assert "carried 9 trips before the closure" in printed


def test_stated_coefficients_need_no_trips_and_the_scale_counts_in_congestion(flows, folder):
    (folder / "two.csv").write_text("link_id,source,target,free_flow_time,lanes\nA,s,t,10,1\nB,s,t,12,2\n")
    options = "--network two.csv --units time=min --coefficients time=-0.5 --lane-capacity 500 --congestion"
    summary, printed = flows(*options.split(), "--demand", "demand.csv", "--scale", 10, report=True)
    assert pd.read_csv("out/by_link.csv")["volume"].tolist() == pytest.approx([527.9918, 472.0082])
    assert (summary["converged"], "are an equilibrium" in printed) == (True, True)
    assert summary["totals"]["vehicle_hours"]["after"] == pytest.approx(199.516, abs=1e-3)


def test_a_saved_route_choice_and_a_scenario_network(flows, folder):
    model = hon.fit("trips.csv", max_order=2, network="network.csv")
    hon.fit_route_choice(model, features=["length"], effects=False).save("choice.hon")
    (folder / "new.csv").write_text(FILES["network.csv"] + "L6,s,t,20\n")
    summary, _ = flows("choice.hon", "--demand", "demand.csv", "--scenario", "new.csv", report=True)
    assert by_link("links", "volume")["st"] == pytest.approx(900 / 19, rel=1e-3)
    assert summary["scenario"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("trips.csv --close s,t", "no link from 's' to 't'"),
        ("trips.csv --close L1", "write SOURCE,TARGET"),
        ("trips.csv --network network.csv --close L7", "no link 'L7'"),
        ("trips.csv --close-node q", "no node 'q'"),
        ("trips.csv --select-link a,s", "there is one from 's' to 'a'"),
        ("trips.csv --demand missing.csv", "missing.csv"),
        ("trips.csv --demand negative.csv", "-4"),
        ("trips.csv --demand-columns origin=x", "needs --demand"),
        ("trips.csv --discount 2", "--discount"),
        ("missing.csv --discount 0.5 --link-factors", "not both"),
        ("trips.csv --rank-closures 0", "--rank-closures"),
        ("trips.csv --gis shp", "--gis"),
        ("still.csv", "each is a single node"),
        ("trips.csv --congestion", "needs a route choice on a network"),
        ("trips.csv --network network.csv --congestion", "free_flow_time"),
        ("trips.csv --zones z.csv", "needs --demand"),
        ("trips.csv --scenario a.csv --changes b.csv", "not both"),
        ("trips.csv --rank-by money", "--rank-by"),
        ("--network network.csv", "either TRIPS"),
        ("--coefficients length=-1", "need --network"),
        ("--network network.csv --coefficients length", "must read like"),
        ("--network network.csv --coefficients length=-1", "give one with --demand"),
        ("model.hon --order 3", "highest is 2"),
        ("model.hon --modes car", "is a saved model"),
        ("model.hon demand.csv", "a demand needs --demand"),
    ],
)
def test_bad_input_is_one_message_and_writes_nothing(arguments, message, folder, capsys):
    (folder / "negative.csv").write_text("origin,destination,trips\ns,t,-4\n")
    (folder / "still.csv").write_text("path,weight\na,1\nb,2\n")
    status, _, errors = run_cli(capsys, "flows", *arguments.split(), "--out", "out")
    assert status == 2
    assert message in errors.splitlines()[-1]
    assert not (folder / "out").exists()


def test_a_failure_while_writing_leaves_earlier_results_whole(flows, folder, monkeypatch, capsys):
    def interrupt(*_):
        raise KeyboardInterrupt

    flows("trips.csv")
    earlier = {file.name: file.read_bytes() for file in (folder / "out").iterdir()}
    monkeypatch.setattr(output, "write_csv", interrupt)
    assert run_cli(capsys, "flows", "trips.csv", "--close", "s,a", "--out", "out")[0] == 130
    assert {file.name: file.read_bytes() for file in (folder / "out").iterdir()} == earlier


def test_from_a_sample_and_counts_to_skims_and_routes(flows, folder):
    (folder / "counts.csv").write_text("link,count\nL1,900\nL3,100\n")
    (folder / "zones.csv").write_text("zone,node\n1,s\n2,t\n")
    (folder / "sample.csv").write_text("origin,destination,trips\n1,2,10\n")
    inputs = "trips.csv --network network.csv --demand sample.csv --zones zones.csv --counts counts.csv"
    summary, printed = flows(
        *f"{inputs} --fit-demand --skims csv --routes sumo --select-link L1 --select-link L3".split()
    )
    assert summary["trips"] == pytest.approx(1000, rel=0.01) and "scaled by 100" in printed
    assert pd.read_csv("out/demand.csv")["trips"].sum() == pytest.approx(summary["trips"])
    assert 20 < pd.read_csv("out/skims.csv")["length"][1] < 50
    assert (folder / "out/routes.rou.xml").read_text().count("<vehicle") == pytest.approx(summary["trips"], abs=1)
    users = pd.read_csv("out/select_link.csv")
    assert users["link"].tolist() == ["L1", "L3"] and users["volume"].sum() == pytest.approx(summary["trips"])
