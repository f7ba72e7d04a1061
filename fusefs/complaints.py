"""The mount's log. The kernel retries and tools poll, so one fault is met many times."""

import functools
import logging

log = logging.getLogger(__name__)
_REMEMBERED = 1 << 16


@functools.lru_cache(_REMEMBERED)
def complain(line: str) -> None:
    """Log a line, unless it was logged before."""
    log.warning("%s", line)
