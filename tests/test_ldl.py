"""The sparse LDLᵀ, against SciPy on random quasi-definite matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve

from minimax_sqp import _memory
from minimax_sqp._clock import OutOfTime
from minimax_sqp._sparse import ldl
from minimax_sqp._sparse.kkt import KKTSystem, ShortestSolution
from minimax_sqp._sparse.pattern import Pattern, Sum


def scattered(rng, m, n, count):
    """About ``count`` entries a row, at random places."""
    places = np.repeat(np.arange(m), count), rng.integers(n, size=m * count)
    return sparse.csr_array((rng.normal(size=m * count), places), shape=(m, n))


def banded(rng, m, n):
    columns = (np.arange(m) * (n - 2) // m)[:, None] + np.arange(3)
    starts = 3 * np.arange(m + 1)
    return sparse.csr_array((rng.normal(size=3 * m), columns.ravel(), starts), shape=(m, n))


def mesh(side, dimensions=2):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    A = line
    for _ in range(dimensions - 1):
        A = sparse.kronsum(A, line)
    return sparse.csr_array(A)


ROWS = {
    "banded": banded,
    "scattered": lambda rng, m, n: scattered(rng, m, n, 3),
    "nearly empty": lambda rng, m, n: scattered(rng, m, n, 1),
    "bordered": lambda rng, m, n: sparse.vstack([banded(rng, m - 2, n), rng.normal(size=(2, n))]),
    "full": lambda rng, m, n: sparse.csr_array(rng.normal(size=(m, n))),
}


def quasi_definite(rng, kind, m, n):
    """[H Aᵀ; A −D] in a random order, where H and D are positive definite."""
    A, root = (sparse.csr_array(ROWS[kind](rng, rows, n)) for rows in (m, n // 2 + 3))
    root = root[:-2] if kind == "bordered" else root
    H, D = root.T @ root + sparse.eye_array(n), sparse.diags_array(rng.uniform(0.1, 10, m))
    order = rng.permutation(m + n)
    return sparse.block_array([[H, A.T], [A, -D]], format="csr")[order][:, order]


def factors_of(K):
    lower = sparse.tril(K, format="coo")
    return ldl.LDL(Pattern(K).matrix(), (lower.row, lower.col)), lower.data


@pytest.mark.parametrize("panels", [False, True])
@pytest.mark.parametrize("kind", ROWS)
@pytest.mark.parametrize("seed", range(6))
def test_solution_and_inertia(seed, kind, panels, monkeypatch):
    monkeypatch.setattr(ldl, "HEAVY_FILL", 0 if panels else np.inf)
    rng = np.random.default_rng(seed)
    m, n = rng.integers(4, 100 if kind == "full" else 400, 2)
    K, b = quasi_definite(rng, kind, m, n), rng.normal(size=m + n)
    factors, entries = factors_of(K)
    for sign, negative in (1, m), (-3, n):  # One analysis serves both.
        assert factors.factorise(sign * entries) == negative
        assert_allclose(factors.solve(b), spsolve(sign * K.tocsc(), b), atol=1e-9)


@pytest.mark.parametrize("kind", ROWS)
def test_the_analysis_gives_the_fill(kind):
    K = quasi_definite(np.random.default_rng(0), kind, 60, 90)
    order, _, _, counts = ldl.analyse(Pattern(K).matrix())
    filled = (K.toarray() != 0)[np.ix_(order, order)]
    for j in range(len(filled)):
        filled[j:, j:] |= np.outer(filled[j:, j], filled[j:, j])
    assert_array_equal(counts, np.tril(filled).sum(axis=0))


@pytest.mark.parametrize(("side", "dimensions"), [(60, 2), (14, 3)])
def test_the_fill_of_a_mesh_is_like_that_of_superlu(side, dimensions):
    A = mesh(side, dimensions)
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    theirs = splu(A.tocsc(), "MMD_AT_PLUS_A", **options).L.nnz
    assert ldl.analyse(Pattern(A).matrix()).counts.sum() < 1.25 * theirs


@pytest.mark.parametrize("bad", [0.0, np.nan, np.inf])
def test_a_pivot_that_is_zero_or_not_finite_is_reported(bad):
    factors, entries = factors_of(sparse.eye_array(5, format="csr"))
    entries[2] = bad
    assert factors.factorise(entries) is None


@pytest.mark.parametrize("panels", [False, True])
def test_it_looks_at_the_clock_between_stages(panels, monkeypatch):
    monkeypatch.setattr(ldl, "HEAVY_FILL", 0 if panels else np.inf)
    monkeypatch.setattr(ldl, "OPERATIONS_A_STAGE", 2000)
    monkeypatch.setattr(ldl, "READS_A_STAGE", 200)
    looks, A = [], mesh(40)
    monkeypatch.setattr(ldl, "check_time", lambda: looks.append(1))
    factors, entries = factors_of(A)
    assert len(looks) > 20
    looks.clear()
    assert factors.factorise(entries) == 0
    assert len(looks) > 20
    assert_allclose(factors.solve(A @ np.ones(1600)), 1)

    def time_is_up():
        raise OutOfTime

    monkeypatch.setattr(ldl, "check_time", time_is_up)
    with pytest.raises(OutOfTime):
        factors.factorise(entries)


def test_factors_that_cannot_fit_are_refused_before_any_arithmetic(monkeypatch):
    monkeypatch.setattr(_memory, "_room", lambda: 1e8 / 8)
    A = scattered(np.random.default_rng(0), 20_000, 20_000, 4)
    with pytest.raises(MemoryError, match=r"order 20000 fill in to [\d,]+ entries"):
        factors_of(sparse.csr_array(A + A.T + sparse.eye_array(20_000)))


@pytest.mark.parametrize("seed", range(4))
def test_kkt_system_with_short_long_and_dense_rows_and_equalities(seed):
    rng, n = np.random.default_rng(seed), 300
    blocks = banded(rng, 400, n), scattered(rng, 20, n, 20), rng.normal(size=(3, n))
    G = sparse.csr_array(sparse.vstack(list(map(sparse.csr_array, blocks))))
    G.sum_duplicates()
    H, equal = sparse.csr_array(mesh(n - 1, 1)), rng.random(423) < 0.1
    weights = np.where(equal, np.inf, 10 ** rng.uniform(-3, 3, 423))
    h, b, c = rng.uniform(0, 1, n), rng.normal(size=n), rng.normal(size=423)
    system = KKTSystem(G, H, equal)
    system.assemble(weights)
    assert system.factorise(h)
    assert not system.factorise(h - 1e6)
    assert system.factorise(h)
    v, u, change = system.solve(b, c, (1e-12, 1e-12))
    top = np.pad(H.toarray(), (0, 1)) + np.diag(h)
    K = np.block([[top, G.toarray().T], [G.toarray(), -np.diag(1 / weights)]])
    assert_allclose(np.r_[v, u], np.linalg.solve(K, np.r_[b, c]), rtol=1e-6, atol=1e-7)
    assert_allclose(change, G @ v, atol=1e-9)


def test_the_nearest_solution_of_dependent_equations():
    rng = np.random.default_rng(0)
    rows = banded(rng, 40, 100)
    A = sparse.vstack([rows, rows[:10] + rows[10:20]], format="csr")
    v, c = rng.normal(size=100), A @ rng.normal(size=100)
    expected = v + np.linalg.lstsq(A.toarray(), c - A @ v, rcond=None)[0]
    assert_allclose(ShortestSolution(A).nearest(v, c), expected, atol=1e-9)


def test_a_sum_keeps_one_pattern_while_entries_come_and_go():
    rng, total, sizes = np.random.default_rng(0), Sum(30), []
    terms = [scattered(rng, 30, 30, 2) for _ in range(3)]
    for these in terms[:2], terms[1:], [terms[2], -terms[2]], terms[:1], []:
        found = total.of(these)
        assert_allclose(found.toarray(), sum(each.toarray() for each in these), atol=1e-15)
        sizes.append(found.nnz)
    assert sizes[0] < sizes[1] == sizes[2] == sizes[3] == sizes[4]
