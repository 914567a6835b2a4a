"""The page can be read on paper, on a phone and without a mouse, in Chromium and in Firefox."""

import re
import shutil
import subprocess
import unicodedata
from collections import Counter

import pytest

import hon_gpu as hon
from tests.report.cases import STUDY, STUDY_PEAK, STUDY_ROADS, flows_report, report_of, until, write_report

PANEL = "document.querySelector('#details h3').innerText"
IN_SIGHT = "(box => box.top >= 0 && box.top + 20 < innerHeight)(({}).getBoundingClientRect())"


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return report_of(tmp_path_factory.mktemp("town"), on_network=True, given=None)


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    """Long ids, and a junction whose panel is longer than a page."""
    name = "80718732{}_rL0".format
    trips = [[name(f"1{a}"), name(f"2{a}"), name(0), name(f"2{b}")] for a in range(8) for b in range(8)]
    paths = hon.Paths.from_sequences(trips, weights=[1 + 3 * (row % 9) ** 2 for row in range(64)])
    file = tmp_path_factory.mktemp("hub") / "report.html"
    write_report(hon.analyze(paths, max_order=3, bootstrap=3, flows=False, device="cpu"), file)
    return file


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    questions = "--close", "west-market", "--counts", STUDY / "counts.csv", "--rank-closures", 3
    return flows_report(tmp_path_factory.mktemp("study"), STUDY / "trips.csv", *STUDY_ROADS, *STUDY_PEAK, *questions)


def centre(page, right=0, down=0):
    x, y = page.evaluate(
        "(b => [b.x + b.width / 2, b.y + b.height / 2])(document.querySelector('#map').getBoundingClientRect())"
    )
    return x + right, y + down


def focus(page, selector):
    page.evaluate(f"document.querySelector({selector!r}).focus()")


def letters(text):
    """Lines break, and columns are read, in other places on paper. So all that can be compared is what is there."""
    return Counter(re.findall(r"[a-z0-9]", unicodedata.normalize("NFKC", text).lower()))


@pytest.mark.parametrize("report", ["hub", "study"])
def test_paper_has_all_that_the_page_has(open_in_each, request, report):
    if not shutil.which("pdftotext"):
        pytest.skip("needs pdftotext on the PATH")
    page = open_in_each(request.getfixturevalue(report))
    # The figures' own text is in images, where it could stand in for what is lost.
    page.evaluate("document.querySelectorAll('img').forEach(image => image.style.visibility = 'hidden')")
    unprinted = "nav, .hint, .for-keys, #switches, .tools, .scroll tbody tr:nth-child(n + 16)"
    page.evaluate(f"document.querySelectorAll('{unprinted}').forEach(element => element.hidden = true)")
    page.evaluate("document.querySelectorAll('.on-paper').forEach(element => element.style.display = 'inline')")
    shown = page.evaluate("document.body.innerText")
    values = page.evaluate(
        "[...document.querySelectorAll('#values td, td.number')].filter(td => td.offsetParent).map(td => td.innerText)"
    )
    assert len(values) > 100
    for paper in ("A4", "Letter"):
        for landscape in (False, True):
            pdf = page.pdf(format=paper, landscape=landscape)
            printed = subprocess.run(
                ["pdftotext", "-raw", "-", "-"], input=pdf, capture_output=True, check=True
            ).stdout.decode()
            assert not letters(shown) - letters(printed), (paper, landscape)
            assert not Counter(" ".join(values).split()) - Counter(printed.split()), (paper, landscape)


def test_every_hover_has_a_value(open_in_each, town):
    page, tips = open_in_each(town), []
    for right, down in ((0, 0), (4, 4), (-120, 3), (0, 120)):
        page.mouse.move(*centre(page, right, down))
        tips.append(page.evaluate("document.querySelector('#tip').lastChild.textContent"))
    assert tips == ["Visits: 620", "Visits: 620", "Traversals: 320", "Traversals: 200"]


def test_small_shares_and_the_difference_from_order_1_need_no_mouse(open_in_each, town):
    panel = open_in_each(town).evaluate("document.querySelector('#details').innerText").replace("\xa0", " ")
    assert "C 16%" in panel and "B 6%" in panel
    model = hon.fit(town.with_name("trips.csv"), max_order=2, device="cpu")
    first, second = (hon.pagerank(model, order=order)["c"] for order in (1, 2))
    assert re.search(rf"at order 1\s+{first:.3g}\s.*\s+difference in share\s+.{abs(100 * (second - first)):.3g}", panel)


def test_on_a_phone_a_chosen_junction_has_its_panel_in_sight(open_in_each, town):
    page = open_in_each(town, width=390)
    page.evaluate("document.querySelector('#map').scrollIntoView({block: 'end'})")
    assert not page.evaluate(IN_SIGHT.format("document.querySelector('#details h3')"))
    page.mouse.click(*centre(page))
    assert page.evaluate(IN_SIGHT.format("document.querySelector('#details .turns')"))
    assert page.evaluate(IN_SIGHT.format("document.querySelector('#map')"))


@pytest.mark.parametrize("report", ["hub", "study"])
def test_on_a_phone_every_table_shows_a_value(open_in_each, request, report):
    page = open_in_each(request.getfixturevalue(report), width=390)
    right = "sheet.querySelector('th.number:not(.rank)').getBoundingClientRect().right"
    edges = f"[...document.querySelectorAll('.sheet')].map(sheet => [sheet.id, {right}])"
    assert not {name: edge for name, edge in page.evaluate(edges) if edge > 378}
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_a_table_is_one_stop_and_the_arrows_move_in_it(open_in_each, town):
    page = open_in_each(town)
    focus(page, "#links button")
    for key in ("ArrowDown", "ArrowDown", "ArrowRight"):
        page.keyboard.press(key)
    assert page.evaluate("document.activeElement.matches('#links tbody tr:nth-child(2) td:nth-child(2) a')")
    page.keyboard.press("Tab")
    assert page.evaluate("document.activeElement.closest('.sheet').id") == "anomalies"


def test_the_focus_follows_an_id_to_the_map_and_back_returns(open_in_each, town):
    page, link = open_in_each(town), "#links tbody tr:nth-child(3) a"
    focus(page, link)
    name, scrolled = page.evaluate("[document.activeElement.innerText, scrollY]")
    page.keyboard.press("Enter")
    assert page.evaluate(PANEL) == f"Link {name}"
    assert page.evaluate("document.activeElement.id") == "details"
    assert page.evaluate(IN_SIGHT.format("document.activeElement"))
    page.evaluate("history.back()")
    until(page, f"document.activeElement.matches('{link}') && Math.abs(scrollY - {scrolled}) < 2")
    assert page.evaluate(PANEL) == "Junction c"


@pytest.mark.parametrize(
    ("typed", "found"), [("market,west", "Old Bridge\nLink market-west"), ("north bri", "Street North Bridge")]
)
def test_search_takes_a_link_as_the_command_does_and_a_road_by_name(open_in_each, study, typed, found):
    page = open_in_each(study)
    focus(page, "#search")
    page.keyboard.type(typed)
    page.keyboard.press("Enter")
    assert (
        page.evaluate("[...document.querySelectorAll('#details h3, #details .id')].map(e => e.innerText).join('\\n')")
        == found
    )
