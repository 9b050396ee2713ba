"""The entry point: read the arguments, pick the method, run the loop."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from ._clock import deadline_in
from ._hessians.choice import check_hess
from ._input.arrays import read_point
from ._input.calls import listed, set_down
from ._input.constraints import Linear, Nonlinear, drop_kept, is_kept, read_constraints
from ._input.items import holds_continuum
from ._input.objective import unwrap
from ._input.options import merge, split
from ._methods import ADAPTIVE, INTERIOR_POINT, METHODS, OWN_OPTIONS, Method
from ._run import Stated, run
from ._size import check_size, has_dense_hess
from ._solve import Settings
from ._solve.display import Reporter
from ._warn import warn


def minimize_minimax(
    funs: Any,
    x0: ArrayLike,
    args: Any = (),
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    absolute: ArrayLike = False,
    **more_options: Any,
) -> OptimizeResult:
    """Minimise the largest of several smooth functions.

    Finds a local minimum of ``max_j f_j(x)``, under bounds and constraints, by sequential
    quadratic programming or an interior-point method. The arguments follow
    `scipy.optimize.minimize`, to which this function can also be given as ``method``.

    Parameters
    ----------
    funs : callable, Over or a sequence of them
        ``funs(x, *args)`` returns the m values, in any shape. In a sequence, each callable returns
        one value or several. An `Over` counts for all t in its domain. A `MaxObjective` is
        unwrapped.
    x0 : array_like, shape (n,)
        The start. It is clipped to the bounds, and may violate the constraints.
    args : tuple, optional
        Extra arguments for `funs`, `jac` and `hess`.
    method : str, optional
        ``"adaptive"`` (the default), ``"interior-point"``, or one of the published methods
        ``"monotone"``, ``"corrected"``, ``"active-set"``, ``"filter"`` and ``"trust-region"``. All
        take bounds, ``"filter"`` inequalities too, and the first two every constraint. The default
        method turns to the interior-point method on a large sparse problem.
    jac : callable, sequence of callables, bool or str, optional
        A callable returns the (m, n) Jacobian, dense or sparse; a sequence matches `funs`. With
        True, `funs` returns (values, Jacobian). ``"2-point"``, ``"3-point"`` and ``"cs"`` choose a
        difference scheme. The default is forward differences that turn central at the end.
    hess : callable, str or HessianUpdateStrategy, optional
        ``hess(x, weights, *args)`` returns the Hessian of ``sum(weights * f(x))``, dense or sparse.
        ``"bfgs"``, ``"lbfgs"``, ``"sr1"`` or a SciPy strategy replace the method's own update.
    hessp : callable, optional
        Not used; gives a warning.
    bounds : Bounds or sequence of (low, high), optional
        Nothing is ever evaluated outside them. None means no limit; equal ends fix a variable.
    constraints : dict, LinearConstraint, NonlinearConstraint or a sequence of them, optional
        As for `scipy.optimize.minimize`: an ``"ineq"`` dict means ``fun(x) >= 0``. The
        function of an inequality may be an `Over`. `funs` and `jac` are never called outside one
        that is ``keep_feasible``.
    tol : float, optional
        The bound on ``optimality``, and about the relative error of ``fun``. Default 1e-8.
    callback : callable, optional
        Called after each iteration as ``callback(x)``, or as ``callback(intermediate_result)`` if
        its parameter has that name. It may raise `StopIteration` to end the run.
    options : dict, optional
        ``maxiter``, ``maxfev``, ``maxtime``, ``ctol``, ``xtol``, ``fun_limit``, ``max_variables``,
        ``disp``, ``history``, ``workers``, ``finite_diff_rel_step``, ``jac_sparsity``,
        ``check_jac``, ``initial_hessian``, ``qp_solver``, ``jacobian`` (another name for `jac`),
        and the method's own. The reference in ``docs/reference.md`` describes each.
    absolute : bool or array_like of bool, optional
        The functions that count by absolute value, or by modulus if they are complex. With an
        `Over` in `funs`, a mask has an entry for each item of `funs`.
    **more_options
        Options given as keywords.

    Returns
    -------
    scipy.optimize.OptimizeResult
        ``x`` and ``fun`` are the point and the maximum there, or the best found after a failure.
        ``success`` is true only if the KKT conditions hold at ``x``; ``status`` and ``message``
        say why the run ended. ``funs``, ``jac``, ``active``, ``weights``,
        ``constraint_multipliers``, ``bound_multipliers``, ``optimality``, ``noise`` and ``maxcv``
        describe the point. ``nit``, ``nfev``, ``njev``, ``nhev``, ``method``, ``hess`` and, with
        that option, ``history`` describe the run. With an `Over`, ``fun`` and ``maxcv`` are the
        worst on the whole domain, and ``samples``, ``peaks`` and ``curves`` have an entry for each.

    See Also
    --------
    Over : A function for all t in intervals or boxes.
    check_kkt : Judge a point from any solver.
    MaxObjective : The objective for SciPy's global solvers.

    Examples
    --------
    The straight line that is closest to exp on [0, 1], in the maximum norm:

    >>> import numpy as np
    >>> from minimax_sqp import minimize_minimax
    >>> t = np.linspace(0, 1, 101)
    >>> result = minimize_minimax(lambda x: x[0] + x[1] * t - np.exp(t), [0, 0], absolute=True)
    >>> result.success, round(result.fun, 5)
    (True, 0.10593)
    >>> result.x.round(4)
    array([0.8941, 1.7183])

    The error peaks at three points, with alternating signs:

    >>> t[result.active], np.sign(result.weights[result.active])
    (array([0.  , 0.54, 1.  ]), array([-1.,  1., -1.]))
    """
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"`options` must be a dict, not {options!r}.")
    funs, args, described = unwrap(funs, args, jac, absolute)
    given = merge({"method": method, "tol": tol}, *described, options or {}, more_options)
    chosen = _read_method(given.pop("method", None))
    jac, absolute = given.pop("jacobian", None), given.pop("absolute", False)
    common, own = split(given, chosen.name, OWN_OPTIONS)
    if hessp is not None:
        warn(
            f"Method {chosen.name} does not use Hessian-vector product information (hessp).",
            RuntimeWarning,
        )
    if chosen is INTERIOR_POINT and common.qp_solver:
        warn(
            f"Method {chosen.name} has no subproblems, so `qp_solver` is not used.", OptimizeWarning
        )
        common = replace(common, qp_solver=None)

    x, deadline = read_point(x0, "x0"), deadline_in(common.maxtime)
    check_hess(hess)
    check_size(x.size, chosen, hess, common)
    given_constraints = _honoured(chosen, read_constraints(constraints, x.size))
    if holds_continuum(funs) and (callable(hess) or common.jac_sparsity is not None):
        raise ValueError(
            f"{'A callable `hess`' if callable(hess) else '`jac_sparsity`'} cannot go with an Over "
            "in `funs`: its rows would belong to a sample that changes. Leave it out."
        )
    reporter, dense_hess = Reporter(callback, common), has_dense_hess(x.size, hess, common)
    settings = Settings(chosen, own, common, reporter, dense_hess, deadline)
    stated = Stated((funs, jac), x, args, (listed(bounds), given_constraints), absolute)
    result = set_down(run, stated, hess, settings)
    reporter.finish(result)
    return result


def _read_method(name: Any) -> Method:
    if name is None:
        return ADAPTIVE
    if not isinstance(name, str) or name.lower() not in METHODS:
        raise ValueError(f"Unknown `method` {name!r}; choose from {', '.join(map(repr, METHODS))}.")
    return METHODS[name.lower()]


def _honoured(method: Method, constraints: list[Linear | Nonlinear]) -> list[Linear | Nonlinear]:
    """The constraints, as far as the method can honour them. Raises if it cannot take them."""
    if method.takes == "equalities" or not constraints:
        return constraints
    equalities = any(each.has_equalities() for each in constraints)
    able = ("equalities",) if equalities else ("equalities", "inequalities")
    if method.takes not in able:
        names = " or ".join(repr(other.name) for other in METHODS.values() if other.takes in able)
        kind = "equality" if equalities else "inequality"
        raise ValueError(
            f"Method {method.name!r} cannot honour {kind} `constraints`; use method {names}."
        )
    reason = f"method {method.name!r} cannot keep a nonlinear constraint"
    return [drop_kept(each, reason) if is_kept(each) else each for each in constraints]
