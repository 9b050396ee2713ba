"""The sparse factorisation P A Pᵀ = L D Lᵀ, with P chosen for sparsity alone.

It exists for every P if A is quasi-definite (Vanderbei, 1995). So the order of elimination and the
structure of L are found once for a pattern, and each factorisation is arithmetic alone. The signs
of D give the inertia of A.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._clock import check_time
from .._kernels import ldl, symbolic
from .._kernels import minimum_degree as amd
from .._matrices import NO_INDICES, dense_rows
from .._memory import TooLargeError, require_room
from .._types import Array, Indices, Matrix, Unsigned

#: A banded order will do if its columns have this many entries on average.
NARROW_BAND = 16
#: Panels pay if an entry of L takes part in this many operations on average.
HEAVY_FILL = 40
#: A panel has at most this many columns, and this part of it may be zeros.
WIDEST_PANEL, PADDING = 64, 0.2
#: The kernels return to Python after about this many operations, or reads at scattered places, so
#: that Ctrl-C and `maxtime` act.
OPERATIONS_A_STAGE, READS_A_STAGE = 5e8, 5_000_000


class Elimination(NamedTuple):
    """An order of elimination, its inverse, its tree, and the entries in each column of L."""

    order: Indices
    step: Indices
    parent: Indices
    counts: Indices

    @property
    def operations(self) -> float:
        """The additions and multiplications in a factorisation."""
        return float(np.square(self.counts, dtype=float).sum())


def analyse(pattern: Matrix, final: Indices = NO_INDICES) -> Elimination:
    """A sparse elimination of a symmetric CSR pattern that has its whole diagonal.

    Dense rows come last, followed by the ``final`` ones. The others are put in a band if that is
    narrow, as it is for a trajectory, and otherwise in the order of minimum degree.
    """
    n, last = pattern.shape[0], np.r_[np.setdiff1d(dense_rows(pattern), final), final]
    if 2 * last.size > n:
        lengths = np.diff(pattern.indptr) + n * np.isin(np.arange(n), final)
        return _eliminate(pattern, np.argsort(lengths, kind="stable"))
    first = np.delete(np.arange(n), last)
    core = pattern[first][:, first] if last.size else pattern
    banded = _eliminate(pattern, np.r_[first[reverse_cuthill_mckee(core, True)], last])
    if banded.counts.mean() <= NARROW_BAND + last.size:
        return banded
    check_time()
    other = _eliminate(pattern, np.r_[first[_minimum_degree(core)], last])
    return min(banded, other, key=lambda each: each.operations)


def _minimum_degree(pattern: Matrix) -> Indices:
    n, degrees = pattern.shape[0], np.diff(pattern.indptr) - 1
    neighbours = pattern.indices[pattern.indices != np.repeat(np.arange(n), degrees + 1)]
    lists = np.empty(3 * neighbours.size + 2 * n, np.intp)
    lists[: neighbours.size] = neighbours
    nodes, state = np.full((amd.NODE_ROWS, n), amd.NO_NODE), np.zeros(amd.STATE_SIZE, np.intp)
    nodes[amd.START], nodes[amd.OWNER] = np.cumsum(degrees) - degrees, np.arange(n)
    nodes[amd.ELEMENTS], nodes[amd.MEMBERS], nodes[[amd.LENGTH, amd.NODE_SIZE]] = 0, 1, degrees
    state[amd.LEFT], state[[amd.POOL, amd.END]] = n, neighbours.size
    while state[amd.LEFT]:
        check_time()
        amd.eliminate_by_degree(nodes, lists, state, READS_A_STAGE)
    # A merged variable is eliminated with the pivot to which its owners lead.
    owner, turn = nodes[amd.OWNER], np.empty(n, np.intp)
    while not np.array_equal(owner, further := owner[owner]):
        owner = further
    turn[nodes[amd.ORDER, : state[amd.COUNT]]] = np.arange(state[amd.COUNT])
    return np.argsort(turn[owner], kind="stable")


def _eliminate(pattern: Matrix, order: Indices) -> Elimination:
    """The elimination in this order, rearranged so that each subtree is a run of columns."""
    n, structure = order.size, _structure(pattern)
    parent, sizes, place = np.empty(n, np.intp), np.ones(n + 1, np.intp), np.empty(n + 1, np.intp)
    symbolic.elimination_tree(*structure, order, _inverse(order), parent)
    symbolic.postorder(parent, sizes, place)
    old = _inverse(place[:n])
    order, parent, counts = order[old], place[parent[old]], np.zeros(n + 1, np.intp)
    step = _inverse(order)
    symbolic.column_counts(*structure, order, step, parent, sizes[old], counts)
    return Elimination(order, step, parent, counts[:n])


class LDL:
    """The factors of the symmetric matrices that have one pattern, as `analyse` takes it.

    `factorise` is given the entries at the places ``lower``, which are rows and columns.
    """

    def __init__(
        self, pattern: Matrix, lower: tuple[Indices, Indices], final: Indices = NO_INDICES
    ) -> None:
        elimination = order, step, parent, counts = analyse(pattern, final)
        n, self._order, self._step = order.size, order, step
        self._has_panels = elimination.operations > HEAVY_FILL * counts.sum()
        self._owner = owner = np.arange(n)
        if self._has_panels:
            symbolic.find_supernodes(parent, counts, WIDEST_PANEL, PADDING, owner)
        self._leaders = leaders = np.r_[0, np.flatnonzero(np.diff(owner)) + 1, n]
        widths, ends = np.diff(leaders), leaders[1:] - 1
        heights = widths - 1 + counts[ends]
        _check_room(n, int(widths @ heights), int(heights.sum()))

        first_rows, self._rows = np.cumsum(heights) - heights, np.empty(heights.sum(), np.uint32)
        above = np.append(owner, widths.size)[parent[ends]]
        structure = *_structure(pattern), order, step
        symbolic.panel_rows(*structure, owner, above, first_rows.copy(), self._rows)
        stops, offsets = np.cumsum(heights[owner]), np.arange(n) - leaders[owner]
        tops = stops - heights[owner]
        labels = first_rows[owner] + offsets
        self._layout = unsigned(tops + offsets), unsigned(stops), unsigned(labels)

        # An entry lies in the column of the earlier of its two steps, and the row of the later.
        i, j = np.maximum(*step[list(lower)]), np.minimum(*step[list(lower)])
        keys = np.repeat(np.arange(widths.size) * n, heights) + self._rows
        self._places = tops[j] + np.searchsorted(keys, owner[j] * n + i) - first_rows[owner[j]]
        self._L, self._costs = np.empty(stops[-1]), widths * np.square(heights, dtype=float)
        self._panel_size = int(heights.max()) * WIDEST_PANEL

    def factorise(self, entries: Array) -> int | None:
        """Return the number of negative eigenvalues, or None if a pivot is zero or not finite."""
        L, n, (starts, stops, _) = self._L, self._order.size, self._layout
        L.fill(0.0)
        L[self._places] = entries
        if self._has_panels:
            panels = self._rows, self._leaders, self._owner
            work = np.empty(n, np.uint32), np.empty((3, self._panel_size))
            for first, stop in stages(self._costs):
                ldl.factorise_panels(L, *self._layout, *panels, *work, first, stop)
        else:
            starts = np.append(starts, stops[-1])
            waiting, link, reached = np.full((3, n), n, np.uint32)
            state = waiting, link, reached, np.empty(n)
            for first, stop in stages(self._costs):
                ldl.factorise_columns(L, starts, self._rows, *state, first, stop)
        D = L[starts[:n]]
        return int(np.count_nonzero(D < 0)) if np.isfinite(D).all() and D.all() else None

    def solve(self, b: Array) -> Array:
        """A⁻¹ b."""
        x = b[self._order]
        ldl.solve_factorised(self._L, *self._layout, self._rows, x)
        return x[self._step]


def stages(costs: Array) -> Iterator[tuple[int, int]]:
    """Ranges of tasks that have these costs, with a look at the clock before each."""
    ends = [0, costs.size]
    if costs.sum() > OPERATIONS_A_STAGE:
        ends[1:1] = (np.flatnonzero(np.diff(np.cumsum(costs) // OPERATIONS_A_STAGE)) + 1).tolist()
    for first, stop in pairwise(ends):
        check_time()
        yield first, stop


def unsigned(indices: Indices) -> Unsigned:
    """Indices as the sparse kernels take them."""
    return indices.astype(np.uint32)


def _structure(pattern: Matrix) -> tuple[Unsigned, Unsigned]:
    return unsigned(pattern.indptr), unsigned(pattern.indices)


def _inverse(permutation: Indices) -> Indices:
    inverse = np.empty(permutation.size, np.intp)
    inverse[permutation] = np.arange(permutation.size)
    return inverse


def _check_room(n: int, entries: int, labels: int) -> None:
    cause = f"The factors of a sparse matrix of order {n} fill in to {entries:,} entries"
    advice = "Rows that each tie neighbouring variables keep the factors sparse."
    require_room(entries + 2 * labels, f"{cause}, and", advice)
    if entries > np.iinfo(np.uint32).max:
        raise TooLargeError(f"{cause}, more than can be indexed. {advice}")
