"""Whole runs with a hundred variables or more, against known optima."""

import argparse
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, linprog

from benchmarks.problems import medium
from benchmarks.problems.planted_medium import MEDIUM_KINDS, generate_medium
from benchmarks.problems.problem import Problem, constraint_jacobian, constraint_values
from benchmarks.problems.variants import change_values, change_variables
from benchmarks.reliability_medium import _beats, medium_table
from minimax_sqp import minimize_minimax
from minimax_sqp._hessians import limited
from minimax_sqp._qp import allowance, reduced
from minimax_sqp._qp.backend import ROUGH
from tests.rounding import over_roundings

SEEDS = range(2 * len(MEDIUM_KINDS))


def run(problem, **keywords):
    return minimize_minimax(problem.fun, problem.x0, **problem.keywords(), **keywords)


def rotated_quadratics(condition, n=100):
    """Two equal bowls, whose larger is least halfway between their centres."""
    rng = np.random.default_rng(0)
    axes, centres = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(2, n))
    H, apart = axes * np.geomspace(1 / condition, 1, n) @ axes.T, centres[0] - centres[1]
    return Problem(
        "rotated",
        lambda x: np.sum((x - centres) @ H * (x - centres), axis=1),
        lambda x: 2 * (x - centres) @ H,
        np.zeros(n),
        f_best=apart @ H @ apart / 4,
    )


@pytest.mark.parametrize("seed", SEEDS[: len(MEDIUM_KINDS)])
def test_planted_problem_has_its_optimum_and_its_derivatives(seed):
    case = generate_medium(seed, 100)
    problem, (x, d) = case.problem, np.random.default_rng(0).normal(size=(2, 100))
    assert_allclose(problem.objective(case.solution), problem.f_best, atol=1e-12)
    assert problem.feasible(case.solution)
    ahead, behind = x + 1e-6 * d, x - 1e-6 * d
    assert_allclose(problem.fun(ahead) - problem.fun(behind), 2e-6 * problem.jac(x) @ d, atol=1e-12)
    for each in problem.constraints:
        change = constraint_values(each, ahead) - constraint_values(each, behind)
        assert_allclose(change, 2e-6 * constraint_jacobian(each, x) @ d, atol=1e-11)


@pytest.mark.parametrize("seed", SEEDS)
def test_solves_planted_problem(seed):
    problem = generate_medium(seed, 100).problem
    result = run(problem)
    assert result.success
    assert problem.solved(result.x)
    assert problem.error(result.x) > -1e-7
    assert result.hess.shape == (100, 100)


# The limits are the evaluations of SLSQP.
@pytest.mark.parametrize(
    ("build", "most"),
    [
        (medium.chained_cb3, 66),
        (medium.two_balls, 24),
        (medium.saturated_inputs, 162),
        (medium.squares, 101),
        (lambda: medium.fair_classifier(300, 6, 100), 58),
    ],
)
def test_needs_few_evaluations(build, most):
    problem = build()
    results = over_roundings(lambda: run(problem), 4)
    for result in results:
        assert result.success
        assert np.isnan(problem.f_best) or problem.solved(result.x)
    assert np.mean([result.nfev for result in results]) < most


@pytest.mark.parametrize(
    "build", [lambda: medium.long_fir(201), lambda: medium.image_filter(19, 28)]
)
def test_dense_fit_agrees_with_linear_programming(build):
    problem = build()
    A, b = problem.jac(problem.x0), -problem.fun(problem.x0)
    rows = np.c_[np.r_[A, -A], -np.ones(2 * b.size)]
    best = linprog(np.eye(rows.shape[1])[-1], rows, np.r_[b, -b], bounds=(None, None)).fun
    result = run(problem)
    assert result.success
    assert result.nit <= 3
    assert_allclose(result.fun, best, rtol=1e-4)  # HiGHS allows each row an error of 1e-7.
    assert_allclose(result.weights @ A, 0, atol=1e-8)
    assert_allclose(result.weights @ result.funs, result.fun, rtol=1e-8)


def test_first_step_may_be_rough_but_no_later_one(monkeypatch):
    roughs, interior = [], reduced.solve_interior

    def recorded(*arguments):
        solution = interior(*arguments)
        roughs.append(solution.status == ROUGH)
        return solution

    monkeypatch.setattr(reduced, "solve_interior", recorded)
    monkeypatch.setattr(allowance.Allowance, "pivots", lambda *arguments: 0)
    assert run(medium.long_fir(201)).success
    assert roughs == [True, False]


@pytest.mark.parametrize("condition", [1e2, 1e8, 1e14])
def test_ill_conditioned_square_system(condition):
    rng, n = np.random.default_rng(0), 150
    left, right = (np.linalg.qr(rng.normal(size=(n, n)))[0] for _ in range(2))
    A = left * np.geomspace(1, 1 / condition, n) @ right
    b = A @ rng.normal(size=n)
    result = minimize_minimax(lambda x: A @ x - b, np.zeros(n), jac=lambda x: A, absolute=True)
    assert result.success
    assert result.fun < 1e-13
    assert result.nit <= 10


def test_iterates_are_free_of_units():
    problem, histories = medium.chained_cb3(100), [[], []]
    factors = 2.0 ** np.random.default_rng(0).integers(-10, 10, 100)
    scaled = change_values(change_variables(problem, factors), 2.0**-20)
    for each, history in zip((problem, scaled), histories, strict=True):
        run(each, callback=history.append, options={"maxiter": 8})
    assert_allclose(np.array(histories[1]) / factors, histories[0], rtol=1e-9)


def test_long_run_goes_on_with_a_dense_model():
    problem = rotated_quadratics(1e6)
    result = run(problem)
    assert result.success
    assert problem.solved(result.x)
    assert result.nit < 800


def test_given_matrix_is_the_first_model():
    problem = rotated_quadratics(1e6)
    H = np.array([problem.jac(unit)[0] - problem.jac(0 * unit)[0] for unit in np.eye(100)])
    result = run(problem, options={"initial_hessian": (H + H.T) / 2})
    assert problem.solved(result.x)
    assert result.nit <= 3


def test_complex_fit_keeps_the_curvature_of_its_moduli():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(150, 100, 2)) @ [1, 1j], rng.normal(size=(150, 2)) @ [1, 1j]
    result = minimize_minimax(lambda x: A @ x - b, np.zeros(100), jac=lambda x: A, absolute=True)
    assert result.success
    assert result.nit < 25


@pytest.mark.parametrize(
    "method", ["monotone", "corrected", "active-set", "filter", "trust-region"]
)
def test_published_methods_keep_their_own_models(method, monkeypatch):
    monkeypatch.delattr(limited.LimitedBFGS, "update")
    problem = medium.two_balls(100)
    assert problem.solved(run(problem, method=method).x)


@pytest.mark.parametrize("keywords", [{"hess": "bfgs"}, {"options": {"qp_solver": "osqp"}}])
def test_other_models_and_back_ends(keywords):
    problem = generate_medium(3, 100).problem
    assert problem.solved(run(problem, **keywords).x)


def test_infeasible_and_unbounded_problems_say_so():
    problem = medium.saturated_inputs(100, 3)
    beyond = LinearConstraint(np.ones(100), 101, np.inf)
    assert run(replace(problem, constraints=(beyond,))).status == 4
    slopes = np.random.default_rng(0).normal(size=(3, 100))
    assert minimize_minimax(lambda x: slopes @ x, np.zeros(100), jac=lambda x: slopes).status == 5


def test_reliability_section_counts_its_runs():
    options = argparse.Namespace(method="adaptive", verbose=False, no_slsqp=True, seeds=(2, 4))
    cells = medium_table(options).splitlines()[-1].replace("|", " ").split()
    assert cells == ["**all**", "2", "2", "0", "0", "0", "0"]


def test_slsqp_wins_a_comparison_only_if_it_has_the_evaluations():
    assert _beats(2, 1000)
    assert not _beats(2, 5)
