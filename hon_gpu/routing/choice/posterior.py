"""The log-posterior of a route choice's parameters. It is concave; its gradient is observed less expected counts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from hon_gpu.core.window_tree import WindowTree
from hon_gpu.routing.choice.features import TURNS, Feature, feature_values
from hon_gpu.routing.choice.graph import ChoiceGraph
from hon_gpu.routing.choice.observed import Observed
from hon_gpu.routing.maximise import dot
from hon_gpu.routing.solver.walk_sums import WalkGraph, WalkSums
from hon_gpu.support.arrays import Flags, Floats, Ints
from hon_gpu.support.device import Placement

EFFECT_DEVIATION = 0.4
"""The prior's standard deviation of an effect: unless trips show otherwise, it multiplies a route's odds by ⅔ to 1½."""
BOUND = 100.0
"""Past this utility on a typical link, a coefficient is held back as by a normal prior of deviation 1."""

_SMALL_GRAPH = 5_000


@dataclass(frozen=True, eq=False)
class Point:
    """The posterior at some parameters."""

    parameters: Floats
    value: float
    gradient: Floats
    volumes: Floats
    """The expected traversals of each edge."""
    log_likelihood: float
    engine: str
    device: str


@dataclass(frozen=True, eq=False)
class Posterior:
    """The parameters are the coefficients, each in units of its feature's `scale`, and after them the effects."""

    graph: ChoiceGraph
    features: Floats
    """[edges, coefficients]."""
    scale: Floats
    """The typical size of each feature, where it is not 0."""
    windows: csr_array
    """[edges, effects]: the windows that each edge completes."""
    offset: Floats
    """The part of each edge's utility that no parameter changes."""
    observed: Floats
    """What the trips add up to, for each parameter."""
    mean: Floats
    precision: Floats
    """The normal prior of each parameter. A precision of 0 is no prior."""
    sources: Ints
    sinks: Ints
    trips: Floats
    serving: tuple[WalkGraph, Ints | slice]
    """The part of the graph that those pairs can use, and its edges."""
    placement: Placement
    client: Any
    known_as: Ints
    unused: Flags
    """The links that no trip took, and that may deter if they are traps."""
    deterrents: Floats
    """What each link's utility has lost as part of a trap. The `offset` includes it."""

    @property
    def small(self) -> bool:
        """Whether a pass is so cheap that precision need not be traded for time."""
        return len(self.offset) < _SMALL_GRAPH

    def utility(self, parameters: Floats) -> Floats:
        coefficients, effects = np.split(parameters, [len(self.scale)])
        return np.asarray(np.einsum("ij,j", self.features, coefficients) + self.windows @ effects)

    def totals(self, volumes: Floats) -> Floats:
        return np.concatenate([[dot(volumes, column) for column in self.features.T], volumes @ self.windows])

    def excess(self, parameters: Floats) -> Floats:
        return parameters - parameters.clip(-BOUND, BOUND)

    def prior_curvature(self, parameters: Floats) -> Floats:
        return self.precision + (self.excess(parameters) != 0)

    def weighed(self, parameters: Floats, extra: Floats | float) -> WalkSums | None:
        """With some `extra` utility on the edges. None where the sum over routes diverges."""
        utility, (walks, edges) = self.offset + self.utility(parameters) + extra, self.serving
        return walks.weigh(utility[edges], device=self.placement, client=self.client)

    def at(self, parameters: Floats, extra: Floats | float = 0.0) -> Point | None:
        """One pass of the solver, as `weighed`."""
        if (sums := self.weighed(parameters, extra)) is None:
            return None
        volumes = np.zeros(len(self.offset))
        log_sums, volumes[self.serving[1]] = sums.load(self.sources, self.sinks, self.trips)
        away, excess = parameters - self.mean, self.excess(parameters)
        likelihood = float(dot(self.observed, parameters) - dot(self.trips, log_sums))
        value = likelihood - float(dot(self.precision, away**2) + dot(excess, excess)) / 2
        gradient = self.observed - self.totals(volumes) - self.precision * away - excess
        return Point(parameters, value, gradient, volumes, likelihood, sums.engine, sums.device)

    def keeping(self, keep: Flags) -> "Posterior":
        """With only some of the coefficients, before there are effects."""
        parts = {name: getattr(self, name)[keep] for name in ("scale", "observed", "mean", "precision")}
        return replace(self, features=np.asfortranarray(self.features[:, keep]), **parts)

    def deterred(self, losses: Floats) -> "Posterior":
        offset = self.offset - np.append(losses, 0)[self.graph.link]
        return replace(self, offset=offset, deterrents=self.deterrents + losses)

    def sampled(self, pairs: int) -> "Posterior":
        """With about so many pairs, drawn by their trips, standing for all. Only curvature means anything there."""
        if len(self.trips) <= pairs:
            return self
        share = self.trips.sum() / pairs
        drawn = np.diff(np.floor(self.trips.cumsum() / share + 0.5), prepend=0)
        rows = np.flatnonzero(drawn)
        return replace(self, sources=self.sources[rows], sinks=self.sinks[rows], trips=drawn[rows] * share)


def plain_posterior(
    graph: ChoiceGraph, observed: Observed, features: list[Feature], placement: Placement, client: Any
) -> Posterior:
    """Of the coefficients alone, with no prior."""
    values, offset = _steps(graph, observed, features)
    is_turn = [feature.column in TURNS for feature in features]
    scale = np.array([1.0 if turn else _typical(column) for turn, column in zip(is_turn, values.T, strict=True)])
    links, turns = np.flatnonzero(observed.count[: observed.windows.links]), observed.windows.members(2)
    of_links = observed.count[links] @ feature_values(features, graph.roads, np.full(len(links), -1), links)
    of_turns = observed.count[observed.windows.sizes == 2] @ feature_values(features, graph.roads, *turns.T)
    totals = np.where(is_turn, of_turns, of_links)
    no_prior, trips = np.zeros(len(features)), observed.journeys["trips"].to_numpy()
    design = graph, values / scale, scale, csr_array((len(offset), 0)), offset
    sources, sinks = graph.ends_of(observed.journeys)
    demand = sources, sinks, trips, graph.walks.serving(sources, sinks)
    traps = observed.known_as, observed.count[observed.known_as] == 0, np.zeros(len(observed.known_as))
    return Posterior(*design, totals / scale, no_prior, no_prior, *demand, placement, client, *traps)


def with_effects(
    plain: Posterior, graph: ChoiceGraph, observed: Observed, features: list[Feature], tree: WindowTree, counts: Floats
) -> Posterior:
    """With an effect for each window of the `tree`, which the trips took `counts` times, on that tree's graph."""
    values, offset = _steps(graph, observed, features)
    entering, known_as = np.flatnonzero(graph.link >= 0), observed.known_as[graph.link]
    window = tree.extend(graph.ending_context, known_as[graph.ending_edge])
    cells = np.append(entering, graph.ending_edge[window >= 0]), np.append(known_as[entering], window[window >= 0])
    sources, sinks = graph.ends_of(observed.journeys)
    return replace(
        plain,
        graph=graph,
        features=values / plain.scale,
        windows=csr_array((np.ones(len(cells[0])), cells), (len(offset), len(tree))),
        offset=offset - np.append(plain.deterrents, 0)[graph.link],
        observed=np.append(plain.observed, counts),
        mean=np.append(plain.mean, np.zeros(len(tree))),
        precision=np.append(plain.precision, np.full(len(tree), EFFECT_DEVIATION**-2)),
        sources=sources,
        sinks=sinks,
        serving=plain.serving if graph is plain.graph else graph.walks.serving(sources, sinks),
    )


def _typical(values: Floats) -> float:
    """The mean size, but for zeros and the odd huge value that blocks a link."""
    sizes = np.abs(values[values != 0])
    return float(sizes[sizes <= 100 * np.quantile(sizes, 0.9)].mean()) if len(sizes) else 1.0


def _steps(graph: ChoiceGraph, observed: Observed, features: list[Feature]) -> tuple[Floats, Floats]:
    """Each edge's features and offset. Parallel links that are known as one have its features, and share its weight."""
    known_as = np.append(observed.known_as, -1)
    sharing = np.append(np.bincount(observed.known_as)[observed.known_as], 1)
    values = feature_values(features, graph.roads, known_as[graph.previous], known_as[graph.link])
    return values, -np.log(sharing[graph.link])
