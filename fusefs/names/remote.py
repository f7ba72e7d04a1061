"""SOURCE as a prefix in object storage, or as one object. Folders are listed as they are visited."""

import contextlib
import errno
import os
import stat
import time
from collections.abc import Iterator
from pathlib import Path

from fqfs.archive.read.reader import ArchiveReader
from fqfs.archive.read.remote import RemoteFrames
from fqfs.custody.layout import LEDGER
from fqfs.custody.remote import RemoteLedger
from fqfs.errors import FileError
from fqfs.fusefs.names.source import SourceFile, SourceFolder, SourceTree, is_own, os_error
from fqfs.fusefs.settings import MountSettings
from fqfs.storage import StoredFile, Url
from fqfs.storage.failures import ColdError, CredentialsError, VersionError
from fqfs.storage.objects import ObjectStore
from fqfs.storage.ranges import PAGE, RangeReader, status_of
from fqfs.util.access import Access, access_from

LISTING_SECONDS = 5.0  # for which a listing is trusted,
_REST = 10  # or for this many times what it took, if that is longer
_COLD_SECONDS = 60  # before a cold archive is tried again
_LONGEST_NAME = 255


class _RemoteFile(SourceFile):
    def __init__(self, folder: "_RemoteFolder", file: StoredFile) -> None:
        self._folder, self._tree, self._file = folder, folder.tree, file
        self._ranges = RangeReader(self._tree.store, file)

    def status(self) -> os.stat_result:
        return self._tree.status_of(self._file, stat.S_IFREG)

    def pread(self, offset: int, size: int) -> bytes:
        return self._ranges.pread(offset, size)

    def archive(self) -> ArchiveReader:
        tree, settings = self._tree, self._tree.settings
        if cold := tree.cold.get(self._file):
            raise ColdError(cold[1], tree.store.url / self._file.path)
        try:
            frames = RemoteFrames(tree.store, self._file, self.status())
            return ArchiveReader(frames, live=settings.live, reference=settings.reference)
        except ColdError as error:
            tree.cold[self._file] = time.monotonic() + _COLD_SECONDS, error.message
            raise
        except VersionError:
            self._folder.expires = 0
            raise os_error(errno.ENOENT) from None

    def close(self) -> None:
        self._ranges.close()


class _RemoteFolder(SourceFolder):
    """One listing."""

    def __init__(self, tree: "RemoteTree", path: str) -> None:
        self.tree, began = tree, time.monotonic()
        if tree.only:
            self._files, folders = {tree.only: tree.store.existing("")}, list[str]()
        else:
            folders, files = tree.store.children(path[1:])
            self._files = {file.path.rpartition("/")[2]: file for file in files}
        self._folders = {folder.rpartition("/")[2]: tree.folder_entry(folder) for folder in folders}
        self.is_empty = not (self._files or self._folders)
        version = hash((*self._files.values(), *self._folders))
        self._own = tree.folder_entry(path[1:])._replace(version=str(version))
        self.expires = time.monotonic() + max(LISTING_SECONDS, _REST * (time.monotonic() - began))

    def status(self) -> os.stat_result:
        return self.tree.status_of(self._own, stat.S_IFDIR)

    def statuses(self) -> Iterator[tuple[str, os.stat_result]]:
        for name in self._files | self._folders:
            if len(os.fsencode(name)) <= _LONGEST_NAME and (self.tree.only or not is_own(name)):
                yield name, self.status_of(name)

    def status_of(self, name: str) -> os.stat_result:
        """A key may be both an object and a prefix. The folder then wins."""
        if folder := self._folders.get(name):
            return self.tree.status_of(folder, stat.S_IFDIR)
        return self.tree.status_of(self._file(name), stat.S_IFREG)

    def _file(self, name: str) -> StoredFile:
        if file := self._files.get(name):
            return file
        raise os_error(errno.ENOENT)

    def link_target(self, name: str) -> str:
        raise os_error(errno.EINVAL)

    def open(self, name: str) -> SourceFile:
        return _RemoteFile(self, self._file(name))


class RemoteTree(SourceTree):
    """Objects belong to the user who mounts them.

    In a daemon's second copy they are open to that user alone, except as its ledger says.
    """

    opens_at_once = 8
    ledger: RemoteLedger

    def __init__(self, url: Url, mountpoint: Path, settings: MountSettings) -> None:
        """Whatever keeps the store from being read is raised now, and not at the first `ls`."""
        self.store, self.mountpoint, self.settings = ObjectStore(url), mountpoint, settings
        self.cold: dict[StoredFile, tuple[float, str]] = {}  # until when, and the message
        self._listings: dict[str, _RemoteFolder] = {}
        self._started_ns, self.ledger = time.time_ns(), RemoteLedger(self.store, lifetime=LISTING_SECONDS)
        self.only = url.name if url.is_web or self.store.stat("") else None
        if not self.only:
            self.ledger.refresh()
        self._is_within_copy = not url.is_web and any(map(_has_ledger, url.parents))
        with self.folder("") as top:
            if top.is_empty and url.path:
                raise FileError("there is no such object, and nothing below it. Check the URL.", url)

    def folder_entry(self, path: str) -> StoredFile:
        return StoredFile(path, 0, "", self._started_ns)

    def status_of(self, file: StoredFile, kind: int) -> os.stat_result:
        mode = 0o555 if kind == stat.S_IFDIR else 0o444
        is_private = self._is_within_copy or self.ledger.is_known_of
        return status_of(file, kind | (mode & stat.S_IRWXU if is_private else mode))

    def path_of(self, folder: str, name: str = "") -> Url:
        return self.store.url if self.only else self.store.url / folder[1:] / name

    @contextlib.contextmanager
    def folder(self, folder: str) -> Iterator[_RemoteFolder]:
        listing = self._listings.get(folder)
        if not listing or listing.expires < time.monotonic():
            listing = self._listings[folder] = _RemoteFolder(self, folder)
        yield listing

    def acl_of(self, folder: str, name: str) -> bytes:
        return b""

    def top_status(self) -> os.stat_result:
        return self.status_of(self.folder_entry(""), stat.S_IFDIR)

    def top_access(self) -> Access:
        status = self.top_status()
        return access_from(status.st_uid, status.st_gid, status.st_mode)

    def space(self) -> os.statvfs_result:
        return os.statvfs_result((PAGE, PAGE, 0, 0, 0, 0, 0, 0, os.ST_RDONLY, _LONGEST_NAME))

    def keep_up(self) -> None:
        now = time.monotonic()
        for path, listing in self._listings.copy().items():
            if listing.expires < now:
                self._listings.pop(path, None)
        self.cold = {file: noted for file, noted in self.cold.copy().items() if noted[0] > now}


def _has_ledger(folder: Url) -> bool:
    with contextlib.suppress(CredentialsError):  # the user's rights may end at some prefix
        return ObjectStore(folder).stat(LEDGER) is not None
    return False
