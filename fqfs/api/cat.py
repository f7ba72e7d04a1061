"""`fqfs.cat`."""

import contextlib
from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import Protocol

from fqfs.api.handle import Handle
from fqfs.api.interleaving import PairCheck, Run, record_texts, sets_to_interleave
from fqfs.archive.read.reader import ArchiveReader
from fqfs.errors import StrPath, UsageError
from fqfs.fastq.grouping.mates import mate_of
from fqfs.options import thread_count


class Writable(Protocol):
    def write(self, data: memoryview, /) -> object: ...


def cat(
    archive: StrPath,
    output: Writable,
    *,
    member: str | Iterable[str] | None = None,
    records: slice | None = None,
    bytes: slice | None = None,
    interleave: bool = False,
    live: bool = False,
    reference: StrPath | None = None,
    threads: int | None = None,
) -> None:
    """Write text to a buffered binary file: that of each member in turn, or of those named, in that order.

    A name such as `R1` stands for that mate of every lane. `records` and `bytes` select as slices do.
    `interleave` writes one record of each member at a time, and of a bundle one lane after another.
    `live` reads an unsealed archive as far as it goes.
    """
    if bytes is not None and (records is not None or interleave):
        raise UsageError("--bytes cuts through records. Use it without --records and --interleave.")
    names = None if member is None else [member] if isinstance(member, str) else list(member)
    if names == []:
        raise UsageError("the list of members is empty. Name one, or give None for all.")
    if names and interleave and len(set(names)) < max(len(names), 2):
        raise UsageError("--interleave takes different members. Give --member for each mate, or not at all.")
    count = thread_count(threads)
    with contextlib.closing(Handle(archive, live=live, reference=reference)) as handle:
        chosen = [number for name in names for number in _named(handle, name)] if names else None
        numbers = chosen or range(len(handle.members))
        if bytes is not None and len(numbers) > 1:
            if chosen:
                raise UsageError("--bytes is for one member. Give --member once.")
            handle.number_of(None)  # which lists them
        if interleave and (chosen or any(handle.tracks)):
            parts = _interleaved(handle, sets_to_interleave(handle, chosen), records or slice(None), count)
        elif records is not None:
            parts = (_records(handle, [number], records, count) for number in numbers)
        else:
            parts = (_bytes(handle, number, bytes or slice(None), count) for number in numbers)
        for part in parts:
            with contextlib.closing(part):
                for chunk in part:
                    output.write(chunk)


def _named(handle: Handle, name: str) -> list[int]:
    try:
        return [handle.number_of(name)]
    except UsageError:
        if mates := [number for number, member in enumerate(handle.members) if mate_of(member.name) == name]:
            return mates
        raise


def _bounds(wanted: slice, size: int) -> tuple[int, int]:
    if wanted.step not in (None, 1):
        raise UsageError("a range cannot have a step.")
    start, stop, _ = wanted.indices(size)
    return start, stop


def _bytes(handle: Handle, number: int, wanted: slice, threads: int) -> Generator[memoryview]:
    start, stop = _bounds(wanted, handle.members[number].size)

    def rest(reader: ArchiveReader, own: list[int]) -> Generator[memoryview]:
        return reader.chunks(own[0], start, stop, threads)

    with contextlib.closing(handle.read([number], rest)) as chunks:
        for chunk in chunks:
            start += len(chunk)
            yield chunk


def _interleaved(
    handle: Handle, sets: Sequence[Sequence[int]], wanted: slice, threads: int
) -> Iterator[Generator[memoryview]]:
    """Records are counted through all the lanes, as if these were one."""
    counts, before = [handle.members[mates[0]].records for mates in sets], 0
    start, stop = _bounds(wanted, sum(counts))
    for mates, count in zip(sets, counts, strict=True):
        yield _records(handle, mates, slice(max(start - before, 0), max(stop - before, 0)), threads)
        before += count


def _records(handle: Handle, numbers: Sequence[int], wanted: slice, threads: int) -> Generator[memoryview]:
    start, stop = _bounds(wanted, handle.members[numbers[0]].records)
    check = PairCheck(handle.path, [handle.members[number].name for number in numbers])

    def rest(reader: ArchiveReader, own: list[int]) -> Generator[Run]:
        return record_texts(reader, own, range(start, stop), threads)

    with contextlib.closing(handle.read(numbers, rest)) as runs:
        for run in runs:
            check.note(run, start)
            start += run.records
            yield run.text
