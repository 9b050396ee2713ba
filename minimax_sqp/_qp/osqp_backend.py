"""The subproblem on OSQP, finished by the dense kernel.

OSQP's answer is good to a tolerance, where the methods and the verdict need it good to rounding.
So it names the working set, and the kernel starts from there. If the set is right, the kernel only
solves for its point. OSQP's status decides whether its set is used, and never what is returned.

OSQP sees the variables v = Lᵀd / σ and w = z / σ², where σ is the length of the leading function's
gradient in the metric of H. Its Hessian is then diagonal, and its tolerances are free of units.
"""

import signal
import threading
from typing import NamedTuple

import numpy as np
import osqp
from scipy.linalg import solve_triangular
from scipy.sparse import csc_matrix

from .._clock import check_time, seconds_left
from .._kernels.active_set import solve_qp
from .._types import TINY, Array, Mask

#: OSQP's tolerance. A multiplier below it, in the scaled problem, counts as zero.
TOLERANCE = 1e-9
#: OSQP takes a limit of this size as infinite, and cannot factorise rows that are as large.
INFINITY = 1e30
SETTINGS_OF_OSQP = {
    "eps_abs": TOLERANCE,
    "eps_rel": TOLERANCE,
    "max_iter": 4000,
    "polishing": True,
    "verbose": False,
}
#: The statuses after which its multipliers are worth starting from.
USABLE = (osqp.SolverStatus.OSQP_SOLVED, osqp.SolverStatus.OSQP_SOLVED_INACCURATE)
#: OSQP catches Ctrl-C while it runs, and then puts back the handler that it found. If two solves
#: overlapped, the second would find the first one's, and leave that in place for good.
ONE_AT_A_TIME = threading.Lock()


class Answer(NamedTuple):
    """OSQP's own solution, with the multipliers laid out as the kernel's are."""

    d: Array
    z: float
    multipliers: Array
    accurate: bool


def solve_with_osqp(
    L: Array,
    gamma: float,
    top: float,
    values: Array,
    absolute: Mask,
    jac: Array,
    cons: Array,
    cons_jac: Array,
    x: Array,
    lower: Array,
    upper: Array,
    radius: Array,
    multipliers: Array,
    d: Array,
) -> tuple[int, float, float]:
    """Solve the subproblem, with the arguments and the results of `solve_qp`."""
    at = np.concatenate([cons, x])
    box = np.concatenate([np.full(cons.size, np.inf), radius])
    room = np.maximum(lower - at, -box), np.minimum(upper - at, box)
    answer = ask_osqp(L, gamma, top, (values, absolute, jac), cons_jac, room)
    if answer is not None:
        multipliers[:] = answer.multipliers
    return solve_qp(
        L, gamma, top, values, absolute, jac, cons, cons_jac, x, lower, upper, radius,
        multipliers, d,
    )  # fmt: skip


def ask_osqp(
    L: Array,
    gamma: float,
    top: float,
    functions: tuple[Array, Mask, Array],
    cons_jac: Array,
    room: tuple[Array, Array],
) -> Answer | None:
    """OSQP's unfinished answer, or None if it has none that can be used.

    ``functions`` holds the values, the mask of absolute rows and the Jacobian. ``room`` holds the
    lower and upper limits on ``cons_jac @ d``, followed by those on d.
    """
    values, absolute, jac = functions
    m, n = jac.shape
    # OSQP gets a row for each side of a function, and for each other row that has a limit.
    sides = np.concatenate([np.arange(m), np.flatnonzero(absolute)])
    signs = np.concatenate([np.ones(m), -np.ones(sides.size - m)])
    limited = np.flatnonzero(np.isfinite(room[0]) | np.isfinite(room[1]))
    gaps = top - signs * values[sides]
    normals = np.vstack([signs[:, None] * jac[sides], np.vstack([cons_jac, np.eye(n)])[limited]])
    normals = solve_triangular(L, normals.T, lower=True, check_finite=False).T
    norms = np.linalg.norm(normals, axis=1)
    sigma = norms[np.argmin(gaps)] or np.float64(1.0)
    units = sigma * np.where(norms > 0, norms, 1.0)
    units[: sides.size] = sigma**2
    A = np.column_stack([sigma * normals / units[:, None], np.zeros(units.size)])
    A[: sides.size, n] = -1.0
    low = np.concatenate([np.full(sides.size, -np.inf), room[0][limited]]) / units
    high = np.concatenate([gaps, room[1][limited]]) / units
    P = np.append(np.ones(n), gamma * sigma**2)
    in_range = (low <= high) & (low < INFINITY) & (high > -INFINITY)
    if not (in_range.all() and np.abs(A).max() < INFINITY and P[n] < INFINITY):
        return None

    solver = osqp.OSQP(algebra="builtin")
    solver.setup(
        csc_matrix(np.diag(P)), np.eye(1, n + 1, n)[0], csc_matrix(A), low, high, **SETTINGS_OF_OSQP
    )
    if (seconds := seconds_left()) < np.inf:
        solver.update_settings(time_limit=max(seconds, TINY))
    with ONE_AT_A_TIME:
        result = solver.solve(raise_error=False)
    status = result.info.status_val
    if status == osqp.SolverStatus.OSQP_SIGINT:
        signal.raise_signal(signal.SIGINT)  # It was meant for the program's own handler.
    check_time()
    if status not in USABLE:
        return None

    has_limit = np.isfinite(np.where(result.y > 0, high, low))
    y = np.where(has_limit & (np.abs(result.y) > TOLERANCE), result.y, 0.0) * sigma**2 / units
    multipliers = np.zeros(m + room[0].size)
    np.add.at(multipliers, sides, signs * y[: sides.size])
    multipliers[m + limited] = y[sides.size :]
    d = solve_triangular(L, sigma * result.x[:n], lower=True, trans="T", check_finite=False)
    return Answer(d, float(sigma**2 * result.x[n]), multipliers, status == USABLE[0])
