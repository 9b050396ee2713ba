"""Properties of all six methods, on generated problems with a planted solution."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, linprog
from support import Recorded

from benchmarks.problems import Problem, planted
from benchmarks.problems.problem import constraint_jacobian, constraint_values
from minimax_sqp import check_kkt, minimize_minimax
from minimax_sqp._methods import METHODS
from tests.rounding import rounded

pytestmark = pytest.mark.parametrize("method", METHODS)
generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)
sizes = st.integers(1, 6)

# The planted problems have values, gradients and lengths of order 1 to 10. The default `tol` of
# 1e-8 then bounds the gap by about 1e-7, and the gradient of the Lagrangian by its square root.
GAP, RESIDUAL, VIOLATION = 1e-7, 3e-4, 1e-8


def constrained(rng, n, method):
    """A planted problem with the limits that the method takes, and its solution.

    Under a method that takes no equalities, each gives way to the side of it that binds.
    """
    problem, solution = planted.constrained(rng, n)
    takes = METHODS[method].takes
    if takes == "inequalities":
        sides = [
            LinearConstraint(c.A, -np.inf, c.ub) if isinstance(c, LinearConstraint) else c
            for c in problem.constraints
        ]
        problem = replace(problem, constraints=tuple(sides))
    return (problem, solution) if takes != "bounds" else boxed(rng, n)


def boxed(rng, n):
    """A planted problem, tilted so that some bounds hold the solution where it was."""
    problem, solution = planted.convex(rng, n)
    push = rng.choice([-1, 0, 1], n) * rng.uniform(0.2, 2, n)
    low, high = solution - np.where(push > 0, 0, 3), solution + np.where(push < 0, 0, 3)
    return replace(
        problem,
        fun=lambda x: problem.fun(x) + push @ (x - solution),
        jac=lambda x: problem.jac(x) + push,
        bounds=Bounds(low, high),
    ), solution


def assert_kkt(problem, result):
    """The conditions hold for the returned multipliers, with the problem's own derivatives."""
    x, weights = result.x, result.weights
    values = problem.fun(x)
    assert result.fun == rounded(np.abs(values) if problem.absolute else values).max()
    assert problem.absolute or weights.min() >= 0
    assert_allclose(np.abs(weights).sum(), 1, rtol=1e-9)
    assert set(np.flatnonzero(weights)) <= set(result.active)
    gap, residual = result.fun - weights @ values, weights @ problem.jac(x)
    limits = [(x, np.eye(x.size), *problem.box())] + [
        (constraint_values(c, x), constraint_jacobian(c, x), c.lb, c.ub)
        for c in problem.constraints
    ]
    multipliers = [result.bound_multipliers, *result.constraint_multipliers]
    for (value, jac, low, high), mu in zip(limits, multipliers, strict=True):
        # A multiplier of the wrong sign points at a far or infinite limit.
        gap += np.abs(mu) @ np.abs(np.where(mu > 0, high, np.where(mu < 0, low, value)) - value)
        residual = residual + mu @ jac
    assert gap <= GAP
    assert np.abs(residual).max() <= RESIDUAL
    assert problem.violation(x) <= VIOLATION


def solve(problem, method, **changes):
    funs = Recorded(problem.fun)
    result = minimize_minimax(funs, problem.x0, method=method, **problem.keywords() | changes)
    assert result.nfev == len(funs.points)
    if result.success:
        assert_kkt(problem, result)
    return result


def assert_solves(problem, method, **changes):
    result = solve(problem, method, **changes)
    assert result.success, result.message
    assert_allclose(result.fun, problem.f_best, rtol=0, atol=GAP)
    if "noise" not in result.message:
        assert check_kkt(problem.fun, result.x, **problem.keywords()).satisfied


@settings(max_examples=25)
@given(generators, sizes, st.sampled_from([planted.convex, planted.smooth]), st.booleans())
def test_convex_problems_are_solved(method, rng, n, build, differences):
    assert_solves(build(rng, n)[0], method, **({"jac": None} if differences else {}))


@settings(max_examples=25)
@given(generators, sizes)
def test_constrained_problems_are_solved(method, rng, n):
    assert_solves(constrained(rng, n, method)[0], method)


@settings(max_examples=25)
@given(generators, sizes, st.sampled_from([planted.degenerate, planted.rank_deficient]))
def test_degenerate_problems_are_solved(method, rng, n, build):
    problem, _ = build(rng, n)
    result = solve(problem, method)
    assert result.success
    assert abs(result.fun - problem.f_best) <= GAP


@settings(max_examples=15)
@given(generators, sizes, st.integers(0, 8))
def test_success_of_a_short_run_is_true(method, rng, n, maxiter):
    problem, _ = constrained(rng, n, method)
    result, whole = solve(problem, method, maxiter=maxiter), solve(problem, method)
    assert result.status == (0 if whole.nit <= maxiter else 1)
    assert not result.success or abs(result.fun - problem.f_best) <= GAP


@settings(max_examples=15)
@given(generators, sizes, st.integers(0, 10))
def test_permuting_and_duplicating_leave_the_optimum_alone(method, rng, n, repeats):
    problem, _ = planted.convex(rng, n)
    m = problem.fun(problem.x0).size
    order = rng.permutation(np.r_[np.arange(m), rng.integers(m, size=repeats)])
    shuffled = replace(
        problem, fun=lambda x: problem.fun(x)[order], jac=lambda x: problem.jac(x)[order]
    )
    assert_solves(shuffled, method)


@settings(max_examples=20)
@given(generators, sizes, st.booleans())
def test_linear_problems_agree_with_linprog(method, rng, n, absolute):
    m = n + rng.integers(2, 20)
    A, b = rng.normal(size=(m, n)), rng.normal(size=m)
    rows, limits = (np.r_[A, -A], np.r_[b, -b]) if absolute else (A, b)
    bounds = [(-2, 2)] * n + [(None, None)]
    best = linprog(np.eye(n + 1)[n], np.c_[rows, -np.ones(limits.size)], limits, bounds=bounds)
    problem = Problem(
        "linear",
        lambda x: A @ x - b,
        lambda x: A,
        rng.uniform(-2, 2, n),
        absolute,
        Bounds(-2, 2),
        f_best=best.fun,
    )
    assert_solves(problem, method)
