"""The loop: the events that it names, its table of phases, and a warm start."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array, eye_array, issparse

from benchmarks.problems import CLASSIC
from benchmarks.problems.practice import draw
from minimax_sqp import check_kkt, minimize_minimax
from minimax_sqp._hessians.choice import default_model
from minimax_sqp._input.options import DEFAULTS, Options
from minimax_sqp._methods import ADAPTIVE
from minimax_sqp._solve import Reporter, Settings, WarmStart, confirmation, make_result, solve
from minimax_sqp._solve.loop import PHASES
from minimax_sqp._solve.restart import MOST_RETRIES
from minimax_sqp._solve.state import Phase
from tests.start import started
from tests.support import CB2_START, Recorded, cb2, planes

RING = {"bounds": Bounds(-5, 5), "constraints": NonlinearConstraint(lambda x: x @ x, 16, np.inf)}
RUNS = {
    "central differences": ({"funs": cb2, "x0": CB2_START}, None),
    "second-order check": ({"funs": np.cos, "x0": 0.0}, "restart"),
    "restart with a new Hessian model": ({"funs": np.cos, "x0": 0.0, "jac": "cs"}, "restart"),
    "feasibility restoration": ({"funs": planes, "x0": [-0.1, 0.1], **RING}, "restored"),
}


@pytest.mark.parametrize("event", RUNS)
def test_display_and_log_name_each_event(event, capsys, caplog):
    keywords, step = RUNS[event]
    with caplog.at_level(logging.DEBUG, "minimax_sqp"):
        assert minimize_minimax(**keywords, disp=True).success
    lines = capsys.readouterr().out.splitlines()
    assert event in [line.strip() for line in lines]
    assert caplog.messages == lines
    assert {record.levelno for record in caplog.records} == {logging.DEBUG}
    if step:
        assert next(line for line in lines if line.split()[0] == "1").split()[-1] == step


def test_the_log_needs_no_display(capsys, caplog):
    with caplog.at_level(logging.DEBUG, "minimax_sqp"):
        result = minimize_minimax(cb2, CB2_START)
    assert result.message in caplog.messages
    assert capsys.readouterr() == ("", "")


def test_the_architecture_gives_every_transition(monkeypatch):
    page = (Path(__file__).parents[1] / "docs/architecture.md").read_text(encoding="utf-8")
    rows = dict(re.findall(r"^\| `([A-Z]+)` \|.*\|(.*)\|$", page, re.M))
    assert rows.keys() == {phase.name for phase in PHASES}
    seen = set()
    for phase, function in PHASES.items():

        def watched(state, phase=phase, function=function):
            following = function(state)
            seen.add((phase.name, getattr(following, "name", "end")))
            return following

        monkeypatch.setitem(PHASES, phase, watched)
    for keywords, _ in RUNS.values():
        minimize_minimax(**keywords)
    minimize_minimax(lambda x: x if x[0] >= 1 else np.nan, [3.0])
    assert len(seen) >= 9
    assert [(old, new) for old, new in seen if new not in rows[old]] == []


def run(x0, model, options=DEFAULTS, warm=None):
    wong = CLASSIC["Wong1"]
    settings = Settings(ADAPTIVE, ADAPTIVE.options(), options, Reporter(None, options))
    return solve(started(wong.fun, wong.jac, x0), model, settings, warm or WarmStart())


def test_a_warm_start_goes_on_as_if_the_run_had_not_stopped():
    x0, model = CLASSIC["Wong1"].x0, ADAPTIVE.model()
    whole, first = run(x0, ADAPTIVE.model()), run(x0, model, Options(maxiter=8))
    x, last = first.last.point.x, first.last.step
    warm = WarmStart(None, last, first.problem.scales, first.history, first.nit, keep_model=True)
    result = make_result(run(x, model, warm=warm))
    assert result.success
    assert 8 < result.nit <= whole.nit + 1
    assert result.nit < 8 + run(x, ADAPTIVE.model()).nit


def test_no_restarts_left_is_no_excuse_for_success_above_a_point_seen():
    state = run(CLASSIC["Wong1"].x0, ADAPTIVE.model())
    state.problem.best = replace(state.last.point, fun=state.last.point.fun - 1)
    state.record, state.retries = state.last.point, MOST_RETRIES
    assert PHASES[Phase.CONCLUDE](state).status == 3


def test_x_scale_sets_the_first_differences_too():
    funs = Recorded(cb2)
    minimize_minimax(funs, [0.0, 0.0], x_scale=[1e-2, 1.0], maxiter=0)
    steps = np.abs(funs.points[1:3]).sum(axis=0)
    assert steps[0] / steps[1] == pytest.approx(1e-2)


@pytest.mark.parametrize("method", ["adaptive", "filter"])
def test_large_sparse_constraints_stay_sparse(method):
    n = 150
    centre = np.linspace(-2, 2, n)
    keywords = {
        "jac": lambda x: 2 * (x - centre),
        "constraints": [
            LinearConstraint(eye_array(n), -1),
            NonlinearConstraint(lambda x: x**3, -np.inf, 1, lambda x: csr_array(np.diag(3 * x**2))),
        ],
    }

    def distance(x):
        return (x - centre) @ (x - centre)

    assert issparse(started(distance, x0=centre, **keywords).start.cons_jac)
    result = minimize_minimax(distance, np.full(n, 0.5), method=method, **keywords)
    assert result.success
    assert result.fun == pytest.approx(distance(np.clip(centre, -1, 1)), rel=1e-8)
    assert check_kkt(distance, result.x, **keywords).satisfied


@pytest.mark.parametrize(
    ("distance", "gap", "is_checked"), [(1e-4, 1, False), (10, 1e-11, False), (10, 1, True)]
)
def test_a_slightly_lower_point_with_other_active_rows_gets_its_own_check(
    distance, gap, is_checked
):
    def funs(x):
        return 1 + x[0] ** 2 - (x[1] == distance) * np.array([1e-11, gap])

    problem = started(funs, lambda x: [[2 * x[0], 0]] * 2, [1, 0])
    settings = Settings(ADAPTIVE, ADAPTIVE.options(), DEFAULTS, Reporter(None, DEFAULTS))
    state = solve(problem, default_model(ADAPTIVE.model, problem), settings)
    lower = problem.evaluate(np.array([0.0, distance]))
    with np.errstate(all="ignore"):  # As in `solve`.
        assert (PHASES[Phase.CONCLUDE](state) is Phase.CONFIRM) == is_checked
    assert state.last.point is lower


def test_a_stall_on_a_plateau_is_left(monkeypatch):
    """The first steps take a variable where it has no effect, and the run is made to end there."""
    monkeypatch.setattr(confirmation, "leave_plateau", lambda _: None)
    case = draw("plateau", 8).problem
    problem = started(case.fun, None, case.x0, absolute=case.absolute)
    settings = Settings(ADAPTIVE, ADAPTIVE.options(), DEFAULTS, Reporter(None, DEFAULTS))
    state = solve(problem, default_model(ADAPTIVE.model, problem), settings)
    plateau = state.last.point.fun
    with np.errstate(all="ignore"):
        assert PHASES[Phase.RECOVER](state) is Phase.ITERATE
    assert case.f_best <= state.start.fun < 0.9 * plateau
