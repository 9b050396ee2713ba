"""Between an interior iterate and a point that lies exactly on its active sides."""

import numpy as np

from .._tolerances import CLOSE, LONG_ROUNDING
from .._types import Array
from .newton import Newton
from .program import PrimalDual, Program, Values

#: A function is moved onto the maximum if it is below it by less than this part of its size.
TIE = 1e-8
#: The solves in a projection. Each one is a step of the method of multipliers.
PROJECTIONS = 3
#: In least squares, an active side has this weight D, and any other the reciprocal of its square.
ACTIVE_WEIGHT = 1e6
#: Least squares is repeated up to this often, without the sides whose multipliers were negative.
MOST_FITS = 5


class ActiveSides:
    """The sides that are active at the limit of the iterates, judged from one near it.

    Differences between functions count as parts of ``size``.
    """

    def __init__(self, newton: Newton, size: float) -> None:
        self._newton, self._program = newton, newton.program
        s, lam, count = newton.iterate.s, newton.iterate.lam, newton.program.function_sides
        self._distances = np.where(s < lam, s, np.inf)
        self._distances[:count] = (s[:count] - s[:count].min()) / size
        # A function that ties less closely stays where it is, but may keep its multiplier.
        self._is_active = self._distances < np.where(np.arange(s.size) < count, TIE, CLOSE)

    def project(self, x: Array, z: float, g: Array, c: Array) -> tuple[Array, float]:
        """The nearest x and z, in the norm of the KKT matrix, where c and the active g are zero."""
        newton, program, active = self._newton, self._program, self._is_active
        for _ in range(PROJECTIONS):
            d = newton.solve(np.zeros(program.n + 1), newton.D * g * active, g, c)
            x, z, g, c = x + program.units * d.x, z + d.z, -d.s, 0 * c
        x = np.clip(x, program.lower, program.upper)
        sides = program.bound_sides + np.flatnonzero(active[program.bound_sides :])
        held = program.bounded[program.rows[sides] - program.m - program.constraints]
        x[held] = np.where(program.signs[sides] > 0, program.upper[held], program.lower[held])
        return x, z

    def multipliers(self, tie: float = CLOSE) -> tuple[Array, Array]:
        """λ and y, with zeros for the sides that are further than this from their limits."""
        return self._newton.iterate.lam * (self._distances < tie), self._newton.iterate.y


def beside_answer(program: Program, at: Values, lam: Array, y: Array) -> PrimalDual:
    """An iterate at a point with these stationary multipliers, whose gap is already small."""
    z, g, c = program.sides_at_maximum(at)
    mu = TIE * max(abs(z), TIE) * program.weight / g.size
    s = np.maximum(-g, mu / np.maximum(lam, mu**0.5))
    return PrimalDual(at, z, s, np.maximum(lam, mu / s), y, g, c)


def stationary_multipliers(program: Program, at: Values) -> tuple[Array, Array] | None:
    """λ ≥ 0 and y with ∇L ≈ 0 and λ = 0 off the limits, if least squares finds any at a point.

    There are none unless the point is all but feasible.
    """
    (z, g, c), count = program.sides_at_maximum(at), program.function_sides
    if max(g.max(), abs(c).max(initial=0.0)) > TIE:
        return None
    active = np.r_[g[:count] >= -CLOSE * abs(z), g[count:] >= -TIE]
    lam, y = active * program.weight / np.count_nonzero(active[:count]), np.zeros(c.size)
    for _ in range(MOST_FITS):
        D = np.where(lam > 0, ACTIVE_WEIGHT, ACTIVE_WEIGHT**-2)
        newton = Newton(program, PrimalDual(at, z, 1 / D, np.ones(D.size), y, g, c), curved=False)
        if not (lam[:count].any() and newton.factorise_convex(1.0)):
            return None
        for _ in range(PROJECTIONS):
            d = newton.solve(program.gradient(z, lam, y)[0], 0 * g, 0 * g, 0 * c, refine=False)
            lam, y = (lam + d.lam) * (D > 1), y + d.y
        gradient, force = program.gradient(z, lam, y)
        if not abs(gradient) @ newton.sizes <= CLOSE**0.5 * program.weight * abs(z):
            return None
        is_done, lam = lam.min() >= -LONG_ROUNDING * force, lam * (lam > LONG_ROUNDING * force)
        if is_done:
            break
    return (lam, y) if lam[:count].any() else None
