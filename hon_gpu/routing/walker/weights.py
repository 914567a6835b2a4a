"""The weights with which a walker chooses its steps: the counts, a discount, and a factor for each link."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from hon_gpu.errors import InputError, LimitError
from hon_gpu.model.multi_order import MultiOrderModel, check_model, fitted
from hon_gpu.model.trip_summary import MAX_JOURNEYS, TripSummary, sample_journeys
from hon_gpu.routing.maximise import maximise
from hon_gpu.routing.walker.graph import planned_graph
from hon_gpu.routing.walker.walker import Batch, Walker
from hon_gpu.support.arrays import Flags, Floats, sum_by
from hon_gpu.support.checks import check_flag, check_share
from hon_gpu.support.device import on_host
from hon_gpu.support.log import log
from hon_gpu.support.progress import task

LEAST_DISCOUNT = 0.1
FACTOR_PASSES = 20
LEAST_FACTOR_PAIRS = 1_000
"""With fewer pairs of origin and destination, link factors mostly fit noise, so they are fitted only on request."""
MAX_FACTOR_WORK = 5e8
"""Entries read for each destination × destinations, past which link factors are fitted only on request."""

_TOO_MANY_PAIRS = f"the trips have more than {MAX_JOURNEYS:,} pairs of origin and destination, the most a model keeps"


@dataclass(frozen=True, eq=False)
class WalkerWeights:
    model: MultiOrderModel
    order: int
    discount: float
    factors: Floats | None = None
    """One for each link. They hold at `order` alone: the lower orders of the fallbacks keep just the discount."""

    def walker(self, order: int, closed: Flags | None = None) -> Walker:
        """The walker of that order, without the links that are `closed`."""
        graph, plan = planned_graph(self.model, order)
        weights = self.discount * graph.probability
        if self.factors is not None and order == self.order:
            weights *= self.factors[graph.link]
        if closed is not None:
            weights[closed[graph.link]] = 0
        return Walker(graph, plan, weights)


def check_route_options(
    model: MultiOrderModel, order: int | None, discount: float | None, link_factors: bool | None
) -> int:
    check_model(model)
    fitted(model).require_trips("routing")
    if discount is not None:
        check_share("discount", discount, allow_one=True)
    if link_factors is not None:
        check_flag("link_factors", link_factors)
    if link_factors and discount is not None:
        raise InputError("link factors are fitted with their own discount; ask for them or set the discount, not both")
    return fitted(model).order(order)


def walker_weights(
    model: MultiOrderModel, order: int | None, discount: float | None = None, link_factors: bool | None = None
) -> WalkerWeights:
    """What is fitted here is fitted on first use, and kept with the model."""
    order = check_route_options(model, order, discount, link_factors)
    if discount is not None:
        return WalkerWeights(model, order, float(discount))
    trips = fitted(model).require_trips("routing")
    if link_factors and not trips.every_destination:
        raise LimitError(f"link factors cannot be fitted: {_TOO_MANY_PAIRS}")
    plain = WalkerWeights(
        model, order, fitted(model).cached(("discount", order), lambda: _fit_discount(model, order, trips))
    )
    if link_factors is None:
        link_factors = fitted(model).cached(("has link factors", order), lambda: _has_factors_by_default(plain, trips))
    if not link_factors:
        return plain
    factors = fitted(model).cached(("link factors", order), lambda: _fit_link_factors(plain, trips.journeys))
    return replace(plain, factors=factors)


def best_walker(model: MultiOrderModel) -> WalkerWeights:
    """With link factors, an order above 2 adds nothing, and sends new trips a long way round. Without, it helps."""
    for order in range(min(model.max_order, 2), 0, -1):
        if len(fitted(model).require_trips("routing").journeys) >= LEAST_FACTOR_PAIRS:
            weights = walker_weights(model, order)
            if weights.factors is not None:
                return weights
    return walker_weights(model, None)


def _has_factors_by_default(plain: WalkerWeights, trips: TripSummary) -> bool:
    if not trips.every_destination:
        reason = _TOO_MANY_PAIRS
    elif len(trips.journeys) < LEAST_FACTOR_PAIRS:
        return False
    elif plain.walker(plain.order).work() * trips.journeys["destination"].nunique() > MAX_FACTOR_WORK:
        reason = f"at this size they need link_factors=True or --link-factors, and {FACTOR_PASSES} passes to fit"
    else:
        return True
    log.info("order %d has a discount but no link factors: %s", plain.order, reason)
    return False


def _fit_discount(model: MultiOrderModel, order: int, trips: TripSummary) -> float:
    """The β at which the trips to the sampled destinations, once routed, take as many steps as they did."""
    from scipy.optimize import brentq

    if left_out := trips.lengths.get(1, 0):
        log.info("the fit of the discount leaves out %s trips of one node", f"{left_out:,.12g}")
    journeys = sample_journeys(trips.journeys, model.node_ids)
    if journeys.empty:
        return 1.0
    with task("Fitting the discount", unit="passes") as advance:

        @cache
        def excess(discount: float) -> float:
            advance(1)
            _, volumes = _own_trips(WalkerWeights(model, order, discount).walker(order), journeys)
            # Steps soar as β nears 1. Their reciprocal is nearly straight, so the search ends sooner.
            return float(1 - journeys["steps"].sum() / volumes.sum())

        if excess(1.0) <= 1e-9:
            return 1.0
        for low, high in ((0.8, 1.0), (0.5, 0.8), (LEAST_DISCOUNT, 0.5)):
            if excess(low) < 0:
                return float(brentq(excess, low, high, xtol=1e-10))
    return LEAST_DISCOUNT


def _fit_link_factors(plain: WalkerWeights, journeys: pd.DataFrame) -> Floats:
    """The factors under which the trips' routes are most probable, given their origins and destinations.

    The log-likelihood is concave in θ = ln factor, and its gradient is each link's count less its routed volume. A
    standard normal prior on θ keeps a rare link's factor near 1.
    """
    counts = on_host(fitted(plain.model).counts.windows(2).count)
    if journeys.empty:
        return np.ones(len(counts))
    if np.isinf(plain.walker(plain.order).work()):
        raise LimitError("link factors cannot be fitted: the layer is too dense to factorise, and too slow to iterate")

    def objective(advance: Callable[[float], None], theta: Floats) -> tuple[float, Floats] | None:
        advance(1)
        walker = replace(plain, factors=np.exp(theta)).walker(plain.order)
        if np.isinf(walker.work()):
            return None
        log_h, volumes = _own_trips(walker, journeys)
        return float(counts @ theta - log_h - theta @ theta / 2), counts - volumes - theta

    # A route's links rise and fall together, so the curvature is about its steps times a link's count.
    curvature = counts * journeys["steps"].sum() / journeys["trips"].sum() + 1
    with task("Fitting link factors", FACTOR_PASSES, "passes") as advance:
        theta = maximise(lambda theta: objective(advance, theta), curvature, FACTOR_PASSES, 1e-6 * counts.sum())
    return np.exp(theta)


def _own_trips(walker: Walker, journeys: pd.DataFrame) -> tuple[float, Floats]:
    """Route trips that the model was fitted on, which need no fallback. Return their sum of ln h, and link volumes."""
    origin, destination, trips = (journeys[name].to_numpy() for name in ("origin", "destination", "trips"))
    log_h, volumes = 0.0, np.zeros(walker.graph.link.max() + 1)

    def work(batch: Batch) -> tuple[float, Floats]:
        own = trips[batch.rows]
        return float(own @ batch.log_h), sum_by(walker.graph.link, batch.edge_volumes(own), len(volumes))

    for batch_log_h, batch_volumes in walker.solve(False, walker.graph.state_at[origin], destination, work):
        log_h += batch_log_h
        volumes += batch_volumes
    return log_h, volumes
