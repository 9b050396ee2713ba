"""One call of PIQP. It holds the interpreter until it ends, so a long one runs in a child process.

The child runs this file by itself, which therefore imports nothing from the package.
"""

import pickle
import sys
from typing import Any

import piqp

#: The statuses that come with an iterate worth looking at.
WITH_ITERATE = (piqp.PIQP_SOLVED, piqp.PIQP_MAX_ITER_REACHED, piqp.PIQP_NUMERICS)
#: Where the objective is flat, rounding can hold the dual side at this many times its tolerances.
ACCEPTABLE = 1e3


def call_piqp(
    settings: dict[str, float], problem: tuple[Any, ...], condensed: bool
) -> tuple[Any, ...] | None:
    """Whether it converged, x, and the multipliers of equalities, other rows and bounds."""
    solver = piqp.SparseSolver()
    if condensed:
        solver.settings.kkt_solver = piqp.KKTSolver.sparse_ldlt_ineq_cond
    for name, value in settings.items():
        if hasattr(solver.settings, name):
            setattr(solver.settings, name, value)
    solver.setup(*problem)
    if (status := solver.solve()) not in WITH_ITERATE:
        return None
    converged = status == piqp.PIQP_SOLVED or _is_acceptable(solver)
    result = solver.result
    multipliers = result.y.copy(), result.z_u - result.z_l, result.z_bu - result.z_bl
    return converged, result.x.copy(), *multipliers


def _is_acceptable(solver: Any) -> bool:
    """Whether the last iterate is feasible, and misses the other tolerances only narrowly."""
    info, settings = solver.result.info, solver.settings
    misses = info.dual_res / settings.eps_abs, abs(info.duality_gap) / settings.eps_duality_gap_abs
    return bool(info.primal_res <= settings.eps_abs and max(misses) <= ACCEPTABLE)


if __name__ == "__main__":
    while True:  # until the parent ends it, or closes the pipe
        pickle.dump(call_piqp(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
        sys.stdout.flush()
