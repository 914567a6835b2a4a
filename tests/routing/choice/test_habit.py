"""Displaced trips keep to the rest of their route, where the trips show that overlapping routes are not independent."""

import random
from collections import Counter
from functools import cache
from itertools import islice, pairwise

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from benchmarks import detours
from hon_gpu.routing.choice.habit import STRENGTH
from tests.routing.choice.reference import drawn_trips, grid, link_volumes, route_probabilities
from tests.routing.towns import demand, network

FEATURES = ["time", "step"]


def fitted(trips, roads, **options):
    return hon.fit_route_choice(hon.fit(trips, network=roads, max_order=2), **options)


def acyclic_town(seed):
    rng, names = random.Random(seed), "abcdefgh"
    links = [u + v for i, u in enumerate(names) for v in names[i + 1 : i + 3]]
    roads = network(" ".join(links), free_flow_time=[rng.uniform(1, 3) for _ in links])
    stated, pairs = hon.RouteChoice.from_coefficients(roads, {"time": -1}), ["ah", "ag", "bh", "cf", "fh"]
    trips = [trip for o, d in pairs for trip in hon.random_walks(stated, count=40, origin=o, destination=d, seed=seed)]
    return roads, hon.Paths.from_sequences(trips)


def plain_volumes(choice, roads, trips, closed, rows):
    """By the manual's definition, from lists of routes."""
    time = roads.links.set_index(["source", "target"])["free_flow_time"].to_dict()
    own = Counter((trip[0], trip[-1]) for trip in trips)
    chances = {pair: route_probabilities(choice, roads, *pair, 8) for pair in {*own, *(row[:2] for row in rows)}}

    def after(pair, liking):
        open_routes = {route: p for route, p in chances[pair].items() if closed.isdisjoint(pairwise(route))}
        liked = {r: p * np.exp(sum(liking.get(link, 0) for link in pairwise(r))) for r, p in open_routes.items()}
        return link_volumes({route: weight / sum(liked.values()) for route, weight in liked.items()})

    traffic, old, left = Counter(), Counter(), Counter()
    for pair, count in own.items():
        traffic.update({link: count * volume for link, volume in link_volumes(chances[pair]).items()})
    for pair, count in own.items():
        volumes, new = link_volumes(chances[pair]), after(pair, {})
        if (taken := {link: volumes[link] for link in closed if link in volumes}) and new:
            share = count / np.average([traffic[link] for link in taken], weights=list(taken.values()))
            old.update({link: share * volume for link, volume in volumes.items()})
            left.update({link: share * (volume - new.get(link, 0)) for link, volume in volumes.items()})
    typical = np.average([time[link] for link in old], weights=list(old.values()))
    liking = {link: STRENGTH * np.clip(share, 0, 1) * time[link] / typical for link, share in left.items()}
    total = Counter()
    for *pair, count in rows:
        staying = sum(p for route, p in chances[tuple(pair)].items() if closed.isdisjoint(pairwise(route)))
        for share, likes in ((staying, {}), (1 - staying, liking)):
            total.update({link: count * share * volume for link, volume in after(tuple(pair), likes).items()})
    return pd.Series(total)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("closed", [{("c", "e")}, {("d", "e"), ("f", "g")}, {("c", "d"), ("c", "e")}])
def test_volumes_are_those_of_the_definition(seed, closed):
    (roads, trips), rows = acyclic_town(seed), [("a", "h", 100), ("b", "g", 30), ("a", "c", 7)]
    choice = fitted(trips, roads, features=FEATURES, habit=True)
    result, expected = (
        hon.flows(choice, demand(*rows), closed=list(closed)),
        plain_volumes(choice, roads, trips, closed, rows),
    )
    assert result.links.sub(expected.rename_axis(["source", "target"]), fill_value=0).abs().max() < 1e-7
    assert result.pairs["trips"] @ result.pairs["time"] == pytest.approx(
        result.by_link["volume"] @ result.by_link["time"]
    )


@cache
def probit_town():
    drivers = detours.Drivers(grid(9), 2_500)
    trips = hon.Paths.from_sequences(drivers.routes)
    return drivers, trips, fitted(trips, drivers.network), next(drivers.closures())[0]


def test_drivers_who_like_roads_are_found_to_have_a_habit_which_predicts_their_detours_better():
    drivers, trips, choice, _ = probit_town()
    plain = fitted(trips, drivers.network, habit=False)
    assert choice.habit
    assert not plain.habit
    assert not fitted(trips, drivers.network, effects=False).habit
    errors = [
        [
            hon.flows(one, trips, closed=links).link_change.sub(truth, fill_value=0).abs().sum()
            for one in (choice, plain)
        ]
        for links, truth in islice(drivers.closures(), 6)
    ]
    with_habit, without = np.sum(errors, axis=0)
    assert with_habit < 0.97 * without


@pytest.mark.parametrize("seed", range(4))
def test_trips_that_a_logit_made_show_no_habit(seed):
    roads = grid(9, seed)
    stated = hon.RouteChoice.from_coefficients(roads, {"time": -1.5, "u_turn": -4})
    assert not fitted(drawn_trips(stated, roads.nodes.index, 100, 25, seed), roads).habit


def test_a_million_trips_on_a_few_routes_show_no_habit():
    roads = network("sa sb ac bc cd ce dt et ct", free_flow_time=[1, 2, 1, 3, 1, 2, 1, 1, 1])
    trips = hon.Paths.from_sequences(map(list, ["sacdt", "sbcet", "sact"]), weights=[10**6, 10**6, 1])
    assert not fitted(trips, roads, order=1).habit


def test_volumes_add_up_over_pairs_and_who_is_affected_stays_as_it_was():
    drivers, trips, choice, closed = probit_town()
    table = trips.demand()
    whole, *parts = (hon.flows(choice, rows, closed=closed) for rows in (table, table[:700], table[700:]))
    plain = hon.flows(fitted(trips, drivers.network, habit=False), table, closed=closed)
    np.testing.assert_allclose(whole.links, parts[0].links + parts[1].links, atol=1e-8)
    np.testing.assert_allclose(whole.pairs["affected"], plain.pairs["affected"], atol=1e-9)
    assert (whole.links - plain.links).abs().max() > 1
    ranked = hon.rank_closures(choice, table, top=1)
    assert ranked["extra_length"].iloc[0] == pytest.approx(
        hon.flows(choice, table, closed=list(ranked.index)).extra_length
    )


@pytest.mark.parametrize("how", ["removed", "blocked"])
def test_a_scenario_that_takes_a_road_away_is_its_closure(how):
    drivers, trips, choice, closed = probit_town()
    links = drivers.network.links.copy()
    gone = pd.MultiIndex.from_frame(links[["source", "target"]]).isin(closed)
    links.loc[gone, "free_flow_time"] = 60.0
    scenario = hon.Network(links[~gone] if how == "removed" else links, drivers.network.nodes)
    changed, expected = hon.flows(choice, trips, scenario=scenario), hon.flows(choice, trips, closed=closed)
    assert changed.links.sub(expected.links, fill_value=0).abs().max() < 1e-6


def test_a_small_delay_hardly_wakes_the_habit():
    drivers, trips, choice, closed = probit_town()
    links = drivers.network.links.copy()
    links.loc[pd.MultiIndex.from_frame(links[["source", "target"]]).isin(closed), "free_flow_time"] += 0.01
    ours, plain = (
        hon.flows(one, trips, scenario=hon.Network(links, drivers.network.nodes)).link_change
        for one in (choice, fitted(trips, drivers.network, habit=False))
    )
    assert (ours - plain).abs().sum() < 0.01 * plain.abs().sum()


@pytest.mark.parametrize("by_demand", [False, True])
def test_drawn_routes_have_the_same_habit(by_demand):
    roads, trips = acyclic_town(0)
    choice, plain = (fitted(trips, roads, features=FEATURES, habit=habit) for habit in (True, False))
    table, closed = demand(("a", "h", 200_000)), [("c", "e")]
    ends = {"demand": table} if by_demand else {"count": 200_000, "origin": "a", "destination": "h"}
    drawn = hon.random_walks(choice, closed=closed, seed=1, **ends).visits(order=2)
    near, far = (
        hon.flows(one, table, closed=closed).links.sub(drawn, fill_value=0).abs().max() for one in (choice, plain)
    )
    assert near < 700 < far / 3


@pytest.mark.parametrize("columns", [{}, {"b": 0.15, "power": 4}], ids=["queues", "BPR"])
def test_the_equilibrium_is_found_with_a_habit_and_nears_the_free_one_on_wide_roads(columns):
    drivers, trips, _, closed = probit_town()
    links = drivers.network.links.assign(capacity=250.0, **columns)
    choice = fitted(
        trips, hon.Network(links, drivers.network.nodes, units={"time": "min"}), features=FEATURES, habit=True
    )
    free, full, wide = (
        hon.flows(choice, trips, closed=closed, **options)
        for options in ({"congestion": False}, {"hours": 1}, {"hours": 10_000})
    )
    assert full.converged
    assert (full.links - free.links).abs().max() > 1
    assert (wide.links - free.links).abs().max() < 0.05


def test_a_saved_choice_and_a_saved_model_keep_the_habit(tmp_path):
    drivers, trips, choice, closed = probit_town()
    choice.save(tmp_path / "choice.hon")
    hon.fit(trips, network=drivers.network, max_order=2).save(tmp_path / "model.hon")
    for name in ("choice.hon", "model.hon"):
        again = hon.flows(hon.load(tmp_path / name), trips, closed=closed)
        np.testing.assert_allclose(again.links, hon.flows(choice, trips, closed=closed).links, atol=1e-6)


def test_the_habit_is_the_same_on_every_device(device, tmp_path):
    roads, trips = acyclic_town(1)
    fitted(trips, roads, features=FEATURES, habit=True).save(tmp_path / "choice.hon")
    here, there = (
        hon.flows(hon.load(tmp_path / "choice.hon", device=place), trips, closed=[("c", "e")]).links
        for place in ("cpu", device)
    )
    np.testing.assert_allclose(there, here, rtol=1e-9, atol=1e-9)
