"""The structure of the factor L in A = L D Lᵀ, from the pattern of A alone.

The pattern is symmetric and in CSR form. ``order[j]`` is the row of A that is eliminated at step j,
and ``step`` is the inverse of that. All other indices count steps. The methods are those of Davis,
*Direct Methods for Sparse Linear Systems* (2006), chapter 4.
"""

import numpy as np

from .._types import Indices, Unsigned
from .jit import kernel


@kernel
def elimination_tree(
    starts: Unsigned, columns: Unsigned, order: Indices, step: Indices, parent: Indices
) -> None:
    """Write the parent of each column, which is its first row below the diagonal of L, or else n.

    This is Liu's method: ``highest`` leads from a column to the root of its tree so far.
    """
    n = order.size
    highest = np.empty(n, np.intp)
    for i in range(n):
        parent[i] = highest[i] = n
        for p in range(starts[order[i]], starts[order[i] + 1]):
            j = step[columns[p]]
            while j < i:
                above, highest[j] = highest[j], i
                if above == n:
                    parent[j] = i
                j = above


@kernel
def postorder(parent: Indices, sizes: Indices, place: Indices) -> None:
    """Write the size of each subtree, and new numbers in which it is a run that ends at its root.

    ``sizes`` holds ones on entry, and both have an extra entry for the parent n of the roots.
    """
    n = parent.size
    for j in range(n):
        sizes[parent[j]] += sizes[j]
    unused = np.empty(n + 1, np.intp)  # One past the last number that a subtree has left.
    unused[n] = place[n] = n
    for j in range(n - 1, -1, -1):
        unused[j] = place[j] = unused[parent[j]] - 1
        unused[parent[j]] -= sizes[j]


@kernel
def column_counts(
    starts: Unsigned,
    columns: Unsigned,
    order: Indices,
    step: Indices,
    parent: Indices,
    sizes: Indices,
    counts: Indices,
) -> None:
    """Count the entries in each column of L, in a time that does not depend on their number.

    Row i of L is a subtree of the elimination tree, which must be in postorder. Put +1 on each of
    its leaves, and −1 on the parent of i and on the common ancestor of each two successive leaves.
    The sum below a column is then 1 if it is in row i, and otherwise 0 (Gilbert, Ng and Peyton,
    1994). ``counts`` holds zeros on entry, and has an extra entry.
    """
    n = order.size
    last_leaf, highest = np.empty(n, np.intp), np.empty(n + 1, np.intp)
    for j in range(n):
        last_leaf[j], highest[j] = -1, j
    for j in range(n):
        for p in range(starts[order[j]], starts[order[j] + 1]):
            i = step[columns[p]]
            if i >= j and last_leaf[i] <= j - sizes[j]:
                counts[j] += 1
                common, last_leaf[i] = last_leaf[i], j
                if common >= 0:
                    while highest[common] != common:
                        highest[common] = highest[highest[common]]
                        common = highest[common]
                    counts[common] -= 1
        counts[parent[j]] -= 1
        highest[j] = parent[j]
    for j in range(n):
        counts[parent[j]] += counts[j]


@kernel
def find_supernodes(
    parent: Indices, counts: Indices, widest: int, padding: float, owner: Indices
) -> None:
    """Number the runs of columns that are stored as one dense panel.

    A column joins the panel of its child if at most the part ``padding`` of that is then zeros.
    """
    number, width, entries = -1, widest, 0
    for j in range(parent.size):
        width, entries = width + 1, entries + counts[j]
        stored = width * counts[j] + width * (width - 1) // 2
        if width > widest or parent[j - 1] != j or stored - entries > padding * stored:
            number, width, entries = number + 1, 1, counts[j]
        owner[j] = number


@kernel
def panel_rows(
    starts: Unsigned,
    columns: Unsigned,
    order: Indices,
    step: Indices,
    owner: Indices,
    above: Indices,
    filled: Indices,
    rows: Unsigned,
) -> None:
    """Write the rows of each panel in rising order, from the place ``filled`` on.

    Row i is in every panel on the way from one of its entries in A up to column i. ``above`` is
    the parent of each panel.
    """
    seen = np.empty(above.size, np.intp)
    for i in range(order.size):
        rows[filled[owner[i]]], seen[owner[i]] = i, i
        filled[owner[i]] += 1
        for p in range(starts[order[i]], starts[order[i] + 1]):
            if step[columns[p]] < i:
                panel = owner[step[columns[p]]]
                while seen[panel] != i:
                    rows[filled[panel]], seen[panel] = i, i
                    filled[panel] += 1
                    panel = above[panel]
