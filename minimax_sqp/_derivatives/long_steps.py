"""Differences that are as long as the function allows.

A central difference is exact for a variable in which the function is linear or quadratic, however
long its step. The step can then grow until it changes the values by their own size, and the slopes
are as accurate as supplied ones. An ill-conditioned fit needs that.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._tolerances import ABOVE_NOISE, DWARFS, FAR
from .._types import EPS, Array, Indices, Mask
from .interface import Batch, Region, forgiving
from .noise import generic_direction
from .pattern import Pattern
from .stencil import Quotients

#: A step that has met no response grows by this factor, since its slope may be of any size.
BLIND_GROWTH = DWARFS**2
#: The most rounds of growth. Other steps need five at most.
MOST_GROWTHS = 20

#: Gives the noise in values whose terms have these sizes.
Errors: TypeAlias = Callable[[Array], Array]


class LongSteps:
    """The variables of one function that take long steps.

    Attributes
    ----------
    steps : ndarray
        The long step of each variable, or zero.
    """

    def __init__(self, evaluate: Batch, domain: Region, free: Indices) -> None:
        self._evaluate, self._domain, self._free = evaluate, domain, free
        self.steps = np.zeros(domain.lower.size)
        self._bends = self.steps.copy()  # The largest second difference over each long step.
        self._size = 0.0  # That of the largest value's terms, where the steps were found.
        self._constant: Quotients | None = None  # If the function seems linear in everything.

    @property
    def is_constant(self) -> bool:
        """Whether the Jacobian has been the same wherever it was tried."""
        return self._constant is not None

    @np.errstate(all="ignore")
    def grow(self, found: Quotients, todo: Indices, h: Array, errors: Errors) -> None:
        """Improve central differences, which were taken with the steps h.

        A step grows while its slopes agree with the last. It is kept once a longer one has agreed
        too, or if it is so long that no longer one would be more accurate.
        """
        sizes, last, left = found.sizes(), found, self._free.size
        self.steps, self._size, self._constant = np.zeros(h.size), float(sizes.max()), None
        noise = errors(sizes + sizes.max())
        for _ in range(MOST_GROWTHS):
            # The part of their size by which the step changes the values, at orders 1 and 2.
            first = h * (found.pattern.largest(np.abs(last.slopes)) / sizes.max())
            second = found.pattern.largest(last.bends) / sizes.max()
            room = 1 / np.maximum(first, np.sqrt(second))
            growth = np.minimum(np.where(is_straight(last, noise), DWARFS, FAR), room)
            growth[room == np.inf] = BLIND_GROWTH
            done = todo[(growth[todo] < 2) | (last.steps[todo] < h[todo] / 8)]
            if last is not found:
                self._keep(found, last, done[room[done] < np.inf], h)
                left -= done.size
            todo = np.setdiff1d(todo, done)
            longer = found.blank()
            longer.take(todo, h * growth, central=True)
            todo = todo[_agree(last, longer, noise)[todo]]
            # A first response counts only if it is linear. Any other may be the edge of a plateau.
            todo = todo[(room[todo] < np.inf) | is_straight(longer, noise)[todo]]
            if last is not found:
                self._keep(found, last, todo[room[todo] < np.inf], h)
            if not todo.size:
                break
            last, h = longer, h * growth
        if not left and is_straight(found, noise).all():
            self._constant = found

    def take(self, found: Quotients, errors: Errors) -> Indices:
        """Difference by the long steps. Returns the variables whose curvature has not changed.

        A step that changed the values by their size V is no longer than an ordinary central one,
        once they have grown to V / ε^⅓. All are then dropped.
        """
        todo = np.flatnonzero(self.steps)
        longer = found.blank()
        longer.take(todo, self.steps, central=True)
        found.copy_from(longer, todo)
        sizes = found.sizes()
        if EPS ** (1 / 3) * sizes.max() > self._size:
            self.steps[:] = 0.0
        with np.errstate(invalid="ignore"):
            change = np.abs(found.pattern.largest(found.bends)[todo] - self._bends[todo])
            self.steps[todo[~(change <= ABOVE_NOISE * errors(2 * sizes).max())]] = 0.0
        return np.flatnonzero(self.steps)

    def reuse(self, found: Quotients, errors: Errors) -> bool:
        """Give the last slopes again if the function is linear.

        They must predict one generic step that is as long as the way here.
        """
        known, x, domain, pattern = self._constant, found.x, self._domain, found.pattern
        if known is None:
            return False
        found.copy_from(known, np.arange(x.size))
        sizes, wanted = found.sizes(), np.maximum(self.steps, np.abs(x - known.x))
        below, above = domain.room(x, wanted)
        d = np.abs(generic_direction(x.size)) * np.minimum(wanted, np.maximum(below, above))
        end = np.clip(x + np.where(above >= below, d, -d), domain.lower, domain.upper)
        s, change = end - x, forgiving(self._evaluate, sizes.size)([end])[0] - found.values
        terms = 2 * sizes + pattern.times(np.abs(s), np.abs(known.slopes))
        terms += known.sizes().max() * pattern.sum_by_value(np.abs(s) / known.steps)
        if not np.all(
            np.abs(change - pattern.times(s, known.slopes)) <= ABOVE_NOISE * errors(terms)
        ):
            self._constant = None
            return False
        # The slopes keep their error, however the noise has grown.
        found.steps *= max(1.0, sizes.max() / known.sizes().max())
        return True

    def _keep(self, found: Quotients, longer: Quotients, index: Indices, h: Array) -> None:
        found.copy_from(longer, index)
        self.steps[index] = h[index]
        self._bends[index] = longer.pattern.largest(longer.bends)[index]


def is_straight(found: Quotients, noise: Array) -> Mask:
    """The variables whose second differences are nothing but this noise in the values."""
    return _within_noise(found.pattern, found.bends, noise)


def _agree(short: Quotients, long: Quotients, noise: Array) -> Mask:
    """The variables to which both give the same slopes, with no kink between their points.

    Across a kink the slopes agree too, but the second difference grows only as the step does.
    """
    pattern = short.pattern
    slopes = np.abs(long.slopes - short.slopes) * pattern.spread(short.steps)
    bends = short.bends - pattern.spread((short.steps / long.steps) ** 1.5) * long.bends
    return _within_noise(pattern, np.maximum(slopes, bends, out=bends), noise)


def _within_noise(pattern: Pattern, entries: Array, noise: Array) -> Mask:
    return ~pattern.largest(~(entries <= ABOVE_NOISE * pattern.gather(noise)))
