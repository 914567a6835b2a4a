"""What a route choice is fitted on: the trips that were heading somewhere, counted as observations."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.model.route_sample import NOBODY, Routes
from hon_gpu.model.tours import returns
from hon_gpu.routing.choice.graph import ChoiceGraph
from hon_gpu.routing.choice.observed import ENDS, Observed, find_link_rows, link_rows, placed_journeys
from hon_gpu.support.arrays import Flags, Floats, Ints, sum_by

REPEATS = 3
"""A trip tours if it takes so many links again,"""
DETOUR, DETOUR_LINKS = 4, 10
"""or if it is so many times as long as the direct way between its ends, and longer by so many typical links."""
MANY_ROWS, MANY_ALIKE = 100, 20

_MOST_TOURS = 0.9


@dataclass(frozen=True, eq=False)
class LinkRoutes:
    """Whole trips that take a link."""

    routes: Routes
    """Their `nodes` are rows of the network's links."""
    journeys: pd.DataFrame
    """As `Observed.journeys`, with a row for each route."""

    def take(self, which: Flags) -> "LinkRoutes":
        return LinkRoutes(self.routes.take(np.flatnonzero(which)), self.journeys[which])


@dataclass(frozen=True, eq=False)
class Evidence:
    observed: Observed
    sample: LinkRoutes | None
    """Some or all of the same trips, with the same weights. A `Routes.people` is an independent observation."""
    unit: float = 1.0
    """The model's trips that count as one here."""

    def divided(self, unit: float) -> "Evidence":
        """With `unit` trips for one observation."""
        if unit == 1:
            return self
        old, sample = self.observed, self.sample
        journeys = old.journeys.assign(trips=_shares(old.journeys["trips"].to_numpy(), unit))
        if sample is not None:
            sample = replace(sample, routes=replace(sample.routes, weights=_shares(sample.routes.weights, unit)))
        return Evidence(replace(old, count=_shares(old.count, unit), journeys=journeys), sample, self.unit * unit)


def find_evidence(model: MultiOrderModel, observed: Observed, graph: ChoiceGraph) -> Evidence:
    """Without the tours. A trip that never arrived counts as one to where it was last seen.

    Up to there, it was as likely to go each way as a trip that ends there. Its windows with no journey at all would
    make links look better than they are.
    """
    tallies, notes = fitted(model).tallies, list(observed.notes)
    journeys, count = [observed.journeys], observed.count
    sample = None if tallies.sample is None else _on_links(model, observed, tallies.sample.routes)
    tours = []
    if sample is not None:
        touring = _tours(model, graph, sample)
        tours, sample = [sample.take(touring)], sample.take(~touring)
    if tallies.tours is not None:
        journeys.append(placed_journeys(model, observed.modes, tallies.tours.unfinished))
        if tallies.sample is None or not tallies.sample.whole:
            looping = _on_links(model, observed, tallies.tours.routes)
            tours = [one.take(~np.isin(one.routes.keys(), looping.routes.keys())) for one in tours]
            tours.append(looping.take(_tours(model, graph, looping)))
    left_out, total = sum(one.routes.weights.sum() for one in tours), sum(one["trips"].sum() for one in journeys)
    if left_out > _MOST_TOURS * total:
        sample = None
        notes.append(
            "Nearly all trips are tours, which loop or go far out of their way. A route choice takes each trip to be "
            "heading for its end, so it fits them badly; split the trips at their stops."
        )
    elif left_out:
        journeys += [one.journeys.assign(trips=-one.routes.weights) for one in tours]
        count = count - sum(_window_counts(observed, one.routes) for one in tours)
        count[count < 1e-12 * observed.count] = 0
        notes.append(
            f"Tours are left out of the route choice's fit: {left_out:,.10g} of {total:,.10g} trips, which take "
            f"{REPEATS} or more links again, or are over {DETOUR:g} times as long as the direct way."
        )
    unit = 1.0
    if sample is not None and len(sample.routes):
        unit, are_counts = weight_of_one(sample.routes)
        routes = sample.routes
        observations = np.where(
            routes.person == NOBODY, routes.weights / unit if are_counts else routes.rows, routes.people
        )
        sample = replace(sample, routes=replace(routes, people=np.where(observations > 0, observations, 1)))
    if unit != 1:
        notes.append(
            f"The trips' weights are no plain counts, so the route choice takes {unit:,.6g} as one observation."
        )
    kept = replace(observed, count=count, journeys=_added(journeys), notes=tuple(notes))
    return Evidence(kept, sample).divided(unit)


def weight_of_one(routes: Routes) -> tuple[float, bool]:
    """The weight of one observation, and whether all weights are whole multiples of that.

    Among many counted routes, some were seen just once. Where none was, the weights are expansion factors.
    """
    of_rows, rows = routes.weights / routes.rows, routes.rows.sum()
    least = float(of_rows.min())
    multiples = routes.weights / least
    whole = bool(np.allclose(multiples, multiples.round(), rtol=1e-12, atol=1e-6)) and multiples.max() < 1e9
    unit = least if whole else float(np.median(of_rows))
    if rows >= MANY_ROWS or (rows >= MANY_ALIKE and np.allclose(of_rows, least, atol=0)) or unit < 1:
        return float(f"{unit:.12g}"), whole
    return 1.0, True


def _on_links(model: MultiOrderModel, observed: Observed, routes: Routes) -> LinkRoutes:
    roads, over_nodes = fitted(model).roads, model.level == "nodes"
    assert roads is not None
    if over_nodes and (routes.lengths == 1).any():
        routes = routes.take(np.flatnonzero(routes.lengths > 1))
    first, last, nodes = routes.starts, routes.starts + routes.lengths - 1, routes.nodes
    ends = {"origin": first, "second": first + over_nodes, "penultimate": last - over_nodes, "destination": last}
    table = pd.DataFrame({**{name: nodes[place] for name, place in ends.items()}, "trips": routes.weights})
    if over_nodes:
        node = roads.find_nodes(model.node_ids)[nodes]
        links = find_link_rows(roads, observed.modes, np.delete(node, last), np.delete(node, first))
    else:
        links = link_rows(model, roads, observed.modes)[nodes]
    on_links = replace(routes, nodes=links.astype(np.int32), lengths=routes.lengths - over_nodes)
    return LinkRoutes(on_links, placed_journeys(model, observed.modes, table))


def _tours(model: MultiOrderModel, graph: ChoiceGraph, trips: LinkRoutes) -> Flags:
    routes = trips.routes
    if not len(routes):
        return np.zeros(0, dtype=bool)
    cost = graph.link_costs()
    taken, direct = np.add.reduceat(cost[routes.nodes], routes.starts), np.full(len(routes), np.inf)
    if (long := taken > DETOUR_LINKS).any():
        # A choice so keen that it keeps close to the shortest route, and under which no cycle can diverge.
        on_edges = np.append(cost, 0)[graph.link]
        utility = -2 * on_edges - np.log(np.diff(graph.first_edge)[graph.tail])
        sums = graph.walks.weigh(utility, device=fitted(model).placement)
        assert sums is not None
        log_sums, expected = sums.expected(*graph.ends_of(trips.journeys[long]), on_edges[:, None])
        direct[long] = np.where(np.isfinite(log_sums), expected[:, 0], np.inf)
    return (returns(routes.nodes, routes.lengths) >= REPEATS) | (
        taken > np.maximum(DETOUR * direct, direct + DETOUR_LINKS)
    )


def _window_counts(observed: Observed, routes: Routes) -> Floats:
    tree, links = observed.windows, routes.nodes.astype(np.int64)
    weights, stop = np.repeat(routes.weights, routes.lengths), np.repeat(routes.lengths.cumsum(), routes.lengths)
    start, window, count = np.arange(len(links)), links, np.zeros(len(tree))
    for size in range(1, observed.longest + 1):
        count += sum_by(window, weights[start], len(tree))
        start, window = (part[start + size < stop[start]] for part in (start, window))
        window = tree.extend(window, links[start + size])
        start, window = start[window >= 0], window[window >= 0]
    return count


def _added(journeys: list[pd.DataFrame]) -> pd.DataFrame:
    if sum(map(len, journeys)) == len(journeys[0]):
        return journeys[0]
    table = pd.concat(journeys)
    table = table.assign(size=table["trips"].abs()).groupby(list(ENDS), as_index=False).sum()
    return table[table["trips"] > 1e-12 * table["size"]].drop(columns="size").reset_index(drop=True)


def _shares(values: Floats | Ints, unit: float) -> Floats:
    """Whole multiples stay whole, so that a count of 3 is one at any scale."""
    shares = values / unit
    return np.where(np.isclose(shares, shares.round(), rtol=1e-10, atol=0), shares.round(), shares)
