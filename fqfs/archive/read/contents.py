"""Where everything in an archive is: read from its seal, or found by scanning its frames."""

import contextlib
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from fqfs.archive.format import metadata
from fqfs.archive.format.blocks import Block, unpack_block
from fqfs.archive.format.frames import END_SIZE, HEAD_SIZE, PREAMBLE, Frame, FrameFile, Kind
from fqfs.archive.format.index import LEAF_BLOCKS, Index, Position, pack_rows, unpack_rows
from fqfs.archive.format.metadata import Header, Member, Seal
from fqfs.codecs.wire import Packer, Unpacker, check
from fqfs.errors import DamagedError
from fqfs.jit import I64

_MAX_PAGES = 1 << 20


@dataclass(frozen=True)
class Contents:
    header: Header
    members: tuple[Member, ...]
    index: Index
    pages: dict[int, int]  # the offset of each contig page, by its number
    seal: Seal | None


def pack_seal(seal: Seal, blocks: int, root: I64, pages: list[int], parity: list[int]) -> bytes:
    """`parity` is the payload size of each parity frame. With any, the file has the seal before them too."""
    packer = Packer().string(metadata.to_bytes(seal)).number(blocks).string(pack_rows(root))
    return packer.array(np.diff(pages, prepend=0).astype(np.int64)).array(parity).bytes()


def _find_seal(frames: FrameFile) -> Frame | None:
    end = frames.frame_at(frames.size - END_SIZE)
    if end and end.kind == Kind.END and (seal := frames.frame_at(int.from_bytes(end.payload, "little"))):
        return seal
    return next((frame for frame in frames.scan_back() if frame.kind not in (Kind.PARITY, Kind.END)), None)


def read_sealed(frames: FrameFile) -> Contents | None:
    """Return the contents that the seal lists, or None if there is none or the file is cut short."""
    found = _find_seal(frames)
    if found is None or found.kind != Kind.SEAL:
        return None
    stored = Unpacker(found.payload)
    seal = metadata.from_bytes(Seal, stored.string())
    blocks, width = stored.number(frames.size // HEAD_SIZE), 1 + 2 * len(seal.members)
    root = unpack_rows(stored.string(), width, blocks // LEAF_BLOCKS + 2)

    def read_leaf(leaf: int) -> I64:
        return unpack_rows(frames.payload(int(root[leaf, 0]), Kind.INDEX), width, LEAF_BLOCKS + 1)

    index = Index(root, blocks, read_leaf)
    check(
        index.ends == [(member.records, member.size) for member in seal.members] and not root[0, 1:].any(),
        "seal",
    )
    pages, sizes = (
        stored.array(_MAX_PAGES, 1 << 40).cumsum().tolist(),
        stored.array(_MAX_PAGES, 1 << 32).tolist(),
    )
    seal_size = found.end - found.offset
    starts = list(accumulate((HEAD_SIZE + size for size in sizes), initial=int(root[-1, 0]) + seal_size))
    if frames.size != starts[-1] + seal_size * bool(sizes) + END_SIZE:
        return None
    frames.parity = [range(start + HEAD_SIZE, end) for start, end in pairwise(starts)]
    return Contents(seal.header, seal.members, index, dict(enumerate(pages)), seal)


def row_of(offset: int, positions: list[Position]) -> list[int]:
    return [offset, *(number for position in positions for number in position)]


class Scan:
    """Follows an archive that has no seal, as it grows. A torn tail is left for the next look."""

    def __init__(self, frames: FrameFile, header: Header | None = None) -> None:
        """`header` stands in for the file's own, which may be lost."""
        self._frames, self.end = frames, len(PREAMBLE)  # of the last block, or of what precedes the first
        if header is None:
            first = frames.payload(self.end, Kind.HEADER)
            header, self.end = metadata.from_bytes(Header, first), self.end + HEAD_SIZE + len(first)
        self.header = header
        self._rows: list[list[int]] = []
        self._pages: dict[int, int] = {}
        self._ends = [Position(0, 0)] * len(self.header.names)

    def advance(self, strict: bool = True) -> Contents:
        """Take in what was appended, and return the contents so far."""
        for frame in self._frames.scan(self.end):
            if frame.kind == Kind.BLOCK:
                with contextlib.suppress(*(() if strict else (DamagedError,))):
                    self._add(frame.offset, unpack_block(frame.payload, len(self.header.names)))
            elif frame.kind == Kind.CONTIGS:
                self._pages[Unpacker(frame.payload).number()] = frame.offset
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
        self._skip_to(list(block.starts))
        self._rows.append(row_of(offset, self._ends))
        self._ends = block.ends

    def _skip_to(self, starts: list[Position]) -> None:
        if starts != self._ends:
            check(all(map(int.__ge__, row_of(0, starts), row_of(0, self._ends))), "block order")
            self._rows.append(row_of(0, self._ends))
            self._ends = starts

    def salvage(self, sealed: Contents | None) -> Contents:
        """Return whatever blocks the file still has, trusting a seal only for what there should be."""
        contents = self.advance(strict=False)
        if sealed is None:
            return contents
        self._skip_to(sealed.index.ends)
        return replace(sealed, index=self.advance(strict=False).index)
