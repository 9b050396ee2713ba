"""An exception from the user's code comes through unchanged, with the best point in a note."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint
from support import CB2_START, Recorded, cb2, cb2_jac, squared_norm

from minimax_sqp import MaxObjective, check_kkt, minimize_minimax
from minimax_sqp._methods import METHODS
from tests.rounding import moved, rounded

every_kind = pytest.mark.parametrize(
    "kind", [ZeroDivisionError, KeyboardInterrupt, StopIteration, np.linalg.LinAlgError]
)


def failing(function, error, after):
    """The function, which raises once it has been called so many times."""
    turns = iter(range(after))

    def call(*arguments):
        if next(turns, None) is None:
            raise error
        return function(*arguments)

    return call


@every_kind
@pytest.mark.parametrize("method", METHODS)
def test_note_gives_the_best_point(kind, method):
    error, funs = kind("mine"), Recorded(cb2)
    with pytest.raises(kind) as caught:
        minimize_minimax(failing(funs, error, 4), CB2_START, jac=cb2_jac, method=method)
    assert caught.value is error
    assert (error.args, error.__cause__, error.__context__) == (("mine",), None, None)
    assert caught.traceback[-1].name == "call"
    best = min(funs.points, key=lambda x: cb2(x).max())
    (note,) = error.__notes__
    assert f"best point so far: x = {best.tolist()}, fun = {rounded(cb2(best)).max()}" in note


@every_kind
@pytest.mark.parametrize("source", ["differences", "sequence", "jac", "hess", "constraint"])
def test_from_any_of_the_users_callables(source, kind):
    error = kind()
    keywords = {
        "differences": {"funs": failing(cb2, error, 2)},
        "sequence": {"funs": [cb2, failing(cb2, error, 2)], "jac": [cb2_jac] * 2},
        "jac": {"jac": failing(cb2_jac, error, 2)},
        "hess": {"hess": failing(lambda x, weights: np.eye(2), error, 1)},
        "constraint": {"constraints": NonlinearConstraint(failing(squared_norm, error, 9), 0, 1)},
    }[source]
    with pytest.raises(kind) as caught:
        minimize_minimax(**{"funs": cb2, "x0": CB2_START} | keywords)
    assert caught.value is error
    assert "best point so far" in error.__notes__[0]


def test_from_the_callback():
    with pytest.raises(KeyboardInterrupt, match="best point so far"):
        minimize_minimax(cb2, CB2_START, callback=failing(print, KeyboardInterrupt(), 0))


@every_kind
@pytest.mark.parametrize(
    "call",
    [
        minimize_minimax,
        check_kkt,
        lambda funs, x: MaxObjective(funs)(x),
        lambda funs, x: MaxObjective(funs).local_solver()(None, x),
    ],
)
def test_at_the_first_call_there_is_no_point_to_note(call, kind):
    error = kind()
    error.__cause__ = cause = OSError()
    with pytest.raises(kind) as caught:
        call(failing(cb2, error, 0), CB2_START)
    assert caught.value is error
    assert error.__cause__ is cause
    assert not hasattr(error, "__notes__")


def test_users_floating_point_settings_hold_inside_their_function():
    seen = set()

    def funs(x):
        seen.add(tuple(np.geterr().values()))
        return cb2(x)

    with np.errstate(divide="raise", over="raise", invalid="raise"):
        assert minimize_minimax(funs, CB2_START).success
        assert seen == {tuple(np.geterr().values())}


def test_a_long_point_has_a_short_note_and_is_still_to_be_had():
    start = np.linspace(1, 2, 1500)
    with pytest.raises(KeyboardInterrupt) as caught:
        minimize_minimax(failing(squared_norm, KeyboardInterrupt(), 1), start, jac=lambda x: 2 * x)
    assert len(caught.value.__notes__[0]) < 300
    np.testing.assert_array_equal(caught.value.best_x, moved(start))
