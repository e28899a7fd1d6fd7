"""How Numba kernels are compiled and where they are cached."""

import contextlib
import functools
import gc
import hashlib
import os
import pickle
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
import platformdirs
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys

from scenario_sim.arrays import Floats
from scenario_sim.errors import Function, tell


@functools.cache
def _kernel_sources(module: str) -> frozenset[bytes]:
    """The text of a module with kernels, and of every such module that it imports."""
    path = Path(__file__).parent.joinpath(*module.split(".")[1:]).with_suffix(".py")
    text = path.read_bytes() if path.is_file() else b""
    if b"scenario_sim.compiler" not in text and b"numba" not in text:
        return frozenset()
    imported = re.findall(r"^from (scenario_sim[\w.]*) import", text.decode(), re.MULTILINE)
    return frozenset([text]).union(*map(_kernel_sources, imported))


@functools.cache
def _cache_folder(module: str) -> str | None:
    # Numba notices an edit only in a kernel's own file. Ours inline code from others, so the folder names them all.
    digest = hashlib.sha256(b"".join(sorted(_kernel_sources(module))))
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
    tell("Compiling kernels for this machine, which takes about half a minute, once.")


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache of one kernel, which loads quickly and never fails a run."""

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


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Python would search the compiler's many objects for garbage again and again, in a tenth of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and cache where there is a place for it.

    Kernels of a run avoid NumPy's reductions and searches: loading one that has them imports SciPy, in 0.3 s.
    """
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    compiled.compile = _without_collection()(compiled.compile)
    theirs = numba.config.CACHE_DIR
    if folder := _cache_folder(function.__module__):
        numba.config.CACHE_DIR = folder
        try:
            compiled._cache = _Cache(function)
        finally:
            numba.config.CACHE_DIR = theirs
    return cast(Function, compiled)


class _PieceLibrary(JITCodeLibrary):  # type: ignore[misc]
    """The code of a piece, which is optimised and turned into machine code only as part of a kernel.

    Numba would do both for each piece, and again for every piece that calls it.
    """

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for module, linkage in ((self._shared_module, "linkonce_odr"), (self._final_module, "available_externally")):
            for function in module.functions:
                if not function.is_declaration and function.linkage.name in ("external", "linkonce_odr"):
                    function.linkage = linkage


class _PieceCompiler(Compiler):  # type: ignore[misc]
    """Numba's compiler, writing into such a library."""

    def __init__(self, typing_context: Any, target_context: Any, _: Any, *rest: Any) -> None:
        super().__init__(typing_context, target_context, _PieceLibrary(target_context.codegen(), "piece"), *rest)


def _piece(function: Function, forceinline: bool) -> Function:
    # Without Numba's runtime it cannot allocate, and counts no references to the arrays that it is given.
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    piece = numba.njit(forceinline=forceinline, pipeline_class=_PieceCompiler, **options)(function)
    template = piece.get_call_template
    # Numba would compile it once more for each constant that it is called with.
    piece.get_call_template = lambda kinds, named: template(tuple(map(numba.types.unliteral, kinds)), named)
    return cast(Function, piece)


def inline(function: Function) -> Function:
    """A small piece of a kernel. Python never calls it, and it makes no arrays."""
    return _piece(function, forceinline=True)


def step(function: Function) -> Function:
    """As `inline`, for a piece with a loop of its own, which is compiled once for all its callers."""
    return _piece(function, forceinline=False)


@inline
def emit(out: Floats, count: int, row: tuple[float, ...]) -> int:
    """Appends a row for `collected`. Rows beyond the end of `out` are counted and not kept."""
    if count < len(out):
        for column in range(len(row)):
            out[count, column] = row[column]
    return count + 1


def collected(fill: Callable[..., int], *arguments: Any, rows: int, columns: int) -> Floats:
    """[column, row] from a kernel that emits an unknown number of rows into its last argument. `rows` is a guess."""
    out = np.empty((rows + 16, columns))
    while (count := fill(*arguments, out)) > len(out):
        out = np.empty((count, columns))
    return out[:count].T.copy()
