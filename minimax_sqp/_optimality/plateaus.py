"""Find the variables that a run has stranded where they have no effect, as x = −30 has in exp(x).

The KKT conditions hold on such a plateau, and its curvature is nothing. But on the way back to the
start the Lagrangian falls, where from a minimum it would rise.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from .._kernels.residual import ERROR, MAGNITUDE
from .._matrices import NO_INDICES, add_rows
from .._problem import Point, Problem, Step
from .._tolerances import ABOVE_NOISE, FADED
from .._types import Indices, Mask
from .history import History
from .residual import Residual

#: A variable has no influence left at this part of what it had.
NO_INFLUENCE = FADED**2
#: A plateau must still be one this part of a variable's travel further on.
FURTHER = 0.1
#: The way back is tried at these parts of its length. The edge of a plateau can be near either end.
WAY_BACK = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995, 0.999)
#: The search stops once the Lagrangian has fallen by this part of the scale.
ENOUGH = 0.1
#: The most stranded variables that are brought back alone, after all have been together.
MOST_ALONE = 8


def stranded(
    problem: Problem, residual: Residual, previous: Residual | None, history: History
) -> Indices:
    """The variables whose weighted gradients have collapsed, and stay so further on.

    At a smooth minimum they collapse too, but grow again at once. As a rule the last step shows
    that, at no cost.
    """
    point, step, table = residual.point, residual.step, residual.table
    if step is None or step.is_linear:
        return NO_INDICES
    left = table[MAGNITUDE] - table[ERROR]
    faded = left < NO_INFLUENCE * history.steepest
    if point.is_sparse and faded.any():
        faded &= _have_lost_their_slopes(problem, point, step, history)
    if not faded.any():
        return NO_INDICES
    travel = point.x - history.first_x
    # A gradient also falls when its variable grows, as the coefficients of a denominator do.
    faded &= (travel != 0) & (left * np.abs(travel) < residual.scale)
    if previous is not None and previous.step is not None:
        problem.need_jacobian(point)
        # Where gradients vanish together, as those of max xᵢ² do, one row may take all the weight.
        equal, count = previous.step.multipliers.copy(), previous.step.values.size
        equal[:count] = np.sign(equal[:count])
        y = np.abs(previous.step.gradient_change(previous.point, point, equal))
        y -= ABOVE_NOISE * (table[ERROR] + previous.table[ERROR])
        part = np.abs((point.x - previous.point.x) / travel)
        faded &= y <= FADED * history.steepest * part
    if faded.any() and (other := problem.look(point, FURTHER * travel * faded)):
        problem.differentiate(other)
        sums = np.zeros((2, problem.n))
        add_rows(step.multipliers, step.jac_at(other), sums)
        add_rows(step.cons_multipliers, other.cons_jac, sums)
        faded &= sums[MAGNITUDE] <= ABOVE_NOISE * (table[MAGNITUDE] + table[ERROR])
    return np.flatnonzero(faded)


def _have_lost_their_slopes(problem: Problem, point: Point, step: Step, history: History) -> Mask:
    """The variables whose slopes have fallen themselves. Most sparse rows only lose their weight.

    A variable that is in an active constraint, or in inactive functions alone, does not count.
    """
    problem.need_jacobian(point)
    active, every, limits = np.zeros((3, 2, problem.n))
    add_rows(np.sign(step.multipliers) / problem.m, step.jac, active)
    add_rows(np.ones(step.values.size), step.jac, every)
    add_rows(step.cons_multipliers, point.cons_jac, limits)
    matters = (active[MAGNITUDE] > 0) | (every[MAGNITUDE] == 0)
    has_fallen = active[MAGNITUDE] < NO_INFLUENCE * history.first_slopes
    return np.asarray(matters & has_fallen & (limits[MAGNITUDE] == 0))


def revivals(
    problem: Problem, residual: Residual, history: History, variables: Indices
) -> Iterator[Point]:
    """Starts at which the stranded variables matter again, and lower the Lagrangian."""
    point, step = residual.point, residual.step
    assert step is not None
    groups = [
        variables,
        *variables[: MOST_ALONE * (variables.size > 1 and not point.is_large), None],
    ]
    # The start itself may lie on the edge of the plateau. Zero is the usual middle of a slope.
    homes = [history.first_x, np.zeros(problem.n)] if history.first_x.any() else [history.first_x]
    for group, home in product(groups, homes):
        back, lowest, least = np.zeros(problem.n), None, -residual.negligible
        back[group] = (home - point.x)[group]
        back = problem.within_limits(point, back)
        for part in (1.0, *WAY_BACK):
            if (trial := problem.look(point, back, part)) is None:
                continue
            rise = step.lagrangian_change(point, trial)
            if part == 1.0 and abs(rise) <= residual.negligible:
                break  # These rows never depended on the variables.
            if rise < least:
                lowest, least = trial, rise
            if part < 1.0 and rise < -ENOUGH * residual.scale:
                lowest = trial
                break
        if lowest is not None:
            yield lowest
