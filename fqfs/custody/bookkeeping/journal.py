"""The ledger's file: lines of JSON that are only ever appended, each with a checksum.

Lines that are written together have the same time, and are synced together. So only the last such batch
can be torn by a power cut. The next writer says so in a line of its own; any other bad line is damage.
"""

import contextlib
import datetime
import json
import os
import stat
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import xxhash

from fqfs.custody.layout import LEDGER
from fqfs.errors import FileError, file_errors
from fqfs.util.stamps import Stamp, stamp_of

Line = dict[str, Any]
TORN, ACCEPTED = "torn", "accepted"
_STEP = 1 << 20
_END = b', "crc": "%08x"}\n'  # of all before it
_END_SIZE = len(_END % 0)


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="microseconds")


def seconds_of(time: str) -> float:
    return datetime.datetime.fromisoformat(time).timestamp()


def encoded(line: Line) -> bytes:
    body = json.dumps(line, default=str).encode()[:-1]
    return body + _END % zlib.crc32(body)


def decoded(raw: bytes) -> Line | None:
    if raw[-_END_SIZE:] == _END % zlib.crc32(raw[:-_END_SIZE]):
        with contextlib.suppress(ValueError, RecursionError):
            line: Line = json.loads(raw[:-_END_SIZE].decode() + "}")
            return line if "time" in line and "event" in line else None
    return None


class ReplacedError(Exception):
    """The file is no longer the one that was read so far."""


class Bookmark(NamedTuple):
    """How far the file is read."""

    offset: int = 0
    last: str = ""  # the line before that
    time: str = ""  # of the last sound line
    damaged: int = 0  # lines


class Journal:
    def __init__(self, archive_dir: Path) -> None:
        self.path = archive_dir / LEDGER
        self.damaged = 0  # lines
        self._offset, self._last, self._stamp = 0, b"", Stamp(0, 0, 0, 0)
        self._time, self._suspects, self._follows_bad_line = "", 0, False

    @property
    def bookmark(self) -> Bookmark:
        return Bookmark(self._offset, self._last.decode("latin-1"), self._time, self.damaged)

    def go_to(self, bookmark: Bookmark) -> None:
        self._offset, self._last = bookmark.offset, bookmark.last.encode("latin-1")
        self._time, self.damaged = bookmark.time, bookmark.damaged

    def digest(self, size: int) -> str:
        """Return the digest of the file's first bytes."""
        digest = xxhash.xxh3_128()
        with self.opened(os.O_RDONLY) as descriptor, file_errors(self.path):
            for offset in range(0, size, _STEP):
                digest.update(os.pread(descriptor, min(_STEP, size - offset), offset))
        return digest.hexdigest()

    @contextlib.contextmanager
    def opened(self, flags: int) -> Iterator[int]:
        """It decides who may read what, so it is believed only if no stranger could have written it."""
        with file_errors(self.path):
            descriptor = os.open(self.path, flags | os.O_NOFOLLOW | os.O_NONBLOCK)
        try:
            status = os.fstat(descriptor)
            is_ours = status.st_uid in (0, os.geteuid(), self.path.parent.stat().st_uid)
            if not stat.S_ISREG(status.st_mode) or not (is_ours or self._is_closed_folder()):
                raise FileError("it belongs to a stranger. Give it to the archive folder's owner.", self.path)
            yield descriptor
        finally:
            os.close(descriptor)

    def _is_closed_folder(self) -> bool:
        return not self.path.parent.stat().st_mode & stat.S_IWOTH

    @property
    def is_torn(self) -> bool:
        return bool(self._suspects) or self._stamp.size > self._offset

    def has_changed(self) -> bool:
        with file_errors(self.path):
            return stamp_of(self.path.lstat()) != self._stamp

    def new_lines(self) -> Iterator[Line]:
        with self.opened(os.O_RDONLY) as descriptor, file_errors(self.path):
            stamp = stamp_of(os.fstat(descriptor))
            if os.pread(descriptor, len(self._last), self._offset - len(self._last)) != self._last:
                raise ReplacedError
            with open(descriptor, "rb", closefd=False) as file:
                file.seek(self._offset)
                for raw in file:
                    if not raw.endswith(b"\n"):
                        break
                    self._offset, self._last = self._offset + len(raw), raw
                    if line := self._judged(raw):
                        yield line
            self._stamp = stamp

    def _judged(self, raw: bytes) -> Line | None:
        if not (line := decoded(raw)):
            self._suspects, self._follows_bad_line = self._suspects + 1, True
            return None
        if line["event"] == TORN:
            self._suspects = 0
        elif line["event"] == ACCEPTED:
            self.damaged = self._suspects = 0
        elif line["time"] != self._time and not self._follows_bad_line:
            self.damaged, self._suspects = self.damaged + self._suspects, 0
        self._time, self._follows_bad_line = line["time"], False
        return line

    def append(self, descriptor: int, line: Line) -> None:
        """Call it with the ledger's lock, once all lines are read."""
        raw = b"\n" * (self._stamp.size > self._offset) + encoded(line)
        with file_errors(self.path):
            done = 0
            while done < len(raw):
                done += os.write(descriptor, raw[done:])
            self._stamp = stamp_of(os.fstat(descriptor))
        self._offset, self._last = self._stamp.size, raw
        self._judged(raw.lstrip(b"\n"))

    def history(self, word: str) -> Iterator[Line]:
        """Yield every line that has this word."""
        with self.opened(os.O_RDONLY) as descriptor, open(descriptor, "rb", closefd=False) as file:
            yield from filter(None, (decoded(raw) for raw in file if word.encode() in raw))
