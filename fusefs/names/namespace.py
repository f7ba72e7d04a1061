"""The mount's names. Listings are kept, and checked against SOURCE whenever they are used."""

import errno
import stat
import threading
import time
from collections import OrderedDict
from dataclasses import dataclass, field, replace

from fqfs.fusefs.names.custody import Custody
from fqfs.fusefs.names.listing import Listing, scan
from fqfs.fusefs.names.nodes import Node, passed_node, signature
from fqfs.fusefs.names.source import SourceFolder, SourceTree, os_error

# A change within a file leaves its folder's times alone, so even an unchanged folder is scanned again:
_LIFETIME = 0.5  # after this many seconds,
_REST = 20  # or after this many times what a scan takes, if that is longer.
_CLOCK_TICK_NS = 20_000_000  # two changes this close may leave a folder with the same times
_NAME_BYTES = 700  # of memory for each name in a listing


@dataclass
class _Folder:
    listing: Listing | None = None
    signature: tuple[int, ...] = ()
    expires: float = 0
    names: int = 0  # as last counted towards the tree's total
    lock: threading.Lock = field(default_factory=threading.Lock)


class Namespace:
    """Any thread may call it. A path is "" for the top, then "/run7", then "/run7/s1.fastq"."""

    def __init__(self, source: SourceTree) -> None:
        self.source, self.custody = source, Custody(source)
        self._folders: OrderedDict[str, _Folder] = OrderedDict()
        self._names, self._most_names = 0, source.settings.share(1) // _NAME_BYTES
        self._lock = threading.Lock()

    def find(self, path: str) -> Node:
        """Return a node as SOURCE has it. `custody` gives it the access to show."""
        if self.custody.covers(path):
            return self.custody.find(path)
        if not path:
            top = passed_node("", self.source.top_status())
            return replace(top, mode=stat.S_IFDIR | 0o555) if self.source.only else top
        folder, _, name = path.rpartition("/")
        with self.source.folder(folder) as opened:
            if node := self._listing(folder, opened, name).nodes.get(name):
                return node
        raise os_error(errno.ENOENT)

    def listing(self, folder: str) -> Listing:
        if self.custody.covers(folder):
            raise os_error(errno.EACCES)
        with self.source.folder(folder) as opened:
            return self._listing(folder, opened, None)

    def _listing(self, path: str, opened: SourceFolder, name: str | None) -> Listing:
        with self._lock:
            folder = self._folders.get(path) or self._folders.setdefault(path, _Folder())
            self._folders.move_to_end(path)
        with folder.lock:
            began, status = time.monotonic(), opened.status()
            listing = folder.listing
            is_unchanged = folder.signature == signature(status) and began < folder.expires
            if listing and is_unchanged and _holds(listing, opened, name):
                return listing
            is_settled = abs(time.time_ns() - status.st_ctime_ns) > _CLOCK_TICK_NS
            folder.listing = scan(self.source, path, opened, listing)
            folder.signature = signature(status) if is_settled else ()
            took = time.monotonic() - began if listing else 0  # the first scan opens every archive
            folder.expires = time.monotonic() + max(_LIFETIME, _REST * took)
            self._count(path, folder, len(folder.listing.nodes) + len(folder.listing.hidden) + 1)
            return folder.listing

    def _count(self, path: str, folder: _Folder, names: int) -> None:
        """Note a folder's size, and forget those longest unused if there are too many names."""
        with self._lock:
            if self._folders.get(path) is folder:
                self._names, folder.names = self._names + names - folder.names, names
                self._folders.move_to_end(path)
            while self._names - names > self._most_names:
                self._names -= self._folders.popitem(last=False)[1].names


def _holds(listing: Listing, opened: SourceFolder, name: str | None) -> bool:
    """Return whether the file behind a name is unchanged; failing one, every archive that shows nothing."""
    node = listing.nodes.get(name or "")
    try:
        return all(
            listing.files[file].signature in ((), signature(opened.status_of(file)))
            for file in ([node.file] if node else listing.hidden)
        )
    except FileNotFoundError:
        return False
