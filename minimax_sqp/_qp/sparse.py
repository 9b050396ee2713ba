"""The sparse back end."""

import numpy as np

from .._kernels.active_set import FAILED, NOT_FINITE, SOLVED
from .._matrices import entries
from .._sparse import solve_from_working_set, solve_sparse
from .._tolerances import RUN_OFF
from .._types import Array
from .backend import QP
from .check import satisfies_rows
from .standard_form import StandardForm, magnitudes


def solve_with_piqp(qp: QP, multipliers: Array, d: Array) -> tuple[int, float, float]:
    """The back end. z is the value that d attains, whether or not the solve was exact.

    An inexact step that breaks its rows gives way to zero, if that keeps them. Its multipliers and
    its dᵀHd then still tell how far x is from the KKT conditions.
    """
    if (result := solve_as_system(qp, multipliers, d))[0] != FAILED:
        return result
    if solution := _solve(qp, multipliers, is_system=False):
        step, found = solution
        for trial in step, 0 * step:
            if satisfies_rows(qp, trial, z := _attained(qp, trial), magnitudes(qp)):
                d[:], multipliers[:] = trial, found
                return SOLVED, z, _curvature(qp, step)
    return FAILED, 0.0, 0.0


def solve_as_system(qp: QP, multipliers: Array, d: Array) -> tuple[int, float, float]:
    """A back end that takes the shortest step to make every absolute function zero, or fails.

    That is Newton's, and the minimum for some multiple of H. An ill-conditioned system has no other
    that is of use.
    """
    if not np.isfinite(entries(qp.jac).sum() + entries(qp.cons_jac).sum()):
        return NOT_FINITE, 0.0, 0.0
    if _may_be_system(qp, multipliers) and (solution := _solve(qp, multipliers, is_system=True)):
        step, found = solution
        if satisfies_rows(qp, step, z := _attained(qp, step), magnitudes(qp)):
            multiple = 1 / max(abs(found[: qp.values.size]).sum(), 1.0)
            d[:], multipliers[:] = step, multiple * found
            return SOLVED, z, multiple * _curvature(qp, step)
    return FAILED, 0.0, 0.0


def _curvature(qp: QP, d: Array) -> float:
    return max(float(d @ qp.hessian.dot(d)), 0.0)


def _may_be_system(qp: QP, multipliers: Array) -> bool:
    """Whether the functions are absolute, and no more than the variables that are left free."""
    if qp.gamma or not qp.absolute.all():
        return False
    count = qp.cons.size
    on_bound = (qp.x == qp.lower[count:]) | (qp.x == qp.upper[count:])
    held = qp.lower == qp.upper
    held[count:] |= on_bound & (multipliers[-qp.x.size :] != 0)
    return bool(qp.values.size + np.count_nonzero(held) <= qp.x.size)


def _attained(qp: QP, d: Array) -> float:
    """The change in the largest of the linear models."""
    change = qp.jac @ d
    above, below = qp.values - qp.top + change, -qp.values - qp.top - change
    return float(np.where(qp.absolute, np.maximum(above, below), above).max())


def _solve(
    qp: QP, multipliers: Array, is_system: bool, longest: float = 1.0
) -> tuple[Array, Array] | None:
    """d and its multipliers. A step that has run off is solved again in units of its own size."""
    form = StandardForm(qp, is_system, longest)
    solve = solve_from_working_set if is_system else solve_sparse
    if (answer := solve(form.program, form.warm_start(multipliers))) is None:
        return None
    if not answer.exact and longest == 1.0 and (size := abs(answer.u).max()) > RUN_OFF:
        return _solve(qp, multipliers, is_system, size) or form.solution(answer)
    return form.solution(answer)
