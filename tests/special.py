"""Helpers for the tests of the special cases.

One run shows little, since rounding picks its path. So each case is a family of runs on one
problem, and a test asserts a rate or a median.
"""

from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from benchmarks.problems.practice import Case
from benchmarks.verify import classify, classify_practice
from minimax_sqp import minimize_minimax
from tests.rounding import generator, over_roundings

#: The runs in a family. Each start lies this part of x0 further out than the one before.
RUNS, SPACING = 7, 1e-9


def solve(problem, **changes):
    problem = replace(problem, **changes)
    return minimize_minimax(problem.fun, problem.x0, **problem.keywords())


def family(problem, runs=RUNS, **changes):
    """The results from neighbouring starts, each under a rounding of its own."""
    problem, steps = replace(problem, **changes), count()
    low, high = problem.box()
    spacing = SPACING * problem.x0 * ((low < problem.x0) & (problem.x0 < high))
    return over_roundings(lambda: solve(problem, x0=problem.x0 + next(steps) * spacing), runs)


def assert_most(outcomes, part=2 / 3):
    outcomes = list(outcomes)
    assert np.mean(outcomes) >= part, outcomes


def median_nfev(results):
    return np.median([result.nfev for result in results])


def assert_solves(case, nfev=np.inf, runs=RUNS, *, local=False, **changes):
    """No run of the family succeeds falsely, and two in three succeed at the best value.

    With ``local``, any minimum will do. ``nfev`` limits the median.
    """
    is_practice = isinstance(case, Case)
    judge = partial(classify_practice if is_practice else classify, case)
    results = family(case.problem if is_practice else case, runs, **changes)
    verdicts = [judge(result) if result.success else result.message for result in results]
    assert "false success" not in verdicts
    good = ("solved", "turns away", "local minimum" if local else "solved")
    assert sum(verdict in good for verdict in verdicts) >= 2 / 3 * runs, verdicts
    assert median_nfev(results) <= nfev


def noisy(funs, level, seed=0):
    """The functions with normal noise, which differs from call to call and with the rounding."""
    rng = generator(seed)

    def with_noise(x):
        values = funs(x)
        return values + level * rng.normal(size=values.size)

    return with_noise


def assert_solves_to_noise(problem, level, nfev=np.inf, runs=RUNS, **changes):
    """Under each of several draws of noise, a success is within ten times its level of the best."""
    results = [solve(problem, fun=noisy(problem.fun, level, k), **changes) for k in range(runs)]
    assert_most(result.success for result in results)
    for result in results:
        near = problem.objective(result.x) - problem.f_best <= 10 * level
        assert not result.success or problem.solved(result.x) or near
        assert not result.success or problem.feasible(result.x)
    assert median_nfev(results) <= nfev
