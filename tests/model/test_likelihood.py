import math

import pytest

import hon_gpu as hon
from tests.helpers import fit, random_rows, to_paths, trips
from tests.model import reference


@pytest.mark.parametrize(
    ("order", "fixed_order", "expected"),
    [(1, False, -6.643790), (2, False, -6.643790), (1, True, -2.249341), (2, True, 0)],
)
def test_worked_example(order, fixed_order, expected, device):
    found = fit("abc×3 ade", device=device).log_likelihood(
        trips("abc×3 ade"), order=order, fixed_order=fixed_order, smoothing="none"
    )
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("fixed_order", [False, True])
def test_equals_brute_force(fixed_order, device):
    for seed in range(20):
        rows, order = random_rows(seed), seed % 4 + 1
        model = hon.fit(to_paths(rows), max_order=4, device=device)
        pieces = [(trip[len(trip) // 3 :], 2) for trip, _ in rows]
        for other in (rows, pieces, [(rows[0][0][::-1], 1)]):
            found = model.log_likelihood(to_paths(other), order=order, fixed_order=fixed_order, smoothing="none")
            assert found == pytest.approx(reference.log_likelihood(rows, other, order, fixed_order))


def test_an_unseen_step_is_impossible_only_without_smoothing():
    model = fit("acd×4 bce×4")
    assert model.log_likelihood(trips("ace"), smoothing="none") == -math.inf
    expected = math.log(1 / 6 * 0.875 * 0.046875)
    assert model.log_likelihood(trips("ace")) == pytest.approx(expected)


def test_a_likelihood_does_not_back_off():
    assert fit("ab bc").log_likelihood(trips("abc"), smoothing="none") == -math.inf


def test_posterior_equals_brute_force(device):
    for seed in range(15):
        rows = random_rows(seed)
        routes = [trip for trip, _ in rows + random_rows(seed + 1)]
        prior = [number % 3 + 1 for number in range(len(routes))]
        joint = [reference.likelihood(rows, route, 2) * weight for route, weight in zip(routes, prior, strict=True)]
        found = hon.posterior(hon.fit(to_paths(rows), max_order=2, device=device), routes, prior=prior)
        assert found.tolist() == pytest.approx([value / sum(joint) for value in joint])


def test_posterior_of_routes_whose_likelihoods_underflow():
    found = hon.posterior(fit("aab aba abb", max_order=1), [list("ab" * 2000), list("ab" * 2000)], prior=[1, 3])
    assert found.tolist() == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize(
    ("routes", "prior", "cause"),
    [
        (["ace"], None, "unseen step"),
        (["acd"], [0], "prior of 0"),
        (["acd"], [-1], "prior of route 0 is -1"),
        (["acd"], [1, 2], "one prior for each route"),
        (["xyz"], None, "no id of the routes"),
    ],
)
def test_posterior_names_the_cause(routes, prior, cause):
    with pytest.raises(hon.InputError, match=cause):
        hon.posterior(fit("acd×4 bce×4"), [list(route) for route in routes], prior=prior)
