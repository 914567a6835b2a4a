"""The main jobs' speed, as ratios to the fastest other tool, measured in the same run."""

from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks.building import time_ours, time_pathpyg
from benchmarks.contests import IGRAPH_ALONE, BetweennessContest, PageRankContest
from benchmarks.datasets import Dataset, flights, main_dataset, shanghai
from benchmarks.results import Absent, NotRun, Quantity, Table, Timing, attempt
from benchmarks.settings import Settings
from benchmarks.towns import town

Times = dict[str, Timing | Absent]
OURS = "hon_gpu"

_LARGE_TOWN, _QUICK_TOWN = (124, 200_000), (40, 10_000)


def run(settings: Settings) -> list[Table]:
    dataset, order = main_dataset(settings), settings.max_order
    jobs: dict[str, Callable[[], Times]] = {
        "Attributed betweenness": partial(_betweenness, settings, dataset, order, True, alone=True),
        "Non-attributed betweenness": partial(_betweenness, settings, dataset, order, False, alone=True),
        f"Building layers 1-{order}": partial(_building, settings, dataset),
        f"PageRank, {dataset.new_model(order).layer().num_states:,} states": partial(_pagerank, settings, dataset),
    }
    if settings.trips is None:
        large = town(*(_QUICK_TOWN if settings.quick else _LARGE_TOWN), settings.scratch)
        states = large.new_model(order).layer().num_states
        jobs[f"PageRank, {states:,} states of a simulated town"] = partial(_pagerank, settings, large)
        jobs["Attributed betweenness, Shanghai at order 4"] = lambda: _betweenness(settings, shanghai(settings), 4)
        jobs["Attributed betweenness, flights at order 2"] = partial(_flights, settings)
    ratios = Table("ratios", f"Speed beside the fastest other tool: {dataset.name} at order {order}, unless stated")
    details = Table("ratio_times", "The times behind these ratios")
    for job, measure in jobs.items():
        times = attempt(measure)
        ratios.rows.append(ratio_row(job, times if isinstance(times, dict) else {OURS: times}))
        if isinstance(times, dict) and "igraph" in times:
            details.rows.append({"Job": job, **times})
    ratios.notes.append(
        f'Ours runs on {settings.device} with engine "auto", from a new model; betweenness is over state pairs, and '
        "includes contraction. igraph has no threads for it, so its sources are shared out to a process on each core. "
        "PageRank is attributed, and to the same error."
    )
    return [ratios, details]


def ratio_row(job: str, times: Times) -> dict[str, Any]:
    """Ours beside the fastest other tool."""
    ours, others = times[OURS], {name: time for name, time in times.items() if name != OURS}
    measured = {name: time for name, time in others.items() if isinstance(time, Timing)}
    name = min(measured, key=lambda name: measured[name].seconds) if measured else next(iter(others), None)
    theirs = None if name is None else others[name]
    row: dict[str, Any] = {"Job": job, OURS: ours, "Beside": name, "Its time": theirs, "Ratio": None}
    if isinstance(ours, Timing) and isinstance(theirs, Timing):
        row["Ratio"] = Quantity(theirs.seconds / ours.seconds, "×")
    return row


def _betweenness(settings: Settings, dataset: Dataset, order: int, weighted: bool = True, alone: bool = False) -> Times:
    contest = BetweennessContest(settings, dataset, order, weighted)
    names = ["NetworKit", "igraph", *([IGRAPH_ALONE] if alone and not settings.quick else [])]
    return {OURS: contest.ours("auto", settings.device), **{name: contest.peer(name) for name in names}}


def _flights(settings: Settings) -> Times:
    dataset = flights(settings)
    if settings.quick:
        raise NotRun("the other tools take minutes, and --quick leaves this out")
    return _betweenness(settings, dataset, 2)


def _building(settings: Settings, dataset: Dataset) -> Times:
    return {OURS: time_ours(settings, dataset, settings.device), "pathpyG": time_pathpyg(settings, dataset)}


def _pagerank(settings: Settings, dataset: Dataset) -> Times:
    contest = PageRankContest(settings, dataset, settings.max_order, weighted=True)
    return {OURS: contest.ours(settings.device), **{name: contest.peer(name) for name in ("NetworKit", "igraph")}}
