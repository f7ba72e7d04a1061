"""Codes which positions of a run are marked, given a class for each position.

Errors sit on low scores. So each class of score has a countdown of its own: how many positions of
that class lie before its next mark. That costs what a flag for each position would, but the work is
one vector comparison for 32 positions and one token a mark.
"""

from typing import NamedTuple

import numpy as np

from fqfs.codecs.entropy.numbers import get_number, put_number
from fqfs.codecs.entropy.tokens import TokenReader, TokenWriter
from fqfs.jit import U8, U32, inline, subroutine
from fqfs.jit.scalar import bit_length, count_ones, trailing_zeros
from fqfs.jit.vector import ALL_LANES, LANES, bits, equal, load

MAX_CLASSES = 8
_SPANS = 4  # marks cluster, so a countdown's context is the size of the one before
MARK_CONTEXTS = MAX_CLASSES * _SPANS


class Classes(NamedTuple):
    of: U8  # each position's. Not read if there is one class
    kinds: int
    size: int


def no_marks(size: int) -> U32:
    """Return a bit for each position."""
    return np.zeros(size // LANES + 2, np.uint32)


@inline
def mark(marks: U32, at: int) -> None:
    marks[at >> 5] |= 1 << (at & 31)


@inline
def is_marked(marks: U32, at: int) -> bool:
    return bool(marks[at >> 5] >> (at & 31) & 1)


@inline
def next_mark(marks: U32, at: int, end: int) -> int:
    """Return the first marked position in `at:end`, or `end`."""
    while at < end:
        ahead = marks[at >> 5] >> (at & 31)
        if ahead:
            return min(at + trailing_zeros(ahead), end)
        at = (at | 31) + 1
    return end


@inline
def class_at(classes: Classes, at: int) -> int:
    return int(classes.of[at]) if classes.kinds > 1 else 0


@inline
def _members(classes: Classes, kind: int, at: int) -> int:
    members = bits(equal(load(classes.of, at), kind)) if classes.kinds > 1 else ALL_LANES
    return members if at + LANES <= classes.size else members & (1 << classes.size - at) - 1


@inline
def _context(first: int, kind: int, previous: int) -> int:
    return first + kind * _SPANS + min((bit_length(previous) + 1) // 3, _SPANS - 1)


@subroutine
def put_marks(writer: TokenWriter, context: int, marks: U32, classes: Classes) -> None:
    """For each class, write how many of its positions lead up to each mark, the mark included, then 0."""
    for kind in range(classes.kinds):
        passed = previous = 0
        for at in range(0, classes.size, LANES):
            members = _members(classes, kind, at)
            while members & marks[at >> 5]:
                hits = members & marks[at >> 5]
                through = hits ^ hits - 1
                passed += count_ones(members & through)
                put_number(writer, _context(context, kind, previous), passed)
                members, passed, previous = members & ~through, 0, passed
            passed += count_ones(members)
        put_number(writer, _context(context, kind, previous), 0)


@inline
def _nth_bit(word: int, rank: int) -> int:
    """Return the index of the `rank`-th lowest set bit of 32, counting from 1."""
    index = 0
    for width in (16, 8, 4, 2, 1):
        index += width * (count_ones(word & (1 << index + width) - 1) < rank)
    return index


@subroutine
def get_marks(reader: TokenReader, context: int, marks: U32, classes: Classes) -> None:
    for kind in range(classes.kinds):
        at, left = 0, get_number(reader, _context(context, kind, 0))
        previous = left
        while left and at < classes.size:
            members = _members(classes, kind, at)
            while 0 < left <= count_ones(members):
                index = _nth_bit(members, left)
                marks[at >> 5] |= 1 << index
                members &= -2 << index
                previous = left = get_number(reader, _context(context, kind, previous))
            left -= count_ones(members) if left else 0
            at += LANES
