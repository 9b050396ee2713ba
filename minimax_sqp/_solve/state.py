"""The phases of a run, and all that passes from one to the next."""

from enum import Enum, auto
from typing import Any, NamedTuple

from .. import _status
from .._hessians import Model
from .._input.options import Options
from .._methods import Method
from .._optimality import History, Residual, kkt_residual
from .._optimality.unbounded import FunLimit
from .._problem import Point, Problem, Scales, Step
from .._qp import Subproblem
from .._types import Matrix
from .display import Reporter

#: The default `maxiter` is the larger of these: a count, and a count for each variable.
LEAST_MAXITER, MAXITER_PER_VARIABLE = 1000, 20


class Phase(Enum):
    """What a run does next. The table in ``docs/architecture.md`` has the transitions."""

    START = auto()
    ITERATE = auto()
    REFINE = auto()
    CONFIRM = auto()
    CONCLUDE = auto()
    RESTORE = auto()
    RECOVER = auto()
    RETREAT = auto()


class Settings(NamedTuple):
    """What stays fixed in a run. ``own`` are the method's options, and ``options`` the others."""

    method: Method
    own: Any
    options: Options
    reporter: Reporter
    #: Whether the result gives the Hessian model as an n × n array.
    dense_hess: bool = True
    #: When `maxtime` is up; None for a run inside another.
    deadline: float | None = None


class WarmStart(NamedTuple):
    """What a run can take over from one on a similar problem, in the same variables.

    ``hessian`` is a matrix to start the model from; with ``keep_model`` the model goes on as it is.
    ``step`` gives the first working set, and must number the rows as the new problem does.
    ``nit`` counts the iterations so far, and is None if the start has not been reported.
    """

    hessian: Matrix = None
    step: Step | None = None
    scales: Scales | None = None
    history: History | None = None
    nit: int | None = None
    keep_model: bool = False


COLD = WarmStart()


class State:
    """One run of one method. Only the phases change it.

    Attributes
    ----------
    start : Point
        Where the method starts next.
    arrival : str or None
        The event that led there, until the point has been reported.
    residual, previous : Residual or None
        Those of the last iterate, and of the one before.
    nit : int or None
        The iterations so far; None until the start has been reported.
    has_model, has_lengthened : bool
        Whether the Hessian model has its first value, and whether `iterate` has tried long steps.
    record, retries
        The best point at which the method has stopped, and the restarts since.
    stalls, retreats : int
        The restarts after a stall, and the steps back from a Jacobian that is not finite.
    outcome : Outcome
        How the run ended, once it has.
    """

    def __init__(self, problem: Problem, model: Model, settings: Settings, warm: WarmStart) -> None:
        self.problem, self.model, self.settings, self.warm = problem, model, settings, warm
        self.subproblem = Subproblem(problem, settings.options.qp_solver, warm.step)
        self.history = warm.history or History(problem.start.x, problem.start.fun)
        self.maxiter: float = max(LEAST_MAXITER, MAXITER_PER_VARIABLE * problem.n)
        if settings.options.maxiter is not None:
            self.maxiter = settings.options.maxiter
        self.start = self.record = problem.start
        self.arrival: str | None = None
        self.residual: Residual | None = None
        self.previous: Residual | None = None
        self.fun_limit: FunLimit | None = None
        self.nit, self.has_model, self.outcome = warm.nit, False, _status.STALLED
        self.has_lengthened = False
        self.retries = self.stalls = self.retreats = 0

    @property
    def last(self) -> Residual:
        """The residual of the last iterate, in the phases that follow one."""
        assert self.residual is not None
        return self.residual

    def residual_at(self, point: Point, step: Step | None) -> Residual:
        """The KKT residual of a differentiated point, by the multipliers of this step."""
        return kkt_residual(self.problem, point, step, self.history, self.settings.options.tol)

    def announce(self, event: str) -> None:
        """Name an event, in the display and the log."""
        self.settings.reporter.event(event)
