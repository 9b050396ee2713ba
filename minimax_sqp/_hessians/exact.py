"""The Hessians that the user gave, for the functions and for any of the constraints."""

import numpy as np
from scipy.optimize import OptimizeWarning

from .._input.calls import Call, read_hessian
from .._matrices import entries
from .._problem import Point, Problem, Step
from .._types import Array, Mask, Matrix
from .._warn import warn


class ExactHessians:
    """Calls them. ``nhev`` counts the calls of the functions' own."""

    def __init__(self, problem: Problem, hess: Call | None) -> None:
        self.problem, self.hess, self.nhev, self._warned = problem, hess, 0, False

    @property
    def is_complete(self) -> bool:
        """Whether everything that may be nonlinear has one."""
        constraints = self.problem.constraints
        return self.hess is not None and len(constraints.hessians) == len(constraints.functions)

    def at(self, point: Point, weights: Array, cons_multipliers: Array) -> list[Matrix]:
        """Each one, for these multipliers."""
        calls = [(hess, cons_multipliers[rows]) for rows, hess in self.problem.constraints.hessians]
        if self.hess is not None:
            calls, self.nhev = [(self.hess, weights), *calls], self.nhev + 1
        return [read_hessian(hess, point.x, multipliers).copy() for hess, multipliers in calls]

    def unknown_constraints(self) -> Mask:
        """The rows of the nonlinear constraints that have none."""
        constraints = self.problem.constraints
        unknown = np.ones(constraints.size, bool)
        unknown[constraints.linear] = False
        for rows, _ in constraints.hessians:
            unknown[rows] = False
        return unknown

    def after(self, step: Step, new: Point) -> list[Matrix] | None:
        """Each one at the end of a step; None, with one warning, unless all are finite."""
        parts = self.at(new, step.weights(self.problem.m), step.cons_multipliers)
        if all(np.isfinite(entries(part)).all() for part in parts):
            return parts
        if not self._warned:
            self._warned = True
            warn("`hess` returned NaN or infinity, so the last model is kept.", OptimizeWarning)
        return None

    def others(self, step: Step) -> Array:
        """The step's multipliers, with zeros for the rows that have a Hessian."""
        multipliers, count = step.multipliers.copy(), step.values.size
        multipliers[:count] *= self.hess is None
        for rows, _ in self.problem.constraints.hessians:
            multipliers[count:][rows] = 0.0
        return multipliers
