"""Looks at source files: which there are, and whether they have changed."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import xxhash

from fqfs.daemon.store.paths import Place
from fqfs.errors import Error, InputError, TruncatedInputError, file_errors
from fqfs.fastq.input.source import Readable
from fqfs.fastq.pieces import Piece

RETIRING = ".fqfs-retiring"  # a folder beside the sources, where one waits for its last check
SYSTEM_FOLDERS = {"lost+found", "System Volume Information", "$RECYCLE.BIN"}  # at the top of a disk
_STEP = 1 << 20

# Size, mtime, ctime and inode. Only equality matters: the instrument's clock is not ours.
# It is a plain tuple because every scan makes one for every file.
Stamp = tuple[int, int, int, int]
SIZE, MTIME, CTIME, INODE = range(4)


class ChangedError(Error):
    """A file changed under a task. That is no fault: the task is planned again."""

    def __init__(self, message: str = "it changed while it was in use. Try again.", path: Path | None = None):
        super().__init__(message, path)


def stamp_of(status: os.stat_result) -> Stamp:
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


def require_unchanged(path: Path, stamp: Stamp) -> None:
    """Open the file rather than stat it, since only that makes NFS ask the server."""
    with file_errors(path):
        try:
            descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        except FileNotFoundError:
            raise ChangedError(path=path) from None
        try:
            if stamp_of(os.fstat(descriptor)) != stamp:
                raise ChangedError(path=path)
        finally:
            os.close(descriptor)


class SourceListing(NamedTuple):
    files: dict[str, Stamp]
    folders: set[str]
    is_retiring: bool = False


def list_sources(place: Place, known: dict[str, Stamp]) -> SourceListing:
    """List a folder, without links and hidden names, which are rsync's temporary files or snapshots.

    The names in `known` have already passed the patterns.
    """
    files, folders, is_retiring = {}, set(), False
    prefix = "".join(f"{part}/" for part in place.parts)
    descriptor = os.open(place.sources, os.O_RDONLY | os.O_DIRECTORY)
    try:
        with os.scandir(descriptor) as entries:
            for entry in entries:
                name = entry.name
                if name[0] == ".":
                    is_retiring |= name == RETIRING
                elif not entry.is_file(follow_symlinks=False):
                    if entry.is_dir(follow_symlinks=False) and not place.watch.excludes(prefix + name):
                        folders.add(name)
                elif name in known or place.watch.includes(prefix + name):
                    try:
                        files[name] = stamp_of(entry.stat(follow_symlinks=False))
                    except FileNotFoundError:
                        continue
    finally:
        os.close(descriptor)
    return SourceListing(files, folders - SYSTEM_FOLDERS, is_retiring)


def marked_run(place: Place) -> Place | None:
    """Return the nearest folder, from this one up, where a marker matches."""
    for above in place.lineage():
        if any(any(above.sources.glob(marker)) for marker in place.watch.markers):
            return above
    return None


def _chunks(file: Readable, limit: int) -> Iterator[memoryview]:
    buffer = memoryview(bytearray(min(limit, _STEP)))
    while limit and (size := file.readinto(buffer[:limit])):
        limit -= size
        yield buffer[:size]


def digest_of(file: Readable, size: int) -> str:
    """Return the digest of a file's next `size` bytes, as a member of an archive records it."""
    digest = xxhash.xxh3_128()
    for chunk in _chunks(file, size):
        digest.update(chunk)
    return digest.hexdigest()


def starts_with(path: Path, size: int, digest: str) -> bool:
    with file_errors(path), path.open("rb", buffering=0) as file:
        return digest_of(file, size) == digest


def require_whole_end(last: Piece | None, path: Path) -> None:
    """Raise unless a file's last piece ends on a whole record, or in blank lines."""
    if last and last.faults:
        extras = last.batch.extras
        if extras.data[extras.offsets[-2] : extras.offsets[-1]].tobytes().strip():
            raise TruncatedInputError(
                "it does not end on a whole record. Is it still being copied? "
                "If this is all there is, stop the daemon and run fqfs backfill on its folder.",
                path,
            )


def is_bad_content(error: Error, path: Path) -> bool:
    """Return whether trying again is pointless until the file changes."""
    return isinstance(error, InputError) and error.path == path
