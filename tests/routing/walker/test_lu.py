import numpy as np
import pytest
from scipy.sparse import csc_array

from hon_gpu.errors import LimitError
from hon_gpu.routing.choice.curvature import definite_solver
from hon_gpu.routing.walker import elimination as flow_elimination
from hon_gpu.routing.walker import lu as flow_solver
from hon_gpu.routing.walker.elimination import plan_elimination
from hon_gpu.routing.walker.lu import SparseLU
from tests.routing.solver.reference import grid


def factors_of(matrix):
    tail, head = np.nonzero(matrix)
    plan = plan_elimination(len(matrix), tail, head)
    return plan, SparseLU(plan, matrix[tail, head])


@pytest.mark.parametrize("operations", [0, 200, 1e9])
@pytest.mark.parametrize("seed", range(8))
def test_solves_equal_the_dense_inverse(seed, operations, monkeypatch):
    monkeypatch.setattr(flow_elimination, "MAX_OPERATIONS", operations)
    rng, size = np.random.default_rng(seed), 1 + 11 * seed
    steps = rng.random((size, size)) * (rng.random((size, size)) < 3 / size)
    steps /= steps.sum(axis=1, keepdims=True) + 0.2
    plan, factors = factors_of(steps)
    given = rng.random((size, 5)) * (rng.random((size, 5)) < 0.2)
    for transposed, matrix in ((False, steps), (True, steps.T)):
        solved = factors.solve(given[np.argsort(plan.rank)], transposed=transposed)[plan.rank]
        np.testing.assert_allclose(solved, np.linalg.solve(np.eye(size) - matrix, given), rtol=1e-10, atol=1e-13)


def test_tiny_entries_keep_their_digits():
    plan, factors = factors_of(np.diag(np.full(199, 0.1), 1))
    given = (np.argsort(plan.rank) == 199).astype(float)[:, None]
    np.testing.assert_allclose(factors.solve(given)[plan.rank, 0], 0.1 ** np.arange(199, -1, -1), rtol=1e-12)


def test_a_grid_that_rounds_leave_is_dissected(monkeypatch):
    monkeypatch.setattr(flow_elimination, "_SMALL_CORE", 0)
    monkeypatch.setattr(flow_elimination, "MAX_CORE_GROWTH", 1)
    size, tail, head = grid(15)
    assert flow_elimination._eliminate(size, tail, head)[1] < size
    steps = np.zeros((size, size))
    steps[tail, head] = np.random.default_rng(0).random(len(tail)) / 4
    plan, factors = factors_of(steps)
    assert plan.eliminated == size
    solved = factors.solve(np.ones((size, 1)))[plan.rank, 0]
    np.testing.assert_allclose(solved, np.linalg.solve(np.eye(size) - steps, np.ones(size)), rtol=1e-12)


def test_a_grid_is_factorised_and_a_random_graph_is_not():
    assert plan_elimination(*grid(80)).eliminated == 80 * 80

    tail, head = np.unique(np.random.default_rng(0).integers(4000, size=(2, 24_000)), axis=1)
    plan = plan_elimination(4000, tail, head)
    assert plan.eliminated < 4000
    assert len(plan.entries.column) < 2 * len(tail)


@pytest.mark.parametrize("operations", [0, 1e9])
def test_divergence_is_found(operations, monkeypatch):
    monkeypatch.setattr(flow_elimination, "MAX_OPERATIONS", operations)
    assert np.isfinite(factors_of(np.full((4, 4), 0.2))[1].work(1000))
    assert np.isinf(factors_of(np.full((4, 4), 0.3))[1].work(1000))


def test_slow_iteration_is_an_error(monkeypatch):
    monkeypatch.setattr(flow_elimination, "MAX_OPERATIONS", 0)
    monkeypatch.setattr(flow_solver, "MAX_SWEEPS", 10)
    with pytest.raises(LimitError, match="did not converge in 10 sweeps"):
        factors_of(np.full((4, 4), 0.24))[1].solve(np.ones((4, 1)))


@pytest.mark.parametrize("seed", range(8))
def test_the_preconditioners_solves_equal_the_dense_ones(seed):
    rng, size = np.random.default_rng(seed), 13 * seed
    design = rng.normal(size=(size, size)) * (rng.random((size, size)) * size < 3)
    # Rows of very different scale would tempt SuperLU to pivot off the diagonal.
    design *= 10.0 ** rng.integers(-2, 3, size)
    matrix, given = design.T @ design + 0.01 * np.eye(size), rng.normal(size=size)
    solved = definite_solver(csc_array(matrix))(given)
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, given), rtol=1e-6, atol=1e-9)
