"""Writes sets of mates, such as a sample's lanes, one after another into the tracks of a bundle."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import BinaryIO

from fqfs.archive.format import metadata
from fqfs.archive.format.files import BUNDLE_VERSION, FileTable
from fqfs.archive.format.frames import Kind
from fqfs.archive.format.index import Position
from fqfs.archive.format.metadata import Header, Member, Seal
from fqfs.archive.write.encoding import Superblock
from fqfs.archive.write.packing import Settings, write_blocks
from fqfs.archive.write.rearranging import Blocks
from fqfs.archive.write.writer import ArchiveWriter
from fqfs.errors import UsageError
from fqfs.fastq.batcher import BLOCK_TEXT, empty_piece
from fqfs.fastq.pieces import Piece, join
from fqfs.limits import MAX_BUNDLE_FILES

ReadSets = Callable[[], Iterable[Blocks]]  # one pass: the blocks of each set in turn


def write_sets(
    file: BinaryIO, header: Header, sets: Sequence[Sequence[str]], read: ReadSets, settings: Settings
) -> ArchiveWriter:
    """As `write_blocks`, given each set's names. Several make a bundle. Seal it with all their members."""
    if len(sets) == 1:
        header = replace(header, names=tuple(sets[0]))
        return write_blocks(file, header, lambda: chain.from_iterable(read()), settings)
    if (count := sum(map(len, sets))) > MAX_BUNDLE_FILES:
        raise UsageError(f"a bundle holds up to {MAX_BUNDLE_FILES:,} files, not {count:,}. Make several.")
    tracks = _Tracks(sets)
    header = replace(header, names=tuple(f"track{number + 1}.fastq" for number in range(tracks.count)))

    def create(file: BinaryIO, header: Header) -> ArchiveWriter:
        writer = _BundleWriter.create(file, header)
        writer.tracks = tracks
        writer.require(BUNDLE_VERSION)
        return writer

    return write_blocks(file, header, lambda: _joined(tracks.blocks(read())), settings, create)


def _moved(ends: Sequence[Position], parts: Iterable[tuple[int, int]]) -> list[Position]:
    pairs = zip(ends, parts, strict=True)
    return [Position(end.records + records, end.size + size) for end, (records, size) in pairs]


def _total(ends: Sequence[Position]) -> int:
    return sum(end.size for end in ends)


class _Tracks:
    """Lays sets end to end, and notes where each starts."""

    def __init__(self, sets: Sequence[Sequence[str]]) -> None:
        self.sets, self.count = sets, max(map(len, sets))
        self.starts: list[list[Position]] = []  # of the sets that the latest pass has reached

    def blocks(self, sets: Iterable[Blocks]) -> Iterator[list[Piece]]:
        self.starts, ends, nothing = [], [Position(0, 0)] * self.count, empty_piece()
        for blocks in sets:
            self.starts.append(ends)
            for pieces in blocks:
                block = [*pieces, *[nothing] * (self.count - len(pieces))]
                ends = _moved(ends, ((piece.records, piece.size) for piece in block))
                yield block

    def table(self, sets: range, ends: list[Position], members: Sequence[Member] = ()) -> FileTable:
        """Return these sets, the last as far as `ends`. Without `members`, files have only their names."""
        listed, starts = self.sets[sets.start : sets.stop], self.starts[sets.start : sets.stop]
        known, sized = iter(members or [Member(name) for names in listed for name in names]), []
        for names, (before, after) in zip(listed, pairwise([*starts, ends]), strict=True):
            for start, end in zip(before[: len(names)], after, strict=False):
                size, records = end.size - start.size, end.records - start.records
                sized.append(replace(next(known), size=size, records=records))
        origin = zip(*starts[0], strict=True) if sets.start else ()
        return FileTable(tuple(sized), tuple(map(len, listed)), *origin)


def _joined(blocks: Iterable[list[Piece]]) -> Iterator[list[Piece]]:
    """Join the blocks of small files, each of which would pay for its own frame and coders' states."""
    pending, size, shape = list[list[Piece]](), 0, list[bool]()

    def as_one() -> list[Piece]:
        return pending[0] if len(pending) == 1 else [join(pieces) for pieces in zip(*pending, strict=True)]

    for block in blocks:
        added, most = max(piece.size for piece in block), max(piece.records for piece in block)
        in_step = [piece.records == most for piece in block]  # mates must stay so within a block
        if pending and (size + added > BLOCK_TEXT or in_step != shape):
            yield as_one()
            pending, size = [], 0
        pending.append(block)
        size, shape = size + added, in_step
    if pending:
        yield as_one()


class _BundleWriter(ArchiveWriter):
    tracks: _Tracks
    _latest = 0  # the last set that a superblock has reached

    def add(self, superblock: Superblock) -> None:
        """Its files are listed before it, so that a bundle which is cut short still knows them."""
        ends = self.ends
        for shares in superblock.blocks:
            ends = _moved(ends, ((share.records, share.size) for share in shares))
        sets = range(self._latest, bisect_left(self.tracks.starts, _total(ends), key=_total))
        self._append_table(self.tracks.table(sets, ends))
        self._latest = sets[-1]
        super().add(superblock)

    def seal(self, members: Sequence[Member], table: int = 0) -> Seal:
        table = self._append_table(self.tracks.table(range(len(self.tracks.sets)), self.ends, members))
        return super().seal(list(map(Member, self.header.names)), table)

    def _append_table(self, table: FileTable) -> int:
        payload = metadata.to_bytes(table)
        self.streams["files"] += len(payload)
        return self.append(Kind.FILES, payload)
