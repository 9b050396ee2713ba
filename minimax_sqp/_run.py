"""One call's run, from its workers and its first point to its result."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from scipy.optimize import OptimizeResult

from ._hessians.choice import make_model
from ._input.calls import CarriedStop
from ._input.checks import positive_array
from ._input.constraints import Linear, Nonlinear, is_for_all, is_kept
from ._input.function import Budget, Evaluation
from ._input.items import holds_continuum
from ._input.options import read_initial_hessian
from ._input.sparsity import read_sparsity
from ._input.workers import Workers, open_workers
from ._problem import Problem, read_problem
from ._problem.entry import Entry
from ._solve import Settings, WarmStart, make_result, solve
from ._solve.restoration import enter
from ._solve.result import result_outside
from ._types import Array

if TYPE_CHECKING:
    from ._continuum import Exchange

#: The note on an exception lists x in full up to this many variables.
MOST_LISTED = 20


class Stated(NamedTuple):
    """A problem as the user gave it: ``(funs, jac)``, and ``(bounds, constraints)``."""

    functions: tuple[Any, Any]
    x0: Array
    args: tuple[Any, ...]
    limits: tuple[Any, list[Linear | Nonlinear]]
    absolute: Any


def run(stated: Stated, hess: Any, settings: Settings) -> OptimizeResult:
    """Solve a problem. An exception on the way leaves with the best point so far."""
    options, n = settings.options, stated.x0.size
    H = (
        None
        if options.initial_hessian is None
        else read_initial_hessian(options.initial_hessian, n)
    )
    evaluation = _evaluation(settings, n)
    holder: Problem | Exchange | None = None
    try:
        with open_workers(options.workers) as workers:
            if workers:
                stated, evaluation.workers = _fetched(stated, workers), workers
            if any(map(is_kept, constraints := stated.limits[1])):
                entry = Entry(stated.x0, *stated.limits, evaluation)
                x, failure = enter(entry, settings, solve)
                if failure:
                    return result_outside(x, entry.excess(x), failure, len(constraints), settings)
                stated = stated._replace(x0=x)
            model_for = partial(make_model, hess, stated.args, settings.method.model, options)
            if holds_continuum(stated.functions[0]) or any(map(is_for_all, constraints)):
                from . import _continuum

                statement = _continuum.Statement(*stated, options.ctol, evaluation)
                holder = _continuum.Exchange(statement, settings, model_for)
                return holder.solve(H)
            holder = read_problem(*stated, options.ctol, evaluation)
            return make_result(solve(holder, model_for(holder), settings, WarmStart(H)))
    except BaseException as error:
        if holder is not None and (best := holder.best) is not None:
            _note(error.args[0] if isinstance(error, CarriedStop) else error, best.x, best.fun)
        raise


def _evaluation(settings: Settings, n: int) -> Evaluation:
    """The options that say how the functions are evaluated, checked against n."""
    options, evaluation = settings.options, Evaluation(budget=Budget(settings.options.maxfev))
    if options.finite_diff_rel_step is not None:
        evaluation.rel_step = positive_array(
            "finite_diff_rel_step", options.finite_diff_rel_step, n
        )
    if not isinstance(getattr(settings.own, "x_scale", None), str | None):
        evaluation.x_scale = positive_array("x_scale", settings.own.x_scale, n)
    evaluation.sparsity = read_sparsity(options.jac_sparsity, n, "jac_sparsity")
    return evaluation


def _fetched(stated: Stated, workers: Workers) -> Stated:
    """The problem with each argument that lives on the workers at hand here too."""
    bounds, given = stated.limits
    given = [
        replace(each, args=workers.fetch(each.args)) if isinstance(each, Nonlinear) else each
        for each in given
    ]
    return stated._replace(args=workers.fetch(stated.args), limits=(bounds, given))


def _note(error: BaseException, x: Array, fun: float) -> None:
    """Give an exception the best point, as an attribute and in a note of a few lines."""
    error.__dict__["best_x"] = x.copy()
    shown = str(x.tolist()) if x.size <= MOST_LISTED else f"[{x[0]}, {x[1]}, ..., {x[-1]}]"
    error.add_note(
        f"minimize_minimax: best point so far: x = {shown}, fun = {fun}. It is this exception's "
        "`best_x`; at a prompt, `sys.last_value.best_x`."
    )
