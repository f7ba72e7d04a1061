"""Writes, proves and publishes a finished archive. It needs no running daemon, and never touches a source.

The order makes a crash harmless at any point:

    write a partial file -> sync -> decode and compare -> keep replaced content aside -> rename
    -> remove the archives that it supersedes
"""

import contextlib
import functools
import logging
import os
from pathlib import Path
from typing import BinaryIO, NamedTuple

from fqfs.archive.format.metadata import Header
from fqfs.archive.read.reader import ArchiveReader
from fqfs.archive.references import STORE, Reference, add_to_store, load_reference, stored_path
from fqfs.archive.write.packing import Settings, write_blocks
from fqfs.daemon.jobs.feed import Feed
from fqfs.daemon.jobs.plan import FinishJob
from fqfs.daemon.store.catalog import Known
from fqfs.daemon.store.paths import make_folder, publishing, sync_upwards
from fqfs.daemon.store.superseded import keep_aside
from fqfs.daemon.watch.sources import ChangedError, Stamp, require_unchanged, stamp_of, starts_with
from fqfs.errors import file_errors, printable
from fqfs.options import thread_count
from fqfs.util.durable import copy_access, new_file, sync_folder
from fqfs.verification.proof import is_start_of, prove

log = logging.getLogger(__name__)


class Finished(NamedTuple):
    source_bytes: int
    archive_bytes: int


def finish(job: FinishJob) -> Finished:
    """Run a job. A `ChangedError` means that its files are no longer as they were when it was planned."""
    place, target = job.place, job.place.archives / job.target
    _require_as_planned(job)
    if done := _already_done(job):
        with publishing(place.archive_dir):
            _require_as_planned(job)
            _update_access(job)
            _remove_superseded(job)
        return done
    place.make_mirror()
    overwrite = any(known.name == job.target for known in job.earlier)
    with contextlib.ExitStack() as lock:
        with Feed(job) as feed, new_file(target, overwrite=overwrite, private=True) as file:
            sizes = _write(job, feed, file)
            replaced = [known for known in job.earlier if _loses_content(job, known, feed)]
            lock.enter_context(publishing(place.archive_dir))
            _require_as_planned(job)
            for known in replaced:
                kept = printable(keep_aside(place, known))
                log.warning(
                    "%s: a source was replaced. The earlier archive is now %s", printable(target), kept
                )
        _remove_superseded(job)
    log.info("%s: finished, %s bytes from %s", printable(target), f"{sizes[1]:,}", f"{sizes[0]:,}")
    return sizes


def _require_as_planned(job: FinishJob) -> None:
    for name, stamp in job.sources.items():
        require_unchanged(job.place.sources / name, stamp)
    for known in job.earlier:
        require_unchanged(job.place.archives / known.name, known.stamp)
    target = job.place.archives / job.target
    if all(known.name != job.target for known in job.earlier) and os.path.lexists(target):
        raise ChangedError("another writer has taken this name. Try again.", target)


def _already_done(job: FinishJob) -> Finished | None:
    """Find out whether the archive is there: after a crash, or if only its sources' ctimes have changed."""
    known = next((known for known in job.earlier if known.name == job.target), None)
    if not known or tuple(member.name for member in known.members) != job.names:
        return None
    held = {(member.name, member.digest) for member in known.members}
    for other in job.earlier:
        if other.is_sealed and any((member.name, member.digest) not in held for member in other.members):
            return None
    for name, stamp in job.sources.items():
        member = known.member(name)
        if (member.source_size, member.mtime_ns) != stamp[:2]:
            return None
        if not starts_with(job.place.sources / name, member.source_size, member.digest):
            return None
    return Finished(sum(member.source_size for member in known.members), known.stamp[0])


def _update_access(job: FinishJob) -> None:
    """A changed ctime most often means a new owner or mode."""
    target = job.place.archives / job.target
    with file_errors(target), target.open("rb") as file:
        paths = (job.place.sources / name if name in job.sources else target for name in job.names)
        copy_access(file.fileno(), [path.stat() for path in paths])


def stored_reference(path: Path, archive_dir: Path) -> Reference:
    """Return a reference, with a copy of it in the store."""
    with file_errors(path):
        make_folder(archive_dir / STORE, archive_dir=archive_dir)
        reference = _loaded(path, stamp_of(path.stat()), archive_dir)
        if not stored_path(reference.id, archive_dir / STORE).exists():
            add_to_store(reference, archive_dir)
        sync_upwards(archive_dir / STORE, archive_dir)
    return reference


@functools.lru_cache(maxsize=1)  # a run of thousands of small files would index it for each
def _loaded(path: Path, _: Stamp, archive_dir: Path) -> Reference:
    reference = load_reference(path)
    add_to_store(reference, archive_dir)
    return reference


def _write(job: FinishJob, feed: Feed, file: BinaryIO) -> Finished:
    config, fasta = job.config, job.place.watch.reference
    reference = stored_reference(fasta, config.archive_dir) if fasta else None
    settings = Settings(config.level, reference, thread_count(config.threads), config.memory)
    writer = write_blocks(file, Header(job.names, config.level), feed.read, settings)
    seal = writer.seal(feed.members(writer))
    copy_access(file.fileno(), feed.statuses())
    file.flush()
    with ArchiveReader(file.name, reference=fasta) as reader, feed.texts() as texts:
        prove(reader, dict(enumerate(texts)), settings.threads)
    return Finished(sum(member.source_size for member in seal.members), writer.size)


def _loses_content(job: FinishJob, known: Known, feed: Feed) -> bool:
    """Return whether a sealed archive holds anything that the new one does not. A file that grew is whole."""
    return known.is_sealed and not all(
        starts_with(job.place.sources / member.name, member.source_size, member.digest)
        if member.name in job.sources
        else member.digest == feed.carried[member.name].member(member.name).digest
        for member in known.members
    )


def _remove_superseded(job: FinishJob) -> None:
    folder = job.place.archives
    with file_errors(folder):
        sync_upwards(folder, job.place.archive_dir)
        for known in job.earlier:
            if known.name != job.target:
                (folder / known.name).unlink(missing_ok=True)
        if job.earlier:
            sync_folder(folder)
        for stray in job.strays:
            if is_start_of(stray, folder / job.target):
                stray.unlink(missing_ok=True)
