"""Every job on a GPU, checked against the CPU and timed at three sizes, and the paper's runtime table.

It needs no data but the package's. Each table is made in a process of its own, so a crash costs only that table.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

import hon_gpu as hon
from benchmarks import paper
from benchmarks.contests import gpu_of
from benchmarks.datasets import fresh_copy
from benchmarks.measure import in_child, time_runs
from benchmarks.results import Absent, Failed, NotRun, Quantity, Table, Timing, WrongAnswer, attempt
from benchmarks.settings import Settings
from benchmarks.towns import town
from hon_gpu.analytics.betweenness.cuda.dispatch import gpu_obstacle
from hon_gpu.analytics.betweenness.scores import NODES, BetweennessJob, both_betweenness
from hon_gpu.core.paths import Paths
from hon_gpu.demo import DEMO_TRIPS
from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.support.device import first_line
from hon_gpu.workflows import diagnosis

TOWNS = ((20, 10_000), (50, 50_000), (100, 200_000))
"""The junctions along a side, and the trips."""
QUICK_TOWNS = ((6, 300), (10, 1000), (16, 3000))
MOST_SECONDS = 480
"""No job starts later than this, so that the whole run stays under ten minutes."""

_LONGEST_CUGRAPH_SECONDS = 20
_MOST_REPEATS = 3

Job = Callable[[MultiOrderModel], Any]
"""It gives a result, or a tuple of them."""


def run(settings: Settings) -> list[Table]:
    gpu = attempt(gpu_of, settings)
    bench = _Bench(gpu, settings.max_order, min(settings.repeats, _MOST_REPEATS), time.time() + MOST_SECONDS)
    towns = (QUICK_TOWNS if settings.quick else TOWNS)[: None if isinstance(gpu, str) else 1]
    makers: dict[str, Callable[[], Table]] = {"gpu_self_test": partial(_self_test, settings.device)}
    makers["gpu_paper"] = partial(bench.paper_table, settings.trips or DEMO_TRIPS, "sweep")
    for number, (side, trips) in enumerate(towns):
        make_table = replace(bench, kernels_are_cached=number > 0).town_table
        makers[f"gpu_town_{side}"] = partial(make_table, side, trips, settings.scratch)
    makers["gpu_cugraph"] = partial(bench.paper_table, settings.trips or DEMO_TRIPS, "cugraph")

    tables = []
    for name, make in makers.items():
        made = attempt(in_child, make)
        tables.append(Table(name, name, [{"Result": made}]) if isinstance(made, Exception) else made.value)
        tables[-1].name = name
    tables[-1].notes.append("The file to send back is results.json. It holds all these tables, and the versions.")
    return tables


def jobs_on(paths: Paths, *, routes: bool = False) -> dict[str, Job]:
    """Each job that has work for a GPU. Those on `routes` need a model with a network."""

    def layers(model: MultiOrderModel) -> Any:
        layer = hon.fit(paths, max_order=model.max_order, device=model.device).layer()
        return layer.edge_index, layer.edge_weight

    def scores(model: MultiOrderModel) -> Any:
        judged = hon.score(model, paths)
        return np.array([judged.accuracy, judged.loss])

    def flows(model: MultiOrderModel) -> Any:
        network = model.network
        assert network is not None
        choice = hon.RouteChoice.from_coefficients(network, {"time": -0.1, "step": -1.5}, device=model.device)
        return hon.flows(choice, model)

    def merged(model: MultiOrderModel) -> Any:
        return model.merge(model).layer().edge_weight

    jobs: dict[str, Job] = {
        "Counting": layers,
        "Merging": merged,
        "Likelihood": lambda model: model.log_likelihood(paths),
        "Order test": lambda model: hon.select_order(model).table,
        "Scoring": scores,
        "Prediction": lambda model: hon.predict(model, paths, top=1)["probability"],
        "Anomalies": lambda model: hon.anomalies(model)["p_over"].sort_values(),
        "PageRank": hon.pagerank,
        "Betweenness, attributed, node pairs": both_betweenness,
        "Betweenness, non-attributed, state pairs": partial(both_betweenness, weighted=False, pairs="states"),
    }
    if routes:
        jobs["Route choice"] = lambda model: hon.fit_route_choice(model, features=["time"], effects=False).coefficients
        jobs["Flows"] = flows
    return jobs


@dataclass(frozen=True)
class _Bench:
    gpu: str | Absent
    max_order: int
    repeats: int
    deadline: float
    kernels_are_cached: bool = False
    """Then a long first run counts, to save time."""

    def town_table(self, side: int, trips: int, folder: Path) -> Table:
        self._check_time()
        dataset = town(side, trips, folder)
        model = dataset.new_model(self.max_order)
        table = Table(
            "", f"Every job: {dataset.name}, with {model.layer().num_states:,} states at order {self.max_order}"
        )
        for name, job in jobs_on(dataset.paths, routes=True).items():
            # An optimiser stops where its gradient is small, which rounding moves.
            table.rows.append({"Job": name, **self._compare(job, model, 1e-4 if name == "Route choice" else 1e-7)})
        table.notes.append("The GPU was asked for by name. A time stands only where the answer equals the CPU's.")
        return table

    def paper_table(self, trips: Path, engine: str) -> Table:
        demo, cugraph = trips == DEMO_TRIPS, engine == "cugraph"
        name = "simulated Sioux Falls trips" if demo else trips.name
        title = f"The paper's runtime table{', by cuGraph' * cugraph}: {name}"
        table = Table("", title, notes=[paper.CAVEAT] * demo)
        if cugraph and (obstacle := self.gpu if not isinstance(self.gpu, str) else gpu_obstacle(engine, self.gpu)):
            return replace(table, rows=[{"Job": "Betweenness", "GPU": NotRun(str(obstacle).partition(";")[0])}])
        model = hon.fit(trips, max_order=self.max_order, device="cpu")
        kinds = [("Betweenness", False)] + [("Betweenness", True), ("PageRank", False), ("PageRank", True)] * (
            not cugraph
        )
        for name, weighted in kinds:
            for order in range(1, self.max_order + 1):
                options: dict[str, Any] = {"order": order, "weighted": weighted}
                job = partial(hon.pagerank, **options) if name == "PageRank" else partial(_of_states, engine, **options)
                row: dict[str, Any] = {"Job": f"{name}, {'' if weighted else 'non-'}attributed, order {order}"}
                row |= (cugraph and self._too_slow_for_cugraph(model, order)) or self._compare(job, model, 1e-7)
                seconds = (paper.PAGERANK_SECONDS if name == "PageRank" else paper.BETWEENNESS_SECONDS)[weighted]
                if demo and order <= len(seconds):
                    row["Paper"] = Quantity(seconds[order - 1], "s")
                table.rows.append(row)
        return table

    def _too_slow_for_cugraph(self, model: MultiOrderModel, order: int) -> dict[str, Any]:
        """The paper's run took minutes. A failure is left for the timed run to report."""
        options: dict[str, Any] = {"order": order, "weighted": False, "pairs": "states", "engine": "cugraph"}
        with suppress(Exception):
            self._check_time()
            seconds = BetweennessJob(model.to(str(self.gpu)), of=[NODES], **options).solver.estimate_seconds(enough=0)
            if seconds > _LONGEST_CUGRAPH_SECONDS:
                return {"GPU": NotRun(f"by its first batch, it would take about {seconds:,.0f} s")}
        return {}

    def _compare(self, job: Job, model: MultiOrderModel, tolerance: float) -> dict[str, Any]:
        expected: list[Any] = []
        found: list[Any] = []

        def check(result: Any) -> None:
            found.append(result)
            pairs = zip(_numbers(result), _numbers(expected[-1]), strict=True)
            if not all(_close(ours, theirs, tolerance) for ours, theirs in pairs):
                raise WrongAnswer("the GPU's answer differs from the CPU's")

        on_cpu = self._time(job, model, "cpu", expected.append)
        if not isinstance(self.gpu, str) or not expected:
            return {"CPU": on_cpu, "GPU": NotRun("there is no answer to check it by") if expected == [] else self.gpu}
        on_gpu = self._time(job, model, self.gpu, check)
        row: dict[str, Any] = {"CPU": on_cpu, "GPU": on_gpu}
        row["Made by"] = _made_by(found[-1], self.gpu) if found else None
        if isinstance(on_gpu, Timing) and str(row["Made by"]).endswith("on cpu"):
            row["GPU"] = NotRun("the job was left to the CPU; the self-test says why")
        elif isinstance(on_cpu, Timing) and isinstance(on_gpu, Timing):
            row["Speed-up"] = Quantity(on_cpu.seconds / on_gpu.seconds, "×")
        return row

    def _time(self, job: Job, model: MultiOrderModel, device: str, check: Callable[[Any], None]) -> Timing | Absent:
        def measure() -> Timing:
            self._check_time()
            setup = partial(fresh_copy, model, device)
            return time_runs(job, repeats=self.repeats, setup=setup, check=check, compiles=not self.kernels_are_cached)

        try:
            return attempt(measure)
        except Exception as error:
            return Failed(f"{type(error).__name__}: {first_line(error)}")

    def _check_time(self) -> None:
        if time.time() > self.deadline:
            raise NotRun("the run's time was up")


def _self_test(device: str) -> Table:
    table = Table(
        "", "What hon-gpu doctor finds", [{"Part": part, "Result": text} for part, text in diagnosis.describe_gpus()]
    )
    for name, result, failed in diagnosis.self_test(torch.device(device)):
        table.rows.append({"Part": name, "Result": Failed(result) if failed else result})
    return table


def _of_states(engine: str, model: MultiOrderModel, **options: Any) -> pd.Series:
    """On the CPU it is always the sweep."""
    options |= {"pairs": "states", "engine": "sweep" if model.device.type == "cpu" else engine}
    scores: pd.Series = hon.betweenness(model, **options)
    return scores


def _numbers(result: Any) -> list[np.ndarray]:
    if isinstance(result, tuple):
        return [numbers for part in result for numbers in _numbers(part)]
    if isinstance(result, hon.Flows):
        result = result.links
    return [np.asarray(result.cpu() if isinstance(result, torch.Tensor) else result, dtype=np.float64)]


def _close(found: np.ndarray, expected: np.ndarray, tolerance: float) -> bool:
    slack = 1e-3 * tolerance * np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return found.shape == expected.shape and np.allclose(found, expected, tolerance, slack, equal_nan=True)


def _made_by(result: Any, device: str) -> str:
    """Plain numbers and tensors carry no such note, and come from torch on the model's device."""
    result = result[0] if isinstance(result, tuple) else result
    notes = vars(result) if isinstance(result, hon.Flows) else getattr(result, "attrs", {})
    return f"{notes.get('engine', 'torch')} on {notes.get('device', device)}"
