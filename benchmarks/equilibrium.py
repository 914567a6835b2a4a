"""Congestion from stated coefficients, beside the best-known user equilibria and AequilibraE."""

import contextlib
import io
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hon_gpu as hon
from benchmarks.measure import require, time_runs
from benchmarks.results import Quantity, Table, WrongAnswer, attempt
from benchmarks.settings import Settings
from hon_gpu.core.network import graph_of

CASES = {"SiouxFalls": (-12, -40), "Anaheim": (-20, -150), "ChicagoSketch": (-20, -75)}
"""The time coefficients to try, for a minute. The steeper one comes about as near to the best known as the peer."""
PEER_GAP = 1e-4

_LENGTH_COST = {"ChicagoSketch": 0.04}
"""The minutes that a unit of length adds to the published cost."""


def run(settings: Settings) -> list[Table]:
    rows = []
    for name, steepness in list(CASES.items())[: 1 if settings.quick else None]:
        ending = ".tntp.gz" if name == "ChicagoSketch" else ".tntp"
        files = [settings.data_file(f"tntp/{name}_{part}{ending}") for part in ("net", "trips", "flow")]
        network, demand, truth = hon.read_network(files[0]), hon.read_demand(files[1]), best_known(files[2])
        demand, length_cost = demand[demand["origin"] != demand["destination"]], _LENGTH_COST.get(name, 0.0)
        if length_cost:
            # Its zones hang on one connector each, which takes no time. A route gains nothing by a turn round there.
            network.nodes["through"] = ~network.node_ids.isin([*demand["origin"], *demand["destination"]])
        for time in steepness:
            ours = partial(_ours, network, demand, time, length_cost, settings.device)
            rows.append({"Case": f"{name}, time {time}", **_measured(ours, truth, settings)})
        peer = partial(_aequilibrae, network, demand, length_cost)
        rows.append({"Case": f"{name}, AequilibraE", **_measured(peer, truth, settings)})
    notes = [
        "The distance is Σ|volume − best known| / Σ best known, over links. Times include preparing the network.",
        f"AequilibraE seeks the deterministic equilibrium, by biconjugate Frank-Wolfe to a gap of {PEER_GAP:g}.",
    ]
    return [
        Table("equilibrium", "Equilibria on the TNTP networks", rows, notes),
        _skims(settings, name, network, demand),
    ]


def _skims(settings: Settings, name: str, network: hon.Network, demand: pd.DataFrame) -> Table:
    zones = np.arange(1, demand[["origin", "destination"]].to_numpy().astype(np.int64).max() + 1)
    means: list[Any] = []

    def ours() -> Any:
        coefficients = {"time": CASES[name][0], "length": CASES[name][0] * _LENGTH_COST.get(name, 0.0)}
        choice = hon.RouteChoice.from_coefficients(network, coefficients, device=settings.device)
        return hon.skims(choice, {zone: zone for zone in zones.tolist()})["time"] / (graph_of(network).seconds or 1)

    def peer() -> Any:
        options = {"skimming": ["time", "length"], "block_centroid_flows": not network.nodes["through"].all()}
        graph = _peer_network(network, zones, _LENGTH_COST.get(name, 0.0)).build_graph("c", "cost", **options)
        skimming = require("aequilibrae.routing", "AequilibraE 2").NetworkSkimming(graph)
        with contextlib.redirect_stderr(io.StringIO()):
            skimming.execute()
        return skimming.results.skims["time"]

    rows = []
    for tool, skim in (("hon_gpu", ours), ("AequilibraE", peer)):
        means[:] = [None]
        timing = attempt(
            time_runs, skim, repeats=3, check=lambda times: means.append(np.ma.masked_invalid(times).mean())
        )
        rows.append({"Tool": tool, "Time": timing, "Mean travel time": means[-1]})
    note = "Ours are the means over all routes, with the logsum. AequilibraE's are those of the shortest route."
    return Table("skims", f"Skims between the {len(zones)} zones of {name}", rows, [note])


def best_known(file: Path) -> pd.Series:
    table = pd.read_csv(file, sep=r"\s+", dtype={"From": str, "To": str})
    return table.set_index(["From", "To"])["Volume"].rename_axis(["source", "target"])


def _measured(assign: Any, truth: pd.Series, settings: Settings) -> dict[str, Any]:
    distances = []

    def judge(volumes: pd.Series) -> None:
        distances.append(Quantity(100 * volumes.sub(truth, fill_value=0).abs().sum() / truth.sum(), "%"))

    timing = attempt(time_runs, assign, repeats=min(settings.repeats, 3), check=judge, compiles=False)
    return {"Distance": distances[-1] if distances else None, "Time": timing}


def _ours(network: hon.Network, demand: pd.DataFrame, time: float, length_cost: float, device: str) -> pd.Series:
    coefficients = {"time": time} | ({"length": time * length_cost} if length_cost else {})
    result = hon.flows(hon.RouteChoice.from_coefficients(network, coefficients, device=device), demand, congestion=True)
    if not result.converged:
        raise WrongAnswer(f"the gap is still {result.gap:.2g}")
    return result.links


def _peer_network(network: hon.Network, zones: Any, length_cost: float) -> Any:
    own = network.links
    links = (
        own[["capacity", "b", "power", "length"]]
        .astype(float)
        .assign(
            link_id=np.arange(1, len(own) + 1),
            a_node=own["source"].astype(np.int64),
            b_node=own["target"].astype(np.int64),
            direction=1,
            modes="c",
            # It refuses a time of 0.
            time=own["free_flow_time"].clip(lower=1e-6),
            cost=own["free_flow_time"].clip(lower=1e-6) + length_cost * own["length"],
        )
    )
    return require("aequilibrae.routing.network", "AequilibraE 2").Network(links=links, centroids=zones)


def _aequilibrae(network: hon.Network, demand: pd.DataFrame, length_cost: float) -> pd.Series:
    traffic, matrices = (require(f"aequilibrae.{part}", "AequilibraE 2") for part in ("traffic", "matrix"))
    own, ends = network.links, demand[["origin", "destination"]].to_numpy().astype(np.int64)
    zones = np.arange(1, ends.max() + 1)
    trips = np.zeros((len(zones),) * 2)
    trips[tuple(ends.T - 1)] = demand["trips"]
    matrix = matrices.AequilibraeMatrix(index=zones)
    matrix["trips"] = trips
    blocked = {"block_centroid_flows": not network.nodes["through"].all()}
    assignment = traffic.TrafficAssignment(
        network=_peer_network(network, zones, length_cost),
        classes=[traffic.TrafficClass(mode="c", cost="cost", demand=matrix, graph_options=blocked)],
        time_field="time",
        capacity_field="capacity",
        vdf=require("aequilibrae.traffic.vdf").bpr,
        name_mapping={"alpha": "b", "beta": "power"},
        algorithm="bfw",
    )
    with contextlib.redirect_stderr(io.StringIO()):
        volumes = assignment.execute(max_iterations=5000, rgap=PEER_GAP)["trips_tot"]
    index = pd.MultiIndex.from_frame(own[["source", "target"]])
    return pd.Series(volumes.reindex(np.arange(1, len(own) + 1)).fillna(0).to_numpy(), index)
