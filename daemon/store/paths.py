"""Where things are in the archive folder. The mount shows no name that starts with `.fqfs-`."""

import contextlib
import fcntl
import os
import stat
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import xxhash

from fqfs.archive.read.reader import SUFFIX
from fqfs.daemon.config import Watch
from fqfs.errors import FileError, file_errors
from fqfs.util.durable import sync_folder

LIVE_SUFFIX = ".live" + SUFFIX
STATE = ".fqfs-state"  # locks and the status file. It can be deleted while nothing runs
ASIDE = ".fqfs-aside"  # earlier archives of sources that were replaced
AUDIT_LOG = ".fqfs-audit.jsonl"
_MAX_NAME_BYTES = 255
_LOCK_PATIENCE = 3.0  # seconds: for `fqfs status`, and for the worker of a killed daemon, to let go


def fitted(stem: str, suffix: str) -> str:
    """Return `stem + suffix`, shortened to a name of its own if it is too long for a file."""
    raw, room = os.fsencode(stem), _MAX_NAME_BYTES - len(suffix)
    if len(raw) <= room:
        return stem + suffix
    tag = "~" + xxhash.xxh3_64_hexdigest(raw)
    return raw[: room - len(tag)].decode(errors="ignore") + tag + suffix


@dataclass(frozen=True)
class Place:
    """One folder of a watched tree, and its mirror."""

    archive_dir: Path
    watch: Watch
    parts: tuple[str, ...] = ()  # of its path within the watched folder

    @property
    def sources(self) -> Path:
        return self.watch.path.joinpath(*self.parts)

    @property
    def relative(self) -> Path:
        """Its path within the archive folder, and so within the mount."""
        return Path(self.watch.name, *self.parts)

    @property
    def archives(self) -> Path:
        return self.archive_dir / self.relative

    def child(self, name: str) -> "Place":
        return Place(self.archive_dir, self.watch, (*self.parts, name))

    def lineage(self) -> list["Place"]:
        """Return this folder, then those above it up to the watched one."""
        depths = range(len(self.parts), -1, -1)
        return [Place(self.archive_dir, self.watch, self.parts[:depth]) for depth in depths]

    def live_path(self, name: str) -> Path:
        return self.archives / fitted(name, LIVE_SUFFIX)

    def make_mirror(self) -> None:
        """Create the mirror folders. Each lets in no one whom its source folder keeps out."""
        make_folder(self.archive_dir)
        for place in reversed(self.lineage()):
            if not place.archives.is_dir():
                with file_errors(place.sources):
                    status = place.sources.stat()
                make_folder(place.archives, status, self.archive_dir)


def _keeper(archive_dir: Path | None) -> int | None:
    """Return the daemon's user, if root works in an archive folder that belongs to someone else."""
    return archive_dir.stat().st_uid or None if archive_dir and os.geteuid() == 0 else None


def make_folder(path: Path, like: os.stat_result | None = None, archive_dir: Path | None = None) -> None:
    """Create a folder and its parents so that they survive a power cut, and the daemon can write there."""
    with file_errors(path):
        if path.is_dir():
            return
        make_folder(path.parent)
        path.mkdir(0o700 | like.st_mode & 0o055 if like else 0o777, exist_ok=True)
        if like:
            _copy_folder_access(path, like)
        if keeper := _keeper(archive_dir):
            with contextlib.suppress(OSError):
                os.lchown(path, keeper, -1)
        sync_folder(path.parent)


def _copy_folder_access(path: Path, like: os.stat_result) -> None:
    with contextlib.suppress(OSError):
        os.lchown(path, -1, like.st_gid)
        if os.geteuid() == 0:
            os.lchown(path, like.st_uid, -1)
    with contextlib.suppress(OSError):  # some shares have no modes
        same_group = path.stat().st_gid == like.st_gid
        others = like.st_mode & 0o005
        path.chmod(stat.S_IRWXU | (like.st_mode & 0o050 if same_group else others << 3) | others)


def sync_upwards(folder: Path, top: Path) -> None:
    """Sync every folder from `folder` up to `top`: whoever made them may have been killed before that."""
    for path in (folder, *folder.parents):
        if path.is_relative_to(top):
            sync_folder(path)


def open_own(archive_dir: Path, path: Path, flags: int = 0, mode: int = 0o666) -> int:
    """Open one of the daemon's own files to read and write it. Create it if need be."""
    make_folder(archive_dir)
    make_folder(path.parent, archive_dir=archive_dir)
    with file_errors(path):
        try:
            descriptor = os.open(path, flags | os.O_RDWR | os.O_CREAT | os.O_EXCL, mode)
        except FileExistsError:
            return os.open(path, flags | os.O_RDWR)
    with contextlib.suppress(OSError):
        os.fchown(descriptor, _keeper(archive_dir) or -1, -1)
    return descriptor


def _open_lock(archive_dir: Path, name: str) -> int:
    return open_own(archive_dir, archive_dir / STATE / name)


@contextlib.contextmanager
def publishing(archive_dir: Path) -> Iterator[None]:
    """Be the only one who renames or removes finished archives."""
    descriptor = _open_lock(archive_dir, "publish.lock")
    try:
        with file_errors(archive_dir / STATE):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def only_daemon(archive_dir: Path) -> Iterator[int]:
    """Keep a second daemon out. Yield the lock's descriptor, for the worker to hold too."""
    descriptor, deadline = _open_lock(archive_dir, "daemon.lock"), time.monotonic() + _LOCK_PATIENCE
    try:
        with file_errors(archive_dir / STATE):
            while not try_lock(descriptor, fcntl.LOCK_EX):
                if time.monotonic() > deadline:
                    raise FileError("another fqfs watch is already running here. Stop it first.", archive_dir)
                time.sleep(0.05)
        yield descriptor
    finally:
        os.close(descriptor)


def try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def daemon_is_running(archive_dir: Path) -> bool:
    try:
        with (archive_dir / STATE / "daemon.lock").open("rb") as file:
            return not try_lock(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False
