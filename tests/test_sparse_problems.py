"""The sparse benchmark problems, and what measures solvers on them."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import NonlinearConstraint

from benchmarks.problems.sparse import REDUCED, SPARSE

each_problem = pytest.mark.parametrize("build", SPARSE, ids=lambda build: build.__name__)


def assert_slope(function, derivative, x, direction):
    """``derivative`` times ``direction`` is the central difference of ``function`` along it."""
    difference = (function(x + 1e-6 * direction) - function(x - 1e-6 * direction)) / 2e-6
    error = np.abs(derivative @ direction - difference)
    assert np.all(error <= 1e-6 * (abs(derivative) @ np.abs(direction) + np.abs(function(x))))


def assert_derivatives(fun, jac, hess, x, direction):
    assert_slope(fun, jac(x), x, direction)
    weights = np.random.default_rng(1).normal(size=fun(x).size)
    H = sparse.csr_array((x.size, x.size)) if hess is None else hess(x, weights)
    assert sparse.issparse(H)
    assert abs(H - H.T).max() <= 1e-14 * abs(H).max()
    assert_slope(lambda y: weights @ jac(y), H, x, direction)


@each_problem
def test_derivatives_agree_with_differences(build):
    problem = build(*REDUCED[build])
    shift, direction = np.random.default_rng(0).uniform(-1, 1, (2, problem.x0.size))
    x = problem.x0 + 1e-3 * shift
    assert (problem.hess is None) == problem.linear
    assert_derivatives(problem.fun, problem.jac, problem.hess, x, direction)
    for c in problem.constraints:
        if isinstance(c, NonlinearConstraint):
            assert_derivatives(c.fun, c.jac, problem.cons_hess, x, direction)
