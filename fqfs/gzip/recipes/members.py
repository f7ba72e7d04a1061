"""Takes a gzip file apart into its members: header, deflate stream and trailer (RFC 1952)."""

import os
import struct
from collections.abc import Iterator

from isal import igzip_lib, isal_zlib

from fqfs.fastq.input.compression import DECOMPRESSION_ERRORS
from fqfs.fastq.input.gzip_header import MAX_HEADER, header_size

TRAILER_SIZE = 8
BGZF_SIZE = slice(16, 18)  # where a BGZF header says how long its member is, less one
_BGZF_FIELD = slice(12, 16)
_WINDOW = 1 << 18
_FIRST_STEP = 1 << 9  # an inflater copies the input that it leaves unused, and a member may be one read
_TEXT_STEP = 1 << 17


class NoRecipeError(Exception):
    """The file is not plain gzip, or no known writer makes its bytes."""


def trailer_of(text: bytes) -> bytes:
    return pack_trailer(isal_zlib.crc32(text), len(text))


def pack_trailer(crc: int, size: int) -> bytes:
    return struct.pack("<II", crc, size & 0xFFFFFFFF)


def is_bgzf(header: bytes, member_size: int) -> bool:
    stated = int.from_bytes(header[BGZF_SIZE], "little") + 1
    return len(header) >= BGZF_SIZE.stop and header[_BGZF_FIELD] == b"BC\2\0" and stated == member_size


def with_bgzf_size(header: bytes, value: int) -> bytes:
    return header[: BGZF_SIZE.start] + (value & 0xFFFF).to_bytes(2, "little") + header[BGZF_SIZE.stop :]


class GzipFile:
    """The bytes of an open file from `start` on, at any offset. For one thread."""

    def __init__(self, descriptor: int, start: int = 0) -> None:
        self._descriptor, self._start = descriptor, start
        self.size = os.fstat(descriptor).st_size - start
        self._offset, self._window = 0, b""

    def read(self, offset: int, size: int) -> bytes:
        if not self._offset <= offset <= self._offset + len(self._window) - size:
            self._window = os.pread(self._descriptor, max(size, _WINDOW), self._start + offset)
            self._offset = offset
        return self._window[offset - self._offset : offset - self._offset + size]

    def header_at(self, offset: int) -> bytes:
        for most in (_FIRST_STEP, MAX_HEADER):
            data = self.read(offset, most)
            if size := header_size(data):
                return data[:size]
        raise NoRecipeError


class Inflated:
    """The text of the deflate stream at an offset, in pieces."""

    def __init__(self, file: GzipFile, offset: int) -> None:
        self._file, self._offset = file, offset
        self.size = 0  # of the text so far
        self.end: int | None = None  # of the stream in the file, once it is reached

    def __iter__(self) -> Iterator[bytes]:
        inflater, offset, step = igzip_lib.IgzipDecompressor(), self._offset, _FIRST_STEP
        while not inflater.eof:
            wants_input = inflater.needs_input
            data = self._file.read(offset, step) if wants_input else b""
            offset, step = offset + len(data), min(4 * step, _WINDOW // 4)
            try:
                text = inflater.decompress(data, _TEXT_STEP)
            except DECOMPRESSION_ERRORS as error:
                raise NoRecipeError from error
            if inflater.eof:
                self.end = offset - len(inflater.unused_data)
            elif wants_input and not data and not text:
                raise NoRecipeError
            self.size += len(text)
            yield text
