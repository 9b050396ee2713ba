"""Objectives that fall without limit away from their constraints."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.problems.formulas import complex_step
from minimax_sqp import minimize_minimax

with_and_without_jac = pytest.mark.parametrize("exact", [True, False])


def solve(fun, x0, constraint, exact, kind="eq"):
    def jac(function):
        return complex_step(lambda x: np.atleast_1d(function(x))) if exact else None

    constraints = {"type": kind, "fun": constraint, "jac": jac(constraint)}
    return minimize_minimax(fun, x0, jac=jac(fun), constraints=constraints)


def hs56(x):
    return np.r_[x[:3] - 4.2 * np.sin(x[3:6]) ** 2, x[:3] @ [1, 2, 2] - 7.2 * np.sin(x[6]) ** 2]


def hs40(x):
    return np.array([x[0] ** 3 + x[1] ** 2 - 1, x[0] ** 2 * x[3] - x[2], x[3] ** 2 - x[1]])


def wave(x):
    return x[0] - 2 * np.sin(x[1])


@with_and_without_jac
@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_a_quartic_on_the_sphere(kind, exact):
    for x0 in [[1, 2, 3], *np.random.default_rng(1).normal(size=(12, 3))]:
        result = solve(lambda x: -(x**4).sum(), x0, lambda x: 1 - x @ x, exact, kind)
        assert result.success
        assert_allclose(result.fun, -1, rtol=1e-8)


@with_and_without_jac
@pytest.mark.parametrize(
    ("fun", "x0", "constraint", "least"),
    [
        # Problems 56 and 40 of Hock and Schittkowski (1981), with their published minima.
        (lambda x: -x[:3].prod(), [1, 1, 1, 0.5097, 0.5097, 0.5097, 0.985], hs56, -3.456),
        (lambda x: -x[:3].prod(), [0.88, 0.93, 0.95, 0.49, 0.53, 0.56, 0.97], hs56, -3.456),
        (lambda x: -x.prod(), [0.05, 1.31, 2.63, 2.13], hs40, -0.25),
        (lambda x: -(x[0] ** 3), [1, 0.5], wave, -8),
    ],
)
def test_products_under_equalities(fun, x0, constraint, least, exact):
    result = solve(fun, x0, constraint, exact)
    assert result.success
    assert_allclose(result.fun, least, rtol=1e-8)


@with_and_without_jac
def test_huge_multipliers_are_not_taken_for_noise(exact):
    """F starts at −10⁸⁰, and leaves a Hessian model of that size behind."""
    result = solve(lambda x: -np.exp(5 * x[0] * x[1]), [5.37, 6.88], lambda x: x @ x - 2, exact)
    assert result.success
    assert_allclose(result.fun, -np.exp(5), rtol=1e-8)


def along_a_wave(seed):
    x0 = [-1, 1] + np.random.default_rng(seed).normal(size=2) / 4
    return solve(lambda x: -(x[0] ** 3), x0, wave, exact=False)


def test_a_cubic_along_a_wave_keeps_its_angle():
    """In about one run of fifty, a step lands on a crest some periods away."""
    results = [along_a_wave(seed) for seed in range(40)]
    for result in results:
        assert result.success
        assert result.maxcv < 1e-10
        assert_allclose(result.fun, -8, rtol=1e-8)
    assert np.mean([abs(result.x[1]) < 4 * np.pi for result in results]) >= 0.85
