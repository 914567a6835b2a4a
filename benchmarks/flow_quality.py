"""The time and memory of flows, closures and their ranking. `route_choice` measures how right they are."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hon_gpu as hon
from benchmarks.datasets import main_dataset
from benchmarks.measure import in_child, time_runs
from benchmarks.results import NotRun, Quantity, Table, WrongAnswer, attempt
from benchmarks.settings import Settings
from hon_gpu.workflows.flows import Flows

_RANKED = 20


def run(settings: Settings) -> list[Table]:
    dataset = main_dataset(settings)
    demand, fitted = dataset.paths.demand(), dataset.new_model(settings.max_order, settings.device)
    busiest = hon.flows(fitted, demand).links.idxmax()

    def timed(job: Callable[[Any], Any], *, first_use: bool = False, check: Any = _check_flows) -> Any:
        def setup() -> Any:
            return dataset.new_model(settings.max_order, settings.device) if first_use else fitted

        return attempt(
            lambda: time_runs(job, repeats=1 if settings.quick else settings.repeats, setup=setup, check=check)
        )

    def check_ranking(ranking: pd.DataFrame) -> None:
        closed = hon.flows(fitted, demand, closed=[ranking.index[0]])
        listed = ranking.iloc[0][["affected", "cut_off", "extra_length"]].astype(float)
        if not np.allclose(listed, [closed.affected, closed.cut_off, closed.extra_length], atol=1e-6):
            raise WrongAnswer("the ranking differs from closing its first link")

    jobs = {
        "flows, with the fit": timed(lambda m: hon.flows(m, demand), first_use=True),
        "flows by the walker, with its fit": timed(lambda m: hon.flows(m, demand, link_factors=True), first_use=True),
        "flows, once fitted": timed(lambda m: hon.flows(m, demand)),
        "closing the busiest link": timed(lambda m: hon.flows(m, demand, closed=[busiest])),
        f"ranking {_RANKED} closures": timed(lambda m: hon.rank_closures(m, demand, top=_RANKED), check=check_ranking),
    }
    rows = [{"Job": f"{dataset.name}: {job}", "Time": timing, "Peak memory": None} for job, timing in jobs.items()]
    notes = [f"Each job routes all of the trips' demand, on a model of order {settings.max_order}."]
    if settings.trips is None:
        berlin = attempt(_berlin, settings)
        seconds, peak = berlin if isinstance(berlin, tuple) else (berlin, None)
        rows.append({"Job": "Berlin plans: flows, with the fit", "Time": seconds, "Peak memory": peak})
        notes.append("Berlin runs once. Its memory is the whole process's, with Python, the network and the trips.")
    return [Table("flow_costs", "Time and memory of flows", rows, notes)]


def _berlin(settings: Settings) -> tuple[Quantity, Quantity]:
    if settings.quick:
        raise NotRun("left out of a quick run")
    files = (settings.data_file(f"matsim/berlin/{name}.xml.gz") for name in ("plans_hwh_1pct", "network"))
    child = in_child(_route_plans, *files, settings.max_order)
    return Quantity(child.value, "s"), Quantity(child.peak_bytes, "B")


def _route_plans(plans: Path, network_file: Path, order: int) -> float:
    network = hon.read_network(network_file)
    paths = hon.read_paths(plans, network=network)
    model, demand = hon.fit(paths, max_order=order, network=network, device="cpu"), paths.demand()
    start = time.perf_counter()
    result = hon.flows(model, demand)
    seconds = time.perf_counter() - start
    _check_flows(result)
    return seconds


def _check_flows(result: Flows) -> None:
    """Each routed trip takes one step more than it has interior visits."""
    if not np.isclose(result.links.sum() - result.nodes.sum(), result.routed, rtol=1e-6):
        raise WrongAnswer("the flows do not add up to the routed trips")
