"""Compares one folder's sources with its archives, and says what is to be done. It changes no file."""

import math
import time
from collections import Counter, deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from fqfs.daemon.config import Config, Originals
from fqfs.daemon.jobs.plan import FinishJob, plan
from fqfs.daemon.jobs.retire import RetireJob, obstacle
from fqfs.daemon.store.catalog import Catalog, Known
from fqfs.daemon.store.paths import Place
from fqfs.daemon.watch.entry import Entry, State
from fqfs.daemon.watch.sources import MTIME, SIZE, Stamp, marked_run
from fqfs.errors import Error

Job = FinishJob | RetireJob
_LEAST_PATIENCE = 10.0  # seconds that a file waits for its mate, however short the quiet period
_ATTEMPTS_ONCE = 3  # for a task whose files change under it


class Capture(NamedTuple):
    """One step of a tail."""

    name: str
    stamp: Stamp
    seals: bool


@dataclass
class Moment:
    config: Config
    now: float  # on the monotonic clock
    once: bool = False  # finish what is complete, and wait for nothing but the quiet period


class Review:
    def __init__(self, place: Place) -> None:
        self.place, self.run = place, place.lineage()[-2:][0]
        self.captures, self.jobs = deque[Capture](), deque[Job]()
        self.states, self.problems = Counter[State](), list[Error]()
        self.lag_bytes, self.behind_since = 0, math.inf
        self.sizes = (0, 0)
        self.wake_at = math.inf  # when it is out of date, even if no file changes
        self.lacks_marker = False
        self.is_pending = False  # whether time alone will bring more work on what is here

    def count_archives(self, catalog: Catalog, present: Collection[str]) -> None:
        self.sizes = catalog.sizes()
        self.problems += catalog.faults.values()
        self.states[State.RETIRED] += sum(name not in present for name in catalog.finished)


class Reviewer:
    """Makes one `Review`."""

    def __init__(self, place: Place, catalog: Catalog, busy: Collection[str], moment: Moment) -> None:
        self._place, self._catalog, self._busy, self._moment = place, catalog, busy, moment
        self._config, self._now, self._review = moment.config, moment.now, Review(place)
        self._usable: dict[str, Stamp] = {}
        self._wanted, self._awaited, self._overdue = set[str](), set[str](), set[str]()
        marked = marked_run(place) if place.watch.markers else None
        self._is_marked = bool(marked) or not place.watch.markers
        self._review.run = marked or self._review.run

    def review(self, entries: Mapping[str, Entry]) -> Review:
        review = self._review
        for name, entry in entries.items():
            state = self._judge(name, entry)
            if entry.problem:
                review.problems.append(entry.problem)
            review.states[State.FAILED if entry.problem and state is not State.FINISHED else state] += 1
        if self._wanted:
            names = self._wanted, self._awaited, self._overdue, entries
            review.jobs.extendleft(
                reversed(list(plan(self._config, self._place, self._catalog, self._usable, *names)))
            )
        review.count_archives(self._catalog, entries)
        return review

    def _after(self, moment: float, *, pending: bool = False) -> bool:
        """Return whether a moment has come. If not, the review is out of date when it does."""
        if self._now < moment:
            self._review.wake_at = min(self._review.wake_at, moment)
            self._review.is_pending |= pending
        return self._now >= moment

    def _is_ready(self, entry: Entry) -> bool:
        if self._moment.once and entry.has_changed:
            return False
        self._review.lacks_marker |= not self._is_marked
        return self._is_marked and self._after(entry.since + self._config.quiet_period, pending=True)

    def _may_try(self, entry: Entry) -> bool:
        if self._moment.once and (entry.problem or entry.failures >= _ATTEMPTS_ONCE):
            return False
        return self._after(entry.retry_at, pending=True)

    def _holder(self, name: str, entry: Entry) -> Known | None:
        is_trusted = entry.proved == entry.stamp or (
            not entry.has_changed and self._catalog.vouches_for(name, entry.stamp)
        )
        return self._catalog.holder(name, entry.stamp) if is_trusted else None

    def _judge(self, name: str, entry: Entry) -> State:
        if holder := self._holder(name, entry):
            entry.is_growing, entry.tail, entry.behind_since = False, None, math.inf
            if name in self._busy:
                self._awaited.add(name)
                return State.FINISHED
            self._usable[name] = entry.stamp
            self._consider_retiring(name, entry, holder)
            return State.FINISHED
        is_ready = self._is_ready(entry)
        is_awaited = name in self._busy or (self._may_try(entry) and not self._queue(name, entry, is_ready))
        if is_awaited and not (self._moment.once and entry.has_changed):
            self._awaited.add(name)
        if is_ready:
            return State.FINISHING
        if entry.is_growing and entry.captured != entry.stamp:
            self._review.lag_bytes += (
                entry.tail.unread(entry.stamp[SIZE]) if entry.tail else entry.stamp[SIZE]
            )
            self._review.behind_since = min(self._review.behind_since, entry.behind_since)
        return State.GROWING if entry.is_growing else State.WAITING

    def _queue(self, name: str, entry: Entry, is_ready: bool) -> bool:
        """Ask for a file's next step. Return whether that is to finish it."""
        live = self._catalog.live.get(name)
        if not is_ready:
            if entry.is_growing and not self._moment.once and self._is_due(entry):
                self._review.captures.append(Capture(name, entry.stamp, seals=False))
            return False
        if live and not live.is_sealed and not self._moment.once:
            self._review.captures.append(Capture(name, entry.stamp, seals=True))
            return False
        self._usable[name], entry.ready_since = entry.stamp, min(entry.ready_since, self._now)
        self._wanted.add(name)
        patience = max(self._config.quiet_period, _LEAST_PATIENCE)
        if self._after(entry.ready_since + patience, pending=True):
            self._overdue.add(name)
        return True

    def _is_due(self, entry: Entry) -> bool:
        if entry.captured == entry.stamp:
            return False
        return bool(entry.tail and entry.tail.has_superblock(entry.stamp[SIZE])) or self._after(
            entry.flush_at
        )

    def _consider_retiring(self, name: str, entry: Entry, holder: Known) -> None:
        if self._config.originals is Originals.KEEP:
            return entry.succeed()
        if error := obstacle(self._config, holder.member(name), self._place.sources / name):
            return entry.report(error, 0)
        left = holder.stamp[MTIME] / 1e9 + self._config.retire_after - time.time()
        # With no delay asked for, an archive disk whose clock is ahead must not make one.
        is_old = not self._config.retire_after or self._after(self._now + left)
        if is_old and self._is_ready(entry) and self._may_try(entry):
            self._review.jobs.append(RetireJob(self._config, self._place, name, entry.stamp, holder))
        return None
