"""How Numba kernels are compiled and where they are cached."""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _cache_folder() -> str | None:
    # Numba notices an edit only in a kernel's own file. Ours inline code from others, so the folder names them all.
    package = Path(__file__).parent
    digest = hashlib.sha256()
    for source in sorted([*package.glob("*.py"), *package.glob("[cew]*/*.py")]):
        text = source.read_bytes()
        if b"scenario_sim.compiler" in text or b"numba" in text:
            digest.update(text)
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("scenario-sim")
    folder = Path(root, digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


@functools.cache
def _announce() -> None:
    logging.getLogger(__package__).info("Compiling kernels for this machine, which takes up to a minute, once.")


class _Cache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba's own method first imports its whole compiler, which is a third of a short run's time.
            rtsys.initialize(context)
            loaded = self._load_overload(signature, context)
        except Exception:  # A damaged cache, or a Numba that has changed inside, costs only a compilation.
            loaded = None
        if loaded is None:
            _announce()
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(signature, compiled)


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and cache where there is a place for it.

    Kernels of a run avoid NumPy's reductions and searches: loading one that has them imports SciPy, in 0.3 s.
    """
    compiled, theirs = numba.njit(nogil=True, error_model="numpy")(function), numba.config.CACHE_DIR
    if folder := _cache_folder():
        numba.config.CACHE_DIR = folder
        try:
            compiled._cache = _Cache(function)
        finally:
            numba.config.CACHE_DIR = theirs
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """A piece of a kernel, which Python never calls."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(Function, numba.njit(**options)(function))
