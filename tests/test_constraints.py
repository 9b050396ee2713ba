"""Every form of ``bounds`` and ``constraints``, and where the functions are evaluated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array
from support import (
    CB2_START,
    DISC,
    HALF_PLANE,
    PLANES,
    Recorded,
    cb2,
    cb2_jac,
    planes,
    squared_norm,
)

from minimax_sqp import minimize_minimax
from minimax_sqp._methods import METHODS
from tests.rounding import moved

WITH_INEQUALITIES = [name for name, method in METHODS.items() if method.takes != "bounds"]
DISCS = [
    DISC,
    [DISC],
    {"type": "ineq", "fun": lambda x: 1 - x @ x},
    {"type": "INEQ", "fun": lambda x, r: r - x @ x, "jac": lambda x, r: -2 * x, "args": (1,)},
    {"type": "ineq", "fun": lambda x, r, s: r * s - x @ x, "args": [2, 0.5]},
    NonlinearConstraint(squared_norm, -np.inf, 1, jac="3-point"),
    NonlinearConstraint(squared_norm, -np.inf, 1, jac="cs"),
    NonlinearConstraint(squared_norm, -np.inf, 1, finite_diff_rel_step=1e-7),
    NonlinearConstraint(squared_norm, 0.25, 1, lambda x: csr_array([2 * x])),
    NonlinearConstraint(squared_norm, -np.inf, 1, lambda x: 2 * x, lambda x, v: 2 * v * np.eye(2)),
    NonlinearConstraint(lambda x: [x @ x, x[0], x[1]], -np.inf, [1, 5, np.inf]),
    (DISC, LinearConstraint([1, 1], -5, 5), {"type": "ineq", "fun": lambda x: x + 5}),
]


@pytest.mark.parametrize("method", WITH_INEQUALITIES)
@pytest.mark.parametrize("constraints", DISCS)
def test_forms_of_a_nonlinear_inequality(constraints, method):
    result = minimize_minimax(planes, [3, 3], constraints=constraints, method=method)
    assert result.success
    assert_allclose(result.fun, 3, rtol=1e-8)
    assert result.maxcv <= 1e-8


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([1, -1], 0, 0),
        LinearConstraint(csr_array([[1, -1], [1, 0]]), [0, -9], [0, 9]),
        LinearConstraint([1, -1], 0, 0, keep_feasible=True),
        NonlinearConstraint(lambda x: np.exp(x[0] - x[1]), 1, 1),
        {"type": "eq", "fun": lambda x: x[0] - x[1]},
    ],
)
def test_forms_of_an_equality(constraints):
    result = minimize_minimax(planes, [3, 1], constraints=constraints)
    assert result.success
    assert_allclose(result.x, 2 / 3)


@pytest.mark.parametrize("constraints", [None, (), [], LinearConstraint([1, 1])])
def test_forms_of_no_constraint(constraints):
    assert_allclose(minimize_minimax(planes, [0, 0], constraints=constraints).fun, 1.75)


def test_args_do_not_reach_constraints():
    assert_allclose(
        minimize_minimax(lambda x, a: planes(x) + a, [3, 3], 1, constraints=DISC).fun, 4
    )


@pytest.mark.parametrize("method", METHODS)
def test_method_refuses_what_it_cannot_honour(method):
    equality = {"type": "eq", "fun": squared_norm}
    refused = {"equalities": [], "inequalities": [equality], "bounds": [equality, DISC, HALF_PLANE]}
    funs = Recorded(planes)
    for constraint in refused[METHODS[method].takes]:
        able = "'adaptive' or 'interior-point'" + " or 'filter'" * (constraint is not equality)
        with pytest.raises(ValueError, match=f"'{method}' cannot honour .* use method {able}\\."):
            minimize_minimax(funs, [0, 0], constraints=constraint, method=method)
    assert not funs.points


@pytest.mark.parametrize(
    "bounds",
    [
        [(-1, None), (None, None)],
        ((-1, np.inf), (-np.inf, 9)),
        np.array([[-1, 9], [-1, 9]]),
        Bounds(-1, 9),
        Bounds([-1, -np.inf], keep_feasible=True),
        [(-1, -1), (None, None)],
    ],
)
def test_forms_of_bounds(bounds):
    result = minimize_minimax(planes, [5, 5], bounds=bounds)
    assert result.x[0] == -1
    assert_allclose(result.fun, 2.5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("jac", [None, "2-point", "3-point", "cs", cb2_jac])
@pytest.mark.parametrize(
    ("low", "high"),
    [([1.3, 0], [9, 0.7]), ([1, 0], [1 + 1e-9, 5]), ([0.7, 0], [0.7, 5]), ([3, 3], [3, 3])],
)
def test_nothing_is_evaluated_outside_the_bounds(low, high, jac, method):
    funs, limit = Recorded(cb2), Recorded(squared_norm)
    constraints = NonlinearConstraint(limit, 0, 50) if method in WITH_INEQUALITIES else ()
    result = minimize_minimax(
        funs,
        CB2_START,
        (),
        method,
        jac,
        bounds=Bounds(low, high),
        constraints=constraints,
        check_jac=True,
    )
    assert result.success
    assert_array_equal(funs.points[0], np.clip(moved(CB2_START, Bounds(low, high)), low, high))
    points = np.real(funs.points + limit.points)
    assert np.all((low <= points) & (points <= high))


@pytest.mark.parametrize("method", WITH_INEQUALITIES)
@pytest.mark.parametrize("jac", [None, "3-point", lambda x: PLANES])
@pytest.mark.parametrize("start", [(-1, -2), (5, 5)])
def test_linear_constraint_is_kept_feasible(start, jac, method):
    funs = Recorded(planes)
    kept = LinearConstraint([1, 3], ub=-4, keep_feasible=True)
    result = minimize_minimax(funs, start, (), method, jac, constraints=kept)
    assert result.success
    assert_allclose(result.x, [-5.8, 0.6])
    assert np.max(np.array(funs.points) @ [1, 3]) <= -4 + 1e-12


def test_only_the_marked_rows_are_kept():
    funs = Recorded(planes)
    rows = LinearConstraint(np.eye(2), [1, 3], keep_feasible=[True, False])
    assert_allclose(minimize_minimax(funs, [0, 0], constraints=rows).x, [1, 3])
    assert_allclose(funs.points[0], [1, 0])


@pytest.mark.parametrize("method", WITH_INEQUALITIES)
@pytest.mark.parametrize("jac", [None, "2-point", "3-point"])
@pytest.mark.parametrize("start", [(0.3, 2), (0, 0), (0, -1), (0.3, -9)])
@pytest.mark.parametrize("steepness", [1, 30])
def test_kept_rows_hold_in_a_corner_where_no_variable_can_move_alone(steepness, start, jac, method):
    funs = Recorded(lambda x: np.exp(x[1] + 0.1 * x[0]) + x @ x)
    wedge = LinearConstraint([[steepness, 1], [-steepness, 1]], 0, keep_feasible=True)
    result = minimize_minimax(funs, start, (), method, jac, constraints=wedge)
    assert result.success
    assert result.nfev == len(funs.points)
    assert_allclose(result.x, 0, atol=1e-8)
    # The wedge multiplies the error of a forward difference, about 3e-8, by its steepness.
    assert_allclose(result.jac, [[0.1, 1]], atol=1e-5)
    assert np.min(np.array(funs.points) @ wedge.A.T) >= -1e-12
