"""The interior-point method: its answers, its verdicts, and the options that all methods share."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import BFGS, Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning
from support import CB2_FUN, CB2_START, Recorded, assert_same_run, cb2, cb2_jac

from benchmarks.problems import CLASSIC
from benchmarks.problems import sparse as examples
from benchmarks.problems.generated import KINDS, generate
from benchmarks.problems.variants import mixed_units
from benchmarks.verify import classify, classify_generated
from minimax_sqp import Over, check_kkt, minimize_minimax
from tests.test_large import by_groups
from tests.test_ldl import mesh

METHOD = "interior-point"
EXAMPLES = {build.__name__: build for build in examples.SPARSE}
N = 400
T = np.linspace(0, 1, N)
IDENTITY = sparse.eye_array(N, format="csr")
RISES = sparse.csr_array(sparse.eye_array(N - 1, N, k=1) - sparse.eye_array(N - 1, N))


def example(name, exact=True):
    problem = EXAMPLES[name](*examples.REDUCED[EXAMPLES[name]])
    return replace(problem, exact=exact and not problem.linear)


def solve(problem, **keywords):
    keywords = problem.keywords() | {"method": METHOD} | keywords
    return minimize_minimax(problem.fun, problem.x0, **keywords)


def assert_clean(problem, result):
    """The multipliers prove the KKT conditions, and none lies on a row that is off its limit."""
    x, weights, bounds = result.x, result.weights, result.bound_multipliers
    values, J = problem.fun(x), problem.jac(x)
    gaps = result.fun - np.where(weights < 0, -values, values)
    assert_allclose(abs(weights).sum(), 1)
    assert gaps[weights != 0].max() <= 2e-6 * abs(result.fun)
    assert set(np.flatnonzero(weights)) <= set(result.active)
    lower, upper = problem.box()
    assert_array_equal(x[bounds < 0], lower[bounds < 0])
    assert_array_equal(x[bounds > 0], upper[bounds > 0])
    gradient, terms = weights @ J + bounds, abs(weights) @ abs(J)
    for c, y in zip(problem.constraints, result.constraint_multipliers, strict=True):
        A, at = (c.A, c.A @ x) if isinstance(c, LinearConstraint) else (c.jac(x), c.fun(x))
        gradient, terms = gradient + y @ A, terms + abs(y) @ abs(A)
        slack = np.where(y > 0, c.ub - at, at - c.lb)[y != 0]
        assert np.all(abs(slack) <= 1e-6 * (abs(A) @ (abs(x) + abs(x).mean()))[y != 0])
    assert abs(gradient * x).sum() <= 1e-5 * (terms @ abs(x))


class TestAnswers:
    @pytest.mark.parametrize("exact", [True, False])
    @pytest.mark.parametrize("name", EXAMPLES)
    def test_sparse_problems_in_random_units(self, name, exact):
        written = example(name, exact)
        problem = mixed_units(written, exact)
        result = solve(problem)
        assert result.success
        verdict = classify(problem, result, convex=written.convex)
        assert verdict == "solved" or (name, verdict) == ("tammes", "local minimum")
        assert (result.nhev > 0) == written.exact
        if problem.f_best:
            assert_clean(problem, result)

    def test_classic_problems(self):
        verdicts = []
        for problem in CLASSIC.values():
            result = solve(problem, maxiter=400)
            verdicts.append(classify(problem, result) if result.success else "failed")
        assert "false success" not in verdicts
        assert verdicts.count("solved") >= 37

    def test_generated_problems_with_infeasible_and_unbounded_ones(self):
        cases = [generate(seed) for seed in range(4 * len(KINDS))]
        verdicts = [classify_generated(case, solve(case.problem)) for case in cases]
        assert "false success" not in verdicts
        assert verdicts.count("failed") <= 2

    @pytest.mark.parametrize("name", ["chained_lq", "robot_arm", "racing_line", "bundle"])
    def test_differences_by_groups(self, name):
        problem = example(name, exact=False)
        result = solve(problem, **by_groups(problem))
        assert result.success
        assert problem.solved(result.x)

    @pytest.mark.parametrize("hess", ["bfgs", "lbfgs", "sr1", BFGS()])
    def test_other_hessian_models(self, hess):
        problem = CLASSIC["Rosen-Suzuki-constrained"]
        result = solve(problem, hess=hess)
        assert result.success
        assert problem.solved(result.x)

    @pytest.mark.parametrize("exact", [True, False])
    def test_a_dense_row_and_a_dense_column(self, exact):
        """Under Σ xᵢ² ≤ 1, the largest of wᵢ − xᵢ + (t − 1)² is least by filling to one level."""
        w, ones = 1 + T, sparse.csr_array(np.ones((N, 1)))

        def diagonal(first, last):
            return sparse.diags_array(np.r_[np.full(N, first), last]) if exact else None

        ball = NonlinearConstraint(
            lambda x: x[:-1] @ x[:-1],
            -np.inf,
            1,
            lambda x: np.r_[2 * x[:-1], 0],
            (lambda x, y: diagonal(2 * y[0], 0.0)) if exact else None,
        )
        result = minimize_minimax(
            lambda x: w - x[:-1] + (x[-1] - 1) ** 2,
            np.zeros(N + 1),
            jac=lambda x: sparse.hstack([-IDENTITY, 2 * (x[-1] - 1) * ones]),
            hess=(lambda x, weights: diagonal(0.0, 2 * weights.sum())) if exact else None,
            constraints=ball,
            method=METHOD,
        )
        assert result.success
        assert_allclose(np.sum(np.maximum(w - result.fun, 0) ** 2), 1, rtol=1e-6)

    def test_a_pattern_that_changes_between_calls(self):
        def jac(x):  # SciPy stores none of the zeros.
            return sparse.csr_array(np.diag(2 * np.maximum(x - T, 0) - 1))

        result = minimize_minimax(
            lambda x: np.maximum(x - T, 0) ** 2 - x, np.zeros(N), jac=jac, method=METHOD
        )
        assert result.success
        assert_allclose(result.fun, -0.25, rtol=1e-7)

    def test_over(self):
        line = Over(lambda x, t: x[0] + x[1] * t - np.exp(t), (0, 1))
        result = minimize_minimax(line, [0, 0], absolute=True, method=METHOD)
        assert result.success
        assert_allclose(result.fun, (1 - (np.e - 1) * (1 - np.log(np.e - 1))) / 2, rtol=1e-7)

    def test_the_default_method_keeps_its_name(self):
        problem = examples.chained_lq(3000)
        default, forced = solve(problem, method=None), solve(problem)
        assert (default.method, forced.method) == ("adaptive", METHOD)
        assert_same_run(default, forced)


class TestVerdicts:
    @pytest.mark.parametrize("name", ["robot_arm", "rocket"])
    def test_a_trajectory_that_cannot_be_flown_is_infeasible(self, name):
        problem = example(name)
        lower, upper = problem.box()
        if name == "rocket":
            lower[100] = 1.02  # The final height, for which the fuel does not last.
        else:
            lower[6 * 41 :], upper[6 * 41 :] = -0.5, 0.5  # The controls need 0.84.
        assert solve(problem, bounds=Bounds(lower, upper)).status == 4

    def test_linear_rows_that_conflict(self):
        limits = LinearConstraint(RISES, 0.01, np.inf)
        keywords = {"jac": lambda x: IDENTITY, "constraints": limits, "bounds": (0, 1)}
        assert minimize_minimax(lambda x: x - T, T, method=METHOD, **keywords).status == 4

    @pytest.mark.parametrize("curved", [False, True])
    def test_unbounded(self, curved):
        def funs(x):
            return x + curved * np.r_[(RISES @ x) ** 2, 0]

        def jac(x):
            slopes = curved * 2 * (RISES @ x)
            return IDENTITY + sparse.vstack([slopes[:, None] * RISES, sparse.csr_array((1, N))])

        assert minimize_minimax(funs, T, jac=jac, method=METHOD).status == 5

    @pytest.mark.parametrize("exact", [True, False])
    def test_it_leaves_a_saddle_to_which_symmetry_leads(self, exact):
        """Each row is (u − 1)² + (v² − 1)² + 1, and starts from v = 0."""

        def funs(x):
            return (x[::2] - 1) ** 2 + (x[1::2] ** 2 - 1) ** 2 + 1

        def jac(x):
            slopes = np.c_[2 * (x[::2] - 1), 4 * x[1::2] * (x[1::2] ** 2 - 1)]
            return sparse.csr_array((slopes.ravel(), np.arange(N), np.arange(0, N + 1, 2)))

        def hess(x, weights):
            return sparse.diags_array(np.c_[2 * weights, weights * (12 * x[1::2] ** 2 - 4)].ravel())

        keywords = {"jac": jac, "hess": hess if exact else None, "method": METHOD}
        result = minimize_minimax(funs, np.zeros(N), **keywords)
        assert result.success
        assert_allclose(result.fun, 1, rtol=1e-7)

    @pytest.mark.parametrize("where", ["values", "jacobian"])
    def test_it_steps_back_from_nan(self, where):
        refused = []

        def spoilt(x, part):
            refused.append(where == part and x.max() > 2.5)
            return np.nan if refused[-1] else 1.0

        result = minimize_minimax(
            lambda x: (np.exp(x - 1 - T) - x + 1 + T) * spoilt(x, "values"),
            np.full(N, -4.0),
            jac=lambda x: sparse.diags_array((np.exp(x - 1 - T) - 1) * spoilt(x, "jacobian")),
            method=METHOD,
        )
        assert result.success
        assert_allclose(result.fun, 1, rtol=1e-7)

    def test_linear_rows_beside_a_wall_of_nan(self):
        result = minimize_minimax(
            lambda x: np.where(x > 1.01, np.nan, 2 - x * (1 + T)),
            np.zeros(N),
            jac=lambda x: sparse.diags_array(-1 - T),
            constraints=LinearConstraint(IDENTITY, ub=1),
            method=METHOD,
        )
        assert result.success
        assert_allclose(result.fun, 1, rtol=1e-7)

    def test_a_wrong_jacobian_is_no_success(self):
        problem = example("racing_line", exact=False)
        tilt = sparse.diags_array(1 + 0.5 * np.cos(np.arange(problem.x0.size)))
        result = solve(problem, jac=lambda x: problem.jac(x) @ tilt)
        assert not result.success or problem.solved(result.x)


class TestWhereItEvaluates:
    @pytest.mark.parametrize("name", ["rocket", "radiotherapy", "truss"])
    def test_within_the_bounds(self, name):
        problem = example(name)
        funs = Recorded(problem.fun)
        assert solve(replace(problem, fun=funs)).success
        lower, upper = problem.box()
        assert np.all((lower <= funs.points) & (funs.points <= upper))

    @pytest.mark.parametrize("interior", [True, False])
    @pytest.mark.parametrize("curved", [True, False])
    def test_within_kept_linear_rows(self, curved, interior):
        """The nearest rising sequence. Without an interior, its first three terms are equal."""
        data, turn = np.sin(9 * T) + 4 * T, np.sinh if curved else np.positive
        funs = Recorded(np.errstate(over="ignore")(lambda x: turn(x - data)))
        limits = [LinearConstraint(RISES, 0, keep_feasible=True)]
        if not interior:
            limits.append(LinearConstraint(RISES[[0]] + RISES[[1]], ub=0, keep_feasible=True))
        result = minimize_minimax(
            funs,
            np.zeros(N),
            jac=lambda x: sparse.diags_array(np.cosh(curved * (x - data))),
            absolute=True,
            constraints=limits,
            method=METHOD,
        )
        assert result.success
        assert_allclose(result.fun, turn(np.max(np.maximum.accumulate(data) - data) / 2), 1e-7)
        assert np.diff(funs.points).min() > -1e-11

    @pytest.mark.parametrize("start", [0.0, 0.5**0.5, 3.0])
    def test_within_kept_discs(self, start):
        pairs = sparse.kron(sparse.eye_array(N // 2), np.ones((1, 2)), format="csr")
        funs, slopes = Recorded(lambda x: pairs @ ((1 + T) * x)), pairs * (1 + T)
        discs = NonlinearConstraint(
            lambda x: pairs @ x**2, -np.inf, 1, lambda x: 2 * pairs * x, keep_feasible=True
        )
        result = minimize_minimax(
            funs, np.full(N, start), jac=lambda x: slopes, constraints=discs, method=METHOD
        )
        assert result.success
        assert_allclose(result.fun, -np.hypot(1, 1 + T[1]), rtol=1e-7)
        assert (np.square(funs.points) @ pairs.T).max() <= 1


class TestOptions:
    @pytest.mark.parametrize("name", ["rocket", "routing"])
    def test_callback_history_and_display_agree(self, name, capsys):
        seen = []
        result = solve(example(name), callback=seen.append, history=True, disp=True)
        assert result.success
        assert_array_equal(seen, result.history["x"])
        assert_array_equal(seen[-1], result.x)
        rows = [line.split() for line in capsys.readouterr().out.splitlines()]
        assert [int(row[0]) for row in rows if row[0].isdigit()] == [*range(len(seen) + 1)]

    @pytest.mark.parametrize("name", ["racing_line", "routing"])
    @pytest.mark.parametrize(
        ("limit", "status"), [({"maxiter": 3}, 1), ({"maxfev": 4}, 2), ({"xtol": 1e3}, 7)]
    )
    def test_a_limit_ends_the_run_which_can_go_on(self, name, limit, status):
        problem = example(name)
        first = solve(problem, **limit)
        assert first.status == status
        assert first.nit <= limit.get("maxiter", np.inf)
        assert first.nfev <= limit.get("maxfev", np.inf)
        assert_allclose(first.fun, problem.objective(first.x))
        second = solve(replace(problem, x0=first.x), initial_hessian=first.hess)
        assert second.success
        assert problem.solved(second.x)

    def test_a_restart_from_an_answer_ends_there(self):
        counts = []
        for name in EXAMPLES:
            first = solve(problem := example(name))
            second = solve(replace(problem, x0=first.x), initial_hessian=first.hess)
            assert second.success
            assert second.fun <= first.fun + 1e-7 * abs(first.fun) + 1e-12
            counts.append(second.nit)
        assert np.mean(np.less_equal(counts, 3)) >= 0.5

    def test_initial_hessian_shapes_the_first_step(self):
        def first_step(**options):
            seen = []
            minimize_minimax(
                cb2, CB2_START, jac=cb2_jac, method=METHOD, callback=seen.append, **options
            )
            assert_allclose(cb2(seen[-1]).max(), CB2_FUN, rtol=1e-7)
            return np.linalg.norm(seen[0] - CB2_START)

        assert first_step(initial_hessian=1e4 * np.eye(2)) < first_step() / 10

    @pytest.mark.parametrize("name", ["robot_arm", "radiotherapy"])
    def test_check_kkt_agrees(self, name):
        problem = example(name, exact=False)
        keywords = {k: v for k, v in problem.keywords().items() if k != "tol"}
        assert check_kkt(problem.fun, solve(problem).x, **keywords).satisfied
        with np.errstate(all="ignore"):  # The arm's equations are singular on its bounds.
            assert not check_kkt(problem.fun, solve(problem, maxiter=4).x, **keywords).satisfied

    def test_a_qp_solver_is_not_passed_over(self):
        with pytest.warns(OptimizeWarning, match="`qp_solver` is not used"):
            assert minimize_minimax(cb2, CB2_START, method=METHOD, qp_solver="osqp").success

    def test_workers(self):
        problem = example("racing_line", exact=False)
        with ThreadPoolExecutor(2) as pool:
            result = solve(problem, **by_groups(problem), workers=pool)
        assert_same_run(result, solve(problem, **by_groups(problem)))

    @pytest.mark.parametrize("options", [{"maxtime": 0.3}, {"maxiter": 2, "qp_solver": "piqp"}])
    def test_nothing_is_left_running(self, options):
        A = mesh(40 if "maxtime" in options else 8, 3)
        before = threading.active_count(), multiprocessing.active_children()
        result = minimize_minimax(
            lambda x: A @ x + np.sinh(x) - 9,
            np.zeros(A.shape[0]),
            jac=lambda x: A + sparse.diags_array(np.cosh(x)),
            absolute=True,
            **options,
        )
        assert result.fun <= 9
        assert (threading.active_count(), multiprocessing.active_children()) == before
