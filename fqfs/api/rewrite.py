"""Writes the members of one or more archives into a new one, and proves that it holds the same text."""

import contextlib
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import BinaryIO, NamedTuple

from fqfs.archive.format.metadata import Header
from fqfs.archive.read.reader import ArchiveReader
from fqfs.archive.write.bundling import write_sets
from fqfs.archive.write.inputs import Progress, member_names
from fqfs.archive.write.packing import Settings
from fqfs.errors import MismatchError, UsageError
from fqfs.fastq.batcher import blocks_of
from fqfs.fastq.input.streams import TextStream
from fqfs.fastq.pieces import Piece
from fqfs.gzip.originals import renew_recipe
from fqfs.gzip.segments import threads_within
from fqfs.verification.texts import first_difference, member_texts

Chosen = Sequence[tuple[ArchiveReader, range]]  # what becomes one set: mates from one or more archives


def sets_of(readers: Sequence[ArchiveReader]) -> list[Chosen]:
    """Return the sets of one archive, or the members of several as one set."""
    if len(readers) == 1:
        return [[(readers[0], mates)] for mates in readers[0].sets]
    for reader in readers:
        if len(reader.sets) > 1:
            raise UsageError("a bundle cannot be joined with another archive. Repack it alone.", reader.path)
    return [[(reader, reader.sets[0]) for reader in readers]]


@contextlib.contextmanager
def _texts(chosen: Chosen, threads: int) -> Iterator[list[TextStream]]:
    with contextlib.ExitStack() as stack:
        yield [
            text
            for reader, mates in chosen
            for text in stack.enter_context(member_texts(reader, threads, mates))
        ]


def _blocks_in(chosen: Chosen, threads: int) -> Generator[list[Piece]]:
    """Yield a set's text, cut afresh."""
    with _texts(chosen, threads) as texts:
        yield from blocks_of(texts)


class StoredReads(NamedTuple):
    """Sets of archives, to choose a reference for."""

    sets: Sequence[Chosen]
    threads: int

    def preview(self) -> Generator[list[Piece]]:
        for chosen in self.sets:
            yield from _blocks_in(chosen, self.threads)

    def most_text(self) -> int:
        return sum(
            reader.members[number].size
            for chosen in self.sets
            for reader, mates in chosen
            for number in mates
        )


def _joined_header(readers: Sequence[ArchiveReader]) -> Header:
    """What any of the archives gave up stays on record."""
    for reader in readers:
        if reader.header.reordered and len(readers) > 1:
            raise UsageError(
                "its reads were reordered, so they no longer line up with a mate's. Repack it alone.",
                reader.path,
            )
    dropped = any(reader.header.names_dropped for reader in readers)
    return replace(readers[0].header, names_dropped=dropped)


def repack_into(
    file: BinaryIO, sets: Sequence[Chosen], settings: Settings, progress: Progress | None = None
) -> None:
    """Write a sealed archive to `file`, whose `name` is its path."""
    places = [[(reader, number) for reader, mates in chosen for number in mates] for chosen in sets]
    names = [
        member_names([f"./{reader.members[number].name}" for reader, number in mates]) for mates in places
    ]
    total = settings.passes * StoredReads(sets, settings.threads).most_text()
    faults, done = dict[str, int](), 0

    def read_set(chosen: Chosen, mates: Sequence[str]) -> Iterator[list[Piece]]:
        nonlocal done
        faults.update(dict.fromkeys(mates, 0))
        for pieces in _blocks_in(chosen, settings.threads):
            for name, piece in zip(mates, pieces, strict=True):
                faults[name] += piece.faults
                done += piece.size
            yield pieces
            if progress:
                progress(done, total)

    header = _joined_header([reader for reader, _ in sets[0]])
    writer = write_sets(file, header, names, lambda: map(read_set, sets, names), settings)
    threads = threads_within(settings.threads, settings.memory)
    carried = [renew_recipe(writer, *place, threads) for mates in places for place in mates]
    writer.seal([replace(member, malformed=faults[member.name]) for member in carried])
    file.flush()
    with ArchiveReader(file.name, reference=settings.reference.path if settings.reference else None) as new:
        for chosen, mates in zip(sets, new.sets, strict=True):
            _require_same(new, mates, chosen, settings.threads)


def _require_same(new: ArchiveReader, mates: range, old: Chosen, threads: int) -> None:
    with member_texts(new, threads, mates) as new_texts, _texts(old, threads) as old_texts:
        if difference := first_difference(list(zip(new_texts, old_texts, strict=True))):
            number, offset = difference
            name = new.members[mates[number]].name
            raise MismatchError(
                f"repacking changed byte {offset:,} of {name}, so it was not used. Report this.",
                old_texts[number].path,
            )
