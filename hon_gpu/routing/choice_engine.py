"""The route choice as an engine of the router: its loadings, in the user's ids and units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import canonical, pair_index, to_index
from hon_gpu.core.network import network_of
from hon_gpu.core.paths import Paths
from hon_gpu.routing.assignment import Assignment
from hon_gpu.routing.closure import Closure, find_closure
from hon_gpu.routing.closure_batches import ClosureBatches
from hon_gpu.routing.counts import read_counts
from hon_gpu.routing.equilibrium import TOLERANCE
from hon_gpu.routing.loading import Loading, Part, Side
from hon_gpu.routing.result import ROUTE_CHOICE, UNROUTED, Closable, FlowResult
from hon_gpu.routing.scenario_changes import listed_changes
from hon_gpu.routing.screening import bypass_losses, shortlist, stretches, weakest_links
from hon_gpu.routing.vehicles import drawn_vehicles
from hon_gpu.support.arrays import Flags, Floats, Ints, distinct, sum_by

_ROUNDING = 1e-11
"""A share of a pair's trips below this cannot be told from none."""


@dataclass(frozen=True)
class Units:
    """How lengths and times are reported: in "m" and "s", or else as the network has them, in "length" and "time"."""

    length: str
    """It is "steps" where some link has no length."""
    time: str
    """It is empty where some link has no time."""
    length_factor: float
    time_factor: float

    @classmethod
    def of(cls, *loadings: Loading) -> "Units":
        def is_known(name: str) -> bool:
            columns = [one.side.column(name)[one.side.usable] for one in loadings]
            return all(np.isfinite(column).all() and column.any() for column in columns)

        metres, seconds = loadings[0].side.whole.metres, loadings[0].side.whole.seconds
        length = ("m" if metres else "length") if is_known("length") else "steps"
        time = ("s" if seconds else "time") if is_known("free_flow_time") else ""
        return cls(length, time, metres or 1.0, seconds or 1.0)

    @property
    def measures(self) -> list[tuple[str, str, float | None]]:
        """The name of each known measure and of its total, and the factor from one to the other."""
        length = ("length", "vehicle_km", 1e-3 if self.length == "m" else None)
        return [length, *[("time", "vehicle_hours", 1 / 3600 if self.time == "s" else None)] * bool(self.time)]

    def lengths(self, side: Side) -> Floats:
        return np.ones(len(side.usable)) if self.length == "steps" else side.column("length") * self.length_factor

    def on_edges(self, side: Side) -> Callable[[Part], Floats]:
        """Gives [edges, measures]."""
        graph, length = side.routes.graph, side.on_edges(self.lengths(side)) * side.driven
        if self.length != "steps":
            length += graph.roads.junction_corrections(graph.previous, graph.link) * self.length_factor

        def values(part: Part) -> Floats:
            time = (side.on_edges(part.times) * side.driven + part.turn_delays) * self.time_factor
            return np.column_stack([length, time][: len(self.measures)])

        return values


class ChoiceEngine:
    """Loads one demand by a route choice."""

    def __init__(self, assignment: Assignment) -> None:
        self._assignment, self._legs = assignment, assignment.legs
        self._roads, self._level = assignment.scenario.whole, assignment.facts.level
        self.pairs, self.notes, self.made_by = assignment.legs.pairs, assignment.notes, dict[str, str]()
        self.closure = partial(find_closure, self._roads, self._level)
        counts = assignment.conditions.counts
        self._counted = None if counts is None else read_counts(counts, self._roads)
        self._last: tuple[Any, Loading] | None = None

    def compare(self, closure: Closure) -> FlowResult:
        assignment, roads, conditions = self._assignment, self._roads, self._assignment.conditions
        before, after = assignment.before, self._after(closure)
        units, traffic = Units.of(before, after), assignment.traffic
        pairs, totals, (cut_off, extra_length, extra_time) = self._pairs(closure, after, units)
        listed = before.side.usable | after.side.usable | np.isin(np.arange(len(roads.tail)), closure.links)
        nodes, links = (self._by_link if self._level == "links" else self._by_node)(listed, after, before)
        return FlowResult(
            nodes[0],
            nodes[1],
            links[0],
            links[1],
            pairs=pairs,
            order=assignment.choice.order,
            **closure.named(roads, self._level),
            cut_off=cut_off,
            extra_length=extra_length,
            length_unit=units.length,
            method=ROUTE_CHOICE,
            scenario=conditions.scenario is not None,
            changes=None
            if conditions.scenario is None
            else listed_changes(assignment.scenario, before.side, after.side),
            extra_time=extra_time,
            time_unit=units.time,
            totals=totals,
            network=network_of(roads),
            by_link=self._link_table(closure, after, units),
            counts=self._counted and self._counted.against(roads, before.volumes, traffic.periods.hours),
            gap=max(before.gap, after.gap) if after.congested else None,
            converged=max(before.gap, after.gap) <= TOLERANCE if after.congested else None,
            congestion=traffic.name,
            hours=traffic.periods.hours,
            periods=len(traffic.numbers),
            times="observed" if traffic.observed else "free flow",
            logsum_hours=assignment.logsum_loss(after) * units.time_factor / 3600 if units.time == "s" else np.nan,
            relocated=float(self._legs.trips @ np.nan_to_num(after.relocated * after.routed)),
            lower_bound=tuple(traffic.shortfalls(before, after)) if after is not before and units.time else (),
        )

    def volumes(self) -> tuple[pd.Series, pd.Series]:
        """Of the nodes and links as they are. Unlike `compare`, it takes no passes to measure each pair's routes."""
        before = self._after(None)
        (nodes,), (links,) = (self._by_link if self._level == "links" else self._by_node)(before.side.usable, before)
        return nodes, links

    def users(self, watched: Closure, closure: Closure | None) -> Floats:
        loading = self._after(closure)
        side, links = loading.side, np.append(watched.link_flags(self._roads), False)
        # Along a street, a trip counts where it enters.
        onward = links[side.previous] & (side.previous != side.link)
        edges = (watched.steps(self._roads, side.previous, side.link) & ~onward).astype(np.float64)
        return self._legs.by_pair(self._legs.trips * loading.expected(lambda _: edges[:, None], loading.routed)[:, 0])

    def vehicles(self, closure: Closure, rng: np.random.Generator) -> Paths:
        return drawn_vehicles(self._assignment, self._after(closure), rng)

    def worst_closures(self, top: int, by: str) -> Closable:
        """Each stretch is screened by its bypass, the likeliest by one loading, and only the worst in full."""
        assignment, roads, before = self._assignment, self._roads, self._after(None)
        units, usable = Units.of(before), np.flatnonzero(before.side.usable)
        group, index = self._link_index(usable) if self._level == "links" else self._end_index(usable)[:2]
        costs = before.times * units.time_factor if by == "hours" else units.lengths(before.side)
        # A trip that is cut off counts as an hour, or 50 km, or a hundred typical links where units are unknown.
        stranding = {"s": 3600.0, "m": 50_000.0}.get(
            units.time if by == "hours" else units.length, 100 * costs[usable].mean()
        )

        def closure_of(link: int) -> Closure:
            return Closure.of([usable[group == group[usable.searchsorted(link)]]])

        def screened(batches: ClosureBatches, links: Ints) -> Floats:
            values = units.on_edges(before.side)
            cut_off, extra = batches.harms([closure_of(link) for link in links], values)
            extra[np.abs(extra) < _ROUNDING * before.total(values)] = 0
            return np.asarray(extra[:, int(by == "hours")] + stranding * cut_off)

        roadways = stretches(before, group, usable, costs)
        guesses = bypass_losses(before, roadways, costs, stranding, assignment.volumes_under)
        links = shortlist(*weakest_links(before, roadways, guesses), top, screened, assignment)
        places = group[usable.searchsorted(links)]
        known = pd.DataFrame({"volume": sum_by(group, before.volumes[usable], len(index))[places]}, index[places])
        if "name" in roads.links and roads.links["name"].notna().any():
            known["name"] = roads.links["name"].to_numpy()[links]
        attrs = {"length_unit": units.length, "time_unit": units.time}
        return Closable(known, lambda place: self._harm(closure_of(links[place]), units), attrs, stranding)

    def _harm(self, closure: Closure, units: Units) -> dict[str, Any]:
        assignment, trips, before = self._assignment, self._legs.trips, self._assignment.before
        after = assignment.after(closure, in_scenario=False)
        lost, values = before.routed & ~after.routed, units.on_edges(before.side)
        apart = lost | ~np.isnan(after.relocated)
        extra = after.total(values) - before.total(values)
        extra += trips @ (before.expected(values, apart) - after.expected(values, apart))
        extra[np.abs(extra) < _ROUNDING * before.total(values)] = 0
        affected = trips @ assignment.share_affected(closure, after)
        if trips @ apart >= affected * (1 - _ROUNDING) and not after.congested:
            extra[:] = 0
        harm = {
            "affected": affected,
            "cut_off": trips @ lost,
            **dict(zip(("extra_length", "extra_time"), extra, strict=False)),
        }
        if units.time == "s":
            harm["hours_lost"] = extra[1] / 3600
        if assignment.traffic.name == "queues":
            harm["overflows"] = len(assignment.traffic.overflowing(before, after)) > 0
        return harm | ({"converged": max(before.gap, after.gap) <= TOLERANCE} if after.congested else {})

    @property
    def knows_hours(self) -> bool:
        return Units.of(self._after(None)).time == "s"

    def _after(self, closure: Closure | None) -> Loading:
        """With no closure, not even an empty one, it is the network as it is, outside any scenario."""
        key = None if closure is None else [rows.tolist() for rows in vars(closure).values()]
        if self._last is None or self._last[0] != key:
            self._last = key, self._assignment.before if closure is None else self._assignment.after(closure)
        self.made_by.update(engine=self._last[1].parts[0].sums.engine, device=str(self._last[1].parts[0].sums.device))
        return self._last[1]

    def _pairs(self, closure: Closure, after: Loading, units: Units) -> tuple[pd.DataFrame, pd.DataFrame, list[float]]:
        """The table of pairs, the totals, and the trips cut off with the extra length and time of the others."""
        assignment, legs, trips, before = self._assignment, self._legs, self._legs.trips, self._assignment.before
        affected = assignment.share_affected(closure, after)
        affected[affected < _ROUNDING] = 0
        old = before.expected(units.on_edges(before.side), before.routed)
        # Without congestion, the trips that meet no change go as before.
        moved = (affected > 0) | ~before.routed | (after.congested and after is not before)
        new = np.where(moved[:, None], after.expected(units.on_edges(after.side), moved), old)
        extra = (new - old) * (before.routed & after.routed & np.isnan(after.relocated))[:, None]

        routed, known = legs.by_pair(trips * after.routed), legs.by_pair((legs.origin >= 0) & (legs.destination >= 0))
        reason = np.select([routed > 0, known == 0, legs.by_pair(~assignment.stays) == 0], [0, 2, 3], 1)
        columns: dict[str, Any] = {
            "method": pd.Categorical.from_codes(reason, [ROUTE_CHOICE, *UNROUTED]),
            "affected": legs.by_pair(trips * affected),
            "routed": np.where(legs.by_pair(~after.routed & (trips > 0)) == 0, legs.pairs["trips"], routed),
        }
        if not np.isnan(after.relocated).all():
            columns["relocated"] = legs.by_pair(trips * np.nan_to_num(after.relocated * after.routed))
        totals = {}
        for column, (name, total, factor) in enumerate(units.measures):
            sums = [legs.by_pair(trips * values[:, column]) for values in (old, new, extra)]
            columns[name] = np.divide(sums[1], routed, out=np.full(len(routed), np.nan), where=routed > 0)
            columns |= {f"extra_{name}": sums[2]} if after is not before else {}
            if factor is not None:
                columns[total], totals[total] = sums[1] * factor, [float(one.sum() * factor) for one in sums]
                columns |= {f"{total}_before": sums[0] * factor} if after is not before else {}
        table = pd.DataFrame.from_dict(totals, orient="index", columns=["before", "after", "extra"], dtype=np.float64)
        harm = [trips @ (before.routed & ~after.routed), *(trips @ extra), np.nan][:3]
        return legs.pairs.assign(**columns), table, [float(value) for value in harm]

    def _by_node(self, listed: Flags, *loadings: Loading) -> tuple[list[pd.Series], list[pd.Series]]:
        rows, roads = np.flatnonzero(listed), self._roads
        group, link_index, node_rows = self._end_index(rows)
        nodes, links = [], []
        for loading in loadings:
            through = sum_by(roads.tail, loading.entering, len(roads.nodes))
            nodes.append(pd.Series(through[node_rows], link_index.levels[0].rename("node"), name="volume"))
            links.append(pd.Series(sum_by(group, loading.volumes[rows], len(link_index)), link_index, name="volume"))
        return nodes, links

    def _by_link(self, listed: Flags, *loadings: Loading) -> tuple[list[pd.Series], list[pd.Series]]:
        """At level "links", the model's nodes are the links, and its links the turns."""
        rows = np.flatnonzero(listed)
        group, ids = self._link_index(rows)
        code = np.zeros(len(listed), dtype=np.int64)
        code[rows] = group
        turns = [np.flatnonzero((one.side.previous >= 0) & (one.side.link >= 0)) for one in loadings]
        keys = [
            code[one.side.previous[edges]] * len(ids) + code[one.side.link[edges]]
            for one, edges in zip(loadings, turns, strict=True)
        ]
        taken = distinct(np.concatenate(keys))
        index = pair_index(ids, *np.divmod(taken, max(len(ids), 1)))
        nodes = [
            pd.Series(sum_by(group, one.volumes[rows], len(ids)), ids.rename("node"), name="volume") for one in loadings
        ]
        links = [
            pd.Series(sum_by(taken.searchsorted(key), one.edge_volumes[edges], len(index)), index, name="volume")
            for one, edges, key in zip(loadings, turns, keys, strict=True)
        ]
        return nodes, links

    def _link_index(self, rows: Ints) -> tuple[Ints, pd.Index]:
        group, ids = canonical(self._roads.links["id"].iloc[rows])
        return group, ids.rename("link")

    def _end_index(self, rows: Ints) -> tuple[Ints, pd.MultiIndex, Ints]:
        """Each link's place among the distinct (source, target), those, and the rows of their nodes."""
        ends = np.array([self._roads.tail[rows], self._roads.head[rows]])
        touched = np.bincount(ends.ravel(), minlength=len(self._roads.nodes)) > 0
        node_rows, (tail, head) = np.flatnonzero(touched), (touched.cumsum() - 1)[ends]
        keys, group = np.unique(tail * len(node_rows) + head, return_inverse=True)
        return (
            group,
            pair_index(to_index(self._roads.node_ids[node_rows]), *np.divmod(keys, max(len(node_rows), 1))),
            node_rows,
        )

    def _link_table(self, closure: Closure, after: Loading, units: Units) -> pd.DataFrame:
        before, roads = self._assignment.before, self._roads
        table = roads.links[["source", "target"]].copy()
        for suffix, loading in {"": after, "_before": before}.items() if after is not before else [("", after)]:
            table[f"volume{suffix}"] = loading.volumes
            if units.time:
                table[f"time{suffix}"] = loading.times * units.time_factor
            if loading.congested:
                table[f"volume_over_capacity{suffix}"] = loading.loads
        if after is not before:
            scenario = self._assignment.scenario
            kinds = [closure.link_flags(roads) | scenario.removed, scenario.added, scenario.changed]
            table = table.assign(
                change=after.volumes - before.volumes, state=np.select(kinds, ["closed", "new", "changed"], "")
            )
        return table.set_axis(roads.link_labels)
