"""Problems 1 to 3 of Haarala, Miettinen and Mäkelä (2004), Optim. Methods Softw. 19."""

from typing import Any

import numpy as np
from scipy.linalg import hilbert

from ..large import Large
from .rows import Affine, Stencil, assemble


def maxq(n: int = 10_000) -> Large:
    """The largest square of a variable. At the minimum, every row is active and has no slope."""
    start = np.arange(1.0, n + 1)
    start[n // 2 :] *= -1
    squares = Stencil(lambda x: [x**2], [np.arange(n)], n)
    return assemble("maxq", squares, start, 0.0, convex=True)


def mxhilb(n: int = 1_000) -> Large:
    """The largest residual of Hilbert's system, whose matrix is dense and all but singular."""
    return assemble("mxhilb", Affine(hilbert(n)), np.ones(n), 0.0, absolute=True)


def chained_lq(n: int = 50_000) -> Large:
    """Chained LQ. The source sums over the links of the chain; this takes the worst link."""

    def link(left: Any, right: Any) -> list[Any]:
        descent = -(left + right)
        return [descent, descent + left**2 + right**2 - 1]

    links = Stencil(link, [np.arange(n - 1), np.arange(1, n)], n)
    return assemble("chained_lq", links, np.full(n, -0.5), -np.sqrt(2), convex=True)
