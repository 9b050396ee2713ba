"""The second-order check of a point that a method cannot improve.

The active rows pin some directions. Along the others the objective behaves like the Lagrangian,
whose measured curvature sorts them into three kinds:

- curved upwards, where Newton's formula gives the decrease that is left;
- curved downwards, as at a saddle, where a search follows;
- flat to within the error, where the slope over the variables' own lengths bounds the decrease.

Directions are in variables divided by their lengths.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice, product

import numpy as np

from .._derivatives.noise import generic_direction
from .._kernels.residual import ERROR
from .._problem import Point, Problem
from .._tolerances import CLOSE, EXPONENT, FADED, FAR, ROUNDING, WITHIN_NOISE
from .._types import EPS, TINY, Array
from .active_set import ActiveSet, active_multipliers
from .cone import downward_in_cone
from .descent import MOST_DESCENTS
from .history import History
from .nudges import nudge
from .reduced_hessian import measure_reduced_hessian
from .residual import Residual, kkt_residual, local_lengths
from .signs import free_variables

#: The step for differencing exact gradients, as a part of the lengths.
EXACT_STEP = math.sqrt(EPS)
#: The step for differencing differences, as a multiple of their own step.
INEXACT_STEP = 5.0
#: The first trial of a search goes this part of the lengths, and the next ones these parts of that.
FIRST_REACH, SHRINKING = 0.3, 0.2 ** np.arange(10)
#: A variable that has shown no slope is moved by these multiples of the first trial.
GROWING = FAR ** np.arange(12)
#: More such variables than this are moved in as many groups.
MOST_BLIND = 30
#: A descent starts this part of the lengths away.
NUDGE = 0.1
#: How often a trial point is moved back onto the active rows.
MOST_PROJECTIONS = 3


class SecondOrder:
    """The measured second-order picture at a feasible point, from a residual that has a step.

    ``diagonal`` is that of the Hessian model.
    """

    def __init__(
        self, problem: Problem, residual: Residual, history: History, diagonal: Array
    ) -> None:
        point, self._negligible = residual.point, residual.negligible
        self._problem, self._point = problem, point
        problem.need_jacobian(point)
        lengths, h = _choose_lengths(problem, point)
        assert residual.step is not None
        if not (point.is_large and residual.passes):
            step = active_multipliers(problem, point, residual.step, lengths, self._negligible)
            best = kkt_residual(problem, point, step, history, residual.tol)
            if best.gap <= max(self._negligible, residual.gap):
                residual = replace(best, noise=residual.noise, scale=residual.scale)
        assert residual.step is not None
        self._residual = residual

        self._spread = max(
            residual.scale, abs(history.first_fun - point.fun) or problem.scales.f_scale
        )

        free, steepest = free_variables(problem, residual, history)
        self._unseen = np.flatnonzero(free)[(steepest == 0) & problem.inexact]
        self._steepest = history.steepest * lengths
        self._active = ActiveSet(problem, point, residual.step, residual.table, lengths)
        self._curvature = measure_reduced_hessian(problem, point, self._active, h, diagonal)
        directions = self._curvature.directions
        self._slopes = directions @ self._active.gradient
        self._errors = np.abs(directions) @ (residual.table[ERROR] * lengths)
        # How far each direction can go before a variable has moved by its own size.
        self._extent = np.maximum(problem.lengths(point.x) / lengths, 1.0)
        self._reaches = 1 / np.max(np.abs(directions) / self._extent, axis=1)

    def residual(self) -> Residual:
        """The residual with the measured curvature in place of the model's."""
        residual = self._residual
        active = self._active
        curvatures, directions, doubt = self._curvature
        size, noise = abs(self._point.fun), WITHIN_NOISE * residual.noise
        slopes, errors, curved = np.abs(self._slopes), self._errors, curvatures > doubt
        decrease = residual.gap + np.sum((slopes + errors)[curved] ** 2 / curvatures[curved]) / 2

        reaches, slopes, errors = self._reaches[~curved], slopes[~curved], errors[~curved]
        pinned = active.gradient - active.null_space.project(active.gradient)
        unbalanced = max(float(np.linalg.norm(pinned)) - active.error, 0.0)
        shown, hidden = np.maximum(slopes - errors, 0) @ reaches + unbalanced, errors @ reaches
        # Lengths may be far too short, so a flat direction's slope must also have faded.
        flat = np.abs(self._slopes[~curved] @ directions[~curved]) - WITHIN_NOISE * active.error
        faded = np.divide(flat, self._steepest, out=np.zeros(flat.size), where=self._steepest > 0)
        slope = max((shown - noise) / residual.scale, faded.max(), 0.0)
        if noise < size and hidden - noise > slope * size:
            hidden = min(hidden, self._long_changes(directions[~curved] * reaches[:, None]))
            slope = max(slope, (hidden - noise) / size)
        optimality = max((decrease - noise) / residual.scale, min(slope, 1.0) ** EXPONENT)
        known = np.isfinite([decrease, shown, hidden, faded.max()]).all()
        return replace(residual, optimality=float(optimality) if known else np.inf)

    def starts(self) -> Iterator[Point]:
        """Points that are lower, or from which a descent may lead lower; the best guesses first."""
        curvatures, _, doubt = self._curvature
        lengths, look = self._active.lengths, partial(self._problem.look, self._point)
        moves = chain((look(lengths * d) for d in self._trials()), self._blind_moves())
        if not self._point.is_large:
            generic = self._generic_starts(bool((curvatures > doubt).all()))
            soft = (start for line in self._soft_lines() for start in islice(line, 1))
            return chain(self._lower_trials(moves), soft, generic)
        # A descent costs as much as the run did, so flatness is no reason for one. But an
        # eigenvector may leave most of many rows on their saddles, which a generic start does not.
        generic = self._generic_starts(False) if (curvatures < -doubt).any() else iter(())
        moves = chain(moves, chain.from_iterable(self._soft_lines()))
        if self._point.is_sparse:
            return chain(self._lower_trials(moves), islice(generic, 1))
        return chain(islice(generic, 1), self._lower_trials(moves), generic)

    def _lower_trials(self, moves: Iterator[Point | None]) -> Iterator[Point]:
        """The trial points that lead lower, once they are moved back onto the active rows."""
        problem, point, active = self._problem, self._point, self._active
        assert self._residual.step is not None
        prices = np.abs(self._residual.step.cons_multipliers)
        for moved in moves:
            trial = moved
            for _ in range(MOST_PROJECTIONS + 1):
                if trial is None or not active.rise(trial) < -self._negligible:
                    break  # The Lagrangian has not fallen, and F will not either.
                penalty = prices @ np.maximum(problem.constraints.excess(trial.cons), 0.0)
                if trial.fun + penalty < point.fun - self._negligible + ROUNDING * active.rise(
                    trial
                ):
                    yield trial
                    break
                trial = problem.look(trial, active.correction(trial))

    def _soft_lines(self) -> Iterator[Iterator[Point]]:
        """For the flat directions and for the softest, the points where the Lagrangian is lower.

        Next to an inflection the softest direction still curves upwards.
        Beside flat directions, it is tried only if its curvature has faded with its slope.
        """
        problem, point, active = self._problem, self._point, self._active
        curvatures, directions, doubt = self._curvature
        flat = curvatures <= doubt
        softest = curvatures == curvatures[~flat].min(initial=np.inf)
        if flat.any():
            softest &= curvatures < FADED * (np.abs(directions) @ self._steepest)
        for soft in filter(np.any, (flat, softest)):
            d = generic_direction(int(soft.sum())) @ directions[soft]
            d *= FIRST_REACH * active.lengths / np.max(np.abs(d) / self._extent)
            steps = [t * d for t in (1.0, -1.0, SHRINKING[1], -SHRINKING[1])]
            ends = (problem.look(point, problem.domain.inward(point.x, step)) for step in steps)
            yield (end for end in ends if end and active.rise(end) < -self._negligible)

    def _generic_starts(self, is_positive: bool) -> Iterator[Point]:
        """The limits and the other rows may block each of those ways, but not every descent.

        One is worth making if the Lagrangian is lower at its start, or if the curvature is not
        positive and a working row is not convex.
        """
        problem, point, active, step = self._problem, self._point, self._active, self._residual.step
        assert step is not None
        lengths = local_lengths(problem, self._residual, self._spread)
        for seed in range(1 if is_positive else MOST_DESCENTS):
            if start := problem.look(point, nudge(problem, point, NUDGE * lengths, seed)):
                if point.is_sparse and start.fun > point.fun + self._spread:
                    continue  # The inactive rows are steep, and would undo all that the run did.
                misses = step.misses(point, start)
                bend = 0.0 if is_positive else np.min(step.multipliers[: misses.size] * misses)
                if min(bend, active.rise(start)) < -self._negligible:
                    yield start

    def _blind_moves(self) -> Iterator[Point]:
        """Move each variable in which differences saw no slope, further until something changes.

        Its length may be far above any step so far, as at a start of zero in large units.
        """
        problem, point, active = self._problem, self._point, self._active
        groups = np.array_split(self._unseen, min(self._unseen.size, MOST_BLIND) or 1)
        for group, sign in product(filter(np.size, groups), (1.0, -1.0)):
            d, last = np.zeros(point.x.size), point
            d[group] = sign * active.lengths[group]
            for t in FIRST_REACH * GROWING:
                trial = problem.look(point, t * d)
                if trial is None or np.array_equal(trial.x[group], last.x[group]):
                    break
                if max(abs(active.rise(trial)), trial.fun - point.fun) > 2 * self._negligible:
                    yield trial
                    break
                last = trial

    def _trials(self) -> Iterator[Array]:
        """Steps along the most negative curvature that the bounds allow, then Newton's."""
        slopes, (curvatures, directions, doubt) = self._slopes, self._curvature
        if slopes.size and curvatures[0] < -doubt:
            x, domain, near = self._point.x, self._problem.domain, CLOSE * self._active.lengths
            sides = 1.0 * (x - domain.lower <= near) - (domain.upper - x <= near)
            d, curvature = downward_in_cone(self._curvature, sides)
            d = -d if not sides.any() and slopes[0] > 0 else d
            for t in FIRST_REACH * SHRINKING / (np.max(np.abs(d) / self._extent) + TINY):
                if -curvature * t * t / 2 > self._negligible:
                    yield from (t * d, -t * d)

        # No curvature is so small that the step would go out of reach.
        bend = np.maximum(np.abs(curvatures), np.abs(slopes) / (FIRST_REACH * self._reaches) + TINY)
        for t in SHRINKING:
            if t * (slopes @ (slopes / bend)) / 2 > self._negligible:
                yield -t * (slopes / bend) @ directions

    def _long_changes(self, steps: Array) -> float:
        """The size of the Lagrangian's linear change over these steps, from their two ends.

        Along a flat direction a long difference is far more accurate than a short one.
        """
        problem, active, x, total = self._problem, self._active, self._point.x, 0.0
        lower, upper = problem.domain.lower, problem.domain.upper
        free = (active.step.multipliers[-x.size :] == 0) & (lower < upper)
        for d in FIRST_REACH * active.lengths * steps * free:
            t = np.min(np.minimum(x - lower, upper - x)[d != 0] / np.abs(d[d != 0]), initial=1.0)
            ahead, behind = problem.look(self._point, d, t), problem.look(self._point, d, -t)
            if ahead is None or behind is None:
                return np.inf
            total = math.hypot(total, (active.rise(ahead) - active.rise(behind)) / (2 * t))
        return total / FIRST_REACH


def _choose_lengths(problem: Problem, point: Point) -> tuple[Array, float]:
    """The variables' lengths, and the part of them over which gradients are differenced."""
    differences = next((each.differences for each in problem.functions if each.differences), None)
    lengths, h = problem.scales.lengths(point.x), EXACT_STEP
    if differences is not None:
        lengths = differences.lengths(point.x)
        h = min(INEXACT_STEP * differences.eta ** (1 / 3), FIRST_REACH)
    width = problem.domain.width
    return np.where(width > 0, np.minimum(lengths, width), lengths), h
