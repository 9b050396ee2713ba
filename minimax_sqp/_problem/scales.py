"""The problem's own units: the one definition of a variable's length.

Every quantity here changes with the units of the functions, of a variable or of a constraint just
as the problem does, so a method that starts from them takes the same steps in any units.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg.blas import dnrm2
from scipy.sparse import csr_array

from .._derivatives.noise import generic_direction
from .._matrices import column_norms, row_maxima, scale_rows, stack
from .._tolerances import CLOSE, DWARFS, FAR, LONG_ROUNDING, MANY_VARIABLES
from .._types import Array, Indices, Mask
from .point import NonFiniteJacobian, Point

#: ``f_scale`` is at least this part of |F|, or of the values' change over |x| if that is less.
#: Values that happen to tie would otherwise promise nothing. It also keeps this part of itself.
LEAST_DECREASE = 0.1
#: A function this many times further below the top than the median one takes no part in the scales.
REMOTE = 1e2
#: The first Hessian model is this part of the one whose step would bring a decrease of ``f_scale``.
#: A model that is too small is corrected in one step, and one that is too large in many.
FIRST_CURVATURE = 0.3
#: A doubtful slope is taken again at this part of its variable's usual length.
NEARBY = 0.1
#: A length is at most this many times the distance over which its slopes change by their own size.
TURNS = 3.0
#: That is measured on about this many dense rows at most.
MOST_ROWS = 500
#: Many variables have lengths that together change the values as much as those of this many do.
LARGEST_CROWD = 10.0

#: Gives a differentiated point about this step away, or None if the values there are unusable.
Nearby: TypeAlias = Callable[[Array], Point | None]


class Scales(NamedTuple):
    """An estimate of the scales.

    Attributes
    ----------
    x_scale : ndarray
        A typical change in each variable: the distance that changes the values by ``f_scale``.
    f_scale : float
        The decrease that a good step might bring: from the largest value to the typical one.
    given : bool
        Whether ``x_scale`` is the user's own, which no estimate replaces.
    crowd : float
        How many times ``f_scale`` the values can change by if all variables move by ``x_scale``.
        Zero stands for n.
    """

    x_scale: Array
    f_scale: float = 0.0
    given: bool = False
    crowd: float = 0.0

    @classmethod
    def guess(cls, x0: Array, x_scale: Array | None = None) -> "Scales":
        """The estimate before any derivative is known."""
        if x_scale is not None:
            return cls(x_scale, given=True)
        return cls(np.where(x0 == 0, 1.0, np.abs(x0)))

    def improved(self, point: Point, absolute: Mask, nearby: Nearby) -> "Scales":
        """The estimate from the values and gradients at a point.

        A slope that is tiny, or only rounding, says nothing of a length. So one is in doubt if its
        length dwarfs the usual one, which is |x| or else that of the other variables. It is then
        also taken at a generic point ``nearby``.
        """
        top, values, size = point.fun, point.values, np.abs(point.x)
        rows, spread = None, top if absolute.all() else top - float(values.sum()) / values.size
        if spread > REMOTE * abs(top):
            near = np.flatnonzero(top - values <= REMOTE * (top - np.median(values)))
            if 1 < near.size < values.size:
                rows, spread = near, top - float(values[near].mean())
        slopes = _slopes(point, rows)
        if not slopes.max() < np.inf:
            raise NonFiniteJacobian
        change = float(dnrm2(slopes * size))
        f_scale = max(spread, LEAST_DECREASE * min(change, abs(top)))
        if f_scale <= DWARFS * LONG_ROUNDING * abs(top):
            f_scale = abs(top) or change or float(slopes.max()) or 1.0
        # Next to an optimum of zero, the values show no scale but their noise.
        f_scale = max(f_scale, LEAST_DECREASE * min(self.f_scale, 1.0))
        if self.given:
            return Scales(self.x_scale, f_scale, True)

        crowd = 0.0
        if size.size >= MANY_VARIABLES:
            # Each takes its share of the change. In a sparse row, fewer add up and each is steeper.
            together = math.sqrt(max(point.jac.size / values.size, 1.0) * size.size)
            crowd = min(together, LARGEST_CROWD)
        share = f_scale * crowd / together if crowd else f_scale
        reach = share / slopes
        if point.is_sparse:
            reach = np.minimum(reach, np.maximum(_dominant_move(point), size))
        if (reach <= DWARFS * size).all():  # The usual case, which the lines below leave alone.
            return Scales(_blend(reach, size), f_scale, crowd=crowd)
        others = _median(np.minimum(reach, np.maximum(size, 1.0)))
        usual = np.where(size > CLOSE * others, size, others)
        if (doubtful := reach > DWARFS * usual).any():
            reach = np.minimum(
                reach, _tested(point, share, slopes, NEARBY * usual * doubtful, nearby)
            )
        return Scales(_blend(np.where(reach < np.inf, reach, usual), size), f_scale, crowd=crowd)

    def lengths(self, x: Array) -> Array:
        """The size of each variable at x: |x|, but no less than a typical change."""
        return np.maximum(np.abs(x), self.x_scale)

    def diagonal(self) -> Array:
        """The diagonal of a first Hessian model."""
        n = self.x_scale.size
        stiffness = self.crowd**2 / n if self.crowd else n
        return FIRST_CURVATURE * stiffness * self.f_scale / self.x_scale / self.x_scale


def _tested(point: Point, f_scale: float, slopes: Array, d: Array, nearby: Nearby) -> Array:
    """The most that each length can be, by how its slopes change over these distances."""
    m = point.values.size
    rows = np.arange(0, m, 1 + m // MOST_ROWS if isinstance(point.jac, np.ndarray) else 1)
    before, other = point.jac[rows], nearby(d * generic_direction(d.size))
    if other is None:
        return np.where(d > 0, d / NEARBY, np.inf)
    now, after = _slopes(other, None), other.jac[rows]
    # A slope that was near its zero has grown as on a parabola. Any other may not turn many times.
    parabola = np.sqrt(f_scale * d / now)
    turning = TURNS * d * column_norms(before) / column_norms(after - before)
    longest = np.where(now > FAR * slopes, parabola, turning)
    return np.where((d > 0) & (longest > 0), longest, np.inf)


def _dominant_move(point: Point) -> Array:
    """The least move of each variable that changes a row by the size |∇f|·|x| of its terms.

    Most variables of a sparse problem act through constraints, and have next to no slope in F.
    """
    rows = abs(csr_array(stack([point.jac, point.cons_jac])))
    terms = rows @ np.abs(point.x)
    shares = scale_rows(np.divide(1.0, terms, out=np.zeros(terms.size), where=terms > 0), rows)
    return 1 / row_maxima(csr_array(shares.T))


def _slopes(point: Point, rows: Indices | None) -> Array:
    """The root mean square of each column of these rows of the Jacobian."""
    jac = point.jac if rows is None else point.jac[rows]
    return column_norms(jac) / math.sqrt(jac.shape[0])


def _median(values: Array) -> float:
    """The geometric median of positive values."""
    ordered, n = np.sort(values), values.size
    return math.sqrt(ordered[n // 2]) * math.sqrt(ordered[(n - 1) // 2])


def _blend(reach: Array, size: Array) -> Array:
    """Split the difference between the two guesses at each length, from its slope and from |x|.

    Either can be an accident: a slope near its zero, or an offset in x. An entry of x that is
    nothing beside its reach is a zero, which says nothing.
    """
    parts = size / reach
    known = parts > CLOSE
    if not (count := np.count_nonzero(known)):
        return reach
    factors = np.minimum(np.maximum(np.sqrt(parts / _median(parts[known])), 1 / FAR), FAR)
    return factors * reach if count == size.size else np.where(known, factors * reach, reach)
