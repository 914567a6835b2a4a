import base64
import re
import subprocess
import sys
from xml.etree import ElementTree

import pandas as pd
import pytest

from benchmarks.figures import save_figures
from hon_gpu.report import charts
from hon_gpu.report.figures import page_figures
from tests.report.cases import ODD_IDS, analysis_of, no_drawing_warnings


def test_every_figure_of_the_paper_is_saved(tmp_path):
    analysis = analysis_of(tmp_path, names=ODD_IDS, flows=False)
    with no_drawing_warnings():
        files = save_figures(analysis, tmp_path / "figures", formats=["png"])
    by_score = ["tau", "kl", "density_attributed", "density_non_attributed"]
    names = {"network", "trip_lengths", "accuracy", "loss"}
    names |= {f"{score}_{figure}" for score in ("betweenness", "pagerank") for figure in by_score}
    assert {file.stem for file in files} == names
    assert all(file.read_bytes().startswith(b"\x89PNG") for file in files)


def drawing(source):
    return ElementTree.fromstring(base64.b64decode(source.partition(",")[2]))


def test_the_figures_of_a_single_step_are_whole_and_leave_out_prediction(tmp_path):
    figures = page_figures(analysis_of(tmp_path, "ab", max_order=1, flows=False))
    assert len(figures) == 10
    for figure in figures:
        assert not re.search(rb"\b(nan|inf)", ElementTree.tostring(drawing(figure.source))), figure.title


def test_a_value_is_drawn_at_its_tick():
    orders = pd.DataFrame({"accuracy": [0.5, 0.7, 0.9], "smoothed_accuracy": float("nan")}, index=[1, 2, 3])
    chart = drawing(charts.prediction(orders, measure="accuracy"))
    labels = {part.text: (float(part.get("x")), float(part.get("y")) - 4) for part in chart if part.text}
    (line,) = (part.get("d") for part in chart if part.get("d", "").count("L") == 2)
    drawn = [float(number) for number in re.findall(r"[\d.]+", line)]
    pairs = (("1", "50%"), ("2", "70%"), ("3", "90%"))
    assert drawn == pytest.approx([at for x, y in pairs for at in (labels[x][0], labels[y][1])], abs=0.11)


def test_the_page_does_without_matplotlib_and_the_workflows():
    loaded = "[name for name in sys.modules if name.startswith(('matplotlib', 'hon_gpu.workflows'))]"
    script = f"import sys, hon_gpu.report.html; print({loaded})"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
