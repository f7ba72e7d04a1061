"""The file system's operations, free of FUSE.

The kernel keeps one size and one set of cached pages for a path. So while a path is open it is *pinned*
to the version that was opened. When SOURCE moves on, the pin is moved aside to a hidden name, as a
rename would do it, and the path is free to show the new version.
"""

import contextlib
import errno
import itertools
import stat
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from fqfs.fusefs.content.bgzf import Buffers
from fqfs.fusefs.content.files import File, Files
from fqfs.fusefs.content.resuming import ResumingFile
from fqfs.fusefs.content.window import TextWindow
from fqfs.fusefs.names.listing import Listing
from fqfs.fusefs.names.namespace import Namespace
from fqfs.fusefs.names.nodes import Node, Presentation, Version
from fqfs.fusefs.names.source import OWN_PREFIX, SourceTree, os_error
from fqfs.util.access import access_from

KERNEL_SECONDS = 1  # for which the kernel trusts what it was told about a name
_TOLD_SECONDS = 2 * KERNEL_SECONDS
_ASIDE = f"{OWN_PREFIX}replaced-"
_MOST_OPENS = 5  # tries at a file that is replaced each time between finding and opening it
_CACHED_PATHS = 4096  # whose pages the kernel may keep from one open to the next


@dataclass(eq=False)
class _Pin:
    path: str
    file: File
    users: int = 0


class Opened(NamedTuple):
    handle: int
    is_growing: bool  # the kernel must then cache nothing
    is_cached: bool  # whatever pages the kernel has of this path are of this version


class Filesystem:
    """Any thread may call it. Paths are the tree's. A failure is an `OSError` or a `fqfs.Error`."""

    def __init__(self, source: SourceTree) -> None:
        self.source, self._tree, self._files = source, Namespace(source), Files(source)
        self._custody = self._tree.custody
        self._pins: dict[str, _Pin] = {}
        self._handles: dict[int, _Pin] = {}
        self._listings: dict[int, tuple[str, Listing]] = {}
        self._cached: dict[str, Version] = {}
        self._told: dict[str, Node] = {}  # what the kernel heard lately,
        self._told_before: dict[str, Node] = {}  # and in the spell before that
        self._told_since = time.monotonic()
        self._openings = weakref.WeakValueDictionary[str, threading.Lock]()
        self._numbers = itertools.count(1)
        self._lock = threading.Lock()
        self._moving = threading.Lock()  # keeps a pin open while it is being moved aside

    def close(self) -> None:
        self._files.cache.close()

    def let_go_of_unused(self) -> None:
        """Close the archives that were kept open in case they are wanted again."""
        self.source.keep_up()
        self._files.let_go_of_idle()

    def attributes(self, path: str) -> Node:
        self._custody.refresh()
        while True:
            with self._held(path) as pin:
                node = self._custody.shown(path, pin.file.node() if pin else self._find(path))
                with self._lock:
                    if self._pins.get(path) is pin:
                        self._telling()[path] = node
                        return node

    def attributes_of(self, handle: int) -> Node:
        self._custody.refresh()
        pin = self._handles[handle]
        return self._custody.shown(pin.path, pin.file.node())

    def acl(self, path: str) -> bytes:
        """Return a name's POSIX ACL, or nothing if its mode says it all."""
        node = self.attributes(path)
        if node.acl is not None or (not node.file and path):
            return node.acl or b""
        folder = path.rpartition("/")[0] if node.home is None else node.home
        found = self.source.acl_of(folder, node.file or ".")
        # The mode of a member has only the bits to read, and so must its ACL.
        return found and access_from(node.uid, node.gid, node.mode, found).acl()

    def _find(self, path: str) -> Node:
        if path.rpartition("/")[2].startswith(_ASIDE):
            raise os_error(errno.ESTALE)  # it has been closed. This makes the kernel look up its name again
        return self._tree.find(path)

    def _telling(self) -> dict[str, Node]:
        if (age := time.monotonic() - self._told_since) > _TOLD_SECONDS:
            self._told_before = self._told if age < 2 * _TOLD_SECONDS else {}
            self._told, self._told_since = {}, time.monotonic()
        return self._told

    def link_target(self, path: str) -> str:
        if self._custody.covers(path):
            return self._custody.link_target(path)
        folder, _, name = path.rpartition("/")
        with self.source.folder(folder) as opened:
            return opened.link_target(name)

    def open_folder(self, path: str) -> int:
        self._custody.refresh()
        handle = next(self._numbers)
        self._listings[handle] = path, self._tree.listing(path)
        return handle

    def list_folder(self, handle: int, start: int, add: Callable[[str, Node, bool], bool]) -> None:
        """Call `add` for each name from `start` on, until it refuses one.

        Its last argument says whether the kernel may take the node's attributes for the name's.
        """
        folder, listing = self._listings[handle]
        with self._lock:
            told = self._telling()
            for index in range(start, len(listing.listed)):
                name = listing.listed[index]
                path = f"{folder}/{name}"
                node = self._custody.shown(path, listing.nodes[name])
                is_free = path not in self._pins
                if not add(name, node, is_free):
                    return
                if is_free:
                    told[path] = node

    def close_folder(self, handle: int) -> None:
        del self._listings[handle]

    def open(self, path: str) -> Opened:
        self._custody.refresh()
        with self._opening(path), self._held(path) as held:
            pin = held or _Pin(path, self._open_current(path))
            try:
                node = self._custody.shown(path, pin.file.node())
                with self._lock:
                    return self._add_handle(pin, node)
            except BaseException:
                if not held:
                    pin.file.close()
                raise

    def _opening(self, path: str) -> threading.Lock:
        """Return the lock that lets one thread at a time open a path."""
        with self._lock:
            return self._openings.setdefault(path, threading.Lock())

    def _open_current(self, path: str) -> File:
        find, open_node = partial(self._find, path), partial(self._files.open, path.rpartition("/")[0])
        for _ in range(_MOST_OPENS):
            node = find()
            with contextlib.suppress(FileNotFoundError):
                return ResumingFile(path, open_node(node), find, open_node)
        raise os_error(errno.ESTALE)

    def _add_handle(self, pin: _Pin, node: Node) -> Opened:
        told = self._telling().get(pin.path) or self._told_before.get(pin.path)
        if told and told.promise != node.promise:
            raise os_error(errno.ESTALE)  # the kernel looks the name up again, checks access and retries
        handle = next(self._numbers)
        is_cached = node.is_sealed and self._cached.get(pin.path) == node.version
        self._cached.pop(pin.path, None)
        if node.is_sealed:
            self._cached[pin.path] = node.version
        if len(self._cached) > _CACHED_PATHS:
            del self._cached[next(iter(self._cached))]
        pin.users += 1
        self._handles[handle] = self._pins[pin.path] = pin
        return Opened(handle, node.form is not Presentation.PASSED and not node.is_sealed, is_cached)

    def read(self, handle: int, offset: int, size: int) -> Buffers:
        return self._handles[handle].file.read(offset, size)

    def show(self, handle: int, offset: int, size: int, window: TextWindow) -> list[memoryview]:
        """Show a window the text that it needs for these bytes, if it can serve them. Return that text."""
        return self._handles[handle].file.show(offset, size, window)

    def release(self, handle: int) -> None:
        with self._moving:
            self._let_go(self._handles.pop(handle))

    @contextlib.contextmanager
    def _held(self, path: str) -> Iterator[_Pin | None]:
        """Yield a path's pin, if it has one, and keep it open meanwhile."""
        with self._lock:
            if pin := self._pins.get(path):
                pin.users += 1
        try:
            yield pin
        finally:
            if pin:
                self._let_go(pin)

    def _let_go(self, pin: _Pin) -> None:
        with self._lock:
            pin.users -= 1
            if pin.users:
                return
            del self._pins[pin.path]
        pin.file.close()

    def outdated(self) -> list[str]:
        """Return the open paths whose file was replaced or removed, in folders that are still there."""
        return [path for path in list(self._pins) if f"/{_ASIDE}" not in path and self._is_outdated(path)]

    def _is_outdated(self, path: str) -> bool:
        with contextlib.suppress(Exception):  # whoever reads the file is told what is wrong with it
            if not stat.S_ISDIR(self._tree.find(path.rpartition("/")[0]).mode):
                return False
            try:
                current = self._tree.find(path)
            except FileNotFoundError:
                return True
            with self._held(path) as pin:
                return pin is not None and pin.file.node().version != current.version
        return False

    def move_aside(self, path: str, rename: Callable[[str], None]) -> None:
        """If a path is still open, have `rename` give it a hidden name. That must call `renamed`."""
        with self._moving:
            if any(pin.path == path for pin in list(self._handles.values())):
                rename(f"{_ASIDE}{next(self._numbers)}")

    def renamed(self, path: str, aside: str) -> None:
        with self._lock:
            pin = self._pins[aside] = self._pins.pop(path)
            pin.path = aside
            self._cached.pop(path, None)
