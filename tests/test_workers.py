"""Parallel evaluation gives the serial results, through every form of ``workers``."""

import multiprocessing
import os
import threading
import time
import uuid
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize
from support import CB2_START, DISC, assert_same_run, cb2, cb2_jac, cb2_pair, cb2_row

from minimax_sqp import Over, minimize_minimax

# Python 3.12 and later warn of a fork while other threads, such as those of BLAS, are running.
# The runs are compared bit for bit with serial ones, and another process has its own rounding.
pytestmark = [
    pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning"),
    pytest.mark.unperturbed,
]


@contextmanager
def pool_map():
    with multiprocessing.Pool(2) as pool:
        yield pool.map


@contextmanager
def dask_client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address=None,
            silence_logs=50,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


FORMS = {
    "int": partial(nullcontext, 2),
    "map": partial(nullcontext, map),
    "pool.map": pool_map,
    "threads": partial(ThreadPoolExecutor, 2),
    "processes": partial(ProcessPoolExecutor, 2),
    "dask": dask_client,
}


@pytest.fixture(scope="class", params=FORMS)
def workers(request):
    with FORMS[request.param]() as opened:
        yield opened


def fails_off_the_start(kind, x):
    if x[0] != CB2_START[0]:
        raise kind("from a worker")
    return cb2(x)


def marks_its_place(function, folder, x):
    Path(folder, f"{os.getpid()}-{threading.get_ident()}").touch()
    return function(x)


def dies_once(flag, parent, x):
    """Ends the first worker process that is asked for a point near the solution."""
    if os.getpid() != parent and x[0] < 1.5:
        try:
            Path(flag).touch(exist_ok=False)
        except FileExistsError:
            return cb2(x)
        os._exit(1)
    return cb2(x)


class TestEveryForm:
    @pytest.mark.parametrize(
        ("funs", "keywords"),
        [
            (cb2, {}),
            (cb2, {"jac": "cs"}),
            ([partial(cb2_row, i) for i in range(3)], {"jac": cb2_jac}),
            ([cb2_pair, cb2_pair], {"jac": True}),
            ([cb2, cb2], {"constraints": [DISC, {"type": "ineq", "fun": lambda x: x[0]}]}),
        ],
    )
    def test_results_equal_the_serial_ones(self, workers, funs, keywords):
        result = minimize_minimax(funs, CB2_START, workers=workers, **keywords)
        assert result.success
        assert_same_run(result, minimize_minimax(funs, CB2_START, **keywords))

    @pytest.mark.parametrize("kind", [ArithmeticError, StopIteration])
    def test_errors_come_through(self, workers, kind):
        with pytest.raises(kind, match="from a worker") as caught:
            minimize_minimax(partial(fails_off_the_start, kind), CB2_START, workers=workers)
        assert "best point so far" in caught.value.__notes__[-1]

    @pytest.mark.parametrize("part", ["differences", "sequence", "constraint"])
    def test_work_leaves_the_calling_thread(self, workers, part, tmp_path):
        marked = partial(marks_its_place, cb2, tmp_path)
        keywords = {
            "differences": {"funs": marked},
            "sequence": {"funs": [marked, cb2], "jac": [cb2_jac] * 2},
            "constraint": {"funs": cb2, "constraints": NonlinearConstraint(marked, 0, 50)},
        }[part]
        minimize_minimax(x0=CB2_START, workers=workers, maxiter=0, **keywords)
        places = {path.name for path in tmp_path.iterdir()}
        assert bool(places - {f"{os.getpid()}-{threading.get_ident()}"}) == (workers is not map)


def test_dask_run_survives_the_loss_of_a_worker(tmp_path):
    funs = partial(dies_once, tmp_path / "died", os.getpid())
    with dask_client() as client:
        result = minimize_minimax(funs, CB2_START, workers=client)
        assert client.submit(abs, -1).result() == 1
        client.wait_for_workers(2, timeout=60)
    assert (tmp_path / "died").exists()
    assert_same_run(result, minimize_minimax(cb2, CB2_START))


def test_our_pool_is_closed_however_the_run_ends():
    before = set(multiprocessing.active_children())
    assert minimize(cb2, CB2_START, method=minimize_minimax, options={"workers": -1}).success
    assert set(multiprocessing.active_children()) <= before
    with pytest.raises(KeyError):
        minimize_minimax(partial(fails_off_the_start, KeyError), CB2_START, workers=np.int64(2))
    assert set(multiprocessing.active_children()) <= before


def test_users_executor_stays_open_and_takes_closures():
    threads = set()

    def limit(x):
        threads.add(threading.get_ident())
        return 50 - x @ x

    with ThreadPoolExecutor(2) as pool:
        constraint = {"type": "ineq", "fun": limit}
        assert minimize_minimax(cb2, CB2_START, constraints=constraint, workers=pool.map).success
        assert pool.submit(abs, -1).result() == 1
    assert len(threads) > 1


def test_function_that_does_not_pickle_is_explained():
    with pytest.raises(TypeError, match=r"`workers` .* must pickle"):
        minimize_minimax(lambda x: cb2(x) + 0, CB2_START, workers=2)


def test_map_that_loses_results_is_named():
    with pytest.raises(ValueError, match="`workers` must act like map"):
        minimize_minimax(cb2, CB2_START, workers=lambda task, items: [task(items[0])])


class Table:
    """Large data that leaves a mark each time it is pickled, and each time it is unpickled."""

    def __init__(self, folder):
        self.folder, self.zeros = folder, np.zeros(100_000)

    def mark(self, kind):
        Path(self.folder, f"{kind}-{uuid.uuid4()}").touch()

    def __getstate__(self):
        self.mark("sent")
        return vars(self)

    def __setstate__(self, state):
        vars(self).update(state)
        self.mark("read")


def looks_up(x, table):
    return cb2(x) + table.zeros[:3]


def looks_up_over(x, t, table):
    return x[0] - t + table.zeros[0]


def sleeps(x):
    if x[1] != CB2_START[1]:
        time.sleep(600)
    if x[0] != CB2_START[0]:
        raise KeyboardInterrupt
    return cb2(x)


class TestLargeArguments:
    @pytest.mark.parametrize("funs", [looks_up, [looks_up, looks_up]])
    def test_are_sent_once(self, workers, funs, tmp_path):
        result = minimize_minimax(funs, CB2_START, args=Table(tmp_path), workers=workers)
        # Dask passes them through its scheduler to each worker.
        assert len(list(tmp_path.glob("sent-*"))) <= 4
        assert len(list(tmp_path.glob("read-*"))) <= 4
        assert result.njev > 5
        assert_same_run(result, minimize_minimax(funs, CB2_START, args=Table(tmp_path)))

    def test_of_an_over(self, workers, tmp_path):
        over = Over(looks_up_over, (0, 1), points=20_000)
        result = minimize_minimax(over, [0], Table(tmp_path), absolute=True, workers=workers)
        assert result.fun == pytest.approx(0.5)
        assert len(list(tmp_path.glob("sent-*"))) <= 4


def test_a_scattered_future_is_an_argument(tmp_path):
    limit = {"type": "ineq", "fun": looks_up}
    with dask_client() as client:
        future = client.scatter(Table(tmp_path), broadcast=True, hash=False)
        result = minimize_minimax(
            looks_up, CB2_START, future, constraints=limit | {"args": [future]}, workers=client
        )
    assert_same_run(result, minimize_minimax(cb2, CB2_START, constraints=limit | {"fun": cb2}))


def test_an_interrupt_does_not_wait_for_busy_workers():
    with pytest.raises(KeyboardInterrupt, match="best point so far"):
        minimize_minimax(sleeps, CB2_START, workers=2)
