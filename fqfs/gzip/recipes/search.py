"""Finds the segments of a gzip file. Each is proved: its bytes were made again and compared."""

import copy
import threading
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from fqfs.gzip.recipes.long_members import prove_long, starts_alike
from fqfs.gzip.recipes.members import TRAILER_SIZE, GzipFile, Inflated, NoRecipeError
from fqfs.gzip.recipes.methods import METHODS, Methods
from fqfs.gzip.recipes.segments import BATCH, MOST_THREADS, Segment
from fqfs.gzip.recipes.short_members import ShortMember, method_of, prove_batch, short_member_at

# Proofs in a wave all start from the methods that the wave before ended on, so threads change nothing.
_WAVE = 128

_Proof = Future[tuple[list[Segment], Methods]]


def may_have_recipe(file: GzipFile) -> bool:
    """Return False if the start of a file already rules out every method. A broken file passes."""
    try:
        if batch := _batch_at(file, 0):
            member = next((member for member in batch if member.text), None)
            return member is None or method_of(member, METHODS) is not None
        start = len(file.header_at(0))
        return any(starts_alike(file, start, method) for method in METHODS if method.streams)
    except NoRecipeError:
        return True


def find_segments(file: GzipFile, threads: int) -> Generator[Segment]:
    """Yield the file's segments in order, or raise `NoRecipeError` at the first member that has none."""
    search = _Search(file, min(threads, MOST_THREADS))
    try:
        yield from search.wave(1)
        while search.offset < file.size:
            yield from search.wave(_WAVE)
    finally:
        search.close()


def _batch_at(file: GzipFile, offset: int) -> list[ShortMember]:
    """Return the next short members. There are none at the end of the file, or at a long member."""
    members, size = [], 0
    while size < BATCH and offset < file.size and (member := short_member_at(file, offset)):
        members.append(member)
        size += max(len(member.text), member.size)
        offset += member.size
    return members


class _Search:
    """Finds where members start, and has other threads prove them.

    It has a pool of its own because one proof can take hours, and must be told to stop.
    """

    def __init__(self, file: GzipFile, threads: int) -> None:
        self.offset, self._file, self._threads, self._methods = 0, file, threads, METHODS
        self._pool, self._stop = ThreadPoolExecutor(threads, "fqfs"), threading.Event()

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)

    def wave(self, proofs: int) -> Iterator[Segment]:
        methods, running = self._methods, deque[_Proof]()
        while running or (proofs and self.offset < self._file.size):
            if proofs and self.offset < self._file.size and len(running) <= self._threads:
                running.append(self._start(methods))
                proofs -= 1
            else:
                segments, self._methods = running.popleft().result()
                yield from segments

    def _start(self, methods: Methods) -> _Proof:
        if batch := _batch_at(self._file, self.offset):
            self.offset += sum(member.size for member in batch)
            return self._pool.submit(prove_batch, methods, batch)
        proof = self._pool.submit(
            prove_long, copy.copy(self._file), self.offset, methods, self._threads, self._stop
        )
        self.offset = self._end_of_long(proof)
        return proof

    def _end_of_long(self, proof: _Proof) -> int:
        """Inflating finds it well before the proof does, so the next member can be started."""
        text = Inflated(self._file, self.offset + len(self._file.header_at(self.offset)))
        if self._threads > 1 and not any(proof.done() for _ in text):
            assert text.end is not None
            return text.end + TRAILER_SIZE
        return self.offset + sum(segment.size for segment in proof.result()[0])
