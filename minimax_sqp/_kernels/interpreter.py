"""A kernel's own source, run as plain Python, with numba's arithmetic and a count of its work.

The function is rebuilt on other constants and globals. Its floats are NumPy's, which give infinity
and NaN where Python's raise. Its helpers are plain too. Its ``range`` counts each loop before the
loop runs, so a call can be given up before it takes too long.

Work is counted in *steps*. A step is one pass of a loop like that of a dot product, about 0.2 µs.
"""

import math
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

#: The steps that it costs to call a kernel, and to start a loop.
CALL_STEPS, LOOP_STEPS = 100, 6
#: A pass of a loop costs a step for this many lines of its function, up to the most steps.
LINES_A_STEP, MOST_STEPS_A_PASS = 3, 5

_QUIET = {math.sqrt: np.sqrt, math.log: np.log, math.exp: np.exp, math.hypot: np.hypot}


class AbandonedError(Exception):
    """A call was given up, and its arguments are as they were."""


@dataclass
class Meter:
    """The steps that one call may take, and those that it has taken."""

    limit: float
    steps: int = CALL_STEPS


_meter: ContextVar[Meter] = ContextVar("meter")


class Interpreter:
    """Runs one kernel as plain Python.

    Attributes
    ----------
    lines : int
        The lines of code in the kernel and in all that it calls.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._built: dict[Any, FunctionType] = {}
        self._function = self._build(function)
        self.lines = sum(_lines(plain.__code__) for plain in self._built.values())

    def run(self, *arguments: Any, meter: Meter | None = None) -> Any:
        """Call the kernel. As from numba, the numbers that it returns are Python's."""
        token = _meter.set(meter or Meter(math.inf))
        try:
            with np.errstate(all="ignore"):
                return _to_python(self._function(*map(_to_numpy, arguments)))
        finally:
            _meter.reset(token)

    def attempt(self, *arguments: Any, meter: Meter) -> Any:
        """`run`, but undo a call that passes the meter's limit, or raises where numba need not."""
        saved = [(array, array.copy()) for array in arrays_in(arguments)]
        try:
            return self.run(*arguments, meter=meter)
        except (AbandonedError, ArithmeticError, ValueError) as error:  # As from int(nan).
            for array, before in saved:
                if array.tobytes() != before.tobytes():  # An input may be shared, or read-only.
                    array[...] = before
            raise AbandonedError from error

    def _build(self, function: Any) -> FunctionType:
        if function not in self._built:
            code, known = function.__code__, function.__globals__
            scope = known | {"range": _counting_range(_lines(code))}
            code = code.replace(co_consts=_to_numpy(code.co_consts))
            plain = FunctionType(code, scope, None, function.__defaults__, function.__closure__)
            self._built[function] = plain
            scope |= self._translate(known, code.co_names)
        return self._built[function]

    def _translate(self, scope: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
        """What these names stand for in plain code, of those that the scope has."""
        found = {name: scope[name] for name in names if name in scope}
        for name, value in found.items():
            if value is math or (
                isinstance(value, ModuleType) and value.__package__ == __package__
            ):
                found[name] = SimpleNamespace(**self._translate(vars(value), names))
            elif hasattr(value, "py_func"):
                found[name] = self._build(value.py_func)
            else:
                found[name] = _QUIET.get(value, value) if callable(value) else _to_numpy(value)
        return found


def arrays_in(values: tuple[Any, ...]) -> Iterator[Any]:
    """The arrays among these values, and in any tuples among them."""
    for value in values:
        if isinstance(value, np.ndarray):
            yield value
        elif isinstance(value, tuple):
            yield from arrays_in(value)


def _counting_range(lines: int) -> Callable[..., range]:
    """``range``, for a function of this many lines."""
    steps_a_pass = min(math.ceil(lines / LINES_A_STEP), MOST_STEPS_A_PASS)

    def counting(*limits: int) -> range:
        loop, meter = range(*limits), _meter.get()
        steps = meter.steps + LOOP_STEPS + steps_a_pass * len(loop)
        if steps > meter.limit:
            raise AbandonedError
        meter.steps = steps
        return loop

    return counting


def _lines(code: CodeType) -> int:
    """The lines of a function's body that hold code."""
    return len({line for *_, line in code.co_lines()} - {None, code.co_firstlineno})


def _to_numpy(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_to_numpy, value))
    return np.float64(value) if type(value) is float else value


def _to_python(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_to_python, value))
    return value.item() if isinstance(value, np.generic) else value
