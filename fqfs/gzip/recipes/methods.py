"""The ways of making a deflate stream that recipes know."""

import zlib
from collections.abc import Generator, Iterable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import deflate as libdeflate
import isal
from isal import igzip_lib
from zlib_ng import zlib_ng

from fqfs.gzip.recipes import programs

HISTORY = 1 << 15  # how far back deflate looks
SYNCED_END = b"\0\0\xff\xff\3\0"  # an empty stored block, then an empty final one
BLOCK_START = 16  # bytes of a block's code lengths: enough to tell most methods apart
_RAW = -15  # a full window, and no header or trailer
_STEP = 1 << 14  # equal steps, since zlib-ng's output can depend on them; small, so a wrong guess ends soon
_PIGZ_BLOCK = 1 << 17
_EMPTY_STORED_BLOCK = b"\0\0\0\xff\xff"


class Writer(IntEnum):
    ZLIB = 1
    ZLIB_NG = 2
    LIBDEFLATE = 3
    ISAL = 4
    PIGZ = 5
    GNU_GZIP = 6
    IGZIP = 7


class Method(NamedTuple):
    writer: Writer
    level: int
    setting: int = 0  # zlib's memLevel; or 1 for pigz -i and gzip --rsyncable
    synced: bool = False  # flushed just before the end, as Python's gzip module does in text mode

    @property
    def streams(self) -> bool:
        """Whether it takes text of any length in bounded memory."""
        return self.writer not in (Writer.LIBDEFLATE, Writer.ISAL)

    @property
    def can_sync(self) -> bool:
        return self.writer in (Writer.ZLIB, Writer.ZLIB_NG)


_LEVELS = (6, 1, 4, 9, 2, 3, 5, 7, 8)
# In the order in which they are tried: the commonest and the most widely installed come first.
METHODS = (
    *(Method(Writer.ZLIB, level, memory) for level in _LEVELS for memory in (8, 9)),
    *(Method(Writer.PIGZ, level, independent) for independent in (0, 1) for level in _LEVELS),
    *(Method(Writer.LIBDEFLATE, level) for level in range(10)),
    *(Method(Writer.ISAL, level) for level in range(4)),
    *(Method(Writer.ZLIB_NG, level, memory) for level in _LEVELS for memory in (8, 9)),
    *(Method(Writer.GNU_GZIP, level) for level in _LEVELS),
    *(Method(Writer.IGZIP, level) for level in range(4)),
    *(Method(Writer.ZLIB, level, memory) for level in _LEVELS for memory in range(1, 8)),
    *(Method(Writer.GNU_GZIP, level, 1) for level in _LEVELS),
    *(Method(Writer.LIBDEFLATE, level) for level in range(10, 13)),
)


Methods = tuple[Method, ...]


def with_first(method: Method, methods: Methods) -> Methods:
    """Move a method to the front: the next member was most likely written the same way."""
    method = method._replace(synced=False)
    return methods if methods[0] == method else (method, *(other for other in methods if other != method))


def library_of(writer: Writer) -> str:
    """Return the name and version of what does this writer's work here."""
    match writer:
        case Writer.ZLIB | Writer.PIGZ:
            return f"zlib {zlib.ZLIB_RUNTIME_VERSION}"
        case Writer.ZLIB_NG:
            return f"zlib-ng {zlib_ng.ZLIBNG_RUNTIME_VERSION}"
        case Writer.LIBDEFLATE:
            return f"libdeflate of the Python package deflate {libdeflate.__version__}"
        case Writer.ISAL:
            return f"ISA-L {isal.ISAL_VERSION} of the Python package isal {isal.__version__}"
        case Writer.GNU_GZIP:
            return programs.version("gzip")
        case Writer.IGZIP:
            return programs.version("igzip")


def in_steps(pieces: Iterable[bytes], step: int) -> Iterator[bytes]:
    """Yield the same bytes, `step` at a time, and then any that are left."""
    held, size = [], 0
    for piece in pieces:
        held.append(piece)
        size += len(piece)
        if size >= step:
            data, whole = b"".join(held), size - size % step
            held, size = [data[whole:]], size - whole
            yield from (data[at : at + step] for at in range(0, whole, step))
    if size:
        yield b"".join(held)


def with_last(pieces: Iterator[bytes]) -> Iterator[tuple[bytes, bool]]:
    """Yield each piece, of at least one, and whether it is the last."""
    piece = next(pieces, b"")
    for following in pieces:
        yield piece, False
        piece = following
    yield piece, True


def deflate(method: Method, texts: Iterable[bytes]) -> Generator[bytes]:
    """Yield one whole deflate stream. How the text is divided makes no difference."""
    match method.writer:
        case Writer.ZLIB | Writer.ZLIB_NG:
            library: Any = zlib if method.writer is Writer.ZLIB else zlib_ng
            stream = library.compressobj(method.level, zlib.DEFLATED, _RAW, method.setting)
            yield from map(stream.compress, in_steps(texts, _STEP))
            yield (stream.flush(zlib.Z_SYNC_FLUSH) if method.synced else b"") + stream.flush()
        case Writer.ISAL:
            yield igzip_lib.compress(b"".join(texts), method.level)
        case Writer.LIBDEFLATE:
            yield bytes(libdeflate.deflate_compress(b"".join(texts), method.level))
        case Writer.PIGZ:
            yield from pigz_blocks(method, texts, b"", ends=True)
        case Writer.GNU_GZIP:
            yield from programs.deflate(
                "gzip", [f"-{method.level}", *["--rsyncable"] * method.setting], texts
            )
        case Writer.IGZIP:
            yield from programs.deflate("igzip", [f"-{method.level}"], texts)


def pigz_blocks(method: Method, texts: Iterable[bytes], history: bytes, ends: bool) -> Iterator[bytes]:
    """Yield a stretch of pigz's stream. Each block needs only the text before it, and ends on a byte."""
    for text, last in with_last(in_steps(texts, _PIGZ_BLOCK)):
        stream = zlib.compressobj(method.level, zlib.DEFLATED, _RAW, zdict=b"" if method.setting else history)
        yield stream.compress(text)
        if last and ends:
            yield stream.flush()
        elif method.setting:
            yield stream.flush(zlib.Z_SYNC_FLUSH) + _EMPTY_STORED_BLOCK
        else:
            yield stream.flush(zlib.Z_BLOCK) + _pigz_padding(stream)
        history = text[-HISTORY:]


def _pigz_padding(stream: Any) -> bytes:
    """Fill the last byte with empty blocks of 10 bits each, or with a stored one if an odd number is due."""
    ending = int.from_bytes(stream.flush(), "little")  # the bits left over, then 1, 1 and zeros
    bits = ending.bit_length() - 2
    value = ending & ((1 << bits) - 1)
    if bits % 2:
        return value.to_bytes((bits + 3 + 7) // 8, "little") + _EMPTY_STORED_BLOCK[1:]
    while bits % 8:
        value, bits = value | 2 << bits, bits + 10
    return value.to_bytes(bits // 8, "little")
