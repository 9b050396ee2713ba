"""The option ``--perturb`` reaches the solver, and keeps what every processor keeps."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import NonlinearConstraint

from minimax_sqp import Over, minimize_minimax
from tests.rounding import moved, perturbed, rounded
from tests.support import CB2_START, Recorded, assert_same_run, cb2

VALUES = np.random.default_rng(0).normal(size=1000)


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
def test_values_move_by_a_few_units_of_their_own_type(dtype):
    values = VALUES.astype(dtype)
    with perturbed(1):
        first = rounded(values)
        assert_array_equal(rounded(first), first)
    with perturbed(2):
        second = rounded(values)
    units = (first - values) / np.spacing(values)
    assert first.dtype == dtype
    assert np.abs(units).max() == 3
    assert np.mean(first != values) > 0.5
    assert np.mean(first != second) > 0.1


def test_what_is_exact_stays_so():
    exact = np.array([0.0, 1.0, -3.0, 0.375, 1e6, np.inf, np.nan])
    with perturbed(1):
        assert_array_equal(rounded(exact), exact)
        assert_array_equal(rounded(-4 * VALUES), -4 * rounded(VALUES))
        assert_array_equal(rounded(VALUES[::-1]), rounded(VALUES)[::-1])
        assert_array_equal(rounded(VALUES * (1 + 2j)), rounded(VALUES) * (1 + 2j))
    with perturbed(1), perturbed(None):
        assert_array_equal(rounded(VALUES), VALUES)


def test_a_start_keeps_its_zeros_and_its_bounds():
    x0 = np.tile([0.0, -1.0, 2.0, 0.3], 50)
    with perturbed(1):
        x = moved(x0, [(-1, 2)])
    assert_array_equal(x[x0 != 0.3], x0[x0 != 0.3])
    assert np.abs(x - x0).max() == 3 * np.spacing(0.3)


def test_a_seed_moves_the_start_of_a_solve_and_repeats_itself():
    starts = set()
    for seed in range(8):
        funs = Recorded(cb2)
        with perturbed(seed):
            assert_same_run(minimize_minimax(funs, CB2_START), minimize_minimax(cb2, CB2_START))
        starts.add(tuple(funs.points[0]))
    assert len(starts) > 2


@pytest.mark.parametrize(
    ("problem", "field"),
    [
        ({"funs": lambda x: x + np.pi}, "fun"),
        ({"funs": Over(lambda x, t: x + np.pi + 0 * t, (0, 1))}, "fun"),
        ({"funs": abs, "constraints": NonlinearConstraint(lambda x: x + np.pi, -1, 0)}, "maxcv"),
    ],
)
def test_a_seed_reaches_each_kind_of_function(problem, field):
    seen = set()
    for seed in range(16):
        with perturbed(seed):
            seen.add(minimize_minimax(x0=[0.0], bounds=[(0, 0)], **problem)[field])
    assert len(seen) > 1
    assert np.abs(np.array([*seen]) - np.pi).max() <= 3 * np.spacing(np.pi)
