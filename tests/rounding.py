"""Another processor's rounding, from a seed: what ``pytest --perturb SEED`` puts under each solve.

A start moves by up to three rounding units in each variable, and so does each value of the
objective and of the nonlinear constraints. What holds on every processor still holds here:

- The same x gives the same values, and a value does not change with a variable that it ignores.
- A change of sign, or a power of two as a factor, is exact.
- Zeros, whole numbers and other values that fill at most half their digits are exact.
- A variable that starts at zero or on a bound stays there.

Processes that are not forked from this one round as usual.
"""

import sys
from contextlib import contextmanager
from functools import cache, wraps

import numpy as np

from minimax_sqp import _minimize
from minimax_sqp._input import calls
from minimax_sqp._input.arrays import read_bounds

#: The seed draws this many of each value's last bits.
BITS = 2
#: 2⁶⁴ over the golden ratio, the multiplier of Fibonacci hashing.
MULTIPLIER = np.uint64(0x9E37_79B9_7F4A_7C15)

#: The seeds of the open `perturbed` contexts. With none, nothing moves.
_seeds = []


@contextmanager
def perturbed(seed):
    """Round by this seed, together with those of the contexts outside. None rounds as usual."""
    outer = _seeds.copy()
    _seeds[:] = [] if seed is None else [*outer, seed]
    try:
        yield
    finally:
        _seeds[:] = outer


def over_roundings(run, count):
    """What ``run()`` returns as things stand, and then under other roundings: ``count`` in all."""
    results = [run()]
    for seed in range(1, count):
        with perturbed(seed):
            results.append(run())
    return results


def generator(*seeds):
    """Random numbers that depend on these seeds, and on those of the rounding."""
    return np.random.default_rng([*seeds, *_seeds, len(_seeds)] if _seeds else seeds)


@cache
def _key(*seeds):
    return np.random.SeedSequence([*seeds, len(seeds)]).generate_state(1, np.uint64)[0]


def rounded(values):
    """The values as the solver sees them. Rounding them again changes nothing.

    The last `BITS` bits of each significand become a hash of its other bits and the seeds.
    """
    values = np.array(values, order="C")
    if not _seeds or values.dtype.kind not in "fc" or not values.dtype.isnative:
        return values
    reals = values.reshape(-1).view(values.real.dtype)
    if reals.itemsize > 8:  # The solver rounds these to doubles.
        return values
    bits, digits = reals.view(f"u{reals.itemsize}"), np.finfo(reals.dtype).nmant
    word = bits.dtype.type
    leading = bits & word(2**digits - 2**BITS)
    drawn = ((leading.astype(np.uint64) ^ _key(*_seeds)) * MULTIPLIER) >> np.uint64(64 - BITS)
    inexact = ((leading & word(2 ** (digits // 2) - 1)) != 0) & np.isfinite(reals)
    np.copyto(bits, (bits >> word(BITS) << word(BITS)) | drawn.astype(word), where=inexact)
    return values


def moved(x0, bounds=None):
    """The start as the solver sees it."""
    x0 = np.array(x0, float)
    if not _seeds:
        return x0
    lower, upper = read_bounds(bounds, x0.size)
    units = generator().integers(1 - 2**BITS, 2**BITS, x0.size)
    with np.errstate(all="ignore"):
        x = x0 + units * np.spacing(x0)
    return np.where((x0 != 0) & (lower < np.minimum(x, x0)) & (np.maximum(x, x0) < upper), x, x0)


def install():
    """Put `rounded` where the package reads values, and `moved` where it starts a run."""
    as_values, run = calls.as_values, _minimize.run

    @wraps(as_values)
    def as_rounded_values(output, name):
        values = as_values(output, name)
        return rounded(values) if _seeds else values

    @wraps(run)
    def run_from_moved_start(stated, *others):
        return run(stated._replace(x0=moved(stated.x0, stated.limits[0])), *others)

    _minimize.run = run_from_moved_start
    for name, module in list(sys.modules.items()):
        if name.startswith("minimax_sqp.") and getattr(module, "as_values", None) is as_values:
            module.as_values = as_rounded_values
