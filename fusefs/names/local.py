"""SOURCE as a local folder or archive. It follows no symlink, so nothing outside SOURCE is ever opened."""

import contextlib
import errno
import os
import stat
import threading
from collections.abc import Iterator
from pathlib import Path

from fqfs.archive.read.reader import ArchiveReader
from fqfs.custody.ledger import Ledger
from fqfs.errors import Error, file_errors
from fqfs.fusefs.names.source import SourceFile, SourceFolder, SourceTree, is_own, os_error
from fqfs.fusefs.settings import MountSettings
from fqfs.util.access import ACL_ATTRIBUTE, Access, access_of, attribute_of

_FOLDER = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW
_STEP = os.O_PATH | os.O_DIRECTORY | os.O_NOFOLLOW  # needs no right to list the folder
# An archive without a seal is opened by reading all of it. So long ones stay open, and only catch up.
_LONG_ARCHIVE, _MOST_GROWING = 1 << 20, 2048


class _LocalFile(SourceFile):
    def __init__(self, tree: "LocalTree", path: Path, descriptor: int) -> None:
        self._tree, self._path, self._descriptor = tree, path, descriptor

    def status(self) -> os.stat_result:
        return os.fstat(self._descriptor)

    def pread(self, offset: int, size: int) -> bytes:
        return os.pread(self._descriptor, size, offset)

    def archive(self) -> ArchiveReader:
        return self._tree.open_archive(self._path, self._descriptor)

    def close(self) -> None:
        os.close(self._descriptor)


class _LocalFolder(SourceFolder):
    def __init__(self, tree: "LocalTree", path: str, descriptor: int) -> None:
        self._tree, self._path, self.descriptor = tree, path, descriptor

    def status(self) -> os.stat_result:
        return os.fstat(self.descriptor)

    def statuses(self) -> Iterator[tuple[str, os.stat_result]]:
        only, mountpoint = self._tree.only, self._tree.mountpoint
        covered = mountpoint.name if mountpoint.parent == self._tree.path_of(self._path) else None
        for name in [only] if only else _names_in(self.descriptor):
            if name != covered and (only or not is_own(name)):
                try:
                    yield name, self.status_of(name)
                except FileNotFoundError:
                    continue

    def status_of(self, name: str) -> os.stat_result:
        return os.lstat(name, dir_fd=self.descriptor)

    def link_target(self, name: str) -> str:
        return os.readlink(name, dir_fd=self.descriptor)

    def open(self, name: str) -> SourceFile:
        path = self._tree.path_of(self._path, name)
        return _LocalFile(self._tree, path, _open_regular(name, self.descriptor))


class LocalTree(SourceTree):
    def __init__(self, path: Path, mountpoint: Path, settings: MountSettings) -> None:
        """Both paths are resolved."""
        self.settings, self.mountpoint = settings, mountpoint
        self._growing: dict[tuple[int, int], tuple[ArchiveReader, int]] = {}  # with the size last seen
        with file_errors(path):
            self.only = None if stat.S_ISDIR(path.stat().st_mode) else path.name  # the one archive to show
            self._top = path.parent if self.only else path
            self._descriptor = self._open_top()
        self.ledger, self._following = Ledger(self._top, writable=False), threading.Lock()

    def _open_top(self) -> int:
        return os.open(self._top, _STEP if self.only else _FOLDER)

    def path_of(self, folder: str, name: str = "") -> Path:
        return Path(self._top, folder[1:], name)

    @contextlib.contextmanager
    def folder(self, folder: str) -> Iterator[_LocalFolder]:
        descriptor = os.dup(self._descriptor)
        try:
            for name in folder.split("/")[1:]:
                descriptor, parent = os.open(name, _STEP, dir_fd=descriptor), descriptor
                os.close(parent)
            yield _LocalFolder(self, folder, descriptor)
        finally:
            os.close(descriptor)

    def acl_of(self, folder: str, name: str) -> bytes:
        with self.folder(folder) as opened:
            return attribute_of(f"/proc/self/fd/{opened.descriptor}/{name}", ACL_ATTRIBUTE, follow=False)

    def top_status(self) -> os.stat_result:
        return os.fstat(self._descriptor)

    def top_access(self) -> Access:
        return access_of(self._descriptor)

    def space(self) -> os.statvfs_result:
        return os.fstatvfs(self._descriptor)

    def open_archive(self, path: Path, descriptor: int) -> ArchiveReader:
        """Return a reader of the file that `descriptor` has open. The descriptor stays the caller's."""
        status = os.fstat(descriptor)
        key = status.st_dev, status.st_ino
        reader, size = self._growing.pop(key, (None, 0))
        if reader and size < status.st_size:
            reader.refresh()
        if not reader or size > status.st_size or reader.contents.seal:
            reader = self._new_reader(path, descriptor)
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

    def keep_up(self) -> None:
        self._let_go_of_removed()
        with self._following, contextlib.suppress(OSError):  # while nothing has its path, the old one stays
            self._follow_path()

    def _follow_path(self) -> None:
        """Show the folder that has SOURCE's path now: its disk may have come late, or been replaced."""
        named = self._top.lstat()
        with contextlib.suppress(OSError):  # the old one may be stale
            if os.path.samestat(named, self.top_status()):
                return
        descriptor = self._open_top()
        try:
            if Path(f"/proc/self/fd/{descriptor}").readlink() == self._top:  # no symlink led to it
                ledger = Ledger(self._top, writable=False)
                ledger.revision = self.ledger.revision + 1  # so that no access of the old one is kept
                self.ledger = ledger
                os.dup2(descriptor, self._descriptor, inheritable=False)
        finally:
            os.close(descriptor)

    def _let_go_of_removed(self) -> None:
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


def _open_regular(name: str, folder: int) -> int:
    """Open a file that was seen to be regular. If it no longer is, it counts as gone."""
    try:
        descriptor = os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY, dir_fd=folder)
    except OSError as error:
        raise os_error(errno.ENOENT) if error.errno == errno.ELOOP else error from None
    if not stat.S_ISREG(os.fstat(descriptor).st_mode):
        os.close(descriptor)
        raise os_error(errno.ENOENT)
    return descriptor
