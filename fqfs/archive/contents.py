"""Where everything in an archive is: read from its seal, or found by scanning its frames."""

from dataclasses import dataclass

import numpy as np

from fqfs.archive import metadata
from fqfs.archive.blocks import Block, unpack_block
from fqfs.archive.frames import END_SIZE, PREAMBLE, Frame, FrameFile, Kind
from fqfs.archive.index import LEAF_BLOCKS, Index, Position, pack_rows, unpack_rows
from fqfs.archive.metadata import Header, Member, Seal
from fqfs.codecs.wire import Packer, Unpacker, check
from fqfs.jit import I64

_MAX_PAGES = 1 << 20


@dataclass(frozen=True)
class Contents:
    header: Header
    members: tuple[Member, ...]
    index: Index
    pages: list[int]  # the offset of each contig page
    seal: Seal | None


def pack_seal(seal: Seal, blocks: int, root: I64, pages: list[int]) -> bytes:
    packer = Packer().string(metadata.to_bytes(seal)).number(blocks).string(pack_rows(root))
    return packer.array(np.diff(pages, prepend=0).astype(np.int64)).bytes()


def read_sealed(frames: FrameFile) -> Contents | None:
    """Return the contents that the seal lists, or None if the file does not end in one."""
    end = frames.frame_at(frames.size - END_SIZE)
    if end is None or end.kind != Kind.END:
        return None
    stored = Unpacker(frames.payload(int.from_bytes(end.payload, "little"), Kind.SEAL))
    seal = metadata.from_bytes(Seal, stored.string())
    blocks, width = stored.number(), 1 + 2 * len(seal.members)
    root = unpack_rows(stored.string(), width)

    def read_leaf(leaf: int) -> I64:
        return unpack_rows(frames.payload(int(root[leaf, 0]), Kind.INDEX), width, width * (LEAF_BLOCKS + 1))

    index = Index(root, blocks, read_leaf)
    check(
        index.ends == [(member.records, member.size) for member in seal.members] and not root[0, 1:].any(),
        "seal",
    )
    return Contents(seal.header, seal.members, index, stored.array(_MAX_PAGES).cumsum().tolist(), seal)


def row_of(offset: int, positions: list[Position]) -> list[int]:
    return [offset, *(number for position in positions for number in position)]


class Scan:
    """Follows an archive that has no seal, as it grows. A torn tail is left for the next look."""

    def __init__(self, frames: FrameFile) -> None:
        self._frames = frames
        first = frames.payload(len(PREAMBLE), Kind.HEADER)
        self.header = metadata.from_bytes(Header, first)
        self.end = Frame(
            len(PREAMBLE), Kind.HEADER, first
        ).end  # of the last block, or of what precedes the first
        self._rows: list[list[int]] = []
        self._pages: list[int] = []
        self._ends = [Position(0, 0)] * len(self.header.names)

    def advance(self) -> Contents:
        """Take in what was appended, and return the contents so far."""
        for frame in self._frames.scan(self.end):
            if frame.kind == Kind.BLOCK:
                self._add(frame.offset, unpack_block(frame.payload, len(self.header.names)))
            elif frame.kind == Kind.CONTIGS:
                self._pages.append(frame.offset)
            else:
                continue
            self.end = frame.end
        index = Index.of_rows(np.array([*self._rows, row_of(self.end, self._ends)], np.int64))
        members = tuple(
            Member(name, end.size, end.records)
            for name, end in zip(self.header.names, self._ends, strict=True)
        )
        return Contents(self.header, members, index, self._pages, None)

    def _add(self, offset: int, block: Block) -> None:
        starts = list(block.starts)
        if starts != self._ends:
            check(all(map(int.__ge__, row_of(0, starts), row_of(0, self._ends))), "block order")
            self._rows.append(row_of(0, self._ends))
        self._rows.append(row_of(offset, starts))
        self._ends = block.ends
