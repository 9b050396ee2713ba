"""The problem as the methods see it: evaluation, counting and the best point."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from .._derivatives.noise import LONGEST_LINE, generic_direction
from .._input.absolute import read_absolute, real_jacobian, real_rows
from .._input.arrays import read_bounds
from .._input.calls import Sample, require_finite
from .._input.constraints import Linear, Nonlinear, kept_rows
from .._input.function import Evaluation
from .._kernels.constraints import largest_violation
from .._kernels.rows import largest
from .._matrices import row_norms
from .._tolerances import FADED
from .._types import Array, Mask
from .._warn import warn
from .constraints import Constraints
from .domain import Domain
from .feasibility import Feasibility
from .feasible_set import FeasibleSet, objective_domain
from .function import VectorFunction
from .point import NO_VALUES, Point, stay_sparse
from .scales import Scales


class Problem:
    """Minimise the largest of m functions of n variables, under bounds and constraints.

    Attributes
    ----------
    functions : list of VectorFunction
        The objective's functions, followed by each nonlinear constraint.
    supplied, inexact : bool
        Whether any Jacobian rests on the user's word, and whether any comes from real differences.
    lower, upper : ndarray
        The limits of the constraint rows, followed by the bounds.
    scales : Scales
        The present estimate of the scales.
    start, best : Point
        The first point, and the best evaluated so far: feasible first, and then lowest.
    latest : Point or None
        The point that was differentiated last.
    measured : bool
        Whether the noise has been measured.
    """

    def __init__(
        self,
        function: VectorFunction,
        constraints: Constraints,
        x0: Array,
        absolute: Any,
        ctol: float,
    ) -> None:
        self.function, self.constraints, self.ctol = function, constraints, ctol
        self.functions = [function] + [each for _, each in constraints.functions]
        self.supplied = any(each.may_be_wrong for each in self.functions)
        self.inexact = any(each.differences for each in self.functions)
        self.domain, self.scales = constraints.domain, function.scales
        self._inside = function.domain if isinstance(function.domain, FeasibleSet) else None
        self.lower, self.upper = self.domain.lower, self.domain.upper
        if constraints.size:
            self.lower = np.concatenate([constraints.lower, self.lower])
            self.upper = np.concatenate([constraints.upper, self.upper])
            self._ones = np.ones(constraints.size)
            self._feasibility = Feasibility(constraints, x0, ctol)
        sample = function.first_sample()
        self.n, self.m = x0.size, sample.values.size
        self.absolute = read_absolute(absolute, self.m)
        self.measured = False
        self._failed: Array | None = None  # The last trial point whose values were not finite.
        self.latest: Point | None = None
        self.start = self.best = self._point(x0, sample, constraints.start)
        if self.start.fun == np.inf:
            require_finite(sample.values, "funs")

    def evaluate(self, x: Array, reserve: bool = False) -> Point:
        """The point x, which must lie within the bounds. ``fun`` is infinite if it is unusable.

        Outside a nonlinear ``keep_feasible`` constraint, it is a point inside that is near x. With
        ``reserve``, enough evaluations must be left to differentiate it.
        """
        domain = self.domain
        if domain.kept is not None and not domain.keeps(x, self._feasibility.extent() + abs(x)):
            return self._outside(x)
        samples = self.constraints.sample(x) if self.constraints.functions else []
        if self._inside:
            if not (moved := self._inside.retract(x, samples, self.scales)):
                return self._outside(x)
            x, samples = moved
        point = self._point(x, self.function.sample(x, reserve * self.function.cost), samples)
        if point.fun == np.inf:
            self._failed = x
        else:
            self._rank(point)
        return point

    def move(self, point: Point, d: Array, t: float = 1.0) -> Point | None:
        """A method's trial point x + t d, clipped to the bounds; None if that is x itself."""
        x = self.domain.move(point.x, d, t)
        return None if x is None else self.evaluate(x, reserve=True)

    def look(self, point: Point, d: Array, t: float = 1.0) -> Point | None:
        """The point nearest to x + t d that keeps the bounds and the linear constraints.

        It is for checks, which want the values alone. Returns None if they are not finite.
        """
        x = self.domain.move(point.x, self.within_limits(point, t * d))
        other = None if x is None else self.evaluate(x)
        return other if other and other.fun < np.inf else None

    def differentiate(
        self, point: Point, cheaply: bool = False, steps: Array | None = None
    ) -> None:
        """Give the point its Jacobians. Those of earlier points may be lost."""
        sample = point.sample
        if self.latest is not None and self.function.release(self.latest.sample):
            self.latest.jac = None
        point.cons_jac = self.constraints.jacobian(point.x, point.cons_samples)
        if self._inside:
            self._inside.linearise(point.x, point.cons, point.cons_jac)
        self.function.differentiate(point.x, sample, cheaply, steps)
        point.jac = sample.jac
        if sample.values.dtype.kind == "c" or sample.jac.dtype.kind == "c":
            point.jac = real_jacobian(sample, self.absolute)
        point.is_sparse, self.latest = stay_sparse(point.jac, point.cons_jac), point

    def accept(self, point: Point) -> None:
        """Make the point an iterate: differentiate it, and settle whether it is feasible."""
        if not self.holds_jacobian(point):
            self.differentiate(point)
        if self.constraints.size:
            self._feasibility.move_to(point, self.scales.x_scale, self.measured)
            point.feasible = self.is_nearly_feasible(point)
            self._rank(point)

    def rescale(self, point: Point, known: Scales | None = None) -> None:
        """Improve the estimate of the scales from an iterate, unless a better one is ``known``."""
        self.scales = known or self.scales.improved(
            point, self.absolute, partial(self.nearby, point)
        )
        self.need_jacobian(point)

    def nearby(self, point: Point, d: Array) -> Point | None:
        """A differentiated point about d away, unless its values are not finite."""
        other = self.look(point, self.domain.inward(point.x, d))
        if other is not None:
            self.differentiate(other)
        return other

    def lengths(self, x: Array) -> Array:
        """The size of each variable at x, or the width of its bounds where that is less."""
        return np.minimum(self.scales.lengths(x), self.domain.width)

    def is_at_wall(self, point: Point) -> bool:
        """Whether the last trial point with values that were not finite lies next to this one."""
        return self._failed is not None and bool(
            np.all(np.abs(self._failed - point.x) <= FADED * self.lengths(point.x))
        )

    def constraint_scales(self, point: Point) -> Array:
        """The change in each constraint over ``x_scale``, or else its distance from its limit."""
        scale = row_norms(point.cons_jac, self.scales.x_scale)
        if not scale.all():
            gap = np.abs(self.constraints.excess(point.cons))
            scale = np.where(scale > 0, scale, np.where((gap > 0) & (gap < np.inf), gap, 1))
        return scale

    def holds_jacobian(self, point: Point) -> bool:
        """Whether the point has a Jacobian that cannot have been overwritten."""
        return point.jac is not None and (point is self.latest or not self.function.borrowed)

    def need_jacobian(self, point: Point, cheaply: bool = False) -> None:
        """Differentiate the point unless it holds its Jacobian."""
        if not self.holds_jacobian(point):
            self.differentiate(point, cheaply)

    def heights(self, point: Point) -> Array:
        """The values as they count in the maximum."""
        return np.where(self.absolute, np.abs(point.values), point.values)

    def violation(self, point: Point, scale: Array) -> float:
        """The largest violation of a constraint, each divided by its scale."""
        if not point.maxcv or point.fun == np.inf:
            return point.maxcv
        return largest_violation(point.cons, self.lower, self.upper, scale)

    def holding(self, point: Point) -> Mask:
        """The constraints that hold to ``ctol``, at a point near the latest."""
        return self.constraints.excess(point.cons) <= self._feasibility.allowed

    def is_nearly_feasible(self, point: Point) -> bool:
        """Whether the constraints hold to ``ctol``, at a point near the latest."""
        return not point.maxcv or self.violation(point, self._feasibility.allowed) <= 1.0

    def turn_central(self) -> bool:
        """Turn forward differences central where allowed; return whether any were."""
        turned = [each.differences.turn_central() for each in self.functions if each.differences]
        return any(turned)

    def measure_noise(self, point: Point) -> bool:
        """Measure the noise near an iterate; return whether it spoils differences."""
        direction = self._line(point)
        spoilt = [
            function.measure_noise(point.x, sample, direction)
            for function, sample in self._samples(point)
        ]
        self.measured = True
        self.accept(point)
        return any(spoilt)

    def find_jumps(self, point: Point) -> bool:
        """Look for the jumps of a simulation near an iterate; return whether they are news."""
        direction = self._line(point)
        found = [
            function.find_jumps(point.x, sample, direction)
            for function, sample in self._samples(point)
        ]
        return any(found)

    @property
    def jumps(self) -> float:
        """The largest jump that has been seen in any value, or zero."""
        found = (function.noise.jumps for function in self.functions)
        return max((float(jumps.max()) for jumps in found if jumps is not None), default=0.0)

    def lengthen_steps(self, point: Point) -> bool:
        """Lengthen the difference steps as far as is sound; return whether any grew much."""
        grown = [
            function.lengthen_steps(point.x, sample) for function, sample in self._samples(point)
        ]
        return any(grown)

    def find_wrong_derivative(self, point: Point, constraints_only: bool = False) -> str | None:
        """Describe a wrong entry in the Jacobians that the user supplied, if there is one.

        At a kink a correct Jacobian is one of many. So a wrong one must also fail nearby.
        """
        for index in range(constraints_only, len(self.functions)):
            self.need_jacobian(point)
            function, sample = self._samples(point)[index]
            if fault := function.find_wrong_entry(point.x, sample):
                other = self.nearby(
                    point, FADED**2 * generic_direction(self.n) * self.lengths(point.x)
                )
                if other is None or function.find_wrong_entry(
                    other.x, self._samples(other)[index][1]
                ):
                    return fault
        return None

    def warn_if_unresponsive(self) -> None:
        """Warn if differences have seen no function change."""
        differences = self.function.differences
        if differences and not differences.responded and np.isfinite(differences.steps).any():
            warn(
                "No function responds to x at the start: every finite difference is zero. The "
                "functions must be smooth; check for rounding or integer types in them, or raise "
                "`finite_diff_rel_step`.",
                OptimizeWarning,
            )

    def within_limits(self, point: Point, d: Array) -> Array:
        """The nearest step to d that violates no linear constraint any further.

        With sparse rows that costs as much as a whole solve, so only ``keep_feasible`` asks for it.
        """
        if not self.constraints.linear.size or (point.is_sparse and self.domain.kept is None):
            return d
        return self.constraints.project(point, d, self.domain, self.scales.x_scale)

    def _line(self, point: Point) -> Array:
        """A generic direction, of about the variables' lengths, in which to look for noise."""
        d = LONGEST_LINE * generic_direction(self.n) * self.lengths(point.x)
        return self.within_limits(point, self.domain.inward(point.x, d)) / LONGEST_LINE

    def _outside(self, x: Array) -> Point:
        """A point at which nothing may be evaluated."""
        return replace(self.start, x=x, fun=np.inf, maxcv=np.inf, feasible=False, jac=None)

    def _rank(self, point: Point) -> None:
        """Make the point the best if it is the better answer."""
        best = self.best
        if point.feasible:
            if not best.feasible or point.fun <= best.fun:
                self.best = point
        elif not best.feasible and point.maxcv <= best.maxcv:
            self.best = point

    def _samples(self, point: Point) -> list[tuple[VectorFunction, Sample]]:
        return list(zip(self.functions, [point.sample, *point.cons_samples], strict=True))

    def _point(self, x: Array, sample: Sample, cons_samples: list[Sample]) -> Point:
        values = real_rows(sample.values, self.absolute)
        fun, cons, maxcv = largest(values, self.absolute), NO_VALUES, 0.0
        if self.constraints.size:
            cons = self.constraints.values(x, cons_samples)
            maxcv = largest_violation(cons, self.lower, self.upper, self._ones)
            fun = np.inf if maxcv == np.inf else fun
        return Point(x, fun, values, cons, maxcv, not maxcv, sample, cons_samples, None, NO_VALUES)


def read_problem(
    functions: tuple[Any, Any],
    x0: Array,
    args: tuple[Any, ...],
    limits: tuple[Any, list[Linear | Nonlinear]],
    absolute: Any,
    ctol: float,
    evaluation: Evaluation,
) -> Problem:
    """Check ``(funs, jac)`` and ``(bounds, constraints)``, and evaluate them at the start.

    That must satisfy any nonlinear ``keep_feasible`` constraints.
    """
    bounds, given = limits
    domain = Domain(*read_bounds(bounds, x0.size), kept_rows(given) if given else None)
    x0 = domain.enter(x0)
    evaluation = replace(evaluation, constrained=True) if given else evaluation
    constraints = Constraints(given, domain, x0, evaluation)
    domain = objective_domain(constraints)
    function = VectorFunction(functions, ("funs", "jac"), args, domain, x0, evaluation)
    return Problem(function, constraints, x0, absolute, ctol)
