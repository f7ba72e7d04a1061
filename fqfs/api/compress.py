"""`fqfs.compress`."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from fqfs.archive.format.metadata import Header
from fqfs.archive.read.reader import SUFFIX, ArchiveReader
from fqfs.archive.references import load_reference
from fqfs.archive.write.inputs import STANDARD_INPUT, Inputs, Progress
from fqfs.archive.write.packing import Settings, write_blocks
from fqfs.archive.write.rearranging import Blocks
from fqfs.custody.condition import keep_reference_for
from fqfs.errors import StrPath, UsageError, file_errors
from fqfs.fastq.batcher import blocks_of
from fqfs.fastq.mates import group_mates
from fqfs.gzip.attaching import exact_members, refuse_other_compressions
from fqfs.options import Level, as_list, parse_level, parse_memory, thread_count
from fqfs.util.access import copy_access
from fqfs.util.durable import new_file, partial_file, refuse_to_replace, refuse_to_replace_inputs
from fqfs.verification.texts import member_texts


def compress(
    files: StrPath | Iterable[StrPath],
    output: StrPath | None = None,
    *,
    level: str = "default",
    reference: StrPath | None = None,
    exact_gzip: bool = False,
    reorder: bool = False,
    drop_names: bool = False,
    threads: int | None = None,
    memory: int | str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> list[Path]:
    """Compress FASTQ files, and return the archives written. The files are never changed or removed.

    With `output`, all the files become members of that archive. Without it, mates are grouped by name,
    and each group's archive is written beside it. The string `"-"` is standard input.

    With `exact_gzip`, each gzip file can be restored bit for bit. Other compressions raise `RecipeError`.
    `reorder` gives up the order of the reads and `drop_names` their names, for a smaller archive.
    """
    if exact_gzip and (reorder or drop_names):
        raise UsageError("--reorder and --drop-names change the text, so cannot go with --exact-gzip.")
    chosen, count, ceiling = parse_level(level), thread_count(threads), parse_memory(memory)
    jobs = _jobs(as_list(files), output)
    for archive, paths in jobs.items():
        _check_paths(archive, paths, reference, force)
    settings = Settings(chosen, load_reference(reference) if reference is not None else None, count, ceiling)
    for archive, paths in jobs.items():
        settings = replace(settings, reorder_in=archive.parent if reorder else None, drop_names=drop_names)
        with (
            Inputs(
                paths, settings.passes, archive.parent, progress, keep=exact_gzip, threads=count
            ) as inputs,
            new_file(archive, overwrite=force, private=any(inputs.statuses)) as file,
        ):
            if exact_gzip:
                refuse_other_compressions(inputs)
            with _rereadable(inputs, archive.parent, settings) as read:
                writer = write_blocks(file, Header(inputs.names, settings.level), read, settings)
            writer.seal(exact_members(writer, inputs, count) if exact_gzip else inputs.members)
            regular = zip(inputs.stored(), inputs.statuses, strict=True)
            if descriptors := [descriptor for (descriptor, _, _), status in regular if status]:
                copy_access(file.fileno(), descriptors)
            keep_reference_for(archive, settings.reference)
    return list(jobs)


def _jobs(paths: list[StrPath], output: StrPath | None) -> dict[Path, Sequence[StrPath]]:
    if output is not None:
        return {Path(output): paths}
    if STANDARD_INPUT in paths:
        raise UsageError("standard input has no name to give its archive. Use -o.")
    return {
        group.paths[0].parent / (group.stem + SUFFIX): group.paths for group in group_mates(map(Path, paths))
    }


def _check_paths(archive: Path, paths: Sequence[StrPath], reference: StrPath | None, force: bool) -> None:
    """Fail before any work is done, not after the first hundred files."""
    for path in paths:
        if path != STANDARD_INPUT:
            with file_errors(path):
                Path(path).stat()
    refuse_to_replace_inputs(archive, [reference, *(0 if path == STANDARD_INPUT else path for path in paths)])
    if not force:
        refuse_to_replace(archive)


@contextlib.contextmanager
def _rereadable(inputs: Inputs, folder: Path, settings: Settings) -> Iterator[Callable[[], Blocks]]:
    """Yield a function that reads the inputs' blocks for each pass. A pipe is spooled at level `fast`."""
    if settings.passes == 1 or inputs.can_be_read_again:
        yield inputs.read
        return
    with partial_file(folder) as spool:
        fast = Settings(Level.FAST, threads=settings.threads, memory=settings.memory)
        write_blocks(spool, Header(inputs.names, fast.level), inputs.read, fast).seal(inputs.members)
        spool.flush()

        def read() -> Blocks:
            with ArchiveReader(spool.name) as reader, member_texts(reader, settings.threads) as texts:
                yield from blocks_of(texts)

        yield read
