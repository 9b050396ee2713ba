"""The independent judge of a solver's result. It shares no code with the package."""

import warnings
from typing import Literal

import numpy as np
from scipy.optimize import OptimizeResult

from .descent import decrease
from .escapes import off_plateau, off_saddle
from .problems.generated import Generated
from .problems.practice import Case
from .problems.problem import SOLVED_AT_ZERO, SOLVED_RTOL, Array, Problem

Verdict = Literal["solved", "local minimum", "false success", "failed"]
PracticeVerdict = Literal[
    "solved", "local minimum", "turns away", "false success", "failed at a minimum", "other failure"
]

FALSE_RTOL = 1e-5  # a success that a local method improves by more than this is false
MOST_TURNS = 2  # of an angle from its start
_STATUS = {"infeasible": 4, "unbounded": 5}


def classify(problem: Problem, result: OptimizeResult, *, convex: bool = False) -> Verdict:
    """Judge ``result.x`` and ``result.success``, in the problem's original units.

    solved
        The point is feasible and reaches the best known value, whatever the solver reports.
    false success
        Success is reported at an infeasible point, or at one from which a local method lowers the
        objective by more than 1e-5 relative. If the problem is ``convex``, the best known value
        is itself within reach of a local method.
    local minimum
        Success is reported, and no local method gains even the 1e-6 that "solved" allows.
    failed
        Anything else, which includes a success that falls between those two tolerances.
    """
    problem, x = problem.original(np.asarray(result.x, dtype=float))
    if problem.solved(x):
        return "solved"
    if not result.success:
        return "failed"
    value = problem.objective(x)
    if not (np.isfinite(value) and problem.feasible(x)):
        return "false success"

    size = max(float(np.fmax(abs(value), abs(problem.f_best))), np.finfo(float).eps)
    noise = problem.noise(x) + (SOLVED_AT_ZERO if problem.f_best == 0 else 0.0)
    false_beyond = FALSE_RTOL * size + noise
    if convex:
        gain = abs(value - problem.f_best)  # Only an infeasible point can lie below.
    else:
        with warnings.catch_warnings(action="ignore"):
            gain = decrease(problem, x, size, enough=false_beyond)
    if gain > false_beyond:
        return "false success"
    return "failed" if gain > SOLVED_RTOL * size + noise else "local minimum"


def classify_generated(case: Generated, result: OptimizeResult) -> Verdict:
    """As ``classify``; a problem without a minimum is "solved" by the status that says why."""
    if case.expected == "minimum":
        return classify(case.problem, result, convex=case.convex)
    if result.success:
        return "false success"
    return "solved" if result.status == _STATUS[case.expected] else "failed"


def classify_practice(case: Case, result: OptimizeResult) -> PracticeVerdict:
    """Judge a run on a problem from practice, with the tolerances of ``classify``.

    solved, local minimum
        Success is reported at the optimum, or at another minimum.
    turns away
        As those, but an angle ends more than two turns from its start.
    false success
        Success is reported at an infeasible point, or at one that can be improved by more than
        1e-5 relative, beyond rounding: downhill, off a saddle, or off a plateau.
    failed at a minimum
        The run ends at the optimum or at another minimum, but reports no success.
    other failure
        Anything else, which includes a success that falls between the two tolerances.
    """
    problem, x = case.exact, np.asarray(result.x, dtype=float)
    with warnings.catch_warnings(action="ignore"):
        value = problem.objective(x) if np.isfinite(x).all() else np.nan
        if not (np.isfinite(value) and problem.feasible(x)):
            return "false success" if result.success else "other failure"
        size = max(abs(value), abs(problem.f_best))
        false_beyond = FALSE_RTOL * size + problem.f_atol
        solved = problem.solved(x)
        gain = 0.0 if solved else _gain(case, x, size, false_beyond)

    if gain > false_beyond and result.success:
        return "false success"
    if gain > SOLVED_RTOL * size + problem.f_atol or (case.in_basin(x) and not solved):
        return "other failure"
    if not result.success:
        return "failed at a minimum"
    if np.any(np.abs(x - problem.x0) > MOST_TURNS * np.asarray(case.periods)):
        return "turns away"
    return "solved" if solved else "local minimum"


def _gain(case: Case, x: Array, size: float, enough: float) -> float:
    """How much lower a local method should have got than ``x``; the search stops at ``enough``."""
    problem = case.exact
    excess = problem.objective(x) - problem.f_best
    if case.in_basin(x):
        return excess
    gain = off_plateau(problem, x, case.solution, size) if case.saturating else 0.0
    if gain <= enough:
        # Steps are relative to x, so an angle is first taken back to the turn in which it started.
        periods = np.where(np.isfinite(case.periods), case.periods, 0)
        x = x - periods * np.round((x - problem.x0) / case.periods)
        gain = max(gain, decrease(problem, x, size, enough))
    if gain <= enough:
        gain = max(gain, off_saddle(problem, x, case.solution, size, enough))
    return gain
