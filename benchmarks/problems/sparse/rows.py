"""Rows of functions or of equations, with exact sparse derivatives, and a problem made of them."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from ..large import Large
from ..problem import Array
from .taylor import Taylor, Terms, add_to, variables


class Rows(Protocol):
    """A vector function of x. ``hess`` is the Hessian of ``weights @ fun(x)``."""

    def fun(self, x: Array) -> Array: ...
    def jac(self, x: Array) -> Any: ...
    def hess(self, x: Array, weights: Array) -> Any: ...


class Affine:
    """The rows A x − b."""

    def __init__(self, A: Any, b: Array | float = 0.0) -> None:
        self.A, self.b = A.tocsr() if sparse.issparse(A) else A, b

    def fun(self, x: Array) -> Array:
        return self.A @ x - self.b

    def jac(self, x: Array) -> Any:
        return self.A

    def hess(self, x: Array, weights: Array) -> Any:
        return sparse.csr_array((x.size, x.size))


class Stencil:
    """One formula in a few variables, applied at many places of an x of length ``n``.

    At place k, the i-th argument of the formula is ``x[arguments[i][k]]``. It returns a list of
    outputs. The rows are the first output at every place, then the second, and so on.
    """

    def __init__(self, formula: Callable[..., list[Any]], arguments: Any, n: int) -> None:
        self.formula, self.arguments = formula, np.asarray(arguments)
        self.places = self.arguments.shape[1]
        with np.errstate(all="ignore"):  # Which terms arise does not depend on x.
            linear, quadratic = (self._expand(np.ones(n), degree) for degree in (1, 2))
        rows = np.arange(len(linear) * self.places).reshape(-1, self.places)
        ends = [(rows[r], self.arguments[i]) for r, f in enumerate(linear) for (i,) in f.terms]
        self.jacobian = _Layout(ends, (rows.size, n))
        monomials = _second_degree(quadratic, np.ones(rows.shape))
        ends = [(self.arguments[i], self.arguments[j]) for i, j in monomials]
        self.hessian = _Layout(ends, (n, n), plus_transpose=True)

    def fun(self, x: Array) -> Array:
        return np.concatenate(self.formula(*x[self.arguments]))

    def jac(self, x: Array) -> Any:
        return self.jacobian.fill([g for f in self._expand(x, 1) for g in f.terms.values()])

    def hess(self, x: Array, weights: Array) -> Any:
        terms = _second_degree(self._expand(x, 2), weights.reshape(-1, self.places))
        return self.hessian.fill(list(terms.values()))

    def _expand(self, x: Array, degree: int) -> list[Taylor]:
        return self.formula(*variables(x[self.arguments], degree))


def _second_degree(outputs: list[Taylor], weights: Array) -> Terms:
    """The terms of the second degree in the weighted sum of the outputs."""
    pairs = zip(outputs, weights, strict=True)
    return add_to({}, ((m, w * c) for f, w in pairs for m, c in f.terms.items() if len(m) == 2))


class _Layout:
    """A fixed CSR pattern. Term t adds its k-th number at row ``ends[t][0][k]``, column
    ``ends[t][1][k]``. With ``plus_transpose``, the matrix C so made is replaced by C + Cᵀ.
    """

    def __init__(
        self, ends: list[tuple[Array, Array]], shape: tuple[int, int], plus_transpose: bool = False
    ) -> None:
        rows, columns = np.concatenate(ends, axis=1, dtype=np.int64)
        self.shape, self.table_shape = shape, (len(ends), ends[0][0].size)
        sources = np.arange(rows.size)
        if plus_transpose:
            rows, columns, sources = np.r_[rows, columns], np.r_[columns, rows], np.tile(sources, 2)
        entries, targets = np.unique(rows * shape[1] + columns, return_inverse=True)
        self.indices = (entries % shape[1]).astype(np.int32)
        self.indptr = np.searchsorted(entries, shape[1] * np.arange(shape[0] + 1)).astype(np.int32)
        # Summing the numbers into the entries is a linear map, or a mere reordering.
        self.sums = sparse.csr_array((np.ones(sources.size), (targets, sources)))
        self.order = self.sums.indices if entries.size == sources.size else None

    def fill(self, terms: list[Any]) -> Any:
        table = np.empty(self.table_shape)
        for row, term in zip(table, terms, strict=True):
            row[:] = term
        data = self.sums @ table.ravel() if self.order is None else table.take(self.order)
        return sparse.csr_array((data, self.indices.copy(), self.indptr.copy()), shape=self.shape)


def assemble(
    name: str,
    functions: Rows,
    x0: Array,
    f_best: float,
    *,
    limits: Sequence[LinearConstraint] = (),
    equations: Rows | None = None,
    **fields: Any,
) -> Large:
    """Minimise the largest of the ``functions``, under linear ``limits`` and ``equations`` = 0."""
    constraints: list[Any] = list(limits)
    if equations is not None:
        constraints.append(NonlinearConstraint(equations.fun, 0, 0, equations.jac))
        fields["cons_hess"] = equations.hess
    if isinstance(functions, Affine) and equations is None:
        fields |= {"linear": True, "convex": True}
    else:
        fields["hess"] = functions.hess
    fields |= {"constraints": tuple(constraints), "f_best": f_best}
    return Large(name, functions.fun, functions.jac, x0, **fields)


def coordinates(points: Array) -> Array:
    """Where the x, the y and the z of these points are, if each point is stored as a triple."""
    return 3 * points + np.arange(3)[:, None]
