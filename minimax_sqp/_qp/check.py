"""The check of a subproblem's solution against its rows, whichever back end gave it.

Under a very ill-conditioned H, rounding can carry a step out of its bounds or across a constraint.
"""

import numpy as np

from .._kernels.constraints import stays_within
from .._kernels.rows import stays_below
from .._matrices import row_arrays
from .._tolerances import LONG_ROUNDING
from .._types import Array
from .backend import QP

#: A function's linear model may exceed z by this part of |z|: the step still descends.
ALLOWED_EXCESS = 0.1
#: Any row may be off by this part of the terms that the step adds to it.
ROW_ERROR = 1e-9


def satisfies_rows(qp: QP, d: Array, z: float) -> bool:
    """Whether the step satisfies its rows, once it is clipped to its bounds as it will be."""
    moved = np.empty(d.size)
    level = qp.top + z + ALLOWED_EXCESS * abs(z) + LONG_ROUNDING * abs(qp.top)
    rows = qp.values, qp.absolute, *row_arrays(qp.jac)
    if not stays_below(*rows, level, ROW_ERROR, qp.x, d, qp.lower, qp.upper, moved):
        return False
    if not qp.cons.size:
        return True
    x_scale = np.ones(d.size) if qp.x_scale is None else qp.x_scale
    limits = qp.x, qp.cons, *row_arrays(qp.cons_jac)
    return stays_within(*limits, qp.lower, qp.upper, moved, ROW_ERROR, x_scale)
