"""The cache of compiled kernels serves later processes, and never outlives a source."""

import shutil

import numba
import numpy as np
import pytest
from support import cb2

from minimax_sqp import __main__ as command
from minimax_sqp import minimize_minimax
from minimax_sqp.__main__ import main
from minimax_sqp._kernels import jit
from minimax_sqp._kernels.jit import KERNELS
from minimax_sqp._kernels.rows import scaled_size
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


def test_the_command_says_where_it_cannot_write(capsys, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setattr("sys.argv", ["minimax_sqp"])
    monkeypatch.setattr(jit, "KERNELS", [])
    made = jit.kernel(scaled_size.py_func)
    monkeypatch.setattr(command, "KERNELS", [made])
    monkeypatch.setattr(command, "compile_kernels", lambda: made(np.ones(1), np.ones(1)))
    assert main() == 1
    assert f"not cached. Cannot write to {tmp_path / 'file'}" in capsys.readouterr().err


# Other settings and versions of numba

FIRST_SOLVE = """
import numpy as np, minimax_sqp
print(round(minimax_sqp.minimize_minimax([np.sin, np.cos], 1).fun, 5))
"""
OTHER_PROCESSOR = """
import numba
numba.core.codegen.JITCPUCodegen.magic_tuple = lambda self: ("another", "processor", "")
"""
SMALL_KERNEL = """
from minimax_sqp._kernels.rows import scaled_size
print(scaled_size(s, s), scaled_size.stats.cache_hits.total())
"""


def test_unoptimised_kernels_work_and_are_not_served_to_other_processes(tmp_path):
    cache, code = {"NUMBA_CACHE_DIR": str(tmp_path)}, SOLVE + SMALL_KERNEL
    compiled_anew = ["True", "3.0", "0", "1.0", "0"]
    assert run(FIRST_SOLVE + code, PACKAGE.parent, NUMBA_OPT="0", **cache)[1:] == compiled_anew
    assert run(code, PACKAGE.parent, **cache) == compiled_anew


def test_the_cache_of_another_processor_counts_as_empty(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    code = SOLVE.replace("stop_interpreting()", "") + "print(len(kernel.signatures))"
    run(SOLVE, PACKAGE.parent, **cache)
    assert run(code, PACKAGE.parent, **cache)[-2:] == ["1", "1"]
    assert run(OTHER_PROCESSOR + code, PACKAGE.parent, **cache) == ["True", "3.0", "0", "0"]


def test_with_the_jit_disabled_a_solve_and_the_command_work(tmp_path):
    code = """
from minimax_sqp.__main__ import main
from minimax_sqp._kernels.linalg import compare_curvature
print(*compare_curvature(np.eye(1), np.zeros(1), np.ones(1), np.ones(1)))
print(main())
"""
    settings = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DISABLE_JIT": "1"}
    printed = run(FIRST_SOLVE + code, PACKAGE.parent, **settings)
    assert printed[:3] == ["0.70711", "nan", "inf"]
    assert "NUMBA_DISABLE_JIT" in printed
    assert printed[-1] == "0"


@pytest.mark.parametrize("locator", ["InTreeCacheLocator", "IPythonCacheLocator"])
def test_a_chosen_locator_leaves_no_stale_kernel(tmp_path, locator):
    copy, chosen = tmp_path / "minimax_sqp", {"NUMBA_CACHE_LOCATOR_CLASSES": locator}
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    assert [run(SOLVE, tmp_path, **chosen)[-1] for _ in range(2)] == ["0", "1"]
    types = (copy / "_types.py").read_text(encoding="utf-8")
    (copy / "_types.py").write_text(types.replace("EPS = ", "EPS = 1 + "), encoding="utf-8")
    assert run(SOLVE, tmp_path, **chosen) == ["False", "0.0", "0"]


def renamed(old, modules):
    """Code that makes the modules of numba whose names begin so spell a name differently."""
    return f"""
import re, sys
from importlib.machinery import PathFinder, SourceFileLoader
class Loader(SourceFileLoader):
    def get_code(self, name):
        source, count = re.subn(rb"\\b{old}\\b", b"{old}_2", self.get_data(self.path))
        return compile(source, name, "exec") if count else super().get_code(name)
class Finder:
    def find_spec(name, path, target=None):
        spec = PathFinder.find_spec(name, path) if name.startswith("{modules}") else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = Loader(name, spec.origin)
        return spec
sys.meta_path.insert(0, Finder)
"""


@pytest.mark.parametrize(
    ("name", "modules", "is_cached"),
    [
        ("_cache", "numba.core.dispatcher", False),
        ("_impl_class", "numba.", False),
        ("locator", "numba.core.caching", False),
        ("get_source_stamp", "numba.", False),
        ("FunctionCache", "numba.", False),
        ("NullCache", "numba.", True),
        ("user_cache_dir", "numba.", True),
        ("CPUTargetOptions", "numba.", True),
        ("no_cfunc_wrapper", "numba.", True),
    ],
)
def test_a_numba_with_other_private_names_still_solves(tmp_path, name, modules, is_cached):
    code = renamed(name, modules) + FIRST_SOLVE + SOLVE
    code += "print(kernel.tiers.cache.cache_path is not None)"
    printed = run(code, PACKAGE.parent, NUMBA_CACHE_DIR=str(tmp_path))
    assert printed == ["0.70711", "True", "3.0", "0", str(is_cached)]
