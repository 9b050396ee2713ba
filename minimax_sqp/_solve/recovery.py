"""Recovery from a stall at a feasible point, and from a Jacobian that is not finite."""

from dataclasses import replace
from itertools import chain

import numpy as np

from .. import _status
from .._optimality.descent import lower_point
from .._optimality.kinks import has_kink, sample_gradients
from .._status import Outcome
from .._tolerances import WITHIN_NOISE
from .confirmation import doubted_derivative, leave_plateau, second_order
from .limits import record_iterate
from .restart import restart, spend_retry
from .state import Phase, State

#: How often a run steps back from a point where the Jacobian is not finite. Each step halves the
#: distance, so this many use up the digits of a double.
MOST_RETREATS = 60
#: A run that a wall of NaN holds starts again from these parts of the way back to its start.
DETOURS = (0.1, 0.5)


def recover(state: State) -> Phase | Outcome:
    """Find a lower point, or that no decrease above the noise is left; or else try again."""
    problem, residual, lower = state.problem, state.last, None
    point, blocked = residual.point, problem.is_at_wall(residual.point) or state.retreats > 0
    best = problem.best if problem.best.fun < point.fun - residual.negligible else point
    if residual.step and problem.absolute.any() and point.fun <= WITHIN_NOISE * residual.noise:
        # No absolute value is below zero.
        state.residual = replace(residual, optimality=0.0, at_noise=True, zero=True)
        return Phase.CONCLUDE
    if fault := doubted_derivative(state):
        return _status.wrong_derivative(fault)
    if kink := has_kink(problem, residual):
        state.announce("sampling gradients around a kink")
        sampled = sample_gradients(problem, residual, state.history)
        if sampled.passes:
            state.arrival = "sampled"
            return record_iterate(state, sampled, 1.0) or Phase.CONCLUDE
        lower = sampled.point
    elif (lower := leave_plateau(state)) is None and (check := second_order(state)):
        lower = lower_point(
            problem, residual, chain([best if best.feasible else point], check.starts())
        )
        if lower is None and (measured := check.residual()).optimality <= residual.tol:
            state.residual = replace(measured, at_noise=True)
            return Phase.CONCLUDE
    if spend_retry(state, replace(residual, point=lower or point)):
        # A model that has faded on a nearly linear problem takes long to fade again. So it is kept
        # every other time, and only the method's own state starts afresh.
        state.stalls += 1
        return restart(state, lower or point, keep_model=state.stalls % 2 == 1)
    if kink:
        return _status.STALLED_AT_KINK
    if blocked:
        return _leave_wall(state)
    if problem.m == 1:
        return _status.STALLED_ON_ONE
    return _status.STALLED_ON_DIFFERENCES if problem.function.differences else _status.STALLED


def _leave_wall(state: State) -> Phase | Outcome:
    """Go back towards the start from values that are not finite, and approach on another path."""
    problem, point = state.problem, state.last.point
    while state.retreats < len(DETOURS):
        state.retreats += 1
        back = problem.look(point, state.history.first_x - point.x, DETOURS[state.retreats - 1])
        if back is not None:
            state.announce("stepping back from values that are not finite")
            return restart(state, back, "retreat")
    return _status.NOT_FINITE


def retreat(state: State) -> Phase | Outcome:
    """Step back halfway to the last iterate, from a point whose Jacobian is not finite."""
    problem, point = state.problem, state.problem.latest
    while state.residual is not None and point is not None and state.retreats < MOST_RETREATS:
        state.announce("stepping back from a Jacobian that is not finite")
        state.retreats += 1
        last = state.residual.point
        point = problem.move(last, point.x - last.x, 0.5)
        if point is not None and point.fun < np.inf:
            problem.accept(point)
            state.start, state.arrival = point, "retreat"
            return Phase.ITERATE
    confined = problem.constraints.curved.size and problem.function.differences
    return _status.NO_ROOM if confined else _status.NOT_FINITE
