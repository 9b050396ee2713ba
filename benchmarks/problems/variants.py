"""The same problem in other units, without derivatives, or from another start.

Every variant remembers its origin: ``variant.original(x)`` gives the problem as it was written and
the matching point, and ``variant.solved(x)`` judges in those units. The exact Hessians of a
`Large` problem are restated with it, and sparse matrices stay sparse.
"""

import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import diags_array, issparse

from .formulas import quiet
from .large import Hessian
from .problem import Array, Constraint, Problem, constraint_values

# A large offset, as a multiple of the size of what it moves. It costs five of the sixteen digits.
_OFFSET = 1e5


def as_written(problem: Problem) -> Problem:
    """The problem itself."""
    return problem


def change_values(problem: Problem, factor: float = 1.0, offset: float = 0.0) -> Problem:
    """The functions factor·f_j + offset."""
    jac = problem.jac
    return _derive(
        problem,
        fun=quiet(lambda x: factor * problem.fun(x) + offset),
        jac=None if jac is None else quiet(lambda x: factor * jac(x)),
        f_best=factor * problem.f_best + offset,
        f_atol=factor * problem.f_atol,
        f_published=None,
        **_hessians(problem, lambda hess: lambda x, weights: hess(x, factor * weights), "hess"),
    )


def change_variables(problem: Problem, factor: Any = 1.0, offset: Any = 0.0) -> Problem:
    """The problem in the variables y = factor·x + offset; the factors are positive."""
    back = quiet(lambda y: (y - offset) / factor)

    def chain(jac: Any) -> Any:
        return quiet(lambda y: _over_columns(jac(back(y)), factor)) if callable(jac) else jac

    def chain_twice(hess: Hessian) -> Hessian:
        inverse = diags_array(np.ones(problem.x0.size) / factor, format="csr")
        return lambda y, weights: inverse @ hess(back(y), weights) @ inverse

    def restate(c: Constraint) -> Constraint:
        if isinstance(c, NonlinearConstraint):
            return NonlinearConstraint(lambda y: c.fun(back(y)), c.lb, c.ub, jac=chain(c.jac))
        matrix = _over_columns(c.A, factor)
        shift = (matrix * offset).sum(axis=1)
        return LinearConstraint(matrix, c.lb + shift, c.ub + shift)

    low, high = (factor * end + offset for end in problem.box())
    return replace(
        problem,
        fun=lambda y: problem.fun(back(y)),
        jac=chain(problem.jac),
        x0=factor * problem.x0 + offset,
        bounds=None if problem.bounds is None else Bounds(low, high),
        constraints=tuple(map(restate, problem.constraints)),
        origin=(problem, back),
        **_hessians(problem, chain_twice, "hess", "cons_hess"),
    )


def no_jacobian(problem: Problem) -> Problem:
    """No derivatives of the functions, nor of the nonlinear constraints."""
    constraints = tuple(
        NonlinearConstraint(c.fun, c.lb, c.ub) if isinstance(c, NonlinearConstraint) else c
        for c in problem.constraints
    )
    return _derive(problem, jac=None, constraints=constraints)


def mixed_variables(problem: Problem, seed: int = 0) -> Problem:
    """Each variable times its own factor between 1e-3 and 1e3."""
    return change_variables(problem, 10 ** _rng(problem, seed).uniform(-3, 3, problem.x0.size))


def moved_start(problem: Problem, seed: int = 0) -> Problem:
    """Each entry of the start moved by up to 10% (up to 0.1 if it is zero), within the bounds."""
    moves = _rng(problem, seed).uniform(-0.1, 0.1, problem.x0.size)
    start = problem.x0 + moves * np.where(problem.x0 == 0, 1.0, problem.x0)
    return _derive(problem, x0=np.clip(start, *problem.box()))


def offset_values(problem: Problem) -> Problem:
    """A large constant added to the values, except where that would change an absolute problem."""
    if problem.absolute:
        return problem
    return change_values(problem, offset=_OFFSET * (abs(problem.f_best) or 1.0))


def shifted_variables(problem: Problem) -> Problem:
    """Variables far from the origin, as map coordinates are."""
    offset = _OFFSET * np.where(problem.x0 == 0, 1.0, problem.x0)
    coarse = replace(problem, x_atol=np.spacing(np.abs(offset)))
    return replace(change_variables(coarse, offset=offset), x_atol=None)


def mixed_constraints(problem: Problem, seed: int = 0) -> Problem:
    """Each row of each constraint times its own factor between 1e-6 and 1e6."""
    rng, hessians = _rng(problem, seed), {}

    def restate(c: Any) -> Constraint:
        factors = 10 ** rng.uniform(-6, 6, constraint_values(c, problem.x0).size)
        low, high = factors * c.lb, factors * c.ub
        if isinstance(c, LinearConstraint):
            return LinearConstraint(_times_rows(factors, c.A), low, high)
        hessians.update(
            _hessians(problem, lambda hess: lambda x, y: hess(x, factors * y), "cons_hess")
        )
        jac = quiet(lambda x: _times_rows(factors, c.jac(x))) if callable(c.jac) else c.jac
        return NonlinearConstraint(quiet(lambda x: factors * c.fun(x)), low, high, jac=jac)

    constraints = tuple(map(restate, problem.constraints))
    return _derive(problem, constraints=constraints, **hessians)


def mixed_units(problem: Problem, seed: int = 0) -> Problem:
    """Random units for the values (1e-8 to 1e8), each variable and each constraint."""
    factor = 10 ** _rng(problem, seed + 1).uniform(-8, 8)
    return change_values(mixed_constraints(mixed_variables(problem, seed), seed + 2), factor)


def mixed_units_no_jacobian(problem: Problem, seed: int = 0) -> Problem:
    """Random units for everything, and no derivatives."""
    return no_jacobian(mixed_units(problem, seed))


def _hessians(
    problem: Problem, restate: Callable[[Hessian], Hessian], *names: str
) -> dict[str, Any]:
    """The restated Hessians, for those of the fields ``names`` that the problem has."""
    return {name: restate(hess) for name in names if (hess := getattr(problem, name, None))}


def _over_columns(matrix: Any, factor: Any) -> Any:
    return matrix.multiply(1 / factor).tocsr() if issparse(matrix) else np.asarray(matrix) / factor


def _times_rows(factors: Array, matrix: Any) -> Any:
    return diags_array(factors) @ matrix if issparse(matrix) else factors[:, None] * matrix


def _derive(problem: Problem, **changes: Any) -> Problem:
    """A variant that has the variables of ``problem``."""

    def same(x: Array) -> Array:
        return x

    return replace(problem, origin=(problem, same), **changes)


def _rng(problem: Problem, seed: int) -> np.random.Generator:
    """A stream of its own for each problem, so that no two get the same factors."""
    return np.random.default_rng([seed, zlib.crc32(problem.name.encode())])


VARIANTS: dict[str, Callable[..., Problem]] = {
    "as-written": as_written,
    "values-1e-8": partial(change_values, factor=1e-8),
    "values-1e8": partial(change_values, factor=1e8),
    "variables-1e-4": partial(change_variables, factor=1e-4),
    "variables-1e4": partial(change_variables, factor=1e4),
    "mixed-variables": mixed_variables,
    "no-jacobian": no_jacobian,
    "moved-start": moved_start,
    "offset-values": offset_values,
    "shifted-variables": shifted_variables,
    "mixed-constraints": mixed_constraints,
    "mixed-units-no-jacobian": mixed_units_no_jacobian,
}
