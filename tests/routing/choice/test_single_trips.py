"""A trip's surprise, its destination while it is on its way, and its routes from there on."""

import math

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.analytics.score_trips import oddest_trips
from hon_gpu.routing.choice.route_choice import facts_of
from tests.helpers import fit, trips
from tests.routing.choice.reference import drawn_trips, grid, route_probabilities
from tests.routing.towns import network, stated


def three_ways():
    return network("sa at sb bt sc ct", {"time": "s"}, free_flow_time=[1, 1, 1, 2, 1, 2])


@pytest.fixture(scope="module")
def town():
    roads = grid(3)
    paths = drawn_trips(stated(roads, time=-1.5, u_turn=-3), roads.node_ids, 30, 10)
    model = hon.fit(paths, max_order=3, network=roads)
    return roads, paths, model, hon.fit_route_choice(model, features=["time", "u_turn"])


def test_the_surprise_of_three_routes(device):
    choice = hon.fit_route_choice(
        fit("sat×9 sbt", network=three_ways(), device=device), features=["time"], effects=False
    )
    scores = hon.score_trips(choice, trips("sat×5 sbt×0 sct s sabt sxt xat sat").to(device))
    expected = [0.105361, 2.995732, 2.995732, 0, math.inf, math.inf, math.inf, 0.105361]
    assert scores["surprise"].tolist() == pytest.approx(expected, abs=1e-6)
    assert scores["expected_duration"][:3].tolist() == [2, 3, 3]
    assert scores["duration"].isna().all()


def test_surprises_add_up_to_the_likelihood_of_each_trip(town):
    _, paths, model, choice = town
    surprise = hon.score_trips(choice, paths)["surprise"]
    assert surprise[::37].tolist() == pytest.approx(
        [-choice.log_likelihood(paths[[row]]) for row in surprise.index[::37]]
    )
    assert hon.score_trips(model, paths)["surprise"].sum() == pytest.approx(
        -hon.fit_route_choice(model).log_likelihood(paths)
    )


def test_without_a_network_the_surprise_is_the_loss_of_the_steps():
    model, test = fit("sat×18 sbt sct"), trips("sat sbt×2 s sabt")
    surprise = hon.score_trips(model, test)["surprise"]
    judged = hon.score(model, test, known_destination=True)
    assert surprise @ test.weights.numpy() == pytest.approx(judged.loss * judged.steps)
    assert surprise[2] == 0 < surprise[0] < surprise[1] < surprise[3] < math.inf


def test_the_oddest_trips_come_with_their_likeliest_route():
    found = oddest_trips(stated(three_ways()), trips("sat sbt sct×0 sbt sxt tx"), top=3)
    assert found["route"].to_dict() == {4: tuple("sxt"), 5: tuple("tx"), 1: tuple("sbt")}
    assert found["likeliest"].tolist() == [tuple("sat"), None, tuple("sat")]
    assert found["likeliest_surprise"][1] == pytest.approx(found["surprise"][1] - 1)
    assert oddest_trips(fit("sat×9 sbt"), trips("sat sbt"), top=1)[["route", "likeliest"]].values.tolist() == [
        [tuple("sbt"), None]
    ]


@pytest.mark.parametrize("history", [["0_0"], ["0_0", "0_1"], ["0_0", "1_0", "1_1", "0_1"], ["1_2", "2_2"]])
def test_routes_go_on_from_a_history(town, history):
    roads, _, _, choice = town
    whole = route_probabilities(choice, roads, history[0], "2_2", 9)
    onward = {route: share for route, share in whole.items() if list(route[: len(history)]) == history}
    found = choice.routes(history, "2_2", top=2)
    assert found["route"].tolist() == sorted(onward, key=onward.get, reverse=True)[:2]
    assert found["probability"].tolist() == pytest.approx(
        [onward[r] / sum(onward.values()) for r in found["route"]], rel=0.01
    )


def test_routes_over_links_go_on_too():
    choice = hon.RouteChoice.from_coefficients(
        network("xs sa at sb bt ty", free_flow_time=1), {"time": -1}, level="links"
    )
    assert choice.routes(("xs", "sb"), "ty").values.tolist() == [[("xs", "sb", "bt", "ty"), 1]]
    assert choice.routes(["xs"], "ty").equals(choice.routes("xs", "ty"))


def test_too_many_routes_and_bad_histories_are_refused(town):
    with pytest.raises(hon.LimitError, match="at most 10,000"):
        town[3].routes("0_0", "2_2", top=10**9)
    with pytest.raises(hon.LimitError, match="lower top"):
        stated(network("ab ba", free_flow_time=1)).routes("a", "b", top=10_000)
    for history, message in (([], "history is empty"), (["0_0", "x"], "no node 'x'")):
        with pytest.raises(hon.InputError, match=message):
            town[3].routes(history, "2_2")


def test_destinations_follow_bayes_rule(town):
    roads, paths, _, choice = town
    history, ends = ["0_0", "0_1", "1_1"], pd.DataFrame([(trip[0], trip[-1]) for trip in paths], columns=["o", "d"])
    every, own = (
        rows["d"].value_counts().reindex(roads.node_ids, fill_value=0) for rows in (ends, ends[ends["o"] == "0_0"])
    )
    joint = own + 50 * (every + 0.5) / (every + 0.5).sum()
    for end in roads.node_ids:
        routes = choice.routes("0_0", end, top=300)
        joint[end] *= sum(share for route, share in routes.values if list(route[:3]) == history)
    found = hon.destinations(choice, [history], top=99).set_index("node")["probability"]
    assert found.to_dict() == pytest.approx((joint / joint.sum()).to_dict(), abs=1e-3)
    assert found.is_monotonic_decreasing


def test_a_first_step_turns_priors_of_six_to_four_into_nine_to_one():
    roads = network("sa sb ax bx ay by", free_flow_time=[1, 1, 1, 1 + math.log(9), 1 + math.log(17 / 3), 1])
    model = fit("sax×540000 sbx×60000 say×60000 sby×340000", network=roads)
    found = hon.destinations(model, [["s"], ["s", "a"]], top=1)
    assert found.values.tolist() == [
        [0, 1, "x", pytest.approx(0.6, abs=1e-3)],
        [1, 1, "x", pytest.approx(0.9, abs=1e-3)],
    ]


def test_sums_between_agree_whichever_way_they_are_solved(town):
    sums, size = facts_of(town[3]).sums(), facts_of(town[3]).routes.graph.size
    for origins, ends in ((np.arange(size), np.arange(5, 40)), (np.arange(5, 40), np.arange(size))):
        pairs = sums.log_sums(np.repeat(origins, len(ends)), np.tile(ends, len(origins)))
        assert sums.between(origins, ends).ravel() == pytest.approx(pairs)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_destinations_need_no_network(order, device, caplog):
    model = fit("acmd×400 bcme×600 cm", order, device=device)
    histories = [["a", "c", "m"], ["a", "x"], ["x", "b", "c"], ["b", "x", "m"], ["d"]]
    found = hon.destinations(model, histories, top=9)
    assert found.groupby("history")["probability"].sum().to_dict() == pytest.approx(dict.fromkeys([0, 2, 3, 4], 1))
    assert found[found["rank"] == 1]["node"].tolist()[:2] == list("de")
    assert "not in the model ('x')" in caplog.text


def test_destinations_do_not_depend_on_the_scale_of_the_weights(town, tmp_path):
    roads, paths, _, _ = town
    for given in (roads, None):
        one, other = (
            hon.fit(hon.Paths.from_sequences(paths, weights=[scale] * len(paths)), max_order=2, network=given)
            for scale in (1, 1e-4)
        )
        (hon.fit_route_choice(other) if given else other).save(tmp_path / "saved.hon")
        found = (hon.destinations(source, [["0_0", "0_1"]]) for source in (one, hon.load(tmp_path / "saved.hon")))
        pd.testing.assert_frame_equal(*found)


def test_no_histories_give_no_rows(town):
    for source in (town[2], fit("abc")):
        with_none = hon.destinations(source, [])
        assert (len(with_none), list(with_none)) == (0, ["history", "rank", "node", "probability"])
