"""A *segment* is a stretch of a read with a place in some sequence. Other bases are *literals*."""

from typing import NamedTuple

import numpy as np

from fqfs.codecs.bases.packed import Packed
from fqfs.codecs.entropy.alphabet import lane_room
from fqfs.jit import I32, I64, U8, brief, inline, kernel
from fqfs.jit.memory import copy

# A segment's row. START and END count from the block's first base. Only the encoder has the last two.
START, END, SOURCE, POSITION, FIRST_EDIT, EDITS_END = range(6)
SEGMENT = 6
SHORTEST_SEGMENT = 8
CONTIGS, REFERENCE, MATE = range(3)

# A read's *anchor* is the source and the position of its first base that its first segment outside
# the mate implies: `position << 2 | source`. Its mate, or the next read, may be placed from there.
NO_ANCHOR = 3
NO_ANCHORS = np.zeros(0, np.int64)
INSERT_BIAS, INSERT_LIMIT = (
    512,
    4096,
)  # a coded insert is the fragment's length less the read's, plus the bias


class Sources(NamedTuple):
    contigs: Packed
    reference: Packed
    mate: Packed  # the mate's reads in this block


@inline
def source_of(sources: Sources, source: int) -> Packed:
    return (
        sources.contigs if source == CONTIGS else sources.reference if source == REFERENCE else sources.mate
    )


@inline
def anchor_of(anchors: I64, record: int) -> int:
    return int(anchors[record]) if 0 <= record < len(anchors) else NO_ANCHOR


@inline
def leftmost(origin: int, length: int) -> int:
    """Return the lowest base of the sequence under a read, on either strand."""
    return origin if origin >= 0 else -origin - length


@inline
def insert_of(origin: int, mate_origin: int, length: int) -> int:
    """Turn where a read of this length starts into its coded insert, or the reverse."""
    return INSERT_BIAS - origin - mate_origin - length


def segment_room(offsets: I32) -> I64:
    """Return room for the most segments that a block of reads may have."""
    return np.empty((int(offsets[-1]) // 32 + len(offsets)) * SEGMENT, np.int64)


@kernel
def _gather(values: U8, size: int, segments: I64, placed: bool, out: U8) -> int:
    filled = at = 0
    for row in range(0, len(segments), SEGMENT):
        start, end = segments[row + START], segments[row + END]
        filled = (
            copy(out, filled, values, start, end - start)
            if placed
            else copy(out, filled, values, at, start - at)
        )
        at = end
    return filled if placed else copy(out, filled, values, at, size - at)


@brief
@kernel
def placed_size(segments: I64) -> int:
    size = 0
    for row in range(0, len(segments), SEGMENT):
        size += segments[row + END] - segments[row + START]
    return size


@brief
@kernel
def has_source(segments: I64, source: int) -> bool:
    is_found = False
    for row in range(0, len(segments), SEGMENT):
        is_found |= segments[row + SOURCE] == source
    return is_found


def gather(values: U8, size: int, segments: I64, *, placed: bool) -> U8:
    """Of `size` values, one a base, return those inside the segments, or else those outside."""
    out = lane_room(placed_size(segments) if placed else size - placed_size(segments))
    _gather(values, size, segments, placed, out)
    return out
