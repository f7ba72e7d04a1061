"""Codes a sparse bitset, whose set bits are *marks*, given a class for each position.

Errors sit on low qualities. So each class of quality has a countdown of its own: how many positions of
that class lie before its next mark. That costs what a flag for each position would, but the work is
one vector comparison for 32 positions and one token a mark.
"""

from typing import NamedTuple

import numpy as np

from fqfs.codecs.bases.bitset import next_set, set_bit, word_of
from fqfs.codecs.entropy.numbers import get_number, put_number
from fqfs.codecs.entropy.tokens import TokenReader, TokenWriter
from fqfs.jit import U8, U32, inline, stage
from fqfs.jit.scalar import bit_length, count_ones
from fqfs.jit.vector import LANES, bits, load

MAX_CLASSES = 8
_STEP = 2 * LANES  # positions in a word
_SPANS = 4  # marks cluster, so a countdown's context is the size of the one before
MARK_CONTEXTS = MAX_CLASSES * _SPANS


class Classes(NamedTuple):
    qualities: U8  # each position's. Not read if there are no bounds
    bounds: U8  # a quality's class is how many of these it reaches
    size: int
    counted: U32  # a bitset of the positions that may have a mark. If it is empty, all may


ALL_COUNTED = np.zeros(0, np.uint32)


class _Span(NamedTuple):
    """The qualities of a class."""

    lowest: int
    width: int


@inline
def class_at(classes: Classes, at: int) -> int:
    kind = 0
    for index in range(len(classes.bounds)):
        kind += classes.qualities[at] >= classes.bounds[index]
    return kind


@inline
def _span(classes: Classes, kind: int) -> _Span:
    lowest = classes.bounds[kind - 1] if kind else 0
    return _Span(lowest, (classes.bounds[kind] if kind < len(classes.bounds) else 255) - lowest)


@inline
def _word_at(bitset: U32, at: int) -> int:
    return int(bitset[word_of(at)] | (bitset[word_of(at) + 1] << LANES))


@inline
def _members(classes: Classes, span: _Span, at: int) -> int:
    """Return which of `_STEP` positions are in a class. Those past the end may be anything."""
    counted = _word_at(classes.counted, at) if len(classes.counted) else -1
    if not len(classes.bounds):
        return counted
    low, high = load(classes.qualities, at) - span.lowest, load(classes.qualities, at + LANES) - span.lowest
    return counted & (bits(low < span.width) | (bits(high < span.width) << LANES))


@inline
def _context(first: int, kind: int, previous: int) -> int:
    return first + kind * _SPANS + min((bit_length(previous) + 1) // 3, _SPANS - 1)


@stage
def put_marks(writer: TokenWriter, context: int, marks: U32, classes: Classes) -> None:
    """For each class, write how many of its positions lead up to each mark, the mark included, then 0."""
    at, marked_classes = next_set(marks, 0, classes.size), 0
    while at < classes.size and marked_classes != (2 << len(classes.bounds)) - 1:
        marked_classes |= 1 << class_at(classes, at)
        at = next_set(marks, at + 1, classes.size)
    for kind in range(len(classes.bounds) + 1):
        passed, previous, span = 0, 0, _span(classes, kind)
        for at in range(0, classes.size if (marked_classes >> kind) & 1 else 0, _STEP):
            members = _members(classes, span, at)
            while members & _word_at(marks, at):
                hits = members & _word_at(marks, at)
                through = hits ^ (hits - 1)
                passed += count_ones(members & through)
                put_number(writer, _context(context, kind, previous), passed)
                members, passed, previous = members & ~through, 0, passed
            passed += count_ones(members)
        put_number(writer, _context(context, kind, previous), 0)


@inline
def _nth_bit(word: int, rank: int) -> int:
    """Return the index of the `rank`-th lowest set bit, counting from 1."""
    index = 0
    for width in (32, 16, 8, 4, 2, 1):
        index += width * (count_ones(word & ((1 << (index + width)) - 1)) < rank)
    return index


@stage
def get_marks(reader: TokenReader, context: int, marks: U32, classes: Classes) -> None:
    """Set the bits that `put_marks` wrote."""
    for kind in range(len(classes.bounds) + 1):
        at, span, left = 0, _span(classes, kind), get_number(reader, _context(context, kind, 0))
        previous = left
        while left and at < classes.size:
            members = _members(classes, span, at)
            while left > count_ones(members) and at + _STEP < classes.size:
                at, left = at + _STEP, left - count_ones(members)
                members = _members(classes, span, at)
            while 0 < left <= count_ones(members):
                index = _nth_bit(members, left)
                set_bit(marks, at + index)
                members &= -2 << index
                previous = left = get_number(reader, _context(context, kind, previous))
            at, left = at + _STEP, max(left - count_ones(members), 0)
