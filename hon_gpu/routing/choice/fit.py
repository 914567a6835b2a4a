"""Fit a route choice on what a model holds: its counts of windows, and its journeys."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hon_gpu.core.ids import examples
from hon_gpu.core.moves import Rules
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.core.window_tree import WindowTree
from hon_gpu.errors import InputError
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.routing.choice.ascent import ascend
from hon_gpu.routing.choice.curvature import dependent_features, elasticities, standard_errors
from hon_gpu.routing.choice.facts import Facts
from hon_gpu.routing.choice.features import TURNS, Feature, check_features, default_features, named_features
from hon_gpu.routing.choice.graph import ChoiceGraph, build_graph
from hon_gpu.routing.choice.memory import choose_contexts, effect_windows
from hon_gpu.routing.choice.observed import Observed, OffNetworkError, hidden_exceptions, observe
from hon_gpu.routing.choice.posterior import Point, Posterior, plain_posterior, with_effects
from hon_gpu.routing.choice.route_choice import RouteChoice
from hon_gpu.routing.choice.utility import Utility
from hon_gpu.support.arrays import Floats
from hon_gpu.support.checks import check_flag
from hon_gpu.support.log import log
from hon_gpu.support.progress import silenced, task

_START = {"time": -1.0, "length": -1.0, "step": -0.5, "u_turn": -3.0}
"""Utility on a typical link, where the search starts and where the weak prior is centred."""
_WEAK_PRECISION, _CLASS_PRECISION = 1e-2, 1.0
_TOLERANCE = 3e-5
"""The search stops once it expects the log-posterior to rise by less than this for each link that a trip took."""
_TYPICAL_PASSES = 40
_SAMPLED_PAIRS = 1_000


def fit_route_choice(
    model: MultiOrderModel,
    order: int | None = None,
    features: Iterable[str] | None = None,
    effects: bool = True,
    *,
    client: Any = None,
) -> RouteChoice:
    """Fit a recursive logit with memory on the model's whole network: P(route | its ends) ∝ exp(its utility).

    A route's utility is the sum of coefficient × feature over its steps, plus an effect for each window of links in
    it that the layers up to `order` could hold. By default links and turns have effects, and longer windows where they
    are worth their time. `effects=False` leaves the plain recursive logit, fitted by maximum likelihood.

    `features` are "time" (free-flow), "length", "step", "u_turn", "left_turn", "right_turn", and columns of the
    network's links. By default they are those of the first six that the network gives and the trips can tell apart,
    and its road classes. The fit runs on the model's device, or on the workers of a Dask `client`.

    >>> import hon_gpu as hon, pandas as pd
    >>> links = pd.DataFrame({"source": list("sasb"), "target": list("atbt"), "free_flow_time": [1, 1, 1, 2]})
    >>> trips = hon.Paths.from_sequences([list("sat"), list("sbt")], weights=[9, 1])
    >>> choice = fit_route_choice(hon.fit(trips, network=hon.Network(links)), features=["time"], effects=False)
    >>> choice.coefficients.round(4).loc["time"].tolist()  # ln(1/9), and its standard error
    [-2.1972, 1.0541]
    """
    if obstacle := _obstacle(model):
        raise InputError(obstacle)
    check_flag("effects", effects)
    order, roads, observed = order if order is None else fitted(model).order(order), fitted(model).roads, observe(model)
    assert roads is not None
    with task("Fitting the route choice", unit="steps") as advance, silenced():
        rules = Rules.of(roads, observed.modes).allowing(observed.exceptions)
        chosen = _features(roads, rules, observed, features)
        posterior, observed, rules = _connected(model, roads, observed, rules, chosen, client)
        posterior, point, chosen = _identified(posterior, chosen, stated=features is not None, effects=effects)
        taken, links, on_links = observed.count[: len(rules.open)].sum(), len(rules.open), model.level == "links"
        if effects:
            point, _ = ascend(posterior, point, 1.0, 60 * _TOLERANCE * taken, advance)
            entropy = -point.log_likelihood / posterior.trips.sum()
            contexts, longest = choose_contexts(observed, order and order + on_links, entropy)
            (tree, counts), order = effect_windows(observed, rules, contexts, longest), longest - on_links
            graph = build_graph(roads, rules, tree, observed.known_as) if contexts[links:].any() else posterior.graph
            posterior = with_effects(posterior, graph, observed, chosen, tree, counts)
            point, converged = _fit_effects(posterior, point, chosen, _TOLERANCE * taken, advance)
        else:
            point, gain = ascend(posterior, point, 1.0, 1e-14 if posterior.small else 1e-4, advance)
            tree, order, converged = WindowTree(links), 0, gain < 1e-2

    coefficients, values = np.split(point.parameters, [len(chosen)])
    learnt = chosen, coefficients / posterior.scale, tree, values if effects else np.zeros(links)
    notes = (*observed.notes, *_doubts(posterior, point, chosen, converged))
    for note in notes:
        log.warning("%s", note)
    facts = Facts(
        Utility(roads, observed.modes, observed.exceptions, observed.known_as, *learnt),
        model.level,
        fitted(model).placement,
        partial(standard_errors, replace(posterior, client=None), point),
        order=order,
        converged=converged,
        notes=notes,
        made_by={"engine": point.engine, "device": point.device},
        model=model,
        journeys=observed.journeys,
        graph=posterior.graph,
    )
    return RouteChoice(facts)


def default_choice(model: MultiOrderModel, order: int | None = None, *, client: Any = None) -> RouteChoice | None:
    """The choice by which a model's trips are routed, fitted once. None where it cannot have one."""

    def fit() -> RouteChoice | None:
        if obstacle := _obstacle(model):
            (log.info if fitted(model).roads is None else log.warning)("Routes follow observed steps: %s", obstacle)
            return None
        try:
            return fit_route_choice(model, order, client=client)
        except OffNetworkError as error:
            log.warning("Routes follow observed steps: %s", error)
            return None

    return fitted(model).cached(("route choice", order if order is None else fitted(model).order(order)), fit)


def time_weight(model: MultiOrderModel, times: Floats, client: Any = None) -> float | None:
    """The utility of a unit of `times`, one for each link, fitted beside only steps, U-turns and effects.

    It is negative if trips avoid time, and None if the model can have no route choice. Nothing is logged.
    """
    if _obstacle(model) or (roads := fitted(model).roads) is None:
        return None
    try:
        observed = observe(model)
    except OffNetworkError:
        return None
    roads = replace(roads, links=roads.links.assign(free_flow_time=times))
    with task("Fitting the weight of time", unit="steps") as advance, silenced():
        rules = Rules.of(roads, observed.modes).allowing(observed.exceptions)
        chosen = [f for f in _features(roads, rules, observed, None) if f.name in ("time", "step", "u_turn")]
        posterior, observed, rules = _connected(model, roads, observed, rules, chosen, client)
        posterior, point, chosen = _identified(posterior, chosen, stated=False, effects=True)
        if chosen[0].name != "time":
            return None
        enough = _TOLERANCE * observed.count[: len(rules.open)].sum()
        point, _ = ascend(posterior, point, 1.0, 60 * enough, advance)
        windows = effect_windows(observed, rules, observed.windows.sizes == 1, min(2, observed.longest))
        posterior = with_effects(posterior, posterior.graph, observed, chosen, *windows)
        point, _ = _fit_effects(posterior, point, chosen, enough, advance)
    return float(point.parameters[0] / posterior.scale[0])


def estimate_seconds(model: MultiOrderModel) -> float:
    """Roughly how long `default_choice` takes on this CPU, or 0 where there is none. It plans the solver."""
    roads = fitted(model).roads
    if roads is None or _obstacle(model):
        return 0.0
    try:
        observed = observe(model)
    except OffNetworkError:
        return 0.0
    graph = _first_graph(model, observed, Rules.of(roads, observed.modes).allowing(observed.exceptions))
    return _TYPICAL_PASSES * graph.walks.seconds(*graph.ends_of(observed.journeys))


def _first_graph(model: MultiOrderModel, observed: Observed, rules: Rules) -> ChoiceGraph:
    """The graph with no memory. It is kept, since planning it takes as long as several passes."""
    roads = fitted(model).roads
    assert roads is not None
    build = partial(build_graph, roads, rules, WindowTree(len(roads.links)), observed.known_as)
    return fitted(model).cached("graph of turns", build)


def _obstacle(model: MultiOrderModel) -> str | None:
    summary = fitted(model).trips
    if fitted(model).roads is None:
        return "a route choice needs a network; fit the model with network="
    if summary is None:
        return "a route choice is fitted on trips, and this model has none; use RouteChoice.from_coefficients"
    if not summary.every_destination:
        return "a route choice needs every pair of origin and destination, which this saved model lacks; fit it again"
    return None if len(summary.journeys) else "a route choice needs trips that take a step, and these have none"


def _features(roads: RoadGraph, rules: Rules, observed: Observed, names: Iterable[str] | None) -> list[Feature]:
    if names is None:
        return default_features(roads, rules.open, with_turns=observed.longest > 1)
    features = named_features(roads, rules.open, names)
    if observed.longest == 1 and (turns := [feature.name for feature in features if feature.column in TURNS]):
        raise InputError(f"the feature {examples(turns)} needs counts of turns; fit the model with max_order=2 or more")
    check_features(features, roads, rules.open)
    return features


def _connected(
    model: MultiOrderModel, roads: RoadGraph, observed: Observed, rules: Rules, features: list[Feature], client: Any
) -> tuple[Posterior, Observed, Rules]:
    """The plain posterior, on rules that leave each observed journey a route.

    A banned window that is longer than those counted shows only in that: a trip was made which the bans forbid.
    """
    graph = _first_graph(model, observed, rules).on(roads)
    if observed.longest < max([2, *map(len, rules.banned)]):
        unseen = hidden_exceptions(graph, rules, observed)
        if unseen is not observed:
            observed, rules = unseen, Rules.of(roads, unseen.modes).allowing(unseen.exceptions)
            graph = build_graph(roads, rules, WindowTree(len(roads.links)), observed.known_as)
    return plain_posterior(graph, observed, features, fitted(model).placement, client), observed, rules


def _identified(
    posterior: Posterior, features: list[Feature], *, stated: bool, effects: bool
) -> tuple[Posterior, Point, list[Feature]]:
    """Give the coefficients their prior, drop the features that say nothing of their own, and find where to start."""
    is_class = np.array([feature.value is not None for feature in features])
    shrunk = is_class & (effects or not stated)
    mean = np.array([_START.get(feature.name, 0.0) for feature in features])
    of_links = np.array([feature.column not in TURNS for feature in features])
    if not mean[of_links].any():
        # Something has to make cycles costly.
        mean -= (posterior.features >= 0).all(axis=0)
    posterior = replace(posterior, mean=mean, precision=np.where(shrunk, _CLASS_PRECISION, _WEAK_PRECISION * effects))

    # A sample of the pairs is enough to drop a feature, but not to refuse one.
    for some in dict.fromkeys([posterior.sampled(_SAMPLED_PAIRS), posterior]):
        point = _inside(some, mean, features)
        dependent = dependent_features(some, point, np.flatnonzero(~shrunk), 1e-7 if stated else 1e-4)
        refused = [place for place in dependent if stated and not is_class[place]]
        if not refused:
            break
    if refused:
        raise _collinear([features[place].name for place in [*dependent[refused[0]], refused[0]]])
    keep = ~np.isin(np.arange(len(features)), list(dependent))
    if shrunk[-1] and features[-1].measure in [feature.name for feature in features]:
        # The classes add up to that feature, so the commonest is the one from which the others differ.
        keep[-1] = False
    if not keep[0] and not (keep & (mean < 0) & of_links).any():
        # The trips had no choice to make, yet a detour has. So the first cost stays, as its prior has it.
        keep[0], posterior.precision[0] = True, _WEAK_PRECISION
    posterior, features = posterior.keeping(keep), [f for f, kept in zip(features, keep, strict=True) if kept]
    return posterior, _inside(posterior, point.parameters[keep], features), features


def _collinear(names: list[str]) -> InputError:
    if len(names) == 1:
        return InputError(
            f"the feature {names[0]!r} adds up to the same on every route between the trips' origins and destinations, "
            "so they say nothing of its coefficient; leave it out"
        )
    return InputError(
        f"the features {examples(names, len(names))} cannot be told apart: on the routes between the trips' origins "
        "and destinations, one follows from the rest; leave one out"
    )


def _inside(posterior: Posterior, start: Floats, features: list[Feature]) -> Point:
    """The posterior at the least multiple of `start` at which the sum over routes converges."""
    for factor in 2.0 ** np.arange(8):
        if (point := posterior.at(factor * start)) is not None:
            return point
    raise InputError(
        f"with the features {examples([feature.name for feature in features], 10)}, some cycle of links costs nothing, "
        "so routes could loop for ever; add the feature 'step'"
    )


def _fit_effects(
    posterior: Posterior, start: Point, features: list[Feature], enough: float, advance: Callable[[float], None]
) -> tuple[Point, bool]:
    """The mode, and whether the search converged. `start` has no effects."""
    count = len(features)
    point = _inside(posterior, np.append(start.parameters, posterior.mean[count:]), features)
    elasticity, tolerance = elasticities(posterior, point), min(1e-3, enough / 1000) if posterior.small else enough
    point, gain = ascend(posterior, point, elasticity, tolerance, advance)
    if gain <= enough:
        return point, True
    # The coefficients may press against the divergence of some cycle that no trip is near, which stalls the effects
    # too. So they step back from it and stay there, and the effects are fitted alone.
    inside = _inside(posterior, posterior.mean, features).parameters
    point = _inside(posterior, 0.95 * point.parameters + 0.05 * inside, features)
    mean, precision = posterior.mean.copy(), posterior.precision.copy()
    mean[:count], precision[:count] = point.parameters[:count], 1e8 * enough
    held = replace(posterior, mean=mean, precision=precision)
    return ascend(held, _inside(held, point.parameters, features), elasticity, enough, advance)[0], False


def _doubts(posterior: Posterior, point: Point, features: list[Feature], converged: bool) -> list[str]:
    notes = []
    if not converged:
        notes.append(
            "The route choice did not converge, so its coefficients are not the best. "
            "Try fewer features, with 'step' among them, or a lower order."
        )
    bounded = [f.name for f, excess in zip(features, posterior.excess(point.parameters), strict=False) if excess]
    certain = point.log_likelihood > -1e-6 * posterior.trips.sum() and (np.abs(point.parameters) > 10).any()
    if bounded or certain:
        notes.append(
            f"The trips all but always take the best route by {examples(bounded or [f.name for f in features], 6)}, so "
            "there is no finite optimum. The coefficients stop at a bound, and only their signs and ratios are known."
        )
    return notes
