"""A Hessian model that knows the curvature of a complex function's modulus.

With u = f / |f|, the Hessian of |f| is Re(ū ∇²f) + g gᵀ / |f|, where g = Im(ū ∇f). The second term
needs first derivatives only, and is all the curvature of a linear fit. It changes with the working
set faster than BFGS could learn it, so BFGS is left with the first term alone.
"""

import numpy as np
from scipy.linalg import qr

from .._input.absolute import unwinding
from .._matrices import dense, scale_rows
from .._problem import Point, Step
from .._types import Array, Mask, Matrix
from .scaled_bfgs import ScaledBFGS

#: The learnt part stops fading at this part of the known curvature along the step. It still has to
#: hold the directions that the working rows do not reach.
LEAST_LEARNT = 1e-6


def modulus_terms(
    values: tuple[Array, Array], jac: Matrix, weights: Array, absolute: Mask, moduli: Array | float
) -> tuple[Matrix, Matrix]:
    """Two terms for some rows, from their complex values at two points and the second's Jacobian.

    The first is Re(ū ∇f) under the old phases, so its change leaves the known curvature out. That
    curvature is GᵀG, for the second term G and these ``weights`` and ``moduli``.
    """
    before, now = (scale_rows(unwinding(each, absolute), jac) for each in values)
    return before.real, scale_rows(np.sqrt(abs(weights) * absolute / moduli), now.imag)


class ModulusBFGS(ScaledBFGS):
    """`ScaledBFGS`, plus the second term of each working row that is complex."""

    #: The factor of the part that BFGS learns.
    _learnt: Array

    def reset(self, H: Array, point: Point) -> None:
        super().reset(H, point)
        self._learnt = self._factor

    def update(self, old: Point, step: Step, new: Point) -> None:
        self._factor = self._learnt
        if not old.sample.values.dtype.kind == new.sample.values.dtype.kind == "c":
            super().update(old, step, new)
            return
        rows, weights = step.working_set()
        held = step.multipliers[: step.values.size] != 0
        values, jac = (
            (old.sample.values[rows], new.sample.values[rows]),
            dense(new.sample.jac[rows]),
        )
        after, known = modulus_terms(values, jac, weights, step.absolute[held], new.fun)
        s, y = new.x - old.x, step.gradient_change(old, new) + weights @ (after - new.rows(rows))
        if not np.isfinite(known).all():
            return
        if max(np.sum((s @ self._learnt) ** 2), abs(s @ y)) > LEAST_LEARNT * np.sum(
            (known @ s) ** 2
        ):
            self._learn(s, y, step.is_vertex)
        R = qr(np.vstack([self._learnt.T, known]), mode="r", check_finite=False)[0][: s.size]
        self._factor = np.ascontiguousarray(R.T * np.sign(R.diagonal()))
