import warnings

import matplotlib

from hon_gpu.report.figures import page_figures, save_figures
from tests.report.cases import ODD_IDS, analysis_of


def test_every_figure_of_the_paper_is_saved(tmp_path):
    analysis = analysis_of(tmp_path, names=ODD_IDS, flows=False)
    with warnings.catch_warnings(action="error"):
        files = save_figures(analysis, tmp_path / "figures", formats=["png"])
    by_score = ["tau", "kl", "density_attributed", "density_non_attributed"]
    names = {"network", "trip_lengths", "accuracy", "loss"}
    names |= {f"{score}_{figure}" for score in ("betweenness", "pagerank") for figure in by_score}
    assert {file.stem for file in files} == names
    assert all(file.read_bytes().startswith(b"\x89PNG") for file in files)


def test_the_figures_of_a_single_step_ignore_the_users_style_and_leave_out_prediction(tmp_path):
    analysis = analysis_of(tmp_path, "ab", max_order=1, flows=False)
    figures = page_figures(analysis)
    assert not [figure for figure in figures if figure.title.startswith(("Accuracy", "Loss"))]
    with matplotlib.rc_context({"axes.facecolor": "black"}):
        assert page_figures(analysis) == figures
