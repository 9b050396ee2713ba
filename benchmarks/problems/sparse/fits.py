"""Linear fits in the maximum norm, to synthetic data."""

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.optimize import LinearConstraint
from scipy.spatial import ConvexHull

from ..large import Large
from ..problem import Array
from .optima import best_known
from .rows import Affine, assemble


def _franke(u: Array, v: Array) -> Array:
    """Franke's test function on the unit square: two hills, a slope and a dip."""
    u, v = 9 * u, 9 * v

    def hill(a: float, b: float, spread: float) -> Array:
        return np.exp(-((u - a) ** 2 + (v - b) ** 2) / spread)

    slope = np.exp(-((u + 1) ** 2) / 49 - (v + 1) / 10)
    return 0.75 * (hill(2, 2, 4) + slope) + 0.5 * hill(7, 3, 4) - 0.2 * hill(4, 7, 1)


def surface_fit(side: int = 40, m: int = 50_000) -> Large:
    """Fit a bicubic spline of ``side``² coefficients to m noisy samples of Franke's function."""
    rng = np.random.default_rng(4)
    u, v = rng.random((2, m))
    knots = np.pad(np.linspace(0, 1, side - 2), 3, "edge")
    along_u, along_v = (BSpline.design_matrix(t, knots, 3) for t in (u, v))
    # Column side·i + j is the product of the i-th basis function in u and the j-th in v.
    i, j = np.divmod(np.arange(side**2), side)
    basis = along_u[:, i].multiply(along_v[:, j]).sorted_indices()
    errors = Affine(basis, _franke(u, v) + rng.uniform(-0.01, 0.01, m))
    f_best = best_known("surface_fit", side, m)
    return assemble("surface_fit", errors, np.zeros(side**2), f_best, absolute=True)


def _convex_minorant(t: Array, data: Array) -> Array:
    """The greatest convex function below the data: the underside of their convex hull."""
    hull = ConvexHull(np.column_stack([t, data]))
    corners = np.unique(hull.simplices[hull.equations[:, 1] < 0])
    return np.interp(t, t[corners], data[corners])


def convex_fit(n: int = 20_000) -> Large:
    """The convex sequence nearest to noisy data. Its limits are nearly dependent.

    One answer is the greatest convex sequence below the data, raised by half its largest gap.
    """
    t = np.linspace(-1, 1, n)
    data = t**2 + 0.1 * np.sin(6 * t) + 0.02 * np.random.default_rng(6).normal(size=n)
    identity = sparse.eye_array(n, format="csr")
    second_differences = identity[:-2] - 2 * identity[1:-1] + identity[2:]
    return assemble(
        "convex_fit",
        Affine(identity, data),
        np.zeros(n),
        np.max(data - _convex_minorant(t, data)) / 2,
        limits=[LinearConstraint(second_differences, 0, np.inf)],
        absolute=True,
    )
