"""Turn the interior iterate that passes the KKT test into an answer like that of SQP."""

import numpy as np

from .._optimality import Residual
from .._problem.step import Barrier
from .._tolerances import CLOSE
from .state import State

#: An iterate is purified once its optimality is within this factor of `tol`.
NEARLY_STATIONARY = 10.0
#: Once one is stationary, the attempts end after this many that get no nearer to an answer.
MOST_IMPURE = 4
#: The last stationary iterate is then the answer. It keeps the multipliers of the rows that lie
#: within the first of these distances from their limits for which it passes the test.
TIES = CLOSE, 1e-4, 1e-2


class Purifier:
    """Tries the iterates of one run of a method, in turn."""

    def __init__(self, state: State) -> None:
        self._state, self._least, self._impure = state, np.inf, 0
        self._stationary: tuple[Residual, Barrier] | None = None

    def answer(self, barrier: Barrier) -> Residual | None:
        """The residual at which the method is to stop, if the last iterate leads to one."""
        state, last = self._state, self._state.last
        near = NEARLY_STATIONARY * last.tol
        if last.stationary:
            self._stationary = last, barrier
        self._impure += self._stationary is not None
        if last.least <= near:
            # Dropping the multipliers costs no evaluation, and is what fails as a rule.
            found = state.residual_at(last.point, barrier.sparse_step(CLOSE))
            if found.least <= near and (pure := barrier.purified()):
                found = state.residual_at(*pure)
                if found.stationary:
                    return found
            if last.tol < found.least < self._least / 2:
                self._least, self._impure = found.least, 0
        return self.last_resort() if self._impure >= MOST_IMPURE else None

    def last_resort(self) -> Residual | None:
        """The last stationary iterate, with as few multipliers as will do."""
        if self._stationary is None:
            return None
        state, (last, barrier) = self._state, self._stationary
        state.problem.accept(last.point)
        sparse = (state.residual_at(last.point, barrier.sparse_step(tie)) for tie in TIES)
        return next((each for each in sparse if each.stationary), last)
