"""Appends frames to an archive. What is written is never changed, so a live archive is always readable."""

from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from fqfs.archive import metadata
from fqfs.archive.blocks import Block, pack_block
from fqfs.archive.contents import pack_seal, row_of
from fqfs.archive.encoding import Superblock
from fqfs.archive.frames import HEAD_SIZE, PREAMBLE, Kind, frame_head
from fqfs.archive.index import LEAF_BLOCKS, Position, pack_rows
from fqfs.archive.metadata import Header, Member, Seal
from fqfs.codecs.ids import STREAM_NAMES
from fqfs.codecs.wire import Data, Unpacker


class ArchiveWriter:
    """The caller owns the file, and decides when it is flushed, synced and renamed."""

    def __init__(self, file: BinaryIO, header: Header, size: int) -> None:
        """Use `create`, or `recovery.reopen`. `file` stands at its end, which is at `size`."""
        self.file, self.header, self.size = file, header, size
        self.ends = [Position(0, 0)] * len(header.names)  # how much of each member is stored
        self.streams = Counter[str]()
        self._rows, self._pages = array("q"), list[int]()

    @classmethod
    def create(cls, file: BinaryIO, header: Header) -> "ArchiveWriter":
        writer = cls(file, header, file.write(PREAMBLE))
        writer.append(Kind.HEADER, metadata.to_bytes(header))
        return writer

    def append(self, kind: Kind, payload: bytes) -> int:
        """Write a frame and return its offset."""
        offset = self.size
        self.file.write(frame_head(kind, payload))
        self.file.write(payload)
        self.size += HEAD_SIZE + len(payload)
        return offset

    def add_page(self, page: bytes) -> None:
        """Write the next page of contigs. They all come before the first superblock."""
        self._pages.append(self.append(Kind.CONTIGS, page))
        self.streams["contigs"] += len(page)

    def add(self, superblock: Superblock) -> None:
        model_offset = self.append(Kind.MODEL, superblock.model)
        self.note_model(superblock.model)
        for shares in superblock.blocks:
            block = Block(self.size - model_offset, self.ends, shares)
            self.note_block(self.append(Kind.BLOCK, pack_block(block)), block)

    def note_model(self, payload: Data) -> None:
        """Account for a model frame that is in the file."""
        dictionary = Unpacker(payload).number()
        self.streams.update(contigs=dictionary, models=len(payload) - dictionary)

    def note_block(self, offset: int, block: Block) -> None:
        """Account for a block frame that is in the file."""
        self._rows.extend(row_of(offset, self.ends))
        self.ends = block.ends
        for share in block.shares:
            for codec, stream in share.streams.items():
                self.streams[STREAM_NAMES[codec]] += len(stream) if share.size else 0

    def seal(self, members: Sequence[Member]) -> Seal:
        """Write the index and the seal. The members' sizes and record counts are filled in here."""
        width = 1 + 2 * len(members)
        rows = np.array(self._rows + array("q", row_of(self.size, self.ends)), np.int64).reshape(-1, width)
        root = np.concatenate([rows[:-1:LEAF_BLOCKS], rows[-1:]])
        for leaf in range(len(root) - 1):
            root[leaf, 0] = self.append(Kind.INDEX, pack_rows(rows[leaf * LEAF_BLOCKS :][: LEAF_BLOCKS + 1]))
        root[-1, 0] = self.size
        counted = (
            replace(member, size=end.size, records=end.records)
            for member, end in zip(members, self.ends, strict=True)
        )
        seal = Seal(self.header, tuple(counted), dict(sorted((+self.streams).items())))
        offset = self.append(Kind.SEAL, pack_seal(seal, len(rows) - 1, root, self._pages))
        self.append(Kind.END, offset.to_bytes(8, "little"))
        return seal
