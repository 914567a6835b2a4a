"""The paper's runtime table, for each engine and each other tool."""

from collections.abc import Callable
from typing import Any

from benchmarks import paper
from benchmarks.contests import PAGERANK_ERROR, BetweennessContest, PageRankContest, gpu_of
from benchmarks.datasets import Dataset, main_dataset
from benchmarks.results import NotRun, Quantity, Table, attempt
from benchmarks.settings import Settings

KINDS = {True: "attributed", False: "non-attributed"}
_PEERS = ("NetworkX", "igraph", "NetworKit")


def run(settings: Settings) -> list[Table]:
    dataset = main_dataset(settings)
    return [table(settings, dataset, weighted) for table in (_betweenness, _pagerank) for weighted in KINDS]


def _betweenness(settings: Settings, dataset: Dataset, weighted: bool) -> Table:
    kind = KINDS[weighted]
    table = Table(f"betweenness_{kind}", f"Betweenness over state pairs, {kind}: {dataset.name}")
    for order in range(1, settings.max_order + 1):
        contest = BetweennessContest(settings, dataset, order, weighted)
        row: dict[str, Any] = {"Order": order, "States": contest.graph.size}
        row["Sweep"] = contest.ours("sweep", "cpu")
        row["Brandes"] = contest.ours("brandes", "cpu")
        row["CUDA sweep"] = _on_gpu(settings, contest.ours, "sweep")
        row["cuGraph"] = NotRun("cuGraph ignores weights") if weighted else _on_gpu(settings, contest.ours, "cugraph")
        table.rows.append(row | {name: contest.peer(name) for name in _PEERS})
    _add_paper(table, settings, f"Paper ({paper.BETWEENNESS_TOOL[weighted]})", paper.BETWEENNESS_SECONDS[weighted])
    return table


def _pagerank(settings: Settings, dataset: Dataset, weighted: bool) -> Table:
    kind = KINDS[weighted]
    table = Table(f"pagerank_{kind}", f"PageRank to an error of {PAGERANK_ERROR:g}, {kind}: {dataset.name}")
    for order in range(1, settings.max_order + 1):
        contest = PageRankContest(settings, dataset, order, weighted)
        row = {"Order": order, "CPU": contest.ours("cpu"), "CUDA": _on_gpu(settings, contest.ours)}
        table.rows.append(row | {name: contest.peer(name) for name in _PEERS})
    _add_paper(table, settings, "Paper (CPU)", paper.PAGERANK_SECONDS[weighted])
    return table


def _on_gpu(settings: Settings, measure: Callable[..., Any], *args: str) -> Any:
    return attempt(lambda: measure(*args, gpu_of(settings)))


def _add_paper(table: Table, settings: Settings, heading: str, seconds: list[float]) -> None:
    if settings.trips is None:
        for row, figure in zip(table.rows, seconds, strict=False):
            row[heading] = Quantity(figure, "s")
        table.notes.append(paper.CAVEAT)
