"""Passes over the sides of an interior-point iterate. Side k belongs to row ``rows[k]``."""

from .._types import Array, Indices
from .jit import kernel


@kernel
def add_by_row(rows: Indices, factors: Array, values: Array, sums: Array) -> None:
    """Add each side's factor times its value to the sum of its row."""
    for k in range(rows.size):
        sums[rows[k]] += factors[k] * values[k]


@kernel
def spread_to_sides(rows: Indices, factors: Array, of_rows: Array, out: Array) -> None:
    """Add each side's factor times the value of its row to ``out``."""
    for k in range(rows.size):
        out[k] += factors[k] * of_rows[rows[k]]


@kernel
def to_boundary(values: Array, changes: Array, fraction: float) -> float:
    """The largest α ≤ 1 with values + α changes ≥ (1 − fraction) values."""
    steepest = fraction
    for k in range(values.size):
        if -changes[k] > steepest * values[k]:
            steepest = -changes[k] / values[k]
    return fraction / steepest
