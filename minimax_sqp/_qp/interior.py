"""The interior-point method of Mehrotra (1992), with the correctors of Gondzio (1996).

Its work hardly depends on degeneracy, or on how many rows must change. It is there to name the
working set, from which the active-set methods finish. A side is taken to be active if the last
predictor shrinks its slack by a larger part than its multiplier, a test that is free of units.
"""

from typing import NamedTuple

import numpy as np

from .._clock import check_time
from .._kernels.active_set import FAILED, SOLVED
from .._sparse.newton import AMBITION, centrality_correction
from .._tolerances import CLOSE, ROUNDING
from .._types import EPS, Array
from .backend import ROUGH
from .newton import Direction, Equations, NormalEquations, RangeEquations, Sides, Solver
from .program import Program, Solution

#: The most iterations, and the most correctors in each beyond Mehrotra's.
MOST_ITERATIONS, MOST_CORRECTORS = 60, 2
#: The iterations end once the gap is this part of the decrease, and the residuals of their start.
LAST_GAP = 1e-10
#: They also end after this many steps in a row that go less than this part of the way.
MOST_SHORT_STEPS, SHORT_STEP = 3, 1e-2
#: The last gap must also be this part of dᵀHd, which alone picks the step on a degenerate face.
RESOLVED = 1e-7
#: A rough solve ends at this relative gap, if it is H that limits the step.
ROUGH_GAP = 0.1
#: A step goes this part of the way to the boundary. Correctors are tried on one below `LONG_STEP`.
TO_BOUNDARY, LONG_STEP = 0.99, 0.9
#: An equality has this many times the weight of the heaviest function.
EQUALITY_WEIGHT = 1e6


class _Iterate(NamedTuple):
    """d, z, the slacks of the inequalities, and the multipliers of all the sides."""

    d: Array
    z: float
    slacks: Array
    multipliers: Array


class _Move(NamedTuple):
    """A change in an iterate, and the multiple of it that reaches the boundary."""

    direction: Direction
    slacks: Array
    reach: float


def solve_interior(program: Program, rough: bool = False) -> Solution:
    """An approximate solution with multipliers on the sides that look active.

    A caller that allows a `ROUGH` one has only guessed H, and wants a step to learn it from.
    """
    sides = Sides(program)
    many = int(np.count_nonzero(~sides.is_bound)) > program.lower.size
    equations = (NormalEquations if many else RangeEquations)(program, sides)
    units, (d, z, slacks, multipliers) = _start(program, sides, equations, many)
    k = sides.inequalities
    active, left, short_steps = np.ones(sides.b.size, bool), 1.0, 0
    for _ in range(MOST_ITERATIONS):
        check_time()
        Hd, gap = program.hessian.dot(d), slacks @ multipliers[:k]
        curvature = d @ Hd
        least = min(LAST_GAP * (abs(z) + curvature), RESOLVED * curvature)
        least += ROUNDING * (abs(z) + program.rows.terms[0])
        if short_steps == MOST_SHORT_STEPS or not gap > least * (1.0 if left < LAST_GAP else EPS):
            break
        if rough and left < LAST_GAP and gap < -ROUGH_GAP * z < 2 * ROUGH_GAP * curvature:
            heaviest = np.argsort(-multipliers * sides.e)[: d.size // 2]
            active = ~sides.is_bound & (sides.e == 0)
            active[heaviest] = True
            return _solution(program, sides, d, multipliers * active, ROUGH)
        theta = np.empty(sides.b.size)
        theta[:k] = multipliers[:k] / slacks
        theta[k:] = EQUALITY_WEIGHT * (theta[:k] * sides.e[:k]).max() / units[k:] ** 2
        r_d, r_z = Hd + sides.transposed(multipliers), 1 + program.gamma * z - sides.e @ multipliers
        residuals = r_d, r_z, sides.b + sides.times(d, z)
        predictor, move = _moves(equations.factorise(theta), residuals, slacks, multipliers[:k])
        if not np.isfinite(move.direction.multipliers).all():
            break
        active[:k] = (
            predictor.slacks / slacks < predictor.direction.multipliers[:k] / multipliers[:k]
        )
        t = min(1.0, TO_BOUNDARY * move.reach)
        d, z, slacks = d + t * move.direction.d, z + t * move.direction.z, slacks + t * move.slacks
        multipliers = multipliers + t * move.direction.multipliers
        left, short_steps = left * (1 - t), (short_steps + 1) * (t < SHORT_STEP)
    if short_steps < MOST_SHORT_STEPS:
        active[:k] &= slacks * sides.e[:k] <= CLOSE * (abs(z) + program.rows.terms[0])
    return _solution(program, sides, d, multipliers * active, SOLVED)


def _solution(
    program: Program, sides: Sides, d: Array, multipliers: Array, status: int
) -> Solution:
    """The step within its bounds, the z that it attains, and multipliers of the right total."""
    d = np.clip(d, program.lower, program.upper)
    z = float((sides.b + sides.times(d, 0.0))[sides.e > 0].max())
    total = sides.e @ multipliers
    if not (0 < total < np.inf and np.isfinite(z)):
        return Solution(FAILED, d, z, sides.by_row(np.zeros(sides.b.size)))
    multipliers *= (1 + program.gamma * z) / total
    return Solution(status, d, z, sides.by_row(sides.signs * multipliers))


def _moves(
    solve: Solver, residuals: tuple[Array, float, Array], slacks: Array, multipliers: Array
) -> tuple[_Move, _Move]:
    """The predictor, and the corrected move. The last residual is b + G d − e z."""
    k, (r_d, r_z, values) = slacks.size, residuals

    def towards(products: Array) -> _Move:
        r = values.copy()
        r[:k] += products / multipliers
        direction = solve(r_d, r_z, r)
        change = -(values + direction.change)[:k] - slacks
        fastest = -min((change / slacks).min(), (direction.multipliers[:k] / multipliers).min())
        return _Move(direction, change, 1 / max(fastest, EPS))

    def products_at(move: _Move, t: float) -> Array:
        t = min(t, 1.0)
        return (slacks + t * move.slacks) * (multipliers + t * move.direction.multipliers[:k])

    predictor, mean = towards(np.zeros(k)), slacks @ multipliers / k
    centre = mean * (products_at(predictor, predictor.reach).mean() / mean) ** 3
    target = centre - predictor.slacks * predictor.direction.multipliers[:k]
    move = towards(target)
    for _ in range(MOST_CORRECTORS):
        if move.reach > LONG_STEP:
            break
        products = products_at(move, move.reach + AMBITION)
        target = target + centrality_correction(products, centre)
        if not (corrected := towards(target)).reach > move.reach:
            break
        move = corrected
    return predictor, move


def _start(
    program: Program, sides: Sides, equations: Equations, many: bool
) -> tuple[Array, _Iterate]:
    """Each side's unit against that of the functions, and a well centred first iterate.

    The units come from the rows' norms in a diagonal metric: that of H, raised where a typical
    step would cross the bounds. d is a least-squares fit to the sides that are near.
    """
    A, m, k = program.rows.A, program.rows.m, sides.inequalities
    widths = np.where(program.upper > program.lower, program.upper - program.lower, np.inf)
    slopes = np.sqrt(np.einsum("ij,ij->j", A[:m], A[:m]) / m)
    metric = np.maximum(program.hessian.diagonal(), slopes / widths)
    metric = np.maximum(metric, np.mean(slopes * slopes / metric) / widths / widths)
    squares = np.r_[np.einsum("ij,ij,j->i", A, A, 1 / metric), 1 / metric]
    decrease = squares[:m].mean() or 1.0
    units = np.sqrt(np.where(squares > 0, squares / decrease, 1.0))
    units[:m] = 1.0
    units, is_function = units[sides.rows], sides.e > 0
    if many:  # Then the rows stop the step, as a rule, before the metric does.
        decrease = min(decrease, abs(sides.b[is_function]).max() or decrease)

    theta = 1 / (sides.e.sum() * decrease * units**2)
    variables = sides.rows[sides.is_bound] - len(A)
    theta[sides.is_bound] = metric[variables] / (sides.e.sum() if many else 1.0)
    theta[k:] *= EQUALITY_WEIGHT
    near = np.maximum(sides.b, -units * decrease)
    near[k:] = sides.b[k:]
    d = equations.factorise(theta)(np.zeros(metric.size), 0.0, near).d

    values = sides.b + sides.times(d, 0.0)
    top = values[is_function].max()
    spread = max(top - values[is_function].mean(), 0.0 if many else decrease) or decrease
    least = units * spread
    least[sides.is_bound] = np.minimum(least[sides.is_bound], widths[variables] / 2)
    slacks = np.maximum(abs(sides.e * (top + spread) - values), least)[:k]
    multipliers = np.zeros(sides.b.size)
    multipliers[:k] = 1 / slacks / (sides.e[:k] @ (1 / slacks))
    return units, _Iterate(d, top + spread, slacks, multipliers)
