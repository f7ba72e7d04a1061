"""Which files an archive holds, and where the text of each lies.

Blocks and the index know only *tracks*. In most archives each member is one track. A *bundle* has several
*sets* of mates, such as lanes: the first file of each set lies in the first track, and so on, end to end.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

from fqfs.archive.format import metadata
from fqfs.archive.format.index import Position
from fqfs.archive.format.metadata import Member, is_file_name
from fqfs.codecs.wire import Data, check
from fqfs.limits import MAX_BUNDLE_FILES

BUNDLE_VERSION = 2
_MAX_JSON = 1 << 26  # the most files, with the longest names, take just under this
_ORIGIN = Position(0, 0)


@dataclass(frozen=True)
class FileTable:
    """All the files of a bundle, or those in one superblock."""

    members: tuple[Member, ...]
    sets: tuple[int, ...]  # how many of them each set has
    records: tuple[int, ...] = ()  # in each track before the first set; none if that is the bundle's first
    sizes: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        check(0 < len(self.members) <= MAX_BUNDLE_FILES, "number of files")
        check(sum(self.sets) == len(self.members) and min(self.sets) > 0, "sets of files")
        check(
            len(self.records) == len(self.sizes) and min((0, *self.records, *self.sizes)) == 0, "file table"
        )
        check(all(is_file_name(member.name) for member in self.members), "member name")


class TrackSpan(NamedTuple):
    """Where a member's text lies."""

    track: int
    start: Position
    end: Position


class MateSet(NamedTuple):
    members: Sequence[Member]
    spans: Sequence[TrackSpan]


def unpack_table(payload: Data) -> FileTable:
    return metadata.from_bytes(FileTable, payload, _MAX_JSON)


def ranges_of(counts: Iterable[int]) -> list[range]:
    """Return consecutive ranges of these lengths."""
    return [range(start, end) for start, end in pairwise(accumulate(counts, initial=0))]


def sets_in(table: FileTable, tracks: int) -> Iterator[MateSet]:
    ends = list(map(Position, table.records, table.sizes)) or [_ORIGIN] * tracks
    check(max(table.sets) <= tracks == len(ends), "sets of files")
    for numbers in ranges_of(table.sets):
        members, spans = table.members[numbers.start : numbers.stop], []
        for track, member in enumerate(members):
            start = ends[track]
            ends[track] = Position(start.records + member.records, start.size + member.size)
            spans.append(TrackSpan(track, start, ends[track]))
        yield MateSet(members, spans)


class Roster:
    """An archive's members, by number. It never changes, so readers may share it."""

    def __init__(self, sets: Iterable[MateSet], tracks: int) -> None:
        found = list(sets)
        self.members = tuple(member for mates in found for member in mates.members)
        self.spans = tuple(span for mates in found for span in mates.spans)
        self.sets = ranges_of(len(mates.members) for mates in found)
        self.numbers = {member.plain_name: number for number, member in enumerate(self.members)}
        check(len(self.numbers) == len(self.members) <= MAX_BUNDLE_FILES, "member name")
        self.numbers |= {member.name: number for number, member in enumerate(self.members)}
        self.ends = [_ORIGIN] * tracks  # of each track's last member
        for track, start, end in self.spans:
            check(all(map(int.__ge__, start, self.ends[track])), "order of files")
            self.ends[track] = end

    @classmethod
    def of_tracks(cls, tracks: tuple[Member, ...]) -> "Roster":
        """Return that of an archive which is no bundle."""
        return cls(sets_in(FileTable(tracks, (len(tracks),)), len(tracks)), len(tracks))
