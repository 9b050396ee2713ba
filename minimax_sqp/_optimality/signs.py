"""Cheap signs that a point which passes the KKT test deserves a closer look."""

from itertools import pairwise

import numpy as np
from scipy.linalg.lapack import dpstrf

from .._derivatives.noise import generic_direction
from .._hessians import Hessian, Model
from .._kernels.residual import BOUND, MAGNITUDE
from .._problem import Point, Problem
from .._tolerances import ABOVE_NOISE, CLOSE, FADED
from .._types import Array, Mask
from .active_set import is_strong
from .history import RECENT, History
from .residual import TRUNCATION, Residual

#: Convergence is slow if dᵀHd keeps this part of itself; at an inflection it keeps 1/8 or more.
#: That is no sign unless few directions are free, since BFGS is slow to learn many.
SLOW, FEW_DIRECTIONS = 0.1, 4
#: A Jacobian is in doubt if it misses a change in the values by this part of the change's terms,
#: beyond the curvature and the noise.
MISS = 0.03


def free_variables(problem: Problem, residual: Residual, history: History) -> tuple[Mask, Array]:
    """The variables that no bound holds, and the largest that their weighted gradients have been.

    That is given as zero for a variable without influence: its weighted gradient is zero, or was
    never more than the error of differences.
    """
    table = residual.table
    free = table[BOUND] == 0
    steepest = np.maximum(history.steepest, table[MAGNITUDE]) * (table[MAGNITUDE] > 0)
    if problem.inexact:
        steepest *= steepest > TRUNCATION * history.worst_error
    free &= problem.domain.width > 0
    return free, steepest[free]


def may_be_saddle(problem: Problem, residual: Residual, history: History, model: Model) -> bool:
    """Whether the run can have missed a way down from the point.

    A symmetric start keeps every gradient in a subspace, and then the iterates too. So the main
    sign is that the gradients met on the way span fewer dimensions than their number allows. The
    others are a row that is weakly active, no step at all, a variable without influence, a Hessian
    that is not convex, and the slow convergence that an inflection causes.
    """
    step, point = residual.step, residual.point
    if step is None or (residual.zero and step.absolute.any()):
        return False
    if (point.x == history.first_x).all():
        return True  # Nothing has shown that the slopes here are more than rounding.
    if step.is_linear:
        return False
    n, weights = point.x.size, step.multipliers[: -point.x.size]
    strong = is_strong(point, step, residual.table, problem.scales.lengths(point.x))
    held = weights.nonzero()[0]
    if np.count_nonzero(strong) > n:
        return False  # A vertex is a minimum.
    free, steepest = free_variables(problem, residual, history)
    if not (strong[held].all() and strong[-n:][~free & (problem.domain.width > 0)].all()):
        return True
    if not steepest.size:
        return False
    if model.convexified or not steepest.all():
        return True
    if point.is_large:
        return True  # No run meets enough gradients to show that it has left every subspace.
    if steepest.size - held.size < FEW_DIRECTIONS and _is_slow(history, problem.inexact):
        return True
    gradients = np.concatenate([step.held_rows(point) * weights[held, None], history.gradients])
    gradients = (gradients if steepest.size == n else gradients[:, free]) / steepest
    gram = gradients.dot(gradients.T)
    # The working rows have one dependence, which is the KKT condition.
    expected = min(steepest.size, max(np.count_nonzero(gram.diagonal() > FADED**2) - 1, 2))
    return bool(dpstrf(gram, CLOSE**2)[2] < expected)


def _is_slow(history: History, inexact: bool) -> bool:
    """Whether the last iteration was slow; or nearly all recent ones, if the last may be noise."""
    slow = [new > SLOW * old for old, new in pairwise(history.decreases)]
    return any(slow[-1:]) or (inexact and sum(slow) >= RECENT - 3)


def doubts_jacobian(
    problem: Problem, residual: Residual, previous: Residual | None, hessian: Hessian
) -> bool:
    """Whether the user's Jacobians fail to explain how the working rows change near the point.

    A wrong Jacobian can lead to a point that it proves optimal. The last step shows that at no
    cost, as a rule. Where it cannot clear the Jacobian, one more evaluation is made.
    """
    if not problem.supplied or residual.step is None:
        return False
    if previous is not None and _explains(residual, previous.point, hessian, decisive=True):
        return False
    point = residual.point
    d = CLOSE * generic_direction(problem.n) * problem.scales.lengths(point.x)
    trial = problem.look(point, d) or problem.look(point, -d)
    if trial is None or _explains(residual, trial, hessian, decisive=False):
        return False
    # The miss may be curvature that the model lacks. That is the same on the other side.
    other, step = problem.look(point, point.x - trial.x), residual.step
    if other is None:
        return True
    ahead, behind = step.misses(point, trial), step.misses(point, other)
    weights = abs(step.multipliers[: ahead.size])
    return bool(weights.dot(abs(ahead - behind)) > MISS * weights.dot(abs(ahead + behind)))


def _explains(residual: Residual, other: Point, hessian: Hessian, decisive: bool) -> bool:
    """Whether the linear models predict ``other``; if ``decisive``, from a change above noise."""
    step, point = residual.step, residual.point
    assert step is not None
    s = other.x - point.x
    misses = abs(step.misses(point, other))
    miss = abs(step.multipliers[: misses.size]).dot(misses)
    terms = residual.table[MAGNITUDE].dot(abs(s))
    slack = ABOVE_NOISE * (s.dot(hessian.dot(s)) + residual.noise)
    if decisive and MISS * terms < ABOVE_NOISE * residual.noise:
        return False
    return bool(miss <= MISS * terms + slack)
