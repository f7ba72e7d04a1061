"""The only way into SOURCE, which is a local folder (`local`) or a prefix in object storage (`remote`)."""

import contextlib
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path

from fqfs.archive.read.reader import ArchiveReader
from fqfs.custody.ledger import Ledger
from fqfs.fusefs.settings import MountSettings
from fqfs.storage import Url
from fqfs.util.access import Access
from fqfs.util.durable import PARTIAL_SUFFIX

OWN_PREFIX = ".fqfs-"


def is_own(name: str) -> bool:
    """Return whether fqfs keeps a name to itself."""
    return name.startswith(OWN_PREFIX) or name.endswith(PARTIAL_SUFFIX)


def os_error(number: int) -> OSError:
    return OSError(number, os.strerror(number))


class SourceFile(ABC):
    """An open regular file."""

    @abstractmethod
    def status(self) -> os.stat_result: ...

    @abstractmethod
    def pread(self, offset: int, size: int) -> bytes: ...

    @abstractmethod
    def archive(self) -> ArchiveReader:
        """Return a reader, which outlives this file. It may be shared, and closes with its last reference."""

    @abstractmethod
    def close(self) -> None: ...


class SourceFolder(ABC):
    """A name that is not there, or is no longer what it was seen to be, raises `FileNotFoundError`."""

    @abstractmethod
    def status(self) -> os.stat_result:
        """Return the folder's own, which changes when its names do."""

    @abstractmethod
    def statuses(self) -> Iterator[tuple[str, os.stat_result]]:
        """Yield what it holds, less fqfs's own files and the mount point."""

    @abstractmethod
    def status_of(self, name: str) -> os.stat_result: ...

    @abstractmethod
    def link_target(self, name: str) -> str: ...

    @abstractmethod
    def open(self, name: str) -> SourceFile: ...


class SourceTree(ABC):
    """Any thread may call it. A folder is named by its path in the mount: "" for the top, then "/run7"."""

    settings: MountSettings
    mountpoint: Path
    only: str | None  # the one archive to show, if SOURCE is no folder
    ledger: Ledger  # another one once SOURCE is another folder
    opens_at_once = 1  # archives, to list a folder

    @abstractmethod
    def path_of(self, folder: str, name: str = "") -> Path | Url: ...

    @abstractmethod
    def folder(self, folder: str) -> contextlib.AbstractContextManager[SourceFolder]: ...

    @abstractmethod
    def acl_of(self, folder: str, name: str) -> bytes:
        """Return the POSIX ACL of a file or folder, or nothing if it has none."""

    @abstractmethod
    def top_status(self) -> os.stat_result: ...

    @abstractmethod
    def top_access(self) -> Access: ...

    @abstractmethod
    def space(self) -> os.statvfs_result: ...

    @abstractmethod
    def keep_up(self) -> None:
        """Let go of what is outdated. Call it every so often."""
