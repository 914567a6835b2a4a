"""The route choice with default options, on what it was not fitted on, beside shortest routes and the walker."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.stats import mannwhitneyu

import hon_gpu as hon
from benchmarks.datasets import Dataset, main_dataset
from benchmarks.results import NotRun, Quantity, Table, attempt
from benchmarks.settings import Settings
from hon_gpu.core.ids import find
from hon_gpu.core.network import graph_of
from hon_gpu.core.paths import Paths, visited_nodes
from hon_gpu.model.multi_order import MultiOrderModel, fitted, with_network
from hon_gpu.routing.walker.weights import walker_weights
from hon_gpu.support.arrays import Floats, Ints
from hon_gpu.workflows.flow_comparison import judge_volumes
from hon_gpu.workflows.flows import Flows

SHORTEST, WALKER, CHOICE = "Shortest routes", "Walker", "Route choice"

_BASELINE = "Baseline"
_DETOUR_TRIES = 50
_LANE_CAPACITY = 1800
_SIOUX_FALLS_HOURS = 5
"""The busiest hour has about a fifth of the day's trips."""

Row = dict[str, Any]
Router = Callable[..., Flows]


def run(settings: Settings) -> list[Table]:
    closures = Table("choice_closures", "Error of the change in link volumes that a closure brings")
    closures.notes = [
        "The error is Σ|predicted change − true change| / Σ|true change| over links, so predicting no change scores 1.",
        "The truth is simulated: by SUMO for Bologna, and by successive averages for Sioux Falls.",
        f"With congestion, a lane in Bologna takes {_LANE_CAPACITY:,} cars an hour, and Sioux Falls is at its peak.",
    ]
    volumes = Table("choice_volumes", "Error of node volumes, fitted on half of the trips and judged on the other half")
    volumes.notes = [
        "The error is Σ|volume − truth| / Σ truth over the nodes that held-out trips pass, between their two ends.",
        "For new origins, the origins go to the two halves in turn, in the order of their text. Otherwise the rows do.",
    ]
    routes = Table("choice_routes", "Held-out routes of Shanghai taxis, in fold 0 of the published split")
    routes.notes = [
        "The edit distance is from the likeliest route to the nearest test route of the same pair, over that route's "
        "length and at most 1. Both figures are means over the test trips."
    ]
    steps = Table("choice_next_step", "The next step with a known destination, on alternate rows")
    single = Table("choice_single_trips", "Odd trips and destinations of Shanghai taxis, on alternate rows")
    single.notes = [
        "The AUC tells test trips from copies with a planted detour that makes them 5-15 % longer. The baseline is a "
        "trip's length over the shortest.",
        "Destinations are ranked at the middle link of each test trip. The baseline knows only the origin.",
    ]
    towns: dict[str, Callable[[Settings], Dataset]] = {main_dataset(settings).name: main_dataset}
    if settings.trips is None:
        closures.rows = _rows("Bologna", _bologna, settings) + _rows("Sioux Falls", _sioux_falls, settings)
        routes.rows = _rows("Shanghai taxis", _route_rows, settings)
        single.rows = _rows("Shanghai taxis", _single_trip_rows, settings)
        towns["Shanghai taxis"] = _shanghai
    for name, town in towns.items():
        volumes.rows += _rows(name, _volume_rows, settings, town, True)
        steps.rows += _rows(name, _step_rows, settings, town)
    if settings.trips is None:
        volumes.rows += _rows("Berlin plans", _volume_rows, settings, _berlin, False)
    return [table for table in (closures, volumes, routes, steps, single) if table.rows]


def _rows(name: str, measure: Callable[..., list[Row]], *arguments: Any) -> list[Row]:
    rows = attempt(measure, *arguments)
    if isinstance(rows, list):
        return [{**row, "Case": f"{name}, {row['Case']}"} for row in rows]
    return [{"Case": name, CHOICE: rows}]


def shortest_choice(model: MultiOrderModel) -> hon.RouteChoice:
    """A choice so sharp that only the shortest allowed routes are left, with ties shared."""
    if (network := model.network) is None:
        raise NotRun("there is no network")
    cost = graph_of(network).cost_name
    sharp = {} if cost == "steps" else {cost: -1e4 / network.links[cost].mean()}
    coefficients = {**sharp, "step": -2 if sharp else -50}
    return hon.RouteChoice.from_coefficients(network, coefficients, level=model.level, device=model.device)


def _routers(model: MultiOrderModel, trips: Paths) -> dict[str, Router]:
    """Each routes the trips' demand. The walker is of the model's order, with link factors where it would fit them."""
    shortest, factors = shortest_choice(model), walker_weights(model, None).factors is not None
    return {
        SHORTEST: lambda **options: hon.flows(shortest, trips, **options),
        WALKER: lambda **options: hon.flows(model, trips.demand(), link_factors=factors, **options),
        CHOICE: lambda **options: hon.flows(model, trips, **options),
    }


def _closure_rows(
    settings: Settings, trips: Paths, hours: float, cases: dict[str, tuple[list[str], pd.Series]]
) -> list[Row]:
    routers = _routers(hon.fit(trips, max_order=settings.max_order, device=settings.device), trips)
    routers["With congestion"] = partial(routers[CHOICE], congestion=True, hours=hours)

    def error(route: Router, closed: list[str], truth: pd.Series) -> float:
        return float(route(closed=closed).link_change.sub(truth, fill_value=0).abs().sum() / truth.abs().sum())

    return [
        {"Case": name, **{method: error(route, *case) for method, route in routers.items()}}
        for name, case in cases.items()
    ]


def _bologna(settings: Settings) -> list[Row]:
    network = hon.read_network(settings.data_file("sumo/joined_buslanes.net.xml.gz"))
    network.links["capacity"] = _LANE_CAPACITY * network.links["lanes"]
    closed = json.loads(settings.data_file("closures/bologna/closures.json").read_text())
    trips = {
        name: hon.read_paths(settings.data_file(f"closures/bologna/{name}.rou.xml.gz"), network=network)
        for name in ["open", *closed]
    }
    volumes = {name: one.visits(order=2).rename_axis(["source", "target"]) for name, one in trips.items()}
    cases = {name: ([link], volumes[name].sub(volumes["open"], fill_value=0)) for name, link in closed.items()}
    return _closure_rows(settings, trips["open"], np.ptp(trips["open"].attributes["departure"]) / 3600, cases)


def _sioux_falls(settings: Settings) -> list[Row]:
    _not_in_quick(settings)
    network = hon.read_network(settings.data_file("sioux_falls/network.xml.gz"))
    closed = json.loads(settings.data_file("closures/sioux_falls/closures.json").read_text())
    table = pd.read_csv(settings.data_file("closures/sioux_falls/volumes.csv.gz"), dtype={"source": str, "target": str})
    volumes = table.groupby(["source", "target"]).sum(numeric_only=True)
    trips = hon.read_paths(settings.data_file("closures/sioux_falls/open.csv.gz"), network=network)
    cases = {name: (ids, volumes[name] - volumes["open"]) for name, ids in closed.items()}
    return _closure_rows(settings, trips, _SIOUX_FALLS_HOURS, cases)


def _not_in_quick(settings: Settings) -> None:
    if settings.quick:
        raise NotRun("left out of a quick run")


def _shanghai_network(settings: Settings) -> hon.Network:
    links, nodes = (settings.data_file(f"shanghai_taxi/{name}.txt") for name in ("edge", "node"))
    return hon.read_network(links, nodes=nodes)


def _shanghai(settings: Settings) -> Dataset:
    """The model's nodes are the road segments, as the file lists them."""
    _not_in_quick(settings)
    file, network = settings.data_file("shanghai_taxi/path.csv.gz"), _shanghai_network(settings)
    return Dataset("Shanghai taxis", hon.read_paths(file, network=network, level="links"), network, file, None)


def _berlin(settings: Settings) -> Dataset:
    _not_in_quick(settings)
    file, roads = (settings.data_file(f"matsim/berlin/{name}.xml.gz") for name in ("plans_hwh_1pct", "network"))
    network = hon.read_network(roads)
    return Dataset("Berlin plans", hon.read_paths(file, network=network), network, file, roads)


def _halves(settings: Settings, town: Dataset, by_origin: bool) -> tuple[MultiOrderModel, Paths]:
    paths = town.paths
    origins = visited_nodes(paths)[paths.lengths.cumsum(0) - paths.lengths].cpu().numpy()
    even = (np.unique(origins, return_inverse=True)[1] if by_origin else np.arange(len(paths))) % 2 == 0
    if even.all():
        raise NotRun("there are too few trips or origins to make two halves")
    model = hon.fit(paths.filter(even), max_order=settings.max_order, network=town.network, device=settings.device)
    return model, paths.filter(~even)


def _volume_rows(settings: Settings, town: Callable[[Settings], Dataset], by_origin: bool) -> list[Row]:
    model, test = _halves(settings, town(settings), by_origin)
    row: Row = {"Case": "new origins" if by_origin else "alternate rows"}
    truth = test.visits(interior=True)
    for method, route in _routers(model, test).items():
        result = route()
        # At link level a route choice counts a trip's first and last link, which are given.
        given = test.visits() - truth if model.level == "links" and method != WALKER else 0 * truth
        row[method] = Quantity(100 * judge_volumes(result.nodes.sub(given, fill_value=0), truth)[1], "%")
    return [row]


def _step_rows(settings: Settings, town: Callable[[Settings], Dataset]) -> list[Row]:
    model, test = _halves(settings, town(settings), by_origin=False)
    if fitted(model).roads is None:
        raise NotRun("there is no network")
    discount = walker_weights(model, None, link_factors=False).discount
    scores = {
        "Destination unknown": hon.score(model, test),
        WALKER: hon.score(model, test, known_destination=True, discount=discount),
        CHOICE: hon.score(model, test, known_destination=True),
    }
    return [
        {"Case": "accuracy", **{method: Quantity(100 * one.accuracy, "%") for method, one in scores.items()}},
        {"Case": "loss", **{method: one.loss for method, one in scores.items()}},
    ]


def _single_trip_rows(settings: Settings) -> list[Row]:
    model, held_out = _halves(settings, _shanghai(settings), by_origin=False)
    models, test = {WALKER: with_network(model, None), CHOICE: model}, list(held_out)
    roads = fitted(model).roads
    assert roads is not None
    lengths, ids = roads.links["length"].to_numpy(), roads.links["id"].to_numpy(dtype=object)
    taken, turns = [find(trip, ids).tolist() for trip in test], roads.allowed_turns(None)
    graph = csr_array((lengths[turns[1]], turns), (len(ids), len(ids)))
    distance, before = dijkstra(graph, return_predecessors=True)
    rng = np.random.default_rng(0)
    pairs = [(trip, other) for trip in taken if (other := with_detour(trip, lengths, before, rng))]
    judged = [trip for side in zip(*pairs, strict=True) for trip in side]
    paths = Paths.from_sequences([ids[trip] for trip in judged])
    oddness = {_BASELINE: np.array([lengths[trip[1:]].sum() / distance[trip[0], trip[-1]] for trip in judged])}
    oddness |= {name: hon.score_trips(one, paths)["surprise"].to_numpy() for name, one in models.items()}
    areas = {name: mannwhitneyu(*np.split(odd, 2)[::-1]).statistic / len(pairs) ** 2 for name, odd in oddness.items()}

    halves, ends = (
        [trip[: len(trip) // 2 + 1] for trip in test],
        np.array([str(trip[-1]) for trip in test], dtype=object),
    )
    tables = {_BASELINE: hon.destinations(models[CHOICE], [trip[:1] for trip in test], top=5)}
    tables |= {name: hon.destinations(one, halves, top=5) for name, one in models.items()}
    ranks = {name: table["rank"][table["node"].astype(str) == ends[table["history"]]] for name, table in tables.items()}
    return [{"Case": "AUC of detours", **areas}] + [
        {"Case": case, **{name: Quantity(100 * (rank <= top).sum() / len(test), "%") for name, rank in ranks.items()}}
        for case, top in (("destination first", 1), ("destination in the top five", 5))
    ]


def with_detour(trip: list[int], lengths: Floats, before: Ints, rng: np.random.Generator) -> list[int] | None:
    """A part of the trip goes by way of a random other link, on shortest routes and with no link twice."""

    def way(start: int, end: int) -> list[int]:
        links = []
        while end != start and end >= 0:
            links.append(end)
            end = before[start, end]
        return links[::-1] if end == start else [start]

    for _ in range(_DETOUR_TRIES):
        (leave, join), via = np.sort(rng.choice(len(trip), 2, replace=False)), int(rng.integers(len(lengths)))
        other = [*trip[: leave + 1], *way(trip[leave], via), *way(via, trip[join]), *trip[join + 1 :]]
        if (
            via not in trip
            and len(set(other)) == len(other)
            and 1.05 <= lengths[other].sum() / lengths[trip].sum() <= 1.15
        ):
            return other
    return None


def _route_rows(settings: Settings) -> list[Row]:
    network, rows = _shanghai_network(settings), []

    def read(name: str) -> Paths:
        return hon.read_paths(settings.data_file(f"shanghai_taxi/fold0/{name}.csv.gz"), network=network, level="links")

    test = read("test")
    listed = list(test)[: 100 if settings.quick else None]
    for size in (100,) if settings.quick else (100, 1_000, 10_000):
        model = hon.fit(read(f"train_{size}"), max_order=settings.max_order, device=settings.device)
        choices = {"Features alone": hon.fit_route_choice(model, effects=False), CHOICE: hon.fit_route_choice(model)}
        likelihoods = {method: choice.log_likelihood(test) / len(test) for method, choice in choices.items()}
        rows.append({"Case": f"{size:,} trips, ln P", SHORTEST: None, **likelihoods})
    shortest, chosen = (_mean_distance(choice, listed) for choice in (shortest_choice(model), choices[CHOICE]))
    return [*rows, {"Case": f"{size:,} trips, edit distance", SHORTEST: shortest, CHOICE: chosen}]


def _mean_distance(choice: hon.RouteChoice, trips: list[tuple[Any, ...]]) -> float:
    by_pair: dict[tuple[Any, Any], list[tuple[Any, ...]]] = {}
    for trip in trips:
        by_pair.setdefault((trip[0], trip[-1]), []).append(trip)
    total = 0.0
    for pair, taken in by_pair.items():
        likeliest = choice.routes(*pair, top=1)["route"][0]
        total += len(taken) * min(1, *(edit_distance(likeliest, trip) / len(trip) for trip in set(taken)))
    return total / len(trips)


def edit_distance(one: Sequence[Any], other: Sequence[Any]) -> int:
    """Levenshtein's, over the ids' text."""
    row = list(range(len(other) + 1))
    for place, item in enumerate(one, 1):
        above, row = row, [place]
        for column, rival in enumerate(other):
            row.append(min(row[-1] + 1, above[column + 1] + 1, above[column] + (str(item) != str(rival))))
    return row[-1]
