import itertools
import math
from collections import Counter

import numpy as np
import pytest

import hon_gpu as hon
from hon_gpu.core.paths import paths_from_codes
from tests.helpers import fit, random_rows, to_paths, trips
from tests.model import reference


@pytest.mark.parametrize(
    ("text", "statistic", "added_dof", "p_value", "order"),
    [
        ("acd×4 bce×4", [11.090355], [2], [0.00390625], 2),
        ("acdf×5 bcdg×5", [0, 13.862944], [1, 2], [1, 0.0009765625], 3),
        ("abc×90 ade×10 xbf×5", [39.176490], [3], [1.59e-8], 2),
        ("abcd×5", [0], [0], [1], 1),
    ],
)
def test_worked_examples(text, statistic, added_dof, p_value, order, device):
    choice = hon.select_order(fit(text, max_order=len(statistic) + 1, device=device), method="paper")
    tests = choice.table.loc[2:]
    assert tests["statistic"].tolist() == pytest.approx(statistic, abs=1e-6)
    assert tests["added_dof"].tolist() == added_dof
    assert tests["p_value"].tolist() == pytest.approx(p_value, rel=3e-3)
    assert choice.order == order


def test_sioux_falls(sioux_model):
    choice = hon.select_order(sioux_model, method="paper")
    assert choice.table.loc[2:4, "statistic"].tolist() == pytest.approx([999731.140, 42237.219, 17310.611], abs=1e-3)
    assert choice.table.loc[2:4, "added_dof"].tolist() == [5408, 15283, 42205]
    assert choice.table.loc[2:4, "p_value"].tolist() == pytest.approx([0, 0, 1])
    assert choice.order == 3


def test_the_published_flights_statistic(data):
    choice = hon.select_order(hon.fit(hon.read_paths(data / "us_flights/train.ngram.gz"), max_order=3), method="paper")
    assert choice.table.loc[2:, "statistic"].tolist() == pytest.approx([344332.4156, 182955.1880], abs=1e-3)
    assert choice.table.loc[2:, "added_dof"].tolist() == [53684, 1065577]
    assert choice.table.loc[2:, "p_value"].tolist() == pytest.approx([0, 1])
    assert choice.order == 2


def maximum_log_likelihood(rows, order):
    """Each context gets its own shares, those of a trip's first steps from first steps alone."""
    steps, contexts = Counter(), Counter()
    for trip, weight in rows:
        for step in range(len(trip)):
            steps[trip[max(0, step - order) : step + 1]] += weight
            contexts[trip[max(0, step - order) : step]] += weight
    return sum(count * math.log(count / contexts[window[:-1]]) for window, count in steps.items())


def test_both_tests_equal_brute_force():
    for seed in range(30):
        rows = random_rows(seed, nodes="abcd")
        model, links = hon.fit(to_paths(rows), max_order=3), reference.windows(rows, 2)
        paper, calibrated = (hon.select_order(model, method=method).table for method in ("paper", "calibrated"))
        for order in (1, 2, 3):
            assert paper.loc[order, "log_likelihood"] == pytest.approx(reference.log_likelihood(rows, rows, order))
            assert calibrated.loc[order, "log_likelihood"] == pytest.approx(maximum_log_likelihood(rows, order))
        for order in (2, 3):
            sequences = itertools.product(reference.nodes_of(rows), repeat=order + 1)
            walks = [walk for walk in sequences if all(step in links for step in itertools.pairwise(walk))]
            assert paper.loc[order, "added_dof"] == len(walks) - len({walk[0] for walk in walks})
            assert calibrated.loc[order, "added_dof"] == len(walks) - len({walk[:-1] for walk in walks})


def test_degrees_of_freedom_do_not_overflow():
    complete = hon.Paths.from_sequences(list(itertools.product(range(30), repeat=2)))
    table = hon.select_order(hon.fit(complete, max_order=20)).table
    assert table.loc[20, "added_dof"] == 30**21 - 30
    assert table.loc[20, "p_value"] == 1


def walks_with_memory(rng, order, count=2000, length=12, side=5):
    """Walks on a torus, whose next step depends on the last `order` nodes through a random table."""
    moves = np.array([[0, 1], [1, 0], [0, -1], [-1, 0]])
    table = rng.dirichlet(np.full(4, 8.0), size=(side * side, 4 ** (order - 1))).cumsum(axis=2)
    place, memory = rng.integers(side, size=(count, 2)), np.zeros(count, dtype=int)
    nodes = []
    for _ in range(length):
        nodes.append(place @ [side, 1])
        move = (rng.random(count)[:, None] > table[nodes[-1], memory][:, :3]).sum(axis=1)
        place, memory = (place + moves[move]) % side, (memory * 4 + move) % 4 ** (order - 1)
    return paths_from_codes(np.stack(nodes, axis=1).ravel(), np.full(count, length), range(side * side))


def test_the_calibrated_test_keeps_its_level():
    rng = np.random.default_rng(0)
    models = (hon.fit(walks_with_memory(rng, 1), max_order=2, device="cpu") for _ in range(400))
    rejected = np.mean([hon.select_order(model, method="calibrated").order > 1 for model in models])
    assert 0.02 <= rejected <= 0.08


@pytest.mark.parametrize("planted", [1, 2, 3])
@pytest.mark.parametrize("method", ["calibrated", "holdout"])
def test_a_planted_order_is_found(method, planted):
    train, test = walks_with_memory(np.random.default_rng(planted), planted, count=60_000).split(0.5)
    options = {"test": test} if method == "holdout" else {"significance": 0.001}
    assert hon.select_order(hon.fit(train, max_order=4), method=method, **options).order == planted


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "aic"}, "'aic'"),
        ({"significance": 5}, "significance"),
        ({"method": "holdout"}, "test="),
        ({"test": trips("ab")}, "holdout"),
        ({"method": "holdout", "test": trips("a b")}, "no step"),
    ],
)
def test_bad_options_name_the_cause(options, cause):
    with pytest.raises(hon.InputError, match=cause):
        hon.select_order(fit("abc"), **options)


def test_a_tiny_gain_on_held_out_trips_does_not_pick_a_higher_order():
    model, test = (fit("acd×5200 ace×4800 bcd×4800 bce×5200") for _ in range(2))
    assert [hon.select_order(model, method="holdout", test=test, margin=m).order for m in (0.01, 0)] == [1, 2]


def test_a_gain_within_its_standard_error_does_not_either():
    choice = hon.select_order(fit("acd×3 ace bcd bce×3"), method="holdout", test=trips("acd×2 ace bce"))
    loss, error = choice.table["loss"], choice.table["std_error"]
    assert 0.01 * loss[2] < loss[1] - loss[2] < error[1]
    assert choice.order == 1
