"""Exact Hessians, SR1 and SciPy's strategies: the models that may be indefinite."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg.blas import dnrm2
from scipy.optimize import HessianUpdateStrategy

from .._matrices import dense, limit_gradients
from .._problem import Point, Step
from .._types import Array, Matrix
from .convexify import convex_factor, definite_factor, positive_diagonal
from .exact import ExactHessians
from .model import Factored, Model

#: SR1 skips an update unless |sᵀ(y − Bs)| > r ‖s‖ ‖y − Bs‖, as in (6.26) of Nocedal and Wright.
#: This is r. The norms are in the variables that make the first model the identity.
SR1_SKIP = 1e-8


class Indefinite(Factored, Model):
    """A quasi-Newton matrix, plus whatever exact Hessians the user gave; perhaps indefinite.

    The quasi-Newton part stands for the functions and constraints that have no Hessian. It is
    updated by SR1, or by the user's ``HessianUpdateStrategy``.
    """

    #: The whole model, its quasi-Newton part, and the positive diagonal from which it started.
    _H: Array
    _learned: Array
    _start: Array

    def __init__(self, exact: ExactHessians, strategy: Any = None) -> None:
        self._exact, self._strategy = exact, strategy
        self._updates: HessianUpdateStrategy | None = None

    def reset(self, H: Matrix, point: Point) -> None:
        H = np.diag(H) if H.ndim == 1 else dense(H)
        self._start = positive_diagonal(H)
        self._learned = H.copy() if self._exact.hess is None else np.zeros(H.shape)
        if self._strategy is not None:
            self._updates = deepcopy(self._strategy)
            self._updates.initialize(len(H), "hess")
        self._set(H)

    def update(self, old: Point, step: Step, new: Point) -> None:
        is_pinned = step.barrier is None  # A barrier's multipliers name no working set.
        if self.convexified and is_pinned:
            step = replace(step, multipliers=self._own_multipliers(old, step))
        parts = self._exact.after(step, new)
        self._learn(new.x - old.x, step.gradient_change(old, new, self._exact.others(step)))
        if parts is not None and np.isfinite(H := self._learned + sum(map(dense, parts))).all():
            self._set(H, _pinning(step, step.jac_at(new), new.cons_jac)[2] if is_pinned else None)

    @property
    def nhev(self) -> int:
        return self._exact.nhev

    def matrix(self) -> Array:
        return self._H.copy()

    def _own_multipliers(self, point: Point, step: Step) -> Array:
        """The multipliers that the model itself gives to the step, if they keep their signs.

        Curvature added along the working set leaves the step alone, but shifts its multipliers.
        In the next Hessian, that would lower Newton's order from 2 to about 1.7.
        """
        gradient, moves, normals = _pinning(step, step.jac, point.cons_jac)
        scale, multipliers = np.sqrt(self._start), step.multipliers.copy()
        residual = (gradient + self._H @ step.d) / scale
        shifts = np.linalg.lstsq((normals / scale).T, -residual, rcond=None)[0]
        multipliers[multipliers != 0] += shifts @ moves
        same = np.array_equal(np.sign(multipliers), np.sign(step.multipliers))
        return multipliers if same else step.multipliers

    def _set(self, H: Array, normals: Array | None = None) -> None:
        self._H = H = (H + H.T) / 2
        factor = definite_factor(H)
        self.convexified = factor is None
        self._factor = convex_factor(H, self._start, normals) if factor is None else factor

    def _learn(self, s: Array, y: Array) -> None:
        if not np.isfinite(y).all():
            return
        if self._updates is not None and y.any():
            self._updates.update(s, y)
            learned = np.array(self._updates.get_matrix(), float)
        else:
            # SciPy's strategies refuse y = 0, where SR1 learns that the rows are linear along s.
            miss, scale = y - self._learned @ s, np.sqrt(self._start)
            if not abs(miss @ s) > SR1_SKIP * dnrm2(miss / scale) * dnrm2(s * scale):
                return
            learned = self._learned + np.outer(miss, miss / (miss @ s))
        if np.isfinite(learned).all():
            self._learned = learned


def _pinning(step: Step, jac: Matrix, cons_jac: Matrix) -> tuple[Array, Array, Array]:
    """How the step's working set pins it, given the Jacobians of its rows at some point.

    Returns the gradient of the Lagrangian; as rows, the moves of the nonzero multipliers that keep
    the functions' total weight; and the change that each move makes in that gradient.
    """
    count, held = step.values.size, step.multipliers != 0
    rows = np.vstack(
        [dense(jac[held[:count]]), limit_gradients(cons_jac, np.flatnonzero(held[count:]))]
    )
    signs, moves = np.sign(step.working_set()[1]), np.eye(len(rows))
    if signs.size:
        moves[: signs.size, 0] = -signs * signs[0]
        moves = moves[1:]
    return step.multipliers[held] @ rows, moves, moves @ rows
