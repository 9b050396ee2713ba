"""The directions that some active rows leave free."""

from abc import ABC, abstractmethod

import numpy as np

from .._matrices import row_maxima, scale_rows
from .._sparse.kkt import ShortestSolution
from .._tolerances import DWARFS, WITHIN_NOISE
from .._types import EPS, TINY, Array, Mask, Matrix


class NullSpace(ABC):
    """The null space of some normals, within the variables that are ``free`` of their bounds.

    Attributes
    ----------
    dimension : int
        An upper bound on its dimension.
    shares : ndarray
        An upper bound on each entry of a unit vector in it.
    error : float
        The relative error of `project`.
    """

    error: float

    def __init__(self, free: Mask) -> None:
        self._free, self.shares, self.dimension = free, 1.0 * free, int(np.count_nonzero(free))

    def project(self, v: Array) -> Array:
        """The part of v that lies in it."""
        return self._filled(v[self._free], None)

    def shortest(self, changes: Array) -> Array:
        """The shortest vector whose products with the normals are these."""
        return self._filled(np.zeros(np.count_nonzero(self._free)), changes)

    def _filled(self, v: Array, changes: Array | None) -> Array:
        whole = np.zeros(self._free.size)
        if v.size:
            whole[self._free] = self._nearest(v, changes)
        return whole

    @abstractmethod
    def _nearest(self, v: Array, changes: Array | None) -> Array:
        """The nearest vector to v whose products with the normals are these, or else zero."""


class DenseNullSpace(NullSpace):
    """From a singular value decomposition. A value within this relative ``error`` pins nothing.

    The ``exact`` normals do not share that error. They are weighted as if theirs were √ε at most.
    """

    error = EPS

    def __init__(self, normals: Array, free: Mask, error: float, exact: Mask) -> None:
        super().__init__(free)
        norms = np.maximum(np.linalg.norm(normals, axis=1), TINY)
        error = min(error, float(len(normals)))  # No unit normals have a larger singular value.
        norms[exact] /= max(error / EPS**0.5, 1.0)
        U, values, Vt = np.linalg.svd(normals[:, free] / norms[:, None], full_matrices=False)
        sure = values > WITHIN_NOISE * error
        self._pinned, self._inverse = Vt[sure], (U[:, sure] / values[sure]).T / norms
        self.dimension -= len(self._pinned)
        self.shares[free] = np.abs(1 - np.sum(self._pinned**2, axis=0)) ** 0.5

    def _nearest(self, v: Array, changes: Array | None) -> Array:
        goal = 0.0 if changes is None else self._inverse @ changes
        return np.asarray(v + (goal - self._pinned @ v) @ self._pinned)


class SparseNullSpace(NullSpace):
    """From a sparse factorisation."""

    error = EPS**0.5

    def __init__(self, normals: Matrix, free: Mask) -> None:
        super().__init__(free)
        sizes = row_maxima(normals)
        self._factors = np.divide(1.0, sizes, out=np.zeros(sizes.size), where=sizes > TINY)
        if self.dimension:
            rows = scale_rows(self._factors, normals if free.all() else normals[:, free])
            self._shortest = ShortestSolution(rows)

    def _nearest(self, v: Array, changes: Array | None) -> Array:
        b = np.zeros(self._factors.size) if changes is None else self._factors * changes
        return self._shortest.nearest(v, b, self.error / DWARFS)
