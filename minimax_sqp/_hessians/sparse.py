"""The Hessian model of the interior-point method, which keeps sparse rows sparse.

It is a sum, in which each row counts once:

- the user's own Hessians;
- a small quasi-Newton matrix for each other row that is short;
- one limited-memory BFGS matrix for all the other rows that are long;
- the known curvature of complex moduli.

The sum may be indefinite. A subproblem sees only a positive diagonal of its size.
"""

import numpy as np
from scipy.sparse import csr_array

from .._derivatives.pattern import SparsePattern
from .._matrices import dense, stack
from .._problem import Point, Step
from .._sparse.pattern import Pattern, Sum
from .._sparse.program import Curvature
from .._types import EPS, TINY, Array, Mask, Matrix
from .convexify import LEAST_CURVATURE, positive_diagonal
from .exact import ExactHessians
from .limited import LimitedBFGS
from .model import Diagonal, Model
from .moduli import modulus_terms
from .partitioned import RowHessians

#: The relative error of a slope that the user gives, and of one from differences.
SLOPE_ERRORS = 100 * EPS, 1e-7
#: A given first matrix counts in full at first, and by this part of that after each update.
GIVEN_FADING = 0.1


class SparseModel(Diagonal, Model):
    """The model. Unless it is ``partitioned``, the short rows count as long."""

    is_sparse = True

    def __init__(self, exact: ExactHessians, partitioned: bool = True) -> None:
        self._exact, self._partitioned = exact, partitioned

    @property
    def nhev(self) -> int:
        return self._exact.nhev

    def reset(self, H: Matrix, point: Point) -> None:
        n, self._start = point.x.size, H if H.ndim == 1 else positive_diagonal(H)
        self._given = csr_array(H) if H.ndim == 2 else None
        self._sparse = csr_array((n, n)) if self._given is None else self._given
        self._limited: LimitedBFGS | None = None
        # The matrices of short rows, by the attribute of a `Point` that holds their Jacobian.
        self._rows: dict[str, RowHessians] = {}
        self._sum, self.is_guess = Sum(n), H.ndim == 1 and not self._exact.is_complete

    def update(self, old: Point, step: Step, new: Point) -> None:
        self.is_guess = False
        if (parts := self._exact.after(step, new)) is None:
            return
        problem, others = self._exact.problem, self._exact.others(step)
        m, s, y = problem.m, new.x - old.x, np.zeros(problem.n)
        blocks = []
        if self._exact.hess is None:
            after, values = new.jac, (old.sample.values, new.sample.values)
            if values[0].dtype.kind == values[1].dtype.kind == "c":
                moduli = np.maximum(abs(values[1]), EPS * abs(new.fun)) + TINY
                after, G = modulus_terms(
                    values, new.sample.jac, others[:m], problem.absolute, moduli
                )
                parts.append(G.T @ G)
            blocks.append(("jac", step.jac, after, others[:m], np.ones(m, bool)))
        if (wanted := self._exact.unknown_constraints()).any():
            blocks.append(("cons_jac", old.cons_jac, new.cons_jac, others[m : -s.size], wanted))
        for name, before, after, weights, wanted in blocks:
            rest = weights * wanted
            if rows := self._learn_rows(name, (before, after), s, wanted):
                parts.append(rows.weighted(weights))
                rest *= ~rows.rows
            if rest.any():
                y += (after - before).T @ rest
        if self._limited is None and y.any():
            self._limited = LimitedBFGS()
            self._limited.reset(self._start, new)
        if self._limited is not None:
            self._limited.learn(s, y, step)
        if self._given is not None and not self._exact.is_complete:
            self._given = self._given * GIVEN_FADING if s.any() else self._given
            parts.append(self._given)
        self._sparse = self._sum.of(parts)

    def measure(self, point: Point, lengths: Array) -> None:
        """Difference the Jacobians in groups of variables that share no short row."""
        problem, known = self._exact.problem, self._rows.values()
        if not any(rows.rows.any() for rows in known) or point.sample.values.dtype.kind == "c":
            return
        short = stack([rows.pattern.matrix()[np.flatnonzero(rows.rows)] for rows in known])
        pattern, h = SparsePattern(short.tocsc()), SLOPE_ERRORS[problem.inexact] ** 0.5
        here = {name: getattr(point, name).copy() for name in self._rows}
        for group in pattern.members():
            d = np.zeros(problem.n)
            d[group] = h * lengths[group]
            x = problem.domain.move(point.x, problem.domain.inward(point.x, d))
            if x is None or (other := problem.evaluate(x)).fun == np.inf:
                continue
            problem.differentiate(other)
            for name, rows in self._rows.items():
                (before, old), (after, new) = map(
                    rows.pattern.fit, (here[name], getattr(other, name))
                )
                if before is after is rows.pattern and np.isfinite(new).all():
                    rows.measure(x - point.x, old, new)
        problem.need_jacobian(point)

    def own_curvature(self) -> Curvature:
        if self._limited is None:
            return Curvature(self._sparse)
        diagonal, rows, signs = self._limited.curvature()
        return Curvature(self._sparse + diagonal, rows, signs)

    def matrix(self) -> Array:
        known: Array = dense(self._sparse)
        return known if self._limited is None else known + self._limited.matrix()

    def sparse_matrix(self) -> Matrix:
        return self.own_curvature().sparse.copy()

    @property
    def _root(self) -> Array:  # type: ignore[override]
        rest = LEAST_CURVATURE * self._start if self._limited is None else self._limited.diagonal()
        return np.asarray(np.sqrt(abs(self._sparse.diagonal()) + rest))

    def _learn_rows(
        self, name: str, jacobians: tuple[Matrix, Matrix], s: Array, wanted: Mask
    ) -> RowHessians | None:
        """Update the matrices of one Jacobian's rows. They start afresh if its pattern grows."""
        if not self._partitioned:
            return None
        rows, (before, after) = self._rows.get(name), jacobians
        pattern, _ = (rows.pattern if rows else Pattern(before)).fit(before)
        pattern, new = pattern.fit(after)
        if rows is None or rows.pattern is not pattern:
            error = SLOPE_ERRORS[self._exact.problem.inexact]
            rows = self._rows[name] = RowHessians(pattern, wanted, error)
        rows.update(s, pattern.fit(before)[1], new)
        return rows
