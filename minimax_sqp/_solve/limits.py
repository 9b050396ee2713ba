"""Count and report the iterates, and apply the user's limits to them."""

from .. import _status
from .._optimality import Residual
from .._optimality.unbounded import FunLimit
from .._status import Outcome
from .state import State


def record_iterate(state: State, residual: Residual, length: float) -> Outcome | None:
    """Make this the last iterate. A restart from the same point is no iteration."""
    problem, last, point = state.problem, state.residual, residual.point
    moved = last is not None and last.point is not point
    if moved and (state.nit or 0) >= state.maxiter:
        return _status.MAXITER
    state.residual = residual
    if residual.step is not None:
        state.history.record(residual.step, residual.table, moved or last is None)
    if last is None:
        state.fun_limit = FunLimit(problem, residual, state.settings.options.fun_limit)
    arrival, state.arrival = state.arrival, None
    if state.nit is None:
        state.nit = 0
    elif moved:
        state.nit, state.previous = state.nit + 1, last
    else:
        return None
    reporter, nfev = state.settings.reporter, problem.function.budget.nfev
    if reporter.wanted and reporter.record(state.nit, nfev, residual, length, arrival):
        return _status.CALLBACK
    return None


def check_limits(state: State, short: bool) -> Outcome | None:
    """The limit that the last iterate meets, if any. ``short`` says its step was below `xtol`."""
    residual, limit = state.last, state.fun_limit
    if limit and limit.is_unbounded(residual.point) and (limit.given or not residual.stationary):
        return _status.UNBOUNDED
    if residual.stationary or residual.step is None:
        return None
    if short:
        return _status.XTOL
    return _status.MAXITER if (state.nit or 0) >= state.maxiter else None


def has_run_off(state: State, outcome: Outcome) -> bool:
    """Whether a run that gave up by itself did so far enough down to count as unbounded."""
    by_default = outcome is _status.MAXITER and state.settings.options.maxiter is None
    if state.fun_limit is None or not (by_default or outcome.status == _status.STALLED.status):
        return False
    return state.fun_limit.is_unbounded(state.problem.best, failed=True)
