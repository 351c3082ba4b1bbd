"""The C library's allocator, set up for a command that analyses and then ends."""

import ctypes
import platform

# The numbers of glibc's malloc.h.
_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8


def reuse_freed_memory() -> None:
    """Have glibc keep freed arrays for the next ones, in one heap for all threads.

    It would hand each large one back, and the system would then clear every page of the next. That
    takes 5% of a run or more. A library or a window must not do this: it would stay at its peak.
    """
    if platform.libc_ver()[0] == "glibc":
        for option, value in ((_TRIM_THRESHOLD, 2**30), (_MMAP_MAX, 0), (_ARENA_MAX, 1)):
            ctypes.CDLL(None).mallopt(option, value)
