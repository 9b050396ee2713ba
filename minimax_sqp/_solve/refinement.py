"""Make sure that it was not the differences, the noise or the multipliers that stopped a method."""

from .. import _status
from .._status import Outcome
from .restart import restart, spend_retry
from .state import Phase, State


def refine(state: State) -> Phase | Outcome:
    """Go on with better derivatives if there are any; otherwise sort the stop by its kind."""
    problem, point = state.problem, state.last.point
    if problem.inexact and point.feasible and problem.turn_central():
        return _differentiate_again(state, "central differences")
    problem.need_jacobian(point)
    if _finds_new_noise(state) and spend_retry(state, state.last):
        return _restart_above_noise(state)
    if problem.jumps and point.feasible:
        gained = problem.best.fun < state.start.fun - problem.jumps
        if gained and spend_retry(state, state.last):
            return restart(state, problem.best)
        return _status.JUMPS
    # A slope that the differences miss altogether passes any test.
    differences = problem.function.differences
    missed = (
        differences is not None
        and differences.silent
        and not problem.constraints.linear.size
        and point.feasible
    )
    if missed and problem.lengthen_steps(point) and spend_retry(state, state.last):
        state.announce("longer differences")
        problem.differentiate(point)
        return restart(state, point)
    if state.last.passes:
        return Phase.CONFIRM
    state.residual = state.residual_at(point, state.last.step)  # With the noise just measured.
    if not point.feasible:
        return Phase.RESTORE
    # The method's own limits on its last step may have kept it from the right multipliers.
    unlimited = state.residual_at(point, state.subproblem.solve(point, state.model))
    if state.last.step is None or unlimited.optimality < state.last.optimality:
        state.residual = unlimited
    if state.last.passes:
        return Phase.CONFIRM
    if not missed and problem.lengthen_steps(point) and spend_retry(state, state.last):
        return _differentiate_again(state, "longer differences")
    return Phase.RECOVER


def improve_differences(state: State) -> Phase | None:
    """Take the next measure against the error of differences, as a rule without a restart."""
    problem, point = state.problem, state.last.point
    if problem.turn_central():
        state.announce("central differences")
        if problem.find_jumps(point):
            state.announce("the values jump")
            return _restart_above_noise(state)
    elif not state.has_lengthened:
        state.has_lengthened = True
        if problem.lengthen_steps(point):
            state.announce("longer differences")
    return None


def _restart_above_noise(state: State) -> Phase:
    """The difference steps were too short for the noise, and so the model is wrong too."""
    state.previous = None  # Its gradients have a larger error than its residual says.
    state.problem.differentiate(state.last.point)
    return restart(state, state.last.point)


def _finds_new_noise(state: State) -> bool:
    """Measure the noise as far as the stop calls for; return whether it spoils the derivatives."""
    problem, point, stalled = state.problem, state.last.point, not state.last.passes
    if problem.jumps:
        return False
    spoilt = False
    if stalled:
        state.announce("measuring the noise")
        spoilt = problem.measure_noise(point)
    # Between two jumps, short differences can lead to a point that passes the test.
    if (stalled or problem.inexact) and problem.find_jumps(point):
        state.announce("the values jump")
        return True
    return spoilt


def _differentiate_again(state: State, event: str) -> Phase:
    state.announce(event)
    state.start = state.last.point
    state.problem.differentiate(state.start)
    return Phase.ITERATE
