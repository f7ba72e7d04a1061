"""The only way into SOURCE. It follows no symlink, so nothing outside SOURCE is ever opened."""

import contextlib
import errno
import os
import stat
from collections.abc import Iterator
from pathlib import Path

from fqfs.archive.read.reader import ArchiveReader
from fqfs.errors import Error, file_errors
from fqfs.fusefs.settings import MountSettings
from fqfs.util.access import ACL_ATTRIBUTE, attribute_of
from fqfs.util.durable import PARTIAL_SUFFIX

OWN_PREFIX = ".fqfs-"
_FOLDER = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW
_STEP = os.O_PATH | os.O_DIRECTORY | os.O_NOFOLLOW  # needs no right to list the folder
# An archive without a seal is opened by reading all of it. So long ones stay open, and only catch up.
_LONG_ARCHIVE, _MOST_GROWING = 1 << 20, 2048


def is_own(name: str) -> bool:
    """Return whether fqfs keeps a name to itself."""
    return name.startswith(OWN_PREFIX) or name.endswith(PARTIAL_SUFFIX)


def os_error(number: int) -> OSError:
    return OSError(number, os.strerror(number))


class SourceTree:
    """A folder is named by its path in the mount: "" for the top, then "/run7"."""

    def __init__(self, path: Path, mountpoint: Path, settings: MountSettings) -> None:
        """Both paths are resolved."""
        self.settings, self.mountpoint = settings, mountpoint
        self._growing: dict[tuple[int, int], tuple[ArchiveReader, int]] = {}  # with the size last seen
        with file_errors(path):
            self.only = None if stat.S_ISDIR(path.stat().st_mode) else path.name  # the one archive to show
            self._top = path.parent if self.only else path
            self.descriptor = os.open(self._top, _STEP if self.only else _FOLDER)

    def path_of(self, folder: str, name: str = "") -> Path:
        return Path(self._top, folder[1:], name)

    @contextlib.contextmanager
    def folder(self, folder: str) -> Iterator[int]:
        """Yield a descriptor that names in the folder can be looked up in."""
        descriptor = os.dup(self.descriptor)
        try:
            for name in folder.split("/")[1:]:
                descriptor, parent = os.open(name, _STEP, dir_fd=descriptor), descriptor
                os.close(parent)
            yield descriptor
        finally:
            os.close(descriptor)

    def statuses(self, folder: str, descriptor: int) -> Iterator[tuple[str, os.stat_result]]:
        """Yield what a folder holds, less fqfs's own files and the mount point."""
        names = [self.only] if self.only else _names_in(descriptor)
        mountpoint = self.mountpoint.name if self.mountpoint.parent == self.path_of(folder) else None
        for name in names:
            if name != mountpoint and (self.only or not is_own(name)):
                try:
                    yield name, os.lstat(name, dir_fd=descriptor)
                except FileNotFoundError:
                    continue

    def acl_of(self, folder: str, name: str) -> bytes:
        """Return the POSIX ACL of a file or folder, or nothing if it has none."""
        with self.folder(folder) as descriptor:
            return attribute_of(f"/proc/self/fd/{descriptor}/{name}", ACL_ATTRIBUTE, follow=False)

    def open_archive(self, folder: str, name: str, descriptor: int) -> ArchiveReader:
        """Return a reader of the file that `descriptor` has open. The descriptor stays the caller's.

        The reader may be shared, so do not close it: that happens with the last reference to it.
        """
        status = os.fstat(descriptor)
        key = status.st_dev, status.st_ino
        reader, size = self._growing.pop(key, (None, 0))
        if reader and size < status.st_size:
            reader.refresh()
        if not reader or size > status.st_size or reader.contents.seal:
            reader = self._new_reader(self.path_of(folder, name), descriptor)
        is_worth_keeping = status.st_size >= _LONG_ARCHIVE and len(self._growing) < _MOST_GROWING
        if is_worth_keeping and not reader.contents.seal:
            self._growing[key] = reader, status.st_size
        return reader

    def _new_reader(self, path: Path, descriptor: int) -> ArchiveReader:
        try:
            reader = ArchiveReader(
                f"/proc/self/fd/{descriptor}", live=self.settings.live, reference=self.settings.reference
            )
        except Error as error:
            raise type(error)(error.message, path) from error
        reader.path = reader.frames.path = path
        return reader

    def let_go_of_removed(self) -> None:
        """Close the live archives that have been deleted, so that their space is freed."""
        for key, (reader, _) in self._growing.copy().items():
            with contextlib.suppress(OSError):
                if os.fstat(reader.frames.descriptor).st_nlink:
                    continue
            self._growing.pop(key, None)


def _names_in(descriptor: int) -> list[str]:
    listable = os.open(".", _FOLDER, dir_fd=descriptor)
    try:
        return os.listdir(listable)  # noqa: PTH208 (pathlib takes no descriptor)
    finally:
        os.close(listable)


def open_regular(name: str, folder: int) -> int:
    """Open a file that was seen to be regular. If it no longer is, it counts as gone."""
    try:
        descriptor = os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY, dir_fd=folder)
    except OSError as error:
        raise os_error(errno.ENOENT) if error.errno == errno.ELOOP else error from None
    if not stat.S_ISREG(os.fstat(descriptor).st_mode):
        os.close(descriptor)
        raise os_error(errno.ENOENT)
    return descriptor
