"""Text as BGZF of stored blocks: valid gzip whose size and every offset follow from the text's size.

block = gzip header with the BC field (18) | stored deflate header (5) | text | CRC-32 (4) | length (4)
"""

import bisect
import struct
from collections.abc import Callable, Iterator

from isal import isal_zlib

Buffers = list[bytes | memoryview]

BLOCK_TEXT = 0xFF00  # as htslib has it, so that a block stays below 64 KiB
_MAGIC = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"
_HEAD = struct.Struct("<16sHBHH")
_TAIL = struct.Struct("<II")
_OVERHEAD = _HEAD.size + _TAIL.size
_BLOCK = BLOCK_TEXT + _OVERHEAD
END_BLOCK = _MAGIC + b"\x1b\0\x03\0" + bytes(_TAIL.size)


def wrapped_size(text_size: int, is_complete: bool) -> int:
    return text_size + -(-text_size // BLOCK_TEXT) * _OVERHEAD + len(END_BLOCK) * is_complete


def _blocks(text: memoryview) -> Iterator[bytes | memoryview]:
    for start in range(0, len(text), BLOCK_TEXT):
        part = text[start : start + BLOCK_TEXT]
        yield _HEAD.pack(_MAGIC, len(part) + _OVERHEAD - 1, 1, len(part), len(part) ^ 0xFFFF)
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
        first, stop = (offset - base) // _BLOCK, -(-(end - base) // _BLOCK)
        text_start = text_base + first * BLOCK_TEXT
        text_end = min(text_base + stop * BLOCK_TEXT, self._bounds[following][1])
        text = b"".join(self._read_text(text_start, text_end - text_start))
        return base + first * _BLOCK, b"".join(_blocks(memoryview(text)))
