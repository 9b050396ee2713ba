"""The deadline of the run that this thread is in. Every loop that can take long looks at it."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_DEADLINE = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):  # noqa: N818 (it is no error)
    """The run has reached ``maxtime``."""


def deadline_in(seconds: float) -> float:
    """The moment that is this far off."""
    return time.monotonic() + seconds


@contextmanager
def until(deadline: float | None) -> Iterator[None]:
    """Hold a deadline, or with None go on under that of the enclosing run."""
    token = _DEADLINE.set(_DEADLINE.get() if deadline is None else deadline)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def seconds_left() -> float:
    """The time to the deadline, which is infinite if there is none."""
    return _DEADLINE.get() - time.monotonic()


def check_time() -> None:
    """Raise `OutOfTime` if the deadline has passed."""
    if _DEADLINE.get() < time.monotonic():
        raise OutOfTime
