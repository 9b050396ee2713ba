"""The optimality of `multipliers`, at a cost that grows only as the Jacobian does.

No variable is moved alone. The lengths are the problem's own scales at the point, and the
multipliers come from one sparse program.
"""

from contextlib import suppress

import numpy as np
from scipy.sparse import diags_array

from .._derivatives.noise import generic_direction
from .._matrices import row_maxima, scale_columns
from .._problem import NonFiniteJacobian, Point, Problem
from .._sparse.convex import solve_quadratic
from .._sparse.program import Curvature
from .._tolerances import ABOVE_NOISE, DWARFS, EXPONENT, LONG_ROUNDING
from .._types import EPS, Array
from .rows import ROUNDINGS, Rows

#: The step is tried at the lengths that promise these parts of F.
TRIED_DECREASES = (1e-1, 1e-3)


def sparse_multipliers(rows: Rows) -> tuple[float, Array]:
    """The optimality, and the multipliers of the rows that give it."""
    problem, point = rows.problem, rows.problem.start
    is_absolute = problem.absolute[rows.index[: rows.count]]
    if 0 <= point.fun <= rows.noise[: rows.count][is_absolute].max(initial=-1.0):
        return 0.0, np.zeros(rows.index.size)  # No absolute value is below zero.
    with np.errstate(all="ignore"), suppress(NonFiniteJacobian):
        problem.rescale(point)
    lengths = problem.lengths(point.x)
    prices = np.where(lengths > 0, lengths, problem.scales.x_scale) / rows.scale
    multipliers, d = _fit(rows, prices)
    errors = multipliers @ rows.errors
    if not problem.inexact:
        errors += _gradient_noise(rows, multipliers)
    left = np.maximum(np.abs(multipliers @ rows.gradients) - errors, 0.0)
    gap = multipliers @ rows.gaps / rows.scale
    optimality = float(gap + min(left @ prices, 1.0) ** EXPONENT)
    return max(optimality, _shown_decrease(rows, multipliers, d)), multipliers


def _shown_decrease(rows: Rows, multipliers: Array, d: Array) -> float:
    """The part of itself by which F is seen to fall along d.

    In a discretised equation, the variables can move together far beyond their lengths.
    """
    problem, point, lowest = rows.problem, rows.problem.start, rows.problem.start.fun
    slope = multipliers[: rows.count] @ (rows.gradients[: rows.count] @ d)
    for part in TRIED_DECREASES if slope < -LONG_ROUNDING * rows.scale else ():
        trial = problem.look(point, -part * rows.scale / slope * d)
        if trial is not None and trial.maxcv <= point.maxcv:
            lowest = min(lowest, trial.fun + ABOVE_NOISE * rows.top_noise)
    return float((point.fun - lowest) / rows.scale)


def _fit(rows: Rows, prices: Array) -> tuple[Array, Array]:
    """The multipliers that minimise the relative gap plus a multiple of the squared residual.

    The multiple gives both terms the same weight at the usual tolerance. The dual problem is a
    sparse program, in a step of ``prices`` times |F| and the change that it makes in F. That
    step is returned too.
    """
    problem, count, n = rows.problem, rows.count, prices.size
    places, signs = rows.index[count:] - problem.m, rows.signs[count:]
    is_loose = (rows.slacks > 0) & np.r_[
        np.ones(count, bool), (problem.lower < problem.upper)[places]
    ]
    gaps = rows.gaps * is_loose
    lower, upper = np.outer([-np.inf, np.inf], np.ones(problem.lower.size))
    lower[places[signs < 0]], upper[places[signs > 0]] = (
        -gaps[count:][signs < 0],
        gaps[count:][signs > 0],
    )

    lengths, J = prices * rows.scale, rows.gradients[:count]
    unit = float(row_maxima(scale_columns(J, lengths)).mean()) or rows.scale
    hessian = Curvature(diags_array(rows.scale**2 / (DWARFS * n * unit * lengths**2), format="csr"))
    functions = rows.scale - gaps[:count], np.zeros(count, bool), J
    limits = problem.start.cons_jac, lower, upper
    solution = solve_quadratic(hessian, functions, limits, lengths, rows.scale)
    multipliers, d = np.zeros(rows.index.size), np.zeros(n)
    if solution is not None:
        d, signed = solution
        multipliers = np.maximum(np.r_[signed[:count], signs * signed[count + places]], 0.0)
    if not multipliers[:count].any():
        multipliers[0] = 1.0
    return multipliers / multipliers[:count].sum(), d


def _gradient_noise(rows: Rows, multipliers: Array) -> Array:
    """How far the rounding of x itself moves the Lagrangian's gradient."""
    problem, point = rows.problem, rows.problem.start
    signed = rows.signed(multipliers)
    d = problem.domain.inward(point.x, ROUNDINGS * EPS * point.x * generic_direction(problem.n))
    before, other = _gradient(problem, point, signed), problem.move(point, d)
    if other is None or other.fun == np.inf:
        return np.zeros(problem.n)
    problem.differentiate(other)
    return np.asarray(np.nan_to_num(abs(_gradient(problem, other, signed) - before), posinf=0.0))


def _gradient(problem: Problem, point: Point, signed: Array) -> Array:
    return np.asarray(
        signed[: problem.m] @ point.jac + signed[problem.m : -problem.n] @ point.cons_jac
    )
