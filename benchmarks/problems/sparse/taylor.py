"""Exact first and second derivatives, by arithmetic on truncated Taylor polynomials.

Give a formula the polynomials x_i + δ_i in place of the numbers x_i, and drop every term above the
second degree. What comes out is

    f + Σ_i g_i δ_i + Σ_{i ≤ j} c_ij δ_i δ_j,

where g is the gradient, and the Hessian has H_ij = c_ij off its diagonal and H_ii = 2 c_ii. Only
the terms that arise are stored. Each coefficient is an array, so one pass serves all the rows that
share the formula.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..problem import Array

Monomial = tuple[int, ...]  # (i,) stands for δ_i, and (i, j) with i ≤ j for δ_i δ_j
Terms = dict[Monomial, Any]


class Taylor:
    """The polynomial ``value`` + ``terms``, cut off above ``degree``, which is 1 or 2."""

    __array_ufunc__ = None  # In `array * polynomial`, NumPy then leaves the product to this class.

    def __init__(self, value: Array, terms: Terms, degree: int) -> None:
        self.value, self.terms, self.degree = value, terms, degree

    def __add__(self, other: Any) -> Taylor:
        if not isinstance(other, Taylor):
            return Taylor(self.value + other, self.terms, self.degree)
        terms = add_to(dict(self.terms), other.terms.items())
        return Taylor(self.value + other.value, terms, self.degree)

    def __sub__(self, other: Any) -> Taylor:
        if not isinstance(other, Taylor):
            return Taylor(self.value - other, self.terms, self.degree)
        terms = dict(self.terms)
        for monomial, c in other.terms.items():
            terms[monomial] = terms[monomial] - c if monomial in terms else -c
        return Taylor(self.value - other.value, terms, self.degree)

    def __mul__(self, other: Any) -> Taylor:
        if not isinstance(other, Taylor):
            return Taylor(self.value * other, self._times(other), self.degree)
        if other is self:
            return self._compose(self.value**2, 2 * self.value, 2.0)
        terms = add_to(self._times(other.value), other._times(self.value).items())
        if self.degree == 2:
            right = other._gradient()
            products = (
                ((min(i, j), max(i, j)), g * h) for i, g in self._gradient() for j, h in right
            )
            add_to(terms, products)
        return Taylor(self.value * other.value, terms, self.degree)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Taylor:
        return self * -1.0

    def __rsub__(self, other: Any) -> Taylor:
        return -self + other

    def __truediv__(self, other: Any) -> Taylor:
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> Taylor:
        quotient = other / self.value
        slope = -quotient / self.value
        return self._compose(quotient, slope, -2 * slope / self.value if self.degree == 2 else None)

    def __pow__(self, p: float) -> Taylor:
        if p == 2:
            return self * self
        lower = self.value ** (p - 2)
        return self._compose(lower * self.value**2, p * lower * self.value, p * (p - 1) * lower)

    def sin(self) -> Taylor:
        sine = np.sin(self.value)
        return self._compose(sine, np.cos(self.value), -sine)

    def exp(self) -> Taylor:
        power = np.exp(self.value)
        return self._compose(power, power, power)

    def _compose(self, value: Array, first: Array, second: Any) -> Taylor:
        """φ(a + d) = φ(a) + φ′(a) d + φ″(a) d² / 2, given φ and its derivatives at a."""
        terms = self._times(first)
        if self.degree == 2:
            gradient = self._gradient()
            for k, (i, g) in enumerate(gradient):
                scaled = second * g
                add_to(terms, [((i, i), scaled * g / 2)])
                add_to(terms, (((min(i, j), max(i, j)), scaled * h) for j, h in gradient[:k]))
        return Taylor(value, terms, self.degree)

    def _times(self, factor: Any) -> Terms:
        return {monomial: c * factor for monomial, c in self.terms.items()}

    def _gradient(self) -> list[tuple[int, Any]]:
        return [(monomial[0], c) for monomial, c in self.terms.items() if len(monomial) == 1]


def variables(values: Array, degree: int) -> list[Taylor]:
    """The polynomials ``values[i]`` + δ_i."""
    return [Taylor(value, {(i,): 1.0}, degree) for i, value in enumerate(values)]


def add_to(terms: Terms, more: Iterable[tuple[Monomial, Any]]) -> Terms:
    """Add ``more`` to ``terms``. Coefficients are shared, so none is changed in place."""
    for monomial, c in more:
        terms[monomial] = terms[monomial] + c if monomial in terms else c
    return terms


def sin(a: Any) -> Any:
    """The sine of an array or of a polynomial."""
    return a.sin() if isinstance(a, Taylor) else np.sin(a)


def exp(a: Any) -> Any:
    """The exponential of an array or of a polynomial."""
    return a.exp() if isinstance(a, Taylor) else np.exp(a)
