"""How the hot loops are compiled, and the array types that they work on."""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use and cache on disk. The result runs without the GIL, so threads can share cores."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """For a small step of a compiled loop, where a call would cost more than the step."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def single_threaded_blas() -> AbstractContextManager[Any]:
    """Our matrices are small, so BLAS's threads would only spin, and take cores from the monitor."""
    return cast(AbstractContextManager[Any], _thread_pools().limit(limits=1, user_api="blas"))


_thread_pools = functools.cache(ThreadpoolController)
