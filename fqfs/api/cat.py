"""`fqfs.cat`."""

import contextlib
from codecs import BOM_UTF8
from collections.abc import Generator, Iterator, Sequence
from typing import Protocol

from fqfs.archive.read.reader import ArchiveReader
from fqfs.errors import InputError, StrPath, UsageError
from fqfs.fastq.formatter import interleave as alternate
from fqfs.jit import Strings
from fqfs.options import thread_count

_MOST_INTERLEAVED = 1 << 30  # bytes of one block, since offsets into text have 32 bits


class Writable(Protocol):
    def write(self, data: memoryview, /) -> object: ...


def cat(
    archive: StrPath,
    output: Writable,
    *,
    member: str | None = None,
    records: slice | None = None,
    bytes: slice | None = None,
    interleave: bool = False,
    live: bool = False,
    reference: StrPath | None = None,
    threads: int | None = None,
) -> None:
    """Write text to a buffered binary file: one member's, or each member's in turn.

    `records` and `bytes` select as slices do. `interleave` writes one record of each member at a time,
    and of a bundle one lane after another. `live` reads an unsealed archive as far as it goes.
    """
    if bytes is not None and (records is not None or interleave):
        raise UsageError("--bytes cuts through records. Use it without --records and --interleave.")
    if member is not None and interleave:
        raise UsageError("--interleave takes all members. Use it without --member.")
    count = thread_count(threads)
    with ArchiveReader(archive, live=live, reference=reference) as reader:
        members = (
            list(range(len(reader.members)))
            if member is None and bytes is None
            else [reader.member_number(member)]
        )
        if interleave and reader.tracks > 1:
            _check_in_step(reader)
            parts = _interleaved(reader, records or slice(None), count)
        elif records is not None:
            parts = (_records(reader, [number], records, count) for number in members)
        else:
            parts = (
                reader.chunks(number, *_bounds(bytes or slice(None), reader.members[number].size), count)
                for number in members
            )
        for part in parts:
            with contextlib.closing(part):
                for chunk in part:
                    output.write(chunk)


def _bounds(wanted: slice, size: int) -> tuple[int, int]:
    if wanted.step not in (None, 1):
        raise UsageError("a range cannot have a step.")
    start, stop, _ = wanted.indices(size)
    return start, stop


def _check_in_step(reader: ArchiveReader) -> None:
    """Pairing the wrong reads would pass unnoticed, so any doubt is an error."""
    for numbers in reader.sets:
        mates = reader.members[numbers.start : numbers.stop]
        if len(mates) < reader.tracks:
            raise InputError(f"{mates[0].name} lacks a mate that others have. Use --member.", reader.path)
        if len({member.records for member in mates}) > 1:
            whose = "its members" if len(reader.sets) == 1 else reader.listed(numbers)
            counts = ", ".join(f"{member.records:,}" for member in mates)
            raise InputError(
                f"{whose} have {counts} records, so they cannot be paired. Use --member.", reader.path
            )
    for member in reader.members:
        if member.malformed:
            raise InputError(
                f"{member.name} has malformed records, so mates may be out of step. Use --member.",
                reader.path,
            )


def _interleaved(reader: ArchiveReader, wanted: slice, threads: int) -> Iterator[Generator[memoryview]]:
    """Records are counted through all the lanes, as if these were one."""
    start, stop = _bounds(wanted, reader.index.ends[0].records)
    for mates in reader.sets:
        before = reader.spans[mates[0]].start.records
        yield _records(reader, mates, slice(max(start - before, 0), max(stop - before, 0)), threads)


def _records(
    reader: ArchiveReader, members: Sequence[int], wanted: slice, threads: int
) -> Generator[memoryview]:
    start, stop = _bounds(wanted, reader.members[members[0]].records)

    def cut(number: int) -> memoryview:
        with reader.blaming("the index"):
            _, starts, ends = reader.index[number]
        tracks = [reader.spans[member].track for member in members]
        if sum(ends[track].size - starts[track].size for track in tracks) > _MOST_INTERLEAVED:
            raise InputError("its records are too long to interleave. Use --member.", reader.path)
        excerpts = reader.excerpts(number, members)
        if len({(at.records, len(text.offsets)) for at, text in excerpts}) > 1:
            raise InputError("its members are not stored in step. Repack it, or use --member.", reader.path)
        first, texts = excerpts[0].start.records, [text for _, text in excerpts]
        if len(members) == 1 and len(texts[0].offsets) == 1:
            return texts[0].view  # text between two records, in a block of its own
        for text in texts[1:]:  # a byte-order mark can only start a file
            first_record = text.view[: text.offsets[:2][-1]]
            text.offsets[0] += len(BOM_UTF8) * (bytes(first_record[: len(BOM_UTF8)]) == BOM_UTF8)
        return alternate(
            [Strings(text.data, text.offsets[max(start - first, 0) : stop - first + 1]) for text in texts]
        )

    return reader.in_order(cut, reader.blocks_of_records(members[0], start, stop), threads)
