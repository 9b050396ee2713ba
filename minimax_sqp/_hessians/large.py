"""The default method's model for many variables: limited memory, for as long as that serves."""

import numpy as np

from .._problem import Point, Step
from .._sparse.program import Curvature
from .._types import Array, Mask, Matrix
from .limited import LimitedBFGS
from .model import Lifted, Model
from .roots import Root

#: A run that outlasts this many updates, and this many for each variable, is badly conditioned.
#: It then goes on with a dense model, which forgets nothing, if that is affordable.
LONG_RUN, LONG_RUN_PER_VARIABLE = 100, 0.5


class LargeModel(Model):
    """`LimitedBFGS`, unless there is more to hold than a diagonal and pairs.

    A given array, or the known curvature of complex moduli, gets the ``dense`` model, if any.
    """

    def __init__(self, dense: Model | None) -> None:
        self._dense = dense

    def reset(self, H: Matrix, point: Point) -> None:
        is_complex = point.sample.values.dtype.kind == "c" and not point.is_large
        is_given = H.ndim == 2 and isinstance(H, np.ndarray) and not point.is_sparse
        self._model = self._dense if self._dense and (is_complex or is_given) else LimitedBFGS()
        self._model.reset(H, point)
        self.is_factored, self._updates = self._model.is_factored, 0
        self.is_guess = not self.is_factored

    def update(self, old: Point, step: Step, new: Point) -> None:
        self._model.update(old, step, new)
        self._updates, self.is_guess = self._updates + 1, False
        long_run = self._updates >= max(LONG_RUN, LONG_RUN_PER_VARIABLE * new.x.size)
        if long_run and self._dense and not (self.is_factored or new.is_large):
            self.reset(self.matrix(), new)

    def dot(self, v: Array) -> Array:
        return self._model.dot(v)

    def diagonal(self) -> Array:
        return self._model.diagonal()

    def root(self, free: Mask | None = None, shift: Array | None = None) -> Root:
        return self._model.root(free, shift)

    def cholesky(self) -> Array:
        return self._model.cholesky()

    def lifted(self) -> Lifted:
        return self._model.lifted()

    def curvature(self) -> Curvature:
        return self._model.curvature()

    def sparse_matrix(self) -> Matrix:
        return self._model.sparse_matrix()

    def matrix(self) -> Array:
        return self._model.matrix()
