"""Finds the segments of a gzip file. Each is proved: its bytes were made again and compared."""

import contextlib
import functools
import itertools
from collections.abc import Generator, Iterable, Iterator
from typing import NamedTuple

from fqfs.fastq.recipes.members import (
    TRAILER_SIZE,
    GzipFile,
    Inflated,
    NoRecipeError,
    is_bgzf,
    trailer_of,
    with_bgzf_size,
)
from fqfs.fastq.recipes.methods import (
    HISTORY,
    METHODS,
    SYNCED_END,
    Method,
    Writer,
    deflate,
    in_steps,
    pigz_blocks,
    with_last,
)
from fqfs.fastq.recipes.segments import BATCH, SHORT_MEMBER, Form, Run, Segment, checksums_of
from fqfs.parallel import map_in_order

# Batches in a wave start from the methods that the wave before ended on, whatever the thread count.
_WAVE = 64
_MOST_THREADS = 16  # each may hold some 50 MB
_LIBDEFLATE_BLOCK = 320_000  # its first block depends on no text beyond this
_BLOCK_START = 16  # bytes of a block's code lengths: enough to tell most levels apart
_LATE = 1 << 20  # a trial that fails after this many bytes was costly, so only a few are allowed
_MOST_LATE_FAILURES = 6


class _Short(NamedTuple):
    header: bytes
    stream: bytes
    trailer: bytes
    text: bytes

    @property
    def size(self) -> int:
        return len(self.header) + len(self.stream) + TRAILER_SIZE


def find_segments(file: GzipFile, threads: int) -> Generator[Segment]:
    """Yield the file's segments in order, or raise `NoRecipeError` at the first member that has none."""
    walk, methods, wave, threads = _Walk(file), METHODS, 1, min(threads, _MOST_THREADS)
    while walk.offset < file.size:
        batches, found = itertools.islice(iter(walk.batch, []), wave), 0
        proofs = map_in_order(functools.partial(_prove_batch, methods), batches, threads, spare=1)
        with contextlib.closing(proofs):
            for segment, methods in proofs:  # noqa: B007 (the last one is for the next wave)
                found += 1
                yield segment
        if not found:
            segments, methods = _prove_long(file, walk.offset, methods, threads)
            walk.offset += sum(segment.size for segment in segments)
            yield from segments
        wave = _WAVE


def may_have_recipe(file: GzipFile) -> bool:
    """Return False if the file's first block already rules out every method. A broken file passes."""
    try:
        batch = _Walk(file).batch()
        if member := next((member for member in batch if member.text), None):
            return _method_of(member, METHODS) is not None
        if batch:
            return True
        start = len(file.header_at(0))
        return any(_starts_alike(file, start, method) for method in METHODS if method.streams)
    except NoRecipeError:
        return True


def _starts_alike(file: GzipFile, offset: int, method: Method) -> bool:
    with contextlib.closing(deflate(method, Inflated(file, offset))) as stream:
        return next(in_steps(stream, _BLOCK_START), b"") == file.read(offset, _BLOCK_START)


class _Walk:
    def __init__(self, file: GzipFile) -> None:
        self._file, self.offset = file, 0

    def batch(self) -> list[_Short]:
        """Take the next short members. There are none at the end of the file, or at a long member."""
        members, size = [], 0
        while size < BATCH and self.offset < self._file.size and (member := self._short()):
            members.append(member)
            size += max(len(member.text), member.size)
            self.offset += member.size
        return members

    def _short(self) -> _Short | None:
        header = self._file.header_at(self.offset)
        start = self.offset + len(header)
        inflated, texts = Inflated(self._file, start), []
        for text in inflated:
            texts.append(text)
            if inflated.size > SHORT_MEMBER:
                return None
        assert inflated.end is not None
        if inflated.end - start > (2 * inflated.size + BATCH):  # padded with empty blocks
            raise NoRecipeError
        stream = self._file.read(start, inflated.end - start)
        return _Short(header, stream, self._file.read(inflated.end, TRAILER_SIZE), b"".join(texts))


def _first(method: Method, methods: tuple[Method, ...]) -> tuple[Method, ...]:
    method = method._replace(synced=False)
    return methods if methods[0] == method else (method, *(other for other in methods if other != method))


def _prove_batch(methods: tuple[Method, ...], members: list[_Short]) -> tuple[Segment, tuple[Method, ...]]:
    """Return the members' segment, and the methods with the latest to fit in front."""
    by_lines = len(members) > 1 and all(member.text[-1:] in (b"", b"\n") for member in members)
    runs = []
    for member in members:
        if member.trailer != trailer_of(member.text):
            raise NoRecipeError
        if not member.text:
            runs.append(Run(member.header + member.stream + member.trailer))
            continue
        if not (method := _method_of(member, methods)):
            raise NoRecipeError
        methods = _first(method, methods)
        run = Run(member.header, method, len(member.text))
        if by_lines:
            run = run._replace(length=member.text.count(b"\n"), form=Form.LINES)
        if is_bgzf(member.header, member.size):
            run = run._replace(header=with_bgzf_size(member.header, 0), form=run.form | Form.BGZF)
        runs.append(run)
    segment = Segment(
        sum(member.size for member in members),
        sum(len(member.text) for member in members),
        checksums_of(member.header + member.stream + member.trailer for member in members),
        [run._replace(repeats=len(list(same))) for run, same in itertools.groupby(runs)],
    )
    return segment, methods


def _method_of(member: _Short, methods: tuple[Method, ...]) -> Method | None:
    synced = member.stream.endswith(SYNCED_END)
    for rank, listed in enumerate(methods):
        method = listed._replace(synced=True) if synced and listed.can_sync else listed
        if rank and not method.streams and len(member.text) > 2 * _LIBDEFLATE_BLOCK:
            start = b"".join(deflate(method, [member.text[: 2 * _LIBDEFLATE_BLOCK]]))
            if start[:_BLOCK_START] != member.stream[:_BLOCK_START]:
                continue
        if _equals(deflate(method, [member.text]), member.stream):
            return method
    return None


def _equals(pieces: Iterable[bytes], wanted: bytes) -> bool:
    at = 0
    for piece in pieces:
        if not wanted.startswith(piece, at):
            return False
        at += len(piece)
    return at == len(wanted)


class _DiffersError(Exception):
    pass


class _Trial:
    """One method against the long member at an offset."""

    def __init__(self, file: GzipFile, offset: int) -> None:
        self._file, self._header = file, file.header_at(offset)
        self._start = self._at = offset
        self.text = Inflated(file, offset + len(self._header))

    @property
    def matched(self) -> int:
        return self._at - self._start

    def _compared(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        for piece in pieces:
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
        return [Segment(self.matched, self.text.size, checksums, [Run(self._header, method, self.text.size)])]

    def sliced(self, method: Method, threads: int) -> list[Segment]:
        """pigz's stream can be made in independent slices, so it gets threads and seeks too."""

        def slices() -> Iterator[tuple[bytes, bytes, bool]]:
            history = b""
            for text, last in with_last(in_steps(self.text, BATCH)):
                yield text, history, last
                history = text[-HISTORY:]

        def make(item: tuple[bytes, bytes, bool]) -> tuple[Run, bytes]:
            text, history, last = item
            form = (Form.RESUMED if history else Form(0)) | (Form(0) if last else Form.OPEN)
            run = Run(b"" if history else self._header, method, len(text), form)
            return run, run.header + b"".join(pigz_blocks(method, [text], history, last))

        if not _starts_alike(self._file, self._start + len(self._header), method):
            raise _DiffersError
        with contextlib.closing(map_in_order(make, slices(), threads)) as made:
            segments = [
                Segment(len(data), run.length, checksums_of(self._compared([data])), [run])
                for run, data in made
            ]
        trailer = self._trailer()
        return [*segments, Segment(len(trailer), 0, checksums_of([trailer]), [Run(trailer)])]


def _prove_long(
    file: GzipFile, offset: int, methods: tuple[Method, ...], threads: int
) -> tuple[list[Segment], tuple[Method, ...]]:
    waiting, late_failures = [method for method in methods if method.streams], 0
    while waiting and late_failures < _MOST_LATE_FAILURES:
        method, trial = waiting.pop(0), _Trial(file, offset)
        with contextlib.suppress(_DiffersError):
            found = trial.sliced(method, threads) if method.writer is Writer.PIGZ else trial.streamed(method)
            return found, _first(method, methods)
        late_failures += trial.matched > _LATE
        if (end := trial.text.end) and method.can_sync and not method.synced:
            synced = file.read(end - len(SYNCED_END), len(SYNCED_END)) == SYNCED_END
            waiting[:0] = [method._replace(synced=True)] if synced else []
    raise NoRecipeError
