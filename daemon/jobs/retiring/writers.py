"""Finds out whether a process on this host has a file open for writing."""

import contextlib
import fcntl
import os
import signal
import stat
from pathlib import Path

from fqfs.util.mounts import is_shared_file_system


def is_open_for_writing(descriptor: int) -> bool:
    """The kernel grants a read lease only on a file that has no writer.

    A lease takes the file's owner or CAP_LEASE, and shares refuse it at will. Then we look through the
    processes that we may look into.
    """
    status = os.fstat(descriptor)
    try:
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)  # a broken lease must not kill us
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        if isinstance(error, BlockingIOError) and not is_shared_file_system(status.st_dev):
            return True
        return any(_writes(process, status) for process in Path("/proc").glob("[0-9]*"))
    fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    return False


def _writes(process: Path, status: os.stat_result) -> bool:
    with contextlib.suppress(OSError):
        for link in (process / "fd").iterdir():
            with contextlib.suppress(OSError):
                if link.lstat().st_mode & stat.S_IWUSR and os.path.samestat(link.stat(), status):
                    return True
    return False
