from collections import Counter

import pytest

import hon_gpu as hon
from tests.helpers import fit, random_rows, to_paths
from tests.model import reference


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


def test_it_raises_where_it_does_not_converge(monkeypatch):
    monkeypatch.setattr("hon_gpu.analytics.pagerank.MAX_ITERATIONS", 50)
    with pytest.raises(hon.LimitError, match="did not converge"):
        hon.pagerank(fit("abcabc"), alpha=0.99)


@pytest.mark.parametrize("options", [{"alpha": 1}, {"alpha": float("nan")}, {"projection": "mid"}, {"weighted": "no"}])
def test_bad_options_are_named(options):
    with pytest.raises(hon.InputError, match=next(iter(options))):
        hon.pagerank(fit("abc"), **options)


def test_sioux_falls_agreement(sioux_model, sioux_trips):
    visits = sioux_trips.visits()
    for weighted, expected in ((False, [0.19, 0.30, 0.36, 0.40, 0.44]), (True, [0.51, 0.56, 0.57, 0.57, 0.58])):
        found = [hon.compare(hon.pagerank(sioux_model, order=k, weighted=weighted), visits).tau for k in range(1, 6)]
        assert found == pytest.approx(expected, abs=0.006)
