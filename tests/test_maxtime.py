"""``maxtime`` ends a run wherever it is. The clock here is one that the test moves."""

from itertools import count

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint
from support import CB2_FUN, CB2_START, Recorded, cb2, cb2_jac, planes, squared_norm

from benchmarks.problems import large, medium
from minimax_sqp import Over, _clock, minimize_minimax
from minimax_sqp._kernels import active_set
from minimax_sqp._methods import METHODS
from tests.rounding import rounded


class Clock:
    """Stands in for the module `time`. Each call of a function that it wraps takes a second."""

    now = 0.0

    def monotonic(self):
        return self.now

    def slow(self, function):
        def call(*arguments):
            self.now += 1
            return function(*arguments)

        return call


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(_clock, "time", clock := Clock())
    return clock


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("jac", [None, cb2_jac])
@pytest.mark.parametrize("seconds", [0, 2.5, 4.5])
def test_the_run_ends_at_its_best_point(clock, seconds, jac, method):
    funs = Recorded(clock.slow(cb2))
    result = minimize_minimax(funs, CB2_START, jac=jac, method=method, maxtime=seconds)
    assert (result.status, result.success) == (8, False)
    assert result.nfev == len(funs.points) <= seconds + 2
    seen = [rounded(cb2(x)).max() for x in funs.points]
    assert result.fun == rounded(cb2(result.x)).max() <= seen[0]
    if jac:
        assert result.fun == min(seen)


def test_enough_time_changes_nothing(clock):
    result = minimize_minimax(clock.slow(cb2), CB2_START, maxtime=1000)
    assert result.success
    assert_allclose(result.fun, CB2_FUN)


@pytest.mark.parametrize(
    ("problem", "keywords"),
    [
        (medium.image_filter(15, 32), {}),
        (medium.long_fir(301), {}),
        (medium.long_fir(61), {"qp_solver": "osqp"}),
        (large.spline_fit(800, 4000), {}),
    ],
)
def test_from_inside_the_first_subproblem(clock, monkeypatch, problem, keywords):
    ticks = count()
    monkeypatch.setattr(clock, "monotonic", lambda: next(ticks) * (clock.now > 0))
    monkeypatch.setattr(active_set, "OPERATIONS_A_CALL", 1)
    keywords = problem.keywords() | keywords | {"jac": clock.slow(problem.jac)}
    result = minimize_minimax(problem.fun, problem.x0, **keywords, maxtime=1)
    assert (result.status, result.nit, result.nfev) == (8, 0, 1)


@pytest.mark.parametrize("keep_feasible", [False, True])
def test_in_the_search_for_a_feasible_point(clock, keep_feasible):
    nowhere = NonlinearConstraint(clock.slow(squared_norm), -2, -1, keep_feasible=keep_feasible)
    assert minimize_minimax(planes, [3, 3], constraints=nowhere, maxtime=30).status == 8
    assert clock.now < 100


def test_over_still_reports_the_worst_on_the_domain(clock):
    def error(x, t):
        return x[0] * np.exp(-x[1] * t) + x[2] - 1 / (1 + t)

    result = minimize_minimax(Over(clock.slow(error), (0, 4)), [1, 1, 0], absolute=True, maxtime=20)
    assert result.status == 8
    assert_allclose(result.fun, np.abs(error(result.x, np.linspace(0, 4, 100_001))).max())


def test_a_solve_inside_another_has_its_own_clock(clock):
    statuses = []

    def funs(x):
        statuses.append(minimize_minimax(clock.slow(cb2), CB2_START, jac=cb2_jac).status)
        return cb2(x)

    assert minimize_minimax(funs, CB2_START, jac=cb2_jac, maxtime=10).status == 8
    assert set(statuses) == {0}


@pytest.mark.parametrize("seconds", [-1, "1", np.nan])
def test_bad_values(seconds):
    with pytest.raises((TypeError, ValueError), match="`maxtime` must"):
        minimize_minimax(cb2, CB2_START, maxtime=seconds)
