"""The demo's town, whose streets have names, as a planner reads its pages."""

import re

import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.demo import TOWN_LINKS, TOWN_NODES, TOWN_TRIPS
from hon_gpu.workflows.town import write_town
from tests.report.cases import findings_in, report_of, table_in, text_of
from tests.report.test_browser import column, from_centre, picture, search, switch

PIXEL = """([x, y]) => {
  const canvas = [...document.querySelectorAll("#map canvas")].at(-1), ratio = canvas.width / canvas.clientWidth;
  return [...canvas.getContext("2d").getImageData(x * ratio, y * ratio, 1, 1).data];
}"""
COLOURED_WIDTH = """() => {
  const canvas = document.querySelector("#map canvas:not([hidden])"), columns = new Set();
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  for (let at = 0; at < data.length; at += 4)
    if (data[at + 3] === 255 && Math.abs(data[at] - data[at + 2]) > 40) columns.add((at / 4) % canvas.width);
  return columns.size / canvas.width;
}"""
INKED = """() => {
  const canvas = [...document.querySelectorAll("#map canvas")].at(-1);
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height), colours = {};
  for (let at = 0; at < data.length; at += 4) {
    const colour = "#" + [...data.slice(at, at + 3)].map((part) => part.toString(16).padStart(2, "0")).join("");
    if (data[at + 3] === 255) colours[colour] = (colours[colour] ?? 0) + 1;
  }
  return colours;
}"""


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    write_town(folder := tmp_path_factory.mktemp("demo"), report=True, device="cpu")
    return {name: folder / name / "report.html" for name in ("town", "closure")}


@pytest.fixture(scope="module")
def model():
    return hon.fit(TOWN_TRIPS, network=hon.read_network(TOWN_LINKS, nodes=TOWN_NODES), max_order=2, device="cpu")


@pytest.fixture(scope="module")
def zoned(model, tmp_path_factory):
    """Few trips, so that most roads get only a trace. The ranking and the selected link have traces too."""
    zones = {"West End": [3, 4, 14, 15], "Foundry": [123, 124, 135], "Hill": [9]}
    demand = pd.DataFrame({"origin": ["West End", "Hill", "Hill"], "destination": ["Foundry", "Foundry", "West End"]})
    result = hon.flows(model, demand.assign(trips=[40, 10, 5]), zones=zones, closed=["South Bridge"], hours=1)
    result.write(folder := tmp_path_factory.mktemp("zoned"))
    return folder / "report.html"


def inked(page):
    """How many pixels of each colour lie over the map."""
    picture(page)
    return page.evaluate(INKED)


def test_the_town_is_said_to_be_made_up_and_its_closure_costs_hours(demo):
    assert all("Millbrook is made up" in text_of(report) for report in demo.values())
    assert re.fullmatch(r"\d+(\.\d)? hours lost", findings_in(demo["closure"])["Time"][0])
    assert "with queues" in findings_in(demo["closure"])["Time"][1]
    assert findings_in(demo["closure"])["Closure"][1].startswith("Closing Old Bridge (2 links) affects")


def test_cards_and_tables_lead_with_street_names(demo):
    headline, body = findings_in(demo["closure"])["Where traffic goes"]
    assert headline.startswith("Station Bridge (75-86) gains")
    assert len(set(re.findall(r"([A-Z]\w+ [A-Z]\w+) \(", body))) == 3
    for report, tables in (("closure", "closures links nodes affected"), ("town", "memory nodes links anomalies odd")):
        for table in tables.split():
            assert all(next(iter(row.values()))[0].isalpha() for row in table_in(demo[report], table)[:5])


def test_coefficients_and_totals_have_their_units_and_their_base(demo):
    rows = {row["Feature"]: row for row in table_in(demo["closure"], "coefficients")}
    assert [rows[name]["For each"] for name in ("time", "left_turn")] == ["s", "turn"]
    # The trips were simulated with a left turn as bad as 27 s.
    assert 15 < float(rows["left_turn"]["Worth, in s of driving"]) < 40
    for row in table_in(demo["closure"], "totals"):
        extra, before, share = (float(re.sub("[,%]", "", row[name])) for name in ("Extra", "Before", "Share of before"))
        assert share == pytest.approx(100 * extra / before, abs=0.15)


def test_no_trace_of_a_trip_is_printed(demo, zoned):
    for report in (demo["closure"], zoned):
        text = re.sub(r"gap of \S+|The route choice\s+What a feature.*?Terms", "", text_of(report), flags=re.DOTALL)
        assert not re.findall(r"\de[-−]\d+", text)


def test_a_search_marks_the_whole_street(open_report, demo):
    page = open_report(demo["town"])
    assert search(page, "market street") == "Street Market Street"
    assert "top 12 of its 20 links" in page.inner_text("#values")
    page.get_by_label("Reset the view").click()
    whole = inked(page)["#17202b"]
    page.locator("#values button").first.click()
    assert page.inner_text("#details h3") == "Market Street"
    page.get_by_label("Reset the view").click()
    assert whole > inked(page)["#17202b"] + 500 and page.inner_text("#details .id").startswith("Link ")
    page.get_by_text("Mark the whole street").click()
    assert page.inner_text("#details h3") == "Street Market Street"


@pytest.mark.parametrize(
    ("report", "topic", "name"),
    [("town", "Where memory matters", "at (.*)"), ("closure", "Where traffic goes", "(.*) gains")],
)
def test_a_search_finds_the_name_that_a_headline_gave(open_report, demo, report, topic, name):
    named = re.search(name, findings_in(demo[report])[topic][0])[1]
    road, own = re.fullmatch(r"(.*) \((?:junction )?(.*)\)", named).groups()
    page = open_report(demo[report])
    assert (search(page, named), page.inner_text("#details .id").split()[1]) == (road, own)
    assert search(page, road).removeprefix("Street ") == road


def test_a_street_in_a_card_leads_to_the_map(open_report, demo):
    page = open_report(demo["closure"])
    page.locator("#findings [data-street]").click()
    assert page.inner_text("#details h3") == "Street Old Bridge"


def test_a_chosen_link_keeps_its_colour_and_can_be_cleared(open_report, demo):
    page = open_report(demo["closure"])
    for clear in (page.get_by_label("Clear the choice").click, lambda: page.mouse.click(*from_centre(page, 0, -150))):
        assert search(page, "75-86") == "Station Bridge"
        assert inked(page)["#9a3b00"] > 100
        clear()
        page.mouse.move(0, 0)
        assert "#9a3b00" not in inked(page) and not page.locator("#details h3").count()
        for _ in range(4):
            page.get_by_label("Zoom in").click()


def test_zones_are_drawn_searched_and_linked(open_report, zoned):
    page = open_report(zoned)
    assert inked(page)["#6a3d9a"] and "zone" in page.inner_text("#legend")
    assert search(page, "west end") == "Zone West End"
    assert "40 trips start here, and 5 end here." in page.inner_text("#details")
    page.locator("#affected").get_by_text("Foundry").first.click()
    assert page.inner_text("#details h3") == "Zone Foundry"
    picture(page)
    box = page.locator("#map").bounding_box()
    assert page.evaluate(PIXEL, [box["width"] / 2, box["height"] / 2 + 14])[3] > 0


def test_a_layer_of_a_few_places_zooms_to_them(open_report, model, tmp_path):
    hon.flows(model, model, counts={"72-83": 1900, "61-72": 1400}).write(tmp_path)
    page = open_report(tmp_path / "report.html")
    whole = picture(page)
    switch(page, "GEH")
    picture(page)
    # The two links are a sixth of the town's width, and now fill a third of the map.
    assert page.evaluate(COLOURED_WIDTH) > 0.3
    switch(page, "Flows")
    assert picture(page) == whole


def test_a_turning_diagram_says_how_few_it_draws(open_report, tmp_path):
    spokes = "abcdefgijklmnopqrstu"
    page = open_report(report_of(tmp_path, " ".join(f"{a}h{b}" for a in spokes for b in spokes)))
    search(page, "h")
    assert "9% of the travellers who pass through" in page.inner_text("#details")
    search(page, "a")
    assert "travellers who pass" not in page.inner_text("#details")


@pytest.mark.parametrize("width", [390, 1300])
def test_the_map_is_on_the_first_screen(open_report, demo, width):
    for report in demo.values():
        page = open_report(report, width)
        page.evaluate("scrollTo(0, 0)")
        assert page.locator("#map").bounding_box()["y"] < 480
        assert page.locator(".headlines li:visible, #findings h3:visible").count() >= 3


def test_on_a_phone_matches_and_row_names_stay_readable(open_report, demo):
    page = open_report(demo["closure"], 390)
    page.fill("#search", "7")
    assert all(match.bounding_box()["height"] < 70 for match in page.locator("#matches li").all())
    name = page.locator("#closures td").first
    page.locator("#closures .scroll").evaluate("table => (table.scrollLeft = 200)")
    assert 0 < name.bounding_box()["x"] < 30 and name.inner_text() == column(page, "closures", "Road")[0]
