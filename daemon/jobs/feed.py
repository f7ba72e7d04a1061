"""The text of a finish job's members: from their files, or from an earlier archive where these are gone."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Self

from fqfs.archive.format.metadata import Member
from fqfs.archive.read.reader import ArchiveReader
from fqfs.archive.write.inputs import open_input
from fqfs.archive.write.writer import ArchiveWriter
from fqfs.daemon.jobs.plan import FinishJob
from fqfs.daemon.watch.sources import require_unchanged, require_whole_end
from fqfs.errors import Error, file_errors
from fqfs.fastq.batcher import Batcher, TextSource, next_pieces
from fqfs.fastq.input.compression import Compression
from fqfs.fastq.input.source import Source
from fqfs.fastq.pieces import Piece
from fqfs.gzip.originals import attach_recipe, carry_recipe
from fqfs.options import thread_count
from fqfs.util.access import Access, access_of, shared_access
from fqfs.verification.texts import member_texts


class Feed:
    def __init__(self, job: FinishJob) -> None:
        self._job, self._members, self._stack = job, list[Member](), contextlib.ExitStack()
        self._paths = {name: job.place.sources / name for name in job.sources}
        oldest_first = sorted(job.earlier + job.donors, key=lambda known: known.stamp.mtime_ns)
        self.carried = {  # the archive of each member that has no source
            member.name: known
            for known in oldest_first
            for member in known.members
            if member.name in job.names and member.name not in job.sources
        }
        self._readers: dict[str, ArchiveReader] = {}

    def __enter__(self) -> Self:
        for name, known in self.carried.items():
            self._readers[name] = self._stack.enter_context(
                ArchiveReader(self._job.place.archives / known.name)
            )
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._stack.close()
        if isinstance(error, Error):  # a file that changes under its reader looks broken, and is not
            for name, path in self._paths.items():
                require_unchanged(path, self._job.sources[name])

    @contextlib.contextmanager
    def texts(self) -> Iterator[list[TextSource]]:
        """Yield each member's text, from its start."""
        with contextlib.ExitStack() as stack:

            def text_of(name: str) -> TextSource:
                if reader := self._readers.get(name):
                    return stack.enter_context(member_texts(reader, 1, [reader.member_number(name)]))[0]
                return Source(stack.enter_context(open_input(self._paths[name])), self._paths[name])

            yield list(map(text_of, self._job.names))

    def read(self) -> Iterator[list[Piece]]:
        """Yield the blocks of one pass. A file that ends mid-record is refused, unless it is complete."""
        with self.texts() as texts:
            batchers = [Batcher(text, warn=not self._members and isinstance(text, Source)) for text in texts]
            faults, last = [0] * len(texts), dict[int, Piece]()
            while pieces := next_pieces(batchers):
                faults = [count + piece.faults for count, piece in zip(faults, pieces, strict=True)]
                last |= {number: piece for number, piece in enumerate(pieces) if piece.size}
                yield pieces
            for number, text in enumerate(texts):
                if isinstance(text, Source) and not self._job.is_complete:
                    require_whole_end(last.get(number), Path(text.path))
            self._members = list(map(self._member, self._job.names, texts, faults))

    def _member(self, name: str, text: TextSource, faults: int) -> Member:
        if not isinstance(text, Source):
            return replace(self.carried[name].member(name), malformed=faults)
        if not self._members:
            text.warn_of_tail()
        return Member(
            name,
            mtime_ns=self._job.sources[name].mtime_ns,
            wrapping=text.compression or Compression.PLAIN,
            source_size=text.stored_size,
            digest=text.digest,
            malformed=faults,
            tail_size=text.tail_size,
        )

    def members(self, writer: ArchiveWriter) -> list[Member]:
        """Return the members as the last pass found them, after writing their gzip recipes."""
        return [self._with_recipe(writer, member) for member in self._members]

    def _with_recipe(self, writer: ArchiveWriter, member: Member) -> Member:
        config = self._job.config
        if reader := self._readers.get(member.name):
            return carry_recipe(writer, reader, member)
        if not config.exact_gzip:
            return self._with_earlier_recipe(writer, member)
        return attach_recipe(writer, member, self._paths[member.name], thread_count(config.threads))

    def _with_earlier_recipe(self, writer: ArchiveWriter, member: Member) -> Member:
        """A link may need the recipe that the same bytes got under earlier settings."""
        for known in self._job.earlier + self._job.donors:
            for earlier in known.members:
                if earlier.recipe and (earlier.name, earlier.digest) == (member.name, member.digest):
                    with ArchiveReader(self._job.place.archives / known.name) as reader:
                        return carry_recipe(writer, reader, replace(earlier, mtime_ns=member.mtime_ns))
        return member

    def access(self) -> Access:
        """Return the access that all the files grant which the text comes from."""
        place = self._job.place
        with file_errors(place.sources):
            return shared_access(
                place.access_for(access_of(self._paths.get(name) or self._readers[name].frames.descriptor))
                for name in self._job.names
            )
