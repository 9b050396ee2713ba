"""IPOPT, HiGHS, Clarabel and NLopt's MMA on the epigraph form of a large problem.

They are `peers.Solver`s. ``IPOPT``, ``HIGHS`` and ``CLARABEL`` hold the set-ups of the first three.
"""

import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult, OptimizeWarning

from .peers import Epigraph, epigraph_result, nlopt_epigraph, run_highs, run_ipopt
from .problems.large import Large
from .problems.problem import FEASIBLE, SOLVED_AT_ZERO, SOLVED_RTOL, Array, constraint_values

#: Two orderings of MUMPS: its own choice, and the one for matrices with a few dense rows.
_AUTOMATIC, _QUASI_DENSE = 7, 6


class _Pattern:
    """The entries of a matrix whose structure is fixed, in the order that IPOPT was told."""

    def __init__(self, matrix: Any) -> None:
        self.first = sparse.csr_array(matrix)
        self.rows, self.columns = self.first.tocoo().coords
        places = np.ravel_multi_index((self.rows, self.columns), matrix.shape)
        self.order = np.argsort(places, kind="stable")
        self.places = places[self.order]

    def entries(self, matrix: Any) -> Array:
        if not sparse.issparse(matrix):
            return matrix[self.rows, self.columns]
        matrix = matrix.tocsr()
        if np.array_equal(matrix.indptr, self.first.indptr) and np.array_equal(
            matrix.indices, self.first.indices
        ):
            return matrix.data
        # Sparse sums and products drop the entries that come out as zero.
        places = np.ravel_multi_index(matrix.tocoo().coords, matrix.shape)
        found = np.searchsorted(self.places, places).clip(max=self.places.size - 1)
        if np.any(self.places[found] != places):
            raise ValueError("a derivative has an entry outside its pattern")
        return np.bincount(self.order[found], matrix.data, self.places.size)


class _SparseEpigraph(Epigraph):
    """The epigraph's rows and then the constraints', between ``row_low`` and ``row_high``.

    Patterns are read at a random point near the start. Later calls only copy numbers, so that a
    peer's time holds no assembly of matrices.
    """

    def __init__(self, problem: Large) -> None:
        super().__init__(problem, np.inf)
        self.problem, self.signs = problem, (-1, 1) if problem.absolute else (-1,)
        lows, highs = [np.zeros(self.size)], [np.full(self.size, np.inf)]
        self.nonlinear = slice(0)  # the rows of the one nonlinear constraint
        for c in problem.constraints:
            first, zeros = sum(map(len, lows)), np.zeros(constraint_values(c, problem.x0).size)
            lows.append(zeros + c.lb)
            highs.append(zeros + c.ub)
            if isinstance(c, NonlinearConstraint):
                self.nonlinear = slice(first, first + zeros.size)
        self.row_low, self.row_high = np.concatenate(lows), np.concatenate(highs)
        moves = np.random.default_rng(0).uniform(0, 0.01, self.start.size)
        self.generic = np.clip(self.start + moves, self.low, self.high)
        self.patterns = [_Pattern(block) for block in self._jacobians(self.generic[:-1])]

    def values(self, v: Array, out: Array) -> Array:
        limited = (constraint_values(c, v[:-1]) for c in self.problem.constraints)
        return np.concatenate([self.rows(v), *limited], out=out)

    def jacobian_index(self) -> tuple[Array, Array]:
        """The rows and the columns of the Jacobian's entries. Those in the column of t are last."""
        blocks = [self.patterns[0]] * len(self.signs) + self.patterns[1:]
        tops = np.cumsum([0, *(block.first.shape[0] for block in blocks[:-1])])
        rows = [top + block.rows for top, block in zip(tops, blocks, strict=True)]
        columns = [block.columns for block in blocks]
        last = np.full(self.size, self.start.size - 1)
        return np.concatenate([*rows, np.arange(self.size)]), np.concatenate([*columns, last])

    def jacobian(self, v: Array, out: Array | None = None) -> Array:
        own, *rest = map(_Pattern.entries, self.patterns, self._jacobians(v[:-1]))
        signed = (sign * own for sign in self.signs)
        return np.concatenate([*signed, *rest, np.ones(self.size)], out=out)

    def hessian(self) -> tuple[Any, Any]:
        """The places of the Lagrangian's lower triangle, and a function that writes them.

        Two Hessians can share a place, and IPOPT then adds their entries.
        """
        multipliers = np.random.default_rng(1).random(self.row_low.size)
        patterns = [_Pattern(H) for H in self._hessians(self.generic[:-1], multipliers)]
        rows, columns = np.hstack([(p.rows, p.columns) for p in patterns])
        lower = np.flatnonzero(rows >= columns)

        def write(v: Array, multipliers: Array, objective_weight: float, out: Array) -> Array:
            entries = map(_Pattern.entries, patterns, self._hessians(v[:-1], multipliers))
            out[:] = np.concatenate(list(entries))[lower]
            return out

        return (rows[lower], columns[lower]), write

    def linear_program(self) -> tuple[Any, Array, Any, Array]:
        """The rows of a linear problem as A v ≤ a and E v = e."""
        if not self.problem.linear:
            raise NotImplementedError("takes linear problems only")
        origin, size = np.zeros(self.start.size), self.row_low.size
        M = sparse.csr_array((self.jacobian(origin), self.jacobian_index()), (size, origin.size))
        offset = self.values(origin, np.empty(size))
        low, high = self.row_low - offset, self.row_high - offset
        equal = low == high
        below, above = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
        A = sparse.vstack([-M[below], M[above]], format="csr")
        return A, np.r_[-low[below], high[above]], M[equal], low[equal]

    def _jacobians(self, x: Array) -> list[Any]:
        assert self.jac is not None
        limits = self.problem.constraints
        return [
            self.jac(x),
            *(c.A if isinstance(c, LinearConstraint) else c.jac(x) for c in limits),
        ]

    def _hessians(self, x: Array, multipliers: Array) -> list[Any]:
        hess, cons_hess = self.problem.hess, self.problem.cons_hess
        if self.problem.linear:
            return [sparse.csr_array((x.size, x.size))]
        assert hess is not None
        weights = self.signs @ multipliers[: self.size].reshape(len(self.signs), -1)
        limits = [] if cons_hess is None else [cons_hess(x, multipliers[self.nonlinear])]
        return [hess(x, weights), *limits]


def ipopt(problem: Large, limit: float, **set_up: Any) -> OptimizeResult:
    """IPOPT on sparse Jacobians, with the exact Hessian if the problem asks for it or is linear."""
    form = _SparseEpigraph(problem)
    # The error in t is the sum of the complementarities. At IPOPT's defaults, that of 100,000 rows
    # exceeds what counts as solved, so each gets its share of half of that.
    allowed = np.fmax(SOLVED_RTOL * abs(problem.f_best), SOLVED_AT_ZERO) + problem.f_atol
    share = float(allowed) / 2 / (form.row_low.size + form.start.size)
    options: dict[str, Any] = {
        "tol": problem.tol or 1e-9,
        "constr_viol_tol": FEASIBLE,
        "compl_inf_tol": share,
        "mu_min": min(1e-11, share / 2),
    }
    if problem.linear:
        options |= dict.fromkeys(["jac_c_constant", "jac_d_constant", "hessian_constant"], "yes")
    rows, first = (form.values, form.row_low, form.row_high), (form.jacobian_index(), form.jacobian)
    second = form.hessian() if problem.exact or problem.linear else None
    return run_ipopt(form, rows, first, second, limit, options | set_up)


def highs(problem: Large, limit: float, method: str, **set_up: Any) -> OptimizeResult:
    """HiGHS through ``linprog``, on a linear problem."""
    form = _SparseEpigraph(problem)
    rows = dict(zip(["A_ub", "b_ub", "A_eq", "b_eq"], form.linear_program(), strict=True))
    # SciPy warns of the options that it hands to HiGHS unread.
    with warnings.catch_warnings(action="ignore", category=OptimizeWarning):
        return run_highs(form, rows, limit, method, **set_up)


def clarabel(problem: Large, limit: float, tol: float) -> OptimizeResult:
    """Clarabel on one thread, on a linear problem. It takes the bounds as rows."""
    from clarabel import DefaultSettings, DefaultSolver, NonnegativeConeT, SolverStatus, ZeroConeT

    form = _SparseEpigraph(problem)
    (A, a, E, e), n = form.linear_program(), form.start.size
    identity = sparse.eye_array(n, format="csr")
    below, above = np.isfinite(form.low), np.isfinite(form.high)
    matrix = sparse.vstack([E, A, -identity[below], identity[above]], format="csc")
    sides = np.r_[e, a, -form.low[below], form.high[above]]
    cones = [ZeroConeT(e.size), NonnegativeConeT(sides.size - e.size)]
    settings = DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, limit, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    found = DefaultSolver(
        sparse.csc_array((n, n)), form.cost, matrix, sides, cones, settings
    ).solve()
    if found.status == SolverStatus.MaxTime:
        raise TimeoutError
    status = 0 if found.status == SolverStatus.Solved else 3
    return epigraph_result(np.array(found.x), status, str(found.status), nit=found.iterations)


def mma(problem: Large, limit: float) -> OptimizeResult:
    """NLopt's method of moving asymptotes, which takes dense inequalities alone."""
    return nlopt_epigraph("LD_MMA", problem, limit, 1e-3 * (problem.tol or 1e-7))


IPOPT = (
    partial(ipopt, mumps_pivot_order=_QUASI_DENSE),
    partial(ipopt, mumps_pivot_order=_AUTOMATIC),
    partial(ipopt, mumps_pivot_order=_QUASI_DENSE, mu_strategy="monotone"),
)
HIGHS = (
    partial(highs, method="highs-ipm", run_crossover="off"),
    partial(highs, method="highs-ipm"),
    partial(highs, method="highs-ds"),
)
#: Its default tolerance, and tighter ones for where that falls short of the answer.
CLARABEL = tuple(partial(clarabel, tol=tol) for tol in (1e-8, 1e-10, 1e-12))
