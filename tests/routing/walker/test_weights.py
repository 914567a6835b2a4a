import logging

import numpy as np
import pytest

import hon_gpu as hon
from hon_gpu.model import trip_summary
from hon_gpu.model.multi_order import fitted
from hon_gpu.routing.maximise import maximise
from hon_gpu.routing.walker import elimination as flow_elimination
from hon_gpu.routing.walker import weights as choices
from tests.helpers import fit, random_rows, to_paths, trips
from tests.model.same_model import with_sampled_journeys
from tests.routing.walker import reference
from tests.routing.walker.reference import demand_of, grid_rows

ROWS = grid_rows(0)


@pytest.fixture(autouse=True)
def few_pairs_suffice(monkeypatch):
    monkeypatch.setattr(choices, "LEAST_FACTOR_PAIRS", 0)


def grid_model(order=2):
    return hon.fit(to_paths(ROWS), max_order=order, device="cpu")


@pytest.mark.parametrize("order", [1, 2])
def test_the_discount_makes_routed_trips_as_long_as_observed(order):
    paths = to_paths(ROWS)
    result = hon.flows(grid_model(), paths, order=order, link_factors=False)
    assert 0.1 < result.discount < 1
    assert not result.link_factors
    assert result.links.sum() == pytest.approx(paths.visits(order=2).sum(), rel=1e-8)


@pytest.mark.parametrize(("text", "discount"), [("sat×9 sbt", 1), ("aba×4", 0.1), ("a b", 1)])
def test_the_discount_stays_within_its_bounds(text, discount):
    assert hon.flows(fit(text, max_order=1), demand_of(("a", "a", 1))).discount == discount


def test_trips_of_one_node_are_left_out_and_counted(caplog):
    with caplog.at_level(logging.INFO, "hon_gpu"):
        hon.flows(fit("sat a×3"), demand_of(("s", "t", 1)))
    assert "leaves out 3 trips of one node" in caplog.text


@pytest.mark.parametrize("operations", [flow_elimination.MAX_OPERATIONS, 0], ids=["factorised", "iterated"])
def test_link_factors_reach_the_top_of_the_posterior(operations, monkeypatch):
    monkeypatch.setattr(choices, "FACTOR_PASSES", 60)
    monkeypatch.setattr(flow_elimination, "MAX_OPERATIONS", operations)
    model, paths = grid_model(), to_paths(ROWS)
    result = hon.flows(model, paths)
    theta = np.log(choices.walker_weights(model, 2).factors)
    assert result.link_factors
    assert np.abs(theta).max() > 0.1
    np.testing.assert_allclose(paths.visits(order=2) - result.links, theta, atol=1e-2)


def test_closures_with_link_factors_equal_the_reference():
    model, demand = grid_model(), to_paths(ROWS).demand().head(8)
    closed, choice = [("2.2", "2.3"), ("3.2", "3.3")], choices.walker_weights(model, 2)
    factors = dict(zip(fitted(model).counts.link_index(), choice.factors, strict=True))
    links, _, _, affected, *_ = reference.flows(ROWS, demand, 2, choice.discount, closed, factors)
    result = hon.flows(model, demand, closed=closed)
    assert result.links.to_dict() == pytest.approx({link: links[link] for link in factors}, abs=1e-9)
    assert result.affected == pytest.approx(affected)


@pytest.mark.parametrize("seed", range(20))
def test_link_factors_stay_finite_on_odd_trips(seed):
    rows = [(trip, weight * 1000 ** (seed % 3)) for trip, weight in [*random_rows(seed), (("a", "b"), 1)]]
    paths = to_paths(rows)
    result = hon.flows(hon.fit(paths, max_order=1 + seed % 2), paths)
    assert result.unrouted.empty
    assert result.links.min() >= 0
    assert result.links.sum() == pytest.approx(paths.visits(order=2).sum(), rel=0.25)


def test_a_small_model_has_link_factors_only_on_request(monkeypatch):
    paths = to_paths(ROWS)
    monkeypatch.setattr(choices, "LEAST_FACTOR_PAIRS", len(paths.demand()) + 1)
    result = hon.flows(grid_model(), paths)
    assert not result.link_factors
    np.testing.assert_allclose(result.links, hon.flows(grid_model(), paths, discount=result.discount).links)
    assert hon.flows(grid_model(), paths, link_factors=True).link_factors


def test_a_large_model_has_link_factors_only_on_request(monkeypatch, caplog):
    monkeypatch.setattr(choices, "MAX_FACTOR_WORK", 100)
    model, demand = grid_model(), demand_of(("0.0", "5.5", 1))
    with caplog.at_level(logging.INFO, "hon_gpu"):
        assert not hon.flows(model, demand).link_factors
    assert "no link factors" in caplog.text
    assert hon.flows(model, demand, link_factors=True).link_factors
    assert not hon.flows(model, demand).link_factors


def test_a_model_without_its_whole_demand_has_the_same_discount_and_no_factors(monkeypatch):
    monkeypatch.setattr(trip_summary, "SAMPLED_DESTINATIONS", 5)
    demand = demand_of(("0.0", "5.5", 1))
    whole = hon.flows(grid_model(), demand)
    sampled = hon.flows(with_sampled_journeys(grid_model()), demand)
    assert (sampled.discount, sampled.link_factors, whole.link_factors) == (whole.discount, False, True)
    with pytest.raises(hon.LimitError, match="pairs of origin and destination"):
        hon.flows(with_sampled_journeys(grid_model()), demand, link_factors=True)


def test_saved_and_merged_models_route_alike(tmp_path):
    halves = [hon.fit(to_paths(ROWS[start::2]), max_order=2, device="cpu") for start in (0, 1)]
    halves[0].merge(halves[1]).save(tmp_path / "model.hon")
    demand = trips("ab").demand().assign(origin="0.0", destination="5.5")
    expected = hon.flows(grid_model(), demand)
    np.testing.assert_allclose(hon.flows(hon.load(tmp_path / "model.hon"), demand).links, expected.links, atol=1e-12)


def test_maximise_steps_back_from_outside_the_domain():
    def function(x):
        return (float((np.log(0.5 - x) + 10 * x).sum()), 10 - 1 / (0.5 - x)) if (x < 0.5).all() else None

    np.testing.assert_allclose(maximise(function, np.array([1.0, 3.0]), 60, 1e-8), 0.4, atol=1e-6)


def test_without_a_network_the_default_is_order_two_with_link_factors(monkeypatch):
    model, demand = hon.fit(to_paths(ROWS), max_order=4, device="cpu"), demand_of(("0.0", "5.5", 1))
    monkeypatch.setattr("hon_gpu.routing.walker.weights.LEAST_FACTOR_PAIRS", 10**6)
    assert (hon.flows(model, demand).order, hon.flows(model, demand).link_factors) == (4, False)
    monkeypatch.setattr("hon_gpu.routing.walker.weights.LEAST_FACTOR_PAIRS", 10)
    assert (hon.flows(model, demand).order, hon.flows(model, demand).link_factors) == (2, True)
    assert hon.flows(model, demand, link_factors=True).order == 4
