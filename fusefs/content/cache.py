"""Decoded blocks, within a ceiling on memory. Whoever needs a block first decodes it; others wait."""

import contextlib
import threading
import time
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from fqfs.archive.format.index import IndexEntry
from fqfs.archive.read.reader import ArchiveReader
from fqfs.fusefs.settings import MountSettings

_WORK_PER_BYTE = 4  # memory that decoding takes for each byte of text
_SLOT_BYTES = 1024  # of bookkeeping for a cached text
_MODEL_BYTES = 2 << 20  # the most that one member's tables take,
_MODEL_SPAN = 16 << 20  # and the least text that they serve
_MOST_MODELS = 48  # that a reader keeps
_ACTIVE_SECONDS = 5  # a reader that has not moved on for this long needs no share of the cache


def sizes_of(entry: IndexEntry) -> list[int]:
    return [end.size - start.size for start, end in zip(entry.starts, entry.ends, strict=True)]


class _Decoding:
    """The decoding of one block, for some of its members."""

    def __init__(self, reader: ArchiveReader, block: int, entry: IndexEntry) -> None:
        self.reader, self.block, self.entry = reader, block, entry
        self.slots: dict[int, _Slot] = {}  # by member; emptied once the job has run
        self.lock = threading.Lock()


class _Slot:
    def __init__(self, job: _Decoding, size: int) -> None:
        self.job, self.size = job, size + _SLOT_BYTES
        self.text: memoryview | None = None


class BlockCache:
    """Any thread may call it."""

    def __init__(self, settings: MountSettings) -> None:
        self.capacity, self.threads = settings.share(3), settings.threads
        self._work_capacity, self._model_capacity = settings.share(2), settings.share(2)
        self._slots: OrderedDict[tuple[ArchiveReader, int, int], _Slot] = OrderedDict()
        self._models: OrderedDict[ArchiveReader, set[int]] = OrderedDict()
        self._movers: dict[object, float] = {}
        self._size = self._work = self._workers = 0
        self._lock = threading.Lock()
        self._has_room = threading.Condition()
        self.pool = ThreadPoolExecutor(self.threads, "fqfs-read-ahead")

    def close(self) -> None:
        self.pool.shutdown(cancel_futures=True)

    def text(self, reader: ArchiveReader, block: int, members: Sequence[int]) -> memoryview:
        """Return the first member's text in a block. If that takes decoding, do the others' too."""
        slot, _ = self._claim(reader, block, members)
        if slot.text is None:
            self._run(slot.job)
        if slot.text is None:  # it failed, perhaps for a mate's fault. Alone, it works or says why not
            return self._decode(slot.job, members[:1])[0]
        return slot.text

    def prepare(self, reader: ArchiveReader, block: int, members: Sequence[int]) -> None:
        """Have another thread do what `text` would."""
        slot, is_new = self._claim(reader, block, members)
        if is_new:
            self.pool.submit(self._run, slot.job)

    def share_for(self, mover: object) -> int:
        """Return the bytes that a reader may hold, given how many are moving through files."""
        now = time.monotonic()
        with self._lock:
            self._movers = {key: at for key, at in self._movers.items() if now - at < _ACTIVE_SECONDS}
            self._movers[mover] = now
            return self.capacity // len(self._movers)

    def discard(self, reader: ArchiveReader, block: int, member: int) -> None:
        with self._lock:
            self._remove((reader, block, member))

    def forget(self, reader: ArchiveReader) -> None:
        """Drop all that belongs to an archive."""
        with self._lock:
            for key in [key for key in self._slots if key[0] is reader]:
                self._remove(key)
            self._models.pop(reader, None)

    def _remove(self, key: tuple[ArchiveReader, int, int]) -> None:
        if slot := self._slots.pop(key, None):
            self._size -= slot.size

    def _claim(self, reader: ArchiveReader, block: int, members: Sequence[int]) -> tuple[_Slot, bool]:
        """Return the first member's slot, and whether it is new."""
        key = reader, block, members[0]
        entry = None if key in self._slots else entry_of(reader, block)
        with self._lock:
            if slot := self._slots.get(key):
                self._slots.move_to_end(key)
                return slot, False
            job = _Decoding(reader, block, entry or entry_of(reader, block))
            sizes = sizes_of(job.entry)
            for member in reversed(members):
                if (reader, block, member) not in self._slots:
                    job.slots[member] = self._slots[reader, block, member] = _Slot(job, sizes[member])
                    self._size += job.slots[member].size
            while self._size > self.capacity and len(self._slots) > 1:
                self._remove(next(iter(self._slots)))
            self._models.setdefault(reader, set())
            return self._slots[key], True

    def _run(self, job: _Decoding) -> None:
        with job.lock:
            slots, job.slots = job.slots, {}
            if not slots or job.reader not in self._models:
                return
            try:
                for slot, text in zip(slots.values(), self._decode(job, list(slots)), strict=True):
                    slot.text = text
            except Exception:  # it is reported only if someone reads these bytes
                for member in slots:
                    self.discard(job.reader, job.block, member)

    def _decode(self, job: _Decoding, members: Sequence[int]) -> list[memoryview]:
        with self._turn(_WORK_PER_BYTE * sum(sizes_of(job.entry))):
            self._make_room_for_models(job)
            return [text.view for text in job.reader.texts(job.block, members)]

    @contextlib.contextmanager
    def _turn(self, work: int) -> Iterator[None]:
        """Wait until there are a thread's time and the memory for decoding."""
        with self._has_room:
            while self._workers >= self.threads or (
                self._workers and self._work + work > self._work_capacity
            ):
                self._has_room.wait()
            self._workers, self._work = self._workers + 1, self._work + work
        try:
            yield
        finally:
            with self._has_room:
                self._workers, self._work = self._workers - 1, self._work - work
                self._has_room.notify_all()

    def _make_room_for_models(self, job: _Decoding) -> None:
        """Readers keep tables and contigs. Take them from those longest unused when there are too many."""
        span = sum(start.size for start in job.entry.starts) // _MODEL_SPAN
        with self._lock:
            if job.reader not in self._models:
                return
            self._models.move_to_end(job.reader)
            if span in self._models[job.reader]:
                return
            excess = sum(map(_model_bytes, self._models.items())) - self._model_capacity
            dropped = []
            for reader, spans in self._models.items():
                if excess > 0 and spans and (reader is not job.reader or len(spans) > 1):
                    excess -= _model_bytes((reader, spans))
                    spans.clear()
                    dropped.append(reader)
            self._models[job.reader].add(span)
        for reader in dropped:
            reader.drop_models()


def entry_of(reader: ArchiveReader, block: int) -> IndexEntry:
    with reader.blaming("the index"):
        return reader.index[block]


def _model_bytes(item: tuple[ArchiveReader, set[int]]) -> int:
    reader, spans = item
    models = min(len(spans) * reader.tracks, _MOST_MODELS)
    return models * _MODEL_BYTES + bool(spans) * reader.header.contig_bases // 4
