import math
import random
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.model import storage_file
from hon_gpu.routing.choice.observed import trip_modes
from tests.helpers import fit, trips
from tests.routing import towns
from tests.routing.choice.reference import drawn_trips, grid, link_volumes, route_probabilities
from tests.routing.towns import demand, network, stated

CASES = Path(__file__).parents[1] / "cases"


def spelt(choice, origin="s", destination="t"):
    return {"".join(route): share for route, share in choice.routes(origin, destination, top=20).values}


def with_turns_but(roads, *banned):
    ids = roads.links["id"]
    turns = [(one, other) for one in ids for other in ids if one[1] == other[0] and (one, other) not in banned]
    roads.turns = pd.DataFrame(turns, columns=["from_link", "to_link"])
    return roads


@pytest.fixture(scope="module")
def fitted_grid():
    roads = grid(3)
    paths = drawn_trips(stated(roads, -1.5, u_turn=-2), roads.node_ids, 30, 20)
    return roads, paths, hon.fit_route_choice(hon.fit(paths, network=roads), order=4, features=["time", "u_turn"])


@pytest.mark.parametrize("seed", range(6))
def test_routes_volumes_and_likelihoods_agree_with_enumeration(seed):
    rng, names = random.Random(seed), "abcdefgh"
    links = [u + v for i, u in enumerate(names) for v in names[i + 1 : i + 4]]
    roads = network(" ".join(links), free_flow_time=[rng.uniform(0.5, 2) for _ in links])
    every = list(spelt(stated(roads), "a", "h"))
    banned = [
        tuple(route[start : start + size])
        for route, start, size in zip(rng.sample(every, 3), (0, 0, 1), (4, 5, 4), strict=True)
    ]
    banned = [run for run in banned if len(run) > 3]
    roads.banned = pd.DataFrame({"links": [tuple(map("".join, pairwise(run))) for run in banned]})
    paths = hon.random_walks(stated(roads), count=200, origin="a", destination="h", seed=seed)
    choice = hon.fit_route_choice(hon.fit(paths, network=roads), order=rng.randint(1, 5), features=["time", "step"])

    expected = route_probabilities(choice, roads, "a", "h", 8, banned)
    listed = choice.routes("a", "h", top=1000)
    assert dict(listed.values) == pytest.approx(expected)
    assert listed["probability"].round(8).is_monotonic_decreasing
    assert choice.log_likelihood(paths) == pytest.approx(sum(math.log(expected[trip]) for trip in paths))
    volumes = hon.flows(choice, demand(("a", "h", 1))).links
    assert volumes[volumes > 0].to_dict() == pytest.approx(link_volumes(expected))


def test_routes_may_loop_and_pass_their_destination(fitted_grid):
    roads, _, choice = fitted_grid
    expected = route_probabilities(choice, roads, "0_0", "1_1", 8)
    listed = dict(choice.routes("0_0", "1_1", top=10).values)
    assert listed == pytest.approx(dict(Counter(expected).most_common(10)), rel=1e-3)
    assert any(route.count("1_1") > 1 for route in listed)


def test_volumes_are_conserved(fitted_grid):
    _, paths, choice = fitted_grid
    pairs, links = paths.demand(), hon.flows(choice, paths).links
    gained = links.groupby("target").sum() - links.groupby("source").sum()
    arriving = pairs.groupby("destination")["trips"].sum().sub(pairs.groupby("origin")["trips"].sum(), fill_value=0)
    assert gained.to_dict() == pytest.approx(arriving.to_dict(), abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_parallel_links_add_up_to_one_route_of_nodes(seed):
    town = towns.random_town(seed)
    weights, by_nodes = towns.routes(town, "a", "g"), Counter()
    for route, weight in weights.items():
        by_nodes["a" + "".join(link[1] for link in route)] += weight / sum(weights.values())
    assert {"".join(route): p for route, p in stated(town).routes("a", "g", top=99).values} == pytest.approx(by_nodes)


def test_a_parallel_link_does_not_bias_a_fit_on_nodes():
    roads = network("sa sa2 at sb bt", free_flow_time=[1, 1.5, 1, 1, 2])
    choice = hon.fit_route_choice(fit("sat×9 sbt", network=roads), features=["time"], effects=False)
    assert spelt(choice) == pytest.approx({"sat": 0.9, "sbt": 0.1})
    volume = hon.flows(choice, demand(("s", "t", 100))).by_link["volume"]
    assert volume[["sa", "sa2"]].tolist() == pytest.approx([67.5, 22.5])


def test_a_grid_of_ties_gives_its_routes_at_once():
    roads = grid(15)
    listed = hon.RouteChoice.from_coefficients(roads, {"step": -30}).routes("0_0", "14_14")
    assert listed["probability"].tolist() == pytest.approx([1 / math.comb(28, 14)] * 3)


def test_no_route_passes_a_zone_or_uses_another_mode():
    roads = network("sa at sb bt sz zt", free_flow_time=1, modes=["car", "car", "bike", "bike,car", "car", "car"])
    roads.nodes.loc["z", "through"] = False
    choice = hon.fit_route_choice(fit("sat×5", network=roads))
    assert spelt(choice) == spelt(stated(roads)) == {"sat": 1}
    assert spelt(choice, "s", "z") == {"sz": 1}
    assert choice.routes("t", "s").empty
    assert choice.log_likelihood(trips("sat sbt")) == choice.log_likelihood(trips("sat qt")) == -np.inf


def test_modes_are_stated_or_else_inferred():
    roads = network("sa at sb bt", free_flow_time=1, modes=["car,bike", "car,bike", "bike", "bike"])
    cycling = hon.Paths.from_sequences([["s", "a", "t"]], attributes={"mode": ["bicycle"]})
    assert trip_modes(fit("sat", network=roads)) == {"car"}
    assert trip_modes(fit("sat sbt", network=roads)) == {"bike"}
    assert set(spelt(hon.fit_route_choice(hon.fit(cycling, network=roads)))) == {"sat", "sbt"}
    slip = hon.fit_route_choice(fit("sat×99 sbt", network=roads))
    assert "links that are closed to their mode, so routes may too: 2 of them" in slip.notes[0]
    assert set(spelt(slip)) == {"sat", "sbt"}


@pytest.mark.parametrize("name", ["banned_turn", "railway"])
def test_a_detour_in_sumo_keeps_to_what_cars_may_do(name):
    roads = hon.read_network(CASES / f"{name}.net.xml")
    paths = hon.read_paths(CASES / "one_car.rou.xml", network=roads, level="links")
    (trip,) = paths
    drawn = hon.random_walks(hon.fit(paths), count=50, closed=["BC"], origin=trip[0], destination=trip[-1])
    assert all(detour[1:3] == ("BR", "RC") for detour in drawn)


def test_a_banned_turn_that_trips_take_is_allowed_and_said(caplog):
    roads = with_turns_but(network("sa at sb bt sc ct", free_flow_time=1), ("sb", "bt"), ("sc", "ct"))
    choice = hon.fit_route_choice(fit("sat×9 sbt×2", network=roads))
    assert set(spelt(choice)) == {"sat", "sbt"}
    assert "turns that the network bans, so routes may too: 1 of them, taken 2 times, such as sb → bt" in caplog.text
    roads.links.loc[0, "free_flow_time"] = 2
    assert hon.flows(choice, demand(("s", "t", 1)), scenario=roads).nodes["b"] > 0


def test_bans_that_strand_a_trip_are_lifted_where_the_counts_cannot_name_them():
    roads = with_turns_but(network("sa at", free_flow_time=1), ("sa", "at"))
    choice = hon.fit_route_choice(fit("sat×3", 1, network=roads))
    assert spelt(choice) == {"sat": 1}
    assert "3 trips break a ban" in choice.notes[0]
    roads = network("sa ab bt", free_flow_time=1)
    roads.banned = pd.DataFrame({"links": [("sa", "ab", "bt")]})
    for order, said in [(2, "break a ban"), (3, "runs of links that the network bans")]:
        choice = hon.fit_route_choice(fit("sabt×3", order, network=roads))
        assert (spelt(choice), said in choice.notes[0]) == ({"sabt": 1}, True)


def test_effects_carry_over_to_a_scenario_by_link(fitted_grid):
    roads, paths, choice = fitted_grid
    shuffled = roads.copy()
    shuffled.links = roads.links.iloc[::-1]
    assert hon.flows(choice, paths, scenario=shuffled).link_change.abs().max() < 1e-9


@pytest.mark.parametrize(
    ("coefficients", "message"),
    [
        ({"time": -0.01}, "diverges"),
        ({"time": math.nan}, "'time' must be a finite number"),
        ({"speed": -1}, "no feature 'speed'"),
        ({"kind": -1}, "'kind=main'"),
        ({}, "must be a dict"),
    ],
)
def test_stated_coefficients_are_checked(coefficients, message):
    roads = grid(3)
    roads.links["kind"] = "main"
    with pytest.raises(hon.InputError, match=message):
        hon.RouteChoice.from_coefficients(roads, coefficients)


def test_a_saved_choice_is_the_same(fitted_grid, tmp_path):
    roads, paths, choice = fitted_grid
    for one in (choice, stated(roads, -2, left_turn=-1)):
        one.save(tmp_path / "choice.hon")
        loaded = hon.load(tmp_path / "choice.hon")
        assert repr(loaded) == repr(one)
        pd.testing.assert_frame_equal(loaded.coefficients, one.coefficients)
        pd.testing.assert_frame_equal(loaded.effects, one.effects)
        assert loaded.log_likelihood(paths) == one.log_likelihood(paths)
        assert hon.flows(loaded, paths).links.equals(hon.flows(one, paths).links)


@pytest.mark.parametrize("name", ["known_as", "coefficients", "errors", "windows", "effects", "journeys.origin"])
def test_a_damaged_choice_is_refused(fitted_grid, tmp_path, name):
    fitted_grid[2].save(tmp_path / "choice.hon")
    header, arrays = storage_file.read_file(tmp_path / "choice.hon")
    storage_file.write_file(tmp_path / "choice.hon", header, {**arrays, name: arrays[name][:-1]})
    with pytest.raises(hon.InputError, match="is damaged"):
        hon.load(tmp_path / "choice.hon")


def test_drawn_routes_have_their_probabilities_and_avoid_what_is_closed(fitted_grid):
    _, paths, choice = fitted_grid
    drawn = Counter(hon.random_walks(choice, count=10_000, origin="0_0", destination="2_2"))
    for route, probability in choice.routes("0_0", "2_2", top=5).values:
        assert drawn[route] / 10_000 == pytest.approx(probability, abs=0.02)
    detours = hon.random_walks(choice, count=300, closed_nodes=["1_1"])
    assert "1_1" not in detours.node_ids
    assert {(trip[0], trip[-1]) for trip in detours} <= {(trip[0], trip[-1]) for trip in paths}
    with pytest.raises(hon.InputError, match="no route from '0_0' to '2_2' that avoids what is closed"):
        hon.random_walks(choice, origin="0_0", destination="2_2", closed_nodes=["0_1", "1_0"])


def test_a_model_with_a_network_walks_by_its_route_choice():
    model = fit("sat×9", network=network("sa at sb bt xb", free_flow_time=[1, 1, 1, 2, 1]))
    assert set(hon.random_walks(model, destination="t", closed=["sa"])) == {tuple("sbt")}
    assert set(hon.random_walks(model, destination="b")) == {tuple("sb")}
    assert set(hon.random_walks(model, destination="t", discount=0.5)) == {tuple("sat")}
    with pytest.raises(hon.InputError, match="give origin and destination"):
        hon.random_walks(stated(model.network), destination="t")


def test_a_known_destination_is_predicted_by_the_route_choice(fitted_grid):
    roads, paths, _ = fitted_grid
    model = hon.fit(paths, network=roads)
    routes, onward = hon.fit_route_choice(model).routes("0_0", "2_2", top=3000), Counter()
    for route, probability in routes[routes["route"].str[1] == "0_1"].values:
        onward[route[2]] += probability
    listed = hon.predict(model, [["0_0", "0_1"], ["0_0"]], destinations=["2_2", None], top=9)
    expected = {node: share / onward.total() for node, share in onward.items()}
    assert dict(listed.query("history == 0")[["node", "probability"]].values) == pytest.approx(expected, abs=1e-4)
    plain = hon.predict(model, [["0_0"]], top=9)
    assert listed.query("history == 1")["probability"].tolist() == plain["probability"].tolist()

    trip, loss = ["0_0", "0_1", "1_1", "2_1", "2_2"], 0
    for size in range(1, 5):
        tables = (hon.predict(model, [trip[:size]], destinations=[end], top=9) for end in ("2_2", None))
        guided, plain = (table.set_index("node")["probability"][trip[size]] for table in tables)
        loss -= math.log(0.99 * guided + 0.01 * plain) / 4
    assert hon.score(model, hon.Paths.from_sequences([trip]), known_destination=True).loss == pytest.approx(loss)
