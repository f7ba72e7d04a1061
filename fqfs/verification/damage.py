"""Finds every changed byte of an archive, and the records that it costs."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator

from fqfs.archive.format.frames import PREAMBLE, PREAMBLES
from fqfs.archive.format.index import IndexEntry
from fqfs.archive.read.reader import ArchiveReader
from fqfs.archive.write.inputs import Progress
from fqfs.errors import DamagedError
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


def _lost_blocks(reader: ArchiveReader, threads: int, progress: Progress | None) -> Iterator[IndexEntry]:
    def is_sound(number: int) -> bool:
        try:
            return bool(reader.texts(number, range(reader.tracks)))
        except DamagedError:
            return False

    total, blocks = sum(end.size for end in reader.index.ends), reader.index.blocks
    for number, sound in enumerate(reader.in_order(is_sound, range(blocks), threads)):
        if not sound:
            with reader.blaming("the index"):
                yield reader.index[number]
        if progress:
            progress(total * (number + 1) // blocks, total)


def _unreadable(reader: ArchiveReader, lost: list[IndexEntry]) -> str:
    """Say what these blocks hold: in a bundle which files, and otherwise which records."""
    if len(reader.sets) == 1:
        spans = [range(max(starts)[0], max(ends)[0]) for _, starts, ends in lost]
        return f"records {_listed(spans)}"
    members = []
    for number, (track, start, end) in enumerate(reader.spans):
        after = bisect_right(lost, start.size, key=lambda entry: entry.ends[track].size)
        if after < len(lost) and max(lost[after].starts[track].size, start.size) < end.size:
            members.append(number)
    return f"parts of {reader.listed(members)}"


def check_archive(reader: ArchiveReader, threads: int, progress: Progress | None = None) -> None:
    """Raise a `DamagedError` that says what is damaged, if anything is. Recipes are proved too."""
    with reader.blaming():
        unsound = _unsound_bytes(reader)
    lost = list(_lost_blocks(reader, threads, progress))
    if unsound or lost:
        where = f" within bytes {_listed(unsound)}" if unsound else ""
        cost = f"{_unreadable(reader, lost)} cannot be read" if lost else "every record can still be read"
        remedy = "use fqfs salvage" if lost else "repack it"
        raise DamagedError(
            f"the archive is damaged{where}; {cost}. Restore it from another copy, or {remedy}.", reader.path
        )
    for number, member in enumerate(reader.members):
        if member.recipe:
            for _ in original_chunks(reader, number, threads):
                pass
