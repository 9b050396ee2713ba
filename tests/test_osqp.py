"""The OSQP back end: its own answer, its statuses, and its agreement with the dense kernel."""

import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import osqp
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.papers import SETTINGS, run_table, solve
from benchmarks.problems import CLASSIC
from benchmarks.problems.workloads import exponential_fit
from minimax_sqp._kernels.active_set import INFEASIBLE, NOT_FINITE, SOLVED
from minimax_sqp._methods import METHODS
from minimax_sqp._qp import osqp_backend
from minimax_sqp._qp.osqp_backend import ask_osqp, solve_with_osqp
from tests.planted_qp import planted, unconstrained
from tests.support import SQP_METHODS
from tests.test_import import PACKAGE, run

Status = osqp.SolverStatus


def own_answer(qp):
    functions = qp.values, qp.absolute, qp.jac
    return ask_osqp(qp.L, qp.gamma, qp.top, functions, qp.cons_jac, (qp.lower, qp.upper))


@pytest.fixture
def results(monkeypatch):
    """Every result that the real OSQP returns."""
    seen, real = [], osqp.OSQP.solve

    def solve(self, **keywords):
        seen.append(real(self, **keywords))
        return seen[-1]

    monkeypatch.setattr(osqp.OSQP, "solve", solve)
    return seen


@pytest.mark.parametrize("gamma", [0.0, 1e-3])
def test_own_answer_is_the_planted_solution(gamma):
    accurate = 0
    for seed in range(40):
        qp = planted(seed, gamma=gamma)
        answer = own_answer(qp)
        if answer is not None and answer.accurate:
            accurate += 1
            assert_allclose(np.r_[answer.d, answer.z], np.r_[qp.d, qp.z], atol=1e-5)
            assert_allclose(answer.multipliers, qp.multipliers, atol=1e-5)
            assert_array_equal(np.sign(answer.multipliers), np.sign(qp.multipliers))
    assert accurate >= 30


@pytest.mark.parametrize("units", [1e-12, 1e12])
def test_own_answer_is_free_of_units(units):
    qp = planted(0)
    answer = own_answer(
        replace(qp, L=np.sqrt(units) * qp.L, values=units * qp.values, jac=units * qp.jac)
    )
    assert answer.accurate
    assert_allclose(np.r_[answer.d, answer.z / units], np.r_[qp.d, qp.z], atol=1e-5)


def test_kernel_starts_from_osqps_working_set(monkeypatch):
    qp = planted(0)
    monkeypatch.setattr(osqp_backend, "solve_qp", lambda *arguments: (SOLVED, 0.0, 0.0))
    _, unfinished = qp.solve(solve_with_osqp)
    assert_allclose(unfinished.multipliers, qp.multipliers, atol=1e-5)


@pytest.mark.parametrize(
    ("settings", "status"),
    [
        ({"max_iter": 2}, Status.OSQP_MAX_ITER_REACHED),
        ({"eps_abs": 0.3, "eps_rel": 0.3, "polishing": False}, Status.OSQP_SOLVED),
        ({"max_iter": 60, "eps_abs": 1e-4, "eps_rel": 1e-4}, Status.OSQP_SOLVED_INACCURATE),
    ],
)
def test_a_poor_solve_is_never_taken_as_exact(monkeypatch, results, settings, status):
    monkeypatch.setattr(osqp_backend, "SETTINGS_OF_OSQP", osqp_backend.SETTINGS_OF_OSQP | settings)
    for seed in range(40):
        qp = planted(seed)
        answer, reported = own_answer(qp), results[-1].info.status_val
        assert (answer is None) == (reported not in osqp_backend.USABLE)
        assert answer is None or answer.accurate == (reported == Status.OSQP_SOLVED)
        outcome, finished = qp.solve(solve_with_osqp)
        assert outcome == SOLVED
        assert_allclose(finished.d, qp.d, atol=1e-9)
    assert status in [result.info.status_val for result in results]


def test_inconsistent_constraints(results):
    qp = replace(
        unconstrained(np.eye(2), [0], [[1, 2]]),
        cons_jac=np.ones((1, 2)),
        lower=np.array([5.0, -1, -1]),
        upper=np.array([np.inf, 1, 1]),
    )
    assert qp.solve(solve_with_osqp)[0] == INFEASIBLE
    assert results[0].info.status_val == Status.OSQP_PRIMAL_INFEASIBLE


@pytest.mark.parametrize(("entry", "status"), [(np.nan, NOT_FINITE), (1e40, SOLVED)])
def test_data_that_osqp_cannot_take_go_to_the_kernel(results, entry, status):
    qp = unconstrained(np.eye(2), [1, 0], [[1, 0], [entry, 1]])
    assert qp.solve(solve_with_osqp)[0] == status
    assert not results


@pytest.fixture
def ctrl_c():
    """Python's usual handler of SIGINT, which a process in the background starts without."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("ctrl_c")
def test_an_interrupt_that_osqp_catches_comes_through(monkeypatch):
    real = osqp.OSQP.solve

    def interrupted(self, **keywords):
        result = real(self, **keywords)
        result.info.status_val = Status.OSQP_SIGINT
        return result

    monkeypatch.setattr(osqp.OSQP, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        solve(CLASSIC["CB2"], "monotone", qp_solver="osqp")


@pytest.mark.parametrize("method", SQP_METHODS)
def test_every_method_runs_on_osqp_in_silence(method, results, capfd):
    for name in ("CB2", "Bard", *["CB2-constrained"] * (METHODS[method].takes != "bounds")):
        results.clear()
        result = solve(CLASSIC[name], method, qp_solver="osqp")
        assert result.success
        assert CLASSIC[name].solved(result.x)
        assert len(results) > result.nit
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", SETTINGS)
def test_back_ends_agree_on_the_tables(name):
    for (_, dense), (_, other) in zip(
        run_table(name), run_table(name, qp_solver="osqp"), strict=True
    ):
        assert_allclose(other.fun, dense.fun, rtol=1e-7)
        assert_allclose(other.x, dense.x, atol=1e-7)


def test_osqp_sees_only_candidate_rows(results):
    problem = exponential_fit(20_000)
    assert problem.solved(solve(problem, "monotone", qp_solver="osqp").x)
    assert max(result.y.size for result in results) < 1000


def test_osqp_is_imported_only_when_asked_for():
    script = (
        "import sys; from minimax_sqp import minimize_minimax as m\n"
        "m(lambda x: x**2, [1.0], method='monotone'); assert 'osqp' not in sys.modules\n"
        "m(lambda x: x**2, [1.0], qp_solver='osqp'); assert 'osqp' in sys.modules"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[1], check=False)
    assert run.returncode == 0


def test_ctrl_c_survives_solves_in_two_threads():
    code = """
import signal, numpy as np
from concurrent.futures import ThreadPoolExecutor
from minimax_sqp import minimize_minimax
signal.signal(signal.SIGINT, signal.default_int_handler)
A = np.vander(np.linspace(0, 1, 60), 8)
def fit(power):
    funs = lambda x: A @ x - A[:, -2] ** power
    return minimize_minimax(funs, np.zeros(8), absolute=True, qp_solver="osqp")
with ThreadPoolExecutor(2) as pool:
    list(pool.map(fit, np.linspace(0.3, 0.8, 12)))
try:
    signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    print("alive")
"""
    assert run(code, PACKAGE.parent) == ["alive"]
