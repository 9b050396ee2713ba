"""`Over` goes wherever a function goes, with every option, and bad input gets a clear error."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy
from scipy import optimize, sparse
from scipy.optimize import Bounds, NonlinearConstraint

from minimax_sqp import MaxObjective, Over, check_kkt, minimize_minimax
from minimax_sqp._methods import METHODS
from tests.rounding import rounded

#: The best line for exp on [0, 1] has this slope, touches at this t, and has this error.
SLOPE = math.e - 1
TOUCH = math.log(SLOPE)
LEVEL = (1 - SLOPE + SLOPE * TOUCH) / 2
FINE = np.linspace(0, 1, 100_001)


def line(x, t, rate=1.0):
    return x[0] + x[1] * t - np.exp(rate * t)


def line_jac(x, t, rate=1.0):
    return np.column_stack([np.ones_like(t), t])


def both(x, t):
    return line(x, t), line_jac(x, t)


def decay(x, t):
    return x[0] * np.exp(-x[1] * t) + x[2] - 1 / (1 + 4 * t)


LINE, DECAY = Over(line, (0, 1)), Over(decay, (0, 1))


def fit(funs=LINE, x0=(0, 0), **keywords):
    return minimize_minimax(funs, x0, **{"absolute": True} | keywords)


def assert_best_line(result):
    assert result.success, result.message
    assert result.fun == pytest.approx(LEVEL, rel=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("jac", [None, line_jac])
def test_every_method(method, jac):
    assert_best_line(fit(Over(line, (0, 1), jac=jac), method=method))
    result = fit(DECAY, [1, 4, 0], method=method)
    errors = decay(result.x, result.peaks[0])  # Four that alternate prove the optimum.
    assert result.success
    assert errors == pytest.approx(np.abs(decay(result.x, FINE)).max() * np.array([-1, 1, -1, 1]))


@pytest.mark.parametrize("method", ["adaptive", "filter"])
@pytest.mark.parametrize(
    "below",
    [
        {"type": "ineq", "fun": Over(lambda x, t, a: -line(x, t, a), (0, 1)), "args": (1.0,)},
        NonlinearConstraint(Over(line, (0, 1), jac=line_jac), -np.inf, 0),
        NonlinearConstraint(LINE, [-1], [0]),
    ],
)
def test_inequalities(method, below):
    """The highest line below exp is the tangent in the middle."""
    result = minimize_minimax(lambda x: -x[0] - x[1] / 2, [0, 0], method=method, constraints=below)
    assert result.success
    assert result.fun == pytest.approx(-np.exp(0.5), rel=1e-8)
    assert result.peaks[0] == pytest.approx([0.5], abs=1e-3)
    assert line(result.x, FINE).max() <= result.maxcv + 1e-15 < 1e-8
    assert result.constraint_multipliers[0].size == result.samples[0].size


@pytest.mark.parametrize(
    "keywords",
    [
        {"funs": Over(both, (0, 1), jac=True)},
        {"funs": Over(line, (0, 1), jac="cs")},
        {"funs": Over(line, (0, 1), jac=lambda x, t: sparse.csr_array(line_jac(x, t)))},
        {"jac": "3-point"},
        {"funs": Over(line, (0, 1), jac=line_jac), "check_jac": True},
        {"funs": Over(lambda x, t, a: a * line(x, t), (0, 1), jac=line_jac), "args": (1.0,)},
        {"funs": Over(line, (0.5, 1), (0, 0.6), (0.3, 0.3))},
        {"funs": Over(lambda x, t: line(x, t[0]), Bounds([0], [1]))},
        {"funs": Over(lambda x, t: line(x, t[0], t[1]), Bounds([0, 1], [1, 1]))},
        {"funs": Over(line, (0, 1), points=5)},
        {"funs": (each for each in [LINE])},
        {"funs": Over(lambda x, t: [line(x, t), -line(x, t)], (0, 1)), "absolute": False},
        {"funs": Over(lambda x, t: line(x, t) * np.exp(3j * t), (0, 1))},
        {"hess": "sr1"},
        {"hess": optimize.BFGS()},
        {"qp_solver": "osqp"},
        {"x_scale": 1.0, "initial_hessian": np.eye(2), "bounds": [(0, 2), (0, 2)]},
        {"constraints": NonlinearConstraint(LINE, -np.inf, np.inf)},
    ],
)
def test_forms(keywords):
    assert_best_line(fit(**keywords))


def test_as_a_method_of_scipy():
    options = {"absolute": True}
    assert_best_line(optimize.minimize(LINE, [0, 0], method=minimize_minimax, options=options))


@pytest.mark.parametrize(
    ("own", "plain"),
    [(None, None), (line_jac, None), (None, np.eye(2)), (line_jac, np.eye(2)), (True, np.eye(2))],
)
def test_beside_plain_callables(own, plain):
    """With x ≤ 1.5 + F for both coefficients, the slope gives way."""
    over = Over(both if own is True else line, (0, 1), jac=own)
    jac = None if plain is None else [lambda x: plain, None]
    result = fit([lambda x: x - 1.5, over], jac=jac, absolute=[False, True])
    t = result.samples[0]
    assert result.success
    assert result.fun == pytest.approx(result.x[1] - 1.5, rel=1e-7)
    assert result.fun == pytest.approx(np.abs(line(result.x, FINE)).max(), rel=1e-8)
    assert np.array_equal(result.funs, rounded(np.r_[result.x - 1.5, line(result.x, t)]))
    assert np.array_equal(result.jac[2:], line_jac(result.x, t)) == (own is not None)


def test_the_result_describes_the_final_sample():
    def two(x, t):
        return np.array([line(x, t), line(x, t) / 2])

    result = fit(
        [Over(two, (0, 1)), Over(lambda x, t: t[0] * t[1] - 2, Bounds([0, 0], 1))], absolute=[1, 0]
    )
    assert_best_line(result)
    t, box = result.samples
    assert np.array_equal(
        result.funs, rounded(np.r_[two(result.x, t).ravel(), box[0] * box[1] - 2])
    )
    assert result.jac.shape == (result.funs.size, 2)
    assert np.abs(result.weights @ result.jac).max() < 1e-7
    assert np.abs(result.funs[result.active]) == pytest.approx(LEVEL, rel=1e-5)
    assert result.peaks[0] == pytest.approx([0, TOUCH, 1], abs=1e-6)
    assert result.peaks[1].shape == (2, 0)
    curve = result.curves[0]
    assert (curve["name"], curve["limits"]) == ("funs[0]", (-result.fun, result.fun))
    assert np.array_equal(curve["values"][0], rounded(two(result.x, curve["t"][0])))
    assert b"minimax_sqp" not in pickle.dumps(result)


def test_t_is_in_order_and_in_the_domain_and_calls_are_counted():
    calls = []

    def error(x, t):
        calls.append(t.copy())
        values = x[0] + x[1] * t - np.sqrt(np.abs(t - 0.1))
        t[:] = np.nan
        return values

    result = fit(Over(error, (0.7, 1.3), (0.1, 0.3)))
    assert result.success
    assert result.nfev == len(calls)
    assert all(np.all(np.diff(t) > 0) for t in calls)
    t = np.concatenate(calls)
    assert np.all(((t >= 0.1) & (t <= 0.3)) | ((t >= 0.7) & (t <= 1.3)))


def test_the_reports_span_the_run(capsys):
    seen = []
    result = fit(DECAY, [1, 4, 0], callback=seen.append, history=True, disp=True)
    assert len(seen) == result.nit
    assert np.array_equal(result.history["x"], seen)
    assert result.history["fun"][-1] == result.fun
    assert np.all(np.diff(result.history["nfev"]) > 0)
    output = capsys.readouterr().out
    assert "new sample" in output
    assert output.count("optimality") == output.count("Converged") == 1


def stop(x):
    raise StopIteration


@pytest.mark.parametrize(
    ("limit", "status"),
    [({"maxiter": 0}, 1), ({"maxiter": 3}, 1), ({"xtol": 1.0}, 7), ({"callback": stop}, 99)],
)
def test_after_a_limit_fun_is_still_the_worst(limit, status):
    result = fit(DECAY, [1, 1, 0], **limit)
    assert result.status == status
    assert result.nit == limit.get("maxiter", result.nit)
    assert result.fun == pytest.approx(np.abs(decay(result.x, FINE)).max(), rel=1e-8)


@pytest.mark.parametrize("jac", [None, "cs"])
def test_maxfev(jac):
    calls = []
    over = Over(lambda x, t: calls.append(0) or decay(x, t), (0, 1), jac=jac)
    needed = fit(over, [1, 1, 0]).nfev
    for maxfev in [*range(1, 12), *range(12, needed, 7)]:
        calls.clear()
        result = fit(over, [1, 1, 0], maxfev=maxfev)
        assert (result.status, result.nfev) == (2, len(calls))
        assert result.nfev <= maxfev
        assert np.array_equal(result.funs, rounded(decay(result.x, result.samples[0])))
        worst = np.abs(decay(result.x, FINE)).max()
        assert result.fun == pytest.approx(worst, rel=1e-7 if maxfev > 20 else 1e-2)
    assert fit(over, [1, 1, 0], maxfev=needed + 10).success


def test_fun_limit_holds_for_the_whole_domain():
    result = fit(DECAY, [1, 1, 0], fun_limit=0.1)
    assert result.status == 5
    assert np.abs(decay(result.x, FINE)).max() < 0.1


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_workers_give_the_same_digits(kind):
    keywords = {
        "funs": [Over(line, (0, 0.5), points=10_000), Over(line, (0.5, 1))],
        "constraints": {"type": "ineq", "fun": Over(lambda x, t: 5 - x[0] * t, (0, 1))},
    }
    with ThreadPoolExecutor(2) as pool:
        result = fit(**keywords, workers=pool if kind == "threads" else 2)
    serial = fit(**keywords)
    assert_best_line(result)
    assert (result.x.tolist(), result.nfev) == (serial.x.tolist(), serial.nfev)


@pytest.mark.parametrize("error", [KeyError, StopIteration])
def test_an_exception_comes_through_with_the_best_point(error):
    def failing(x, t):
        if x[1] > 1 and t.size > 200:
            raise error
        return line(x, t)

    with pytest.raises(error) as caught:
        fit(Over(failing, (0, 1)))
    assert "best point so far" in caught.value.__notes__[0]


def test_check_kkt():
    x = np.array([1 - LEVEL, SLOPE])
    report = check_kkt(LINE, x, absolute=True)
    assert report.satisfied
    assert report.peaks[0] == pytest.approx([0, TOUCH, 1], abs=1e-6)
    assert report.weights.size == report.samples[0].size
    on_grid = minimize_minimax(line, [0, 0], args=(np.linspace(0, 1, 11),), absolute=True)
    assert not check_kkt(LINE, on_grid.x, absolute=True).satisfied
    report = check_kkt(np.sum, x, constraints={"type": "ineq", "fun": LINE})
    assert (report.satisfied, report.maxcv) == (False, pytest.approx(LEVEL))
    report = check_kkt(Over(lambda x, t: np.where(t > 0, x, np.nan), (0, 1)), 1.0)
    assert not report.satisfied
    assert "t = 0.0" in report.message


def wave(x, t):
    return np.sin(x[0] * t) - np.sin(7.3 * t) + 0.1 * t * (1 - t)


def test_max_objective():
    objective = MaxObjective([LINE, lambda x: x[0] - 5], absolute=[True, False])
    assert objective([1, SLOPE]) == pytest.approx(2 * LEVEL, rel=1e-10)
    assert objective([9, 0]) == 8
    assert pickle.loads(pickle.dumps(MaxObjective(LINE, args=(0.0,))))([1, 2]) == 2
    assert b"_input" not in pickle.dumps(LINE)
    assert MaxObjective(Over(lambda x, t: np.where(t < x, 0, np.nan), (0, 1)))([0.5]) == np.inf
    assert_best_line(minimize_minimax(objective, [0, 0]))


@pytest.mark.parametrize("name", ["basinhopping", "shgo", "dual_annealing"])
def test_global_solvers(name):
    objective, bounds = MaxObjective(Over(wave, (0, 3)), absolute=True), [(0, 10)]
    local = {"minimizer_kwargs": {"method": objective.local_solver(bounds=bounds)}}
    more = {
        "basinhopping": {"x0": [1.0], "stepsize": 4, "niter": 15, "seed": 0},
        "shgo": {"bounds": bounds, "n": 16, "sampling_method": "sobol"},
        "dual_annealing": {"bounds": bounds, "maxiter": 30, "seed": 0},
    }
    result = getattr(optimize, name)(objective, **more[name], **local)
    assert result.x == pytest.approx(7.3, abs=0.3)
    assert result.fun == pytest.approx(np.abs(wave(result.x, 3 * FINE)).max(), rel=1e-8)


@pytest.mark.parametrize("name", ["shgo", "differential_evolution"])
def test_global_solvers_keep_a_constraint_for_all_t(name):
    objective, below = MaxObjective(LINE, absolute=True), NonlinearConstraint(LINE, -np.inf, 0)
    local = objective.local_solver()
    more = {"minimizer_kwargs": {"method": local}, "n": 16, "sampling_method": "sobol"}
    if name != "shgo":
        if tuple(map(int, scipy.__version__.split(".")[:2])) < (1, 17):
            pytest.skip("`polish` takes a callable from SciPy 1.17")
        more = {"polish": local, "maxiter": 3, "popsize": 5, "seed": 0, "tol": 1}
    result = getattr(optimize, name)(objective, [(0, 2), (0, 3)], constraints=below, **more)
    assert result.success
    assert result.fun == pytest.approx(2 * LEVEL, rel=1e-7)
    assert line(result.x, FINE).max() <= 0


@pytest.mark.parametrize(
    ("pieces", "keywords", "error", "match"),
    [
        ((), {}, TypeError, "needs a domain"),
        (([(0, 1), (2, 3)],), {}, TypeError, r"list of pairs.*Bounds\(lows, highs\)"),
        (([(0, 1)],), {}, TypeError, "list of pairs"),
        ((0, 1), {}, TypeError, r"pieces\[0\]. must be a pair"),
        (((0, 1, 2),), {}, TypeError, "must be a pair"),
        (((0, 1j),), {}, TypeError, "must be a pair"),
        (((0, np.inf),), {}, ValueError, "finite ends.*map it"),
        (((0, None),), {}, ValueError, "finite ends"),
        ((Bounds([0, 0]),), {}, ValueError, "finite ends"),
        (((0, 1), (3, 2)), {}, ValueError, r"pieces\[1\].*low end first"),
        ((Bounds([0, 2], [1, 1]),), {}, ValueError, "in coordinate 1"),
        (((0, 1), Bounds(0, 1)), {}, TypeError, "mixes intervals and boxes"),
        ((Bounds([0, 0], 1), Bounds(0, 1)), {}, ValueError, "one dimension"),
        (((0, 1),), {"points": 0.3}, ValueError, r"points=\[0.3\]"),
        (((0, 1),), {"points": 1}, ValueError, "points"),
        (((0, 1),), {"points": True}, TypeError, "points"),
        (((0, 1),), {"points": [0.5, 2]}, ValueError, "t = 2.0 does not"),
        ((Bounds([0, 0], 1),), {"points": np.zeros((3, 2))}, ValueError, r"\(2, k\)"),
        (((0, 1),), {"jac": "4-point"}, ValueError, "jac"),
        (((0, 1),), {"jac": [line_jac]}, TypeError, "jac"),
    ],
)
def test_bad_domains(pieces, keywords, error, match):
    with pytest.raises(error, match=match):
        Over(line, *pieces, **keywords)


def on_unit(fun, **keywords):
    return {"funs": Over(fun, (0, 1), **keywords)}


@pytest.mark.parametrize(
    ("keywords", "match"),
    [
        (on_unit(lambda x, t: x[0] - math.exp(t)), "vectorised in t"),
        (on_unit(lambda x, t: x[0] if t < 0.5 else x[1]), "vectorised in t"),
        (on_unit(lambda x, t: np.max(line(x, t))), "vectorised in t"),
        (on_unit(lambda x, t: x @ [1, t]), "vectorised in t"),
        ({"funs": Over(lambda x, t: np.sum(x * t), Bounds([0, 0], 1))}, "vectorised in t"),
        (on_unit(lambda x, t: line(x, t - t.mean())), "depends on the other points"),
        (on_unit(lambda x, t: line_jac(x, t) * x), "looks transposed"),
        (on_unit(lambda x, t: line(x, t)[None, None]), r"shape \(k,\) or \(p, k\)"),
        (on_unit(lambda x, t: [line(x, t)] * (1 + (x[0] > 0))), "changed from"),
        (on_unit(line, jac=lambda x, t: line_jac(x, t).T), "a last axis of n"),
        (on_unit(line, jac=True), r"must return \(values, Jacobian\)"),
        (on_unit(line, jac=lambda x, t: 2 * line_jac(x, t)) | {"check_jac": True}, "looks wrong"),
        (on_unit(lambda x, t: x[0] * t / np.sin(t)), r"nan at t = 0.0.*as in \(0 \+ 1e-09, 1\)"),
        (on_unit(lambda x, t: x[0] + 1 / (1 - t)), r"inf at t = 1.0.*\(0, 1 - 1e-09\)"),
        (on_unit(lambda x, t: np.sqrt(abs(t - 0.3) - 0.01)), r"nan at t = 0\.29.*two pieces"),
        (on_unit(lambda x, t: line(x, t) + 1j) | {"absolute": False}, "absolute=True"),
        ({"jac": line_jac}, r"Over\(fun, ..., jac=jac\)"),
        ({"funs": [Over(line, (0, 1), jac="cs"), np.sum]}, "one scheme for all"),
        ({"hess": lambda x, weights: np.eye(2)}, "callable `hess`"),
        ({"absolute": [True, False]}, "an entry for each item"),
        ({"constraints": {"type": "eq", "fun": LINE}}, "equality for all t.*-tolerance"),
        ({"constraints": NonlinearConstraint(LINE, 1, 1)}, "equality for all t"),
        ({"constraints": NonlinearConstraint(LINE, [0, 0], 1)}, "must be scalars"),
        ({"constraints": {"type": "ineq", "fun": LINE, "jac": line_jac}}, "its own Jacobian"),
        ({"constraints": NonlinearConstraint(LINE, 0, 1, hess=np.outer)}, "no `hess`"),
        ({"constraints": {"type": "ineq", "fun": LINE}, "method": "monotone"}, "cannot honour"),
    ],
)
def test_bad_functions(keywords, match):
    with pytest.raises(ValueError, match=match), np.errstate(all="ignore"):
        fit(**keywords)


def test_a_bare_over_is_no_constraint():
    with pytest.raises(TypeError, match="bare Over"):
        fit(constraints=LINE)
