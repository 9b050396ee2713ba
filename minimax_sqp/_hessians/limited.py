"""Limited-memory BFGS, on a diagonal that is learnt from the secant pairs.

The diagonal D that minimises Σ (sᵀDs + yᵀD⁻¹y) over some pairs has Dᵢ = √(Σ yᵢ² / Σ sᵢ²). It
changes with the units of each variable as a Hessian does, and is exact if the Hessian is diagonal.
Here each pair is first divided by its size under the present D, and older ones count for less. D is
then scaled so that ‖Ds‖ = ‖y‖ in the norm of D⁻¹, for the latest pair.
"""

import math

import numpy as np
from scipy.sparse import diags_array

from .._memory import affordable_vectors
from .._problem import Point, Step
from .._types import TINY, Array, Matrix
from .bfgs import POWELL_DAMPING
from .compact import CompactBFGS
from .convexify import positive_diagonal
from .model import Model

#: The memory is as many pairs as have this many entries in their steps, within these limits. Badly
#: conditioned problems gain from every pair, and an iteration costs n times their number squared.
STORED_ENTRIES, FEWEST_PAIRS, MOST_PAIRS = 400_000, 10, 60
#: The weight of what D has learnt falls by this factor at each pair.
FORGETTING = 0.7
#: D also has a weight of its own, so that one entry near zero cannot overturn it. That is at first
#: this part of a pair's, and falls by this factor to this least: a variable whose D is far too
#: large hardly moves, and must still be heard.
FIRST_PRIOR, PRIOR_FADING, LEAST_PRIOR = 1e-2, 0.1, 1e-8
#: The problem looks linear if y is the first part of Ds, or less. D then shrinks by the second.
#: If there are functions enough to stop the step, it starts with the first, to a linear program.
FLAT, FADING = 1e-8, 1e-3
#: y is damped if its cosine with Ds is less than this.
LEAST_COSINE = 0.01
#: The Hessian looks diagonal if yᵢ / sᵢ is positive in this many variables, and negative in none.
LEAST_WITNESSES = 20


class LimitedBFGS(CompactBFGS, Model):
    """The model. It starts from a diagonal, and takes no more than that from a matrix."""

    #: For each variable √(Σ yᵢ² Σ sᵢ²), which with D holds the two sums.
    _evidence: Array
    _prior: float
    #: The factor by which D shrinks if the next pair shows no curvature, and the first such.
    _fading: float
    _first_fading: float

    def reset(self, H: Matrix, point: Point) -> None:
        H = H if H.ndim == 1 else positive_diagonal(H)
        memory = min(max(STORED_ENTRIES // H.size, FEWEST_PAIRS), MOST_PAIRS)
        memory = FEWEST_PAIRS if point.is_sparse else memory
        self.restart(H, min(memory, affordable_vectors(H.size)))
        self._evidence, self._prior = np.zeros(H.size), FIRST_PRIOR
        self._fading = self._first_fading = FLAT if point.values.size >= H.size else FADING

    def update(self, old: Point, step: Step, new: Point) -> None:
        self.learn(new.x - old.x, step.gradient_change(old, new), step)

    def sparse_matrix(self) -> Matrix:
        return diags_array(self._diagonal, format="csr")

    def learn(self, s: Array, y: Array, step: Step) -> None:
        """Take in the move s that a step led to, and the change in the gradient along it."""
        D = self._diagonal
        # A variable that a bound held shows nothing of its own curvature.
        moved = s != 0
        steps, changes = (s * self._sizes) ** 2, (y / self._sizes * moved) ** 2
        length, change = steps.sum(), changes.sum()
        if not (0 < length < np.inf and change < np.inf):
            return
        growth = math.sqrt(change / length)
        if growth < FLAT:
            # At a vertex H had no part in the step, unless dependent rows only looked like one.
            if not step.is_vertex or 2 * step.curvature > abs(step.z):
                self.restart(_usable(self._fading * D, D), self._memory)
                self._fading = FADING
            return

        self._fading, curvatures = self._first_fading, np.divide(y, s, out=0 * s, where=moved)
        if curvatures.min() >= 0 and np.count_nonzero(curvatures) >= LEAST_WITNESSES:
            # Earlier pairs, of other multipliers and other points, would only blur this.
            if not (seen := curvatures > 0).all():  # A few accidents must not stiffen the rest.
                growth = min(growth, float(np.median((curvatures / D)[seen])))
            self.restart(_usable(np.where(seen, curvatures, growth * D), D), self._memory)
            self._evidence = np.where(seen, s * y / (s @ y), self._evidence)
            return

        prior = max(self._prior, LEAST_PRIOR) / s.size
        self._prior *= PRIOR_FADING
        evidence = np.fmax(FORGETTING * self._evidence, 0.0) + prior
        above, below = evidence + changes / change, evidence + steps / length
        factors, self._evidence = np.sqrt(above / below), np.sqrt(above * below) - prior
        factors *= math.sqrt((changes / factors).sum() / (steps @ factors))
        D = _usable(factors * D, D)
        # Where the gradient is constant, the Hessian has a row and a column of zeros.
        s = s * (y != 0)
        self.add(s, _damped(s, y, D * s), D)


def _usable(new: Array, old: Array) -> Array:
    """The new diagonal, except where it has left the range of doubles."""
    return np.where((new > TINY) & (new < 1 / TINY), new, old)


def _damped(s: Array, y: Array, Ds: Array) -> Array:
    """y, moved towards Ds by Powell's rule if it shows next to no curvature along s."""
    sy, sDs = s @ y, s @ Ds
    if sy >= LEAST_COSINE * sDs:
        return y
    share = (1 - POWELL_DAMPING) * sDs / (sDs - sy)
    return np.asarray(share * y + (1 - share) * Ds)
