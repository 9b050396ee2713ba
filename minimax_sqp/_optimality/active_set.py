"""The rows that are active at a point: their best multipliers, and the directions that they pin."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from .._hessians import Diagonal
from .._kernels.active_set import SOLVED
from .._kernels.residual import BOUND, ERROR, MAGNITUDE
from .._matrices import dense, scale_columns, scale_rows, stack
from .._problem import Point, Problem, Step
from .._qp.backend import QP
from .._qp.subproblem import solve_block
from .._tolerances import (
    ABOVE_NOISE,
    CLOSE,
    DWARFS,
    LONG_ROUNDING,
    ROUNDING,
)
from .._types import EPS, TINY, Array, Mask
from .null_space import DenseNullSpace, NullSpace, SparseNullSpace

#: The most active functions, for each variable, that are looked at; the highest are chosen.
MOST_PER_VARIABLE = 20


def is_strong(point: Point, step: Step, table: Array, lengths: Array) -> Mask:
    """The rows whose multipliers are more than error, in the order of the step's.

    A row that is only weakly active does not hold the point: the way down may lead off it.
    """
    whole, count = float(table[MAGNITUDE].dot(lengths)), step.values.size
    least = ABOVE_NOISE * (float(table[ERROR].dot(lengths)) + LONG_ROUNDING * whole)
    least = max(least, ROUNDING * abs(point.fun), TINY)  # At a smooth minimum the terms vanish.
    # What each row's multiplier adds to the Lagrangian's terms, over the lengths.
    pulls = np.abs(step.multipliers)
    pulls[-lengths.size :] = np.abs(table[BOUND]) * lengths
    pulls[:count] *= max(whole, least) / pulls[pulls[:count].argmax()]
    if point.cons.size:
        pulls[count : -lengths.size] *= abs(point.cons_jac).dot(lengths)
    return pulls >= (1 - ROUNDING) * least


def active_multipliers(
    problem: Problem, point: Point, known: Step, lengths: Array, negligible: float
) -> Step | None:
    """A zero step with the best multipliers of the active rows, or None if they cannot be found.

    A method's own multipliers carry the marks of its Hessian model and of its limits on the step.
    This subproblem has neither: it holds only the active rows, and under its H a step of the full
    ``lengths`` costs a ``negligible`` amount.
    """
    n, tie = problem.n, DWARFS * negligible  # A small multiplier holds a row only loosely.
    slack = point.fun - problem.heights(point)
    rows = np.flatnonzero(slack <= tie)
    rows = rows[np.argsort(slack[rows])[: MOST_PER_VARIABLE * (n + 1)]]
    absolute = problem.absolute[rows]
    signs = np.where(absolute & (point.values[rows] < 0), -1.0, 1.0)
    both_sides = absolute & (2 * point.fun - slack[rows] <= tie)
    jac = point.block(rows)

    values = np.concatenate([point.cons, point.x])
    near = CLOSE * np.concatenate([abs(point.cons_jac) @ lengths, lengths])
    # A violation too small to count is forgiven, so that dependent rows cannot conflict.
    down, up = np.maximum(values - problem.lower, 0), np.maximum(problem.upper - values, 0)
    lower, upper = np.where(down <= near, -down, -np.inf), np.where(up <= near, up, np.inf)

    # Dividing by the negligible amount keeps everything in range, however small that is.
    unit = max(negligible, EPS**2 * float(np.max(abs(jac) @ lengths)), TINY)
    heights = signs * point.values[rows] / unit
    functions = point.fun / unit, heights, both_sides, scale_rows(signs, jac) / unit
    constraints = np.zeros(point.cons.size), point.cons_jac, np.zeros(n), lower, upper
    multipliers, unlimited = np.zeros(rows.size + lower.size), np.full(n, np.inf)
    qp = QP(Diagonal(1 / lengths), 0.0, *functions, *constraints, unlimited)
    if point.is_large:  # There a start from cold is slow.
        multipliers[: rows.size] = signs * known.weights(problem.m)[rows]
        multipliers[rows.size :] = known.multipliers[known.values.size :] / unit
    if solve_block(qp, multipliers, np.empty(n), point.is_sparse)[0] != SOLVED:
        return None
    multipliers *= np.concatenate([signs, np.full(lower.size, unit)])
    return Step(np.zeros(n), 0.0, 0.0, rows, point.values[rows], absolute, jac, multipliers)


class ActiveSet:
    """The rows that a step's multipliers hold, in variables divided by ``lengths``.

    Attributes
    ----------
    step : Step
        The step, with the bound multipliers of its residual's ``table``. A method's box on its step
        has multipliers too, but only the true bounds hold x.
    constraints : ndarray of bool
        Which constraints are among the rows.
    gradient : ndarray
        That of the Lagrangian.
    error : float
        The norm of its error, from rounding and from differences.
    null_space : NullSpace
        The directions along which the rows stay active.
    """

    def __init__(
        self,
        problem: Problem,
        point: Point,
        step: Step,
        table: Array,
        lengths: Array,
    ) -> None:
        bounds, errors = table[BOUND], table[ERROR] * lengths
        multipliers, count = np.r_[step.multipliers[: -problem.n], bounds], step.values.size
        self.step, self.lengths = replace(step, multipliers=multipliers), lengths
        equal = np.r_[np.zeros(count, bool), problem.lower == problem.upper]
        held = np.flatnonzero(is_strong(point, step, table, lengths) | equal)
        first = np.argmax(abs(multipliers[:count]))  # The others are measured from this function.
        self._held = held = np.r_[first, held[held != first]]
        self._is_function = held < count
        self._signs = np.where(multipliers[held] < 0, -1.0, 1.0)
        self._weights = np.abs(multipliers[held])
        self._start = self._values(point)

        first_bound = count + point.cons.size
        self._count = rows = int(np.count_nonzero(held < first_bound))  # Those before the bounds.
        functions, limits = np.split(held[:rows], [np.count_nonzero(self._is_function)])
        self.constraints = np.zeros(point.cons.size, bool)
        self.constraints[limits - count] = True
        gradients = stack([step.jac[functions], point.cons_jac[limits - count]])
        gradients = csr_array(gradients) if point.is_sparse else dense(gradients)
        gradients = scale_rows(self._signs[:rows], scale_columns(gradients, lengths))
        free = np.ones(problem.n, bool)
        free[held[rows:] - first_bound] = False
        pulls = np.where(free, 0.0, bounds * lengths)
        size = np.linalg.norm(self._weights[:rows] @ abs(gradients) + abs(pulls))
        self.gradient: Array = self._weights[:rows] @ gradients + pulls
        self.error = float(np.linalg.norm(errors) + EPS * size)

        is_function = 1.0 * self._is_function[1:rows, None]
        self.null_space: NullSpace
        if point.is_sparse:
            normals = gradients[1:] - csr_array(is_function) @ gradients[:1]
            self.null_space = SparseNullSpace(normals, free)
        else:
            normals = gradients[1:] - is_function * gradients[0]
            error = self.error / size if size else np.inf
            linear = np.isin(held[1:rows] - count, problem.constraints.linear)
            self.null_space = DenseNullSpace(normals, free, error, linear)

    def rise(self, other: Point) -> float:
        """How much higher the Lagrangian is at another point."""
        return float(self._weights @ (self._values(other) - self._start))

    def correction(self, other: Point) -> Array:
        """The shortest step from another point that makes the rows active again, to first order."""
        change = self._values(other) - self._start
        drift = (change - self._is_function * change[0])[1 : self._count]
        return np.asarray(-self.lengths * self.null_space.shortest(drift))

    def _values(self, point: Point) -> Array:
        values = point.values if self.step.rows is None else point.values[self.step.rows]
        return np.asarray(self._signs * np.r_[values, point.cons, point.x][self._held])
