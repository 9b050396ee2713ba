"""What the five published methods share, and each place where one departs from its paper."""

from dataclasses import asdict, replace
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array

from benchmarks.papers import MARATOS, PUBLISHED, solve
from benchmarks.problems import CLASSIC, Problem
from benchmarks.problems.variants import change_values
from benchmarks.problems.workloads import enclosing_ball, exponential_fit
from minimax_sqp import minimize_minimax
from minimax_sqp._acceptance.filter import Filter
from minimax_sqp._acceptance.line_search import Arc, search
from minimax_sqp._hessians import Diagonal
from minimax_sqp._hessians.bfgs import DampedBFGS, ShiftedBFGS
from minimax_sqp._hessians.exact import ExactHessians
from minimax_sqp._hessians.indefinite import Indefinite
from minimax_sqp._methods import METHODS, corrected, trust_region
from minimax_sqp._methods import filter as filter_method
from minimax_sqp._qp import Subproblem, pivoting
from tests.rounding import over_roundings
from tests.start import started

CB2 = CLASSIC["CB2"]
A, B = np.array([[1.0, 1], [-1, 1], [0, -1]]), np.array([2.0, -3, 4])
LINES = Problem("lines", lambda x: A @ x + B, lambda x: A, np.zeros(2), f_best=1.75)
DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x)
#: Outside a circle and inside a box. Near the centre, the linearised circle misses the box.
RING = replace(
    LINES,
    x0=np.array([-0.1, 0.1]),
    bounds=Bounds(-5, 5),
    constraints=(NonlinearConstraint(DISC.fun, 16, np.inf, jac=DISC.jac),),
)

every_method = pytest.mark.parametrize("method", PUBLISHED)


def internal(problem):
    return started(problem.fun, x0=problem.x0, **problem.keywords())


def bare(problem, method, count=200, model=None, **options):
    """The method's own iterates, with no verdict to stop or restart it."""
    problem, method = internal(problem), METHODS[method]
    model = model or method.model()
    model.reset(np.ones(problem.n), problem.start)
    arguments = Subproblem(problem), model, method.options(**options), problem.start
    return list(islice(method.iterates(problem, *arguments), count))


def assert_solves(problem, method, **options):
    result = solve(problem, method, **options)
    assert result.success
    assert problem.solved(result.x)
    return result


# What all five share.

SEARCH = {"sufficient_decrease": 0.25, "backtrack": 0.5}
DEFAULTS = {
    "monotone": SEARCH,
    "corrected": SEARCH | {"correction_exponent": 2.5},
    "active-set": {
        "sufficient_decrease": 0.45,
        "backtrack": 0.6,
        "correction_exponent": 2.5,
        "active_threshold": 2.1,
        "memory": 2,
    },
    "filter": SEARCH | {"correction_exponent": 2.25, "active_threshold": 0.5, "filter_margin": 0.1},
    "trust-region": {
        "sufficient_decrease": 1e-3,
        "memory": 5,
        "regularization": 1e-5,
        "initial_radius": 1,
        "max_radius": 50,
        "shrink": 0.5,
        "expand": 2,
    },
}
OPTIONS = [(method, name) for method in DEFAULTS for name in DEFAULTS[method]]
#: For each option, a value that it takes and one beyond its upper end or otherwise wrong.
VALUES = {
    "sufficient_decrease": (0.2499, 0.5),
    "backtrack": (0.3, 1),
    "correction_exponent": (2.9, 3),
    "active_threshold": (30, np.inf),
    "memory": (0, 1.5),
    "filter_margin": (0.9, 1),
    "regularization": (0.01, 2),
    "initial_radius": (0.1, 51),
    "max_radius": (1, np.inf),
    "shrink": (0.1, 1),
    "expand": (5, 1),
}


@every_method
def test_defaults_are_the_papers(method):
    assert asdict(METHODS[method].options()) == DEFAULTS[method]


@pytest.mark.parametrize(("method", "name"), OPTIONS)
def test_option_is_checked(method, name):
    for value in (-1, np.nan, VALUES[name][1]):
        with pytest.raises(ValueError, match=name):
            solve(CB2, method, **{name: value})
    with pytest.raises(TypeError, match=name):
        solve(CB2, method, **{name: "1"})


@pytest.mark.parametrize(("method", "name"), OPTIONS)
def test_option_changes_the_path(method, name):
    value = 0.01 if name == "sufficient_decrease" and method != "trust-region" else VALUES[name][0]
    problems = [CLASSIC[each] for each in ("Wong1", "SPIRAL", "Davidon2", "OET6")]
    if method == "filter":
        problems[1:] = CLASSIC["Rosen-Suzuki-constrained"], replace(RING, x0=np.array([3.0, 3]))
    assert any(
        not np.array_equal(
            solve(each, method, maxiter=30).x,
            solve(each, method, maxiter=30, **{name: value}).x,
        )
        for each in problems
    )


@every_method
@pytest.mark.parametrize("exact", [True, False])
def test_nothing_is_evaluated_outside_the_bounds(method, exact):
    problem = CLASSIC["Rosen-Suzuki"]
    bounds, points = Bounds([0.2, -1, 0, -0.5], [1, 0.8, 1.5, -0.5]), []
    watched = replace(
        problem,
        fun=lambda x: points.append(x) or problem.fun(x),
        jac=problem.jac if exact else None,
        bounds=bounds,
    )
    result = solve(watched, method)
    assert result.success
    assert np.all((bounds.lb <= points) & (points <= bounds.ub))
    assert_allclose(result.fun, solve(watched, "adaptive").fun, rtol=1e-7)
    assert_allclose(result.weights @ result.jac, -result.bound_multipliers, atol=1e-4)


@pytest.mark.parametrize("method", ["corrected", "active-set", "filter"])
def test_correction_leaves_a_variable_on_its_bound(method):
    tilted = Problem(
        "tilted",
        lambda x: MARATOS.fun(x[:2]) + x[2] * np.array([1, 50]),
        lambda x: np.c_[MARATOS.jac(x[:2]), [1, 50]],
        np.append(MARATOS.x0, 0),
        bounds=Bounds([-np.inf, -np.inf, 0], np.inf),
        f_best=-1.0,
    )
    history = assert_solves(tilted, method, history=True).history
    assert not history["x"][:, 2].any()
    assert np.all(history["step_length"][-2:] == 1)


@pytest.mark.parametrize("method", ["monotone", "corrected", "trust-region"])
def test_absolute_rows_act_as_two_functions(method):
    problem = CLASSIC["Kowalik-Osborne"]
    doubled = replace(
        problem,
        fun=lambda x: np.r_[problem.fun(x), -problem.fun(x)],
        jac=lambda x: np.r_[problem.jac(x), -problem.jac(x)],
        absolute=False,
    )
    ours, listed = (solve(p, method, maxiter=3, history=True) for p in (problem, doubled))
    assert_allclose(ours.history["x"], listed.history["x"], atol=1e-9)


@every_method
def test_complex_rows(method):
    corners = np.array([0, 4, 1 + 3j, 2 + 1j])
    result = minimize_minimax(
        lambda x: x[0] + 1j * x[1] - corners, [0, 0], method=method, absolute=True
    )
    assert result.success
    assert_allclose([*result.x, result.fun], [2, 1, np.sqrt(5)], rtol=1e-6)


@every_method
def test_zero_residual(method):
    result = minimize_minimax(
        lambda x: [x @ x - 2, x[0] - x[1]], [3, 0.5], method=method, absolute=True
    )
    assert result.success
    assert_allclose(result.x, 1, rtol=1e-8)


@every_method
def test_every_function_listed_twice(method):
    twice = replace(
        CB2, fun=lambda x: np.tile(CB2.fun(x), 2), jac=lambda x: np.tile(CB2.jac(x), (2, 1))
    )
    assert assert_solves(twice, method).nit <= 15


@every_method
def test_all_functions_tied_at_the_start(method):
    angles = np.linspace(0, 2, 40)
    centres = np.c_[np.cos(angles), np.sin(angles)]
    result = minimize_minimax(lambda x: x @ x - 2 * centres @ x, [0, 0], method=method)
    assert result.success
    assert_allclose(result.fun, -(np.cos(1) ** 2), rtol=1e-7)


@every_method
def test_tall_jacobian_sparse_or_in_a_reused_buffer(method):
    problem = enclosing_ball(5, 5000)
    buffer = np.empty((5000, 5))

    def buffered(x):
        buffer[:] = problem.jac(x)
        return buffer

    class Guarded(csr_array):
        def toarray(self):
            raise AssertionError("The whole Jacobian was made dense.")

    plain = solve(problem, method)
    assert plain.success
    assert_array_equal(solve(problem, method, jac=buffered).x, plain.x)
    sparse = solve(problem, method, jac=lambda x: Guarded(problem.jac(x)))
    assert sparse.success
    assert_allclose(sparse.fun, plain.fun, rtol=1e-8)


@every_method
def test_steps_back_from_nan(method):
    def fun(x):
        return [10 * (x[0] - np.log(x[0])), x[0]] if x[0] > 0 else [np.nan] * 2

    options = {"initial_radius": 10} if method == "trust-region" else {}
    result = minimize_minimax(fun, 5, method=method, options=options)
    assert result.success
    assert_allclose(result.fun, 10, rtol=1e-8)


@every_method
@pytest.mark.parametrize("offset", [0, 1])
def test_a_search_that_cannot_succeed_ends(method, offset):
    uphill = Problem("uphill", lambda x: offset + x, lambda x: -np.ones((1, 1)), np.zeros(1))
    result = solve(uphill, method)
    assert result.status == 3
    assert result.nfev < 1000


@every_method
def test_an_unbounded_problem_is_no_success(method):
    result = minimize_minimax(lambda x: [x[0] + x[1], x[0] - x[1]], [0, 1], method=method)
    assert result.status in (1, 5)


def test_search_allows_for_rounding():
    problem = started(lambda x: 1 + x**2, lambda x: 2 * x, [1e-9])
    found = search(problem, problem.start, Arc(np.array([-1e-9])), 0.5, 1.0, 2e-16)
    assert found.length == 1


def test_landing_exactly_on_a_hilltop_is_no_success():
    # The second step ends at the origin, where the maximum is cos(x₂).
    assert_solves(CLASSIC["Madsen"], "filter", hess="sr1")


# "monotone" and "corrected".


@pytest.mark.parametrize("method", ["monotone", "corrected"])
def test_every_step_descends(method):
    values = [iterate.point.fun for iterate in bare(CLASSIC["Wong1"], method, 10)]
    assert np.all(np.diff(values) < 0)


def first_arc(problem):
    problem = internal(problem)
    step = Subproblem(problem).solve(problem.start, Diagonal(np.ones(problem.n)))
    return problem, step, corrected.correct(problem, problem.start, step, 2.5)


def test_correction_is_the_shortest_solution_over_the_working_set():
    problem, step, arc = first_arc(replace(MARATOS, x0=0.999 * MARATOS.x0))
    first, second = MARATOS.fun(problem.start.x + step.d)
    normal = np.diff(problem.start.jac, axis=0)[0]
    b = -(np.linalg.norm(step.d) ** 2.5) - (second - first)
    assert_allclose(arc.correction, b * normal / (normal @ normal))


def test_one_working_function_needs_no_correction_and_no_evaluation():
    problem, _, arc = first_arc(replace(LINES, x0=np.array([50.0, 0])))
    assert arc.correction is None
    assert problem.function.budget.nfev == 1


# "active-set".


def test_active_set_search_is_nonmonotone():
    values = [iterate.point.fun for iterate in bare(CLASSIC["Wong2"], "active-set", 40)]
    assert np.any(np.diff(values) > 0)
    assert all(values[k] <= max(values[max(k - 3, 0) : k]) for k in range(1, len(values)))


@pytest.mark.parametrize("method", ["active-set", "filter"])
def test_subproblem_is_reduced(method):
    assert max(it.step.values.size for it in bare(CLASSIC["Wong2"], method, 10)) < 9


@pytest.mark.parametrize("method", ["active-set", "filter"])
def test_recovers_on_a_fine_grid(monkeypatch, method):
    problem = exponential_fit(200)
    assert_allclose(bare(problem, method, 60)[-1].point.fun, 7.127974e-4, rtol=1e-6)
    monkeypatch.setattr(pivoting.Reduction, "recover", lambda self, *found: False)
    assert bare(problem, method, 60)[-1].point.fun > 1e-3


@pytest.mark.parametrize("method", ["active-set", "filter"])
def test_recovers_when_the_values_dwarf_the_threshold(monkeypatch, method):
    problem = change_values(CLASSIC["Wong2"], 1e8)
    assert problem.solved(bare(problem, method, 40, DampedBFGS())[-1].point.x)
    monkeypatch.setattr(pivoting, "MINUTE", 0.0)
    assert not problem.solved(bare(problem, method, 40, DampedBFGS())[-1].point.x)


def test_update_needs_all_the_multipliers():
    class ExactTies(ShiftedBFGS):
        def update(self, old, step, new):
            multipliers = step.multipliers.copy()
            multipliers[: step.values.size] *= step.values == old.fun
            super().update(old, replace(step, multipliers=multipliers), new)

    def last_step(model):
        return np.linalg.norm(bare(CLASSIC["Wong2"], "active-set", 70, model)[-1].step.d)

    assert last_step(ShiftedBFGS()) < 1e-5 < last_step(ExactTies())


# "filter".


def test_filter_accepts_by_its_margin_and_under_its_cap():
    entries = Filter(0.1, 10.0)
    assert entries.accepts((10, 1e9))
    assert not entries.accepts((11, -1e9))
    entries.add((1.0, 5.0))
    assert [entries.accepts(pair) for pair in [(0.89, 9), (0.95, 4.95), (2, 4.9)]] == [1, 0, 1]
    entries.add((2.0, 3.0))
    entries.add((0.5, 4.0))
    assert entries.pairs == [(2, 3), (0.5, 4)]


def test_filter_takes_no_uphill_step_between_feasible_points():
    iterates = bare(replace(CB2, x0=np.array([1.0, 5])), "filter", 7)
    start, step, _ = iterates[0]
    assert CB2.objective(start.x + step.d) > start.fun
    assert np.all(np.diff([iterate.point.fun for iterate in iterates]) < 0)


def test_filter_searches_the_arc(monkeypatch):
    arcs, real = [], filter_method.search_filter
    monkeypatch.setattr(filter_method, "search_filter", lambda *a: arcs.append(a[3]) or real(*a))
    iterates = bare(CLASSIC["Wong1"], "filter", 12)
    bent = 0
    for arc, old, (new, _, t) in zip(arcs, iterates, iterates[1:], strict=False):
        if arc.correction is not None and t < 1:
            assert_allclose(new.x, old.point.x + t * arc.d + t * t * arc.correction)
            bent += 1
    assert bent


def test_gradients_at_the_end_of_the_step_would_undo_it():
    problem, step, _ = first_arc(MARATOS)
    full = problem.move(problem.start, step.d)
    problem.differentiate(full)
    printed = replace(full, x=problem.start.x, values=full.values - full.jac @ step.d)
    corrected_step = Subproblem(problem).solve(printed, Diagonal(np.ones(2))).d
    assert np.linalg.norm(corrected_step) < 0.1 * np.linalg.norm(step.d)


def test_cap_stops_a_runaway_violation():
    wall = NonlinearConstraint(lambda x: x**8, -np.inf, 1, jac=lambda x: 8 * x**7)
    steep = Problem("steep", lambda x: -100 * x, lambda x: [[-100.0]], np.zeros(1), f_best=-100.0)
    result = assert_solves(replace(steep, constraints=(wall,)), "filter", history=True)
    assert 1 < result.history["maxcv"].max() <= filter_method.VIOLATION_CAP


@pytest.mark.parametrize("x0", [(0, 0), (3, 3), (-40, 7), (0, -1)])
def test_filter_from_feasible_and_infeasible_starts(x0):
    result = assert_solves(replace(LINES, constraints=(DISC,), f_best=3.0), "filter", x0=x0)
    assert_allclose(result.constraint_multipliers[0], 0.5, rtol=1e-4)


def test_filter_restores_feasibility_when_its_subproblem_has_none():
    assert [iterate.step for iterate in bare(RING, "filter")] == [None]
    result = solve(RING, "filter")
    assert result.success
    assert_allclose(result.x @ result.x, 16, rtol=1e-8)


def test_filter_takes_back_a_step_to_where_its_subproblem_has_no_solution():
    problem = change_values(replace(RING, x0=np.array([-5.0, 5])), 100)
    first, stuck, again, *_, last = bare(problem, "filter", 20)
    assert stuck.step is None
    assert again.point is first.point
    assert_allclose(last.point.x @ last.point.x, 16, rtol=1e-8)
    assert np.linalg.norm(last.step.d) < 1e-6


def test_filter_reports_infeasible_constraints():
    beyond = LinearConstraint([[1, 1]], 5, np.inf)
    result = solve(LINES, "filter", bounds=Bounds(-2, 2), constraints=beyond)
    assert result.status == 4
    assert_allclose(result.x, 2)


@pytest.mark.parametrize(
    "slab",
    [
        LinearConstraint([[1, -1]], 0, 1e-9),
        LinearConstraint([[1, -1], [-1, 1]], -np.inf, [1e-9, 0]),
    ],
)
def test_filter_drops_a_correction_that_has_no_room(slab):
    assert_solves(replace(LINES, constraints=(slab,), f_best=10 / 3), "filter")


def test_every_violated_constraint_is_in_the_subproblem():
    rows = LinearConstraint(np.eye(2), [100, 1], np.inf)
    problem = replace(LINES, constraints=(rows,))
    inner = internal(problem)
    assert 4 not in pivoting.active_sides(inner, inner.start, 0.5)[0].rows
    assert_allclose(bare(problem, "filter", 1)[0].step.d, [100, 1])


def test_kept_rows_hold_at_every_evaluation_and_get_no_margin():
    kept, points = LinearConstraint([[1, 3]], -np.inf, -4, keep_feasible=True), []
    problem = replace(
        LINES, fun=lambda x: points.append(x) or LINES.fun(x), constraints=(kept,), f_best=3.4
    )
    result = assert_solves(problem, "filter", x0=(-1, -2), history=True)
    assert np.all(np.dot(points, [1, 3]) <= -4 + 1e-12)
    assert_allclose(result.history["x"][1:] @ [1, 3], -4, atol=1e-12)


# "trust-region".


def proposal(problem, radius, gamma, H=None):
    problem = internal(problem)
    model = Indefinite(ExactHessians(problem, None))
    model.reset(np.ones(problem.n) if H is None else H, problem.start)
    return trust_region.propose(problem, Subproblem(problem), model, problem.start, radius, gamma)


def test_step_and_multipliers_are_rescaled():
    step, predicted, size = proposal(replace(LINES, x0=np.array([50.0, 0])), 0.5, 0.01)
    assert (size, step.z) == (0.5, pytest.approx(-1))
    assert_allclose(step.d, -0.5 / 0.99)
    assert_allclose(step.weights(3), [1, 0, 0])
    assert_allclose(predicted, 1 - 0.01 / 2 - step.d @ step.d / 2)


def test_box_expands_although_the_rescaled_step_is_off_its_boundary():
    iterates = bare(replace(LINES, x0=np.array([1e3, 0])), "trust-region", 10, initial_radius=0.5)
    strides = np.abs(np.diff([iterate.point.x for iterate in iterates], axis=0)).max(axis=1)
    assert strides[0] > 0.5
    assert_allclose(strides, [0.5, 1, 2, 4, 8, 16, 32, 50, 50], rtol=2e-3)


@pytest.mark.parametrize("factor", [1e6, 1e12])
def test_large_values_do_not_break_the_rescaling(factor):
    problem = change_values(CB2, factor)
    step, predicted, size = proposal(problem, 1.0, 1e-5)
    assert predicted > 0
    assert size <= np.abs(step.d).max() <= size / 0.9 + 1e-12
    assert_solves(problem, "trust-region")


def test_a_poor_step_is_taken_without_an_update():
    # From 0.6 the box allows −0.4, which gains 0.4 where 1.9 was predicted.
    bowl = Problem("bowl", lambda x: 2 * x**2, lambda x: 4 * x, np.array([0.6]))
    model = DampedBFGS()
    assert_allclose(bare(bowl, "trust-region", 2, model)[1].point.x, -0.4, atol=1e-4)
    assert model.matrix() == 1


def test_a_collapsed_radius_is_not_convergence():
    result = solve(CB2, "trust-region", initial_radius=1e-7, xtol=1e-5, expand=10)
    assert_allclose(result.fun, CB2.f_best, rtol=1e-5)
    stuck = solve(CB2, "trust-region", initial_radius=1e-12, max_radius=1e-12, maxiter=5)
    assert not stuck.success


def test_trust_region_keeps_sr1_indefinite():
    saddle = Problem(
        "saddle",
        lambda x: x @ (x * [1, -1]),
        lambda x: 2 * x * [1, -1],
        np.array([1.0, 0.1]),
        bounds=Bounds(-9, 9),
        f_best=-81.0,
    )
    # The last steps move x₀ by rounding alone, which must teach the model nothing.
    for result in over_roundings(lambda: assert_solves(saddle, "trust-region", hess="sr1"), 8):
        assert_allclose(result.hess, np.diag([2, -2]), atol=1e-8)


def test_indefinite_model_gets_cauchy_decrease():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        values, jac = rng.normal(size=5), rng.normal(size=(5, 4))
        H = rng.normal(size=(4, 4)) * np.geomspace(1e-2, 10, 4)
        H += H.T - np.diag(np.abs(np.diag(H))) * 2
        linear = Problem("", lambda x, v=values: v, lambda x, J=jac: J, np.zeros(4))
        cauchy = proposal(linear, 1.0, 0.0, np.linalg.norm(H, 2) * np.eye(4)).step.d
        step, predicted, _ = proposal(linear, 1.0, 0.0, H)
        ours, least = (
            values.max() - max(values + jac @ d) - d @ H @ d / 2 for d in (step.d, cauchy)
        )
        assert predicted == pytest.approx(ours)
        assert ours >= least - 1e-12 > 0
