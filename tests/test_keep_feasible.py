"""Under ``keep_feasible``, the objective is never called where a nonlinear inequality fails."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning
from support import Recorded, planes, squared_norm

from benchmarks.problems import CLASSIC, VARIANTS
from benchmarks.problems.generated import generate
from benchmarks.problems.problem import constraint_jacobian, constraint_values
from benchmarks.verify import classify, classify_generated
from minimax_sqp import Over, check_kkt, minimize_minimax
from tests.rounding import rounded

KEPT_DISC = NonlinearConstraint(squared_norm, -np.inf, 1, keep_feasible=True)


def is_inequality(constraint):
    return np.any(np.less(constraint.lb, constraint.ub))


def guarded(function, constraints):
    """The function, which ends the test if it is called outside a kept row."""

    def call(x, *args):
        for c in constraints:
            values, kept = constraint_values(c, x.real), c.keep_feasible & np.less(c.lb, c.ub)
            values = values if isinstance(c, LinearConstraint) else rounded(values)
            if np.any(kept & ~((c.lb <= values) & (values <= c.ub))):
                pytest.fail(f"called at {x}")
        return function(x, *args)

    return function and call


def kept(problem):
    """The problem with each of its inequalities as a nonlinear one that is kept."""
    constraints = [
        NonlinearConstraint(
            partial(constraint_values, c),
            c.lb,
            c.ub,
            partial(constraint_jacobian, c) if problem.jac else "2-point",
            keep_feasible=True,
        )
        if is_inequality(c)
        else c
        for c in problem.constraints
    ]
    fun, jac = (guarded(each, constraints) for each in (problem.fun, problem.jac))
    return replace(problem, fun=fun, jac=jac, constraints=tuple(constraints))


def solve(problem):
    return minimize_minimax(problem.fun, problem.x0, **problem.keywords())


@pytest.mark.parametrize("variant", ["as-written", "no-jacobian", "mixed-units-no-jacobian"])
def test_classic_problems_take_at_most_twice_the_evaluations(variant):
    ratios = []
    for name, original in CLASSIC.items():
        if any(map(is_inequality, original.constraints)):
            problem = VARIANTS[variant](original)
            usual, result = solve(problem), solve(kept(problem))
            assert result.success, name
            # Both runs end at the same other minimum of Madsen-constrained.
            assert classify(problem, result) == classify(problem, usual), name
            ratios.append(result.nfev / usual.nfev)
    assert len(ratios) == 14
    assert np.exp(np.mean(np.log(ratios))) <= 2


@pytest.mark.parametrize("seed", [*range(6, 200, 17), *range(12, 200, 17), 46, 353])
def test_generated_problems(seed):
    case = generate(seed)
    assert classify_generated(case, solve(kept(case.problem))) == "solved"


@pytest.mark.parametrize("start", [(0, 0), (3, -4), (0, 50)])
@pytest.mark.parametrize("jac", [None, "2-point", "3-point", "cs"])
@pytest.mark.parametrize("half_gap", [0.5, 0.999])
def test_curved_constraints_that_meet_in_a_corner(half_gap, jac, start):
    """The top of the lens between two unit discs. No variable can move alone there but down."""
    centres = np.array([[-half_gap, 0], [half_gap, 0]])
    lens = NonlinearConstraint(
        lambda x: np.sum((x - centres) ** 2, axis=1), 0, 1, keep_feasible=True
    )
    funs = guarded(lambda x: np.exp([0.01 * x[0] - x[1], -0.02 * x[0] - x[1] - 1]), [lens])
    result = minimize_minimax(funs, start, jac=jac, constraints=lens)
    assert result.success
    assert_allclose(result.x, [0, np.sqrt(1 - half_gap**2)], atol=1e-7)
    assert_allclose(result.jac[0], result.fun * np.array([0.01, -1]), rtol=1e-4)
    assert check_kkt(funs, result.x, constraints=lens).satisfied


def test_final_convergence_is_fast():
    problem = kept(CLASSIC["Rosen-Suzuki-constrained"])
    result = minimize_minimax(problem.fun, problem.x0, **problem.keywords(), history=True)
    assert result.nit <= 10
    assert np.all(result.history["step_length"][-3:] == 1)


def test_a_run_that_stops_early_is_feasible():
    for maxiter in range(3):
        assert minimize_minimax(planes, [3, 3], constraints=KEPT_DISC, maxiter=maxiter).maxcv == 0


def test_only_the_marked_rows_are_kept():
    rows = NonlinearConstraint(
        lambda x: [x @ x, -x[0]], -np.inf, [1, -0.6], keep_feasible=[True, False]
    )
    funs = Recorded(guarded(planes, [rows]))
    result = minimize_minimax(funs, [0, 0], constraints=rows)
    assert_allclose(result.x, [0.6, 0.7], atol=1e-7)
    assert np.array_equal(funs.points[0], [0, 0])


def test_beside_other_constraints_that_need_restoration():
    circle = NonlinearConstraint(squared_norm, 0.25, 0.25)  # Its gradient is zero at the start.
    below = LinearConstraint([1, 0], ub=0, keep_feasible=True)
    funs = guarded(planes, [KEPT_DISC])
    result = minimize_minimax(funs, [0, 0], constraints=[circle, KEPT_DISC, below])
    assert result.success
    assert_allclose(result.x, [0, 0.5], atol=1e-6)


def test_with_an_over_and_with_check_jac():
    def error(x, t):
        return np.cos(t) * x[0] + np.sin(t) * x[1] - 3 * np.cos(t - 1)

    def jac(x, t):
        return np.c_[np.cos(t), np.sin(t)]

    for given in None, guarded(jac, [KEPT_DISC]):
        over = Over(guarded(error, [KEPT_DISC]), (0, 2 * np.pi), jac=given)
        result = minimize_minimax(over, [-2, 2], constraints=KEPT_DISC, check_jac=True)
        assert result.success
        assert_allclose(result.fun, 2, rtol=1e-7)


def test_without_a_feasible_point_the_objective_is_never_called():
    nowhere = NonlinearConstraint(lambda x: x @ x + 1, -np.inf, 0, keep_feasible=True)
    result = minimize_minimax(guarded(planes, [nowhere]), [3, 3], constraints=nowhere)
    assert (result.status, result.nfev, result.fun) == (4, 0, np.inf)
    assert_allclose(result.maxcv, 1)
    assert result.keys() == minimize_minimax(planes, [3, 3]).keys()


def test_check_kkt_forgives_rounding_and_nothing_more():
    funs = guarded(planes, [KEPT_DISC])
    assert check_kkt(funs, [0, 1 + 4e-16], constraints=KEPT_DISC).satisfied
    assert "keep_feasible" in check_kkt(funs, [0, 1.001], constraints=KEPT_DISC).message


@pytest.mark.parametrize(
    ("function", "lower", "method", "reason"),
    [
        (squared_norm, 0, "filter", "method 'filter' cannot keep"),
        (squared_norm, 1, None, "an equality"),
        (Over(lambda x, t: t * (x @ x), (0, 1)), -np.inf, None, "no finite number of calls"),
    ],
)
def test_where_it_cannot_be_honoured_it_warns(function, lower, method, reason):
    disc = NonlinearConstraint(function, lower, 1, keep_feasible=True)
    with pytest.warns(OptimizeWarning, match=rf"ignored for `constraints\[0\]`: {reason}"):
        assert minimize_minimax(planes, [0.3, 0.3], method=method, constraints=disc).success


def test_a_mask_of_the_wrong_length_is_named():
    disc = NonlinearConstraint(squared_norm, 0, 1, keep_feasible=[True, True])
    with pytest.raises(ValueError, match=r"`constraints\[0\].keep_feasible` must be a bool"):
        minimize_minimax(planes, [0, 0], constraints=disc)


def test_a_wrong_jacobian_is_not_taken_for_a_lack_of_room():
    disc = NonlinearConstraint(squared_norm, -np.inf, 1, lambda x: -2 * x, keep_feasible=True)
    assert "`constraints[0].jac`" in minimize_minimax(np.sum, [3, 3], constraints=disc).message
    with pytest.raises(ValueError, match="`check_jac` failed"):
        minimize_minimax(np.sum, [3, 3], constraints=disc, check_jac=True)


def test_a_set_without_room_for_differences_is_named():
    point = NonlinearConstraint(squared_norm, -np.inf, 0, lambda x: 2 * x, keep_feasible=True)
    assert "leave no room" in minimize_minimax(np.sum, [0, 0], constraints=point).message


def test_hundreds_of_dense_rows_from_outside():
    n = 500
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    rows = LinearConstraint(rotation, 1, np.inf, keep_feasible=True)
    result = minimize_minimax(squared_norm, np.zeros(n), jac=lambda x: 2 * x, constraints=rows)
    assert result.success
    assert_allclose(result.fun, n)
