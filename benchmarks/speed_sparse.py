"""Speed on the large sparse problems, beside IPOPT, and beside HiGHS and Clarabel on linear ones.

A time enters a ratio only if its answer is the best known, to 1e-6. On `tammes`, which has many
local minima, a success at a higher one is shown with its time and its value, whichever solver it
comes from, once the judge of `verify` has failed to improve on it. Times to different minima are
not compared.
"""

import argparse
import json
from collections import Counter
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from .peers_large import CLARABEL, HIGHS, IPOPT
from .problems.large import SPARSE_ROWS, Large, with_hessian
from .problems.sparse import SPARSE
from .report import Section, Target, geometric_mean, ratio, table, with_summary
from .timing import ENOUGH, Timing, measure, measure_best, ours_succeeding, seconds
from .verify import Verdict, classify

Builder = Callable[[], Large]

BUILDERS: dict[str, Builder] = {build.__name__: build for build in SPARSE + SPARSE_ROWS}
_COUNTED = {build.__name__ for build in SPARSE}  # in the targets on how many succeed
_MANY_MINIMA = "tammes"
_PEERS = {"IPOPT": IPOPT, "HiGHS": HIGHS, "Clarabel": CLARABEL}


class _Run(NamedTuple):
    """A judged timing. ``wall`` is NaN unless the outcome is "solved" or "local minimum"."""

    outcome: Verdict
    text: str
    wall: float = np.nan
    nit: int = 0

    def __str__(self) -> str:
        return self.text

    def time_to_solve(self) -> float:
        return self.wall if self.outcome == "solved" else np.nan


def sparse(options: argparse.Namespace) -> Section:
    """Our wall times with and without exact Hessians, and IPOPT's with them."""
    rows, exact, plain, gains = [], {}, {}, []
    for name in _chosen(options):
        problem = BUILDERS[name]()
        exact[name] = _own(name, not problem.linear, options.repeats, options.large_limit)
        plain[name] = _own(name, False, options.repeats, options.large_limit)
        peer = _peer("IPOPT", name, options)
        gain = peer.time_to_solve() / exact[name].time_to_solve()
        if np.isfinite(gain):
            gains.append(gain)
        size = f"{problem.x0.size:,}, {problem.fun(problem.x0).size:,}"
        own = exact[name], exact[name].nit or "", "linear" if problem.linear else plain[name]
        rows.append([f"`{name}`", size, *own, peer, ratio(gain)])
        if options.verbose:
            print(*rows[-1], sep=" | ", flush=True)

    header = ["Problem", "n, m", "With `hess`", "Iterations", "Without", "IPOPT", "Times faster"]
    targets = _success_targets(exact, plain)
    if gains:
        title = f"Sparse: times faster than IPOPT on the {len(gains)} that both solve"
        targets.append(Target(f"{title}, geometric mean", geometric_mean(gains), least=4))
        targets.append(Target(f"{title}, the least", min(gains), least=1))
    return with_summary(table(header, rows), targets)


def linear(options: argparse.Namespace) -> Section:
    """Wall times on the linear problems, against the faster of HiGHS and Clarabel."""
    rows, gains = [], []
    for name in _chosen(options):
        if not BUILDERS[name]().linear:
            continue
        own = _own(name, False, options.repeats, options.large_limit)
        peers = [_peer(peer, name, options) for peer in ("HiGHS", "Clarabel")]
        fastest = np.fmin(*(peer.time_to_solve() for peer in peers))
        gain = fastest / own.time_to_solve()
        if np.isfinite(fastest):  # If we fail where a peer does not, the NaN spoils the mean.
            gains.append(gain)
        rows.append([f"`{name}`", own, *peers, ratio(gain)])
    title = f"Linear: times faster than the best peer on the {len(gains)} that one solves"
    targets = [Target(f"{title}, geometric mean", geometric_mean(gains), least=1)] if gains else []
    header = ["Problem", "minimax_sqp", "HiGHS", "Clarabel", "Times faster"]
    return with_summary(table(header, rows), targets)


def _chosen(options: argparse.Namespace) -> list[str]:
    return [name for name in BUILDERS if name in options.problems]


def _success_targets(exact: dict[str, _Run], plain: dict[str, _Run]) -> list[Target]:
    """The targets on our own runs, with and without Hessians."""
    counted, targets = _COUNTED & set(exact), []
    if not counted:
        return targets
    for label, runs, most in ("with", exact, 0), ("without", plain, 2):
        # A local minimum is a miss too, unless the problem is known for having many.
        tally = Counter(
            runs[name].outcome
            for name in counted
            if runs[name].outcome == "solved" or name == _MANY_MINIMA
        )
        solved, local = tally["solved"], tally["local minimum"]
        aside = f" and `{_MANY_MINIMA}` at another local minimum" * local
        title = f"Sparse, {label} Hessians: misses of {len(counted)}, with {solved} solved{aside}"
        targets.append(Target(title, len(counted) - solved - local, most=most))
    slowest = float(np.max([exact[name].wall for name in counted]))
    false = sum("false success" in (exact[name].outcome, plain[name].outcome) for name in exact)
    return [
        *targets,
        Target("Sparse, with Hessians: seconds for the slowest", slowest, most=10),
        Target("Sparse: problems with a false success", false, most=0),
    ]


@cache
def _own(name: str, exact: bool, repeats: int, limit: float) -> _Run:
    problem = with_hessian(BUILDERS[name]) if exact else BUILDERS[name]()
    timing = measure(ours_succeeding, problem, repeats, limit)
    if timing.miss is not None or timing.wall > ENOUGH:
        # That was a single run, which may have been the first to need some kernel compiled.
        timing = measure(ours_succeeding, problem, repeats, limit)
    return _judged(problem, timing)


def _peer(peer: str, name: str, options: argparse.Namespace) -> _Run:
    """The best of a peer's set-ups, from the file of ``--peer-times`` if it is there."""
    path, key = options.peer_times, f"{peer} on {name}"
    kept = json.loads(path.read_text()) if path and path.exists() else {}
    if key in kept:
        return _Run(*kept[key])
    if options.no_slow_peers:
        return _Run("failed", "not run")
    build = partial(with_hessian, BUILDERS[name])
    run = _judged(build(), measure_best(_PEERS[peer], build, options.repeats, options.large_limit))
    if path:
        path.write_text(json.dumps(kept | {key: run}))
    return run


def _judged(problem: Large, timing: Timing) -> _Run:
    if not timing.remark:
        return _Run("solved", str(timing), timing.wall, timing.nit)
    if (miss := timing.miss) is None:
        return _Run("failed", timing.remark)
    outcome, time = classify(problem, miss, convex=problem.convex), seconds(miss.wall)
    if outcome != "local minimum":
        return _Run(outcome, f"{timing.remark} after {time}")
    values = f"{problem.objective(miss.x):.7g}, against {problem.f_best:.7g}"
    return _Run(outcome, f"{time} to a local minimum: {values}", miss.wall, miss.nit)
