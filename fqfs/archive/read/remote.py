"""An archive's frames, read from object storage by ranges."""

import os

from fqfs.archive.format.frames import FrameFile
from fqfs.errors import UsageError
from fqfs.storage import StoredFile, Url
from fqfs.storage.clients import is_obstore_usable
from fqfs.storage.objects import ObjectStore
from fqfs.storage.ranges import PAGE, RangeReader, status_of
from fqfs.storage.relay import RelayedStore


class RemoteFrames(FrameFile):
    """It has no descriptor."""

    def __init__(self, store: ObjectStore, file: StoredFile, status: os.stat_result | None = None) -> None:
        super().__init__(-1, store.url / file.path)
        self._status = status or status_of(file)
        self._ranges, self._is_open = RangeReader(store, file), True
        self._ranges.expect(0, PAGE)  # the preamble and the seal come first, so both are asked for at once
        self._ranges.expect(file.size - PAGE, file.size)

    @property
    def is_open(self) -> bool:
        return self._is_open

    def close(self) -> None:
        self._is_open = False
        self._ranges.close()

    def status(self) -> os.stat_result:
        return self._status

    @property
    def size(self) -> int:
        return self._ranges.file.size

    def pread(self, offset: int, size: int) -> bytes:
        if not self._is_open:
            raise UsageError("the archive is closed. Open it again.", self.path)
        return self._ranges.pread(offset, size)

    def expect(self, start: int, end: int) -> None:
        self._ranges.expect(start, end)

    def pass_access_to(self, descriptor: int) -> None:
        """An object has none that a file could take."""


def open_frames(url: Url) -> RemoteFrames:
    store = ObjectStore(url) if is_obstore_usable() else RelayedStore(url)
    return RemoteFrames(store, store.existing(""))
