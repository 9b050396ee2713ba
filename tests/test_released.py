"""The released interface, from commit b0684b6 on. Later versions may add to it, but it stays."""

import inspect
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from released import TOWNS, northing, offsets, squares, squares_jac, squares_pair
from released.write import LIMITS, START
from scipy.optimize import BFGS, OptimizeResult, basinhopping, minimize
from scipy.sparse import csr_array, issparse
from support import CB2_FUN, CB2_START, Recorded, assert_same_run, cb2, cb2_jac

import minimax_sqp
from minimax_sqp import MaxObjective, Over, check_kkt, minimize_minimax, plot
from tests.rounding import rounded

# fmt: off
SIGNATURES = {
    minimize_minimax: lambda funs, x0, args=(), method=None, jac=None, hess=None, hessp=None,
        bounds=None, constraints=(), tol=None, callback=None, options=None, *, absolute=False,
        **more_options: None,
    check_kkt: lambda funs, x, args=(), jac=None, bounds=None, constraints=(), *, absolute=False,
        tol=1e-6: None,
    MaxObjective: lambda funs, args=(), jac=None, *, absolute=False: None,
    MaxObjective.__call__: lambda self, x, *args: None,
    MaxObjective.local_solver: lambda self, **keywords: None,
    Over: lambda fun, *pieces, jac=None, points=None: None,
    Over.__call__: lambda self, x, *args: None,
    plot.convergence: lambda *results, ax=None: None,
    plot.functions: lambda result, abscissa=None, ax=None: None,
}
# fmt: on
COMMON_DEFAULTS = {
    "tol": 1e-8,
    "ctol": 1e-13,
    "maxiter": 1000,
    "maxfev": np.inf,
    "disp": False,
    "history": False,
    "workers": 1,
    "check_jac": False,
    "qp_solver": "dense",
}
#: Each method's own options: the default, and a value that changes the run on `valley`.
SEARCH = {"sufficient_decrease": (0.25, 0.49), "backtrack": (0.5, 0.1)}
OWN_OPTIONS = {
    "adaptive": {"x_scale": ("jac", [1e-2, 10])},
    "interior-point": {},
    "monotone": SEARCH,
    "corrected": SEARCH | {"correction_exponent": (2.5, 2.1)},
    "active-set": {
        "sufficient_decrease": (0.45, 0.01),
        "backtrack": (0.6, 0.1),
        "correction_exponent": (2.5, 2.1),
        "active_threshold": (2.1, 1e-3),
        "memory": (2, 0),
    },
    "filter": SEARCH
    | {
        "correction_exponent": (2.25, 2.9),
        "active_threshold": (0.5, 1e-3),
        "filter_margin": (0.1, 0.99),
    },
    "trust-region": {
        "sufficient_decrease": (1e-3, 0.249),
        "memory": (5, 0),
        "regularization": (1e-5, 0.1),
        "initial_radius": (1, 0.1),
        "max_radius": (50.0, 1.0),
        "shrink": (0.5, 0.1),
        "expand": (2, 1.1),
    },
}
HISTORY = ("x", "fun", "optimality", "maxcv", "step_length", "nfev")


def load(name):
    return pickle.loads(pickled(name))


def pickled(name):
    return (Path(__file__).parent / "released" / f"{name}.pickle").read_bytes()


def solve_cb2(**keywords):
    return minimize_minimax(cb2, CB2_START, **{"jac": cb2_jac} | keywords)


def valley(x):
    return np.array([10, -10, 0, 0]) * (x[1] - x[0] ** 2) + np.array([0, 0, 1, -1]) * (1 - x[0])


def assert_whole(result, n, m):
    """The result has every released field, of its released type and shape."""
    kinds = {
        (bool, np.bool_): ["success"],
        (int, np.integer): ["status", "nit", "nfev", "njev", "nhev"],
        float: ["fun", "optimality", "maxcv"],
        str: ["message", "method"],
        list: ["constraint_multipliers"],
        np.ndarray: ["x", "funs", "active", "weights", "bound_multipliers", "hess"],
    }
    assert isinstance(result, OptimizeResult)
    for kind, fields in kinds.items():
        assert all(isinstance(result[field], kind) for field in fields), fields
    assert result.x.shape == result.bound_multipliers.shape == (n,)
    assert result.funs.shape == result.weights.shape == (m,)
    assert (result.jac.shape, result.hess.shape) == ((m, n), (n, n))
    assert result.active.dtype.kind == "i"
    assert result.success == (result.status == 0)


def assert_multipliers_under_limits(found):
    """At (1.5, 1) the second town is the farthest, and its gradient is (-5, 2)."""
    assert_array_equal(found.active, [1])
    assert_allclose(found.weights, [0, 1, 0], atol=1e-6)
    assert_allclose(found.bound_multipliers, [5, 0], atol=1e-5)
    assert_allclose(found.constraint_multipliers, [[-2], [0], [0]], atol=1e-5)
    assert found.maxcv <= 1e-12
    assert found.optimality <= 1e-8


def assert_history(result):
    assert all(len(result.history[column]) == result.nit > 0 for column in HISTORY)
    assert_allclose(result.history["fun"], [squares(x).max() for x in result.history["x"]])
    assert 1 < result.history["nfev"][0] <= result.history["nfev"][-1] <= result.nfev
    assert np.all(result.history["step_length"] > 0)
    assert not result.history["maxcv"].any()


def test_names():
    assert {"MaxObjective", "check_kkt", "minimize_minimax", "plot"} <= set(minimax_sqp.__all__)
    assert {"convergence", "functions"} <= set(plot.__all__)
    assert isinstance(minimax_sqp.__version__, str)


@pytest.mark.parametrize("function", SIGNATURES, ids=lambda function: function.__qualname__)
def test_arguments_keep_their_order_kind_and_default(function):
    old = inspect.signature(SIGNATURES[function]).parameters
    new = inspect.signature(function).parameters
    for place, (name, was) in enumerate(old.items()):
        assert (new[name].kind, new[name].default) == (was.kind, was.default), name
        if was.kind < was.KEYWORD_ONLY:
            assert list(new)[place] == name
    assert all(new[name].default is not inspect.Parameter.empty for name in new.keys() - old.keys())


@pytest.mark.parametrize("method", OWN_OPTIONS)
def test_every_method_keeps_its_name_and_defaults(method):
    result = solve_cb2(method=method.upper())
    assert_whole(result, 2, 3)
    assert (result.method, result.status) == (method, 0)
    assert result.fun == pytest.approx(CB2_FUN, rel=1e-7)
    defaults = COMMON_DEFAULTS | {name: pair[0] for name, pair in OWN_OPTIONS[method].items()}
    if method == "interior-point":
        del defaults["qp_solver"]
    assert_same_run(solve_cb2(method=method, **defaults), result)
    assert_same_run(solve_cb2(method=method, options=defaults), result)
    assert_same_run(solve_cb2(method=method, options=dict.fromkeys(defaults)), result)


def test_the_default_method():
    assert solve_cb2().method == "adaptive"


@pytest.mark.parametrize(
    ("method", "option"), [(method, name) for method, own in OWN_OPTIONS.items() for name in own]
)
def test_a_methods_own_option_has_its_default_and_an_effect(method, option):
    def points(x0, value):
        funs, options = Recorded(valley), {option: value, "maxiter": 12}
        minimize_minimax(funs, x0, (), method, constraints=ring, options=options)
        return np.array(funs.points)

    ring = [{"type": "ineq", "fun": lambda x: 0.01 - (x @ x - 4) ** 2}] * (method == "filter")
    default, other = OWN_OPTIONS[method][option]
    starts = np.random.default_rng(0).uniform(-3, 3, (50, 2))
    telling = (x0 for x0 in starts if not np.array_equal(points(x0, other), points(x0, None)))
    x0 = next(telling, None)
    assert x0 is not None
    assert_array_equal(points(x0, default), points(x0, None))


@pytest.mark.parametrize(
    "keywords",
    [
        *({"jac": jac} for jac in (None, "2-point", "3-point", "cs", squares_jac)),
        {"funs": squares_pair, "jac": True},
        {"funs": [lambda x: squares(x)[:2], lambda x: squares(x)[2]]},
        {"funs": lambda x, factor: factor * squares(x), "args": (1.0,)},
        {"funs": lambda x: -squares(x), "absolute": [True, True, False]},
        *({"hess": hess} for hess in ("bfgs", "sr1", BFGS("damp_update"))),
        {"constraints": {"type": "eq", "fun": northing, "jac": lambda x: [0, 1]}},
        {"qp_solver": "osqp"},
        {"workers": 2},
        {"max_variables": 2},
        {"jac": squares_jac, "check_jac": True},
    ],
    ids="-".join,
)
def test_forms_of_the_arguments(keywords):
    result = minimize_minimax(**{"funs": squares, "x0": START} | keywords)
    assert result.success
    assert result.fun == pytest.approx(4, rel=1e-7)


def test_hess_is_called_and_hessp_warns():
    hess = Recorded(lambda x, weights: 2 * weights.sum() * np.eye(2))
    assert minimize_minimax(squares, START, hess=hess).nhev == len(hess.points) > 0
    with pytest.warns(RuntimeWarning, match="hessp"):
        solve_cb2(hessp=lambda x, p: p)


def test_tolerances():
    loose, tight = solve_cb2(tol=1e-2), solve_cb2(tol=1e-10)
    assert loose.nit < tight.nit
    assert tight.optimality <= 1e-10 < loose.optimality <= 1e-2


def test_ctol_decides_what_is_feasible():
    circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    loose, tight = (solve_cb2(constraints=circle, tol=1e-2, ctol=ctol) for ctol in (1e-2, 1e-13))
    assert loose.status == tight.status == 0
    assert tight.maxcv < 1e-11 < loose.maxcv


def test_options_that_refuse_a_problem():
    with pytest.raises(ValueError, match="max_variables"):
        solve_cb2(max_variables=1)
    with pytest.raises(ValueError, match="jac"):
        solve_cb2(jac=lambda x: 2 * cb2_jac(x), check_jac=True)


def test_disp(capsys):
    solve_cb2()
    assert not capsys.readouterr().out
    result = solve_cb2(disp=True)
    assert len(capsys.readouterr().out.splitlines()) > result.nit


def test_workers_may_be_a_map():
    batches = []

    def spread(function, items):
        batches.append(list(items))
        return map(function, batches[-1])

    assert_same_run(solve_cb2(jac=None, workers=spread), solve_cb2(jac=None))
    assert batches


def test_finite_diff_rel_step_is_relative_to_x():
    funs = Recorded(squares)
    minimize_minimax(funs, START, jac="2-point", finite_diff_rel_step=1e-3, maxiter=0)
    assert_allclose(np.abs(np.array(funs.points) - START).max(axis=0), 3e-3)


def test_initial_hessian_gives_the_first_step():
    options = {"initial_hessian": 100 * np.eye(2), "maxiter": 1}
    result = minimize_minimax(lambda x: x @ x, START, jac=lambda x: 2 * x, options=options)
    assert_allclose(result.x, 3 - 6 / 100)


def test_as_a_method_of_scipy():
    jac = Recorded(squares_jac)
    options = {"method": "filter", "absolute": True, "jacobian": jac}
    result = minimize(squares, START, method=minimize_minimax, options=options)
    assert (result.method, result.njev) == ("filter", len(jac.points))
    assert result.fun == pytest.approx(4)


def test_result_fields():
    funs = Recorded(squares)
    result = minimize_minimax(funs, START, **LIMITS)
    assert_whole(result, 2, 3)
    assert_multipliers_under_limits(result)
    assert_allclose(result.x, [1.5, 1])
    assert_array_equal(result.funs, rounded(squares(result.x)))
    assert_allclose(result.jac, squares_jac(result.x), atol=1e-5)
    assert (result.fun, result.nfev, result.nhev) == (result.funs.max(), len(funs.points), 0)


def test_sparse_and_complex_values_come_back_as_given():
    assert issparse(minimize_minimax(squares, START, jac=lambda x: csr_array(squares_jac(x))).jac)
    result = minimize_minimax(offsets, START, absolute=True)
    assert_array_equal(result.funs, rounded(offsets(result.x)))


def test_history_and_callbacks():
    points, states = [], []

    def watch(intermediate_result):
        states.append(intermediate_result)

    result = minimize_minimax(squares, START, history=True, callback=points.append)
    assert_history(result)
    assert_array_equal(points, result.history["x"])
    assert "history" not in minimize_minimax(squares, START, callback=watch)
    for column in HISTORY:  # What confirms the last point comes after its callback.
        assert_array_equal([state[column] for state in states[:-1]], result.history[column][:-1])
    assert [state.nit for state in states] == list(range(1, result.nit + 1))
    assert_array_equal(states[0].funs, rounded(squares(points[0])))


def stop(x):
    raise StopIteration


@pytest.mark.parametrize(
    ("status", "keywords"),
    [
        (0, {}),
        (1, {"maxiter": 1}),
        (2, {"maxfev": 3}),
        (3, {"jac": lambda x: -cb2_jac(x)}),
        (4, {"constraints": {"type": "ineq", "fun": lambda x: -1 - x @ x}}),
        (5, {"fun_limit": 10}),
        (6, {"jac": lambda x: cb2_jac(x) * (1 if tuple(x) == CB2_START else np.nan)}),
        (7, {"xtol": 0.1}),
        (99, {"callback": stop}),
    ],
)
def test_status_numbers(status, keywords):
    result = solve_cb2(**keywords)
    assert result.status == status
    assert_whole(result, 2, 3)
    assert result.nit <= keywords.get("maxiter", np.inf)
    assert result.nfev <= keywords.get("maxfev", np.inf)


def test_check_kkt_fields_now_and_pickled():
    for report in (check_kkt(squares, [1.5, 1], **LIMITS), load("report")):
        assert report.satisfied
        assert isinstance(report.message, str)
        assert_multipliers_under_limits(report)
    assert not check_kkt(squares, [2.001, 0]).satisfied
    assert check_kkt(squares, [2.001, 0], tol=0.1).satisfied


@pytest.mark.parametrize(
    ("name", "fun"),
    [("plain", 4), ("history", 4), ("constraints", 7.25), ("sparse", 4), ("complex", 2**0.5)],
)
def test_pickled_results_are_whole(name, fun):
    result = load("results")[name]
    assert_whole(result, 2, 3)
    assert result.success
    assert result.fun == pytest.approx(fun)
    assert_allclose(result.funs, (offsets if name == "complex" else squares)(result.x))


def test_pickled_results_keep_their_special_parts():
    results = load("results")
    assert_history(results["history"])
    assert_multipliers_under_limits(results["constraints"])
    assert_allclose(results["sparse"].jac.toarray(), squares_jac(results["sparse"].x))


def test_a_pickled_run_can_be_continued():
    old = load("results")["unfinished"]
    result = minimize_minimax(squares, old.x, method=old.method, initial_hessian=old.hess)
    assert (old.status, result.status) == (1, 0)
    assert result.fun == pytest.approx(4)


def test_a_pickled_result_can_be_plotted():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    result = load("results")["history"]
    assert plot.convergence(result, ax=figure.add_subplot()).lines
    assert plot.functions(result, [1, 2, 3], figure.add_subplot()).lines


def test_results_still_pickle_without_the_package():
    result = minimize_minimax(squares, START, history=True, **LIMITS)
    for data in (pickle.dumps(result), pickled("results")):
        names = [argument for _, argument, _ in pickletools.genops(data)]
        assert not any(str(name).startswith("minimax_sqp") for name in names)


@pytest.mark.parametrize(
    ("name", "x0", "at_start", "least"),
    [
        ("plain", START, 18, 4),
        ("args", START, 34, 16),
        ("pair", START, 18, 4),
        ("complex", START, 18**0.5, 2**0.5),
        ("sequence", [9.0], 4, 1),
    ],
)
def test_pickled_objectives_evaluate_and_solve(name, x0, at_start, least):
    fresh, (used, solver) = load("objectives")[name], load("with_local_solvers")[name]
    for objective in (fresh, used, pickle.loads(pickle.dumps(used))):
        assert isinstance(objective, MaxObjective)
        assert objective(x0) == pytest.approx(at_start)
        result = minimize_minimax(objective, x0)
        assert result.fun == pytest.approx(least)
        assert check_kkt(objective, result.x).satisfied
        assert_same_run(minimize(objective, x0, method=objective.local_solver()), result)
        assert_same_run(minimize(objective, x0, method=solver), result)


def test_a_pickled_objective_keeps_its_jacobian():
    old, new = load("objectives")["args"], MaxObjective(squares, (2 * TOWNS,), squares_jac)
    assert_same_run(minimize_minimax(old, START), minimize_minimax(new, START))


def test_a_pickled_objective_remembers_its_local_solver():
    assert load("objectives")["plain"](START, 2 * TOWNS) == 34
    with pytest.raises(ValueError, match="args"):
        load("with_local_solvers")["plain"][0](START, 2 * TOWNS)


@pytest.mark.parametrize(("name", "least"), [("bounds", 5), ("constraints", 7.25), ("args", 16)])
def test_pickled_local_solvers_keep_their_problem(name, least):
    solver = load("local_solvers")[name]
    for each in (solver, pickle.loads(pickle.dumps(solver))):
        local = {"method": each}
        result = basinhopping(MaxObjective(squares), START, 1, minimizer_kwargs=local, seed=0)
        assert result.lowest_optimization_result.success
        assert result.fun == pytest.approx(least)


def test_a_pickled_local_solver_keeps_its_options():
    result = minimize(MaxObjective(squares), START, method=load("local_solvers")["options"])
    assert_same_run(
        result, minimize_minimax(squares, START, method="monotone", backtrack=0.4, maxiter=1)
    )
    assert_history(result)


def test_what_version_0_2_stored():
    over, objective, solver, old = load("version_0_2")
    assert_allclose(over([0, 1]), [0, 0.25], atol=1e-12)
    for result in (old, minimize(objective, [0, 0], method=solver)):
        assert_allclose([*result.x, result.fun], [-0.125, 1, 0.125])
        assert_allclose(result.peaks[0], [0, 0.5, 1], atol=1e-4)
        assert {"samples", "curves", "noise"} <= result.keys()


def test_the_options_and_the_status_that_version_0_2_added():
    assert solve_cb2(maxtime=0).status == 8
    for keywords in {"hess": "lbfgs"}, {"qp_solver": "piqp"}:
        assert issparse(solve_cb2(**keywords).hess)
    assert solve_cb2(jac=None, jac_sparsity=np.ones((3, 2))).fun == pytest.approx(CB2_FUN)
    with pytest.raises(ZeroDivisionError) as caught:
        solve_cb2(callback=lambda x: 1 / 0)
    assert caught.value.best_x.shape == (2,)
