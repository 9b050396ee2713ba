"""The factorisation A = L D Lᵀ without pivoting, in place, and solves with it.

Column j lies in ``L[starts[j]:stops[j]]`` and begins with Dⱼⱼ, in place of the 1 on L's diagonal.
Its row numbers begin at ``rows[labels[j]]``. The columns of a *panel* (a supernode) share one list
of rows, and lie one after the other as a dense array.

Each factorisation works on a range of columns or panels, so the caller can pause between ranges.
Indices are unsigned, which spares numba its test for negative ones.
"""

import numpy as np

from .._types import Array, Indices, Unsigned
from .jit import helper, kernel
from .linalg import add


@kernel
def factorise_columns(
    L: Array,
    starts: Unsigned,
    rows: Unsigned,
    waiting: Unsigned,
    link: Unsigned,
    reached: Unsigned,
    work: Array,
    first: int,
    stop: int,
) -> None:
    """The left-looking method, for panels of one column: Lⱼ Dⱼⱼ = Aⱼ − Σₖ Lₖ Dₖₖ Lⱼₖ.

    ``waiting[j]`` heads the list of the columns k with Lⱼₖ ≠ 0, which ``link`` continues and n
    ends. ``reached[k]`` is the place of that entry.
    """
    n = work.size
    for j in range(first, stop):
        for p in range(starts[j], starts[j + 1]):
            work[rows[p]] = L[p]
        k = waiting[j]
        while k < n:
            following, at, end = link[k], reached[k], starts[k + 1]
            factor = L[at] * L[starts[k]]
            for p in range(at, end):
                work[rows[p]] -= factor * L[p]
            if at + 1 < end:
                reached[k], link[k], waiting[rows[at + 1]] = at + 1, waiting[rows[at + 1]], k
            k = following
        at, end = starts[j], starts[j + 1]
        L[at], inverse = work[j], 1.0 / work[j]
        for p in range(at + 1, end):
            L[p] = work[rows[p]] * inverse
        if at + 1 < end:
            reached[j], link[j], waiting[rows[at + 1]] = at + 1, waiting[rows[at + 1]], j


@helper
def _factorise_panel(panel: Array, plain: Array, scaled: Array) -> None:
    """Factorise a panel, whose rows are columns of L. Write L and L D into the other two."""
    width, height = panel.shape
    for j in range(width):
        column = panel[j, j:]
        for k in range(j):
            add(-panel[k, j] * panel[k, k], panel[k, j:], column, height - j)
        inverse = 1.0 / column[0]
        for i in range(j + 1, height):
            scaled[i, j] = panel[j, i]
            plain[i, j] = panel[j, i] = panel[j, i] * inverse


@helper
def _subtract(update: Array, places: Unsigned, column: Array) -> None:
    if places[-1] - places[0] == places.size - 1:
        add(-1.0, update, column[places[0] :], update.size)
    else:
        for i in range(update.size):
            column[places[i]] -= update[i]


@kernel
def factorise_panels(
    L: Array,
    starts: Unsigned,
    stops: Unsigned,
    labels: Unsigned,
    rows: Unsigned,
    leaders: Indices,
    owner: Indices,
    places: Unsigned,
    work: Array,
    first: int,
    stop: int,
) -> None:
    """The right-looking method: factorise a panel P, and subtract P D Pᵀ from the later ones.

    ``leaders`` holds the first column of each panel, and ``owner`` the panel of each column.
    """
    for number in range(first, stop):
        j, width = leaders[number], leaders[number + 1] - leaders[number]
        height = int(stops[j]) - int(starts[j])
        size, own = width * height, rows[labels[j] :]
        plain, scaled = work[0, :size].reshape(height, width), work[1, :size].reshape(height, width)
        _factorise_panel(L[starts[j] : starts[j] + size].reshape(width, height), plain, scaled)
        begin = end = width
        while begin < height:
            # The rows from `begin` to `end` are columns of one later panel.
            target = owner[own[begin]]
            while end < height and owner[own[end]] == target:
                end += 1
            theirs, place = rows[labels[leaders[target]] :], 0
            for i in range(begin, height):
                while theirs[place] != own[i]:
                    place += 1
                places[i] = place
            update = work[2, : (end - begin) * (height - begin)].reshape(end - begin, -1)
            np.dot(scaled[begin:end], plain[begin:].T, update)
            for i in range(begin, end):
                column = L[starts[own[i]] - places[i] :]
                _subtract(update[i - begin, i - begin :], places[i:height], column)
            begin = end


@kernel
def solve_factorised(
    L: Array, starts: Unsigned, stops: Unsigned, labels: Unsigned, rows: Unsigned, x: Array
) -> None:
    """Overwrite x with (L D Lᵀ)⁻¹ x."""
    for j in range(x.size):
        value, start, label = x[j], starts[j], labels[j]
        for i in range(1, int(stops[j]) - int(start)):
            x[rows[np.uint64(label + i)]] -= L[np.uint64(start + i)] * value
    for j in range(x.size - 1, -1, -1):
        total, start, label = 0.0, starts[j], labels[j]
        for i in range(1, int(stops[j]) - int(start)):
            total += L[np.uint64(start + i)] * x[rows[np.uint64(label + i)]]
        x[j] = x[j] / L[start] - total


@kernel
def add_gram(
    data: Array,
    columns: Unsigned,
    starts: Unsigned,
    weights: Array,
    by_column: Unsigned,
    entries: Unsigned,
    entry_rows: Unsigned,
    out: Array,
    out_columns: Unsigned,
    out_starts: Unsigned,
    first: int,
    stop: int,
) -> None:
    """Add some rows of the lower triangle of Gᵀ diag(weights) G to a CSR matrix.

    G is in CSR form with sorted rows. The places of its entries in column j are ``entries``, and
    their rows are ``entry_rows``, both from ``by_column[j]`` on.
    """
    work = np.zeros(stop)
    for j in range(first, stop):
        for k in range(by_column[j], by_column[j + 1]):
            factor = weights[entry_rows[k]] * data[entries[k]]
            for p in range(starts[entry_rows[k]], entries[k] + 1):
                work[columns[p]] += factor * data[p]
        for p in range(out_starts[j], out_starts[j + 1]):
            out[p] += work[out_columns[p]]
            work[out_columns[p]] = 0.0
