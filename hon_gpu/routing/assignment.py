"""Load a demand on a network by a route choice: as it is, and after a closure or in a scenario."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import examples
from hon_gpu.errors import InputError
from hon_gpu.io.read_zones import read_zones
from hon_gpu.routing.access import open_places
from hon_gpu.routing.choice.clock import clock_of
from hon_gpu.routing.choice.graph import sum_by_link
from hon_gpu.routing.choice.habit import Group, bearable, liking_after, share_displaced, share_lost
from hon_gpu.routing.choice.route_choice import RouteChoice, facts_of, routes_of
from hon_gpu.routing.choice.utility import Routes
from hon_gpu.routing.closure import Closure
from hon_gpu.routing.congestion import meter_of
from hon_gpu.routing.demand import demand_table
from hon_gpu.routing.equilibrium import TOLERANCE, Response, find_equilibrium
from hon_gpu.routing.legs import Legs, place_demand
from hon_gpu.routing.loading import Displaced, Ends, Loading, Part, Side, Walks, load_groups
from hon_gpu.routing.periods import Periods, Timetable
from hon_gpu.routing.result import same_ends
from hon_gpu.routing.scenario import Scenario, scenario_of
from hon_gpu.routing.solver.walk_sums import WalkGraph, WalkSums
from hon_gpu.routing.traffic import Conditions, Traffic, avoiding_time, seconds_per_unit
from hon_gpu.routing.zones import place_zones
from hon_gpu.support.arrays import Flags, Floats, Ints, sum_by
from hon_gpu.support.log import log
from hon_gpu.support.progress import task


class Assignment:
    """One demand under one route choice. What closures have in common is worked out once."""

    def __init__(
        self, choice: RouteChoice, demand: Any, conditions: Conditions, scale: float = 1.0, *, quiet: bool = False
    ) -> None:
        """`quiet` is for a demand table of our own making, whose pairs without a route are no news."""
        self.choice, self.facts, self.conditions = choice, facts_of(choice), conditions
        self.scenario: Scenario = scenario_of(self.facts.roads, conditions.scenario)
        self.notes = list(self.facts.notes)
        whole, routes = self.scenario.whole, routes_of(choice)
        changed = routes if conditions.scenario is None else self._with_tolls(routes_of(choice, self.scenario.after))
        self.zones = None if conditions.zones is None else read_zones(conditions.zones, whole)
        table = self.table = demand if quiet else demand_table(demand)
        legs, self.clock = (
            self._placed(table, routes, changed, strict=not quiet),
            clock_of(self.facts, conditions.client),
        )
        timetable = Timetable.of(demand, table, legs.pairs, self.clock.timetable)
        self._cut = (np.zeros(len(legs.pairs)),) * 2 if timetable is None else timetable.cut_shares()
        self._before = self._after = Side(routes, whole, np.arange(len(routes.graph.open)))
        if changed is not routes:
            self._after = Side(changed, whole, self.scenario.link_at)
        hours = conditions.hours or (None if timetable else table.attrs.get("hours"))
        periods = Periods.one(hours, len(legs.pairs)) if hours else timetable and timetable.periods()
        self.traffic = Traffic(
            self.facts, self.clock, conditions, self._before, self._after, periods or None, len(legs.pairs)
        )
        legs = legs.in_periods(self.traffic.periods.shares) if self.traffic.curves else legs
        self.legs = replace(legs, pairs=legs.pairs.assign(trips=legs.pairs["trips"] * scale))
        self.stays = self._stays()
        if changed is not routes:
            self._note_idle_changes()
        if conditions.zones is not None and (legs.share < 1).any():
            ends = self._before.ends(legs.origin, legs.destination, ~self.stays)
            self.legs = self.legs.shared_among(np.isfinite(self._log_sums(self._before, ends, routes.utility)))
        if not quiet and (staying := float(self.legs.trips @ self.stays)):
            self.warn(f"{same_ends(staying)}. Such trips are left off the network.")

    def warn(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)
            log.warning("%s", note)

    @cached_property
    def before(self) -> Loading:
        side, traffic = self._before, self.traffic
        ends, relocated = (
            side.ends(self.legs.origin, self.legs.destination, ~self.stays),
            np.full(len(self.stays), np.nan),
        )
        with task("Routing the demand"):
            if traffic.curves and not self.facts.fitted:
                parts = [self._equilibrium(side, ends, side.routes.utility, period) for period in traffic.numbers]
            else:
                sums = self._sums(side, side.routes.utility)
                parts = [self._load(side, ends, side.routes.utility, period, sums) for period in traffic.numbers]
        return Loading(side, ends, traffic.settle(parts), relocated)

    def after(self, closure: Closure, *, in_scenario: bool = True) -> Loading:
        side, before, traffic = self._after if in_scenario else self._before, self.before, self.traffic
        if side is before.side and not closure:
            return before
        utility = np.where(closure.steps(side.whole, side.previous, side.link), -np.inf, side.routes.utility)
        ends, relocated = self.ends_after(side, closure)
        with task("Routing the demand again"):
            sums = None if traffic.curves else self._sums(side, utility)
            displaced = self._displaced(side, closure, utility, relocated, sums) if self.facts.habit else None
            if traffic.curves:
                parts = [self._equilibrium(side, ends, utility, period, displaced) for period in traffic.numbers]
            else:
                parts = [self._load(side, ends, utility, period, sums, displaced) for period in traffic.numbers]
        return Loading(side, ends, parts, relocated)

    def volumes_under(self, penalties: Floats) -> Floats:
        """Each link's volume on the unchanged network, if it had so much less utility, and nobody were delayed."""
        side, ends = self._before, self.before.ends
        sums, rows = self._sums(side, side.routes.utility - side.on_edges(penalties)), np.flatnonzero(ends.wanted)
        volumes = sums.load(ends.origin[rows], ends.destination[rows], self.legs.trips[rows])[1]
        return sum_by_link(side.link, volumes, len(penalties))

    def share_affected(self, closure: Closure, after: Loading) -> Floats:
        """Of each leg's trips: those that would have used what is closed or changed, or that use it afterwards."""
        before = self.before
        if after is before:
            return np.zeros(len(self.legs.pair))
        shares = [(before.routed & ~np.isnan(after.relocated)).astype(np.float64)]
        if after.side is before.side and not after.congested:
            return np.maximum(shares[0], share_lost(before.log_sums, after.log_sums))
        for loading, other in ((before, after.side), (after, before.side)):
            side = loading.side
            edges = closure.steps(side.whole, side.previous, side.link)
            if side is not other:
                edges |= np.append(self.scenario.changed, False)[side.link] | side.turns_missing_from(other)
            for part in loading.parts:
                if (edges & np.isfinite(part.utility)).any():
                    own = loading.ends._replace(wanted=np.isin(np.arange(len(shares[0])), part.rows))
                    without = self._log_sums(side, own, np.where(edges, -np.inf, part.utility))
                    shares.append(share_lost(loading.log_sums, without) * own.wanted)
        return np.asarray(np.max(shares, axis=0))

    def logsum_loss(self, after: Loading) -> float:
        """What the trips that keep their ends lose in all, as time: travellers also value the routes that they had."""
        kept = self.before.routed & after.routed & np.isnan(after.relocated)
        lost = self.legs.trips[kept] @ (self.before.log_sums[kept] - after.log_sums[kept])
        return float(lost and lost / self.traffic.dislike)

    def ends_after(self, side: Side, closure: Closure) -> tuple[Ends, Floats]:
        """Also `Loading.relocated`."""
        legs, closed = self.legs, (closure.link_flags(side.whole) | ~side.usable) & self._before.usable
        origin, destination = (
            open_places(side.whole, closed, side.usable, closure.nodes, starting=starting)[places]
            for places, starting in ((legs.origin, True), (legs.destination, False))
        )
        unreal = [
            np.where(new == old, 1.0, cut[legs.pair])
            for new, old, cut in zip((origin, destination), (legs.origin, legs.destination), self._cut, strict=True)
        ]
        moved = self.before.routed & ((origin != legs.origin) | (destination != legs.destination))
        origin, destination = np.where(moved, origin, legs.origin), np.where(moved, destination, legs.destination)
        # A trip that lies wholly on the closed road leaves the network.
        ends = side.ends(origin, destination, ~self.stays & ~(moved & (origin == destination)))
        return ends, np.where(moved, 1 - unreal[0] * unreal[1], np.nan)

    def _displaced(
        self, side: Side, closure: Closure, utility: Floats, relocated: Floats, sums: WalkSums | None
    ) -> Displaced | None:
        """`sums` are those of the `utility` after the change, if they are at hand."""
        before, old = self.before, self._before
        losses = np.where(closure.steps(old.whole, old.previous, old.link), np.inf, 0.0)
        if side is not old:
            losses += old.losses_in(side, self.scenario.changed)
        if not losses.any():
            return None
        sums = sums or self._sums(side, utility)
        remaining = sums if side is old else self._sums(old, old.routes.utility - losses)
        if (liking := liking_after(self.facts, losses, remaining)) is None:
            return None
        # The same pairs as before are arranged for the solver already.
        shares, liking = np.zeros(len(relocated)), old.spread(liking, 0.0)
        for part in before.parts:
            without = remaining.log_sums(before.ends.origin[part.rows], before.ends.destination[part.rows])
            shares[part.rows] = share_displaced(part.log_sums, without)
        return Displaced(shares * np.isnan(relocated), liking * bearable(sums, utility, side.on_edges(liking)))

    def _placed(self, demand: pd.DataFrame, routes: Routes, changed: Routes, *, strict: bool) -> Legs:
        whole = self.scenario.whole
        if self.zones is None:
            return place_demand(demand, whole, self.facts.modes, self.facts.level)
        usable = np.isin(np.arange(len(whole.tail)), np.flatnonzero(routes.graph.open))
        usable[self.scenario.link_at[changed.graph.open]] = True
        return place_zones(demand, self.zones, whole, usable, self._observed_ends(), self.notes, strict=strict)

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
        return self.scenario.whole.find_nodes(self.facts.roads.node_ids)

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
            utility=routes.utility
            - avoiding_time(routes.time_coefficient, "value_of_time=") * np.append(time, 0.0)[routes.graph.link],
        )

    def _note_idle_changes(self) -> None:
        counted = {"modes", *(("capacity", "lanes", "b", "power") if self.traffic.curves else ())}
        counted |= {"free_flow_time" if name == "time" else name.partition("=")[0] for name in self.facts.features}
        counted |= {"toll"} if self.conditions.value_of_time else set()
        if idle := [name for name in self.scenario.changes if name not in counted]:
            cures = {"capacity": "congestion=True", "lanes": "congestion=True", "toll": "value_of_time="}
            cure = " and ".join(dict.fromkeys(cures[name] for name in idle if name in cures))
            self.warn(
                f"The scenario changes {examples(idle, 8)}, which this route choice does not weigh"
                + (f"; that takes {cure}." if cure else ".")
            )

    def _equilibrium(
        self, side: Side, ends: Ends, utility: Floats, period: int, displaced: Displaced | None = None
    ) -> Part:
        """A fitted choice has the delays of `before` in it already, so it feels only their change."""
        traffic, rows = self.traffic, self._rows(ends, period)
        curves, dislike, (start, known) = traffic.curves[side], traffic.felt, traffic.baseline(side, period)
        delays, meter = curves.delays(period), curves.meter
        walks = Walks(side.routes.graph.walks, side.link, utility, ends.origin[rows], ends.destination[rows])
        if curves.name == "BPR":
            walks = side.smallest_walks(utility, self.legs, ends, rows)
            meter = meter_of(len(known), walks.link)

        def respond(delay: Floats) -> Response | None:
            delayed = walks._replace(utility=walks.utility - dislike * ((delay - known) @ meter))
            if (groups := self._groups(delayed, displaced)) is None:
                return None
            _, total, volumes = load_groups(groups, walks.origin, walks.destination, self.legs.trips, rows)
            return Response(total, meter @ volumes)

        start = start * (meter @ np.isfinite(walks.utility) > 0)
        if (first := respond(delays.delay(start))) is None:
            raise InputError(_DIVERGES)
        # In a city, all that one closure moves may be within the tolerance.
        moved = np.abs(first.volumes - start).sum() / (first.volumes.sum() or 1.0)
        assumed, gap, loadings = find_equilibrium(
            respond, delays, dislike, start, first, min(TOLERANCE, _OF_THE_MOVED * moved)
        )
        if gap > TOLERANCE:
            self.warn(
                f"The volumes are NOT an equilibrium: after {loadings} loadings the gap is still {gap:.2g}, and "
                f"{TOLERANCE:g} is needed. Check the capacities, and that hours= is the length of the demand's period."
            )
        utility = utility - dislike * ((delays.delay(assumed) - known) @ curves.meter)
        return replace(traffic.timed(side, self._load(side, ends, utility, period, None, displaced), period), gap=gap)

    def weigh(self, graph: WalkGraph, utility: Floats) -> WalkSums | None:
        return graph.weigh(utility, device=self.facts.placement, client=self.conditions.client)

    def _sums(self, side: Side, utility: Floats) -> WalkSums:
        if utility is self.facts.routes.utility and self.conditions.client is None:
            return self.facts.sums()
        if (sums := self.weigh(side.routes.graph.walks, utility)) is None:
            raise InputError(_DIVERGES)
        return sums

    def _log_sums(self, side: Side, ends: Ends, utility: Floats) -> Floats:
        rows, log_sums = np.flatnonzero(ends.wanted), np.full(len(ends.wanted), -np.inf)
        log_sums[rows] = self._sums(side, utility).log_sums(ends.origin[rows], ends.destination[rows])
        return log_sums

    def _rows(self, ends: Ends, period: int) -> Ints:
        return np.flatnonzero(ends.wanted & (self.legs.period == period))

    def _load(
        self,
        side: Side,
        ends: Ends,
        utility: Floats,
        period: int,
        sums: WalkSums | None,
        displaced: Displaced | None = None,
    ) -> Part:
        rows = self._rows(ends, period)
        walks = Walks(side.routes.graph.walks, side.link, utility, ends.origin[rows], ends.destination[rows])
        if (groups := self._groups(walks, displaced, sums)) is None:
            raise InputError(_DIVERGES)
        log_sums, _, volumes = load_groups(groups, walks.origin, walks.destination, self.legs.trips, rows)
        return Part(rows, utility, groups, log_sums, volumes, *self.traffic.usual_times(side))

    def _groups(self, walks: Walks, displaced: Displaced | None, sums: WalkSums | None = None) -> list[Group] | None:
        """None where a sum diverges. `sums` are those of the walks' own utility, if they are at hand."""
        if (sums := sums or self.weigh(walks.graph, walks.utility)) is None:
            return None
        if displaced is None:
            return [Group(np.ones(len(self.stays)), sums)]
        liked = sums.with_weights(walks.utility + np.append(displaced.liking, 0.0)[walks.link])
        return None if liked is None else [Group(1 - displaced.shares, sums), Group(displaced.shares, liked)]


_OF_THE_MOVED = 0.01
_DIVERGES = (
    "some cycle of links costs so little that trips would circle for ever; give new or changed links a realistic "
    "time and length, or make the coefficients more negative"
)
