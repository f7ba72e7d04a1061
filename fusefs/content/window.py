"""Answers reads of decoded text in compiled code, so that they never wait for the GIL.

Each descriptor has a *window*: a table of the pieces of text that Python has shown it. libfuse calls `read`,
which copies from those pieces if they hold all of a request, and else calls Python. So Python still sees a
reader reach each new block, and reads ahead from there.

    window = FALLBACK | FILE_SIZE | TEXT_SIZE | CRC | piece | piece | ...
    piece  = USERS | START | END | ADDRESS

A reader counts itself among a piece's users while it copies. Python closes a piece by adding a large
negative number to them, and lets go of the text once the last has left.
"""

import functools
import threading
import weakref
from typing import NamedTuple

import numpy as np

from fqfs.fusefs.content import bgzf
from fqfs.jit import I64, U8, brief, callback, inline, kernel, stage
from fqfs.jit.foreign import atomic_add, bytes_at, call, words_at
from fqfs.jit.scalar import move_bytes

FILE_HANDLE_WORD = 2  # of libfuse's `struct fuse_file_info`. We put the window's address there
MISSED = -1
_FALLBACK, _FILE_SIZE, _TEXT_SIZE, _CRC, _FIRST_PIECE = range(5)  # with a CRC function, the file is BGZF
_USERS, _START, _END, _ADDRESS, _PIECE = range(5)
_WORDS = _FIRST_PIECE + 256 * _PIECE
_CLOSED = -(1 << 40)
_CRC_MASK = (1 << 32) - 1


@inline
def _holds(piece: I64, offset: int) -> bool:
    return bool(piece[_START] <= offset < piece[_END])


@stage
def _enter(words: I64, offset: int) -> int:
    """Become a user of a piece that holds this byte of the text. Return where it is in `words`, or 0."""
    for at in range(_FIRST_PIECE, _WORDS, _PIECE):
        if _holds(words[at:], offset) and words[at + _USERS] >= 0:
            # Only now can the piece not be given other text.
            if atomic_add(words, at + _USERS, 1) >= 0 and _holds(words[at:], offset):
                return at
            atomic_add(words, at + _USERS, -1)
    return 0


@stage
def _copy_text(words: I64, offset: int, size: int, target: U8, to: int, with_crc: bool) -> int:
    """Copy as much of some text to `target[to:]` as falls inside `target`; `to` may be negative.

    Return `MISSED`, or else the CRC-32 of all that text, or 0 if that is not wanted.
    """
    done, crc = 0 if with_crc else max(-to, 0), 0
    size = size if with_crc else min(size, len(target) - to)
    while done < size:
        at = _enter(words, offset + done)
        if not at:
            return MISSED
        piece = words[at:]
        address, count = (
            piece[_ADDRESS] + offset + done - piece[_START],
            min(piece[_END] - offset, size) - done,
        )
        first, end = max(to + done, 0), min(to + done + count, len(target))
        if first < end:
            move_bytes(target, first, bytes_at(address, count), first - to - done, end - first)
        if with_crc:
            crc = call(words[_CRC], (crc, address, count)) & _CRC_MASK
        atomic_add(words, at + _USERS, -1)
        done += count
    return crc


@inline
def _copy_bgzf(words: I64, offset: int, target: U8) -> int:
    """Write the bytes of the BGZF from `offset` on. Return `MISSED` or 0."""
    for block in range(offset // bgzf.BLOCK, (offset + len(target) - 1) // bgzf.BLOCK + 1):
        to, start = block * bgzf.BLOCK - offset, block * bgzf.BLOCK_TEXT
        size = min(words[_TEXT_SIZE] - start, bgzf.BLOCK_TEXT)
        if size > 0:
            with_crc = -bgzf.TAIL_SIZE < to + bgzf.HEAD_SIZE + size < len(target)
            crc = _copy_text(words, start, size, target, to + bgzf.HEAD_SIZE, with_crc)
            if crc == MISSED:
                return MISSED
            bgzf.put_frame(target, to, size, crc)
    bgzf.put_end(target, words[_FILE_SIZE] - offset)
    return 0


@kernel
def _answer(words: I64, buffer: int, size: int, offset: int) -> int:
    """Fill a buffer from the pieces. Return how many bytes the file has there, or `MISSED`."""
    size = min(size, words[_FILE_SIZE] - offset)
    if size <= 0:
        return MISSED
    target = bytes_at(buffer, size)
    status = (
        _copy_bgzf(words, offset, target)
        if words[_CRC]
        else _copy_text(words, offset, size, target, 0, False)
    )
    return MISSED if status == MISSED else size


@callback
@kernel
def read(path: int, buffer: int, size: int, offset: int, file: int) -> int:
    """libfuse's `read` operation."""
    words = words_at(words_at(file, FILE_HANDLE_WORD + 1)[FILE_HANDLE_WORD], _WORDS)
    done = _answer(words, buffer, size, offset)
    return call(words[_FALLBACK], (path, buffer, size, offset, file)) if done == MISSED else done


@brief
@kernel
def _add_users(words: I64, piece: int, change: int) -> int:
    """Return how many there are then."""
    return atomic_add(words, piece + _USERS, change) + change


class _Shown(NamedTuple):
    span: range
    memory: U8
    watch: "weakref.ref[memoryview]"


class TextWindow:
    """Any thread may call it. `address` is what `read` finds it by."""

    def __init__(self, fallback: int) -> None:
        """`fallback` is the address of a `read` operation, for the requests that the window cannot answer."""
        self._words = np.zeros(_WORDS, np.int64)
        self._words[_FALLBACK], self._words[_FIRST_PIECE + _USERS :: _PIECE] = fallback, _CLOSED
        self.address: int = self._words.ctypes.data
        self._free = list(reversed(range(_FIRST_PIECE, _WORDS, _PIECE)))
        self._shown: dict[int, _Shown] = {}  # the oldest first
        self._closing: dict[int, U8] = {}
        self._lock = threading.RLock()  # a text may be collected while we hold it

    def describe(self, text_size: int, is_bgzf: bool) -> None:
        """Say what the file is, before any of its text is shown. It must not grow."""
        if not self._words[_FILE_SIZE]:  # which is set last, since `read` answers nothing until then
            self._words[_TEXT_SIZE], self._words[_CRC] = text_size, bgzf.crc_function() if is_bgzf else 0
            self._words[_FILE_SIZE] = bgzf.wrapped_size(text_size, True) if is_bgzf else text_size

    def show(self, text: memoryview, start: int, wanted: range, span: range) -> None:
        """Show `span` of the file's text, unless one piece has all of `wanted` already.

        It lies in `text`, which starts at `start`. It is shown as long as that very object lives, so the
        cache that keeps it still decides when its memory is freed.
        """
        with self._lock:
            if any(
                shown.span.start <= wanted.start and wanted.stop <= shown.span.stop
                for shown in list(self._shown.values())
            ):
                return
            self._collect()
            if not self._free and self._shown:
                self._close(next(iter(self._shown)))
            if self._free:
                piece, memory = self._free.pop(), np.frombuffer(text.toreadonly(), np.uint8)
                address = memory.ctypes.data + span.start - start
                self._words[piece + _START : piece + _PIECE] = span.start, span.stop, address
                self._shown[piece] = _Shown(
                    span, memory, weakref.ref(text, functools.partial(self._lose, piece))
                )
                _add_users(self._words, piece, -_CLOSED)

    def answer(self, buffer: int, offset: int, size: int) -> int:
        """Do what `read` does, but return `MISSED` where that would call Python."""
        return _answer(self._words, buffer, size, offset)

    def close(self) -> None:
        """Let go of all text. No read may be under way."""
        with self._lock:
            self._shown, self._closing = {}, {}

    def _lose(self, piece: int, watch: object) -> None:
        with self._lock:
            if (shown := self._shown.get(piece)) and shown.watch is watch:
                self._close(piece)

    def _close(self, piece: int) -> None:
        if shown := self._shown.pop(piece, None):
            _add_users(self._words, piece, _CLOSED)
            self._closing[piece] = shown.memory
            self._collect()

    def _collect(self) -> None:
        """Free the closed pieces that have no users left."""
        for piece in list(self._closing):
            if _add_users(self._words, piece, 0) == _CLOSED and self._closing.pop(piece, None) is not None:
                self._free.append(piece)
