"""Quadratic programs with sparse rows, against planted solutions and dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from minimax_sqp._hessians.compact import CompactBFGS
from minimax_sqp._problem.projection import shortest_step
from minimax_sqp._sparse.convex import solve_quadratic
from minimax_sqp._sparse.program import Curvature
from tests.test_ldl import banded


def planted(seed, n=300):
    """Limits with equalities, both sides, bounds, a dense row and a repeated equality.

    Returns them, a point, and multipliers that are complementary there.
    """
    rng = np.random.default_rng(seed)
    rows = banded(rng, n // 2, n)
    C = sparse.vstack([rows[[0]], rows, sparse.csr_array(rng.uniform(-1, 1, (1, n)))], "csr")
    u, size = rng.normal(size=n), C.shape[0] + n
    sides, equal = rng.choice([-1, 0, 0, 0, 0, 1], size), rng.random(size) < 0.05
    equal[:2] = True
    values, y = np.r_[C @ u, u], sides * rng.uniform(0.2, 1, size)
    lower = values - (sides >= 0) * ~equal * rng.uniform(0.2, 2, size)
    upper = values + (sides <= 0) * ~equal * rng.uniform(0.2, 2, size)
    return (C, lower, upper), u, y


def solve(hessian, slope, limits):
    functions = np.zeros(1), np.zeros(1, bool), sparse.csr_array(slope[None])
    return solve_quadratic(hessian, functions, limits, np.ones(slope.size))


@pytest.mark.parametrize("dense_rows", [0, 2])
@pytest.mark.parametrize("seed", range(8))
def test_planted_solution_is_found(seed, dense_rows):
    limits, u, y = planted(seed)
    rng, n = np.random.default_rng(seed), u.size
    P = sparse.diags_array(rng.uniform(0.5, 2, n), format="csr")
    rows, signs = rng.normal(size=(dense_rows, n)) / 40, np.array([1.0, -1.0])[:dense_rows]
    slope = -(P @ u + signs * (rows @ u) @ rows + y[:-n] @ limits[0] + y[-n:])
    d, found = solve(Curvature(P, rows, signs) if dense_rows else Curvature(P), slope, limits)
    assert_allclose(d, u, atol=1e-7)
    assert_allclose(found[0], 1)
    assert_allclose(found[1:-n] @ limits[0] + found[-n:], y[:-n] @ limits[0] + y[-n:], atol=1e-6)


def test_conflicting_rows_have_no_answer():
    (C, lower, upper), u, _ = planted(2)
    lower[0] = upper[0] = upper[1] + 1
    assert solve(Curvature(sparse.eye_array(u.size, format="csr")), u, (C, lower, upper)) is None


def test_a_remote_limit_still_holds():
    one = sparse.csr_array([[1.0]])
    limits = one, np.array([-np.inf, -np.inf]), np.array([np.inf, 5e4])
    assert_allclose(solve(Curvature(1e-6 * one), -np.ones(1), limits)[0], 5e4, rtol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_sparse_and_dense_shortest_steps_agree(seed):
    (C, lower, upper), u, _ = planted(seed, n=60)
    steps = [shortest_step(A, 0 * u, lower, upper) for A in (C, C.toarray())]
    assert_allclose(*map(np.linalg.norm, steps), rtol=1e-9)
    reached = np.r_[C @ steps[0], steps[0]]
    assert_allclose(np.clip(reached, lower, upper), reached, rtol=0, atol=1e-12)


def test_lifted_limited_memory_has_the_same_curvature():
    rng, model, n = np.random.default_rng(0), CompactBFGS(), 12
    model.restart(rng.uniform(0.1, 10, n), 3)
    root = rng.normal(size=(n, n))
    for s in rng.normal(size=(5, n)):
        model.add(s, root @ (s @ root), rng.uniform(0.1, 10, n))
    (P, E), d = (part.toarray() for part in model.lifted()), rng.normal(size=n)
    assert np.linalg.eigvalsh(P).min() > -1e-12
    K = np.block([[P[n:, n:], E[:, n:].T], [E[:, n:], np.zeros((3, 3))]])
    v = np.r_[d, np.linalg.solve(K, -np.r_[P[n:, :n] @ d, E[:, :n] @ d])[:6]]
    assert_allclose(v @ P @ v, d @ model.dot(d))
