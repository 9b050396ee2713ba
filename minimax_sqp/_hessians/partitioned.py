"""Partitioned quasi-Newton updates (Griewank and Toint, 1982): a small matrix for each sparse row.

A row with k entries has a k × k Hessian B, which the change y in its own gradient along each step s
reveals within about k steps. With u = y − Bs, the update is

    B ← B + (u cᵀ + c uᵀ) / cᵀs − (uᵀs) c cᵀ / (cᵀs)².

c = u gives SR1. Where uᵀs is too small for that, c = W s gives Powell's symmetric Broyden update,
which is bounded. W holds the squares of the row's largest slopes, so neither depends on units.
"""

import numpy as np
from scipy.sparse import csr_array

from .._sparse.kkt import SHORT_ROW
from .._sparse.pattern import Pattern
from .._types import TINY, Array, Mask, Matrix

#: SR1 is used if the cosine of u and s is at least this.
SR1_COSINE = 0.1


class RowHessians:
    """The Hessians of those rows of a Jacobian that are ``wanted`` and short.

    The slopes are known to this relative ``error``.

    Attributes
    ----------
    rows : ndarray of bool
        The rows that have a matrix.
    """

    def __init__(self, pattern: Pattern, wanted: Mask, error: float) -> None:
        self.pattern, self._error = pattern, error
        self.rows = wanted & (pattern.lengths <= SHORT_ROW)
        self._slopes, self._varies = np.zeros(pattern.size), np.zeros(pattern.size, bool)
        # The rows of each length k, the places of their entries, and their matrices.
        self._groups = []
        pairs = [np.empty((2, 0), np.intp)]
        for k in np.unique(pattern.lengths[self.rows & (pattern.lengths > 0)]):
            rows = np.flatnonzero(self.rows & (pattern.lengths == k))
            places = pattern.starts[rows, None] + np.arange(k)
            self._groups.append((rows, places, np.zeros((rows.size, k, k))))
            columns = pattern.columns[places]
            pairs.append(np.array([columns.repeat(k, axis=1).ravel(), np.tile(columns, k).ravel()]))
        i, j = np.concatenate(pairs, axis=1)
        self._sum = Pattern(csr_array((np.ones(i.size), (i, j)), shape=(pattern.shape[1],) * 2))
        self._places = self._sum.places(i, j)

    def update(self, step: Array, old: Array, new: Array) -> None:
        """Learn from a step in x, and from the Jacobian's entries at its two ends."""
        np.maximum(self._slopes, np.maximum(abs(old), abs(new)), out=self._slopes)
        noise = self._error * (abs(old) + abs(new))
        # Where a slope is constant, the Hessian has a row and a column of zeros.
        self._varies |= abs(new - old) > noise
        moves, changes = step[self.pattern.columns] * self._varies, (new - old) * self._varies
        for _, places, B in self._groups:
            s, slopes = moves[places], self._slopes[places] + TINY
            u = changes[places] - np.einsum("rij,rj->ri", B, s)
            us, lengths = _dots(u, s), _dots(s * slopes, s * slopes)
            is_sr1 = us**2 > SR1_COSINE**2 * _dots(u / slopes, u / slopes) * lengths
            c = np.where(is_sr1, u, slopes**2 * s) / np.where(is_sr1, us, lengths)
            is_news = (abs(u) > noise[places]).any(axis=1) & np.isfinite(c).all(axis=1)
            half = (u - us * c / 2)[is_news, :, None] * c[is_news, None, :]
            B[is_news] += half + half.transpose(0, 2, 1)

    def measure(self, step: Array, old: Array, new: Array) -> None:
        """Take the rows and columns of B that a short step shows. It moves one variable a row."""
        noise = self._error * (abs(old) + abs(new))
        changes = (new - old) * (abs(new - old) > noise)
        self._varies |= changes != 0
        for _, places, B in self._groups:
            s = step[self.pattern.columns[places]]
            rows, moved = s.nonzero()
            B[rows, moved] = B[rows, :, moved] = changes[places[rows]] / s[rows, moved, None]

    def weighted(self, weights: Array) -> Matrix:
        """The sum of each row's matrix times its weight."""
        terms = [(weights[rows, None, None] * B).ravel() for rows, _, B in self._groups]
        entries = np.bincount(self._places, np.concatenate([[], *terms]), self._sum.size)
        return self._sum.matrix(entries.astype(float))


def _dots(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ri,ri->r", a, b)[:, None])
