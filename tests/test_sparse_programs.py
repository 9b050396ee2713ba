"""The sparse programs under the sparse back end, against planted solutions and dense algebra."""

import shutil
import sys
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from minimax_sqp._clock import OutOfTime, deadline_in, until
from minimax_sqp._hessians.compact import CompactBFGS
from minimax_sqp._hessians.shift import convexifying_shift
from minimax_sqp._problem.projection import shortest_step
from minimax_sqp._sparse import (
    Answer,
    SparseProgram,
    interior,
    keeping_child,
    lu,
    solve,
    solve_sparse,
)
from minimax_sqp._sparse.bordered import Bordered
from minimax_sqp._sparse.work import takes_long


def band(rng, m, n):
    columns = (np.arange(m) * (n - 2) // m)[:, None] + np.arange(3)
    return sparse.csr_array(
        (rng.uniform(-1, 1, 3 * m), columns.ravel(), 3 * np.arange(m + 1)), shape=(m, n)
    )


def planted(seed, n=300, curvature=1.0):
    """A program with equalities, both sides, bounds, a dense row and a repeated equality."""
    rng = np.random.default_rng(seed)
    rows = band(rng, n // 2, n)
    C = sparse.vstack([rows[[0]], rows, sparse.csr_array(rng.uniform(-1, 1, (1, n)))], "csr")
    u, size = rng.normal(size=n), C.shape[0] + n
    sides, equal = rng.choice([-1, 0, 0, 0, 0, 1], size), rng.random(size) < 0.05
    equal[:2] = True
    values, y = np.r_[C @ u, u], sides * rng.uniform(0.2, 1, size)
    lower = values - (sides >= 0) * ~equal * rng.uniform(0.2, 2, size)
    upper = values + (sides <= 0) * ~equal * rng.uniform(0.2, 2, size)
    P = sparse.diags_array(curvature * rng.uniform(0.5, 2, n), format="csr")
    c = -(P @ u + y[:-n] @ C + y[-n:])
    return SparseProgram(P, c, C, lower, upper, np.full(C.shape[0], 1e-15)), u


@pytest.mark.parametrize("seed", range(8))
def test_planted_solution_is_found_to_rounding(seed):
    program, u = planted(seed)
    answer = solve_sparse(program)
    assert answer.exact
    assert_allclose(answer.u, u, atol=1e-10)


def test_a_right_working_set_needs_no_interior_point(monkeypatch):
    program, u = planted(0)
    start = solve_sparse(program)._replace(u=0 * u)
    monkeypatch.setattr(interior, "interior_point", None)
    assert_allclose(solve_sparse(program, start).u, u, atol=1e-10)


def test_an_interior_point_that_cannot_be_finished_is_called_inexact(monkeypatch):
    program, u = planted(1)
    monkeypatch.setattr(solve, "solve_from_working_set", lambda *_: None)
    answer = solve_sparse(program)
    assert not answer.exact
    assert_allclose(answer.u, u, atol=1e-5)


def test_conflicting_rows_have_no_answer():
    program, _ = planted(2)
    program.lower[0] = program.upper[0] = program.upper[1] + 1
    answer = solve_sparse(program, Answer(0 * program.c, 0 * program.lower, False))
    assert answer is None or not program.is_feasible(answer.u)


def test_a_remote_limit_still_holds():
    one = sparse.csr_array([[1.0]])
    limits = np.array([-np.inf, -np.inf]), np.array([np.inf, 5e4])
    program = SparseProgram(1e-6 * one, np.array([-1.0]), one, *limits, np.zeros(1))
    assert_allclose(interior.interior_point(program).u, 5e4, rtol=1e-6)


def test_piqp_prints_nothing_about_a_limit_that_it_takes_for_infinite(capfd):
    rows, limits = sparse.csr_array([[1.0], [1.0]]), np.array([5e4, 1e40, np.inf])
    program = SparseProgram(
        1e-6 * rows[:1], -np.ones(1), rows, -np.inf * limits, limits, np.zeros(2)
    )
    assert_allclose(interior.interior_point(program).u, 5e4, rtol=1e-6)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("dense_rows", "expected"), [(0, True), (1, False)])
def test_tall_rows_are_eliminated_first_unless_one_is_long(monkeypatch, dense_rows, expected):
    rows = [band(np.random.default_rng(0), 200, 50), sparse.csr_array(np.ones((dense_rows, 50)))]
    C, ones = sparse.vstack(rows, "csr"), np.ones(250 + dense_rows)
    P = sparse.eye_array(50, format="csr")
    program = SparseProgram(P, ones[:50], C, -ones, ones, 0 * ones[50:])
    choices, call = [], interior.call_piqp
    monkeypatch.setattr(interior, "call_piqp", lambda *a: choices.append(a[-1]) or call(*a))
    answer = interior.interior_point(program)
    assert choices == [expected]
    found, exact = (u.sum() + u @ u / 2 for u in (answer.u, solve_sparse(program).u))
    assert_allclose(found, exact, rtol=1e-9)


def test_a_narrow_miss_of_the_tolerances_counts_as_convergence(monkeypatch):
    program, u = planted(1)

    def first_convergence():
        for limit in range(1, 30):
            settings = interior.SETTINGS_OF_PIQP | {"max_iter": limit}
            converged, answer = interior._attempt(program, 1.0, settings)
            if converged:
                break
        return limit, answer.u

    sooner, near = first_convergence()
    monkeypatch.setattr("minimax_sqp._sparse.call_piqp.ACCEPTABLE", 0.0)
    assert sooner < first_convergence()[0]
    assert_allclose(near, u, atol=1e-5)


def test_a_child_process_gives_the_same_point_and_can_be_ended(monkeypatch):
    program, _ = planted(3)
    here = interior.interior_point(program)
    monkeypatch.setattr(interior, "takes_long", lambda program: True)
    np.testing.assert_array_equal(interior.interior_point(program).u, here.u)
    monkeypatch.setattr(interior, "check_time", lambda: None)
    with until(deadline_in(0)), pytest.raises(OutOfTime):
        interior.interior_point(program)


def test_one_child_serves_a_whole_run_and_ends_with_it(monkeypatch):
    monkeypatch.setattr(interior, "takes_long", lambda program: True)
    with keeping_child() as kept:
        children = [solve_sparse(planted(seed)[0]).exact and kept[0] for seed in range(2)]
    assert children[0] is children[1]
    assert children[0].returncode is not None


@pytest.mark.parametrize("executable", ["", "no such program", shutil.which("false")])
def test_without_a_child_the_solve_goes_on_here(monkeypatch, executable):
    monkeypatch.setattr(interior, "takes_long", lambda program: True)
    monkeypatch.setattr(sys, "executable", executable)
    program, u = planted(0)
    assert_allclose(solve_sparse(program).u, u, atol=1e-10)


def test_only_a_pattern_that_fills_in_takes_long():
    program, _ = planted(4, n=3000)
    rng = np.random.default_rng(0)
    scattered = program.C.copy()
    scattered.indices = rng.integers(3000, size=scattered.nnz).astype(scattered.indices.dtype)
    assert not takes_long(program)
    assert takes_long(program._replace(C=sparse.vstack([scattered, scattered[:, ::-1]], "csr")))


def test_bordered_solve_agrees_with_a_dense_one():
    rng = np.random.default_rng(0)
    C = sparse.vstack([band(rng, 100, 400), sparse.csr_array(rng.normal(size=(3, 400)))])
    K = sparse.block_array([[sparse.eye_array(400), C.T], [C, -sparse.eye_array(103)]]).tocsr()
    v = rng.normal(size=503)
    assert_allclose(Bordered(K).solve(v), np.linalg.solve(K.toarray(), v), atol=1e-11)


@pytest.mark.parametrize("seed", range(4))
def test_sparse_and_dense_shortest_steps_agree(seed):
    program, u = planted(seed, n=60)
    steps = [shortest_step(A, 0 * u, *program[3:5]) for A in (program.C, program.C.toarray())]
    assert_allclose(*steps, atol=1e-10)


def test_lifted_limited_memory_has_the_same_curvature():
    rng, model, n = np.random.default_rng(0), CompactBFGS(), 12
    model.restart(rng.uniform(0.1, 10, n), 3)
    root = rng.normal(size=(n, n))
    for s in rng.normal(size=(5, n)):
        model.add(s, root @ (s @ root), rng.uniform(0.1, 10, n))
    (P, E), d = (part.toarray() for part in model.lifted()), rng.normal(size=n)
    assert np.linalg.eigvalsh(P).min() > -1e-12
    K = np.block([[P[n:, n:], E[:, n:].T], [E[:, n:], np.zeros((3, 3))]])
    v = np.r_[d, np.linalg.solve(K, -np.r_[P[n:, :n] @ d, E[:, :n] @ d])[:6]]
    assert_allclose(v @ P @ v, d @ model.dot(d))


def test_a_hessian_is_shifted_only_if_the_equalities_leave_it_indefinite():
    H, start = sparse.csr_array(np.diag([2.0, -1.0])), np.ones(2)
    assert not convexifying_shift(H, start, sparse.csr_array([[1.0, -1.0]])).any()
    shift = convexifying_shift(H, start, sparse.csr_array([[1.0, 0.0]]))
    assert_allclose(H.diagonal() + shift, [2, 1])


def test_dense_rows_alone_take_long():
    n = 600
    C, ones = sparse.csr_array(np.ones((n, n))), np.ones(2 * n)
    assert takes_long(
        SparseProgram(sparse.eye_array(n).tocsr(), ones[:n], C, -ones, ones, ones[:n])
    )


def test_a_large_factorisation_is_not_awaited_past_the_deadline(monkeypatch):
    finish = threading.Event()
    monkeypatch.setattr(lu, "splu", lambda K: finish.wait())
    with until(deadline_in(0)), pytest.raises(OutOfTime):
        lu.SparseLU(sparse.eye_array(3000))
    finish.set()


def test_the_thread_that_holds_the_factors_ends_with_them():
    before = set(threading.enumerate())
    held = lu.SparseLU(2 * sparse.eye_array(3000, format="csc"))
    (thread,) = set(threading.enumerate()) - before
    assert_allclose(held.factors.solve(np.ones(3000)), 0.5)
    del held
    thread.join(60)
    assert not thread.is_alive()
