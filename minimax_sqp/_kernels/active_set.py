"""A dual active-set solver for the minimax subproblem.

The problem is to minimise z + ½ dᵀHd + ½ γz², with H = L Lᵀ, subject to rows of three kinds::

    ±(values + jac d) − top ≤ z                   functions; the minus sign for absolute ones
    lower ≤ cons + cons_jac d ≤ upper             constraints
    lower ≤ x + d ≤ upper  and  |d| ≤ radius      bounds

The iteration is that of Goldfarb and Idnani (1983): add the most violated row, and drop the rows
whose multipliers reach zero on the way. It never holds more than n + 1 rows, and touches the others
only to find a violated one. `working_set` has the algebra.

The caller owns all the memory and allows a number of pivots. So it can stop a long solve or go on
with it, and can put in a working set that it has factorised as a block.

A *side* numbers one side of a row: 2i is the upper side of row i, and 2i + 1 the lower.
"""

from typing import Any

import numpy as np

from .._clock import check_time
from .._tolerances import CLOSE, ROUNDING
from .._types import Array, Mask
from .jit import helper, kernel
from .linalg import add, backward, dot, forward, put
from .working_set import FIELDS, LAMBDA, SIDE, SIZE, B, E, append, drop, exchange, minimise

SOLVED, INFEASIBLE, NOT_FINITE, FAILED, UNFINISHED = range(5)

# The rows of `table`, which has a column for each side: b, b + aᵀu, the violation that does not
# count (infinite while the side is held), and the size of the terms that b is made of.
CONSTANT, EXCESS, EXCUSED, TERMS, SIDE_FIELDS = range(5)
# The entries of `state`, which keeps the variables of `pivot_on` between calls, and counts pivots.
SLOTS, NEXT, OUT, SOLVES, WARM, THRESHOLD, WEIGHT, LEVEL, FLOOR, GROSS, PIVOTS = range(11)
#: The values of `out` that name no slot: none has to leave, or a side has yet to be added.
NONE, ADD = -1, -2

#: The kernel returns to Python after about this many operations, so that Ctrl-C and `maxtime` act.
OPERATIONS_A_CALL = 2 * 10**8
#: `Workspace.solve` gives up after this many pivots a variable, and no fewer calls than this.
PIVOTS_PER_VARIABLE, LEAST_CALLS = 10, 50
#: The violation threshold doubles after each (n + 5) times this many changes, to end any cycle.
PATIENCE = 10
#: The solve has failed once the threshold has grown to this.
LARGEST_THRESHOLD = 1e-8
#: H is too small to give signs to multipliers if dᵀHd is below this part of |z|. It is then in
#: effect divided by `LIGHTER`.
TOO_SMALL, LIGHTER = 1e-13, 1e-3


@helper
def _function_constants(
    top: float, values: Array, absolute: Mask, multipliers: Array, b: Array
) -> int:
    """Write b for the functions' sides. Return the heaviest warm side, or else the highest."""
    first, best = 0, -np.inf
    for i in range(values.size):
        b[2 * i] = values[i] - top
        b[2 * i + 1] = -values[i] - top if absolute[i] else -np.inf
        weight = multipliers[i]
        side = 2 * i + (weight < 0.0 if weight else b[2 * i + 1] > b[2 * i])
        rank = abs(weight) if weight else b[side]
        if rank > best and b[side] > -np.inf:
            first, best = side, rank
    return first


@helper
def _limit_constants(
    cons: Array, x: Array, lower: Array, upper: Array, radius: Array, b: Array, m: int
) -> None:
    """Write b for the sides of the constraints and bounds."""
    for i in range(lower.size):
        j = i - cons.size
        value, floor = (cons[i], -np.inf) if j < 0 else (x[j], -radius[j])
        above, below = value - upper[i], lower[i] - value
        b[2 * (m + i)] = above if above > floor else floor
        b[2 * (m + i) + 1] = below if below > floor else floor


@helper
def _terms(a: Array, b: Array) -> float:
    """The sum of the magnitudes of the terms of aᵀb, on which its rounding error depends."""
    total = 0.0
    for j in range(b.size):
        total += abs(a[j] * b[j])
    return total


@helper
def _worst_limit(
    cons_jac: Array, d: Array, b: Array, excess: Array, excused: Array, m: int, threshold: float
) -> int:
    """The most violated side of a constraint or bound, relative to its terms; -1 if none is."""
    worst, nc = -1, cons_jac.shape[0]
    for i in range(b.size // 2 - m):
        change = dot(cons_jac[i], d, d.size) if i < nc else d[i - nc]
        side = 2 * (m + i)
        excess[side], excess[side + 1] = b[side] + change, b[side + 1] - change
        side += excess[side + 1] > excess[side]
        # The other side of a row that is held can be violated by rounding alone.
        if excess[side] > excused[side] + excused[side ^ 1]:
            terms = _terms(cons_jac[i], d) if i < nc else abs(change)
            if excess[side] > threshold * (terms + excess[side]):
                worst, threshold = side, excess[side] / (terms + excess[side])
    return worst


@helper
def _worst_function(
    jac: Array, d: Array, b: Array, excess: Array, excused: Array, level: float
) -> int:
    """The side of a function that is highest above ``level``; -1 if none is."""
    worst = -1
    for i in range(jac.shape[0]):
        change = dot(jac[i], d, d.size)
        excess[2 * i], excess[2 * i + 1] = b[2 * i] + change, b[2 * i + 1] - change
        for side in range(2 * i, 2 * i + 2):
            if excess[side] > level and excused[side] == 0.0:
                worst, level = side, excess[side]
    return worst


def _pivoting_work(*arguments: Any) -> int:
    """The multiplications in a call of `pivot_on`, which seldom needs all that it is allowed."""
    *_, multipliers, d, _Q, _T, _slots, _work, _table, _state, pivots, _resume = arguments
    held = min(d.size, multipliers.size) + 1
    return int(min(pivots, held) * pivot_cost(d.size, multipliers.size, held // 2) // 2)


@kernel(work=_pivoting_work)
def pivot_on(
    L: Array,
    gamma: float,
    top: float,
    values: Array,
    absolute: Mask,
    jac: Array,
    cons: Array,
    cons_jac: Array,
    x: Array,
    lower: Array,
    upper: Array,
    radius: Array,
    multipliers: Array,
    d: Array,
    Q: Array,
    T: Array,
    slots: Array,
    work: Array,
    table: Array,
    state: Array,
    pivots: int,
    resume: bool,
) -> tuple[int, float, float]:
    """Solve the subproblem into ``d`` and ``multipliers``; return a status, z and dᵀHd.

    ``lower`` and ``upper`` hold the limits of the constraints, then those of x if it has any.
    ``multipliers`` has a signed entry for each function and each limit, positive on the upper side.
    On entry its nonzero entries name the working set to start from. An empty L is the identity.

    The arrays from ``Q`` on are the kernel's memory. After that many ``pivots`` it returns
    `UNFINISHED`, and can be called again to ``resume``.
    """
    m, n, nc, rows, order = values.size, x.size, cons.size, multipliers.size, L.shape[0]
    u, shares, a, a0 = work[0], work[1], work[3], work[4]
    b, excess, excused, sizes = table[CONSTANT], table[EXCESS], table[EXCUSED], table[TERMS]
    if not resume:
        for row in range(rows):
            if row < m + nc:
                terms = _terms(jac[row] if row < m else cons_jac[row - m], x)
                if not terms < np.inf:
                    return NOT_FINITE, 0.0, 0.0
            else:
                terms = abs(x[row - m - nc])
            sizes[2 * row] = sizes[2 * row + 1] = abs(top) if row < m else terms
        _limit_constants(cons, x, lower, upper, radius, b, m)
        state[NEXT] = _function_constants(top, values, absolute, multipliers, b)
        state[SLOTS] = state[SOLVES] = state[LEVEL] = state[FLOOR] = 0.0
        state[GROSS] = state[PIVOTS] = 0.0
        state[OUT], state[WARM], state[THRESHOLD], state[WEIGHT] = ADD, rows, ROUNDING, 1.0

    k, side, out, changes = int(state[SLOTS]), int(state[NEXT]), int(state[OUT]), state[SOLVES]
    # Rows below `warm` may hold a warm start, `weight` is that of z in the objective, and a
    # function must exceed z by `floor` to count as violated.
    warm, weight, floor = int(state[WARM]), state[WEIGHT], state[FLOOR]
    # The last side is `gross` if it is a function that rounding cannot have put so high.
    threshold, z, gross = state[THRESHOLD], state[LEVEL], state[GROSS] > 0.0
    last_weight = weight  # That of the last solve, by which its multipliers are scaled.
    while side >= 0:
        if pivots <= 0:
            state[SLOTS], state[NEXT], state[OUT], state[SOLVES] = k, side, out, changes
            state[WARM], state[WEIGHT], state[FLOOR] = warm, weight, floor
            state[THRESHOLD], state[LEVEL], state[GROSS] = threshold, z, gross
            return UNFINISHED, z, z
        pivots -= 1
        state[PIVOTS] += 1.0

        row = side // 2
        if out == ADD:
            # If the side depends on the working set, slot `out` must make way.
            sign, out = 1.0 - 2 * (side % 2), NONE
            multipliers[row] = 0.0
            if row < m + nc:
                put(sign, jac[row] if row < m else cons_jac[row - m], a, n)
            else:
                put(0.0, x, a, n)
                a[row - m - nc] = sign
            slots[SIDE, k], slots[E, k], slots[B, k] = side, row < m, b[side]
            slots[LAMBDA, k], slots[SIZE, k] = k == 0, abs(b[side]) + sizes[side]
            forward(L, a, order)
            if append(Q, T, slots, a0, k, a) and k:
                out = exchange(T, slots, k, threshold, work) if changes else k
                if out < 0:
                    return INFEASIBLE, z, z
            T[0, 0] = 1.0
            k += 1
        if out >= 0:
            drop(Q, T, slots, a0, k, out)
            k, out = k - 1, NONE

        # The rows of a warm start all come in before the first solve.
        while warm and out != ADD:
            warm -= 1
            warm_side = 2 * warm + (multipliers[warm] < 0.0)
            if multipliers[warm] == 0.0 or b[warm_side] == -np.inf:
                multipliers[warm] = 0.0
            else:
                side, out = warm_side, ADD

        # Drop rows until the minimum on the working set has no negative multiplier.
        if out == NONE:
            out = minimise(Q, T, slots, a0, k, (weight, weight * gamma), work)
        if out != NONE:
            continue
        out, last_weight = ADD, weight
        put(1.0, u, d, n)
        backward(L, d, order)

        # A side that was dropped as soon as it came must not be chosen again as things stand.
        refused = changes and slots[SIDE, k - 1] != side and slots[SIDE, 0] != side
        idle = 0.0 < dot(u, u, n) < TOO_SMALL * abs(dot(slots[LAMBDA], slots[B], k))
        if refused and (idle or (gross and weight > TOO_SMALL)):
            # The row's multiplier may be lost in rounding. Less weight on z acts as a larger H,
            # which changes nothing else while H is idle, and otherwise only shortens the step.
            weight *= LIGHTER
        elif refused:
            # The row was violated by rounding alone.
            excused[side] = 2.0 * (excess[side] - z * (row < m))
            floor += excused[side] * (row < m)
        else:
            floor = 0.0
            for i in range(2 * rows):
                excused[i] = 0.0
        for i in range(k):
            excused[int(slots[SIDE, i])] = np.inf
        changes += 1
        if changes % (PATIENCE * (n + 5)) == 0:
            threshold *= 2.0
            if threshold > LARGEST_THRESHOLD:
                return FAILED, z, z

        # Choose the next side: a constraint or a bound if any is violated, or else a function.
        side, gross = _worst_limit(cons_jac, d, b, excess, excused, m, threshold), False
        if side < 0:
            first = int(slots[SIDE, 0])
            z = slots[B, 0] + (1.0 - 2 * (first % 2)) * dot(jac[first // 2], d, n)
            side = _worst_function(jac, d, b, excess, excused, z + floor)
            terms = (_terms(jac[side // 2], d) + _terms(jac[first // 2], d)) / n
            terms += sizes[side] + abs(z)
            gross = excess[side] - z > CLOSE * terms
            if excess[side] - z <= threshold * terms:
                side = -1

    # One step of iterative refinement makes the working rows hold to rounding, whatever cond(L).
    for i in range(k):
        shares[i] = slots[E, i] * z - excess[int(slots[SIDE, i])]
    forward(T, shares, k)
    put(0.0, x, a, n)
    for i in range(k):
        add(shares[i], Q[i], a, n)
    backward(L, a, order)
    add(1.0, a, d, n)
    for i in range(k):
        side = int(slots[SIDE, i])
        row, sign = side // 2, 1.0 - 2 * (side % 2)
        multipliers[row] += sign * slots[LAMBDA, i] / last_weight
        if row >= m + nc:
            d[row - m - nc] = -sign * b[side]

    # Duality gives θz = λᵀb − dᵀHd. Unlike b₀ + a₀ᵀu, this sum has terms of one sign.
    curvature = dot(u, u, n)
    z = (dot(slots[LAMBDA], slots[B], k) - curvature) / dot(slots[LAMBDA], slots[E], k)
    return SOLVED if abs(z) < np.inf else FAILED, z, curvature


def pivot_cost(n: int, rows: int, slots: int) -> int:
    """The operations in a pivot: a pass over the rows, and several over the working set."""
    return (n + 1) * (2 * rows + 12 * slots)


class Workspace:
    """The kernel's memory, for subproblems in n variables that have this many multipliers."""

    def __init__(self, n: int, rows: int) -> None:
        most = min(n, 2 * rows) + 2
        #: Q, T, slots, work, table and state.
        self.arrays = (
            np.empty((most, n)), np.empty((most, most)), np.empty((FIELDS, most)),
            np.empty((5, n + 2)), np.empty((SIDE_FIELDS, 2 * rows)), np.empty(PIVOTS + 1),
        )  # fmt: skip
        self.rows = rows
        self.pivots_a_call = 1 + OPERATIONS_A_CALL // pivot_cost(n, rows, most)
        self._most_pivots = max(PIVOTS_PER_VARIABLE * n, LEAST_CALLS * self.pivots_a_call)

    def solve(self, *arguments: Any, most: int = 0) -> tuple[int, float, float]:
        """Run `pivot_on`, given its arguments up to d, for this many pivots or the usual limit."""
        left, resume = most or self._most_pivots, False
        while True:
            pivots = left if left < self.pivots_a_call else self.pivots_a_call
            result = pivot_on(*arguments, *self.arrays, pivots, resume)  # type: ignore[call-arg]
            left, resume = left - pivots, True
            if result[0] != UNFINISHED or not left:
                return result
            check_time()


def solve_qp(*arguments: Any) -> tuple[int, float, float]:
    """`Workspace.solve`, in new memory."""
    *_, multipliers, d = arguments
    return Workspace(d.size, multipliers.size).solve(*arguments)
