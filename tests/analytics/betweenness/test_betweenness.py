import itertools
import random
from fractions import Fraction

import numpy as np
import pytest

import hon_gpu as hon
from hon_gpu.analytics.betweenness import contraction, engines, hierarchy
from tests.analytics.betweenness.reference import plain_brandes, reference_betweenness
from tests.gpu.graphs import assert_like_cpu, dense, diamonds, grid
from tests.helpers import fit, random_rows, to_paths

PROJECTIONS = ["last", "first", "all", None]


@pytest.fixture(params=["sweep", "brandes", "brandes-singly"])
def engine(request, monkeypatch):
    if request.param == "brandes-singly":
        for limit in ("_MOST_VERTICES_IN_LANES", "_MOST_VERTICES_FOR_A_SAMPLE"):
            monkeypatch.setattr(engines, limit, 0)
    return request.param.partition("-")[0]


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


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("core", [0, 25, 1024], ids=["searches", "searches and table", "table"])
def test_graphs_with_a_dense_core_and_many_blocks_equal_the_plain_method(weighted, core, monkeypatch):
    monkeypatch.setattr(hierarchy, "BLOCK_SIZE", 8)
    monkeypatch.setattr(contraction, "_CORE_ANYWAY", core)
    monkeypatch.setattr(contraction, "_TABLE_CELLS_PER_VERTEX", 0)
    tables, measure = [], contraction._measure_core
    monkeypatch.setattr(contraction, "_measure_core", lambda *graph: tables.append(1) or measure(*graph))
    for seed in range(3):
        rng = random.Random(seed)
        rows = [((rng.randrange(70), rng.randrange(70)), rng.choice([1, 1, 2, 4])) for _ in range(200 + 120 * seed)]
        model, expected = hon.fit(to_paths(rows), max_order=1, device="cpu"), plain_brandes(rows, weighted)
        for engine in ("sweep", "brandes"):
            assert_scores(hon.link_betweenness(model, weighted=weighted, engine=engine), expected)
    assert bool(tables) == bool(core)


@pytest.mark.parametrize(("weighted", "pairs"), [(True, "states"), (False, "nodes")])
def test_the_engines_agree_on_sioux_falls(sioux_model, weighted, pairs):
    options = {"weighted": weighted, "pairs": pairs, "projection": None}
    swept = hon.link_betweenness(sioux_model, **options)
    assert swept.attrs == {"engine": "sweep", "device": "cpu"}
    np.testing.assert_allclose(swept, hon.link_betweenness(sioux_model, engine="brandes", **options), rtol=1e-11)


@pytest.mark.parametrize("unit", [Fraction(1, 10), Fraction(1, 3), Fraction(10**9 + 7), Fraction(1, 2**40)])
def test_scaled_weights_keep_their_ties(unit, engine):
    for seed in range(12):
        assert_like_reference([(trip, weight * unit) for trip, weight in random_rows(seed)], 1 + seed % 2, engine)


def test_probabilities_that_differ_in_the_twelfth_digit_do_not_tie(engine):
    scores = hon.betweenness(fit("sat×1000000000001 sbt×1000000000000", max_order=1), engine=engine)
    assert scores[["a", "b"]].tolist() == [1, 0]


def test_the_order_of_the_rows_changes_no_bit(engine):
    for seed in range(10):
        rows = road_rows(seed)
        first, second = (hon.fit(to_paths(given), max_order=2, device="cpu") for given in (rows, rows[::-1]))
        assert hon.betweenness(first, engine=engine).equals(hon.betweenness(second, engine=engine))


def test_more_routes_than_int64_can_count(engine):
    assert hon.betweenness(grid(50), weighted=False, engine=engine).max() == pytest.approx(180215.397, abs=1e-3)


def test_more_routes_than_float64_can_count_is_an_error(engine):
    assert hon.betweenness(diamonds(1000), engine=engine)["500"] == 1500**2
    with pytest.raises(hon.LimitError, match="equally good routes"):
        hon.betweenness(diamonds(1030), engine=engine)


def test_a_sample_is_the_scaled_sum_over_its_sources(engine):
    rows = [(tuple("sabct"), 2), (tuple("sbdt"), 1), (tuple("tas"), 1)]
    model = hon.fit(to_paths(rows), max_order=2, device="cpu")
    nodes = list(model.node_ids)
    possible = [
        [float(3 * scores[node]) for node in nodes]
        for pair in itertools.combinations(nodes, 2)
        for scores in [reference_betweenness(rows, 2, sources=[(node,) for node in pair])]
    ]
    drawn = [hon.betweenness(model, samples=2, seed=seed, engine=engine).tolist() for seed in (0, 0, 1, 2, 3)]
    assert all(scores in possible for scores in drawn)
    assert drawn[0] == drawn[1]
    assert len(set(map(tuple, drawn))) > 1
    assert hon.betweenness(model, samples=99, engine=engine).equals(hon.betweenness(model, engine=engine))


def test_normalized_scores_sum_to_1_unless_all_are_0():
    assert hon.betweenness(fit("sat sbcat", max_order=1), normalized=True)["a"] == 0.5
    assert hon.betweenness(fit("ab"), normalized=True).tolist() == [0, 0]


def test_a_dense_graph_is_not_contracted():
    assert hon.betweenness(dense()).attrs["engine"] == "brandes"


def test_ctrl_c_stops_the_batches(sioux_model, monkeypatch):
    started = []

    def interrupted(searches, batch):
        started.append(batch)
        raise KeyboardInterrupt

    monkeypatch.setattr("hon_gpu.analytics.betweenness.engines.brandes_batch", interrupted)
    monkeypatch.setattr("hon_gpu.analytics.betweenness.cpu.batches.THREADS", 2)
    with pytest.raises(KeyboardInterrupt):
        hon.betweenness(sioux_model, engine="brandes")
    assert 1 <= len(started) <= 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"order": 0}, "order"),
        ({"order": 3}, "order"),
        ({"pairs": "links"}, "'links'"),
        ({"projection": "middle"}, "'middle'"),
        ({"engine": "fast"}, "'fast'"),
        ({"engine": "cugraph"}, "ignores weights"),
        ({"weighted": "no"}, "weighted"),
        ({"samples": 0}, "samples"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(hon.InputError, match=cause):
        hon.betweenness(fit("abc"), **options)


@pytest.mark.parametrize(("weighted", "pairs"), list(itertools.product([True, False], ["nodes", "states"])))
def test_leaves_far_from_the_sources_get_the_flows_of_a_plain_search(weighted, pairs, monkeypatch):
    """Walks on a grid, whose sinks have up to a dozen arcs, many of them tied, and whose rim not all sources reach."""
    monkeypatch.setattr(hierarchy, "BLOCK_SIZE", 32)
    steps = np.array([1, -1, 100, -100])[np.random.default_rng(0).integers(4, size=(700, 5))]
    starts = np.random.default_rng(1).integers(22, size=(700, 2)) @ [1, 100]
    model = hon.fit(hon.Paths.from_sequences(starts[:, None] + steps.cumsum(axis=1)), max_order=3, device="cpu")
    for order in (1, 2, 3):
        assert_like_cpu(model, "cpu", "sweep", order=order, weighted=weighted, pairs=pairs)
