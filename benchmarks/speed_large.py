"""Speed with many variables and few rows, beside IPOPT and NLopt's MMA, and the growth with n."""

import argparse
import multiprocessing
import resource
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from minimax_sqp import minimize_minimax

from .peers import Solver
from .peers_large import IPOPT, mma
from .problems import CLASSIC
from .problems.large import FEW_ROWS, Large, broyden, chained_cb3, heat_spreader, with_hessian
from .problems.problem import Array
from .problems.sparse import chained_lq, racing_line
from .report import Section, Target, geometric_mean, ratio, table, with_summary
from .timing import Timing, measure, measure_best, ours, ours_succeeding, peak_bytes, seconds
from .verify import classify

_OUTCOMES = "solved", "local minimum", "failed", "false success"
_NEAR = 1e-3  # of the optimum of `heat_spreader`
#: A builder, the smaller of two sizes, and whether the solver gets the exact Hessian.
_GROWING = (
    (chained_cb3, 100_000, False),
    (broyden, 10_000, False),
    (racing_line, 2_000, True),
    (chained_lq, 50_000, True),
)


def large(options: argparse.Namespace) -> Section:
    """Wall times on the workloads with few rows, without and with their exact Hessians."""
    rows, gains, limit = [], [], options.large_limit

    def peer(set_ups: Sequence[Solver], build: Callable[[], Large]) -> Timing:
        if options.no_slow_peers:
            return Timing(remark="not run")
        return measure_best(set_ups, build, options.repeats, limit)

    for build in FEW_ROWS:
        if build.__name__ not in options.problems:
            continue
        problem = build()
        own = measure(ours_succeeding, problem, options.repeats)
        peers = peer(IPOPT, build), peer([mma], build)
        gain = np.nan
        if not options.no_slow_peers:
            gain = np.nanmin([limit, *(each.wall for each in peers)]) / own.wall
            gains.append(gain)
        exact: list[object] = ["", ""]
        if problem.hess is not None:
            second = partial(with_hessian, build)
            exact = [measure(ours_succeeding, second(), options.repeats), peer(IPOPT, second)]
        size = f"{problem.x0.size:,}, {problem.fun(problem.x0).size:,}"
        rows.append([f"`{problem.name}`", size, own, own.nfev, *peers, ratio(gain), *exact])
    header = ["Problem", "n, m", "minimax_sqp", "Evaluations", "IPOPT", "MMA", "Times faster"]
    targets = []
    if gains:
        title = "Few rows: times faster than the best peer"
        targets.append(Target(f"{title}, geometric mean", geometric_mean(gains), least=5))
        targets.append(Target(f"{title}, the least", float(np.min(gains)), least=1))
    if heat_spreader.__name__ in options.problems:
        near = _evaluations_to_near()
        targets.append(Target("`heat_spreader`: evaluations to within 1e-3", near, most=80))
    return with_summary(table([*header, "With `hess`", "IPOPT with it"], rows), targets)


def growth(options: argparse.Namespace) -> Section:
    """How the time an iteration and the memory grow with the number of variables."""
    rows, targets = [], []
    for builder, least, exact in _GROWING:
        if builder.__name__ not in options.problems:
            continue
        label, times, peaks = f"`{builder.__name__}`" + " with `hess`" * exact, [], []
        for n in least, 10 * least:
            build = partial(with_hessian, partial(builder, n)) if exact else partial(builder, n)
            # The best of several at either size, since a long run is not repeated otherwise.
            runs = [
                measure(ours_succeeding, build(), options.repeats, options.large_limit)
                for _ in range(3)
            ]
            timing = min(runs, key=lambda each: each.wall)
            peak, resident = (np.nan, np.nan) if timing.remark else _memory(build)
            times.append(timing.wall / max(timing.nit, 1))
            peaks.append(peak)
            figures = (
                timing.nit,
                seconds(times[-1]),
                *(f"{b / 1e6:.0f} MB" for b in (peak, resident)),
            )
            rows.append([label, f"{n:,}", timing, *(4 * [""] if timing.remark else figures)])
        title = f"{label}, ten times the variables"
        targets.append(Target(f"{title}: growth of an iteration", times[1] / times[0], most=15))
        targets.append(Target(f"{title}: growth of the memory", peaks[1] / peaks[0], most=15))
        if builder is chained_cb3:
            targets.append(Target("A million variables: GB in all", resident / 1e9, most=1))
    header = [
        "Problem",
        "n",
        "Time",
        "Iterations",
        "An iteration",
        "Peak of arrays",
        "Whole process",
    ]
    return table(header, rows), targets


def forced(options: argparse.Namespace) -> Section:
    """The classic problems, under the method, the Hessian model and the back end for large ones."""
    rows, targets = [], []
    for name, value in ("method", "interior-point"), ("hess", "lbfgs"), ("qp_solver", "piqp"):
        counts: Counter[str] = Counter()
        for problem in CLASSIC.values():
            result = minimize_minimax(problem.fun, problem.x0, **problem.keywords() | {name: value})
            counts[classify(problem, result) if result.success else "failed"] += 1
        label = f'`{name}="{value}"`'
        rows.append([label, *(counts[outcome] for outcome in _OUTCOMES)])
        targets.append(Target(f"Classic, {label}: solved", counts["solved"], least=37))
        targets.append(Target(f"Classic, {label}: false", counts["false success"], most=0))
    return table(["Choice", *map(str.capitalize, _OUTCOMES)], rows), targets


def _evaluations_to_near() -> float:
    problem, values = heat_spreader(), []

    def fun(x: Array) -> Array:
        values.append(problem.objective(x) if problem.feasible(x) else np.inf)
        return problem.fun(x)

    minimize_minimax(fun, problem.x0, **problem.keywords(), maxfev=150)
    near = np.flatnonzero(np.array(values) <= (1 + _NEAR) * problem.f_best)
    return 1.0 + near[0] if near.size else np.nan


def _memory(build: Callable[[], Large]) -> tuple[float, float]:
    """The peak bytes of a solve: in its arrays, and in a whole process."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        resident = pool.apply(_resident_bytes, (build,))
    return peak_bytes(build()), resident


def _resident_bytes(build: Callable[[], Large]) -> int:
    """The peak of a new process that imports everything, builds the problem and solves it."""
    ours(build(), np.inf)
    status = Path("/proc/self/status")
    if status.exists():  # There `getrusage` would count the parent's peak too.
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
