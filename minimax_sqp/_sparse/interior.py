"""An interior point of a sparse program, from PIQP (Schwan, Jiang, Kuhn and Jones, 2023).

PIQP reports success once each of the primal residual, the dual residual and the duality gap is
below an absolute or a relative tolerance. So even then its answer is not exact. It reports
infeasibility when its proximal iterates keep drifting, which is a sign and no proof. At its limit
on iterations, or when a factorisation fails, it leaves its last iterate.
"""

import numpy as np
from scipy.sparse import csc_matrix, triu

from .._clock import check_time
from .._types import Indices
from .call_piqp import call_piqp
from .child import NoChildError, call_in_child
from .program import Answer, SparseProgram
from .work import takes_long

SETTINGS_OF_PIQP = {
    "eps_abs": 1e-8,
    "eps_rel": 1e-9,
    "eps_duality_gap_abs": 1e-9,
    "eps_duality_gap_rel": 1e-10,
    # With the default proximal weights, a long chain of equalities can pass for infeasible.
    "delta_init": 1e-7,
    "rho_init": 1e-8,
    "reg_lower_limit": 1e-12,
    # From version 0.7 it also looks for a certificate of that, by default to four digits.
    "eps_primal_inf": 1e-10,
    "eps_dual_inf": 1e-10,
}
#: The tolerances in the objective's units. The last is relative only to an objective above 1.
WEIGHTED = ("eps_abs", "eps_duality_gap_abs", "eps_duality_gap_rel")
#: Few programs need more iterations than this, and one that has stalled uses them all.
BRISK = {"max_iter": 80}
#: For rows as nearly dependent as second differences on a fine grid, the proximal weights must fall
#: below the square of the least singular value. On a flat objective, that only adds rounding.
THOROUGH = {"max_iter": 250, "reg_finetune_lower_limit": 1e-20}
#: The objective's weight and further settings, in turn. PIQP stalls on multipliers far above 1.
ATTEMPTS = (1.0, BRISK), (1.0, THOROUGH), (1e-7, THOROUGH)
#: A limit this far from zero is left out at first.
REMOTE_LIMIT = 1e4
#: PIQP takes this for infinite, and prints a notice for each row that has no other limit.
NO_LIMIT = 1e30
#: A multiplier below this part of its slack is only the barrier's.
LEAST_PRICE = 1e-3
#: No row that is eliminated first may have more than this many times the median number of entries.
LONGEST_ROW = 2


def interior_point(program: SparseProgram) -> Answer | None:
    """PIQP's answer, with multipliers on the sides that look active; None if it has none."""
    lower, upper = program.lower, program.upper
    # Remote limits slow PIQP down, and cost it digits.
    near = (
        np.where(lower < -REMOTE_LIMIT, -np.inf, lower),
        np.where(upper > REMOTE_LIMIT, np.inf, upper),
    )
    answer = _ask_piqp(program._replace(lower=near[0], upper=near[1]))
    if np.array_equal(near, (lower, upper)):
        return answer
    if answer is not None:
        values = program.values(answer.u)
        if not np.any(
            ((values < lower) & (near[0] < lower)) | ((values > upper) & (near[1] > upper))
        ):
            return answer
    return _ask_piqp(program)


def _ask_piqp(program: SparseProgram) -> Answer | None:
    """The first answer on which PIQP converges, or else the most nearly feasible."""
    answers = []
    for weight, settings in ATTEMPTS:
        converged, answer = _attempt(program, weight, SETTINGS_OF_PIQP | settings)
        if converged:
            return answer
        answers += [answer] if answer else []
    return min(answers, key=lambda each: program.violation(each.u), default=None)


def _attempt(
    program: SparseProgram, weight: float, settings: dict[str, float]
) -> tuple[bool, Answer | None]:
    P, c, C, lower, upper, _ = program
    count, equal = C.shape[0], lower == upper
    limited = ~equal & ((lower > -NO_LIMIT) | (upper < NO_LIMIT))
    equalities, others = np.flatnonzero(equal[:count]), np.flatnonzero(limited[:count])
    problem = (
        csc_matrix(weight * triu(P)), weight * c, csc_matrix(C[equalities]), upper[equalities],
        csc_matrix(C[others]), lower[others], upper[others], lower[count:], upper[count:],
    )  # fmt: skip
    settings = settings | {name: weight * settings[name] for name in WEIGHTED}
    arguments = settings, problem, _should_condense(np.diff(C.indptr)[others], c.size)
    check_time()
    try:
        found = (call_in_child if takes_long(program) else call_piqp)(*arguments)
    except NoChildError:
        found = call_piqp(*arguments)
    if found is None:
        return False, None
    y = np.zeros(lower.size)
    converged, x, y[equalities], y[others], y[count:] = found
    u, y = np.clip(x, lower[count:], upper[count:]), y / weight
    if not np.isfinite(u.sum() + y.sum()):
        return False, None
    values = program.values(u)
    slacks = np.where(y > 0, upper - values, values - lower)
    return converged, Answer(u, y * (equal | (abs(y) > LEAST_PRICE * slacks)), False)


def _should_condense(lengths: Indices, n: int) -> bool:
    """Whether to eliminate the inequalities, of these lengths, before the n variables.

    For a tall fit that is faster, and it keeps the tiny pivots of a nearly linear program from
    coming first. A row much longer than the rest would fill the factors.
    """
    return bool(lengths.size > n and lengths.max() <= LONGEST_ROW * np.median(lengths))
