"""All watched folders, and when each is looked at. Scans are the truth; events only make them sooner."""

import fnmatch
import heapq
import itertools
import logging
import math
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from fqfs.custody.ledger import Ledger
from fqfs.daemon.config import Config
from fqfs.daemon.jobs.plan import FinishJob
from fqfs.daemon.store.paths import Place
from fqfs.daemon.watch.capture import Tail
from fqfs.daemon.watch.folder import Folder
from fqfs.daemon.watch.review import Capture, Job, Moment

log = logging.getLogger(__name__)

_BRISK = 0.25  # seconds between looks at a folder that has just changed
_COOLING = 20  # a folder that was quiet for this many seconds can wait one for its next look
_WARM_FOR = 3600  # seconds after a change, in which appended reads are still found in time without events
_REST = 10  # times as long as a look took, before the next: a huge folder must not take a whole core
_LONGEST_REST = 10.0


class WatchedTree:
    def __init__(self, config: Config, ledger: Ledger) -> None:
        self.ledger = ledger
        self._logged: dict[str, Folder] = {}  # the faults, each with the folder that met it first
        self.folders: dict[Path, Folder] = {}  # by the path of their sources
        self.revision = 0  # counts changes to what `fqfs status` shows
        self._due: dict[Folder, float] = {}
        self._rested: dict[Folder, float] = {}
        self._heap: list[tuple[float, int, Folder]] = []
        self._order = itertools.count()
        self._unseen: set[Folder] = set()  # of the first scan
        self._capturing: dict[Folder, None] = {}  # these three are queues without repeats
        self._working: dict[Folder, None] = {}
        self._with_strays: dict[Folder, None] = {}
        self.configure(config)

    def configure(self, config: Config) -> None:
        """Take up new settings. Folders that are still watched keep their timers and tails."""
        watches = {(watch.path, watch.name): watch for watch in config.watch}
        for folder in list(self.folders.values()):
            if watch := watches.get((folder.place.watch.path, folder.place.watch.name)):
                folder.reconfigure(replace(folder.place, watch=watch))
                self.wake(folder)
            else:
                self._remove(folder)
        for watch in config.watch:
            if watch.path not in self.folders:
                self._add(Place(config.archive_dir, watch), time.time(), is_new=False)

    def _add(self, place: Place, since: float, *, is_new: bool) -> None:
        folder = self.folders[place.sources] = Folder(self.ledger, place, since, is_new=is_new)
        if not is_new:
            self._unseen.add(folder)
        self._due[folder] = math.inf
        self.wake(folder)

    def _remove(self, folder: Folder) -> None:
        if folder in self._due:
            for child in self._children(folder, folder.children):
                self._remove(child)
            del self.folders[folder.place.sources]
            self._unseen.discard(folder)
            for table in (self._due, self._rested, self._capturing, self._working, self._with_strays):
                table.pop(folder, None)
            self.revision += 1

    def _children(self, folder: Folder, names: Iterable[str]) -> list[Folder]:
        return [child for name in names if (child := self.folders.get(folder.place.sources / name))]

    def wake(self, folder: Folder, at: float = 0) -> None:
        at = max(at, self._rested.get(folder, 0))
        if at < self._due.get(folder, -math.inf):
            self._due[folder] = at
            heapq.heappush(self._heap, (at, next(self._order), folder))

    def notice(self, path: Path) -> None:
        """Take a hint that something happened to `path`."""
        folder = next((self.folders[above] for above in path.parents if above in self.folders), None)
        if folder:
            self.wake(folder)
            if any(fnmatch.fnmatch(path.name, Path(marker).name) for marker in folder.place.watch.markers):
                self.wake_all(only_unmarked=True)
        if path in self.folders:
            self.wake(self.folders[path])

    def wake_all(self, *, only_unmarked: bool = False) -> None:
        for folder in self.folders.values():
            if folder.review.lacks_marker or not only_unmarked:
                self.wake(folder)

    def wake_uncopied(self) -> None:
        for folder in self.folders.values():
            if folder.review.uncopied_files:
                folder.is_stale = True
                self.wake(folder)

    @property
    def next_look(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def look_at_next(self, moment: Moment) -> None:
        at, _, folder = heapq.heappop(self._heap)
        if self._due.get(folder) != at:
            return
        started, before, since = time.thread_time(), folder.children, folder.looked_at
        self.revision += folder.look(moment)
        self._log_fault(folder)
        if folder.is_another and folder.place.parts:  # the former one may be beside it, under a new name
            self.wake(self.folders[folder.place.sources.parent])
        self._rested[folder] = moment.now + min(_REST * (time.thread_time() - started), _LONGEST_REST)
        self._due[folder] = math.inf
        self.wake(folder, min(folder.review.wake_at, moment.now + _interval(folder, moment)))
        for name in sorted(folder.children - before):
            self._add(folder.place.child(name), since, is_new=folder not in self._unseen)
        for child in self._children(folder, before - folder.children):
            self._remove(child)
        self._unseen.discard(folder)
        self._enqueue(folder)

    def _log_fault(self, folder: Folder) -> None:
        """A missing disk is met in every folder, and logged once."""
        self._logged = {line: first for line, first in self._logged.items() if str(first.fault) == line}
        if folder.fault and str(folder.fault) not in self._logged:
            self._logged[str(folder.fault)] = folder
            log.error("%s", folder.fault)

    def _enqueue(self, folder: Folder) -> None:
        for queue, belongs in (
            (self._capturing, folder.review.captures),
            (self._working, folder.review.jobs),
            (self._with_strays, folder.strays),
        ):
            if belongs and folder in self._due:
                queue[folder] = None
            else:
                queue.pop(folder, None)

    def after_task(self, folder: Folder, now: float) -> None:
        """Look at the folder again: soon, but not after each of a thousand small tasks."""
        has_more = folder.review.captures or folder.review.jobs
        self.wake(folder, now + _BRISK if has_more else now)
        for other in self._with_strays:  # the task may have removed some
            other.is_stale = True
            self.wake(other, now + _BRISK)
        self._enqueue(folder)

    def next_capture(self, moment: Moment, stopping: threading.Event) -> tuple[Folder, Capture, Tail] | None:
        """Folders take turns, here and in `next_job`."""
        for folder in list(self._capturing):
            del self._capturing[folder]
            if started := folder.start_capture(moment, stopping):
                self._enqueue(folder)
                return folder, *started
        return None

    def next_job(self, admits: Callable[[Job], bool] = lambda _: True) -> tuple[Folder, Job] | None:
        """No job starts before the first scan has found every stray."""
        for folder in [] if self._unseen else list(self._working):
            del self._working[folder]
            job = folder.start_job(admits)
            self._enqueue(folder)
            if job:
                if isinstance(job, FinishJob):
                    holders = ((other, name) for other in self._with_strays for name in job.sources)
                    strays = (other.place.live_path(name) for other, name in holders if name in other.strays)
                    job = replace(job, strays=tuple(strays))
                return folder, job
        return None

    @property
    def is_settled(self) -> bool:
        """Whether all that `--once` waits for is done."""
        return not (self._unseen or self._working or self._capturing) and not any(
            folder.busy or folder.review.is_pending or (folder.is_stale and not folder.fault)
            for folder in self.folders.values()
        )


def _interval(folder: Folder, moment: Moment) -> float:
    config, quiet_for = moment.config, moment.now - folder.changed_at
    if folder.review.is_pending or folder.review.lacks_marker:
        quiet_for = min(
            quiet_for, moment.now - max((entry.since for entry in folder.entries.values()), default=0)
        )
    slowest = (
        min(config.scan_interval, config.flush_interval) if quiet_for < _WARM_FOR else config.scan_interval
    )
    return min(max(quiet_for / _COOLING, _BRISK), slowest)
