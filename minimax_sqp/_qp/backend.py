"""What a back end is given, and what it returns."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._hessians import Hessian
from .._kernels.active_set import UNFINISHED
from .._types import Array, Mask, Matrix

#: One more status, after those of the kernel.
ROUGH = UNFINISHED + 1


class QP(NamedTuple):
    """A subproblem on a block of rows, in the terms of `pivot_on`. A Jacobian may be sparse."""

    hessian: Hessian
    gamma: float
    top: float
    values: Array
    absolute: Mask
    jac: Matrix
    cons: Array
    cons_jac: Matrix
    x: Array
    lower: Array
    upper: Array
    radius: Array
    #: A typical change in each variable, by which `satisfies_rows` spreads the rounding of d.
    x_scale: Array | None = None

    def room(self) -> tuple[Array, Array]:
        """The least and the greatest change in each constraint, and then in each variable."""
        at, box = np.r_[self.cons, self.x], np.r_[np.full(self.cons.size, np.inf), self.radius]
        return np.maximum(self.lower - at, -box), np.minimum(self.upper - at, box)

    def lengths(self) -> Array:
        """A guess at |d|."""
        return 1 / np.sqrt(self.hessian.diagonal()) if self.x_scale is None else self.x_scale


#: A back end solves a subproblem into its other two arguments, the multipliers and d, and returns
#: a status, z and dᵀHd. On entry the nonzero multipliers name the working set to start from.
#: The status `ROUGH` comes with a step that descends, but is no minimum and names no working set.
#: Either kind of step has passed `satisfies_rows`.
Backend: TypeAlias = Callable[[QP, Array, Array], tuple[int, float, float]]
