"""The default order, and the observations that count as independent."""

import math
from collections import Counter

import numpy as np
import pytest

import hon_gpu as hon
from benchmarks.statistics import walks
from hon_gpu.core.ids import texts
from hon_gpu.core.split import hash_texts
from hon_gpu.model import left_out
from hon_gpu.model.route_sample import GROUPS
from tests.helpers import fit
from tests.model.memoryless import DENSE, SPARSE, memoryless_models


def plain_loss(trips, groups, order, prior):
    """Count again for each step: without its group, or with no group without the step alone."""
    losses, size = [], len({node for trip in trips for node in trip})
    for trip, group in zip(trips, groups, strict=True):
        others = [other for other, its in zip(trips, groups, strict=True) if group is None or its != group]
        seen = Counter(one[i:j] for one in others for j in range(len(one) + 1) for i in range(j - 1))
        for step in range(1, len(trip)):
            p, own = 1 / size, group is None
            for start in range(step - 1, max(step - order, 0) - 1, -1):
                total = sum(count for window, count in seen.items() if window[:-1] == trip[start:step])
                p = (seen[trip[start : step + 1]] - own + prior * p) / (total - own + prior)
            losses.append(-math.log(p))
    return np.mean(losses)


@pytest.mark.parametrize("named", [0, 30, 60])
def test_the_loss_equals_the_reference(named, device, monkeypatch):
    monkeypatch.setattr(left_out, "_PRIORS", [4.0])
    trips = list(dict.fromkeys(walks(np.random.default_rng(0), 6, 3, 200, memory=0.7)))[:60]
    people = [f"p{number % 9}" if number < named else None for number in range(60)]
    groups = [person and int(hash_texts(texts([person]))[0]) % GROUPS for person in people]
    model = hon.fit(hon.Paths.from_sequences(trips, attributes={"person": people}), max_order=2, device=device)
    expected = [plain_loss(trips, groups, order, 4.0) for order in (1, 2)]
    assert hon.select_order(model).table["loss"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(("trips", "order"), [("acd×4 bce×4", 2), ("acd bce", 1), ("acdf×5 bcdg×5", 3), ("a b", 1)])
def test_worked_examples(trips, order, device):
    assert hon.select_order(fit(trips, max_order=4, device=device)).order == order


def test_sparse_memory_is_found_where_the_paper_is_blind():
    model = hon.fit(walks(np.random.default_rng(0), 60, 30, 1500, memory=0.3), max_order=4)
    assert (hon.select_order(model).order, hon.select_order(model, method="paper").order) == (2, 1)


@pytest.mark.parametrize("kind", [SPARSE, DENSE], ids=["sparse", "dense"])
def test_none_is_found_where_there_is_none(kind):
    assert np.mean([hon.select_order(model).order > 1 for model in memoryless_models(kind, 40)]) <= 0.05


def commuters(vary, seed=1):
    rng = np.random.default_rng(seed)
    routes = list(walks(rng, 6, 5, 100, length=8))
    trips = [(*route, 100 + day) if vary else route for route in routes for day in range(10)]
    return hon.fit(hon.Paths.from_sequences(trips, attributes={"person": np.arange(1000) // 10}))


def test_commuters_without_memory_give_order_1(tmp_path):
    commuters(vary=False).save(tmp_path / "model.hon")
    model = hon.load(tmp_path / "model.hon")
    orders = [hon.select_order(model, method=name).order for name in ("predictive", "permutation", "calibrated")]
    assert (orders, hon.select_order(model, method="paper").order > 1) == ([1, 1, 1], True)
    assert hon.anomalies(model)["q"].min() > 0.05
    assert hon.junction_memory(model)["departures"].sum() == 700


def test_habits_that_differ_a_little_from_day_to_day_give_order_1():
    assert sum(hon.select_order(commuters(vary=True, seed=seed)).order > 1 for seed in range(10)) <= 1


def test_with_fractional_weights_the_paper_decides_and_says_so(caplog):
    choice = hon.select_order(hon.fit(hon.Paths.from_sequences([list("acd"), list("bce")], weights=[40.5, 40.5])))
    assert (choice.order, choice.method) == (2, "paper") and "fractional" in caplog.text


def random_contacts(seed):
    return [(*pair, time) for time, pair in enumerate(np.random.default_rng(seed).integers(8, size=(1500, 2)).tolist())]


@pytest.mark.parametrize("directed", [True, False])
def test_contacts_at_random_times_give_order_1(directed, tmp_path):
    for seed in range(3):
        rows = [row for row in random_contacts(seed) if row[0] != row[1]]
        hon.from_contacts(rows, delta=4, max_order=2, directed=directed).save(tmp_path / "model.hon")
        model = hon.load(tmp_path / "model.hon")
        assert (hon.select_order(model).order, hon.select_order(model, method="paper").order) == (1, 2)
        assert hon.anomalies(model)["q"].min() > 0.05


def test_contacts_with_memory_have_order_2(device):
    steps = [("acd", "bce")[side] for side in np.random.default_rng(0).integers(2, size=200)]
    rows = [(trip[step], trip[step + 1], 3 * number + step) for number, trip in enumerate(steps) for step in (0, 1)]
    model = hon.from_contacts(rows, device=device)
    assert hon.select_order(model).order == 2 and hon.anomalies(model)["q"].max() < 0.05
