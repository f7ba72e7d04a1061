"""The low-priority process that finishes and retires. It dies with the daemon, at any moment."""

import os
import socket
import subprocess
import sys
import threading
from multiprocessing.connection import Connection

from fqfs.daemon.jobs.finish import Finished, finish
from fqfs.daemon.jobs.plan import FinishJob
from fqfs.daemon.jobs.retire import retire
from fqfs.daemon.monitor.logs import start_logging
from fqfs.daemon.watch.entry import as_reported
from fqfs.daemon.watch.review import Job
from fqfs.errors import Error

_NICENESS = 10  # the kernel derives the I/O priority from it too


def run_job(job: Job) -> Finished | Error | None:
    """Return what a job returns, or why it failed."""
    try:
        if isinstance(job, FinishJob):
            return finish(job)
        retire(job)
    except Exception as error:
        return as_reported(error, job.place.sources / next(iter(job.sources), ""))
    return None


class Worker:
    def __init__(self, lock: int) -> None:
        """It holds the daemon's `lock` too, so that no new daemon starts while it is alive."""
        ours, theirs = socket.socketpair()
        with ours, theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "fqfs.daemon.jobs.worker", str(theirs.fileno())],
                stdin=subprocess.PIPE,
                pass_fds=(theirs.fileno(), lock),
                process_group=0,  # Ctrl-C and a hang-up are for the daemon to handle
            )
            self.connection = Connection(ours.detach())

    @property
    def is_alive(self) -> bool:
        return not self.connection.closed and self._process.poll() is None

    def send(self, job: Job) -> None:
        try:
            self.connection.send(job)
        except OSError:
            self._process.kill()  # `outcome` reports it

    def outcome(self, job: Job) -> Error | None:
        """Call it once the connection is readable."""
        try:
            outcome = self.connection.recv()
        except (EOFError, OSError):
            self.stop()
            return Error(
                f"the worker ended with status {self._process.returncode}. If it ran out of memory, "
                "lower memory or threads.",
                job.place.sources,
            )
        return outcome if isinstance(outcome, Error) else None

    def stop(self) -> None:
        with self._process:
            self._process.kill()
        self.connection.close()


def _exit_with_the_daemon() -> None:
    os.read(0, 1)
    os._exit(1)


def _serve(connection: Connection) -> None:
    os.nice(_NICENESS)
    start_logging()
    threading.Thread(target=_exit_with_the_daemon, daemon=True).start()
    try:
        while True:
            connection.send(run_job(connection.recv()))
    except (EOFError, OSError):
        return


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
