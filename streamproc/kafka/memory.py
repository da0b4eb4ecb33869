"""Hands freed memory back to the system."""

import ctypes
import sys

from streamproc.kafka.threads import off_loop

_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


async def return_freed_memory() -> None:
    """glibc keeps the holes that fetches and recoveries leave in each thread's heap, which looks like a slow leak."""
    if (trim := _TRIM) is not None:
        await off_loop(lambda: trim(ctypes.c_size_t(0)))
