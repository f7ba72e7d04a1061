"""What the kernel has mounted: fqfs's own mounts, alive or dead, and the types of file systems."""

import os
import re
import shlex
from pathlib import Path

SUBTYPE = "fqfs"
_APPARMOR_PROFILE = Path("/etc/apparmor.d/fusermount3")  # from Ubuntu 25.04 on
_LOCAL = ("", "btrfs", "ext2", "ext3", "ext4", "f2fs", "overlay", "tmpfs", "xfs", "zfs")


def fqfs_mounts() -> dict[Path, list[str]]:
    """Return the options of each mount point whose topmost mount is one of fqfs."""
    topmost = {}
    for line in Path("/proc/self/mounts").read_bytes().split(b"\n")[:-1]:
        _, place, kind, options, *_ = line.split(b" ")
        topmost[place] = options if kind == f"fuse.{SUBTYPE}".encode() else None
    return {_unescaped(place): options.decode().split(",") for place, options in topmost.items() if options}


def _unescaped(place: bytes) -> Path:
    return Path(os.fsdecode(re.sub(rb"\\([0-7]{3})", lambda code: bytes([int(code[1], 8)]), place)))


def file_system_of(device: int) -> str:
    """Return the type of the file system that is on a device, or nothing if it is not known."""
    wanted = f"{os.major(device)}:{os.minor(device)}".encode()
    for line in Path("/proc/self/mountinfo").read_bytes().splitlines():
        if line.split()[2] == wanted:
            return line.partition(b" - ")[2].split()[0].decode()
    return ""


def is_shared_file_system(device: int) -> bool:
    return file_system_of(device) not in _LOCAL


def apparmor_steps(mountpoint: Path) -> list[str]:
    """Return the commands that let `fusermount3` use a mount point, where AppArmor confines it."""
    if not _APPARMOR_PROFILE.exists():
        return []
    place = '"' + re.sub(r'([][{}*?^"\\])', r"\\\1", str(mountpoint)) + '/"'
    rules = f"mount fstype in (fuse, fuse.{SUBTYPE}) -> {place}, umount {place},"
    local = _APPARMOR_PROFILE.parent / "local" / _APPARMOR_PROFILE.name
    return [f"echo {shlex.quote(rules)} >>{local}", f"apparmor_parser -r {_APPARMOR_PROFILE}"]
