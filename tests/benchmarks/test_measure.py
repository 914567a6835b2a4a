import math
import sys
from types import SimpleNamespace

import pytest

from benchmarks import measure
from benchmarks.measure import footprint, in_child, require, time_runs
from benchmarks.results import Failed, NotRun

MEGABYTE = 10**6


@pytest.mark.parametrize(
    ("durations", "compiles", "warm_up", "runs"),
    [
        ([9, 1, 0.25, 0.5, 0.5, 0.5], True, 9, (1, 0.25, 0.5, 0.5, 0.5)),
        ([9, 4, 4, 5], True, 9, (4, 4, 5)),
        ([4, 4, 5], False, None, (4, 4, 5)),
        ([30], False, None, (30,)),
    ],
)
def test_only_the_job_is_on_the_clock(monkeypatch, durations, compiles, warm_up, runs):
    elapsed, waiting = [], list(durations)
    monkeypatch.setattr(measure, "time", SimpleNamespace(perf_counter=lambda: sum(elapsed)))
    timing = time_runs(
        lambda _: elapsed.append(waiting.pop(0)),
        repeats=5,
        setup=lambda: elapsed.append(100),
        check=lambda _: elapsed.append(100),
        compiles=compiles,
    )
    assert (timing.warm_up, timing.runs) == (warm_up, runs)


def test_a_child_is_charged_its_own_memory_and_not_its_parents():
    ballast = b"x" * (300 * MEGABYTE)
    child = in_child(bytes.ljust, b"", 50 * MEGABYTE)
    assert 50 * MEGABYTE < child.peak_bytes < len(ballast)


def test_added_memory_leaves_out_the_setup():
    if sys.platform != "linux":
        pytest.skip("only Linux can reset a process's peak")
    found = footprint(
        lambda _: len(b"x" * (80 * MEGABYTE)), repeats=1, setup=lambda: b"y" * (200 * MEGABYTE), check=lambda _: None
    )
    assert 70 * MEGABYTE < found.added_bytes < 150 * MEGABYTE


def test_a_childs_reasons_and_errors_reach_the_parent():
    with pytest.raises(NotRun, match="no_such_tool is not installed"):
        in_child(require, "no_such_tool")
    with pytest.raises(Failed, match="ValueError"):
        in_child(math.sqrt, -1)
