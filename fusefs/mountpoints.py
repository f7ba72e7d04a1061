"""Mount points as the system sees them: checking, cleaning up and unmounting."""

import errno
import os
import shlex
import shutil
import stat
import subprocess
from pathlib import Path

from fqfs.errors import FileError, StrPath, file_errors
from fqfs.util.mounts import fqfs_mounts

INSTALL_FUSE = "Install the fuse3 package."
DEVICE = Path("/dev/fuse")


def resolved(path: StrPath) -> Path:
    """Return a path without symlinks, even that of a dead mount."""
    return Path(os.path.realpath(path))


def is_mounted(mountpoint: Path) -> bool:
    """Return whether the topmost mount at a resolved path is one of fqfs, alive or dead."""
    return mountpoint in fqfs_mounts()


def _is_dead(mountpoint: Path) -> bool:
    try:
        os.statvfs(mountpoint)  # unlike `stat`, this is never answered from the kernel's cache
    except OSError as error:
        return error.errno in (errno.ENOTCONN, errno.ECONNABORTED)
    return False


def prepare(mountpoint: Path) -> None:
    """Clear away what a killed mount left, and fail with the remedy if mounting cannot work."""
    if not DEVICE.exists():
        raise FileError(
            "it is missing. Run 'modprobe fuse', or give the container --device /dev/fuse.", DEVICE
        )
    if not os.access(DEVICE, os.R_OK | os.W_OK):
        raise FileError("you may not open it. Ask an administrator for 'chmod 666 /dev/fuse'.", DEVICE)
    _fusermount()
    while is_mounted(mountpoint):
        if not _is_dead(mountpoint):
            raise FileError("it is already mounted. Run 'fqfs umount' on it first.", mountpoint)
        unmount(mountpoint)
    if not os.path.lexists(mountpoint) and not _is_dead(mountpoint):
        raise FileError("the mount point does not exist. Create it with mkdir.", mountpoint)
    with file_errors(mountpoint):
        if not stat.S_ISDIR(mountpoint.stat().st_mode):
            raise FileError("the mount point is not a folder. Name an empty folder.", mountpoint)


def _fusermount() -> str:
    if program := shutil.which("fusermount3", path=os.pathsep.join([*os.get_exec_path(), os.defpath])):
        return program
    raise FileError(f"fusermount3 is missing. {INSTALL_FUSE}")


def unmount(mountpoint: StrPath) -> None:
    """Unmount an fqfs mount. A dead one goes even if it is in use."""
    path = resolved(mountpoint)
    if not is_mounted(path):
        raise FileError("no fqfs mount is there. 'findmnt -t fuse.fqfs' lists them.", mountpoint)
    done = subprocess.run(
        [_fusermount(), "-uz" if _is_dead(path) else "-u", "--", path],
        capture_output=True,
        env={**os.environ, "LC_ALL": "C"},
        check=False,
    )
    cause, quoted = os.fsdecode(done.stderr).strip().rpartition(": ")[2], shlex.quote(str(path))
    if done.returncode and "busy" in cause:
        raise FileError(
            f"it is in use. End what 'fuser -vm {quoted}' lists, or run 'fusermount3 -uz {quoted}'.",
            mountpoint,
        )
    if done.returncode:
        raise FileError(f"it was not unmounted: {cause}. Unmount it as the user who mounted it.", mountpoint)


def identity(path: StrPath) -> tuple[int, int] | None:
    """Return the device and inode numbers of a path in our own mount.

    Another process asks. If we did and were killed meanwhile, we would wait for our own answer for ever.
    """
    program = shutil.which("stat", path=os.pathsep.join([os.defpath, *os.get_exec_path()])) or "stat"
    try:
        device, inode = subprocess.check_output(
            [program, "-c", "%d %i", path], stderr=subprocess.DEVNULL
        ).split()
    except (OSError, subprocess.CalledProcessError):
        return None
    return int(device), int(inode)
