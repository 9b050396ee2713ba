"""What a method is."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from .._hessians.bfgs import DampedBFGS
from .._hessians.model import Model
from .._problem import Point, Problem, Step
from .._qp import Subproblem


class Iterate(NamedTuple):
    """A differentiated point, the step proposed from it, and the step length that led to it.

    ``step`` is None if the linearised constraints conflict there.
    """

    point: Point
    step: Step | None
    length: float


@dataclass(frozen=True)
class Method:
    """A method's entry in the table of methods.

    Attributes
    ----------
    iterates : generator function
        Called with the problem, the subproblem, the Hessian model, the options and a
        differentiated point. It yields that point and each one after it, and returns when it can
        make no progress. It may then be started again, from any point.
    options : dataclass
        Holds the defaults of the method's own options, and checks their ranges.
    takes : str
        The most general kind of constraint that it honours.
    model : class
        Its own Hessian model.
    scaled : bool
        Whether that model starts from the problem's scales. The papers all start from H = I.
    """

    name: str
    iterates: Callable[[Problem, Subproblem, Model, Any, Point], Iterator[Iterate]]
    options: type
    takes: Literal["bounds", "inequalities", "equalities"] = "bounds"
    model: Callable[..., Model] = DampedBFGS
    scaled: bool = False
