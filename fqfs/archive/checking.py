"""Finds every changed byte of an archive, and the records that it costs."""

from fqfs.archive.decoding import BlockDecoder
from fqfs.archive.frames import PREAMBLE
from fqfs.archive.inputs import Progress
from fqfs.archive.originals import original_chunks
from fqfs.archive.reader import ArchiveReader
from fqfs.errors import DamagedError
from fqfs.parallel import map_in_order

_MOST_LISTED = 5


def _listed(spans: list[range]) -> str:
    """Return spans in slice notation, with those that touch joined."""
    joined: list[range] = []
    for span in spans:
        joined[-1:] = (
            [range(joined[-1].start, span.stop)]
            if joined and joined[-1].stop == span.start
            else [*joined[-1:], span]
        )
    more = f" and {len(joined) - _MOST_LISTED:,} more" if len(joined) > _MOST_LISTED else ""
    return ", ".join(f"{span.start}:{span.stop}" for span in joined[:_MOST_LISTED]) + more


def _unsound_bytes(reader: ArchiveReader) -> list[range]:
    spans, expected = [], len(PREAMBLE)
    for frame in reader.frames.scan():
        spans += [range(expected, frame.offset)] if frame.offset > expected else []
        expected = frame.end
    return spans + ([range(expected, reader.frames.size)] if expected < reader.frames.size else [])


def check_archive(reader: ArchiveReader, threads: int, progress: Progress | None = None) -> None:
    """Raise a `DamagedError` that says what is damaged, if anything is. Recipes are proved too."""

    def decode_all(block: BlockDecoder) -> None:
        for member in range(len(reader.members)):
            block.text(member)

    def is_sound(number: int) -> bool:
        try:
            reader.decode(number, decode_all)
        except DamagedError:
            return False
        return True

    unsound, lost, total = _unsound_bytes(reader), [], sum(member.size for member in reader.members)
    for number, sound in enumerate(
        map_in_order(is_sound, range(reader.index.blocks), threads, spare=threads)
    ):
        if not sound:
            with reader.blaming("the index"):
                entry = reader.index[number]
            lost.append(
                range(max(start.records for start in entry.starts), max(end.records for end in entry.ends))
            )
        if progress:
            progress(total * (number + 1) // reader.index.blocks, total)
    if unsound or lost:
        where = f" within bytes {_listed(unsound)}" if unsound else ""
        cost = f"records {_listed(lost)} cannot be read" if lost else "every record can still be read"
        raise DamagedError(
            f"the archive is damaged{where}; {cost}. Restore it from another copy.", reader.path
        )
    for number, member in enumerate(reader.members):
        if member.recipe:
            for _ in original_chunks(reader, number, threads):
                pass
