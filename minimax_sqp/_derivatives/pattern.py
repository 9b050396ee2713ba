"""Which entries of a Jacobian are differenced, and which variables can move together for that.

Variables that share no value form a group, after Curtis, Powell and Reid (1974), and one
evaluation gives all their columns.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.sparse import csc_array, csr_array

from .._kernels.groups import group_columns
from .._matrices import compact
from .._memory import affordable_vectors
from .._types import Array, Indices, Matrix
from .interface import Batch


class Pattern:
    """Every entry. An array of *entries* has a row for each variable, and a column for each value.

    Attributes
    ----------
    groups : int
        The evaluations in one forward difference of all the variables.
    used : ndarray of bool
        The variables that have any entry.
    """

    def __init__(self, n: int) -> None:
        self.groups, self.used = n, np.ones(n, bool)

    def zeros(self, m: int, dtype: DTypeLike = float) -> NDArray[Any]:
        """New entries, for m values."""
        return np.zeros((self.used.size, m), dtype)

    def part(self, variables: Indices) -> tuple["Pattern", Indices]:
        """The pattern of some variables, and the index of their entries."""
        return self, variables

    def spread(self, of_variables: NDArray[Any]) -> NDArray[Any]:
        """Each variable's number, for each of its entries."""
        return of_variables[:, None]

    def gather(self, of_values: NDArray[Any]) -> NDArray[Any]:
        """Each value's number, for each of its entries."""
        return of_values

    def largest(self, entries: NDArray[Any]) -> NDArray[Any]:
        """The largest of each variable's entries, which are magnitudes or flags."""
        return np.asarray(entries.max(axis=1, initial=0))

    def times(self, x: Array, entries: NDArray[Any]) -> NDArray[Any]:
        """The product of the Jacobian with x."""
        return np.asarray(x @ entries)

    def sum_by_value(self, of_variables: Array) -> Array | float:
        """For each value, the sum over the variables on which it depends."""
        return float(np.sum(of_variables))

    def sum_by_variable(self, rows: Indices | slice, of_rows: Array) -> Array | float:
        """For each variable, the sum over those of these rows that depend on it."""
        return float(np.sum(of_rows))

    def matrix(self, entries: NDArray[Any]) -> Matrix:
        """The Jacobian."""
        return np.ascontiguousarray(entries.T)

    def values(
        self, evaluate: Batch, x: NDArray[Any], m: int, variables: Indices, moved: NDArray[Any]
    ) -> NDArray[Any]:
        """For each row of ``moved``, the entries when each of these variables alone goes there."""
        places = np.tile(variables, len(moved))
        tables = list(_in_batches(evaluate, x, m, [*places], [*moved.ravel()]))
        table = tables[0] if len(tables) == 1 else np.concatenate(tables)
        return table.reshape(*moved.shape, -1)


class SparsePattern(Pattern):
    """The stored entries of a CSC array. An array of entries is flat, and in its order."""

    def __init__(self, stored: Matrix, colours: Indices | None = None) -> None:
        self._stored, self.shape = stored, stored.shape
        self._rows, self._starts = stored.indices.astype(np.intp), stored.indptr.astype(np.intp)
        self._counts = np.diff(self._starts)
        if colours is None:
            by_rows, colours = csr_array(stored), np.empty(self.shape[1], np.intp)
            across = by_rows.indices.astype(np.intp), by_rows.indptr.astype(np.intp)
            group_columns(self._rows, self._starts, *across, colours)
        self._colours, self.groups = colours, int(colours.max(initial=0)) + 1
        self.used = self._counts > 0

    def members(self) -> list[Indices]:
        """The variables of each group."""
        order = np.argsort(self._colours, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self._colours[order])) + 1)

    def zeros(self, m: int, dtype: DTypeLike = float) -> NDArray[Any]:
        return np.zeros(self._rows.size, dtype)

    def part(self, variables: Indices) -> tuple[Pattern, Indices]:
        part = SparsePattern(self._stored[:, variables], self._colours[variables])
        shifts = part.spread(self._starts[variables] - part._starts[:-1])
        return part, np.arange(shifts.size) + shifts

    def spread(self, of_variables: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(of_variables, self._counts)

    def gather(self, of_values: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(of_values[self._rows])

    def largest(self, entries: NDArray[Any]) -> NDArray[Any]:
        largest = np.zeros(self.used.size, entries.dtype)
        with np.errstate(invalid="ignore"):
            largest[self.used] = np.maximum.reduceat(entries, self._starts[:-1][self.used])
        return largest

    def times(self, x: Array, entries: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(self._filled(entries) @ x)

    def sum_by_value(self, of_variables: Array) -> Array:
        return np.asarray(self._stored @ of_variables)

    def sum_by_variable(self, rows: Indices | slice, of_rows: Array) -> Array:
        of_values = np.bincount(np.arange(self.shape[0])[rows], of_rows, self.shape[0])
        return np.asarray(of_values @ self._stored)

    def matrix(self, entries: NDArray[Any]) -> Matrix:
        return compact(csr_array(self._filled(entries)))

    def values(
        self, evaluate: Batch, x: Array, m: int, variables: Indices, moved: NDArray[Any]
    ) -> NDArray[Any]:
        # This is the pattern of these variables alone.
        jobs = list(product(range(len(moved)), self.members()))
        places, ends = [variables[group] for _, group in jobs], [moved[job] for job in jobs]
        rows = (row for table in _in_batches(evaluate, x, m, places, ends) for row in table)
        found = np.zeros((len(moved), self._rows.size))
        for (i, group), row in zip(jobs, rows, strict=True):
            found, at = found.astype(np.result_type(found, row), copy=False), self.part(group)[1]
            found[i, at] = row[self._rows[at]]
        return found

    def _filled(self, entries: NDArray[Any]) -> Matrix:
        return csc_array((entries, self._rows, self._starts), shape=self.shape)


def _in_batches(
    evaluate: Batch, x: Array, m: int, places: list[Any], ends: list[Any]
) -> Iterator[NDArray[Any]]:
    """The values at x with each of the ``places`` moved to its end, in tables of a bounded size."""
    size = 2 * affordable_vectors(x.size + m)
    for start in range(0, len(places), size):
        points = list(np.tile(x, (min(size, len(places) - start), 1)))
        for i, point in enumerate(points, start):
            point[places[i]] = ends[i]
        yield evaluate(points)
