"""What a Hessian model is."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from .._problem import Point, Step
from .._problem.point import NO_VALUES
from .._sparse.program import Curvature
from .._types import Array, Mask, Matrix
from .convexify import gram_factor
from .roots import DiagonalRoot, Root, TriangularRoot


class Lifted(NamedTuple):
    """A sparse form of H, in variables v that are d followed by a few more.

    dᵀHd is the least vᵀPv under E v = 0. P is positive semidefinite, and both are CSR arrays.
    """

    P: Matrix
    E: Matrix

    @classmethod
    def of(cls, H: Matrix) -> "Lifted":
        """The form of a matrix that needs no more variables."""
        return cls(csr_array(H), csr_array((0, H.shape[0])))


class Hessian(ABC):
    """A positive definite H, as a subproblem sees it."""

    #: Whether `cholesky` costs nothing, and a `root` on some of the variables costs n³.
    is_factored = False
    #: Whether H is a first guess, so that a subproblem is not worth a long solve.
    is_guess = False

    @abstractmethod
    def dot(self, v: Array) -> Array:
        """H v, for a vector or for each row of a matrix."""

    def solve(self, v: Array) -> Array:
        """H⁻¹ v."""
        return self.root().solve(v)

    @abstractmethod
    def diagonal(self) -> Array:
        """A positive diagonal of the size of H. It need not be H's own."""

    @abstractmethod
    def root(self, free: Mask | None = None, shift: Array | None = None) -> Root:
        """A root of the inverse of H + diag(shift), restricted to the ``free`` variables."""

    @abstractmethod
    def cholesky(self) -> Array:
        """The lower Cholesky factor. It has n² entries, so only a dense back end asks for it."""

    @abstractmethod
    def lifted(self) -> Lifted:
        """H as PIQP takes it."""

    @abstractmethod
    def curvature(self) -> Curvature:
        """H as the interior-point iteration takes it."""


class Factored(Hessian):
    """H = L Lᵀ, held as L."""

    is_factored = True

    def __init__(self, factor: Array = NO_VALUES) -> None:
        self._factor = factor

    def dot(self, v: Array) -> Array:
        return np.asarray(v.dot(self._factor).dot(self._factor.T))

    def diagonal(self) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self._factor, self._factor))

    def root(self, free: Mask | None = None, shift: Array | None = None) -> Root:
        if free is None and shift is None:
            return TriangularRoot(self._factor)
        chosen = slice(None) if free is None else free
        return TriangularRoot(
            gram_factor(self._factor[chosen], None if shift is None else shift[chosen])
        )

    def cholesky(self) -> Array:
        return self._factor

    def lifted(self) -> Lifted:
        return Lifted.of(self._factor @ self._factor.T)

    def curvature(self) -> Curvature:
        return Curvature(csr_array(self._factor @ self._factor.T))


class Diagonal(Hessian):
    """H = diag(root)²."""

    def __init__(self, root: Array) -> None:
        self._root = root

    def dot(self, v: Array) -> Array:
        return self._root * (self._root * v)

    def diagonal(self) -> Array:
        return self._root * self._root

    def root(self, free: Mask | None = None, shift: Array | None = None) -> Root:
        sizes = self._root if shift is None else np.hypot(self._root, np.sqrt(shift))
        return DiagonalRoot(1 / (sizes if free is None else sizes[free]))

    def cholesky(self) -> Array:
        return np.diag(self._root)

    def lifted(self) -> Lifted:
        return Lifted.of(diags_array(self.diagonal()))

    def curvature(self) -> Curvature:
        return Curvature(diags_array(self.diagonal(), format="csr"))


class Model(Hessian):
    """A model of the Lagrangian's Hessian. Its products and solves are those of its convex form."""

    #: Whether the convex form is a larger matrix, because the model is not positive definite.
    convexified = False
    #: Whether the model is one for the interior-point method.
    is_sparse = False
    #: A model that takes the place of this one if the rows prove to be sparse.
    for_sparse_rows: "Model | None" = None

    @property
    def nhev(self) -> int:
        """How many exact Hessians have been evaluated."""
        return 0

    def suited_to(self, point: Point) -> "Model":
        """The model to use for a run whose Jacobians are like those at this point."""
        return self.for_sparse_rows if point.is_sparse and self.for_sparse_rows else self

    @abstractmethod
    def reset(self, H: Matrix, point: Point) -> None:
        """Start again at a point, from a matrix or from a vector that is its diagonal."""

    @abstractmethod
    def update(self, old: Point, step: Step, new: Point) -> None:
        """Learn from the move between two points; ``step`` is the subproblem's at ``old``."""

    def measure(self, point: Point, lengths: Array) -> None:
        """Measure what has been learnt afresh, if a few more Jacobians are enough for that."""

    @abstractmethod
    def matrix(self) -> Array:
        """The model itself, which may be indefinite."""

    def own_curvature(self) -> Curvature:
        """The model itself, as the interior-point iteration takes it."""
        return Curvature(csr_array(self.matrix()))

    def sparse_matrix(self) -> Matrix:
        """As much of the model as a sparse matrix can hold."""
        return csr_array(self.matrix())
