"""Judge flows on trips that the model has not seen, beside shortest routes."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hon_gpu.analytics.analysis import FlowComparison
from hon_gpu.analytics.compare import compare_values
from hon_gpu.analytics.score_trips import oddest_trips
from hon_gpu.core.ids import find
from hon_gpu.core.paths import paths_from_codes
from hon_gpu.errors import InputError, LimitError
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.model.observations import sampled_routes
from hon_gpu.routing.assignment import Assignment
from hon_gpu.routing.choice.fit import default_choice, estimate_seconds
from hon_gpu.routing.choice.route_choice import RouteChoice, shortest_choice
from hon_gpu.routing.choice_engine import ChoiceEngine
from hon_gpu.routing.demand import demand_table
from hon_gpu.routing.traffic import Conditions
from hon_gpu.routing.walker.fallbacks import route_shortest
from hon_gpu.routing.walker.step_graph import match_demand, step_graph
from hon_gpu.routing.walker.weights import best_walker, walker_weights
from hon_gpu.support.progress import rough_duration
from hon_gpu.workflows.flows import flows, rank_closures
from hon_gpu.workflows.halves import Halves

MOST_SECONDS = 900.0
"""The estimated time of the route choice, past which flows are left out."""
MAX_WORK = 2e9
"""The walker's entries read for each destination × destinations, past which flows are left out."""
MAX_CLOSING = 5e8
"""Links × destinations, past which no closures are ranked in passing, and no odd trips listed."""

COLUMNS = ["method", "order", "discount", "tau", "volume_error", "total_ratio"]


def compare_flows(halves: Halves, order: int, client: Any = None) -> FlowComparison:
    """Route the test half's demand by the training half's model, and compare with the nodes that it really passed.

    With a network that is one route choice, beside shortest routes. Without one it is the walker, at order 1 and
    at its default order, which is at most `order`.
    """
    model, test = halves.train, halves.test
    if model is None or test is None or not all(fitted(half).counts.num_windows(2) for half in (model, test)):
        return _left_out("there are too few trips to fit on one half and judge on the other")
    truth, demand = fitted(test).counts.visits(1, interior=True), demand_table(test)
    try:
        if (seconds := estimate_seconds(model)) > MOST_SECONDS:
            raise LimitError(
                f"the route choice would take about {rough_duration(seconds)}; `hon-gpu flows` has no such limit"
            )
        choice = default_choice(model, client=client)
        routed = _by_walker(model, demand, order) if choice is None else [_by_choice(choice, test, truth, client)]
    except (InputError, LimitError) as obstacle:
        return _left_out(str(obstacle))
    rows: list[tuple[Any, ...]] = [
        (each.method, each.order, each.discount, *judge_volumes(each.nodes, truth)) for each in routed
    ]
    roads, destinations = fitted(model).roads, demand["destination"].nunique()
    if roads is not None:
        shortest = judge_volumes(_shortest(choice, model, test, truth, client), truth)
        rows.insert(0, ("shortest routes", None, math.nan, *shortest))
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"order": "Int64", "discount": float})
    closures = odd = None
    if choice is not None and roads is not None and destinations * len(roads.links) <= MAX_CLOSING:
        with suppress(InputError, LimitError):
            ranked = rank_closures(choice, halves.model, top=1, by="length", congestion=False, client=client)
            closures = ranked[["volume", "affected", "cut_off", "extra_length"]]
            odd = _odd_trips(choice, halves.model)
    return FlowComparison(table, routed[-1].nodes, routed[-1].links, closures=closures, odd_trips=odd)


def _odd_trips(choice: RouteChoice, model: MultiOrderModel) -> pd.DataFrame | None:
    """Of the routes that the model keeps whole. Those which are the likeliest between their ends are only long."""
    if not (routes := sampled_routes(fitted(model))):
        return None
    paths = paths_from_codes(routes.nodes, routes.lengths, model.node_ids, level=model.level)
    given_links = fitted(model).require_trips("odd trips").link_journeys is not None
    odd = oddest_trips(choice, replace(paths, _came_as_links=given_links, _network=model.network))
    odd = odd[odd["surprise"] > odd["likeliest_surprise"].fillna(0) + 1e-6]
    return odd[["route", "surprise", "likeliest", "likeliest_surprise"]].reset_index(drop=True) if len(odd) else None


class _Routed(NamedTuple):
    method: str
    order: int
    discount: float | None
    nodes: pd.Series
    links: pd.Series


def _shortest(
    choice: RouteChoice | None, model: MultiOrderModel, test: MultiOrderModel, passing: pd.Series, client: Any
) -> pd.Series:
    demand = demand_table(test)[["origin", "destination", "trips"]]
    if choice is None:
        return shortest_route_volumes(model, demand)
    # One pass of the solver serves all pairs, where searches would take one of the whole network for each destination.
    return _by_choice(shortest_choice(choice), test, passing, client, demand).nodes


def _by_choice(
    choice: RouteChoice, test: MultiOrderModel, passing: pd.Series, client: Any, own_demand: Any = None
) -> _Routed:
    conditions, quiet = Conditions(congestion=False, client=client), own_demand is not None
    nodes, links = ChoiceEngine(Assignment(choice, own_demand if quiet else test, conditions, quiet=quiet)).volumes()
    if test.level == "links":
        # A trip's first and last link are given, so every method is judged on the links between them.
        given = (fitted(test).counts.visits(1, interior=False) - passing).to_numpy()
        nodes = (nodes - np.append(given, 0.0)[find(nodes.index, passing.index)]).clip(lower=0)
    return _Routed("route choice", choice.order, None, nodes, links)


def _by_walker(model: MultiOrderModel, demand: pd.DataFrame, order: int) -> list[_Routed]:
    if (find(pd.concat([demand["origin"], demand["destination"]]).unique(), model.node_ids) < 0).all():
        raise InputError("no trip of the held-out half starts or ends at a node of the other half")
    # Finding the default order fits the walker at order 2, so that must be within the limit first.
    _check_size(model, min(order, 2), demand["destination"].nunique())
    order = best_walker(model).order
    _check_size(model, order, demand["destination"].nunique())
    routed = []
    for each_order in sorted({1, order}):
        results = {"discount alone": flows(model, demand, order=each_order, link_factors=False)}
        if walker_weights(model, each_order).factors is not None:
            results["discount and link factors"] = flows(model, demand, order=each_order, link_factors=True)
        routed += [_Routed(name, each_order, each.discount, each.nodes, each.links) for name, each in results.items()]
    return routed


def shortest_route_volumes(model: MultiOrderModel, demand: pd.DataFrame) -> pd.Series:
    """The trips through each node of the model's network, if every trip took its shortest route."""
    roads = step_graph(model)
    return pd.Series(route_shortest(roads, match_demand(demand, roads)[0]).node_volumes(roads), roads.node_ids)


def judge_volumes(volumes: pd.Series, truth: pd.Series) -> tuple[float, float, float]:
    """Kendall's τ, Σ|volume − truth| / Σ truth, and Σ volume / Σ truth, over the nodes of `truth`."""
    place, counts = find(truth.index, volumes.index), truth.to_numpy()
    values, total = np.where(place >= 0, volumes.to_numpy()[place], 0.0), counts.sum() or math.nan
    return compare_values(values, counts).tau, float(np.abs(values - counts).sum() / total), float(values.sum() / total)


def _check_size(model: MultiOrderModel, order: int, destinations: int) -> None:
    if _too_large(model, order, destinations):
        raise LimitError(
            f"at order {order}, the layers' size times the destinations is past {MAX_WORK:,.0f}; "
            "`hon-gpu flows` has no such limit"
        )


def _too_large(model: MultiOrderModel, order: int, destinations: int) -> bool:
    # The edges alone may decide it, before anything is factorised.
    if sum(fitted(model).counts.num_windows(size + 1) for size in range(1, order + 1)) * destinations > MAX_WORK:
        return True
    return any(walker_weights(model, each, 1.0).walker(each).work() * destinations > MAX_WORK for each in {1, order})


def _left_out(reason: str) -> FlowComparison:
    return FlowComparison(pd.DataFrame(columns=COLUMNS), note=f"Flows are left out: {reason}.")
