"""The fields of the result, and their signs."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult
from support import CB2_FUN, CB2_START, CB2_X, PLANES, Recorded, cb2, cb2_jac, planes

from minimax_sqp import minimize_minimax
from minimax_sqp._methods import METHODS
from tests.rounding import rounded

FIELDS = {
    "x", "fun", "funs", "jac", "active", "weights", "constraint_multipliers", "bound_multipliers",
    "optimality", "maxcv", "noise", "success", "status", "message", "nit", "nfev", "njev", "nhev",
    "method",
    "hess",
}  # fmt: skip


@pytest.mark.parametrize("method", METHODS)
def test_fields(method):
    funs, jac = Recorded(cb2), Recorded(cb2_jac)
    result = minimize_minimax(funs, CB2_START, jac=jac, method=method.title())
    assert type(result) is OptimizeResult
    assert set(result) == FIELDS
    assert (result.success, result.status, result.method) == (True, 0, method)
    assert (type(result.success), type(result.fun), type(result.nit)) == (bool, float, int)
    assert_allclose(result.fun, CB2_FUN, rtol=1e-8)
    assert_allclose(result.x, CB2_X, rtol=1e-5)
    assert result.fun == result.funs.max()
    assert_array_equal(result.funs, rounded(cb2(result.x)))
    assert_array_equal(result.jac, cb2_jac(result.x))
    assert_array_equal(result.active, [0, 1])
    assert_allclose(result.weights, [0.43048, 0.56952, 0], atol=1e-4)
    assert 0 <= result.optimality <= 1e-8
    assert (result.maxcv, result.constraint_multipliers) == (0, [])
    assert_array_equal(result.bound_multipliers, [0, 0])
    assert (result.nfev, result.njev, result.nhev) == (len(funs.points), len(jac.points), 0)
    assert result.hess.shape == (2, 2)


def test_default_method_is_adaptive():
    assert minimize_minimax(cb2, CB2_START).method == "adaptive"


def test_hessians_are_counted():
    hess = Recorded(lambda x, w: np.diag([2 * w[0] + 2 * w[1], 12 * x[1] ** 2 * w[0] + 2 * w[1]]))
    assert minimize_minimax(cb2, CB2_START, jac=cb2_jac, hess=hess).nhev == len(hess.points) > 0


def test_result_of_local_functions_pickles_and_prints():
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    result = minimize_minimax(lambda x: planes(x) + 0, [3, 3], constraints=disc, history=True)
    copy = pickle.loads(pickle.dumps(result))
    np.testing.assert_equal(dict(copy), dict(result))
    assert result.message[:20] in repr(copy)


@pytest.mark.parametrize("method", METHODS)
def test_weight_is_negative_on_the_lower_side(method):
    result = minimize_minimax(lambda x: x - [0, 1, 4], [9], absolute=True, method=method)
    assert_allclose(result.funs, [2, 1, -2])
    assert_allclose(result.weights, [0.5, 0, -0.5], atol=1e-7)
    assert_array_equal(result.active, [0, 2])


def test_mask_chooses_the_absolute_functions():
    result = minimize_minimax(lambda x: x - [0, 4, 100], [9], absolute=[False, True, False])
    assert_allclose(result.funs, [2, -2, -98])


def test_weights_cancel_at_a_zero_residual():
    result = minimize_minimax(lambda x: x - [1, 2], [0, 0], absolute=True)
    assert result.success
    assert_allclose(result.weights, 0, atol=1e-7)
    assert_array_equal(result.active, [0, 1])


def test_tie_without_weight_is_active():
    result = minimize_minimax(lambda x: 1 + x * [1, -1, 0.5, 1] - [0, 0, 0, 1], [3])
    assert_array_equal(result.active, [0, 1, 2])


@pytest.mark.parametrize("method", METHODS)
def test_bound_multipliers_are_positive_above_and_negative_below(method):
    bounds = [(0, 1), (0, 1), (2, 2), (None, None)]
    result = minimize_minimax(
        lambda x: x[:3] @ [2, -3, 4] + (x[3] - 1) ** 2,
        [0.5] * 4,
        bounds=bounds,
        method=method,
        jac="cs",
    )
    assert_allclose(result.x[:3], [0, 1, 2], atol=1e-15)
    assert_allclose(result.bound_multipliers, [-2, 3, -4, 0])


@pytest.mark.parametrize(
    ("constraint", "row", "sign"),
    [
        (LinearConstraint([1, 3], ub=-4), [1, 3], 1),
        (LinearConstraint([-1, -3], lb=4), [-1, -3], -1),
        (LinearConstraint([1, 3], -4, -4), [1, 3], 1),
        (NonlinearConstraint(lambda x: x @ [1, 3], -9, -4), [1, 3], 1),
        ({"type": "ineq", "fun": lambda x: -4 - x @ [1, 3]}, [-1, -3], -1),
        ({"type": "eq", "fun": lambda x: -4 - x @ [1, 3]}, [-1, -3], -1),
    ],
)
def test_weighted_gradients_sum_to_zero(constraint, row, sign):
    loose = LinearConstraint(np.eye(2), -50, 50)
    result = minimize_minimax(planes, [0, 0], constraints=[loose, constraint])
    unused, used = result.constraint_multipliers
    assert_array_equal(unused, [0, 0])
    assert_allclose(used, [0.2 * sign], rtol=1e-6)
    assert_allclose(result.weights @ PLANES + used * row, 0, atol=1e-7)
