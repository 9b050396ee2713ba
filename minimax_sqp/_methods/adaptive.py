"""The default method: nonmonotone SQP in the problem's own units.

1. Take the first H from the scales, which the values and gradients at the start reveal.
2. Solve the subproblem for d, within a box shaped like `x_scale`. At first the box is unlimited.
3. Accept x + d if its merit is below the worst of the last few iterates', and it has not gone far
   from a constraint.
4. Otherwise correct d to second order: solve again with the linear models made exact at x + d, and
   repeat while that helps. This removes the Maratos effect, and follows curved valleys.
5. Refuse the step after all if its values and gradients fit no quadratic. It is then lower by luck,
   as in another period of an angle or on a plateau.
6. Shorten a refused step: along d if H gave it its length, and by a smaller box if the rows did.
   The step of a nearly linear model ends at a distant vertex, and shrinks badly along a line.
7. Open the box as far as the linear models have earned, which on a linear problem is without limit.
8. Update H by BFGS, after scaling it to the curvature just seen. Where the problem looks linear H
   fades fast, and the steps become those of linear programming, which no ill-conditioning slows.
   The curvature of a complex function's modulus is known, and is added to H rather than learnt.

Every accepted point lowers the worst recent merit by a part of the predicted decrease, so limit
points are stationary, as in Grippo, Lampariello and Lucidi (1986). Near a regular solution the box
is idle and the corrected full step is accepted, so BFGS's superlinear rate holds.

Large sparse problems go to `interior_point` instead.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._acceptance.line_search import LEAST_LENGTH, rounding
from .._acceptance.merit import Merit
from .._acceptance.taylor import taylor_terms
from .._hessians import Hessian
from .._hessians.model import Model
from .._hessians.moduli import ModulusBFGS
from .._kernels.rows import scaled_size
from .._problem import Point, Problem, Step
from .._qp import Subproblem
from .._tolerances import ABOVE_NOISE, ROUNDING_UNITS
from .._types import Array
from .base import Iterate, Method
from .interior_point import interior_point

#: How many iterates the test of step 3 looks back over, the present one included.
MEMORY = 6
#: The part of the predicted decrease that a step must bring.
SUFFICIENT_DECREASE = 1e-4
#: Linearised constraints are taken to conflict if meeting them would raise F by this many times its
#: size. Parallel ones that an error in their gradients has tilted do meet, but far away.
CONFLICT = 1e8
#: The most corrections of one step. Each costs an evaluation.
MOST_CORRECTIONS = 3
#: A correction below this part of the step is rounding: the working rows were not what failed.
LEAST_CORRECTION = 1e-8
#: A refused step is cut to where a parabola puts the minimum, within these parts of itself.
SHORTEST_CUT, LONGEST_CUT = 0.2, 0.5
#: The next box is this multiple of a step that had to be cut.
ROOM = 2.0
#: A step that brings this part of its predicted decrease allows one `GROWTH` times as long.
GOOD_STEP, GROWTH = 0.1, 4.0
#: The merit may rise by this many times the predicted decrease. The Maratos effect needs a few.
LARGEST_RISE = 100.0


@dataclass(frozen=True)
class Options:
    """``x_scale`` is a typical change in each variable; with "jac" or None it is estimated."""

    x_scale: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.x_scale, str) and self.x_scale != "jac":
            raise ValueError(f"`x_scale` must be positive numbers or 'jac', not {self.x_scale!r}.")


class _Search:
    """Steps 2 to 7, and the state that they carry from one iteration to the next."""

    def __init__(self, problem: Problem, subproblem: Subproblem, point: Point) -> None:
        self._problem, self._subproblem = problem, subproblem
        self._x_scale, self._f_scale = problem.scales.x_scale, problem.scales.f_scale
        self._merit, self._radius = Merit(problem, point), np.inf
        self._recent: deque[Point] = deque(maxlen=MEMORY)

    def propose(self, point: Point, hessian: Hessian) -> Step | None:
        """Step 2. The box gives way if the linearised constraints cannot be met inside it."""
        self._recent.append(point)
        step = self._solve(point, hessian)
        if step is None and self._radius < np.inf:
            self._radius = np.inf
            step = self._solve(point, hessian)
        if step and not point.feasible and step.z > CONFLICT * (self._f_scale + abs(point.fun)):
            return None
        return step

    def advance(
        self, point: Point, step: Step, hessian: Hessian
    ) -> tuple[Point, Step, float] | None:
        """The next iterate, the step that led to it and its length; None if there is none."""
        problem, merit, noise = self._problem, self._merit, rounding(self._problem, point)
        t = length = 1.0  # The parts of the present step, and of the first, that are tried.
        while trial := problem.move(point, step.d, t):
            merit.update(step)
            here, reached = merit(point), self._trial_merit(point, trial)
            predicted = t * (here - point.fun - step.z)
            goal, miss = here + noise - SUFFICIENT_DECREASE * predicted, reached - here + predicted
            if reached > goal:
                goal += self._allowed_rise(point, trial, step, predicted)
                if goal < reached < np.inf and t == 1.0:
                    trial = self._correct(point, trial, hessian, goal)
                    reached = self._trial_merit(point, trial)
            cut = SHORTEST_CUT
            if reached <= goal:
                problem.differentiate(trial)
                terms = taylor_terms(step, point, trial, s := trial.x - point.x, merit)
                if terms.converge(here - reached, abs(predicted), noise):
                    good = here - reached > GOOD_STEP * predicted
                    self._resize(s, length < 1.0, terms.reach() if good else 0.0)
                    return trial, step, length
                problem.need_jacobian(point)
            else:
                cut = min(max(predicted / (2 * miss) if miss > 0 else 1.0, cut), LONGEST_CUT)
            length *= cut
            if cut * predicted <= noise / ROUNDING_UNITS or length < LEAST_LENGTH:
                return None
            step, t = self._shorten(point, step, t * cut, hessian)
        return None

    def _allowed_rise(self, point: Point, trial: Point, step: Step, predicted: float) -> float:
        """Step 3: how far the merit may rise on this step.

        None within the rounding of the step's own terms: a step that large ruins the accuracy of an
        ill-conditioned fit.
        """
        merit, problem = self._merit, self._problem
        weights, here = abs(step.multipliers[: step.values.size]), merit(point)
        own = problem.function.precision * (weights @ abs(step.jac)).dot(abs(trial.x - point.x))
        if merit(trial) - here < ABOVE_NOISE * own:
            return 0.0
        rise = max(map(merit, self._recent)) - here
        return max(min(rise, LARGEST_RISE * predicted), 0.0)

    def _resize(self, s: Array, was_cut: bool, reach: float) -> None:
        """Step 7. ``reach`` is how many times s the linear models hold for; zero after a poor s."""
        size = self._size(s)
        if was_cut:
            self._radius = ROOM * size
        elif self._radius == np.inf:
            self._radius = max(reach, GROWTH) * size
        elif reach:
            self._radius = max(self._radius, max(reach, GROWTH) * size)

    def _correct(self, point: Point, trial: Point, hessian: Hessian, goal: float) -> Point:
        """Step 4. Corrections must get shorter, as those of a converging Newton iteration do."""
        merit = partial(self._trial_merit, point)
        last = size = self._size(trial.x - point.x)
        for _ in range(MOST_CORRECTIONS):
            step = self._solve(point.through(trial), hessian)
            if step is None:
                break
            change = self._size(point.x + step.d - trial.x)
            if not LEAST_CORRECTION * size < change <= last:
                break
            corrected = self._problem.move(point, step.d)
            if corrected is None or merit(corrected) >= merit(trial):
                break
            trial, last = corrected, change
            if merit(trial) <= goal:
                break
        return trial

    def _trial_merit(self, point: Point, trial: Point) -> float:
        """The merit, which is above that of every recent iterate if the step goes far off."""
        if self._merit.leaves_constraints(point, trial):
            return self._merit.at_height(trial, max(map(self._merit, self._recent)))
        return self._merit(trial)

    def _shorten(self, point: Point, step: Step, t: float, hessian: Hessian) -> tuple[Step, float]:
        """Step 6: a step, and the part of it to try, that together are t times as long."""
        if 2 * step.curvature < abs(step.z):  # The rows gave the step its length, more than H did.
            self._radius = t * self._size(step.d)
            shorter = self._solve(point, hessian)
            # Under a very ill-conditioned H, rounding can carry the step out of the box.
            if shorter and self._size(shorter.d) < ROOM * self._radius:
                return shorter, 1.0
        return step, t

    def _solve(self, point: Point, hessian: Hessian) -> Step | None:
        box = self._radius * self._x_scale if self._radius < np.inf else None
        return self._subproblem.solve(point, hessian, box)

    def _size(self, d: Array) -> float:
        return scaled_size(d, self._x_scale)


def adaptive(
    problem: Problem, subproblem: Subproblem, model: Model, options: Options, point: Point
) -> Iterator[Iterate]:
    """Yield the iterates from a point."""
    if model.is_sparse:
        yield from interior_point(problem, subproblem, model, None, point)
        return
    search, length = _Search(problem, subproblem, point), 1.0
    while True:
        step = search.propose(point, model)
        yield Iterate(point, step, length)
        if step is None or (found := search.advance(point, step, model)) is None:
            return
        new, step, length = found
        problem.accept(new)
        model.update(point, step, new)
        point = new


ADAPTIVE = Method("adaptive", adaptive, Options, "equalities", ModulusBFGS, scaled=True)
