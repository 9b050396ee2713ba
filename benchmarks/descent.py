"""Two local methods that try to improve on a point, sharing no code with the package.

One is sequential linear programming in a trust region, with HiGHS; the other is SLSQP on the
epigraph form. Both move in short feasible steps downhill, so that they stay in the point's basin.
A large sparse problem gets the first alone, which cannot tell a saddle from a minimum.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.optimize import LinearConstraint, linprog, minimize

from .problems.large import Large
from .problems.problem import Array, Problem, constraint_jacobian, constraint_values

_REACH = 0.05  # the longest step, relative to the size of each variable
_NUDGE = 0.01  # of that reach: enough to leave a saddle, too little to leave a basin
_ROUNDING_VIOLATION = 1e-11  # so small that no descent can be bought with it
_NO_PROGRESS = 1e-9  # relative to the objective; far below any decrease that changes a verdict
_ROUNDS = 30
_CORRECTIONS = 4  # LPs solved again with the curvature seen at the trial point
_RADII = 4.0 ** -np.arange(10)


class _Neighbourhood:
    """The problem near ``x``, in coordinates u in which the box |u| ≤ 1 is small and well scaled.

    A unit step changes no variable by more than its reach, and no function by much more than its
    distance from the maximum plus the size of the objective. The Jacobian in u has no large
    entries, however ill-conditioned it is in x.
    """

    def __init__(self, problem: Problem, x: Array, size: float) -> None:
        self.problem, self.x, self.size = problem, x, size
        self.level = problem.objective(x)
        reach = _REACH * np.maximum(np.abs(x), np.where(problem.x0 == 0, 1, np.abs(problem.x0)))
        self.weights = 1 / (1 - self._functions(x))
        self.axes = self._axes(reach)

        low, high = problem.box()
        for c in problem.constraints:
            zeros = np.zeros(constraint_values(c, x).size)
            low, high = np.append(low, zeros + c.lb), np.append(high, zeros + c.ub)
        self.low, self.high = low, high
        norms = np.sqrt(((self._limit_slopes(x) @ self.axes) ** 2).sum(axis=1))
        self.norms = np.where(norms > 0, norms, 1.0)

    def point(self, u: Array) -> Array:
        return np.clip(self.x + self.axes @ u, *self.problem.box())

    def rows(self, v: Array) -> Array:
        """The values that are at most 0 where v = (u, z) is feasible for the epigraph form."""
        x = self.point(v[:-1])
        values = np.concatenate(
            [
                self.x + self.axes @ v[:-1],
                *(constraint_values(c, x) for c in self.problem.constraints),
            ]
        )
        above, below = (values - self.high) / self.norms, (self.low - values) / self.norms
        return np.concatenate(
            [
                self.weights * (self._functions(x) - v[-1]),
                above[np.isfinite(self.high)],
                below[np.isfinite(self.low)],
            ]
        )

    def slopes(self, v: Array) -> Array:
        """The Jacobian of ``rows``."""
        x = self.point(v[:-1])
        functions = self.weights[:, None] * self._function_slopes(x)
        limits = self._limit_slopes(x) / self.norms[:, None]
        in_x = np.vstack(
            [functions, limits[np.isfinite(self.high)], -limits[np.isfinite(self.low)]]
        )
        in_z = np.pad(-self.weights, (0, len(in_x) - self.weights.size))
        return np.column_stack([in_x @ self.axes, in_z])

    def _axes(self, reach: Array) -> Any:
        rows = self.weights[:, None] * self._function_slopes(self.x) * reach
        triangle = np.linalg.qr(np.vstack([rows, np.eye(reach.size)]), mode="r")
        return reach[:, None] * solve_triangular(triangle, np.eye(reach.size))

    def _functions(self, x: Array) -> Array:
        values = self.problem.fun(x)
        return (
            (np.r_[values, -values] if self.problem.absolute else values) - self.level
        ) / self.size

    def _function_slopes(self, x: Array) -> Array:
        assert self.problem.jac is not None
        slopes = np.nan_to_num(self.problem.jac(x), posinf=0, neginf=0) / self.size
        return np.vstack([slopes, -slopes]) if self.problem.absolute else slopes

    def _limit_slopes(self, x: Array) -> Array:
        return np.vstack(
            [np.eye(x.size), *(constraint_jacobian(c, x) for c in self.problem.constraints)]
        )


class _SparseNeighbourhood(_Neighbourhood):
    """The same in sparse matrices. Its axes are those of x, since any others would fill them in."""

    def slopes(self, v: Array) -> Any:
        x = self.point(v[:-1])
        functions = sparse.diags_array(self.weights) @ self._function_slopes(x)
        limits = sparse.diags_array(1 / self.norms, format="csr") @ self._limit_slopes(x)
        sides = sparse.vstack([limits[np.isfinite(self.high)], -limits[np.isfinite(self.low)]])
        in_z = sparse.csr_array(-self.weights[:, None])
        return sparse.block_array(
            [[functions @ self.axes, in_z], [sides @ self.axes, None]], format="csr"
        )

    def _axes(self, reach: Array) -> Any:
        return sparse.diags_array(reach, format="csr")

    def _function_slopes(self, x: Array) -> Any:
        assert self.problem.jac is not None
        slopes = sparse.csr_array(self.problem.jac(x)) / self.size
        return sparse.vstack([slopes, -slopes]) if self.problem.absolute else slopes

    def _limit_slopes(self, x: Array) -> Any:
        limits = self.problem.constraints
        blocks = (c.A if isinstance(c, LinearConstraint) else c.jac(x) for c in limits)
        return sparse.vstack([sparse.eye_array(x.size), *blocks], format="csr")


def decrease(problem: Problem, x: Array, size: float, enough: float) -> float:
    """How far local steps lower the objective from ``x``; they stop once it is ``enough``.

    ``size`` is the scale of the objective, and ``problem`` must have exact Jacobians.
    """
    start = problem.objective(x)
    allowed = max(problem.violation(x), _ROUNDING_VIOLATION)
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            if isinstance(problem, Large):
                near: _Neighbourhood = _SparseNeighbourhood(problem, x, size)
                starts = []
            else:
                near = _Neighbourhood(problem, x, size)
                starts = [np.zeros(x.size), _NUDGE * rng.uniform(-1, 1, x.size)]
            candidates = [_linear_step(near, allowed), *(_slsqp_step(near, u) for u in starts)]
            better = [y for y in candidates if _improves(near, y, allowed)]
            x = min(better, key=problem.objective, default=x)
            if not better or start - problem.objective(x) > enough:
                break
    return start - problem.objective(x)


def _improves(near: _Neighbourhood, x: Array, allowed: float) -> bool:
    lower = near.problem.objective(x) < near.level - _NO_PROGRESS * near.size
    return lower and near.problem.violation(x) <= allowed


def _linear_step(near: _Neighbourhood, allowed: float) -> Array:
    """The first LP step that improves, over shrinking radii; failing that, the centre."""
    n = near.x.size
    centre, cost = np.zeros(n + 1), np.append(np.zeros(n), 1.0)
    slopes, box = near.slopes(centre), [(-1, 1)] * n + [(None, None)]
    for radius in _RADII:
        v = centre
        for _ in range(1 + _CORRECTIONS):
            room = (slopes @ v - near.rows(v)) / radius
            if not np.isfinite(room).all():
                break
            lp = linprog(cost, slopes, room, bounds=box, method="highs-ds")
            if not lp.success:
                break
            if radius * lp.fun > -_NO_PROGRESS:
                if v is centre:
                    return near.x  # a smaller radius promises still less
                break
            v = radius * lp.x
            if _improves(near, near.point(v[:-1]), allowed):
                return near.point(v[:-1])
    return near.x


def _slsqp_step(near: _Neighbourhood, u: Array) -> Array:
    """Where SLSQP ends, started from ``u`` and confined to the neighbourhood."""
    cost = np.eye(u.size + 1)[-1]
    result = minimize(
        lambda v: v[-1],
        np.append(u, 0.0),
        jac=lambda v: cost,
        method="SLSQP",
        bounds=[(-1, 1)] * u.size + [(None, None)],
        constraints={
            "type": "ineq",
            "fun": lambda v: -near.rows(v),
            "jac": lambda v: -near.slopes(v),
        },
        options={"ftol": 1e-13, "maxiter": 100},
    )
    return near.point(result.x[:-1])
