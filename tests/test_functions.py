"""Every form of ``funs`` and ``jac``."""

import sys
import tracemalloc
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog
from support import (
    CB2_FUN,
    CB2_START,
    PLANES,
    Recorded,
    assert_same_run,
    cb2,
    cb2_jac,
    cb2_pair,
    cb2_row,
    planes,
)

from benchmarks.problems import CLASSIC, VARIANTS
from minimax_sqp import MaxObjective, check_kkt, minimize_minimax
from minimax_sqp._methods import METHODS
from tests.rounding import rounded

ROWS = [partial(cb2_row, i) for i in range(3)]
BLOCKS = [lambda x: cb2(x)[0], lambda x: cb2(x)[1:]]
FORMS = {
    "list": (lambda x: cb2(x).tolist(), lambda x: cb2_jac(x).tolist()),
    "tuple": (lambda x: tuple(cb2(x)), cb2_jac),
    "column": (lambda x: cb2(x)[:, None], lambda x: cb2_jac(x)[:, None, :]),
    "objects": (lambda x: [Fraction(value) for value in cb2(x)], cb2_jac),
    "sequence, one Jacobian": (ROWS, cb2_jac),
    "sequences": (ROWS, [lambda x, i=i: cb2_jac(x)[i] for i in range(3)]),
    "blocks": (BLOCKS, (lambda x: cb2_jac(x)[0], lambda x: cb2_jac(x)[1:])),
    "array of callables": (np.array(ROWS), cb2_jac),
    "pair": (cb2_pair, True),
    "pairs": ([lambda x, i=i: (cb2(x)[i], cb2_jac(x)[i]) for i in range(3)], True),
}
SPARSE = [sparse.csr_array, sparse.csc_matrix, sparse.coo_array, sparse.lil_matrix]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_run(form):
    funs, jac = FORMS[form]
    result = minimize_minimax(funs, CB2_START, jac=jac)
    assert_same_run(result, minimize_minimax(cb2, CB2_START, jac=cb2_jac))
    assert (result.funs.shape, result.jac.shape) == ((3,), (3, 2))


def test_values_of_any_shape_are_flattened_with_their_mask():
    targets = np.asfortranarray([[0.0, 1.0], [4.0, 100.0]])
    mask = [[False, False], [True, False]]
    result = minimize_minimax(lambda x: x - targets, [9], absolute=mask)
    assert_allclose(result.funs, [2, 1, -2, -98])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("jac", [None, False, "2-point", "3-point", "cs"])
@pytest.mark.parametrize("split", [False, True])
def test_differences_solve_and_are_counted(split, jac, method):
    funs = Recorded(BLOCKS[0] if split else cb2)
    result = minimize_minimax([funs, BLOCKS[1]] if split else funs, CB2_START, (), method, jac)
    assert result.success
    assert_allclose(result.fun, CB2_FUN, rtol=1e-8)
    assert_allclose(result.jac, cb2_jac(result.x), rtol=1e-6)
    assert result.nfev == len(funs.points)


def test_relative_step_is_used():
    funs = Recorded(cb2)
    minimize_minimax(funs, [2, 4], jac="2-point", finite_diff_rel_step=[1e-3, 1e-2], maxiter=0)
    assert_allclose(funs.points[1:3] - funs.points[0], np.diag([2e-3, 4e-2]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", SPARSE)
def test_sparse_jacobian(kind, method):
    result = minimize_minimax(cb2, CB2_START, jac=lambda x: kind(cb2_jac(x)), method=method)
    assert_allclose(result.fun, CB2_FUN, rtol=1e-8)
    assert_array_equal(result.jac.toarray(), cb2_jac(result.x))


def test_sparse_and_dense_blocks_mix():
    jac = [lambda x: cb2_jac(x)[0], lambda x: sparse.csr_array(cb2_jac(x)[1:])]
    result = minimize_minimax(BLOCKS, CB2_START, jac=jac)
    assert_array_equal(result.jac.toarray(), cb2_jac(result.x))


@pytest.mark.parametrize("method", METHODS)
def test_large_sparse_jacobian_is_never_made_dense(method):
    m, n = 100_000, 1000 if method == "interior-point" else 100  # It holds many vectors of m.
    rng = np.random.default_rng(0)
    A = sparse.csr_array((np.ones(m), (np.arange(m), np.arange(m) % n)))
    b = rng.uniform(-1, 1, m) + A @ np.linspace(0, 1, n)
    keywords = {"jac": lambda x: A, "absolute": True}
    minimize_minimax(lambda x: A @ x - b, np.zeros(n), method=method, maxiter=1, **keywords)
    tracemalloc.start()
    try:
        result = minimize_minimax(lambda x: A @ x - b, np.zeros(n), method=method, **keywords)
        report = check_kkt(lambda x: A @ x - b, result.x, **keywords)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.success
    assert report.satisfied
    assert_allclose(result.fun, np.ptp(b.reshape(-1, n), axis=0).max() / 2)
    assert sparse.issparse(result.jac)
    assert peak < 8 * m * n / 3


CORNERS = 1 + 2j + np.r_[np.exp(2j * np.pi * np.arange(3) / 3), 0.1]
SLOPES = np.tile([1, 1j], (4, 1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("jac", [None, lambda x: SLOPES, lambda x: sparse.csr_array(SLOPES)])
def test_complex_residuals_count_by_modulus(jac, method):
    result = minimize_minimax(
        lambda x: SLOPES @ x - CORNERS, [0, 0], (), method, jac, absolute=True
    )
    assert result.success
    assert_allclose([*result.x, result.fun], [1, 2, 1], rtol=1e-7)
    assert_array_equal(result.funs, rounded(SLOPES @ result.x - CORNERS))
    assert result.jac.dtype == complex
    assert_allclose(result.weights, [1 / 3, 1 / 3, 1 / 3, 0], atol=1e-5)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_complex_filter_converges_like_newton(form):
    """Polygons of 256 sides, inside and outside each circle, bracket the optimum by an LP."""
    w = np.pi * np.r_[np.linspace(0, 0.4, 30), np.linspace(0.45, 1, 40)]
    C, wanted = np.exp(-1j * np.outer(w, range(20))), np.exp(-7j * w) * (w < 1.3)
    result = minimize_minimax(
        lambda x: C @ x - wanted, np.zeros(20), jac=lambda x: form(C), absolute=True
    )
    turns = np.exp(2j * np.pi * np.arange(256) / 256)
    A, b = np.kron(turns[:, None], C).real, np.kron(turns, wanted).real
    lp = linprog(np.eye(21)[-1], np.c_[A, -np.ones(b.size)], b, bounds=(None, None))
    assert result.success
    assert lp.fun <= result.fun <= lp.fun / np.cos(np.pi / 256)
    assert result.nit < 20


def test_complex_and_signed_functions_mix():
    funs = [lambda x: x[0] + 3j, lambda x: 9 - x[0], lambda x: -100.0]
    result = minimize_minimax(funs, [0], absolute=[True, False, False])
    assert_allclose([result.x[0], result.fun], [4, 5])


def read_only(array):
    array = np.array(array, float)
    array.flags.writeable = False
    return array


LAYOUTS = {
    "read-only": read_only,
    "Fortran": partial(np.asfortranarray, dtype=float),
    "strided": lambda array: np.repeat(np.asarray(array, float), 2, axis=-1)[..., ::2],
    "float32": partial(np.asarray, dtype=np.float32),
    "big-endian": partial(np.asarray, dtype=">f8"),
    "longdouble": partial(np.asarray, dtype=np.longdouble),
    "integer": partial(np.asarray, dtype=np.int16),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("copies", [1, 4000])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_array_layout_runs_on_one_signature_a_kernel(layout, copies, method):
    cast = LAYOUTS[layout]
    values = np.asarray if layout == "integer" else cast
    jac, rows = cast(np.tile(PLANES, (copies, 1))), cast([[1, 3], [1, 0]])
    constraints = [
        LinearConstraint(rows, ub=cast([9, 9]), keep_feasible=True),
        NonlinearConstraint(lambda x: values(rows @ x), -np.inf, cast([9, 9]), lambda x: rows),
    ]
    for given in ([], constraints[:1], constraints)[
        : 1 if METHODS[method].takes == "bounds" else 3
    ]:
        result = minimize_minimax(
            lambda x: values(planes(x) - np.arange(copies)[:, None]),
            cast([5, 5]),
            (),
            method,
            lambda x: jac,
            bounds=Bounds(cast([-9, -9]), cast([9, 9])),
            constraints=given,
            initial_hessian=cast([[2, 1], [1, 2]]),
            absolute=cast(np.zeros(3 * copies)).astype(bool),
        )
        assert result.success
        assert_allclose(result.fun, 1.75, rtol=1e-6)
    assert_allclose(MaxObjective(lambda x: cast([1, 2]))(cast([1])), 2)
    for name, module in list(sys.modules.items()):
        for kernel in vars(module).values() if name.startswith("minimax_sqp._kernels") else ():
            if isinstance(kernel, Dispatcher) and not kernel.targetoptions.get(
                "no_cpython_wrapper"
            ):
                assert len(kernel.signatures) <= 1, kernel


@pytest.mark.parametrize("method", METHODS)
def test_every_function_many_times_over(method):
    result = minimize_minimax(lambda x: np.tile(planes(x), 4000), [5, 5], method=method, jac="cs")
    assert result.success
    assert_allclose(result.fun, 1.75)


TIMES = np.linspace(0, 1, 12_000)


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) - 1 / (1 + 3 * TIMES)


def decay_jac(x):
    wave = np.exp(-x[1] * TIMES)
    return np.c_[wave, -x[0] * TIMES * wave]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("maxiter", [2, 1000])
@pytest.mark.parametrize("paired", [False, True])
def test_large_buffers_may_be_reused(paired, maxiter, method):
    values, matrix = np.empty(TIMES.size), np.empty((TIMES.size, 2))

    def funs(x):
        values[:] = decay(x)
        return (values, jac(x)) if paired else values

    def jac(x):
        matrix[:] = decay_jac(x)
        return matrix

    keywords = {"absolute": True, "method": method, "maxiter": maxiter}
    result = minimize_minimax(funs, [3, 5], jac=paired or jac, **keywords)
    values[:] = matrix[:] = np.nan
    assert_array_equal(result.x, minimize_minimax(decay, [3, 5], jac=decay_jac, **keywords).x)
    assert_array_equal(result.funs, rounded(decay(result.x)))
    assert_array_equal(result.jac, decay_jac(result.x))


@pytest.mark.parametrize("kind", [np.array, list, sparse.csr_array])
def test_pairs_may_share_one_buffer(kind):
    buffer = kind([1.0, 1.0] if kind is list else [[1.0, 1.0]])

    def pair(i, x):
        (buffer.data if kind is sparse.csr_array else buffer)[:] = cb2_jac(x)[i]
        return cb2(x)[i], buffer

    result = minimize_minimax([partial(pair, i) for i in range(3)], CB2_START, jac=True)
    assert_allclose(result.fun, CB2_FUN, rtol=1e-8)


def test_users_arrays_are_unchanged_and_not_shared():
    x0, low, high = np.array([9.0, 9.0]), np.full(2, -8.0), np.full(2, 8.0)
    A, limit, jac, H = np.array([[1.0, 3.0]]), np.array([-4.0]), PLANES.copy(), np.eye(2)
    mask, step = np.zeros(3, bool), np.full(2, 1e-6)
    arrays = [x0, low, high, A, limit, jac, H, mask, step]
    before = [array.copy() for array in arrays]
    options = {"initial_hessian": H, "finite_diff_rel_step": step}
    result = minimize_minimax(
        planes,
        x0,
        jac=lambda x: jac,
        bounds=Bounds(low, high),
        constraints=LinearConstraint(A, ub=limit),
        absolute=mask,
        options=options,
    )
    assert result.success
    assert list(options) == ["initial_hessian", "finite_diff_rel_step"]
    for array, copy in zip(arrays, before, strict=True):
        assert_array_equal(array, copy)
        assert not any(np.shares_memory(array, result[name]) for name in ("x", "jac", "hess"))


def wrong_jac(x):
    return cb2_jac(x) * [[1, 1], [1, 1], [1, -1]]


@pytest.mark.parametrize(
    ("funs", "jac"),
    [
        (cb2, wrong_jac),
        (cb2, lambda x: sparse.csr_array(wrong_jac(x))),
        (lambda x: (cb2(x), wrong_jac(x)), True),
    ],
)
def test_check_jac_names_the_wrong_entry(funs, jac):
    with pytest.raises(ValueError, match=r"`check_jac`.*\[2, 1\] is -2, .* give 2\."):
        minimize_minimax(funs, CB2_START, jac=jac, check_jac=True)


def test_check_jac_covers_constraints_and_complex_values():
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: 2 * x}
    with pytest.raises(ValueError, match=r"`constraints\[0\].jac` looks wrong"):
        minimize_minimax(cb2, CB2_START, constraints=disc, check_jac=True)
    with pytest.raises(ValueError, match=r"entry \[., 1\]"):
        minimize_minimax(
            lambda x: SLOPES @ x - CORNERS,
            [0, 0],
            jac=lambda x: SLOPES.conj(),
            absolute=True,
            check_jac=True,
        )


@pytest.mark.parametrize("variant", VARIANTS)
def test_check_jac_passes_right_jacobians_in_any_units(variant):
    for problem in map(VARIANTS[variant], CLASSIC.values()):
        keywords = problem.keywords()
        assert (
            minimize_minimax(problem.fun, problem.x0, check_jac=True, maxiter=0, **keywords).nit
            == 0
        )


@pytest.mark.parametrize("method", METHODS)
def test_stall_runs_the_check_by_itself(method):
    result = minimize_minimax(
        cb2, CB2_START, jac=lambda x: cb2_jac(x) * [[1, 1], [-1, 1], [1, 1]], method=method
    )
    assert result.status == 3
    assert "entry [1, 0]" in result.message
