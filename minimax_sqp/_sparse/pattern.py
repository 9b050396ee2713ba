"""The places of a sparse matrix's entries, held fixed while its values change.

SciPy drops the zeros of a sum or a product, so a user's pattern can differ from call to call. The
pattern that is analysed is therefore the union of all that have been seen.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from .._types import Array, Indices, Matrix


class Pattern:
    """The stored entries of a matrix, by rows. Those of a dense one are its nonzeros."""

    def __init__(self, matrix: Matrix) -> None:
        matrix = _canonical(matrix)
        self.shape, self.starts, self.columns = matrix.shape, matrix.indptr, matrix.indices
        self.size = self.columns.size

    @cached_property
    def lengths(self) -> Indices:
        """The number of entries in each row."""
        return np.asarray(np.diff(self.starts), np.intp)

    @cached_property
    def rows(self) -> Indices:
        """The row of each entry."""
        return np.repeat(np.arange(self.shape[0]), self.lengths)

    @cached_property
    def _keys(self) -> Indices:
        return np.append(self.rows * self.shape[1] + self.columns, np.iinfo(np.intp).max)

    def matrix(self, entries: Array | None = None) -> Matrix:
        """The CSR array with these entries, which it shares, or else with ones."""
        entries = np.ones(self.size) if entries is None else entries
        return csr_array((entries, self.columns, self.starts), shape=self.shape)

    def places(self, rows: Indices, columns: Indices) -> Indices:
        """Where these entries are stored, if they are."""
        keys: Indices = rows.astype(np.intp) * self.shape[1] + columns
        return np.searchsorted(self._keys, keys)

    def fit(self, matrix: Matrix) -> tuple["Pattern", Array]:
        """This pattern, or a larger one if the matrix needs it; and the matrix's entries in it."""
        if self._is_that_of(matrix) or self._is_that_of(matrix := _canonical(matrix)):
            return self, matrix.data
        other = Pattern(matrix)
        if other.shape != self.shape:
            return other, matrix.data
        places = self.places(other.rows, other.columns)
        if not np.array_equal(self._keys[places], other._keys[:-1]):
            return Pattern(self.matrix() + other.matrix()).fit(matrix)
        entries = np.zeros(self.size, matrix.dtype)
        entries[places] = matrix.data
        return self, entries

    def _is_that_of(self, matrix: Matrix) -> bool:
        return (
            isinstance(matrix, csr_array)
            and matrix.shape == self.shape
            and np.array_equal(matrix.indptr, self.starts)
            and np.array_equal(matrix.indices, self.columns)
        )


class Sum:
    """Adds up n × n matrices whose patterns seldom change. Unlike SciPy, it keeps stored zeros."""

    def __init__(self, n: int) -> None:
        self._whole = Pattern(csr_array((n, n)))
        self._terms: list[Pattern] = []
        self._places: list[Indices] = []

    def of(self, terms: Sequence[Matrix]) -> Matrix:
        """The sum, in a pattern that holds those of all the earlier sums."""
        if len(terms) != len(self._terms):
            self._terms, self._places = [Pattern(term) for term in terms], []
        fitted = [pattern.fit(term) for pattern, term in zip(self._terms, terms, strict=True)]
        if (patterns := [pattern for pattern, _ in fitted]) != self._terms or not self._places:
            whole = Pattern(sum((each.matrix() for each in patterns), self._whole.matrix()))
            self._places = [whole.places(each.rows, each.columns) for each in patterns]
            self._whole, self._terms = whole, patterns
        total = np.zeros(self._whole.size)
        for places, (_, entries) in zip(self._places, fitted, strict=True):
            total[places] += entries
        return self._whole.matrix(total)


def _canonical(matrix: Matrix) -> Matrix:
    """The matrix as a CSR array with sorted rows and no repeated entry. It is not changed."""
    matrix = matrix if isinstance(matrix, csr_array) else csr_array(matrix)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix
