"""Problems as users write them: ill-conditioned fits, angles, plateaus, corners and kinks."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import interp1d
from scipy.optimize import LinearConstraint, NonlinearConstraint

from benchmarks.problems import CLASSIC, VARIANTS, applications
from benchmarks.problems.practice import FAMILIES, draw
from benchmarks.verify import classify_practice
from minimax_sqp import check_kkt, minimize_minimax
from minimax_sqp._problem import Problem
from tests.rounding import over_roundings
from tests.special import assert_most, assert_solves, family, median_nfev, noisy
from tests.support import CB2_FUN, Recorded, cb2, cb2_jac

T = np.linspace(1, 2, 101)
with_and_without_jac = pytest.mark.parametrize("exact", [True, False])


def solve(problem, exact=True, **options):
    keywords = problem.keywords() | ({} if exact else {"jac": None}) | options
    return minimize_minimax(problem.fun, problem.x0, **keywords)


def log_errors(x):
    return np.polyval(x, T) - np.log(T)


@pytest.mark.parametrize("kind", FAMILIES)
def test_families(kind):
    cases = [draw(kind, seed) for seed in range(10)]
    verdicts = [classify_practice(case, solve(case.problem)) for case in cases]
    assert "false success" not in verdicts
    # An angle that has no effect for a while, at zero thrust, is free to drift.
    assert sum(verdict in ("solved", "local minimum", "turns away") for verdict in verdicts) >= 9
    assert verdicts.count("turns away") <= 2


# Ill-conditioned fits.


@with_and_without_jac
def test_a_fit_ends_no_higher_than_its_iterates(exact):
    jac = (lambda x: np.vander(T, 15)) if exact else None
    keywords = {"jac": jac, "absolute": True, "history": True}
    results = over_roundings(lambda: minimize_minimax(log_errors, np.zeros(15), **keywords), 7)
    for result in results:
        assert result.success
        assert result.fun < 1e-10
        # A success may lie a few times its noise above a point that the run has seen.
        assert result.fun <= result.history["fun"].min() + 4 * result.noise
    assert np.median([result.nit for result in results]) < 30


def test_check_kkt_takes_no_excuse_from_cancellation():
    good = minimize_minimax(log_errors, np.zeros(15), absolute=True)
    inflated = good.x + 1e8 * np.linalg.svd(np.vander(T, 15))[2][-1]
    assert np.abs(log_errors(inflated)).max() > 1e3 * good.fun
    for jac in (None, lambda x: np.vander(T, 15)):
        assert check_kkt(log_errors, good.x, jac=jac, absolute=True).satisfied
        assert not check_kkt(log_errors, inflated, jac=jac, absolute=True).satisfied


def test_a_relative_error_without_jac():
    t = np.linspace(1.00001, 2, 101)
    result = minimize_minimax(
        lambda x: np.polyval(x, t) / np.log(t) - 1, np.zeros(13), absolute=True
    )
    assert result.success
    assert result.fun == pytest.approx(9.84e-11, rel=0.1)


def test_a_linear_fit_needs_one_jacobian_and_no_jac():
    result = minimize_minimax(log_errors, np.zeros(10), absolute=True)
    assert result.success
    assert result.fun == pytest.approx(4.50147e-9, rel=1e-5)
    assert result.nfev < 120
    assert_allclose(result.jac, np.vander(T, 10), rtol=1e-12)


@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1e-2, 1e8])
def test_a_fit_in_any_units_of_t_without_jac(unit):
    """In metres, the highest power of a wavelength is far too small for a first difference."""
    t = np.linspace(1, 2, 150)
    result = minimize_minimax(
        lambda x: np.polyval(x, unit * t) - t**0.5, np.zeros(8), absolute=True
    )
    assert result.success
    assert result.fun == pytest.approx(2.390916e-8, rel=1e-5)


def test_a_long_filter_without_jac():
    f = np.r_[np.linspace(0, 0.1, 320), np.linspace(0.15, 0.5, 1122)]
    cosines, gain = np.cos(2 * np.pi * np.outer(f, range(201))), np.where(f <= 0.1, 1, 0.01)
    result = minimize_minimax(lambda x: cosines @ x - gain, np.zeros(201), absolute=True)
    assert result.success
    assert result.fun < 1e-12
    assert result.nfev <= 5000


@pytest.mark.parametrize(
    ("errors", "start"),
    [
        (lambda x: np.exp(np.polyval(x, T)) - T, 0.0),
        (lambda x: np.log(np.polyval(x, T)) - T**0.5, 1.0),
        (lambda x: 1 / np.polyval(x, T) - np.exp(-T), 1.0),
    ],
)
def test_an_ill_conditioned_nonlinear_fit_is_as_good_without_jac(errors, start):
    x0 = np.append(np.zeros(10), start)
    with np.errstate(all="ignore"):
        exact, result = (
            minimize_minimax(errors, x0, jac=jac, absolute=True) for jac in ("cs", None)
        )
    assert result.success
    assert result.fun <= exact.fun + 4 * result.noise
    assert result.nfev < 2000


def test_a_fit_that_is_quadratic_in_each_variable_without_jac():
    results = over_roundings(lambda: solve(CLASSIC["Watson"], exact=False), 5)
    assert all(CLASSIC["Watson"].solved(result.x) for result in results)
    assert_most((result.success for result in results), 1 / 2)


@pytest.mark.parametrize(
    ("funs", "x0", "least"),
    [
        # Each is linear in every variable alone, near the start.
        pytest.param(
            lambda x: [x[0] * x[1] - x[1], 1 - x[0], x[1] - 2, -x[1] - 9], [0.5, 0.5], None
        ),
        pytest.param(lambda x: x**2 - x, [1e-17], -0.25),
        pytest.param(lambda x: np.maximum(x - 50, 0) ** 3 - x, [1.0], -50 - 2 / 27**0.5),
    ],
)
def test_a_function_that_only_seems_linear(funs, x0, least):
    result = minimize_minimax(funs, x0)
    assert result.success
    assert check_kkt(funs, result.x).satisfied
    assert least is None or result.fun == pytest.approx(least)


def test_long_differences_may_leave_the_range_of_a_table():
    table = interp1d([0, 1, 2, 3], [0, 2, 4, 6.0])
    result = minimize_minimax(lambda x: [table(x[0]) + 100, 104 - table(x[0])], [1.5])
    assert result.success
    assert result.fun == pytest.approx(102)


def test_long_differences_cross_no_constraint_without_need():
    errors = Recorded(lambda x: np.vander(T - 1, 3) @ x - np.exp(T - 1) / 2)
    budget = LinearConstraint(np.ones(3), ub=1)
    assert minimize_minimax(errors, [0.3, 0.3, 0.3], absolute=True, constraints=budget).success
    assert np.sum(errors.points, axis=1).max() < 1.001


def test_the_noise_is_reported():
    assert 1e-16 < minimize_minimax(cb2, [2, 2], jac=cb2_jac).noise < 1e-14
    found = [minimize_minimax(noisy(cb2, 1e-6, seed), [2, 2]).noise for seed in range(9)]
    assert_most(1e-7 < noise < 1e-5 for noise in found)


def test_the_jumps_of_a_simulation_are_spanned_and_named():
    """Jumps of 0.1 to 1 decide where a run ends, but it ends far below its start of 5.6."""
    problem = applications.predator_prey()
    results = family(problem, runs=3)
    for result in results:
        assert result.status == 3
        assert "Tighten" in result.message
        assert result.noise > 1e-3
    assert np.median([result.fun for result in results]) < 0.1 * problem.objective(problem.x0)
    assert median_nfev(results) <= 1500
    fine = solve(applications.predator_prey(rtol=1e-8))
    assert fine.success
    assert fine.fun <= 0.1  # The true rates miss no count by more.


def test_poles_are_no_jumps():
    assert_solves(draw("rational", 16))


# Scales.


@with_and_without_jac
def test_an_angle_stays_near_its_start(exact):
    result = solve(applications.nearest_site(), exact)
    assert result.success
    assert result.fun == pytest.approx(0.00450907, rel=1e-6)
    assert np.abs(result.x).max() < 720


@pytest.mark.parametrize("tiny", [1e-8, 1e-12, 1e-16])
@pytest.mark.parametrize(("power", "budget"), [(2, 40), (4, 80)])
def test_a_slope_near_zero_is_no_length(tiny, power, budget):
    result = minimize_minimax(
        lambda x: cb2(x) + x[2] ** power,
        [2, 2, tiny],
        jac=lambda x: np.c_[cb2_jac(x), np.full(3, power * x[2] ** (power - 1))],
    )
    assert result.success
    assert result.fun == pytest.approx(CB2_FUN)
    assert result.nfev <= budget


@pytest.fixture
def trial_points(monkeypatch):
    """Every point that a method or a check evaluates. Finite differences of values go past it."""
    points, evaluate = [], Problem.evaluate

    def recorded(problem, x, *arguments, **keywords):
        points.append(x)
        return evaluate(problem, x, *arguments, **keywords)

    monkeypatch.setattr(Problem, "evaluate", recorded)
    return points


def test_slopes_of_mere_rounding_are_no_lengths(trial_points):
    truss = applications.truss()
    for result in over_roundings(lambda: solve(truss), 5):
        assert result.success
        assert result.fun == pytest.approx(30.0006, rel=1e-6)
    assert np.max(trial_points @ truss.constraints[0].A.T) <= 1 + 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_curvature_is_measured_inside_the_linear_constraints(seed, trial_points):
    """At the start no bound or inequality has a multiplier, and the only way down is curved."""
    rng = np.random.default_rng(seed)
    A, ones = rng.normal(size=(3, 5)), np.ones(5)
    A -= np.outer(A.mean(axis=1) + 0.3, ones)  # So `ones` points into A x ≤ 0.
    constraints = [LinearConstraint(A, ub=0), LinearConstraint([1, -1, 0, 0, 0], 0, 0)]
    result = minimize_minimax(
        lambda x: 1 - x @ x, 0 * ones, jac=lambda x: -2 * x, bounds=(0, 1), constraints=constraints
    )
    assert result.success
    assert result.fun < 0
    assert np.max(trial_points @ A.T) <= 1e-12
    assert np.abs(trial_points @ constraints[1].A.T).max() <= 1e-12


@with_and_without_jac
def test_a_variable_comes_back_from_a_plateau(exact):
    constraints = [
        {"type": "eq", "fun": lambda x: np.exp(x).sum() - 8, "jac": np.exp if exact else None},
        {"type": "ineq", "fun": lambda x: -x[0]},
    ]
    with np.errstate(over="ignore"):
        result = minimize_minimax(lambda x: x, [9, -3, 0.1, 4], constraints=constraints)
    assert result.success
    assert result.fun == pytest.approx(np.log(7 / 3))


@pytest.mark.parametrize(
    ("kind", "x0"),
    [("ineq", [5, 0, -7, -10]), ("ineq", [-7, -10, 9, 7]), ("eq", [8, 5]), ("eq", [0, -9])],
)
def test_a_start_on_the_edge_of_a_plateau(kind, x0):
    total = {"type": kind, "fun": lambda x: np.tanh(x).sum() - x.size * np.tanh(0.5)}
    result = minimize_minimax(lambda x: x, x0, constraints=total)
    assert result.success
    assert result.fun == pytest.approx(0.5)


@with_and_without_jac
def test_no_term_of_an_exponential_sum_is_stranded(exact):
    """The error of differences can carry a rate off, and the run then stalls on a plateau."""
    result = solve(applications.exponential_sum(), exact)
    assert result.success
    assert result.fun == pytest.approx(6.3081e-7, rel=1e-5)


def test_a_zero_optimum_without_jac_ends():
    for variant in ("no-jacobian", "mixed-units-no-jacobian"):
        result = solve(VARIANTS[variant](CLASSIC["SPIRAL"]))
        assert result.success
        assert result.nit < 300


# Corners and kinks.


@with_and_without_jac
def test_points_leave_a_corner(exact):
    i, j = np.triu_indices(5, 1)
    result = minimize_minimax(
        lambda x: -((x[i] - x[j]) ** 2),
        np.zeros(5),
        jac="cs" if exact else None,
        bounds=[(0, 1)] * 5,
    )
    assert result.success
    assert result.fun == pytest.approx(-1 / 16)


@with_and_without_jac
@pytest.mark.parametrize(
    "ordered", [LinearConstraint(np.diff(np.eye(7), axis=0), 0), {"type": "ineq", "fun": np.diff}]
)
def test_points_leave_the_tip_of_a_cone(ordered, exact):
    i, j = np.triu_indices(7, 1)
    keywords = {"jac": "cs" if exact else None, "bounds": [(0, 1)] * 7, "constraints": ordered}
    for result in over_roundings(
        lambda: minimize_minimax(lambda x: -((x[i] - x[j]) ** 2), np.zeros(7), **keywords), 20
    ):
        assert result.success
        assert result.fun == pytest.approx(-1 / 36)


@with_and_without_jac
@pytest.mark.parametrize("seed", range(8))
def test_a_saddle_in_a_corner_that_only_two_variables_leave(seed, exact):
    rng = np.random.default_rng(seed)
    Q = np.abs(rng.normal(size=(7, 7)))
    Q += Q.T
    Q[1, 4] = Q[4, 1] = -1.5 * np.sqrt(Q[1, 1] * Q[4, 4])
    jac = (lambda x: 2 * Q @ x) if exact else None
    result = minimize_minimax(lambda x: x @ Q @ x, np.zeros(7), jac=jac, bounds=[(0, 1)] * 7)
    assert result.success
    assert result.fun < -0.1 * min(Q[1, 1], Q[4, 4])


@pytest.mark.parametrize("seed", [123, 184])
def test_a_weakly_active_row_holds_nothing(seed):
    assert_solves(draw("symmetric-start", seed), local=True)


@with_and_without_jac
def test_a_minimum_where_eigenvalues_meet(exact):
    result = solve(applications.cycle_theta(), exact)
    assert result.success
    assert "kink" in result.message
    assert result.fun == pytest.approx(7 / (1 + 1 / np.cos(np.pi / 7)), rel=1e-8)
    assert result.weights.sum() == pytest.approx(1)


def test_a_correct_jacobian_is_not_blamed_at_a_kink():
    problem = replace(applications.cycle_theta(), x0=np.zeros(7))
    assert solve(problem, check_jac=True).success


def test_a_kink_that_cannot_be_confirmed_is_named():
    diamond = NonlinearConstraint(lambda x: np.abs(x).sum(), -np.inf, 1, jac=np.sign)
    result = minimize_minimax(
        lambda x: (x[0] - 3) ** 2 + (x[1] - 0.4) ** 2, [0.1, 0.2], constraints=diamond
    )
    assert result.status == 3
    assert "kink" in result.message


@pytest.mark.parametrize("x0", [[5, 1, 2], [0, 1, 5]])
def test_long_differences_do_not_span_a_kink(x0):
    plane = LinearConstraint([1, 1, 1], 1, 1)
    result = minimize_minimax(
        lambda x: 2 * abs(x[0] - x[1]) + x[0] + x[2] ** 2, x0, constraints=plane
    )
    assert result.success
    assert result.fun == pytest.approx(7 / 16, rel=2e-8)


def test_points_leave_a_corner_across_their_kinks():
    i, j = np.triu_indices(4, 1)
    result = minimize_minimax(lambda x: -np.abs(x[i] - x[j]), np.zeros(4), bounds=[(0, 1)] * 4)
    assert result.success
    assert result.fun == pytest.approx(-1 / 3)


def test_a_concave_kink_is_left():
    result = minimize_minimax(lambda x: x**2 - np.abs(x), 0.0)
    assert result.success
    assert result.fun == pytest.approx(-0.25)
