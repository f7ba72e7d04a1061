"""File events, as hints. Whatever goes wrong here costs only time, since the scans go on."""

import logging
import os
import threading
from collections.abc import Callable
from pathlib import Path

from watchdog import events
from watchdog.observers import Observer
from watchdog.observers.api import BaseObserver

from fqfs.errors import printable

log = logging.getLogger(__name__)

# Not writes: hundreds of growing files would bury us in them, and a changing folder is polled anyway.
_WANTED: list[type[events.FileSystemEvent]] = [
    events.DirCreatedEvent,
    events.DirDeletedEvent,
    events.DirMovedEvent,
    events.EventsLostEvent,
    events.FileClosedEvent,
    events.FileCreatedEvent,
    events.FileDeletedEvent,
    events.FileMovedEvent,
]
_CHECK_INTERVAL = 5.0  # seconds between checks that the watched folder is still the same one
_MOST_HINTS = 10_000  # beyond these, a scan is cheaper


class Events(events.FileSystemEventHandler):
    """Listens to one tree, from a thread of its own: setting up the watches walks the whole tree."""

    def __init__(self, root: Path, wake: Callable[[], None]) -> None:
        self._root, self._real_root, self._wake = root, "", wake
        self._lock, self._stopped = threading.Lock(), threading.Event()
        self._paths, self._were_lost = set[str](), False
        threading.Thread(target=self._listen, name="fqfs-events", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def take(self) -> tuple[list[Path], bool]:
        """Return the paths that something happened to, and whether there may be others."""
        with self._lock:
            paths, were_lost, self._paths, self._were_lost = self._paths, self._were_lost, set(), False
        return [self._root / path for path in paths], were_lost

    def on_any_event(self, event: events.FileSystemEvent) -> None:
        with self._lock:
            paths = (os.fsdecode(path) for path in (event.src_path, event.dest_path) if path)
            self._paths.update(path.removeprefix(self._real_root).lstrip("/") for path in paths)
            if len(self._paths) > _MOST_HINTS:
                self._paths, self._were_lost = set(), True
        self._wake()

    def on_events_lost(self, event: events.EventsLostEvent | None = None) -> None:
        with self._lock:
            self._were_lost = True
        self._wake()

    def _listen(self) -> None:
        observer, watched = None, None
        while not self._stopped.is_set():
            if (identity := _identity(self._root)) != watched:  # a share came or went
                if observer:
                    observer.stop()
                observer, watched = self._start() if identity else None, identity
                self.on_events_lost()
            self._stopped.wait(_CHECK_INTERVAL)
        if observer:
            observer.stop()

    def _start(self) -> BaseObserver | None:
        observer, self._real_root = Observer(), os.path.realpath(self._root)
        try:
            observer.schedule(self, self._real_root, recursive=True, event_filter=_WANTED)
            observer.start()
        except OSError as error:
            log.warning("%s: no file events (%s). Scans go on.", printable(self._root), error.strerror)
            observer.stop()
            return None
        return observer


def _identity(folder: Path) -> tuple[int, int] | None:
    try:
        status = folder.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
