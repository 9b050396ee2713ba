"""The KKT residual, which is the same for every method and free of units.

Take multipliers λ, their complementarity gap, and the gradient r of the Lagrangian. If the problem
is convex nearby, F(x) − F(x*) ≤ gap + rᵀ(x − x*). A Hessian model's estimate of the last term is
dᵀHd, but a model that is too large makes that small anywhere. So r must also pass two tests in
which the model has no part::

    ρ = max( Σ |rᵢ| Lᵢ / scale,  max |rᵢ| / Gᵢ )
    optimality = max( (gap + dᵀHd − noise) / scale,  ρ^(4/3) )

Lᵢ = max(|xᵢ|, x_scaleᵢ) stands for the distance to the minimum. It is an estimate, so rᵢ must also
have fallen from Gᵢ, the largest that the weighted gradients in that variable have been. Among
thousands of variables, a few always lag. So there a near bound downhill takes the place of both.

The scale is |F|, or the amount by which F varies if that is less, so that an offset does not loosen
the test. An optimum of zero has no scale. There the first term of ρ is dropped, once F itself has
vanished into its noise.

Nothing in this file changes its arguments, or calls the user's code.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from .._derivatives.noise import value_sizes
from .._kernels.residual import BOUND, ERROR, MAGNITUDE, ON_BOUND, TABLE_ROWS, kkt_sums
from .._matrices import add_rows, entries
from .._problem import Point, Problem, Step
from .._problem.point import NO_VALUES
from .._tolerances import (
    ABOVE_NOISE,
    CLOSE,
    DWARFS,
    EXPONENT,
    FAR,
    MOST_DENSE,
    ROUNDING,
    WITHIN_NOISE,
)
from .._types import EPS, TINY, Array
from .history import History

#: A value's rounding error is half a unit of its own type, and this much more from the sums in it.
ARITHMETIC = 0.5 * EPS
#: F is zero below this part of `History.zero_unit`, if the step is short. As suits a parabola, it
#: is the square of the gradient's accuracy: that of an exact one, and that of central differences.
VANISHED = EPS**2, EPS ** (4 / 3)
#: The truncation error of a forward difference can be this many times its rounding error.
TRUNCATION = 100.0


@dataclass(slots=True, eq=False)
class Residual:
    """How far a point is from the KKT conditions, by the multipliers of its step.

    Attributes
    ----------
    step : Step or None
        None if there are no finite multipliers. Nothing below is then known.
    optimality, least : float
        The residual, with the error of any differences taken against the point, and in its favour.
    gap, noise, scale : float
        As in the formula, in the units of the objective.
    table : ndarray
        The rows of `kkt_sums`.
    at_noise, zero : bool
        Whether the test would fail without its allowance for noise, and whether F counts as zero.
    kink : bool
        Whether the step's rows are gradients that were sampled around a kink.
    too_coarse : bool
        Whether the error of differences is felt in the decrease that the step predicts.
    """

    point: Point
    step: Step | None
    tol: float
    optimality: float = np.inf
    least: float = np.inf
    gap: float = np.inf
    noise: float = 0.0
    scale: float = 0.0
    table: Array = field(default_factory=NO_VALUES.copy)
    at_noise: bool = False
    zero: bool = False
    too_coarse: bool = False
    kink: bool = False

    @property
    def stationary(self) -> bool:
        """Whether a method can do no more with these derivatives."""
        return self.least <= self.tol and self.point.feasible

    @property
    def passes(self) -> bool:
        """Whether the KKT conditions hold."""
        return self.stationary and self.optimality <= self.tol

    @property
    def negligible(self) -> float:
        """The largest decrease that is not worth taking. From zero, that is any that stays zero."""
        noise = self.noise + self.zero * abs(self.point.fun)
        return max(self.tol * self.scale, WITHIN_NOISE * noise)


def kkt_residual(
    problem: Problem, point: Point, step: Step | None, history: History, tol: float
) -> Residual:
    """The residual at a differentiated point, in the problem's present scales."""
    if step is None:
        return Residual(point, None, tol)
    table, doubt, too_coarse = np.zeros((TABLE_ROWS, problem.n)), 0.0, False
    add_rows(step.multipliers, step.jac, table)
    if point.cons.size:
        add_rows(step.cons_multipliers, point.cons_jac, table)
    if problem.inexact:
        table[ERROR] = error = _gradient_error(problem, point, step)
        too_coarse = TRUNCATION * float(error @ np.abs(step.d)) > abs(step.z)
        differences = problem.function.differences
        if differences and not differences.central:  # Where values vanish, so does that error.
            too_coarse |= bool(np.all(np.abs(step.d) <= ABOVE_NOISE * differences.steps))
    if point.is_sparse:  # A multiplier that should vanish has the rounding of all the others.
        lengths = problem.lengths(point.x)
        spread = ROUNDING * float(table[MAGNITUDE] @ lengths) / problem.n
        table[ERROR] += np.divide(spread, lengths, out=np.zeros(problem.n), where=lengths > 0)
    reach = FAR if problem.n > MOST_DENSE else 0.0
    near = 1 / EPS if step.barrier else ON_BOUND  # A barrier's bounds act from any distance.
    gap, slope, ratio, terms, variation, stride = kkt_sums(
        point.fun, step.values, step.absolute, point.cons, point.x, problem.lower, problem.upper,
        step.multipliers, step.d, problem.scales.x_scale, history.steepest, reach, near, table,
    )  # fmt: skip
    if problem.inexact:  # A bound that pushes harder than the error leaves no doubt.
        error = np.maximum(table[ERROR] - np.abs(table[BOUND]), 0.0)
        doubt = 2 * float(error @ problem.lengths(point.x))
    if not gap + slope + variation + doubt + step.curvature < np.inf:
        return Residual(point, None, tol)

    size, decrease = abs(point.fun), gap + step.curvature
    # Without a measurement, only the least that rounding can cause is forgiven.
    noise = forgiven = _unit(problem) * (size + terms)
    if problem.measured:
        noise = max(noise, _measured_noise(problem, point, step))
        forgiven = WITHIN_NOISE * noise
    if noise > tol * size and (sound := _without_false_multipliers(problem, point, step)):
        return kkt_residual(problem, point, sound, history, tol)
    spread = max(abs(history.first_fun - point.fun), variation, decrease)
    scale = max(min(size, spread), TINY)
    # The more of F is offset, the less is known of the value that the user cares about.
    fine = max(scale * spread / size, TINY) if size > spread else scale

    left = size + decrease
    zero = left <= WITHIN_NOISE * noise or (
        stride <= CLOSE and left <= VANISHED[problem.inexact] * history.zero_unit(point.fun)
    )
    least = optimality = ratio**EXPONENT
    if not zero:
        slope, doubt = max(slope - forgiven, 0.0), max(slope + doubt - forgiven, 0.0)
        least = max(least, (decrease - forgiven) / fine, min(slope / scale, 1.0) ** EXPONENT)
        optimality = max(least, min(doubt / scale, 1.0) ** EXPONENT)
    may_be_root = point.is_sparse or size <= CLOSE * history.first_fun
    if may_be_root and (floor := _root_noise(problem, point, step, history)):
        zero, least, optimality, noise = True, 0.0, 0.0, max(noise, floor)
    at_noise = zero or decrease > tol * fine or noise > tol * scale
    return Residual(
        point, step, tol, optimality, least, gap, noise, scale, table, at_noise, zero, too_coarse
    )


def local_lengths(problem: Problem, residual: Residual, change: float) -> Array:
    """The lengths, or the distances over which the working rows make this change if less."""
    lengths, slopes = problem.lengths(residual.point.x), residual.table[MAGNITUDE]
    np.divide(change, slopes, out=lengths, where=slopes * lengths > change)
    return lengths


def noise_at(problem: Problem, residual: Residual, other: Point) -> float:
    """The noise in F at another point, by the gradients of this residual."""
    step, terms = residual.step, residual.table[MAGNITUDE] @ np.abs(other.x)
    assert step is not None
    noise = _unit(problem) * (abs(other.fun) + terms)
    if problem.measured:
        here = abs(residual.point.fun) + residual.table[MAGNITUDE] @ np.abs(residual.point.x)
        part = min(1.0, (abs(other.fun) + terms) / (here or 1.0))
        noise = max(noise, part * _measured_noise(problem, residual.point, step))
    return float(noise)


def _unit(problem: Problem) -> float:
    """The rounding error of a value, as a part of its terms."""
    return problem.function.precision / 2 + ARITHMETIC


def _gradient_error(problem: Problem, point: Point, step: Step) -> Array:
    """The error that differences leave in each component of the Lagrangian's gradient."""
    error = np.zeros(point.x.size)
    count = step.values.size
    rows = slice(None) if step.rows is None else step.rows
    blocks = [(problem.function, rows, step.values, step.jac, step.multipliers[:count])]
    blocks += [
        (function, slice(None), point.cons[at], point.cons_jac[at], step.cons_multipliers[at])
        for at, function in problem.constraints.functions
    ]
    for function, index, values, jac, multipliers in blocks:
        if function.differences is not None:
            noise = function.precision * value_sizes(values, jac, point.x) / 2
            if function.noise.deviation is not None:
                noise = np.maximum(noise, function.noise.deviation[index])
            error += (
                function.pattern.sum_by_variable(index, np.abs(multipliers) * noise)
                / function.differences.steps
            )
    return error


def _root_noise(problem: Problem, point: Point, step: Step, history: History) -> float:
    """The rounding of the absolute values, if each is lost in its own; otherwise zero.

    No absolute value is below zero, so such a point needs no multipliers. At the root of a square
    system they all but vanish, and with them the terms that the noise is taken from. At a root
    x = 0 rounding vanishes too, so |x| counts as at least a small part of its travel, up to 1.
    """
    if not step.absolute.any():
        return 0.0
    sizes = np.maximum(abs(point.x), CLOSE * np.minimum(abs(point.x - history.first_x), 1.0))
    unit, top = WITHIN_NOISE * _unit(problem), abs(entries(step.jac)).max(initial=0.0)
    if point.fun > unit * top * sizes.sum():
        return 0.0
    floors = unit * abs(step.jac).dot(sizes)
    lost = np.abs(step.values) <= floors
    largest = float(floors[step.absolute].max())
    return largest if point.fun <= largest and lost[step.absolute].all() else 0.0


def _without_false_multipliers(problem: Problem, point: Point, step: Step) -> Step | None:
    """The step with no multipliers on the constraints, if those are far worse than none.

    Under a model that is much too large, removing a violation of one rounding error takes huge
    multipliers. They balance nothing, and would pass for a huge noise. So would those of a barrier
    on dependent rows, which cancel and can grow without limit.
    """
    if not (point.cons.size and point.feasible):
        return None
    count, size = step.values.size, problem.lengths(point.x)
    own = np.abs(step.multipliers[:count]) @ abs(step.jac) @ size
    pull = step.cons_multipliers @ point.cons_jac + step.multipliers[-size.size :]
    rounding = EPS * np.abs(step.cons_multipliers) @ abs(point.cons_jac) @ size
    if not (np.abs(pull) @ size > DWARFS * own or rounding > ABOVE_NOISE * CLOSE * own):
        return None
    multipliers = step.multipliers.copy()
    multipliers[count:] = 0.0
    return replace(step, multipliers=multipliers, curvature=0.0)


def _measured_noise(problem: Problem, point: Point, step: Step) -> float:
    """The measured noise in F, from the noisiest row near the top and from the constraints."""
    deviation = problem.function.noise.deviation
    noise = float(np.abs(step.cons_multipliers) @ problem.constraints.noise())
    if deviation is not None:
        noise += float(
            deviation[problem.heights(point) + ABOVE_NOISE * deviation >= point.fun].max()
        )
    return noise
