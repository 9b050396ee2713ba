"""The sparse benchmark problems, and what measures solvers on them."""

import argparse
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult

from benchmarks import peers, peers_large, speed_sparse
from benchmarks.problems.sparse import REDUCED, SPARSE, convex_fit, racing_line, routing, tammes
from benchmarks.problems.variants import mixed_units, mixed_variables
from benchmarks.verify import classify

each_problem = pytest.mark.parametrize("build", SPARSE, ids=lambda build: build.__name__)


def reduced(build):
    return build(*REDUCED[build])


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
@pytest.mark.parametrize("random_units", [False, True])
def test_derivatives_agree_with_differences(build, random_units):
    problem, units = reduced(build), 1.0
    if random_units:
        problem = mixed_units(problem)
        units = 1 / problem.original(np.ones(problem.x0.size))[1]
    shift, direction = units * np.random.default_rng(0).uniform(-1, 1, (2, problem.x0.size))
    x = problem.x0 + 1e-3 * shift
    assert np.isfinite(problem.f_best)
    assert (problem.hess is None) == problem.linear
    assert sparse.issparse(problem.jac(x)) == (problem.name != "mxhilb")
    assert_derivatives(problem.fun, problem.jac, problem.hess, x, direction)
    for c in problem.constraints:
        if isinstance(c, NonlinearConstraint):
            assert_derivatives(c.fun, c.jac, problem.cons_hess, x, direction)


@pytest.mark.parametrize("build", [routing, convex_fit])
def test_highs_reaches_the_best_value_in_other_units(build):
    problem = mixed_variables(reduced(build))
    result = peers_large.HIGHS[-1](problem, 60)
    assert abs(problem.error(result.x)) < 1e-7
    assert classify(problem, result, convex=True) == "solved"


def test_small_violations_that_add_up_are_a_false_success():
    problem = reduced(convex_fit)
    (limits,) = problem.constraints
    relaxed = replace(problem, constraints=(LinearConstraint(limits.A, -5e-9, np.inf),))
    result = peers_large.HIGHS[-1](relaxed, 60)
    assert problem.feasible(result.x)
    assert classify(problem, result, convex=True) == "false success"


def test_the_sparse_judge_tells_a_minimum_from_a_point_near_it():
    problem = replace(tammes(12), f_best=0.1)  # below the icosahedron's, which is the least
    (sphere,) = problem.constraints
    dense = replace(
        problem,
        jac=lambda x: problem.jac(x).toarray(),
        constraints=(NonlinearConstraint(sphere.fun, 0, 0, lambda x: sphere.jac(x).toarray()),),
    )
    result = peers.slsqp(dense, 60)
    assert classify(problem, result) == "local minimum"
    points = result.x.reshape(-1, 3) + 1e-4 * np.random.default_rng(0).normal(size=(12, 3))
    moved = (points / np.linalg.norm(points, axis=1, keepdims=True)).ravel()
    assert classify(problem, OptimizeResult(x=moved, success=True)) == "false success"


def test_the_benchmark_reports_a_success_at_the_start_as_false(monkeypatch):
    def stay(problem, limit):
        return OptimizeResult(x=problem.x0, success=True)

    monkeypatch.setattr(speed_sparse, "ours_succeeding", stay)
    monkeypatch.setitem(speed_sparse.BUILDERS, "racing_line", partial(reduced, racing_line))
    options = argparse.Namespace(
        problems=["racing_line"],
        repeats=1,
        large_limit=60,
        no_slow_peers=True,
        peer_times=None,
        verbose=False,
    )
    text, targets = speed_sparse.sparse(options)
    assert "off by" in text
    figures = {target.measure: target.value for target in targets}
    assert figures["Sparse, with Hessians: misses of 1, with 0 solved"] == 1
    assert figures["Sparse: problems with a false success"] == 1
