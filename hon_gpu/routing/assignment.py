"""Load a demand on a network by a route choice: as it is, and after a closure or in a scenario."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hon_gpu.core.ids import examples, find
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.errors import InputError
from hon_gpu.routing.choice.route_choice import RouteChoice, facts_of, routes_of
from hon_gpu.routing.choice.utility import Routes
from hon_gpu.routing.closure import Closure
from hon_gpu.routing.equilibrium import TOLERANCE, Bpr, Response, find_equilibrium
from hon_gpu.routing.legs import Legs, place_demand
from hon_gpu.routing.loading import Loading, Side
from hon_gpu.routing.result import same_ends
from hon_gpu.routing.scenario import Scenario, scenario_of
from hon_gpu.routing.solver.walk_sums import WalkGraph, WalkSums
from hon_gpu.support.arrays import Flags, Floats, Ints, sum_by
from hon_gpu.support.log import log
from hon_gpu.support.progress import task


@dataclass(frozen=True)
class Conditions:
    """The options of `flows` that only a route choice on a network can serve."""

    scenario: Any = None
    zones: Any = None
    congestion: bool = False
    hours: float = 1.0
    value_of_time: float | None = None
    client: Any = None
    counts: Any = None


class Assignment:
    """One demand under one route choice. What closures have in common is worked out once."""

    def __init__(self, choice: RouteChoice, demand: Any, conditions: Conditions, scale: float = 1.0) -> None:
        self.choice, self.facts, self.conditions = choice, facts_of(choice), conditions
        self.scenario: Scenario = scenario_of(self.facts.roads, conditions.scenario)
        self.notes = list(self.facts.notes)
        whole, routes = self.scenario.whole, routes_of(choice)
        changed = routes if conditions.scenario is None else self._with_tolls(routes_of(choice, self.scenario.after))
        legs = self._placed(demand, routes, changed)
        self.legs = replace(legs, pairs=legs.pairs.assign(trips=legs.pairs["trips"] * scale))
        self.stays = self._stays()
        self._before = self._after = Side(routes, whole, np.arange(len(routes.graph.open)), legs, ~self.stays)
        if changed is not routes:
            self._after = Side(changed, whole, self.scenario.link_at, legs, ~self.stays)
            self._note_idle_changes()
        self._bpr = {side: self._delays_of(side) for side in {self._before, self._after} if conditions.congestion}
        if conditions.zones is not None:
            self.legs = self.legs.shared_among(np.isfinite(self._log_sums(self._before, routes.utility)))
        if staying := float(self.legs.trips @ self.stays):
            self.warn(f"{same_ends(staying)}. Such trips are left off the network.")

    def warn(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)
            log.warning("%s", note)

    @cached_property
    def before(self) -> Loading:
        side = self._before
        with task("Routing the demand"):
            loading = self._load(side, side.routes.utility)
        if not self.conditions.congestion:
            return loading
        if self.facts.fitted:
            return replace(loading, delay=self._bpr[side].delay(loading.volumes))
        return self._equilibrium(loading, np.zeros(len(loading.volumes)))

    def after(self, closure: Closure, *, in_scenario: bool = True) -> Loading:
        side, before = self._after if in_scenario else self._before, self.before
        if side is before.side and not closure:
            return before
        utility = np.where(closure.steps(side.whole, side.previous, side.link), -np.inf, side.routes.utility)
        with task("Routing the demand again"):
            loading = self._load(side, utility)
        if not self.conditions.congestion:
            return loading
        return self._equilibrium(loading, before.volumes * side.usable)

    def share_affected(self, closure: Closure, after: Loading) -> Floats:
        """Of each leg's trips: those that would have used what is closed or changed, or that use it afterwards."""
        before = self.before
        if after is before:
            return np.zeros(len(self.legs.pair))
        if after.side is before.side and after.delay is None:
            return _share_lost(before.log_sums, after.log_sums)
        shares = []
        for loading, other in ((before, after.side), (after, before.side)):
            side = loading.side
            edges = closure.steps(side.whole, side.previous, side.link)
            if side is not other:
                edges = (
                    edges
                    | np.append(self.scenario.changed, False)[side.link]
                    | ~np.isin(side.turn_keys, other.turn_keys)
                )
            if (edges & np.isfinite(loading.utility)).any():
                shares.append(
                    _share_lost(loading.log_sums, self._log_sums(side, np.where(edges, -np.inf, loading.utility)))
                )
        return np.asarray(np.max([np.zeros(len(self.legs.pair)), *shares], axis=0))

    def _placed(self, demand: Any, routes: Routes, changed: Routes) -> Legs:
        whole = self.scenario.whole
        if self.conditions.zones is None:
            return place_demand(demand, whole, self.facts.modes, self.facts.level)
        from hon_gpu.routing.zones import place_zones

        usable = np.isin(np.arange(len(whole.tail)), np.flatnonzero(routes.graph.open))
        usable[self.scenario.link_at[changed.graph.open]] = True
        return place_zones(demand, self.conditions.zones, whole, usable, self._observed_ends(), self.notes)

    def _observed_ends(self) -> tuple[Floats, Floats]:
        """The fitted trips that start, and that end, at each place."""
        whole, journeys, totals = self.scenario.whole, self.facts.journeys, []
        for end, link in (("origin", "first_link"), ("destination", "last_link")):
            at_nodes, at_links = np.zeros(len(whole.nodes)), np.zeros(len(whole.tail) + 1)
            if journeys is not None:
                trips = journeys["trips"].to_numpy()
                at_nodes = sum_by(self._node_at[journeys[end].to_numpy()], trips, len(at_nodes))
                at_links = sum_by(journeys[link].to_numpy() + 1, trips, len(at_links))
            totals.append(np.concatenate([at_nodes, at_links[1:]]))
        return totals[0], totals[1]

    @cached_property
    def _node_at(self) -> Ints:
        return find(self.facts.roads.node_ids, self.scenario.whole.node_ids)

    def _stays(self) -> Flags:
        """A leg from a node to itself is a round trip only where observed trips made one from there."""
        legs, journeys = self.legs, self.facts.journeys
        stays = (legs.origin == legs.destination) & (legs.origin >= 0) & (legs.origin < len(self.scenario.whole.nodes))
        if journeys is not None and self.conditions.zones is None and stays.any():
            circular = journeys["origin"][journeys["origin"] == journeys["destination"]].to_numpy()
            if (round_trips := stays & np.isin(legs.origin, self._node_at[circular])).any():
                self.warn(
                    f"{same_ends(legs.trips @ round_trips)}. Such trips are routed as round trips, "
                    "since observed ones were, but a route choice favours the shortest way round."
                )
            stays &= ~round_trips
        return np.asarray(stays)

    def _with_tolls(self, routes: Routes) -> Routes:
        """A change of toll counts as the time that it is worth."""
        worth = self.conditions.value_of_time
        if worth is None or "toll" not in self.scenario.changes.keys() | set(self.scenario.after.links.columns):
            return routes
        if "toll" in self.facts.features:
            raise InputError("the route choice has its own coefficient for toll; leave out value_of_time=")
        old, new = (
            np.nan_to_num(roads.links.reindex(columns=["toll"])["toll"].to_numpy(dtype=np.float64, na_value=np.nan))
            for roads in (self.scenario.before, self.scenario.after)
        )
        rise = new - np.append(old, 0.0)[self.scenario.link_at.clip(max=len(old))]
        time = rise / worth * 3600 / seconds_per_unit(self.scenario.before, "value_of_time=")
        return replace(
            routes,
            utility=routes.utility - self._dislike(routes, "value_of_time=") * np.append(time, 0.0)[routes.graph.link],
        )

    def _note_idle_changes(self) -> None:
        counted = {"modes", *(("capacity", "lanes", "b", "power") if self.conditions.congestion else ())}
        counted |= {"free_flow_time" if name == "time" else name.partition("=")[0] for name in self.facts.features}
        counted |= {"toll"} if self.conditions.value_of_time else set()
        if idle := [name for name in self.scenario.changes if name not in counted]:
            cures = {"capacity": "congestion=True", "lanes": "congestion=True", "toll": "value_of_time="}
            cure = " and ".join(dict.fromkeys(cures[name] for name in idle if name in cures))
            self.warn(
                f"The scenario changes {examples(idle, 8)}, which this route choice does not weigh"
                + (f"; that takes {cure}." if cure else ".")
            )

    def _dislike(self, routes: Routes, option: str) -> float:
        if routes.time_coefficient is None or routes.time_coefficient >= 0:
            found = "has no time" if routes.time_coefficient is None else f"gives time {routes.time_coefficient:.3g}"
            raise InputError(
                f"{option} needs a route choice that avoids time, but this one {found}; the network needs a "
                "free_flow_time for each link, and features=['time', ...] or --features picks the features"
            )
        if self.facts.fitted and 2 * self.facts.errors[self.facts.features.index("time")] > -routes.time_coefficient:
            self.warn(
                "The trips leave the weight of time uncertain, and delays and tolls count by it. Where length tells "
                "much the same, fit without it, as with features=['time', 'u_turn'] or --features time,u_turn."
            )
        return -routes.time_coefficient

    def _delays_of(self, side: Side) -> Bpr:
        graph = side.routes.graph
        own = Bpr.of(graph.roads, graph.open, self.conditions.hours)
        self._dislike(side.routes, "congestion")
        return Bpr(side.spread(own.at_capacity, 0.0), side.spread(own.capacity, 1.0), side.spread(own.power, 1.0))

    def _equilibrium(self, free: Loading, start: Floats) -> Loading:
        """`free` is loaded without congestion. A fitted choice has the delays of `before` in it already."""
        side, bpr, dislike = free.side, self._bpr[free.side], self._dislike(free.side.routes, "congestion")
        walks, trips = side.smallest_walks(free.utility, self.legs), self.legs.trips[side.rows]
        routed = free.routed[side.rows]
        known = self.before.delay if self.facts.fitted and self.before.delay is not None else np.zeros(len(start))

        def respond(delay: Floats) -> Response | None:
            sums = self._weigh(walks.graph, walks.utility - dislike * np.append(delay - known, 0.0)[walks.link])
            if sums is None:
                return None
            log_sums, volumes = sums.load(walks.origin, walks.destination, trips)
            return Response(
                float(trips[routed] @ log_sums[routed]), sum_by(walks.link + 1, volumes, len(start) + 1)[1:]
            )

        if (first := respond(bpr.delay(start))) is None:
            raise InputError(_DIVERGES)
        assumed, gap, loadings = find_equilibrium(respond, bpr, dislike, start, first)
        loading = self._load(side, free.utility - dislike * side.on_edges(bpr.delay(assumed) - known))
        if gap > TOLERANCE:
            self.warn(
                f"The volumes are NOT an equilibrium: after {loadings} loadings the gap is still {gap:.2g}, and "
                f"{TOLERANCE:g} is needed. Check the capacities, and that hours= is the length of the demand's period."
            )
        return replace(loading, delay=bpr.delay(loading.volumes), gap=gap)

    def _weigh(self, graph: WalkGraph, utility: Floats) -> WalkSums | None:
        return graph.weigh(utility, device=self.facts.placement, client=self.conditions.client)

    def _sums(self, side: Side, utility: Floats) -> WalkSums:
        if (sums := self._weigh(side.routes.graph.walks, utility)) is None:
            raise InputError(_DIVERGES)
        return sums

    def _log_sums(self, side: Side, utility: Floats) -> Floats:
        rows, log_sums = side.rows, np.full(len(side.origin), -np.inf)
        log_sums[rows] = self._sums(side, utility).log_sums(side.origin[rows], side.destination[rows])
        return log_sums

    def _load(self, side: Side, utility: Floats) -> Loading:
        sums, rows, log_sums = self._sums(side, utility), side.rows, np.full(len(side.origin), -np.inf)
        log_sums[rows], volumes = sums.load(side.origin[rows], side.destination[rows], self.legs.trips[rows])
        return Loading(side, utility, sums, log_sums, volumes)


_DIVERGES = (
    "some cycle of links costs so little that trips would circle for ever; give new or changed links a realistic "
    "time and length, or make the coefficients more negative"
)


def seconds_per_unit(roads: RoadGraph, job: str) -> float:
    if roads.seconds is None:
        raise InputError(
            f"{job} needs the unit of the network's times, which it does not state; give it as in "
            "read_network(..., units='time=min') or --units time=min"
        )
    return roads.seconds


def _share_lost(log_sums: Floats, without: Floats) -> Floats:
    routed, share = np.isfinite(log_sums), np.zeros(len(log_sums))
    share[routed] = 0.0 - np.expm1(np.minimum(without[routed] - log_sums[routed], 0))
    return share
