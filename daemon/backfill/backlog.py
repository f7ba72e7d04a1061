"""Finds the work in a tree of complete files, for `fqfs backfill`."""

import logging
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from fqfs.daemon.config import Config, Request, is_within
from fqfs.daemon.jobs.plan import FinishJob, plan
from fqfs.daemon.store.catalog import Catalog
from fqfs.daemon.store.paths import Place, daemon_is_running
from fqfs.daemon.watch.sources import SIZE, list_sources
from fqfs.errors import Error, FileError, file_errors

log = logging.getLogger(__name__)


def source_bytes(job: FinishJob) -> int:
    return sum(stamp[SIZE] for stamp in job.sources.values())


def locate(request: Request) -> tuple[Config, Place]:
    """Return the settings, and the folder's place. Within a watched one, it is the daemon's."""
    (folder,) = request.folders
    if not folder.is_dir():
        raise FileError("there is no such folder. Check the path.", folder)
    config = replace(request, folders=()).load()
    if watch := next((watch for watch in config.watch if is_within(folder, watch.path)), None):
        parts = Path(os.path.realpath(folder)).relative_to(os.path.realpath(watch.path)).parts
        return config, Place(config.archive_dir, watch, parts)
    config = request.load()
    return config, Place(config.archive_dir, config.watch[0])


class Backlog:
    def __init__(self, config: Config, *, tidy: bool) -> None:
        self._config, self._tidy = config, tidy
        self.problems: dict[str, Error] = {}
        self._done: set[Path] = set()  # in this run
        self._failed: set[Path] = set()

    def walk(self, top: Place) -> Iterator[FinishJob]:
        places = [top]
        while places:
            jobs, folders = self.jobs_in(place := places.pop())
            places += map(place.child, sorted(folders, reverse=True))
            yield from jobs

    def jobs_in(self, place: Place) -> tuple[list[FinishJob], set[str]]:
        """Return a folder's jobs, and the folders in it."""
        catalog = Catalog(place.archives)
        try:
            with file_errors(place.sources):
                listing = list_sources(place, {})
            catalog.refresh(tidy=self._tidy)
        except Error as error:
            self.report(error)
            return [], set()
        for fault in catalog.faults.values():
            self.report(fault)
        theirs = catalog.live if catalog.live and daemon_is_running(place.archive_dir) else {}
        usable = {
            name: stamp
            for name, stamp in listing.files.items()
            if name not in theirs and place.sources / name not in self._failed
        }
        wanted = {
            name
            for name, stamp in usable.items()
            if not catalog.vouches_for(name, stamp) and place.sources / name not in self._done
        }
        jobs = plan(self._config, place, catalog, usable, wanted, others=listing.files)
        return [replace(job, is_complete=True) for job in jobs], listing.folders

    def report(self, error: Error) -> None:
        if self.problems.setdefault(str(error), error) is error:
            log.error("%s", error)

    def note(self, job: FinishJob, error: Error | None = None) -> None:
        """Take a job's files off the backlog. The mates of a bad file stay on it."""
        paths = {job.place.sources / name for name in job.sources}
        if error:
            self.report(error)
            self._failed |= {path for path in paths if path == error.path} or paths
        else:
            self._done |= paths
