"""A route choice: how likely each route is, given its origin and destination."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import texts
from hon_gpu.core.network import Network, graph_of
from hon_gpu.core.paths import Paths
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.core.window_tree import WindowTree
from hon_gpu.errors import InputError
from hon_gpu.routing.choice.clock import clock_of
from hon_gpu.routing.choice.facts import Facts
from hon_gpu.routing.choice.features import Feature, check_features, named_features
from hon_gpu.routing.choice.likelihood import likeliest_routes, log_probabilities
from hon_gpu.routing.choice.next_step import next_steps
from hon_gpu.routing.choice.observed import network_modes
from hon_gpu.routing.choice.storage import save_choice
from hon_gpu.routing.choice.utility import Routes, Utility
from hon_gpu.support.checks import check_choice, check_type, check_whole
from hon_gpu.support.device import DeviceLike, Placement
from hon_gpu.support.files import PathLike
from hon_gpu.support.log import log

_STEEPNESS, _STEP_COST = 1e6, 30.0


@dataclass(frozen=True, eq=False, repr=False)
class RouteChoice:
    """A recursive logit on a whole network. Make one with `fit_route_choice`, `from_coefficients` or `load`.

    `flows`, `select_link`, `rank_closures` and `random_walks` take one in place of a model.
    """

    _facts: Facts

    def __repr__(self) -> str:
        facts = self._facts
        terms = zip(facts.features, facts.utility.coefficients, strict=True)
        kind = f"effects to order {self.order}" if self.order else "no effects" if facts.fitted else "stated"
        state = "" if self.converged else ", NOT converged"
        return f"<RouteChoice: {', '.join(f'{name} {value:.3g}' for name, value in terms)}; {kind}{state}>"

    @classmethod
    def from_coefficients(
        cls, network: Network, coefficients: Mapping[str, float], *, level: str = "nodes", device: DeviceLike = "auto"
    ) -> "RouteChoice":
        """A choice for cars on a network with no trips. Coefficients are by feature, in the network's own units.

        `level` is whether its routes list "nodes" or "links".

        >>> links = pd.DataFrame({"source": list("sasb"), "target": list("atbt"), "free_flow_time": [1, 1, 1, 2]})
        >>> choice = RouteChoice.from_coefficients(Network(links), {"time": -np.log(9)})
        >>> choice.routes("s", "t").round(3).values.tolist()
        [[('s', 'a', 't'), 0.9], [('s', 'b', 't'), 0.1]]
        """
        check_type("network", network, Network, "make one with read_network")
        check_choice("level", level, ("nodes", "links"))
        if not isinstance(coefficients, Mapping | pd.Series) or not len(coefficients):
            raise InputError(f"coefficients must be a dict such as {{'time': -0.1}}, not {coefficients!r:.60}")
        roads = graph_of(network)
        roads.at_level(level)
        modes, links, features, values = network_modes(roads), len(roads.links), [], []
        for name, value in coefficients.items():
            if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
                raise InputError(f"the coefficient of {name!r} must be a finite number, not {value!r:.60}")
            named = named_features(roads, roads.open_to(modes), [name])
            if named[0].name != name:
                raise InputError(f"{name!r} is text, so give each class its own coefficient, as {named[0].name!r}")
            features.append(named[0])
            values.append(float(value))
        check_features(features, roads, roads.open_to(modes))
        no_effects = WindowTree(links), np.zeros(links)
        utility = Utility(roads, modes, [], np.arange(links), features, np.array(values), *no_effects)
        facts = Facts(utility, level, Placement.of(device), partial(np.full, len(features), np.nan))
        facts.sums()
        return cls(facts)

    @property
    def order(self) -> int:
        """The highest layer whose windows have effects, or 0 where there are no effects."""
        return self._facts.order

    @property
    def habit(self) -> bool:
        """Whether trips that a change displaces keep to the rest of their old route. It is found on first use."""
        return self._facts.habit

    @property
    def converged(self) -> bool:
        return self._facts.converged

    @property
    def notes(self) -> tuple[str, ...]:
        """What the fit has to say, such as that trips take turns which the network bans."""
        return self._facts.notes

    @property
    def coefficients(self) -> pd.DataFrame:
        """The `estimate` and `std_error` of each feature, per unit of it. The errors are computed on first use."""
        facts = self._facts
        columns = {"estimate": facts.utility.coefficients, "std_error": facts.errors}
        table = pd.DataFrame(columns, index=pd.Index(facts.features, name="feature"), copy=True)
        table.attrs.update(facts.made_by)
        return table

    @property
    def effects(self) -> pd.DataFrame:
        """The `effect` of each `window`, a tuple of ids: what taking it adds to a route's utility."""
        facts, windows, values = self._facts, list[tuple[Any, ...]](), list[float]()
        tree, ids = facts.utility.windows, facts.ids.to_numpy(dtype=object)
        own = facts.routes.graph.open & (facts.utility.known_as == np.arange(tree.links))
        for size in np.unique(tree.sizes).tolist() if self.order else ():
            members = tree.members(size)
            windows += map(tuple, ids[facts.listed(members[own[members[:, 0]]])])
            values += facts.utility.effects[tree.sizes == size][own[members[:, 0]]].tolist()
        return pd.DataFrame({"window": pd.Series(windows, dtype=object), "effect": np.array(values)})

    def log_likelihood(self, paths: Paths) -> float:
        """The sum over the trips of ln P(route | its origin and destination); −inf if one breaks the network's rules.

        Where trips came as links, their first and last link are given, as in the fit.
        """
        logs, weights = log_probabilities(self._facts, paths), paths.weights.cpu().numpy()
        if (impossible := np.isinf(logs) & (weights > 0)).any():
            log.warning(
                "%s of the trips take a link or turn that the route choice does not allow, so the likelihood is 0; "
                "score_trips shows which",
                f"{impossible.sum():,}",
            )
        return float(weights[weights > 0] @ logs[weights > 0])

    def routes(self, origin: Any, destination: Any, top: int = 3) -> pd.DataFrame:
        """The `top` likeliest routes, at most 10,000, with the columns `route` (a tuple of ids) and `probability`.

        A list of ids in place of the origin is a trip so far. The routes then begin with it, and their probabilities
        are given that the trip has come that way.
        """
        facts, top = self._facts, check_whole("top", top)
        # An id may itself be a tuple.
        listed = isinstance(origin, list | np.ndarray | pd.Series | pd.Index) or (
            isinstance(origin, tuple) and texts([origin])[0] not in facts.names
        )
        if listed and not len(origin):
            raise InputError("the history is empty; give an origin, or the ids that the trip has passed")
        history = [facts.place(name, "history" if listed else "origin") for name in (origin if listed else [origin])]
        (source,), (sink,) = facts.ends(np.array(history[:1]), np.array([facts.place(destination, "destination")]))
        if len(history) > 1:
            source = next_steps(facts).states(np.array(history), np.array([len(history)]), facts.memory)[-1]
        # From a source, the routes list their own start.
        before = history if source < len(facts.routes.graph.last) else history[:-1]
        found, logs = likeliest_routes(facts, source, sink, top)
        routes = pd.Series([tuple(facts.ids[before + route].tolist()) for route in found], dtype=object)
        return pd.DataFrame({"route": routes, "probability": np.exp(logs)})

    def turn_utilities(self) -> pd.DataFrame:
        """The `utility` of each allowed turn, with that of the link it enters, averaged over the longer histories.

        A turn is named by `from_link` and `to_link`, and by `from_node`, `via_node` and `to_node`.
        """
        roads, routes = self._facts.roads, self._facts.routes
        steps = pd.DataFrame({"before": routes.graph.previous, "after": routes.graph.link, "utility": routes.utility})
        turns = (
            steps[(steps["before"] >= 0) & (steps["after"] >= 0)].groupby(["before", "after"], as_index=False).mean()
        )
        before, after, ids = turns["before"].to_numpy(), turns["after"].to_numpy(), roads.links["id"].to_numpy()
        nodes = {"from_node": roads.tail[before], "via_node": roads.head[before], "to_node": roads.head[after]}
        named = {name: roads.node_ids[rows] for name, rows in nodes.items()}
        return pd.DataFrame({"from_link": ids[before], "to_link": ids[after], **named, "utility": turns["utility"]})

    def save(self, path: PathLike) -> None:
        """Write the choice with its network and its demand to one file, whole or not at all. `load` reads it."""
        facts = self._facts

        save_choice(facts, clock_of(facts).pack(facts.ids) if facts.fitted else None, path)


def facts_of(choice: RouteChoice) -> Facts:
    return choice._facts  # noqa: SLF001


def routes_of(choice: RouteChoice, scenario: RoadGraph | None = None) -> Routes:
    """The graph and its utilities. In a scenario, effects carry over by link, and a new link has none."""
    facts = facts_of(choice)
    return (
        facts.routes
        if scenario is None or scenario is facts.roads
        else facts.utility.routes(scenario, facts.routes.graph)
    )


def shortest_choice(choice: RouteChoice) -> RouteChoice:
    """Its routes, weighed so steeply that only the shortest by `RoadGraph.cost_name` are taken. Ties share."""
    facts = facts_of(choice)
    roads, links = facts.utility.mended_roads, len(facts.roads.links)
    # Steps cost a little too, so that no cycle is free.
    costs = {"step": _STEP_COST}
    if roads.cost_name != "steps":
        costs[roads.cost_name] = _STEEPNESS / roads.links[roads.cost_name][lambda cost: cost > 0].median()
    utility = replace(
        facts.utility,
        features=list(map(Feature, costs)),
        coefficients=-np.array(list(costs.values())),
        effects=np.zeros(len(facts.utility.effects)),
        known_as=np.arange(links),
    )
    return RouteChoice(replace(facts, utility=utility, graph=facts.routes.graph, notes=(), habit_or_test=False))
