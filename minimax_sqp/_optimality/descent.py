"""A short run of the default method from another start, to see if it leads below a point."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import islice

import numpy as np

from .._hessians import Diagonal
from .._hessians.choice import default_model
from .._methods import ADAPTIVE
from .._problem import NonFiniteJacobian, Point, Problem
from .._qp import Subproblem
from .._tolerances import ABOVE_NOISE, FAR, MANY_VARIABLES, ROUNDING
from .._types import EPS, Array
from .residual import Residual

#: The most descents from one set of starts.
MOST_DESCENTS = 3
#: A descent gives up after this many iterations, and one more for each of up to 100 variables.
MOST_DESCENT_STEPS = 40
#: A model that has faded this often no longer holds any direction that doubles can resolve.
MOST_FADINGS = 20


def lower_point(problem: Problem, residual: Residual, starts: Iterable[Point]) -> Point | None:
    """A feasible point that is lower by more than is negligible: a start, or the end of a descent.

    A saddle on the bounds, or a plateau, may have no way down that one step could find.
    """
    top, scales, found = residual.point.fun - residual.negligible, problem.scales, None
    heights = problem.heights(residual.point)
    for start in islice(starts, 2 * MOST_DESCENTS):
        # A decrease must also exceed the rounding of max (fⱼ(x) − fⱼ(start)) over the active j.
        # Where F = 0, `negligible` is zero, and this is the only margin.
        fall = np.max((heights - problem.heights(start))[heights >= top], initial=0)
        goal = top - ROUNDING * fall
        with suppress(NonFiniteJacobian):
            found = _descend(problem, start, goal, residual.negligible)
        problem.rescale(residual.point, scales)
        if found is not None:
            return found
        problem.accept(residual.point)
    return None


def _descend(problem: Problem, start: Point, goal: float, negligible: float) -> Point | None:
    problem.accept(start)
    if start.feasible and start.fun < goal:
        return start
    problem.rescale(start)
    subproblem, largest = Subproblem(problem), 0.0
    model = default_model(ADAPTIVE.model, problem).suited_to(start)
    model.reset(_bold_diagonal(problem, subproblem, start, negligible), start)
    iterates = ADAPTIVE.iterates(problem, subproblem, model, ADAPTIVE.options(), start)
    for point, step, _ in islice(iterates, MOST_DESCENT_STEPS + min(problem.n, MANY_VARIABLES)):
        if point.feasible and point.fun < goal:
            return point
        largest = max(largest, abs(step.z) if step else 0.0)
        if (
            point.feasible
            and step
            and abs(step.z) <= max(negligible / ABOVE_NOISE, EPS**0.5 * largest)
        ):
            break
    return None


def _bold_diagonal(
    problem: Problem, subproblem: Subproblem, point: Point, negligible: float
) -> Array:
    """A first model that is small enough, if any is, for its step to show above the noise.

    A method lets its model fade by taking steps. On an ill-conditioned fit, noise hides those.
    """
    diagonal = problem.scales.diagonal()
    for _ in range(MOST_FADINGS):
        step = subproblem.solve(point, Diagonal(np.sqrt(diagonal)))
        if step is None or not point.feasible or -step.z > negligible:
            break
        diagonal = diagonal / FAR
    return diagonal
