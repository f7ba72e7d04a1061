"""`fqfs.decompress`."""

import contextlib
import os
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

from fqfs.archive.read.decoding import BlockDecoder
from fqfs.archive.read.reader import ArchiveReader
from fqfs.archive.write.inputs import Progress
from fqfs.errors import StrPath, UsageError, file_errors
from fqfs.fastq.input.compression import COMPRESSORS, Compression
from fqfs.gzip.originals import original_chunks
from fqfs.options import thread_count
from fqfs.util.access import copy_access
from fqfs.util.durable import new_file


class Part(NamedTuple):
    member: int
    data: bytes | memoryview  # its next bytes
    text_size: int  # that they stand for


def decompress(
    archive: StrPath,
    output: StrPath = ".",
    *,
    plain: bool = False,
    reference: StrPath | None = None,
    threads: int | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> list[Path]:
    """Write an archive's members into the folder `output`, and return their paths.

    Each gets back its name, its time and its compression, so `x.fastq.gz` is gzip again. With `plain`, it
    is `x.fastq`. A member with a recipe gets its original bytes.
    """
    count = thread_count(threads)
    with ArchiveReader(archive, reference=reference) as reader, contextlib.ExitStack() as stack:
        members = reader.members
        paths = [Path(output, member.plain_name if plain else member.name) for member in members]
        files = new_outputs(stack, reader, paths, force)
        done, total = 0, sum(member.size for member in members)
        for part in stack.enter_context(
            contextlib.closing(member_parts(reader, range(len(members)), plain, count))
        ):
            with file_errors(paths[part.member]):
                files[part.member].write(part.data)
            done += part.text_size
            if progress:
                progress(done, total)
        for path, file, member in zip(paths, files, members, strict=True):
            with file_errors(path):
                file.flush()
                copy_access(file.fileno(), [reader.frames.descriptor])
                if member.mtime_ns:
                    os.utime(file.fileno(), ns=(member.mtime_ns, member.mtime_ns))
    return paths


def new_outputs(
    stack: contextlib.ExitStack, reader: ArchiveReader, paths: list[Path], force: bool
) -> list[BinaryIO]:
    """Open files in one folder for an archive's members. They take their names when `stack` closes."""
    folder, status = paths[0].parent, os.fstat(reader.frames.descriptor)
    with file_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if any(path.exists() and os.path.samestat(path.stat(), status) for path in paths):
            raise UsageError("a member would replace the archive itself. Use another folder.", reader.path)
    return [stack.enter_context(new_file(path, overwrite=force, private=True)) for path in paths]


def member_parts(reader: ArchiveReader, numbers: Sequence[int], plain: bool, threads: int) -> Generator[Part]:
    """Yield these members' bytes: as they came as far as the archive can, or else their `plain` text."""
    exact = [number for number in numbers if reader.members[number].recipe and not plain]
    for number in exact:
        yield from _exact(reader, number, threads)
    yield from _recompressed(reader, [number for number in numbers if number not in exact], plain, threads)


def _exact(reader: ArchiveReader, number: int, threads: int) -> Generator[Part]:
    member, size, done = reader.members[number], 0, 0
    with contextlib.closing(original_chunks(reader, number, threads)) as chunks:
        for chunk in chunks:
            size += len(chunk)
            before, done = done, member.size * size // member.source_size
            yield Part(number, chunk, done - before)


def _recompressed(reader: ArchiveReader, numbers: list[int], plain: bool, threads: int) -> Generator[Part]:
    compressors = [COMPRESSORS[Compression.PLAIN if plain else member.wrapping] for member in reader.members]

    def compress(block: BlockDecoder) -> list[Part]:
        texts = ((number, block.text(number).view) for number in numbers)
        return [Part(number, compressors[number](text), len(text)) for number, text in texts if text]

    for number in numbers:
        if not reader.members[number].size:
            yield Part(number, compressors[number](memoryview(b"")), 0)
    with contextlib.closing(
        reader.stream(range(reader.index.blocks if numbers else 0), compress, threads)
    ) as blocks:
        for parts in blocks:
            yield from parts
