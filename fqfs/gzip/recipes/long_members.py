"""Proves a member of any length by streaming it past one method after another."""

import contextlib
import threading
from collections.abc import Iterable, Iterator

from fqfs.gzip.recipes.members import (
    TRAILER_SIZE,
    GzipFile,
    Inflated,
    NoRecipeError,
)
from fqfs.gzip.recipes.methods import (
    BLOCK_START,
    HISTORY,
    SYNCED_END,
    Method,
    Methods,
    Writer,
    deflate,
    in_steps,
    pigz_blocks,
    with_first,
    with_last,
)
from fqfs.gzip.recipes.segments import BATCH, Form, MemberRun, Segment, checksums_of
from fqfs.util.parallel import map_in_order

_LATE = 1 << 20  # a trial that fails after this many bytes was costly, so only a few are allowed
_MOST_LATE_FAILURES = 6


def starts_alike(file: GzipFile, offset: int, method: Method) -> bool:
    with contextlib.closing(deflate(method, Inflated(file, offset))) as stream:
        return next(in_steps(stream, BLOCK_START), b"") == file.read(offset, BLOCK_START)


class _DiffersError(Exception):
    pass


class _Trial:
    """One method against the long member at an offset."""

    def __init__(self, file: GzipFile, offset: int, stop: threading.Event) -> None:
        self._file, self._header, self._stop = file, file.header_at(offset), stop
        self._start = self._at = offset
        self.text = Inflated(file, offset + len(self._header))

    @property
    def matched(self) -> int:
        return self._at - self._start

    def _compared(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        for piece in pieces:
            if self._stop.is_set():
                raise NoRecipeError
            if piece != self._file.read(self._at, len(piece)):
                raise _DiffersError
            self._at += len(piece)
            yield piece

    def _trailer(self) -> bytes:
        if self._at != self.text.end:
            raise _DiffersError
        return self._file.read(self._at, TRAILER_SIZE)

    def streamed(self, method: Method) -> list[Segment]:
        def pieces() -> Iterator[bytes]:
            yield self._header
            yield from deflate(method, self.text)
            yield self._trailer()

        checksums = checksums_of(self._compared(pieces()))
        return [
            Segment(
                self.matched, self.text.size, checksums, [MemberRun(self._header, method, self.text.size)]
            )
        ]

    def sliced(self, method: Method, threads: int) -> list[Segment]:
        """pigz's stream can be made in independent slices, so it gets threads and seeks too."""

        def slices() -> Iterator[tuple[bytes, bytes, bool]]:
            history = b""
            for text, last in with_last(in_steps(self.text, BATCH)):
                yield text, history, last
                history = text[-HISTORY:]

        def make(item: tuple[bytes, bytes, bool]) -> tuple[MemberRun, bytes]:
            text, history, last = item
            form = (Form.RESUMED if history else Form(0)) | (Form(0) if last else Form.OPEN)
            run = MemberRun(b"" if history else self._header, method, len(text), form)
            return run, run.header + b"".join(pigz_blocks(method, [text], history, last))

        if not starts_alike(self._file, self._start + len(self._header), method):
            raise _DiffersError
        with contextlib.closing(map_in_order(make, slices(), threads)) as made:
            segments = [
                Segment(len(data), run.length, checksums_of(self._compared([data])), [run])
                for run, data in made
            ]
        trailer = self._trailer()
        return [*segments, Segment(len(trailer), 0, checksums_of([trailer]), [MemberRun(trailer)])]


def prove_long(
    file: GzipFile, offset: int, methods: Methods, threads: int, stop: threading.Event
) -> tuple[list[Segment], Methods]:
    """Return the member's segments, and the methods with its own in front. `stop` ends the search."""
    waiting, late_failures = [method for method in methods if method.streams], 0
    while waiting and late_failures < _MOST_LATE_FAILURES:
        method, trial = waiting.pop(0), _Trial(file, offset, stop)
        with contextlib.suppress(_DiffersError):
            found = trial.sliced(method, threads) if method.writer is Writer.PIGZ else trial.streamed(method)
            return found, with_first(method, methods)
        late_failures += trial.matched > _LATE
        if (end := trial.text.end) and method.can_sync and not method.synced:
            synced = file.read(end - len(SYNCED_END), len(SYNCED_END)) == SYNCED_END
            waiting[:0] = [method._replace(synced=True)] if synced else []
    raise NoRecipeError
