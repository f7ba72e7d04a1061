"""`fqfs.salvage`."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

from fqfs.api.decompress import new_outputs
from fqfs.archive.read.reader import ArchiveReader
from fqfs.archive.write.inputs import Progress
from fqfs.errors import StrPath, file_errors
from fqfs.options import thread_count
from fqfs.util.access import copy_access
from fqfs.verification.damage import joined, surviving_texts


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

    It needs neither the index nor the seal. A record lost from one member is left out of all, so mates
    stay in step.
    """
    count = thread_count(threads)
    with ArchiveReader(archive, reference=reference, salvage=True) as reader, contextlib.ExitStack() as stack:
        members = reader.members
        paths = [Path(output, member.plain_name) for member in members]
        files, lost = new_outputs(stack, reader, paths, force), [list[range]() for _ in members]
        for number, texts in stack.enter_context(
            contextlib.closing(surviving_texts(reader, count, progress))
        ):
            entry = reader.index[number]
            for member, (path, file) in enumerate(zip(paths, files, strict=True)):
                if texts is not None:
                    with file_errors(path):
                        file.write(texts[member].view)
                elif entry.starts[member] != entry.ends[member]:
                    lost[member].append(range(entry.starts[member].records, entry.ends[member].records))
        for file in files:
            copy_access(file.fileno(), [reader.frames.descriptor])
        return [
            Salvaged(
                path,
                member.records - sum(map(len, spans)),
                tuple(joined(spans)),
                reader.contents.seal is not None,
            )
            for path, member, spans in zip(paths, members, lost, strict=True)
        ]
