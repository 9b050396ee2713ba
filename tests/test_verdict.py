"""Success only at a minimum: despite bad models, noise, zero optima and symmetric starts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint, rosen, rosen_der

from benchmarks.problems import CLASSIC
from benchmarks.problems.formulas import complex_step
from minimax_sqp import minimize_minimax
from minimax_sqp._methods import METHODS
from tests.special import assert_most, noisy
from tests.support import DISC, planes

CB2 = CLASSIC["CB2"]
with_and_without_jac = pytest.mark.parametrize("exact", [True, False])


def solve(funs, x0, exact, **keywords):
    jac = complex_step(lambda x: np.atleast_1d(funs(x))) if exact else None
    return minimize_minimax(funs, x0, jac=jac, **keywords)


def assert_near_cb2(results, error):
    """Nearly all the runs succeed, and none with more than this error."""
    assert_most((result.success for result in results), 0.8)
    assert max(CB2.objective(each.x) for each in results if each.success) <= CB2.f_best + error


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["CB2", "Polak2", "Wong1"])
@pytest.mark.parametrize("size", [1e12, 1e25])
def test_a_huge_hessian_cannot_fake_success(method, name, size):
    problem = CLASSIC[name]
    H = size * np.eye(problem.x0.size)
    result = minimize_minimax(
        problem.fun, problem.x0, method=method, jac=problem.jac, initial_hessian=H
    )
    assert problem.solved(result.x) or not result.success
    assert result.success or method != "adaptive"


@with_and_without_jac
@pytest.mark.parametrize(
    ("funs", "x0", "least"),
    [
        pytest.param(lambda x: x @ x, [1.0, -2.0], 0, id="zero at the origin"),
        pytest.param(lambda x: np.sum(x**4), [1.0, -2.0, 3.0], 0, id="quartic"),
        pytest.param(lambda x: np.sum((x - 1) ** 4), [0.0, 3.0], 0, id="shifted quartic"),
        pytest.param(lambda x: x[0] ** 2 - 2 * x[0] + 1, [5.0], 0, id="zero by cancellation"),
        pytest.param(lambda x: np.cosh(x[0]) - 1, [2.0], 0, id="cancellation at the origin"),
        pytest.param(lambda x: np.r_[x, -x], [1.0, 2.0], 0, id="zero at a vertex"),
        pytest.param(lambda x: np.cosh(x[0]), [70.0], 1, id="start at 1e30"),
        pytest.param(lambda x: 1 + np.sum((x - 1) ** 4), [1e6, -1e6], 1, id="distant quartic"),
        pytest.param(
            lambda x: 1 + (x[0] / 1e9 - 1) ** 2 + x[1] ** 2, [0.0, 1.0], 1, id="gigahertz"
        ),
        pytest.param(
            lambda x: 1 + (x[0] * 1e9 - 1) ** 2 + x[1] ** 2, [0.0, 1.0], 1, id="nanometres"
        ),
        pytest.param(lambda x: 1 + np.sum((x - 1) ** 2), [1e-20, 3.0], 1, id="start near zero"),
    ],
)
def test_smooth_and_zero_optima(funs, x0, least, exact):
    result = solve(funs, x0, exact)
    assert result.success, result.message
    assert result.fun == pytest.approx(least, rel=1e-8, abs=1e-14)


@pytest.mark.parametrize("jac", [rosen_der, None])
@pytest.mark.parametrize("n", [2, 12])
def test_one_smooth_function(jac, n):
    result = minimize_minimax(rosen, np.zeros(n), jac=jac)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)


@with_and_without_jac
@pytest.mark.parametrize("offset", [-CB2.f_best, 1e4, -1e8])
def test_offsets_in_the_values(offset, exact):
    result = solve(lambda x: CB2.fun(x) + offset, CB2.x0, exact)
    assert result.success
    assert CB2.objective(result.x) - CB2.f_best <= 1e-7 + 10 * np.spacing(abs(offset))


@with_and_without_jac
def test_map_coordinates(exact):
    origin = np.array([5e5, 5e6])
    result = solve(lambda x: CB2.fun(x - origin), origin + CB2.x0, exact)
    assert result.success
    assert result.fun == pytest.approx(CB2.f_best, rel=1e-7)


@pytest.mark.parametrize("jac", [CB2.jac, None])
@pytest.mark.parametrize("level", [1e-12, 1e-9, 1e-6])
def test_noisy_values_converge_to_their_noise(level, jac):
    results = [minimize_minimax(noisy(CB2.fun, level, seed), CB2.x0, jac=jac) for seed in range(10)]
    assert_near_cb2(results, 1e-7 + 30 * level)


def test_noise_at_a_distant_start_is_not_taken_for_noise_at_the_end():
    def run(seed):
        factors = noisy(lambda _: np.ones(3), 1e-10, seed)
        return minimize_minimax(lambda x: CB2.fun(x) * factors(x), [-10, 20])

    assert_near_cb2([run(seed) for seed in range(10)], 1e-7 * CB2.f_best)


def test_a_jump_is_not_noise():
    result = minimize_minimax(
        lambda x: x[0] + (x[0] < 0) + (x[1] - 1) ** 2, [1.0, 5.0], jac=lambda x: [1, 2 * (x[1] - 1)]
    )
    assert not result.success


def test_a_minimum_against_a_wall_of_nan_is_no_success():
    result = minimize_minimax(lambda x: x[0] if x[0] >= 1 else np.nan, [3.0])
    assert result.status == 6
    assert result.x[0] == pytest.approx(1)


def test_an_infinite_derivative_is_stepped_back_from():
    def jac(x):
        return [np.inf if x[0] == 0 else 1 - 0.5 / np.sqrt(x[0])]

    result = minimize_minimax(
        lambda x: x[0] - np.sqrt(x[0]),
        [100.0],
        jac=jac,
        bounds=[(0, None)],
        initial_hessian=[[1e-9]],
    )
    assert result.success
    assert result.fun == pytest.approx(-0.25)


def test_a_jacobian_that_is_never_finite():
    assert minimize_minimax(CB2.fun, CB2.x0, jac=lambda x: np.full((3, 2), np.nan)).status == 6


@with_and_without_jac
@pytest.mark.parametrize(
    ("funs", "x0", "least"),
    [
        pytest.param(lambda x: np.cos(x[0]), [0.0], -1, id="hilltop"),
        pytest.param(lambda x: (x @ x - 1) ** 2, [0.0, 0.0, 0.0], 0, id="hat"),
        pytest.param(lambda x: x[0] ** 8 - x[0] ** 4, [0.0], -0.25, id="flat hilltop"),
        pytest.param(
            lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [1.0, 0.0], 0, id="silent variable"
        ),
        pytest.param(lambda x: x[0] * x[1] + np.sum(x**4) / 4, [0.0, 0.0], -0.5, id="cross term"),
        pytest.param(lambda x: x[0] * x[1] + np.sum(x**4) / 4, [1.0, 1.0], -0.5, id="diagonal"),
        pytest.param(
            lambda x: np.array([x[0], -x[0]]) + np.cos(x[1]), [1.0, 0.0], -1, id="along a ridge"
        ),
    ],
)
def test_leaves_stationary_points_that_are_no_minima(funs, x0, least, exact):
    result = solve(funs, x0, exact)
    assert result.success
    assert result.fun == pytest.approx(least, abs=1e-8)


@with_and_without_jac
@pytest.mark.parametrize(
    "x0", [[1.0, 1.0, -1.0, -1.0], [0.5, 0.5, 0.0, 0.0], [1.0, 2.0, -2.0, -2.0]]
)
def test_leaves_equal_exponents(x0, exact):
    problem = CLASSIC["OET6"]
    result = solve(problem.fun, x0, exact, absolute=True)
    assert result.success
    assert problem.solved(result.x)


@with_and_without_jac
def test_leaves_the_top_of_a_circle(exact):
    circle = NonlinearConstraint(
        lambda x: x @ x, 1, 1, jac=(lambda x: 2 * x) if exact else "2-point"
    )
    for x0 in ([0.0, 1.0], [0.0, 0.0]):
        result = solve(lambda x: x[1], x0, exact, constraints=circle)
        assert result.success
        assert_allclose(result.x, [0, -1], atol=1e-5)


@with_and_without_jac
@pytest.mark.parametrize("funs", [lambda x: x**4 - x**2, lambda x: x**2 - x])
def test_a_start_next_to_zero_does_not_make_a_problem_unbounded(funs, exact):
    result = solve(funs, [1e-17], exact)
    assert result.success
    assert result.fun == pytest.approx(-0.25)


def test_an_exponential_fall_is_unbounded_before_it_overflows():
    with np.errstate(over="ignore"):
        assert minimize_minimax(lambda x: -np.exp(x), [1.0]).status == 5


def test_a_minimum_below_the_default_limit_is_still_a_minimum():
    result = solve(lambda x: 1e-20 * x**2 - x, [0.0], True, initial_hessian=[[2e-20]])
    assert result.success
    assert result.fun == pytest.approx(-2.5e19)


@pytest.mark.parametrize("method", METHODS)
def test_a_huge_fall_does_not_make_the_rest_zero(method):
    def funs(x):
        return np.array([(x[0] - 1) ** 4 + (x[0] + x[1]) ** 2 + 1, (x[1] - 2) ** 4 + x[0]])

    least = solve(funs, [0.0, 0.0], True).fun
    result = solve(funs, [1e9, -1e9 / 3], True, method=method)
    assert result.fun == pytest.approx(least, rel=1e-7) or not result.success
    assert result.success or method == "trust-region"


@with_and_without_jac
@pytest.mark.parametrize("rate", [0.9, 1, 2])
def test_a_growth_rate_that_starts_far_too_high(rate, exact):
    t = np.linspace(0, 100, 41)
    samples = 2 * np.exp(0.03 * t) + 0.1 * np.cos(t)
    with np.errstate(all="ignore"):
        result = solve(
            lambda x: x[0] * np.exp(x[1] * t) - samples, [1.0, rate], exact, absolute=True
        )
    assert result.success
    assert result.fun <= 0.1


def test_values_whose_squares_overflow():
    result = minimize_minimax(CB2.fun, [0, 400])
    assert result.success
    assert result.fun == pytest.approx(CB2.f_best)


@pytest.mark.parametrize("method", ["adaptive", "filter"])
@pytest.mark.parametrize("distance", [1e8, 1e16])
def test_a_distant_start_does_not_loosen_the_constraints(distance, method):
    result = minimize_minimax(planes, [distance, distance], method=method, constraints=DISC)
    assert result.success
    assert result.maxcv <= 1e-8


def test_parallel_constraints_that_differences_tilt():
    rows, limits = np.array([[1.0, 1.0], [-3.0, -3.0]]), np.array([0.1, -3.3])
    apart = {"type": "ineq", "fun": lambda x: limits - rows @ x}
    assert minimize_minimax(planes, [-1.3, 0.7], constraints=apart).status == 4


def test_a_variable_too_large_for_the_first_differences_to_see():
    result = minimize_minimax(
        lambda x: np.float32([(x[0] - 1) ** 2 + (x[1] / 1e7 - 1) ** 2 + 1, x[0]]), [0, 0]
    )
    assert result.success
    assert result.fun == pytest.approx(1, rel=1e-6)


def test_noise_and_a_start_next_to_zero():
    results = [minimize_minimax(noisy(CB2.fun, 1e-9, seed), [1e-12, 1e-12]) for seed in range(30)]
    assert max(CB2.objective(each.x) for each in results) <= (1 + 1e-7) * CB2.f_best
    # About one run in five takes the noise for jumps, and so claims no success.
    assert_most((each.success for each in results), 1 / 2)


@pytest.mark.parametrize("width", [np.spacing(0.3), 1e-12, 1e-7])
def test_very_narrow_bounds(width):
    fixed = minimize_minimax(CB2.fun, [0, 2], bounds=[(0.3, 0.3), (None, None)])
    result = minimize_minimax(CB2.fun, [0, 2], bounds=[(0.3, 0.3 + width), (None, None)])
    assert result.success
    assert result.fun == pytest.approx(fixed.fun, rel=1e-6)


@with_and_without_jac
def test_a_remote_function_has_no_say(exact):
    result = solve(lambda x: np.append(CB2.fun(x), -1e25 * (2 + np.sin(x[0]))), CB2.x0, exact)
    assert result.success
    assert result.nit < 30
    assert result.fun == pytest.approx(CB2.f_best)


@with_and_without_jac
def test_passes_an_inflection(exact):
    result = solve(lambda x: np.array([x[0] ** 3 + x[1] ** 2 + 1, -7]), [1.0, 1.0], exact)
    assert result.success
    assert result.fun == pytest.approx(-7)


@pytest.mark.parametrize("source", ["funs", "callback"])
def test_the_users_own_floating_point_errors_are_not_silenced(source):
    def funs(x):
        return CB2.fun(x) + (source == "funs" and x[0] < 1.5 and np.ones(1) / 0)

    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        minimize_minimax(funs, CB2.x0, callback=lambda x: source == "callback" and x / 0)


@with_and_without_jac
def test_redundant_parameters_and_a_small_residual(exact):
    t = np.linspace(0, 1, 400)
    V = np.column_stack([np.vander(t, 6), t, t**2 + 1])
    result = solve(lambda x: V @ x - np.exp(t), np.zeros(8), exact, absolute=True)
    assert result.success
    assert result.fun == pytest.approx(1.1296e-6, rel=1e-3)  # The best quintic's error.


def test_passes_a_kink_in_the_largest_violation():
    """The example of Wächter and Biegler (2000)."""
    equalities = {"type": "eq", "fun": lambda x: [x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5]}
    bounds = [(None, None), (0, None), (0, None)]
    result = minimize_minimax(lambda x: x[0], [-2, 1, 1], bounds=bounds, constraints=equalities)
    assert result.success
    assert_allclose(result.x, [1, 0, 0.5], atol=1e-8)


def test_spends_nothing_on_a_saddle_without_a_sign_of_one():
    for name in ("CB2", "Rosen-Suzuki", "Wong2", "Davidon2"):
        problem = CLASSIC[name]
        result = minimize_minimax(problem.fun, problem.x0, **problem.keywords())
        assert result.njev == result.nit + 1


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-11, 0])
def test_tol_bounds_the_optimality_and_the_error(tol):
    problem = CLASSIC["Wong2"]
    result = minimize_minimax(problem.fun, problem.x0, jac=problem.jac, tol=tol)
    assert result.success
    assert result.optimality <= tol
    assert problem.error(result.x) <= 2 * tol + 1e-12


@pytest.mark.parametrize("n", [1, 30, 100])
def test_a_limit_whose_gradient_vanishes_holds_no_point(n):
    squares = NonlinearConstraint(np.square, 0, 1, lambda x: np.diag(2 * x))
    result = minimize_minimax(np.sum, np.full(n, 0.5), jac=np.ones_like, constraints=squares)
    assert result.success
    assert result.fun == pytest.approx(-n)


def test_an_inflection_is_seen_beside_variables_that_the_highest_function_lacks():
    cubes = np.linspace(1, 2, 50)
    result = minimize_minimax(
        lambda x: x**3 - cubes, np.zeros(50), jac=lambda x: np.diag(3 * x**2), absolute=True
    )
    assert result.success
    assert_allclose(result.x, np.cbrt(cubes), rtol=1e-10)
