"""The cache of compiled kernels serves later processes, and never outlives a source."""

import shutil

import numba
import pytest
from support import cb2

from minimax_sqp import minimize_minimax
from minimax_sqp.__main__ import main
from minimax_sqp._kernels.jit import KERNELS
from tests.test_import import PACKAGE, run

SOLVE = """
import numpy as np
from minimax_sqp._kernels.corrections import shortest_solution as kernel
from minimax_sqp._kernels.jit import stop_interpreting
stop_interpreting()
s = np.zeros(2)
print(kernel(np.array([[3.0, 4.0]]), np.array([25.0]), s), round(s[0], 6))
print(kernel.stats.cache_hits.total())
"""


@pytest.mark.parametrize(
    ("source", "old", "new", "expected"),
    [
        ("_kernels/linalg.py", "return math.sqrt(left)", "return 2 * math.sqrt(left)", "True 0.75"),
        ("_types.py", "EPS = ", "EPS = 1 + ", "False 0.0"),
    ],
)
def test_an_edit_to_another_file_reaches_the_kernel(tmp_path, source, old, new, expected):
    copy = tmp_path / "minimax_sqp"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    assert run(SOLVE, tmp_path) == ["True", "3.0", "0"]
    assert run(SOLVE, tmp_path) == ["True", "3.0", "1"]
    text = (copy / source).read_text(encoding="utf-8")
    (copy / source).write_text(text.replace(old, new), encoding="utf-8")
    assert run(SOLVE, tmp_path) == [*expected.split(), "0"]


FULL_DISK = """
import errno, numba.core.caching
def full(*arguments):
    raise OSError(errno.ENOSPC, "No space left on device")
numba.core.caching.IndexDataCacheFile._open_for_write = full
"""
READ_ONLY = """
import os, tempfile
def refuse(*arguments, **keywords):
    raise PermissionError
os.makedirs = os.mkdir = os.replace = tempfile.TemporaryFile = refuse
"""
ON_A_TERMINAL = """
import sys
class Terminal:
    isatty, write, flush = lambda self: True, sys.stdout.write, sys.stdout.flush
sys.stderr = Terminal()
"""


def test_a_full_disk_does_not_stop_a_solve(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert run(FULL_DISK + SOLVE, PACKAGE.parent, **cache) == ["True", "3.0", "0"]


def test_a_cache_that_can_only_be_read_is_used_and_a_damaged_one_is_replaced(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert run(SOLVE, PACKAGE.parent, **cache)[-1] == "0"
    assert run(READ_ONLY + SOLVE, PACKAGE.parent, **cache)[-1] == "1"
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert [run(SOLVE, PACKAGE.parent, **cache)[-1] for _ in range(2)] == ["0", "1"]


def test_a_terminal_is_told_once_that_kernels_are_compiled(tmp_path):
    second = "from minimax_sqp._kernels.rows import scaled_size; scaled_size(s, s)"
    code, cache = ON_A_TERMINAL + SOLVE + second, {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert [run(code, PACKAGE.parent, **cache).count("compiling") for _ in range(2)] == [1, 0]


def test_the_command_compiles_every_kernel_for_one_signature(capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", ["minimax_sqp"])
    assert main() == 0
    printed = capsys.readouterr().out
    assert f"numba {numba.__version__}" in printed
    assert f"{len(KERNELS)} kernels are cached in" in printed
    whole = {"max_radius": 3, "initial_radius": 1, "expand": 2, "regularization": 0}
    assert minimize_minimax(cb2, [9, 9], method="trust-region", **whole).success
    assert minimize_minimax(cb2, [9, 9], method="active-set", active_threshold=2).success
    assert [kernel.__name__ for kernel in KERNELS if len(kernel.signatures) != 1] == []


def test_a_small_problem_loads_only_what_it_uses():
    code = (
        "import numpy as np, minimax_sqp; minimax_sqp.minimize_minimax([np.sin, np.cos], 1);"
        "from minimax_sqp._kernels.jit import KERNELS;"
        "print(*(kernel.__name__ for kernel in KERNELS if kernel.signatures or kernel.tiers.steps))"
    )
    loaded = set(run(code, PACKAGE.parent))
    assert "pivot_on" in loaded
    assert not loaded & {"pivot", "group_columns", "stays_within", "worst_in_blocks"}
