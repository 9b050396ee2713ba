"""Sparse systems of equations on which a full Newton step does not lower the largest residual."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import brentq, fsolve, minimize_scalar
from scipy.sparse.linalg import spsolve

from minimax_sqp import minimize_minimax

N = 500
H = 1 / (N + 1)
T = H * np.arange(1, N + 1)
SECOND = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(N, N)) / H**2


def burgers(u):
    """A steady viscous shock between the values 1 and -0.5."""
    whole = np.r_[1, u, -0.5]
    return -0.01 * np.diff(whole, 2) / H**2 + u * (whole[2:] - whole[:-2]) / (2 * H)


@pytest.mark.parametrize("decades", [0, 3])
def test_shock_is_found_whatever_the_sizes_of_the_equations(decades):
    sizes, heights = 10 ** (decades * np.cos(np.arange(N))), []
    result = minimize_minimax(
        lambda u: sizes * burgers(u),
        1 - 1.5 * T,
        absolute=True,
        jac_sparsity=SECOND,
        callback=lambda intermediate_result: heights.append(intermediate_result.fun),
        maxiter=12,
    )
    assert result.success
    assert abs(burgers(result.x)).max() < 1e-8
    continuous = -np.tanh(50 * (T - 1) + np.arctanh(0.5))
    assert_allclose(result.x, fsolve(burgers, continuous, band=(1, 1), xtol=1e-11), atol=1e-9)
    assert np.all(np.diff(heights[:3]) < 0)


def test_an_unknown_parameter_and_one_small_dense_row():
    def funs(x):
        return np.r_[SECOND @ x[:-1] - x[-1] * np.exp(x[:-1]), H * x[:-1].sum() - 0.5]

    def jac(x):
        heat = np.exp(x[:-1])
        top = [SECOND - sparse.diags_array(x[-1] * heat), -heat[:, None]]
        return sparse.block_array([top, [np.full((1, N), H), None]])

    def mean(a):  # Of the exact solution, whose parameter is 8 a² / cosh² a.
        return 2 * H * np.log(np.cosh(a) / np.cosh(a * (2 * T - 1))).sum()

    result = minimize_minimax(funs, np.zeros(N + 1), jac=jac, absolute=True, maxiter=5)
    a = brentq(lambda a: mean(a) - 0.5, 0.1, 2)
    assert result.success
    assert_allclose(result.x[-1], 8 * a**2 / np.cosh(a) ** 2, rtol=1e-5)


def test_without_a_root_the_usual_steps_find_the_minimum():
    @np.errstate(over="ignore")
    def funs(u):
        return SECOND @ u - 5 * np.exp(u)

    def jac(u):
        return SECOND - sparse.diags_array(5 * np.exp(u))

    def level(mean):
        """The size of the residuals where all are equal, and u has this mean."""
        u, ones = np.zeros(N), np.ones((1, N))
        for _ in range(8):
            K = sparse.block_array([[jac(u), ones.T], [ones, None]], format="csc")
            u -= spsolve(K, np.r_[funs(u), u.sum() - N * mean])[:-1]
        return abs(funs(u)).max()

    result = minimize_minimax(funs, np.zeros(N), jac=jac, absolute=True)
    assert result.success
    assert_allclose(result.fun, minimize_scalar(level, (0.1, 1)).fun, rtol=1e-7)


def test_newton_steps_turn_back_from_values_that_are_not_finite():
    result = minimize_minimax(
        lambda x: np.where(x > 1.5, np.nan, np.exp(x) - 1 - T),
        np.full(N, -3.0),
        jac=lambda x: sparse.diags_array(np.exp(x)),
        absolute=True,
    )
    assert result.success
    assert_allclose(result.x, np.log1p(T), atol=1e-12)


def test_a_jacobian_that_fails_between_two_iterates_does_not_end_the_run():
    failures = []

    def jac(x):
        if not failures and x.max() > -4.7:
            failures.append(abs(np.exp(x) - 1 - T).max())
            return sparse.diags_array(np.full(N, np.nan))
        return sparse.diags_array(np.exp(x))

    result = minimize_minimax(lambda x: np.exp(x) - 1 - T, np.full(N, -5.0), jac=jac, absolute=True)
    assert failures[0] > 1  # So the point had not halved the objective.
    assert result.success
    assert_allclose(result.x, np.log1p(T), atol=1e-12)


def test_noise_ends_the_run_soon_after_newtons_method():
    result = minimize_minimax(
        lambda x: np.exp(x) - 1 - T + 1e-7 * np.sin(1e17 * x),
        np.ones(N),
        jac=lambda x: sparse.diags_array(np.exp(x)),
        absolute=True,
        maxiter=10,
    )
    assert result.success
    assert_allclose(result.x, np.log1p(T), atol=3e-7)
