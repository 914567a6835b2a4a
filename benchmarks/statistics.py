"""The tests of chance, and contacts: their speed beside pathpy 2 and HYPA, and how often they raise a false alarm."""

import gzip
import json
import os
import subprocess
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

import hon_gpu as hon
from benchmarks.datasets import flights, sioux_falls
from benchmarks.measure import footprint, in_child, time_runs
from benchmarks.memoryless import grid_trips, without_memory
from benchmarks.results import Failed, NotRun, Quantity, Table, Timing, WrongAnswer, attempt
from benchmarks.settings import Settings
from hon_gpu.core.paths import Paths, paths_from_codes
from hon_gpu.model.fitted import fitted

PEER_PYTHON = "HON_GPU_PATHPY"
"""Names a Python that has pathpy 2 and HYPA. They are kept out of our own environment."""

_PATIENCE = 300
_SAMPLES = {
    "Sparse: 2,000 trips, 100 nodes with 50 links each": {"nodes": 100, "links": 50, "trips": 2_000},
    "Dense: 5,000 trips, 10 nodes with 4 links each": {"nodes": 10, "links": 4, "trips": 5_000},
}


def run(settings: Settings) -> list[Table]:
    jobs = {
        "Anomalies at order 2, from trips in memory: US flights": _anomalies,
        "Layers 1 to 3 from a file of 60,000 contacts": _contacts,
        "Permutation test of orders 2 to 5: Sioux Falls (simulated trips)": _permutation,
    }
    speed = Table("statistics_speed", "Anomalies, contacts and the permutation test")
    for name, job in jobs.items():
        cells = attempt(job, settings)
        speed.rows.append({"Job": name} | (cells if isinstance(cells, dict) else {"Ours": cells}))
    speed.notes.append(f"A peer runs once, in the Python that {PEER_PYTHON} names. HYPA is its class HypaNX.")
    return [speed, _many_contacts(settings), _false_alarms(settings), _false_junctions(settings), _given(settings)]


def _anomalies(settings: Settings) -> dict[str, Any]:
    dataset = flights(settings)
    table = hon.anomalies(dataset.new_model(2))
    seen = {",".join(path): count for path, count in zip(table["path"], table["observed"], strict=True) if count}
    ours = time_runs(
        lambda: hon.anomalies(hon.fit(dataset.paths, max_order=2, device=settings.device)), repeats=settings.repeats
    )
    return _beside(ours, "HYPA", attempt(_peer, settings, "anomalies", dataset.file, seen))


def _contacts(settings: Settings) -> dict[str, Any]:
    file = settings.scratch / "contacts.csv"
    file.write_bytes(gzip.decompress(settings.data_file("contacts/temporal_clusters.tedges.gz").read_bytes()))
    model = hon.from_contacts(file, delta=1, max_order=3)
    totals = [float(model.layer(order).edge_weight.sum()) for order in (1, 2, 3)]
    ours = time_runs(lambda: hon.from_contacts(file, delta=1, device=settings.device), repeats=settings.repeats)
    return _beside(ours, "pathpy 2", attempt(_peer, settings, "contacts", file, totals))


def _permutation(settings: Settings) -> dict[str, Any]:
    new_model, test = (
        partial(sioux_falls(settings).new_model, 5, settings.device),
        partial(hon.select_order, method="permutation"),
    )
    return {"Ours": time_runs(test, repeats=settings.repeats, setup=new_model)}


def _beside(ours: Timing, name: str, theirs: Any) -> dict[str, Any]:
    ratio = Quantity(theirs.seconds / ours.seconds, "×") if isinstance(theirs, Timing) else None
    return {"Ours": ours, "Peer": name, "Peer's time": theirs, "Speed-up": ratio}


def _peer(settings: Settings, job: str, source: Path, expected: Any) -> Timing:
    if settings.quick:
        raise NotRun("a quick run leaves out slow peers")
    script, answer = Path(__file__).with_name("pathpy_jobs.py"), settings.scratch / f"{job}.json"
    # -P keeps this folder off the path, where statistics.py would hide Python's own.
    command = [os.environ.get(PEER_PYTHON, sys.executable), "-P", str(script), job, str(source), str(answer)]
    try:
        process = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_PATIENCE)
    except subprocess.TimeoutExpired:
        raise NotRun(f"it had not finished after {_PATIENCE} s") from None
    if process.returncode:
        raise Failed(process.stderr.strip().rpartition("\n")[2])
    result = json.loads(answer.read_text(encoding="utf-8"))
    if isinstance(result, str):
        raise NotRun(f"{result}; set {PEER_PYTHON}")
    if result[1] != expected:
        raise WrongAnswer("its counts differ from ours")
    return Timing((result[0],))


def _many_contacts(settings: Settings) -> Table:
    count, rng = 100_000 if settings.quick else 10_000_000, np.random.default_rng(0)
    source, target = rng.integers(300, size=(2, count))
    # A third of the contacts take up the one before, so that chains are long.
    source = np.where(rng.random(count) < 1 / 3, np.roll(target, 1), source)
    file = settings.scratch / "many.csv"
    csv.write_csv(pa.table({"source": source, "target": target, "time": np.arange(count)}), file)
    measured = attempt(in_child, _fit_contacts, file, settings.device)
    cells = {"Time": measured} if isinstance(measured, Exception) else measured.value
    note = "Random contacts among 300 nodes, read from CSV, with delta 20. Order 2."
    return Table("many_contacts", "Many contacts", [{"Contacts": count} | cells], [note])


def _fit_contacts(file: Path, device: str) -> dict[str, Any]:
    def check(model: Any) -> None:
        if model.num_trips != float(fitted(model).counts.windows(1).ends.sum()):
            raise WrongAnswer("the chains that start are not as many as those that end")

    hon.from_contacts([("a", "b", 1), ("b", "c", 2)], device=device)
    return footprint(
        lambda: hon.from_contacts(file, delta=20, max_order=2, device=device), repeats=1, check=check
    ).cells()


def _false_alarms(settings: Settings) -> Table:
    samples, rng = 10 if settings.quick else 200, np.random.default_rng(0)
    note = f"The share of {samples} samples of random walks in which a test at 5 % finds memory that is not there."
    table = Table("false_alarms", "False alarms", notes=[note])
    for name, kind in _SAMPLES.items():
        alarms = []
        for seed in range(samples):
            model = hon.fit(walks(rng, **kind), max_order=2, device=settings.device)
            methods = ("predictive", "paper", "calibrated", "permutation")
            found = {
                method.capitalize(): hon.select_order(model, method=method, seed=seed).order > 1 for method in methods
            }
            alarms.append(found | {"Any anomaly": bool((hon.anomalies(model)["q"] < 0.05).any())})
        shares = pd.DataFrame(alarms).mean()
        table.rows.append({"Walks": name} | {str(test): Quantity(100 * share, "%") for test, share in shares.items()})
    return table


def _false_junctions(settings: Settings) -> Table:
    samples, rng = 10 if settings.quick else 200, np.random.default_rng(0)
    note = (
        f"The share of {samples} samples of a logit without memory, on a grid of 8 × 8, in which any q is below 0.05."
    )
    table = Table("false_alarms_on_roads", "False alarms among trips that head somewhere", notes=[note])
    for trips, destinations in ((150, 64), (1_000, 64), (300, 3), (5_000, 8)):
        alarms = []
        for _ in range(samples):
            model = hon.fit(grid_trips(rng, trips, destinations), max_order=3, device=settings.device)
            found = {
                "Paths, over all trips": hon.anomalies(model, given=None),
                "Paths, given the destination": hon.anomalies(model, given="destination"),
                "The same at order 3": hon.anomalies(model, order=3, given="destination"),
                "Junctions": hon.junction_memory(model, given="destination"),
            }
            alarms.append({name: bool((tested["q"] < 0.05).any()) for name, tested in found.items()})
        shares = {str(test): Quantity(100 * share, "%") for test, share in pd.DataFrame(alarms).mean().items()}
        table.rows.append({"Trips": trips, "Destinations": destinations} | shares)
    return table


def _given(settings: Settings) -> Table:
    @cache
    def taxis() -> Paths:
        trips, roads = (settings.data_file(f"shanghai_taxi/{name}") for name in ("path.csv.gz", "edge.txt"))
        return hon.read_paths(trips, network=hon.read_network(roads), level="nodes")

    def rerouted(scale: float) -> Paths:
        return without_memory(taxis(), scale, np.random.default_rng(0))

    def significant(read: Callable[[], Paths]) -> dict[str, str]:
        model = hon.fit(read(), max_order=4, device=settings.device)
        return {
            title: "; ".join(f"{(hon.anomalies(model, order=k, given=given)['q'] < 0.05).sum():,}" for k in (2, 3, 4))
            for title, given in (("Over all trips", None), ("Given the destination", "destination"))
        }

    table = Table("memory_given_destination", "Paths with q < 0.05 at orders 2, 3 and 4")
    for name, read in {
        "Shanghai taxis": taxis,
        "Their shortest routes": partial(rerouted, 0.0),
        "A logit without memory, between their ends": partial(rerouted, 0.5),
        "Sioux Falls (simulated trips)": lambda: sioux_falls(settings).paths,
    }.items():
        cells = attempt(significant, read)
        table.rows.append({"Trips": name} | (cells if isinstance(cells, dict) else {"Over all trips": cells}))
    return table


def walks(rng: np.random.Generator, nodes: int, links: int, trips: int, length: int = 6, memory: float = 0.0) -> Paths:
    """Each node has its own links and their shares. The last two nodes fix the share `memory` of the steps."""
    targets = np.argsort(rng.random((nodes, nodes)), axis=1)[:, :links]
    shares, fixed = rng.dirichlet(np.full(links, 20.0), nodes).cumsum(axis=1), rng.integers(links, size=(nodes, nodes))
    visits = [rng.integers(nodes, size=trips)]
    for step in range(length - 1):
        link = (rng.random(trips)[:, None] > shares[visits[-1], :-1]).sum(axis=1)
        if step:
            link = np.where(rng.random(trips) < memory, fixed[visits[-2], visits[-1]], link)
        visits.append(targets[visits[-1], link])
    return paths_from_codes(np.stack(visits, axis=1).ravel(), np.full(trips, length), range(nodes))
