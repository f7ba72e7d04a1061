"""Tells whether a file has changed, and whether a file or folder is the one that was seen before."""

import ctypes
import errno
import os
import struct
from typing import NamedTuple

from fqfs.errors import StrPath

_libc = ctypes.CDLL(None, use_errno=True)
_AT_FDCWD, _AT_SYMLINK_FOLLOW = -100, 0x400
_STATX = struct.Struct("=I4xQ16xQ40xqI164x")  # fields given, attributes, inode, birth in seconds and ns
_STATX_INO, _STATX_BTIME, _STATX_ATTR_MOUNT_ROOT = 0x100, 0x800, 0x2000
_HANDLE_HEAD, _LONGEST_HANDLE = struct.Struct("=I4x"), 128


class Stamp(NamedTuple):
    """Differs after any change to a file. Only equality matters: the instrument's clock is not ours."""

    size: int
    mtime_ns: int
    ctime_ns: int
    inode: int

    @property
    def of_content(self) -> tuple[int, int]:
        """The part that a rename, a chmod and `cp -p` leave alone."""
        return self.size, self.mtime_ns


def stamp_of(status: os.stat_result) -> Stamp:
    return Stamp(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)


class Identity(NamedTuple):
    key: str  # the same after a rename or a reboot, and another for a new file under the same name
    is_mount: bool


def is_unique(key: str) -> bool:
    """Return whether a key has more than an inode number, which the next new file may be given."""
    return "-" in key


def identify(path: StrPath) -> Identity:
    """Go by the time of birth, or where there is none, as on NFS, by the file handle."""
    raw, found = os.fsencode(path), ctypes.create_string_buffer(_STATX.size)
    if not hasattr(_libc, "statx") or _libc.statx(_AT_FDCWD, raw, 0, _STATX_INO | _STATX_BTIME, found):
        return Identity(f"{os.stat(path).st_ino}{_handle(raw)}", os.path.ismount(path))  # noqa: PTH116
    given, attributes, inode, seconds, nanoseconds = _STATX.unpack(found.raw)
    birth = f"-{seconds}.{nanoseconds:09}" if given & _STATX_BTIME and seconds else _handle(raw)
    return Identity(f"{inode}{birth}", bool(attributes & _STATX_ATTR_MOUNT_ROOT))


def _handle(path: bytes) -> str:
    handle = ctypes.create_string_buffer(_HANDLE_HEAD.pack(_LONGEST_HANDLE) + bytes(_LONGEST_HANDLE))
    if _libc.name_to_handle_at(_AT_FDCWD, path, handle, ctypes.byref(ctypes.c_int()), _AT_SYMLINK_FOLLOW):
        return ""
    (length,) = _HANDLE_HEAD.unpack_from(handle.raw)
    return "-" + handle.raw[_HANDLE_HEAD.size :][:length].hex()


def is_stale(error: BaseException | None) -> bool:
    """Return whether an error over an open file says that another host has removed or replaced it.

    NFS answers ESTALE, and some other shares ENOENT.
    """
    while error and not (isinstance(error, OSError) and error.errno in (errno.ESTALE, errno.ENOENT)):
        error = error.__cause__
    return error is not None
