"""Tells glibc when to keep freed memory, and when to give it back."""

import ctypes
import platform

_LIBC = ctypes.CDLL(None) if platform.system() == "Linux" and platform.libc_ver()[0] == "glibc" else None
KEPT_BYTES = 32 << 20  # of freed memory, in each heap
# The numbers of mallopt's parameters, from malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


def keep_freed_memory() -> None:
    """Otherwise each batch's arrays go back to the system, and are faulted in again."""
    if _LIBC:
        _LIBC.mallopt(_M_TRIM_THRESHOLD, KEPT_BYTES)
        _LIBC.mallopt(_M_MMAP_THRESHOLD, KEPT_BYTES // 2)


def give_back_freed_memory() -> None:
    """Each thread's heap would otherwise stay as large as the largest study that it served."""
    if _LIBC:
        _LIBC.malloc_trim(0)
