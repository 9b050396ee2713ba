"""The options that end a run, their statuses, and the point returned after a failure."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import CB2_FUN, CB2_START, DISC, Recorded, cb2, cb2_jac, planes

from minimax_sqp import minimize_minimax
from minimax_sqp._methods import METHODS
from tests.rounding import rounded

every_method = pytest.mark.parametrize("method", METHODS)


def assert_is_the_best_point(result, funs):
    assert not result.success
    assert result.nfev == len(funs.points)
    assert result.fun == min(rounded(cb2(x)).max() for x in funs.points)
    assert_array_equal(result.funs, rounded(cb2(result.x)))


@every_method
@pytest.mark.parametrize("maxiter", [0, 1, 3.0])
def test_maxiter(maxiter, method):
    funs = Recorded(cb2)
    result = minimize_minimax(funs, CB2_START, jac=cb2_jac, method=method, maxiter=maxiter)
    assert (result.status, result.nit) == (1, maxiter)
    assert "`maxiter`" in result.message
    assert_is_the_best_point(result, funs)
    assert_array_equal(result.jac, cb2_jac(result.x))


@every_method
def test_converging_on_the_last_iteration_is_a_success(method):
    nit = minimize_minimax(cb2, CB2_START, jac=cb2_jac, method=method).nit
    assert minimize_minimax(cb2, CB2_START, jac=cb2_jac, method=method, maxiter=nit).success


@every_method
@pytest.mark.parametrize("maxfev", [1, 2, 4])
def test_maxfev(maxfev, method):
    funs = Recorded(cb2)
    result = minimize_minimax(funs, CB2_START, jac=cb2_jac, method=method, maxfev=maxfev)
    assert (result.status, result.nfev) == (2, maxfev)
    assert "`maxfev`" in result.message
    assert_is_the_best_point(result, funs)


@pytest.mark.parametrize("jac", [None, "3-point", "cs"])
@pytest.mark.parametrize("maxfev", range(10, 20))
def test_maxfev_leaves_room_for_the_last_jacobian(maxfev, jac):
    result = minimize_minimax(cb2, [1, 5], jac=jac, maxfev=maxfev)
    assert result.status == 2
    assert_allclose(result.jac, cb2_jac(result.x), rtol=1e-5)
    assert_allclose(result.weights.sum(), 1)


@pytest.mark.parametrize("jac", [None, "3-point", "cs"])
@pytest.mark.parametrize("constraints", [(), DISC])
def test_no_budget_is_exceeded_by_differences(constraints, jac):
    needed = minimize_minimax(cb2, CB2_START, jac=jac, constraints=constraints).nfev
    for maxfev in range(1, needed + 1):
        funs = Recorded(cb2)
        result = minimize_minimax(funs, CB2_START, jac=jac, constraints=constraints, maxfev=maxfev)
        assert result.nfev == len(funs.points) <= maxfev
        assert result.status == (0 if maxfev == needed else 2)


@every_method
def test_xtol_stops_but_is_no_success(method):
    result = minimize_minimax(cb2, CB2_START, jac=cb2_jac, method=method, xtol=0.05)
    assert (result.success, result.status) == (False, 7)
    assert "`xtol`" in result.message
    assert minimize_minimax(cb2, CB2_START, jac=cb2_jac, method=method, xtol=1e-300).success


@every_method
def test_fun_limit(method):
    result = minimize_minimax(cb2, CB2_START, method=method, fun_limit=5)
    assert (result.success, result.status) == (False, 5)
    assert "`fun_limit`" in result.message
    assert CB2_FUN < result.fun < 5


def test_fun_limit_waits_for_feasibility():
    assert minimize_minimax(planes, [-2.5, 2.25], constraints=DISC, fun_limit=2.0).success


@every_method
def test_tol_bounds_the_optimality(method):
    iterations = []
    for tol in 1e-2, 1e-10:
        starts = np.linspace([1, 0], [3, 2], 9)
        runs = [minimize_minimax(cb2, x0, jac=cb2_jac, method=method, tol=tol) for x0 in starts]
        assert all(run.success and run.optimality <= tol for run in runs)
        iterations.append(sum(run.nit for run in runs))
    assert iterations[0] < iterations[1]


def test_ctol_bounds_the_violation():
    loose, tight = (
        minimize_minimax(planes, [3, 3], constraints=DISC, tol=0.1, ctol=ctol)
        for ctol in (0.1, 1e-13)
    )
    assert loose.success
    assert tight.success
    assert tight.maxcv <= 1e-12 < loose.maxcv <= 0.3


def test_feasible_point_beats_a_lower_infeasible_one():
    for maxiter in range(4):
        result = minimize_minimax(planes, [0.5, 0], constraints=DISC, maxiter=maxiter)
        assert result.x @ result.x <= 1 + 1e-8


def test_stall_on_a_function_that_is_not_smooth():
    result = minimize_minimax(
        lambda x: np.abs(x - 1 / 3) + 1 + (x >= 1 / 3), [1], jac=lambda x: np.copysign(1, x - 1 / 3)
    )
    assert (result.success, result.status) == (False, 3)


@every_method
def test_wall_of_nan(method):
    result = minimize_minimax(
        lambda x: x if x[0] >= 1 else np.nan, [3], jac=lambda x: [1], method=method
    )
    assert (result.success, result.status) == (False, 6)
    assert_allclose(result.x, 1, rtol=1e-3)


def test_max_variables_can_be_raised():
    with pytest.raises(ValueError, match="`max_variables`"):
        minimize_minimax(cb2, CB2_START, max_variables=1)
    assert minimize_minimax(cb2, CB2_START, max_variables=2).success
