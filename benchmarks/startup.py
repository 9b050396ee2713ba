"""The time from a new interpreter to a first answer."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[1]
_BASELINE = "import scipy.optimize"


def startup_times(repeats: int) -> tuple[float, float, float]:
    """Seconds to import SciPy's optimizers, and to solve with and without the compile cache."""
    readme = (_ROOT / "README.md").read_text(encoding="utf-8")
    example = readme.split("```python\n")[1].split("```")[0] + "assert result.success"
    rounds = []
    with tempfile.TemporaryDirectory() as filled:
        _run("from minimax_sqp.__main__ import compile_kernels; compile_kernels()", filled)
        for _ in range(repeats):
            with tempfile.TemporaryDirectory() as empty:
                rounds.append((_run(_BASELINE, empty), _run(example, filled), _run(example, empty)))
    baseline, warm, cold = map(min, zip(*rounds, strict=True))
    return baseline, warm, cold


def _run(code: str, cache: str) -> float:
    # An installed package has its bytecode, as SciPy has here, so the checkout may write its own.
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-c", code]
    start = time.perf_counter()
    subprocess.run(command, check=True, cwd=_ROOT, env=environment, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start
