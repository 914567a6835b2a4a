"""Fit a route choice on what a model holds: its counts of windows, and its journeys."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hon_gpu.core.ids import examples
from hon_gpu.core.moves import Rules
from hon_gpu.core.window_tree import WindowTree
from hon_gpu.errors import InputError
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.routing.choice.curvature import elasticities, standard_errors
from hon_gpu.routing.choice.evidence import Evidence, LinkRoutes, find_evidence
from hon_gpu.routing.choice.facts import Facts
from hon_gpu.routing.choice.features import TURNS, Feature, check_features, default_features, named_features
from hon_gpu.routing.choice.graph import ChoiceGraph, build_graph
from hon_gpu.routing.choice.memory import choose_contexts, effect_windows
from hon_gpu.routing.choice.mending import Mends, find_mends, mended
from hon_gpu.routing.choice.observed import Observed, OffNetworkError, hidden_exceptions, observe
from hon_gpu.routing.choice.overlap import shows_overlap
from hon_gpu.routing.choice.persons import trips_per_choice
from hon_gpu.routing.choice.posterior import Point, Posterior, plain_posterior, with_effects
from hon_gpu.routing.choice.route_choice import RouteChoice
from hon_gpu.routing.choice.selection import (
    MUCH_LIKE_TIME,
    SAME_AS_TIME,
    Fit,
    identified,
    inside,
    keeping,
    rivals_of_time,
)
from hon_gpu.routing.choice.traps import ascend_past_traps
from hon_gpu.routing.choice.utility import Utility
from hon_gpu.support.arrays import Floats
from hon_gpu.support.checks import check_flag
from hon_gpu.support.log import log
from hon_gpu.support.progress import silenced, task

_TOLERANCE = 3e-5
"""The search stops once it expects the log-posterior to rise by less than this for each link that a trip took."""
_TYPICAL_PASSES = 40


def fit_route_choice(
    model: MultiOrderModel,
    order: int | None = None,
    features: Iterable[str] | None = None,
    effects: bool = True,
    *,
    habit: bool | None = None,
    client: Any = None,
) -> RouteChoice:
    """Fit a recursive logit with memory on the model's whole network: P(route | its ends) ∝ exp(its utility).

    A route's utility is the sum of coefficient × feature over its steps, plus an effect for each window of links in
    it that the layers up to `order` could hold. By default links and turns have effects, and longer windows where they
    are worth their time. `effects=False` leaves the plain recursive logit, fitted by maximum likelihood.

    `features` are "time" (free-flow), "length", "step", "u_turn", "left_turn", "right_turn", "sharpness",
    "class_change", "street_change", and columns of the network's links. By default they are those of the first nine
    that the network gives and the trips can tell apart, less those that only mimic time, and its road classes.

    With `habit`, trips that a closure or a scenario displaces keep to the rest of their old route. By default they do
    where there are effects, and the trips show that overlapping routes are not independent.

    Tours are left out, a link with no credible time gets a stand-in, and weights and a person's repeats are counted
    as observations; `notes` tells of each. The fit runs on the model's device, or on the workers of a Dask `client`.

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
    if habit is not None:
        check_flag("habit", habit)
    order, roads = order if order is None else fitted(model).order(order), fitted(model).roads
    assert roads is not None
    with task("Fitting the route choice", unit="steps") as advance, silenced():
        ground = _ground(model)
        chosen = _features(ground, features)
        fit = _fit(model, ground, chosen, order, advance, client, stated=features is not None, effects=effects)

    posterior, point, observed = fit.posterior, fit.point, ground.evidence.observed
    coefficients, values = np.split(point.parameters, [len(fit.features)])
    values = values.copy() if effects else np.zeros(fit.tree.links)
    values[: fit.tree.links] -= posterior.deterrents
    learnt = fit.features, coefficients / posterior.scale, fit.tree, values
    notes = (*observed.notes, *ground.notes, *fit.notes, *_doubts(posterior, point, fit.features, fit.converged))
    for note in notes:
        log.warning("%s", note)
    facts = Facts(
        Utility(roads, observed.modes, observed.exceptions, observed.known_as, *learnt, ground.mends),
        model.level,
        fitted(model).placement,
        partial(standard_errors, replace(posterior, client=None), point, sample=fit.sample),
        order=fit.order,
        converged=fit.converged,
        notes=notes,
        made_by={"engine": point.engine, "device": point.device},
        model=model,
        journeys=observe(model).journeys,
        graph=posterior.graph,
        unit=ground.evidence.unit,
        find_time_weight=partial(time_weight, model),
        habit_or_test=partial(shows_overlap, fit.sample) if habit is None and effects else bool(habit),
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

    It is None if the model can have no route choice, or if the trips do not avoid time. Nothing is logged.
    """
    if _obstacle(model):
        return None
    with task("Fitting the weight of time", unit="steps") as advance, silenced():
        try:
            ground = _ground(model)
        except OffNetworkError:
            return None
        roads = ground.graph.roads
        stand_ins = ground.mends.get("free_flow_time", np.full(len(times), np.nan))
        links = roads.links.assign(free_flow_time=np.where(np.isnan(stand_ins), times, stand_ins))
        ground = replace(ground, graph=ground.graph.on(replace(roads, links=links)))
        chosen = [feature for feature in _features(ground, None) if feature.name in ("time", "step", "u_turn")]
        order = min(2, ground.evidence.observed.longest) - (model.level == "links")
        fit = _fit(model, ground, chosen, order, advance, client, stated=False, effects=True)
    return float(fit.point.parameters[0] / fit.posterior.scale[0]) if fit.features[0].name == "time" else None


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


@dataclass(frozen=True, eq=False)
class _Ground:
    """What all fits on one model share."""

    graph: ChoiceGraph
    """With no memory, on the mended links."""
    rules: Rules
    evidence: Evidence
    mends: Mends
    notes: list[str]


@dataclass(frozen=True, eq=False)
class _Fit:
    posterior: Posterior
    point: Point
    features: list[Feature]
    tree: WindowTree
    order: int
    converged: bool
    sample: LinkRoutes | None = None
    notes: tuple[str, ...] = ()


def _ground(model: MultiOrderModel) -> _Ground:
    def find() -> _Ground:
        roads, observed = fitted(model).roads, observe(model)
        assert roads is not None
        rules, links = Rules.of(roads, observed.modes).allowing(observed.exceptions), len(roads.links)
        graph = _first_graph(model, observed, rules)
        # A banned window that is longer than those counted shows only in a trip that the bans leave no route.
        if observed.longest < max([2, *map(len, rules.banned)]):
            unseen = hidden_exceptions(graph, rules, observed)
            if unseen is not observed:
                observed, rules = unseen, Rules.of(roads, unseen.modes).allowing(unseen.exceptions)
                graph = build_graph(roads, rules, WindowTree(links), observed.known_as)
        mends, notes = find_mends(roads, rules.open, observed.count[:links] > 0)
        graph = graph.on(mended(roads, mends, roads, np.arange(links)))
        return _Ground(graph, rules, find_evidence(model, observed, graph), mends, notes)

    return fitted(model).cached("ground of a route choice", find)


def _features(ground: _Ground, names: Iterable[str] | None) -> list[Feature]:
    roads, usable, longest = ground.graph.roads, ground.rules.open, ground.evidence.observed.longest
    if names is None:
        return default_features(roads, usable, with_turns=longest > 1)
    features = named_features(roads, usable, names)
    if longest == 1 and (turns := [feature.name for feature in features if feature.column in TURNS]):
        raise InputError(f"the feature {examples(turns)} needs counts of turns; fit the model with max_order=2 or more")
    check_features(features, roads, usable)
    return features


def _fit(
    model: MultiOrderModel,
    ground: _Ground,
    features: list[Feature],
    order: int | None,
    advance: Callable[[float], None],
    client: Any,
    *,
    stated: bool,
    effects: bool,
) -> _Fit:
    """First the coefficients alone, which shows what the features and the trips are worth, and then everything."""
    evidence, links, notes = ground.evidence, len(ground.rules.open), []
    posterior = plain_posterior(ground.graph, evidence.observed, features, fitted(model).placement, client)
    posterior, point, features = identified(posterior, features, stated=stated, effects=effects)
    if stated and not effects:
        posterior = replace(posterior, unused=np.zeros(links, dtype=bool))
    enough = _TOLERANCE * evidence.observed.count[:links].sum()
    posterior, point, _ = ascend_past_traps(posterior, point, 1.0, 60 * enough, advance)
    if (repeats := trips_per_choice(posterior, point, evidence.sample)) > 1:
        notes.append(f"People repeat their routes, so the route choice takes {repeats:.3g} trips as one observation.")
        evidence, enough = evidence.divided(repeats), enough / repeats
        posterior = replace(posterior, observed=posterior.observed / repeats, trips=posterior.trips / repeats)
        point = inside(posterior, point.parameters, features)

    def without(names: list[str]) -> None:
        nonlocal posterior, point, features
        if names:
            keep = np.array([feature.name not in names for feature in features])
            # Time takes over the cost of what goes.
            start = point.parameters.copy()
            start[0] += start[~keep].clip(max=0).sum()
            posterior, point, features = keeping(posterior, start, features, keep)
            posterior, point, _ = ascend_past_traps(posterior, point, 1.0, 60 * enough, advance)

    def finished() -> _Fit:
        if effects:
            return _with_memory(model, ground.rules, evidence.observed, (posterior, point, features), order, advance)
        last, mode, gain = ascend_past_traps(posterior, point, 1.0, 1e-14 if posterior.small else 1e-4, advance)
        return _Fit(last, mode, features, WindowTree(links), 0, gain < 1e-2)

    def draws(fit: _Fit, name: str) -> bool:
        return any(f.name == name and value > 0 for f, value in zip(features, fit.point.parameters, strict=False))

    if not stated:
        without(rivals_of_time(posterior, point, features, SAME_AS_TIME))
    fit = finished()
    # A slower link must never draw traffic.
    if not stated and draws(fit, "time") and (rivals := rivals_of_time(posterior, point, features, MUCH_LIKE_TIME)):
        without(rivals)
        fit = finished()
    if not stated and draws(fit, "time") and {"length", "step"} & {feature.name for feature in features}:
        notes.append("The trips do not avoid free-flow time, so the route choice does not weigh it.")
        without(["time"])
        fit = finished()
    return replace(fit, sample=evidence.sample, notes=tuple(notes))


def _with_memory(
    model: MultiOrderModel,
    rules: Rules,
    observed: Observed,
    plain: Fit,
    order: int | None,
    advance: Callable[[float], None],
) -> _Fit:
    (posterior, point, features), links, on_links = plain, len(rules.open), model.level == "links"
    entropy, graph = -point.log_likelihood / posterior.trips.sum(), posterior.graph
    contexts, longest = choose_contexts(observed, order and order + on_links, entropy)
    tree, counts = effect_windows(observed, rules, contexts, longest)
    if contexts[links:].any():
        graph = build_graph(graph.roads, rules, tree, observed.known_as)
    posterior = with_effects(posterior, graph, observed, features, tree, counts)
    point = inside(posterior, np.append(point.parameters, np.zeros(len(tree))), features)
    enough = _TOLERANCE * observed.count[:links].sum()
    tolerance = min(1e-3, enough / 1000) if posterior.small else enough
    posterior, point, gain = ascend_past_traps(posterior, point, elasticities(posterior, point), tolerance, advance)
    return _Fit(posterior, point, features, tree, longest - on_links, bool(gain <= enough))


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
