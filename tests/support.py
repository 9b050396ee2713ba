"""Small problems with known solutions, defined where worker processes can import them."""

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from minimax_sqp._methods import METHODS

SQP_METHODS = [name for name in METHODS if name != "interior-point"]
CB2_START, CB2_FUN, CB2_X = (2.0, 2.0), 1.9522244939, (1.1390377, 0.8995599)
PLANES = np.array([[1.0, 1.0], [-1.0, 1.0], [0.0, -1.0]])
HALF_PLANE = LinearConstraint([1, 3], -np.inf, -4)


def cb2(x):
    return np.array(
        [x[0] ** 2 + x[1] ** 4, (2 - x[0]) ** 2 + (2 - x[1]) ** 2, 2 * np.exp(x[1] - x[0])]
    )


def cb2_jac(x):
    e = 2 * np.exp(x[1] - x[0])
    return np.array([[2 * x[0], 4 * x[1] ** 3], [2 * x[0] - 4, 2 * x[1] - 4], [-e, e]])


def cb2_pair(x):
    return cb2(x), cb2_jac(x)


def cb2_row(i, x):
    return cb2(x)[i]


def planes(x):
    """Least at (-2.5, 2.25); at (-5.8, 0.6) in `HALF_PLANE`, and at (0, 1) in `DISC`."""
    return PLANES @ x + [2, -3, 4]


def squared_norm(x):
    return x @ x


DISC = NonlinearConstraint(squared_norm, -np.inf, 1)


def distances(x, a):
    """Least at x = a, where it is 1."""
    return np.array([(x[0] - a - 1) ** 2, (x[0] - a + 1) ** 2])


def distances_jac(x, a):
    return np.array([[2 * (x[0] - a - 1)], [2 * (x[0] - a + 1)]])


class Recorded:
    """A function that keeps every point at which it is called."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x, *args):
        self.points.append(x.copy())
        return self.function(x, *args)


def assert_same_run(result, other):
    """Both runs took the same path, to the last bit."""
    for field in ("x", "fun", "status", "nit", "nfev", "njev", "weights"):
        np.testing.assert_array_equal(result[field], other[field], err_msg=field)
