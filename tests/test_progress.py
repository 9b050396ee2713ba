"""Callbacks, the table of iterations, the history and warm restarts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from support import CB2_FUN, CB2_START, DISC, SQP_METHODS, assert_same_run, cb2, cb2_jac, planes

from benchmarks.problems import CLASSIC
from minimax_sqp import minimize_minimax
from minimax_sqp._methods import METHODS
from tests.rounding import rounded


@pytest.mark.parametrize("method", METHODS)
def test_callbacks_and_history_see_the_same_iterations(method):
    points, states = [], []

    def keep(*, intermediate_result):
        states.append(intermediate_result)

    result = minimize_minimax(cb2, CB2_START, method=method, callback=points.append, history=True)
    minimize_minimax(cb2, CB2_START, method=method, callback=keep)
    history = result.history
    assert set(history) == {"x", "fun", "optimality", "maxcv", "step_length", "nfev"}
    assert {len(column) for column in history.values()} == {result.nit}
    assert_array_equal(points, history["x"])
    assert_array_equal([state.x for state in states], history["x"])
    assert_array_equal([state.fun for state in states], history["fun"])
    assert [state.nit for state in states] == list(range(1, result.nit + 1))
    assert_array_equal(history["fun"], [rounded(cb2(x)).max() for x in points])
    assert np.all(np.diff(history["nfev"]) > 0)
    for name in ("x", "fun", "optimality", "maxcv", "nfev"):
        assert_array_equal(history[name][-1], result[name])


def test_history_follows_the_violation():
    history = minimize_minimax(planes, [3, 3], constraints=DISC, history=True).history
    assert_allclose(history["maxcv"], np.maximum((history["x"] ** 2).sum(1) - 1, 0), atol=1e-14)
    assert history["maxcv"][0] > 0


def test_history_of_no_iterations_is_empty():
    history = minimize_minimax(cb2, CB2_START, maxiter=0, history=True).history
    assert (history["x"].shape, history["fun"].shape) == ((0, 2), (0,))


def overwrite_x(xk):
    xk[:] = np.nan


def overwrite_result(intermediate_result):
    intermediate_result.x[:] = intermediate_result.funs[:] = np.nan


@pytest.mark.parametrize("callback", [overwrite_x, overwrite_result, lambda x: True, max])
def test_callback_cannot_disturb_the_run(callback):
    result = minimize_minimax(cb2, CB2_START, callback=callback, history=True)
    assert_same_run(result, minimize_minimax(cb2, CB2_START))
    assert np.isfinite(result.history["x"]).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("named", [False, True])
def test_stop_iteration_in_a_callback_ends_the_run(named, method):
    turns = iter([None])
    callback = (lambda intermediate_result: next(turns)) if named else (lambda x: next(turns))
    result = minimize_minimax(cb2, CB2_START, method=method, callback=callback)
    assert (result.success, result.status, result.nit) == (False, 99, 2)
    assert "StopIteration" in result.message
    assert result.fun == rounded(cb2(result.x)).max() < 20


def test_display_is_a_live_table(capsys):
    printed = []
    result = minimize_minimax(
        cb2,
        CB2_START,
        jac=cb2_jac,
        disp=True,
        callback=lambda x: printed.append(capsys.readouterr().out),
    )
    header, start, first = printed[0].splitlines()
    assert header.split() == ["nit", "nfev", "fun", "optimality", "maxcv", "step"]
    assert (start.split()[0], float(start.split()[2]), first.split()[0]) == ("0", 20, "1")
    assert [int(line.split()[0]) for line in printed[1:]] == list(range(2, result.nit + 1))
    assert result.message in capsys.readouterr().out


def test_silent_by_default(capsys):
    minimize_minimax(cb2, CB2_START)
    assert capsys.readouterr() == ("", "")


def test_model_is_in_the_users_units():
    curvature = np.diag([2e-6, 8e4])
    result = minimize_minimax(
        lambda x: 5 + x @ curvature @ x / 2,
        [1e3, 1e-2],
        jac=lambda x: curvature @ x,
        hess=lambda x, weights: weights[0] * curvature,
    )
    assert_allclose(result.hess, curvature)


@pytest.mark.parametrize("method", SQP_METHODS)
def test_exact_initial_hessian_gives_a_newton_step(method):
    H = np.array([[3.0, 1.0], [1.0, 2.0]])
    result = minimize_minimax(
        lambda x: 5 + x @ H @ x / 2,
        [3e-4, 2e-4],
        jac=lambda x: H @ x,
        method=method,
        initial_hessian=H,
        history=True,
    )
    assert_allclose(result.history["x"][0], 0, atol=1e-8)


def test_warm_restart_saves_iterations():
    problem = CLASSIC["Wong1"]
    keywords = problem.keywords()
    early = minimize_minimax(problem.fun, problem.x0, tol=1e-4, **keywords)
    warm = minimize_minimax(problem.fun, early.x, initial_hessian=early.hess, **keywords)
    cold = minimize_minimax(problem.fun, early.x, **keywords)
    assert warm.success
    assert problem.solved(warm.x)
    assert warm.nfev < cold.nfev


@pytest.mark.parametrize("H", [[[1, 0], [0, -1]], np.zeros((2, 2)), csr_array(np.eye(2))])
def test_any_symmetric_initial_hessian_will_do(H):
    result = minimize_minimax(cb2, CB2_START, jac=cb2_jac, initial_hessian=H)
    assert result.success
    assert_allclose(result.fun, CB2_FUN, rtol=1e-8)
