"""What the tests of optimality need to know of earlier iterates."""

from collections import deque

import numpy as np

from .._kernels.residual import ERROR, GRADIENT, MAGNITUDE, TABLE_ROWS
from .._problem import Step
from .._tolerances import MOST_DENSE
from .._types import Array

#: How many of the Lagrangian's first gradients are kept, as a record of the directions tried.
MOST_GRADIENTS = 30
#: Over this many iterates, superlinear convergence has shown.
RECENT = 10


class History:
    """The loop adds to this, once an iterate. The tests only read it.

    Attributes
    ----------
    first_x, first_fun
        The start, and F there.
    steepest, worst_error : ndarray
        In each variable, the largest that the weighted gradients have been, and their error.
    first_slopes : ndarray or 0
        The first of those weighted gradients, if the functions' Jacobian is sparse.
    decreases : deque of float
        The last values of dᵀHd.
    gradients : list of ndarray
        The first gradients of the Lagrangian, unless the variables are too many for that to tell.
    """

    def __init__(self, first_x: Array, first_fun: float) -> None:
        self.first_x, self.first_fun = first_x, first_fun
        self._peaks = np.zeros((TABLE_ROWS, first_x.size))
        self.steepest, self.worst_error = self._peaks[MAGNITUDE], self._peaks[ERROR]
        self.first_slopes: Array | float = 0.0
        self.gradients: list[Array] = []
        self.decreases: deque[float] = deque(maxlen=RECENT)

    def record(self, step: Step, table: Array, moved: bool) -> None:
        """Add an iterate, from its step and its residual's table. It may be the last one again."""
        if not (self.decreases or isinstance(step.jac, np.ndarray)):
            self.first_slopes = table[MAGNITUDE].copy()
        if moved:
            self.decreases.append(step.curvature)
        np.maximum(self._peaks, table, out=self._peaks)
        if len(self.gradients) < MOST_GRADIENTS and step.d.size <= MOST_DENSE:
            self.gradients.append(table[GRADIENT])

    def zero_unit(self, fun: float) -> float:
        """The size beside which a tiny objective may count as zero: its decrease, but at most 1.

        A large decrease proves nothing, since a poor start can lie any distance above any optimum.
        """
        return min(abs(self.first_fun - fun), 1.0)
