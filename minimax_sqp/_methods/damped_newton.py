"""Newton's method, with which the default method opens on a large sparse system of equations.

A step that must lower the largest residual crawls if the equations differ in size, or come from a
fine grid. So steps are damped by the natural monotonicity test of Deuflhard (2011), which no
scaling of the equations changes: under the same Jacobian, the Newton step from the trial point must
be shorter than the one that led to it. The objective may rise on the way, and only a point that has
halved it counts as an iterate.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from .._acceptance.merit import Merit
from .._hessians import Hessian
from .._problem import Point, Problem, Step
from .._qp import Subproblem
from .._types import TINY, Array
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


class DampedNewton:
    """The steps for one problem. Among many solutions, they are the shortest under ``hessian``."""

    def __init__(self, problem: Problem, subproblem: Subproblem, hessian: Hessian) -> None:
        self._problem, self._subproblem, self._hessian = problem, subproblem, hessian

    def iterates(self, point: Point) -> Generator[Iterate, None, tuple[Point, float]]:
        """Yield iterates while there are any. Return the last, and the length that led to it."""
        merit, length = Merit(self._problem, point), 1.0
        while step := self._subproblem.solve_system(point, self._hessian):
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
            if (new := self._subproblem.solve_system(point, self._hessian)) is None:
                return None
            # The change that the new Jacobian makes to the step shows how far that can be trusted.
            change = self._norm(trial.simplified - new.d) * self._norm(new.d)
            t = min(trial.t * self._norm(d) * self._norm(trial.simplified) / (change + TINY), 1.0)
            d = new.d
        return None

    def _damp(self, point: Point, d: Array, t: float, merit: Merit, goal: float) -> _Trial | None:
        """The first part of d, from t down, that reaches the goal or passes the natural test."""
        size = self._norm(d)
        while t >= LEAST_DAMPING and (trial := self._problem.move(point, d, t)):
            if merit(trial) <= goal:
                return _Trial(trial, t, None)
            cut = DEEPEST_CUT
            if (simplified := self._simplified(point, trial)) is not None:
                if self._norm(simplified) < (1 - t / 4) * size:
                    return _Trial(trial, t, simplified)
                bend = 2 * self._norm(simplified - (1 - t) * d)
                cut = min(max(cut, t * size / (bend + TINY)), LEAST_CUT)
            t *= cut
        return None

    def _simplified(self, point: Point, trial: Point) -> Array | None:
        """The Newton step from the trial, under the point's Jacobian."""
        if trial.fun == np.inf:
            return None
        whole = self._subproblem.solve_system(point.through(trial), self._hessian)
        return None if whole is None else point.x + whole.d - trial.x

    def _norm(self, d: Array) -> float:
        return float(np.linalg.norm(d / self._problem.scales.x_scale))
