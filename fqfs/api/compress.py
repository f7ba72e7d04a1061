"""`fqfs.compress`."""

import contextlib
import stat
from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import BinaryIO, NamedTuple

from fqfs.archive.choosing import Previewable, choose_reference
from fqfs.archive.format.metadata import Header, Member
from fqfs.archive.read.reader import SUFFIX, ArchiveReader
from fqfs.archive.references import Reference, load_reference
from fqfs.archive.write.bundling import write_sets
from fqfs.archive.write.inputs import STANDARD_INPUT, BundleInputs, Inputs, Progress
from fqfs.archive.write.packing import Settings, write_blocks
from fqfs.custody.condition import keep_reference_for
from fqfs.errors import ArchiveError, FileError, StrPath, UsageError, file_errors
from fqfs.fastq.batcher import blocks_of
from fqfs.fastq.grouping.bundles import group_bundles, sets_of_mates
from fqfs.fastq.grouping.mates import group_mates
from fqfs.fastq.input.compression import plain_name
from fqfs.fastq.pieces import Piece
from fqfs.gzip.attaching import exact_members, refuse_other_compressions
from fqfs.options import Level, as_list, parse_level, parse_memory, thread_count
from fqfs.util.access import Access, access_of, copy_access, set_access, shared_access
from fqfs.util.durable import new_file, partial_file, refuse_to_replace, refuse_to_replace_inputs
from fqfs.verification.texts import member_texts

Sets = Sequence[Sequence[StrPath]]  # the files of one archive, as sets of mates


class _Task(NamedTuple):
    archive: Path
    references: Path | None  # a folder to choose from
    exact_gzip: bool
    force: bool
    progress: Progress | None

    def reference_for(self, reads: Previewable, settings: Settings) -> Reference | None:
        return (
            choose_reference(self.references, reads, self.archive) if self.references else settings.reference
        )


def compress(
    files: StrPath | Iterable[StrPath],
    output: StrPath | None = None,
    *,
    level: str = "default",
    reference: StrPath | None = None,
    exact_gzip: bool = False,
    bundle: bool = False,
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

    With `bundle`, all of a sample's lanes or batches share an archive, and mates are also known by their
    reads. `reference` is a FASTA file, or a folder from which each archive gets the one that saves most.

    With `exact_gzip`, each gzip file can be restored bit for bit. Other compressions raise `RecipeError`.
    `reorder` gives up the order of the reads and `drop_names` their names, for a smaller archive.
    """
    if exact_gzip and (reorder or drop_names):
        raise UsageError("--reorder and --drop-names change the text, so cannot go with --exact-gzip.")
    if bundle and (reorder or drop_names):
        raise UsageError(
            "a bundle keeps each file as it is, so --reorder and --drop-names cannot go with it."
        )
    settings = Settings(
        parse_level(level), threads=thread_count(threads), memory=parse_memory(memory), drop_names=drop_names
    )
    jobs = _bundle_jobs(as_list(files), output) if bundle else _jobs(as_list(files), output)
    for archive, sets in jobs.items():
        if bundle and output is None:
            _refuse_to_lose_files(archive, sets)
        _check_paths(archive, list(chain.from_iterable(sets)), reference, force)
    folder = Path(reference) if reference is not None and Path(reference).is_dir() else None
    if reference is not None and not folder:
        settings = replace(settings, reference=load_reference(reference))  # a bad one fails before any work
    for archive, sets in jobs.items():
        settings = replace(settings, reorder_in=archive.parent if reorder else None)
        task = _Task(archive, folder, exact_gzip, force, progress)
        # The settings hold on to a reference, so that it is not indexed again for the next archive.
        settings = (
            _write_mates(task, sets[0], settings) if len(sets) == 1 else _write_bundle(task, sets, settings)
        )
    return list(jobs)


def _write_mates(task: _Task, paths: Sequence[StrPath], settings: Settings) -> Settings:
    archive, threads = task.archive, settings.threads
    with (
        Inputs(
            paths, settings.passes, archive.parent, task.progress, keep=task.exact_gzip, threads=threads
        ) as inputs,
        new_file(archive, overwrite=task.force, private=any(inputs.statuses)) as file,
    ):
        if task.exact_gzip:
            refuse_other_compressions(inputs)
        is_read_once = settings.passes == 1 and not task.references
        with contextlib.ExitStack() as stack:
            reads: Inputs | _Spool = inputs
            if not (is_read_once or inputs.can_be_read_again):
                reads = _Spool(inputs, stack.enter_context(partial_file(archive.parent)), settings)
            settings = replace(settings, reference=task.reference_for(reads, settings))
            writer = write_blocks(file, Header(inputs.names, settings.level), reads.read, settings)
        writer.seal(
            exact_members(writer, inputs, inputs.members, settings) if task.exact_gzip else inputs.members
        )
        regular = zip(inputs.stored(), inputs.statuses, strict=True)
        if descriptors := [descriptor for (descriptor, _, _), status in regular if status]:
            copy_access(file.fileno(), descriptors)
        keep_reference_for(archive, settings.reference)
    return settings


def _write_bundle(task: _Task, sets: Sets, settings: Settings) -> Settings:
    with new_file(task.archive, overwrite=task.force, private=True) as file:
        files = BundleInputs(sets, settings.passes, task.progress, settings.threads)
        for inputs in files.opened() if task.exact_gzip else ():
            refuse_other_compressions(inputs)
        settings = replace(settings, reference=task.reference_for(files, settings))
        writer = write_sets(file, Header(files.names[0], settings.level), files.names, files.read, settings)
        members, accesses = list[Member](), list[Access]()
        for inputs, found in zip(files.opened(), files.members, strict=True):
            members += exact_members(writer, inputs, found, settings) if task.exact_gzip else found
            accesses += [access_of(descriptor) for descriptor, _, _ in inputs.stored()]
        writer.seal(members)
        set_access(file.fileno(), shared_access(accesses))
        keep_reference_for(task.archive, settings.reference)
    return settings


def _jobs(paths: list[StrPath], output: StrPath | None) -> dict[Path, Sets]:
    if output is not None:
        return {Path(output): [paths]}
    if STANDARD_INPUT in paths:
        raise UsageError("standard input has no name to give its archive. Use -o.")
    return {
        group.paths[0].parent / (group.stem + SUFFIX): [group.paths]
        for group in group_mates(map(Path, paths))
    }


def _bundle_jobs(paths: list[StrPath], output: StrPath | None) -> dict[Path, Sets]:
    for path in paths:
        with file_errors(path):
            if path == STANDARD_INPUT or not stat.S_ISREG(Path(path).stat().st_mode):
                raise UsageError("only regular files can be bundled. Leave out --bundle.", path)
    files = list(map(Path, paths))
    if output is not None:
        return {Path(output): [group.paths for group in sets_of_mates(files)] or [()]}
    return {sets[0][0].parent / (stem + SUFFIX): sets for stem, sets in group_bundles(files)}


def _refuse_to_lose_files(archive: Path, sets: Sets) -> None:
    """Late lanes give their bundle the name that the earlier ones gave theirs."""
    given = {plain_name(Path(path).name) for paths in sets for path in paths}
    with contextlib.suppress(ArchiveError, FileError), ArchiveReader(archive) as reader:
        if lost := [number for number, member in enumerate(reader.members) if member.plain_name not in given]:
            raise UsageError(
                f"replacing it would lose {reader.listed(lost)}. Choose another name with -o.", archive
            )


def _check_paths(archive: Path, paths: Sequence[StrPath], reference: StrPath | None, force: bool) -> None:
    """Fail before any work is done, not after the first hundred files."""
    for path in paths:
        if path != STANDARD_INPUT:
            with file_errors(path):
                Path(path).stat()
    refuse_to_replace_inputs(archive, [reference, *(0 if path == STANDARD_INPUT else path for path in paths)])
    if not force:
        refuse_to_replace(archive)


class _Spool:
    """What came through pipes, kept at level `fast` so that it can be read again."""

    def __init__(self, inputs: Inputs, file: BinaryIO, settings: Settings) -> None:
        fast = Settings(Level.FAST, threads=settings.threads, memory=settings.memory)
        seal = write_blocks(file, Header(inputs.names, fast.level), inputs.read, fast).seal(inputs.members)
        file.flush()
        self._path, self._threads, self._members = file.name, settings.threads, seal.members

    def read(self) -> Generator[list[Piece]]:
        with ArchiveReader(self._path) as reader, member_texts(reader, self._threads) as texts:
            yield from blocks_of(texts)

    preview = read

    def most_text(self) -> int:
        return sum(member.size for member in self._members)
