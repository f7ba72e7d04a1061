"""An archive is a preamble, then frames:

sync mark (4) | kind (1) | payload length (4) | XXH3-64 of kind, length and payload (8) | payload
"""

import os
import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import xxhash

from fqfs.codecs.wire import Data
from fqfs.errors import ArchiveError, DamagedError, StrPath, UnsupportedError, file_errors

VERSION = 1
MAGIC = b"\x89FQFS\r\n\x1a"  # as in PNG, these bytes expose a transfer that changed line ends or the top bit
PREAMBLE = MAGIC + VERSION.to_bytes(2, "little")
SYNC = b"\xfa\x51\xf5\x9c"
_HEAD = struct.Struct("<4sBIQ")
HEAD_SIZE = _HEAD.size
_SEARCH_STEP = 1 << 20


class Kind(IntEnum):
    HEADER = ord("H")
    CONTIGS = ord("C")
    MODEL = ord("M")
    BLOCK = ord("B")
    RECIPE = ord("R")
    INDEX = ord("I")
    SEAL = ord("S")
    END = ord("E")  # the seal's offset, in 8 bytes


END_SIZE = HEAD_SIZE + 8


class Frame(NamedTuple):
    offset: int
    kind: int
    payload: memoryview

    @property
    def end(self) -> int:
        return self.offset + HEAD_SIZE + len(self.payload)


def _checksum(kind: int, payload: Data) -> int:
    state = xxhash.xxh3_64(struct.pack("<BI", kind, len(payload)))
    state.update(payload)
    return state.intdigest()


def frame_head(kind: Kind, payload: Data) -> bytes:
    return _HEAD.pack(SYNC, kind, len(payload), _checksum(kind, payload))


class FrameFile:
    """Reads frames from an open file. Any thread may call it."""

    def __init__(self, descriptor: int, path: StrPath) -> None:
        self.descriptor, self.path = descriptor, path

    @property
    def size(self) -> int:
        with file_errors(self.path):
            return os.fstat(self.descriptor).st_size

    def pread(self, offset: int, size: int) -> bytes:
        with file_errors(self.path):
            return os.pread(self.descriptor, size, offset)

    def check_preamble(self) -> None:
        found = self.pread(0, len(PREAMBLE))
        if PREAMBLE.startswith(found) and found != PREAMBLE:
            raise DamagedError("the archive is empty or cut short. Restore it from another copy.", self.path)
        if not found.startswith(MAGIC):
            raise ArchiveError("this is not an fqfs archive. Check the path.", self.path)
        if found != PREAMBLE:
            version = int.from_bytes(found[len(MAGIC) :], "little")
            raise UnsupportedError(
                f"it has format version {version}, which this release does not know. Upgrade fqfs.", self.path
            )

    def frame_at(self, offset: int) -> Frame | None:
        """Return the frame at `offset`, or None unless it is whole and matches its checksum."""
        size = self.size
        head = self.pread(offset, HEAD_SIZE) if 0 <= offset < size else b""
        if len(head) < HEAD_SIZE:
            return None
        sync, kind, length, checksum = _HEAD.unpack(head)
        if sync != SYNC or offset + HEAD_SIZE + length > size:
            return None
        payload = self.pread(offset + HEAD_SIZE, length)
        return Frame(offset, kind, memoryview(payload)) if _checksum(kind, payload) == checksum else None

    def payload(self, offset: int, kind: Kind) -> memoryview:
        frame = self.frame_at(offset)
        if frame is None or frame.kind != kind:
            raise DamagedError(f"the {kind.name.lower()} frame at byte {offset:,} fails its checksum")
        return frame.payload

    def scan(self, offset: int = len(PREAMBLE)) -> Iterator[Frame]:
        """Yield every sound frame from `offset` on. After damage, it goes on at the next sync mark."""
        while offset < self.size:
            if frame := self.frame_at(offset):
                yield frame
                offset = frame.end
            else:
                offset = self._next_sync(offset + 1)

    def _next_sync(self, offset: int) -> int:
        step = 1 << 12
        while len(data := self.pread(offset, step)) >= len(SYNC):
            if (found := data.find(SYNC)) >= 0:
                return offset + found
            offset, step = offset + len(data) - len(SYNC) + 1, min(4 * step, _SEARCH_STEP)
        return offset + len(SYNC)
