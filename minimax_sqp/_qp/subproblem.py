"""Minimise z + ½ dᵀHd + ½ γz² subject to the linearised functions, constraints and bounds.

A back end sees a dense block of candidate rows. When the Jacobian is large, the block starts from
the last working set and the highest rows, and one product ``jac @ d`` a round finds the rows that
are missing from it. Nothing else touches the whole Jacobian, which may be sparse.

Many sparse rows go to the sparse back end instead, and all at once.

Every back end that pivots has a limit on its work. Past that, the subproblem starts again from an
interior point.
"""

from functools import partial
from typing import TypeAlias

import numpy as np

from .._hessians import Hessian
from .._kernels.active_set import NOT_FINITE, SOLVED, UNFINISHED
from .._kernels.rows import largest, worst_in_blocks
from .._matrices import SMALL
from .._memory import require_room
from .._problem import NonFiniteJacobian, Point, Problem, Step
from .._tolerances import MANY_VARIABLES
from .._types import Array, Indices, Matrix
from .allowance import Allowance
from .backend import QP, ROUGH, Backend
from .dense import DenseBackend, solve_dense
from .reduced import solve_from_interior, solve_reduced
from .sparse import solve_sparse

#: Each round adds up to this many rows for each variable, and `LEAST_BATCH` more. A pass over the
#: Jacobian costs more than a longer candidate list does.
BATCH_PER_VARIABLE, LEAST_BATCH = 2, 32
#: The interior-point method takes this many at once, since each of its rounds starts afresh.
INTERIOR_BATCH_PER_VARIABLE = 20
#: The back ends for many variables hold this many copies of their rows.
COPIES = 6

#: The back end, H, γ, the lower and upper limits, and the radius.
Setting: TypeAlias = tuple[Backend, Hessian, float, Array, Array, Array]


class _TooManyPivotsError(Exception):
    """A back end has reached its limit on work."""


def solve_block(
    qp: QP, multipliers: Array, d: Array, sparse: bool = False
) -> tuple[int, float, float]:
    """Solve a subproblem that stands alone, by the back ends that suit its size."""
    if sparse:
        return solve_sparse(qp, multipliers, d)
    if d.size < MANY_VARIABLES:
        return solve_dense(qp, multipliers, d)
    result = solve_reduced(qp, multipliers, d, Allowance(d.size, multipliers.size - d.size))
    if result[0] != UNFINISHED:
        return result
    multipliers[:] = 0.0
    return solve_from_interior(qp, multipliers, d)


class Subproblem:
    """Solves one problem's subproblems, each from the working set of the ``last`` step."""

    def __init__(
        self, problem: Problem, backend: str | None = None, last: Step | None = None
    ) -> None:
        self._problem = problem
        self._backend: Backend | None = DenseBackend().solve if problem.n < MANY_VARIABLES else None
        self._sparse_backend: Backend | None = None if backend else solve_sparse
        if backend == "piqp":
            from .piqp_backend import solve_with_piqp

            self._backend = self._sparse_backend = solve_with_piqp
        if backend == "osqp":
            from .osqp_backend import solve_with_osqp

            self._backend = DenseBackend(solve_with_osqp).solve
        self._batch = BATCH_PER_VARIABLE * problem.n + LEAST_BATCH
        self._interior_batch = INTERIOR_BATCH_PER_VARIABLE * problem.n
        self._unlimited = np.empty(problem.n)
        self._unlimited.fill(np.inf)
        self._last, self._is_rough = last, False

    def solve(
        self,
        point: Point,
        hessian: Hessian,
        radius: Array | None = None,
        *,
        gamma: float = 0.0,
        rows: Indices | None = None,
        limits: tuple[Array, Array] | None = None,
    ) -> Step | None:
        """The step from a differentiated point, or None if the linearised constraints conflict.

        Parameters
        ----------
        point : Point
        hessian : Hessian
        radius : ndarray, optional
            A limit on each component of d.
        gamma : float
            γ.
        rows : ndarray, optional
            The functions to use, if not all.
        limits : pair of ndarray, optional
            Replaces the problem's ``lower`` and ``upper``.
        """
        problem = self._problem
        lower, upper = limits or (problem.lower, problem.upper)
        radius = self._unlimited if radius is None else radius
        setting = hessian, float(gamma), lower, upper, radius
        if rows is None and (sparse := self._sparse(point, hessian)):
            whole = point.jac.copy(), self._warm_start(None)
            self._last = self._solve_block(point, (sparse, *setting), None, *whole)
            return self._last
        try:
            if self._is_rough:  # Then there is no working set to pivot from.
                raise _TooManyPivotsError
            backend = self._backend or partial(solve_reduced, allowance=self._allowance())
            step = self._solve_rows(point, (backend, *setting), rows, self._batch)
        except _TooManyPivotsError:
            self._last, self._is_rough = None, False
            backend = partial(solve_from_interior, rough=hessian.is_guess)
            step = self._solve_rows(point, (backend, *setting), rows, self._interior_batch)
        self._last = step
        return step

    def check_room(self, point: Point, hessian: Hessian) -> None:
        """Raise if the rows that a back end would hold dense cannot fit in memory."""
        problem = self._problem
        if not self._sparse(point, hessian):
            rows = min(problem.m, 2 * self._batch) + problem.constraints.size
            require_room(
                (COPIES if problem.n >= MANY_VARIABLES else 2) * rows * problem.n,
                f"Subproblems with {rows} dense rows of {problem.n} variables",
                "Only the default method, with its default `hess` and `qp_solver`, keeps sparse "
                "rows sparse.",
            )

    def _sparse(self, point: Point, hessian: Hessian) -> Backend | None:
        """The back end that takes all the rows at once, if they are sparse and may stay so."""
        return self._sparse_backend if point.is_sparse and not hessian.is_factored else None

    def _allowance(self) -> Allowance:
        problem = self._problem
        rows = min(problem.m, 2 * self._interior_batch) + problem.constraints.size
        return Allowance(problem.n, rows)

    def _solve_rows(
        self, point: Point, setting: Setting, rows: Indices | None, batch: int
    ) -> Step | None:
        """Solve on these rows or on all: as one block, or else in rounds of a ``batch`` each."""
        m, last, jac = self._problem.m, self._last, point.jac
        is_dense = type(jac) is np.ndarray
        if rows is None and is_dense and jac.size <= SMALL:
            warm = last.multipliers.copy() if last and last.rows is None else self._warm_start(None)
            return self._solve_block(point, setting, None, jac, warm)
        if rows is not None or (is_dense and m <= 2 * batch):
            rows = np.arange(m) if rows is None else rows
            return self._solve_block(point, setting, rows, point.rows(rows), self._warm_start(rows))
        return self._in_rounds(point, setting, batch)

    def _solve_block(
        self, point: Point, setting: Setting, rows: Indices | None, jac: Matrix, multipliers: Array
    ) -> Step | None:
        """Solve on these rows, whose gradients are ``jac``, starting from these multipliers."""
        backend, hessian, gamma, lower, upper, radius = setting
        values, absolute, d = point.values, self._problem.absolute, np.empty(radius.size)
        if rows is not None:
            values, absolute = values[rows], absolute[rows]
        x_scale = self._problem.scales.x_scale
        functions, limits = (values, absolute, jac), (point.cons, point.cons_jac, point.x)
        qp = QP(hessian, gamma, point.fun, *functions, *limits, lower, upper, radius, x_scale)
        status, z, curvature = backend(qp, multipliers, d)
        if status in (SOLVED, ROUGH):
            self._is_rough = status == ROUGH
            return Step(d, z, curvature, rows, values, absolute, jac, multipliers)
        if status == NOT_FINITE:
            raise NonFiniteJacobian
        if status == UNFINISHED:
            raise _TooManyPivotsError
        return None

    def _warm_start(self, rows: Indices | None) -> Array:
        """The last multipliers, laid out for these rows."""
        problem, last = self._problem, self._last
        count = problem.m if rows is None else rows.size
        if last is None:
            return np.zeros(count + problem.lower.size)
        weights = last.weights(problem.m)
        others = last.multipliers[last.values.size :]
        return np.concatenate([weights if rows is None else weights[rows], others])

    def _in_rounds(self, point: Point, setting: Setting, batch: int) -> Step | None:
        """Solve on a growing set of candidate rows, until no other row is violated."""
        problem = self._problem
        taken, found = np.zeros(problem.m, bool), np.empty(min(batch, problem.m), np.intp)
        rows, weights, others = found[:0], np.empty(0), np.zeros(problem.lower.size)
        if self._last is not None:
            rows, weights = self._last.working_set()
            others = self._last.multipliers[self._last.values.size :]
        taken[rows] = True
        block, predicted, level, step = point.rows(rows), point.values, -np.inf, None
        while True:
            count = worst_in_blocks(predicted, problem.absolute, level, taken, found)
            if count < 0:
                raise NonFiniteJacobian
            if not count and step is not None:
                return step
            rows = np.concatenate([rows, found[:count]])
            block = np.concatenate([block, point.rows(found[:count])])
            warm = np.concatenate([weights, np.zeros(count), others])
            step = self._solve_block(point, setting, rows, block, warm)
            if step is None:
                return None
            weights, others = step.multipliers[: rows.size], step.multipliers[rows.size :]
            predicted = point.jac @ step.d
            predicted += point.values
            level = largest(predicted[rows], step.absolute)
