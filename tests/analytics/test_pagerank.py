from collections import Counter
from importlib import import_module

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.analytics.gauss_seidel import gauss_seidel
from tests.gpu.graphs import grid
from tests.helpers import fit, random_rows, to_paths
from tests.model import reference


@pytest.fixture(autouse=True, params=["sweeps", "as it comes"])
def toys_too(request, monkeypatch):
    if request.param == "sweeps":
        monkeypatch.setattr(import_module("hon_gpu.analytics.pagerank"), "_TOY_EDGES", -1)


def test_worked_example(device):
    scores = hon.pagerank(fit("acd×4 bce×4", device=device))
    assert scores.to_dict() == pytest.approx({"a": 0, "b": 0, "c": 0.350877, "d": 0.324561, "e": 0.324561}, abs=1e-6)
    assert scores.attrs["device"].startswith(device.type)


@pytest.mark.parametrize("weighted", [True, False])
def test_is_within_the_stated_error_of_brute_force(weighted, device):
    for seed in range(12):
        rows, order = random_rows(seed, most_trips=5), seed % 3 + 1
        model = hon.fit(to_paths(rows), max_order=3, device=device)
        exact = reference.pagerank(rows, order, weighted)
        found = hon.pagerank(model, order=order, weighted=weighted, projection=None)
        assert [state if order > 1 else (state,) for state in found.index] == list(exact)
        assert sum(abs(ours - theirs) for ours, theirs in zip(found, exact.values(), strict=True)) <= 1e-10


@pytest.mark.parametrize(("projection", "positions"), [("last", [2]), ("first", [0]), ("all", [0, 1, 2])])
def test_projections(projection, positions, device):
    rows = random_rows(5)
    expected = Counter(dict.fromkeys(reference.nodes_of(rows), 0))
    for state, value in reference.pagerank(rows, 3, True).items():
        for position in positions:
            expected[state[position]] += float(value) / len(positions)
    found = hon.pagerank(hon.fit(to_paths(rows), max_order=3, device=device), projection=projection)
    assert found.to_dict() == pytest.approx(dict(expected), abs=1e-10)


def test_an_empty_layer_scores_nothing(device):
    assert hon.pagerank(fit("ab", max_order=3, device=device)).to_dict() == {"a": 0, "b": 0}


def test_without_following_edges_all_states_are_equal():
    assert hon.pagerank(fit("abcd×3 ab"), alpha=0, projection=None).tolist() == pytest.approx([1 / 3] * 3)


def test_it_raises_where_it_does_not_converge(monkeypatch, device):
    monkeypatch.setattr("hon_gpu.analytics.pagerank.MAX_ITERATIONS", 4)
    with pytest.raises(hon.LimitError, match="did not converge"):
        hon.pagerank(fit("abcabc", device=device), alpha=0.99)


@pytest.mark.parametrize("options", [{"alpha": 1}, {"alpha": float("nan")}, {"projection": "mid"}, {"weighted": "no"}])
def test_bad_options_are_named(options):
    with pytest.raises(hon.InputError, match=next(iter(options))):
        hon.pagerank(fit("abc"), **options)


def test_sioux_falls_agreement(sioux_model, sioux_trips):
    visits = sioux_trips.visits()
    for weighted, expected in ((False, [0.19, 0.30, 0.36, 0.40, 0.44]), (True, [0.51, 0.56, 0.57, 0.57, 0.58])):
        found = [hon.compare(hon.pagerank(sioux_model, order=k, weighted=weighted), visits).tau for k in range(1, 6)]
        assert found == pytest.approx(expected, abs=0.006)


@pytest.mark.parametrize("alpha", [0, 0.5, 0.85, 0.999])
def test_the_sweeps_equal_a_direct_solve(alpha):
    """With chains, loops, bare cycles, dead ends, and states that no jump reaches."""
    for seed in range(60):
        rng = np.random.default_rng(seed)
        size = rng.integers(1, 80)
        steps = np.zeros((size, size))
        steps[np.arange(size), rng.permutation(size)] = rng.random(size) < 0.9
        steps[tuple(rng.integers(size, size=(2, seed % 4 * size // 3)))] = 1
        steps *= rng.integers(1, 9, steps.shape)
        jump = rng.random(size) * (rng.random(size) < 0.5) + np.eye(size)[0]
        shares = steps / steps.sum(axis=1, keepdims=True).clip(1)
        exact = np.linalg.solve(np.eye(size) - alpha * shares.T, jump)
        tail, head = map(np.ascontiguousarray, steps.nonzero())
        found = gauss_seidel(tail, head, steps[tail, head], jump, alpha, 1e-10, 100_000)
        assert np.abs(found - exact / exact.sum()).sum() <= 1e-10 and found.min() >= 0


def test_symmetric_nodes_tie(device):
    scores = hon.pagerank(grid(12).to(device))
    mirrored = scores.rename(lambda node: ",".join(node.split(",")[::-1]))[scores.index]
    np.testing.assert_allclose(scores, mirrored, rtol=1e-12)


def test_personalization_equals_networkx_on_the_states(device):
    for seed in range(8):
        rows, order = random_rows(seed), 1 + seed % 2
        model = hon.fit(to_paths(rows), max_order=order, device=device)
        states, layer = hon.pagerank(model, projection=None).index, model.layer()
        graph = nx.DiGraph()
        graph.add_nodes_from(states)
        edges = zip(*layer.edge_index.tolist(), layer.edge_weight.tolist(), strict=True)
        graph.add_weighted_edges_from((states[tail], states[head], weight) for tail, head, weight in edges)
        last = states.get_level_values(-1)
        by_node = {last[0]: 1, last[-1]: 3}
        by_state = {
            state: by_node.get(node, 0) / (last == node).sum() for state, node in zip(states, last, strict=True)
        }
        expected = nx.pagerank(graph, personalization=by_state, tol=1e-14, max_iter=1000)
        for given in (by_node, pd.Series(by_node), by_state, pd.Series(by_state)):
            found = hon.pagerank(model, personalization=given, projection=None)
            assert found.to_dict() == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({}, "must be a dict"),
        ([1, 2], "must be a dict"),
        ({"b": -1}, "not negative, but is not at 'b'"),
        ({"b": "much"}, "finite"),
        ({"b": 1, "z": 1}, "no node of the model: 'z'"),
        ({("a", "b"): 1, ("b", "a"): 1}, r"no state of layer 2: \('b', 'a'\)"),
        ({"b": 0}, "no weight"),
        ({"a": 1}, "states that end in it"),
    ],
)
def test_a_bad_personalization_is_named(given, cause):
    with pytest.raises(hon.InputError, match=cause):
        hon.pagerank(fit("abc", max_order=2), personalization=given)


def test_weight_that_reaches_no_state_is_a_warning(caplog):
    assert hon.pagerank(fit("abc", max_order=2), personalization={"a": 1, "c": 1})["c"] == 1
    assert "No state of layer 2 ends in 'a'" in caplog.text
