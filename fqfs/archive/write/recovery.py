"""Takes up an archive again after its writer stopped without sealing it."""

from typing import BinaryIO, NamedTuple

from fqfs.archive.format.blocks import unpack_block
from fqfs.archive.format.frames import FrameFile, Kind
from fqfs.archive.read.contents import Scan
from fqfs.archive.write.writer import ArchiveWriter
from fqfs.errors import StrPath


class Stored(NamedTuple):
    """A piece of text that an archive holds, to compare with its source."""

    size: int
    checksum: int


def reopen(file: BinaryIO, path: StrPath) -> tuple[ArchiveWriter, list[list[Stored]]]:
    """Return a writer for a one-pass archive, and each member's pieces so far.

    The file, open for reading and writing, is cut after the last block that only sound frames precede.
    """
    frames = FrameFile(file.fileno(), path)
    version = frames.check_preamble()
    scan = Scan(frames)
    writer, expected, model = ArchiveWriter(file, scan.header, scan.end, version), scan.end, None
    pieces: list[list[Stored]] = [[] for _ in scan.header.names]
    while (frame := frames.frame_at(expected)) and frame.kind in (Kind.MODEL, Kind.BLOCK):
        expected = frame.end
        if frame.kind == Kind.MODEL:
            model = frame.payload
            continue
        if model is not None:
            writer.note_model(model)
        block, model, writer.size = unpack_block(frame.payload, len(pieces)), None, frame.end
        writer.note_block(frame.offset, block)
        for stored, share in zip(pieces, block.shares, strict=True):
            stored.append(Stored(share.size, share.checksum))
    file.truncate(writer.size)
    file.seek(writer.size)
    return writer, pieces
