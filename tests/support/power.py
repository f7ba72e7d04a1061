"""Records what a power cut could leave of a tree, after every write, sync, rename, link and removal.

A file's bytes are safe once the file is synced, and a name once its folder is. All else may be lost.
"""

import contextlib
import os
import stat
import sys
from pathlib import Path

_CALLS = {"write", "flush", "truncate", "close", "__exit__", "fsync", "rename", "replace", "link", "symlink"}
_CALLS |= {"unlink", "mkdir", "rmdir"}


class Disk:
    def __init__(self, root):
        self.root, self.images = root, {}
        self._open = {}  # by inode. Holding it keeps its number from being used again
        self._synced = {}

    def _node(self, path):
        status = path.lstat()
        if stat.S_ISLNK(status.st_mode):
            return str(path.readlink())
        if status.st_ino not in self._open:
            self._open[status.st_ino] = os.open(path, os.O_RDONLY)
        return status.st_ino

    def _is_folder(self, node):
        return stat.S_ISDIR(os.fstat(self._open[node]).st_mode)

    def _now(self, node):
        path = Path(f"/proc/self/fd/{self._open[node]}")
        if not self._is_folder(node):
            return path.read_bytes()
        return {child.name: self._node(child) for child in path.iterdir() if child.name != ".fqfs-state"}

    def _safe(self, node):
        return self._synced.get(node, {} if self._is_folder(node) else b"")

    def _torn(self, node):
        """The file has its new length, and a hole where the first half of the unsynced bytes should be."""
        now, start = self._now(node), len(self._safe(node))
        if now == self._safe(node):
            return now
        hole = max(len(now) - start + 1, 0) // 2
        return now[:start] + bytes(hole) + now[start + hole :]

    def _image(self, node, path, names, data):
        if isinstance(node, str):
            yield path, node, 0
        elif self._is_folder(node):
            yield path, None, 0
            for name, child in sorted(names(path)(node).items()):
                yield from self._image(child, path / name, names, data)
        else:
            is_source = path.parts[0] == "sequencer"
            yield path, data(node), os.fstat(self._open[node]).st_mtime_ns if is_source else 0

    def _record(self):
        def sources_first(path):
            return self._now if path.parts[:1] == ("sequencer",) else self._safe

        def archives_first(path):
            return self._safe if path.parts[:1] == ("sequencer",) else self._now

        for label, names, data in (
            ("killed", lambda _: self._now, self._now),
            ("all unsynced lost", lambda _: self._safe, self._safe),
            ("data lost", lambda _: self._now, self._safe),
            ("data torn", lambda _: self._now, self._torn),
            ("archive names lost", sources_first, self._safe),
            ("source names lost", archives_first, self._now),
        ):
            image = tuple(self._image(self._node(self.root), Path(), names, data))
            self.images.setdefault(image, f"{label}, image {len(self.images)}")

    @contextlib.contextmanager
    def recording(self):
        """All that is there beforehand counts as synced."""
        for path in (self.root, *self.root.rglob("*")):
            if not path.is_symlink():
                self._synced[self._node(path)] = self._now(self._node(path))
        real_fsync = os.fsync

        def fsync(descriptor):
            sys.setprofile(None)
            self._record()
            if (node := os.fstat(descriptor).st_ino) in self._open:
                self._synced[node] = self._now(node)
            self._record()
            sys.setprofile(after_call)

        def after_call(frame, event, function):
            if event == "c_return" and function.__name__ in _CALLS and _is_file_call(function):
                self._record()

        os.fsync = fsync
        sys.setprofile(after_call)
        try:
            yield
        finally:
            sys.setprofile(None)
            os.fsync = real_fsync
            while self._open:
                os.close(self._open.popitem()[1])
            self._synced.clear()


def _is_file_call(function):
    owner = function.__self__
    return getattr(owner, "__name__", "") == "posix" or type(owner).__name__ == "BufferedRandom"


def restore(image, root):
    for path, content, mtime_ns in image:
        if content is None:
            (root / path).mkdir(exist_ok=True)
        elif isinstance(content, str):
            (root / path).symlink_to(content)
        else:
            (root / path).write_bytes(content)
            if mtime_ns:
                os.utime(root / path, ns=(mtime_ns, mtime_ns))
