"""The cache of compiled kernels on disk.

numba's own watches one source file of each kernel, reads only a folder that it can also write, and
lets a full disk end the call. This one keeps numba's files, and changes those three things.

That takes names which numba does not promise to keep. So whatever goes wrong here, the kernel is
only not cached. The reason is kept for ``python -m minimax_sqp`` to report.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import numba

try:
    from numba.core.caching import NullCache
except ImportError:
    NullCache = object  # type: ignore[assignment, misc]

SOURCES = Path(__file__).parent
#: The settings of numba that change the code, and that its own index does not tell apart.
SETTINGS = "OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT"

_loading_only = ContextVar("loading_only", default=False)


class NotCachedError(Exception):
    """A kernel would have to be compiled."""


@contextmanager
def loading_only() -> Iterator[None]:
    """In this block and thread, a kernel that is not in the cache raises `NotCachedError`."""
    token = _loading_only.set(True)
    try:
        yield
    finally:
        _loading_only.reset(token)


def folders() -> list[Path]:
    """Where kernels are looked for. They are saved in the first of these that takes them."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "minimax_sqp")]
    places = [SOURCES / "__pycache__"]
    with suppress(Exception):
        from numba.misc.appdirs import user_cache_dir

        own = user_cache_dir("numba", appauthor=False)  # type: ignore[no-untyped-call]
        places.append(Path(own, "minimax_sqp"))
    return places


@cache
def _digest() -> str:
    """A fingerprint of the settings, and of every source of a kernel's code or constants."""
    constants = [SOURCES.parent / "_tolerances.py", SOURCES.parent / "_types.py"]
    sources = b"".join(path.read_bytes() for path in sorted(SOURCES.glob("*.py")) + constants)
    settings = repr([getattr(numba.config, name, None) for name in SETTINGS])
    return hashlib.sha256(sources + settings.encode()).hexdigest()


@cache
def _announce() -> None:
    """Tell someone who is watching, once, why nothing seems to happen."""
    with suppress(AttributeError, OSError, ValueError):  # The stream may be missing, or closed.
        if "ipykernel" in sys.modules or sys.stderr.isatty():
            note = "minimax_sqp: compiling its kernels, which takes some seconds and is done once."
            print(note, file=sys.stderr, flush=True)


class KernelCache(NullCache):
    """One kernel's cache, with the methods that numba calls.

    Attributes
    ----------
    cache_path : Path or None
        The folder that holds the kernel, once it has been loaded or saved.
    obstacle : str
        Why no folder holds it, if none does.
    """

    cache_path: Path | None = None
    obstacle = f"numba {numba.__version__} did not offer the code for saving."

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        for folder in folders():
            with suppress(Exception):
                # numba would set up its compiler before it looked, which takes 0.3 s.
                start = self._name()
                if not any(name.startswith(start) for name in os.listdir(folder)):  # noqa: PTH208
                    continue
                if found := self._in(folder).load_overload(*arguments, **keywords):
                    self.cache_path = folder
                    return found
        if _loading_only.get():
            raise NotCachedError
        _announce()
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        for folder in folders():
            try:
                files = self._in(folder)
                try:
                    files.save_overload(*arguments, **keywords)
                except (EOFError, pickle.UnpicklingError):  # The old index is damaged.
                    files.flush()
                    files.save_overload(*arguments, **keywords)
            except OSError:
                tried = " or ".join(map(str, folders()))
                self.obstacle = f"Cannot write to {tried}. Set NUMBA_CACHE_DIR to another folder."
            except _UnsavableError:
                self.obstacle = "numba cannot save the code that it made, as under NUMBA_OPT=0."
            except Exception as error:
                self.obstacle = f"The cache does not work with numba {numba.__version__}: {error!r}"
            else:
                self.cache_path = folder
                return

    def _name(self) -> str:
        """How the kernel's files begin. Installs that share a folder each have their own."""
        module = self._function.__module__.rpartition(".")[2]
        python = f"{sys.implementation.cache_tag}{getattr(sys, 'abiflags', '')}"
        return f"{module}.{self._function.__name__}-{python}-{numba.__version__}-{_digest()[:12]}"

    def _in(self, folder: Path) -> Any:
        """numba's cache of the kernel, held to this folder."""
        from numba.core.caching import FunctionCache

        located = {
            # numba's own would choose a locator, and let NUMBA_CACHE_LOCATOR_CLASSES overrule ours.
            "__init__": lambda *_: None,
            "locator": _Locator(folder),
            "filename_base": self._name(),
            "check_cachable": staticmethod(_check_savable),
        }
        own = {"_impl_class": type("Located", (FunctionCache._impl_class,), located)}
        files = type("Cache", (FunctionCache,), own)(self._function)
        if Path(files.cache_path) != folder:  # Its files could then outlive their sources.
            raise RuntimeError("numba chose another folder.")
        return files


class _UnsavableError(Exception):
    """Compiled code holds addresses that are valid in this process only."""


def _check_savable(compiled: Any) -> bool:
    """In place of numba's check, which would warn in the middle of a solve."""
    if compiled.library.has_dynamic_globals:
        raise _UnsavableError
    return True


class _Locator:
    """Tells numba where the files are, and when they are out of date."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def get_cache_path(self) -> str:
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        return _digest()
