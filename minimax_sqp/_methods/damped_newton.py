"""Newton's method, with which the interior-point method opens on a system of equations.

A step that must lower the largest residual crawls if the equations differ in size, or come from a
fine grid. So steps are damped by the natural monotonicity test of Deuflhard (2011), which no
scaling of the equations changes: under the same Jacobian, the Newton step from the trial point must
be shorter than the one that led to it. The objective may rise on the way, and only a point that has
halved it counts as an iterate.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._acceptance.merit import Merit
from .._matrices import scale_columns, stack
from .._problem import NonFiniteJacobian, Point, Problem, Step
from .._sparse.system import System, has_full_structural_rank
from .._tolerances import ROUNDING
from .._types import TINY, Array, Matrix
from .base import Iterate

#: An iterate has at most this part of the last one's merit.
REDUCTION = 0.5
#: The most steps from one iterate to the next.
MOST_NEWTON_STEPS = 30
#: A step that must be damped beyond this is taken to lead to a singular Jacobian.
LEAST_DAMPING = 1e-6
#: A refused step is cut to what the curvature that it showed allows, within these parts of itself.
DEEPEST_CUT, LEAST_CUT = 0.1, 0.5


class _Trial(NamedTuple):
    """The point at t times a step, and the step from there under the same Jacobian, if needed."""

    point: Point
    t: float
    simplified: Array | None


def is_system(problem: Problem, point: Point) -> bool:
    """Whether all functions are absolute, and they and the equalities have a variable each."""
    if not problem.absolute.all() or problem.m + np.sum(problem.lower == problem.upper) > problem.n:
        return False
    return has_full_structural_rank(_jacobian(problem, point))


def _jacobian(problem: Problem, point: Point) -> Matrix:
    """That of the functions and the equalities, in the scaled variables that are not fixed."""
    constraints, free = problem.constraints, np.flatnonzero(problem.domain.width > 0)
    equalities, J = np.flatnonzero(constraints.lower == constraints.upper), csr_array(point.jac)
    J = stack([J, point.cons_jac[equalities]]) if equalities.size else J
    J = scale_columns(J, problem.scales.x_scale)
    J.eliminate_zeros()
    return J if free.size == problem.n else J[:, free]


class DampedNewton:
    """The steps for one problem. Among many solutions, they are the shortest in ``x_scale``."""

    def __init__(self, problem: Problem, point: Point) -> None:
        constraints = problem.constraints
        self._problem, self._free = problem, np.flatnonzero(problem.domain.width > 0)
        self._equalities = np.flatnonzero(constraints.lower == constraints.upper)
        self._system = System(_jacobian(problem, point))

    def iterates(self, point: Point) -> Generator[Iterate, None, tuple[Point, float]]:
        """Yield iterates while there are any. Return the last, and the length that led to it."""
        problem, merit, length = self._problem, Merit(self._problem, point), 1.0
        while (d := self._newton(point)) is not None:
            # At a root, the weight of each function lies on both its sides, and cancels.
            rows = None, point.values, problem.absolute, point.jac.copy()
            step = Step(d, -point.fun, 0.0, *rows, np.zeros(problem.m + problem.lower.size))
            yield Iterate(point, step, length)
            if (found := self._descend(point, step, merit, REDUCTION * merit(point))) is None:
                self._problem.need_jacobian(point)
                break
            point, length = found.point, found.t
            self._problem.accept(point)
        return point, length

    def _descend(self, point: Point, step: Step, merit: Merit, goal: float) -> _Trial | None:
        """Take steps until the merit reaches its goal."""
        d, t = step.d, 1.0
        for _ in range(MOST_NEWTON_STEPS):
            trial = self._damp(point, d, t, merit, goal)
            if trial is None or trial.simplified is None:
                return trial
            self._problem.differentiate(point := trial.point)
            if (new := self._newton(point)) is None:
                return None
            # The change that the new Jacobian makes to the step shows how far that can be trusted.
            change = self._norm(trial.simplified - new) * self._norm(new)
            t = min(trial.t * self._norm(d) * self._norm(trial.simplified) / (change + TINY), 1.0)
            d = new
        return None

    def _damp(self, point: Point, d: Array, t: float, merit: Merit, goal: float) -> _Trial | None:
        """The first part of d, from t down, that reaches the goal or passes the natural test."""
        size = self._norm(d)
        while t >= LEAST_DAMPING and (trial := self._problem.move(point, d, t)):
            if merit(trial) <= goal:
                return _Trial(trial, t, None)
            cut = DEEPEST_CUT
            if (simplified := self._simplified(trial)) is not None:
                if self._norm(simplified) < (1 - t / 4) * size:
                    return _Trial(trial, t, simplified)
                bend = 2 * self._norm(simplified - (1 - t) * d)
                cut = min(max(cut, t * size / (bend + TINY)), LEAST_CUT)
            t *= cut
        return None

    def _newton(self, point: Point) -> Array | None:
        """The Newton step, unless it leaves the equations unsolved or crosses a limit."""
        problem, J = self._problem, _jacobian(self._problem, point)
        if not np.isfinite(J.data).all():
            raise NonFiniteJacobian
        self._solve = self._system.factorise(J)
        if (d := self._simplified(point)) is None:
            return None
        reached = np.concatenate([point.cons + point.cons_jac @ d, point.x + d])
        is_within = (problem.lower == problem.upper) | (
            np.clip(reached, problem.lower, problem.upper) == reached
        )
        left = max(
            abs(point.values + point.jac @ d).max() - ROUNDING * (abs(point.jac) @ abs(d)).max(),
            0.0,
        )
        return d if is_within.all() and left <= REDUCTION * point.fun else None

    def _simplified(self, point: Point) -> Array | None:
        """The Newton step from a point, under the Jacobian that was factorised last."""
        problem, d = self._problem, np.zeros(point.x.size)
        if point.fun == np.inf:
            return None
        residuals = np.r_[point.values, (point.cons - problem.constraints.upper)[self._equalities]]
        d[self._free] = problem.scales.x_scale[self._free] * self._solve(-residuals)
        return d if np.isfinite(d).all() else None

    def _norm(self, d: Array) -> float:
        return float(np.linalg.norm(d / self._problem.scales.x_scale))
