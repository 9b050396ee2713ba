"""Other solvers on the epigraph form: minimise t over v = (x, t), subject to f_j(x) ≤ t.

Each takes a problem and a time limit in seconds, and returns an ``OptimizeResult`` with ``x``,
``success``, ``status`` and ``message``. At the limit it raises ``TimeoutError``; given a problem
that it cannot take, ``NotImplementedError``.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, linprog, minimize

from .problems.formulas import remember_last
from .problems.problem import Array, Problem, constraint_jacobian, constraint_values

Solver = Callable[[Problem, float], OptimizeResult]

_MAXITER = 1000  # as for minimize_minimax


class Epigraph:
    """The rows t − f_j(x) ≥ 0, and t + f_j(x) ≥ 0 too for an absolute problem."""

    def __init__(self, problem: Problem, limit: float) -> None:
        self.deadline = time.perf_counter() + limit
        self.absolute, self.fun = problem.absolute, remember_last(problem.fun)
        self.jac = problem.jac and remember_last(problem.jac)
        at_zero = self.rows(np.append(problem.x0, 0.0))
        self.size = at_zero.size
        self.start = np.append(problem.x0, -at_zero.min())
        self.cost = np.append(np.zeros(problem.x0.size), 1.0)
        low, high = problem.box()
        self.low, self.high = np.append(low, -np.inf), np.append(high, np.inf)

    def rows(self, v: Array) -> Array:
        if time.perf_counter() > self.deadline:
            raise TimeoutError
        values = self.fun(v[:-1])
        return np.concatenate([v[-1] - values, v[-1] + values]) if self.absolute else v[-1] - values

    def slopes(self, v: Array, out: Array | None = None) -> Array:
        """The Jacobian of ``rows``, written in one pass."""
        assert self.jac is not None
        J = self.jac(v[:-1])
        if out is None:
            out = np.empty((self.size, v.size))
        np.negative(J, out=out[: len(J), :-1])
        if self.absolute:
            out[len(J) :, :-1] = J
        out[:, -1] = 1.0
        return out


def slsqp(problem: Problem, limit: float) -> OptimizeResult:
    """SciPy's SLSQP with ``ftol=1e-10``; it takes its own differences if there is no Jacobian."""
    form = Epigraph(problem, limit)
    constraints: list[Any] = [{"type": "ineq", "fun": form.rows, "jac": form.jac and form.slopes}]
    for constraint in problem.constraints:
        constraints += _as_dicts(constraint, problem.x0)
    with warnings.catch_warnings(action="ignore"):
        result = minimize(
            lambda v: v[-1],
            form.start,
            jac=lambda v: form.cost,
            method="SLSQP",
            bounds=None if problem.bounds is None else Bounds(form.low, form.high),
            constraints=constraints,
            options={"ftol": 1e-10, "maxiter": _MAXITER},
        )
    # Its status 4, "incompatible constraints", matches ours; it has none for "unbounded".
    status = result.status if result.status in {0, 4} else 3
    return epigraph_result(result.x, status, result.message, nit=result.nit)


def ipopt(problem: Problem, limit: float) -> OptimizeResult:
    """IPOPT with its limited-memory Hessian and adaptive barrier, on a dense Jacobian."""
    form = Epigraph(problem, np.inf)
    if not all(isinstance(c, LinearConstraint) for c in problem.constraints):
        raise NotImplementedError("set up for linear constraints only")
    n = form.start.size
    matrices = [_pad(constraint_jacobian(c, problem.x0)) for c in problem.constraints]
    A = np.vstack([np.empty((0, n)), *matrices])
    size = form.size + len(A)

    def rows(v: Array, out: Array) -> Array:
        out[: form.size], out[form.size :] = form.rows(v), A @ v
        return out

    def slopes(v: Array, out: Array) -> Array:
        matrix = out.reshape(size, n)
        form.slopes(v, matrix[: form.size])
        matrix[form.size :] = A
        return out

    low = np.concatenate([np.zeros(form.size), *(c.lb for c in problem.constraints)])
    high = np.concatenate([np.full(form.size, np.inf), *(c.ub for c in problem.constraints)])
    index = np.repeat(np.arange(size), n), np.tile(np.arange(n), size)
    return run_ipopt(form, (rows, low, high), (index, slopes), None, limit, {"tol": 1e-9})


def run_ipopt(
    form: Epigraph, rows: Any, first: Any, second: Any, limit: float, options: dict[str, Any]
) -> OptimizeResult:
    """Run IPOPT on ``rows``, a function with its limits.

    ``first`` and ``second`` are the places of the Jacobian's and the Hessian's entries, each with
    a function that writes them. Without ``second`` it uses its limited-memory Hessian.
    """
    import ipyopt

    def gradient(v: Array, out: Array) -> Array:
        out[:] = form.cost
        return out

    (values, low, high), nowhere = rows, (np.empty(0, int), np.empty(0, int))
    solver = ipyopt.Problem(
        form.start.size,
        form.low,
        form.high,
        low.size,
        low,
        high,
        first[0],
        second[0] if second else nowhere,
        lambda v: float(v[-1]),
        gradient,
        values,
        first[1],
        *second[1:] if second else (),
        ipopt_options={
            "hessian_approximation": "exact" if second else "limited-memory",
            "mu_strategy": "adaptive",
            "bound_relax_factor": 0.0,  # the default leaves errors of 1e-8 in optima near 1e-3
            "max_cpu_time": float(limit),
            "print_level": 0,
            "sb": "yes",
            **options,
        },
    )
    v, _, status = solver.solve(form.start.copy())
    if status == -4:  # Maximum_CpuTime_Exceeded
        raise TimeoutError
    return epigraph_result(v, 0 if status in {0, 1} else 3, f"IPOPT status {status}")


def ccsaq(problem: Problem, limit: float) -> OptimizeResult:
    """NLopt's conservative convex separable approximations."""
    return nlopt_epigraph("LD_CCSAQ", problem, limit, 1e-10)


def nlopt_epigraph(algorithm: str, problem: Problem, limit: float, ftol: float) -> OptimizeResult:
    """One of NLopt's methods with one vector constraint, and any linear rows with upper limits."""
    import nlopt

    if any(np.any(np.isfinite(c.lb)) for c in problem.constraints):
        raise NotImplementedError("takes no equalities")
    form = Epigraph(problem, np.inf)
    A = np.vstack([np.empty((0, form.start.size)), *(_pad(c.A) for c in problem.constraints)])
    b = np.concatenate([np.empty(0), *(c.ub for c in problem.constraints)])

    def objective(v: Array, gradient: Array) -> float:
        if gradient.size:
            gradient[:] = form.cost
        return float(v[-1])

    def rows(out: Array, v: Array, slopes: Array) -> None:
        out[: form.size], out[form.size :] = -form.rows(v), A @ v - b
        if slopes.size:
            np.negative(form.slopes(v, slopes[: form.size]), out=slopes[: form.size])
            slopes[form.size :] = A

    solver = nlopt.opt(getattr(nlopt, algorithm), form.start.size)
    solver.set_min_objective(objective)
    solver.add_inequality_mconstraint(rows, np.full(form.size + b.size, 1e-10))
    solver.set_lower_bounds(form.low)
    solver.set_upper_bounds(form.high)
    solver.set_ftol_rel(ftol)
    solver.set_maxtime(limit)
    v = solver.optimize(form.start)
    if solver.last_optimize_result() == nlopt.MAXTIME_REACHED:
        raise TimeoutError
    return epigraph_result(v, 0, f"NLopt result {solver.last_optimize_result()}")


def highs(problem: Problem, limit: float) -> OptimizeResult:
    """HiGHS through ``linprog``. The functions must be affine, and there be no constraints."""
    form = Epigraph(problem, np.inf)
    origin = np.zeros(form.start.size)
    rows = {"A_ub": -form.slopes(origin), "b_ub": form.rows(origin)}
    # Presolve finds nothing in a dense matrix.
    return run_highs(form, rows, limit, "highs", presolve=False)


def run_highs(
    form: Epigraph, rows: dict[str, Any], limit: float, method: str, **options: Any
) -> OptimizeResult:
    """Run ``linprog`` on ``rows``, which are its arguments ``A_ub``, ``b_ub`` and so on."""
    # The default tolerance is 1e-7 absolute.
    options |= {"time_limit": limit, "primal_feasibility_tolerance": 1e-9}
    bounds = np.column_stack([form.low, form.high])
    result = linprog(form.cost, **rows, bounds=bounds, method=method, options=options)
    if result.status == 1:
        raise TimeoutError
    return epigraph_result(
        result.x if result.success else form.start, 3 * (not result.success), result.message
    )


def _as_dicts(constraint: Any, x0: Array) -> list[dict[str, Any]]:
    """A constraint on x as SLSQP's own equalities and one-sided inequalities on v."""
    values = remember_last(partial(constraint_values, constraint))
    zeros = np.zeros(values(x0).size)
    low, high = zeros + constraint.lb, zeros + constraint.ub
    exact = isinstance(constraint, LinearConstraint) or callable(constraint.jac)

    def side(kind: str, rows: Array, sign: int, limit: Array) -> dict[str, Any]:
        def jac(v: Array) -> Array:
            return _pad(sign * constraint_jacobian(constraint, v[:-1])[rows])

        return {
            "type": kind,
            "fun": lambda v: sign * (values(v[:-1]) - limit)[rows],
            "jac": jac if exact else None,
        }

    equal = low == high
    sides = [
        ("eq", equal, 1, low),
        ("ineq", np.isfinite(low) & ~equal, 1, low),
        ("ineq", np.isfinite(high) & ~equal, -1, high),
    ]
    return [side(*entry) for entry in sides if entry[1].any()]


def _pad(matrix: Array) -> Array:
    """Add the zero column of t."""
    return np.hstack([matrix, np.zeros((len(matrix), 1))])


def epigraph_result(v: Any, status: int, message: str, **fields: Any) -> OptimizeResult:
    """A peer's result, from its point v = (x, t)."""
    return OptimizeResult(x=v[:-1], success=status == 0, status=status, message=message, **fields)
