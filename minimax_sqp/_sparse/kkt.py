"""The sparse KKT system: for rows G with weights w, and a symmetric H, solve

    (H + diag(h)) v + Gᵀu = b,        G v − u / w = c.

A row with w = ∞ is an equality. Every short row with a finite weight is *condensed*: its
uᵢ = wᵢ (Gᵢv − cᵢ) is eliminated. The other rows, E, stay, since a long row would fill GᵀWG. So the
matrix that is factorised is::

    [ H + diag(h) + GᵀWG + δₚI       Eᵀ         ]
    [          E                 −1/w − δ_d I   ]

Dense rows and columns are eliminated last, which is the same as taking their Schur complement. The
regularisations δₚ and δ_d keep the pivots away from zero, and iterative refinement takes them out
of the solution again.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from .._kernels.ldl import add_gram
from .._matrices import DENSE_ROW, from_blocks
from .._memory import require_room
from .._tolerances import ROUNDING
from .._types import EPS, TINY, Array, Indices, Mask, Matrix
from .ldl import LDL, stages, unsigned
from .pattern import Pattern

#: Rows with up to this many entries are condensed; or up to the second, if the others are many.
SHORTEST_ROW, SHORT_ROW = 8, 32
#: δₚ and the first δ_d, for a system whose rows and variables are of order 1.
PRIMAL_REGULARISATION, DUAL_REGULARISATION = 1e-10, 1e-12
#: δₚ also holds this part of each diagonal entry, which is about the rounding of GᵀWG.
RELATIVE_REGULARISATION = EPS / 2
#: Where rounding has spoilt the factors, all three grow by this factor, at most this often.
REGULARISATION_GROWTH, MOST_REGULARISATIONS = 100.0, 4
#: The most steps of iterative refinement.
MOST_REFINEMENTS = 6


class Solution(NamedTuple):
    """v, u and G v."""

    v: Array
    u: Array
    change: Array


class KKTSystem:
    """The systems of two CSR arrays G and H, whose entries their owner changes in place.

    H is symmetric, and may lack last rows and columns. Those variables may have no pivot of their
    own, so they are eliminated last. The ``equal`` rows of G are equalities.
    """

    def __init__(self, G: Matrix, H: Matrix, equal: Mask) -> None:
        self._G, self._GT, self._H, rows, hessian = G, G.T, H, Pattern(G), Pattern(H)
        self._n = n = rows.shape[1]
        self._is_kept = equal | (rows.lengths > _longest_condensed(rows.lengths, n))
        self._kept, condensed = np.flatnonzero(self._is_kept), ~self._is_kept[rows.rows]
        self._growths = 0

        # The entries of the condensed rows, column by column.
        by_column = rows.matrix(np.arange(1.0, rows.size + 1) * condensed).tocsc()
        by_column.eliminate_zeros()
        entries = by_column.data.astype(np.intp) - 1
        self._rows = unsigned(rows.columns), unsigned(rows.starts)
        self._columns = unsigned(by_column.indptr), unsigned(entries), unsigned(by_column.indices)
        self._costs = 2 * (rows.lengths @ (ones := by_column.astype(bool))).astype(float)
        require_room(
            2 * min(self._costs.sum(), float(n) ** 2) * (self._costs.max() > n),
            "The products of the Jacobians' rows",
            "Rows that each tie a few neighbouring variables keep them sparse.",
        )

        H, E = hessian.matrix().astype(bool), rows.matrix().astype(bool)[self._kept]
        H.resize((n, n))
        core = csr_array(ones.T @ ones) + H + H.T + eye_array(n, dtype=bool)
        whole = Pattern(
            from_blocks([[core, E.T], [E, eye_array(E.shape[0], dtype=bool)]])
            if E.shape[0]
            else core
        )
        is_lower = whole.rows >= whole.columns
        lower = whole.rows[is_lower], whole.columns[is_lower]
        self._factors = LDL(whole.matrix(), lower, np.arange(hessian.shape[0], n))
        starts = np.r_[0, np.cumsum(np.bincount(lower[0]))]
        matrix = Pattern(csr_array((np.ones(starts[-1]), lower[1], starts), shape=whole.shape))
        self._layout, self._diagonal = (unsigned(lower[1]), unsigned(starts)), starts[1:] - 1
        self._entries = np.empty(matrix.size)

        self._of_hessian = np.flatnonzero(hessian.rows >= hessian.columns)
        self._hessian_places = matrix.places(
            hessian.rows[self._of_hessian], hessian.columns[self._of_hessian]
        )
        self._of_kept = np.flatnonzero(~condensed)
        nodes = n - 1 + np.cumsum(self._is_kept)[rows.rows[self._of_kept]]
        self._kept_places = matrix.places(nodes, rows.columns[self._of_kept])

    def assemble(self, weights: Array, curved: bool = True) -> None:
        """Take in the weights, and the present entries of G and, if ``curved``, of H."""
        G, self._is_curved = self._G, curved and self._H.nnz > 0
        self._weights = np.where(self._is_kept, 0.0, weights)
        self._inverse_weights = 1 / weights[self._kept]
        self._entries.fill(0.0)
        if self._is_curved:
            self._entries[self._hessian_places] = self._H.data[self._of_hessian]
        self._entries[self._kept_places] = G.data[self._of_kept]
        rows = G.data, *self._rows, self._weights, *self._columns
        for first, stop in stages(self._costs):
            add_gram(*rows, self._entries, *self._layout, first, stop)
        self._core_diagonal = self._entries[self._diagonal[: self._n]]

    def factorise(self, h: Array, curvatures: Array | float = 1.0) -> bool:
        """Return whether H + diag(h) + GᵀWG is positive definite along the equalities.

        δₚ is a small part of the typical ``curvatures``.
        """
        self._h, diagonal = h, self._core_diagonal + h
        factor = REGULARISATION_GROWTH**self._growths
        diagonal += factor * (
            RELATIVE_REGULARISATION * abs(diagonal) + PRIMAL_REGULARISATION * curvatures
        )
        corner = np.where(
            self._inverse_weights, self._inverse_weights, factor * DUAL_REGULARISATION
        )
        self._entries[self._diagonal] = np.concatenate([diagonal, -corner])
        return self._factors.factorise(self._entries) == np.count_nonzero(corner > 0)

    def regularise(self) -> bool:
        """Raise the regularisation, since rounding has spoilt the factors; say if that may help."""
        self._growths += 1
        return self._growths <= MOST_REGULARISATIONS

    def solve(self, b: Array, c: Array, tolerances: tuple[float, float] | None = None) -> Solution:
        """Refine until both residuals are within their ``tolerances``, or cease to halve."""
        force = self._weights * c
        v, u, change = self._solve_condensed(b + self._GT @ force, c[self._kept])
        u -= force
        best, least = Solution(v, u, change), np.inf
        if tolerances is None:
            return best
        for count in range(MOST_REFINEMENTS + 1):
            dual = b - self._GT @ u - self._h * v
            if self._is_curved:
                dual[: self._H.shape[0]] -= self._H @ v[: self._H.shape[0]]
            primal = (c - change)[self._kept] + self._inverse_weights * u[self._kept]
            error = max(abs(dual).max() / tolerances[0], abs(primal).max(initial=0) / tolerances[1])
            is_slow = not error < least / 2
            if error < least:
                best, least = Solution(v, u, change), error
            if is_slow or error <= 1 or count == MOST_REFINEMENTS:
                break
            more = self._solve_condensed(dual, primal)
            v, u, change = v + more[0], u + more[1], change + more[2]
        return best

    def _solve_condensed(self, b: Array, c: Array) -> tuple[Array, Array, Array]:
        both = self._factors.solve(np.concatenate([b, c]))
        change = self._G @ both[: self._n]
        u = self._weights * change
        u[self._kept] = both[self._n :]
        return both[: self._n], u, change


class ShortestSolution:
    """Projects on the solutions of A v = c. The rows of A are of order 1, and may be dependent."""

    def __init__(self, A: Matrix) -> None:
        (count, n), (rows, entries) = A.shape, Pattern(A).fit(A)
        self._system = KKTSystem(rows.matrix(entries), csr_array((n, n)), np.ones(count, bool))
        self._system.assemble(np.full(count, np.inf))
        while not self._system.factorise(np.ones(n)) and self._system.regularise():
            pass

    def nearest(self, v: Array, c: Array, error: float = ROUNDING) -> Array:
        """The solution that is nearest to v, with residuals of this relative size."""
        tolerance = error * max(abs(v).max(), abs(c).max(initial=0.0), TINY)
        return self._system.solve(v, c, (tolerance, tolerance)).v


def _longest_condensed(lengths: Indices, n: int) -> float:
    """Long rows stay in the matrix, unless they are so many that they would outweigh GᵀWG."""
    for longest in SHORTEST_ROW, SHORT_ROW, DENSE_ROW * n**0.5:
        if 2 * np.count_nonzero(lengths > longest) <= n:
            return longest
    return n
