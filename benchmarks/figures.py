"""The paper's figures of one analysis, as files."""

from collections.abc import Sequence
from pathlib import Path

from hon_gpu.analytics.analysis import AnalysisResult
from hon_gpu.report.figures import figure_specs
from hon_gpu.support.files import PathLike, atomic_folder


def save_figures(analysis: AnalysisResult, folder: PathLike, *, formats: Sequence[str] = ("png", "pdf")) -> list[Path]:
    """Write each figure in each format, all or none, and return the files."""
    import matplotlib.style
    from matplotlib.figure import Figure

    from hon_gpu import plot

    names = []
    with atomic_folder(folder) as staging, matplotlib.style.context(["default", {"font.size": 9.5}]):
        for plan in figure_specs(analysis):
            figure = Figure(figsize=(8.5, 7.5) if plan.function == "network" else (3.7, 2.9))
            ax = getattr(plot, plan.function)(plan.source, **plan.options, ax=figure.add_subplot())
            ax.set_title(plan.title, fontsize="medium")
            if analysis.summary["demo"]:
                figure.text(0.9, -0.07, "Simulated trips, not the paper's", ha="right", size="x-small", color="0.4")
            for ending in formats:
                names.append(f"{plan.name}.{ending}")
                figure.savefig(staging / names[-1], dpi=200, bbox_inches="tight")
    return [Path(folder) / name for name in names]
