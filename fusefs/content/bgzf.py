"""Text as BGZF of stored blocks: valid gzip whose size and every offset follow from the text's size.

block = gzip header with the BC field (18) | stored deflate header (5) | text | CRC-32 (4) | length (4)
"""

import bisect
import ctypes
import functools
import struct
import zlib
from collections.abc import Callable, Iterator

from isal import isal_zlib

from fqfs.jit import U8, inline

Buffers = list[bytes | memoryview]

BLOCK_TEXT = 0xFF00  # as htslib has it, so that a block stays below 64 KiB
_MAGIC = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"
_HEAD = struct.Struct("<16sHBHH")
_TAIL = struct.Struct("<II")
HEAD_SIZE, TAIL_SIZE = _HEAD.size, _TAIL.size
_OVERHEAD = HEAD_SIZE + TAIL_SIZE
BLOCK = BLOCK_TEXT + _OVERHEAD
END_BLOCK = _MAGIC + b"\x1b\0\x03\0" + bytes(_TAIL.size)
_END_SIZE = len(END_BLOCK)
_MAGIC_WORDS = struct.unpack("<2q", _MAGIC)
_END_WORD = int.from_bytes(END_BLOCK[len(_MAGIC) : -TAIL_SIZE], "little")
_LAST_STORED = 1  # the first byte of deflate's last block, if that is stored


def wrapped_size(text_size: int, is_complete: bool) -> int:
    return text_size + -(-text_size // BLOCK_TEXT) * _OVERHEAD + len(END_BLOCK) * is_complete


def text_under(offset: int, size: int) -> tuple[int, int]:
    """Return the offset and size of the text that some bytes need, in a file of one stretch."""
    first, stop = offset // BLOCK, -(-(offset + size) // BLOCK)
    return first * BLOCK_TEXT, (stop - first) * BLOCK_TEXT


@functools.cache
def crc_function() -> int:
    """Return the address of a C function like zlib's `crc32`, or 0. ISA-L's is ten times as fast."""
    for module, name in ((isal_zlib, "crc32_gzip_refl"), (zlib, "crc32")):
        if found := getattr(ctypes.CDLL(getattr(module, "__file__", None)), name, None):
            return ctypes.cast(found, ctypes.c_void_p).value or 0
    return 0


@inline
def _put(target: U8, at: int, number: int, size: int) -> int:
    """Write those bytes of a number that fall inside `target`, the lowest first. Return where it ends."""
    for index in range(max(-at, 0), min(size, len(target) - at)):
        target[at + index] = number >> (8 * index)
    return at + size


@inline
def _put_magic(target: U8, at: int) -> int:
    return _put(target, _put(target, at, _MAGIC_WORDS[0], 8), _MAGIC_WORDS[1], 8)


@inline
def put_frame(target: U8, at: int, size: int, crc: int) -> None:
    """In a kernel, write what surrounds the text of a block that starts `at` any index."""
    at = _put(target, _put(target, _put_magic(target, at), size + _OVERHEAD - 1, 2), _LAST_STORED, 1)
    at = _put(target, _put(target, at, size, 2), ~size, 2)
    _put(target, _put(target, at + size, crc, 4), size, 4)


@inline
def put_end(target: U8, end: int) -> None:
    """In a kernel, write `END_BLOCK` so that it ends at any index."""
    _put(target, _put(target, _put_magic(target, end - _END_SIZE), _END_WORD, 4), 0, TAIL_SIZE)


def _blocks(text: memoryview) -> Iterator[bytes | memoryview]:
    for start in range(0, len(text), BLOCK_TEXT):
        part = text[start : start + BLOCK_TEXT]
        yield _HEAD.pack(_MAGIC, len(part) + _OVERHEAD - 1, _LAST_STORED, len(part), len(part) ^ 0xFFFF)
        yield part
        yield _TAIL.pack(isal_zlib.crc32(part), len(part))


class Bgzf:
    """Bytes once shown never change: text that comes later starts a new *stretch* of blocks."""

    def __init__(self, read_text: Callable[[int, int], Buffers]) -> None:
        self._read_text = read_text
        self._bounds = [(0, 0)]  # between stretches: the offset in the file, and that in the text
        self.size = 0

    def grow(self, text_size: int, is_complete: bool) -> None:
        """For one thread at a time; others may be reading."""
        offset, text_offset = self._bounds[-1]
        if text_size > text_offset:
            self._bounds.append((offset + wrapped_size(text_size - text_offset, False), text_size))
        self.size = self._bounds[-1][0] + len(END_BLOCK) * is_complete

    def read(self, offset: int, size: int) -> Buffers:
        end, parts = min(offset + size, self.size), Buffers()
        while offset < end:
            start, data = self._around(offset, end)
            parts.append(memoryview(data)[offset - start : end - start])
            offset += len(parts[-1])
        return parts

    def _around(self, offset: int, end: int) -> tuple[int, bytes]:
        """Return the whole blocks of one stretch that `offset:end` starts with, and where they start."""
        following = bisect.bisect(self._bounds, offset, key=lambda bound: bound[0])
        base, text_base = self._bounds[following - 1]
        if following == len(self._bounds):
            return base, END_BLOCK
        first, stop = (offset - base) // BLOCK, -(-(end - base) // BLOCK)
        text_start = text_base + first * BLOCK_TEXT
        text_end = min(text_base + stop * BLOCK_TEXT, self._bounds[following][1])
        text = b"".join(self._read_text(text_start, text_end - text_start))
        return base + first * BLOCK, b"".join(_blocks(memoryview(text)))
