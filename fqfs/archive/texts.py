"""Members' text as a stream, and comparing such streams."""

import contextlib
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from fqfs.archive.reader import ArchiveReader
from fqfs.fastq.cutter import TextSource

_STEP = 1 << 20


class _SharedDecoding:
    """Decodes each block once for all members. Their readers keep in step, so little is waiting."""

    def __init__(self, reader: ArchiveReader, members: Sequence[int], threads: int) -> None:
        self.waiting: dict[int, deque[memoryview]] = {member: deque() for member in members}
        self.blocks = reader.stream(
            range(reader.index.blocks), lambda block: [block.text(m).view for m in members], threads
        )

    def next_for(self, member: int) -> memoryview:
        while not self.waiting[member]:
            for queue, view in zip(self.waiting.values(), next(self.blocks), strict=True):
                queue.extend([view] if view else [])
        return self.waiting[member].popleft()


class MemberText:
    """One member, read from its start as a file is."""

    def __init__(self, reader: ArchiveReader, member: int, decoding: _SharedDecoding) -> None:
        self.path, self.size, self.done = reader.path, reader.members[member].size, 0
        self._member, self._decoding, self._rest = member, decoding, memoryview(b"")

    def readinto(self, buffer: memoryview, complete: bool = True) -> int:
        if not self._rest and self.done < self.size:
            self._rest = self._decoding.next_for(self._member)
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest, self.done = self._rest[:size], self._rest[size:], self.done + size
        return size


@contextlib.contextmanager
def member_texts(
    reader: ArchiveReader, threads: int, members: Sequence[int] | None = None
) -> Iterator[list[MemberText]]:
    """Yield a stream for each of these members, or of all. Read them at about the same relative pace."""
    members = range(len(reader.members)) if members is None else members
    decoding = _SharedDecoding(reader, members, threads)
    with contextlib.closing(decoding.blocks):
        yield [MemberText(reader, member, decoding) for member in members]


def _read_up_to(source: TextSource, buffer: memoryview) -> int:
    filled = 0
    while filled < len(buffer) and (size := source.readinto(buffer[filled:], True)):
        filled += size
    return filled


def first_difference(pairs: Sequence[tuple[MemberText, TextSource]]) -> tuple[int, int] | None:
    """Return the number of a pair whose texts differ, and the first offset where; None if none do."""
    ours, theirs = np.empty((2, _STEP), np.uint8)
    unfinished = dict(enumerate(pairs))
    while unfinished:
        number, (member, other) = min(
            unfinished.items(), key=lambda item: item[1][0].done / (item[1][0].size + 1)
        )
        offset, size, other_size = (
            member.done,
            _read_up_to(member, ours.data),
            _read_up_to(other, theirs.data),
        )
        common = min(size, other_size)
        differs = ours[:common] != theirs[:common]
        if differs.any() or size != other_size:
            return number, offset + (int(differs.argmax()) if differs.any() else common)
        if size < _STEP:
            del unfinished[number]
    return None
