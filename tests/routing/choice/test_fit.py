from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.model.multi_order import with_network
from hon_gpu.routing.choice import ascent, memory
from hon_gpu.routing.choice import fit as fitting
from hon_gpu.routing.choice.route_choice import facts_of
from tests.helpers import fit, trips
from tests.routing.choice.reference import drawn_trips, grid
from tests.routing.towns import demand, network

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
TRUE = {"time": -1.2, "step": -0.4, "u_turn": -2.0, "left_turn": -0.7}


def two_ways(**columns):
    return network("sa at sb bt", **{"free_flow_time": [1, 1, 1, 2], **columns})


def probabilities(choice, origin="s", destination="t", top=9):
    return {"".join(route): share for route, share in choice.routes(origin, destination, top=top).values}


@pytest.fixture(scope="module")
def town():
    roads = grid(4)
    return roads, drawn_trips(hon.RouteChoice.from_coefficients(roads, TRUE), roads.node_ids, 60, 50)


def test_two_routes_give_the_log_odds_and_their_error(device):
    model = fit("sat×9 sbt", network=two_ways(), device=device)
    choice = hon.fit_route_choice(model, features=["time"], effects=False)
    assert choice.coefficients.loc["time"].tolist() == pytest.approx([-np.log(9), (1 / 0.9) ** 0.5], abs=1e-7)
    assert (choice.converged, choice.order, len(choice.effects), choice.notes) == (True, 0, 0, ())
    assert choice.log_likelihood(trips("sat×9 sbt")) == pytest.approx(9 * np.log(0.9) + np.log(0.1))
    assert choice.coefficients.attrs["device"] == str(device)


def test_an_unused_route_counts():
    roads = network("sa at sb bt sc ct", free_flow_time=[1, 1, 1, 2, 1, 2])
    choice = hon.fit_route_choice(fit("sat×9 sbt", network=roads), features=["time"], effects=False)
    assert choice.coefficients["estimate"]["time"] == pytest.approx(-np.log(18), abs=1e-7)
    assert probabilities(choice) == pytest.approx({"sat": 0.9, "sbt": 0.05, "sct": 0.05})
    closed = hon.flows(choice, demand(("s", "t", 100)), closed=["sa"])
    assert closed.nodes[["a", "b", "c"]].tolist() == pytest.approx([0, 50, 50])
    roads.links.loc[0, "free_flow_time"] = 2
    slower = hon.flows(choice, demand(("s", "t", 100)), scenario=roads)
    assert slower.nodes[["a", "b", "c"]].tolist() == pytest.approx([100 / 3] * 3)


def test_memory_keeps_two_streams_apart():
    model = fit("sacdt×5000 sbcet×5000", network=network("sa sb ac bc cd ce dt et", free_flow_time=1))
    assert list(probabilities(hon.fit_route_choice(model, order=1)).values()) == pytest.approx([0.25] * 4)
    second = probabilities(hon.fit_route_choice(model, order=2))
    assert min(second["sacdt"], second["sbcet"]) > 0.45


def test_the_default_remembers_longer_windows_while_they_are_few(monkeypatch):
    model = fit("sacmdt×900 sbcmet×900", 4, network=network("sa sb ac bc cm md me dt et", free_flow_time=1))
    choice = hon.fit_route_choice(model)
    assert (choice.order, probabilities(choice)["sacmdt"] > 0.45) == (4, True)
    monkeypatch.setattr(memory, "FEW_CONTEXTS", 2)
    choice = hon.fit_route_choice(model)
    assert (choice.order, probabilities(choice)["sacmdt"]) == (2, pytest.approx(0.25))


def test_where_routes_are_uncertain_the_default_keeps_the_contexts_that_say_most(monkeypatch, town):
    for name, value in {"FEW_CONTEXTS": 2, "MOST_CONTEXTS": 30, "UNCERTAIN": 0}.items():
        monkeypatch.setattr(memory, name, value)
    choice = hon.fit_route_choice(hon.fit(town[1], network=town[0]))
    assert 20 < len(facts_of(choice).routes.graph.last) - len(town[0].links) <= 30


@pytest.mark.parametrize("effects", [False, True])
def test_known_coefficients_are_recovered_within_their_errors(town, effects):
    choice = hon.fit_route_choice(hon.fit(town[1], max_order=2, network=town[0]), features=TRUE.keys(), effects=effects)
    estimate, error = choice.coefficients.T.values
    assert choice.converged
    assert (np.abs(estimate - list(TRUE.values())) < 3 * error).all()
    assert error[0] < (0.2 if effects else 0.06)


def test_the_gradient_and_the_errors_agree_with_differences(town):
    choice = hon.fit_route_choice(hon.fit(town[1], max_order=1, network=town[0]), features=["time", "step"])
    posterior, mode = facts_of(choice).find_errors.args
    units = 1e-5 * np.eye(len(mode.parameters))
    away = mode.parameters + np.random.default_rng(0).normal(0, 0.05, len(units))
    slopes = [(posterior.at(away + unit).value - posterior.at(away - unit).value) / 2e-5 for unit in units]
    assert posterior.at(away).gradient == pytest.approx(slopes, abs=1e-3)
    hessian = [(mode.gradient - posterior.at(mode.parameters + unit).gradient) / 1e-5 for unit in units]
    errors = np.linalg.inv(hessian).diagonal()[:2] ** 0.5 / posterior.scale
    assert choice.coefficients["std_error"].tolist() == pytest.approx(errors, rel=0.01)


def test_the_fit_is_the_same_after_a_merge_and_after_loading(town, tmp_path):
    whole, *halves = (hon.fit(part, max_order=3, network=town[0]) for part in (town[1], *town[1].split()))
    whole.save(tmp_path / "model.hon")
    expected = hon.fit_route_choice(whole).effects
    for model in (halves[0].merge(halves[1]), hon.load(tmp_path / "model.hon")):
        pd.testing.assert_frame_equal(hon.fit_route_choice(model).effects, expected)


def test_trips_that_came_as_links_are_fitted_on_their_first_and_last_link(town):
    roads = town[0]
    truth = hon.RouteChoice.from_coefficients(roads, TRUE, level="links")
    table = pd.DataFrame({"links": [*map(list, drawn_trips(truth, roads.links["id"], 40, 30)), ["0_0>0_1"]]})
    read = [hon.read_paths(table, network=roads, level=level) for level in ("nodes", "links")]
    choices = [hon.fit_route_choice(hon.fit(paths), features=list(TRUE), effects=False) for paths in read]
    estimate, error = choices[0].coefficients.T.values
    assert (np.abs(estimate - list(TRUE.values())) < 3 * error).all()
    assert choices[1].coefficients["estimate"].tolist() == pytest.approx(estimate, abs=1e-6)
    assert choices[0].log_likelihood(read[0]) == pytest.approx(choices[1].log_likelihood(read[1]))


def test_a_fit_that_does_not_converge_says_so(monkeypatch, caplog, town):
    monkeypatch.setattr(ascent, "MOST_STEPS", 2)
    choice = hon.fit_route_choice(hon.fit(town[1], max_order=2, network=town[0]))
    assert not choice.converged
    assert "did not converge" in caplog.text
    assert "NOT converged" in repr(choice)


def test_a_remote_cycle_that_would_diverge_does_not_stall_the_fit():
    # Trips like more steps, which would make the cycle of no time between x, y and z gain utility.
    roads = network("st sa ab bt sc ct xy yz zx", free_flow_time=[3, 1, 1, 1, 1, 3, 0, 0, 0])
    choice = hon.fit_route_choice(fit("st×1000 sabt×8000 sct×1000", network=roads), features=["time", "step"])
    assert choice.converged
    assert probabilities(choice) == pytest.approx({"st": 0.1, "sabt": 0.8, "sct": 0.1}, abs=0.01)


def test_the_fit_runs_on_a_cluster(town):
    model = hon.fit(town[1], max_order=2, network=town[0])
    with pytest.importorskip("distributed").Client(processes=False, protocol="tcp", n_workers=1, **LOOPBACK) as client:
        shared = hon.fit_route_choice(model, features=["time"], effects=False, client=client)
    alone = hon.fit_route_choice(model, features=["time"], effects=False)
    pd.testing.assert_frame_equal(shared.coefficients, alone.coefficients)


def test_trips_that_all_take_the_quickest_route_give_a_bounded_coefficient():
    choice = hon.fit_route_choice(fit("sat×50", network=two_ways()), features=["time"], effects=False)
    assert -200 < choice.coefficients["estimate"]["time"] < -10
    assert "no finite optimum" in choice.notes[0]


def test_with_no_choice_to_learn_from_a_detour_still_prefers_the_quicker_way():
    roads = network("xy sa at sb bt", free_flow_time=[1, 1, 1, 1, 2])
    for effects in (True, False):
        shares = probabilities(hon.fit_route_choice(fit("xy×5", network=roads), effects=effects))
        assert shares["sat"] > shares["sbt"] > 0


def test_by_default_features_that_say_nothing_new_are_left_out():
    choice = hon.fit_route_choice(fit("sat×9 sbt", network=two_ways(length=[2, 2, 2, 4])), effects=False)
    assert choice.coefficients["estimate"].to_dict() == pytest.approx({"time": -np.log(9)})


def test_columns_of_numbers_and_of_text_are_features():
    model = fit("sat×9 sbt", network=two_ways(toll=[0, 0, 4, 0], length=1.0, kind=["main", "main", "lane", "main"]))
    assert hon.fit_route_choice(model, features=["kind"]).converged
    toll, kind = (hon.fit_route_choice(model, features=[name], effects=False) for name in ("toll", "kind"))
    assert toll.coefficients["estimate"].to_dict() == pytest.approx({"toll": -np.log(9) / 4})
    assert kind.coefficients["estimate"].to_dict() == pytest.approx({"kind=lane": -np.log(9)})


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (["time", "length"], "'time', 'length' cannot be told apart"),
        (["time", "step"], "'step' adds up to the same on every route"),
        (["time", "slope"], "no feature 'slope'.*'toll'"),
        (["toll"], r"'toll' is missing or NaN for 1 of .*\('s', 'b'\)"),
        (["left_turn"], "'left_turn' is missing.*x and y"),
        (["time", "time"], "'time' is given twice"),
        ("time", "must be a list"),
        ([], "must be a list"),
    ],
)
def test_features_that_cannot_be_used_are_named(features, message):
    model = fit("sat×9 sbt", network=two_ways(length=[2, 2, 2, 4], toll=[0, 0, None, 1]))
    with pytest.raises(hon.InputError, match=message):
        hon.fit_route_choice(model, features=features)


def test_models_that_cannot_have_a_choice_are_refused(town):
    model = fit("sat", network=two_ways())
    lacking = hon.MultiOrderModel(
        replace(fitting.fitted(model), trips=replace(fitting.fitted(model).trips, every_destination=False))
    )
    for wrong, message in [
        (fit("sat"), "needs a network"),
        (hon.from_topology(two_ways(), max_order=2), "from_coefficients"),
        (lacking, "every pair"),
        (with_network(fit("sat st"), two_ways()), r"lacks 1 of the steps.*\('s', 't'\)"),
    ]:
        with pytest.raises(hon.InputError, match=message):
            hon.fit_route_choice(wrong)
        assert fitting.default_choice(wrong) is None
    with pytest.raises(hon.InputError, match="max_order=2"):
        hon.fit_route_choice(fit("sat", 1, network=two_ways()), features=["time", "u_turn"])
    with pytest.raises(hon.InputError, match="add the feature 'step'"):
        hon.fit_route_choice(hon.fit(town[1], max_order=2, network=town[0]), features=["u_turn"])


def test_the_weight_of_other_times_is_fitted_quietly(town, caplog):
    model, times = hon.fit(town[1], max_order=2, network=town[0]), town[0].links["free_flow_time"].to_numpy()
    choice = hon.fit_route_choice(model, features=["time", "step", "u_turn"])
    caplog.clear()
    assert fitting.time_weight(model, 60 * times) == pytest.approx(
        choice.coefficients["estimate"]["time"] / 60, rel=1e-3
    )
    assert facts_of(choice).find_time_weight(times) == fitting.time_weight(model, times)
    assert fitting.time_weight(fit("sat"), times) is None
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_u_turn_that_no_trip_made_is_not_flung_off_by_the_search(monkeypatch):
    roads = grid(5)
    truth = hon.RouteChoice.from_coefficients(roads, {"time": -1.5, "u_turn": -30})
    model = hon.fit(drawn_trips(truth, roads.node_ids, 20, 10), max_order=2, network=roads)
    clean, direction = hon.fit_route_choice(model, features=["time", "u_turn"]), ascent.lbfgs_direction

    def flinging(gradient, solve, history):
        step = direction(gradient, solve, history)
        step[1] -= 200 * (abs(gradient[1]) < 0.5)
        return step

    monkeypatch.setattr(ascent, "lbfgs_direction", flinging)
    found = hon.fit_route_choice(model, features=["time", "u_turn"]).coefficients["estimate"]
    assert found.tolist() == pytest.approx(clean.coefficients["estimate"].tolist(), rel=0.05)
