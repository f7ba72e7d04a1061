"""The compressions that FASTQ comes in. They are told apart by content, never by suffix."""

import bz2
import lzma
from collections.abc import Callable
from enum import StrEnum
from typing import Protocol, cast

import zstandard
from isal import igzip, igzip_lib

from fqfs.fastq.input.gzip_header import MAX_HEADER, header_size


class Compression(StrEnum):
    PLAIN = "plain"
    GZIP = "gzip"
    BZIP2 = "bzip2"
    XZ = "xz"
    ZSTD = "zstd"


MAGIC_LENGTH = 6
_MAGIC = {
    b"\x1f\x8b": Compression.GZIP,
    b"BZh": Compression.BZIP2,
    b"\xfd7zXZ\x00": Compression.XZ,
    b"\x28\xb5\x2f\xfd": Compression.ZSTD,
    b"\x50\x2a\x4d\x18": Compression.ZSTD,  # the skippable frame that pzstd starts with
}
_SUFFIXES = (".gz", ".bgz", ".bgzf", ".gzip", ".bz2", ".xz", ".zst", ".zstd")


def compression_of(head: bytes) -> Compression:
    """Return the compression of a file from its first `MAGIC_LENGTH` bytes."""
    return next(
        (compression for magic, compression in _MAGIC.items() if head.startswith(magic)), Compression.PLAIN
    )


def plain_name(name: str) -> str:
    """Return a file's name without the suffix of a compression."""
    stem, dot, suffix = name.rpartition(".")
    return stem if stem.strip(".") and dot + suffix.lower() in _SUFFIXES else name


class Decompressor(Protocol):
    """Decompresses one gzip member, stream or frame, as `bz2.BZ2Decompressor` does."""

    @property
    def eof(self) -> bool: ...
    @property
    def needs_input(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: memoryview, max_length: int, /) -> bytes: ...


class _GzipDecompressor:
    """Holds input back until the header is whole. ISA-L misreads one that has several fields in pieces."""

    def __init__(self) -> None:
        self._member = igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_GZIP)
        self._held: bytes | None = b""

    @property
    def eof(self) -> bool:
        return self._member.eof

    @property
    def needs_input(self) -> bool:
        return self._member.needs_input

    @property
    def unused_data(self) -> bytes:
        return self._member.unused_data

    def decompress(self, data: memoryview, max_length: int, /) -> bytes:
        if self._held is None:
            return self._member.decompress(data, max_length)
        held = self._held = self._held + data
        if not header_size(held) and len(held) < MAX_HEADER and b"\x1f\x8b\x08".startswith(held[:3]):
            return b""
        self._held = None
        return self._member.decompress(held, max_length)


class _ZstdDecompressor:
    """Gives zstandard the output limit that it lacks, by feeding it little at a time."""

    _STEP = 1024  # expands to 32 MB at the very most

    def __init__(self) -> None:
        self._frame = zstandard.ZstdDecompressor(max_window_size=1 << 31).decompressobj()
        self._input = self._output = memoryview(b"")

    @property
    def eof(self) -> bool:
        return self._frame.eof and not self._output

    @property
    def needs_input(self) -> bool:
        return not self._input and not self._output

    @property
    def unused_data(self) -> bytes:
        return self._frame.unused_data + self._input

    def decompress(self, data: memoryview, max_length: int, /) -> bytes:
        self._input = data or self._input
        while self._input and not self._output and not self._frame.eof:
            self._output = memoryview(self._frame.decompress(self._input[: self._STEP]))
            self._input = self._input[self._STEP :]
        piece, self._output = self._output[:max_length], self._output[max_length:]
        return bytes(piece)


DECOMPRESSORS: dict[Compression, Callable[[], Decompressor]] = {
    Compression.GZIP: _GzipDecompressor,
    Compression.BZIP2: bz2.BZ2Decompressor,
    Compression.XZ: lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ),
    Compression.ZSTD: _ZstdDecompressor,
}
_IsalError = cast(type[Exception], igzip_lib.IsalError)  # its type stubs declare an instance
DECOMPRESSION_ERRORS = (_IsalError, OSError, EOFError, lzma.LZMAError, zstandard.ZstdError)

# Each makes one whole member, stream or frame. All four formats allow these to follow each other.
COMPRESSORS: dict[Compression, Callable[[memoryview], bytes | memoryview]] = {
    Compression.PLAIN: lambda text: text,
    Compression.GZIP: lambda text: igzip.compress(text, 2, mtime=0),
    Compression.BZIP2: bz2.compress,
    Compression.XZ: lambda text: lzma.compress(text, preset=1),
    Compression.ZSTD: lambda text: zstandard.ZstdCompressor(write_checksum=True).compress(text),
}
