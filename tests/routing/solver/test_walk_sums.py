import pickle
from contextlib import nullcontext
from math import lgamma

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from hon_gpu.errors import InputError, LimitError
from hon_gpu.routing.solver import engines, labels, pairs, walk_sums
from hon_gpu.routing.solver.elimination_tree import plan_elimination_tree
from hon_gpu.routing.solver.reach import Reach
from hon_gpu.routing.solver.walk_sums import WalkGraph
from tests.routing.solver.reference import DenseSums, assert_like_dense, grid, random_case

ONE = np.ones(1)


def test_the_worked_example():
    sums = WalkGraph(2, [0, 1], [1, 0]).weigh(np.log([0.5, 0.4]))
    logs, volumes = sums.load([0], [1], ONE)
    assert np.exp(logs) == pytest.approx([0.625]) and volumes == pytest.approx([1.25, 0.25])
    assert (sums.engine, sums.device) == ("numba", "cpu")


@pytest.mark.parametrize("spread", [0, 30, 700, 20_000])
@pytest.mark.parametrize("seed", range(14))
def test_sums_volumes_and_totals_equal_those_of_the_dense_inverse(seed, spread):
    edges, log_weights, ends, trips = random_case(seed)
    potential = spread * np.random.default_rng(seed).random(edges[0])
    sums = WalkGraph(*edges).weigh(log_weights + potential[edges[2]] - potential[edges[1]])
    assert_like_dense(sums, edges, log_weights, ends, trips, potential)


@pytest.mark.parametrize("spread", [0, 30, 700])
@pytest.mark.parametrize("shared_end", [0, 1])
@pytest.mark.parametrize("seed", [3, 6, 9])
def test_pairs_that_share_an_end(seed, shared_end, spread):
    edges, log_weights, ends, trips = random_case(seed)
    ends[shared_end], potential = (
        np.bincount(edges[1 + shared_end]).argmax(),
        spread * np.random.default_rng(seed).random(edges[0]),
    )
    sums = WalkGraph(*edges).weigh(log_weights + potential[edges[2]] - potential[edges[1]])
    assert_like_dense(sums, edges, log_weights, ends, trips, potential)


@pytest.mark.parametrize("utility", [-24, -27, -29, -29.7, -30.3, -32])
def test_sums_at_the_edge_of_float64_keep_their_digits(utility, device):
    edges = size, tail, _ = grid(12)
    ends, steep = np.array([[0, 0, 11, 1], [size - 1, size - 2, 132, size - 1]]), np.full(len(tail), float(utility))
    plain, graph = WalkGraph(*edges).weigh(steep, device=device), WalkGraph(*edges)
    graph.pairs(*ends).steep = 1
    wide, values = graph.weigh(steep), np.geomspace(1e-9, 1, len(tail))[:, None]
    for ask in (lambda sums: sums.load(*ends, np.ones(4)), lambda sums: sums.expected(*ends, values)):
        graph.pairs(*ends).steep = 1
        for found, expected in zip(ask(plain), ask(wide), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-15)


@pytest.mark.parametrize("spread", [0, 5000])
@pytest.mark.parametrize("seed", [3, 6, 9])
def test_drawn_walks_cross_each_edge_as_often_as_the_dense_inverse_says(seed, spread):
    (size, tail, head), log_weights, (origins, ends), _ = random_case(seed)
    # Each vertex gets a sink of its own, since no edge may leave a destination.
    edges = 2 * size, np.r_[tail, np.arange(size)], np.r_[head, size + np.arange(size)]
    log_weights, rng, draws = np.r_[log_weights, np.zeros(size)], np.random.default_rng(seed), 400
    dense, potential = DenseSums(*edges, log_weights), spread * rng.random(2 * size)
    pairs = np.array([origins, ends + size])[:, np.isfinite(dense.logs[origins, ends + size])]
    sums = WalkGraph(*edges).weigh(log_weights + potential[edges[2]] - potential[edges[1]])
    taken = np.concatenate([edge for _, edge in sums.draw(*pairs.repeat(draws, axis=1), rng)])
    found, expected = np.bincount(taken, minlength=len(log_weights)), draws * dense.traversals(*pairs).sum(axis=0)
    assert expected.max() > 1000 and not found[expected == 0].any()
    assert (np.abs(found - expected) <= 6 * np.sqrt(expected) + 2).all()


@pytest.mark.parametrize("spread", [0, 5000])
@pytest.mark.parametrize("seed", [7, 12, 29])
def test_blocks_threads_and_steps_change_nothing(seed, spread, monkeypatch):
    monkeypatch.setattr(pairs, "KEPT_NUMBERS", 300)
    for name, value in {"THREADS": 3, "_THREAD_WORK": 1, "_STEP_WORK": 2000}.items():
        monkeypatch.setattr(labels, name, value)
    edges, log_weights, ends, trips = random_case(seed)
    graph, potential = WalkGraph(*edges), spread * np.random.default_rng(seed).random(edges[0])
    assert len(graph.pairs(*ends).blocks) > 1
    sums = graph.weigh(log_weights + potential[edges[2]] - potential[edges[1]])
    assert_like_dense(sums, edges, log_weights, ends, trips, potential)


@pytest.mark.parametrize("cost", [45, 400, 1e7])
def test_steep_weights_share_the_trips_among_the_quickest_routes(cost):
    """From a corner of a grid, C(x + y, x) routes are quickest. At a cost of 45, near pairs fit in float64."""
    size, tail, head = grid(20)
    graph, everywhere, (x, y) = WalkGraph(size, tail, head), np.arange(size), np.divmod(np.arange(size), 20)
    routes = np.array([lgamma(a + b + 1) - lgamma(a + 1) - lgamma(b + 1) for a, b in zip(x, y, strict=True)])
    # The second pass knows the pairs to be steep.
    for _ in range(2):
        sums = graph.weigh(np.full(len(tail), -cost))
        logs, volumes = sums.load(0 * everywhere, everywhere, np.ones(size))
        np.testing.assert_allclose(logs, routes - cost * (x + y), rtol=1e-14, atol=1e-12)
        arriving = np.bincount(head, volumes) - np.bincount(tail, volumes)
        np.testing.assert_allclose(arriving, 1 - size * (everywhere == 0), rtol=1e-9)
        assert volumes.sum() == pytest.approx((x + y).sum())
        steps = sums.expected(0 * everywhere, everywhere, np.ones((len(tail), 1)))[1]
        np.testing.assert_allclose(steps[:, 0], x + y, atol=1e-10)


def test_more_routes_than_float64_can_count():
    tail = np.repeat(np.arange(2000), 2)
    logs, volumes = WalkGraph(2001, tail, tail + 1).weigh(np.zeros(4000)).load([0, 2000], [2000, 0], np.array([6, 1]))
    np.testing.assert_allclose(logs, [2000 * np.log(2), -np.inf])
    np.testing.assert_allclose(volumes, 3)


@pytest.mark.parametrize("spread", [0, 5000])
@pytest.mark.parametrize("seed", [3, 5, 9, 11])
def test_the_sum_diverges_from_a_spectral_radius_of_one(seed, spread):
    edges, log_weights, *_ = random_case(seed)
    potential = spread * np.random.default_rng(seed).random(edges[0])
    critical = log_weights - np.log(DenseSums(*edges, log_weights).radius) + potential[edges[2]] - potential[edges[1]]
    graph = WalkGraph(*edges)
    assert graph.weigh(critical - 1e-7) is not None
    assert graph.weigh(critical + 1e-7) is graph.weigh(critical + 5000) is None


def test_nothing_to_route():
    none = np.empty(0, np.int64)
    for size in (0, 3):
        logs, volumes = WalkGraph(size, none, none).weigh(np.empty(0)).load(none, none, np.empty(0))
        assert logs.shape == volumes.shape == (0,)
    sums = WalkGraph(2, [0], [1]).weigh(np.zeros(1))
    assert sums.expected(none, none, np.ones((1, 2)))[1].shape == (0, 2)
    assert sums.load([0], [1], np.zeros(1))[1] == [0]


def test_a_weight_that_is_no_number_is_refused():
    with pytest.raises(InputError, match="NaN"):
        WalkGraph(2, [0], [1]).weigh(np.array([np.nan]))


def test_pairs_are_remembered_by_their_values():
    edges, log_weights, ends, trips = random_case(9)
    graph = WalkGraph(*edges)
    first = graph.pairs(*ends)
    assert graph.pairs(*ends.copy()) is first
    ends[0] = ends[0, ::-1].copy()
    assert graph.pairs(*ends) is not first
    assert_like_dense(pickle.loads(pickle.dumps(graph)).weigh(log_weights), edges, log_weights, ends, trips)


def test_a_grid_fills_in_like_n_log_n():
    """A banded order would have 150 slots a vertex, and a depth of 22,500."""
    plan = plan_elimination_tree(*grid(150))
    assert len(plan.above) < 25 * 150**2 and plan.height < 4 * 150


def test_a_long_road_and_a_star_give_shallow_trees():
    road = np.arange(20_000)
    assert plan_elimination_tree(20_001, road, road + 1).height < 30
    assert plan_elimination_tree(20_001, np.r_[road + 1, 0 * road], np.r_[0 * road, road + 1]).height == 2


def test_too_dense_a_graph_is_refused():
    graph = WalkGraph(30_000, *np.random.default_rng(0).integers(30_000, size=(2, 180_000)))
    with pytest.raises(LimitError, match=r"too densely connected.*use a lower order"):
        graph.weigh(np.full(180_000, -5.0))
    with pytest.raises(LimitError, match="more than 1,000 entries"):
        plan_elimination_tree(*grid(20), most_slots=1000)


def test_progress_adds_up_to_the_pairs(monkeypatch):
    shown = []
    monkeypatch.setattr(walk_sums, "_SHOWN_SECONDS", 0)
    monkeypatch.setattr(walk_sums, "task", lambda *labels: nullcontext(shown.append))
    monkeypatch.setattr(labels, "_STEP_WORK", 2000)
    edges, log_weights, ends, trips = random_case(13)
    sums = WalkGraph(*edges).weigh(log_weights)
    for ask in (lambda: sums.load(*ends, trips), lambda: sums.expected(*ends, np.ones((len(log_weights), 2)))):
        shown.clear()
        ask()
        assert len(shown) > 5 and sum(shown) == pytest.approx(len(trips))


def test_the_estimate_grows_with_the_graph_and_the_pairs():
    small, large, rng = WalkGraph(*grid(20)), WalkGraph(*grid(60)), np.random.default_rng(0)
    few, many = rng.integers(400, size=(2, 10)), rng.integers(3600, size=(2, 100_000))
    assert 0 < small.seconds(*few) < large.seconds(*few) < large.seconds(*many)


def test_pairs_that_were_cut_off_are_not_taken_for_an_underflow_or_the_reverse(monkeypatch):
    graph, ends = WalkGraph(4, [0, 1, 2], [1, 2, 3]), (np.array([0, 1, 2]), np.array([1, 2, 3]))
    factorised, factorise = [], engines.factorise
    monkeypatch.setattr(Reach, "cut_off", lambda self, closed, origins, _: np.zeros(len(origins), dtype=bool))
    monkeypatch.setattr(
        engines, "factorise", lambda *a, wide, **k: factorised.append(wide) or factorise(*a, wide=wide, **k)
    )
    cases = [[-1, -np.inf, -1], [-2, -np.inf, -1], [-1, -np.inf, -np.inf], [-3, -np.inf, -np.inf], [-1, -900, -np.inf]]
    for log_weights, needs_wide in zip(cases, [True, False, True, False, True], strict=True):
        factorised.clear()
        logs, volumes = graph.weigh(np.array(log_weights)).load(*ends, np.ones(3))
        np.testing.assert_allclose(logs, log_weights)
        np.testing.assert_allclose(volumes, np.isfinite(log_weights))
        assert any(factorised) == needs_wide


@pytest.mark.parametrize("seed", range(20))
def test_searches_find_the_pairs_with_no_walk(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    tail, head = rng.integers(30, size=(2, 70))
    closed, ends = rng.random(70) < 0.2, np.divmod(np.arange(900), 30)
    apart = np.isinf(shortest_path(csr_array((np.ones(70)[~closed], (tail[~closed], head[~closed])), (30, 30))))
    reach = Reach(30, tail, head, np.array([0]))
    assert reach.cut_off(closed, *ends).tolist() == apart.ravel().tolist()
    monkeypatch.setattr("hon_gpu.routing.solver.reach._MOST_SEARCHED_ALONE", 0)
    assert not (reach.cut_off(closed, *ends) & ~apart.ravel()).any()
    assert reach.cut_off(closed, np.zeros(30, np.int64), np.arange(30)).tolist() == apart[0].tolist()
    assert reach.cut_off(closed, np.arange(30), np.zeros(30, np.int64)).tolist() == apart[:, 0].tolist()


@pytest.mark.parametrize("seed", [4, 6, 8, 12])
def test_the_sources_and_sinks_that_no_pair_uses_change_nothing(seed, monkeypatch):
    monkeypatch.setattr(walk_sums, "_FEW_EDGES", 1)
    monkeypatch.setattr(walk_sums, "_WORTH_DROPPING", 0)
    edges, log_weights, ends, trips = random_case(seed)
    ends, trips, volumes = ends[:, :20], trips[:20], np.zeros(len(log_weights))
    graph, kept = WalkGraph(*edges).serving(*ends)
    assert len(graph.tail) < len(log_weights)
    logs, volumes[kept] = graph.weigh(log_weights[kept]).load(*ends, trips)
    dense = DenseSums(*edges, log_weights)
    np.testing.assert_allclose(logs, dense.logs[tuple(ends)], rtol=1e-13, atol=1e-10)
    np.testing.assert_allclose(volumes, trips @ dense.traversals(*ends), rtol=1e-9)
