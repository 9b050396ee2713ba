"""The approximate minimum degree ordering of Amestoy, Davis and Duff (1996).

Eliminating a variable p joins its neighbours into a clique, which is stored as an *element*: the
list Lₚ of those neighbours. A variable i lists the elements Eᵢ that it is in, followed by its other
neighbours Aᵢ. The next pivot is a variable with the least bound on its degree,

    dᵢ = |Aᵢ| + |Lₚ ∖ i| + Σ |Lₑ ∖ Lₚ|,  over the older elements e in Eᵢ.

Variables whose lists have become equal are merged, and each size above counts their weights.

SciPy has such an ordering only inside SuperLU. That cannot pause, and takes minutes on a pattern
with entries at random places.
"""

from .._types import Indices
from .jit import helper, kernel

# The rows of `nodes`, which has a column for each variable or the element that it has become.
(
    START,  # where its list begins in `lists`
    ELEMENTS,  # |Eᵢ|
    LENGTH,  # the length of its whole list
    MEMBERS,  # how many variables it stands for; 0 once it is merged or eliminated
    NODE_SIZE,  # a variable's dᵢ, or an element's |Lₑ|; 0 once a later element has absorbed that
    OUTSIDE,  # |Lₑ ∖ Lₚ| for an element; the hash of its list for a variable
    SEEN,  # the last pivot whose element met it
    MARK,  # the last comparison of lists that met it
    OWNER,  # the variable that it is merged with, or itself
    ORDER,  # the pivots in order
    FIRST,  # the first variable of each degree, which the next two link to the others
    AFTER,
    BEFORE,
    BUCKET,  # the first variable of each hash, which `AFTER` links to the others
    NODE_ROWS,
) = range(15)
# The entries of `state`: the pivots so far, the weight that is left, a lower bound on the degrees,
# where the elements' lists begin and end, and the comparisons so far.
COUNT, LEFT, LEAST, POOL, END, COMPARISONS, STATE_SIZE = range(7)
NO_NODE = -1
#: An ordering reads each entry of its lists about this often.
READS_AN_ENTRY = 20


@helper
def _link(nodes: Indices, i: int) -> None:
    """Put a variable first in the list of its degree."""
    following = nodes[FIRST, nodes[NODE_SIZE, i]]
    nodes[AFTER, i], nodes[BEFORE, i], nodes[FIRST, nodes[NODE_SIZE, i]] = following, NO_NODE, i
    if following != NO_NODE:
        nodes[BEFORE, following] = i


@helper
def _unlink(nodes: Indices, i: int) -> None:
    previous, following = nodes[BEFORE, i], nodes[AFTER, i]
    if following != NO_NODE:
        nodes[BEFORE, following] = previous
    if previous != NO_NODE:
        nodes[AFTER, previous] = following
    else:
        nodes[FIRST, nodes[NODE_SIZE, i]] = following


@helper
def _compact(nodes: Indices, lists: Indices, state: Indices) -> None:
    """Close the gaps that absorbed elements have left."""
    state[END] = state[POOL]
    for number in range(state[COUNT]):
        e = nodes[ORDER, number]
        if nodes[NODE_SIZE, e]:
            for k in range(nodes[LENGTH, e]):
                lists[state[END] + k] = lists[nodes[START, e] + k]
            nodes[START, e] = state[END]
            state[END] += nodes[LENGTH, e]


@helper
def _form_element(nodes: Indices, lists: Indices, state: Indices, p: int) -> None:
    """Lₚ is the union of Aₚ and of the elements in Eₚ, which it absorbs."""
    begin, own, count = state[END], nodes[START, p], nodes[ELEMENTS, p]
    for number in range(count + 1):
        first, stop = own + count, own + nodes[LENGTH, p]
        if number < count:
            e = lists[own + number]
            first, stop, nodes[NODE_SIZE, e] = (
                nodes[START, e],
                nodes[START, e] + nodes[LENGTH, e],
                0,
            )
        for k in range(first, stop):
            i = lists[k]
            if nodes[MEMBERS, i] and nodes[SEEN, i] != p:
                _unlink(nodes, i)
                nodes[SEEN, i], lists[state[END]] = p, i
                state[END] += 1
    nodes[START, p], nodes[LENGTH, p] = begin, state[END] - begin


@helper
def _measure_overlap(nodes: Indices, lists: Indices, p: int, i: int) -> None:
    """Take the variable i of Lₚ out of |Lₑ ∖ Lₚ|, for each of its elements."""
    for k in range(nodes[START, i], nodes[START, i] + nodes[ELEMENTS, i]):
        e = lists[k]
        if nodes[SEEN, e] != p:
            nodes[SEEN, e], nodes[OUTSIDE, e] = p, nodes[NODE_SIZE, e]
        nodes[OUTSIDE, e] -= nodes[MEMBERS, i]


@helper
def _update_list(nodes: Indices, lists: Indices, p: int, i: int) -> None:
    """Replace by p all that Lₚ covers in the list of i. Leave dᵢ − |Lₚ ∖ i| as its size."""
    start = end = nodes[START, i]
    degree = total = count = 0
    for k in range(start, start + nodes[LENGTH, i]):
        j = lists[k]
        if k < start + nodes[ELEMENTS, i]:
            adds = nodes[OUTSIDE, j]
            count += adds > 0
            nodes[NODE_SIZE, j] *= adds > 0
        else:
            adds = nodes[MEMBERS, j] * (nodes[SEEN, j] != p)
        if adds > 0:
            lists[end] = j
            end, degree, total = end + 1, degree + adds, total + j
    lists[end] = lists[start + count]  # At least one entry has gone, so there is room.
    lists[start + count] = p
    nodes[ELEMENTS, i], nodes[LENGTH, i] = count + 1, end + 1 - start
    nodes[NODE_SIZE, i], nodes[OUTSIDE, i] = (
        min(nodes[NODE_SIZE, i], degree),
        total % nodes.shape[1],
    )
    nodes[AFTER, i], nodes[BUCKET, nodes[OUTSIDE, i]] = nodes[BUCKET, nodes[OUTSIDE, i]], i


@helper
def _merge_equals(nodes: Indices, lists: Indices, state: Indices, bucket: int) -> None:
    """Merge the variables of one hash that have the same list."""
    i, nodes[BUCKET, bucket] = nodes[BUCKET, bucket], NO_NODE
    while i != NO_NODE and nodes[AFTER, i] != NO_NODE:
        state[COMPARISONS] += 1
        for k in range(nodes[START, i], nodes[START, i] + nodes[LENGTH, i]):
            nodes[MARK, lists[k]] = state[COMPARISONS]
        last = i
        while nodes[AFTER, last] != NO_NODE:
            j = nodes[AFTER, last]
            same = nodes[LENGTH, j] == nodes[LENGTH, i]
            for k in range(nodes[START, j], nodes[START, j] + nodes[LENGTH, j] * same):
                same &= nodes[MARK, lists[k]] == state[COMPARISONS]
            if same:
                nodes[MEMBERS, i] += nodes[MEMBERS, j]
                nodes[MEMBERS, j], nodes[OWNER, j], nodes[AFTER, last] = 0, i, nodes[AFTER, j]
            else:
                last = j
        i = nodes[AFTER, i]


@kernel(work=lambda nodes, lists, state, allowance: READS_AN_ENTRY * lists.size)
def eliminate_by_degree(nodes: Indices, lists: Indices, state: Indices, allowance: int) -> None:
    """Choose pivots until none is left, or until about this many entries have been read."""
    n = nodes.shape[1]
    for i in range(0 if state[COUNT] else n):
        _link(nodes, i)
    while state[LEFT] and allowance > 0:
        while nodes[FIRST, state[LEAST]] == NO_NODE:
            state[LEAST] += 1
        p = nodes[FIRST, state[LEAST]]
        _unlink(nodes, p)
        if state[END] + n > lists.size:
            _compact(nodes, lists, state)
        nodes[ORDER, state[COUNT]] = p
        state[COUNT], state[LEFT] = state[COUNT] + 1, state[LEFT] - nodes[MEMBERS, p]
        nodes[MEMBERS, p] = size = 0
        _form_element(nodes, lists, state, p)

        first, stop = nodes[START, p], state[END]
        for k in range(first, stop):
            _measure_overlap(nodes, lists, p, lists[k])
            size, allowance = size + nodes[MEMBERS, lists[k]], allowance - nodes[LENGTH, lists[k]]
        for k in range(first, stop):
            _update_list(nodes, lists, p, lists[k])
        for k in range(first, stop):
            _merge_equals(nodes, lists, state, nodes[OUTSIDE, lists[k]])
        for k in range(first, stop):
            i = lists[k]
            if nodes[MEMBERS, i]:
                nodes[NODE_SIZE, i] = (
                    min(nodes[NODE_SIZE, i] + size, state[LEFT]) - nodes[MEMBERS, i]
                )
                state[LEAST] = min(state[LEAST], nodes[NODE_SIZE, i])
                _link(nodes, i)
        nodes[NODE_SIZE, p] = size
