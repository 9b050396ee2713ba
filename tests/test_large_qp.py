"""The back ends for many variables, against planted solutions and linear programming."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

from minimax_sqp._hessians import Diagonal
from minimax_sqp._hessians.model import Factored
from minimax_sqp._kernels import active_set
from minimax_sqp._kernels.active_set import INFEASIBLE, NOT_FINITE, SOLVED, UNFINISHED
from minimax_sqp._qp import equalities, pivots, reduced
from minimax_sqp._qp.allowance import Allowance
from minimax_sqp._qp.backend import QP
from minimax_sqp._qp.dense import solve_dense
from minimax_sqp._qp.householder import Householder
from minimax_sqp._qp.interior import solve_interior
from minimax_sqp._qp.program import Program
from minimax_sqp._qp.subproblem import solve_block
from tests.planted_large_qp import HESSIANS, planted_large
from tests.planted_qp import random_factor
from tests.rounding import generator

SHAPES = {
    "few": {"m": 8, "active": 5},
    "few, bounds": {"m": 8, "active": 5, "held": 90},
    "few, equalities": {"m": 8, "active": 5, "equalities": 70},
    "few, both": {"m": 8, "active": 5, "held": 40, "equalities": 40},
    "few, all but linear": {"m": 12, "active": 10, "held": 100, "size": 1e-7},
    "many": {"m": 250, "active": 70},
    "many, both": {"m": 250, "active": 40, "held": 30, "equalities": 20},
    "many, all but linear": {"m": 400, "active": 110, "size": 1e-7},
}
N = 110


def solve(qp, backend=solve_block, warm=None):
    multipliers = np.zeros(qp.values.size + qp.lower.size) if warm is None else warm.copy()
    d = np.empty(qp.x.size)
    status, z, _ = backend(qp, multipliers, d)
    return status, d, z, multipliers


def assert_solves(planted, *arguments):
    status, d, z, multipliers = solve(planted.qp, *arguments)
    assert status == SOLVED
    assert_allclose(d, planted.d, atol=1e-8, rtol=0)
    assert_allclose(z, planted.z, atol=1e-9, rtol=0)
    assert_allclose(multipliers, planted.multipliers, atol=1e-8, rtol=0)
    assert_array_equal(multipliers != 0, planted.multipliers != 0)


def fit(A, b, curvature=1e-12):
    """The subproblem of a linear fit, from zero."""
    (m, n), unlimited = A.shape, np.full(A.shape[1], np.inf)
    functions = abs(b).max(), -b, np.ones(m, bool), A
    limits = np.empty(0), np.empty((0, n)), np.zeros(n), -unlimited, unlimited, unlimited
    return QP(Diagonal(np.full(n, np.sqrt(curvature))), 0.0, *functions, *limits)


def least_error(A, b):
    rows = np.c_[np.r_[A, -A], -np.ones(2 * b.size)]
    return linprog(np.eye(rows.shape[1])[-1], rows, np.r_[b, -b], bounds=(None, None)).fun


@pytest.fixture
def pivot_count(monkeypatch):
    """A list of the pivots made in each call of the kernel."""
    counts, kernel = [], active_set.pivot_on

    def counted(*arguments):
        state, resume = arguments[-3], arguments[-1]
        before = state[active_set.PIVOTS] if resume else 0
        result = kernel(*arguments)
        counts.append(state[active_set.PIVOTS] - before)
        return result

    monkeypatch.setattr(active_set, "pivot_on", counted)
    return counts


@pytest.mark.parametrize("backend", [solve_block, reduced.solve_from_interior])
@pytest.mark.parametrize("kind", HESSIANS)
@pytest.mark.parametrize("shape", SHAPES)
def test_finds_planted_solution_and_working_set(shape, kind, backend):
    for seed in range(2):
        assert_solves(planted_large(seed, kind, N, **SHAPES[shape]), backend)


@pytest.mark.parametrize("shape", SHAPES)
def test_interior_point_alone_names_the_working_set(shape):
    planted = planted_large(0, "limited", N, **SHAPES[shape])
    found = solve_interior(Program.of(planted.qp))
    assert found.status == SOLVED
    assert_allclose(found.z, planted.z, atol=1e-7)
    assert_array_equal(np.sign(found.multipliers), np.sign(planted.multipliers))


@pytest.mark.parametrize("kind", HESSIANS)
@pytest.mark.parametrize("shape", SHAPES)
def test_right_working_set_is_not_built_a_row_at_a_time(shape, kind, pivot_count):
    planted = planted_large(0, kind, N, **SHAPES[shape])
    assert_solves(planted, solve_block, planted.multipliers)
    assert sum(pivot_count) <= 12


@pytest.mark.parametrize("shape", SHAPES)
def test_any_warm_start_leads_to_the_solution(shape):
    planted, rng = planted_large(1, "limited", N, **SHAPES[shape]), np.random.default_rng(0)
    size = planted.multipliers.size
    for part in (0.1, 1.0):
        assert_solves(planted, solve_block, rng.normal(size=size) * (rng.random(size) < part))


@pytest.mark.parametrize("shape", SHAPES)
def test_is_free_of_units(shape):
    qp, d, z, _ = planted_large(2, "diagonal", N, **SHAPES[shape])
    rng, values = np.random.default_rng(0), 1e-9
    variables, rows = 10 ** rng.uniform(-5, 5, N), 10 ** rng.uniform(-6, 6, qp.cons.size)
    scaled = qp._replace(
        hessian=Diagonal(np.sqrt(values * qp.hessian.diagonal()) / variables),
        top=values * qp.top,
        values=values * qp.values,
        jac=values * qp.jac / variables,
        cons_jac=rows[:, None] * qp.cons_jac / variables,
        lower=qp.lower * np.r_[rows, variables],
        upper=qp.upper * np.r_[rows, variables],
    )
    for backend in (solve_block, reduced.solve_from_interior):
        _, found, level, _ = solve(scaled, backend)
        assert_allclose(np.r_[found / variables, level / values], np.r_[d, z], atol=1e-8)


@pytest.mark.parametrize("backend", [solve_block, reduced.solve_from_interior])
@pytest.mark.parametrize("shape", ["few, both", "many"])
def test_gamma_agrees_with_the_dense_kernel(shape, backend):
    qp = planted_large(0, "dense", N, **SHAPES[shape]).qp._replace(gamma=1e-2)
    assert_allclose(solve(qp, backend)[1], solve(qp, solve_dense)[1], atol=1e-9)


@pytest.mark.parametrize("backend", [solve_block, reduced.solve_from_interior])
@pytest.mark.parametrize(("rank", "count"), [(70, 60), (70, 140), (6, 20), (3, 4)])
@pytest.mark.parametrize(
    ("conflict", "status"), [(0.0, SOLVED), (1e-8, INFEASIBLE), (1e-3, INFEASIBLE)]
)
def test_dependent_equalities(conflict, status, rank, count, backend):
    """Combinations of the equalities come first, and so offer an ill-conditioned basis."""
    for seed in range(4):
        qp, d, *_ = planted_large(seed, "limited", N, m=8, active=5, equalities=rank)
        sums = generator(seed).normal(size=(count, rank))
        limits = sums @ qp.upper[:rank] + conflict
        more = qp._replace(
            cons=np.zeros(count + qp.cons.size),
            cons_jac=np.r_[sums @ qp.cons_jac[:rank], qp.cons_jac],
            lower=np.r_[limits, qp.lower],
            upper=np.r_[limits, qp.upper],
        )
        found, step, _, multipliers = solve(more, backend)
        assert found == status
        if status == SOLVED:
            assert_allclose(step, d, atol=1e-8, rtol=0)
            gradients = np.r_[more.jac, more.cons_jac, np.eye(N)]
            assert_allclose(multipliers @ gradients, -qp.hessian.dot(d), atol=1e-8, rtol=0)


def test_bounds_that_conflict_with_a_constraint():
    qp = planted_large(0, "limited", N, **SHAPES["few"]).qp
    beyond = 1.01 * abs(qp.cons_jac[0]).sum()
    lower, upper = np.r_[beyond, -np.inf, -np.ones(N)], np.r_[np.inf, np.inf, np.ones(N)]
    assert solve(qp._replace(lower=lower, upper=upper))[0] == INFEASIBLE


def test_variable_with_next_to_no_curvature_in_a_constraint(monkeypatch):
    monkeypatch.setattr(reduced, "MOST_DENSE", 0)
    rng, n = np.random.default_rng(0), 1000
    slopes = rng.uniform(0.5, 1, (3, n)) * 10 ** rng.uniform(-16, 0, n)
    functions = 1.0, np.ones(3), np.zeros(3, bool), -slopes
    limits = np.r_[-np.inf, np.full(n, -0.3)], np.r_[0.0, np.full(n, 0.7)], np.full(n, np.inf)
    qp = QP(
        Diagonal(slopes[0]), 0.0, *functions, np.zeros(1), np.ones((1, n)), np.zeros(n), *limits
    )
    status, d, z, _ = solve(qp, reduced.solve_from_interior)
    assert status == SOLVED
    assert d.sum() < 1e-9
    assert z < -10


@pytest.mark.parametrize("backend", [solve_block, reduced.solve_from_interior])
def test_notices_a_nan(backend):
    qp = planted_large(0, "limited", N, **SHAPES["many"]).qp
    qp.jac[17, 3] = np.nan
    assert solve(qp, backend)[0] == NOT_FINITE


@pytest.mark.parametrize("condition", [1e8, 1e16, 1e22])
def test_ill_conditioned_factor_agrees_with_the_dense_kernel(condition):
    planted, rng = planted_large(0, "dense", N, **SHAPES["many, both"]), np.random.default_rng(0)
    qp = planted.qp._replace(hessian=Factored(random_factor(rng, N, condition)))
    status, _, z, _ = solve(qp)
    assert status == SOLVED
    assert_allclose(z, solve(qp, solve_dense)[2], rtol=1e-5)


def test_degenerate_fit_with_repeated_rows_and_columns():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(200, 50)) @ rng.normal(size=(50, N)), rng.normal(size=200)
    qp = fit(np.r_[A, -A, A], np.r_[b, -b, b])
    status, d, *_ = solve(qp, reduced.solve_from_interior)
    assert status == SOLVED
    assert_allclose(abs(A @ d - b).max(), least_error(A, b), rtol=1e-9)


def test_interior_point_resolves_an_ill_conditioned_fit():
    rng = np.random.default_rng(0)
    basis, b = np.linalg.qr(rng.normal(size=(400, N)))[0], rng.normal(size=400)
    A = basis * np.geomspace(1, 1e-10, N) @ np.linalg.qr(rng.normal(size=(N, N)))[0]
    found = solve_interior(Program.of(fit(A, b, 1e-32)))
    assert_allclose(abs(A @ found.d - b).max(), least_error(basis, b), rtol=1e-5)


def test_square_system_is_solved_as_one_block(pivot_count):
    rng = np.random.default_rng(0)
    A, solution = random_factor(rng, N, 1e12), rng.normal(size=N)
    qp = fit(A, A @ solution, 1e-12)
    status, d, z, multipliers = solve(qp)
    assert (status, z) == (SOLVED, -qp.top)
    assert_allclose(d, solution, atol=1e-8)
    assert_allclose(multipliers[:N] @ A, -1e-12 * d, atol=1e-18)
    assert sum(pivot_count) <= 2


def test_pivots_stop_at_their_allowance(pivot_count):
    rng = np.random.default_rng(0)
    qp = fit(rng.normal(size=(2000, N)), rng.normal(size=2000))
    status, *_ = reduced.solve_reduced(qp, np.zeros(2000 + N), np.empty(N), Allowance(N, 2000, 1))
    assert status == UNFINISHED
    assert sum(pivot_count) < N


def test_interior_point_is_the_answer_if_pivots_cannot_finish(monkeypatch):
    planted = planted_large(0, "limited", N, **SHAPES["many"])
    unfinished = equalities.Solution(UNFINISHED, planted.d, 0.0, planted.multipliers)
    monkeypatch.setattr(reduced, "solve_with_bounds", lambda *arguments: unfinished)
    status, d, z, multipliers = solve(planted.qp)
    assert status == SOLVED
    assert_allclose(np.r_[d, z], np.r_[planted.d, planted.z], atol=1e-6)
    assert_allclose(multipliers, planted.multipliers, atol=1e-6)


def test_kernel_that_pauses_after_every_pivot_gives_the_same_solution(monkeypatch, pivot_count):
    qp = planted_large(0, "dense", N, **SHAPES["many, both"]).qp
    expected = solve(qp, solve_dense)
    pivot_count.clear()
    monkeypatch.setattr(active_set, "OPERATIONS_A_CALL", 0)
    monkeypatch.setattr(active_set, "PIVOTS_PER_VARIABLE", 100)
    for one, other in zip(solve(qp, solve_dense), expected, strict=True):
        assert_array_equal(one, other)
    assert len(pivot_count) > N
    assert set(pivot_count) == {1}


def test_kernel_gives_up_at_its_limit(monkeypatch):
    monkeypatch.setattr(active_set, "OPERATIONS_A_CALL", 0)
    monkeypatch.setattr(active_set, "PIVOTS_PER_VARIABLE", 0)
    assert solve(planted_large(0, "dense", N, **SHAPES["many"]).qp, solve_dense)[0] == UNFINISHED


def test_block_start_matches_rows_taken_one_at_a_time(monkeypatch):
    planted = planted_large(0, "diagonal", N, **SHAPES["many"])
    rows, warm = Program.of(planted.qp).rows, np.sign(planted.qp.values[0]) * np.ones(252)
    together = pivots.solve_by_pivots(rows, 0.0, warm, Allowance(N, 252, 1000))
    monkeypatch.setattr(pivots, "LEAST_BLOCK", 1000)
    apart = pivots.solve_by_pivots(rows, 0.0, warm, Allowance(N, 252, 1000))
    assert together.status == apart.status == SOLVED
    assert_allclose(together.d, apart.d, atol=1e-10)


def test_later_rows_take_the_places_of_dependent_ones():
    rows = np.random.default_rng(0).normal(size=(8, 5))
    rows[2] = rows[0] - rows[1]
    factors, kept = Householder.of_independent(rows, np.full(8, 1e-12))
    assert_array_equal(kept, [0, 1, 3, 4, 5])
    assert_allclose(factors.triangle @ factors.basis(), rows[kept], atol=1e-13)
