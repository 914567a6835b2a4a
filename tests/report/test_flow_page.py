"""The page of flows, for cases that can be worked out by hand."""

import json
from dataclasses import replace

import pandas as pd
import pytest
from markupsafe import Markup

import hon_gpu as hon
from hon_gpu.report.flow_page import flow_page
from hon_gpu.report.html import write_page
from hon_gpu.routing.router import Router
from hon_gpu.routing.traffic import Conditions
from tests.report.cases import findings_in, flows_report, table_in, text_of, write_network, write_trips
from tests.routing.towns import demand, network
from tests.routing.towns import stated as stated_choice

# Two roads from s to t, as alike as can be, so that each takes half.
ROADS = "link_id,source,target,length_m,time_s,capacity\nA,s,t,1000,60,400\nB,s,t,3000,60,400\nC,t,u,500,30,5000\n"


@pytest.fixture
def flows(tmp_path):
    def findings(*options):
        files = write_trips(tmp_path), "--network", write_network(tmp_path)
        return findings_in(flows_report(tmp_path, *files, "--discount", 1, *options))

    return findings


@pytest.fixture
def stated(tmp_path, monkeypatch):
    """The page for a stated route choice, with no trips."""
    monkeypatch.chdir(tmp_path)

    def report(*options, **files):
        for name, text in {"roads": ROADS, "demand": "origin,destination,trips\ns,t,600\n", **files}.items():
            (tmp_path / f"{name}.csv").write_text(text)
        given = ["--network", "roads.csv", "--coefficients", "time=-0.1", "--demand", "demand.csv"]
        return flows_report(tmp_path, *given, *options)

    return report


def test_flows_without_a_closure(flows):
    found = flows()
    assert list(found) == ["Demand", "Volumes"]
    assert found["Demand"][0] == "All 620 trips are routed"
    assert found["Volumes"][0] == "Link w_c carries 320 trips"


def test_a_closure_with_a_detour(flows):
    found = flows("--close", "c_e")
    assert found["Closure"][0] == "300 trips are affected"
    assert found["Closure"][1].startswith(
        "Closing link c_e affects 48.4% of the demand. No trip is left without a route."
    )
    assert found["Where traffic leaves"][0] == "Link c_e loses 300 trips"
    assert found["Where traffic goes"][1].count("(+300)") == 3


def test_a_closure_that_cuts_trips_off(flows):
    found = flows("--close", "s_c")
    assert found["Closure"][1] == "Closing link s_c affects 32.3% of the demand. 200 trips are left without a route."
    assert found["Where traffic goes"][0] == "No link gains traffic"
    assert found["Demand"][0] == "420 of 620 trips routed"
    assert found["Demand"][1].endswith("Not routed: 200 trips with no route.")


def test_a_closure_that_no_trip_meets(flows, tmp_path):
    (tmp_path / "demand.csv").write_text("origin,destination,trips\ns,n,5\ns,elsewhere,2\n")
    found = flows("--close-node", "w", "--demand", tmp_path / "demand.csv")
    assert found["Closure"] == ("No trip is affected", "Closing junction w changes nothing: no trip would use it.")
    assert found["Demand"][1].endswith("2 trips with an origin or destination that is not known.")


@pytest.mark.parametrize(("method", "carries"), [(("--discount", 1), "30 through trips"), ((), "35 trips")])
def test_only_the_walker_counts_through_traffic_alone_on_links(tmp_path, method, carries):
    trips = write_trips(tmp_path, "123×30 12×5", {"1": "s_c", "2": "c_n", "3": "n_m"})
    options = "--network", write_network(tmp_path), "--separator", " ", "--level", "links", *method
    assert findings_in(flows_report(tmp_path, trips, *options))["Volumes"][0].endswith(f" carries {carries}")


def test_a_selected_link_and_ranked_closures(flows):
    found = flows("--select-link", "c_n", "--rank-closures", 2)
    assert found["Whose trips"] == (
        "Link c_n carries 220 trips",
        "Nine in ten come from 1 pair of origin and destination. The largest is s to n, with 90.9% of the volume.",
    )
    assert found["Closures ranked"][0] == "Closing link w_c cuts off the most trips"
    assert found["Closures ranked"][1].endswith("320 trips are affected. 320 trips are left without a route.")


def test_a_closed_link_has_one_name_and_its_users_are_those_from_before(flows):
    found = flows("--close", "c_e", "--select-link", "c,e")
    assert found["Whose trips"][0] == "Link c_e carried 300 trips before the closure"


def test_one_of_two_parallel_links_is_closed_by_its_id_in_kilometres(stated):
    report = stated("--close", "A")
    found = findings_in(report)
    assert found["Closure"][1] == (
        "Closing link A affects 50.0% of the demand. No trip is left without a route. "
        "A diverted trip takes 2 km more on average, which makes 600 km more in all."
    )
    assert (found["Where traffic leaves"][0], found["Where traffic goes"][0]) == (
        "Link A loses 300 trips",
        "Link B gains 300 trips",
    )
    assert found["Demand"][1].endswith(
        "stated, not fitted to trips. With the closure, it takes 1,800 km and 10 hours in all, by free-flow times."
    )
    assert table_in(report, "coefficients") == [{"Feature": "time", "Coefficient": "−0.1", "For each": "s"}]


def test_a_scenario_names_what_it_closes_adds_and_changes(stated):
    changes = "link,change,source,target,length,free_flow_time\nA,close,,,,\nD,add,s,t,1000,30\nB,set,,,,30\n"
    found = findings_in(stated("--changes", "changes.csv", changes=changes))
    assert found["Scenario"][1].startswith("The scenario closes link A, and adds link D, and changes link B.")
    assert found["Scenario"][1].endswith("In all, the trips take 5 hours less.")


def test_a_scenario_lists_its_values_and_its_turns(stated):
    changes = "link,change,to_link,free_flow_time\nA,ban,C,\nB,set,,30\n"
    report = stated("--changes", "changes.csv", changes=changes)
    assert findings_in(report)["Scenario"][1].startswith(
        "The scenario changes link B, and bans the turn from A onto C."
    )
    assert [list(row.values()) for row in table_in(report, "changes")] == [
        ["B", "free_flow_time", "60", "30"],
        ["from A onto C", "Turn banned", "", ""],
    ]
    assert json.loads(report.with_name("summary.json").read_text())["changes"] == {"set": 1, "ban": 1}
    assert pd.read_csv(report.with_name("scenario.csv"))["change"].tolist() == ["set", "ban"]


def test_a_new_link_beside_a_closed_one_is_not_taken_for_it():
    old = network("st tu", free_flow_time=1.0, name=["Old Road", None])
    changes = pd.DataFrame({"change": ["close", "add"], "link": ["st", "new"], "source": "s", "target": "t"})
    conditions = Conditions(scenario=changes.assign(free_flow_time=[None, 1]))
    page = flow_page(Router(stated_choice(old), demand(("s", "u", 9)), conditions).study())
    headlines = {finding.topic: Markup(finding.headline).striptags() for finding in page.findings}
    assert headlines["Where traffic leaves"] == "Old Road (st) loses 9 trips"
    assert headlines["Where traffic goes"] == "Link new gains 9 trips"
    assert [state for state, _ in page.map().marked] == ["changed"]


def test_traces_of_traffic_read_as_none():
    roads = network("st sa at", free_flow_time=[1, 15, 15])
    page = flow_page(Router(stated_choice(roads), demand(("s", "t", 100)), Conditions()).study())
    assert [list(column.values)[1:] for column in page.tables[0].columns if column.title == "Volume"] == [[0, 0]]


def test_a_zone_is_not_taken_for_the_node_of_its_id(stated):
    report = stated("--zones", "zones.csv", "--select-link", "A", zones="zone,node\ns,s\nt,u\n")
    (row,) = table_in(report, "pairs")
    assert row == {"Origin zone": "s", "Destination zone": "t", "Trips": "600", "Length, m": "2,500", "Time, s": "90"}
    assert 'data-kind="zones" data-index="1"><bdi>t</bdi></a></td>' in report.read_text(encoding="utf-8")


def test_counts_are_compared_by_geh(stated):
    report = stated("--counts", "counts.csv", counts="link,count\nA,290\nB,500\n")
    headline, body = findings_in(report)["Traffic counts"]
    assert headline == "The model matches 1 of 2 counts"
    assert body.endswith("The worst fit is B, with 300 against 500 (GEH 10.0).")
    assert "Modelled against counted" in text_of(report)


def test_congestion_gives_loads_and_times(stated):
    report = stated("--congestion", "--close", "A")
    headline, body = findings_in(report)["Congestion"]
    assert headline == "1 link is over capacity, against none before"
    assert body.startswith("The fullest: B (150.0%). The volumes are an equilibrium")
    rows = {row["Link"]: row for row in table_in(report, "links")}
    assert (rows["B"]["Load, before"], rows["B"]["Time, s, after"], rows["A"]["Time, s, after"]) == (
        "75.0%",
        "106",
        "–",
    )


def test_what_did_not_converge_is_never_called_an_equilibrium_and_every_warning_shows(tmp_path):
    (tmp_path / "roads.csv").write_text(ROADS)
    choice = hon.RouteChoice.from_coefficients(hon.read_network(tmp_path / "roads.csv"), {"time": -0.1}, level="links")
    demand = pd.DataFrame({"origin": ["A"], "destination": ["C"], "trips": [600]})
    study = Router(choice, demand, Conditions(congestion=True)).study()
    study = replace(study, result=replace(study.result, gap=0.02, converged=False, notes=("Of the result.",)))
    write_page(flow_page(study, [], ["Of the run."]), tmp_path / "report.html")
    text = text_of(tmp_path / "report.html").rpartition("Terms")[0]
    assert findings_in(tmp_path / "report.html")["Congestion"][0] == "These volumes did not converge"
    assert "equilibrium" not in text.lower()
    assert "Of the result." in text and "Of the run." in text


def test_the_printed_rows_have_gains_however_many_links_lose_more(stated):
    long_way = "".join(f"L{step},n{step},n{step + 1},10,1,99\n" for step in range(20))
    roads = ROADS.partition("\n")[0] + f"\n{long_way}X,n0,n20,900,90,99\nY,n0,n20,900,90,99\n"
    report = stated("--close", "L3", roads=roads, demand="origin,destination,trips\nn0,n20,100\n")
    assert {"X", "Y"} <= {row["Link"] for row in table_in(report, "links")[:15]}


def test_a_closed_turn_is_named_and_a_trace_of_traffic_is_no_finding(tmp_path):
    trips = write_trips(tmp_path, "123×30 12×5 45×9", {"1": "s_c", "2": "c_n", "3": "n_m", "4": "w_c", "5": "c_e"})
    options = "--network", write_network(tmp_path), "--level", "links", "--close", "w_c,c_e"
    found = findings_in(flows_report(tmp_path, trips, *options))
    assert found["Closure"][1].startswith("Closing turn w_c → c_e affects 20.5% of the demand.")
    assert found["Where traffic leaves"][0] == "No link loses traffic"
