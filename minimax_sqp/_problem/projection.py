"""The shortest step into a polyhedron."""

import numpy as np
from scipy.sparse import csr_array, eye_array

from .._kernels.active_set import SOLVED, solve_qp
from .._matrices import DENSE_ROW
from .._sparse.convex import solve_quadratic
from .._sparse.program import Curvature
from .._tolerances import ROUNDING
from .._types import TINY, Array, Matrix

#: From this many variables, the dense kernel's identity costs more than a sparse program does,
#: unless the rows hold about as many entries.
LEAST_PROJECTED = 500


def shortest_step(A: Matrix, x: Array, lower: Array, upper: Array) -> Array | None:
    """The shortest d that puts A (x + d), followed by x + d, within the limits, if any does."""
    n = x.size
    if not isinstance(A, np.ndarray) or (
        n >= LEAST_PROJECTED and DENSE_ROW * np.count_nonzero(A) < n * n
    ):
        return _sparse_step(csr_array(A), x, lower, upper)
    A = np.ascontiguousarray(A)
    # Under a constant objective, the subproblem's step is the shortest feasible one.
    constant = np.zeros(1), np.zeros(1, bool), np.zeros((1, n))
    unlimited, multipliers, d = np.full(n, np.inf), np.zeros(1 + lower.size), np.empty(n)
    status, _, _ = solve_qp(
        np.eye(n), 0.0, 0.0, *constant, A @ x, A, x, lower, upper, unlimited, multipliers, d
    )
    return d if status == SOLVED else None


def _sparse_step(A: Matrix, x: Array, lower: Array, upper: Array) -> Array | None:
    at, n = np.r_[A @ x, x], x.size
    lower, upper, reach = lower - at, upper - at, np.r_[abs(A).sum(axis=1), np.ones(n)]
    if not (length := np.max(np.maximum(lower, -upper) / (reach + TINY))) > 0:
        return np.zeros(n)
    length = max(length, ROUNDING**0.5 * abs(x).max())  # Rounding must not look like a conflict.
    hessian = Curvature(eye_array(n, format="csr") / length**2)
    constant = np.zeros(1), np.zeros(1, bool), csr_array((1, n))
    solution = solve_quadratic(hessian, constant, (A, lower, upper), np.full(n, length))
    return None if solution is None else solution[0]
