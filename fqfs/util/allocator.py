"""Settings of glibc's allocator, for a process that is ours alone. Other C libraries are left as they are."""

import ctypes

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from <malloc.h>


def keep_freed_memory(largest: int = 32 << 20, total: int = 128 << 20) -> None:
    """Have buffers of up to `largest` bytes used again, as long as no more than `total` lie idle.

    Left alone, glibc returns each to the kernel and faults it in again, which takes a sixth of the time of
    `compress`. It also gives each thread a heap to hoard in. Threads allocate under the GIL, so one will do.
    """
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        for setting in ((_M_ARENA_MAX, 1), (_M_MMAP_THRESHOLD, largest), (_M_TRIM_THRESHOLD, total)):
            mallopt(*setting)


def return_freed_memory() -> None:
    """Give the kernel back all that lies idle."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
