"""What a folder and a bucket have in common."""

import io
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from fqfs.errors import UsageError


class StoredFile(NamedTuple):
    path: str  # within the store
    size: int
    version: str  # differs once the file has other content. Only equality matters
    mtime_ns: int  # by the store's clock


class ChunkFile(io.RawIOBase):
    """What `Store.read` yields, as a file."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._rest = chunks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


class Store(ABC):
    """Any thread may call it. A path is relative, as "run7/s1.fqfs", and "" is the top.

    Every failure is a `FileError`, and `failures` has a subclass for each cause that a caller may act on.
    """

    location: str  # for messages and records: it holds no credentials

    @abstractmethod
    def list(self, prefix: str = "") -> Iterator[StoredFile]:
        """Yield every file below a folder, however deep, in no set order."""

    @abstractmethod
    def stat(self, path: str) -> StoredFile | None:
        """Return None if the store is there and the file is not."""

    @abstractmethod
    def read(self, path: str) -> Iterator[bytes]:
        """Yield one version of a file, from the store and not from a cache, or raise `VersionError`."""

    @abstractmethod
    def write(self, path: str, file: Path | BinaryIO) -> StoredFile:
        """Store a file, or the rest of an open one that can seek. It appears whole or not at all."""

    @abstractmethod
    def copy(self, path: str, new_path: str) -> StoredFile:
        """Copy a file within the store, over whatever has the new name."""

    @abstractmethod
    def delete(self, path: str) -> None:
        """Remove a file, if it is there."""

    def parts_of(self, path: str) -> tuple[str, ...]:
        """Return a path's names. One from a damaged record must not lead out of the store."""
        parts = tuple(path.split("/")) if path else ()
        if "\0" in path or {"", ".", ".."} & set(parts):
            raise UsageError(
                f"'{path}' is not a path within it. Leave out '//', '.' and '..'.", self.location
            )
        return parts
