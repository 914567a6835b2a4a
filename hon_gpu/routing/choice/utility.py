"""What a route choice knows, and the utility that this gives each step on its own network or on another."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hon_gpu.core.moves import Rules
from hon_gpu.core.road_graph import Modes, RoadGraph
from hon_gpu.core.window_tree import WindowTree
from hon_gpu.routing.choice.features import CHANGES, Feature, check_features, feature_values, unplaced_links
from hon_gpu.routing.choice.graph import ChoiceGraph, build_graph
from hon_gpu.routing.choice.mending import Mends, mended
from hon_gpu.routing.scenario import match_links, same_layout
from hon_gpu.support.arrays import Floats, Ints, sum_by

_TIMES = ("time", "free_flow_time")


@dataclass(frozen=True, eq=False)
class Routes:
    graph: ChoiceGraph
    utility: Floats
    """Of each edge."""
    time_coefficient: float | None


@dataclass(frozen=True, eq=False)
class Utility:
    roads: RoadGraph
    modes: Modes
    exceptions: list[tuple[int, ...]]
    """The links, turns and longer windows that are allowed although the network bans them."""
    known_as: Ints
    """The link under which each is listed in `windows`. Parallel links share one where trips listed nodes."""
    features: list[Feature]
    coefficients: Floats
    windows: WindowTree
    """The windows that have an effect. The prefixes among them are the remembered contexts."""
    effects: Floats
    mends: Mends = field(default_factory=dict)

    @cached_property
    def mended_roads(self) -> RoadGraph:
        """With the times and lengths that routes go by."""
        return mended(self.roads, self.mends, self.roads, np.arange(len(self.known_as)))

    @cached_property
    def _sharing(self) -> Floats:
        """What makes parallel links that are known as one weigh as much together as that one does alone."""
        links = np.flatnonzero(np.bincount(self.known_as)[self.known_as] > 1)
        own, group = np.zeros(len(self.known_as)), self.known_as[links]
        own[links] = (
            feature_values(self.features, self.mended_roads, np.full(len(links), -1), links) @ self.coefficients
        )
        total = own.copy()
        total[links] = -np.inf
        np.logaddexp.at(total, group, own[links])
        return np.asarray((own - total)[self.known_as])

    def routes(self, scenario: RoadGraph | None = None, graph: ChoiceGraph | None = None) -> Routes:
        """`graph` is that of the choice's own network. A scenario with the same routes shares it, and its plan."""
        source = np.arange(len(self.known_as)) if scenario is None else match_links(self.roads, scenario)
        roads = self.mended_roads if scenario is None else mended(scenario, self.mends, self.roads, source)
        if lacking := [CHANGES[f.column] for f in self.features if CHANGES.get(f.column, "source") not in roads.links]:
            # A scenario that says nothing of names or classes changes none.
            own = self.roads.links[lacking].reset_index(drop=True).reindex(source).set_axis(roads.links.index)
            roads = replace(roads, links=roads.links.join(own))
        known_as = np.append(self.known_as, -1)[source]
        if graph is None or scenario is not None:
            rules = self._rules(roads, source)
            alike = graph is not None and same_layout(self.roads, roads, source) and rules.same_as(self._own_rules)
            graph = graph.on(roads) if graph and alike else build_graph(roads, rules, self.windows, known_as)
        check_features(self.features, roads, graph.open, np.append(unplaced_links(self.roads), False)[source])
        like = self._places(source)[known_as]
        like = np.where(like >= 0, like, np.arange(len(like)))
        utility = feature_values(self.features, roads, graph.previous, graph.link, like) @ self.coefficients
        of_links = np.append(self.effects[self.known_as] + self._sharing, 0)[source]
        utility += np.append(of_links, 0)[graph.link]
        window = self.windows.extend(graph.ending_context, known_as[graph.link[graph.ending_edge]])
        utility += sum_by(graph.ending_edge, np.append(self.effects, 0)[window], len(utility))
        of_time = [value for f, value in zip(self.features, self.coefficients, strict=True) if f.name in _TIMES]
        return Routes(graph, utility, float(sum(of_time)) if of_time else None)

    @cached_property
    def _own_rules(self) -> Rules:
        return self._rules(self.roads, np.arange(len(self.known_as)))

    def _places(self, source: Ints) -> Ints:
        """The row of each own link in a scenario, or -1, which is also the last entry."""
        place = np.full(len(self.known_as) + 1, -1)
        place[source] = np.arange(len(source))
        place[-1] = -1
        return place

    def _rules(self, roads: RoadGraph, source: Ints) -> Rules:
        place = self._places(source)
        carried = [tuple(place[list(window)].tolist()) for window in self.exceptions]
        rules, before = Rules.of(roads, self.modes), self.roads.open_to(self.modes)
        # An exception does not reopen a link that the scenario closes.
        usable = np.append(rules.open | ~np.append(before, True)[source], False)
        return rules.allowing([window for window in carried if usable[list(window)].all()])
