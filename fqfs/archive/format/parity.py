"""Parity for the frames that many blocks depend on: enough to rebuild any one lost sector.

A parity frame covers a group of spans of the file. Its payload is one sector's worth of bytes, then the
spans. Each of those bytes is the XOR of all covered bytes at the same offset within their sector, as
it has itself. So even a sector that holds both covered bytes and parity loses only one of each column.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from fqfs.codecs.wire import Packer, Unpacker
from fqfs.errors import DamagedError
from fqfs.jit import U8

SECTOR = 4096
_GROUP_BYTES = 1 << 24  # what one repair has to read
_LONGEST_REPAIR = 1 << 24  # every sector is tried, so the time grows with the square of a frame's size
_MAX_SPANS = 1 << 20

Read = Callable[[int, int], bytes]  # from an offset and a size


def groups_of(spans: Iterable[range]) -> list[list[range]]:
    groups: list[list[range]] = []
    size = _GROUP_BYTES
    for span in spans:
        if size >= _GROUP_BYTES:
            groups.append([])
            size = 0
        groups[-1].append(span)
        size += len(span)
    return groups


def pack_spans(spans: Sequence[range]) -> bytes:
    return (
        Packer()
        .array(np.diff([bound for span in spans for bound in (span.start, span.stop)], prepend=0))
        .bytes()
    )


def _columns(read: Read, spans: Iterable[range]) -> U8:
    """Return the XOR of the spans' bytes at each offset within a sector."""
    total = np.zeros(SECTOR, np.uint8)
    for span in spans:
        data = bytes(span.start % SECTOR) + read(span.start, len(span))
        sectors = np.frombuffer(data + bytes(-len(data) % SECTOR), np.uint8).reshape(-1, SECTOR)
        total ^= np.bitwise_xor.reduce(sectors, axis=0)
    return total


def parity_of(read: Read, spans: Sequence[range], offset: int) -> bytes:
    """Return the payload of a group's parity frame, for a payload that will start at `offset`."""
    return np.roll(_columns(read, spans), -offset).tobytes() + pack_spans(spans)


def _spans_in(read: Read, payload: range) -> list[range]:
    try:
        steps = Unpacker(read(payload.start + SECTOR, max(len(payload) - SECTOR, 0))).array(
            2 * _MAX_SPANS, payload.start
        )
    except DamagedError:
        return []
    bounds = steps.cumsum().tolist()
    spans = list(map(range, bounds[::2], bounds[1::2]))
    return spans if spans and 0 <= bounds[-1] <= payload.start else []


def repairs(read: Read, payloads: Sequence[range], offset: int) -> Iterator[bytes]:
    """Yield the span that starts at `offset` with each of its sectors rebuilt in turn. One may be right.

    The parity frames' own checksums are not asked: half of one can be enough.
    """
    for payload in payloads:
        spans = _spans_in(read, payload)
        for span in (span for span in spans if span.start == offset and len(span) <= _LONGEST_REPAIR):
            errors = _columns(read, [*spans, range(payload.start, payload.start + SECTOR)])
            stored = np.frombuffer(read(offset, len(span)), np.uint8)
            fixed = stored ^ np.resize(np.roll(errors, -offset), len(stored))
            for start in range(-(offset % SECTOR), len(stored), SECTOR):
                yield b"".join(
                    [
                        stored.data[: max(start, 0)],
                        fixed.data[max(start, 0) : start + SECTOR],
                        stored.data[start + SECTOR :],
                    ]
                )
            return
