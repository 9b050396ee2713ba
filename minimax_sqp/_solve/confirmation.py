"""Look into any sign that a point which passes the KKT test is not the answer."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .. import _status
from .._optimality import Residual
from .._optimality.degenerate import past_degenerate_limits
from .._optimality.descent import lower_point
from .._optimality.plateaus import revivals, stranded
from .._optimality.residual import noise_at
from .._optimality.second_order import SecondOrder
from .._optimality.signs import doubts_jacobian, may_be_saddle
from .._problem import Point, Problem
from .._status import Outcome
from .._tolerances import ABOVE_NOISE, DWARFS, FADED, LONG_ROUNDING, WITHIN_NOISE
from .limits import record_iterate
from .restart import MOST_RETRIES, restart, spend_retry
from .state import Phase, State


def confirm(state: State) -> Phase | Outcome:
    """Spend evaluations on a wrong Jacobian or a saddle, if there is a sign of one."""
    problem, residual = state.problem, state.last
    if fault := doubted_derivative(state):
        return _status.wrong_derivative(fault)
    saddle = may_be_saddle(problem, residual, state.history, state.model)
    if saddle and (check := second_order(state)):
        lower = lower_point(problem, residual, check.starts())
        if lower is not None and spend_retry(state, residual):
            return restart(state, lower)
    return Phase.CONCLUDE


def conclude(state: State) -> Phase | Outcome:
    """End in success, unless the point is on a plateau, or the run has seen a lower one."""
    problem, residual = state.problem, state.last
    if not (residual.zero and problem.absolute.any()):
        leave_plateau(state)
        lower_point(problem, residual, past_degenerate_limits(problem, residual))
    best = problem.best
    lead, noise = residual.point.fun - best.fun, noise_at(problem, residual, best)
    if best.maxcv and residual.step is not None:  # Large multipliers make much of a tolerance.
        excess = np.maximum(problem.constraints.excess(best.cons), 0.0)
        lead -= float(abs(residual.step.cons_multipliers) @ excess)
    if best.feasible and lead > WITHIN_NOISE * noise:
        slight = lead <= residual.tol * residual.scale + ABOVE_NOISE * noise
        # An objective that counts as zero may yet gain digits, but only while restarts are left.
        # The lower value must be zero too: |F_best| ≤ |F|, or within the rounding of F₀ − F_best.
        tiny = max(abs(residual.point.fun), LONG_ROUNDING * (state.history.first_fun - best.fun))
        slight |= residual.zero and abs(best.fun) <= tiny and state.retries >= MOST_RETRIES
        if slight and (lowest := _passing_at(state, best)):
            state.arrival = "lowest"
            if outcome := record_iterate(state, lowest, 1.0):
                return outcome
            if _is_other_point(problem, residual, lowest) and spend_retry(state, lowest):
                return Phase.CONFIRM
        elif spend_retry(state, residual):
            return restart(state, best, keep_model=slight)
        elif not slight:
            return _status.STALLED
    problem.need_jacobian(state.last.point)
    if residual.kink:
        return _status.AT_KINK
    return _status.AT_NOISE if state.last.at_noise else _status.CONVERGED


def _is_other_point(problem: Problem, checked: Residual, other: Residual) -> bool:
    """Whether a point of the same height lies far off, with other active functions.

    A descent can end at such a point. It may be a saddle that the check has not seen.
    """
    old, new, tie = checked.point, other.point, DWARFS * checked.negligible
    if other.at_noise or other.kink:
        return False
    if np.all(np.abs(new.x - old.x) <= FADED * problem.lengths(new.x)):
        return False
    before, after = (problem.heights(point) >= point.fun - tie for point in (old, new))
    return not np.array_equal(before, after)


def _passing_at(state: State, best: Point) -> Residual | None:
    """The residual of a point that is slightly lower than the last, if that may end the run."""
    last = state.last
    if last.point.is_sparse:  # There other multipliers would cost as much as the whole run.
        return last
    state.problem.accept(best)
    if last.kink:
        return replace(last, point=best)
    found = state.residual_at(best, state.subproblem.solve(best, state.model))
    if last.at_noise and found.step is not None:
        # The test could not tell the two apart, and the lower is no further from the minimum.
        return replace(last, point=best, step=found.step, table=found.table)
    return found if found.passes else None


def leave_plateau(state: State) -> Point | None:
    """A lower point, from a start at which variables whose gradients have vanished matter again."""
    problem, residual, history = state.problem, state.last, state.history
    variables = stranded(problem, residual, state.previous, history)
    if not variables.size:
        return None
    state.announce("bringing back variables from a plateau")
    return lower_point(problem, residual, revivals(problem, residual, history, variables))


def doubted_derivative(state: State) -> str | None:
    """A wrong entry in the user's Jacobians, sought only if there is a sign of one."""
    if not doubts_jacobian(state.problem, state.last, state.previous, state.model):
        return None
    state.announce("checking the Jacobian")
    return state.problem.find_wrong_derivative(state.last.point)


def second_order(state: State) -> SecondOrder | None:
    """Measure the reduced Hessian, unless there are no multipliers or the gradients overflow."""
    if state.last.step is not None:
        state.announce("second-order check")
        with suppress(np.linalg.LinAlgError):
            return SecondOrder(state.problem, state.last, state.history, state.model.diagonal())
    return None
