"""The whole analysis of some trips: what `hon-gpu analyze` computes."""

import operator
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

import pandas as pd

from hon_gpu import __version__
from hon_gpu.analytics.analysis import AnalysisResult
from hon_gpu.analytics.bootstrap import Resampler, check_replicates
from hon_gpu.analytics.communities import communities as find_communities
from hon_gpu.analytics.communities import has_infomap, import_infomap
from hon_gpu.analytics.districts import with_districts
from hon_gpu.core.paths import Paths
from hon_gpu.demo import DEMO_NOTES
from hon_gpu.errors import InputError
from hon_gpu.io.read_paths import read_paths
from hon_gpu.io.trips.trip_files import list_files
from hon_gpu.model.fit import fit
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.model.observations import check_given
from hon_gpu.model.order import METHODS
from hon_gpu.routing.travel_times import timed_roads
from hon_gpu.support.arrow import is_frame
from hon_gpu.support.checks import check_choice, check_flag, check_order, check_positive, check_whole
from hon_gpu.support.device import DeviceLike
from hon_gpu.support.files import PathLike
from hon_gpu.support.jit import THREADS
from hon_gpu.support.progress import rough_duration, task
from hon_gpu.workflows.centralities import Centralities, Sampling, plan_betweenness, rank_all_orders, with_intervals
from hon_gpu.workflows.flow_comparison import compare_flows
from hon_gpu.workflows.halves import count_halves
from hon_gpu.workflows.memory import study_memory
from hon_gpu.workflows.notes import Notes, beforehand, concerning, meanwhile, taking_notes
from hon_gpu.workflows.orders import study_orders

_MOST_WINDOWS_OVERLAPPED = 2_000_000
# Infomap takes a few seconds for this many.
_MOST_EDGES_CLUSTERED = 50_000
# The statistics measure the distance between every two nodes.
_MOST_NODES_DESCRIBED = 100_000
_ROUTING = "Routing the held-out demand"
_TRAVELLERS = "^(departures|misdirected|tested)"


class Analysis(AnalysisResult):
    """What `analyze` finds. Counts and volumes are multiplied by its `scale`."""

    def write(self, folder: PathLike, *, report: bool = True, gis: str | Sequence[str] = ()) -> None:
        """Write what `hon-gpu analyze` writes, all of it or nothing. `gis` adds "gpkg", "geojson" or both."""
        from hon_gpu.workflows.analysis_files import write_analysis

        write_analysis(self, folder, report=report, gis=gis)


def analyze(
    trips: Any,
    *,
    network: Any = None,
    max_order: int = 5,
    order: int | None = None,
    order_method: str | None = None,
    given: str | None = "auto",
    bootstrap: int | None = None,
    flows: bool = True,
    communities: bool | None = None,
    pairs: str = "nodes",
    samples: int | None = None,
    exact: bool = False,
    scale: float = 1.0,
    seed: int = 0,
    device: DeviceLike = "auto",
    read_options: Mapping[str, Any] | None = None,
    client: Any = None,
) -> Analysis:
    """Find how much memory the trips have and where, rank nodes and links, and judge predictions and flows.

    The trips are read once, in chunks, as `fit` reads them: from files, `Paths` or DataFrames. `.write(folder)` on the
    result writes what the command does.

    Args:
        network: A Network, or what `read_network` reads.
        order, order_method: The order to show, or the method of `select_order` that chooses it.
        given: As in `anomalies`: whether memory at junctions is judged given the "destination". On roads it is.
        bootstrap: Give the scores and ranks at that order intervals, from this many replicates. All trips are then
            held in memory.
        flows: Whether to route the demand of half of the trips by the other half, and compare.
        communities: By default they are found where Infomap is installed and the layer is small.
        pairs, samples: As in `betweenness`. Without `samples`, it is exact unless that would take over ten minutes.
        exact: Never sample.
        scale: Multiplies reported counts and volumes, as by 10 for a 10 % sample. No test sees it.
        seed: Seeds the split into halves, and all that is drawn.

    >>> result = analyze(Paths.from_sequences([["a", "c", "d"], ["b", "c", "e"]], weights=[40, 40]), max_order=3)
    >>> result.order, result.memory.index[0]
    (2, 'c')
    """
    max_order, seed = check_order("max_order", max_order), check_whole("seed", seed, least=0)
    scale = check_positive("scale", scale)
    _check_order_options(order, order_method, max_order)
    _check_score_options(pairs, samples, exact, bootstrap)
    check_flag("flows", flows)
    check_given(given)
    if communities is not None:
        check_flag("communities", communities)
    if communities:
        import_infomap()
    names, network_file = _file_names(trips), _file_names(network)
    simulated = [DEMO_NOTES[name.name] for name in names if name.name in DEMO_NOTES]

    with taking_notes() as notes:
        with task("Reading and counting trips"):
            if bootstrap is not None:
                trips, network, read_options = _held_whole(trips, network, read_options)
            reading = {"network": network, "read_options": read_options, "client": client}
            halves = count_halves(trips, max_order=max_order, device=device, seed=seed, **reading)
        model = halves.model
        if not model.layer(1).num_edges:
            raise InputError("no trip has a step: each is a single node. Is the separator between ids the right one?")
        for warning in () if model.account is None else model.account.warnings:
            if not any(warning in text for text in notes.texts):
                notes.add(warning)
        resampled_by = None if halves.train is None or halves.test is None else halves.split_by
        resampler = None if bootstrap is None else Resampler(trips, bootstrap, resampled_by, seed)

        route = partial(compare_flows, halves, max_order, client)
        overlapped = meanwhile(_ROUTING, route) if flows and client is None and _leaves_cores_idle(model) else None
        with task("Testing orders and predicting held-out trips"):
            study = study_orders(halves, seed)
        order_method = "given" if order is not None else order_method or "predictive"
        order = study.order_by(order_method) if order is None else int(order)
        order_method = study.best.method if order_method == "predictive" else order_method
        favoured = study.best.order if study.best.order > order else None
        if study.best.order == max_order:
            notes.add(f"Order {max_order} is the highest that was tested; a higher --max-order may find more.")
        if "holdout" in study.obstacles:
            notes.add(_sentence(study.obstacles["holdout"]))

        routing = overlapped or (beforehand(_ROUTING, route) if flows else None)
        # The halves and their route choice may take more memory than all that follows.
        halves = replace(halves, train=None, test=None)
        del route
        # These leave cores idle, so they go first, beside the route choice.
        highest = min(max(favoured or order, 2), max_order)
        with task("Finding where memory matters"):
            memory_order, memory, anomalies, tested = study_memory(model, highest, given)
            modules = _communities(model, favoured or order, communities, seed, notes)
        statistics = _describe_network(model, notes)
        with concerning("Betweenness"):
            ranked, samples = _rank(model, pairs, samples, exact, seed, client, notes)
            if resampler is not None:
                count = partial(fit, max_order=order, network=None if network is None else model.network, device=device)
                ranked = with_intervals(ranked, resampler, order, count, pairs=pairs, samples=samples, seed=seed)
        routed = None
        if routing is not None:
            with concerning("Flows"):
                routed = routing().scaled(scale)
    if (timed := timed_roads(model)) is not None:
        roads = ranked.nodes if model.level == "links" else ranked.links
        roads[list(timed)] = timed.reindex(roads.index).to_numpy()

    summary = {
        "version": __version__,
        "files": [name.name for name in names],
        "demo": bool(simulated) and len(simulated) == len(names),
        "trips": model.num_trips,
        "mean_steps": float(fitted(model).counts.windows(2).count.sum()) / model.num_trips,
        "level": model.level,
        "nodes": len(ranked.nodes),
        "links": len(ranked.links),
        "max_order": max_order,
        "best_order": study.best.order,
        "best_order_method": study.best.method,
        "optimal_order": study.by_method["paper"],
        "order_by_method": study.by_method,
        "order": order,
        "order_method": order_method,
        "favoured_order": favoured,
        "memory_order": None if memory is None else memory_order,
        "memory": tested,
        "accuracy": study.accuracy,
        "device": str(model.device),
        "engines": ranked.engines,
        "pairs": pairs,
        "samples": samples,
        "betweenness_relative_error": ranked.relative_error,
        "bootstrap": None if bootstrap is None else {"replicates": int(bootstrap), "by": resampled_by},
        "seed": seed,
        "scale": scale,
        "split_by": halves.split_by,
        "read": None if model.account is None else asdict(model.account),
        "network": statistics,
        "flows": None if routed is None else {"methods": routed.table.to_dict("records"), "note": routed.note},
        "communities": None if modules is None else {"modules": int(modules["module"].max()), **modules.attrs},
        "notes": simulated + notes.texts,
        "notes_by_layer": notes.by_layer,
    }
    return Analysis(
        model=model,
        optimal_order=study.by_method["paper"],
        order=order,
        favoured_order=favoured,
        orders=study.table.join([ranked.agreement, study.permutation]),
        nodes=_scaled(ranked.nodes, ["visits", "through"], scale),
        links=_scaled(ranked.links, ["traversals"], scale),
        memory_order=memory_order,
        memory=None if memory is None else _scaled(memory, list(memory.filter(regex=_TRAVELLERS)), scale),
        anomalies=None if anomalies is None else _scaled(anomalies, ["observed", "expected"], scale),
        communities=modules,
        flows=routed,
        examples=halves.examples,
        summary=summary,
        inputs=(*(list_files(names) if names else ()), *network_file),
    )


def _check_order_options(order: int | None, method: str | None, max_order: int) -> None:
    if method is not None:
        check_choice("order_method", method, METHODS)
    if order is not None and method is not None:
        raise InputError("order and order_method both choose the order to show; give one of them")
    if order is not None and check_whole("order", order) > max_order:
        raise InputError(f"order is {order}, but max_order is {max_order}; raise max_order too")


def _check_score_options(pairs: str, samples: int | None, exact: bool, bootstrap: int | None) -> None:
    check_choice("pairs", pairs, ("nodes", "states"))
    check_flag("exact", exact)
    if samples is not None and check_whole("samples", samples) and exact:
        raise InputError("samples asks for an estimate of betweenness, and exact for none; give one of them")
    if bootstrap is not None:
        check_replicates("bootstrap", bootstrap)


def _file_names(source: Any) -> list[Path]:
    parts = source if isinstance(source, list | tuple) else [source]
    return [Path(part) for part in parts if isinstance(part, str | os.PathLike)]


def _held_whole(trips: Any, network: Any, options: Mapping[str, Any] | None) -> tuple[Paths, Any, Any]:
    """All trips in memory, and the network and options that are still to be applied to them."""
    is_one = isinstance(trips, Paths | str | os.PathLike) or is_frame(trips) or not isinstance(trips, Iterable)
    parts = [trips] if is_one else list(trips)
    if parts and all(isinstance(part, Paths) for part in parts):
        return reduce(operator.add, parts), network, options
    return read_paths(parts, **{"network": network, **(options or {})}), None, None


def _leaves_cores_idle(model: MultiOrderModel) -> bool:
    """Much of the route choice runs on one thread. Past a city's size, two jobs at once take too much memory."""
    roads = fitted(model).roads
    size = sum(map(len, fitted(model).counts.by_size)) + (0 if roads is None else 10 * len(roads.links))
    return THREADS > 1 and size <= _MOST_WINDOWS_OVERLAPPED


def _rank(
    model: MultiOrderModel, pairs: str, samples: int | None, exact: bool, seed: int, client: Any, notes: Notes
) -> tuple[Centralities, int | None]:
    plan = Sampling(samples, None, {})
    if samples is None and not exact:
        plan = plan_betweenness(model, pairs, keep_jobs=client is None)
    ranked, samples = rank_all_orders(model, plan, pairs=pairs, seed=seed, client=client), plan.samples
    reason = ""
    if plan.exact_seconds is not None:
        reason = f" Exact scores would take about {rough_duration(plan.exact_seconds)}; --exact insists on them."
    if samples is not None:
        error = ranked.relative_error
        spread = "" if error is None else f" The standard errors add up to at most {error:.1%} of a layer's scores."
        notes.add(f"Betweenness is estimated from {samples:,} sampled sources.{spread}{reason}")
    return ranked, None if samples is None else int(samples)


def _communities(
    model: MultiOrderModel, order: int, wanted: bool | None, seed: int, notes: Notes
) -> pd.DataFrame | None:
    edges = model.layer(order).num_edges
    if not (wanted or (wanted is None and edges and has_infomap())):
        return None
    with concerning("Communities"):
        if wanted or edges <= _MOST_EDGES_CLUSTERED:
            return with_districts(model, find_communities(model, order=order, seed=seed))
        notes.add(f"Communities are left out, since layer {order} has {edges:,} edges; --communities finds them.")
    return None


def _describe_network(model: MultiOrderModel, notes: Notes) -> dict[str, Any] | None:
    if (network := model.network) is None:
        return None
    if len(network.nodes) > _MOST_NODES_DESCRIBED:
        notes.add("The network is too large to describe in passing; network.statistics() does so in Python.")
        return None
    with task("Describing the network"):
        return {str(name): value for name, value in network.statistics().items()}


def _scaled(table: pd.DataFrame, volumes: list[str], scale: float) -> pd.DataFrame:
    return table.assign(**{name: scale * table[name] for name in volumes})


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
