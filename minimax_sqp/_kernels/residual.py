"""The sums from which the KKT residual is made."""

from .._tolerances import ROUNDING
from .._types import Array, Mask
from .jit import kernel

#: A variable this close to a bound, relative to its length, is on it.
ON_BOUND = 1e-10

# The rows of the table that `kkt_sums` takes, which has a column for each variable.
GRADIENT, MAGNITUDE, ERROR, BOUND, TABLE_ROWS = range(5)


@kernel
def kkt_sums(
    top: float,
    values: Array,
    absolute: Mask,
    cons: Array,
    x: Array,
    lower: Array,
    upper: Array,
    multipliers: Array,
    d: Array,
    x_scale: Array,
    steepest: Array,
    reach: float,
    near: float,
    table: Array,
) -> tuple[float, float, float, float, float, float]:
    """Measure how far the multipliers are from proving that x is a KKT point.

    ``table`` holds the weighted sum of the gradients, the ``MAGNITUDE`` s of its terms, and its
    ``ERROR``. This writes the ``BOUND`` multipliers, and leaves r as the ``GRADIENT``. With
    L = max(|x|, x_scale) and G = max(s, ``steepest``), it returns:

    - the complementarity gap;
    - Σ|r|L and max |r| / G, both without the error in r;
    - Σ s|x| and Σ sL;
    - max |d| / L.

    A bound within ``near`` times L takes a multiplier, if the step has given it one.
    A bound within ``reach`` times L downhill is the most that x can move. That distance then stands
    for L in the first sum, and needs no second test.
    """
    m, nc = values.size, cons.size
    gap, unused, two_sided = 0.0, 1.0, False
    for i in range(m + nc):
        two_sided = two_sided or (i < m and absolute[i])
        weight = multipliers[i]
        if weight != 0.0 and i < m:
            gap += abs(weight) * (top - values[i] if weight > 0.0 else top + values[i])
            unused -= abs(weight) + ROUNDING
        elif weight != 0.0:
            gap += abs(weight * (cons[i - m] - (upper[i - m] if weight > 0.0 else lower[i - m])))
    if two_sided and unused > 0.0:
        gap += unused * abs(top)  # This weight lay on both sides of one row, and cancelled.

    slope = ratio = terms = variation = stride = 0.0
    for j in range(x.size):
        r, size = table[GRADIENT, j], table[MAGNITUDE, j]
        length = abs(x[j]) if abs(x[j]) > x_scale[j] else x_scale[j]
        room = upper[nc + j] - x[j] if r < 0.0 else x[j] - lower[nc + j]
        if room <= near * length and (room == 0.0 or multipliers[m + nc + j] != 0.0):
            gap += abs(r) * room
            table[BOUND, j], table[GRADIENT, j], r = -r, 0.0, 0.0
        left = abs(r) - ROUNDING * size - table[ERROR, j]
        if left > 0.0 and room < reach * length:
            slope += left * room
        elif left > 0.0:
            slope += left * length
            largest = size if size > steepest[j] else steepest[j]
            if left > ratio * largest:
                ratio = left / largest
        terms += size * abs(x[j])
        variation += size * length
        if abs(d[j]) > stride * length:
            stride = abs(d[j]) / length
    return gap, slope, ratio, terms, variation, stride
