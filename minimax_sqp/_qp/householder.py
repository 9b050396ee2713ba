"""The factorisation of a block of rows as T Q, by blocked Householder reflections."""

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dgemqrt, dgeqrt

from .._tolerances import CLOSE, LONG_ROUNDING
from .._types import TINY, Array, Indices

#: How many reflections LAPACK applies as one matrix product.
BLOCK = 32


class Householder:
    """k ≤ n rows as ``triangle`` times the first k rows of an orthogonal n × n matrix Q."""

    def __init__(self, rows: Array) -> None:
        self._k, self._n = k, _ = rows.shape
        self.triangle = np.empty((0, 0))
        if k:
            self._vectors, self._blocks, _ = dgeqrt(min(BLOCK, k), rows.T)
            self.triangle = np.tril(self._vectors[:k].T)

    @classmethod
    def of_independent(cls, rows: Array, least: Array) -> tuple["Householder", Indices]:
        """Factorise the rows that lie more than ``least`` outside the span of those before them.

        Returns their indices too. Leaving a row out can only move the later ones further away.
        """
        waiting, n = np.arange(len(rows)), rows.shape[1]
        for again in (False, True):  # The second time, later rows fill the places that fell free.
            kept, later = waiting[:n], waiting[n:]
            factors = cls(rows[kept])
            independent = abs(factors.triangle.diagonal()) > least[kept]
            if independent.all():
                return factors, kept
            waiting = np.concatenate([kept[independent], later])
            if again or not later.size:
                break
        return cls(rows[kept[independent]]), kept[independent]

    @classmethod
    def of_basis(cls, rows: Array, norms: Array) -> tuple["Householder", Indices]:
        """Factorise rows that span all the others, and return their indices too.

        Rows that are taken in their given order can be an ill-conditioned basis, in which a
        dependent row's rounding passes for a new direction. So unless all are clearly independent,
        they are chosen by QR with column pivoting (Businger and Golub, 1965), at unit length.
        """
        if len(rows) <= rows.shape[1]:
            factors = cls(rows)
            if np.all(abs(factors.triangle.diagonal()) > CLOSE * norms):
                return factors, np.arange(len(rows))
        R, order = qr(rows.T / (norms + TINY), mode="r", pivoting=True, check_finite=False)
        kept = order[: np.count_nonzero(abs(R.diagonal()) > LONG_ROUNDING)].astype(np.intp)
        return cls(rows[kept]), kept

    def rotate(self, rows: Array) -> Array:
        """The coordinates of other rows, along the rows of Q."""
        return self._apply(rows, "T")

    def restore(self, coordinates: Array) -> Array:
        """The vectors that have these coordinates, and zero for any that are left off the end."""
        padded = np.zeros((len(coordinates), self._n))
        padded[:, : coordinates.shape[1]] = coordinates
        return self._apply(padded, "N")

    def basis(self) -> Array:
        """The first k rows of Q."""
        return self.restore(np.eye(self._k))

    def _apply(self, rows: Array, transpose: str) -> Array:
        if not (self._k and len(rows)):
            return rows
        product: Array = dgemqrt(self._vectors, self._blocks, rows.T, trans=transpose)[0].T
        return product
