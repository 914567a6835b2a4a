"""Both engines share the folding and the costs, so their agreement proves neither. Here each has its own reference."""

import gc
import heapq
import random
import weakref
from fractions import Fraction

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import hon_gpu as hon
from hon_gpu.analytics.betweenness import contraction
from hon_gpu.analytics.betweenness.costs import probability_costs
from hon_gpu.analytics.betweenness.cpu.batches import split_sources
from hon_gpu.analytics.betweenness.cpu.brandes import brandes_batch, plan_searches
from hon_gpu.analytics.betweenness.cpu.sweep import sweep_batch
from hon_gpu.analytics.betweenness.engines import Solver, try_hierarchy
from hon_gpu.analytics.betweenness.folding import EdgeFlows, Folding, plain_demand
from hon_gpu.analytics.betweenness.problem import Problem
from hon_gpu.analytics.betweenness.scores import BetweennessJob
from hon_gpu.model.fitted import fitted
from hon_gpu.support.lanes import LANES
from tests.gpu.graphs import grid

SIZE = 3000


def chained_graph(seed):
    """Edges sorted by tail, with long forced chains, bare cycles, dead ends, and vertices that nothing leads to."""
    rng = np.random.default_rng(seed)
    onward = np.flatnonzero(rng.random(SIZE - 1) < 0.93)
    jumps = rng.integers(SIZE, size=SIZE // (3 + 2 * seed))
    tail = np.concatenate([onward, jumps])
    head = np.concatenate([onward + 1, (jumps + rng.integers(-60, 60, len(jumps))) % SIZE])
    tail, head = np.divmod(np.unique((tail * SIZE + head)[tail != head]), SIZE)
    return tail, head


@pytest.mark.parametrize("seed", range(4))
def test_the_folded_demand_unfolds_to_igraphs_flows(seed):
    tail, head = chained_graph(seed)
    rng = np.random.default_rng(seed)
    # Costs this fine leave each pair one best route, so that walking back along SciPy's trees routes the demand.
    cost = rng.integers(2**20, 2**30, len(tail))
    sources, targets = (np.flatnonzero(rng.random(SIZE) < (1 if seed % 2 else 0.4)) for _ in range(2))
    folding = Folding(Problem(SIZE, tail, head, cost, sources, targets))
    demand = folding.demand
    assert len(demand.source) < 0.6 * len(sources)
    assert np.isin(demand.source, tail).all(), "a dead end needs no search"

    edges, sent, keys = np.zeros(len(tail)), np.zeros(SIZE), tail * SIZE + head
    graph = csr_array((cost.astype(float), (tail.astype(np.int32), head.astype(np.int32))), shape=(SIZE, SIZE))
    trees = zip(demand.source, *dijkstra(graph, indices=demand.source, return_predecessors=True), strict=True)
    for number, (source, dist, before) in enumerate(trees):
        load = demand.source_weight[number] * demand.target_weight
        own = slice(*demand.first_exclusion[number : number + 2])
        load[demand.excluded_target[own]] -= demand.excluded_amount[own]
        reached = np.flatnonzero(before >= 0)
        for vertex in reached[np.argsort(-dist[reached])].tolist():
            load[before[vertex]] += load[vertex]
        edges[np.searchsorted(keys, before[reached].astype(np.int64) * SIZE + reached)] += load[reached]
        sent[source] = load[source]

    plain = pytest.importorskip("igraph").Graph(SIZE, np.column_stack([tail, head]).tolist(), directed=True)
    expected = plain.edge_betweenness(weights=cost.tolist(), sources=sources.tolist(), targets=targets.tolist())
    assert folding.unfold(EdgeFlows(edges, sent)).edges.tolist() == expected


@pytest.mark.parametrize("engine", ["sweep", "brandes"])
@pytest.mark.parametrize("seed", range(6))
def test_pruned_trees_get_igraphs_flows(seed, engine):
    """A forest whose edges point either way, and more edges among its oldest vertices, unless the seed is 0."""
    rng = np.random.default_rng(seed)
    young = np.flatnonzero(rng.random(SIZE) < 0.98)[1:]
    forest = rng.permuted(np.array([young, rng.integers(young)]), axis=0)
    tail, head = np.concatenate([forest, rng.integers(SIZE // 10, size=(2, 100 * seed))], axis=1)
    tail, head = np.divmod(np.unique((tail * SIZE + head)[tail != head]), SIZE)
    cost, sources = rng.integers(1, 4, len(tail)), np.flatnonzero(rng.random(SIZE) < (1 if seed % 2 else 0.4))
    problem = Problem(SIZE, tail, head, cost, sources, np.arange(SIZE))
    solver = Solver(problem, {"edges", "vertices"}, engine, fitted(grid(2)).placement, None)
    [flows] = solver.solve(lambda solution: solution).groups
    assert solver._reduction.routed.num_vertices < SIZE / 5

    plain = pytest.importorskip("igraph").Graph(SIZE, np.column_stack([tail, head]).tolist(), directed=True)
    options = {"weights": cost.tolist(), "sources": sources.tolist()}
    np.testing.assert_allclose(flows.edges, plain.edge_betweenness(**options), rtol=1e-11)
    np.testing.assert_allclose(flows.vertices, plain.betweenness(**options), rtol=1e-11)


def best_predecessors(steps, source, start, extend):
    """For each vertex, those before it on its best routes. A lower merit is better."""
    best, before, waiting = {source: start}, {source: set()}, [(start, source)]
    while waiting:
        merit, vertex = heapq.heappop(waiting)
        for after, step in steps[vertex] if merit == best[vertex] else ():
            via = extend(merit, step)
            if after not in best or via < best[after]:
                best[after], before[after] = via, set()
                heapq.heappush(waiting, (via, after))
            if via == best[after]:
                before[after].add(vertex)
    return before


@pytest.mark.parametrize("unit", [Fraction(1), Fraction(1, 10), Fraction(1, 3)])
def test_whole_costs_choose_and_tie_the_routes_that_exact_fractions_do(unit):
    rng = random.Random(0)
    edges = sorted({(v, (v + rng.randint(1, 9)) % SIZE) for v in range(SIZE) for _ in range(rng.randint(1, 3))})
    counts, totals = [rng.choice([1, 1, 2, 3, 6]) for _ in edges], [0] * SIZE
    for (tail, _), count in zip(edges, counts, strict=True):
        totals[tail] += count
    costs = probability_costs(np.array(edges)[:, 0], np.array([float(count * unit) for count in counts]), SIZE)
    whole, exact = [[] for _ in totals], [[] for _ in totals]
    for (tail, head), count, cost in zip(edges, counts, costs.tolist(), strict=True):
        whole[tail].append((head, cost))
        exact[tail].append((head, Fraction(count, totals[tail])))
    ties = 0
    for source in (0, 1000, 2000):
        expected = best_predecessors(exact, source, (-1, 0), lambda merit, chance: (merit[0] * chance, merit[1] + 1))
        assert best_predecessors(whole, source, 0, int.__add__) == expected
        ties += sum(len(before) > 1 for before in expected.values())
    assert ties > 20


def test_the_sweep_is_exact_on_both_sides_of_32_bit_distances():
    problem, types = BetweennessJob(grid(4), weighted=False, pairs="states").solver.problem, set()
    expected = brandes_batch(plan_searches(problem, plain_demand(problem)), range(16))[: len(problem.tail)]
    for bits in range(18, 36):
        scaled = plan_searches(dear := problem._replace(cost=problem.cost << bits), plain_demand(dear))
        hierarchy, unpacking = try_hierarchy(dear, scaled, hurry=False)
        assert unpacking.unpack(sweep_batch(hierarchy, range(16))).edges == pytest.approx(expected)
        types.add(type(hierarchy.far))
    assert types == {np.int32, np.int64}


@pytest.mark.parametrize("count", [0, 1, 9, 1500, 4198, 100_003])
def test_batches_hold_each_source_once_and_fill_their_lanes(count):
    batches = split_sources(range(5, 5 + count), seconds_each=8e-6)
    assert [source for batch in batches for source in batch] == list(range(5, 5 + count))
    assert all(len(batch) % LANES == 0 for batch in batches[:-1])


@pytest.mark.parametrize("count", [400, 700, 1100, 1500, 4198])
def test_a_few_batches_share_out_evenly_to_two_threads(count):
    sizes = [len(batch) for batch in split_sources(range(count), seconds_each=8e-6)]
    assert max(sum(sizes[::2]), sum(sizes[1::2])) < 0.55 * count


def test_a_contraction_that_would_take_too_much_memory_is_given_up(monkeypatch):
    model = grid(12)
    expected = hon.betweenness(model, engine="sweep")
    monkeypatch.setattr(contraction, "_BYTES_ANYWAY", 0)
    monkeypatch.setattr(contraction, "_BYTES_PER_EDGE", 40)
    scores = hon.betweenness(model)
    assert scores.attrs["engine"] == "brandes" and scores.to_numpy() == pytest.approx(expected)
    with pytest.raises(hon.LimitError, match="too many shortcuts"):
        hon.betweenness(model, engine="sweep")


@pytest.mark.parametrize(("engine", "pairs"), [("sweep", "nodes"), ("brandes", "states")])
def test_the_standard_error_is_that_of_repeated_samples(engine, pairs):
    model, options = grid(9), {"engine": engine, "pairs": pairs, "weighted": False}
    exact = BetweennessJob(model, **options).run()
    tables = [BetweennessJob(model, samples=35, seed=seed, **options).run() for seed in range(150)]
    for truth, drawn in zip(exact, zip(*tables, strict=True), strict=True):
        errors = np.array([table.estimate - truth.estimate for table in drawn])
        stated = np.array([table.std_error for table in drawn])
        assert (stated**2).mean() == pytest.approx((errors**2).mean(), rel=0.15)
        assert np.abs(errors.mean(axis=0)).mean() < 0.15 * stated.mean() and not truth.std_error.any()
    nodes = tables[0][0]
    assert nodes.estimate.tolist() == hon.betweenness(model, samples=35, **options).tolist()
    relative_error = pytest.approx(nodes.std_error.sum() / nodes.estimate.sum())
    assert nodes.estimate.attrs == {
        "engine": engine,
        "device": "cpu",
        "samples": 35,
        "sources": 81,
        "relative_error": relative_error,
    }


def test_the_estimate_scales_a_first_batch_up_to_all_sources(monkeypatch):
    """On a made-up clock, a source takes a second."""
    clock = [0.0]

    def batch(searches, sources):
        clock[0] += len(sources)
        return np.zeros(1)

    monkeypatch.setattr("hon_gpu.analytics.betweenness.engines.brandes_batch", batch)
    monkeypatch.setattr("hon_gpu.analytics.betweenness.engines.perf_counter", lambda: clock[0])
    monkeypatch.setattr("hon_gpu.analytics.betweenness.engines.THREADS", 1)
    monkeypatch.setattr("hon_gpu.analytics.betweenness.cpu.batches.THREADS", 1)
    solver = BetweennessJob(grid(40), engine="brandes").solver
    assert 0 < solver.estimate_seconds(enough=5) < 5 and clock == [0]
    assert solver.estimate_seconds(enough=0) == pytest.approx(1600 + clock[0])
    assert clock[0] < 800


@pytest.mark.parametrize("engine", ["sweep", "brandes"])
def test_a_job_frees_its_graphs_without_the_garbage_collector(engine):
    """The commands seldom collect, so a cycle would keep each layer's hierarchy to the end."""
    model = grid(12)
    hon.betweenness(model, engine=engine)
    gc.disable()
    try:
        job = BetweennessJob(model, engine=engine)
        job.run()
        solver = weakref.ref(job.solver)
        del job
        assert solver() is None
    finally:
        gc.enable()


def test_a_count_that_overflows_on_the_arc_into_a_leaf_is_noticed(monkeypatch):
    monkeypatch.setattr("hon_gpu.analytics.betweenness.hierarchy.BLOCK_SIZE", 8)
    problem = BetweennessJob(grid(12), weighted=False).solver.problem
    problem = problem._replace(sources=problem.sources[:1])
    hierarchy, _ = try_hierarchy(problem, plan_searches(problem, plain_demand(problem)), hurry=False)
    into_leaves = np.concatenate([np.arange(own[0], own[-1]) for own in hierarchy.first_leaf_arc])
    flows = sweep_batch(hierarchy, range(1))[into_leaves] * hierarchy.routes[into_leaves]
    alone = into_leaves[flows == 1]
    assert len(alone) > 1
    for arc in alone:
        routes = np.where(np.arange(len(hierarchy.routes)) == arc, np.inf, hierarchy.routes)
        with pytest.raises(hon.LimitError, match="equally good routes"):
            sweep_batch(hierarchy._replace(routes=routes), range(1))
