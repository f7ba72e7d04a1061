"""Decides whether an archive that is already there does all that `compress` was asked for."""

import contextlib
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from fqfs.api.verify import compare
from fqfs.archive.read.reader import ArchiveReader
from fqfs.archive.write.inputs import member_names
from fqfs.archive.write.packing import Settings
from fqfs.errors import Error, FileError, StrPath, file_errors
from fqfs.fastq.input.compression import Compression
from fqfs.fastq.input.pipes import open_input
from fqfs.fastq.input.source import Source
from fqfs.util.durable import sync_folder
from fqfs.verification.proof import prove, require_sound


def require_done(
    archive: Path,
    sets: Sequence[Sequence[StrPath]],
    settings: Settings,
    references: Path | None,
    exact_gzip: bool,
) -> None:
    """Raise unless an archive is lossless, is as asked for, and decodes to these regular files.

    Whoever reruns a command may delete the files on the strength of this.
    """
    files = {name: path for paths in sets for name, path in zip(member_names(paths), paths, strict=True)}
    reference = settings.reference.path if settings.reference else references
    try:
        with ArchiveReader(archive, reference=reference) as reader:
            obstacle = _lack(reader, list(files), settings, bool(references), exact_gzip)
            if not obstacle:
                _require_same(reader, files, settings.threads, exact_gzip)
    except Error as error:
        if error.path in [*chain.from_iterable(sets)] and isinstance(error, FileError):
            raise  # it is the input that cannot be read
        cause = error.message.partition(". ")[0].rstrip(".")
        obstacle = f"does not give back these files ({error.path}: {cause})"
    if obstacle:
        raise FileError(f"it already exists, and {obstacle}. Use -f to overwrite it.", archive)
    with file_errors(archive):
        sync_folder(archive.parent)


def _lack(
    reader: ArchiveReader, names: list[str], settings: Settings, may_choose: bool, exact_gzip: bool
) -> str | None:
    header, held = reader.header, {member.name: member for member in reader.members}
    if header.reordered or header.names_dropped:
        return "is lossy"
    if absent := next((name for name in names if name not in held), None):
        return f"has no member {absent}"
    if header.level is not settings.level:
        return f"has level {header.level}"
    used, wanted = header.reference, settings.reference and settings.reference.id
    if not may_choose and (used and used.digest) != (wanted and wanted.digest):
        return f"depends on the reference {used.name}" if used else "does not use the reference"
    members = (held[name] for name in names if exact_gzip)
    if any(member.wrapping is not Compression.PLAIN and not member.recipe for member in members):
        return "was written without --exact-gzip"
    return None


def _require_same(reader: ArchiveReader, files: dict[str, StrPath], threads: int, exact_gzip: bool) -> None:
    require_sound(reader)
    for mates in reader.sets:
        paths = {number: files[name] for number in mates if (name := reader.members[number].name) in files}
        with contextlib.ExitStack() as stack:
            sources = {
                number: Source(stack.enter_context(open_input(path)), path) for number, path in paths.items()
            }
            if sources:
                (prove if exact_gzip else compare)(reader, sources, threads)
