"""A point and all that is known of it."""

from dataclasses import dataclass

import numpy as np

from .._input.calls import Sample
from .._matrices import dense
from .._tolerances import MOST_DENSE
from .._types import Array, Indices, Matrix

NO_VALUES = np.empty(0)
#: This many rows are few: holding them dense costs little at any n.
FEW_ROWS = 32
#: More rows count as sparse below a density that grows with what holding them dense would cost. It
#: is n, or else the constraints' number of entries, as a part of these; and at most the third.
FULL_WIDTH, FULL_SIZE, MOST_DENSITY = 1e4, 1e8, 0.25
#: The sparse back end holds about this many numbers for each row, so n counts only from here.
LEAST_WIDTH = 150


class NonFiniteJacobian(Exception):  # noqa: N818 (the solver recovers from it)
    """A Jacobian holds a NaN or an infinity."""


@dataclass(slots=True, eq=False)
class Point:
    """A point, its values and, once it has been differentiated, its Jacobians.

    Attributes
    ----------
    fun : float
        The objective, or infinity where any function or constraint is not finite.
    values, jac
        The real rows that the methods see. A complex row appears as its modulus.
    cons, cons_jac
        The rows of all the constraints.
    maxcv : float
        The largest violation of a constraint.
    feasible : bool
        Whether the constraints hold to ``ctol``. The scale of that comes from their gradients, so
        until the point is accepted as an iterate they must hold exactly.
    sample, cons_samples
        What the user's functions and nonlinear constraints returned.
    is_sparse : bool
        Whether the Jacobians `stay_sparse`.
    """

    x: Array
    fun: float
    values: Array
    cons: Array
    maxcv: float
    feasible: bool
    sample: Sample
    cons_samples: list[Sample]
    jac: Matrix
    cons_jac: Matrix
    is_sparse: bool = False

    @property
    def is_large(self) -> bool:
        """Whether nothing that costs n³ may be done, even once."""
        return self.x.size > MOST_DENSE or self.is_sparse

    def rows(self, index: Indices) -> Array:
        """A dense copy of some rows of the Jacobian."""
        return dense(self.jac[index])

    def block(self, index: Indices) -> Matrix:
        """A copy of some rows of the Jacobian, which is dense unless the point `is_sparse`."""
        return self.jac[index] if self.is_sparse else self.rows(index)

    def through(self, other: "Point") -> "Point":
        """This point with its linear models shifted so that they are exact at ``other``."""
        s = other.x - self.x
        values, cons = other.values - self.jac.dot(s), other.cons - self.cons_jac.dot(s)
        return Point(
            self.x, self.fun, values, cons, self.maxcv, self.feasible, self.sample,
            self.cons_samples, self.jac, self.cons_jac, self.is_sparse,
        )  # fmt: skip


def stay_sparse(jac: Matrix, cons_jac: Matrix) -> bool:
    """Whether Jacobians have too many rows, and too few entries, for a dense back end."""
    (m, n), count = jac.shape, cons_jac.shape[0]
    if m + count <= FEW_ROWS:
        return False
    density = min(max(n * (n >= LEAST_WIDTH) / FULL_WIDTH, count * n / FULL_SIZE), MOST_DENSITY)
    return bool(jac.size + cons_jac.size <= density * (m + count) * n)
