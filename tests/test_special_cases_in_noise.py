"""Each test here fails without one of the special cases for noisy, rounded or jumping values.

A limit on ``nfev`` lies well between the medians with the case and without it.
"""

import numpy as np
import pytest

from benchmarks.problems import CLASSIC
from benchmarks.problems.formulas import quiet
from benchmarks.problems.practice import draw
from minimax_sqp import minimize_minimax
from tests.rounding import over_roundings
from tests.special import RUNS, assert_most, assert_solves, assert_solves_to_noise, family
from tests.support import cb2


def rounded(name):
    return lambda x: CLASSIC[name].fun(x).round(6)


def single(name):
    """Values in single precision, which their type does not show."""
    return quiet(lambda x: CLASSIC[name].fun(x).astype(np.float32).astype(float))


def test_a_stall_takes_multipliers_free_of_the_box():
    assert_solves(CLASSIC["MAD6"], nfev=70, fun=single("MAD6"))


@pytest.mark.parametrize("name", ["Davidon2", "Wong1"])
def test_the_second_order_check_takes_the_best_multipliers(name):
    assert_solves(CLASSIC[name], fun=single(name))


def test_a_restart_from_a_slightly_lower_point_keeps_the_model():
    assert_solves_to_noise(CLASSIC["EVD52"], 1e-8, nfev=50, runs=15)


@pytest.mark.parametrize("name", ["CB2", "CB2-constrained"])
def test_a_correction_of_mere_rounding_is_not_tried(name):
    assert_solves_to_noise(CLASSIC[name], 1e-5, runs=15)


def test_a_shortened_step_that_leaves_its_box_is_not_used():
    assert_solves_to_noise(CLASSIC["EQUIL"], 1e-8, jac=None)


def test_noise_hides_no_plateau():
    """Slopes from before the noise was measured must not pass for a gradient that has returned."""
    assert_solves_to_noise(draw("plateau", 8).problem, 1e-10, runs=12, jac=None)


def test_a_flat_direction_must_have_lost_its_slope():
    for result in family(CLASSIC["GAMMA"], fun=rounded("GAMMA")):
        assert not result.success or result.fun < 3e-6


def test_noise_that_was_measured_is_kept_by_a_quicker_measurement():
    assert_solves(CLASSIC["Polak2"], nfev=3000, fun=single("Polak2"), jac=None)


def test_a_minimum_between_two_jumps_is_no_success():
    rng = np.random.default_rng(5)
    teeth = rng.normal(size=2) * 10 ** rng.uniform(2, 3.5)
    results = over_roundings(
        lambda: minimize_minimax(lambda x: cb2(x) + 1e-3 * (teeth @ x % 1), CLASSIC["CB2"].x0), RUNS
    )
    assert {result.status for result in results} == {3}
    assert_most("jump" in result.message for result in results)


def test_a_run_among_jumps_goes_on_while_it_gains():
    results = family(CLASSIC["SPIRAL"], fun=rounded("SPIRAL"), jac=None)
    assert np.median([result.fun for result in results]) <= 2e-6


def test_the_rounding_of_a_long_step_excuses_no_rise():
    """Differences of such values cannot always confirm the minimum, but every run reaches it."""
    problem = CLASSIC["Dembo5"]
    results = family(problem, fun=single("Dembo5"), jac=None)
    assert all(problem.solved(result.x) for result in results)
    assert any(result.success for result in results)
