"""Whitened rows, of which the equalities are eliminated by the null-space method.

With the equalities factorised as T Q, they fix the first coordinates of Q d. The other rows go on
in the coordinates that are left, where the Hessian is still the identity. A constraint that depends
on the equalities has no such coordinates: it holds or it conflicts, and gets no multiplier.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from .._kernels.active_set import INFEASIBLE, SOLVED
from .._tolerances import LONG_ROUNDING, MOST_DENSE
from .._types import Array
from .allowance import Allowance
from .blocks import solve_by_blocks
from .householder import Householder
from .pivots import LEAST_BLOCK, solve_by_pivots
from .program import Rows, Solution

#: Fewer equalities than this stay among the other rows.
LEAST_EQUALITIES = 8
#: Rows are first turned into a triangle if the variables are this many times as many.
NARROW = 10


def solve_whitened(rows: Rows, gamma: float, warm: Array, allowance: Allowance) -> Solution:
    """Minimise z + ½‖d‖² + ½ γz² subject to the rows."""
    count, n = rows.A.shape
    if n > MOST_DENSE and count < n // NARROW:
        # The step lies in the span of the rows, so the pivots need no more variables than that.
        factors = Householder(rows.A)
        solution = solve_whitened(
            replace(rows, A=np.ascontiguousarray(factors.triangle)), gamma, warm, allowance
        )
        return solution._replace(d=factors.restore(solution.d[None])[0])
    is_system = LEAST_BLOCK <= rows.m <= rows.A.shape[1] and rows.lower[: rows.m].min() > -np.inf
    if is_system and not gamma:
        solution = _solve_as_system(rows, warm, allowance)
        if solution.status == SOLVED and abs(solution.multipliers[: rows.m]).sum() <= 1:
            return solution
    return _eliminate(rows, gamma, warm, allowance)


def _solve_as_system(rows: Rows, warm: Array, allowance: Allowance) -> Solution:
    """The shortest step that makes every function zero, where all are absolute.

    z can go no lower. So this is the minimum, unless the multipliers of the functions sum to more
    than 1. Pivots would find it slowly, since the sign of each is an accident.
    """
    m, lower, upper = rows.m, rows.lower.copy(), rows.upper.copy()
    floor = (lower[:m] - upper[:m]).max() / 2
    lower[:m] = upper[:m] = upper[:m] + floor
    # A constant takes the place of the functions.
    A, terms = np.vstack([np.zeros(rows.A.shape[1]), rows.A]), np.r_[0.0, rows.terms]
    system = Rows(A, np.r_[-np.inf, lower], np.r_[0.0, upper], terms, 1)
    status, d, _, multipliers = _eliminate(system, 0.0, np.r_[1.0, warm], allowance)
    return Solution(status, d, floor, multipliers[1:])


def _eliminate(rows: Rows, gamma: float, warm: Array, allowance: Allowance) -> Solution:
    """Solve in the null space of the equalities."""
    equal = rows.equal.nonzero()[0]
    if min(equal.size, rows.A.shape[1]) < LEAST_EQUALITIES:
        return _solve_rest(rows, gamma, warm, allowance)
    factors, kept = Householder.of_basis(rows.A[equal], rows.norms[equal])
    if not kept.size:
        return _solve_rest(rows, gamma, warm, allowance)
    solve = partial(solve_triangular, factors.triangle, lower=True, check_finite=False)
    equal, others = equal[kept], np.delete(np.arange(warm.size), equal[kept])
    fixed, rotated = solve(rows.upper[equal]), factors.rotate(rows.A[others])
    along, across = rotated[:, : kept.size], np.ascontiguousarray(rotated[:, kept.size :])
    dependent = np.linalg.norm(across, axis=1) <= LONG_ROUNDING * rows.norms[others]
    across[dependent] = 0.0
    rest = Rows(across, rows.lower[others], rows.upper[others], rows.terms[others], rows.m)
    rest, multipliers = rest.moved(across, along @ fixed), np.zeros(warm.size)

    # The equalities settle a constraint a = Σ sᵢaᵢ, with a rounding error of Σ |sᵢ| times theirs.
    if (settled := np.flatnonzero(dependent & (rest.e == 0))).size:
        shares = solve(along[settled].T, trans="T")
        terms = (rows.terms + rows.norms * np.linalg.norm(fixed))[equal] @ abs(shares)
        violation = np.maximum(rest.lower, -rest.upper)[settled]
        if np.any(violation > LONG_ROUNDING * (rest.terms[settled] + terms)):
            return Solution(INFEASIBLE, np.zeros(rows.A.shape[1]), 0.0, multipliers)
        rest.lower[settled], rest.upper[settled] = -np.inf, np.inf

    status, free, z, multipliers[others] = _solve_rest(rest, gamma, warm[others], allowance)
    multipliers[equal] = -solve(fixed + multipliers[others] @ along, trans="T")
    return Solution(status, factors.restore(np.concatenate([fixed, free])[None])[0], z, multipliers)


def _solve_rest(rows: Rows, gamma: float, warm: Array, allowance: Allowance) -> Solution:
    """Change a large working set by blocks, for as long as that works, and then by single rows."""
    if min(rows.A.shape) >= 2 * LEAST_BLOCK and not gamma:
        solution = solve_by_blocks(rows, warm)
        if solution.status == SOLVED:
            return solution
        warm = solution.multipliers
    return solve_by_pivots(rows, gamma, warm, allowance)
