"""Operations on a Jacobian, which is a dense array or a CSR array."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import block_array, csr_array, diags_array, eye_array, vstack

from ._kernels.rows import add_change, add_dense_rows, add_sparse_rows
from ._types import Array, Indices, Matrix

NO_INDICES = np.empty(0, np.intp)
#: A sum of squares between this and its reciprocal has met neither underflow nor overflow.
SAFE = 1e-200
#: A dense Jacobian up to this size is copied, which costs less than working round its owner.
SMALL = 20_000
#: A row of a sparse matrix is dense if it has this many entries, times the root of their most.
DENSE_ROW = 10


def dense(matrix: Matrix) -> NDArray[Any]:
    """The matrix as a C-ordered array, copied only if need be."""
    return np.ascontiguousarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)


@np.errstate(over="ignore", invalid="ignore")
def column_norms(matrix: Matrix) -> Array:
    """The Euclidean norm of each column, in one pass and with no copy of a dense matrix."""
    squares: Array
    if isinstance(matrix, np.ndarray):
        squares = np.einsum("ij,ij->j", matrix, matrix)
    else:
        squares = np.asarray(matrix.power(2).sum(axis=0))
    if (
        not SAFE < squares.max(initial=0.0) < 1 / SAFE
        and matrix.size
        and 0 < (largest := abs(matrix).max()) < np.inf
    ):
        return column_norms(matrix / largest) * float(largest)
    return np.sqrt(squares)


def stack(blocks: Sequence[Matrix]) -> Matrix:
    """The rows of all the blocks, sparse if any block is."""
    if all(isinstance(block, np.ndarray) for block in blocks):
        return np.ascontiguousarray(np.concatenate(blocks))
    return csr_array(vstack([csr_array(block) for block in blocks], format="csr"))


def from_blocks(blocks: Sequence[Sequence[Matrix]]) -> Matrix:
    """The CSR array that has these blocks, where None stands for zeros."""
    return csr_array(block_array(blocks, format="csr"))


def as_floats(matrix: Matrix) -> Matrix:
    """A copy in doubles, of an array or of a sparse matrix in any format."""
    if hasattr(matrix, "tocsr"):
        return csr_array(matrix.astype(float))
    return np.array(matrix, float, ndmin=2, order="C")


def entries(matrix: Matrix) -> Array:
    """The stored entries."""
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.data)


def row_arrays(matrix: Matrix) -> tuple[Array, Indices, Indices]:
    """The entries by rows, their columns and each row's start. A dense matrix needs no indices."""
    if type(matrix) is np.ndarray:
        return matrix.ravel(), NO_INDICES, NO_INDICES
    return (
        np.ascontiguousarray(matrix.data),
        matrix.indices.astype(np.intp),
        matrix.indptr.astype(np.intp),
    )


def scale_rows(factors: NDArray[Any], matrix: Matrix) -> Matrix:
    """The matrix with each row times its factor."""
    if isinstance(matrix, np.ndarray):
        return factors[:, None] * matrix
    return csr_array(diags_array(factors) @ matrix)


def compact(matrix: Matrix) -> Matrix:
    """The matrix in the form that is quicker to work with: dense, unless it is large and sparse."""
    return dense(matrix) if matrix.shape[0] * matrix.shape[1] <= SMALL else matrix


def dense_rows(matrix: Matrix) -> Indices:
    """The rows of a CSR array that are too full for a sparse factorisation."""
    return np.flatnonzero(np.diff(matrix.indptr) > DENSE_ROW * np.sqrt(matrix.shape[1]))


def scale_columns(matrix: Matrix, factors: Array) -> Matrix:
    """The matrix with each column times its factor."""
    if isinstance(matrix, np.ndarray):
        return matrix * factors
    data = matrix.data * factors[matrix.indices]
    return csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def row_maxima(matrix: Matrix) -> Array:
    """The largest magnitude in each row."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(np.abs(matrix).max(axis=1, initial=0.0))
    filled, maxima = np.diff(matrix.indptr) > 0, np.zeros(matrix.shape[0])
    maxima[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][filled])
    return maxima


def limit_gradients(cons_jac: Matrix, index: Indices, sparse: bool = False) -> Matrix:
    """The gradients of some constraints and of some variables, which are numbered after them."""
    count, n = cons_jac.shape
    if sparse:
        return stack([cons_jac, eye_array(n, format="csr")])[index]
    gradients, bounds = np.zeros((index.size, n)), index >= count
    gradients[~bounds] = dense(cons_jac[index[~bounds]])
    gradients[bounds, index[bounds] - count] = 1.0
    return gradients


def row_norms(matrix: Matrix, scale: Array) -> Array:
    """The Euclidean norm of each row, once the columns are multiplied by ``scale``."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(np.hypot.reduce(matrix * scale, axis=1, initial=0.0))
    return column_norms(scale_columns(matrix, scale).T)


def add_rows(weights: Array, matrix: Matrix, sums: Array) -> None:
    """Add the weighted rows to the first row of ``sums``, and their magnitudes to the second."""
    if type(matrix) is np.ndarray:
        add_dense_rows(weights, matrix, sums)
    else:
        add_sparse_rows(weights, *row_arrays(matrix), sums)


def add_row_changes(weights: Array, old: Matrix, new: Matrix, out: Array) -> None:
    """Add the weighted changes in the rows to ``out``."""
    if type(old) is type(new) is np.ndarray:
        add_change(weights, old, new, out)
    else:
        out += (new - old).T @ weights[: old.shape[0]]


def are_finite(a: Matrix, b: Matrix) -> bool:
    """Whether the entries of two matrices have a finite sum."""
    return bool(np.isfinite(entries(a).sum() + entries(b).sum()))


def are_equal(a: Matrix, b: Matrix) -> bool:
    """Whether two matrices store the same entries in the same places."""
    if a is b or type(a) is not type(b):
        return a is b
    if isinstance(a, np.ndarray):
        return np.array_equal(a, b)
    return all(map(np.array_equal, (a.data, a.indices, a.indptr), (b.data, b.indices, b.indptr)))
