"""Time minimize_minimax beside other solvers, and hold the figures against the targets.

Run ``python -m benchmarks.speed --help`` for the options.
"""

import argparse
import os
import platform
import timeit
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from minimax_sqp.__main__ import compile_kernels

from . import peers
from .problems import CLASSIC, TALL, WIDE, Problem
from .problems.large import FEW_ROWS
from .problems.medium import DENSE_FITS, MEDIUM
from .problems.workloads import enclosing_ball, fir_lowpass, wide_quadratics
from .report import DOCS, Section, Target, geometric_mean, ratio, table, write_section
from .speed_continuum import continuum
from .speed_large import forced, growth, large
from .speed_sparse import BUILDERS, linear, sparse
from .startup import startup_times
from .timing import Timing, measure, measure_apart, ours, peak_bytes, seconds

_OURS = "minimax_sqp"
_BASELINE_LIMIT = 120.0  # seconds; every ratio needs SLSQP's time, so it gets longer than the rest
_WORKLOADS: dict[str, Callable[[], Problem]] = {build.__name__: build for build in TALL + WIDE}
_WORKLOADS["wide_quadratics, n=1000"] = partial(wide_quadratics, 1000, 2000)
_LARGE = [*(build.__name__ for build in FEW_ROWS), *BUILDERS]
# The sections that are not in performance.md.
_PLACES = {
    "continuum": ("continuum.md", "speed"),
    "large": ("large.md", "speed"),
    "sparse": ("large.md", "sparse"),
    "linear": ("large.md", "linear"),
    "growth": ("large.md", "growth"),
    "forced": ("large.md", "forced"),
}


def workloads(options: argparse.Namespace) -> Section:
    """Wall times of every solver on the tall and the wide workloads."""
    timings, rows, gains = {}, [], {}
    others = [] if options.no_slow_peers else ["IPOPT", "CCSAQ"]
    for name in options.workloads:
        build = _WORKLOADS[name]
        problem = build()
        row = {
            _OURS: measure(ours, problem, options.repeats),
            "SLSQP": measure(peers.slsqp, problem, options.repeats, _BASELINE_LIMIT),
        }
        for peer in others + ["HiGHS"] * (build is fir_lowpass):
            solver = getattr(peers, peer.lower())
            row[peer] = measure_apart(solver, build, options.repeats, options.time_limit)
        timings[name], own = row, row[_OURS]
        gains[name] = row["SLSQP"].wall / own.wall
        times = [row.get(peer, "") for peer in ["SLSQP", *others, "HiGHS"]]
        share = f"{own.own / own.wall:.0%}"
        rows.append([f"`{name}`", _size(problem), own, own.nit, share, ratio(gains[name]), *times])
    if options.write:
        from .speed_plot import plot_workloads

        plot_workloads(timings, DOCS / "images" / "performance.png")

    tall = [gains.pop(build.__name__) for build in TALL if build.__name__ in gains]
    targets = [Target(f"`{name}`: times faster than SLSQP", gains[name], least=4) for name in gains]
    if len(tall) == len(TALL):
        targets[:0] = [
            Target("Tall: times faster than SLSQP, geometric mean", geometric_mean(tall), least=30),
            Target("Tall: times faster than SLSQP, the least", float(np.min(tall)), least=15),
        ]
    header = ["Workload", "n, m", _OURS, "Iterations", "Own share", "Times faster than SLSQP"]
    return table([*header, "SLSQP", *others, "HiGHS"], rows), targets


def medium(options: argparse.Namespace) -> Section:
    """Wall times and evaluations with hundreds of variables, beside SLSQP's."""
    rows, gains, evaluations = [], [], []
    for build in MEDIUM:
        problem = build()
        own = measure(ours, problem, options.repeats)
        peer = measure(peers.slsqp, problem, options.repeats, _BASELINE_LIMIT)
        gains.append(peer.wall / own.wall)
        evaluations.append(own.nfev / peer.nfev if own.nfev and peer.nfev else np.nan)
        rows.append([f"`{problem.name}`", _size(problem), own, peer, ratio(gains[-1])])
        rows[-1] += [own.nfev, peer.nfev]
    header = ["Problem", "n, m", _OURS, "SLSQP", "Times faster", "Evaluations", "SLSQP's"]
    return table(header, rows), [
        Target("Medium: times faster than SLSQP, geometric mean", geometric_mean(gains), least=5),
        Target("Medium: times faster than SLSQP, the least", float(np.min(gains)), least=1.5),
        Target("Medium: evaluations against SLSQP's, the most", float(np.max(evaluations)), most=1),
    ]


def fits(options: argparse.Namespace) -> Section:
    """Large dense linear fits, against one least-squares fit of the same data."""
    rows, targets = [], []
    for build in DENSE_FITS:
        problem = build()
        assert problem.jac is not None
        own = measure(ours, problem, options.repeats)
        data = problem.jac(problem.x0), -problem.fun(problem.x0)
        once = partial(np.linalg.lstsq, *data, rcond=None)
        least_squares = min(timeit.repeat(once, number=1, repeat=options.repeats))
        times = own.wall / least_squares
        rows.append(
            [f"`{problem.name}`", _size(problem), own, seconds(least_squares), ratio(times)]
        )
        targets.append(Target(f"`{problem.name}`: time against `lstsq`", times, most=15))
    return table(["Problem", "n, m", _OURS, "`lstsq`", "Ratio"], rows), targets


def classic(options: argparse.Namespace) -> Section:
    """Evaluations and own time on the classic problems that both we and SLSQP solve."""
    pairs: dict[str, list[Timing]] = {}
    for name, problem in CLASSIC.items():
        pairs[name] = [measure(solver, problem, options.repeats) for solver in (ours, peers.slsqp)]
        if options.verbose:
            runs = (t.remark or f"{t.nfev:4} {t.njev:4} {seconds(t.own):>8}" for t in pairs[name])
            print(f"{name:26}", *(f"{run:22}" for run in runs))
    both = [pair for pair in pairs.values() if not any(timing.remark for timing in pair)]
    rows, targets = [], []
    for label, field, show, most in [
        ("evaluations", "nfev", ratio, 0.4),
        ("Jacobians", "njev", ratio, 0.65),
        ("own time", "own", seconds, 0.5),
    ]:
        own, peer = (geometric_mean([getattr(pair[i], field) for pair in both]) for i in (0, 1))
        rows.append([label.capitalize(), show(own), show(peer), ratio(own / peer)])
        targets.append(Target(f"Classic: {label}, against SLSQP's", own / peer, most=most))
    title = f"Geometric mean over the {len(both)} that both solve"
    return table([title, _OURS, "SLSQP", "Ratio"], rows), targets


def scaling(options: argparse.Namespace) -> Section:
    """How the time an iteration and the memory grow with the number of functions."""
    rows, times, peaks = [], [], []
    for m in (100_000, 1_000_000):
        problem = enclosing_ball(20, m)
        timing = measure(ours, problem, options.repeats)
        nit = max(timing.nit, 1)
        times.append(timing.wall / nit)
        peaks.append(peak_bytes(problem) / (problem.x0.nbytes * m))
        per_iteration = seconds(times[-1]), seconds(timing.own / nit)
        rows.append([f"{m:,}", timing, timing.nit, *per_iteration, ratio(peaks[-1])])
    header = ["m", "Time", "Iterations", "An iteration", "Own time in it", "Peak, in Jacobians"]
    return table(header, rows), [
        Target("Ten times the functions: growth of an iteration", times[1] / times[0], most=15),
        Target("Peak extra memory, in Jacobians", max(peaks), most=3),
    ]


def startup(options: argparse.Namespace) -> Section:
    """The README's first example in a new interpreter, against importing ``scipy.optimize``."""
    baseline, warm, cold = startup_times(options.repeats)
    rows = [
        ["`import scipy.optimize`", seconds(baseline)],
        ["The README's first example, with the compile cache", seconds(warm)],
        ["The same without it, as after installing", seconds(cold)],
    ]
    return table(["In a new interpreter", "Time"], rows), [
        Target("Start-up with the cache, against SciPy's import", warm / baseline, most=2.5),
        Target("Start-up without it", cold / baseline, most=4),
    ]


def _size(problem: Problem) -> str:
    return f"{problem.x0.size}, {problem.fun(problem.x0).size:,}"


def _machine(threads: int) -> str:
    processor, details = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    for line in details.read_text().splitlines() if details.exists() else []:
        if line.startswith("model name"):
            processor = line.partition(":")[2].strip()
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    return (
        f"{processor}, {os.cpu_count()} cores, {platform.system()}; BLAS threads: {threads}.\n"
        f"Python {platform.python_version()}, {packages}."
    )


SECTIONS = {
    section.__name__: section
    for section in (
        workloads,
        medium,
        fits,
        large,
        sparse,
        linear,
        growth,
        forced,
        continuum,
        classic,
        scaling,
        startup,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--sections", nargs="+", choices=list(SECTIONS), default=list(SECTIONS))
    parser.add_argument(
        "--workloads", nargs="+", choices=list(_WORKLOADS), default=list(_WORKLOADS)
    )
    parser.add_argument(
        "--problems",
        nargs="+",
        choices=_LARGE,
        default=_LARGE,
        metavar="NAME",
        help=f"only these large problems, of: {', '.join(_LARGE)}",
    )
    parser.add_argument(
        "--no-slow-peers",
        action="store_true",
        help="leave out IPOPT and CCSAQ, and every peer on the large problems",
    )
    parser.add_argument(
        "--peer-times",
        type=Path,
        metavar="FILE",
        help="keep the peers' times on the sparse problems here, and reuse those that it holds",
    )
    parser.add_argument("--time-limit", type=float, default=10.0, help="for all peers but SLSQP")
    parser.add_argument("--large-limit", type=float, default=40.0, help="on the large problems")
    parser.add_argument("--repeats", type=int, default=7, help="the most runs of each timing")
    parser.add_argument("--threads", type=int, default=1, help="BLAS threads, for every solver")
    parser.add_argument(
        "--verbose", action="store_true", help="list each classic or sparse problem"
    )
    parser.add_argument("--write", action="store_true", help="update the tables in docs/")
    options = parser.parse_args()

    def publish(name: str, text: str) -> None:
        print(f"{text}\n", flush=True)
        if options.write:
            write_section(*_PLACES.get(name, ("performance.md", name)), text)

    # Child processes read these; threadpoolctl does the same for the libraries loaded here.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ[variable] = str(options.threads)
    publish("machine", _machine(options.threads))
    compile_kernels()  # before anything is timed; child processes find them in the cache
    targets: list[Target] = []
    with threadpool_limits(options.threads):
        for name in options.sections:
            text, measured = SECTIONS[name](options)
            publish(name, text)
            targets += measured
    print(table(["Measure", "Result", "Target", "Met"], map(Target.row, targets)))


if __name__ == "__main__":
    main()
