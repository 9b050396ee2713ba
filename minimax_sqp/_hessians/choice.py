"""The Hessian model that the argument ``hess`` asks for."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import BFGS, HessianUpdateStrategy
from scipy.sparse import issparse

from .._input.calls import Call
from .._input.options import Options
from .._matrices import DENSE_ROW, entries
from .._memory import check_squares
from .._problem import Problem
from .._tolerances import MANY_VARIABLES
from .bfgs import DampedBFGS
from .exact import ExactHessians
from .indefinite import Indefinite
from .large import LargeModel
from .model import Model
from .scaled_bfgs import ScaledBFGS
from .sparse import SparseModel

#: From this many variables, a sparse Hessian of the user's stays sparse whatever the rows are.
LEAST_SPARSE_HESSIAN = 500
#: A plain class, which SciPy's stubs declare as a protocol that `isinstance` cannot take.
STRATEGY: type = HessianUpdateStrategy


def is_named(hess: Any, *names: str) -> bool:
    """Whether ``hess`` is one of these names, in any case."""
    return isinstance(hess, str) and hess.lower() in names


def needs_squares(hess: Any) -> bool:
    """Whether ``hess`` asks for a quasi-Newton matrix of n × n entries."""
    return is_named(hess, "bfgs", "sr1") or isinstance(hess, STRATEGY)


def is_function(hess: Any) -> bool:
    """Whether ``hess`` is the user's own Hessian."""
    return callable(hess) and not isinstance(hess, (type, STRATEGY))


def check_hess(hess: Any) -> None:
    """Raise if `make_model` could not use this."""
    named = is_named(hess, "bfgs", "lbfgs", "sr1")
    if not (hess is None or named or is_function(hess) or isinstance(hess, STRATEGY)):
        raise ValueError(
            "`hess` must be None, 'bfgs', 'lbfgs', 'sr1', a HessianUpdateStrategy instance or a "
            f"callable hess(x, weights, *args), not {hess!r}."
        )


def make_model(
    hess: Any,
    args: tuple[Any, ...],
    default: Callable[..., Model],
    options: Options,
    problem: Problem,
) -> Model:
    """A new model, which is the method's ``default`` unless the user asked for another.

    The default method turns to the interior-point method if its model `is_sparse`.
    """
    exact = ExactHessians(problem, Call(hess, args, "hess") if is_function(hess) else None)
    is_limited = is_named(hess, "lbfgs")
    sparse = SparseModel(exact, partitioned=not is_limited)
    if default is SparseModel and not needs_squares(hess):
        return sparse
    if isinstance(hess, STRATEGY):
        return Indefinite(exact, hess)
    if is_named(hess, "sr1"):
        return Indefinite(exact)
    is_our_choice = _is_own(default) and not is_named(hess, "bfgs")
    may_be_sparse = is_our_choice and options.qp_solver in (None, "piqp")
    model: Model
    if exact.hess or problem.constraints.hessians:
        is_large = problem.n >= LEAST_SPARSE_HESSIAN
        if not (is_large and is_our_choice and (is_limited or _are_sparse(exact))):
            check_squares(problem.n, "a `hess` that is not sparse", options.max_variables)
        elif may_be_sparse:
            return sparse
        else:
            check_squares(problem.n, f"`qp_solver` {options.qp_solver!r}", np.inf)
        may_be_sparse &= not is_large  # A large Hessian that is dense would fill the factors.
        model = Indefinite(exact, None if exact.hess else BFGS("damp_update"))
    elif is_limited:
        model = LargeModel(None)
    else:
        model = default_model(default, problem) if hess is None else DampedBFGS()
    model.for_sparse_rows = sparse if may_be_sparse else None
    return model


def default_model(default: Callable[..., Model], problem: Problem) -> Model:
    """A method's own model, in the form that suits the size of the problem."""
    if not (_is_own(default) and problem.n >= MANY_VARIABLES):
        return default()
    model = LargeModel(default())
    model.for_sparse_rows = SparseModel(ExactHessians(problem, None))
    return model


def _is_own(default: Callable[..., Model]) -> bool:
    """Whether this is the default method's model. The others keep their papers' at any size."""
    return isinstance(default, type) and issubclass(default, ScaledBFGS)


def _are_sparse(exact: ExactHessians) -> bool:
    """Whether a first call of each Hessian gives a sparse matrix."""
    problem, n = exact.problem, exact.problem.n
    weights = np.full(problem.m, 1 / problem.m)
    parts = exact.at(problem.start, weights, np.ones(problem.constraints.size))
    return all(issparse(part) and entries(part).size <= n * n / DENSE_ROW for part in parts)
