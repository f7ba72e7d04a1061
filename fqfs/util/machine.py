"""What the machine, and the control groups that this process is in, allow it."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def cgroup_settings(controller: str, *names: str) -> Iterator[str]:
    """Yield the text of the files with these names, in this process's cgroup and in each one above it.

    That covers version 2, and the hierarchy of version 1 that has the controller.
    """
    try:
        lines = _MEMBERSHIP.read_text(errors="surrogateescape").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        own = PurePosixPath(path.lstrip("/"))
        for group in (own, *own.parents):
            for name in names:
                with contextlib.suppress(OSError):
                    yield (_CGROUPS / controllers / group / name).read_text().strip()


def usable_memory() -> int:
    """Return the bytes of the machine's memory, or the lowest limit of a cgroup if that is less."""
    limits = cgroup_settings("memory", "memory.max", "memory.high", "memory.limit_in_bytes")
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([physical, *(int(limit) for limit in limits if limit.isdecimal())])


def usable_cores() -> int:
    """Return the cores that this process may run on, or fewer if a cgroup's quota pays for fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Each cgroup gives a quota and then a period, in one file or in two. No quota is `max` or -1.
    words = " ".join(cgroup_settings("cpu", "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")).split()
    limits = [pair for pair in zip(words[::2], words[1::2], strict=False) if "".join(pair).isdecimal()]
    return max(min([cores, *(-(-int(quota) // max(int(period), 1)) for quota, period in limits)]), 1)
