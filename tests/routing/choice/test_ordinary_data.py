"""Data that ordinary users have, and that must not lead the default fit astray."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.model import route_sample, tours
from hon_gpu.model.multi_order import fitted
from hon_gpu.routing.choice.fit import time_weight
from hon_gpu.routing.choice.route_choice import facts_of
from tests.helpers import fit
from tests.routing.choice.reference import grid
from tests.routing.towns import network

STUDY = Path(hon.__file__).parents[1] / "docs/examples/data/study"
TIME, U_TURN = -0.1, -4.0
LAP = ["2_2", "2_3", "3_3", "3_2"]


def town_of(side=7, spread=0.5, seed=0):
    """Blocks of 200 to 600 m, at 10 m/s give or take the `spread`."""
    roads, rng = grid(side), np.random.default_rng(seed)
    roads.links["length"] = rng.uniform(200, 600, len(roads.links))
    roads.links["free_flow_time"] = roads.links["length"] / 10 * np.exp(rng.uniform(-spread, spread, len(roads.links)))
    return hon.Network(roads.links, roads.nodes, units={"length": "m", "time": "s"})


def cars_on(roads, count, seed=0, **coefficients):
    """Between random nodes, by time and U-turns unless `coefficients` say otherwise."""
    truth = hon.RouteChoice.from_coefficients(roads, coefficients or {"time": TIME, "u_turn": U_TURN})
    rng, sums = np.random.default_rng(seed), facts_of(truth)
    graph, utility, ids = sums.routes.graph, sums.routes.utility, roads.node_ids
    log_sums, cars = sums.sums().towards(graph.to_node(np.arange(len(ids)))), []
    for _ in range(count):
        origin, end = rng.choice(len(ids), 2, replace=False)
        at, car = graph.from_node(origin), [ids[origin]]
        while True:
            edges = np.arange(*graph.first_edge[at : at + 2])
            edge = edges[np.argmax(utility[edges] + log_sums[graph.head[edges], end] + rng.gumbel(size=len(edges)))]
            if graph.link[edge] < 0:
                break
            at = graph.head[edge]
            car.append(ids[graph.roads.head[graph.link[edge]]])
        cars.append(car)
    return cars


def model_of(roads, trips, **options):
    return hon.fit(hon.Paths.from_sequences(trips, **options), max_order=2, network=roads)


def estimates(model, **options):
    return hon.fit_route_choice(model, **options).coefficients["estimate"]


@pytest.fixture(scope="module")
def town():
    roads = town_of()
    cars = cars_on(roads, 300)
    return roads, cars, estimates(model_of(roads, cars))


def test_the_study_needs_no_features():
    roads = hon.read_network(STUDY / "links.csv", nodes=STUDY / "nodes.csv")
    model = hon.fit(STUDY / "trips.csv", max_order=2, network=roads)
    choice = hon.fit_route_choice(model)
    estimate, error = choice.coefficients.loc["time"]
    assert (estimate, error < 0.005) == (pytest.approx(-0.017, abs=0.003), True)
    default, named = (
        hon.flows(
            one, STUDY / "demand.csv", zones=STUDY / "zones.csv", scenario=STUDY / "shuttle.csv", congestion=False
        )
        for one in (choice, hon.fit_route_choice(model, features=["time", "u_turn"]))
    )
    assert default.by_link["change"]["west-market"] == pytest.approx(named.by_link["change"]["west-market"], rel=0.15)


def test_time_keeps_its_meaning_where_the_few_quick_roads_are_jammed():
    roads = town_of(spread=0)
    cars = cars_on(roads, 1000)
    roads.links.loc[::9, "free_flow_time"] *= 0.9
    model = model_of(roads, cars)
    assert estimates(model, features=["time", "length"])["time"] > TIME / 2
    assert estimates(model)["time"] == pytest.approx(TIME, rel=0.2)


def test_time_and_length_both_stay_where_the_trips_tell_them_apart():
    roads = town_of()
    found = estimates(model_of(roads, cars_on(roads, 1500, time=-0.05, length=-0.005, u_turn=U_TURN)))
    assert found[["time", "length"]].tolist() == pytest.approx([-0.05, -0.005], rel=0.3)


def test_a_slower_link_never_draws_traffic():
    roads = town_of(spread=0.9)
    choice = hon.fit_route_choice(model_of(roads, cars_on(roads, 500, time=0.01, length=-0.015, u_turn=U_TURN)))
    assert "time" not in choice.coefficients.index
    assert choice.coefficients["estimate"]["length"] < -0.01
    assert "do not avoid free-flow time" in choice.notes[0]


ROUND_TOWN = [f"{x}_0" for x in range(7)] + [f"6_{y}" for y in range(1, 7)] + [f"{5 - x}_6" for x in range(6)]


@pytest.mark.parametrize("tour", [LAP * 20, [*ROUND_TOWN, "0_5", "0_4", "0_3", "0_2", "0_1"]])
def test_a_tour_is_left_out_of_the_fit_and_counted(town, tour):
    roads, cars, clean = town
    model = model_of(roads, [*cars, tour])
    choice = hon.fit_route_choice(model)
    assert choice.coefficients["estimate"].to_dict() == pytest.approx(clean.to_dict())
    assert "1 of 301 trips" in choice.notes[0]
    assert (model.num_trips, hon.flows(choice, choice).trips) == (301, 301)


def test_tours_stream_merge_and_save_past_the_sample(town, monkeypatch, tmp_path):
    monkeypatch.setattr(route_sample, "MAX_VISITS", 600)
    roads, cars, clean = town
    halves = [model_of(roads, [*part, LAP * 20, LAP[::-1] * 5]) for part in (cars[:100], cars[100:])]
    halves[0].merge(halves[1]).save(tmp_path / "model.hon")
    model = hon.load(tmp_path / "model.hon")
    assert not fitted(model).tallies.sample.whole
    choice = hon.fit_route_choice(model)
    assert choice.coefficients["estimate"].to_dict() == pytest.approx(clean.to_dict())
    assert "4 of 304 trips" in choice.notes[0]


def test_where_room_runs_out_the_trips_that_loop_most_are_kept(monkeypatch):
    monkeypatch.setattr(tours, "MAX_VISITS", 30)
    trips = [list("ab" * 3), list("cd" * 4), list("ab" * 10), list("abc")]
    parts = [hon.fit(hon.Paths.from_sequences(part)) for part in (trips, trips[:2], trips[2:])]
    for model in (parts[0], parts[1].merge(parts[2])):
        assert sorted(fitted(model).tallies.tours.routes.lengths) == [8, 20]


def test_returns_agree_with_sets():
    rng = np.random.default_rng(0)
    for nodes in (5, 2**22, 2**30):
        trips = [nodes - 1 - rng.integers(0, 5, size) for size in rng.integers(1, 9, 20_000)]
        found = tours.returns(np.concatenate(trips), np.array(list(map(len, trips))))
        assert found.tolist() == [len(trip) - len(set(trip.tolist())) for trip in trips]


def test_tours_over_links_are_left_out_too(town):
    roads, cars, _ = town
    table = pd.DataFrame({"links": [[f"{a}>{b}" for a, b in pairwise(trip)] for trip in [*cars, LAP * 20]]})
    for level in ("links", "nodes"):
        dirty, clean = (
            hon.fit(hon.read_paths(one, network=roads, level=level), max_order=2) for one in (table, table[:-1])
        )
        assert estimates(dirty).to_dict() == pytest.approx(estimates(clean).to_dict())


def test_trips_that_all_tour_are_still_fitted(town):
    assert "Nearly all trips are tours" in hon.fit_route_choice(model_of(town[0], [LAP * 3] * 5)).notes[0]


def test_trips_that_never_arrived_do_not_make_links_look_good(town, tmp_path):
    roads, cars, clean = town
    cut = [car[: len(car) // 2 + 1] for car in cars_on(roads, 150, seed=1)]
    model_of(roads, cars + cut, attributes={"arrived": [True] * 300 + [False] * 150}).save(tmp_path / "model.hon")
    choice = hon.fit_route_choice(hon.load(tmp_path / "model.hon"))
    assert choice.converged
    assert choice.coefficients["estimate"]["time"] == pytest.approx(clean["time"], rel=0.1)
    assert hon.flows(choice, choice).trips == 300


@pytest.mark.parametrize(
    "values",
    [{"free_flow_time": value} for value in (np.nan, 99999, np.inf)]
    + [{"length": np.nan}, {"length": 1e6}, {"length": 99999, "free_flow_time": 99999}],
)
def test_one_link_with_no_time_or_length_gets_a_stand_in(town, values, tmp_path):
    roads, cars, clean = town
    broken, link = model_of(roads, cars).network, ">".join(cars[0][:2])
    for column, value in values.items():
        broken.links.loc[broken.links["id"] == link, column] = value
    model = model_of(broken, cars)
    hon.fit_route_choice(model).save(tmp_path / "choice.hon")
    choice = hon.load(tmp_path / "choice.hon")
    assert choice.coefficients["estimate"]["time"] == pytest.approx(clean["time"], rel=0.05)
    assert link in choice.notes[0]
    assert time_weight(model, broken.links["free_flow_time"].to_numpy()) == pytest.approx(TIME, rel=0.25)
    same = hon.flows(choice, model, scenario=model.network)
    hours = hon.flows(model_of(roads, cars), model).totals["after"]
    assert same.by_link["change"].abs().max() < 1e-9
    assert same.totals["after"].tolist() == pytest.approx(hours.tolist(), rel=0.02)


def test_a_huge_time_blocks_a_link_that_no_trip_took_or_that_a_scenario_changes(town):
    roads, cars, _ = town
    blocked = model_of(roads, cars).network
    blocked.links.loc[blocked.links["id"] == "3_3>3_4", "free_flow_time"] = 99999
    model = model_of(blocked, cars_on(blocked, 300))
    assert estimates(model)["time"] == pytest.approx(TIME, rel=0.25)
    assert hon.flows(model, model).by_link["volume"]["3_3>3_4"] < 1e-9
    assert hon.flows(model_of(roads, cars), model, scenario=blocked).by_link["volume"]["3_3>3_4"] < 1e-9


def test_a_ferry_is_no_placeholder():
    links = {"free_flow_time": [10] * 20 + [3000], "length": [100] * 20 + [9000]}
    chain = " ".join(a + b for a, b in pairwise("abcdefghijklmnopqrstuv"))
    assert not hon.fit_route_choice(fit("tuv", network=network(chain, **links))).notes


def test_one_node_with_no_place_does_not_cost_the_turns(town):
    roads = model_of(*town[:2]).network
    roads.nodes.loc["3_3", ["x", "y"]] = np.nan
    assert "left_turn" in estimates(model_of(roads, town[1]))


@pytest.mark.parametrize("factors", [np.ones(300), np.random.default_rng(0).uniform(1, 3, 300)])
def test_expansion_factors_give_the_same_answer_at_any_scale(town, factors):
    roads, cars, clean = town
    first, *others = (
        hon.fit_route_choice(model_of(roads, cars, weights=factors * scale)) for scale in (1, 1e-3, 37.5, 1e9)
    )
    assert first.coefficients["estimate"]["time"] == pytest.approx(clean["time"], rel=0.1)
    for other in others:
        pd.testing.assert_frame_equal(other.coefficients, first.coefficients, rtol=1e-3)
        assert other.effects["effect"].tolist() == pytest.approx(first.effects["effect"].tolist(), abs=1e-3)


def test_counts_stay_counts(town):
    roads, cars, _ = town
    counts = np.random.default_rng(0).geometric(0.3, 300)
    listed = model_of(roads, [car for car, count in zip(cars, counts, strict=True) for _ in range(count)])
    choices = [hon.fit_route_choice(model) for model in (listed, model_of(roads, cars, weights=counts))]
    pd.testing.assert_frame_equal(choices[0].coefficients, choices[1].coefficients)
    assert not choices[1].notes


def test_intervals_cover_where_people_repeat_their_trip():
    roads, scores = town_of(4), []
    cars = cars_on(roads, 60 * 20, time=TIME)
    for people in (cars[first : first + 60] for first in range(0, len(cars), 60)):
        model = model_of(roads, people * 10, attributes={"person": list(range(60)) * 10})
        table = hon.fit_route_choice(model, features=["time"], effects=False).coefficients
        scores.append((table["estimate"]["time"] - TIME) / table["std_error"]["time"])
    assert np.mean(np.abs(scores) < 1.96) >= 0.9
    assert 0.6 < np.std(scores) < 1.4


def test_a_repeated_trip_says_no_more_than_one(town):
    roads, cars, _ = town
    once = hon.fit_route_choice(model_of(roads, cars)).coefficients.loc["time"]
    for trips, weights in ((cars * 10, None), (cars + cars[:1], [10] * 300 + [1])):
        persons = {"person": np.arange(len(trips)) % 300}
        choice = hon.fit_route_choice(model_of(roads, trips, weights=weights, attributes=persons))
        assert choice.coefficients.loc["time"].tolist() == pytest.approx(once.tolist(), rel=0.15)


def test_a_person_who_chooses_anew_each_day_is_many_observations():
    roads, days = network("sa at sb bt", free_flow_time=[1, 1, 1, 2]), np.random.default_rng(0).random(2000) < 0.9
    trips = [list("sat" if quick else "sbt") for quick in days]
    plain, named = (
        hon.fit_route_choice(model_of(roads, trips, attributes=persons), features=["time"], effects=False).coefficients
        for persons in (None, {"person": np.arange(2000) // 10})
    )
    assert named.loc["time"].tolist() == pytest.approx(plain.loc["time"].tolist(), rel=0.2)


@pytest.mark.parametrize("effects", [True, False])
def test_a_car_park_that_no_trip_entered_does_not_hold_the_coefficients_back(town, effects):
    roads, cars, _ = town
    park = grid(4)
    inner = park.links.assign(source="p" + park.links["source"], target="p" + park.links["target"])
    gates = pd.DataFrame({"source": ["0_0", "p0_0"], "target": ["p0_0", "0_0"], "length": 600, "free_flow_time": 150})
    links = pd.concat([roads.links, inner.assign(length=5.0, free_flow_time=0.5), gates]).drop(columns="id")
    nodes = pd.concat([roads.nodes, (park.nodes[["x", "y"]] / 200 - 600).rename("p{}".format).assign(through=True)])
    choice = hon.fit_route_choice(model_of(hon.Network(links, nodes, units=roads.units), cars), effects=effects)
    clean = hon.fit_route_choice(model_of(roads, cars), effects=effects)
    assert (choice.converged, choice.notes) == (True, ())
    others = hon.Paths.from_sequences(cars_on(roads, 100, seed=1))
    assert choice.log_likelihood(others) == pytest.approx(clean.log_likelihood(others), rel=0.02)
    assert hon.flows(choice, others).nodes.filter(like="p").sum() < 0.01


def named_town():
    """Junctions lie off the grid, streets change their names here and there, and a third are main roads."""
    roads, rng = town_of(), np.random.default_rng(0)
    roads.nodes[["x", "y"]] += rng.uniform(-350, 350, (len(roads.nodes), 2))
    roads.links["name"] = rng.choice(["High Street", "Mill Lane", None], len(roads.links))
    roads.links["road_class"] = rng.choice(["primary", "residential", "residential"], len(roads.links))
    return roads


@pytest.mark.parametrize("taste", [0.0, -0.8])
def test_sharp_turns_and_changes_of_road_deter_only_if_the_trips_say_so(taste):
    roads, fine = named_town(), ["sharpness", "class_change", "street_change"]
    cars = cars_on(roads, 600, time=TIME, u_turn=U_TURN, left_turn=-1, right_turn=-0.5, **dict.fromkeys(fine, taste))
    found = hon.fit_route_choice(model_of(roads, cars)).coefficients
    assert found["estimate"][fine].tolist() == pytest.approx([taste] * 3, abs=0.3)
    assert found["estimate"][["left_turn", "right_turn"]].tolist() == pytest.approx([-1, -0.5], abs=0.3)


def test_a_grid_with_one_name_for_each_link_gets_no_features_that_say_nothing(town):
    roads, cars, clean = town
    named = hon.Network(roads.links.assign(name=roads.links["id"]), roads.nodes, units=roads.units)
    assert list(estimates(model_of(named, cars)).index) == list(clean.index)
    assert "sharpness" not in clean


def test_a_scenario_without_names_changes_none():
    roads = named_town()
    choice = hon.RouteChoice.from_coefficients(roads, {"time": TIME, "street_change": -2})
    plain = hon.Network(roads.links.drop(columns="name")[::-1], roads.nodes, units=roads.units)
    trips = pd.DataFrame({"origin": ["0_0"], "destination": ["6_6"], "trips": [100]})
    assert hon.flows(choice, trips, scenario=plain).link_change.abs().max() < 1e-9


def test_parallel_links_that_trips_cannot_tell_apart_weigh_as_one_whatever_their_names():
    roads = network("sa ab ab2 bt ac ct", free_flow_time=[1, 1, 1.5, 1, 1, 1], name=list("xxyxzz"))
    model = fit("sabt×700 sact×300", network=roads)
    choice = hon.fit_route_choice(model, features=["street_change"], effects=False)
    assert hon.flows(choice, model).nodes["b"] == pytest.approx(700)
