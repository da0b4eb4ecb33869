"""When glibc hands freed memory back to the system: every few seconds, and not after every fetch."""

import ctypes
import sys

from streamproc.kafka.threads import off_loop

_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def reuse_freed_memory() -> None:
    """Otherwise each fetch gets its megabytes from the system anew, and page faults take a seventh of the time."""
    if set_option := getattr(_LIBC, "mallopt", None):
        set_option(_M_TRIM_THRESHOLD, 64 << 20)
        set_option(_M_MMAP_THRESHOLD, 32 << 20)


async def return_freed_memory() -> None:
    """glibc keeps the holes that fetches and recoveries leave in each thread's heap, which looks like a slow leak."""
    if trim := getattr(_LIBC, "malloc_trim", None):
        await off_loop(lambda: trim(ctypes.c_size_t(0)))
