"""Sparse problems from fine grids, with nearly dependent rows and degenerate vertices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog
from scipy.spatial import ConvexHull

from minimax_sqp import check_kkt, minimize_minimax
from minimax_sqp._problem.point import stay_sparse


def differences(n):
    return sparse.eye_array(n - 1, n, k=1, format="csr") - sparse.eye_array(n - 1, n)


def laplacian(n):
    """Minus the second derivative on n points inside (0, 1), with zeros at the ends."""
    first = differences(n + 2)[:, 1:-1]
    return sparse.csr_array(first.T @ first) * (n + 1) ** 2


@pytest.mark.parametrize("k", [301, 1000, 2001])
def test_least_peak_force_with_a_final_speed_of_zero(k):
    identity = sparse.eye_array(k)
    forces = sparse.hstack([identity, sparse.csr_array((k, k))])
    motion = sparse.hstack([-identity / k, identity - sparse.eye_array(k, k=-1)])
    ends = [np.eye(1, 2 * k, 2 * k - 1)[0], np.repeat([0, 1 / k], k)]
    result = minimize_minimax(
        forces.dot,
        np.zeros(2 * k),
        jac=lambda x: forces,
        absolute=True,
        constraints=[LinearConstraint(motion, 0, 0), LinearConstraint(ends, [0, 1], [0, 1])],
    )
    assert result.success
    assert result.nit <= 20
    assert_allclose(result.fun, k * k / (k * k // 4), rtol=1e-8)


def test_least_time_in_which_every_row_has_the_same_variable():
    k = 500
    change, earlier = differences(k + 1), sparse.eye_array(k, k + 1) / k

    def defects(x):
        place, speed, force = x[:-1].reshape(3, -1)
        return np.r_[
            change @ place - x[-1] * (earlier @ speed), change @ speed - x[-1] * (earlier @ force)
        ]

    def jac(x):
        _, speed, force = x[:-1].reshape(3, -1, 1)
        rate = -x[-1] * earlier
        rows = [[change, rate, None, -earlier @ speed], [None, change, rate, -earlier @ force]]
        return sparse.block_array(rows)

    upper = np.r_[np.repeat([np.inf, np.inf, 1], k + 1), np.inf]
    lower, ends = np.r_[-upper[:-1], 0.1], [0, k, k + 1, 2 * k + 1]
    lower[ends] = upper[ends] = 0, 1, 0, 0
    result = minimize_minimax(
        lambda x: x[-1],
        np.r_[np.linspace(0, 1, k + 1), np.repeat([0.5, 0], k + 1), 3],
        jac=lambda x: np.eye(1, x.size, x.size - 1),
        bounds=Bounds(lower, upper),
        constraints=NonlinearConstraint(defects, 0, 0, jac),
    )
    assert result.success
    assert_allclose(result.fun, 2, rtol=1e-10)


def test_heating_that_enters_linearly_beside_a_state_that_does_not():
    n, wave = 900, np.pi * np.arange(1, 31) / 31
    L, identity = sparse.kronsum(laplacian(30), laplacian(30)), sparse.eye_array(n)
    wanted, states = np.outer(np.sin(wave), np.sin(2 * wave)).ravel(), sparse.eye_array(n, 2 * n)
    limits = np.repeat([np.inf, 20], n)

    def jac(x):
        return sparse.hstack([L + sparse.diags_array(3 * x[:n] ** 2), -identity])

    result = minimize_minimax(
        lambda x: x[:n] - wanted,
        np.zeros(2 * n),
        jac=lambda x: states,
        absolute=True,
        bounds=Bounds(-limits, limits),
        constraints=NonlinearConstraint(lambda x: L @ x[:n] + x[:n] ** 3 - x[n:], 0, 0, jac),
        maxiter=10,
    )
    ones, A = np.ones((n, 1)), jac(result.x)
    below = sparse.block_array([[states, -ones], [-states, -ones]]), np.r_[wanted, -wanted]
    tangent = sparse.hstack([A, 0 * ones]), A @ result.x
    box = np.outer(np.r_[limits, 1], [-1, 1])
    assert result.success
    assert_allclose(result.fun, linprog(np.eye(1, 2 * n + 1, 2 * n), *below, *tangent, box).fun)


def convex_fit(n):
    """The result, and the optimum: half the largest distance from the data to their convex hull."""
    t = np.linspace(-1, 1, n)
    y, identity = t**2 + 0.1 * np.sin(15 * t), sparse.eye_array(n)
    corners = np.sort(ConvexHull(np.r_[np.c_[t, y], [[-1, 9], [1, 9]]]).vertices)[:-2]
    result = minimize_minimax(
        lambda x: x - y,
        np.zeros(n),
        jac=lambda x: identity,
        absolute=True,
        constraints=LinearConstraint(differences(n - 1) @ differences(n), 0, np.inf),
    )
    return result, np.max(y - np.interp(t, t[corners], y[corners])) / 2


@pytest.mark.parametrize("n", [2000, 3000, 7000])
def test_convex_fit_is_half_the_way_to_the_convex_hull(n):
    result, optimum = convex_fit(n)
    assert result.success
    assert_allclose(result.fun, optimum, rtol=1e-7)


def test_tall_surface_fit_is_solved_as_a_sparse_problem():
    t = np.linspace(0, 1, 56)
    basis = BSpline.design_matrix(t, np.pad(np.linspace(0, 1, 15), 1, "edge"), 1)
    A, cone = sparse.kron(basis, basis, format="csr"), np.hypot(t - 0.4, t[:, None] - 0.55).ravel()
    result = minimize_minimax(lambda x: A @ x - cone, np.zeros(225), jac=lambda x: A, absolute=True)
    ones = np.ones((cone.size, 1))
    rows = sparse.block_array([[A, -ones], [-A, -ones]]), np.r_[cone, -cone]
    assert stay_sparse(A, np.empty((0, 225)))
    assert result.success
    assert_allclose(result.fun, linprog(np.eye(1, 226, 225), *rows, bounds=(None, None)).fun)


def test_beam_whose_jacobian_has_a_condition_of_1e11():
    t, bending = np.arange(1, 1001) / 1001, laplacian(1000) @ laplacian(1000)
    shape = np.sin(np.pi * t)
    load = (2002 * np.sin(np.pi / 2002)) ** 4 * shape + shape**3
    result = minimize_minimax(
        lambda u: bending @ u + u**3 - load,
        0 * t,
        jac=lambda u: bending + sparse.diags_array(3 * u**2),
        absolute=True,
    )
    assert result.success
    assert result.nit <= 5
    assert_allclose(result.x, shape, atol=1e-5)


def bratu(n):
    L = laplacian(n)
    return {
        "funs": lambda u: L @ u - np.exp(u),
        "jac": lambda u: L - sparse.diags_array(np.exp(u)),
        "absolute": True,
    }


def test_a_root_whose_rounding_is_a_millionth_of_the_first_value():
    result = minimize_minimax(x0=np.zeros(150_001), maxiter=8, **bratu(150_001))
    assert result.success
    assert result.fun < 2e-5  # Its terms are 1e10.
    # The middle is at 2 log cosh(θ/4), where θ = √2 cosh(θ/4). A residual moves it by a seventh.
    assert_allclose(result.x.max(), 0.1405392144, atol=result.fun / 7)


@pytest.mark.parametrize("n", [900, 20_000])
def test_check_kkt_sees_that_the_variables_can_move_far_together(n):
    assert not check_kkt(x=np.zeros(n), **bratu(n)).satisfied
