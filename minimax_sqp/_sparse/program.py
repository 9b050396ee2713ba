"""A minimax problem as the interior-point iteration sees it: in epigraph form, and in units of 1.

The *rows* are the functions, the constraints, and the variables that have a bound. An inequality
has one or two *sides* gₖ = ±(its value) − limitₖ − eₖz ≤ 0, where eₖ is 1 for a function and
otherwise 0. The equalities are c = 0. The objective is ωz, where ω is the number of functions, so
that the multipliers are of order 1 if all are active.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._kernels.sides import add_by_row, spread_to_sides
from .._types import TINY, Array, Mask, Matrix
from .kkt import KKTSystem
from .pattern import Pattern

#: The passes that balance the rows and the columns of the Jacobian.
BALANCING_PASSES = 4


class Curvature(NamedTuple):
    """The symmetric matrix ``sparse`` + Σ signᵢ rowᵢ rowᵢᵀ, with a few dense rows or none."""

    sparse: Matrix
    rows: Array | None = None
    signs: Array | None = None

    def times(self, v: Array) -> Array:
        """The product with a vector."""
        product: Array = self.sparse @ v
        if self.rows is not None and self.signs is not None:
            product += (self.signs * (self.rows @ v)) @ self.rows
        return product


class Values(NamedTuple):
    """A point and what the functions and the constraints give there, in the problem's units."""

    x: Array
    functions: Array
    constraints: Array


@dataclass(frozen=True, eq=False)
class PrimalDual:
    """An iterate: z, the slacks s and the multipliers λ of the sides, and those y of c = 0."""

    at: Values
    z: float
    s: Array
    lam: Array
    y: Array
    g: Array
    c: Array

    @cached_property
    def gap(self) -> float:
        """sᵀλ."""
        return float(self.s @ self.lam)

    @cached_property
    def residual(self) -> Array:
        """g + s."""
        return self.g + self.s

    @cached_property
    def infeasibility(self) -> float:
        """θ = ‖g + s‖₁ + ‖c‖₁."""
        return float(abs(self.residual).sum() + abs(self.c).sum())


class Program:
    """The limits of a problem, its units, and its latest derivatives.

    ``limits`` are the lower and upper ones of the constraints, followed by those of the variables.
    ``lengths`` is a first guess at the variables' units, and z counts from ``top``.

    Attributes
    ----------
    units, row_scales : ndarray
        x is ``units`` times the scaled variables, where a fixed one has the unit 0. Each row is
        multiplied by its scale.
    rows, signs, limits : ndarray
        Those of each side. The first ``function_sides`` have eₖ = 1, and those from ``bound_sides``
        on are bounds.
    pairs : pair of ndarray
        The upper and the lower side of each row that has both.
    equalities : ndarray
        The rows of c.
    G, H : CSR array
        The scaled rows, with a last column for z; and the sparse part of the scaled `Curvature`,
        whose dense rows end G.
    weight, gamma : float
        ω and γ.
    """

    def __init__(
        self,
        absolute: Mask,
        limits: tuple[Array, Array],
        jacobians: tuple[Matrix, Matrix],
        lengths: Array,
        top: float = 0.0,
    ) -> None:
        self.m, self.n = m, n = absolute.size, lengths.size
        self.lower, self.upper = limits[0][-n:], limits[1][-n:]
        self.weight, self.constraints = float(m), limits[0].size - n
        self.gamma = 0.0
        self._quadratic: Curvature | None = None
        self._patterns = [Pattern(each) for each in jacobians]
        self.units, scales = _balance(jacobians, lengths, self.upper - self.lower)
        limited = np.isfinite(self.lower) | np.isfinite(self.upper)
        self.bounded = bounded = np.flatnonzero(limited & (self.units > 0))
        self.row_scales = np.concatenate([scales, 1 / self.units[bounded]])

        taken = np.r_[: self.constraints, self.constraints + bounded]
        lower = np.r_[np.where(absolute, -top, -np.inf), limits[0][taken]] * self.row_scales
        upper = np.r_[np.full(m, top), limits[1][taken]] * self.row_scales
        self._is_equality = (lower == upper) & (np.arange(lower.size) >= m)
        self.equalities = np.flatnonzero(self._is_equality)
        self._targets = upper[self.equalities]
        has_side = np.isfinite([upper, lower]).T & ~self._is_equality[:, None]
        self.rows, is_lower = np.divmod(np.flatnonzero(has_side), 2)
        self.signs = 1.0 - 2.0 * is_lower
        self.limits = np.where(is_lower, -lower[self.rows], upper[self.rows])
        self.function_sides, self.bound_sides = np.searchsorted(self.rows, [m, scales.size])
        first = np.flatnonzero(np.diff(self.rows) == 0)
        self.pairs = first, first + 1

        self._system: KKTSystem | None = None
        self._hessian, self._added = Pattern(csr_array((n, n))), 0
        self.H, self._added_signs = self._hessian.matrix(), np.empty(0)
        self._lay_out()
        self.linearise(jacobians)

    def sides(self, at: Values, z: float) -> tuple[Array, Array]:
        """g and c."""
        values = np.concatenate([at.functions, at.constraints, at.x[self.bounded]])
        values *= self.row_scales
        g = -self.limits
        spread_to_sides(self.rows, self.signs, values, g)
        g[: self.function_sides] -= z
        return g, values[self.equalities] - self._targets

    def sides_at_maximum(self, at: Values) -> tuple[float, Array, Array]:
        """The z that equals F, and g and c for it."""
        g, c = self.sides(at, 0.0)
        z = float(g[: self.function_sides].max())
        g[: self.function_sides] -= z
        return z, g, c

    def scaled(self, x: Array) -> Array:
        """x in its units."""
        return np.divide(x, self.units, out=np.zeros(self.n), where=self.units > 0)

    def gradient(self, z: float, lam: Array, y: Array) -> tuple[Array, float]:
        """∇L in x and z, less any term H x; and the largest multiplier, or at least 1."""
        multipliers = self.row_multipliers(lam, y)
        gradient = self._GT @ multipliers
        gradient[-1] = self.weight + self.gamma * z - lam[: self.function_sides].sum()
        return gradient, max(float(abs(multipliers).max()), 1.0)

    def slope(self, x: Array) -> Array:
        """The gradient of the objective's term ½ xᵀHx, in the scaled variables."""
        if self._quadratic is None:
            return np.zeros(self.n)
        return self.objective_scale * self.units * self._quadratic.times(x)

    @property
    def is_quadratic(self) -> bool:
        """Whether the objective has the terms ½ xᵀHx + ½ γz² too."""
        return self._quadratic is not None

    def hessian_times(self, x: Array) -> Array:
        """H x, with the dense rows."""
        product: Array = self.H @ x
        if self._added:
            rows = self.G.data[-self._added * self.n :].reshape(self._added, -1)
            product += (self._added_signs * (rows @ x)) @ rows
        return product

    def by_row(self, factors: Array, of_sides: Array) -> Array:
        """For each row of G, the sum over its sides of these products."""
        sums = np.zeros(self.G.shape[0])
        add_by_row(self.rows, factors, of_sides, sums)
        return sums

    def row_multipliers(self, lam: Array, y: Array) -> Array:
        """The signed multiplier of each row of G."""
        multipliers = self.by_row(self.signs, lam)
        multipliers[self.equalities] = y
        return multipliers

    def unscaled(self, lam: Array, y: Array) -> Array:
        """The multipliers of the functions, constraints and variables, in the problem's units.

        Those of the functions' sides add up to 1, unless γ has a share.
        """
        total = self.weight if self.gamma else lam[: self.function_sides].sum()
        scaled = self.row_multipliers(lam, y)[: self.row_scales.size]
        scaled *= self.row_scales / (total * self.row_scales[0] + TINY)
        multipliers, first = np.zeros(self.m + self.constraints + self.n), self.m + self.constraints
        multipliers[:first], multipliers[first + self.bounded] = scaled[:first], scaled[first:]
        return multipliers

    @property
    def objective_scale(self) -> float:
        """The scaled objective ωz, for a unit of the functions."""
        return float(self.weight * self.row_scales[0])

    def linearise(self, jacobians: tuple[Matrix, Matrix]) -> None:
        """Take in the Jacobians of the functions and of the constraints."""
        fitted = [each.fit(J) for each, J in zip(self._patterns, jacobians, strict=True)]
        if (patterns := [pattern for pattern, _ in fitted]) != self._patterns:
            self._patterns = patterns
            self._lay_out()
        for places, factors, (_, entries) in zip(self._places, self._factors, fitted, strict=True):
            self.G.data[places] = factors * entries
        self._jacobians = jacobians

    def curve(self, curvature: Curvature) -> None:
        """Take in the Hessian of the Lagrangian."""
        pattern, entries = self._hessian.fit(curvature.sparse)
        added = 0 if curvature.rows is None else len(curvature.rows)
        if pattern is not self._hessian or added != self._added:
            self._hessian, self._added, self.H = pattern, added, pattern.matrix()
            self._lay_out()
            self.linearise(self._jacobians)
        np.multiply(entries, self._hessian_factors, out=self.H.data)
        self._added_signs = np.empty(0)
        if curvature.rows is not None and curvature.signs is not None:
            scaled = curvature.rows * (self.objective_scale**0.5 * self.units)
            self.G.data[-scaled.size :], self._added_signs = scaled.ravel(), curvature.signs

    def make_quadratic(self, hessian: Curvature, gamma: float) -> None:
        """Add ½ xᵀHx + ½ γz² to the objective. They are in the problem's units."""
        self.curve(hessian)
        self._quadratic, self.gamma = hessian, gamma * self.weight / self.row_scales[0]

    def system(self, weights: Array, z_column: Array, curved: bool) -> KKTSystem:
        """The KKT system for these weights of the rows and this column of z; with H, or without."""
        if self._system is None:
            equal = np.r_[self._is_equality, np.zeros(self._added, bool)]
            self._system = KKTSystem(self.G, self.H, equal)
        self.G.data[self._z_places] = z_column
        weights[self.equalities] = np.inf
        weights[self.row_scales.size :] = self._added_signs if curved else TINY
        self._system.assemble(weights, curved)
        return self._system

    def _lay_out(self) -> None:
        """Make G for the present patterns. They are analysed when the system is next needed."""
        (functions, constraints), m, n = self._patterns, self.m, self.n
        lengths = np.r_[
            functions.lengths + 1,
            constraints.lengths,
            np.ones(self.bounded.size, np.intp),
            np.full(self._added, n),
        ]
        starts = np.r_[0, np.cumsum(lengths)]
        self._z_places, first = starts[1 : m + 1] - 1, starts[m]
        self._places: tuple[Any, Any] = (
            np.arange(functions.size) + functions.rows,
            slice(first, first + constraints.size),
        )
        columns = np.r_[
            np.full(first, n), constraints.columns, self.bounded, np.tile(np.arange(n), self._added)
        ]
        columns[self._places[0]] = functions.columns
        kind = np.min_scalar_type(-max(columns.size, n + 1, 2**16))  # Short indices are faster.
        layout = columns.astype(kind), starts.astype(kind)
        self.G = csr_array((np.ones(columns.size), *layout), shape=(lengths.size, n + 1))
        self._GT = self.G.T
        self._factors = (
            self.row_scales[0] * self.units[functions.columns],
            self.row_scales[m + constraints.rows] * self.units[constraints.columns],
        )
        hessian = self._hessian
        self._hessian_factors = (
            self.objective_scale * self.units[hessian.rows] * self.units[hessian.columns]
        )
        self._system = None


def _balance(
    jacobians: tuple[Matrix, Matrix], lengths: Array, widths: Array
) -> tuple[Array, Array]:
    """Units of the variables and scales of the rows, by the equilibration of Ruiz (2001).

    The functions share one scale, and no unit is wider than its variable's bounds.
    """
    J, A = (abs(csr_array(each)) for each in jacobians)
    J.data **= 2
    A.data **= 2
    units = np.minimum(lengths, widths)
    for left in range(BALANCING_PASSES, -1, -1):
        of_functions, of_constraints = J @ units**2, A @ units**2
        shared, own = (
            1 / _typical(of_functions),
            1 / np.where(of_constraints > 0, of_constraints, 1.0),
        )
        if left:
            columns = (shared * (np.ones(J.shape[0]) @ J) + own @ A) * units**2
            factors = np.where(columns > 0, columns / _typical(columns), 1.0)
            units = np.minimum(units / factors**0.25, widths)
    return units, np.sqrt(np.r_[np.full(J.shape[0], shared), own])


def _typical(sizes: Array) -> float:
    """The median of those that are not zero, or else 1."""
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
