"""How many variables a call may have, and whether its result holds an n × n array."""

from typing import Any

from ._hessians.choice import is_named, needs_squares
from ._input.options import Options
from ._memory import MOST_WITH_SQUARES, SQUARE_MATRICES, check_squares, check_variables, fits
from ._methods import ADAPTIVE, INTERIOR_POINT, Method

#: The default `max_variables` where no n × n matrices are needed.
MOST_VARIABLES = 10_000_000
#: How many vectors of length n a solve holds at its peak.
VECTORS = 90


def check_size(n: int, method: Method, hess: Any, options: Options) -> None:
    """Raise if the call has too many variables for `max_variables`, or for the memory."""
    cause = None
    if method not in (ADAPTIVE, INTERIOR_POINT):
        cause = f"`method` {method.name!r}"
    elif options.qp_solver == "osqp":
        cause = "`qp_solver` 'osqp'"
    elif needs_squares(hess):
        cause = f"`hess` {hess!r}"
    if cause:
        check_squares(n, cause, options.max_variables)
        return
    check_variables(n, options.max_variables or MOST_VARIABLES, VECTORS * n, "The solve")


def has_dense_hess(n: int, hess: Any, options: Options) -> bool:
    """Whether ``result.hess`` is an array."""
    if is_named(hess, "lbfgs") or options.qp_solver == "piqp":
        return False
    return n <= (options.max_variables or MOST_WITH_SQUARES) and fits(SQUARE_MATRICES * n * n)
