"""Decompresses a complete, compressed source on other threads: BGZF on many, anything else on one."""

import contextlib
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from isal import igzip

from fqfs.errors import InputError
from fqfs.fastq.batcher import TextSource
from fqfs.fastq.input.compression import DECOMPRESSION_ERRORS, Compression
from fqfs.fastq.input.source import Source
from fqfs.fastq.input.streams import split_streams
from fqfs.util.parallel import map_in_order

_inflate_all: Callable[[bytes], bytes] = igzip.decompress  # it has no annotations
_CHUNK = 1 << 21
_MOST_THREADS = 4  # a member. They inflate faster than one thread can parse


def _inflated(source: Source, blocks: list[memoryview]) -> bytes:
    """One call for all the blocks, so that the GIL changes hands once."""
    try:
        return _inflate_all(b"".join(blocks))
    except DECOMPRESSION_ERRORS as error:
        at = source.stored_size
        raise InputError(
            f"gzip data is broken before byte {at:,}. Copy the file again.", source.path
        ) from error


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
        yield from ([memoryview(text)] for text in inflated)
    with ThreadPoolExecutor(1, "fqfs") as pool:
        coming = pool.submit(_chunk, source)
        while chunk := coming.result():
            coming = pool.submit(_chunk, source)
            yield [chunk]


@contextlib.contextmanager
def read_ahead(source: Source, threads: int) -> Iterator[TextSource]:
    """Yield a stream of the same text as the source has."""
    if threads == 1 or source.sniff() is Compression.PLAIN:
        yield source
        return
    with contextlib.closing(_chunks(source, min(threads, _MOST_THREADS))) as chunks:
        yield split_streams(chunks, [source.path])[0]
