"""A shared file system, as FUSE mounts of one folder that follow its rules. Each mount is one host.

    smb     A file that has an `flock` can be read and written only through the descriptor that took it
    gpfs    `flock` holds on one host, and `fcntl` locks on all
    nolock  Every lock holds on one host only, as with Lustre's `localflock` or NFS's `nolock`
    nfs     A file that was removed or replaced behind this host's back gives ESTALE on open descriptors

With `skew`, the server's clock is that many seconds ahead of this one.
"""

import contextlib
import errno
import fcntl
import os
import struct
import subprocess
import sys
from pathlib import Path

_FLOCK = struct.Struct("hhqqi4x")


@contextlib.contextmanager
def share(server, mountpoint, kind, skew=0):
    from support.mounting import DEADLINE, detach, eventually, need_fuse

    need_fuse()
    for folder in (server, mountpoint):
        folder.mkdir(exist_ok=True)
    with subprocess.Popen([sys.executable, "-P", __file__, server, mountpoint, kind, str(skew)]) as process:
        try:
            eventually(mountpoint.is_mount)
            yield mountpoint
        finally:
            detach(mountpoint)
            process.terminate()
            process.wait(DEADLINE)


class _Host:
    use_ns = True

    def __init__(self, server, kind, skew):
        self.server, self.kind, self.skew = server, kind, int(skew * 1e9)
        self.lockers = {}  # the descriptor that has each inode's mandatory lock
        self.removed_here = set()
        self.flock = self._mandatory_flock if kind == "smb" else None
        self.lock = self._cluster_lock if kind == "gpfs" else None

    def _at(self, path):
        return Path(self.server + path)

    def _usable(self, descriptor):
        status = os.fstat(descriptor)
        if self.lockers.get(status.st_ino, descriptor) != descriptor:
            raise OSError(errno.EACCES, "locked")
        if self.kind == "nfs" and not status.st_nlink and status.st_ino not in self.removed_here:
            raise OSError(errno.ESTALE, "stale")
        return descriptor

    def _mandatory_flock(self, _, descriptor, operation):
        fcntl.flock(descriptor, operation)
        if operation & fcntl.LOCK_EX:
            self.lockers[os.fstat(descriptor).st_ino] = descriptor
        elif self.lockers.get(os.fstat(descriptor).st_ino) == descriptor:
            del self.lockers[os.fstat(descriptor).st_ino]

    def _cluster_lock(self, _, descriptor, command, lock):
        wanted = lock.contents
        on_the_server = {fcntl.F_GETLK: fcntl.F_OFD_GETLK, fcntl.F_SETLK: fcntl.F_OFD_SETLK}[command]
        found = fcntl.fcntl(descriptor, on_the_server, _FLOCK.pack(wanted.l_type, 0, 0, 0, 0))
        if command == fcntl.F_GETLK:
            wanted.l_type = _FLOCK.unpack(found)[0]

    def getattr(self, path, descriptor=None):
        status = os.fstat(descriptor) if descriptor else self._at(path).lstat()
        if descriptor and self.kind == "nfs":
            self._usable(descriptor)
        fields = ("st_mode", "st_ino", "st_nlink", "st_uid", "st_gid", "st_size")
        times = {f"st_{kind}time": getattr(status, f"st_{kind}time_ns") + self.skew for kind in "amc"}
        return {name: getattr(status, name) for name in fields} | times

    def utimens(self, path, times=None):
        special = times is None or times[1] % 10**9 >= 10**9 - 1 or times[1] < 2 * 10**9  # "now"
        os.utime(self._at(path), **({} if special else {"ns": (times[1] - self.skew,) * 2}))

    def readdir(self, path, _):
        with os.scandir(self._at(path)) as entries:
            return [(entry.name, {"st_ino": entry.inode(), "st_mode": 0}, 0) for entry in entries]

    def statfs(self, _):
        found = os.statvfs(self.server)
        return {
            name: getattr(found, name) for name in dir(found) if name.startswith("f_") and name != "f_fsid"
        }

    def open(self, path, flags):
        return os.open(self._at(path), flags)

    def create(self, path, mode, flags):
        return os.open(self._at(path), flags | os.O_CREAT, mode)

    def read(self, _, size, offset, descriptor):
        return os.pread(self._usable(descriptor), size, offset)

    def write(self, _, data, offset, descriptor):
        return os.pwrite(self._usable(descriptor), data, offset)

    def release(self, _, descriptor):
        self.lockers = {inode: held for inode, held in self.lockers.items() if held != descriptor}
        os.close(descriptor)

    def truncate(self, path, length, descriptor=None):
        os.truncate(descriptor or self._at(path), length)

    def _note_removal(self, path):
        with contextlib.suppress(FileNotFoundError):
            self.removed_here.add(self._at(path).lstat().st_ino)

    def unlink(self, path):
        self._note_removal(path)
        self._at(path).unlink()

    def rename(self, old, new):
        self._note_removal(new)
        self._at(old).rename(self._at(new))

    def link(self, new, old):
        if self.kind == "smb":
            raise OSError(errno.EPERM, "no hard links")
        self._at(new).hardlink_to(self._at(old))

    def symlink(self, path, target):
        self._at(path).symlink_to(target)

    def readlink(self, path):
        return str(self._at(path).readlink())

    def mkdir(self, path, mode):
        self._at(path).mkdir(mode)

    def rmdir(self, path):
        self._at(path).rmdir()

    def chmod(self, path, mode):
        self._at(path).chmod(mode)

    def chown(self, path, uid, gid):
        os.lchown(self._at(path), uid, gid)


if __name__ == "__main__":
    os.environ["FUSE_LIBRARY_NAME"] = "fuse3"
    import logging

    import mfusepy

    class _Session(mfusepy.FUSE):
        def _wrapper(self, operation, *arguments):
            try:
                return operation(*arguments) or 0
            except OSError as error:
                return -error.errno

    logging.disable()
    server, mountpoint, kind, skew = sys.argv[1:]
    uncached = {"attr_timeout": 0, "entry_timeout": 0, "use_ino": True}
    with contextlib.suppress(RuntimeError):  # a signal stopped it
        _Session(_Host(server, kind, float(skew)), mountpoint, foreground=True, **uncached)
