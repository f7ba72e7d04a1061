"""The mount's log. The kernel retries and tools poll, so one fault is met many times."""

import functools
import logging
import threading

from fqfs.errors import Error, StrPath

log = logging.getLogger(__name__)
_REMEMBERED = 1 << 16
_lock = threading.Lock()


def complain(line: str) -> None:
    """Log a line, unless it was logged before."""
    with _lock:
        _log_once(line)


@functools.lru_cache(_REMEMBERED)
def _log_once(line: str) -> None:
    log.warning("%s", line)


def as_error(error: Exception, path: StrPath) -> Error:
    """Return any failure over an archive as an error that names it."""
    if isinstance(error, Error):
        return error
    if isinstance(error, OSError):
        return Error(f"{error.strerror}.", path)
    return Error(f"it cannot be read ({error!r}). Run fqfs verify on it.", path)
