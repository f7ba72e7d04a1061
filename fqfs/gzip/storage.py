"""A member's recipe in an archive: pages of segments, then a table of the pages."""

import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fqfs.archive.format.frames import HEAD_SIZE, FrameFile, Kind
from fqfs.archive.format.index import pack_rows, unpack_rows
from fqfs.archive.format.metadata import Member, Recipe
from fqfs.archive.write.writer import ArchiveWriter
from fqfs.codecs.wire import Data, Packer, Unpacker, check, squeeze, unsqueeze
from fqfs.errors import UnsupportedError
from fqfs.fastq.input.gzip_header import MAX_HEADER
from fqfs.gzip.recipes.members import BGZF_SIZE
from fqfs.gzip.recipes.methods import METHODS, Method, Writer
from fqfs.gzip.recipes.segments import (
    BATCH,
    CHECKSUM_SIZE,
    CHUNK,
    SHORT_SEGMENT,
    Form,
    MemberRun,
    Segment,
    is_one_stream,
)

_PAGE_SEGMENTS = 256
_FULL_PAGE = 1 << 20  # bytes before compression
_MAX_PAGE = 1 << 26  # the checksums of one member of 2 TB
_MAX_MEMBERS = 1 << 15  # in a segment; the smallest member has 20 bytes
_MAX_LITERAL = MAX_HEADER + 2 * BATCH
_CACHED_PAGES = 4
_KNOWN: dict[tuple[int, int, int], Method] = {method[:3]: method for method in METHODS}


class Page(NamedTuple):
    payload: bytes
    size: int  # of the original that it covers
    text_size: int


class StoredSegment(NamedTuple):
    """A segment, and where it starts in the original and in the text."""

    offset: int
    text_offset: int
    segment: Segment


def _pack_runs(runs: list[MemberRun]) -> bytes:
    packer, header = Packer(), b""
    for run in runs:
        packer.number(run.repeats, run.form, run.length, *(run.method or (0, 0, 0, 0)))
        if run.header == header:
            packer.number(0)
        else:
            packer.number(len(run.header) + 1).raw(header := run.header)
    return packer.bytes()


def _unpack_method(stored: Unpacker) -> Method | None:
    writer, level, setting, synced = (stored.number() for _ in range(4))
    if not writer:
        return None
    if not (method := _KNOWN.get((writer, level, setting))) or synced > method.can_sync:
        raise UnsupportedError("its gzip recipe uses a method that this release does not know. Upgrade fqfs.")
    return method._replace(synced=bool(synced))


def _unpack_runs(data: Data, text_size: int) -> list[MemberRun]:
    stored, runs, header, members = Unpacker(data), [], b"", 0
    while stored:
        repeats, form = stored.number(_MAX_MEMBERS - members), Form(stored.number(sum(Form)))
        length, method = stored.number(text_size), _unpack_method(stored)
        if size := stored.number(_MAX_LITERAL):
            header = bytes(stored.raw(size - 1))
        check(repeats and (length if method else header and not length and not form), "recipe run")
        check(Form.BGZF not in form or len(header) >= BGZF_SIZE.stop, "BGZF header")
        is_slice = form & (Form.OPEN | Form.RESUMED)
        check(not is_slice or (method and method.writer is Writer.PIGZ), "recipe run")
        runs.append(MemberRun(header, method, length, form, repeats))
        members += repeats
    check(text_size <= SHORT_SEGMENT or is_one_stream(runs), "long member")
    return runs


def pages_of(segments: Iterable[Segment]) -> Iterator[Page]:
    group: list[tuple[int, int, bytes, bytes]] = []

    def page() -> Page:
        sizes, text_sizes, checksums, runs = zip(*group, strict=True)
        packer = Packer().array(list(sizes)).array(list(text_sizes)).array(list(map(len, runs)))
        payload = squeeze(packer.raw(b"".join(runs + checksums)).bytes(), 15)
        group.clear()
        return Page(payload, sum(sizes), sum(text_sizes))

    for segment in segments:
        group.append((segment.size, segment.text_size, segment.checksums, _pack_runs(segment.runs)))
        if len(group) == _PAGE_SEGMENTS or sum(len(item[2]) + len(item[3]) for item in group) >= _FULL_PAGE:
            yield page()
    if group:
        yield page()


def write_recipe(writer: ArchiveWriter, pages: Iterable[Page], libraries: tuple[str, ...]) -> Recipe:
    start, rows = writer.size, [(0, 0, 0)]
    for page in pages:
        writer.append(Kind.RECIPE, page.payload)
        rows.append((writer.size - start, rows[-1][1] + page.size, rows[-1][2] + page.text_size))
    offset = writer.append(Kind.RECIPE, pack_rows(np.array(rows, np.int64)))
    writer.streams["recipes"] += writer.size - start - HEAD_SIZE * len(rows)
    return Recipe(offset, libraries)


class _ParsedPage:
    """Its runs are parsed only on demand: a page may describe millions of members."""

    def __init__(self, page: Page) -> None:
        stored = Unpacker(unsqueeze(page.payload, _MAX_PAGE))
        sizes, text_sizes, lengths = (stored.array(_PAGE_SEGMENTS, 1 << 48).tolist() for _ in range(3))
        check(len(sizes) == len(text_sizes) == len(lengths) and all(sizes), "recipe page")
        check((sum(sizes), sum(text_sizes)) == (page.size, page.text_size), "recipe page")
        self.starts = np.cumsum([[0, *sizes], [0, *text_sizes]], 1)
        self._runs = [stored.raw(length) for length in lengths]
        self._checksums = [stored.raw(-(-size // CHUNK) * CHECKSUM_SIZE) for size in sizes]

    def placed(self, number: int, offset: int, text_offset: int) -> StoredSegment:
        (start, end), (text_start, text_end) = self.starts[:, number : number + 2].tolist()
        runs = _unpack_runs(self._runs[number], text_end - text_start)
        segment = Segment(end - start, text_end - text_start, bytes(self._checksums[number]), runs)
        return StoredSegment(offset + start, text_offset + text_start, segment)


class StoredRecipe:
    """Any thread may call it."""

    def __init__(self, frames: FrameFile, member: Member) -> None:
        assert member.recipe
        rows = unpack_rows(frames.payload(member.recipe.offset, Kind.RECIPE), 3, frames.size // HEAD_SIZE)
        check(np.all(np.diff(rows[:, 0]) > HEAD_SIZE), "recipe")
        check(not rows[0].any() and rows[-1, 1:].tolist() == [member.source_size, member.size], "recipe")
        start = member.recipe.offset - int(rows[-1, 0])

        def page(number: int) -> Page:
            _, size, text_size = (rows[number + 1] - rows[number]).tolist()
            return Page(bytes(frames.payload(start + int(rows[number, 0]), Kind.RECIPE)), size, text_size)

        self._rows, self._page = rows, page
        self._parsed = functools.lru_cache(_CACHED_PAGES)(lambda number: _ParsedPage(page(number)))

    def pages(self) -> Iterator[Page]:
        return map(self._page, range(len(self._rows) - 1))

    def segment_at(self, offset: int) -> StoredSegment:
        """Return the segment that holds a byte of the original."""
        number = int(self._rows[:, 1].searchsorted(offset, "right")) - 1
        page, (_, start, text_start) = self._parsed(number), self._rows[number].tolist()
        return page.placed(int(page.starts[0].searchsorted(offset - start, "right")) - 1, start, text_start)

    def __iter__(self) -> Iterator[StoredSegment]:
        offset = 0
        while offset < self._rows[-1, 1]:
            yield (placed := self.segment_at(offset))
            offset += placed.segment.size
