"""Runs the mount in a process of its own, and returns once it is ready."""

import contextlib
import logging
import os
import syslog
from collections.abc import Callable

from fqfs.errors import Error

_READY = b"\n"


class _SystemLog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        syslog.syslog(syslog.LOG_WARNING, record.getMessage())


def _detach() -> None:
    """Let go of the terminal, or of the pipes of whoever waits for the command's output."""
    syslog.openlog("fqfs", syslog.LOG_PID, syslog.LOG_DAEMON)
    logging.getLogger().handlers[:] = [_SystemLog()]
    os.setsid()
    null = os.open(os.devnull, os.O_RDWR)
    for descriptor in range(3):
        os.dup2(null, descriptor)
    os.close(null)


def in_background(serve: Callable[[Callable[[], None]], None]) -> None:
    """Run `serve` in a child, until it calls its argument. Call this before any thread is started.

    If the child fails before that, it reports as any command does, and this process exits as it did.
    """
    listening, telling = os.pipe()
    if child := os.fork():
        os.close(telling)
        with os.fdopen(listening, "rb") as pipe:
            if pipe.read(1) == _READY:
                return
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status > 0:
            raise SystemExit(status)
        raise Error("the mount ended before it was ready. Run it with --foreground to see why.")

    def ready() -> None:
        _detach()
        with contextlib.suppress(BrokenPipeError), os.fdopen(telling, "wb") as pipe:
            pipe.write(_READY)

    os.close(listening)
    serve(ready)
