"""The Newton equations J d = −f of a sparse system, which may have many solutions.

LDLᵀ gives the shortest solution, but in effect through J Jᵀ. That squares a condition which is
already 1e10 for a beam or a fine grid on a line. So a square J goes to SuperLU's pivoted LU, if
that is quick: SuperLU cannot pause.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.sparse.linalg import splu

from .._matrices import dense_rows, row_maxima, scale_rows
from .._types import EPS, TINY, Array, Indices, Matrix
from .kkt import ShortestSolution
from .ldl import OPERATIONS_A_STAGE, analyse
from .pattern import Pattern

#: SuperLU leaves the diagonal if that is below this part of the largest entry in its column.
PIVOT_THRESHOLD = 1e-3


def has_full_structural_rank(J: Matrix) -> bool:
    """Whether each row has an entry in a column of its own."""
    return bool(np.sum(_matched_rows(J) >= 0) == J.shape[0])


def _matched_rows(J: Matrix) -> Indices:
    """The row of each column in a maximum matching, or −1."""
    J = csr_array(J)
    pattern = J.indices.astype(np.int32), J.indptr.astype(np.int32)  # SciPy 1.13 takes no others.
    return np.asarray(maximum_bipartite_matching(csr_array((J.data, *pattern), J.shape)))


class System:
    """Factorises the Jacobians of one system, whose pattern is about that of J."""

    def __init__(self, J: Matrix) -> None:
        self._orders: tuple[Indices, Indices] | None = None
        if J.shape[0] == J.shape[1] and (rows := _matched_rows(J)).min() >= 0:
            ones = Pattern(J[rows]).matrix()  # These rows put an entry all along the diagonal.
            elimination = analyse(csr_array(ones + ones.T))
            if elimination.operations <= OPERATIONS_A_STAGE:
                self._orders = rows[elimination.order].astype(np.intp), elimination.order

    def factorise(self, J: Matrix) -> Callable[[Array], Array]:
        """A function from c to the shortest d with J d = c, if there is one."""
        scales = 1 / (row_maxima(J) + TINY)
        # SuperLU can crash on a matrix whose pattern alone makes it singular.
        if self._orders is not None and has_full_structural_rank(J):
            (rows, columns), faint = self._orders, scales.copy()
            faint[dense_rows(J)] *= EPS**0.5  # As a pivot, a dense row would fill all that follow.
            ordered = csc_array(scale_rows(faint, J)[rows][:, columns])
            with suppress(RuntimeError):  # J is singular.
                factors = splu(ordered, permc_spec="NATURAL", diag_pivot_thresh=PIVOT_THRESHOLD)
                step = np.argsort(columns)
                return lambda c: factors.solve((faint * c)[rows])[step]
        shortest = ShortestSolution(scale_rows(scales, J))
        return lambda c: shortest.nearest(np.zeros(J.shape[1]), scales * c)
