"""The commands as a user meets them, each in a new process."""

import json
import math
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

from benchmarks.measure import in_child, time_runs
from benchmarks.results import Failed, Quantity, Table, Timing, WrongAnswer, attempt
from benchmarks.settings import Settings


def run(settings: Settings) -> list[Table]:
    # The child processes import this module, and must not be charged for more than the command imports.
    from benchmarks.datasets import main_dataset

    dataset = main_dataset(settings)
    table = Table("commands", f"Whole commands, with Python's start: {dataset.name}")
    table.rows.append(
        {"Command": "hon-gpu --help", "Time": attempt(time_runs, _ask_for_help, repeats=settings.repeats)}
    )
    words = ["analyze", str(dataset.file), "--max-order", str(settings.max_order), "--device", settings.device]
    words += ["--network", str(dataset.network_file)] if dataset.network_file else []
    for flags in (["--no-report"], []):
        cells = attempt(_analyze, settings, [*words, *flags], float(dataset.paths.weights.sum()))
        command = " ".join(["hon-gpu analyze", *flags])
        table.rows.append({"Command": command, **(cells if isinstance(cells, dict) else {"Time": cells})})
    with_network = "with" if dataset.network_file else "without"
    table.notes.append(f"analyze runs {with_network} a network, and with its kernels already compiled.")
    return [table]


def _ask_for_help() -> None:
    process = subprocess.run([sys.executable, "-m", "hon_gpu", "--help"], capture_output=True, text=True)
    if process.returncode or "analyze" not in process.stdout:
        raise Failed(f"hon-gpu --help ended with status {process.returncode}")


def _analyze(settings: Settings, words: list[str], trips: float) -> dict[str, Any]:
    out = settings.scratch / str(len(words))
    peaks: list[int] = []

    def check(child: Any) -> None:
        counted = json.loads((out / "summary.json").read_text(encoding="utf-8"))["trips"]
        if not math.isclose(counted, trips):
            raise WrongAnswer(f"analyze counted {counted:,.12g} trips of {trips:,.12g}")
        peaks.append(child.peak_bytes)

    repeats = 1 if settings.quick else settings.repeats
    timing: Timing = time_runs(lambda: in_child(_command, [*words, "--out", str(out)]), repeats=repeats, check=check)
    report = out / "report.html"
    size = Quantity(report.stat().st_size, "B") if report.exists() else None
    # The first run may have held a compiler.
    return {"Time": timing, "Peak memory": Quantity(max(peaks[1:]), "B"), "Report": size}


def _command(words: Sequence[str]) -> None:
    from hon_gpu.cli.app import main

    try:
        main(words)
    except SystemExit as ended:
        if ended.code:
            raise
