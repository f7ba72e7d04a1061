"""Reads several pipes that one program may be writing, in whatever order it opens and fills them.

Waiting on one pipe alone would deadlock once the writer waits for room in another. So whoever waits also
empties the others, each into its *backlog*.
"""

import contextlib
import os
import select
import tempfile
from collections import deque
from collections.abc import Callable, Iterable
from io import FileIO
from pathlib import Path
from typing import IO, TYPE_CHECKING, Self

import zstandard

from fqfs.errors import StrPath, UsageError, file_errors
from fqfs.util.descriptors import STANDARD_STREAM, STDIN, descriptor_of, input_label, is_pipe

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_STEP = 1 << 16  # what a pipe holds
_IN_MEMORY = 16 << 20  # of all backlogs together. The rest goes to disk
_PATIENCE = 1000  # milliseconds of silence, after which a writer is taken to be stuck on another pipe
_LENGTH_BYTES = 4


class _Backlog:
    """A queue of chunks. The oldest are in memory, and the others compressed in unnamed files."""

    def __init__(self, folder: Path, room: int) -> None:
        self.size = 0
        self._folder, self._room, self._chunks = folder, room, deque[memoryview]()
        # A file is either filled or emptied, so that its space can be given back as a whole.
        self._filling: IO[bytes] | None = None
        self._emptying: IO[bytes] | None = None

    def add(self, chunk: bytes) -> None:
        self.size += len(chunk)
        if self.size <= self._room and not (self._filling or self._emptying):
            self._chunks.append(memoryview(chunk))
            return
        with file_errors(self._folder):
            self._filling = self._filling or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            packed = zstandard.compress(chunk, 1)
            self._filling.write(len(packed).to_bytes(_LENGTH_BYTES, "little") + packed)

    def take(self, buffer: memoryview) -> int:
        """The backlog must not be empty."""
        chunk = self._chunks.popleft() if self._chunks else memoryview(self._from_disk())
        size = min(len(buffer), len(chunk))
        buffer[:size], self.size = chunk[:size], self.size - size
        if size < len(chunk):
            self._chunks.appendleft(chunk[size:])
        if not self.size:
            self.clear()
        return size

    def _from_disk(self) -> bytes:
        with file_errors(self._folder):
            while not (self._emptying and (length := self._emptying.read(_LENGTH_BYTES))):
                if self._emptying:
                    self._emptying.close()
                assert self._filling
                self._emptying, self._filling = self._filling, None
                self._emptying.seek(0)
            return zstandard.decompress(self._emptying.read(int.from_bytes(length, "little")))

    def clear(self) -> None:
        for file in filter(None, (self._filling, self._emptying)):
            with contextlib.suppress(OSError):  # what it could not write is no longer wanted
                file.close()
        self._chunks.clear()
        self.size, self._filling, self._emptying = 0, None, None


class _Pipe:
    def __init__(self, descriptor: int, backlog: _Backlog, room: int) -> None:
        self.descriptor, self.backlog = descriptor, backlog
        self.lead = room  # how far it may run ahead before its writer is made to wait
        self.has_ended, self.is_wanted = False, True

    def drain(self) -> None:
        """Take what has arrived. Only after `poll`: a pipe whose writer has yet to come reads as ended."""
        with contextlib.suppress(BlockingIOError):
            chunk = os.read(self.descriptor, _STEP)
            self.has_ended = not chunk
            if chunk and self.is_wanted:
                self.backlog.add(chunk)


class _PipeFile(FileIO):
    def __init__(self, pipe: _Pipe, wait_for: Callable[[_Pipe], None]) -> None:
        super().__init__(pipe.descriptor, closefd=False)
        self._pipe, self._wait_for = pipe, wait_for

    def readinto(self, buffer: "WriteableBuffer") -> int:
        self._wait_for(self._pipe)
        return self._pipe.backlog.take(memoryview(buffer)) if self._pipe.backlog.size else 0


def open_input(path: StrPath) -> FileIO:
    """Open a file, or one pipe that is read alone."""
    with file_errors(input_label(path)):
        return FileIO(STDIN, closefd=False) if path == STANDARD_STREAM else FileIO(path)


class Pipes:
    """Those of some paths that are pipes, all open at once. For one thread."""

    def __init__(self, paths: Iterable[StrPath], scratch: Path) -> None:
        found = [path for path in paths if is_pipe(path)]
        room, identities = _IN_MEMORY // max(len(found), 1), set()
        self._pipes: dict[StrPath, _Pipe] = {}
        with contextlib.ExitStack() as stack:
            for path in found:
                with file_errors(input_label(path)):
                    inherited = descriptor_of(path)
                    descriptor = (
                        os.open(path, os.O_RDONLY | os.O_NONBLOCK) if inherited is None else os.dup(inherited)
                    )
                stack.callback(os.close, descriptor)
                status = os.fstat(descriptor)
                if (status.st_dev, status.st_ino) in identities:
                    raise UsageError("this pipe is given twice. Give it once.", input_label(path))
                identities.add((status.st_dev, status.st_ino))
                self._pipes[path] = _Pipe(descriptor, _Backlog(scratch, room), room)
                stack.callback(self._pipes[path].backlog.clear)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def open(self, path: StrPath) -> FileIO:
        """Open one of the paths, whether it is a pipe or not. Only the file's `readinto` may be used."""
        return _PipeFile(self._pipes[path], self._wait_for) if path in self._pipes else open_input(path)

    def abandon(self, paths: Iterable[StrPath]) -> None:
        """Discard what these still bring. Closing them would kill their writer, and cut the others short."""
        for pipe in filter(None, map(self._pipes.get, paths)):
            pipe.is_wanted = False
            pipe.backlog.clear()

    def _wait_for(self, wanted: _Pipe) -> None:
        """Return once a pipe has a backlog, or has ended."""
        while not wanted.backlog.size and not wanted.has_ended:
            poll, held_back = select.poll(), []
            pipes = {pipe.descriptor: pipe for pipe in self._pipes.values() if not pipe.has_ended}
            for descriptor, pipe in pipes.items():
                if pipe.backlog.size < pipe.lead:
                    poll.register(descriptor, select.POLLIN)
                else:  # it may have a writer of its own, which is merely faster
                    held_back.append(pipe)
            ready = [pipes[descriptor] for descriptor, _ in poll.poll(_PATIENCE if held_back else None)]
            for pipe in [wanted] if wanted in ready else ready:
                pipe.drain()
            for pipe in () if ready else held_back:
                pipe.lead *= 2
