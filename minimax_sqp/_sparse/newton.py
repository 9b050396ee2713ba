"""Newton's method on the perturbed KKT conditions of a `Program`.

With A the gradients of the sides and B those of the equalities, a direction solves::

    H dx + Aᵀdλ + Bᵀdy = −∇ₓL       A dx − e dz + ds = −(g + s)       λ ds + s dλ = r
               −eᵀdλ   = −∇_z L               B dx   = −c

where r = μ − sλ aims at the central path. Eliminating ds gives dλ = t + D (A dx − e dz), with
D = λ / s and t = (r + λ (g + s)) / s. The two sides ± of a row then merge into one row of the KKT
system, with the weight w = D₊ + D₋, the multiplier u = dλ₊ − dλ₋, and the entry (D₋ − D₊) / w for
dz. They part again as

    dλ± = ±(D± / w) u + (D₋t₊ + D₊t₋ − 2 D₊D₋ e dz) / w.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.sides import spread_to_sides, to_boundary
from .._tolerances import CLOSE, LONG_ROUNDING, ROUNDING
from .._types import TINY, Array
from .program import PrimalDual, Program

#: The Newton equations are solved to this part of the KKT error.
FORCING = 1e-3
#: A step goes this part of the way to the boundary at first, and this part at the end.
FIRST_FRACTION, LAST_FRACTION = 0.99, 0.9999
#: Gondzio's correctors are tried on a step shorter than this, and at most this often.
CORRECTED_BELOW, MOST_CENTRINGS = 0.7, 2
#: Each aims this much further, and brings every product sλ within this factor of μ.
AMBITION, CENTRED = 0.3, 10.0
#: An error has fallen if it is below this part of its lowest value, and z if it has fallen by this
#: part of what it can still gain.
FALLEN, LEAST_GAIN = 0.99, 1e-3
#: The part that a `Prediction` asks of the gap. To allow for descent, μ may grow by this factor.
LEAST_GAP, MOST_GROWTH = 0.1, 10.0


def centrality_correction(products: Array, mu: float) -> Array:
    """Gondzio's change in each product sλ: into [μ / β, βμ], but down by at most βμ.

    β is `CENTRED`.
    """
    wanted = np.clip(products, mu / CENTRED, mu * CENTRED)
    return np.maximum(wanted - products, -mu * CENTRED)


class Direction(NamedTuple):
    """A change in an iterate. ``x`` is in the scaled variables."""

    x: Array
    z: float
    s: Array
    lam: Array
    y: Array


class Prediction(NamedTuple):
    """The direction for μ = 0, its length, and the μ that Mehrotra (1992) takes from it.

    The gap must stay above a part of what the objective may yet change by, or else the iterates jam
    against the boundary. That gives two lower limits on μ: ``for_violations``, from
    ω max(F − z, 0) + λᵀ|g + s| + |y|ᵀ|c|, and ``for_descent``, from |∇Lᵀdx|.
    """

    direction: Direction
    length: float
    mu: float
    for_violations: float
    for_descent: float


class Newton:
    """The Newton equations at one iterate, for the program's present derivatives.

    They use the program's one KKT system, so they serve only until the next are made.

    Attributes
    ----------
    gradient : ndarray
        ∇L, in x and then z.
    sizes : ndarray
        max(|x|, 1), and the same for z.
    size : float
        That of the objective, divided by ω.
    dual_error, primal_error : float
        The largest entry of ∇L as a part of the largest multiplier, and that of g + s and c.
    error : float
        The largest of those two and the relative gap.
    fraction : float
        How much of the way to the boundary a step may go.
    """

    def __init__(self, program: Program, iterate: PrimalDual, curved: bool = True) -> None:
        self.program, self.iterate = program, iterate
        count, (up, down), weight = program.function_sides, program.pairs, program.weight
        self.D = D = iterate.lam / iterate.s
        self._w = np.maximum(program.by_row(program.signs, program.signs * D), TINY**0.5)
        shares = D / self._w[program.rows]
        self._signed_shares, self._pair_shares = program.signs * shares, (shares[up], shares[down])
        self._coupling = 2 * shares[up] * D[down] * (up < count)
        self._z_column = -program.by_row(program.signs, shares)[: program.m]
        self.system = program.system(self._w, self._z_column, curved)

        x = program.scaled(iterate.at.x)
        self.sizes = np.maximum(abs(np.append(x, iterate.z)), 1.0)
        self.gradient, self._force = program.gradient(iterate.z, iterate.lam, iterate.y)
        self.size = abs(iterate.z)
        if program.is_quadratic:
            slope = program.slope(iterate.at.x)
            self.gradient[:-1] += slope
            self.size += abs(float(x @ slope)) / weight
        self.size = max(self.size, iterate.gap / weight, TINY)
        dual = abs(self.gradient)
        self.dual_error = max(dual[:-1].max() / self._force, dual[-1] / weight)
        self.primal_error = max(abs(iterate.residual).max(), abs(iterate.c).max(initial=0.0))
        self.error = max(iterate.gap / weight / self.size, self.dual_error, self.primal_error)
        self.mean_error = dual[:-1].mean() + (iterate.infeasibility + iterate.gap) / D.size
        self.fraction = min(max(FIRST_FRACTION, 1 - self.error), LAST_FRACTION)

    def factorise(self, shift: float = 0.0) -> bool:
        """Factorise with H + shift / max(|x|, 1)²; return whether the inertia is a minimum's."""
        self._diagonal = h = shift / self.sizes**2
        h[:-1] += self.program.units == 0
        h[-1] = 2 * self._coupling.sum() + self.program.gamma
        return self.system.factorise(h, min(self.size, 1.0) / self.sizes**2)

    def factorise_convex(self, shift: float = 0.0) -> bool:
        """The same, where a wrong inertia can only be rounding."""
        while not self.factorise(shift):
            if not self.system.regularise():
                return False
        return True

    def direction(
        self, r: Array, residuals: tuple[Array, Array] | None = None, refine: bool = True
    ) -> Direction:
        """The direction for this r, and for other ``residuals`` than g + s and c if given."""
        iterate = self.iterate
        residual, c = residuals or (iterate.residual, iterate.c)
        t = (r + iterate.lam * residual) / iterate.s
        return self.solve(self.gradient, t, residual, c, refine)

    def predictor(self) -> Prediction:
        """The direction for μ = 0, and what it shows."""
        iterate, program = self.iterate, self.program
        s, lam, gap = iterate.s, iterate.lam, iterate.gap
        d = self.direction(-s * lam, refine=False)
        primal, dual = self.lengths(d)
        reached = max(float((s + primal * d.s) @ (lam + dual * d.lam)), 0.0)
        above = program.weight * max(iterate.g[: program.function_sides].max(), 0.0)
        violations = float(above + lam @ abs(iterate.residual) + abs(iterate.y) @ abs(iterate.c))
        descent = abs(float(self.gradient[:-1] @ d.x))
        return Prediction(
            d,
            min(primal, dual),
            gap * min(reached / gap, 1.0) ** 3 / s.size,
            min(LEAST_GAP * violations, gap) / s.size,
            min(LEAST_GAP * descent, MOST_GROWTH * gap) / s.size,
        )

    def centred(self, r: Array, mu: float) -> Direction:
        """The direction for r, lengthened by the centrality correctors of Gondzio (1996)."""
        s, lam, d = self.iterate.s, self.iterate.lam, self.direction(r)
        for _ in range(MOST_CENTRINGS):
            if min(lengths := self.lengths(d)) > CORRECTED_BELOW:
                break
            primal, dual = (min(length + AMBITION, 1.0) for length in lengths)
            products = (s + primal * d.s) * (lam + dual * d.lam)
            r = r + centrality_correction(products, mu)
            if not sum(self.lengths(corrected := self.direction(r))) > sum(lengths):
                break
            d = corrected
        return d

    def lengths(self, d: Direction, fraction: float = 1.0) -> tuple[float, float]:
        """The primal and the dual step length, up to 1, that go this part of the way to zero."""
        s, lam = self.iterate.s, self.iterate.lam
        return to_boundary(s, d.s, fraction), to_boundary(lam, d.lam, fraction)

    def stride(self, d: Direction) -> float:
        """max |dx| / max(|x|, 1)."""
        return float(abs(d.x / self.sizes[:-1]).max())

    def curvature(self, d: Direction) -> float:
        """dxᵀH dx, with the shift."""
        return float(d.x @ (self.program.hessian_times(d.x) + self._diagonal[:-1] * d.x))

    def solve(
        self, gradient: Array, t: Array, residual: Array, c: Array, refine: bool = True
    ) -> Direction:
        """The solution of the equations, with these in the place of ∇L, t, g + s and c."""
        program, (up, down), (of_up, of_down) = self.program, self.program.pairs, self._pair_shares
        goal = -program.by_row(program.signs, t) / self._w
        goal[program.equalities] = -c
        common, b = of_down * t[up] + of_up * t[down], -gradient
        b[-1] += 2 * common[: program.function_sides - program.m].sum()
        accuracy = max(FORCING * min(self.error, FORCING), 10 * ROUNDING)
        tolerances = (accuracy * self._force, accuracy) if refine else None
        v, u, change = self.system.solve(b, goal, tolerances)
        z, lam, s = float(v[-1]), np.zeros(t.size), -residual
        spread_to_sides(program.rows, self._signed_shares, u, lam)
        common -= self._coupling * z
        lam[up] += common
        lam[down] += common
        change[: program.m] -= self._z_column * z
        spread_to_sides(program.rows, program.signs, -change, s)
        s[: program.function_sides] += z
        return Direction(v[:-1], z, s, lam, u[program.equalities])


class Progress:
    """Notices when iterations lower neither the infeasibility, nor the KKT error, nor z."""

    def __init__(self, patience: int) -> None:
        self._patience, self._waited, self._lows = patience, 0, np.full(3, np.inf)
        self._highest = -np.inf

    def has_stalled(self, newton: Newton) -> bool:
        """Take in an iteration; return whether it is the last of ``patience`` such in a row."""
        iterate, (infeasibility, error, z) = newton.iterate, self._lows
        self._highest = max(self._highest, iterate.z)
        # By weak duality, ω(z − z*) ≤ sᵀλ + ‖∇L‖ ‖x − x*‖. The fall of z so far, up to |z|, stands
        # in for that distance. On an unbounded problem ∇L stays large, so a crawl is no progress.
        reach = min(newton.size, self._highest - iterate.z)
        possible = iterate.gap / newton.program.weight + min(newton.dual_error, 1.0) * reach
        decrease = max(LEAST_GAIN * possible, ROUNDING * newton.size)
        self._waited += 1
        if (
            LONG_ROUNDING < iterate.infeasibility < FALLEN * infeasibility
            or newton.mean_error < FALLEN * error
            or (iterate.z < z - decrease and iterate.infeasibility <= 2 * infeasibility + CLOSE)
        ):
            now = iterate.infeasibility, newton.mean_error, iterate.z
            self._lows, self._waited = np.minimum(self._lows, now), 0
        return self._waited >= self._patience
