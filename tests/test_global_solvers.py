"""`MaxObjective` and its local solver, inside SciPy's real global solvers."""

import pickle

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    basinhopping,
    differential_evolution,
    dual_annealing,
    minimize,
    shgo,
)
from support import (
    CB2_FUN,
    CB2_START,
    DISC,
    HALF_PLANE,
    Recorded,
    cb2,
    cb2_jac,
    cb2_pair,
    distances,
    planes,
)

from benchmarks.problems import CLASSIC, VARIANTS
from benchmarks.problems.problem import constraint_values
from minimax_sqp import MaxObjective, check_kkt, minimize_minimax
from minimax_sqp._methods import METHODS
from tests.rounding import rounded

BOX, START = [(-3.0, 3.0)] * 2, [-2.0, 2.0]
CALLABLE_POLISH = np.lib.NumpyVersion(scipy.__version__) >= "1.17.0"


def wells(x, level=1.0):
    """Four wells. The deepest is at (1, -1), where both functions equal ``level``."""
    walls = (x[0] ** 2 - 1) ** 2 + (x[1] ** 2 - 1) ** 2 + 0.1 * ((x[0] - 1) ** 2 + (x[1] + 1) ** 2)
    return level + walls + (x[0] + x[1]) * np.array([1, -1])


def hop(objective, local, **passed):
    keywords = {"method": local, "bounds": BOX, **passed}
    return basinhopping(objective, START, 15, stepsize=2, minimizer_kwargs=keywords, seed=1)


def anneal(objective, local, **passed):
    keywords = {"method": local}
    return dual_annealing(
        objective, BOX, maxiter=30, minimizer_kwargs=keywords, seed=1, x0=START, **passed
    )


def triangulate(objective, local, **passed):
    keywords = {"method": local}
    return shgo(objective, BOX, n=64, sampling_method="sobol", minimizer_kwargs=keywords, **passed)


def evolve(objective, local, **passed):
    if not CALLABLE_POLISH:
        pytest.skip("differential_evolution takes a callable polish from SciPy 1.17")
    return differential_evolution(objective, BOX, polish=local, seed=1, tol=0.05, **passed)


SEARCHES = [hop, anneal, triangulate, evolve]


def test_one_run_ends_in_a_local_minimum():
    result = minimize_minimax(wells, START, bounds=BOX)
    assert result.success
    assert result.fun > 1.3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("search", SEARCHES)
def test_global_minimum_is_found(search, method):
    funs = Recorded(wells)
    objective = MaxObjective(funs, args=(2.0,))
    result = search(objective, objective.local_solver(method=method, bounds=BOX))
    assert_allclose(result.fun, 2, rtol=1e-8)
    assert_allclose(result.x, [1, -1], atol=1e-4)
    assert np.abs(funs.points).max() <= 3


@pytest.mark.parametrize("method", [name for name, m in METHODS.items() if m.takes != "bounds"])
@pytest.mark.parametrize("twice", [False, True])
@pytest.mark.parametrize("search", [hop, triangulate, evolve])
@pytest.mark.parametrize("constraint", [DISC, LinearConstraint([1, -1], -np.inf, np.sqrt(2))])
def test_constrained_problems_end_feasible(search, constraint, twice, method):
    objective = MaxObjective(wells)
    local = objective.local_solver(method=method, constraints=constraint if twice else ())
    result = search(objective, local, constraints=constraint)
    assert result.success
    assert constraint_values(constraint, result.x) < constraint.ub
    assert_allclose(result.fun, wells(np.sqrt(0.5) * np.array([1, -1])).max(), rtol=1e-8)


@pytest.mark.parametrize("search", SEARCHES)
def test_search_survives_a_region_of_nan(search):
    objective = MaxObjective(lambda x: wells(x) + (np.nan if x[0] + x[1] > 0.7 else 0.0))
    with np.errstate(invalid="ignore"):  # SciPy subtracts infinite energies.
        assert_allclose(search(objective, objective.local_solver(bounds=BOX)).fun, 1, rtol=1e-8)


@pytest.mark.parametrize("search", [anneal, triangulate, evolve])
def test_args_that_would_miss_the_local_solver_are_refused(search):
    objective = MaxObjective(wells)
    # differential_evolution wraps the error in one of its own.
    with pytest.raises((ValueError, RuntimeError)) as caught:
        search(objective, objective.local_solver(), args=(2.0,))
    assert "`args` to the MaxObjective" in str(caught.value.__cause__ or caught.value)


@pytest.mark.parametrize("search", SEARCHES)
def test_args_given_to_both_solvers(search):
    objective = MaxObjective(wells)
    result = search(objective, objective.local_solver(args=(2.0,), bounds=BOX), args=(2.0,))
    assert_allclose(result.fun, 2, rtol=1e-8)


def test_basinhopping_passes_args_options_and_callback():
    objective, seen = MaxObjective(wells), []
    passed = {"args": (2.0,), "callback": seen.append, "options": {"history": True}}
    result = hop(objective, objective.local_solver(), **passed)
    assert_allclose(result.fun, 2, rtol=1e-8)
    assert len(seen) > len(result.lowest_optimization_result.history["fun"]) > 0


def test_basinhopping_counts_every_evaluation():
    funs = Recorded(wells)
    objective = MaxObjective(funs)
    assert hop(objective, objective.local_solver(constraints=DISC)).nfev == len(funs.points)


def test_shgo_needs_the_name_custom():
    objective = MaxObjective(cb2)
    local = objective.local_solver()
    assert local.lower() == "_custom"
    assert_allclose(shgo(objective, BOX, minimizer_kwargs={"method": local}).fun, CB2_FUN)
    local.lower = lambda: "custom"
    with pytest.raises(KeyError):
        shgo(objective, BOX, minimizer_kwargs={"method": local})


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        (MaxObjective(lambda x: [[1, -3], [2, 0]]), 2),
        (MaxObjective(lambda x: [1, -3, -4], absolute=[False, True, False]), 3),
        (MaxObjective(lambda x: np.complex64(3 + 4j), absolute=True), 5),
        (MaxObjective(iter([np.sin, np.cos])), 1),
        (MaxObjective(lambda x: ([7], [[0]]), jac=True), 7),
        (MaxObjective(distances, 3), 16),
        (MaxObjective(lambda x: [1, np.nan]), np.inf),
    ],
)
def test_objective_is_the_maximum(objective, value):
    assert objective([0]) == objective(0.0) == value
    assert type(objective([0])) is float


def test_objective_checks_its_input():
    with pytest.raises(TypeError, match="`funs` must be a callable"):
        MaxObjective(3)
    with pytest.raises(ValueError, match="`args` is given twice"):
        MaxObjective(distances, 3)([0], 4)
    with pytest.raises(ValueError, match="`x` must be one point"):
        MaxObjective(cb2)(np.ones((2, 5)))


def test_objective_and_local_solver_pickle():
    objective = MaxObjective(cb2, jac=cb2_jac)
    local = objective.local_solver(constraints=DISC, options={"maxiter": 50})
    copy, local_copy = pickle.loads(pickle.dumps((objective, local)))
    assert copy(CB2_START) == 20
    assert_array_equal(local_copy(copy, CB2_START).x, local(objective, CB2_START).x)


def solve(funs, x0, own, **passed):
    objective = MaxObjective(funs)
    return minimize(objective, x0, method=objective.local_solver(**own), **passed)


def test_bounds_are_intersected():
    own = {"bounds": [(-1, None), (None, 5)]}
    assert_array_equal(solve(planes, [0, 0], own, bounds=Bounds(-5, 0.5)).x[1], 0.5)
    assert_array_equal(solve(planes, [0, 0], own, bounds=Bounds(-5, 9)).x[0], -1)


def test_constraints_are_united():
    left = {"type": "ineq", "fun": lambda x: -0.6 - x[0]}
    assert_allclose(solve(planes, [3, 3], {"constraints": DISC}, constraints=left).x, [-0.6, 0.8])


def test_pair_announced_to_scipy_too():
    objective = MaxObjective(cb2_pair, jac=True)
    assert_allclose(
        minimize(objective, START, method=objective.local_solver(), jac=True).fun, CB2_FUN
    )


KEPT = LinearConstraint([1, 1], 5, keep_feasible=True)


@pytest.mark.parametrize(
    ("funs", "own", "status"),
    [
        (planes, {"constraints": LinearConstraint([1, 1], 7)}, 4),
        (planes, {"constraints": KEPT, "bounds": [(0, 1)] * 2}, 4),
        (planes, {"bounds": [(4, 5)] * 2}, 4),
        (planes, {"constraints": DISC, "maxiter": 1}, 1),
        (lambda x: [np.nan], {}, 6),
        (planes, {"constraints": {"type": "ineq", "fun": lambda x: np.inf}}, 6),
    ],
)
def test_unusable_end_is_infinite(funs, own, status):
    result = solve(funs, [3, 3], own, bounds=BOX)
    assert (result.fun, result.success, result.status) == (np.inf, False, status)


def test_feasible_end_of_a_failed_run_keeps_its_value():
    result = solve(cb2, [-9, -1], {"constraints": HALF_PLANE, "maxiter": 1})
    assert (result.status, result.fun) == (1, rounded(cb2(result.x)).max())


@pytest.mark.parametrize("variant", ["as-written", "mixed-units-no-jacobian", "shifted-variables"])
@pytest.mark.parametrize("name", [name for name, p in CLASSIC.items() if p.constraints])
def test_lands_strictly_inside_inequalities(name, variant):
    problem = VARIANTS[variant](CLASSIC[name])
    objective = MaxObjective(problem.fun, jac=problem.jac, absolute=problem.absolute)
    limits = {"bounds": problem.bounds, "constraints": problem.constraints}
    result = objective.local_solver(**limits)(objective, problem.x0)
    assert result.fun == objective(result.x)
    assert_array_equal(result.funs, rounded(problem.fun(result.x)))
    # The landing moves x by some units in its last place, which is coarse far from the origin.
    original, x = problem.original(result.x)
    plain = minimize_minimax(objective, problem.x0, **limits)
    assert_allclose(result.fun, plain.fun, rtol=1e-8, atol=10 * original.noise(x))
    for each in problem.constraints:
        values = constraint_values(each, result.x)
        values = values if isinstance(each, LinearConstraint) else rounded(values)
        assert np.all(((each.lb < values) & (values < each.ub)) | (each.lb == each.ub))


def test_lands_inside_a_constraint_at_the_origin():
    positive = LinearConstraint(np.eye(2), 0)
    result = solve(lambda x: 1 + x.sum(), [0, 0], {"constraints": positive})
    assert np.all((result.x > 0) & (result.x < 1e-12))
    assert check_kkt(lambda x: 1 + x.sum(), result.x, constraints=positive).satisfied


def test_inequalities_without_room_still_succeed():
    line = [LinearConstraint([1, -1], 0), NonlinearConstraint(lambda x: x[0] - x[1], -np.inf, 0)]
    result = solve(planes, [3, 0], {"constraints": line})
    assert result.success
    assert_allclose(result.fun, 10 / 3)


def test_conflicting_keywords_raise():
    with pytest.raises(ValueError, match="`tol` is given twice"):
        solve(cb2, START, {"tol": 1e-3}, tol=1e-4)
    with pytest.raises(ValueError, match="`absolute` to the MaxObjective"):
        solve(cb2, START, {"absolute": True})
