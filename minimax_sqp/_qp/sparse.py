"""The back end for sparse rows: the interior-point iteration, on all of them at once."""

import numpy as np

from .._kernels.active_set import FAILED, NOT_FINITE, SOLVED
from .._matrices import are_finite
from .._sparse.convex import solve_quadratic
from .._types import Array
from .backend import QP
from .check import satisfies_rows


def solve_sparse(qp: QP, multipliers: Array, d: Array) -> tuple[int, float, float]:
    """The back end."""
    if not are_finite(qp.jac, qp.cons_jac):
        return NOT_FINITE, 0.0, 0.0
    functions, constraints = (qp.values, qp.absolute, qp.jac), (qp.cons_jac, *qp.room())
    solution = solve_quadratic(
        qp.hessian.curvature(), functions, constraints, qp.lengths(), qp.top, qp.gamma
    )
    return deliver(qp, solution, multipliers, d)


def deliver(
    qp: QP, solution: tuple[Array, Array] | None, multipliers: Array, d: Array
) -> tuple[int, float, float]:
    """A back end's results, from a step and multipliers that may be inexact.

    z is the value that d attains. A step that breaks its rows gives way to zero, if that keeps
    them. Its multipliers and its dᵀHd then still tell how far x is from the KKT conditions.
    """
    if solution is not None:
        step, found = solution
        for trial in step, 0 * step:
            values = qp.values + qp.jac @ trial
            z = float(np.where(qp.absolute, abs(values), values).max()) - qp.top
            if satisfies_rows(qp, trial, z):
                d[:], multipliers[:] = trial, found
                return SOLVED, z, max(float(step @ qp.hessian.dot(step)), 0.0)
    return FAILED, 0.0, 0.0
