"""Passes over the values and the gradients of the rows."""

import numpy as np

from .._tolerances import LONG_ROUNDING
from .._types import EPS, Array, Indices, Mask
from .jit import kernel


@kernel
def largest(values: Array, absolute: Mask) -> float:
    """The objective, or infinity if any value is not finite."""
    top, bad = -np.inf, False
    for i in range(values.size):
        value = abs(values[i]) if absolute[i] else values[i]
        top = value if value > top else top
        bad |= not abs(value) < np.inf
    return np.inf if bad else top


@kernel
def advance(x: Array, d: Array, t: float, lower: Array, upper: Array, out: Array) -> bool:
    """Write x + t d, clipped to the bounds, into ``out``; return whether it differs from x.

    A coordinate that misses a bound by the rounding of the sum lands on it.
    """
    moved = False
    for i in range(x.size):
        value, rounding = x[i] + t * d[i], EPS * abs(t * d[i])
        if value - lower[i] <= rounding:
            value = lower[i]
        elif upper[i] - value <= rounding:
            value = upper[i]
        out[i] = value
        moved = moved or value != x[i]
    return moved


@kernel
def stays_below(
    values: Array,
    absolute: Mask,
    data: Array,
    columns: Indices,
    starts: Indices,
    level: float,
    error: float,
    x: Array,
    d: Array,
    lower: Array,
    upper: Array,
    moved: Array,
) -> bool:
    """Whether the linear models stay below a level, to within rounding and a relative ``error``.

    The Jacobian comes as the three arrays of `row_arrays`.
    The step is clipped to the bounds, which end ``lower`` and ``upper``, and left in ``moved``.
    """
    n, count = x.size, lower.size - x.size
    for j in range(n):
        down, up = lower[count + j] - x[j], upper[count + j] - x[j]
        moved[j] = down if d[j] < down else up if d[j] > up else d[j]
    for i in range(values.size):
        change = terms = 0.0
        first, stop = (starts[i], starts[i + 1]) if starts.size else (i * n, i * n + n)
        for k in range(first, stop):
            j = columns[k] if starts.size else k - first
            change += data[k] * moved[j]
            terms += abs(data[k]) * (error * abs(moved[j]) + LONG_ROUNDING * abs(x[j]))
        value = values[i] + change  # Many tiny terms would be lost, if each were added to it.
        if not (abs(value) if absolute[i] else value) <= level + terms:
            return False
    return True


@kernel
def add_change(weights: Array, old: Array, new: Array, out: Array) -> None:
    """Add the weighted change in some gradients to ``out``.

    Each row is subtracted before it is weighted, so that a linear one adds exactly nothing.
    """
    for i in range(old.shape[0]):
        if weights[i] != 0.0:
            for j in range(out.size):
                out[j] += weights[i] * (new[i, j] - old[i, j])


@kernel
def taylor_sums(
    held: Array, weights: Array, before: Array, after: Array, old: Array, new: Array, s: Array
) -> tuple[float, float, float]:
    """The weighted sizes of the terms of order 1, 2 and 3 in the change of the ``held`` rows.

    ``before`` and ``after`` are the values at the ends of s, and ``old`` and ``new`` the gradients.
    The third term is the error of the trapezoidal rule, which is exact for a quadratic.
    """
    first = second = third = 0.0
    for i in range(old.shape[0]):
        if held[i] != 0.0:
            weight, error = abs(weights[i]), after[i] - before[i]
            for j in range(s.size):
                first += weight * abs(old[i, j] * s[j])
                second += weight * abs((new[i, j] - old[i, j]) * s[j]) / 2
                error -= (new[i, j] + old[i, j]) * s[j] / 2
            third += weight * abs(error)
    return first, second, third


@kernel
def add_dense_rows(weights: Array, rows: Array, sums: Array) -> None:
    """Add the weighted rows to the first row of ``sums``, and their magnitudes to the second."""
    for i in range(rows.shape[0]):
        if weights[i] != 0.0:
            for j in range(rows.shape[1]):
                sums[0, j] += weights[i] * rows[i, j]
                sums[1, j] += abs(weights[i] * rows[i, j])


@kernel
def add_sparse_rows(
    weights: Array, data: Array, columns: Indices, starts: Indices, sums: Array
) -> None:
    """The same, for the three arrays of a CSR matrix."""
    for i in range(starts.size - 1):
        if weights[i] != 0.0:
            for k in range(starts[i], starts[i + 1]):
                sums[0, columns[k]] += weights[i] * data[k]
                sums[1, columns[k]] += abs(weights[i] * data[k])


@kernel
def scaled_size(d: Array, scale: Array) -> float:
    """max |d| / scale."""
    size = 0.0
    for j in range(d.size):
        size = abs(d[j]) / scale[j] if abs(d[j]) > size * scale[j] else size
    return size


@kernel
def worst_in_blocks(values: Array, absolute: Mask, level: float, taken: Mask, out: Indices) -> int:
    """Split the rows into ``out.size`` runs, and take from each its highest row above ``level``.

    Returns how many rows it wrote to ``out`` and marked as taken, or -1 if a value is not finite.
    On a grid the highest rows of all are neighbours, and of little use together. Runs spread
    the choice, and need no sort.
    """
    m, count, bad = values.size, 0, False
    for block in range(out.size):
        best, highest = -1, level
        for i in range(block * m // out.size, (block + 1) * m // out.size):
            value = abs(values[i]) if absolute[i] else values[i]
            bad |= not abs(value) < np.inf
            if value > highest and not taken[i]:
                best, highest = i, value
        if best >= 0:
            out[count] = best
            taken[best] = True
            count += 1
    return -1 if bad else count
