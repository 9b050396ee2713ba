"""The subproblem on PIQP (Schwan, Jiang, Kuhn and Jones, 2023), in one call.

PIQP's answer is good to a tolerance, where the verdict needs it good to rounding. So it names the
working set, from which the active-set method finishes. On sparse rows its answer is taken as it is.

Its variables are d in units of `QP.lengths`, those that a limited-memory H adds, and z.
"""

import numpy as np
import piqp
from scipy.sparse import csc_matrix, csr_array, triu

from .._clock import check_time
from .._kernels.active_set import NOT_FINITE
from .._matrices import are_finite, from_blocks, row_maxima, scale_columns, scale_rows
from .._types import Array
from .backend import QP
from .sparse import deliver
from .subproblem import solve_block

#: PIQP's tolerances. A multiplier below the first, in the scaled problem, counts as zero.
ACCURACY = {
    "eps_abs": 1e-9,
    "eps_rel": 1e-10,
    "eps_duality_gap_abs": 1e-11,
    "eps_duality_gap_rel": 1e-11,
}
#: PIQP takes this for infinite, and prints a notice for each row that has no other limit.
NO_LIMIT = 1e30


def solve_with_piqp(qp: QP, multipliers: Array, d: Array) -> tuple[int, float, float]:
    """The back end."""
    if not are_finite(qp.jac, qp.cons_jac):
        return NOT_FINITE, 0.0, 0.0
    solution = ask_piqp(qp)
    if not isinstance(qp.jac, np.ndarray) or not isinstance(qp.cons_jac, np.ndarray):
        return deliver(qp, solution, multipliers, d)
    if solution is not None:
        multipliers[:] = solution[1]
    return solve_block(qp, multipliers, d)


def ask_piqp(qp: QP) -> tuple[Array, Array] | None:
    """d, and the multipliers of the sides that look active; None unless PIQP converges."""
    (m, n), count, (P, E) = qp.jac.shape, qp.cons.size, qp.hessian.lifted()
    sides, lengths, (lower, upper) = np.r_[:m, np.flatnonzero(qp.absolute)], qp.lengths(), qp.room()
    signs, added = np.where(np.arange(sides.size) < m, 1.0, -1.0), P.shape[0] - n
    change = float(row_maxima(scale_columns(qp.jac, lengths)).mean()) or 1.0
    units = np.r_[lengths, np.full(added, change**0.5), change]

    functions = scale_rows(signs, csr_array(qp.jac)[sides]), None, -np.ones((sides.size, 1))
    blocks = functions, (csr_array(qp.cons_jac), None, None), (E[:, :n], E[:, n:], None)
    sizes = row_maxima(rows := scale_columns(from_blocks(blocks), units))
    sizes[sizes == 0] = 1.0
    rows, free, zeros = (
        scale_rows(1 / sizes, rows),
        np.full(added + 1, np.inf),
        np.zeros(E.shape[0]),
    )
    gaps, sizes = qp.top - signs * qp.values[sides], np.r_[sizes, units]
    low = np.r_[gaps - np.inf, lower[:count], zeros, lower[count:], -free] / sizes
    high = np.r_[gaps, upper[:count], zeros, upper[count:], free] / sizes
    P = from_blocks([[P, None], [None, csr_array([[qp.gamma]])]])
    P = scale_rows(units / change, scale_columns(P, units))

    first, equal = rows.shape[0], low == high
    limited = ~equal & ((low > -NO_LIMIT) | (high < NO_LIMIT))
    A, G = np.flatnonzero(equal[:first]), np.flatnonzero(limited[:first])
    solver = piqp.SparseSolver()
    for name, value in ACCURACY.items():
        setattr(solver.settings, name, value)
    solver.setup(
        csc_matrix(triu(P)), np.eye(1, units.size, units.size - 1)[0], csc_matrix(rows[A]), high[A],
        csc_matrix(rows[G]), low[G], high[G], low[first:], high[first:],
    )  # fmt: skip
    status, result, y = solver.solve(), solver.result, np.zeros(low.size)
    check_time()
    if status != piqp.PIQP_SOLVED:
        return None
    y[A], y[G], y[first:] = result.y, result.z_u - result.z_l, result.z_bu - result.z_bl
    values = np.r_[rows @ result.x, result.x]
    is_active = equal | (abs(y) > ACCURACY["eps_abs"]) & (
        abs(y) > np.where(y > 0, high - values, values - low)
    )
    y *= is_active * change / sizes
    weights = np.bincount(sides, signs * y[: sides.size], m)
    return lengths * result.x[:n], np.r_[
        weights, y[sides.size : sides.size + count], y[first : first + n]
    ]
