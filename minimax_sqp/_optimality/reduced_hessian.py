"""Measure the reduced Hessian: the Lagrangian's, in the directions that the active set leaves free.

Gradients are differenced along a Krylov basis, as in the Lanczos method. No Hessian model has a
part in the values. On a large problem its diagonal helps to choose the few directions. All vectors
here are in variables divided by their lengths.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._derivatives.noise import generic_direction
from .._matrices import row_norms, scale_columns
from .._memory import affordable_vectors
from .._problem import Point, Problem, Step
from .._problem.projection import shortest_step
from .._tolerances import CLOSE, DWARFS, ROUNDING, WITHIN_NOISE
from .._types import EPS, TINY, Array
from .active_set import ActiveSet
from .null_space import NullSpace

#: The most directions measured. Each costs a Jacobian.
#: A large problem is always checked, and with half as many.
MOST_DIRECTIONS = 40
#: A vector that keeps this part of its length needs no second orthogonalisation.
LITTLE_CANCELLATION = 0.1


class ReducedHessian(NamedTuple):
    """Eigenvalues in rising order, their directions as rows, and the error in an eigenvalue."""

    values: Array
    directions: Array
    error: float


def measure_reduced_hessian(
    problem: Problem, point: Point, active: ActiveSet, h: float, diagonal: Array
) -> ReducedHessian:
    """The reduced Hessian at a point, from the gradients at a distance h."""
    space, candidate, largest = active.null_space, active.gradient, 0.0
    base, step = _inside(problem, point, active, h)
    most = MOST_DIRECTIONS // 2 if point.is_large else MOST_DIRECTIONS
    softness = _softness(diagonal * active.lengths**2) if point.is_large else None
    most = min(space.dimension, most, affordable_vectors(problem.n))
    basis, products, count = np.empty((most, problem.n)), np.empty((most, problem.n)), 0
    for index in range(most):
        v = _orthogonal(candidate, space, basis[:index])
        if index > 1 and (v is None or abs(v @ candidate) <= ROUNDING * largest):
            break  # The basis holds a generic direction and is invariant, so no eigenvalue is left.
        if v is None or index == 1:
            # A generic part finds curvature that symmetry hides from the gradient.
            generic = generic_direction(problem.n, index) / np.sqrt(problem.n)
            v = _orthogonal(generic if v is None else v + generic, space, basis[:index])
        if v is None:
            break
        candidate = _hessian_times(problem, base, step, active.lengths * v, h) * active.lengths
        basis[index], products[index], count = v, candidate, index + 1
        if softness is not None:
            candidate = softness * space.project(candidate)
        largest = max(largest, float(np.linalg.norm(candidate)))
    problem.need_jacobian(point)
    W = basis[:count] @ products[:count].T
    del products
    values, vectors = np.linalg.eigh((W + W.T) / 2)
    largest_entry = np.abs(W).max(initial=0)
    error = max(np.abs(W - W.T).max(initial=0) / 2, active.error / h, EPS * largest_entry)
    return ReducedHessian(values, vectors.T @ basis[:count], WITHIN_NOISE * error)


def _softness(curvatures: Array) -> Array:
    """The preconditioner: the inverse of each, within limits that keep it from hiding any."""
    return np.asarray(np.clip(np.median(curvatures) / (curvatures + TINY), 1 / DWARFS, DWARFS))


def _inside(problem: Problem, point: Point, active: ActiveSet, h: float) -> tuple[Point, Step]:
    """A point from which a step of length h meets no bound or linear row, and its rows there."""
    domain, step = problem.domain, active.step
    room = np.minimum(h * active.lengths, domain.width / 2) * active.null_space.shares
    lower, upper = domain.lower + room, domain.upper - room
    x = np.clip(point.x, lower, upper)
    if problem.constraints.linear.size and active.null_space.dimension:
        d = _into_linear_rows(problem, point, active, h, (lower - point.x, upper - point.x))
        x = x if d is None else np.clip(point.x + d, lower, upper)
    if (
        np.all(np.abs(x - point.x) <= CLOSE * h * active.lengths)
        or (base := problem.evaluate(x)).fun == np.inf
    ):
        return point, step
    problem.differentiate(base)
    return base, replace(step, jac=step.jac_at(base).copy())


def _into_linear_rows(
    problem: Problem, point: Point, active: ActiveSet, h: float, box: tuple[Array, Array]
) -> Array | None:
    """The shortest step in a box that leaves each linear row a slack of h ‖a‖.

    An active row needs none, since the null space keeps it. Returns None if the box's own shortest
    step will do, or if the rows have no such interior: the differences must then cross them.
    """
    rows, (A, low, high, _) = problem.constraints.linear, problem.constraints.linear_part()
    units, values = h * active.lengths, point.cons[rows]
    slack = row_norms(A, units * (active.null_space.shares > 0)) * ~active.constraints[rows]
    slack = np.minimum(slack, (high - low) / 2)
    # A violation that the point has already is left as it is.
    low, high = np.minimum(low - values, 0.0) + slack, np.maximum(high - values, 0.0) - slack
    change, rounding = A @ np.clip(0.0, *box), ROUNDING * (abs(A) @ abs(point.x))
    if np.all((low - rounding <= change) & (change <= high + rounding)):
        return None
    limits = np.r_[low, box[0] / units], np.r_[high, box[1] / units]
    d = shortest_step(scale_columns(A, units), np.zeros(problem.n), *limits)
    return None if d is None else units * d


def _hessian_times(problem: Problem, base: Point, step: Step, v: Array, h: float) -> Array:
    """The product of the Hessian with v; zero, as if flat, where it cannot be measured."""
    for signed in (h, -h):
        x = problem.domain.move(base.x, v, signed)
        if x is not None and (trial := problem.evaluate(x)).fun < np.inf:
            problem.differentiate(trial)
            y = step.gradient_change(base, trial)
            if np.isfinite(y).all():
                return y / signed
    return np.zeros(v.size)


def _orthogonal(v: Array, space: NullSpace, basis: Array) -> Array | None:
    """The unit vector along v's part in the space and off an orthonormal basis, if it has one."""
    for _ in range(2):
        before = np.linalg.norm(v)
        v = space.project(v)
        v = v - (basis @ v) @ basis
        after = np.linalg.norm(v)
        if not after > WITHIN_NOISE * space.error * before:
            return None
        v = v / after
        if after > LITTLE_CANCELLATION * before:
            break
    return v
