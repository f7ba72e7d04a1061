"""Unwraps a complete, compressed source on other threads: BGZF on many, anything else on one."""

import contextlib
import struct
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor

import deflate as libdeflate
import numpy as np

from fqfs.errors import InputError
from fqfs.fastq.cutter import TextSource
from fqfs.fastq.source import Source
from fqfs.fastq.streams import split_streams
from fqfs.fastq.wrapping import Wrapping
from fqfs.parallel import map_in_order

_CHUNK = 1 << 21
_HEADER_SIZE, _TRAILER = 18, struct.Struct("<II")  # of a BGZF block
_MOST_THREADS = 4  # a member. They inflate faster than one thread can parse


def _text_of(block: memoryview) -> bytearray | None:
    """libdeflate ignores what follows a stream, so its own check would pass a block that hides a second."""
    checksum, size = _TRAILER.unpack(block[-_TRAILER.size :])
    text: bytearray = libdeflate.deflate_decompress(block[_HEADER_SIZE : -_TRAILER.size], size or 1)
    return text if (libdeflate.crc32(text), len(text)) == (checksum, size) else None


def _inflated(source: Source, blocks: list[memoryview]) -> list[bytearray]:
    with contextlib.suppress(libdeflate.DeflateError, ValueError):
        texts = [text for block in blocks if (text := _text_of(block)) is not None]
        if len(texts) == len(blocks):
            return texts
    raise InputError(
        f"gzip data is broken before byte {source.stored_size:,}. Copy the file again.", source.path
    )


def _chunk(source: Source) -> memoryview:
    buffer, filled = np.empty(_CHUNK, np.uint8).data, 0
    while filled < _CHUNK and (size := source.readinto(buffer[filled:])):
        filled += size
    return buffer[:filled]


def _chunks(source: Source, threads: int) -> Generator[list[memoryview]]:
    batches = iter(source.take_bgzf_blocks, [])
    with contextlib.closing(
        map_in_order(lambda blocks: _inflated(source, blocks), batches, threads)
    ) as inflated:
        yield from ([memoryview(text)] for texts in inflated for text in texts)
    with ThreadPoolExecutor(1, "fqfs") as pool:
        coming = pool.submit(_chunk, source)
        while chunk := coming.result():
            coming = pool.submit(_chunk, source)
            yield [chunk]


@contextlib.contextmanager
def read_ahead(source: Source, threads: int) -> Iterator[TextSource]:
    """Yield a stream of the same text as the source has."""
    if threads == 1 or source.sniff() is Wrapping.PLAIN:
        yield source
        return
    with contextlib.closing(_chunks(source, min(threads, _MOST_THREADS))) as chunks:
        yield split_streams(chunks, [source.path])[0]
