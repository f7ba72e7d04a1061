"""Has a worker of its own keep the second copy up to date, so that an outage holds up no archive."""

import logging
import time
from multiprocessing.connection import Connection

from fqfs.copies.sending import is_up_to_date
from fqfs.custody.audit import CustodyError
from fqfs.custody.ledger import Ledger
from fqfs.daemon.config import Config
from fqfs.daemon.jobs.worker import Copied, CopyJob, Worker
from fqfs.errors import Error

log = logging.getLogger(__name__)

_FIRST_RETRY, _SLOWEST_RETRY = 2.0, 300.0  # seconds
_REST = 2  # times as long as the last pass took, when that left nothing to do
_LONGEST_REST = 300.0
_IDLE_SECONDS = 30.0


class Copier:
    def __init__(self, ledger: Ledger, lock: int, once: bool) -> None:
        self._ledger, self._lock, self._once = ledger, lock, once
        self._worker: Worker | None = None
        self._job: CopyJob | None = None
        self._since, self._start_at, self._failures = 0.0, 0.0, 0
        self._is_finished = False  # whether the last pass left nothing, if it has failed at nothing
        self.problems: list[CustodyError] = []
        self.passes = 0

    @property
    def connections(self) -> list[Connection]:
        return [self._worker.connection] if self._worker and self._job else []

    def is_settled(self, config: Config) -> bool:
        """Whether all that `--once` waits for is done."""
        return not self._job and (bool(self.problems) or not self._has_work(config))

    def _has_work(self, config: Config) -> bool:
        if not config.copy_to:
            return False
        return not (self._is_finished and is_up_to_date(self._ledger, config.copy_location))

    def turn(self, config: Config) -> bool:
        """Return whether a pass has just ended."""
        now, has_ended = time.monotonic(), False
        if self._worker and self._job and self._worker.connection.poll():
            self._take(self._worker.outcome(self._job), now)
            self._job, self._since, has_ended = None, now, True
        if self._job:
            return False
        if not config.copy_to:
            self.problems = []
        if self._worker and (now > self._since + _IDLE_SECONDS or not self._worker.is_alive):
            self.stop()
        if now >= self._start_at and self._has_work(config) and not (self._once and self.problems):
            self._worker, self._job, self._since = self._worker or Worker(self._lock), CopyJob(config), now
            self._worker.send(self._job)
        return has_ended

    def _take(self, outcome: object, now: float) -> None:
        errors = (
            outcome.failures
            if isinstance(outcome, Copied)
            else [outcome]
            if isinstance(outcome, Error)
            else []
        )
        is_more_left = isinstance(outcome, Copied) and outcome.is_more_left
        waiting = " No original is removed until it is copied."
        before, self.problems = (
            self.problems,
            [CustodyError("copy", one.message + waiting, one.path) for one in errors],
        )
        for problem in self.problems:
            if str(problem) not in map(str, before):
                log.error("%s", problem)
        self.passes, self._is_finished = self.passes + 1, not (errors or is_more_left)
        self._failures = self._failures + 1 if errors else 0
        if is_more_left or self._once:
            self._start_at = now
        elif errors:
            self._start_at = now + min(_FIRST_RETRY * 2.0 ** min(self._failures - 1, 30), _SLOWEST_RETRY)
        else:
            self._start_at = now + min(_REST * (now - self._since), _LONGEST_REST)
        try:
            self._ledger.refresh()
        except Error:  # the folders report a missing disk
            self._is_finished = False

    def stop(self) -> None:
        if self._worker:
            self._worker.stop()
        self._worker = self._job = None
