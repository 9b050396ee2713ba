"""The solution of a subproblem."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._matrices import add_row_changes, dense
from .._types import Array, Indices, Mask, Matrix
from .point import Point


class Barrier(Protocol):
    """The way from an interior iterate to an answer."""

    def sparse_step(self, tie: float) -> "Step":
        """The step, with no multiplier on a row that is further than ``tie`` from its limit."""

    def purified(self) -> "tuple[Point, Step] | None":
        """A feasible point close by that lies on the active rows, and its sparse step.

        It uses the method's factorisation, so the method must not have gone on.
        """


@dataclass(slots=True, eq=False)
class Step:
    """The solution of a subproblem.

    Attributes
    ----------
    d, z, curvature
        The step, the change that it makes in the largest linearised function, and dᵀHd.
    rows : ndarray or None
        The functions that the remaining attributes describe; None for all of them.
    values, absolute, jac
        Those functions at the point where the step starts. ``jac`` may be sparse.
    multipliers : ndarray
        One for each of those functions, then each constraint row, then each variable. They are
        positive on an upper side and negative on a lower one.
    barrier : Barrier or None
        Present if the multipliers are those of a barrier, so that rows off their limits have some.
    is_linear : bool
        Whether the Jacobians have been the same at every point, of which one was generic.
    """

    d: Array
    z: float
    curvature: float
    rows: Indices | None
    values: Array
    absolute: Mask
    jac: Matrix
    multipliers: Array
    barrier: Barrier | None = None
    is_linear: bool = False

    @property
    def cons_multipliers(self) -> Array:
        """The multipliers of the constraint rows."""
        return self.multipliers[self.values.size : -self.d.size]

    @property
    def is_vertex(self) -> bool:
        """Whether the working set alone fixes the step, whatever H is."""
        return len(self.multipliers.nonzero()[0]) > self.d.size

    def working_set(self) -> tuple[Indices, Array]:
        """The functions that have a multiplier, and those multipliers."""
        held = self.multipliers[: self.values.size].nonzero()[0]
        return held if self.rows is None else self.rows[held], self.multipliers[held]

    def held_rows(self, point: Point) -> Array:
        """The gradients of the functions and constraints that have a multiplier."""
        rows = dense(self.jac[self.multipliers[: self.values.size].nonzero()[0]])
        if not point.cons.size:
            return rows
        return np.concatenate([rows, dense(point.cons_jac[self.cons_multipliers.nonzero()[0]])])

    def jac_at(self, other: Point) -> Matrix:
        """The gradients of the step's functions at another point, which is differentiated."""
        if self.rows is None:
            return other.jac
        return other.rows(self.rows) if type(self.jac) is np.ndarray else other.jac[self.rows]

    def weights(self, m: int) -> Array:
        """The multipliers of all m functions."""
        return np.asarray(np.bincount(*self.working_set(), m), float)

    def misses(self, old: Point, new: Point) -> Array:
        """How far the functions, and then the constraints, are from their linear models."""
        s, values = new.x - old.x, new.values if self.rows is None else new.values[self.rows]
        misses: Array = values - self.values - self.jac.dot(s)
        if not old.cons.size:
            return misses
        return np.concatenate([misses, new.cons - old.cons - old.cons_jac.dot(s)])

    def lagrangian_change(self, old: Point, new: Point) -> float:
        """The change in the Lagrangian, bounds aside, from the step's own point to ``new``."""
        values = new.values if self.rows is None else new.values[self.rows]
        change = self.multipliers[: values.size] @ (values - self.values)
        return float(change + self.cons_multipliers @ (new.cons - old.cons))

    def gradient_change(self, old: Point, new: Point, multipliers: Array | None = None) -> Array:
        """The change in the Lagrangian's gradient from the step's own point to ``new``."""
        multipliers = self.multipliers if multipliers is None else multipliers
        count, y = self.values.size, np.zeros(self.d.size)
        add_row_changes(multipliers, self.jac, self.jac_at(new), y)
        if old.cons_jac is not new.cons_jac:
            add_row_changes(multipliers[count:], old.cons_jac, new.cons_jac, y)
        return y
