"""A kernel gives the same results as plain Python and compiled, and changes over when that pays."""

import copy
import math
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from planted_qp import planted
from support import CB2_FUN, CB2_START, DISC, HALF_PLANE, assert_same_run, cb2, planes

from benchmarks.problems import CLASSIC
from benchmarks.trial import takes
from minimax_sqp import minimize_minimax
from minimax_sqp.__main__ import compile_kernels
from minimax_sqp._kernels import active_set, jit, ldl
from minimax_sqp._kernels.interpreter import arrays_in
from minimax_sqp._kernels.jit import KERNELS, STEPS_A_LINE, Tiers, helper, kernel
from minimax_sqp._kernels.linalg import compare_curvature, dot
from minimax_sqp._kernels.rows import advance, scaled_size
from minimax_sqp._methods import METHODS
from tests import rounding
from tests.test_import import PACKAGE, run


def plain(compiled):
    return compiled.tiers.interpreter.run


@contextmanager
def kernels_replaced(by):
    """Put ``by(kernel)`` in the place of each kernel, wherever the package has imported it."""
    others = {id(each): by(each) for each in KERNELS}
    with pytest.MonkeyPatch.context() as patch:
        for name, module in list(sys.modules.items()):
            for key, value in list(vars(module).items()) if name.startswith("minimax_sqp") else ():
                if id(value) in others:
                    patch.setattr(module, key, others[id(value)])
        yield


def in_both_tiers(solve):
    with kernels_replaced(plain):
        interpreted = solve()
    return interpreted, solve()


# Whole solves


@pytest.mark.parametrize("name", CLASSIC)
def test_classic_problem_has_the_same_verdict_and_value(name):
    problem = CLASSIC[name]
    one, other = in_both_tiers(
        lambda: minimize_minimax(problem.fun, problem.x0, **problem.keywords())
    )
    assert one.success
    assert other.success
    size = max(abs(other.fun), 1e-3 * abs(problem.objective(problem.x0)))
    assert_allclose(one.fun, other.fun, rtol=0, atol=1e-6 * size)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["CB2", "CB3", "Rosen-Suzuki", "MAD1"])
def test_every_method_has_the_same_verdict_and_point(name, method):
    problem = CLASSIC[name]
    keywords = problem.keywords()
    if not takes(method, problem):
        keywords |= {"constraints": (), "bounds": [(-1, 1)] * problem.x0.size}
    one, other = in_both_tiers(
        lambda: minimize_minimax(problem.fun, problem.x0, method=method, **keywords)
    )
    assert (one.status, one.success) == (other.status, True)
    assert_allclose(one.fun, other.fun, rtol=1e-6, atol=1e-6)
    assert_allclose(one.x, other.x, atol=1e-3)


def beside_a_wall(x):
    return cb2(x) if x[0] > 1 else np.full(3, np.nan)


@pytest.mark.parametrize(
    ("funs", "keywords", "success"),
    [
        (planes, {"constraints": DISC}, True),
        (planes, {"constraints": HALF_PLANE, "bounds": [(-3, 3)] * 2}, True),
        (planes, {"constraints": [DISC, HALF_PLANE]}, False),
        (lambda x: planes(x)[:2], {}, False),
        (cb2, {"hess": "lbfgs", "jac_sparsity": np.ones((3, 2))}, True),
        (beside_a_wall, {}, True),
        (lambda x: 1e150 * cb2(x), {}, True),
        (lambda x: 1e-150 * cb2(x), {}, True),
    ],
)
def test_hard_endings_and_scales_are_the_same(funs, keywords, success):
    def solve():
        with np.errstate(all="raise"):
            return minimize_minimax(funs, CB2_START, **keywords)

    one, other = in_both_tiers(solve)
    assert (one.status, one.success) == (other.status, success)
    if success:
        assert_allclose(one.fun, other.fun, rtol=1e-6)


def test_threads_interpret_side_by_side():
    barrier = threading.Barrier(3, timeout=60)

    def solve(start, meetings=0):
        turns = iter(range(meetings))

        def funs(x):
            if next(turns, None) is not None:
                barrier.wait()
            return cb2(x)

        return minimize_minimax(funs, [start, 2])

    with kernels_replaced(plain), ThreadPoolExecutor(3) as pool:
        for start, result in enumerate(list(pool.map(solve, range(3), [10] * 3))):
            assert_same_run(result, solve(start))


# Single kernels


@pytest.fixture(scope="module")
def first_calls():
    """The arguments with which `compile_kernels` first calls each kernel."""
    calls = {}

    def recording(compiled):
        def call(*arguments):
            if compiled not in calls:
                calls[compiled] = copy.deepcopy(arguments)
            return compiled(*arguments)

        return call

    with kernels_replaced(recording), rounding.perturbed(None):
        compile_kernels()
    return calls


def assert_same_call(compiled, arguments):
    """Both tiers return the same types and values, and leave the same arrays."""
    mine, theirs = copy.deepcopy(arguments), copy.deepcopy(arguments)
    with np.errstate(all="raise"):
        results = plain(compiled)(*mine), compiled(*theirs)
    results = [each if isinstance(each, tuple) else (each,) for each in results]
    assert list(map(type, results[0])) == list(map(type, results[1]))
    outputs = [*results[0], *arrays_in(mine)], [*results[1], *arrays_in(theirs)]
    for pair in zip(*outputs, strict=True):
        one, other = np.array(pair, float)  # None becomes NaN.
        size = np.abs(other[np.isfinite(other)]).max(initial=1.0)
        assert_allclose(one, other, rtol=0, atol=1e-9 * size)


# Rounding breaks ties between pivots, so the memory of `pivot_on` is not the same in both tiers.
WITHOUT_TIES = [each for each in KERNELS if each is not active_set.pivot_on]


@pytest.mark.parametrize("compiled", WITHOUT_TIES, ids=lambda each: each.__name__)
def test_kernel_is_the_same_on_ordinary_and_on_special_values(compiled, first_calls):
    arguments = first_calls[compiled]
    assert_same_call(compiled, arguments)
    if compiled is ldl.factorise_panels:
        return  # Whether 0 · ∞ is NaN depends on the routine that BLAS is asked for.
    for i, argument in enumerate(arguments):
        if isinstance(argument, np.ndarray) and argument.dtype == float:
            for special in (0.0, np.inf, np.nan):
                filled = np.full_like(argument, special)
                assert_same_call(compiled, (*arguments[:i], filled, *arguments[i + 1 :]))


@pytest.mark.parametrize("seed", range(20))
def test_pivoting_finds_the_same_step(seed):
    qp = planted(seed, gamma=seed % 2 / 10)
    (status, one), (other_status, other) = in_both_tiers(qp.solve)
    assert status == other_status == active_set.SOLVED
    assert_allclose([*one.d, one.z], [*other.d, other.z], rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize(
    ("field", "value"),
    [("L", 0.0), ("L", np.nan), ("jac", np.inf), ("jac", np.nan)],
)
def test_pivoting_fails_in_the_same_way(field, value):
    qp = planted(0)
    getattr(qp, field)[...] = value
    with np.errstate(all="raise"):
        (status, _), (other_status, _) = in_both_tiers(qp.solve)
    assert status == other_status != active_set.SOLVED


@pytest.mark.parametrize("tier", [plain, lambda compiled: compiled], ids=["plain", "compiled"])
def test_division_by_zero_and_overflow_give_infinity_or_nan_in_silence(tier):
    one, huge, none, out = np.ones(1), np.full(1, 1e200), np.empty(0), np.empty(1)
    with np.errstate(all="raise"):
        assert tier(scaled_size)(one, 0 * one) == np.inf
        assert tier(scaled_size)(huge, 1 / huge) == np.inf
        assert tier(scaled_size)(1 / huge, huge) == 0.0
        assert tier(compare_curvature)(np.eye(1), one, huge, out) == (1e200, np.inf)
        assert np.isnan(tier(compare_curvature)(np.empty((0, 0)), none, none, none)).all()
        assert tier(advance)(one, huge, 1e200, -one, 3 * one, out) is True


# The choice of a tier


@pytest.fixture
def new(monkeypatch, tmp_path):
    """The decorator, as in a new process with an empty cache."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "KERNELS", [])
    monkeypatch.setattr(Tiers, "left_in_all", jit.STEPS_IN_ALL)
    monkeypatch.setattr(jit, "STEPS_A_LINE", 1000)
    return kernel


def count_up(total, passes):
    for _ in range(passes):
        for j in range(total.size):
            total[j] += 1.0


@helper
def quotient(a, b):
    return a / b


def special_values(x):
    zero = dot(x, x, 0)
    return math.sqrt(x[0]), math.log(x[0]), math.log(zero), math.exp(-x[0]), quotient(1.0, zero)


def test_functions_of_math_and_literals_do_not_raise(new):
    made = new(special_values)
    with np.errstate(all="raise"):
        assert_array_equal(made(np.array([-1e3])), [np.nan, np.nan, -np.inf, np.inf, np.inf])
    assert not made.signatures
    interpreted = made(np.array([-1e3]))
    jit.stop_interpreting()
    assert_array_equal(made(np.array([-1e3])), interpreted)
    assert made.signatures


def whole_quotient(total, a, b):
    total[0] += 1.0
    return a / b


def test_a_call_that_only_python_refuses_is_undone_and_compiled(new):
    made, total = new(whole_quotient), np.zeros(1)
    assert (made(total, 1, 2), made.signatures) == (0.5, [])
    assert made(total, 1, 0) == np.inf
    assert total[0] == 2


def test_small_calls_end_up_compiled_and_cached_always_at_the_same_call(new, monkeypatch, tmp_path):
    def calls_before_compiling(folder):
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / folder))
        made, total, calls = new(count_up), np.zeros(10), 0
        while not made.signatures and calls < 1000:
            made(total, 3)
            calls += 1
        assert_array_equal(total, 3 * calls)
        return calls - 1

    first = calls_before_compiling("one")
    assert 5 < first < 100
    assert calls_before_compiling("another") == first
    assert calls_before_compiling("one") == 0


def test_a_compiled_kernel_is_called_with_no_python_between(new):
    made, total, events = new(count_up), np.zeros(10**4), []
    made(total, 1)
    sys.setprofile(lambda frame, event, _: events.append((event, frame.f_code.co_filename)))
    try:
        made(total, 1)
    finally:
        sys.setprofile(None)
    assert [name for event, name in events if event == "call" and name != __file__] == []


@pytest.mark.parametrize(
    ("work", "size", "passes"),
    [(None, 10**5, 1), (lambda total, passes: total.size * passes, 100, 100)],
)
def test_a_large_call_is_compiled_at_once(new, work, size, passes):
    made, total = new(work=work)(count_up), np.zeros(size)
    made(total, passes)
    assert_array_equal(total, passes)
    assert made.tiers.steps == 0


def test_a_call_that_outruns_its_estimate_is_undone_and_compiled(new):
    made, total = new(count_up), np.zeros(100)
    made(total, 1000)
    assert_array_equal(total, 1000)
    assert total.size < made.tiers.steps <= jit.STEPS_A_LINE * made.tiers.interpreter.lines


def test_all_kernels_share_one_limit(new, monkeypatch):
    monkeypatch.setattr(Tiers, "left_in_all", 1000)
    made = [new(count_up) for _ in range(4)]
    for each in made:
        each(np.zeros(300), 1)
    assert [bool(each.signatures) for each in made] == [False, False, True, True]


def test_pivoting_is_judged_by_its_size_and_not_by_its_allowance(new, monkeypatch):
    monkeypatch.setattr(jit, "STEPS_A_LINE", STEPS_A_LINE)
    made = new(work=active_set._pivoting_work)(active_set.pivot_on.py_func)
    monkeypatch.setattr(active_set, "pivot_on", made)
    monkeypatch.setattr(active_set, "OPERATIONS_A_CALL", 10**18)
    assert planted(0).solve()[0] == active_set.SOLVED
    assert not made.signatures
    large = np.empty(1000), np.empty(500), *[None] * 6, 10**9, False
    assert active_set._pivoting_work(*large) > jit.STEPS_IN_ALL


def test_threads_that_meet_the_change_of_tier_lose_no_call(new):
    made, barrier = new(count_up), threading.Barrier(4, timeout=60)

    def count(passes):
        total = np.zeros(10)
        for _ in range(30):
            barrier.wait()
            made(total, passes)
        return total

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(count, range(4))), np.outer(range(4), [30] * 10))
    assert made.tiers.steps > 0
    assert len(made.signatures) == 1


def test_a_kernel_with_a_default_argument_is_refused(new):
    with pytest.raises(TypeError, match="default arguments"):
        new(lambda x=1.0: x)


# In a new process

REPORT = """
import threading
from minimax_sqp._kernels.jit import KERNELS, STEPS_IN_ALL
used = [each for each in KERNELS if each.signatures or each.tiers.steps]
print(len(used), sum(bool(each.signatures) for each in used), threading.active_count())
print(sum(each.tiers.steps for each in used) / STEPS_IN_ALL)
"""


def test_the_first_example_compiles_nothing(tmp_path):
    readme = (PACKAGE.parent / "README.md").read_text(encoding="utf-8")
    example = readme.split("```python\n")[1].split("```")[0]
    printed = run(example + REPORT, PACKAGE.parent, NUMBA_CACHE_DIR=str(tmp_path))
    used, compiled, threads, share = map(float, printed[-4:])
    assert (printed[0], compiled, threads) == ("True", 0, 1)
    assert used > 5
    assert share < 0.2


def test_repeated_solves_end_up_compiled_and_cached(tmp_path):
    solves = """
import sys; sys.path.append("tests")
from support import cb2
from minimax_sqp import minimize_minimax
values = [minimize_minimax(cb2, [2, 2]).fun for _ in range({})]
print(min(values), max(values))
"""
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    *values, used, compiled, _, share = run(solves.format(1000) + REPORT, PACKAGE.parent, **cache)
    assert_allclose(np.array(values, float), CB2_FUN, rtol=1e-7)
    assert compiled == used
    assert 0.5 < float(share) < 1.01
    assert run(solves.format(1) + REPORT, PACKAGE.parent, **cache)[2:] == [used, used, "1", "0.0"]
