"""A primal-dual interior-point method on the nonlinear problem itself.

In the terms of `Program`, the minimax problem is

    minimise ωz   subject to   g(x, z) + s = 0,   c(x) = 0,   s ≥ 0.

A barrier −μ Σ log sₖ replaces s ≥ 0. With L = ωz + λᵀg + yᵀc, its minimum satisfies

    ∇L = 0,   g + s = 0,   c = 0,   sₖλₖ = μ,

and these become the KKT conditions as μ → 0. Each iteration takes one Newton step on them, so it
costs one sparse factorisation, where an SQP iteration would cost the twenty of a whole subproblem:

1. Update the Hessian of L, and factorise the KKT matrix. Shift the Hessian until the inertia is
   that of a minimum (`HessianShift`).
2. Choose μ (`BarrierParameter`), and solve for the direction (`Newton`).
3. Go part of the way to the boundary of s > 0, as far as a filter allows (`FilterSearch`).

That is Algorithm 19.2 of Nocedal and Wright, with the filter of Wächter and Biegler (2006). While
the Jacobians stay constant, `convex_iterates` takes the steps instead, and needs no line search.

No multiplier of an iterate is zero, and no row is on its limit. So the loop has the last iterate
*purified*: moved onto its active rows, with multipliers on those alone.
"""

from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._derivatives.noise import generic_direction
from .._hessians import Model
from .._hessians.sparse import SparseModel
from .._matrices import are_equal, are_finite, row_norms, scale_columns
from .._problem import NonFiniteJacobian, Point, Problem, Step
from .._problem.projection import shortest_step
from .._qp import Subproblem
from .._sparse.active_set import ActiveSides, beside_answer, stationary_multipliers
from .._sparse.convex import convex_iterates
from .._sparse.newton import Direction, Newton, Progress
from .._sparse.program import PrimalDual, Program, Values
from .._tolerances import CLOSE, FADED, LONG_ROUNDING
from .._types import Array, Mask, Matrix
from .barrier import BarrierParameter, FilterSearch, HessianShift, values_at
from .base import Iterate, Method
from .damped_newton import DampedNewton, is_system

#: The Jacobians are compared at the start and this many units away, to see if they are constant.
LINEARITY_PROBE = 1e-3
#: The start is moved this far inside its limits, in units; or less far, if that is unusable.
MARGINS = (1e-2, 1e-4, 1e-8)
#: The first z lies above F by this part of |F|, or of the spread of the values.
FIRST_HEADROOM = 0.1
#: On a restart from the best point both shrink by this factor, so that the path stays near it.
WARM_MARGIN = 1e-4
#: The method gives up after this many failed searches in a row, or iterations without progress.
MOST_FAILURES, MOST_STALLED = 3, 60
#: It leaves an infeasible point to restoration if this many step lengths add up to less than this.
JAMMED_STEPS, JAMMED_LENGTH = 20, 0.3
#: Quasi-Newton matrices are measured afresh after this many iterations that needed a shift.
MOST_SHIFTED = 5
#: The Newton steps that may be taken to move an iterate onto its active rows.
PURIFYING_STEPS = 2


@dataclass(frozen=True)
class Options:
    """The method has none of its own."""


def interior_point(
    problem: Problem, subproblem: Subproblem, model: Model, options: Any, point: Point
) -> Iterator[Iterate]:
    """Yield the iterates from a point."""
    if is_system(problem, point):
        first = point.fun
        point, length = yield from DampedNewton(problem, point).iterates(point)
        if 0 <= point.fun < FADED * first:
            # What stops it this near a root is noise as a rule, and the caller measures that.
            yield Iterate(point, subproblem.solve(point, model), length)
            return
    yield from _CentralPath(problem, model, point).iterates()


class _CentralPath:
    """The iterates from one start, in the units that suit the Jacobians there."""

    def __init__(self, problem: Problem, model: Model, start: Point) -> None:
        self._problem, self._model, self._start = problem, model, start
        # Until there is an iterate, all functions have the same weight.
        multipliers = np.zeros(problem.m + problem.lower.size)
        signs = np.where(problem.absolute & (start.values < 0), -1.0, 1.0)
        multipliers[: problem.m] = signs / problem.m
        is_warm = start.feasible and start is problem.best and start is not problem.start
        self._is_linear, self._closeness = False, WARM_MARGIN if is_warm else 1.0
        self._first = self._step(start, multipliers)
        self._jacobians = _finite(self._first.jac, start.cons_jac)
        limits, lengths = (problem.lower, problem.upper), problem.scales.lengths(start.x)
        self._program = program = Program(problem.absolute, limits, self._jacobians, lengths)
        # A start near zero shows no lengths but in how far it is from the constraints.
        g, c = program.sides(values_at(start), np.inf)
        if (distance := max(g.max(), abs(c).max(initial=0.0))) > 1:
            self._program = Program(problem.absolute, limits, self._jacobians, distance * lengths)

    def iterates(self) -> Iterator[Iterate]:
        yield Iterate(self._start, self._first, 1.0)
        self._is_linear = self._probe()
        if self._is_linear and (yield from self._linear_iterates()):
            return
        self._is_linear = False
        yield from self._nonlinear_iterates()

    def _probe(self) -> bool:
        """Whether the Jacobians are the same at a generic point nearby.

        That point also shows the program the entries that happen to be zero at the start.
        """
        d = LINEARITY_PROBE * self._program.units * generic_direction(self._problem.n)
        if (other := self._problem.nearby(self._start, d)) is None:
            return False
        if not (is_same := self._has_first_jacobians(other)):
            self._program.linearise((other.jac, other.cons_jac))
        return is_same

    def _linear_iterates(self) -> Generator[Iterate, None, bool]:
        """Yield the iterates of a linear program. Return False if it proves not to be one."""
        problem, program, (J, A) = self._problem, self._program, self._jacobians
        first = yield from self._start_if_stationary()
        point = last = self._start
        is_evaluated = True

        def rows(x: Array) -> Values:
            """The values at x, which are extrapolated if x lies outside the domain."""
            nonlocal point, is_evaluated
            inside = np.clip(x, program.lower, program.upper)
            if not np.array_equal(inside, point.x):
                trial = problem.evaluate(inside, reserve=True)
                point = trial if (is_evaluated := trial.fun < np.inf) else point
            if not (d := x - point.x).any():
                return values_at(point)
            return Values(x, point.values + J @ d, point.cons + A @ d)

        for newton, d, length in convex_iterates(program, rows, point.x, first):
            if point is not last:
                problem.accept(last := point)
                if not self._has_first_jacobians(point):
                    return False
                yield self._iterate(point, newton, d, length)
        return is_evaluated

    def _nonlinear_iterates(self) -> Iterator[Iterate]:
        problem, program, model = self._problem, self._program, self._model
        is_guess = model.is_guess
        point, iterate = yield from self._first_iterate()
        barrier, progress = BarrierParameter(iterate), Progress(MOST_STALLED)
        shift, search = HessianShift(), FilterSearch(problem, program, iterate)
        if is_guess:
            shift.damp(barrier.mu)
        lengths, failures, shifted = deque([1.0], JAMMED_STEPS), 0, 0
        is_still = False
        while failures <= MOST_FAILURES and (point.feasible or sum(lengths) > JAMMED_LENGTH):
            program.linearise(_finite(point.jac, point.cons_jac))
            newton = Newton(program, iterate)
            if not shift.factorise(newton, barrier.mu) or progress.has_stalled(newton):
                return
            r = barrier.update(newton, failures > 0, shift.was_needed, is_still)
            d = newton.direction(r)
            yield (current := self._iterate(point, newton, d, lengths[-1]))

            found = search.along(newton, d, r, barrier.mu)
            if found is None or found.cuts > 1:
                shift.damp(barrier.mu)
            else:
                shift.relax()
            if found is None:
                iterate, failures = barrier.recentre(iterate), failures + 1
                problem.need_jacobian(point)
                continue
            old, point, iterate, failures = point, found.point, found.iterate, 0
            lengths.append(found.length)
            is_still = found.length == 1 and newton.stride(d) < LONG_ROUNDING
            problem.accept(point)
            if (shifted := shifted + shift.was_needed) == MOST_SHIFTED:
                shifted = 0
                model.measure(point, np.maximum(program.units, abs(point.x)))
            assert current.step is not None
            self._update_hessian(old, current.step, point, iterate)

    def _first_iterate(self) -> Generator[Iterate, None, tuple[Point, PrimalDual]]:
        """Return the first iterate, and give the program its Hessian."""
        point, margin = self._interior_start()
        iterate = self._centred(point, margin, 0.0)
        self._update_hessian(self._start, self._first, point, iterate)
        if near := (yield from self._start_if_stationary()):
            self._problem.accept(point := self._start)
            self._update_hessian(point, self._first, point, near)
            return point, near
        self._problem.accept(point)
        if not point.feasible:
            iterate = self._centred(point, margin, self._rise_to_feasibility(point, iterate))
        return point, iterate

    def _interior_start(self) -> tuple[Point, float]:
        """An iterate near the start, and how far it lies inside the bounds and the kept rows."""
        problem, point = self._problem, self._start
        for margin in (margins := self._closeness * np.array(MARGINS)):
            if (x := self._inside(margin)) is None:
                continue
            trial = point if np.array_equal(x, point.x) else problem.evaluate(x, reserve=True)
            if trial.fun < np.inf:
                problem.accept(trial)
                return trial, margin
        problem.accept(point)
        return point, margins[0]

    def _centred(self, point: Point, margin: float, rise: float) -> PrimalDual:
        """A z above F, and slacks and multipliers with sₖλₖ = μ. F is expected to ``rise``."""
        program, at = self._program, values_at(point)
        (g, c), count = program.sides(at, 0.0), program.function_sides
        top, least = g[:count].max(), self._closeness * MARGINS[0]
        size = max(top - g[:count].min(), abs(top), rise)
        z = top + max(self._closeness * FIRST_HEADROOM * size, least)
        g[:count] -= z
        s = np.maximum(-g, np.where(self._kept_sides(), margin, least))
        mu = program.weight / (1 / s[:count]).sum()
        return PrimalDual(at, z, s, mu / s, np.zeros(c.size), g, c)

    def _rise_to_feasibility(self, point: Point, iterate: PrimalDual) -> float:
        """The most that a function rises on the shortest step that removes the violations.

        Under a lower z the steps would be short, as Gertz, Nocedal and Sartenaer (2004) show.
        """
        self._program.linearise(_finite(point.jac, point.cons_jac))
        newton = Newton(self._program, iterate, curved=False)
        if not newton.factorise_convex(1.0):
            return 0.0
        t = newton.D * iterate.residual
        d = newton.solve(0 * newton.gradient, t, iterate.residual, iterate.c, refine=False)
        return float(d.z - d.s[: self._program.function_sides].min())

    def _inside(self, margin: float) -> Array | None:
        """The nearest point to the start that is this far inside the bounds and the kept rows."""
        program, kept, x = self._program, self._problem.constraints.domain.kept, self._start.x
        room = margin * program.units
        lower, upper = program.lower + room, program.upper - room
        if kept is None:
            return np.clip(x, lower, upper)
        units = np.where(program.units > 0, program.units, 1.0)
        A, b = kept
        slack = b - A @ x - row_norms(A, room)
        low, high = np.r_[slack - np.inf, (lower - x) / units], np.r_[slack, (upper - x) / units]
        d = shortest_step(scale_columns(A, units), np.zeros(x.size), low, high)
        return None if d is None else np.clip(x + units * d, lower, upper)

    def _kept_sides(self) -> Mask:
        """The sides that no iterate may violate."""
        program, kept = self._program, self._problem.constraints.kept
        rows = np.r_[np.zeros(program.m, bool), kept, np.ones(program.bounded.size, bool)]
        return np.asarray(rows[program.rows])

    def _start_if_stationary(self) -> Generator[Iterate, None, PrimalDual | None]:
        """Yield the start again if it has multipliers, and return an iterate to go on from.

        The usual barrier would lead far away from an answer.
        """
        program, start = self._program, self._start
        program.linearise(self._jacobians)
        if (found := stationary_multipliers(program, values_at(start))) is None:
            return None
        self._problem.accept(start)
        step = self._step(start, program.unscaled(*found))
        if not self._is_linear:
            self._model.update(start, step, start)
        yield Iterate(start, step, 1.0)
        return beside_answer(program, values_at(start), *found)

    def _update_hessian(self, old: Point, step: Step, new: Point, iterate: PrimalDual) -> None:
        multipliers = self._program.unscaled(iterate.lam, iterate.y)
        self._model.update(old, replace(step, multipliers=multipliers), new)
        self._program.curve(self._model.own_curvature())

    def _iterate(self, point: Point, newton: Newton, d: Direction, length: float) -> Iterate:
        """An iterate in the terms of SQP, where the gap is the decrease that is predicted."""
        program, iterate, scale = self._program, newton.iterate, self._program.objective_scale
        step = self._step(point, program.unscaled(iterate.lam, iterate.y))
        step.d, step.z = program.units * d.x, -iterate.gap / scale
        step.curvature = max(newton.curvature(d), 0.0) / scale
        step.barrier = _Purification(self._problem, newton, replace(step))
        return Iterate(point, step, length)

    def _step(self, point: Point, multipliers: Array) -> Step:
        """A step with these multipliers, and of a typical size."""
        (x_scale, f_scale, *_), problem = self._problem.scales, self._problem
        rows = None, point.values, problem.absolute, _own_jacobian(problem, point)
        return Step(x_scale, -f_scale, 0.0, *rows, multipliers, None, self._is_linear)

    def _has_first_jacobians(self, point: Point) -> bool:
        return all(map(are_equal, self._jacobians, (point.jac, point.cons_jac)))


class _Purification:
    """The `Barrier` of the iterate that has these factorised equations, and this step."""

    def __init__(self, problem: Problem, newton: Newton, step: Step) -> None:
        self._problem, self._newton, self._step = problem, newton, step

    @cached_property
    def _active(self) -> ActiveSides:
        return ActiveSides(self._newton, self._newton.size)

    def sparse_step(self, tie: float) -> Step:
        multipliers = self._newton.program.unscaled(*self._active.multipliers(tie))
        return replace(self._step, multipliers=multipliers, barrier=self)

    def purified(self) -> tuple[Point, Step] | None:
        problem, newton, iterate = self._problem, self._newton, self._newton.iterate
        x, z, g, c = iterate.at.x, iterate.z, iterate.g, iterate.c
        for _ in range(PURIFYING_STEPS * (newton.primal_error < CLOSE**0.5)):
            x, z = self._active.project(x, z, g, c)
            if (point := problem.evaluate(x, reserve=True)).fun == np.inf:
                break
            problem.accept(point)
            if point.feasible:
                step, jac = self.sparse_step(CLOSE), _own_jacobian(problem, point)
                return point, replace(step, values=point.values, jac=jac, barrier=None)
            g, c = newton.program.sides(values_at(point), z)
        return None


def _own_jacobian(problem: Problem, point: Point) -> Matrix:
    return point.jac.copy() if problem.function.borrowed else point.jac


def _finite(jac: Matrix, cons_jac: Matrix) -> tuple[Matrix, Matrix]:
    if not are_finite(jac, cons_jac):
        raise NonFiniteJacobian
    return jac, cons_jac


INTERIOR_POINT = Method(
    "interior-point", interior_point, Options, "equalities", SparseModel, scaled=True
)
