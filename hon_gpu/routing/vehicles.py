"""A route and a departure for each trip of a demand, drawn from its loading."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.attributes import LINK_IDS
from hon_gpu.core.ids import texts
from hon_gpu.core.network import network_of
from hon_gpu.core.paths import Paths, paths_from_codes
from hon_gpu.errors import InputError
from hon_gpu.routing.assignment import Assignment
from hon_gpu.routing.choice.sampling import check_visits, draw_groups
from hon_gpu.routing.loading import Loading
from hon_gpu.support.arrays import Floats, Ints
from hon_gpu.support.log import log
from hon_gpu.support.times import DAY


def drawn_vehicles(assignment: Assignment, loading: Loading, rng: np.random.Generator) -> Paths:
    facts, roads, legs, ends = assignment.facts, loading.side.whole, assignment.legs, loading.ends
    check_visits(loading.edge_volumes.sum())
    drawn, steps = np.zeros(0, dtype=np.int64), []
    for part in loading.parts:
        rows = part.rows[loading.routed[part.rows]]
        leg = np.repeat(rows, _rounded(legs.trips[rows], rng))
        for walks, edges in draw_groups(part.groups, ends.origin, ends.destination, leg, rng):
            links = loading.side.link[edges]
            steps.append(np.array([walks + len(drawn), links], dtype=np.int32)[:, links >= 0])
        drawn = np.append(drawn, leg)
    if not len(drawn):
        raise InputError("no whole trip of the demand has a route")
    if left := legs.trips @ ~(loading.routed & ends.wanted):
        log.warning("%s trips have no route, and are left out", f"{left:,.0f}")
    departures = _departures(assignment, drawn, rng)
    order = np.argsort(departures, kind="stable")
    walk, link = np.concatenate(steps, axis=1)
    walk = np.argsort(order)[walk]
    link, lengths = link[np.argsort(walk, kind="stable")], np.bincount(walk)
    attributes = pd.DataFrame({"departure": departures[order]})
    if facts.modes is not None and len(facts.modes) == 1:
        attributes["mode"] = next(iter(facts.modes))
    ids: Any = roads.links["id"]
    if facts.level == "nodes":
        starts = lengths.cumsum() - lengths
        if ids.notna().all() and len(roads.steps) < len(ids) and not texts(ids).str.contains(r"\s").any():
            attributes[LINK_IDS] = list(map(" ".join, np.split(texts(ids).to_numpy()[link], starts[1:])))
        link, lengths, ids = np.insert(roads.head[link], starts, roads.tail[link[starts]]), lengths + 1, roads.node_ids
    paths = paths_from_codes(link, lengths, ids, attributes=attributes, level=facts.level)
    return replace(paths, _network=network_of(roads)).to(facts.device)


def _rounded(trips: Floats, rng: np.random.Generator) -> Ints:
    """Up or down at random, so that each keeps its mean and the total is off by less than one."""
    whole, order = np.floor(trips + 1e-9), rng.permutation(len(trips))
    whole[order] += np.diff(np.floor((trips - whole).clip(0)[order].cumsum() + rng.random()), prepend=0)
    return np.asarray(whole.astype(np.int64))


def _departures(assignment: Assignment, leg: Ints, rng: np.random.Generator) -> Floats:
    periods, legs = assignment.traffic.periods, assignment.legs
    if assignment.traffic.curves:
        period = np.asarray(legs.period)[leg]
    else:
        period = (periods.shares.cumsum(axis=1)[legs.pair[leg], :-1] < rng.random(len(leg))[:, None]).sum(axis=1)
    begin = assignment.table.attrs.get("begin", 0.0)
    limits = np.array([[begin, begin + periods.seconds[0]]]) if periods.limits is None else periods.limits
    return np.asarray(rng.uniform(*limits[period].T).round(2) + DAY * rng.integers(periods.days, size=len(leg)))
