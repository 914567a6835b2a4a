"""A small town and its trips, as files.

    n ─── m
    │     │        Trips go straight over c: 300 from w to e, 100 from e to w and 200 from s to n.
w ─ c ─── e        A further 20 go from w to e round by n and m.
    │
    s
"""

import csv
import re
import time
import warnings
from contextlib import contextmanager
from html import unescape
from pathlib import Path
from xml.sax.saxutils import quoteattr

import matplotlib
import pytest

import hon_gpu as hon
from hon_gpu.cli.app import main
from hon_gpu.report.analysis_page import analysis_page
from hon_gpu.report.html import write_page
from hon_gpu.workflows.run import analyze
from tests.helpers import parse

CRS = "EPSG:32614"
CENTRE = (500_000, 4_800_000)
"""On the central meridian of that system, which is 99° west."""
PLACES = {"c": (0, 0), "w": (-900, 0), "e": (900, 0), "s": (0, -900), "n": (0, 900), "m": (900, 900)}
LINKS = ["wc", "cw", "ce", "ec", "sc", "cn", "nm", "me"]
TRIPS = "wce×300 ecw×100 scn×200 wcnme×20"
ODD_IDS = {"c": "</script><b>x", "w": "$\\frac$", "e": "成都南路"}
ODD_FILE = "<b>$\\frac$ 成都南路.csv"
STUDY = Path(__file__).parents[2] / "docs/examples/data/study"
STUDY_ROADS = "--network", STUDY / "links.csv", "--nodes", STUDY / "nodes.csv"
STUDY_PEAK = "--demand", STUDY / "demand.csv", "--zones", STUDY / "zones.csv", "--congestion"


def write_network(folder, names=None):
    def name(node):
        return quoteattr((names or {}).get(node, node))

    nodes = (f'<node id={name(node)} x="{CENTRE[0] + x}" y="{CENTRE[1] + y}"/>' for node, (x, y) in PLACES.items())
    links = (f'<link id="{a}_{b}" from={name(a)} to={name(b)} length="900" freespeed="10"/>' for a, b in LINKS)
    file = folder / "network.xml"
    file.write_text(f"<network><nodes>{''.join(nodes)}</nodes><links>{''.join(links)}</links></network>", "utf-8")
    return file


def write_trips(folder, text=TRIPS, names=None, file_name="trips.csv"):
    file = folder / file_name
    with file.open("w", encoding="utf-8", newline="") as stream:
        rows = [(" ".join((names or {}).get(node, node) for node in trip), weight) for trip, weight in parse(text)]
        csv.writer(stream).writerows([("path", "weight"), *rows])
    return file


def analysis_of(folder, text=TRIPS, *, on_network=False, names=None, file_name="trips.csv", level=None, **options):
    network = hon.read_network(write_network(folder, names)) if on_network else None
    trips, reading = write_trips(folder, text, names, file_name), {"separator": " ", "level": level}
    return analyze([trips], network=network, read_options=reading, device="cpu", **{"max_order": 3} | options)


def write_report(analysis, file):
    write_page(analysis_page(analysis), file)


def report_of(folder, text=TRIPS, **options):
    write_report(analysis_of(folder, text, **options), folder / "report.html")
    return folder / "report.html"


def plain(markup):
    return unescape(re.sub("<[^>]*>", "", markup)).replace("\xa0", " ")


def findings_in(report):
    """The page's findings, as {topic: (headline, body)}."""
    cards = re.findall("<article><small>(.*?)</small><h3>(.*?)</h3><p>(.*?)</p>", report.read_text(encoding="utf-8"))
    return {plain(topic): (plain(headline), plain(body).strip()) for topic, headline, body in cards}


def table_in(report, name):
    """A table of the page, as a dict of texts for each row."""
    sheet = re.search(f'<div class="sheet" id="{name}">.*?</table>', report.read_text(encoding="utf-8"), re.DOTALL)[0]
    titles = [plain(title) for title in re.findall("<th .*?</th>", sheet)]
    rows = (re.findall("<td.*?</td>", row) for row in sheet.split("<tr")[2:])
    return [dict(zip(titles, map(plain, cells), strict=True)) for cells in rows]


def text_of(report):
    return plain(re.sub("<(script|style).*?</\\1>", "", report.read_text(encoding="utf-8"), flags=re.DOTALL))


def flows_report(folder, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["flows", *map(str, arguments), "--out", str(folder / "out")])
    assert not stopped.value.code
    return folder / "out/report.html"


def until(page, condition):
    """Wait in the page, whose policy forbids the `eval` that Playwright's own waiting needs."""
    deadline = time.monotonic() + 60
    while not page.evaluate(f"Boolean({condition})"):
        assert time.monotonic() < deadline, condition
        time.sleep(0.02)


@contextmanager
def no_drawing_warnings():
    with warnings.catch_warnings(action="error"):
        # Older releases of Matplotlib call pyparsing by its old names.
        warnings.filterwarnings("ignore", module="matplotlib|pyparsing", category=DeprecationWarning)
        if matplotlib.__version_info__ < (3, 11):
            # These have no font of boxes, so they name each letter that no installed font has.
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield
