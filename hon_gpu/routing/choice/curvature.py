"""The posterior's curvature: a cheap model of it that guides the search, standard errors, and collinear features.

The negative Hessian of the log-likelihood is the covariance of the routes' totals. Multiplying by it is one pass of the
solver, as a finite difference of volumes.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, hstack, tril
from scipy.sparse.linalg import splu

from hon_gpu.routing.choice.evidence import LinkRoutes
from hon_gpu.routing.choice.persons import score_variances
from hon_gpu.routing.choice.posterior import Point, Posterior
from hon_gpu.support.arrays import Floats, Indices, Ints, distinct
from hon_gpu.support.jit import kernel

_NUDGE = 1e-4
_MOST_ROUNDS = 30
_QUIET = 0.3
"""An edge with less weight than this says little beside the prior, so the preconditioner has it on its diagonal."""


def elasticities(posterior: Posterior, point: Point) -> Floats:
    """Roughly how much of each edge's volume answers to utility. Most trips on a road have no close alternative.

    It is read off the answer to two random nudges of all utilities. Only the speed of the search depends on it.
    """
    rng, squares = np.random.default_rng(0), np.zeros(len(point.volumes))
    for _ in range(2):
        nudged = posterior.at(point.parameters, _NUDGE * rng.standard_normal(len(squares)))
        squares += ((nudged or point).volumes - point.volumes) ** 2 / 2
    return np.asarray(np.minimum(1, (0.15 * np.sqrt(squares) / _NUDGE + 0.3) / (point.volumes + 1)))


def preconditioner(posterior: Posterior, point: Point, elasticity: Floats | float) -> Callable[[Floats], Floats]:
    """Solves with an approximation M of the negative Hessian.

    Adding φ(head) − φ(tail) to every edge's utility changes no route's probability. If all trips had one destination,
    a change u of the utilities would have the curvature min over φ of Σ volume · (u + φ(head) − φ(tail))². M is that,
    for elastic volumes, plus the prior's. Effects and φ are one sparse system, and the few dense coefficients are
    its Schur complement, which knows that effects can stand in for a feature.
    """
    graph, count = posterior.graph, len(posterior.scale)
    weight, prior = elasticity * point.volumes, posterior.prior_curvature(point.parameters)
    busy = np.flatnonzero(weight > _QUIET * posterior.trips.mean().clip(max=1))
    windows, quiet = posterior.windows[busy], weight.copy()
    quiet[busy] = 0
    # A window that is taken far more often than expected needs the logarithm of that ratio as its step, not the ratio.
    diagonal = prior[count:] + quiet @ posterior.windows + np.abs(point.gradient[count:]) / 2
    used = distinct(windows.indices)
    design = hstack([windows[:, used], _differences(graph.tail[busy], graph.head[busy])], format="csr")
    weighted, potentials = design.T @ diags_array(weight[busy]), np.zeros(design.shape[1] - len(used))
    matrix = weighted @ design + diags_array(np.append(diagonal[used], potentials + 1e-2))
    solve_sparse, cross = definite_solver(csc_array(matrix)), weighted @ posterior.features[busy]
    absorbed = np.empty_like(cross)
    for feature in range(count):
        absorbed[:, feature] = solve_sparse(cross[:, feature])
    whole = posterior.features.T @ (weight[:, None] * posterior.features)
    inverse = np.linalg.inv(whole - cross.T @ absorbed + np.diag(prior[:count] + 1e-10 * whole.diagonal() + 1e-12))
    absorbed = absorbed[: len(used)]

    def solve(gradient: Floats) -> Floats:
        of_effects = gradient[count:][used]
        coefficients, effects = inverse @ (gradient[:count] - of_effects @ absorbed), gradient[count:] / diagonal
        if len(used):
            effects[used] = solve_sparse(np.append(of_effects, potentials))[: len(used)] - absorbed @ coefficients
        return np.append(coefficients, effects)

    return solve


def definite_solver(matrix: csc_array) -> Callable[[Floats], Floats]:
    """Solves with a positive definite matrix, as L D Lᵀ.

    SuperLU expects dense blocks, and these factors have few. So it is twice as fast without panels, and plain
    substitution is three times as fast as its own.
    """
    lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, relax=1, panel_size=1, options={"SymmetricMode": True})
    lower, pivots, place = tril(lu.L, -1, format="csc"), lu.U.diagonal(), lu.perm_c.astype(np.int64)
    first, rows = lower.indptr.astype(np.uint32), lower.indices.astype(np.uint32)

    def solve(right_side: Floats) -> Floats:
        x = np.empty(len(place))
        x[place] = right_side
        _substitute(first, rows, lower.data, pivots, x)
        return x[place]

    return solve


@kernel
def _substitute(first: Indices, rows: Indices, lower: Floats, pivots: Floats, x: Floats) -> None:
    for column in range(len(x)):
        known = x[column]
        for entry in range(first[column], first[column + 1]):
            x[rows[entry]] -= lower[entry] * known
    for column in range(len(x) - 1, -1, -1):
        left = x[column] / pivots[column]
        for entry in range(first[column], first[column + 1]):
            left -= lower[entry] * x[rows[entry]]
        x[column] = left


def standard_errors(posterior: Posterior, point: Point, sample: LinkRoutes | None = None) -> Floats:
    """Of the coefficients, in the features' own units, with the effects integrated out.

    They need the first columns of the inverse Hessian, which block conjugate gradients find: each round costs a pass
    for each coefficient, and can only raise the errors. Without effects, the first round is exact.

    Where the `sample` shows that persons, or rows of unequal weight, scatter more than the curvature says, the errors
    are the sandwich estimate instead.
    """
    count, prior = len(posterior.scale), posterior.prior_curvature(point.parameters)
    elasticity = elasticities(posterior, point) if posterior.windows.shape[1] else 1.0
    solve, wanted = preconditioner(posterior, point, elasticity), np.eye(len(prior), count)
    basis, products, residual, errors = wanted[:, :0], wanted[:, :0], wanted, np.zeros(count)
    for _ in range(_MOST_ROUNDS):
        for direction in map(solve, residual.T):
            size = np.linalg.norm(direction)
            for _ in range(2):
                direction = direction - basis @ (direction @ basis)
            if (left := np.linalg.norm(direction)) > 1e-9 * size:
                basis = np.column_stack([basis, direction / left])
                products = np.column_stack([products, _product(posterior, point, basis[:, -1]) + prior * basis[:, -1]])
        values, vectors = np.linalg.eigh((basis.T @ products + products.T @ basis) / 2)
        solution = vectors / values.clip(min=1e-30) @ vectors.T @ basis[:count].T
        before, errors = errors, np.sqrt((basis[:count] @ solution).diagonal())
        residual = wanted - products @ solution
        if np.allclose(errors, before, rtol=2e-3 if posterior.small else 0.06, atol=0):
            break
    columns = basis @ solution
    if (scatter := score_variances(posterior, point, sample, columns)) is not None:
        errors = np.maximum(errors, np.sqrt(scatter + prior @ columns**2))
    return np.asarray(errors / posterior.scale)


def dependent_features(posterior: Posterior, point: Point, tested: Ints, tolerance: float) -> dict[int, list[int]]:
    """The features whose total differs between routes of a pair only as earlier ones' do, each with those others.

    With no others, the total is the same on all routes of each pair.
    """
    if not len(tested):
        return {}
    # A linear relation between totals holds exactly in each change, however coarse the finite difference is.
    covariance, kept, found = covariances(posterior, point, tested), list[int](), {}
    for place, column in enumerate(covariance.T):
        shares = np.linalg.lstsq(covariance[:, kept], column, rcond=None)[0]
        left, whole = np.linalg.norm(column - covariance[:, kept] @ shares), np.linalg.norm(column)
        if left > tolerance * whole + 1e-9:
            kept.append(place)
        else:
            parts = np.abs(shares) * np.linalg.norm(covariance[:, kept], axis=0)
            found[int(tested[place])] = tested[kept][parts > 1e-2 * whole + 1e-9].tolist()
    return found


def covariances(posterior: Posterior, point: Point, tested: Ints) -> Floats:
    """Of some features' totals among the routes of each pair, relative to their size, before there are effects."""
    units = np.eye(len(posterior.scale))[tested]
    nudged = (posterior.at(point.parameters - _NUDGE * unit) or point for unit in units)
    size = np.sqrt(point.volumes @ posterior.features[:, tested] ** 2).clip(min=1e-100)
    changes = np.array([(point.volumes - other.volumes) @ posterior.features[:, tested] for other in nudged])
    return np.asarray(changes / _NUDGE / np.outer(size, size))


def _product(posterior: Posterior, point: Point, direction: Floats) -> Floats:
    """The log-likelihood's negative Hessian × `direction`."""
    step = _NUDGE / np.abs(posterior.utility(direction)).max().clip(min=1e-2)
    ahead = posterior.at(point.parameters + step * direction)
    behind = posterior.at(point.parameters - step * direction) if posterior.small or ahead is None else None
    sides = max(1, (ahead is not None) + (behind is not None))
    return posterior.totals((ahead or point).volumes - (behind or point).volumes) / (sides * step)


def _differences(tail: Ints, head: Ints) -> csr_array:
    """[edges, the vertices that they touch], which takes φ to φ(head) − φ(tail)."""
    vertices, ends = np.unique(np.append(tail, head), return_inverse=True)
    cells = np.tile(np.arange(len(tail)), 2), ends
    return csr_array((np.repeat([-1.0, 1.0], len(tail)), cells), (len(tail), len(vertices)))
