import itertools
import random

import numpy as np
import pytest

import hon_gpu as hon
from tests.analytics.betweenness_reference import reference_betweenness
from tests.helpers import fit, random_rows, to_paths

PROJECTIONS = ["last", "first", "all", None]


@pytest.fixture(params=["sweep", "brandes"])
def engine(request):
    return request.param


def assert_scores(result, expected):
    assert set(result.index) == set(expected)
    # With no absolute tolerance, a score of 0 must be exactly 0.
    np.testing.assert_allclose(result, [float(expected[key]) for key in result.index], rtol=1e-11)


def assert_like_reference(rows, order, engine, device="cpu", **options):
    model = hon.fit(to_paths([(trip, float(weight)) for trip, weight in rows]), max_order=order, device=device)
    for links, function in enumerate([hon.betweenness, hon.link_betweenness]):
        expected = reference_betweenness(rows, order, links=links, **options)
        assert_scores(function(model, engine=engine, **options), expected)


def road_rows(seed):
    """Walks on a sparse graph, whose layers have long forced chains, loops and dead ends."""
    rng = random.Random(seed)
    size = rng.randint(3, 16)
    exits = [rng.sample(range(size), rng.choice([1, 1, 1, 2, 2, 3])) for _ in range(size)]
    rows = []
    for _ in range(rng.randint(1, 10)):
        trip = [rng.randrange(size)]
        for _ in range(rng.randint(0, 10)):
            trip.append(rng.choice(exits[trip[-1]]))
        rows.append((tuple(map(str, trip)), rng.choice([1, 1, 2, 3])))
    return rows


@pytest.mark.parametrize(
    ("text", "order", "weighted", "pairs", "nodes", "links"),
    [
        ("acd×4 bce×4", 1, True, "nodes", {"c": 4}, {"ac": 3, "bc": 3, "cd": 3, "ce": 3}),
        ("acd×4 bce×4", 2, True, "nodes", {"c": 2}, {"ac": 2, "bc": 2, "cd": 2, "ce": 2}),
        ("acd×4 bce×4", 2, True, "states", {}, {"ac": 0, "bc": 0, "cd": 1, "ce": 1}),
        ("sat×9 sbt", 1, True, "nodes", {"a": 1}, {"sa": 2, "at": 2, "sb": 1, "bt": 1}),
        ("sat×9 sbt", 1, False, "nodes", {"a": 0.5, "b": 0.5}, {"sa": 1.5, "at": 1.5, "sb": 1.5, "bt": 1.5}),
        ("sat sbcat", 1, True, "nodes", {"a": 3, "b": 1, "c": 2}, {"sa": 2, "sb": 2, "bc": 4, "ca": 4, "at": 4}),
        (
            "sat sax×2 sbt sby×5",
            *(1, True, "nodes"),
            {"a": 1.5, "b": 1.5},
            {"sa": 2.5, "sb": 2.5, "at": 1.5, "bt": 1.5, "ax": 2, "by": 2},
        ),
        ("abcabc", 2, True, "nodes", {"a": 1, "b": 1, "c": 1}, {"ab": 3, "bc": 3, "ca": 3}),
        ("abcabc", 2, True, "states", {"a": 1, "b": 1, "c": 1}, {"ab": 3, "bc": 3, "ca": 3}),
        (
            "xacdf×5 bcdg×5",
            *(2, True, "nodes"),
            {"a": 4, "c": 9, "d": 8},
            {"xa": 5, "ac": 8, "bc": 4, "cd": 12, "df": 5, "dg": 5},
        ),
        (
            "xacdf×5 bcdg×5",
            *(3, True, "nodes"),
            {"a": 3, "c": 6, "d": 5},
            {"xa": 4, "ac": 6, "bc": 3, "cd": 9, "df": 4, "dg": 3},
        ),
    ],
)
def test_worked_examples(text, order, weighted, pairs, nodes, links, engine, device):
    model = fit(text, max_order=3, device=device)
    options = {"order": order, "weighted": weighted, "pairs": pairs, "engine": engine}
    assert hon.betweenness(model, **options).to_dict() == {node: nodes.get(node, 0) for node in model.node_ids}
    assert hon.link_betweenness(model, **options).to_dict() == {tuple(link): score for link, score in links.items()}


@pytest.mark.parametrize("make_rows", [random_rows, road_rows])
@pytest.mark.parametrize(("weighted", "pairs"), list(itertools.product([True, False], ["nodes", "states"])))
def test_random_trips_equal_brute_force(make_rows, weighted, pairs, engine, device):
    for seed in range(48):
        options = {"weighted": weighted, "pairs": pairs, "projection": PROJECTIONS[seed % 4]}
        assert_like_reference(make_rows(seed), 1 + seed % 3, engine, device, **options)
