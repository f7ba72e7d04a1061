"""Writes the members of one or more archives into a new one, and proves that it holds the same text."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import BinaryIO

from fqfs.archive.format.metadata import Header
from fqfs.archive.read.reader import ArchiveReader
from fqfs.archive.write.inputs import Progress, member_names
from fqfs.archive.write.packing import Settings, write_blocks
from fqfs.errors import MismatchError, UsageError
from fqfs.fastq.batcher import blocks_of
from fqfs.fastq.input.streams import TextStream
from fqfs.fastq.pieces import Piece
from fqfs.gzip.originals import renew_recipe
from fqfs.verification.texts import first_difference, member_texts


@contextlib.contextmanager
def _all_texts(readers: Sequence[ArchiveReader], threads: int) -> Iterator[list[TextStream]]:
    with contextlib.ExitStack() as stack:
        yield [text for reader in readers for text in stack.enter_context(member_texts(reader, threads))]


def _joined_header(readers: Sequence[ArchiveReader], names: tuple[str, ...]) -> Header:
    """What any of the archives gave up stays on record."""
    for reader in readers:
        if reader.header.reordered and len(readers) > 1:
            raise UsageError(
                "its reads were reordered, so they no longer line up with a mate's. Repack it alone.",
                reader.path,
            )
    dropped = any(reader.header.names_dropped for reader in readers)
    return replace(readers[0].header, names=names, names_dropped=dropped)


def repack_into(
    file: BinaryIO, readers: Sequence[ArchiveReader], settings: Settings, progress: Progress | None = None
) -> None:
    """Write a sealed archive to `file`, whose `name` is its path. The text is cut afresh."""
    members = [member for reader in readers for member in reader.members]
    names, size = (
        member_names([f"./{member.name}" for member in members]),
        sum(member.size for member in members),
    )
    faults, passes_done = [0] * len(members), 0

    def read() -> Iterator[list[Piece]]:
        nonlocal faults, passes_done
        with _all_texts(readers, settings.threads) as texts:
            faults = [0] * len(members)
            for pieces in blocks_of(texts):
                faults = [count + piece.faults for count, piece in zip(faults, pieces, strict=True)]
                yield pieces
                if progress:
                    progress(passes_done * size + sum(text.done for text in texts), settings.passes * size)
        passes_done += 1

    writer = write_blocks(file, _joined_header(readers, names), read, settings)
    carried = [
        renew_recipe(writer, reader, number, settings.threads)
        for reader in readers
        for number in range(len(reader.members))
    ]
    writer.seal([replace(member, malformed=count) for member, count in zip(carried, faults, strict=True)])
    file.flush()
    with (
        ArchiveReader(file.name, reference=settings.reference.path if settings.reference else None) as new,
        member_texts(new, settings.threads) as new_texts,
        _all_texts(readers, settings.threads) as old_texts,
    ):
        if difference := first_difference(list(zip(new_texts, old_texts, strict=True))):
            number, offset = difference
            raise MismatchError(
                f"repacking changed byte {offset:,} of {names[number]}, so it was not used. Report this.",
                old_texts[number].path,
            )
