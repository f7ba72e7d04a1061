"""The bytes of a member's source file: how to keep them, and how to have them again."""

import contextlib
import itertools
import threading
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import replace
from io import FileIO

from fqfs.archive.format.metadata import Member
from fqfs.archive.read.reader import ArchiveReader
from fqfs.archive.write.writer import ArchiveWriter
from fqfs.codecs.wire import check
from fqfs.errors import RecipeError, StrPath, file_errors
from fqfs.gzip.attaching import Digests, attach_from
from fqfs.gzip.recipes.members import GzipFile
from fqfs.gzip.recipes.methods import HISTORY, library_of
from fqfs.gzip.recipes.segments import (
    MOST_THREADS,
    SHORT_SEGMENT,
    ReadText,
    UnmetError,
    regenerate,
    text_needed,
)
from fqfs.gzip.storage import StoredRecipe, StoredSegment, write_recipe
from fqfs.util.parallel import map_in_order

_KEPT_CHUNKS = 8  # behind each cursor: 2 MiB, for requests that come out of order
_MOST_CURSORS = 32
_MOST_FINISHED = 16  # cursors that are kept only for their chunks


def attach_recipe(writer: ArchiveWriter, member: Member, path: StrPath, threads: int) -> Member:
    """Return the member with its source's digests and, if it is a gzip that one fits, a proved recipe.

    Call it just before the seal. It raises `InputError` unless the file still has the member's digest.
    """
    with file_errors(path):
        file = FileIO(path)
    with file:
        return attach_from(writer, member, GzipFile(file.fileno()), path, threads)


def carry_recipe(writer: ArchiveWriter, reader: ArchiveReader, member: Member) -> Member:
    """Copy a member's recipe. It depends only on the text, so it needs no new proof, and no library."""
    if not member.recipe:
        return member
    with reader.blaming(f"the gzip recipe of {member.name}"):
        pages = StoredRecipe(reader.frames, member).pages()
        return replace(member, recipe=write_recipe(writer, pages, member.recipe.libraries))


class _Maker:
    """Makes a member's segments, and explains why it cannot."""

    def __init__(self, reader: ArchiveReader, number: int) -> None:
        self._reader, self._member = reader, reader.members[number]
        with self.blaming():
            self.recipe = StoredRecipe(reader.frames, self._member)

    def blaming(self) -> contextlib.AbstractContextManager[None]:
        return self._reader.blaming(f"the gzip recipe of {self._member.name}")

    def chunks(self, placed: StoredSegment, read_text: ReadText) -> Generator[bytes]:
        try:
            with self.blaming():
                yield from regenerate(placed.segment, placed.text_offset, read_text)
        except UnmetError:
            assert self._member.recipe
            here = sorted({library_of(run.method.writer) for run in placed.segment.runs if run.method})
            raise RecipeError(
                f"the original bytes of {self._member.name} cannot be made here: its recipe was proved "
                f"with {' and '.join(self._member.recipe.libraries)}, and gives other bytes with "
                f"{' and '.join(here)}. Install that, or get the text with fqfs decompress --plain.",
                self._reader.path,
            ) from None


class _Cursor:
    """Works through one segment, and remembers its latest chunks."""

    def __init__(self, placed: StoredSegment, chunks: Generator[bytes]) -> None:
        self.position, self.end = placed.offset, placed.offset + placed.segment.size
        self.chunks, self.busy = chunks, False
        self.kept: deque[tuple[int, bytes]] = deque(maxlen=_KEPT_CHUNKS)


class OriginalBytes:
    """A member's original gzip at any offset. Any thread may call it.

    A deflate stream can only be made from its start, so each reader's place in one is kept as a cursor.
    """

    def __init__(self, reader: ArchiveReader, member: int, read_text: ReadText) -> None:
        """`member` is the number of one that has a recipe."""
        self.size = reader.members[member].source_size
        self._maker, self._read_text = _Maker(reader, member), read_text
        self._changed = threading.Condition()
        self._cursors: list[_Cursor] = []  # the latest to be used comes last

    def read(self, offset: int, size: int) -> bytes:
        """Return `size` checked bytes, or as many as the file has."""
        parts, end = [], min(offset + size, self.size)
        while offset < end:
            start, chunk = self._chunk_at(offset)
            parts.append(chunk[offset - start : end - start])
            offset += len(parts[-1])
        return b"".join(parts)

    def _chunk_at(self, offset: int) -> tuple[int, bytes]:
        while True:
            with self._changed:
                if found := self._kept(offset):
                    return found
                cursor = self._cursor_before(offset)
                if cursor.busy:
                    self._changed.wait()
                    continue
                cursor.busy = True
            start, chunk = self._advance(cursor)
            if offset < start + len(chunk):
                return start, chunk

    def _kept(self, offset: int) -> tuple[int, bytes] | None:
        for cursor in reversed(self._cursors):
            for start, chunk in cursor.kept:
                if start <= offset < start + len(chunk):
                    return start, chunk
        return None

    def _cursor_before(self, offset: int) -> _Cursor:
        if behind := [cursor for cursor in self._cursors if cursor.position <= offset < cursor.end]:
            cursor = max(behind, key=lambda cursor: cursor.position)
            self._cursors.remove(cursor)
        else:
            with self._maker.blaming():
                placed = self._maker.recipe.segment_at(offset)
            cursor = _Cursor(placed, self._maker.chunks(placed, self._read_text))
        finished = [other for other in self._cursors if other.position == other.end][:-_MOST_FINISHED]
        self._cursors = [other for other in self._cursors if other not in finished][1 - _MOST_CURSORS :]
        self._cursors.append(cursor)
        return cursor

    def _advance(self, cursor: _Cursor) -> tuple[int, bytes]:
        start, chunk = cursor.position, b""
        try:
            chunk = next(cursor.chunks)
            if start + len(chunk) == cursor.end:
                cursor.chunks.close()
            return start, chunk
        finally:
            with self._changed:
                if chunk:
                    cursor.kept.append((start, chunk))
                cursor.position, cursor.busy = start + len(chunk) if chunk else cursor.end, False
                self._changed.notify_all()


class _TextInOrder:
    """Text for a reader that never steps back further than deflate looks."""

    def __init__(self, blocks: Iterator[memoryview]) -> None:
        self._blocks, self._start, self._text = blocks, 0, bytearray()

    def read(self, offset: int, size: int) -> bytes:
        while (
            self._start + len(self._text) < offset + size and (block := next(self._blocks, None)) is not None
        ):
            self._text += block
        check(offset >= self._start, "recipe")
        text = bytes(self._text[offset - self._start : offset - self._start + size])
        spent = max(offset + size - HISTORY - self._start, 0)
        del self._text[:spent]
        self._start += spent
        return text


def original_chunks(reader: ArchiveReader, number: int, threads: int) -> Generator[bytes]:
    """Yield all of a member's original gzip. At the end, the whole is checked against its digests."""
    digests, member = Digests(), reader.members[number]
    with contextlib.closing(reader.chunks(number, threads=threads)) as blocks:
        maker = _Maker(reader, number)
        with maker.blaming():
            for chunk in _made(maker, _TextInOrder(blocks), min(threads, MOST_THREADS)):
                digests.update(chunk)
                yield chunk
            check(digests.put_into(member) == member, "digest")


def _made(maker: _Maker, text: _TextInOrder, threads: int) -> Iterator[bytes]:
    def with_text(placed: StoredSegment) -> Generator[bytes]:
        wanted = text_needed(placed.segment, placed.text_offset)
        held = text.read(wanted.start, len(wanted))
        return maker.chunks(
            placed, lambda offset, size: held[offset - wanted.start : offset - wanted.start + size]
        )

    def is_long(placed: StoredSegment) -> bool:
        return max(placed.segment.text_size, placed.segment.size // 2) > SHORT_SEGMENT

    for long, group in itertools.groupby(maker.recipe, is_long):
        if long:
            for placed in group:
                yield from maker.chunks(placed, text.read)
        else:
            yield from itertools.chain.from_iterable(map_in_order(list, map(with_text, group), threads, 1))
