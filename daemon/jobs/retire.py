"""Removes an original, or puts a link in its place. This is the only code that touches a source.

    decode the archive and compare -> rename the source aside -> read it again and compare -> audit line
    -> link -> unlink

A writer on another host cannot be seen, but cannot open a file that has lost its name. The slow
comparison comes first, so that the name is gone only for one plain read. Whatever is found aside after
a doubt or a crash is put back.
"""

import contextlib
import datetime
import filecmp
import itertools
import json
import logging
import os
from dataclasses import dataclass
from pathlib import Path

from fqfs.archive.format.metadata import Member
from fqfs.archive.read.reader import ArchiveReader
from fqfs.archive.references import STORE, load_reference, stored_path
from fqfs.daemon.config import Config, Originals
from fqfs.daemon.jobs.writers import is_open_for_writing
from fqfs.daemon.store.catalog import Known
from fqfs.daemon.store.paths import AUDIT_LOG, Place, fitted, open_own, sync_upwards
from fqfs.daemon.watch.sources import RETIRING, ChangedError, Stamp, digest_of, require_unchanged, stamp_of
from fqfs.errors import Error, FileError, MissingReferenceError, file_errors, printable
from fqfs.fastq.input.compression import Compression
from fqfs.fastq.input.source import Source
from fqfs.options import thread_count
from fqfs.util.durable import sync_folder
from fqfs.verification.proof import prove

log = logging.getLogger(__name__)

_MOUNTABLE = (Compression.PLAIN, Compression.GZIP)
_UNMOUNTABLE_NAMES = (".bz2", ".xz", ".zst", ".zstd")  # whatever the file holds


class KeptError(Error):
    """An original is soundly archived, but a rule keeps it."""


@dataclass(frozen=True)
class RetireJob:
    config: Config
    place: Place
    name: str
    stamp: Stamp
    archive: Known

    @property
    def sources(self) -> dict[str, Stamp]:
        return {self.name: self.stamp}

    @property
    def path(self) -> Path:
        return self.place.sources / self.name

    @property
    def archive_path(self) -> Path:
        return self.place.archives / self.archive.name


def obstacle(config: Config, member: Member, path: Path) -> Error | None:
    """Return why an archived file can never be retired under these settings, if that is so."""
    if config.originals is Originals.LINK and (
        member.wrapping not in _MOUNTABLE or member.name.lower().endswith(_UNMOUNTABLE_NAMES)
    ):
        return KeptError("the mount serves no bzip2, xz or zstd, so it is kept. Remove it yourself.", path)
    needs_recipe = member.tail_size or (config.exact_gzip and member.wrapping is not Compression.PLAIN)
    if needs_recipe and not member.recipe:
        return KeptError(
            f"its text is archived, but its {member.wrapping} bytes cannot be made again, so it is kept. "
            "Remove it yourself, or set exact_gzip: false.",
            path,
        )
    return None


def retire(job: RetireJob) -> None:
    require_unchanged(job.path, job.stamp)
    if not os.access(job.place.sources, os.W_OK, effective_ids=True):
        raise FileError("it cannot be retired. Let the daemon write to its folder.", job.path)
    with file_errors(job.path), job.path.open("rb", buffering=0) as file:
        _require_no_writer(file.fileno(), job.path)
        member = _proved_member(job, Source(file, job.path))
    require_unchanged(job.path, job.stamp)
    aside = job.place.sources / RETIRING / job.name
    put_back(job.place.sources)
    try:
        with file_errors(job.path):
            aside.parent.mkdir()
            sync_folder(job.place.sources)
            _move_aside(job.path, aside)
            sync_folder(aside.parent)
            sync_folder(job.place.sources)
            _remove_if_same(job, member, aside)
    finally:
        put_back(job.place.sources)
    log.info("%s: retired (%s)", printable(job.path), job.config.originals)


def _move_aside(path: Path, aside: Path) -> None:
    try:
        path.rename(aside)
    except PermissionError as error:
        raise FileError(
            "it may not be moved, so it is kept. Is its folder sticky (chmod -t)?", path
        ) from error


def _require_no_writer(descriptor: int, path: Path) -> None:
    if is_open_for_writing(descriptor):
        raise KeptError("a process has it open for writing, so it is kept for now. Let that one end.", path)


def _proved_member(job: RetireJob, source: Source) -> Member:
    require_unchanged(job.archive_path, job.archive.stamp)
    with ArchiveReader(job.archive_path) as reader:
        number = [member.name for member in reader.members].index(job.name)
        if error := obstacle(job.config, reader.members[number], job.path):
            raise error
        if wanted := reader.header.reference:
            stored = stored_path(wanted, job.config.archive_dir / STORE)
            if not stored.is_file() or load_reference(stored).id.digest != wanted.digest:
                raise MissingReferenceError(
                    f"its archive needs the reference {wanted.name}, so it is kept. Copy that to {stored}.",
                    job.path,
                )
            sync_folder(stored.parent)
        prove(reader, {number: source}, thread_count(job.config.threads))
        sync_upwards(job.place.archives, job.config.archive_dir)
        return reader.members[number]


def _remove_if_same(job: RetireJob, member: Member, aside: Path) -> None:
    with aside.open("rb", buffering=0) as file:
        stamp = stamp_of(os.fstat(file.fileno()))
        if stamp[:2] != job.stamp[:2] or digest_of(file, member.source_size + 1) != member.digest:
            raise ChangedError(path=job.path)
        _require_no_writer(file.fileno(), job.path)
        _audit(job, member)
        if job.config.originals is Originals.LINK:
            job.path.symlink_to(job.config.mountpoint / job.place.relative / job.name)
            sync_folder(job.place.sources)
        require_unchanged(job.archive_path, job.archive.stamp)
        _require_no_writer(file.fileno(), job.path)
    require_unchanged(aside, stamp)
    aside.unlink()


def _audit(job: RetireJob, member: Member) -> None:
    entry = {
        "time": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "action": job.config.originals,
        "path": str(job.path),
        "size": member.source_size,
        "digest": member.digest,
        "archive": str(job.archive_path),
    }
    archive_dir = job.config.archive_dir
    path = archive_dir / AUDIT_LOG
    with file_errors(path), os.fdopen(open_own(archive_dir, path, os.O_APPEND, 0o640), "a+b") as file:
        is_torn = file.tell() > 0 and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n"
        file.write(b"\n" * is_torn + json.dumps(entry).encode() + b"\n")
        file.flush()
        os.fsync(file.fileno())
        sync_folder(path.parent)


def put_back(folder: Path) -> None:
    """Give every file that is aside its name again. If another file has taken that, keep both."""
    with file_errors(folder / RETIRING):
        if (folder / RETIRING).is_symlink() or not (folder / RETIRING).is_dir():
            return
        for aside in (folder / RETIRING).iterdir():
            if aside.name.startswith("."):
                continue  # NFS's stand-in for a removed file that is still open
            path = folder / aside.name
            if path.is_symlink() and path.readlink().name == aside.name:
                path.unlink()
            others = (folder / _recovered_name(aside.name, number) for number in itertools.count(1))
            restored = next(name for name in itertools.chain([path], others) if _move(aside, name))
            if restored != path:
                log.warning(
                    "%s: a new file took its name, so it is now %s", *map(printable, (path, restored))
                )
        with contextlib.suppress(OSError):
            (folder / RETIRING).rmdir()
        sync_folder(folder)


def _recovered_name(name: str, number: int) -> str:
    return fitted(f"recovered{number}-{name}", "")


def _move(aside: Path, path: Path) -> bool:
    """Rename a file, unless one with other content has the new name."""
    try:
        os.link(aside, path)
    except OSError:
        if not os.path.lexists(path):  # the file system has no hard links, or allows us none
            aside.rename(path)
            return True
        if path.is_symlink() or not filecmp.cmp(aside, path, shallow=False):
            return False
    sync_folder(path.parent)
    aside.unlink()
    return True
