"""Problems of 9,000 to a million variables, for measuring speed.

Each function builds its problem on demand. ``f_best`` is a closed form, or else is known at the
default size and NaN at any other.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import splu
from scipy.special import expit

from . import medium
from .formulas import remember_last
from .problem import SOLVED_RTOL, Array, Map, Problem

_OPTIMA = {  # by name and n
    ("worst_group", 100_000): 0.287986175,
    ("heat_spreader", 20_000): 2.28793,  # a lower bound; 2.28796 has been reached
    ("spline_fit", 10_000): 9.768507e-3,
    ("peak_torque", 9_003): 0.9638813,
    ("robust_tracking", 12_000): 0.84657442,
}
Hessian = Callable[[Array, Array], Any]


@dataclass(frozen=True, eq=False)
class Large(Problem):
    """A problem with its exact sparse Hessians, where those are easy, and its own ``tol``.

    ``cons_hess`` belongs to its one nonlinear constraint. A ``linear`` problem is a linear program,
    and needs no Hessian. A ``convex`` one is at least quasiconvex, so that its local minima are
    global. ``exact`` asks a solver to use the Hessians.
    """

    hess: Hessian | None = None
    cons_hess: Hessian | None = None
    tol: float | None = None
    exact: bool = False
    linear: bool = False
    convex: bool = False

    def keywords(self) -> dict[str, Any]:
        keywords = super().keywords() | {"tol": self.tol}
        if self.exact:
            keywords["hess"] = self.hess
            keywords["constraints"] = [
                NonlinearConstraint(c.fun, c.lb, c.ub, c.jac, self.cons_hess)
                if isinstance(c, NonlinearConstraint)
                else c
                for c in self.constraints
            ]
        return keywords

    def solved(self, x: Array) -> bool:
        """As for any problem, but nothing counts that is over 1e-6 below a convex one's minimum.

        Violations that are each within the tolerance can add up to that, over thousands of rows.
        """
        return super().solved(x) and not (self.convex and self.error(x) < -SOLVED_RTOL)


def with_hessian(build: Callable[[], Large]) -> Large:
    """The problem, to be solved with its exact Hessians."""
    return replace(build(), exact=True)


def _large(name: str, fun: Map, jac: Any, x0: Array, **fields: Any) -> Large:
    fields.setdefault("f_best", _OPTIMA.get((name, x0.size), np.nan))
    return Large(name, fun, jac, x0, **fields)


def _bands(offsets: list[int], *bands: Array, shape: Any = None) -> Any:
    return sparse.diags_array(bands, offsets=offsets, shape=shape, format="csr")


def chained_cb3(n: int = 10_000) -> Large:
    """Chained CB3 II. Its Hessians are tridiagonal."""

    def hess(x: Array, weights: Array) -> Any:
        growth, middle = 2 * weights[2] * np.exp(np.diff(x)), np.zeros(n)
        middle[:-1] = 12 * weights[0] * x[:-1] ** 2 + 2 * weights[1] + growth
        middle[1:] += 2 * weights[0] + 2 * weights[1] + growth
        return _bands([-1, 0, 1], -growth, middle, -growth)

    base = medium.chained_cb3(n)
    return _large(base.name, base.fun, base.jac, base.x0, f_best=base.f_best, hess=hess)


def worst_group(n: int = 100_000, samples: int = 20_000, groups: int = 8) -> Large:
    """Train a ridge logistic model on sparse features, for the least loss on its worst group."""
    rng, stored = np.random.default_rng(0), 30 * samples
    columns = (n * rng.random(stored) ** 3).astype(int)
    features = sparse.csr_array(
        (rng.normal(size=stored), (np.arange(stored) // 30, columns)), shape=(samples, n)
    )
    member = rng.integers(groups, size=samples)
    scores = features @ rng.normal(size=n) + (1 + member) * rng.normal(size=samples)
    signed = _bands([0], np.sign(scores)) @ features
    parts = [signed[member == group] for group in range(groups)]

    def losses(x: Array) -> Array:
        return np.array([np.logaddexp(0, -(part @ x)).mean() for part in parts]) + 5e-5 * (x @ x)

    def jacobian(x: Array) -> Array:
        return 1e-4 * x - [expit(-(part @ x)) @ part / part.shape[0] for part in parts]

    return _large("worst_group", losses, jacobian, np.zeros(n))


def heat_spreader(side: int = 100, loads: int = 5) -> Large:
    """Spread a conductor over the links of a square grid, for the least worst thermal compliance.

    The sink is half of the left edge. Values and gradients share one sparse factorisation.
    """
    node = np.arange((side + 1) ** 2).reshape(side + 1, -1)
    tails = np.tile(node[:-1, :-1].ravel(), 2)
    heads = np.r_[node[:-1, 1:].ravel(), node[1:, :-1].ravel()]
    n, row, column = tails.size, *np.divmod(node.ravel(), side + 1)
    unknown = ((column > 0) | (row > side // 2)) & (row + column < 2 * side)
    ends = np.tile(np.arange(n), 2), np.r_[heads, tails]
    incidence = sparse.csc_array((np.repeat([1.0, -1.0], n), ends), shape=(n, node.size))[
        :, unknown
    ]
    spots = np.random.default_rng(5).uniform(0.3, 0.9, (loads, 2))
    offsets = np.column_stack([row, column])[unknown, None] / side - spots
    sources = np.exp(-50 * np.sum(offsets**2, axis=2))
    sources /= sources.sum(axis=0)

    @remember_last
    def squared_drops(x: Array) -> Array:
        conductance = sparse.csc_array(incidence.T @ _bands([0], x) @ incidence)
        return (incidence @ splu(conductance).solve(sources)).T ** 2

    return _large(
        "heat_spreader",
        lambda x: squared_drops(x) @ x,
        lambda x: -squared_drops(x),
        np.full(n, 0.3),
        bounds=Bounds(np.full(n, 0.01), np.ones(n)),
        constraints=(LinearConstraint(np.full((1, n), 1 / n), -np.inf, 0.3),),
        tol=1e-4,
        f_atol=3e-4 * 2.28793,
    )


def broyden(n: int = 10_000) -> Large:
    """The tridiagonal system of Broyden (1965), in the maximum norm."""

    def residuals(x: Array) -> Array:
        padded = np.pad(x, 1)
        return x * (3 - 2 * x) + 1 - padded[:-2] - 2 * padded[2:]

    def jacobian(x: Array) -> Any:
        return _bands([-1, 0, 1], np.full(n - 1, -1.0), 3 - 4 * x, np.full(n - 1, -2.0))

    def hess(x: Array, weights: Array) -> Any:
        return _bands([0], -4 * weights)

    start = np.full(n, -1.0)
    return _large("broyden", residuals, jacobian, start, absolute=True, f_best=0.0, hess=hess)


def spline_fit(n: int = 10_000, m: int = 50_000) -> Large:
    """Fit the exponential of a cubic spline to a noisy chirp. Most coefficients are not unique."""
    t = np.linspace(0, 1, m)
    basis = BSpline.design_matrix(t, np.pad(np.linspace(0, 1, n - 2), 3, "edge"), 3)
    data = 2 + np.sin(0.2 * n * t * t) + np.random.default_rng(4).uniform(-1, 1, m) / 100
    return _large(
        "spline_fit",
        lambda x: np.exp(basis @ x) - data,
        lambda x: _bands([0], np.exp(basis @ x)) @ basis,
        np.zeros(n),
        absolute=True,
        hess=lambda x, weights: basis.T @ _bands([0], weights * np.exp(basis @ x)) @ basis,
    )


def peak_torque(steps: int = 3_000) -> Large:
    """Raise a damped pendulum by 2 radians in 3 seconds, from rest to rest, at the least torque.

    x holds the angles, the speeds and the torques, which the trapezoidal rule ties together.
    """
    times, ones = steps + 1, np.ones(steps)
    step = _bands([0, 1], -ones, ones, shape=(steps, times))
    area = _bands([0, 1], 1.5 / steps * ones, 1.5 / steps * ones, shape=(steps, times))

    def defects(x: Array) -> Array:
        angles, speeds, torques = np.split(x, 3)
        accelerations = torques - np.sin(angles) - speeds / 10
        return np.r_[step @ angles - area @ speeds, step @ speeds - area @ accelerations]

    def jacobian(x: Array) -> Any:
        swing = area @ _bands([0], np.cos(x[:times]))
        return sparse.block_array([[step, -area, None], [swing, step + area / 10, -area]]).tocsr()

    def cons_hess(x: Array, multipliers: Array) -> Any:
        bends = -np.sin(x[:times]) * (multipliers[steps:] @ area)
        return _bands([0], np.pad(bends, (0, 2 * times)))

    limits = np.outer([-np.inf, np.inf], np.ones(3 * times))
    limits[:, [0, steps, times, times + steps]] = 0, 2, 0, 0
    selection = sparse.eye_array(times, 3 * times, k=2 * times, format="csr")
    return _large(
        "peak_torque",
        lambda x: selection @ x,
        lambda x: selection,
        np.pad(np.linspace(0, 2, times), (0, 2 * times)),
        absolute=True,
        bounds=Bounds(*limits),
        constraints=(NonlinearConstraint(defects, 0, 0, jacobian),),
        hess=lambda x, weights: sparse.csr_array((x.size, x.size)),
        cons_hess=cons_hess,
    )


def robust_tracking(steps: int = 3_000) -> Large:
    """Drive three first-order plants by one input, so that the worst follows a sine most cheaply.

    x holds the three states and the input, which the implicit Euler rule ties together.
    """
    h, ones = 5 / steps, np.ones(steps)
    target = np.sin(h * np.arange(1, steps + 1))
    plants = [_bands([-1, 0], -ones[1:], (1 + h * rate) * ones) for rate in (0.5, 1, 3)]
    drive = sparse.vstack(3 * [_bands([0], -h * ones)])
    dynamics = sparse.hstack([sparse.block_diag(plants), drive], format="csr")
    prices = h * np.column_stack([np.eye(3), np.full(3, 0.01)])

    def errors(x: Array) -> Array:
        return x.reshape(4, steps) - np.outer([1, 1, 1, 0], target)

    return _large(
        "robust_tracking",
        lambda x: prices @ np.sum(errors(x) ** 2, axis=1),
        lambda x: 2 * (prices[:, :, None] * errors(x)).reshape(3, -1),
        np.zeros(4 * steps),
        constraints=(LinearConstraint(dynamics, 0, 0),),
        hess=lambda x, weights: _bands([0], np.repeat(2 * weights @ prices, steps)),
    )


FEW_ROWS = (chained_cb3, worst_group, heat_spreader)
SPARSE_ROWS = (broyden, spline_fit, peak_torque, robust_tracking)
