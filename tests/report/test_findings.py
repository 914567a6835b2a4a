"""The page's sentences, for cases that can be worked out by hand."""

import math
import re

import pytest

from hon_gpu.report import analysis_page, words
from tests.helpers import run_cli
from tests.report.cases import findings_in, plain, report_of, write_network, write_trips


@pytest.fixture(autouse=True)
def _without_figures(monkeypatch):
    monkeypatch.setattr(analysis_page, "page_figures", lambda analysis: [])


@pytest.fixture
def flows(tmp_path, capsys):
    def findings(*options):
        files = write_trips(tmp_path), "--network", write_network(tmp_path)
        status, _, errors = run_cli(capsys, "flows", *files, "--discount", 1, *options, "--out", tmp_path / "out")
        assert status == 0, errors
        return findings_in(tmp_path / "out/report.html")

    return findings


def test_a_crossing_with_memory(tmp_path):
    found = findings_in(report_of(tmp_path, "acd×400 bce×400"))
    assert found["Memory"][0] == "The next step depends on the last 2 nodes"
    assert found["Memory"][1].endswith("order 2. The calibrated test agrees. The loss on held-out trips agrees.")
    before = re.fullmatch(r"Memory lifts right predictions from (.*)% to 100.0%", found["Prediction"][0])
    assert float(before[1]) == pytest.approx(75, abs=4)
    assert found["Where memory matters"][0] == "Memory matters most at node c"
    assert "sends 400 of its 800 travellers the wrong way (50.0%)" in found["Where memory matters"][1]
    assert found["What matters most"][0] == "Node c is the most central"
    assert found["What a memoryless model misses"][0] == "It misses none of the leaders"
    assert found["Flows"][0] == "Predicted node volumes are off by 0.0% overall"
    assert found["Flows"][1].endswith("Memory adds nothing here: without it the error is 0.0%.")


def test_a_crossing_without_memory(tmp_path):
    found = findings_in(report_of(tmp_path, "acd×200 ace×200 bcd×200 bce×200"))
    assert "no memory" in found["Memory"][0].lower()
    assert found["Prediction"][0].endswith("of next steps are predicted without memory")
    assert not {"Where memory matters", "What a memoryless model misses"} & set(found)


@pytest.mark.parametrize(
    ("max_order", "headline"),
    [(1, "Memory was not tested"), (2, "The next step depends on at least the last 2 nodes")],
)
def test_no_claim_goes_beyond_the_orders_tested(tmp_path, max_order, headline):
    assert findings_in(report_of(tmp_path, "acd×400 bce×400", max_order=max_order))["Memory"][0] == headline


def test_what_a_memoryless_model_misses(tmp_path):
    # Without memory, 4 × 4 pairs pass x. With it 4 do, and the 2 × 3 that pass y lead.
    trips = " ".join(f"{trip}×100" for trip in ["axe", "bxf", "cxg", "dxh", "iyk", "iyl", "iym", "jyk", "jyl", "jym"])
    found = findings_in(report_of(tmp_path, trips, flows=False))
    assert found["What matters most"][0] == "Node y is the most central"
    assert found["What a memoryless model misses"][0] == "It misses all of the top 5 links"
    assert "Link i → y ranks 1st with memory, but 9th without." in found["What a memoryless model misses"][1]
    assert "Flows" not in found


def test_ties_are_called_ties(tmp_path):
    headline, body = findings_in(report_of(tmp_path, "abc×9 xyz×9"))["What matters most"]
    assert headline == "Node b ties for the highest betweenness"
    assert body.endswith("No node is visited more than a.")


def test_a_single_step(tmp_path):
    found = findings_in(report_of(tmp_path, "ab"))
    assert [headline for headline, _ in found.values()] == [
        "No memory was found",
        "Prediction was not scored",
        "No node stands out by betweenness",
        "Flows were not judged",
    ]


def test_scale_multiplies_travellers_and_is_stated(tmp_path):
    report = report_of(tmp_path, "acd×400 bce×400", scale=10)
    assert "sends 4,000 of its 8,000 travellers" in findings_in(report)["Where memory matters"][1]
    assert "are multiplied by 10." in report.read_text(encoding="utf-8")


def test_what_was_skipped_is_stated(tmp_path):
    text = plain(report_of(tmp_path, "acd×4 ×2 bce×4").read_text(encoding="utf-8"))
    assert "8 trips, with a mean of 2 steps. They use 5 nodes and 4 links." in text
    assert re.search(r"Skipped[^.]*empty[^.]*: 1\.", text, re.IGNORECASE)


def test_flows_without_a_closure(flows):
    found = flows()
    assert list(found) == ["Demand", "Volumes"]
    assert found["Demand"][0] == "All 620 trips are routed"
    assert found["Volumes"][0] == "Link w_c carries 320 trips"


def test_a_closure_with_a_detour(flows):
    found = flows("--close", "c_e")
    assert found["Closure"] == (
        "300 trips are affected",
        "Closing link c_e affects 48.4% of the demand. No trip is left without a route. "
        "A diverted trip is 1,800 length units longer on average, which makes 540,000 in all.",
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


def test_trips_kept_as_links_count_as_through_traffic(tmp_path, capsys):
    trips = write_trips(tmp_path, "123×30 12×5", {"1": "s_c", "2": "c_n", "3": "n_m"})
    options = "--network", write_network(tmp_path), "--separator", " ", "--level", "links"
    assert run_cli(capsys, "flows", trips, *options, "--out", tmp_path / "out")[0] == 0
    assert findings_in(tmp_path / "out/report.html")["Volumes"][0] == "Link c_n carries 30 through trips"


def test_a_selected_link_and_ranked_closures(flows):
    found = flows("--select-link", "c_n", "--rank-closures", 2)
    assert found["Whose trips"] == (
        "Link c_n carries 220 trips",
        "Nine in ten come from 1 pair of origin and destination. The largest is s to n, with 90.9% of the volume.",
    )
    assert found["Closures ranked"][0] == "Closing w_c does the most harm"
    assert found["Closures ranked"][1].endswith("320 trips are affected. 320 trips are left without a route.")


@pytest.mark.parametrize(
    ("show", "values", "texts"),
    [
        (words.number, [0, 0.01234, 99.7, -1234.5, math.nan], ["0", "0.0123", "100", "−1,234", "–"]),
        (words.percent, [0, 1e-5, 0.5, 0.99999, 1], ["0.0%", "<0.1%", "50.0%", ">99.9%", "100.0%"]),
        (words.fixed, [-1e-9, -0.5], ["0.000", "−0.500"]),
        (words.ordinal, [1, 2, 3, 11, 112, 1021], ["1st", "2nd", "3rd", "11th", "112th", "1,021st"]),
    ],
)
def test_numbers(show, values, texts):
    assert [show(value) for value in values] == texts
