"""Feasibility restoration: minimise the violation, as a minimax problem of its own."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .. import _status
from .._clock import OutOfTime, check_time, until
from .._hessians import Model
from .._hessians.choice import default_model
from .._input.options import Options
from .._matrices import scale_columns
from .._methods import ADAPTIVE
from .._problem import Point, Problem
from .._problem.entry import Entry
from .._problem.projection import shortest_step
from .._problem.violation import violation_problem
from .._status import Outcome
from .._types import Array
from .display import Reporter
from .limits import record_iterate
from .restart import restart, spend_retry
from .state import Phase, Settings, State

#: The violation is minimised until it has fallen by this factor; the method removes the rest.
RESTORED = 1e-12
#: On a large problem the sum of squares gets this many iterations: it converges far more slowly.
MOST_ON_SQUARES = 200

Solve: TypeAlias = Callable[[Problem, Model, Settings], State]


def restore(state: State, solve: Solve) -> Phase | Outcome:
    """Look for a feasible point, by minimising the largest violation.

    Its kinks make local minima that the sum of squares lacks, so that has the last word.
    """
    problem, point = state.problem, state.last.point
    state.announce("feasibility restoration")
    problem.rescale(point)
    scale = problem.constraint_scales(point)
    if point.is_sparse and (near := _project(problem, point, scale)):
        is_allowed = spend_retry(state, state.residual_at(near, None))
        return restart(state, near, "restored") if is_allowed else _status.STALLED
    violation = violation_problem(problem, point, point.x, scale)
    least = _vanishes(violation, state.maxiter, solve) is False
    if least and not np.array_equal(point.x, state.history.first_x):
        # The run may have strayed onto a plateau of the constraints.
        again = violation_problem(problem, point, state.history.first_x, scale)
        if _vanishes(again, state.maxiter, solve):
            violation, least = again, False
    if least:
        squares = violation_problem(problem, point, violation.best.x, scale, squares=True)
        if _vanishes(
            squares, min(state.maxiter, MOST_ON_SQUARES) if point.is_large else state.maxiter, solve
        ):
            violation, least = squares, False
    if not np.array_equal(violation.best.x, point.x):
        point = problem.evaluate(problem.domain.enter(violation.best.x))
        if point.fun == np.inf:
            return _status.NOT_FINITE
    problem.accept(point)
    residual = state.residual_at(point, None)
    if not point.feasible:
        if fault := problem.find_wrong_derivative(point, constraints_only=True):
            return _status.wrong_derivative(fault)
        if least:
            state.arrival = "restored"
            return record_iterate(state, residual, 1.0) or _status.INFEASIBLE
    return restart(state, point, "restored") if spend_retry(state, residual) else _status.STALLED


def _project(problem: Problem, point: Point, scale: Array) -> Point | None:
    """A feasible point close by, if Newton's method on the constraints converges to one.

    An interior-point run on the violation would end anywhere in the feasible set.
    """
    units, trial = problem.scales.lengths(point.x), point
    while not trial.feasible:
        at, sizes = np.r_[trial.cons, trial.x], np.r_[np.ones(scale.size), units]
        limits = (problem.lower - at) / sizes, (problem.upper - at) / sizes
        d = shortest_step(scale_columns(trial.cons_jac, units), np.zeros(problem.n), *limits)
        moved = None if d is None else problem.move(trial, units * d)
        if not (moved and problem.violation(moved, scale) < problem.violation(trial, scale) / 2):
            problem.accept(point)
            return None
        problem.accept(trial := moved)
    return trial


def enter(entry: Entry, settings: Settings, solve: Solve) -> tuple[Array, Outcome | None]:
    """A start inside the ``keep_feasible`` constraints; or else the best try, and why it failed."""
    with np.errstate(all="ignore"):
        if not entry.excess(entry.x0) > 0:
            return entry.x0, None
        settings.reporter.event("entering the keep_feasible constraints")
        problem = entry.problem(settings.options.ctol)
        options = Options(check_jac=settings.options.check_jac)
        end = _solve_quietly(problem, options, solve, settings.deadline)
        point = end.last.point if end.outcome.status == 0 else problem.best
        try:
            with until(settings.deadline):
                if (inside := entry.inside(point.x)) is not None:
                    return inside, None
                check_time()
                problem.need_jacobian(point)
                fault = problem.find_wrong_derivative(point, constraints_only=True)
        except OutOfTime:
            return point.x, _status.MAXTIME
    return point.x, _status.wrong_derivative(fault) if fault else _status.NO_INTERIOR


def _solve_quietly(
    problem: Problem, options: Options, solve: Solve, deadline: float | None = None
) -> State:
    reporter = Reporter(None, options, log=False)
    settings = Settings(ADAPTIVE, ADAPTIVE.options(), options, reporter, deadline=deadline)
    return solve(problem, default_model(ADAPTIVE.model, problem), settings)


def _vanishes(violation: Problem, maxiter: float, solve: Solve) -> bool | None:
    """Minimise a violation: True if it vanishes, False at a minimum above zero, else None."""
    options = Options(maxiter=maxiter, fun_limit=RESTORED * violation.start.fun)
    end = _solve_quietly(violation, options, solve)
    if end.outcome is _status.UNBOUNDED:
        return True
    return False if end.outcome.status == 0 else None
