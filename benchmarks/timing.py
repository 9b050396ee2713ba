"""Time a solver, apart from the time that it spends inside the problem's own functions."""

import multiprocessing
import time
import tracemalloc
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint, OptimizeResult

from .peers import Solver
from .problems.problem import SOLVED_RTOL, Array, Problem

ENOUGH = 3.0  # seconds; after this long, another repeat would change little
_GRACE = 5.0  # seconds for a child process to import and to build its problem


@dataclass(frozen=True)
class Timing:
    """The best of several runs, in seconds. Without a right answer: NaN, and a ``remark``.

    ``miss`` is the result of a run that ended at another point, with its time as ``miss.wall``.
    """

    wall: float = np.nan
    own: float = np.nan
    nit: int = 0
    nfev: int = 0
    njev: int = 0
    remark: str = ""
    miss: OptimizeResult | None = None

    def __str__(self) -> str:
        return self.remark or seconds(self.wall)


class _Meter:
    """A copy of a problem that counts the calls of its functions, and the time inside them."""

    def __init__(self, problem: Problem) -> None:
        self.inside = 0.0
        self.calls: Counter[str] = Counter()
        constraints = tuple(
            NonlinearConstraint(self._wrap(c.fun), c.lb, c.ub, jac=self._wrap(c.jac))
            if isinstance(c, NonlinearConstraint)
            else c
            for c in problem.constraints
        )
        fun, jac = self._wrap(problem.fun, "fun"), self._wrap(problem.jac, "jac")
        self.problem = replace(problem, fun=fun, jac=jac, constraints=constraints)

    def _wrap(self, function: Any, name: str = "constraint") -> Any:
        def metered(x: Array) -> Any:
            start = time.perf_counter()
            self.calls[name] += 1
            value = function(x)
            self.inside += time.perf_counter() - start
            return value

        return metered


def ours(problem: Problem, limit: float) -> OptimizeResult:
    """``minimize_minimax`` with default options, and ``limit`` as its ``maxtime``."""
    from minimax_sqp import minimize_minimax

    maxtime = limit if np.isfinite(limit) else None
    return minimize_minimax(problem.fun, problem.x0, maxtime=maxtime, **problem.keywords())


def ours_succeeding(problem: Problem, limit: float) -> OptimizeResult:
    """As ``ours``, but the right point counts only with a report of success."""
    start, result = time.perf_counter(), ours(problem, limit)
    if result.success:
        return result
    if time.perf_counter() - start >= limit:
        raise TimeoutError
    raise NotImplementedError(f"status {result.status}")


def measure(solver: Solver, problem: Problem, repeats: int, limit: float = np.inf) -> Timing:
    """The fastest of up to ``repeats`` runs, if the answer is right."""
    runs: list[Timing] = []
    while len(runs) < repeats and sum(run.wall for run in runs) < ENOUGH:
        meter = _Meter(problem)
        start = time.perf_counter()
        try:
            result = solver(meter.problem, limit)
        except TimeoutError:
            return Timing(remark=f"not in {limit:g} s")
        except NotImplementedError as reason:
            return Timing(remark=str(reason))
        wall, nit = time.perf_counter() - start, result.get("nit", 0)
        if not problem.solved(result.x):
            feasible = problem.feasible(result.x)
            remark = f"off by {problem.error(result.x):.0e}" if feasible else "infeasible"
            miss = OptimizeResult(x=result.x, success=result.success, nit=nit, wall=wall)
            return Timing(remark=remark, miss=miss)
        counts = nit, meter.calls["fun"], meter.calls["jac"]
        runs.append(Timing(wall, wall - meter.inside, *counts))
    return replace(min(runs, key=lambda run: run.wall), own=min(run.own for run in runs))


def measure_apart(
    solver: Solver, build: Callable[[], Problem], repeats: int, limit: float
) -> Timing:
    """``measure`` in a child process, since a peer can overrun its limit within one iteration."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pending = pool.apply_async(_build_and_measure, (solver, build, repeats, limit))
        try:
            return pending.get(limit + _GRACE)
        except multiprocessing.TimeoutError:
            return Timing(remark=f"not in {limit:g} s")


def measure_best(
    set_ups: Sequence[Solver], build: Callable[[], Problem], repeats: int, limit: float
) -> Timing:
    """``measure_apart`` for the best of a peer's set-ups.

    All are tried, since one can take a second where another runs out of time. Once one is right,
    the rest get only twice its time. If none is, a reported success at the lowest value is best.
    """
    timings: list[Timing] = []
    for solver in set_ups:
        allowed = np.nanmin([limit, *(2 * timing.wall for timing in timings)])
        timings.append(measure_apart(solver, build, repeats, float(allowed)))
    if right := [timing for timing in timings if not timing.remark]:
        return min(right, key=lambda timing: timing.wall)
    problem = build()

    def rank(timing: Timing) -> tuple[float, float]:
        miss = timing.miss
        if miss is None or not (miss.success and problem.feasible(miss.x)):
            return np.inf, miss is None
        return round(abs(problem.error(miss.x)) / SOLVED_RTOL), miss.wall

    return min(timings, key=rank)


def peak_bytes(problem: Problem) -> int:
    """The most that the arrays of one of our solves hold at a time."""
    tracemalloc.start()
    ours(problem, np.inf)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def seconds(value: float) -> str:
    """A duration to three digits, in a unit that suits it."""
    if value >= 0.9995:
        return f"{value:.3g} s"
    return f"{value * 1e3:.3g} ms" if value >= 1e-3 else f"{value * 1e6:.3g} µs"


def _build_and_measure(
    solver: Solver, build: Callable[[], Problem], repeats: int, limit: float
) -> Timing:
    return measure(solver, build(), repeats, limit)
