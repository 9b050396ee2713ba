"""Exact Hessians, SR1 and SciPy's strategies under every method, and the convex form of a model."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import BFGS, SR1, NonlinearConstraint, OptimizeWarning
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator

from benchmarks.papers import solve
from benchmarks.problems import CLASSIC, Problem
from minimax_sqp import minimize_minimax
from minimax_sqp._hessians.bfgs import ShiftedBFGS
from minimax_sqp._hessians.convexify import convex_factor
from minimax_sqp._hessians.exact import ExactHessians
from minimax_sqp._hessians.indefinite import Indefinite
from minimax_sqp._methods import METHODS
from minimax_sqp._qp import Subproblem
from tests.planted_qp import random_factor
from tests.start import started
from tests.support import SQP_METHODS

CONSTRAINED = [name for name, method in METHODS.items() if method.takes != "bounds"]


def cb2_hessian(x, weights):
    exponential = 2 * np.exp(x[1] - x[0]) * np.array([[1, -1], [-1, 1]])
    return np.tensordot(weights, [np.diag([2, 12 * x[1] ** 2]), 2 * np.eye(2), exponential], 1)


def ridge(x):
    """Minimal at 0, where the Lagrangian curves down across the kink and up along it."""
    common = np.sum(np.exp(x[1:]) - 1 - x[1:]) + (x[1] + x[2]) ** 2 - x[0] ** 2
    return common + 4 * np.array([1, -1]) * (x[0] - x[1] ** 2 / 4)


def ridge_jacobian(x):
    common = np.r_[-2 * x[0], np.exp(x[1:]) - 1 + 2 * (x[1] + x[2])]
    return common + 4 * np.outer([1, -1], [1, -x[1] / 2, 0])


def ridge_hessian(x, weights):
    H = np.diag(np.r_[-2, np.exp(x[1:])])
    H[1:, 1:] += 2
    return weights.sum() * H - np.diag([0, 2 * (weights[0] - weights[1]), 0])


RIDGE = Problem("ridge", ridge, ridge_jacobian, np.array([0.1, 0.6, -0.3]), f_best=0.0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("hess", ["bfgs", "sr1", BFGS(), BFGS("damp_update"), SR1()])
def test_every_update_under_every_method(method, hess):
    for problem in (CLASSIC["CB2"], CLASSIC["Rosen-Suzuki"], CLASSIC["Jennrich-Sampson"], RIDGE):
        result = solve(problem, method, hess=hess)
        assert result.success
        assert problem.solved(result.x)
        assert result.nhev == 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", [np.array, csr_array, aslinearoperator])
def test_exact_hessian_in_every_form(method, form):
    calls = []
    result = solve(
        CLASSIC["CB2"], method, hess=lambda x, w: calls.append(x) or form(cb2_hessian(x, w))
    )
    assert result.success
    assert CLASSIC["CB2"].solved(result.x)
    assert result.nhev == len(calls) > 0
    assert_allclose(result.hess, cb2_hessian(result.x, result.weights), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("method", SQP_METHODS)
def test_indefinite_exact_hessian_gives_newtons_rate(method):
    result = solve(RIDGE, method, hess=ridge_hessian, history=True, tol=0, xtol=1e-12)
    assert np.linalg.eigvalsh(result.hess)[0] < -1
    errors = np.linalg.norm(result.history["x"], axis=1)
    close = [(old, new) for old, new in pairwise(errors) if 1e-8 < old < 0.05]
    assert len(close) >= 2
    assert all(new <= 10 * old**2 for old, new in close)


@pytest.mark.parametrize("method", METHODS)
def test_exact_hessian_gets_signed_weights(method):
    t = np.linspace(0, 1, 21)

    def hess(x, weights):
        assert weights.shape == t.shape
        e = weights * np.exp(x[1] * t)
        return [[0, e @ t], [e @ t, x[0] * e @ t**2]]

    def fit(x):
        return x[0] * np.exp(x[1] * t) - 1 / (1 + t)

    result = minimize_minimax(fit, [1, 0], method=method, hess=hess, absolute=True)
    assert result.success
    assert_allclose(result.fun, minimize_minimax(fit, [1, 0], absolute=True).fun, rtol=1e-7)
    assert result.weights.min() < 0
    assert_allclose(result.hess, hess(result.x, result.weights), atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("hess", [lambda x, w: np.zeros((3, 3)), "sr1", BFGS(), SR1()])
def test_linear_problem_with_an_idle_variable(method, hess):
    A, b = np.array([[1.0, 1, 0], [-1, 1, 0], [0, -1, 0]]), np.array([2, -3, 4])
    result = minimize_minimax(
        lambda x: A @ x + b, [9, 9, 9], method=method, jac=lambda x: A, hess=hess
    )
    assert result.success
    assert_allclose(result.x[:2], [-2.5, 2.25], atol=1e-8)
    # No step moves the idle one, but a probe of the second-order check may be the lowest point.
    assert abs(result.x[2] - 9) < 9


@pytest.mark.parametrize("method", METHODS)
def test_a_hessian_that_is_not_finite_is_passed_over(method):
    spoilt = iter([np.nan, 0, np.inf])

    def hess(x, w):
        return cb2_hessian(x, w) + next(spoilt, 0)

    with pytest.warns(OptimizeWarning, match="`hess` returned NaN") as caught:
        result = solve(CLASSIC["CB2"], method, hess=hess)
    assert len(caught) == 1
    assert result.success
    assert CLASSIC["CB2"].solved(result.x)


@pytest.mark.parametrize("method", CONSTRAINED)
@pytest.mark.parametrize("hess", [None, "sr1", SR1(), cb2_hessian])
@pytest.mark.parametrize("own", [False, True])
def test_constraints_add_their_curvature(method, hess, own):
    calls = []
    disc = NonlinearConstraint(
        lambda x: -x @ x,
        -1,
        np.inf,
        jac=lambda x: -2 * x,
        hess=(lambda x, v: calls.append(v) or -2 * v[0] * np.eye(2)) if own else None,
    )
    result = solve(CLASSIC["CB2"], method, hess=hess, constraints=disc)
    assert result.success
    assert_allclose(result.fun, 9 - 4 * np.sqrt(2), rtol=1e-8)
    assert bool(calls) == own
    if own and hess is cb2_hessian:
        assert_allclose(result.hess, 4 * np.sqrt(2) * np.eye(2), rtol=1e-3, atol=1e-6)


def test_a_strategy_of_the_users_is_left_untouched():
    strategy = SR1()
    first, second = (solve(CLASSIC["CB2"], "monotone", hess=strategy) for _ in range(2))
    assert strategy.B is None
    assert np.array_equal(first.hess, second.hess)


@pytest.mark.parametrize("method", METHODS)
def test_an_indefinite_model_can_be_handed_back(method):
    first = solve(RIDGE, method, hess=ridge_hessian, maxiter=3)
    assert np.linalg.eigvalsh(first.hess)[0] < 0
    for hess in (None, "sr1"):
        assert RIDGE.solved(solve(RIDGE, method, first.x, hess=hess, initial_hessian=first.hess).x)


def learn(model, H, moves):
    """Update a model along these moves on the quadratic with Hessian H; return the first point."""
    problem = started(lambda x: x @ H @ x / 2, lambda x: H @ x, np.ones(len(H)))
    point = problem.start
    model = model(problem)
    model.reset(np.ones(len(H)), point)
    for s in moves:
        step, new = Subproblem(problem).solve(point, model), problem.move(point, s)
        problem.differentiate(new)
        model.update(point, step, new)
        point = new
    return model


def test_sr1_learns_an_indefinite_quadratic_in_n_steps():
    H = np.array([[2.0, 1, 0], [1, -3, 1], [0, 1, 0.5]])
    moves = np.random.default_rng(0).normal(size=(3, 3))
    model = learn(lambda problem: Indefinite(ExactHessians(problem, None)), H, moves)
    assert_allclose(model.matrix(), H, atol=1e-10)
    assert model.convexified


@pytest.mark.parametrize("curvature", [3.0, 0.1, -2.0])
def test_each_case_of_hu_and_hus_update(curvature):
    H, s = np.diag([curvature, 1.0]), np.array([0.5, 0.1])
    y, g, gamma = H @ s, H @ np.ones(2), 0.5
    a = {3.0: 0, 0.1: 1, -2.0: 1 + (gamma * s @ s - s @ y) / (gamma * s @ s + (g @ s) ** 2)}
    y += a[curvature] * (gamma * s + g * (g @ s))
    assert s @ y > 0
    expected = np.eye(2) - np.outer(s, s) / (s @ s) + np.outer(y, y) / (s @ y)
    assert_allclose(learn(lambda problem: ShiftedBFGS(), H, [s]).matrix(), expected)


def test_a_definite_matrix_is_kept_in_any_units():
    rng = np.random.default_rng(0)
    L = np.geomspace(1e-40, 1e40, 6)[:, None] * random_factor(rng, 6, 1e6)
    factor = convex_factor(L @ L.T, np.ones(6))
    assert_allclose(factor @ factor.T, L @ L.T, rtol=1e-10)


def test_convex_form_is_definite_and_no_smaller():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        n = rng.integers(1, 8)
        H = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.5)
        H += H.T
        factor = convex_factor(H, np.ones(n), rng.normal(size=(rng.integers(n + 1), n)))
        assert factor.flags.c_contiguous
        assert not np.triu(factor, 1).any()
        assert np.diag(factor).all()
        assert np.linalg.eigvalsh(factor @ factor.T - H)[0] > -1e-9


def test_a_zero_on_the_diagonal_does_not_distort_the_convex_form():
    factor = convex_factor(np.array([[0.0, 1], [1, 1]]), np.ones(2))
    assert np.linalg.cond(factor @ factor.T) < 3


def test_convex_form_is_unchanged_across_the_working_set():
    H = np.array([[-2.0, 1, 0], [1, 3, 1], [0, 1, 2]])
    factor = convex_factor(H, np.ones(3), np.array([[5.0, 0, 0]]))
    assert_allclose((factor @ factor.T)[1:], H[1:], atol=1e-12)
