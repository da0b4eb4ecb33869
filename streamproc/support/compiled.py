"""How the hot loops are compiled, and the array types that they work on."""

import functools
import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, makes_arrays: bool = True) -> Function:
    """Compile on first use and cache on disk. The result runs without the GIL, so threads can share cores.

    numba caches in NUMBA_CACHE_DIR, else beside the source, else in the user's cache folder. Where all of those are
    read-only, as in a hardened container, a private temporary folder serves.
    """
    compile_ = functools.partial(numba.njit, function, nogil=True, error_model="numpy", _nrt=makes_arrays)
    with suppress(RuntimeError):
        return cast(Function, compile_(cache=True))
    with suppress(RuntimeError, OSError):
        numba.config.CACHE_DIR = _private_folder()  # type: ignore[attr-defined]
        return cast(Function, compile_(cache=True))
    return cast(Function, compile_())


def compiled_in_place(function: Function) -> Function:
    """For a kernel that makes no array. It then counts no references, which costs an atomic step for each slice."""
    return compiled(function, makes_arrays=False)


def inlined(function: Function) -> Function:
    """For a small step of a compiled loop, where a call would cost more than the step."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def compiled_step(function: Function) -> Function:
    """For a step of a compiled loop that takes arrays but makes none, and so need not count references to them."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(forceinline=True, **options)(function))


def single_threaded_blas() -> AbstractContextManager[Any]:
    """Our matrices are small, so BLAS's threads would only spin, and take cores from the monitor."""
    return cast(AbstractContextManager[Any], _thread_pools().limit(limits=1, user_api="blas"))


_thread_pools = functools.cache(ThreadpoolController)


def _private_folder() -> str:
    folder = Path(tempfile.gettempdir(), f"streamproc-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    # The cache holds machine code, so nobody else may be able to write to it.
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o022:
        raise PermissionError(folder)
    return str(folder)
