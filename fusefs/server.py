"""A mount's life: checks, start-up, upkeep and the end."""

import contextlib
import functools
import gc
import os
import resource
import signal
import threading
from collections.abc import Callable
from pathlib import Path

from fqfs.archive.read.reader import ArchiveReader
from fqfs.archive.references import PATH_VARIABLE, load_reference
from fqfs.errors import FileError, StrPath, UsageError
from fqfs.fusefs import mountpoints
from fqfs.fusefs.binding import Session
from fqfs.fusefs.filesystem import Filesystem
from fqfs.fusefs.names.local import LocalTree
from fqfs.fusefs.names.remote import RemoteTree
from fqfs.fusefs.settings import MountSettings
from fqfs.jit import loader
from fqfs.storage import Url, located
from fqfs.util.allocator import keep_freed_memory
from fqfs.util.mounts import SUBTYPE, apparmor_steps

_UPKEEP_SECONDS = 0.25
_READ_AHEAD_KB = 1024  # libfuse's largest request. The kernel's default makes eight times as many


def serve(source: StrPath, mountpoint: StrPath, settings: MountSettings, ready: Callable[[], None]) -> None:
    """Mount, call `ready` once the mount is readable, and return when it has been unmounted."""
    place, point = located(source), mountpoints.resolved(mountpoint)
    top = place if isinstance(place, Url) else mountpoints.resolved(place)
    if isinstance(top, Path) and top.is_relative_to(point):
        raise UsageError("the mount would cover its own archives. Mount it somewhere else.", mountpoint)
    mountpoints.prepare(point)
    tree = RemoteTree(top, point, settings) if isinstance(top, Url) else LocalTree(top, point, settings)
    filesystem = Filesystem(tree)
    if filesystem.source.only:
        ArchiveReader(source, live=settings.live).close()
    fasta = settings.reference if settings.reference and not Path(settings.reference).is_dir() else None
    reference = load_reference(fasta) if fasta else None  # held, so loaded once
    _prepare_process()
    with contextlib.closing(filesystem):
        _Mount(filesystem, point, ready).run(_fuse_options(top, settings))
    del reference


def _prepare_process() -> None:
    loader.load_all()
    if places := os.environ.get(PATH_VARIABLE):  # libfuse leaves the working folder
        absolute = (str(Path(place).absolute()) for place in places.split(os.pathsep) if place)
        os.environ[PATH_VARIABLE] = os.pathsep.join(absolute)
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    keep_freed_memory(largest=8 << 20, total=32 << 20)  # what `--memory` leaves for the program
    for number in (signal.SIGTERM, signal.SIGHUP):  # libfuse handles only signals that have no handler
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.SIG_DFL)
    gc.freeze()


def _fuse_options(source: Path | Url, settings: MountSettings) -> list[str]:
    name = str(source).replace("\\", "\\\\").replace(",", "\\,")
    options = [f"fsname={name}", f"subtype={SUBTYPE}", *settings.fuse_options]
    is_shared = "allow_other" in options or "allow_root" in options
    return [*options, "ro", "nosuid", "nodev", *["default_permissions"] * is_shared]


class _Mount:
    def __init__(self, filesystem: Filesystem, point: Path, ready: Callable[[], None]) -> None:
        self._filesystem, self._point, self._ready = filesystem, point, ready
        self._session = Session(filesystem)
        self._stopping = threading.Event()
        self._upkeep = threading.Thread(target=self._keep_up, name="fqfs-upkeep", daemon=True)

    def run(self, options: list[str]) -> None:
        """Until the mount stands, what libfuse prints is held back, to make one line of it."""
        with os.fdopen(os.memfd_create("libfuse"), "rb") as held, os.fdopen(os.dup(2), "wb") as stderr:

            def started() -> None:
                os.dup2(stderr.fileno(), 2)
                stderr.close()
                self._upkeep.start()

            os.dup2(held.fileno(), 2)
            try:
                self._session.run(self._point, options, started)
            finally:
                self._stopping.set()
                if not stderr.closed:
                    os.dup2(stderr.fileno(), 2)
            if self._upkeep.ident is None:
                held.seek(0)
                raise _refusal(os.fsdecode(held.read()), self._point)
        self._upkeep.join()

    def _keep_up(self) -> None:
        device, _ = mountpoints.identity(self._point) or (0, 0)
        with contextlib.suppress(OSError):  # only root may
            setting = f"/sys/class/bdi/{os.major(device)}:{os.minor(device)}/read_ahead_kb"
            Path(setting).write_text(str(_READ_AHEAD_KB))
        self._ready()
        while not self._stopping.wait(_UPKEEP_SECONDS):
            self._filesystem.let_go_of_unused()
            self._move_outdated_aside(device)

    def _move_outdated_aside(self, device: int) -> None:
        folders: dict[str, tuple[int, int] | None] = {}
        for path in self._filesystem.outdated():
            folder, _, name = path.rpartition("/")
            if folder not in folders:
                folders[folder] = mountpoints.identity(f"{self._point}{folder}")
            if (found := folders[folder]) and found[0] == device:
                rename = functools.partial(self._session.rename_node, found[1], name)
                self._filesystem.move_aside(path, rename)


def _refusal(printed: str, point: Path) -> FileError | UsageError:
    cause = "; ".join(line.partition(": ")[2] or line for line in printed.splitlines()) or "libfuse refused"
    if "unknown option" in cause or "invalid" in cause:
        return UsageError(f"{cause}. 'man mount.fuse3' lists the options.")
    if "user_allow_other" in cause:
        remedy = "Add that line, or leave the option out."
    elif "denied" in cause and os.access(point, os.W_OK) and (steps := apparmor_steps(point)):
        remedy = f"AppArmor allows mounts only in a few places. As root, run: {' && '.join(steps)}"
    else:
        remedy = "You need write access to the mount point; a container needs --cap-add SYS_ADMIN."
    return FileError(f"it was not mounted: {cause}. {remedy}", point)
