"""One line a message, on standard error. The journal adds the time, and reads the priority from `<N>`."""

import logging
import os

_PRIORITIES = {logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


class _JournalFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"<{_PRIORITIES.get(record.levelno, 3)}>{super().format(record)}"


def start_logging() -> None:
    status, handler = os.fstat(2), logging.StreamHandler()
    is_journal = os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
    handler.setFormatter(_JournalFormatter() if is_journal else logging.Formatter("fqfs: %(message)s"))
    logging.basicConfig(handlers=[handler], force=True)
    logging.getLogger("fqfs").setLevel(logging.INFO)
