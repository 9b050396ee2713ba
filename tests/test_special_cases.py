"""Each test here fails without one of the solver's special cases.

A seed names a problem on which the case matters. The test holds for a family of runs on it, and a
limit on ``nfev`` lies well between their medians with the case and without it.
"""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from benchmarks.problems import CLASSIC, VARIANTS
from benchmarks.problems.generated import generate
from benchmarks.problems.practice import draw
from minimax_sqp import minimize_minimax
from minimax_sqp._acceptance.merit import Merit
from minimax_sqp._methods import adaptive
from tests.rounding import over_roundings
from tests.special import (
    RUNS,
    assert_most,
    assert_solves,
    assert_solves_to_noise,
    family,
    median_nfev,
    noisy,
)
from tests.start import started
from tests.support import CB2_FUN, cb2, cb2_jac, planes

with_and_without_jac = pytest.mark.parametrize("jac", ["cs", None])


def runs(*arguments, **keywords):
    return over_roundings(lambda: minimize_minimax(*arguments, **keywords), RUNS)


def fit_exponentials(seed):
    """Three decays, whose weights and rates are kept positive by their logarithms."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 30)
    data = 1 / (1 + rng.uniform(1, 9) * t)

    def errors(x):
        return np.exp(x[:3]) @ np.exp(-np.outer(np.exp(x[3:]), t)) - data

    def jac(x):
        terms = np.exp(x[:3] - np.outer(t, np.exp(x[3:])))
        return np.c_[terms, -terms * np.outer(t, np.exp(x[3:]))]

    return runs(errors, 2 * rng.normal(size=6), jac=jac, absolute=True)


def powers(seed, power, exact=False):
    """Runs on max (Ax)ᵖ, whose minimum of zero is singular."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(3, 3))
    jac = (lambda x: power * (A @ x)[:, None] ** (power - 1) * A) if exact else None
    return runs(lambda x: (A @ x) ** power, rng.normal(size=3), jac=jac)


def assert_reach(results, level, nfev=np.inf):
    """Most runs succeed, none of them above the level, and ``nfev`` limits the median."""
    assert_most(result.success for result in results)
    assert max(result.fun for result in results if result.success) < level
    assert median_nfev(results) <= nfev


def assert_fits_to_rounding(problem, nfev=np.inf):
    """For a basis so ill-conditioned that rounding the best coefficients doubles the error.

    One run in seven stops up to a fifth above that.
    """
    results = family(problem, 15)
    assert_reach(results, 2 * (problem.f_best + problem.f_atol), nfev)
    assert_most((problem.solved(result.x) for result in results), 0.5)


# An optimum of zero.


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("exact", "nfev"), [(True, 200), (False, 550)])
def test_a_zero_optimum_is_not_followed_into_underflow(seed, exact, nfev):
    assert_reach(powers(seed, 2, exact), 1e-18, nfev)


@with_and_without_jac
def test_a_tiny_objective_is_not_zero_while_the_steps_are_long(jac):
    result = minimize_minimax(lambda x: np.exp([-x[0], x[0] - 160]), 0.0, jac=jac)
    assert result.success
    assert result.x == pytest.approx(80)


def test_absolute_errors_within_their_noise_are_a_solution():
    assert_solves_to_noise(CLASSIC["GAMMA"], 1e-5)


def test_absolute_errors_of_zero_need_no_further_checks():
    assert_solves(generate(11).problem, nfev=7)


def test_the_root_of_a_square_system_ends_the_run():
    assert_solves(generate(504).problem, nfev=20)


# Saddles and inflections.


@pytest.mark.parametrize("x0", [0.5, 1.0, 1.25])
def test_slow_convergence_gives_an_inflection_away(x0):
    result = minimize_minimax(lambda x: x**3, x0, jac=lambda x: 3 * x**2, bounds=[(-1, 9)])
    assert result.success
    assert result.fun == pytest.approx(-1)


@pytest.mark.parametrize("seed", range(4))
def test_an_inflection_is_passed_without_jac(seed):
    """Noise blurs the last step, and the noise measured at a larger F must not linger."""
    x0 = np.random.default_rng(seed).uniform(0.3, 2, 2)
    results = runs(lambda x: x[0] ** 3 + (x[1] - 1) ** 2, x0, bounds=[(-1, 9), (-9, 9)])
    assert_reach(results, -1 + 1e-6, nfev=700)


@pytest.mark.parametrize("seed", [4, 17])
def test_curvature_is_measured_inside_a_corner(seed):
    A = np.random.default_rng(seed).normal(size=(3, 3))
    A = A + A.T + 2 * np.eye(3) + 1
    keywords = {"jac": lambda x: 2 * A @ x, "bounds": [(0, 1)] * 3}
    assert_reach(runs(lambda x: x @ A @ x + 1, np.zeros(3), **keywords), 0.9)


def test_a_hilltop_is_left_along_its_negative_curvature():
    result = minimize_minimax(
        lambda x: [np.cos(x).sum(), x.sum() - 20], [0, 0], jac=lambda x: [-np.sin(x), [1, 1]]
    )
    assert result.success
    assert result.fun == pytest.approx(-2)
    assert result.nfev <= 60


def test_a_weakly_active_row_is_a_sign_of_a_saddle():
    assert_solves(draw("periodic", 58), local=True)


@pytest.mark.parametrize("n", [3, 8])
def test_a_bound_whose_multiplier_is_rounding_holds_nothing(n):
    """The slope of sin at π/2 is 6e-17."""
    result = minimize_minimax(
        lambda x: np.sin(x[0]) + np.cosh(x[1:]).sum(),
        np.r_[np.pi / 2, np.random.default_rng(n).normal(size=n - 1)],
        jac=lambda x: np.r_[np.cos(x[0]), np.sinh(x[1:])],
        bounds=[(np.pi / 2, np.pi)] + [(None, None)] * (n - 1),
    )
    assert result.success
    assert result.fun == pytest.approx(n - 1)


def test_a_slope_within_the_error_of_differences_is_no_influence():
    result = minimize_minimax(
        lambda x: (x[0] - 1) ** 2 - x[1] ** 2 + 1e-17 * x[1] + 2, [3, 0], bounds=[(-9, 9), (0, 1)]
    )
    assert result.success
    assert result.fun == pytest.approx(1)


@pytest.mark.parametrize("seed", [82, 142])
def test_a_generic_direction_finds_the_curvature_that_symmetry_hides(seed):
    assert_solves(draw("symmetric-start", seed), local=True)


def test_a_trial_is_moved_back_onto_the_active_rows():
    assert_solves(CLASSIC["EVD61"], nfev=36, x0=np.zeros(6))


def test_a_vertex_needs_no_second_order_check():
    assert_solves(draw("monomial-absolute", 22), nfev=24, runs=15)


def test_slow_convergence_in_many_directions_is_no_sign():
    assert_solves(generate(267).problem, nfev=640)


def test_a_newton_step_on_the_measured_hessian_ends_a_stall():
    assert_solves(CLASSIC["Polak2"], runs=21, x0=1e-9 * CLASSIC["Polak2"].x0)


# Plateaus.


def test_stranded_variables_come_back_together():
    """The plateau is above 2. From there a third of the runs follow a valley down to 0.163."""
    problem = CLASSIC["Bard"]
    results = family(problem, x0=10 * problem.x0, jac=None)
    assert_most(result.fun < 0.2 for result in results)
    assert any(result.success and problem.solved(result.x) for result in results)


@pytest.mark.parametrize(("seed", "nfev"), [(276, 75), (344, 20)])
def test_a_gradient_that_grows_again_further_on_is_no_plateau(seed, nfev):
    assert_solves(generate(seed).problem, nfev)


def test_a_gradient_that_falls_as_its_variable_grows_is_no_plateau():
    problem = CLASSIC["CB3-constrained"]
    assert_solves(problem, nfev=26, x0=np.clip(10 * problem.x0, *problem.box()))


def test_gradients_that_vanish_together_are_no_plateau():
    results = family(generate(78).problem)
    assert_most(result.success for result in results)
    assert median_nfev(results) <= 28


def test_stranded_variables_also_come_back_one_at_a_time():
    assert_solves(draw("exponential-sum", 77), runs=2)


def test_a_revival_stops_at_the_first_large_fall():
    assert_solves(draw("symmetric-start", 52))


@pytest.mark.parametrize(("seed", "nfev"), [(78, 28), (88, 100)])
def test_variables_that_never_mattered_are_not_revived(seed, nfev):
    assert_solves(draw("tiny-start", seed), nfev)


# Stalls and restarts.


def test_a_slightly_lower_point_ends_the_run_without_a_restart():
    assert_solves(draw("periodic", 38), 45)
    # Here that point often has other active rows, and then costs a second check but no iteration.
    assert_solves(case := draw("periodic", 68))
    assert_most(result.nit <= 3 for result in family(case.problem))


def test_a_stall_gets_a_new_hessian_model():
    problem = CLASSIC["HS114"]
    assert_solves(problem, x0=problem.box()[0])


def test_a_noisy_run_turns_to_central_differences_before_it_stalls():
    ends = [minimize_minimax(noisy(cb2, 1e-6, seed), [2, 2]) for seed in range(20)]
    assert np.mean([cb2(end.x).max() - CB2_FUN for end in ends]) < 1e-6


def test_multipliers_that_a_huge_model_inflates_are_no_noise():
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)
    for angle in np.arange(0.5, 6, 0.25):
        x0 = (1 + 1e-15) * np.array([np.cos(angle), np.sin(angle)])
        result = minimize_minimax(
            planes, x0, jac="cs", constraints=circle, initial_hessian=1e45 * np.eye(2)
        )
        assert result.success
        assert result.fun in (pytest.approx(3), pytest.approx(3.4))  # The two local minima.


@pytest.mark.parametrize("seed", [518, 2677, 3153])
def test_a_wall_of_nan_is_approached_on_other_paths(seed):
    """A run that the wall still holds says so, whether or not its very last step met it."""
    problem = generate(seed).problem
    results = family(problem)
    assert_most((result.success for result in results), 0.4)
    for result in results:
        assert problem.solved(result.x) if result.success else result.status == 6


def test_a_lower_point_earns_another_restart():
    assert_solves(draw("tiny-start", 137))


def test_every_other_stall_keeps_the_hessian_model():
    assert_solves(generate(518).problem, nfev=680)


def test_a_descent_starts_with_a_model_whose_step_shows_above_the_noise():
    assert_fits_to_rounding(draw("monomial-relative", 197).problem)


def test_a_run_is_not_idle_while_its_optimality_halves():
    assert_solves(draw("monomial-absolute", 64), nfev=30, runs=21)


def test_an_offset_does_not_loosen_the_test():
    assert_solves(VARIANTS["offset-values"](CLASSIC["EQUIL"]))


def test_a_slightly_lower_point_at_a_kink_ends_the_run():
    assert_solves(draw("eigenvalue", 67), nfev=8000, runs=3)


def test_a_slightly_lower_point_within_the_noise_ends_the_run():
    assert_solves(draw("rational", 25), nfev=280)


@pytest.mark.parametrize("seed", range(4))
def test_an_exact_hessian_that_is_not_convex_is_a_sign_of_a_saddle(seed):
    n, u = 10, np.r_[1, -1, np.zeros(8)]
    x0 = np.random.default_rng(seed).normal(size=n) / 4
    x0[1] = x0[0]
    result = minimize_minimax(
        lambda x: np.cos(u @ x) + np.cosh(x).sum(),
        x0,
        jac=lambda x: np.sinh(x) - np.sin(u @ x) * u,
        hess=lambda x, _: np.diag(np.cosh(x)) - np.cos(u @ x) * np.outer(u, u),
    )
    assert result.success
    assert result.fun < n + 0.9


def test_a_lower_point_next_to_zero_is_only_slightly_lower():
    assert_reach(powers(0, 4), 1e-20)


# Infeasible points.


@pytest.mark.parametrize("seed", [0, 53, 60])
def test_a_local_minimum_of_the_largest_violation_is_not_the_last_word(seed):
    rng = np.random.default_rng(seed)
    root, A, B = rng.normal(size=3), rng.normal(size=(3, 3)), rng.normal(size=(3, 3))

    def waves(x):
        return A @ x + 2 * np.sin(B @ x)

    equations = NonlinearConstraint(
        waves, waves(root), waves(root), jac=lambda x: A + 2 * np.cos(B @ x)[:, None] * B
    )
    x0 = 3 * rng.normal(size=3)
    results = runs(lambda x: x @ x, x0, jac=lambda x: 2 * x, constraints=equations)
    assert_most(result.success for result in results)
    for result in results:
        assert result.success == (waves(result.x) == pytest.approx(waves(root)))


def test_constraints_that_meet_only_by_their_errors_conflict():
    for seed in range(15):
        rng = np.random.default_rng(seed)
        rows = np.outer([-1, 3], rng.normal(size=2))
        apart = NonlinearConstraint(rows.dot, [-0.1, 3.3], np.inf)
        result = minimize_minimax(planes, rng.normal(size=2), constraints=apart)
        assert result.status == 4
        assert result.nfev <= 60


def test_restoration_names_a_wrong_constraint_jacobian():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac=lambda x: -2 * x)
    result = minimize_minimax(cb2, [2, 2], jac=cb2_jac, constraints=disc)
    assert not result.success
    assert "constraints" in result.message


@pytest.mark.parametrize("seed", [524, 558, 660])
def test_the_filter_gives_up_a_hopeless_search(seed):
    problem = generate(seed).problem
    results = runs(problem.fun, problem.x0, method="filter", **problem.keywords())
    assert {result.status for result in results} == {4}
    assert median_nfev(results) <= 115


# Steps of the default method.


@pytest.mark.parametrize(("seed", "nfev"), [(1, 28), (3, 130)])
def test_a_small_third_term_refuses_no_step(seed, nfev):
    assert_reach(fit_exponentials(seed), 1e-2, nfev)


def test_corrections_stop_once_they_grow():
    assert_reach(fit_exponentials(2), 1e-2, nfev=27)


def test_a_step_whose_terms_diverge_is_refused():
    assert_solves(VARIANTS["offset-values"](CLASSIC["BP-filter"]), nfev=30)


def test_a_third_term_far_below_the_first_refuses_no_step():
    problem = CLASSIC["Wong2-linear"]
    assert_solves(problem, nfev=45, fun=lambda x: problem.fun(x).round(6))


def test_a_rise_is_limited_by_the_predicted_decrease(monkeypatch):
    """Early iterates are so high that, without the limit, a step could cross a pole."""
    advance, rises = adaptive._Search.advance, []

    def watched(search, point, step, hessian):
        found = advance(search, point, step, hessian)
        if found and -step.z > 1e-9:  # Rounding has no part in such a rise.
            rises.append((found[0].fun - point.fun) / -step.z)
        return found

    monkeypatch.setattr(adaptive._Search, "advance", watched)
    for seed in range(20, 30):
        family(draw("rational", seed).problem, runs=1)
    assert 1 < max(rises) <= 1.001 * adaptive.LARGEST_RISE


def test_the_box_gives_way_to_the_constraints():
    problem = CLASSIC["Rosen-Suzuki-constrained"]
    assert_solves(problem, nfev=30, x0=10 * problem.x0)


@pytest.mark.parametrize("seed", [26, 56])
def test_the_step_of_a_nearly_linear_model_is_shortened_by_a_box(seed):
    assert_solves(draw("rational", seed))


def test_a_third_term_within_the_noise_refuses_no_step():
    assert_solves(draw("symmetric-start", 76), nfev=40)


def test_a_third_term_far_below_the_decrease_refuses_no_step():
    assert_solves(draw("symmetric-structure", 26), nfev=14)


def test_what_counts_as_far_from_a_constraint_grows_with_x():
    """A step along the tangent of x₀ = x₁² misses it by the square of the change in x₁."""
    parabola = NonlinearConstraint(lambda x: x[0] - x[1] ** 2, 0, 0, lambda x: [1, -2 * x[1]])
    problem = started(lambda x: -x[0], lambda x: [-1, 0], [1, 1], constraints=parabola)
    merit, point = Merit(problem, problem.start), problem.evaluate(np.array([1e4, 100]))
    problem.accept(point)
    tangent = np.array([200.0, 1.0])
    assert not merit.leaves_constraints(point, problem.move(point, tangent, 50))
    assert merit.leaves_constraints(point, problem.move(point, tangent, 100))


# Scales and differences.


@pytest.mark.parametrize("seed", [10, 22, 42])
def test_a_length_is_no_longer_than_its_slopes_last(seed):
    assert_solves(draw("symmetric-structure", seed), nfev=25)


@pytest.mark.parametrize("seed", [2, 3])
def test_a_restart_next_to_zero_keeps_a_scale(seed):
    assert_reach(powers(seed, 4), 1e-18, nfev=700)


def test_a_long_difference_is_dropped_once_its_curvature_changes():
    rng = np.random.default_rng(1)
    A, b, c = rng.normal(size=(8, 2)), rng.normal(size=8), rng.normal(size=8)
    results = runs(lambda x: A @ (x - 40) + b + c * np.exp(x[0] - 38), [1, 1], absolute=True)
    assert_most(result.success for result in results)
    assert median_nfev(results) <= 140


def test_long_differences_are_dropped_once_the_values_outgrow_them():
    """The start is a few rounding units from the zero of a square, which has terms of 1e-15."""
    problem = started(lambda x: (x[0] - x[1]) ** 2, None, [2.1, 2.1 + 1e-15])
    problem.turn_central()
    problem.lengthen_steps(problem.start)
    far = problem.evaluate(np.array([0.3, 4.1]))
    problem.differentiate(far)
    assert far.jac[0] == pytest.approx([-7.6, 7.6], rel=1e-9)


def test_points_that_start_within_rounding_of_each_other_leave_their_saddles():
    """Three points in a square meet one saddle after another. One run in eighty stays on one."""
    problem = draw("symmetric-start", 183).problem
    assert_most((problem.solved(result.x) for result in family(problem, 15)), 0.75)


def test_one_jump_is_no_noise():
    assert_solves(draw("symmetric-structure", 37))


def test_slopes_are_not_reused_once_a_product_shows():
    problem = started(lambda x: x[0] + 2 * x[1] + 20 + x[0] * x[1], None, [0, 0])
    problem.turn_central()
    problem.differentiate(problem.start)
    problem.lengthen_steps(problem.start)
    problem.differentiate(problem.start)
    far = problem.evaluate(np.array([5.05, 0.0]))
    problem.differentiate(far)
    assert far.jac[0] == pytest.approx([1, 7.05], rel=1e-4)


def test_values_that_differ_by_rounding_show_no_scale():
    problem = started(lambda x: [1 + x[0], 1 - 2e-16 - x[0]], lambda x: [[1], [-1]], [0])
    problem.rescale(problem.start)
    assert problem.scales.x_scale == pytest.approx(1)


def test_the_shape_of_a_function_is_no_noise():
    assert_fits_to_rounding(draw("monomial-relative", 173).problem, nfev=430)


def test_a_wild_length_is_clipped():
    assert_most(result.status == 4 for result in family(generate(353).problem))


def test_a_difference_step_that_a_bound_cuts_grows_no_further():
    problem = VARIANTS["no-jacobian"](VARIANTS["shifted-variables"](CLASSIC["HS114"]))
    assert_solves(problem, nfev=600, runs=15)


def test_the_rounding_of_a_change_is_not_the_noise_of_a_zero():
    A = np.random.default_rng(0).normal(size=(20, 3))
    problem = started(lambda x: A @ x, lambda x: A, np.zeros(3))
    problem.measure_noise(problem.start)
    assert not problem.function.noise.deviation.any()
