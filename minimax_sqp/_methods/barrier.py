"""What makes the interior-point method converge from afar: the shift, μ and the line search."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._acceptance.filter import Filter
from .._kernels.sides import to_boundary
from .._problem import Point, Problem
from .._problem.domain import EmptyDomainError
from .._sparse.newton import Direction, Newton
from .._sparse.program import PrimalDual, Program, Values
from .._tolerances import ABOVE_NOISE, CLOSE, ROUNDING
from .._types import Array


def values_at(point: Point) -> Values:
    """A point as a `Program` takes it."""
    return Values(point.x, point.values, point.cons)


class HessianShift:
    """The multiple δ of the identity that is added to the Hessian. It is the sum of two parts.

    One corrects the inertia, by Algorithm B.1 of Nocedal and Wright. The other damps the step
    after a poor one, as in the method of Levenberg and Marquardt: a flat direction has the right
    inertia, but no length of its own.
    """

    #: The first correction and its limits.
    FIRST, LEAST, MOST = 1e-4, 1e-14, 1e20
    #: A search starts at δ = MEMORY δ_last, and tries δ ← GROWTH δ. With no δ_last, it starts at
    #: FIRST and grows by FIRST_GROWTH.
    MEMORY, GROWTH, FIRST_GROWTH = 1 / 3, 8.0, 100.0
    #: The damping starts at μ, and rises and falls by these factors.
    RISE, FALL = 10.0, 5.0
    #: It never falls below this part of μ. The barrier would push a flat direction to infinity.
    LEAST_DAMPING = 1e-5

    def __init__(self) -> None:
        self._last, self._damping, self.was_needed = 0.0, 0.0, False

    def factorise(self, newton: Newton, mu: float) -> bool:
        """Factorise with the least shift that gives the right inertia; return whether one does."""
        correction, growth = 0.0, self.GROWTH if self._last else self.FIRST_GROWTH
        first = max(self.MEMORY * self._last, self.LEAST) if self._last else self.FIRST
        damping = max(self._damping, self.LEAST_DAMPING * mu)
        while not newton.factorise(correction + damping):
            correction = growth * correction or first
            if correction > self.MOST:
                return False
        self._last, self.was_needed = correction or self._last, correction > 0
        return True

    def damp(self, mu: float) -> None:
        """Shorten the next steps."""
        self._damping = max(self.RISE * self._damping, mu)

    def relax(self) -> None:
        """Lengthen them again."""
        self._damping /= self.FALL


class BarrierParameter:
    """Chooses μ, after Nocedal, Wächter and Waltz (2009).

    While the KKT error falls, μ is *free*, and comes from Mehrotra's predictor at each iteration.
    Otherwise it is held until its barrier problem is roughly solved. Where the Hessian needs a
    shift the predictor is wrong, so there μ falls in the stages of Fiacco and McCormick (1968).
    """

    #: μ stays free while the error is below this part of the largest of this many before it.
    DECREASE, MEMORY = 0.9, 3
    #: It is held at this part of the mean sₖλₖ, until the error is below this multiple of it.
    HELD, SOLVED = 0.8, 10.0
    #: A stage ends once the error is below μ, which then falls by this factor.
    STAGE = 0.3
    #: A free μ is at least this part of the mean sₖλₖ.
    LEAST_CENTRING = 1e-4
    #: Mehrotra's corrector counts in full if the predictor's step length reaches this.
    TRUSTED_LENGTH = 1 / 3
    #: After a failed search, μ grows by this factor.
    RECENTRING = 10.0

    def __init__(self, iterate: PrimalDual) -> None:
        self.mu, self._is_free = iterate.gap / iterate.s.size, True
        self._errors: deque[float] = deque(maxlen=self.MEMORY)

    def update(self, newton: Newton, has_failed: bool, is_shifted: bool, is_still: bool) -> Array:
        """Set μ for these factorised equations, and return their right-hand side r.

        If a full step has left x still, the error that remains is rounding, and the barrier problem
        counts as solved (Wächter and Biegler, 2006).
        """
        iterate, errors, size = newton.iterate, self._errors, newton.iterate.s.size
        products, mean = iterate.s * iterate.lam, iterate.gap / size
        least = ROUNDING * abs(iterate.z) * newton.program.weight / size
        if self._is_free:
            is_slow = len(errors) == self.MEMORY and newton.mean_error > self.DECREASE * max(errors)
            if has_failed or is_slow or is_shifted:
                self.mu, self._is_free = max(self.HELD * mean, least), False
        elif not has_failed:
            error = 0.0 if is_still else self._barrier_error(newton, products)
            if is_shifted and error <= self.mu:
                self.mu = max(self.STAGE * self.mu, least)
            elif not is_shifted and error <= self.SOLVED * self.mu:
                self._is_free = True
                errors.clear()
        errors.append(newton.mean_error)
        predictor, length, mu, for_violations, for_descent = newton.predictor()
        if not self._is_free:
            if self.STAGE * for_descent > self.mu:
                self.mu = for_descent
            return self.mu - products
        self.mu = max(mu, self.LEAST_CENTRING * mean, for_violations, for_descent, least)
        trust = min(length / self.TRUSTED_LENGTH, 1.0) ** 2
        return self.mu - products - trust * predictor.s * predictor.lam

    def recentre(self, iterate: PrimalDual) -> PrimalDual:
        """The iterate from which to try again after a failed search."""
        if self._is_free:
            return iterate
        iterate = replace(iterate, lam=np.maximum(iterate.lam, self.mu / iterate.s))
        self.mu *= self.RECENTRING
        return iterate

    def _barrier_error(self, newton: Newton, products: Array) -> float:
        primal = newton.iterate.infeasibility / products.size
        return float(max(abs(newton.gradient[:-1]).mean(), primal, abs(products - self.mu).mean()))


class Trial(NamedTuple):
    """A point and its iterate, which lie at this length along a direction after so many cuts."""

    point: Point
    iterate: PrimalDual
    direction: Direction
    length: float
    cuts: int = 0


class FilterSearch:
    """The line search of Wächter and Biegler (2006), with its second-order corrections.

    A step must lower the infeasibility θ or the barrier function φ = ωz − μ Σ log s. Near
    feasibility it must lower φ, by Armijo's rule. Each μ has a filter of its own.
    """

    #: No variable moves by more than this multiple of its size.
    LONGEST_STRIDE = 1e3
    #: The most halvings of a step, and the most second-order corrections.
    MOST_CUTS, MOST_CORRECTIONS = 25, 3
    #: A correction must keep this part of the step's length, and lower θ by this factor.
    CORRECTED_LENGTH, CORRECTED_INFEASIBILITY = 0.3, 0.99
    #: The filter's margin, and its cap on θ as a multiple of the first θ or gap.
    MARGIN, CAP = 1e-5, 100.0
    #: Armijo's rule applies if θ is below the first part of the predicted decrease in φ, and asks
    #: for the second.
    SWITCHING, SUFFICIENT_DECREASE = 1e-4, 1e-8
    #: F − z may not grow beyond this part of the gap. One large function is lost in the sum θ.
    OVERSHOOT = 0.3
    #: A side that holds by more than this part of its slack takes −g as its slack.
    SLACK_RESET = 0.5
    #: Each sₖλₖ stays within this factor of μ.
    LARGEST_DEVIATION = 1e10

    def __init__(self, problem: Problem, program: Program, first: PrimalDual) -> None:
        self._problem, self._program, self._mu = problem, program, np.nan
        self._cap = self.CAP * max(first.infeasibility, first.gap)
        self._filter = Filter(self.MARGIN, self._cap)

    def along(self, newton: Newton, d: Direction, r: Array, mu: float) -> Trial | None:
        """The next iterate, along the direction d for the right-hand side r, if there is one."""
        if mu != self._mu:
            self._mu, self._filter = mu, Filter(self.MARGIN, self._cap)
        old, longest = newton.iterate, self._longest(newton, d)
        pair = old.infeasibility, self._barrier_function(old)
        slope = self._program.weight * d.z - mu * (d.s / old.s).sum()
        # Mehrotra's corrector can turn d uphill. From a feasible iterate, no cut mends that.
        is_uphill = old.infeasibility < self.SWITCHING * slope
        for cuts in range(1 if is_uphill else self.MOST_CUTS):
            if (first := self._trial(newton, d, longest / 2**cuts)) is None:
                continue
            predicted = -slope * first.length
            is_armijo = old.infeasibility < self.SWITCHING * predicted
            for trial in chain([first], () if cuts else self._corrections(newton, first, r)):
                if self._accepts(newton, trial.iterate, pair, predicted if is_armijo else None):
                    if not is_armijo:
                        self._filter.add(pair)
                    return trial._replace(iterate=self._dual_step(newton, trial), cuts=cuts)
        self._mu = np.nan
        return None

    def _accepts(
        self, newton: Newton, new: PrimalDual, old: tuple[float, float], predicted: float | None
    ) -> bool:
        """Whether an iterate improves on the old θ and φ; or by Armijo's rule, if ``predicted``."""
        weight, count = self._program.weight, self._program.function_sides
        if new.g[:count].max() > self._headroom(newton):
            return False
        noise = ABOVE_NOISE * ROUNDING * (abs(old[1]) + weight * newton.size)
        pair = new.infeasibility, self._barrier_function(new) - noise
        if not self._filter.accepts(pair):
            return False
        if predicted is None:
            return self._filter.improves(pair, old)
        return pair[1] <= old[1] - self.SUFFICIENT_DECREASE * predicted

    def _headroom(self, newton: Newton) -> float:
        """The most that F − z may be after a step."""
        old, program = newton.iterate, self._program
        allowed = self.OVERSHOOT * old.gap / program.weight, CLOSE * newton.size
        return float(max(old.g[: program.function_sides].max(), *allowed))

    def _corrections(self, newton: Newton, first: Trial, r: Array) -> Iterator[Trial]:
        """Trials for the residuals plus the linearisation errors that the last trial showed."""
        old, last = newton.iterate, first
        residual, c = old.residual, old.c
        for _ in range(self.MOST_CORRECTIONS):
            residual = last.length * (residual + last.direction.s) + last.iterate.g + old.s
            c = last.length * c + last.iterate.c
            d = newton.direction(r, (residual, c))
            length = self._longest(newton, d)
            if length < self.CORRECTED_LENGTH * first.length:
                return
            if (trial := self._trial(newton, d, length)) is None:
                return
            yield trial
            goal = self.CORRECTED_INFEASIBILITY * last.iterate.infeasibility
            if not trial.iterate.infeasibility < goal:
                return
            last = trial

    def _longest(self, newton: Newton, d: Direction) -> float:
        length = to_boundary(newton.iterate.s, d.s, newton.fraction)
        return length / max(length * newton.stride(d) / self.LONGEST_STRIDE, 1.0)

    def _trial(self, newton: Newton, d: Direction, length: float) -> Trial | None:
        """The primal step, unless the values there are not finite."""
        program, old = self._program, newton.iterate
        x = np.clip(old.at.x + length * program.units * d.x, program.lower, program.upper)
        # Only kept rows that leave no interior are crossed, and only while their slacks are large.
        with suppress(EmptyDomainError):
            x = x if self._problem.domain.is_box else self._problem.constraints.domain.enter(x)
        if (point := self._problem.evaluate(x, reserve=True)).fun == np.inf:
            return None
        at, z, s = values_at(point), old.z + length * d.z, old.s + length * d.s
        g, c = program.sides(at, z)
        # On the way to the constraints F may rise unforeseen. z follows, by up to its own size.
        above = g[: program.function_sides].max() - self._headroom(newton)
        if 0 < above < newton.size and not self._problem.is_nearly_feasible(point):
            z += (rise := above + ABOVE_NOISE * ROUNDING * newton.size)
            g[: program.function_sides] -= rise
        s = np.where(g < -self.SLACK_RESET * s, -g, s)
        return Trial(point, PrimalDual(at, z, s, old.lam, old.y, g, c), d, length)

    def _dual_step(self, newton: Newton, trial: Trial) -> PrimalDual:
        new, d, central = trial.iterate, trial.direction, self._mu / trial.iterate.s
        lam = new.lam + to_boundary(new.lam, d.lam, newton.fraction) * d.lam
        lam = np.clip(lam, central / self.LARGEST_DEVIATION, central * self.LARGEST_DEVIATION)
        return replace(new, lam=lam, y=new.y + trial.length * d.y)

    def _barrier_function(self, iterate: PrimalDual) -> float:
        return self._program.weight * iterate.z - self._mu * float(np.log(iterate.s).sum())
