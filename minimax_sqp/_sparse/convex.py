"""Mehrotra's predictor-corrector method (1992), for a `Program` whose rows are linear.

Its iterates may violate any limit until the end. They need no line search, and the primal and the
dual steps have lengths of their own.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from .._tolerances import CLOSE, LONG_ROUNDING
from .._types import EPS, Array, Mask, Matrix
from .active_set import ActiveSides
from .newton import Direction, Newton, Progress
from .program import Curvature, PrimalDual, Program, Values

#: The iterations end after this many without progress.
MOST_STALLED_CONVEX = 15
#: Mehrotra's start shifts s and λ by this multiple of their most negative entries, or at least
#: by this.
FIRST_SHIFT, LEAST_SHIFT = 1.5, 1e-8
#: A quadratic program is moved onto its active set once its KKT error is this small.
QUADRATIC_TOLERANCE = 1e-10

#: Gives the values of the rows at any x.
Rows: TypeAlias = Callable[[Array], Values]


def convex_iterates(
    program: Program, rows: Rows, x: Array, first: PrimalDual | None = None
) -> Iterator[tuple[Newton, Direction, float]]:
    """Yield the equations at each iterate, its direction, and the length of the step to it.

    Without a ``first`` iterate, one is found from x.
    """
    iterate, length, progress = (
        first or _start(program, rows, x),
        1.0,
        Progress(MOST_STALLED_CONVEX),
    )
    while iterate is not None:
        newton = Newton(program, iterate)
        if progress.has_stalled(newton) or not newton.factorise_convex():
            return
        predictor, _, mu, _, for_descent = newton.predictor()
        mu = max(mu, for_descent)
        d = newton.centred(mu - iterate.s * iterate.lam - predictor.s * predictor.lam, mu)
        yield newton, d, length
        length, dual = newton.lengths(d, newton.fraction)
        if program.is_quadratic:  # Then ∇L falls only if the two are equal.
            length = dual = min(length, dual)
        iterate = _moved(program, rows, iterate, d, length, dual)


@np.errstate(all="ignore")
def solve_quadratic(
    hessian: Curvature,
    functions: tuple[Array, Mask, Matrix],
    constraints: tuple[Matrix, Array, Array],
    lengths: Array,
    top: float = 0.0,
    gamma: float = 0.0,
) -> tuple[Array, Array] | None:
    """Minimise z + ½ dᵀHd + ½ γz² subject to ±(f + J d) ≤ top + z and lower ≤ (A d, d) ≤ upper.

    ``functions`` holds f, the rows that take both signs, and J. ``constraints`` holds A and the
    limits, and ``lengths`` is a guess at |d|. Returns d and the multipliers, or None if the
    iterations find no feasible point.
    """
    (f, absolute, J), (A, lower, upper) = functions, constraints
    program = Program(absolute, (lower, upper), (J, A), lengths, top)
    program.make_quadratic(hessian, gamma)

    def rows(d: Array) -> Values:
        return Values(d, f + J @ d, A @ d)

    def answer(d: Array, lam: Array, y: Array) -> tuple[Array, Array]:
        multipliers, n = program.unscaled(lam, y), d.size
        if (fixed := program.units == 0).any():
            slope = J.T @ multipliers[: f.size] + A.T @ multipliers[f.size : -n]
            multipliers[-n:][fixed] = -(slope + hessian.times(d))[fixed]
        return d, multipliers

    best, least, floor = None, CLOSE, EPS * program.row_scales[0] * abs(top)
    for newton, _, _ in convex_iterates(program, rows, np.clip(0.0, program.lower, program.upper)):
        iterate, size = newton.iterate, newton.size + floor / QUADRATIC_TOLERANCE
        gap = iterate.gap / program.weight / size
        if (error := max(gap, newton.dual_error, newton.primal_error)) >= least:
            continue
        best, least = iterate, error
        if error <= QUADRATIC_TOLERANCE:
            active = ActiveSides(newton, size)
            d, z = active.project(iterate.at.x, iterate.z, iterate.g, iterate.c)
            g, c = program.sides(rows(d), z)
            rounding = LONG_ROUNDING * max(abs(program.scaled(d - iterate.at.x)).max(), 1.0)
            lam, y = active.multipliers()
            dropped, force = program.gradient(0.0, iterate.lam - lam, 0 * y)[0], iterate.lam.max()
            if (
                max(g.max(), abs(c).max(initial=0.0)) <= rounding + floor
                and abs(dropped[:-1]).max() <= QUADRATIC_TOLERANCE**0.75 * force
            ):
                return answer(d, lam, y)
            if error <= LONG_ROUNDING:
                break
    return None if best is None else answer(best.at.x, best.lam, best.y)


def _moved(
    program: Program, rows: Rows, old: PrimalDual, d: Direction, primal: float, dual: float
) -> PrimalDual | None:
    if not np.isfinite(d.x.sum() + d.lam.sum()):
        return None
    at, z = rows(old.at.x + primal * program.units * d.x), old.z + primal * d.z
    multipliers = old.lam + dual * d.lam, old.y + dual * d.y
    return PrimalDual(at, z, old.s + primal * d.s, *multipliers, *program.sides(at, z))


def _start(program: Program, rows: Rows, x: Array) -> PrimalDual | None:
    """The least-squares solution of all the sides, with s and λ shifted until well positive."""
    at, ones = rows(x), np.ones(program.rows.size)
    y = np.zeros(program.equalities.size)
    first = PrimalDual(at, 0.0, ones, ones, y, *program.sides(at, 0.0))
    newton = Newton(program, first)
    if not newton.factorise_convex():
        return None
    if (fit := _moved(program, rows, first, newton.direction(-ones), 1.0, 1.0)) is None:
        return None
    s, lam = (each + max(-FIRST_SHIFT * each.min(), LEAST_SHIFT) for each in (fit.s, fit.lam))
    half = s @ lam / 2
    return replace(fit, s=s + half / lam.sum(), lam=lam + half / s.sum())
