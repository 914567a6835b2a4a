"""The route choice, flows, a closure and the whole of `analyze`, for a million simulated trips on Porto's network."""

import json
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest.mock import patch

from torch.overrides import TorchFunctionMode

import hon_gpu as hon
from benchmarks.city_trips import write_grid, write_trips
from benchmarks.measure import ChildRun, in_child, peak_memory, reset_peak_memory
from benchmarks.results import Failed, NotRun, Quantity, Table, WrongAnswer, attempt
from benchmarks.settings import Settings
from hon_gpu.cli.app import main
from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.routing.choice.route_choice import facts_of

TRIPS, QUICK_TRIPS = 1_000_000, 20_000
HOURS = (24, 10)
"""The simulated trips have no departures, and heed no capacity. In 10 hours they overload the main roads."""

_READING = "Reading and counting"
# What a GPU takes over. All else stays on the host, planning and contraction too.
_TIMED = {
    "hon_gpu.cli.reading:Reading.load_network": _READING,
    "hon_gpu.workflows.run:count_halves": _READING,
    "hon_gpu.routing.solver.walk_sums:WalkSums.converges": "Route choice and flows",
    "hon_gpu.routing.solver.walk_sums:WalkSums.answer_here": "Route choice and flows",
    "hon_gpu.analytics.betweenness.engines:sum_on_threads": "Betweenness",
    "hon_gpu.analytics.pagerank:_by_sweeps": "PageRank",
}
# Of these, a GPU takes over only the operations on tensors.
_WITH_TENSORS = {
    f"hon_gpu.workflows.run:{name}": "Order tests, scores and anomalies" for name in ("study_orders", "study_memory")
}


def run(settings: Settings) -> list[Table]:
    if settings.trips and not settings.network:
        raise NotRun("a route choice needs --network")
    network = settings.network or settings.data_file("matsim/porto_pt/output_network.xml.gz")
    trips = settings.trips or settings.scratch / "trips.parquet"
    if not settings.trips:
        write_trips(hon.read_network(network), QUICK_TRIPS if settings.quick else TRIPS, trips)
    name = trips.name if settings.trips else "simulated trips on Porto's network"
    in_child(compile_kernels, settings.scratch, settings.device)
    steps = in_child(_steps, trips, network, settings.max_order, settings.device).value
    table = Table("city_flows", f"The route choice and flows: {name}", steps["rows"], [steps["note"]])
    return [table, analyze_table(settings, "city_analyze", name, trips, network)]


def compile_kernels(scratch: Path, device: str) -> None:
    """Fill Numba's cache off the clock, for both ranges of numbers and for closures."""
    trips, grid = scratch / "town.parquet", scratch / "town.csv"
    write_grid(12, grid)
    network = hon.read_network(grid)
    write_trips(network, 5000, trips)
    options = "--device", device, "--out", str(scratch / "town"), "--no-report"
    _command(["analyze", str(trips), "--network", str(grid), *options])
    demand = hon.read_paths(trips).demand()
    for coefficient in (-0.3, -50.0):
        choice = hon.RouteChoice.from_coefficients(network, {"time": coefficient}, device=device)
        hon.flows(choice, demand, closed=[hon.flows(choice, demand).links.idxmax()])
        hon.rank_closures(choice, demand, top=1)


def analyze_table(settings: Settings, key: str, name: str, trips: Path, network: Path) -> Table:
    out = settings.scratch / key
    words = ["analyze", str(trips), "--network", str(network), "--max-order", str(settings.max_order)]
    child = attempt(in_child, _timed_command, [*words, "--device", settings.device, "--out", str(out)])
    table = Table(key, f"hon-gpu analyze: {name}")
    if not isinstance(child, ChildRun):
        table.rows.append({"Part": "The whole command", "Time": child})
        return table
    seconds = dict(child.value)
    reading, whole = seconds.pop(_READING), seconds.pop("whole")
    memory = Quantity(child.peak_bytes, "B")
    table.rows.append({"Part": "The whole command", "Time": Quantity(child.seconds, "s"), "Peak memory": memory})
    table.rows.append({"Part": _READING, "Time": Quantity(reading, "s")})
    if settings.device == "cpu":
        for part, spent in seconds.items():
            share = Quantity(100 * spent / (whole - reading), "%")
            table.rows.append({"Part": part, "Time": Quantity(spent, "s"), "Share after reading": share})
        table.notes.append(
            "The parts after reading are the CPU's time for the work that a GPU takes over. They overlap."
        )
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    errors = (f"{row['method']} {row['volume_error']:.1%}" for row in summary["flows"]["methods"])
    table.notes.append(summary["flows"]["note"] or f"Error of the held-out node volumes: {', '.join(errors)}.")
    if summary["samples"]:
        table.notes.append(f"Betweenness is estimated from {summary['samples']:,} sources.")
    return table


def _steps(trips: Path, network_file: Path, max_order: int, device: str) -> dict[str, Any]:
    network = hon.read_network(network_file)
    spent: dict[str, tuple[float, int]] = {}

    @contextmanager
    def step(name: str) -> Iterator[None]:
        reset_peak_memory()
        start = time.perf_counter()
        yield
        spent[name] = time.perf_counter() - start, peak_memory()

    with step(_READING):
        model = hon.fit(trips, network=network, max_order=max_order, device=device)
    with step(f"Betweenness at order {max_order}"):
        hon.betweenness(model)
    with step("Fitting the route choice"):
        choice = hon.fit_route_choice(model)
    with step("Routing the trips' demand"):
        before = hon.flows(choice, model)
    busiest = before.links.idxmax()
    with step("Closing the busiest link"):
        after = hon.flows(choice, model, closed=[busiest])
    for hours in HOURS:
        with step(f"The same with queues, over {hours} hours"):
            queued = hon.flows(choice, model, closed=[busiest], hours=hours)
        if queued.converged is False:
            raise WrongAnswer(f"with queues, the gap is still {queued.gap:.2g}")
    with step("Finding the three worst closures"):
        hon.rank_closures(choice, model, top=3)
    one_pass = _one_pass(choice)
    for _ in range(2):
        with step("One pass of the solver"):
            one_pass()
    error = _check(model, before, after, busiest)
    rows = [
        {
            "Job": name,
            "Time": Quantity(seconds, "s"),
            "Over counting": Quantity(seconds / spent[_READING][0], "×"),
            "Peak memory": Quantity(peak, "B"),
        }
        for name, (seconds, peak) in spent.items()
    ]
    note = (
        f"{model.num_trips:,.0f} trips between {len(before.pairs):,} pairs, each job run once. The route choice has "
        f"order {choice.order}, {'converged' if choice.converged else 'did not converge'}, and gives back the trips' "
        f"own link volumes to {error:.1%}. It ran as {before.engine} on {before.device}."
    )
    return {"rows": rows, "note": note}


def _one_pass(choice: Any) -> Callable[[], object]:
    """Weigh the graph and load all trips. After the first call, the pairs are arranged."""
    facts = facts_of(choice)
    graph, utility, journeys = facts.routes.graph, facts.routes.utility, facts.journeys
    assert journeys is not None
    demand = *graph.ends_of(journeys), journeys["trips"].to_numpy()
    return lambda: (sums := graph.walks.weigh(utility, device=facts.placement)) and sums.load(*demand)


def _check(model: MultiOrderModel, before: Any, after: Any, closed: Any) -> float:
    """Return Σ|volume − count| / Σ count over the links."""
    if not math.isclose(before.routed, before.trips, rel_tol=1e-3):
        raise WrongAnswer(f"only {before.routed:,.0f} of {before.trips:,.0f} trips were routed")
    if after.links.get(closed, 0) or not math.isclose(after.link_change[closed], -before.links[closed]):
        raise WrongAnswer("the closed link did not lose all its trips")
    counts = model.layer(1).edge_weight.cpu().numpy(), model.layer(1).edge_index.cpu().numpy()
    volumes = before.links.reindex(list(zip(*(model.node_ids[end] for end in counts[1]), strict=True)), fill_value=0)
    elsewhere = before.links.sum() - volumes.sum()
    return float((abs(volumes.to_numpy() - counts[0]).sum() + elsewhere) / counts[0].sum())


def _timed_command(words: list[str]) -> dict[str, float]:
    spans: dict[str, list[tuple[float, float]]] = defaultdict(list)

    def timed(function: Callable[..., Any], part: str) -> Callable[..., Any]:
        def call(*args: Any, **options: Any) -> Any:
            start = time.perf_counter()
            try:
                return function(*args, **options)
            finally:
                spans[part].append((start, time.perf_counter()))

        return call

    def with_timed_tensors(function: Callable[..., Any], part: str) -> Callable[..., Any]:
        class Timing(TorchFunctionMode):
            def __torch_function__(self, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
                return timed(operation, part)(*args, **kwargs or {})

        def call(*args: Any, **options: Any) -> Any:
            with Timing():
                return function(*args, **options)

        return call

    with ExitStack() as stack:
        for target, part in (_TIMED | _WITH_TENSORS).items():
            wrap = timed if target in _TIMED else with_timed_tensors
            module, _, path = target.partition(":")
            owner_name, _, name = path.rpartition(".")
            owner = getattr(import_module(module), owner_name) if owner_name else import_module(module)
            stack.enter_context(patch.object(owner, name, wrap(getattr(owner, name), part)))
        timed(_command, "whole")(words)
    on_gpu = [span for part, own in spans.items() if part not in ("whole", _READING) for span in own]
    return {part: _covered(own) for part, own in (spans | {"Any work that a GPU takes over": on_gpu}).items()}


def _covered(spans: list[tuple[float, float]]) -> float:
    """The seconds in which at least one of them ran."""
    total = end = 0.0
    for start, stop in sorted(spans):
        total, end = total + max(stop - max(start, end), 0), max(stop, end)
    return total


def _command(words: list[str]) -> None:
    try:
        main(words)
    except SystemExit as ended:
        if ended.code:
            raise Failed(f"hon-gpu {words[0]} ended with status {ended.code}") from None
