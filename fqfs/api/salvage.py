"""`fqfs.salvage`."""

import contextlib
from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path

from fqfs.api.decompress import new_outputs, prepare_outputs
from fqfs.archive.read.reader import ArchiveReader, Excerpt
from fqfs.archive.write.inputs import Progress
from fqfs.errors import DamagedError, StrPath, file_errors
from fqfs.options import thread_count
from fqfs.verification.damage import joined


@dataclass(frozen=True)
class Salvaged:
    """What became of one member."""

    path: Path
    records: int  # written
    lost: tuple[range, ...]  # by their numbers in the original
    end_is_known: bool  # False if the archive has no seal, so that more records may have followed

    @property
    def is_whole(self) -> bool:
        return self.end_is_known and not self.lost


def salvage(
    archive: StrPath,
    output: StrPath,
    *,
    reference: StrPath | None = None,
    threads: int | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> list[Salvaged]:
    """Write every record that survives in a damaged archive into the folder `output`, as plain FASTQ.

    It needs neither the index nor the seal. A record lost from one member is left out of its mates too, so
    they stay in step.
    """
    count = thread_count(threads)
    with ArchiveReader(archive, reference=reference, salvage=True) as reader:
        paths = [Path(output, member.plain_name) for member in reader.members]
        prepare_outputs(reader, paths, force)
        lost, total = [list[range]() for _ in paths], sum(end.size for end in reader.index.ends)
        for mates in reader.sets:
            with (
                new_outputs(reader, {number: paths[number] for number in mates}, force) as files,
                contextlib.closing(_surviving(reader, mates, count)) as blocks,
            ):
                for block, excerpts in blocks:
                    for place, number in enumerate(mates):
                        if excerpts:
                            with file_errors(paths[number]):
                                files[number].write(excerpts[place].text.view)
                        else:
                            lost[number] += _records_in(reader, block, number)
                    if progress:
                        progress(total * (block + 1) // reader.index.blocks, total)
        is_sealed = reader.contents.seal is not None
        return [
            Salvaged(path, member.records - sum(map(len, spans)), tuple(joined(spans)), is_sealed)
            for path, member, spans in zip(paths, reader.members, lost, strict=True)
        ]


def _surviving(reader: ArchiveReader, mates: range, threads: int) -> Generator[tuple[int, list[Excerpt]]]:
    """Yield each block's number with the text of all the mates, or with none if any of it is damaged."""

    def excerpts(block: int) -> tuple[int, list[Excerpt]]:
        try:
            return block, reader.excerpts(block, mates)
        except DamagedError:
            return block, []

    return reader.in_order(excerpts, reader.blocks_of_mates(mates), threads)


def _records_in(reader: ArchiveReader, block: int, member: int) -> list[range]:
    """Return a member's records in a block, unless it has no text there."""
    (track, origin, last), entry = reader.spans[member], reader.index[block]
    start, end = max(entry.starts[track], origin), min(entry.ends[track], last)
    return [range(start.records - origin.records, end.records - origin.records)] if start < end else []
