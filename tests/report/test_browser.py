"""The page, as a reader uses it in Chromium."""

import base64
import re
from xml.etree import ElementTree

import pytest

import hon_gpu as hon
from hon_gpu.workflows.run import analyze
from tests.conftest import DEMO_TRIPS
from tests.helpers import run_cli
from tests.report.cases import (
    ODD_FILE,
    ODD_IDS,
    flows_report,
    report_of,
    until,
    write_network,
    write_report,
    write_trips,
)

JUNCTION_C = ["Junction c", "Visits: 620"]


@pytest.fixture(scope="module")
def town_report(tmp_path_factory):
    return report_of(tmp_path_factory.mktemp("town"), on_network=True, given=None)


@pytest.fixture
def town(open_report, town_report):
    return open_report(town_report)


def picture(page):
    page.wait_for_selector("#map[aria-busy=false]")
    return page.locator("#map canvas:visible").first.evaluate("canvas => canvas.toDataURL()")


def from_centre(page, right=0, down=0):
    """The town's junction c is at the centre of the whole view, and so is any place that was searched for."""
    box = page.locator("#map").bounding_box()
    return box["x"] + box["width"] / 2 + right, box["y"] + box["height"] / 2 + down


def tip_at(page, right=0, down=0):
    page.mouse.move(*from_centre(page, right, down))
    return page.inner_text("#tip").split("\n") if page.is_visible("#tip") else None


def switch(page, *labels):
    for label in labels:
        page.locator("#switches").get_by_label(label, exact=True).click()
    return page.inner_text("#legend p")


def search(page, text):
    page.fill("#search", text)
    page.press("#search", "Enter")
    return page.inner_text("#details h3")


def ways(page):
    """The junction view's rows, as {label: [shares]}."""
    return {
        row.locator("div > span").first.text_content(): [
            piece.get_attribute("aria-label") for piece in row.locator(".bar span").all()
        ]
        for row in page.locator("#details .way:visible").all()
    }


def column(page, table, title):
    titles = [text.replace("\xa0", " ") for text in page.locator(f"#{table} th").all_text_contents()]
    return page.locator(f"#{table} td:nth-child({titles.index(title) + 1})").all_text_contents()


def test_hover_tells_the_two_directions_of_a_road_apart(town):
    assert tip_at(town) == JUNCTION_C
    assert tip_at(town, -120, 3) == ["Link w_c", "w → c", "Traversals: 320"]
    assert tip_at(town, -120, -3) == ["Link c_w", "c → w", "Traversals: 100"]
    assert tip_at(town, -120, 120) is None


def test_zoom_and_reset(town):
    whole = picture(town)
    assert tip_at(town, 330) is None
    town.get_by_label("Zoom in").click()
    assert picture(town) != whole
    assert tip_at(town, 330, 3)[0] == "Link c_e"
    town.get_by_label("Zoom out").click()
    assert tip_at(town, 330) is None
    town.get_by_label("Zoom out").click()
    town.get_by_label("Reset the view").click()
    assert picture(town) == whole


def test_the_wheel_zooms_about_the_pointer(town):
    whole = picture(town)
    town.mouse.move(*from_centre(town, 100))
    town.mouse.wheel(0, -243)  # This doubles the scale.
    town.wait_for_timeout(100)
    assert picture(town) != whole
    assert tip_at(town, -100) == JUNCTION_C


def test_panning_by_mouse_and_by_keyboard(town):
    town.mouse.move(*from_centre(town, -150, 100))
    town.mouse.down()
    town.mouse.move(*from_centre(town, -50, 150))
    town.mouse.up()
    assert tip_at(town, 100, 50) == JUNCTION_C
    town.press("#map", "ArrowRight")
    assert tip_at(town, 40, 50) == JUNCTION_C


def test_each_switch_changes_the_map_and_its_legend(town):
    pytest.importorskip("infomap")
    pictures = {picture(town)}
    assert town.is_hidden("input[name=difference]")
    for label, legend in [
        ("Junctions", "Visits by the trips"),
        ("Betweenness", "Betweenness at order 2"),
        ("1", "Betweenness at order 1"),
        ("PageRank", "PageRank at order 1"),
        ("Weighted by trips", "PageRank at order 1, not weighted by trips"),
        ("2", "PageRank at order 2, not weighted by trips"),
        ("Difference from order 1", "less that at order 1"),
        ("Memory", "sends the wrong way"),
        ("Flows", "held-out half"),
        ("Anomalies", "than expected"),
        ("Communities", "at order 2"),
    ]:
        assert legend in switch(town, label)
        assert picture(town) not in pictures, label
        pictures.add(picture(town))


def test_the_map_shows_the_scores_of_the_python_interface(town, town_report):
    model = hon.fit(town_report.with_name("trips.csv"), max_order=2, device="cpu")
    first, second = (hon.pagerank(model, order=order) for order in (1, 2))
    switch(town, "PageRank")
    assert tip_at(town)[1] == f"PageRank: {second['c']:.3g}"
    switch(town, "Difference from order 1")
    assert tip_at(town)[1] == f"Difference, percentage points: {100 * (second - first)['c']:+.3g}".replace("-", "−")


def test_search_finds_junctions_and_links_and_centres_them(town):
    assert search(town, "M") == "Junction m"
    assert tip_at(town) == ["Junction m", "Visits: 20"]
    assert search(town, "s_c") == "Link s_c"
    assert search(town, "n -> m") == "Link n_m"
    town.fill("#search", "_e")
    assert town.locator("#matches bdi").all_text_contents() == ["c_e", "m_e"]
    town.locator("#matches li").last.click()
    assert town.inner_text("#details h3") == "Link m_e"
    town.fill("#search", "nowhere")
    assert town.inner_text("#matches") == "Nothing matches"


def test_a_click_on_a_junction_shows_where_travellers_go_by_where_they_came_from(town):
    town.mouse.click(*from_centre(town, 0, 120))
    assert town.inner_text("#details h3") == "Link s_c"
    town.mouse.click(*from_centre(town))
    assert town.locator(".arms li").all_text_contents() == ["Ae", "Bn", "Cw", "Ds"]
    assert ways(town) == {
        "Everyone (without memory)": ["A 48% (300)", "B 35% (220)", "C 16% (100)"],
        "From Cw": ["A 94% (300)", "B 6% (20)"],
        "From Ds": ["B 100% (200)"],
        "From Ae": ["C 100% (100)"],
    }


def test_a_row_opens_to_look_further_back(open_report, tmp_path):
    page = open_report(report_of(tmp_path, "axcd×200 bxce×100 xcd×50"))
    assert search(page, "c") == "Node c"
    page.click("#details summary")
    page.wait_for_selector("details .ways")
    assert ways(page) == {
        "Everyone (without memory)": ["A 71% (250)", "B 29% (100)"],
        "From Cx": ["A 71% (250)", "B 29% (100)"],
        "Before that, a": ["A 100% (200)"],
        "Before that, b": ["B 100% (100)"],
        "Started there": ["A 100% (50)"],
    }
    assert page.inner_text(".stamp") == "Computed layout, not a map"


def test_a_hub_names_the_ways_on_that_have_no_letter(open_report, tmp_path):
    page = open_report(report_of(tmp_path, " ".join(f"ax{end}×50" for end in "cdefgh") + " bxz×40", max_order=2))
    assert "Most often to z 100%" in page.inner_text("#details")


def test_a_name_in_a_table_leads_to_the_map(town):
    town.locator("#nodes").get_by_text("s", exact=True).click()
    assert town.inner_text("#details h3") == "Junction s"
    assert tip_at(town) == ["Junction s", "Visits: 200"]


def test_tables_sort_by_value_and_by_name(town):
    assert column(town, "nodes", "Visits") == ["620", "420", "420", "220", "200", "20"]
    town.click("#nodes th:has-text('Visits') button")
    assert column(town, "nodes", "Junction")[:3] == ["m", "s", "n"]
    town.click("#nodes th:has-text('Junction') button")
    assert column(town, "nodes", "Junction") == list("cemnsw")
    for _ in range(2):
        town.click("#orders th:has-text('p, paper') button")
        assert column(town, "orders", "p, paper's test")[-1] == "–"


@pytest.mark.parametrize("on_network", [True, False])
def test_odd_ids_and_file_names_stay_text(open_report, tmp_path, on_network):
    page = open_report(report_of(tmp_path, names=ODD_IDS, file_name=ODD_FILE, on_network=on_network))
    assert ODD_FILE in page.inner_text("header")
    assert ODD_FILE in page.inner_text("#read")
    assert ODD_IDS["c"] in " ".join(page.locator(".findings").all_inner_texts())
    for name in ODD_IDS.values():
        assert search(page, name).endswith(f" {name}")
        assert tip_at(page)[0].endswith(f" {name}")
        assert name in page.inner_text("#nodes")
    assert page.locator("script").count() == 2
    assert not page.locator("bdi *, header b").count()

    assert page.locator("img").evaluate_all("images => images.every(image => image.naturalWidth > 0)")
    drawing = ElementTree.fromstring(base64.b64decode(page.get_attribute(".wide img", "src").partition(",")[2]))
    assert set(ODD_IDS.values()) <= set(drawing.itertext())


def test_a_closure_shows_where_traffic_leaves_and_where_it_goes(open_report, tmp_path, capsys):
    files = write_trips(tmp_path), "--network", write_network(tmp_path)
    assert run_cli(capsys, "flows", *files, "--close", "c_e", "--discount", 1, "--out", tmp_path / "out")[0] == 0
    page = open_report(tmp_path / "out/report.html")
    assert re.search("Traffic leaves:.*Traffic goes:.*closed", page.inner_text("#legend"), re.DOTALL)
    assert page.inner_text("#details h3") == "Link c_e (closed)"
    search(page, "n_m")
    for measure, volume in (("Change", "+300"), ("Before", "20"), ("After", "320")):
        switch(page, measure)
        assert tip_at(page)[2] == f"{measure}: {volume}"
    search(page, "c")
    assert page.inner_text("#details h4") == "Where the observed trips went next, before the closure"
    assert page.locator(".arms li").first.text_content() == "Ae (now closed)"
    changes = dict(zip(column(page, "links", "Link"), column(page, "links", "Change"), strict=True))
    assert (changes["c_e"], changes["c_n"], changes["s_c"]) == ("−300", "+300", "0")


def test_ranked_closures_have_their_own_colours_and_the_rest_are_not_ranked(open_report, tmp_path):
    files = write_trips(tmp_path), "--network", write_network(tmp_path)
    page = open_report(flows_report(tmp_path, *files, "--rank-closures", 3))
    switch(page, "Closures")
    assert page.locator("#legend li").all_text_contents() == ["1", "2", "3", "not ranked"]
    assert len(set(page.locator("#legend i").evaluate_all("marks => marks.map(mark => mark.style.borderColor)"))) == 4
    search(page, "n_m")
    assert tip_at(page)[-1] == "Not ranked"


def test_a_note_stands_beside_its_layer(open_report, tmp_path):
    page = open_report(report_of(tmp_path, samples=2, flows=False))
    assert "estimated" not in page.inner_text("#legend")
    switch(page, "Betweenness")
    assert "Betweenness is estimated from 2 sampled sources" in page.inner_text("#legend")


def test_an_anomaly_is_drawn_when_it_is_chosen(town):
    before = town.locator("#map canvas").last.evaluate("canvas => canvas.toDataURL()")
    town.locator("#anomalies a", has_text="s → c → n").first.click()
    assert town.inner_text("#details h3") == "Path s → c → n"
    assert "Taken 200 times, where order 1 expects 71." in town.inner_text("#details")
    picture(town)
    assert town.locator("#map canvas").last.evaluate("canvas => canvas.toDataURL()") != before


def test_a_junction_of_two_communities_shows_both(open_report, tmp_path):
    pytest.importorskip("infomap")
    page = open_report(report_of(tmp_path, "xabxabxabx×90 xcdxcdxcdx×30", max_order=2, flows=False))
    switch(page, "Communities")
    search(page, "x")
    assert re.fullmatch(r"District: 1\s\(\d+%\), 2\s\(\d+%\)", tip_at(page)[1])
    assert "Split: in several" in page.inner_text("#legend")
    both = picture(page)
    page.locator("#communities a", has_text="District 2").click()
    assert page.inner_text("#legend [aria-pressed=true]") == "2"
    assert picture(page) != both
    page.locator("#legend button", has_text="All").click()
    assert "Split: in several" in page.inner_text("#legend")


def test_odd_ids_stay_text_in_the_page_of_flows(open_report, tmp_path, capsys):
    trips, link = write_trips(tmp_path, names=ODD_IDS, file_name=ODD_FILE), f"{ODD_IDS['c']} → n"
    options = "--separator", " ", "--close-node", ODD_IDS["e"], "--select-link", link, "--rank-closures", 2
    assert run_cli(capsys, "flows", trips, *options, "--out", tmp_path / "out")[0] == 0
    page = open_report(tmp_path / "out/report.html")
    assert f"Closing node {ODD_IDS['e']} affects" in " ".join(page.locator(".findings").all_inner_texts())
    assert page.inner_text("#selected h3") == f"Whose trips use link {link} with the closure"
    assert link in switch(page, "Origins")
    assert ODD_FILE in page.inner_text("#read")
    assert not page.locator("bdi *, h3 b, dd *").count()


def test_trips_kept_as_links_are_shown_on_the_links(open_report, tmp_path):
    names = {"1": "w_c", "2": "c_e", "3": "s_c", "4": "c_n"}
    page = open_report(report_of(tmp_path, "12×30 14×10 34×20", on_network=True, names=names, level="links"))
    assert search(page, "w_c") == "Link w_c"
    assert ways(page)["Everyone (without memory)"] == ["A 75% (30)", "B 25% (10)"]


def test_a_narrow_screen_needs_no_sideways_scrolling(open_report, town_report):
    page = open_report(town_report, width=340, has_touch=True)
    assert page.evaluate("document.documentElement.scrollWidth") == 340
    page.touchscreen.tap(*from_centre(page, 0, 80))
    assert page.inner_text("#details h3") == "Link s_c"


def test_the_map_is_printed_as_it_is_on_the_screen(town):
    width = town.locator("#map canvas:visible").first.evaluate("canvas => canvas.width")
    assert re.search(rb"/Subtype /Image\s+/Width %d\s" % width, town.pdf())


def test_all_but_the_map_reads_without_scripts(open_report, town_report):
    page = open_report(town_report, java_script_enabled=False)
    assert "needs JavaScript" in page.inner_text("#map")
    assert "620" in column(page, "nodes", "Visits")


def test_sioux_falls_can_be_mailed(open_report, tmp_path, data):
    network = hon.read_network(data / "sioux_falls/network.xml.gz")
    write_report(
        analyze([DEMO_TRIPS], network=network, samples=8, max_order=3, flows=False, device="cpu"),
        tmp_path / "report.html",
    )
    assert (tmp_path / "report.html").stat().st_size < 5e6
    page = open_report(tmp_path / "report.html")
    assert "105,101 simulated trips" in page.inner_text("header")
    assert not page.locator(".stamp").count()
    assert page.locator("figure").count() == 12
    assert page.inner_text("#details h3") == f"Junction {column(page, 'memory', 'Junction')[0]}"


def test_the_map_follows_three_findings_and_escape_clears_it(town):
    assert town.locator("#findings article").count() == 3 < town.locator("article").count()
    assert town.evaluate("document.querySelector('#findings').nextElementSibling.id") == "map-section"
    picture(town)
    chosen = town.locator("#map canvas").last.evaluate("canvas => canvas.toDataURL()")
    town.locator("#map").press("Escape")
    assert town.locator("#details").inner_text() == "Choose a place on the map to see its values."
    until(town, f"[...document.querySelectorAll('#map canvas')].at(-1).toDataURL() !== '{chosen}'")
