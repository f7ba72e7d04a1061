"""What one folder of archives holds."""

import contextlib
import functools
import os
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from fqfs.archive.format.files import ranges_of
from fqfs.archive.format.frames import FrameFile
from fqfs.archive.format.metadata import Member
from fqfs.archive.read.contents import Scan, read_sealed
from fqfs.archive.read.reader import SUFFIX
from fqfs.custody.layout import LIVE_SUFFIX, SYSTEM_FOLDERS, fitted
from fqfs.errors import DamagedError, Error, UnsealedError, file_errors
from fqfs.fastq.grouping.samples import Sample, portion_of
from fqfs.util.durable import PARTIAL_SUFFIX, remove_if_abandoned
from fqfs.util.stamps import Stamp, stamp_of


class Sizes(NamedTuple):
    """Of a folder's finished archives."""

    source_bytes: int = 0
    archive_bytes: int = 0
    exact_gzip_bytes: int = 0  # the part of them that gives back the sources' very bytes


@dataclass(frozen=True)
class Known:
    """An archive as it was last read. The members of an unsealed one have only names."""

    name: str
    stamp: Stamp
    members: tuple[Member, ...] = field(compare=False)  # there may be thousands
    is_sealed: bool
    reference: str = ""  # the digest of the one that it needs
    exact_gzip_bytes: int = 0
    set_sizes: tuple[int, ...] = field(default=(), compare=False)

    @property
    def is_bundle(self) -> bool:
        return len(self.set_sizes) > 1

    @functools.cached_property
    def sets(self) -> list[tuple[str, ...]]:
        """The names of each lane's or batch's files."""
        return split_into_sets(tuple(self.by_name), self.set_sizes)

    @functools.cached_property
    def sample(self) -> Sample | None:
        """The one sample that all its lanes or batches are of."""
        portions = [portion_of(names[0]) for names in self.sets]
        samples = {portion.sample if portion else None for portion in portions}
        return samples.pop() if len(samples) == 1 else None

    @functools.cached_property
    def by_name(self) -> dict[str, Member]:
        return {member.name: member for member in self.members}

    @functools.cached_property
    def is_live(self) -> bool:
        return len(self.members) == 1 and self.name == fitted(self.members[0].name, LIVE_SUFFIX)

    def member(self, name: str) -> Member:
        return self.by_name[name]


class Setback(NamedTuple):
    """Why an archive could not be merged into a bundle."""

    error: Error
    retry_at: float  # on the monotonic clock


def split_into_sets(names: tuple[str, ...], sizes: tuple[int, ...]) -> list[tuple[str, ...]]:
    """Without sizes, all the names are of one set."""
    return [names[numbers.start : numbers.stop] for numbers in ranges_of(sizes)] or [names]


def read_known(path: Path) -> Known:
    with file_errors(path), path.open("rb", buffering=0) as file:
        stamp, frames = stamp_of(os.fstat(file.fileno())), FrameFile(file.fileno(), path)
        frames.check_preamble()
        try:
            if sealed := read_sealed(frames):
                if sealed.header.reordered or sealed.header.names_dropped:
                    raise Error("it gave up order or names, so it stands for no source. Move it away.", path)
                reference = sealed.header.reference.digest if sealed.header.reference else ""
                exact_gzip_bytes = sealed.seal.streams.get("recipes", 0) if sealed.seal else 0
                sizes = tuple(map(len, sealed.roster.sets))
                return Known(path.name, stamp, sealed.members, True, reference, exact_gzip_bytes, sizes)
        except DamagedError:
            if not path.name.endswith(LIVE_SUFFIX):  # a power cut can tear the seal of a live one
                raise
        known = Known(path.name, stamp, tuple(map(Member, Scan(frames).header.names)), False)
    if not known.is_live:
        raise UnsealedError("the archive is cut short. Restore it from another copy, or move it away.", path)
    return known


class Catalog:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.archives: dict[str, Known] = {}
        self.faults: dict[str, Error] = {}  # of the archives that cannot be read
        self.folders: set[str] = set()
        self.finished: dict[str, list[Known]] = {}  # by member; more than one only after a crash
        self.live: dict[str, Known] = {}  # by member
        self.setbacks: dict[Known, Setback] = {}

    def refresh(self, *, tidy: bool = True) -> None:
        """Read the archives that have changed. With `tidy`, remove what killed writers left."""
        archives, self.faults, self.folders = {}, {}, set()
        with file_errors(self.path), contextlib.suppress(FileNotFoundError), os.scandir(self.path) as entries:
            for entry in entries:
                if entry.name.startswith("."):
                    if tidy and entry.name.endswith(PARTIAL_SUFFIX):
                        remove_if_abandoned(Path(entry))
                elif entry.is_dir(follow_symlinks=False):
                    self.folders |= {entry.name} - SYSTEM_FOLDERS
                elif entry.name.endswith(SUFFIX) and (known := self._read(entry)):
                    archives[entry.name] = known
        self.archives, finished, self.live = archives, defaultdict(list), {}
        for known in archives.values():
            for member in known.members:
                if known.is_live:
                    self.live[member.name] = known
                else:
                    finished[member.name].append(known)
        self.finished = dict(finished)

    def _read(self, entry: os.DirEntry[str]) -> Known | None:
        known = self.archives.get(entry.name)
        try:
            if not entry.is_file():
                return None
            return known if known and known.stamp == stamp_of(entry.stat()) else read_known(Path(entry))
        except FileNotFoundError:
            return None
        except Error as error:
            if not isinstance(error.__cause__, FileNotFoundError):
                unnamed = Error(f"the archive is damaged: {error.message}. Move it away.", entry.path)
                self.faults[entry.name] = error if error.path else unnamed
            return None

    def taken_names(self) -> set[str]:
        return {*self.archives, *self.faults, *self.folders}

    def holder(self, name: str, stamp: Stamp) -> Known | None:
        """Return the one finished archive of a source, if it has its size and time and no work is left."""
        holders = self.finished.get(name, [])
        if len(holders) != 1 or name in self.live:
            return None
        member = holders[0].member(name)
        return holders[0] if (member.source_size, member.mtime_ns) == stamp.of_content else None

    def sizes(self) -> Sizes:
        finished = [known for known in self.archives.values() if not known.is_live]
        return Sizes(
            sum(member.source_size for known in finished for member in known.members),
            sum(known.stamp.size for known in finished),
            sum(known.exact_gzip_bytes for known in finished),
        )
