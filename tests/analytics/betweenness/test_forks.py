import numpy as np
import pytest

from hon_gpu.analytics.betweenness import forks
from hon_gpu.analytics.betweenness.engines import Solver
from hon_gpu.analytics.betweenness.problem import Problem
from hon_gpu.analytics.betweenness.scores import NODES, BetweennessJob
from hon_gpu.model.fitted import fitted
from tests.helpers import fit

SIZE = 400


def problem_with_alike_vertices(seed):
    """Each vertex takes one of a few lists of heads, and some lose a part of it."""
    rng = np.random.default_rng(seed)
    lists = [np.unique(rng.integers(SIZE, size=rng.integers(5))) for _ in range(SIZE // (2 + seed))]
    edges = [(v, w) for v in range(SIZE) for w in lists[rng.integers(len(lists))] if v != w and rng.random() < 0.9]
    tail, head = np.array(edges).T.copy()
    sources = np.flatnonzero(rng.random(SIZE) < (1 if seed % 2 else 0.3))
    return Problem(SIZE, tail, head, np.ones_like(tail), sources, np.arange(SIZE))


def heads_of(problem):
    return [tuple(problem.head[problem.tail == vertex]) for vertex in range(problem.num_vertices)]


@pytest.mark.parametrize("seed", range(4))
def test_each_repeated_choice_gets_one_fork(seed):
    problem = problem_with_alike_vertices(seed)
    before, after = heads_of(problem), heads_of(shared := forks.share_forks(problem))
    repeated = {heads for heads in before if len(heads) > 1 and before.count(heads) > 1}
    assert len(repeated) > 20 and sorted(after[SIZE:]) == sorted(repeated)
    for heads, new in zip(before, after, strict=False):
        assert new == ((after.index(heads, SIZE),) if heads in repeated else heads)
    assert (np.diff(shared.tail) >= 0).all()


@pytest.mark.parametrize("fingerprints_clash", [False, True])
@pytest.mark.parametrize("engine", ["sweep", "brandes"])
@pytest.mark.parametrize("seed", range(4))
def test_the_flows_through_vertices_stay_igraphs(seed, engine, fingerprints_clash, monkeypatch):
    if fingerprints_clash:
        true = forks._fingerprints
        monkeypatch.setattr(forks, "_fingerprints", lambda first, head: true(first, head) % 50)
    problem = problem_with_alike_vertices(seed)
    solver = Solver(problem, {"vertices"}, engine, fitted(fit("ab", 1)).placement, None)
    [flows] = solver.solve(lambda solution: solution.vertices).groups
    plain = pytest.importorskip("igraph").Graph(
        SIZE, np.column_stack([problem.tail, problem.head]).tolist(), directed=True
    )
    assert solver._reduction.whole.num_vertices > SIZE
    np.testing.assert_allclose(flows, plain.betweenness(sources=problem.sources.tolist()), rtol=1e-11)


def test_alike_states_take_one_search_unless_links_are_scored():
    model, options = fit("acdfac acefac bcdfbc bcefbc", 2), {"weighted": False, "pairs": "states"}
    jobs = BetweennessJob(model, of=[NODES], **options), BetweennessJob(model, **options)
    for_nodes, for_links = (len(job.solver._searches.demand.source) for job in jobs)
    assert (for_nodes, for_links) == (2, 4)
