"""Finds every changed byte of an archive, and the records that it costs."""

from collections.abc import Generator, Iterable

from fqfs.archive.format.frames import PREAMBLE, PREAMBLES
from fqfs.archive.read.reader import ArchiveReader
from fqfs.archive.write.inputs import Progress
from fqfs.errors import DamagedError
from fqfs.fastq.formatter import Text
from fqfs.gzip.originals import original_chunks

_MOST_LISTED = 5


def joined(spans: Iterable[range]) -> list[range]:
    """Return spans with those that touch joined."""
    result: list[range] = []
    for span in spans:
        result.append(
            range(result.pop().start, span.stop) if result and result[-1].stop == span.start else span
        )
    return result


def _listed(spans: list[range]) -> str:
    spans = joined(spans)
    more = f" and {len(spans) - _MOST_LISTED:,} more" if len(spans) > _MOST_LISTED else ""
    return ", ".join(f"{span.start}:{span.stop}" for span in spans[:_MOST_LISTED]) + more


def _unsound_bytes(reader: ArchiveReader) -> list[range]:
    expected = len(PREAMBLE)
    spans = [range(expected)] * (reader.frames.pread(0, expected) != PREAMBLES.get(reader.version))
    for frame in reader.frames.scan():
        spans += [range(expected, frame.offset)] if frame.offset > expected else []
        expected = frame.end
    return spans + ([range(expected, reader.frames.size)] if expected < reader.frames.size else [])


def surviving_texts(
    reader: ArchiveReader, threads: int, progress: Progress | None = None
) -> Generator[tuple[int, list[Text] | None]]:
    """Yield each block's number with every member's text, or with None if any of it is damaged."""

    def texts(number: int) -> tuple[int, list[Text] | None]:
        try:
            return number, reader.texts(number, range(len(reader.members)))
        except DamagedError:
            return number, None

    total, blocks = sum(member.size for member in reader.members), reader.index.blocks
    for result in reader.in_order(texts, range(blocks), threads):
        yield result
        if progress:
            progress(total * (result[0] + 1) // blocks, total)


def check_archive(reader: ArchiveReader, threads: int, progress: Progress | None = None) -> None:
    """Raise a `DamagedError` that says what is damaged, if anything is. Recipes are proved too."""
    with reader.blaming():
        unsound, lost = _unsound_bytes(reader), []
    for number, texts in surviving_texts(reader, threads, progress):
        if texts is None:
            with reader.blaming("the index"):
                _, starts, ends = reader.index[number]
            lost.append(range(max(start.records for start in starts), max(end.records for end in ends)))
    if unsound or lost:
        where = f" within bytes {_listed(unsound)}" if unsound else ""
        cost = f"records {_listed(lost)} cannot be read" if lost else "every record can still be read"
        remedy = "use fqfs salvage" if lost else "repack it"
        raise DamagedError(
            f"the archive is damaged{where}; {cost}. Restore it from another copy, or {remedy}.", reader.path
        )
    for number, member in enumerate(reader.members):
        if member.recipe:
            for _ in original_chunks(reader, number, threads):
                pass
