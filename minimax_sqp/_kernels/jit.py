"""How a function becomes a kernel, and when it is compiled.

A kernel that is in the cache is loaded at its first call. Any other runs as plain Python until it
has done enough work to be worth compiling. The work is counted and not timed, so a script that
starts from the same cache changes over at the same call.

A kernel is numba's own dispatcher, which asks `Tiers` only while it has no code for a call. So a
compiled kernel pays nothing for this.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial, wraps
from typing import Any, TypeVar, cast, overload

import numba

from .cache import KernelCache, NotCachedError, loading_only
from .interpreter import AbandonedError, Interpreter, Meter, arrays_in

Function = TypeVar("Function", bound=Callable[..., Any])
Work = Callable[..., float]

#: A kernel is interpreted for this many steps a line. That is a fifth of the time to compile it.
STEPS_A_LINE = 20_000
#: All kernels together are interpreted for this many steps, which is about a second.
STEPS_IN_ALL = 6_000_000

# Reordered sums let the loops vectorise. The other fast-math flags would assume away NaN.
_FLAGS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
# These only shorten the compilation, and are not public. Rewrites fuse array expressions, of which
# there are none, and take a seventh of the time.
_SHORTCUTS = {"no_cfunc_wrapper": True, "no_rewrites": True}
# Helpers have no Python entry and count no references, which halves the code to compile.
_HELPER_SHORTCUTS = _SHORTCUTS | {"no_cpython_wrapper": True, "_nrt": False}
#: Every kernel that has been imported.
KERNELS: list[Any] = []


class Tiers:
    """Chooses between the plain and the compiled form of one kernel.

    Attributes
    ----------
    steps : int
        The work that has been interpreted.
    """

    #: The steps left to all kernels. Threads share the counts, which need not be exact.
    left_in_all: float = STEPS_IN_ALL

    def __init__(self, dispatcher: Any, work: Work | None) -> None:
        self._function, self._work = dispatcher.py_func, work
        self.steps, self._given_up = 0, False
        self.cache = KernelCache(self._function)
        # Both names are private. Without the first, no kernel is cached. Without the second, each
        # is compiled at its first call.
        self._may_be_cached = hasattr(dispatcher, "_cache")
        dispatcher._cache = self.cache
        self._compile: Any = getattr(dispatcher, "_compile_for_args", None)
        dispatcher._compile_for_args = self._choose
        self._dispatcher = dispatcher

    @cached_property
    def interpreter(self) -> Interpreter:
        """The plain form. It is built late, when all that the kernel calls has been defined."""
        return Interpreter(self._function)

    def _choose(self, *arguments: Any) -> Any:
        """The function that numba is to call with arguments for which it has no code."""
        if self._may_be_cached:
            with suppress(NotCachedError), loading_only():
                return self._compile(*arguments)
            self._may_be_cached = False
        if self._estimate(arguments) < self._steps_left():
            return self._interpret
        return self._compile(*arguments)

    def _estimate(self, arguments: tuple[Any, ...]) -> float:
        entries = sum(array.size for array in arrays_in(arguments))
        return entries + (self._work(*arguments) if self._work else 0.0)

    def _steps_left(self) -> float:
        if self._given_up:
            return -math.inf
        return min(STEPS_A_LINE * self.interpreter.lines - self.steps, Tiers.left_in_all)

    def _interpret(self, *arguments: Any) -> Any:
        meter = Meter(self._steps_left())
        try:
            return self.interpreter.attempt(*arguments, meter=meter)
        except AbandonedError:
            self._given_up = True
        finally:
            self.steps += meter.steps
            Tiers.left_in_all -= meter.steps
        return self._dispatcher(*arguments)


def stop_interpreting() -> None:
    """From now on, compile each kernel that is not in the cache at its next call."""
    Tiers.left_in_all = -math.inf


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, work: Work) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, work: Work | None = None) -> Any:
    """Make a kernel of a function that Python calls, with all its arguments by position.

    A call is expected to take a step for each entry of its arrays. If it can take far more,
    ``work`` takes the same arguments, and estimates the passes of the innermost loops. A low
    estimate does little harm if those are ``range`` loops, since they are counted as they run.
    """
    if function is None:
        return partial(kernel, work=work)
    if function.__defaults__:
        raise TypeError(f"The kernel {function.__name__} cannot have default arguments.")
    made = _jit(function, _SHORTCUTS)
    if made is function:
        made = _always_plain(function)
    else:
        made.tiers = Tiers(made, work)
    KERNELS.append(made)
    return made


def helper(function: Function) -> Function:
    """Compile a function that only kernels may call. It cannot allocate."""
    made = _jit(function, _HELPER_SHORTCUTS)
    return cast(Function, _always_plain(function) if made is function else made)


def _jit(function: Any, shortcuts: dict[str, bool]) -> Any:
    """numba's dispatcher, with the shortcuts that it knows. With its JIT disabled, the function."""
    known = None
    with suppress(AttributeError):
        known = numba.core.cpu.CPUTargetOptions
    taken = {name: on for name, on in shortcuts.items() if hasattr(known, name)}
    flags: dict[str, Any] = _FLAGS | taken
    return numba.njit(**flags)(function)


def _always_plain(function: Any) -> Any:
    """What stands for a dispatcher under ``NUMBA_DISABLE_JIT``."""
    interpreter = cache(partial(Interpreter, function))

    @wraps(function)
    def plain(*arguments: Any) -> Any:
        return interpreter().run(*arguments)

    plain.py_func = function  # type: ignore[attr-defined]
    return plain
