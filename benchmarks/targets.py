"""The six speed targets, as ratios to other tools measured in the same run."""

from collections.abc import Callable
from typing import Any, NamedTuple

from benchmarks.building import time_ours, time_pathpyg
from benchmarks.contests import IGRAPH_ALONE, BetweennessContest, PageRankContest
from benchmarks.datasets import Dataset, flights, main_dataset, shanghai
from benchmarks.results import Absent, NotRun, Quantity, Table, Timing, attempt
from benchmarks.settings import Settings

Times = dict[str, Timing | Absent]
OURS = "hon_gpu"


class Target(NamedTuple):
    job: str
    must: float
    goal: float
    measure: Callable[[], Times]
    always_same_trips: bool = False


def run(settings: Settings) -> list[Table]:
    dataset, order = main_dataset(settings), settings.max_order
    targets = [
        Target("Attributed betweenness", 40, 100, lambda: _betweenness(settings, dataset, order, True, alone=True)),
        Target("Non-attributed betweenness", 10, 30, lambda: _betweenness(settings, dataset, order, False, alone=True)),
        Target("Attributed, Shanghai at order 4", 15, 50, lambda: _betweenness(settings, shanghai(settings), 4), True),
        Target("Attributed, flights at order 2", 1.5, 5, lambda: _flights(settings), True),
        Target(f"Building layers 1-{order}", 40, 100, lambda: _building(settings, dataset)),
        Target("PageRank, to the same error", 3, 10, lambda: _pagerank(settings, dataset)),
    ]
    ratios = Table("targets", f"Speed beside other tools: {dataset.name} at order {order}, unless stated")
    details = Table("target_times", "The betweenness times behind these ratios")
    for target in targets:
        if settings.trips and target.always_same_trips:
            continue
        times = attempt(target.measure)
        judged = target.always_same_trips or (settings.trips is None and order == 5)
        ratios.rows.append(ratio_row(target, times if isinstance(times, dict) else {OURS: times}, judged))
        if isinstance(times, dict) and "igraph" in times:
            details.rows.append({"Job": target.job, **times})
    ratios.notes.append(
        f'Ours runs on {settings.device} with engine "auto", from a new model; betweenness is over state pairs, and '
        "includes contraction. igraph has no threads for it, so its sources are shared out to a process on each core."
    )
    return [ratios, details]


def ratio_row(target: Target, times: Times, judged: bool) -> dict[str, Any]:
    """Ours beside the fastest other tool."""
    ours, others = times[OURS], {name: time for name, time in times.items() if name != OURS}
    measured = {name: time for name, time in others.items() if isinstance(time, Timing)}
    name = min(measured, key=lambda name: measured[name].seconds) if measured else next(iter(others), None)
    theirs = None if name is None else others[name]
    ratio = theirs.seconds / ours.seconds if isinstance(ours, Timing) and isinstance(theirs, Timing) else None
    row: dict[str, Any] = {"Job": target.job, OURS: ours, "Beside": name, "Its time": theirs}
    row["Ratio"] = None if ratio is None else Quantity(ratio, "×")
    if judged:
        reached = (
            None if ratio is None else "goal" if ratio >= target.goal else "must" if ratio >= target.must else "no"
        )
        row |= {"Must": f"{target.must:g}×", "Goal": f"{target.goal:g}×", "Reached": reached}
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
    return {OURS: contest.ours(settings.device), "NetworkX": contest.peer("NetworkX")}
