"""Problems too large for any n × n matrix, against closed forms, planted optima and HiGHS."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning, linprog
from support import CB2_START, Recorded, assert_same_run, cb2

from benchmarks.problems import CLASSIC, large
from benchmarks.problems.planted_large import LARGE_KINDS, generate_large
from benchmarks.verify import classify
from minimax_sqp import Over, _memory, check_kkt, minimize_minimax

N = 6000  # above the limit for n × n matrices


def solve(problem, **keywords):
    return minimize_minimax(problem.fun, problem.x0, **problem.keywords() | keywords)


def judge(problem, x):
    keywords = {k: v for k, v in problem.keywords().items() if k not in ("tol", "hess")}
    return check_kkt(problem.fun, x, **keywords)


def by_groups(problem):
    """The keywords that put patterns in the place of the sparse Jacobians."""
    x = problem.x0 + 0.1
    constraints = [
        NonlinearConstraint(c.fun, c.lb, c.ub, finite_diff_jac_sparsity=c.jac(x))
        if isinstance(c, NonlinearConstraint)
        else c
        for c in problem.constraints
    ]
    own = {"jac": None, "jac_sparsity": problem.jac(x)} if sparse.issparse(problem.jac(x)) else {}
    return own | {"constraints": constraints}


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    "build", [large.chained_cb3, large.broyden, large.peak_torque, large.robust_tracking]
)
def test_workloads_are_solved_without_a_square_matrix(build, exact):
    problem = replace(build(), exact=exact)
    tracemalloc.start()
    try:
        result = solve(problem)
        report, peak = judge(problem, result.x), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.success
    assert problem.solved(result.x)
    assert report.satisfied
    assert result.nit <= 100
    assert (result.nhev > 0) == exact
    assert peak < problem.x0.size**2  # bytes: an eighth of one such matrix
    assert not judge(problem, result.x + 1e-2 * np.cos(np.arange(result.x.size))).satisfied


@pytest.mark.parametrize("seed", range(2 * len(LARGE_KINDS)))
def test_planted_problems_in_any_units(seed):
    problem = generate_large(seed, n=2100 if seed % len(LARGE_KINDS) < 2 else 900).problem
    result = solve(problem)
    assert result.success
    assert classify(problem, result, convex=True) == "solved"
    assert judge(problem, result.x).satisfied


def test_layout_with_a_bound_on_every_variable_ends_near_its_dual_bound():
    problem = large.heat_spreader(35)
    result = solve(problem)
    assert result.success
    assert result.nit < 120
    # The weighted compliance is convex, so its best linear step bounds the optimum from below.
    slope = result.weights @ result.jac
    step = linprog(slope, problem.constraints[0].A, [0.3], bounds=(0.01, 1)).x - result.x
    assert result.weights @ result.funs + slope @ step > (1 - 2e-3) * result.fun


@pytest.mark.parametrize("exact", [False, True])
def test_spline_fit_whose_solution_is_not_unique(exact):
    problem = replace(large.spline_fit(800, 4000), exact=exact)
    result = solve(problem)
    assert result.success
    assert result.nit <= 60
    # The level is optimal if the linear program for a level just below it is infeasible.
    basis, data = problem.jac(problem.x0), 1 - problem.fun(problem.x0)
    level = (1 - 1e-6) * result.fun
    limits = np.r_[np.log(data + level), -np.log(data - level)]
    A = sparse.hstack([sparse.vstack([basis, -basis]), -np.ones((8000, 1))])
    options = {"primal_feasibility_tolerance": 1e-10}
    assert linprog(np.eye(1, 801, 800)[0], A, limits, bounds=(None, None), options=options).fun > 0


def test_variables_that_start_in_no_active_row_can_move_later():
    problem = generate_large(14, 3000).problem
    result = solve(problem, maxiter=60)
    assert result.success
    assert problem.solved(result.x)


def test_exact_hessians_of_thousands_of_idle_functions():
    """Each (xᵢ − aᵢ)² + (t xᵢ − 1)² is at least (t aᵢ − 1)² / (1 + t²), so t = 2/3."""
    a = np.linspace(1, 2, 10_000)

    def jac(z):
        t, x = z[0], z[1:]
        shared = sparse.csr_array((x * (t * x - 1))[:, None])
        return 2 * sparse.hstack([shared, sparse.diags_array(x - a + t * (t * x - 1))])

    def hess(z, weights):
        t, x = z[0], z[1:]
        mixed = sparse.csr_array([weights * (2 * t * x - 1)])
        own = sparse.diags_array(weights * (1 + t * t))
        return 2 * sparse.block_array(
            [[sparse.csr_array([[weights @ x**2]]), mixed], [mixed.T, own]]
        )

    def funs(z):
        return (z[1:] - a) ** 2 + (z[0] * z[1:] - 1) ** 2

    result = minimize_minimax(funs, np.ones(a.size + 1), jac=jac, hess=hess, maxiter=100)
    assert result.success
    assert_allclose(result.fun, 1 / 13)


def test_ill_conditioned_system_takes_newtons_steps():
    result = solve(generate_large(17).problem)  # 14,000 points on a line
    assert result.success
    assert result.nit <= 5


def test_sparse_complex_fit():
    t, k = np.linspace(0, 1, 2400), 600
    basis = BSpline.design_matrix(t, np.pad(np.linspace(0, 1, k - 2), 3, "edge"), 3)
    A, goal = sparse.hstack([basis, 1j * basis], "csr"), np.exp(600j * t * t)
    problem = {"funs": lambda x: A @ x - goal, "jac": lambda x: A, "absolute": True}
    result = minimize_minimax(x0=np.zeros(2 * k), **problem)
    assert result.success
    assert result.nit < 40
    assert check_kkt(x=result.x, **problem).satisfied


def test_redundant_equalities_of_a_network():
    steps = sparse.eye_array(29, 30, k=1) - sparse.eye_array(29, 30)
    edges = [sparse.kron(steps, sparse.eye_array(30)), sparse.kron(sparse.eye_array(30), steps)]
    A, supply = sparse.vstack(edges).T.tocsr(), np.random.default_rng(0).normal(size=900)
    supply, n = supply - supply.mean(), A.shape[1]
    flow, identity = LinearConstraint(A, supply, supply), sparse.eye_array(n)
    result = minimize_minimax(
        lambda x: x, np.zeros(n), jac=lambda x: identity, absolute=True, constraints=flow
    )
    # The largest multiple of the supply that flows of at most 1 can carry.
    rows, bounds = sparse.hstack([A, -supply[:, None]]), [(-1, 1)] * n + [(0, None)]
    most = linprog(-np.eye(1, n + 1, n)[0], A_eq=rows, b_eq=0 * supply, bounds=bounds)
    assert result.success
    assert_allclose(result.fun, -1 / most.fun, rtol=1e-8)


def test_jobs_shared_among_machines():
    rng, machines, jobs = np.random.default_rng(0), 200, 2000
    choices = rng.integers(machines, size=3 * jobs), np.arange(3 * jobs)
    loads = sparse.csr_array((rng.uniform(1, 5, 3 * jobs), choices))
    shares = sparse.kron(sparse.eye_array(jobs), np.ones((1, 3)))

    result = minimize_minimax(
        loads.dot,
        np.full(3 * jobs, 1 / 3),
        jac=lambda x: loads,
        bounds=(0, 1),
        constraints=LinearConstraint(shares, 1, 1),
    )
    below = sparse.hstack([loads, -np.ones((machines, 1))]), np.zeros(machines)
    whole = sparse.hstack([shares, np.zeros((jobs, 1))]), np.ones(jobs)
    assert result.success
    assert_allclose(
        result.fun, linprog(np.eye(1, 3 * jobs + 1, 3 * jobs), *below, *whole).fun, 1e-6
    )


def test_sparse_rows_that_are_kept_feasible():
    n = 3000
    data = np.sin(np.linspace(0, 9, n)) + np.linspace(0, 4, n)
    rises = sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n)
    funs, kept = Recorded(lambda x: x - data), LinearConstraint(rises, 0, keep_feasible=True)
    jac = sparse.eye_array(n)
    result = minimize_minimax(funs, -data, jac=lambda x: jac, absolute=True, constraints=kept)
    assert result.success
    assert_allclose(result.fun, np.max(np.maximum.accumulate(data) - data) / 2, rtol=1e-8)
    assert np.diff(funs.points).min() > -1e-12


class TestVerdicts:
    def test_a_start_on_a_line_of_symmetry_leaves_it(self):
        def parts(x):
            return x[::2] + x[1::2] - 1, x[::2] - x[1::2]

        def fun(x):
            sums, gaps = parts(x)
            return 1 + np.mean(sums**2 + (gaps**2 - 1) ** 2)

        def jac(x):
            sums, gaps = parts(x)
            along, across = 4 * sums / N, 8 * gaps * (gaps**2 - 1) / N
            return np.c_[along + across, along - across].ravel()

        result = minimize_minimax(fun, np.repeat(np.linspace(0, 3, N // 2), 2), jac=jac)
        assert result.success
        assert_allclose(result.fun, 1, rtol=1e-7)

    def test_a_gentle_way_down_among_steep_ways_up(self):
        curvatures = np.logspace(0, 3, N)
        curvatures[N // 3] = -1
        centre = 1.0 * (curvatures > 0)
        result = minimize_minimax(
            lambda x: 1 + curvatures @ (x - centre) ** 2 / 2 + np.sum((x - centre) ** 4) / 4,
            np.zeros(N),
            jac=lambda x: curvatures * (x - centre) + (x - centre) ** 3,
        )
        assert result.success
        assert_allclose(result.fun, 0.75)

    def test_restoration_from_a_maximum_of_every_violation(self):
        n = 1200
        circles = NonlinearConstraint(
            lambda x: x[::2] ** 2 + x[1::2] ** 2,
            1,
            1,
            lambda x: sparse.csr_array((2 * x, np.arange(n), np.arange(0, n + 1, 2))),
        )
        slope = np.random.default_rng(0).normal(size=n)
        result = minimize_minimax(slope.dot, np.zeros(n), jac=lambda x: slope, constraints=circles)
        assert result.success
        assert_allclose(result.fun, -np.hypot(slope[::2], slope[1::2]).sum(), rtol=1e-7)

    def test_too_little_torque_is_infeasible(self):
        problem = large.peak_torque(400)
        lower, upper = problem.box()
        lower[802:], upper[802:] = -0.5, 0.5
        assert solve(problem, bounds=Bounds(lower, upper)).status == 4

    @pytest.mark.parametrize("tied", [False, True])
    def test_unbounded(self, tied):
        identity, y = sparse.eye_array(N), np.random.default_rng(0).normal(size=N)
        steps = LinearConstraint(sparse.eye_array(N - 1, N, k=1) - identity.tocsr()[:-1], -1, 1)
        result = minimize_minimax(
            lambda x: x - y, np.zeros(N), jac=lambda x: identity, constraints=[steps] * tied
        )
        assert result.status == 5
        assert result.nit <= (200 if tied else 20)

    @pytest.mark.parametrize(
        ("build", "entry", "factor"),
        [(large.chained_cb3, (0, 777), 1.5), (large.broyden, (50, 51), 1.01)],
    )
    def test_check_jac_finds_one_wrong_entry_in_few_evaluations(self, build, entry, factor):
        problem = build(N)

        def jac(x):
            J = problem.jac(x)
            J[entry] *= factor
            return J

        assert solve(problem, check_jac=True, maxiter=0).nfev < 100
        with pytest.raises(ValueError, match=rf"entry \[{entry[0]}, {entry[1]}\]"):
            solve(problem, jac=jac, check_jac=True)


class TestDifferencesByGroups:
    @pytest.mark.parametrize("scheme", [None, "2-point", "3-point", "cs"])
    def test_a_tridiagonal_system_takes_three_groups(self, scheme):
        problem = large.broyden(N)
        result = solve(problem, **by_groups(problem) | {"jac": scheme})
        assert result.success
        assert problem.solved(result.x)
        assert result.nfev < 80
        assert abs(result.jac - problem.jac(result.x)).max() < 1e-6

    @pytest.mark.parametrize("seed", [3, 7, 12, 15, 17])
    def test_planted_problems(self, seed):
        problem = generate_large(seed, n=700).problem
        result = solve(problem, **by_groups(problem))
        assert result.success
        assert classify(problem, result, convex=True) == "solved"

    def test_on_workers(self):
        problem = large.broyden(N)
        with ThreadPoolExecutor(2) as pool:
            result = solve(problem, **by_groups(problem), workers=pool)
        assert_same_run(result, solve(problem, **by_groups(problem)))

    def test_a_constraints_pattern_is_used(self):
        squares = Recorded(np.square)
        limit = NonlinearConstraint(squares, -np.inf, 1, finite_diff_jac_sparsity=np.eye(100))
        result = minimize_minimax(np.sum, np.full(100, 0.5), jac=np.ones_like, constraints=limit)
        assert_allclose(result.fun, -100)
        assert len(squares.points) < 100

    def test_check_jac_blames_a_pattern_that_leaves_entries_out(self):
        wrong = {"jac": None, "jac_sparsity": sparse.eye_array(N), "check_jac": True}
        with pytest.raises(ValueError, match="`jac_sparsity` looks wrong: value"):
            solve(large.broyden(N), **wrong)

    @pytest.mark.parametrize(
        ("pattern", "message"),
        [
            (np.ones((2, 2)), r"shape \(3, 2\), not \(2, 2\)"),
            (np.ones((3, 5)), "a column for each of the 2 variables"),
            ("banded", "an array or a sparse matrix"),
        ],
    )
    def test_bad_patterns(self, pattern, message):
        with pytest.raises((TypeError, ValueError), match=f"`jac_sparsity` must .*{message}"):
            minimize_minimax(cb2, CB2_START, jac_sparsity=pattern)

    def test_a_pattern_that_cannot_be_used_is_not_passed_over(self):
        with pytest.warns(OptimizeWarning, match="`jac_sparsity` is not used"):
            minimize_minimax(np.square, [1.0], jac=lambda x: 2 * x, jac_sparsity=[[1]])
        with pytest.raises(ValueError, match="`jac_sparsity` cannot go with an Over"):
            minimize_minimax(Over(np.add, (0, 1)), [1.0], jac_sparsity=[[1]])

    def test_without_any_derivative_the_cost_is_named_at_the_start(self):
        funs = Recorded(np.sum)
        with pytest.warns(OptimizeWarning, match=f"at least {N} evaluations"):
            assert minimize_minimax(funs, np.ones(N), maxfev=1).status == 2
        assert len(funs.points) == 1


class TestInterface:
    @pytest.mark.parametrize("forced", [{"hess": "lbfgs"}, {"qp_solver": "piqp"}])
    def test_forced_onto_the_classic_problems(self, forced):
        verdicts = []
        for problem in CLASSIC.values():
            result = solve(problem, maxiter=100 if "qp_solver" in forced else None, **forced)
            verdict = classify(problem, result)
            verdicts.append(verdict if result.success else "failed")
        assert "false success" not in verdicts
        assert verdicts.count("solved") >= 37

    @pytest.mark.parametrize(
        "method", ["monotone", "corrected", "active-set", "filter", "trust-region"]
    )
    @pytest.mark.parametrize("forced", [{"hess": "lbfgs"}, {"qp_solver": "piqp"}])
    def test_forced_onto_the_published_methods(self, method, forced):
        result = solve(CLASSIC["CB2"], method=method, **forced)
        assert result.success
        assert CLASSIC["CB2"].solved(result.x)
        assert sparse.issparse(result.hess)

    @pytest.mark.parametrize("exact", [False, True])
    def test_a_sparse_hess_is_taken_back(self, exact):
        problem = replace(large.chained_cb3(N), exact=exact)
        first = solve(problem, maxiter=5)
        assert sparse.issparse(first.hess)
        assert b"minimax_sqp" not in pickle.dumps(first)
        second = solve(replace(problem, x0=first.x), initial_hessian=first.hess)
        assert second.success
        assert problem.solved(second.x)

    @pytest.mark.parametrize("build", [large.chained_cb3, large.broyden])
    def test_hess_stays_an_array_up_to_the_old_limit(self, build):
        assert type(solve(build(2500)).hess) is np.ndarray

    @pytest.mark.parametrize(
        ("keywords", "cause"),
        [
            ({"method": "monotone"}, "`method` 'monotone'"),
            ({"hess": "sr1"}, "`hess` 'sr1'"),
            ({"qp_solver": "osqp"}, "`qp_solver` 'osqp'"),
            ({"hess": lambda x, w: np.broadcast_to(1.0, (N, N))}, "a `hess` that is not sparse"),
        ],
    )
    def test_what_needs_square_matrices_keeps_the_old_limit(self, keywords, cause):
        with pytest.raises(ValueError, match=f"`max_variables` = 5000. With {cause} .* 1.73 GB"):
            solve(large.chained_cb3(N), **keywords)


class TestMemory:
    @pytest.fixture(autouse=True)
    def four_gigabytes(self, monkeypatch):
        monkeypatch.setattr(_memory, "_room", lambda: 4e9 / 8)

    def test_dense_differences_are_refused_after_one_evaluation(self):
        funs = Recorded(lambda x: np.full(1_000_000, x @ x))
        with pytest.raises(MemoryError, match=r"Differences of .* 6.72 GB .* 4 GB more"):
            minimize_minimax(funs, np.ones(60))
        assert len(funs.points) == 1

    def test_sparse_rows_that_a_dense_back_end_would_fill(self):
        rows = LinearConstraint(sparse.vstack(150 * [sparse.eye_array(2000)]), ub=3)
        with pytest.raises(ValueError, match=r"300003 dense rows of 2000 variables .* 28.8 GB"):
            solve(large.chained_cb3(2000), constraints=rows, qp_solver="dense")

    def test_a_limit_on_the_address_space_is_seen(self, monkeypatch):
        resource = pytest.importorskip("resource")
        monkeypatch.undo()
        monkeypatch.setattr(resource, "getrlimit", lambda kind: (10**9, 10**9))
        assert not _memory.fits(1e9 / 8)

    def test_check_kkt_needs_no_square_matrix(self):
        assert judge(large.chained_cb3(30_000), np.ones(30_000)).satisfied
