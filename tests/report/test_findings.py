"""The page's sentences, for cases that can be worked out by hand."""

import math
import re
from dataclasses import replace
from itertools import pairwise

import pandas as pd
import pytest
import typer

import hon_gpu as hon
from hon_gpu.cli.app import app
from hon_gpu.core.account import ReadAccount
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.report import words
from hon_gpu.report.analysis_page import analysis_page
from hon_gpu.support.flags import ARGUMENTS, with_flags
from tests.helpers import parse, to_paths
from tests.report.cases import analysis_of, findings_in, plain, report_of, table_in, text_of, write_report

# Without memory, 4 × 4 pairs pass x. With it 4 do, and the 2 × 3 that pass y lead.
TWO_HUBS = " ".join(f"{trip}×100" for trip in ["axe", "bxf", "cxg", "dxh", "iyk", "iyl", "iym", "jyk", "jyl", "jym"])


@pytest.fixture(scope="module")
def hubs(tmp_path_factory):
    return analysis_of(tmp_path_factory.mktemp("hubs"), TWO_HUBS)


@pytest.fixture
def written(hubs, tmp_path):
    """The page of that analysis, had some of its results been different."""

    def write(summary=(), orders=(), **changes):
        changed = replace(
            hubs, summary=hubs.summary | dict(summary), orders=hubs.orders.assign(**dict(orders)), **changes
        )
        write_report(changed, tmp_path / "report.html")
        return tmp_path / "report.html"

    return write


def test_a_crossing_with_memory(tmp_path):
    found = findings_in(report_of(tmp_path, "acd×400 bce×400"))
    assert found["Memory"][0] == "The next step depends on the last 2 nodes"
    assert found["Memory"][1].endswith("is beyond chance. The paper's test agrees.")
    before = re.fullmatch(r"Memory lifts right predictions from (.*)% to 100.0%", found["Prediction"][0])
    assert float(before[1]) == pytest.approx(75, abs=4)
    assert found["Where memory matters"][0] == "Memory matters most at node c"
    assert (
        "sends 400 of its 800 travellers the wrong way (50.0%). Chance explains 11.3 of them."
        in found["Where memory matters"][1]
    )
    assert found["What matters most"][0] == "Node c is the busiest"
    assert found["With and without memory"][0] == "The same places lead"
    assert found["Flows"][0] == "Predicted node volumes are off by 0.0% overall"
    assert found["Flows"][1].endswith("Memory adds nothing here: without it the error is 0.0%.")


def test_a_crossing_without_memory(tmp_path):
    found = findings_in(report_of(tmp_path, "acd×200 ace×200 bcd×200 bce×200"))
    assert "no memory" in found["Memory"][0].lower()
    assert found["Prediction"][0].endswith("of next steps are predicted without memory")
    assert not {"Where memory matters", "With and without memory"} & set(found)


@pytest.mark.parametrize(
    ("max_order", "headline"),
    [(1, "Memory was not tested"), (2, "The next step depends on at least the last 2 nodes")],
)
def test_no_claim_goes_beyond_the_orders_tested(tmp_path, max_order, headline):
    assert findings_in(report_of(tmp_path, "acd×400 bce×400", max_order=max_order))["Memory"][0] == headline


@pytest.mark.parametrize(
    ("with_memory", "topic", "headline"),
    [
        (0.7, "With and without memory", "A memoryless model misses all of the top 5 links"),
        (0.501, "With and without memory", "Memory changes all of the top 5 links, and fits the counts no better"),
        (0.3, "With and without memory", "Memory changes all of the top 5 links, and fits the counts worse"),
    ],
)
def test_only_a_worse_ranking_is_said_to_miss_something(written, with_memory, topic, headline):
    found = findings_in(written(orders={"betweenness_tau_attributed": [0.5, with_memory, 0.0]}))
    assert "betweenness, which knows no demand, puts node y first" in found["What matters most"][1]
    assert found[topic][0] == headline
    assert "Link i → y, with 300 trips, ranks 1st with memory, but 9th without." in found[topic][1]


def test_no_miss_is_claimed_of_what_carries_fewer_trips(hubs, written):
    links = hubs.links.assign(traversals=1000 - hubs.links["traversals"])
    found = findings_in(written(orders={"betweenness_tau_attributed": [0.5, 0.7, 0.0]}, links=links))
    assert found["With and without memory"][0] == "Memory changes all of the top 5 links, but not for busier ones"


@pytest.mark.parametrize(("margin", "settled"), [(0.01, True), (50.0, False)])
def test_sampled_betweenness_names_only_what_is_settled(hubs, written, margin, settled, monkeypatch):
    monkeypatch.setattr("hon_gpu.report.analysis_tables.TOP_ROWS", 2)
    margins = {f"betweenness_margin_{order}": margin for order in (1, 2)}
    report = written({"samples": 5}, nodes=hubs.nodes.assign(**margins), links=hubs.links.assign(**margins))
    found = findings_in(report)
    assert ("puts node y first" in found["What matters most"][1]) == settled
    assert ("No change of leaders is settled" in [headline for headline, _ in found.values()]) != settled
    assert table_in(report, "nodes")[0]["Rank, order 2"] == ("1" if settled else "–")


def streets(trips):
    links = sorted({pair for trip, _ in parse(trips) for pair in pairwise(trip)})
    roads = pd.DataFrame(links, columns=["source", "target"])
    roads["name"] = ["Mill Lane" if {"a", "d"} & set(pair) else "High Street" for pair in links]
    return hon.analyze(to_paths(parse(trips)), network=roads.assign(length=100.0), max_order=2, device="cpu")


def test_on_roads_junctions_go_by_their_streets_and_have_one_row(tmp_path):
    analysis, report = streets("acdt×400 bcet×400"), tmp_path / "report.html"
    write_report(analysis, report)
    found = findings_in(report)
    assert found["Where memory matters"][0] == "Memory matters most at Mill Lane / High Street (junction c)"
    assert "Of 800 steps at junctions with a choice, 800 could be tested." in found["Where memory matters"][1]
    assert "would hurt most: 400 trips would have no route" in found["What matters most"][1]
    assert [(row["At"], row["Difference"]) for row in table_in(report, "anomalies")] == [
        ("Mill Lane / High Street", "+200")
    ]


@pytest.mark.parametrize(
    ("trips", "headline"),
    [
        ("acd×400 bce×400", "Too few trips share a destination to tell"),
        ("acd×400 bcd×40 ace×40 bce×400", "No junction shows memory beyond the destination"),
    ],
)
def test_no_power_is_not_called_no_memory(tmp_path, trips, headline):
    write_report(streets(trips), tmp_path / "report.html")
    assert findings_in(tmp_path / "report.html")["Where memory matters"][0] == headline


def test_a_road_that_a_common_path_takes_is_never_painted_rare(tmp_path):
    layers = analysis_page(analysis_of(tmp_path, "acd×400 bce×400", flows=False)).map().layers
    (painted,) = (layer.values for layer in layers if layer.measure == "Anomalies")
    assert painted.to_dict() == {("c", "d"): 200, ("c", "e"): 200}


def test_the_gain_is_split_into_u_turns_memory_and_destination(tmp_path):
    # At x, the destination settles all, the way in two steps of three, and a ban on U-turns one of two.
    trips = "axb×2000 axc×1000 bxc×2000 bxa×1000 cxa×2000 cxb×1000"
    rows = table_in(report_of(tmp_path, trips, max_order=2, flows=False), "gains")
    shares = [float(row["Right"].rstrip("%")) for row in rows]
    assert shares == pytest.approx([66.7, 75, 83.3, 100], abs=3.5)


@pytest.mark.parametrize(
    ("error", "accuracy", "flows", "prediction"),
    [
        (0.01, 0.6, "Memory helps", "Memory lifts right predictions from 50.0% to 60.0%"),
        (0.0201, 0.5001, "Memory adds nothing here", "Order 2 predicts no better than order 1"),
        (0.03, 0.4, "Memory makes it worse", "Order 2 predicts worse than order 1"),
    ],
)
def test_memory_that_helps_does_nothing_or_hurts(hubs, written, error, accuracy, flows, prediction):
    table = hubs.flows.table.assign(volume_error=[0.02 if order == 1 else error for order in hubs.flows.table["order"]])
    orders = dict.fromkeys(("accuracy", "smoothed_accuracy"), (0.5, accuracy, 0.1))
    found = findings_in(written(orders=orders, flows=replace(hubs.flows, table=table)))
    assert found["Flows"][1].endswith(f"{flows}: without it the error is 2.0%.")
    assert found["Prediction"][0] == prediction


@pytest.mark.parametrize("tau", [-0.7, 0.7])
def test_a_ranking_that_runs_against_the_counts_is_called_no_guide(written, tau):
    found = findings_in(written(orders={"betweenness_tau_attributed": tau}))
    assert ("no guide" in found["With and without memory"][1]) == (tau < 0)


def test_a_lower_order_that_was_asked_for_does_not_hide_the_memory(tmp_path):
    headline, body = findings_in(report_of(tmp_path, "acd×400 bce×400", order=1, flows=False))["Memory"]
    assert headline == "The next step depends on the last 2 nodes"
    assert body.endswith("This page shows order 1.")


def test_an_order_that_was_asked_for_is_no_evidence(tmp_path):
    found = findings_in(report_of(tmp_path, "acd×200 ace×200 bcd×200 bce×200", order=2, flows=False))
    assert found["Memory"][0] == "No memory was found"
    assert found["Memory"][1].endswith("This page shows order 2.")
    assert "Where memory matters" not in found


def test_every_note_is_on_the_page_and_few_stand_before_the_findings(written):
    notes = [f"Caveat {letter}." for letter in "abcdef"]
    text = text_of(written({"notes": notes, "notes_by_layer": {"PageRank": notes[:1]}}))
    assert [text.index(note) < text.index("The next step") for note in notes] == [False, True, True, True, False, False]
    assert "And 2 more." in text and "PageRank. Caveat a." in text


def test_gps_trips_tell_how_well_they_were_matched(hubs, written):
    totals = {"points": 200, "points matched": 150, "metres from the road": 900, "points within 25 m": 120}
    account = ReadAccount(10, split={"no plausible route": 4}, inferred={"links with no point": 7}, matching=totals)
    text = text_of(written(model=MultiOrderModel(replace(fitted(hubs.model), account=account))))
    assert "Only 75.0% of the GPS points were matched" in text
    assert "They lie 6.0 m from it on average, and 80.0% of them within 25 m." in text
    assert "No plausible route: 4." in text
    assert "inferred for 7 steps, which can pass for memory" in text


def test_anomalies_are_listed(written):
    first = table_in(written(), "anomalies")[0]
    assert (first["Path"], first["Observed"], first["Expected"]) == ("a → x → e", "100", "25")


def test_top_ranks_have_their_intervals(tmp_path):
    analysis = analysis_of(tmp_path, "axe×3 bxf×2 cxg iyk×2 jyl iyl", bootstrap=20, flows=False)
    write_report(analysis, tmp_path / "report.html")
    first = table_in(tmp_path / "report.html", "nodes")[0]
    ends = pd.unique(analysis.nodes.loc[first["Node"], ["betweenness_rank_low", "betweenness_rank_high"]])
    assert re.findall(r"\d+", first["Range of rank"]) == [f"{end:.0f}" for end in ends]
    assert "in 95% of 20 resamples" in findings_in(tmp_path / "report.html")["What matters most"][1]


def test_the_page_names_flags_that_the_command_has_and_no_python_argument(written):
    commands = typer.main.get_command(app).commands
    flags = {flag for option in commands["flows"].params for flag in option.opts}
    assert {with_flags(f"{name}=") for name in ARGUMENTS} <= flags
    text = text_of(written({"notes": ["weight=True reads 'ids=' as counts (path_column=); give crs= or --crs"]}))
    assert "--weight last reads 'ids=' as counts (--path-column); give --crs\n" in text
    assert "=)" not in text


def test_ties_are_called_ties(tmp_path):
    headline, body = findings_in(report_of(tmp_path, "abc×9 xyz×9"))["What matters most"]
    assert headline == "Node a ties for the most visits"
    assert "puts node b joint first" in body


def test_a_single_step(tmp_path):
    found = findings_in(report_of(tmp_path, "ab"))
    assert [headline for headline, _ in found.values()] == [
        "No memory was found",
        "Prediction was not scored",
        "Node a ties for the most visits",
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
