"""The result of a run."""

from contextlib import suppress

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse import eye_array

from .. import _status
from .._clock import OutOfTime, deadline_in, until
from .._hessians import Diagonal
from .._input.function import OutOfEvaluations
from .._kernels.residual import BOUND
from .._optimality import Residual
from .._problem import NonFiniteJacobian, Point
from .._result import new_result
from .._status import Outcome
from .._tolerances import ABOVE_NOISE, CLOSE
from .._types import Array, Matrix
from .state import Settings, State

#: The seconds beyond `maxtime` that the best point's Jacobian and multipliers may take.
GRACE = 0.1


def make_result(state: State) -> OptimizeResult:
    """The result at the last iterate if the outcome is about that, or else at the best point."""
    problem, outcome = state.problem, state.outcome
    function, constraints, success = problem.function, problem.constraints, outcome.status == 0
    point = state.last.point if success or outcome is _status.INFEASIBLE else problem.best
    residual = _residual_at(state, point)
    weights, multipliers = np.zeros(problem.m), np.zeros(constraints.size)
    bound_multipliers, tie = np.zeros(problem.n), CLOSE * abs(point.fun)
    if residual.step is not None:
        weights, multipliers = residual.step.weights(problem.m), residual.step.cons_multipliers
        bound_multipliers += residual.table[BOUND]
        # A function with no multiplier meets the maximum only as closely as x is known.
        tie = max(CLOSE * residual.scale, ABOVE_NOISE * residual.noise)
    active = problem.heights(point) >= point.fun - tie
    if success and not (residual.step and residual.step.barrier):
        active |= weights != 0
    jac = point.sample.jac
    if jac is None:
        jac = np.full((problem.m, problem.n), np.nan)
    elif function.borrowed:
        jac = jac.copy()
    return new_result(
        message=outcome.message,
        success=success,
        status=outcome.status,
        fun=point.fun,
        x=point.x,
        nit=state.nit or 0,
        funs=point.sample.values,
        jac=jac,
        active=active.nonzero()[0],
        weights=weights,
        constraint_multipliers=[multipliers[rows].copy() for rows in constraints.slices],
        bound_multipliers=bound_multipliers,
        optimality=residual.optimality,
        noise=max(residual.noise, problem.jumps, function.precision / 2 * abs(point.fun)),
        maxcv=point.maxcv,
        nfev=function.budget.nfev,
        njev=function.budget.njev,
        nhev=state.model.nhev,
        method=state.settings.method.name,
        hess=_hessian(state),
    )


def result_outside(
    x: Array, maxcv: float, outcome: Outcome, constraints: int, settings: Settings
) -> OptimizeResult:
    """The result of a run that found no point at which the objective may be evaluated."""
    n = x.size
    return new_result(
        message=outcome.message, success=False, status=outcome.status, fun=np.inf, x=x, nit=0,
        funs=np.empty(0), jac=np.empty((0, n)), active=np.empty(0, np.intp), weights=np.empty(0),
        constraint_multipliers=[np.empty(0) for _ in range(constraints)],
        bound_multipliers=np.zeros(n), optimality=np.inf, noise=0.0, maxcv=maxcv, nfev=0, njev=0,
        nhev=0, method=settings.method.name, hess=_identity(n, settings),
    )  # fmt: skip


def _identity(n: int, settings: Settings) -> Matrix:
    return np.eye(n) if settings.dense_hess else eye_array(n, format="csr")


def _hessian(state: State) -> Matrix:
    """The last model, or the identity if the run ended before it had one."""
    if not state.has_model:
        return _identity(state.problem.n, state.settings)
    return state.model.matrix() if state.settings.dense_hess else state.model.sparse_matrix()


def _residual_at(state: State, point: Point) -> Residual:
    """The residual of any point, which is differentiated if need be and if the limits allow."""
    problem, last, step = state.problem, state.residual, None
    if last is not None and last.point is point and problem.holds_jacobian(point):
        return last
    hessian = state.model if state.has_model else Diagonal(np.ones(problem.n))
    limited, deadline = state.outcome in (_status.MAXFEV, _status.MAXTIME), state.settings.deadline
    with np.errstate(all="ignore"), until(deadline and max(deadline, deadline_in(GRACE))):
        with suppress(OutOfEvaluations, OutOfTime, NonFiniteJacobian):
            problem.need_jacobian(point, cheaply=limited)
            step = state.subproblem.solve(point, hessian)
        return state.residual_at(point, step)
