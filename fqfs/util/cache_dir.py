"""The cache folder, which holds compiled kernels and indexed genomes: choosing, opening and pruning it.

Its files are run as code, so none is read that anyone but this user or root could have written.
"""

import atexit
import contextlib
import functools
import os
import stat
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from fqfs.errors import FileError

REFERENCES = "references"  # the subfolder for packed and indexed genomes

_OTHERS_WRITE = stat.S_IWGRP | stat.S_IWOTH  # the group's bit is also set by any ACL that lets someone write

# A file's time is that of its last use, to the hour. Other releases and processors may share the
# folder, so only disuse shows that a file is superseded.
_HOUR = 3600
_ALWAYS_KEPT, _LONGEST_KEPT = 24 * _HOUR, 30 * 24 * _HOUR
_KERNEL_BYTES = 32 << 20  # dozens of whole sets
_REFERENCE_BYTES = 32 << 30  # a few mammals, with their indexes


def _is_trusted(status: os.stat_result) -> bool:
    return status.st_uid in (0, os.geteuid()) and not status.st_mode & _OTHERS_WRITE


def _make_trusted(path: Path) -> bool:
    """Create a folder if need be. Return whether no other user can write to it, or put another there."""
    try:
        owners = (0, os.geteuid(), Path("/").stat().st_uid)  # in a user namespace, root has another number
        for step in (*reversed(path.parents), path):
            if not os.path.lexists(step):
                step.mkdir(mode=0o700, exist_ok=True)
            status = step.lstat()
            is_open = status.st_mode & _OTHERS_WRITE and not status.st_mode & stat.S_ISVTX
            if is_open or status.st_uid not in owners or not stat.S_ISDIR(status.st_mode):
                return False
    except OSError:
        return False
    return _is_trusted(status)


def _candidates() -> Iterator[Path]:
    """Yield folders, the best first. Links above them are followed now, so none can be turned later."""
    home = os.environ.get("HOME")
    for base in (
        os.environ.get("NUMBA_CACHE_DIR"),
        os.environ.get("XDG_CACHE_HOME"),
        home and f"{home}/.cache",
    ):
        if base:
            yield Path(os.path.realpath(base), "fqfs")
    yield from (place / f"fqfs-kernels-{os.geteuid()}" for place in _temporary_bases())


def _temporary_bases() -> list[Path]:
    return [Path(os.path.realpath(base)) for base in (os.environ.get("TMPDIR"), "/tmp", "/var/tmp") if base]


@functools.cache
def _folders() -> tuple[list[Path], Path | None]:
    """Return the folders to read, and the last of them if we can write there. An image's is read-only."""
    found = []
    for candidate in filter(_make_trusted, _candidates()):
        found.append(candidate)
        if os.access(candidate, os.W_OK | os.X_OK):
            return found, candidate
    return found, None


@functools.cache
def folder() -> Path:
    """Return the folder to write to. If every lasting one is refused, it lasts as long as this process."""
    readable, writable = _folders()
    if writable:
        return writable
    import shutil

    for base in _temporary_bases():
        if _make_trusted(path := base / f"fqfs-kernels-{os.urandom(8).hex()}"):
            atexit.register(shutil.rmtree, path, ignore_errors=True)
            readable.append(path)
            return path
    raise FileError("there is no private folder for compiled kernels. Set NUMBA_CACHE_DIR to one of yours.")


def readable_folders() -> list[Path]:
    """Return the folders to look for a file in, the best first."""
    return _folders()[0]


@contextlib.contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """Open a cached file and note its use. Raise `OSError` if another user could have written it."""
    with open(
        path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NOFOLLOW | os.O_NONBLOCK)
    ) as file:
        status = os.fstat(file.fileno())
        if not (stat.S_ISREG(status.st_mode) and _is_trusted(status)):
            raise PermissionError(f"{path} is not private")
        if time.time() - status.st_mtime > _HOUR:
            with contextlib.suppress(OSError):
                os.utime(file.fileno())
        yield file


def prune() -> None:
    """Remove what has lain unused for a month, and the least recently used of what is over its room."""
    from fqfs.util.durable import PARTIAL_SUFFIX

    if place := _folders()[1]:
        _prune(place, (".o", ".inputs", PARTIAL_SUFFIX), _KERNEL_BYTES)
        _prune(place / REFERENCES, (".bases", ".index", ".sketch", PARTIAL_SUFFIX), _REFERENCE_BYTES)


def _prune(place: Path, suffixes: tuple[str, ...], room: int) -> None:
    with contextlib.suppress(OSError):  # the folder is absent, or another process is pruning it
        files = [(path.lstat(), path) for path in place.iterdir() if path.name.endswith(suffixes)]
        for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
            room -= status.st_size
            if time.time() - status.st_mtime > (_LONGEST_KEPT if room >= 0 else _ALWAYS_KEPT):
                path.unlink()
