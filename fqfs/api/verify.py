"""`fqfs.verify`."""

import contextlib
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from fqfs.archive.read.reader import ArchiveReader
from fqfs.archive.write.inputs import Progress
from fqfs.archive.write.rearranging import keeps_all
from fqfs.custody.condition import report
from fqfs.errors import DamagedError, Error, MismatchError, StrPath, UsageError
from fqfs.fastq.batcher import blocks_of
from fqfs.fastq.input.compression import plain_name
from fqfs.fastq.input.pipes import Pipes
from fqfs.fastq.input.source import Source
from fqfs.options import as_list, thread_count
from fqfs.util.descriptors import input_label
from fqfs.verification.damage import check_archive
from fqfs.verification.texts import first_difference, member_texts


def verify(
    archive: StrPath,
    against: StrPath | Iterable[StrPath] = (),
    *,
    reference: StrPath | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> None:
    """Check every stored byte of an archive and decode all its text. Raise an error on any fault.

    Each file in `against` must also have the same text as the member of its name. Where no names match,
    and there are as many files as members, they are compared in order. An archive that gave up
    order or names is compared as a multiset of fragments, with or without their names.
    """
    count, files = thread_count(threads), as_list(against)
    with contextlib.ExitStack() as stack:
        pipes = stack.enter_context(Pipes(files, Path(tempfile.gettempdir())))
        try:
            reader = stack.enter_context(ArchiveReader(archive, reference=reference))
            members = _members_of(reader, files)
            check_archive(reader, count, progress)
        except DamagedError as error:
            report(archive, error)
            raise
        report(archive, None)
        given = dict(zip(members, files, strict=True))
        for mates in reader.sets:
            with contextlib.ExitStack() as opened:
                sources = {
                    number: Source(
                        opened.enter_context(pipes.open(given[number])), input_label(given[number])
                    )
                    for number in mates
                    if number in given
                }
                if sources:
                    compare(reader, sources, count)
                for source in sources.values():
                    source.warn_of_tail()


def share_out(
    archives: Sequence[StrPath], files: Sequence[StrPath], on_error: Callable[[Error], None]
) -> list[tuple[StrPath, list[StrPath]]]:
    """Return each archive with the files that are named like its members. Every file must find one."""
    if len(archives) == 1 or not files:
        return [(archive, list(files)) for archive in archives]
    shares = []
    for archive in archives:
        names = set()
        with contextlib.suppress(Error), ArchiveReader(archive) as reader:  # verifying it will say why
            names = {member.plain_name for member in reader.members}
        named = [file for file in files if plain_name(Path(file).name) in names]
        beside = [file for file in named if Path(file).parent == Path(archive).parent]
        shares.append((archive, beside or named))  # runs often reuse file names
    placed = {file for _, share in shares for file in share}
    for file in files:
        if file not in placed:
            on_error(MismatchError("no archive given has a member of this name. Check the paths.", file))
    return shares


def _members_of(reader: ArchiveReader, files: Sequence[StrPath]) -> list[int]:
    numbers = {member.plain_name: number for number, member in enumerate(reader.members)}
    names = [plain_name(Path(file).name) for file in files]
    if len(files) == len(numbers) and numbers.keys().isdisjoint(names):
        return list(numbers.values())
    counts = Counter(names)
    for file, name in zip(files, names, strict=True):
        if name not in numbers:
            raise MismatchError(
                f"{reader.path} has no member of this name, only {reader.listed(range(len(numbers)))}. "
                "Check the paths.",
                file,
            )
        if counts[name] > 1:
            raise UsageError("another file to compare has this name too. Verify them one at a time.", file)
    return [numbers[name] for name in names]


def compare(reader: ArchiveReader, files: Mapping[int, Source], threads: int) -> None:
    """Raise unless these members of one set hold all that the archive is meant to keep of these files."""
    sources = list(files.values())
    with member_texts(reader, threads, list(files)) as texts:
        if reader.header.reordered or reader.header.names_dropped:
            stored, given = (blocks_of(side, by_name=False) for side in (texts, sources))
            if not keeps_all(stored, given, reader.header):
                raise MismatchError(
                    "its reads differ from those of the files given. Keep the files.", reader.path
                )
        elif difference := first_difference(list(zip(texts, sources, strict=True))):
            number, offset = difference
            raise MismatchError(
                f"its text differs from that in {reader.path} from byte {offset:,} on. Keep this file.",
                sources[number].path,
            )
