"""The one loop. Each phase takes the state, and returns the next phase or how the run ends."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .. import _status
from .._clock import OutOfTime, until
from .._hessians import Model
from .._input.function import OutOfEvaluations
from .._optimality import Residual
from .._problem import NonFiniteJacobian, Problem
from .._status import Outcome
from .._tolerances import ABOVE_NOISE, CLOSE
from .confirmation import conclude, confirm
from .limits import check_limits, has_run_off, record_iterate
from .purification import Purifier
from .recovery import recover, retreat
from .refinement import improve_differences, refine
from .restoration import restore
from .state import COLD, Phase, Settings, State, WarmStart

#: An iteration is idle if it brings less than this part of the decrease that was predicted.
IDLE_PROGRESS = 1e-4
#: A method has stalled after this many idle iterations in which the optimality does not halve.
MOST_IDLE = 6


def solve(problem: Problem, model: Model, settings: Settings, warm: WarmStart = COLD) -> State:
    """Run a method from the problem's start, and return the last state."""
    state = State(problem, model, settings, warm)
    phase: Phase | Outcome = Phase.START
    # Trial points may overflow anything. What is not finite is dealt with where it shows.
    with np.errstate(all="ignore"), until(settings.deadline):
        while isinstance(phase, Phase):
            try:
                phase = PHASES[phase](state)
            except NonFiniteJacobian:
                phase = Phase.RETREAT
            except OutOfEvaluations:
                phase = _status.MAXFEV
            except OutOfTime:
                phase = _status.MAXTIME
        state.outcome = _status.UNBOUNDED if has_run_off(state, phase) else phase
    if warm.nit is None:
        problem.warn_if_unresponsive()
    return state


def start(state: State) -> Phase:
    """Differentiate the start, and set the scales and the first Hessian model."""
    problem, point, warm = state.problem, state.start, state.warm
    problem.accept(point)
    check = state.settings.options.check_jac and warm.nit is None
    if check and (fault := problem.find_wrong_derivative(point)):
        raise ValueError(f"`check_jac` failed at the start. {fault}")
    problem.rescale(point, warm.scales)
    chosen, state.model = state.model, state.model.suited_to(point)
    if not warm.keep_model or state.model is not chosen:
        first = problem.scales.diagonal() if state.settings.method.scaled else np.ones(problem.n)
        state.model.reset(first if warm.hessian is None else warm.hessian, point)
    state.has_model = True
    state.subproblem.check_room(point, state.model)
    return Phase.ITERATE


def iterate(state: State) -> Phase | Outcome:
    """Follow the method until its iterate is stationary, or it makes no progress."""
    problem, (method, own, options, *_) = state.problem, state.settings
    idle, mark, short, purifier = 0, np.inf, False, Purifier(state)
    for point, step, length in method.iterates(
        problem, state.subproblem, state.model, own, state.start
    ):
        last, residual = state.residual, state.residual_at(point, step)
        if outcome := record_iterate(state, residual, length) or check_limits(state, short):
            return outcome
        if step and step.barrier:
            if pure := purifier.answer(step.barrier):
                return _end_at(state, pure)
        # Measured noise forgives much, so a point that needs it gets one more step.
        elif residual.stationary and not (problem.measured and last and not last.stationary):
            break
        # A step below `xtol` is still taken: near a minimum it brings several digits.
        short = bool(step and options.xtol is not None and np.linalg.norm(step.d) <= options.xtol)
        if residual.too_coarse and point.feasible and (phase := improve_differences(state)):
            return phase
        if step and step.barrier:
            continue  # A barrier's progress need not show in F, so the method judges it.
        if point is state.start or residual.optimality < mark / 2 or _progressed(last, residual):
            idle, mark = 0, residual.optimality
        elif (idle := idle + 1) == MOST_IDLE:
            break
    return _end_at(state, pure) if (pure := purifier.last_resort()) else Phase.REFINE


def _end_at(state: State, purified: Residual) -> Phase | Outcome:
    state.arrival = "purified"
    return record_iterate(state, purified, 1.0) or Phase.REFINE


def _progressed(last: Residual | None, residual: Residual) -> bool:
    """Whether the iteration between two residuals changed F by anything that matters."""
    if last is None or last.step is None:
        return True
    predicted = abs(last.step.z)
    if last.point.feasible and predicted < CLOSE * min(last.optimality, 1.0) * last.scale:
        return False  # A model that has lost its condition creeps, however much is left.
    least = max(ABOVE_NOISE * residual.noise, IDLE_PROGRESS * predicted)
    return abs(residual.point.fun - last.point.fun) > least


PHASES: dict[Phase, Callable[[State], Phase | Outcome]] = {
    Phase.START: start,
    Phase.ITERATE: iterate,
    Phase.REFINE: refine,
    Phase.CONFIRM: confirm,
    Phase.CONCLUDE: conclude,
    Phase.RESTORE: partial(restore, solve=solve),
    Phase.RECOVER: recover,
    Phase.RETREAT: retreat,
}
