"""``python -m minimax_sqp``: compile every kernel, as when building an image or a cluster."""

import argparse
import platform
import sys
from importlib.metadata import version
from typing import Any

import numba
import numpy as np
from scipy.optimize import LinearConstraint
from scipy.sparse import csr_array

from . import __version__, minimize_minimax
from ._kernels.jit import KERNELS, stop_interpreting
from ._methods import METHODS


def compile_kernels() -> None:
    """Solve small problems that between them call every kernel."""
    stop_interpreting()
    t = np.linspace(-1, 1, 10_001)
    tall = np.vander(t, 3)
    minimize_minimax(lambda x: tall @ x - np.exp(t), np.zeros(3), jac=lambda x: tall, absolute=True)

    def funs(x: Any) -> Any:
        return [x[0] ** 2 + x[1] ** 4, (2 - x[0]) ** 2 + (2 - x[1]) ** 2, 2 * np.exp(x[1] - x[0])]

    for method in METHODS:
        minimize_minimax(funs, [2, 2], method=method)
    limit = LinearConstraint(np.ones((1, 2)), ub=1)
    minimize_minimax(funs, [2, 2], constraints=limit, jac_sparsity=np.ones((3, 2)))

    # Rows with entries at random places need the order of minimum degree, and fill their factors.
    rng = np.random.default_rng(0)
    places = np.arange(2400) // 4, rng.integers(200, size=2400)
    A = csr_array((rng.normal(size=2400), places))
    minimize_minimax(
        lambda x: A @ x - 1, np.zeros(200), (), "interior-point", lambda x: A, absolute=True
    )


def main() -> int:
    """Print the versions, compile, and print the cache's folder. Returns the exit status."""
    argparse.ArgumentParser(prog="python -m minimax_sqp", description=__doc__).parse_args()
    print(f"minimax_sqp {__version__}, Python {platform.python_version()}")
    names = "numpy", "scipy", "numba", "osqp", "piqp"
    print(", ".join(f"{name} {version(name)}" for name in names), flush=True)
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        print("NUMBA_DISABLE_JIT is set, so the kernels run as plain Python and need no cache.")
        return 0
    compile_kernels()
    caches = [kernel.tiers.cache for kernel in KERNELS]
    if obstacles := [cache.obstacle for cache in caches if cache.cache_path is None]:
        count = f"{len(obstacles)} of {len(KERNELS)} kernels are not cached."
        print(count, *sorted(set(obstacles)), file=sys.stderr)
        return 1
    places = sorted({str(cache.cache_path) for cache in caches})
    print(f"{len(KERNELS)} kernels are cached in {' and '.join(places)}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
