"""A diagonal matrix with the BFGS updates of a few secant pairs, in O(n) for each pair.

In variables that make the diagonal I, and with each pair divided by √(sᵀy), the compact form of
Byrd, Nocedal and Schnabel (1994) is::

    H = I + YᵀY − AᵀA,   A = J⁻¹(S + L Y),   J Jᵀ = S Sᵀ + L Lᵀ,

where the rows of S and Y are the pairs, and Lᵢⱼ is sᵢᵀyⱼ if pair i is later than pair j, or else 0.
Only the pairs are stored. All the small matrices come from their Gram matrix.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.sparse import csr_array, diags_array, eye_array

from .._matrices import from_blocks
from .._sparse.program import Curvature
from .._tolerances import CLOSE
from .._types import Array, Mask
from .convexify import convex_factor
from .model import Hessian, Lifted
from .roots import CHANGES, STEPS, DiagonalRoot, LowRankRoot, Root


class CompactBFGS(Hessian):
    """The matrix. `restart` gives it its first value."""

    def restart(self, diagonal: Array, memory: int) -> None:
        """Become this diagonal, and from now on keep this many of the latest pairs."""
        self._memory, self._store = memory, np.empty((2 * memory, diagonal.size))
        self._diagonal, self._sizes = diagonal, np.sqrt(diagonal)
        self._times: list[int] = []  # When each pair came. A new one overwrites the oldest.
        self._factorise()

    def add(self, s: Array, y: Array, diagonal: Array) -> None:
        """Take in a pair with sᵀy > 0, and put a new diagonal under all the pairs."""
        sizes, times = np.sqrt(diagonal), self._times
        self._pairs[STEPS] *= sizes / self._sizes
        self._pairs[CHANGES] *= self._sizes / sizes
        self._diagonal, self._sizes = diagonal, sizes
        if len(times) < self._memory:
            times.append(-1)
        slot, unit = times.index(min(times)), np.sqrt(s @ y)
        times[slot] = max(times) + 1
        self._store[CHANGES][slot], self._store[STEPS][slot] = y / sizes / unit, s * sizes / unit
        while not (self._factorise() and self._maps(s, y)):
            self._forget_older_half()

    def dot(self, v: Array) -> Array:
        v = v * self._sizes
        if self._times:
            products = v @ self._pairs.T
            shares = -(products @ self._mixing.T) @ self._mixing
            shares[..., CHANGES] += products[..., CHANGES]
            v += shares @ self._pairs
        return v * self._sizes

    def diagonal(self) -> Array:
        return self._diagonal

    def root(self, free: Mask | None = None, shift: Array | None = None) -> Root:
        if free is None and shift is None:
            return self._root
        sizes, pairs = self._sizes, self._pairs
        if shift is not None:
            sizes = np.sqrt(self._diagonal + shift)
            pairs = pairs * (self._sizes / sizes)
        if free is not None:
            sizes, pairs = sizes[free], pairs.compress(free, axis=1)
        if not self._times:
            return DiagonalRoot(1 / sizes)
        return LowRankRoot(1 / sizes, pairs, self._mixing, pairs @ pairs.T)

    def cholesky(self) -> Array:
        return convex_factor(self.matrix(), self._diagonal)

    def lifted(self) -> Lifted:
        # In the scaled variables, dᵀHd is the least ‖(d, v) − Bᵀw‖², for v = Y d and B = J⁻¹(S, L).
        diagonal, k = diags_array(self._diagonal), len(self._times)
        if not k:
            return Lifted.of(diagonal)
        steps = -self._mixing[:, STEPS] @ self._pairs[STEPS] * self._sizes
        of_d, of_v, one = csr_array(steps), csr_array(-self._mixing[:, CHANGES]), eye_array(k)
        P = from_blocks([[diagonal, None, of_d.T], [None, one, of_v.T], [of_d, of_v, one]])
        E = np.hstack([self._pairs[CHANGES] * self._sizes, -np.eye(k, 2 * k)])
        return Lifted(P, csr_array(E))

    def curvature(self) -> Curvature:
        diagonal = diags_array(self._diagonal, format="csr")
        if not (count := len(self._times)):
            return Curvature(diagonal)
        # Pairs that are yet to come are zeros, so that the pattern does not change with each.
        rows = np.zeros((2, self._memory, self._sizes.size))
        rows[:, :count] = self._pairs[CHANGES], self._mixing @ self._pairs
        rows *= self._sizes
        return Curvature(diagonal, np.concatenate(rows), np.repeat([1.0, -1.0], self._memory))

    def matrix(self) -> Array:
        """The n × n array."""
        added = self._pairs[CHANGES] * self._sizes
        removed = self._mixing @ self._pairs * self._sizes
        H: Array = np.concatenate([added, -removed]).T @ np.concatenate([added, removed])
        H.flat[:: len(H) + 1] += self._diagonal
        return H

    def _factorise(self) -> bool:
        """Work out the small matrices; return whether J exists."""
        count = len(self._times)
        self._pairs, self._mixing = self._store[: 2 * count], np.empty((count, 2 * count))
        self._root: Root = DiagonalRoot(1 / self._sizes)
        if not count:
            return True
        gram = self._pairs @ self._pairs.T
        L = gram[STEPS, CHANGES] * np.greater.outer(self._times, self._times)
        J, failed = dpotrf(gram[STEPS, STEPS] + L @ L.T, lower=1)
        inverse = dtrtri(J, lower=1)[0]
        self._mixing[:, STEPS], self._mixing[:, CHANGES] = inverse, inverse @ L
        self._root = LowRankRoot(1 / self._sizes, self._pairs, self._mixing, gram)
        return not failed

    def _maps(self, s: Array, y: Array) -> bool:
        """Whether the root takes y to s. It fails to if the pairs make H singular to rounding."""
        miss, length = (self.solve(y) - s) * self._sizes, s * self._sizes
        return not self._times or bool(miss @ miss <= CLOSE**2 * (length @ length))

    def _forget_older_half(self) -> None:
        kept = np.sort(np.argsort(self._times)[(len(self._times) + 1) // 2 :])
        for slot, source in enumerate(kept):
            self._store[2 * slot : 2 * slot + 2] = self._store[2 * source : 2 * source + 2]
        self._times = [self._times[source] for source in kept]
