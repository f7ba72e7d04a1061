"""`fqfs.compress`."""

import contextlib
import functools
import os
import stat
from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import BinaryIO, NamedTuple

from fqfs.api.destinations import OnError, destination, reported
from fqfs.api.rerun import require_done
from fqfs.api.verify import compare
from fqfs.archive.choosing import Previewable, choose_reference
from fqfs.archive.format.metadata import Header, Member
from fqfs.archive.read.reader import SUFFIX, ArchiveReader
from fqfs.archive.references import Reference, load_reference
from fqfs.archive.write.bundling import write_sets
from fqfs.archive.write.inputs import BundleInputs, Inputs, Progress
from fqfs.archive.write.packing import Settings, write_blocks
from fqfs.custody.condition import keep_reference_for
from fqfs.errors import ArchiveError, FileError, StrPath, UsageError, file_errors
from fqfs.fastq.batcher import blocks_of
from fqfs.fastq.grouping.bundles import group_bundles, sets_of_mates
from fqfs.fastq.grouping.mates import group_mates, is_fastq_name
from fqfs.fastq.input.compression import plain_name
from fqfs.fastq.input.pipes import Pipes
from fqfs.fastq.pieces import Piece
from fqfs.gzip.attaching import exact_members, refuse_other_compressions
from fqfs.options import Level, as_list, parse_level, parse_memory, thread_count
from fqfs.util.access import Access, access_of, copy_access, set_access, shared_access
from fqfs.util.descriptors import (
    STANDARD_STREAM,
    STDIN,
    STDOUT,
    descriptor_of,
    input_label,
    is_pipe,
    status_of_input,
)
from fqfs.util.durable import new_file, partial_file, refuse_to_replace, refuse_to_replace_inputs
from fqfs.verification.proof import prove, require_sound
from fqfs.verification.texts import member_texts

Sets = Sequence[Sequence[StrPath]]  # the files of one archive, as sets of mates


class _Commission(NamedTuple):
    archive: Path
    references: Path | None  # a folder to choose from
    exact_gzip: bool
    force: bool
    verify: bool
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
    verify: bool = False,
    progress: Progress | None = None,
    on_error: OnError = None,
) -> list[Path]:
    """Compress FASTQ files, and return their archives. The files are never changed or removed.

    With `output`, all the files become members of that archive. Without it, mates are grouped by name,
    and each group's archive is written beside it. A folder stands for the FASTQ files below it. The string
    `"-"` is standard input, or as `output` standard output.

    An archive that exists is passed over if it is lossless, is as asked for and decodes to the files. With
    `verify`, a new one is decoded and compared with them before it gets its name. Without `output`,
    `on_error` is given each failure in place of raising it, and the other archives are still written.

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
    folder = Path(reference) if reference is not None and Path(reference).is_dir() else None
    done = []
    with destination(output) as target, contextlib.ExitStack() as stack:
        on_error = on_error if target is None else None  # with one archive, there is nothing to go on to
        paths = _files_in(as_list(files), on_error)
        jobs = _bundle_jobs(paths, target, on_error) if bundle else _jobs(paths, target)
        given = [path for sets in jobs.values() for path in chain.from_iterable(sets)]
        ready = {}
        for archive, sets in jobs.items():  # fail before any work is done, not after the first hundred files
            with reported(on_error):
                if bundle and output is None:
                    _refuse_to_lose_files(archive, sets)
                _check_paths(
                    archive, list(chain.from_iterable(sets)), reference, force, reorder or drop_names
                )
                ready[archive] = sets
        if not ready:
            return []
        if reference is not None and not folder:
            settings = replace(settings, reference=load_reference(reference))
        pipes = stack.enter_context(Pipes(given, next(iter(ready)).parent))  # one program may write them all
        for archive in jobs.keys() - ready.keys():
            pipes.abandon(chain.from_iterable(jobs[archive]))
        for archive, sets in ready.items():
            settings = replace(settings, reorder_in=archive.parent if reorder else None)
            with reported(on_error):
                task = _Commission(archive, folder, exact_gzip, force, verify, progress)
                # The settings hold on to a reference, so that it is not indexed again for the next archive.
                settings = _write(task, sets, pipes, settings)
                done.append(archive)
            pipes.abandon(chain.from_iterable(sets))
    return done if output is None or descriptor_of(output, STDOUT) is None else []


def _write(task: _Commission, sets: Sets, pipes: Pipes, settings: Settings) -> Settings:
    if not task.force and os.path.lexists(task.archive):
        if settings.reorder_in or settings.drop_names or any(map(is_pipe, chain.from_iterable(sets))):
            refuse_to_replace(task.archive)  # it has appeared since the paths were checked
        asked = replace(settings, reference=None) if task.references else settings
        require_done(task.archive, sets, asked, task.references, task.exact_gzip)
        return settings
    return (
        _write_mates(task, sets[0], pipes, settings)
        if len(sets) == 1
        else _write_bundle(task, sets, settings)
    )


def _verify(file: BinaryIO, sets: Iterable[Inputs], settings: Settings) -> None:
    """Raise unless a sealed archive, as the disk has it, decodes to its inputs as they are now."""
    file.flush()
    with ArchiveReader(
        file.name, reference=settings.reference.path if settings.reference else None
    ) as reader:
        require_sound(reader)
        check = compare if reader.header.reordered or reader.header.names_dropped else prove
        for mates, inputs in zip(reader.sets, sets, strict=True):
            check(reader, dict(zip(mates, inputs.sources(), strict=True)), settings.threads)


def _write_mates(task: _Commission, paths: Sequence[StrPath], pipes: Pipes, settings: Settings) -> Settings:
    archive, threads = task.archive, settings.threads
    with (
        Inputs(
            paths,
            settings.passes,
            archive.parent,
            task.progress,
            keep=task.exact_gzip or task.verify,
            exact=task.exact_gzip,
            opener=pipes.open,
            threads=threads,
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
            read = functools.partial(reads.read, by_name=not settings.reorder_in)  # sorting pairs by number
            writer = write_blocks(file, Header(inputs.names, settings.level), read, settings)
        writer.seal(
            exact_members(writer, inputs, inputs.members, settings) if task.exact_gzip else inputs.members
        )
        if task.verify:
            _verify(file, [inputs], settings)
        regular = zip(inputs.stored(), inputs.statuses, strict=True)
        if descriptors := [descriptor for (descriptor, _, _), status in regular if status]:
            copy_access(file.fileno(), descriptors)
        keep_reference_for(archive, settings.reference)
    return settings


def _write_bundle(task: _Commission, sets: Sets, settings: Settings) -> Settings:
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
        if task.verify:
            _verify(file, files.opened(), settings)
        set_access(file.fileno(), shared_access(accesses))
        keep_reference_for(task.archive, settings.reference)
    return settings


def _files_in(paths: list[StrPath], on_error: OnError) -> list[StrPath]:
    """Return the paths, with the FASTQ files below each folder in its place. Hidden ones are left out."""

    def fail(error: OSError) -> None:
        with reported(on_error), file_errors(error.filename):
            raise error

    files = list[StrPath]()
    for path in paths:
        if path == STANDARD_STREAM or not os.path.isdir(path):  # noqa: PTH112, as it never raises
            files.append(path)
            continue
        found = []
        for parent, folders, names in os.walk(path, onerror=fail):
            folders[:] = [name for name in folders if not name.startswith(".")]
            found += [
                Path(parent, name) for name in names if is_fastq_name(name) and not name.startswith(".")
            ]
        files += sorted(found)
        with reported(on_error):
            if not found:
                raise FileError("there is no .fastq or .fq file in this folder. Check the path.", path)
    return files


def _jobs(paths: list[StrPath], output: Path | None) -> dict[Path, Sets]:
    if output is not None:
        return {output: [paths]}
    for path in paths:
        if descriptor_of(path) is not None:
            raise UsageError(f"{input_label(path)} has no name to give its archive. Use -o.")
    return {
        group.paths[0].parent / (group.stem + SUFFIX): [group.paths]
        for group in group_mates(map(Path, paths))
    }


def _bundle_jobs(paths: list[StrPath], output: Path | None, on_error: OnError) -> dict[Path, Sets]:
    files = []
    for path in paths:
        with reported(on_error), file_errors(path):
            if descriptor_of(path) is not None or not stat.S_ISREG(Path(path).stat().st_mode):
                raise UsageError("only regular files can be bundled. Leave out --bundle.", path)
            files.append(Path(path))
    if output is not None:
        return {output: [group.paths for group in sets_of_mates(files)] or [()]}
    return {sets[0][0].parent / (stem + SUFFIX): sets for stem, sets in group_bundles(files)}


def _refuse_to_lose_files(archive: Path, sets: Sets) -> None:
    """Late lanes give their bundle the name that the earlier ones gave theirs."""
    given = {plain_name(Path(path).name) for paths in sets for path in paths}
    with contextlib.suppress(ArchiveError, FileError), ArchiveReader(archive) as reader:
        if lost := [number for number, member in enumerate(reader.members) if member.plain_name not in given]:
            raise UsageError(
                f"replacing it would lose {reader.listed(lost)}. Choose another name with -o.", archive
            )


def _check_paths(
    archive: Path, paths: Sequence[StrPath], reference: StrPath | None, force: bool, is_lossy: bool
) -> None:
    """Raise what can be told without reading. An archive that exists may turn out to be the one wanted."""
    can_be_compared = True
    for path in paths:
        with file_errors(input_label(path)):
            can_be_compared &= stat.S_ISREG(status_of_input(path).st_mode) and descriptor_of(path) is None
    refuse_to_replace_inputs(
        archive, [reference, *(STDIN if path == STANDARD_STREAM else path for path in paths)]
    )
    if not force and (is_lossy or not can_be_compared or not os.path.isfile(archive)):  # noqa: PTH113
        refuse_to_replace(archive)


class _Spool:
    """What came through pipes, kept at level `fast` so that it can be read again."""

    def __init__(self, inputs: Inputs, file: BinaryIO, settings: Settings) -> None:
        fast = Settings(Level.FAST, threads=settings.threads, memory=settings.memory)
        seal = write_blocks(file, Header(inputs.names, fast.level), inputs.read, fast).seal(inputs.members)
        file.flush()
        self._path, self._threads, self._members = file.name, settings.threads, seal.members

    def read(self, *, by_name: bool = True) -> Generator[list[Piece]]:
        with ArchiveReader(self._path) as reader, member_texts(reader, self._threads) as texts:
            yield from blocks_of(texts, by_name=by_name)

    preview = read

    def most_text(self) -> int:
        return sum(member.size for member in self._members)
