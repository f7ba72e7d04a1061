"""The mount's log. The kernel retries and tools poll, so one fault is met many times."""

import contextlib
import functools
import logging
import threading
from pathlib import Path

from fqfs.custody.condition import report
from fqfs.errors import DamagedError, Error, StrPath
from fqfs.util.stamps import Stamp, stamp_of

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


def complain_of(error: Error, consequence: str = "") -> None:
    """Log a fault. Damage goes into the ledger too, for `fqfs status` to show."""
    complain(f"{error} {consequence}".rstrip())
    if isinstance(error, DamagedError) and error.path:
        with contextlib.suppress(OSError):
            _report_once(Path(error.path), stamp_of(Path(error.path).stat()), error.message)


@functools.lru_cache(_REMEMBERED)
def _report_once(archive: Path, _: Stamp, message: str) -> None:
    report(archive, DamagedError(message, archive))


def as_error(error: Exception, path: StrPath) -> Error:
    """Return any failure over an archive as an error that names it."""
    if isinstance(error, Error):
        return error
    if isinstance(error, OSError):
        return Error(f"{error.strerror}.", path)
    return Error(f"it cannot be read ({error!r}). Run fqfs verify on it.", path)
