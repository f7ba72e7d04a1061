"""`fqfs.decompress`."""

import contextlib
import os
from pathlib import Path

from fqfs.archive.decoding import BlockDecoder
from fqfs.archive.inputs import Progress
from fqfs.archive.reader import ArchiveReader
from fqfs.durable import copy_access, new_file
from fqfs.errors import StrPath, UsageError, file_errors
from fqfs.fastq.wrapping import COMPRESSORS, Wrapping
from fqfs.options import thread_count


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

    Each gets back its name, its time and its wrapping, so `x.fastq.gz` is gzip again. With `plain`, it
    is `x.fastq`.
    """
    count = thread_count(threads)
    with ArchiveReader(archive, reference=reference) as reader, contextlib.ExitStack() as stack:
        members, status = reader.members, os.fstat(reader.frames.descriptor)
        paths = [Path(output, member.plain_name if plain else member.name) for member in members]
        wrappers = [COMPRESSORS[Wrapping.PLAIN if plain else member.wrapping] for member in members]
        with file_errors(output):
            Path(output).mkdir(parents=True, exist_ok=True)
            if any(path.exists() and os.path.samestat(path.stat(), status) for path in paths):
                raise UsageError("a member would replace the archive itself. Use another folder.", archive)
        files = [stack.enter_context(new_file(path, overwrite=force, private=True)) for path in paths]

        def wrapped(block: BlockDecoder) -> list[bytes | memoryview]:
            texts = (block.text(member).view for member in range(len(members)))
            return [wrap(text) if text else b"" for wrap, text in zip(wrappers, texts, strict=True)]

        blocks = stack.enter_context(
            contextlib.closing(reader.stream(range(reader.index.blocks), wrapped, count))
        )
        for done, parts in enumerate(blocks, 1):
            for path, file, part in zip(paths, files, parts, strict=True):
                with file_errors(path):
                    file.write(part)
            if progress:
                total = sum(member.size for member in members)
                progress(total * done // reader.index.blocks, total)
        for path, file, member, wrap in zip(paths, files, members, wrappers, strict=True):
            with file_errors(path):
                file.write(b"" if member.size else wrap(memoryview(b"")))
                file.flush()
                copy_access(file.fileno(), [status])
                if member.mtime_ns:
                    os.utime(file.fileno(), ns=(member.mtime_ns, member.mtime_ns))
    return paths
