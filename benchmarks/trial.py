"""Run problems through our solver and SLSQP, and count the outcomes in a table."""

import argparse
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.optimize import OptimizeResult

from . import peers
from .problems.problem import Array, Problem
from .report import table

_TIME_LIMIT = 60.0  # seconds; a run that takes longer counts as a hang
COLUMNS = ("solved", "local minimum", "failed", "false success", "raised")

Judge = Callable[[OptimizeResult], str]  # gives the column that a result counts in
Tally = dict[str, Counter[str]]  # outcomes, by solver


def ours(problem: Problem, limit: float, method: str | None = None) -> OptimizeResult:
    """``minimize_minimax`` with default options and a time limit."""
    from minimax_sqp import minimize_minimax

    deadline = time.perf_counter() + limit

    def fun(x: Array) -> Array:
        if time.perf_counter() > deadline:
            raise TimeoutError
        return problem.fun(x)

    return minimize_minimax(fun, problem.x0, method=method, **problem.keywords())


def takes(method: str, problem: Problem) -> bool:
    """Whether ``method`` accepts the problem's constraints."""
    if method == "filter":
        return not any(np.any(c.lb == c.ub) for c in problem.constraints)
    return method in {"adaptive", "interior-point"} or not problem.constraints


class Trial:
    """Runs problems through the solvers, and counts the outcomes by group."""

    def __init__(self, options: argparse.Namespace, columns: Sequence[str] = COLUMNS) -> None:
        self.method, self.verbose, self.columns = options.method, options.verbose, columns
        self.solvers: dict[str, peers.Solver] = {self.method: partial(ours, method=self.method)}
        if not options.no_slsqp:
            self.solvers["SLSQP"] = peers.slsqp
        self.tallies: dict[str, Tally] = defaultdict(lambda: defaultdict(Counter))

    def run(self, groups: list[str], problem: Problem, judge: Judge) -> None:
        if not takes(self.method, problem):
            return
        for name, solver in self.solvers.items():
            outcome, detail = _outcome(solver, problem, judge)
            for group in groups:
                self.tallies[group][name][outcome] += 1
            routine = outcome == "local minimum" and np.isnan(problem.f_best)
            if self.verbose and name == self.method and outcome != "solved" and not routine:
                print(f"{groups[0]:24} {problem.name:44} {outcome:20} {detail}", flush=True)

    def table(self, title: str, groups: list[str]) -> str:
        """Every outcome for our method, and for SLSQP the right answers and the false successes."""
        header = [title, "Runs", *(column.capitalize() for column in self.columns)]
        if "SLSQP" in self.solvers:
            header += ["SLSQP: solved or local", "SLSQP: false success"]
        rows = []
        for group in filter(self.tallies.__contains__, groups):
            own, peer = self.tallies[group][self.method], self.tallies[group]["SLSQP"]
            row = [group, own.total(), *(own[column] for column in self.columns)]
            if peer:
                row += [peer["solved"] + peer["local minimum"], peer["false success"]]
            rows.append(row)
        return table(header, rows)


def _outcome(solver: peers.Solver, problem: Problem, judge: Judge) -> tuple[str, str]:
    """The column that a run counts in, and a line that describes it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            result = solver(problem, _TIME_LIMIT)
    except Exception as error:
        return "raised", repr(error)
    verdict = judge(result)
    original, x = problem.original(result.x)
    with np.errstate(all="ignore"):
        detail = (
            f"status {result.status}  nit {result.nit}  nfev {result.get('nfev')}  "
            f"error {problem.error(result.x):.1e}  violation {original.violation(x):.0e}  "
            f"n {x.size}{'  no jac' * (problem.jac is None)}"
        )
    # The right point without a report of success is of no use to someone who cannot check it.
    unreported = verdict == "solved" and not result.success and np.isfinite(problem.f_best)
    return "failed" if unreported else verdict, detail
