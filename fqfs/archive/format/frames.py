"""An archive is a preamble, then frames:

sync mark (4) | kind (1) | payload length (4) | XXH3-64 of kind, length and payload (8) | payload
"""

import errno
import logging
import os
import struct
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import xxhash

from fqfs.archive.format.parity import SECTOR, repairs
from fqfs.codecs.wire import Data, check
from fqfs.errors import (
    ArchiveError,
    DamagedError,
    InputError,
    StrPath,
    UnsupportedError,
    file_errors,
    printable,
)
from fqfs.util.access import copy_access

log = logging.getLogger(__name__)

VERSIONS = (1, 2)  # an archive has the lowest that holds it
MAGIC = b"\x89FQFS\r\n\x1a"  # as in PNG, these bytes expose a transfer that changed line ends or the top bit
PREAMBLES = {version: MAGIC + version.to_bytes(2, "little") for version in VERSIONS}
PREAMBLE = PREAMBLES[1]  # what a writer starts with. All are as long
SYNC = b"\xfa\x51\xf5\x9c"
_HEAD = struct.Struct("<4sBIQ")
HEAD_SIZE = _HEAD.size
_LONGEST_FRAME = (1 << 31) - SECTOR  # what one read can return
_SEARCH_STEP = 1 << 20
_MOST_REREADS = 64  # of what a scan covers. Each damaged length can cost one


class Kind(IntEnum):
    HEADER = ord("H")
    CONTIGS = ord("C")
    MODEL = ord("M")
    BLOCK = ord("B")
    RECIPE = ord("R")
    FILES = ord("F")
    INDEX = ord("I")
    SEAL = ord("S")
    PARITY = ord("P")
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


def refuse_beyond(limit: int, size: int) -> None:
    """Stop a writer from storing what a reader would refuse. It takes many members with huge records."""
    if size > limit:
        raise InputError("these files' records are too long to share an archive. Compress them separately.")


def frame_head(kind: Kind, payload: Data) -> bytes:
    refuse_beyond(_LONGEST_FRAME, HEAD_SIZE + len(payload))
    return _HEAD.pack(SYNC, kind, len(payload), _checksum(kind, payload))


def parse_frame(offset: int, data: bytes) -> Frame | None:
    """Return the frame that `data` is, or None unless it is whole and matches its checksum."""
    if len(data) < HEAD_SIZE:
        return None
    (sync, kind, length, checksum), payload = _HEAD.unpack_from(data), memoryview(data)[HEAD_SIZE:]
    is_sound = sync == SYNC and length == len(payload) and checksum == _checksum(kind, payload)
    return Frame(offset, kind, payload) if is_sound else None


class FrameFile:
    """Reads frames from an open file. Any thread may call it."""

    def __init__(self, descriptor: int, path: StrPath) -> None:
        self.descriptor, self.path = descriptor, path
        self.parity: Sequence[range] = ()  # the payloads of the parity frames, once the seal has named them
        self._has_warned = False

    @property
    def is_open(self) -> bool:
        return self.descriptor >= 0

    def close(self) -> None:
        """Only for whoever owns the descriptor."""
        descriptor, self.descriptor = self.descriptor, -1
        if descriptor >= 0:
            os.close(descriptor)

    def status(self) -> os.stat_result:
        with file_errors(self.path):
            return os.fstat(self.descriptor)

    @property
    def size(self) -> int:
        return self.status().st_size

    def expect(self, start: int, end: int) -> None:
        """Announce that these bytes are about to be read in order. For a file, the kernel sees to that."""

    def pass_access_to(self, descriptor: int) -> None:
        """Give a file that was made from the archive the same access."""
        copy_access(descriptor, [self.descriptor])

    def pread(self, offset: int, size: int) -> bytes:
        """Sectors that the disk cannot read come back as zeros, and so fail their checksums."""
        with file_errors(self.path):
            try:
                return os.pread(self.descriptor, size, offset)
            except OSError as error:
                if error.errno != errno.EIO:
                    raise
        end = min(offset + size, self.size)
        middle = ((offset + end) // 2 + SECTOR // 2) // SECTOR * SECTOR
        if not offset < middle < end:
            middle = (offset // SECTOR + 1) * SECTOR
        return (
            self.pread(offset, middle - offset) + self.pread(middle, end - middle)
            if middle < end
            else bytes(max(end - offset, 0))
        )

    def check_preamble(self) -> int:
        """Return the archive's format version."""
        found, versions = self.pread(0, len(PREAMBLE)), {data: key for key, data in PREAMBLES.items()}
        if found in versions:
            return versions[found]
        for repaired in repairs(self.pread, self.parity, 0):
            if repaired in versions:
                self._warn_of_repair(0)
                return versions[repaired]
        if any(preamble.startswith(found) for preamble in versions):
            raise DamagedError("the archive is empty or cut short. Restore it from another copy.", self.path)
        if not found.startswith(MAGIC):
            raise ArchiveError("this is not an fqfs archive. Check the path.", self.path)
        version = int.from_bytes(found[len(MAGIC) :], "little")
        raise UnsupportedError(
            f"it has format version {version}, which this release does not know. Upgrade fqfs.", self.path
        )

    def _claimed(self, offset: int) -> bytes:
        """Return the bytes that a frame at `offset` says it has, or none if there cannot be one."""
        size = self.size
        head = self.pread(offset, HEAD_SIZE) if 0 <= offset < size else b""
        if len(head) < HEAD_SIZE or not head.startswith(SYNC):
            return b""
        length = HEAD_SIZE + _HEAD.unpack(head)[2]
        return self.pread(offset, length) if length <= min(size - offset, _LONGEST_FRAME) else b""

    def frame_at(self, offset: int) -> Frame | None:
        """Return the frame at `offset`, or None unless it is whole and matches its checksum."""
        return parse_frame(offset, self._claimed(offset))

    def _prober(self) -> Callable[[int], Frame | None]:
        """Return `frame_at` for one scan. Heads that all claim the rest of the file would take hours."""
        spent = covered = 0

        def probe(offset: int) -> Frame | None:
            nonlocal spent, covered
            data = self._claimed(offset)
            spent, covered = spent + len(data), max(covered, self.size - offset)
            check(spent <= _MOST_REREADS * covered, "frames, which overlap")
            return parse_frame(offset, data)

        return probe

    def payload(self, offset: int, kind: Kind) -> memoryview:
        """Return a frame's payload, rebuilt from parity if it needs that and has any."""
        frame = self.frame_at(offset)
        if frame is None and kind is not Kind.BLOCK:
            tries = (parse_frame(offset, data) for data in repairs(self.pread, self.parity, offset))
            if frame := next(filter(None, tries), None):
                self._warn_of_repair(offset)
        if frame is None or frame.kind != kind:
            raise DamagedError(f"the {kind.name.lower()} frame at byte {offset:,} fails its checksum")
        return frame.payload

    def _warn_of_repair(self, offset: int) -> None:
        if not self._has_warned:
            self._has_warned = True
            log.warning(
                "%s: damage near byte %s was made good from parity. Copy or repack the archive.",
                printable(self.path),
                f"{offset:,}",
            )

    def scan_back(self) -> Iterator[Frame]:
        """Yield the sound frames from the last to the first, as long as they are not far apart."""
        end, step, limit = self.size, 1 << 14, self.size - 4 * _SEARCH_STEP
        probe = self._prober()
        while end > max(limit, 0):
            start = max(end - step, 0)
            data = self.pread(start, end - start + len(SYNC) - 1)
            found = len(data)
            while (found := data.rfind(SYNC, 0, found + len(SYNC) - 1)) >= 0:
                if frame := probe(start + found):
                    limit = frame.offset - 4 * _SEARCH_STEP
                    yield frame
            end, step = start, min(4 * step, _SEARCH_STEP)

    def scan(self, offset: int = len(PREAMBLE)) -> Iterator[Frame]:
        """Yield every sound frame from `offset` on. After damage, it goes on at the next sync mark."""
        probe = self._prober()
        self.expect(offset, self.size)
        while offset < self.size:
            if frame := probe(offset):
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
